"""The baseline of plain proportions, the comparison of intervals, and the study of sample size."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats
from tables import ratings
from test_discrete import TRUTH, chain_table, counted, matrix_of

import hazardcore as hc


@pytest.fixture(scope="module")
def table():
    return chain_table(4000)


@pytest.fixture(scope="module")
def fit(table):
    return hc.DiscreteMarkov().fit(ratings(table))


def test_proportions_are_a_cross_tabulation(table, fit):
    own, chain = table[table.years == 2], fit.proportions(2)
    np.testing.assert_allclose(chain.matrix[:3], pd.crosstab(own.before, own.after, normalize="index"))
    assert chain.period == 2
    with pytest.raises(hc.DataError, match="1.0, 2.0, 3.0"):
        fit.proportions(4)


def test_proportions_without_a_starting_state():
    fit = hc.DiscreteMarkov().fit(counted(3, (1, 1, 1, 8), (1, 2, 1, 2), (2, 2, 2, 5), (2, 3, 2, 5)))
    with pytest.warns(hc.HazardcoreWarning, match="starts in state 2"):
        np.testing.assert_allclose(fit.proportions(1).expected_path(), [0, 5, np.nan])


def test_the_comparison_of_intervals(fit):
    found, yearly = fit.consistency(repeats=0), fit.proportions(1).matrix
    cell = found.transitions.loc[(3, 1, 2)]
    assert cell.proportion == fit.proportions(3).matrix[0, 1]
    assert cell.from_shortest == pytest.approx(np.linalg.matrix_power(yearly, 3)[0, 1])
    assert cell.fitted == pytest.approx(fit.at().transition_matrix(3)[0, 1])
    assert found.intervals.expected_life[2] == pytest.approx(fit.proportions(2).expected_life())
    seen = found.transitions.query("pairs > 0")
    assert found.deviance == pytest.approx(2 * (seen.pairs @ np.log(seen.proportion) - fit.loglik))
    assert np.isnan(found.p_value)


def test_the_p_value_is_chi_square_for_full_cells_and_small_for_chosen_intervals():
    table = chain_table(20_000, matrix_of([0.2, 0.1, 0.05, 0.1, 0.05, 0.1]))
    found = hc.DiscreteMarkov().fit(ratings(table)).consistency(repeats=1999)
    assert found.p_value == pytest.approx(stats.chi2(12).sf(found.deviance), abs=0.04)
    fast = chain_table(1000, matrix_of([0.3, 0.05, 0, 0.3, 0, 0.2]), periods=[1])
    chosen = pd.concat([fast, chain_table(1000, periods=[2])])
    assert hc.DiscreteMarkov().fit(ratings(chosen)).consistency(repeats=99).p_value == 0.01


def test_subsamples_are_drawn_without_replacement():
    """With one period and two states, the life is the pairs over the moves, which are hypergeometric."""
    fit = hc.DiscreteMarkov().fit(counted(2, (1, 1, 1, 160), (1, 2, 1, 40), (2, 2, 1, 99)))
    study = fit.sample_size_study([10, 150, 200], repeats=3000)
    moves = 150 / study.lives[150]
    np.testing.assert_allclose(moves, moves.round(), atol=1e-6)
    assert (moves.mean(), moves.std()) == pytest.approx((30, stats.hypergeom(200, 40, 150).std()), rel=0.04)
    assert study.table.infinite[10] == pytest.approx(stats.hypergeom(200, 40, 10).pmf(0), abs=0.015)
    np.testing.assert_allclose(study.table.loc[200], [5, 5, 5, 5, 0, 0])


def test_the_study_agrees_with_refitting_rows(table, fit):
    samples = (ratings(table.sample(800, random_state=seed)) for seed in range(120))
    lives = [hc.DiscreteMarkov().fit(data).at().expected_life() for data in samples]
    study = fit.sample_size_study([800, 3000], repeats=600)
    assert stats.ks_2samp(lives, study.lives[800]).pvalue > 0.05
    assert study.expected_life == pytest.approx(fit.at().expected_life())
    assert study.table.lower[800] < study.table.lower[3000] < study.table.upper[3000] < study.table.upper[800]


def test_a_seed_fixes_the_study_on_any_threads(fit, capsys):
    one, two = (fit.sample_size_study([500], repeats=300, seed=4, threads=n, progress=n == 2) for n in (1, 2))
    pd.testing.assert_frame_equal(one.lives, two.lives, check_exact=True)
    assert "Refitting" in capsys.readouterr().err
    assert not one.lives.equals(fit.sample_size_study([500], repeats=300, seed=5).lives)


def test_subsamples_that_miss_a_state_are_counted():
    fit = hc.DiscreteMarkov().fit(counted(3, (1, 2, 1, 98), (2, 3, 1, 2)))
    with pytest.warns(hc.HazardcoreWarning, match="size 50 cannot estimate"):
        row = fit.sample_size_study([50], repeats=1000).table.loc[50]
    assert row.unknown == pytest.approx(stats.hypergeom(100, 2, 50).pmf(0), abs=0.04)
    assert row["mean"] == pytest.approx(2)


def test_bad_input(fit):
    for sizes in ([4001], [0], [], [1.5], "many"):
        with pytest.raises(hc.DataError, match="sizes"):
            fit.sample_size_study(sizes)
    fractional = hc.DiscreteMarkov().fit(counted(2, (1, 1, 1, 7.5), (1, 2, 1, 2)))
    with pytest.raises(hc.DataError, match="whole"):
        fractional.sample_size_study([5])
    with pytest.raises(hc.DataError, match="no intervals to compare"):
        fractional.consistency()
    with pytest.raises(hc.DataError, match="sample_size_study"):
        hc.plot.sample_size(fit)


@pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")
def test_the_plot_shows_each_range(fit):
    study = fit.sample_size_study([30, 1000], repeats=200)
    ax = hc.plot.sample_size(study, ax=Figure().subplots())
    np.testing.assert_allclose(ax.collections[0].get_segments()[1][:, 1], study.table.loc[1000, ["lower", "upper"]])
    lines = {line.get_label(): line for line in ax.lines}
    assert lines["No upper end"].get_xdata().tolist() == [30]
    assert lines["All pairs"].get_ydata()[0] == pytest.approx(hc.MarkovChain(TRUTH).expected_life(), rel=0.1)


@pytest.mark.filterwarnings("ignore:Left out")
def test_new_york(new_york):
    fit = hc.DiscreteMarkov(max_step=2).fit(ratings(new_york))
    yearly, printed = fit.proportions(1).matrix, hc.datasets.deck_matrix(1).to_numpy()
    np.testing.assert_allclose(yearly[[1, 2, 4, 5]], printed[[1, 2, 4, 5]], atol=0.0015)
    np.testing.assert_allclose(fit.proportions(2).matrix, hc.datasets.deck_matrix(2), atol=0.008)
    found = fit.consistency(repeats=99)
    assert found.p_value == 0.01 and found.intervals.expected_life[1] < 44 < found.intervals.expected_life[2]
    row = fit.sample_size_study([10_000]).table.iloc[0]
    assert row.upper - row.lower == pytest.approx(10, abs=1.5)  # The paper's "about 10 years".
