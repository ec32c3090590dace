"""Covariates that advance, in the likelihood and in every forecast."""

import math
import warnings
from functools import partial

import ageing_twins as twins
import naive
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, special, stats

import hazardcore as hc

STATES = [1, 2, 3, 4]
BEFORE, AFTER = ([f"{when}{k}" for k in STATES] for when in "ma")
LEVELS, SLOPES = np.log([0.06, 0.05, 0.03]), np.array([0.04, 0.06, 0.03])

pytestmark = pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")


def simulated(rows, cells=1, slopes=SLOPES, weibull=False, variance=0, seed=0):
    rng = np.random.default_rng(seed)
    x, steel = rng.normal(size=rows), rng.random(rows) < 0.5
    pace = np.log(rng.gamma(1 / variance, variance, rows)) if variance else 0
    level = LEVELS - 2 * weibull + (0.3 * x + pace)[:, None, None] + np.zeros((1, cells, 1))
    passed = twins.arrivals(rng, level, slopes, weibull)
    age, years = rng.uniform(0, 25, rows) * (rng.random(rows) < 0.7) * (not variance), rng.uniform(1, 9, rows)
    before, after = ((passed <= t[:, None, None]).sum(axis=2) for t in (age, age + years))
    counts = {
        name: (found == k).sum(axis=1)
        for names, found in ((BEFORE, before), (AFTER, after))
        for k, name in enumerate(names)
    }
    kind = np.where(steel, "steel", "stone")
    own = {"age": age, "years": years, "x": x, "kind": kind, "before": before[:, 0] + 1, "after": after[:, 0] + 1}
    return pd.DataFrame(own | counts | {"id": range(rows)})


def ratings(table):
    return hc.Ratings.from_pairs(table, before="before", after="after", interval="years", states=STATES)


def counts(table, **options):
    return hc.Counts.from_pairs(table, before=BEFORE, after=AFTER, interval="years", **options)


def log_rates_of(case, coef, row):
    """The model of each case, written out by hand."""
    c, steel = np.asarray(coef), row.kind == "steel"
    return {
        "linear": lambda age: c[[0, 2, 4]] + c[[1, 3, 5]] * age,
        "weibull": lambda age: c[[0, 2, 3]] + np.array([c[1], 0, c[4]]) * math.log(age) + c[5] * row.x,
        "crossed": lambda age: c[:3] + c[3] * age + c[4] * age * (not steel) + 0.3 * row.x + 0.2 * math.log(age),
    }[case]


CASES = {
    "linear": ({"formula": "age"}, [-2.8, 0.04, -3, 0.07, -3.5, -0.02]),
    "weibull": ({"formula": ["np.log(age)", "1", "np.log(age)"], "shared": "x"}, [-3.5, 0.6, -2.5, -2.5, -0.3, 0.2]),
    "crossed": (
        {"formula": "offset(0.3 * x)", "shared": "age + age:kind + offset(0.2 * np.log(age))"},
        [-3.2, -3.4, -3.6, 0.03, 0.02],
    ),
}


def chances(case, coef, row, start=0.0, end=None, pace=1.0):
    log_rates = log_rates_of(case, coef, row)
    end = row.years if end is None else end
    return twins.matrix(lambda age: pace * np.exp(log_rates(age)), row.age + start, row.age + end)


def assert_gradient(loglik, coef):
    differences = [(loglik(coef + step) - loglik(coef - step)) / 2e-6 for step in 1e-6 * np.eye(len(coef))]
    np.testing.assert_allclose(loglik.value_and_gradient(coef)[1], differences, rtol=2e-6, atol=2e-6)


@pytest.mark.parametrize("case", CASES)
def test_ratings_match_the_forward_equations(case):
    table, (options, coef) = simulated(60), CASES[case]
    loglik = hc.MarkovHazard(clocks=["age"], **options).bind(ratings(table))
    expected = [math.log(chances(case, coef, row)[row.before - 1, row.after - 1]) for row in table.itertuples()]
    np.testing.assert_allclose(loglik.pointwise(coef), expected, atol=1e-3)
    assert loglik(coef) == pytest.approx(sum(expected), rel=3e-5)
    assert_gradient(loglik, np.array(coef))


@pytest.mark.study
@pytest.mark.parametrize("likelihood", ["exact", "sequential", "multinomial", "truncated"])
def test_counts_match_the_forward_equations(likelihood):
    table, (options, coef) = simulated(25, cells=5), CASES["linear"]
    loglik = hc.AggregatedHazard(likelihood=likelihood, clocks=["age"], **options).bind(counts(table))
    twin = (
        twins.sequential if likelihood == "sequential" else partial(naive.log_likelihood_given, likelihood=likelihood)
    )
    before, after = table[BEFORE].to_numpy(), table[AFTER].to_numpy()
    expected = [twin(before[row.id], after[row.id], chances("linear", coef, row)) for row in table.itertuples()]
    np.testing.assert_allclose(loglik.pointwise(coef), expected, atol=2e-4)
    assert_gradient(loglik, np.array(coef))


@pytest.mark.study
def test_a_multiplier_is_integrated_out_of_changing_rates():
    table, (options, coef) = simulated(6).assign(route=list("aabbbc")), CASES["weibull"]
    loglik = hc.MarkovHazard(heterogeneity="route", clocks="age", **options).bind(ratings(table))
    paces, weights = special.roots_genlaguerre(12, 1)
    by_pace = np.array(
        [
            [chances("weibull", coef, r, pace=p / 2)[r.before - 1, r.after - 1] for p in paces]
            for r in table.itertuples()
        ]
    )
    expected = np.log(pd.DataFrame(by_pace).groupby(table.route).prod() @ weights).sum()
    assert loglik([*coef, math.log(0.5)]) == pytest.approx(expected, abs=2e-4)
    assert_gradient(loglik, np.array([*coef, math.log(0.5)]))


@pytest.mark.study
@pytest.mark.parametrize(("weibull", "slopes"), [(False, SLOPES), (True, np.array([0.8, 1.0, 0.6]))])
def test_ageing_and_lives_are_recovered(weibull, slopes):
    formula = "np.log(age)" if weibull else "age"
    data = counts(simulated(40_000, cells=20, slopes=slopes, weibull=weibull))
    fit = hc.AggregatedHazard(formula, clocks=["age"], shared="x").fit(data)
    found = fit.coef.xs(formula, level="term")
    assert (abs(found.estimate - slopes) < 3 * found.se).all()
    assert found.estimate.iloc[0] == pytest.approx(slopes[0], rel=0.03)
    lives = twins.arrivals(np.random.default_rng(1), np.tile(LEVELS - 2 * weibull, (200_000, 1)), slopes, weibull)
    assert fit.at(age=0, x=0).expected_life() == pytest.approx(lives[:, -1].mean(), rel=0.03)
    assert fit.check().outcome == "no misfit found"


@pytest.fixture(scope="module")
def fits():
    data = ratings(simulated(3000))
    return {case: hc.MarkovHazard(clocks=["age"], **options).fit(data) for case, (options, _) in CASES.items()}


def test_standard_errors_are_those_of_the_curvature(fits):
    fit = fits["crossed"]
    loglik, coef = fit.model.bind(fit.training), fit.coef.estimate.to_numpy()
    slopes = [loglik.value_and_gradient(coef + s)[1] - loglik.value_and_gradient(coef - s)[1] for s in 1e-5 * np.eye(5)]
    np.testing.assert_allclose(fit.covariance, np.linalg.inv(-np.array(slopes) / 2e-5), rtol=1e-4)


@pytest.mark.parametrize("case", CASES)
def test_network_forecasts_advance_the_clock(fits, case):
    fit, coef = fits[case], fits[case].coef.estimate
    assets = simulated(5, seed=3).assign(age=[0, 0.2, 3, 12, 20], before=[1, 1, 2, 1, 3], since=[0, 1.5, 0, 4, 0.3])
    rows, years = list(assets.itertuples()), [0, 0.1, 7.3, 40]
    expected = [sum(chances(case, coef, r, end=r.since + t)[r.before - 1] for r in rows) for t in years]
    found = fit.forecast(assets, years, condition="before", since="since").estimate
    np.testing.assert_allclose(found, np.ravel(expected), atol=1e-4)

    listed = fit.repair_table(assets, condition="before", since="since", probability=0.3, horizon=6)
    for row, (risk, due) in zip(rows, listed[["risk", "years_until_due"]].to_numpy(), strict=True):
        worst = [chances(case, coef, row, end=row.since + t)[row.before - 1, -1] for t in (6, due)]
        assert worst == pytest.approx([risk, 0.3], abs=1e-4)


@pytest.mark.parametrize("case", CASES)
def test_a_process_advances_the_clock(fits, case):
    fit, row = fits[case], next(simulated(1).assign(age=2.0).itertuples())
    process, coef = fit.at(age=2, x=row.x, kind=row.kind), fit.coef.estimate
    expected = np.array([chances(case, coef, row, end=t) for t in (30, 0, 4.2)])
    np.testing.assert_allclose(process.transition_matrix([30, 0, 4.2]), expected, atol=1e-5)
    np.testing.assert_allclose(process.rates, np.exp(log_rates_of(case, coef, row)(2.0)), rtol=1e-9)
    risk = stats.binom(40, expected[0, 0, -1]).sf(2)
    assert process.damage_probability(30, cells=40, at_least=3) == pytest.approx(risk, abs=1e-4)
    assert process.time_to_damage(cells=40, at_least=3, probability=min(risk, 0.5)) <= 30.01
    history = process.simulate_counts([10, 30], cells=200_000, seed=0)[0, 1] / 200_000
    np.testing.assert_allclose(history, expected[0, 0], atol=4e-3)


@pytest.mark.parametrize("shape", [0.5, 1.3, 4.0])
def test_the_log_of_age_is_a_weibull_life(shape):
    rng = np.random.default_rng(0)
    age = rng.uniform(0, 60, 4000).round()
    table = pd.DataFrame({"age": age, "state": 1 + (30 * rng.weibull(shape, 4000) < age)})
    data = hc.Ratings.from_ages(table, age="age", state="state", states=[1, 2])
    fit = hc.MarkovHazard("np.log(age)", clocks=["age"]).fit(data)

    def misfit(point):
        law = stats.weibull_min(np.exp(point[0]), scale=np.exp(point[1]))
        return -np.where(table.state == 2, law.logcdf(age + 1e-300), law.logsf(age)).sum()

    best = optimize.minimize(misfit, np.log([shape, 30]), method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-9})
    law, new = stats.weibull_min(np.exp(best.x[0]), scale=np.exp(best.x[1])), fit.at(age=0)
    assert fit.loglik == pytest.approx(-best.fun, rel=1e-6)
    assert fit.coef.estimate.iloc[1] + 1 == pytest.approx(np.exp(best.x[0]), rel=1e-3)
    assert new.expected_life() == pytest.approx(law.mean(), rel=1e-3)
    np.testing.assert_allclose(new.time_to_state([0.01, 0.5, 0.99]), law.ppf([0.01, 0.5, 0.99]), rtol=3e-3)
    remaining = integrate.quad(law.sf, 20, np.inf)[0] / law.sf(20)
    assert fit.expected_life(age=20, draws=50).estimate[0] == pytest.approx(remaining, rel=1e-3)


def test_a_rate_that_dies_away_gives_an_endless_life():
    table = simulated(4000, slopes=np.array([1e-9, 1e-9, 1e-9]))
    process = hc.MarkovHazard("offset(-0.1 * age)", clocks=["age"]).fit(ratings(table)).at(age=0)
    ever = process.reach_probability(1e4)
    assert 0 < ever < 0.9
    assert process.expected_life() == np.inf
    assert np.isfinite(process.time_to_state(0.9 * ever))
    assert process.time_to_state(1.1 * ever) == np.inf


def test_a_spline_is_held_level_beyond_the_ages_seen():
    fit = hc.MarkovHazard(shared="bs(age, df=4)", clocks=["age"]).fit(ratings(simulated(3000)))
    oldest = (fit.training.covariates.age + fit.training.interval).max()
    np.testing.assert_allclose(fit.at(age=90).rates, fit.at(age=oldest).rates)
    assert fit.at(age=oldest).rates[0] > 1.1 * fit.at(age=0).rates[0]
    assert fit.at(age=90).expected_life() == pytest.approx((1 / fit.at(age=90).rates).sum(), rel=1e-5)


def test_a_saved_fit_keeps_its_clocks(fits, tmp_path):
    fit = fits["crossed"]
    fit.save(tmp_path / "fit")
    at = {"age": 3, "x": 1, "kind": "stone"}
    pd.testing.assert_frame_equal(
        hc.load(tmp_path / "fit").expected_life(at=at, draws=20), fit.expected_life(at=at, draws=20)
    )


def test_a_posterior_agrees_with_the_fit(fits):
    fit = fits["linear"]
    sampled = fit.model.sample(fit.training, draws=200, chains=2, warmup=100, seed=1)
    assert (abs(sampled.coef.estimate - fit.coef.estimate) < 0.4 * fit.coef.se).all()


def test_bad_clocks_are_named():
    table = simulated(200)
    with pytest.raises(hc.DataError, match="clock 'kind' must be a number"):
        hc.MarkovHazard("kind", clocks=["kind"]).fit(ratings(table))
    with pytest.raises(hc.DataError, match="clocks must list"):
        hc.MarkovHazard("age", clocks=True)
    table.loc[7, "age"] = -0.3
    with pytest.raises(hc.DataError, match=r"'np.log\(age\)' is not finite .* row 7"):
        hc.MarkovHazard("np.log(age)", clocks=["age"]).fit(ratings(table))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        hc.MarkovHazard("x", clocks=["agee"]).fit(ratings(table))
    assert any("clock 'agee' is in no formula" in str(found.message) for found in caught)


def inspections(assets=6000):
    """One stage, whose rate is 0.01 exp(0.04 age), with a life of 33.6 years."""
    rng = np.random.default_rng(0)
    life, first = twins.arrivals(rng, np.full((assets, 1), np.log(0.01)), [0.04])[:, 0], rng.integers(0, 50, assets)
    visits = [{"year": 2010 + k, "age": first + k, "state": 1 + (life < first + k)} for k in (0, 2, 4, 6)]
    return pd.concat(pd.DataFrame(visit | {"id": range(assets), "built": 2010 - first}) for visit in visits)


@pytest.mark.parametrize("kind", [hc.Ratings, hc.Histories])
def test_age_runs_from_construction_whether_given_or_supplied(kind):
    table, keywords = inspections(), {"id": "id", "time": "year", "state": "state", "states": [1, 2], "built": "built"}
    given, supplied = (
        hc.MarkovHazard("age", clocks=["age"]).fit(kind.from_inspections(own, **keywords))
        for own in (table, table.drop(columns="age"))
    )
    pd.testing.assert_frame_equal(given.coef, supplied.coef)
    assert given.coef.estimate.iloc[1] == pytest.approx(0.04, rel=0.05)
    assert given.at(age=0).expected_life() == pytest.approx(33.6, rel=0.03)
    assert (given.warnings, given.check().outcome) == ((), "no misfit found")


def test_an_undeclared_clock_brings_a_warning():
    table = inspections(300).rename(columns={"age": "t"})
    data = hc.Ratings.from_inspections(table, id="id", time="year", state="state", states=[1, 2])
    (warning,) = hc.MarkovHazard("t + built").fit(data).warnings[-1:]
    assert warning.startswith("'t' seems to grow") and "clocks=['t']" in warning
    assert not hc.MarkovHazard("built").fit(data).warnings


def test_a_renewal_resets_age_but_not_the_calendar():
    table = simulated(500).assign(year=lambda table: table.age + 10 * table.x)
    fit = hc.MarkovHazard(shared="age + year", clocks=["age", "year"]).fit(ratings(table))
    columns = fit.forecaster.renewed(fit.forecaster.columns_at({"age": 12, "year": 5}), np.array([3.0]))
    np.testing.assert_array_equal(columns, fit.forecaster.columns_at({"age": 0, "year": 8}))


def test_clocks_run_on_to_a_repair_after_the_last_inspection():
    table = inspections(1500).drop(columns="age").assign(calendar=lambda table: table.year - 2010)
    keywords = {"id": "id", "time": "year", "state": "state", "states": [1, 2], "built": "built"}
    model = hc.MarkovHazard("np.log(age) + offset(0.1 * calendar)", clocks=["age", "calendar"])
    fit = model.fit(hc.Ratings.from_inspections(table, **keywords))
    later = hc.Ratings.from_inspections(table[table.id < 300], repaired={"id": range(300), "year": 2019}, **keywords)
    expected = fit.at(age=0, calendar=9).state_distribution(11)
    np.testing.assert_allclose(fit.predict(later, time=2030), np.tile(expected, (300, 1)), atol=1e-9)
    np.testing.assert_allclose(fit.forecast(later, [10], since=4).estimate, 300 * expected, atol=1e-6)


@pytest.mark.parametrize(("name", "resets"), [("DeckAge", True), ("経過年数", True), ("years_since_2000", False)])
def test_a_repair_sets_back_the_clocks_named_as_ages(name, resets):
    table = inspections(300).rename(columns={"age": name})
    keywords = {"id": "id", "time": "year", "state": "state", "states": [1, 2]}
    model = hc.MarkovHazard(f"offset(0.04 * {name})", clocks=[name])
    fit, asset = (
        model.fit(hc.Ratings.from_inspections(table, **keywords)),
        {"id": [1], "year": 2014, name: 45, "state": 2},
    )
    listed = fit.repair_table(asset | {"done": 2015}, id="id", time="year", condition="state", repaired="done", since=1)
    assert listed.risk[0] == pytest.approx(fit.at(**{name: 0 if resets else 46}).reach_probability(5))
    repaired = hc.Ratings.from_inspections(table.assign(done=2013), repaired="done", **keywords)
    assert any("does not start again" in text for text in model.fit(repaired).warnings) == resets
    built = hc.Ratings.from_inspections(table, built="built", **keywords)
    assert any("lets it run on" in text for text in model.fit(built).warnings) != resets
