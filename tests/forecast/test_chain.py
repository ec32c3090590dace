"""`MarkovChain` against matrix algebra, and against the figures of Sugisaki et al."""

import numpy as np
import pytest
from scipy import linalg, stats

import hazardcore as hc
from hazardcore.forecast.chain import ChainEnsemble

MATRIX = np.array([[0.7, 0.2, 0.1, 0], [0, 0.8, 0.15, 0.05], [0, 0, 0.9, 0.1], [0, 0, 0, 1]])
power = np.linalg.matrix_power


def test_the_papers_decks():
    decks = hc.MarkovChain(hc.datasets.deck_matrix())
    assert decks.expected_life() == pytest.approx(44.324, abs=5e-4)
    assert decks.state_distribution(42)[-1] == pytest.approx(0.5307, abs=5e-5)
    assert decks.state_distribution(20, start=hc.datasets.deck_shares())[-1] == pytest.approx(0.5138, abs=5e-5)


def test_nothing_changes_between_multiples_of_the_period():
    chain = hc.MarkovChain(MATRIX, period=0.1)
    for time, periods in [(0, 0), (0.09, 0), (0.3, 3), (0.39, 3), (7.7, 77), (1e300, 10**6)]:
        np.testing.assert_allclose(chain.transition_matrix(time), power(MATRIX, periods), rtol=1e-12, atol=1e-300)


def test_expected_times_are_those_of_the_fundamental_matrix():
    chain, years = hc.MarkovChain(MATRIX, period=2), 2 * linalg.inv(np.eye(3) - MATRIX[:3, :3])
    np.testing.assert_allclose(chain.expected_stay(), years.diagonal())
    np.testing.assert_allclose(chain.expected_path(), np.r_[0, years[0].cumsum()])
    assert chain.remaining_life(2) == pytest.approx(years[1].sum())


def test_thresholds_are_reached_at_a_multiple_of_the_period():
    chain = hc.MarkovChain(MATRIX, period=2.5)
    worst = np.array([power(MATRIX, n)[0, -1] for n in range(200)])
    np.testing.assert_allclose(chain.time_to_state([0.1, 0.5, 0.99]), 2.5 * np.searchsorted(worst, [0.1, 0.5, 0.99]))
    damaged = stats.binom.sf(2, 40, worst)
    assert chain.damage_probability(10, cells=40, at_least=3) == pytest.approx(damaged[4])
    assert chain.time_to_damage(cells=40, at_least=3, probability=0.9) == 2.5 * np.searchsorted(damaged, 0.9)


def test_it_agrees_with_a_hazard_process_at_whole_periods():
    process = hc.HazardProcess([0.3, 0.2, 0.1])
    chain = hc.MarkovChain(process.transition_matrix(2), period=2)
    np.testing.assert_allclose(chain.state_distribution([4, 30]), process.state_distribution([4, 30]))
    assert chain.crack_ratio(8, cells=40) == pytest.approx(process.crack_ratio(8, cells=40))


def test_a_state_that_is_never_left():
    stuck = hc.MarkovChain([[0.5, 0.2, 0.3], [0, 1, 0], [0, 0, 1]])
    assert stuck.expected_life() == np.inf
    np.testing.assert_array_equal(stuck.time_to_state([0.4, 0.7]), [2, np.inf])
    assert hc.MarkovChain([[0.5, 0, 0.5], [0, 1, 0], [0, 0, 1]]).expected_life() == 2  # It is never entered either.


def test_an_unknown_row_spoils_only_what_depends_on_it():
    matrix = np.array([[0.5, 0.5, 0, 0], [0, 0.5, 0.5, 0], [np.nan] * 4, [0, 0, 0, 1]])
    chain = hc.MarkovChain.from_ensemble(ChainEnsemble(matrix[None], 1), "abcd")
    np.testing.assert_allclose(chain.state_distribution(2), [0.25, 0.5, 0.25, 0])
    np.testing.assert_allclose(chain.state_distribution(3), [0.125, 0.375, np.nan, np.nan])
    np.testing.assert_allclose(chain.expected_path(), [0, 2, 4, np.nan])
    assert chain.reach_probability(3, state="c") == 0.5
    with pytest.raises(hc.DataError, match="not known"):
        chain.simulate_ratings([1, 2])


def test_simulation_follows_the_powers():
    counts = hc.MarkovChain(MATRIX, period=2).simulate_counts([3, 8.5], cells=200_000, seed=0)[0]
    np.testing.assert_allclose(counts / 200_000, [MATRIX[0], power(MATRIX, 4)[0]], atol=0.004)


def test_rounded_rows_are_rescaled():
    printed = hc.datasets.deck_matrix(1).to_numpy()
    assert printed[0].sum() == pytest.approx(1.001)
    np.testing.assert_allclose(hc.MarkovChain(printed).matrix, printed / printed.sum(axis=1, keepdims=True))
    thirds = hc.MarkovChain([[0.33, 0.33, 0.33], [0, 0.5, 0.5], [0, 0, 1]])
    np.testing.assert_allclose(thirds.matrix[0], 1 / 3)
    np.testing.assert_array_equal(hc.MarkovChain(MATRIX).matrix, MATRIX)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[0.5, 0.4], [0, 1]], "add up to 1.*row 0.*0.9"),
        ([[0.713, 0.281], [0, 1]], "add up to 1"),
        ([[0.5, 0.5], [0, 0]], "add up to 1.*row 1"),
        ([[1.1, -0.1], [0, 1]], "from 0 to 1"),
        ([[np.nan, 0.5], [0, 1]], "from 0 to 1"),
        (MATRIX.T, "upper triangular"),
        (MATRIX[:3], "square"),
        ([[0.5, 0.5], [1]], "square"),
        ([[1]], "2 to 12 states"),
    ],
)
def test_other_matrices_are_refused(matrix, message):
    with pytest.raises(hc.DataError, match=message):
        hc.MarkovChain(matrix)


@pytest.mark.parametrize("period", [0, -1, np.inf, "year", [1, 2]])
def test_a_bad_period_is_refused(period):
    for build in (hc.DiscreteMarkov, lambda period: hc.MarkovChain(MATRIX, period)):
        with pytest.raises(hc.DataError, match="period"):
            build(period)
