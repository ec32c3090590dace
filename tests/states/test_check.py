"""Checks of fit: their tables against direct sums, and their verdicts on right and wrong models."""

import pickle

import naive
import numpy as np
import pandas as pd
import pytest
from scipy import linalg
from tables import count_table, counts, rating_table, ratings, survey_table

import hazardcore as hc

LOG_RATES = np.array([-3.5, -0.9, -1.8])
RATING_RATES = np.array([-1.5, -1.8, -2.0, -2.2])
HINT = 'heterogeneity="<column>"'

pytestmark = pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")


def matrix(rates, t):
    return linalg.expm(t * (np.diag([*-rates, 0]) + np.diag(rates, 1)))


def said(check):
    return " ".join(check.messages)


def clustered_table(rows, variance, seed=0, groups=None):
    """New sections whose rates share a gamma multiplier within each group."""
    rng = np.random.default_rng(seed)
    group = np.arange(rows) % (groups or rows)
    rates = np.exp(LOG_RATES) * rng.gamma(1 / variance, variance, (rows, 1))[group]
    return count_table(*naive.survey_counts(rates, np.zeros(rows), 5.0, 40, rng), 5.0, group=group)


@pytest.fixture(scope="module")
def survey_fit():
    return hc.AggregatedHazard("x").fit(counts(survey_table(4000, LOG_RATES, 0.4)))


@pytest.fixture(scope="module")
def rating_fit():
    return hc.MarkovHazard("x").fit(ratings(rating_table(5000, RATING_RATES, 0.3)))


def test_rating_tables_and_score_are_direct_sums(rating_fit):
    table = rating_table(150, RATING_RATES, 0.3, seed=1).assign(n=np.arange(150) % 3 + 1)
    check, coef = rating_fit.check(ratings(table, range(1, 6), weight="n")), rating_fit.coef.estimate.unstack()
    observed, expected, score = np.zeros((5, 5)), np.zeros((5, 5)), 0
    for row in table.itertuples():
        chances = matrix(np.exp(coef.Intercept + row.x * coef.x).to_numpy(), row.years)[row.before - 1]
        observed[row.before - 1, row.after - 1] += row.n
        expected[row.before - 1] += row.n * chances
        score += row.n * np.log(chances[row.after - 1])
    for name, totals in {"observed": observed, "expected": expected}.items():
        np.testing.assert_allclose(check.table[name], totals[check.table.before - 1, check.table.after - 1])
        np.testing.assert_allclose(check.spread[name], [np.triu(totals, k).sum() for k in range(1, 5)])
    assert len(check.table) == 14
    assert check.log_score == pytest.approx(score / table.n.sum())


def test_count_tables_match_simulation_from_the_fit(survey_fit):
    table, rng = survey_table(30, LOG_RATES, seed=1).assign(x=0), np.random.default_rng(2)
    check, rates = survey_fit.check(counts(table)), survey_fit.at(x=0).rates
    before, after = table.filter(regex=r"b\d").to_numpy(), table.filter(regex=r"a\d").to_numpy()
    start = np.array([np.repeat(range(4), row) for row in before])
    end = naive.advance(np.tile(start, (2000, 1, 1)), rates, 3.0, rng)
    gained = np.stack([((start < k) & (end >= k)).sum(axis=2) for k in (1, 2, 3)], axis=2)
    spread = check.spread.set_index("measure")
    np.testing.assert_array_equal(check.table.observed, (before - after).cumsum(axis=1).sum(axis=0)[:3])
    np.testing.assert_allclose(check.table.expected, gained.mean(axis=0).sum(axis=0), rtol=0.02)
    np.testing.assert_allclose(spread.expected["variance a section"], gained.var(axis=0).mean(axis=0), rtol=0.03)
    np.testing.assert_allclose(spread.expected["sections with any"], (gained > 0).mean(axis=0).sum(axis=0), rtol=0.02)


@pytest.mark.parametrize("likelihood", ["exact", "truncated", "multinomial"])
def test_the_score_uses_the_fits_own_likelihood(likelihood):
    fit = hc.AggregatedHazard(likelihood=likelihood).fit(counts(survey_table(300, LOG_RATES, cells=8)))
    before, after = [5, 1, 1, 1], [4, 1, 1, 2]
    expected = naive.log_count_likelihood(before, after, fit.at().rates, 2, likelihood)
    assert fit.check(counts(count_table([before], [after], 2))).log_score == pytest.approx(expected)
    assert fit.check().log_score == pytest.approx(fit.loglik / 300)


def test_an_automatic_likelihood_is_not_chosen_again():
    whole = survey_table(300, LOG_RATES, cells=8)
    fit = hc.AggregatedHazard().fit(counts(whole))
    halves = whole.assign(**{name: whole[name] / 2 for name in whole.filter(regex=r"[ab]\d")})
    check = fit.check(counts(halves))
    assert np.isnan(check.log_score) and 'likelihood="sequential"' in said(check)
    assert "sections with any" not in check.spread.measure.tolist()
    quasi = hc.AggregatedHazard().fit(counts(halves))
    expected = hc.AggregatedHazard(likelihood="sequential").bind(counts(whole))(quasi.coef.estimate) / 300
    assert quasi.check(counts(whole)).log_score == pytest.approx(expected)


@pytest.mark.study
@pytest.mark.parametrize("rows", [40, 400])
def test_right_models_pass_on_their_own_and_on_far_more_data(rows):
    later_counts, later_ratings = (
        counts(survey_table(5000, LOG_RATES, seed=99)),
        ratings(rating_table(3000, RATING_RATES, seed=99)),
    )
    for seed in range(8):
        fit = hc.AggregatedHazard().fit(counts(survey_table(rows, LOG_RATES, seed=seed)))
        assert fit.check() and fit.check(later_counts)
        fit = hc.MarkovHazard().fit(ratings(rating_table(rows, RATING_RATES, seed=seed), range(1, 6)))
        assert fit.check() and fit.check(later_ratings)


def test_a_trivial_difference_passes_however_certain():
    def pairs(pace):
        chances = matrix(pace * np.exp(RATING_RATES[:2]), 3)
        rows = [(i + 1, j + 1, 3, round(1e9 * chances[i, j])) for i in range(2) for j in range(i, 3)]
        return ratings(pd.DataFrame(rows, columns=["before", "after", "years", "n"]), weight="n")

    fit = hc.MarkovHazard().fit(pairs(1))
    assert fit.check(pairs(1.03)).ok
    assert not fit.check(pairs(1.2)).ok


@pytest.mark.parametrize(("shift", "word"), [(0.6, "faster"), (-0.6, "slower")])
def test_a_changed_pace_is_not_taken_for_clustering(survey_fit, rating_fit, shift, word):
    for check in (
        survey_fit.check(counts(survey_table(4000, LOG_RATES + shift, 0.4, seed=1))),
        rating_fit.check(ratings(rating_table(5000, RATING_RATES + shift, 0.3, seed=1))),
    ):
        assert not check and check.table.misfit.any()
        assert f"is {word} than" in said(check) and HINT not in said(check)


@pytest.mark.parametrize(("rows", "variance"), [(100, 2.0), (3000, 0.1)])
def test_clustered_damage_is_named(rows, variance):
    check = hc.AggregatedHazard().fit(counts(clustered_table(rows, variance))).check()
    assert not check.ok
    assert "more clustered than independent cells allow" in said(check) and HINT in said(check)
    assert "than the model says" not in said(check)


@pytest.mark.parametrize("groups", [None, 8])
def test_a_mixed_model_expects_the_spread_of_its_mixture(groups):
    fit = hc.AggregatedHazard(heterogeneity="group").fit(counts(clustered_table(1200, 1.0, groups=groups)))
    check = fit.check()
    np.testing.assert_allclose(check.spread.observed, check.spread.expected, rtol=0.2)
    assert check.ok
    if groups:  # New groups differ from the old by chance alone.
        assert fit.check(counts(clustered_table(40, 1.0, seed=1, groups=2).assign(group=lambda t: t.group + 10)))


def test_groups_that_miss_the_clustering_are_named():
    table = clustered_table(1000, 1.0).assign(group=np.arange(1000) % 5)
    assert "finer grouping" in said(hc.AggregatedHazard(heterogeneity="group").fit(counts(table)).check())


def test_later_pairs_of_a_mixed_model_raise_no_false_alarm():
    table = hc.datasets.simulate_ratings(1500, variance=0.8, seed=1)
    data = hc.Ratings.from_inspections(
        table, id="asset", time="year", state="rating", states=range(1, 7), built="built"
    )
    assert not hc.MarkovHazard("coastal").fit(data).check()
    check = hc.MarkovHazard("coastal", heterogeneity="asset").fit(data).check()
    assert check.ok and "1,500 of 4,500 pairs" in said(check)


@pytest.mark.parametrize("surface", ["porous", "dense"])
def test_the_papers_ranks_have_too_many_long_jumps(surface):
    table = hc.datasets.pavement_ranks(surface).assign(years=3)
    check = hc.MarkovHazard().fit(ratings(table, weight="count")).check()
    assert not check.ok and "too many long jumps" in said(check) and HINT in said(check)


def test_real_bridge_elements_are_clustered(real_data):
    table = pd.read_csv(real_data / "nbe-oregon-pairs.csv").assign(years=lambda t: t.YEAR_1 - t.YEAR_0)
    before, after = ([f"CS{k}_{when}" for k in range(1, 5)] for when in (0, 1))
    check = hc.AggregatedHazard().fit(hc.Counts.from_pairs(table, before=before, after=after, interval="years")).check()
    assert "more clustered" in said(check) and np.isfinite(check.log_score)


def test_the_truncated_likelihoods_bias_is_explained():
    check = hc.AggregatedHazard(likelihood="truncated").fit(counts(survey_table(5000, [-4.9, -0.9, -1.8]))).check()
    assert "truncated likelihood underestimates" in said(check)


def test_an_unknown_stage_is_not_compared():
    fit = hc.MarkovHazard().fit(ratings(rating_table(1000, [-2, -2, -50]), [1, 2, 3, 4]))
    assert fit.check().ok and fit.check().table.expected.notna().all()
    check = fit.check(ratings(rating_table(1000, [-2, -2, -2], seed=1)))
    assert check.table.expected.isna().tolist() == (check.table.after >= 3).tolist()
    assert np.isnan(check.log_score) and "could not estimate" in said(check)
    assert "nan" not in str(check).lower()


def test_a_chain_rounds_intervals_as_its_fit_does():
    table = rating_table(2000, RATING_RATES)
    fit = hc.DiscreteMarkov(period=2).fit(ratings(table))
    later = table.assign(before=1, years=np.where(table.index % 2, 0.4, 3.2))  # One period and two.
    step = fit.at().transition_matrix(2)
    np.testing.assert_allclose(fit.check(ratings(later)).table.expected, 1000 * (step + step @ step)[0], atol=1e-9)
    assert fit.check()


def test_early_deterioration_passes_and_scores_above_the_plain_model():
    rng = np.random.default_rng(0)
    age, wait = rng.uniform(1, 40, 3000), 30 * rng.weibull(3, 3000) * (rng.random(3000) < 0.6)
    state = naive.advance(np.zeros(3000, int), np.array([0.3, 0.1, 0.05]), np.maximum(age - wait, 0), rng)
    pipes = pd.DataFrame({"age": age, "state": state})
    first, second = (hc.Ratings.from_ages(pipes[k::2], age="age", state="state", states=range(4)) for k in (0, 1))
    fit, plain = hc.EarlyDeterioration(share=0.4).fit(first), hc.MarkovHazard().fit(first)
    assert fit.check() and fit.check(second)
    assert fit.check(second).log_score > plain.check(second).log_score


def test_rows_that_lack_a_covariate_are_reported(rating_fit):
    table = rating_table(200, RATING_RATES, 0.3, seed=1)
    check = rating_fit.check(ratings(table.assign(x=table.x.mask(table.index < 7))))
    assert check.table.observed.sum() == 193 and "cannot use 7 of the pairs" in said(check)


def test_text(survey_fit):
    text = str(survey_fit.check())
    assert text.startswith("Check: no misfit found") and "variance a section" in text and "*" not in text
    text = repr(survey_fit.check(counts(survey_table(2000, LOG_RATES + 1))))
    assert text.startswith("Check: MISFIT") and "*" in text


def test_data_of_another_kind_are_refused(survey_fit, rating_fit):
    table = rating_table(50, RATING_RATES)
    for fit, data, message in [
        (rating_fit, table, "needs hc.Ratings"),
        (survey_fit, ratings(table), "needs hc.Counts"),
        (rating_fit, ratings(table, [1, 2, 3, [4, 5]]), "Build them the same way"),
        (survey_fit, counts(survey_table(50, LOG_RATES), cell_size=0.5), "cell_size=1"),
        (rating_fit, ratings(table.drop(columns="x")), "no column 'x'"),
        (pickle.loads(pickle.dumps(rating_fit)), None, "without its data"),
    ]:
        with pytest.raises(hc.DataError, match=message):
            fit.check(data)
