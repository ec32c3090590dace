"""Clocks, shared effects and offsets in the hidden model."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from hidden_twins import carried, histories, simulate, simulate_ageing, to_best
from scipy.integrate import quad

import hazardcore as hc
from hazardcore.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:.*the forecast extrapolates")

SCALES, SHAPES = np.array([10.0, 14.0]), np.array([0.8, 2.2])
WORLD = {"effect": 0.4, "off": 0.08, "repair": 0.15}
AGEING = {"clocks": ["age"], "shared": "x"}
WEIBULL = hc.HiddenMarkovHazard("np.log(age)", repairs="best", **AGEING)
NO_REPAIRS = np.zeros((3, 3))


@pytest.fixture(scope="module")
def table():
    return simulate_ageing(600, SCALES, SHAPES, **WORLD)


@pytest.fixture(scope="module")
def fit(table):
    return WEIBULL.fit(histories(table, 3))


def wear_of(fit, x, multiplier=1.0):
    level, slope = fit.record.estimate.point[:4].reshape(2, 2).T
    return lambda age: multiplier * np.exp(level + slope * np.log(age) + fit.record.estimate.point[4] * x)


def filtered(fit, rows, from_new=False, multiplier=1.0):
    """The chances of an asset's ratings and of its last true state. An age that falls marks a recorded repair."""
    wear, ages = wear_of(fit, rows.x.iloc[0], multiplier), rows.age.to_numpy()
    vector, last = (np.eye(3)[0], 0.0) if from_new else (fit.first_state.to_numpy(), ages[0])
    for age, rating in zip(ages, rows.rating, strict=True):
        if age < last:
            vector, last = vector.sum() * np.eye(3)[0], 0.0
        vector, last = carried(vector, wear, fit.repair_rates.to_numpy(), last, age) * fit.misrating[rating].values, age
    return vector


def ahead(fit, rows, now, years, go_on):
    """The true state some years after the year `now`, until which repairs go on."""
    wear, repairs, last = wear_of(fit, rows.x.iloc[0]), fit.repair_rates.to_numpy(), rows.iloc[-1]
    vector, age = filtered(fit, rows), last.age + now - last.year
    vector = carried(vector / vector.sum(), wear, repairs, last.age, age)
    return carried(vector, wear, repairs * go_on, age, age + years)


@pytest.mark.parametrize("from_new", [False, True])
def test_the_likelihood_is_that_of_the_forward_equations(table, from_new):
    table = table.copy()
    mended = table[(table.id % 5 == 0) & (table.index % 5 == 3) & (table.rating == 1)].set_index("id").year - 0.7
    later = table.year > table.id.map(mended)
    table.loc[later, "age"] = table.year - table.id.map(mended)
    data = histories(table, 3, built="built" if from_new else None, repaired=mended.reset_index())
    fit, assets = WEIBULL.fit(data), [*range(1, 10), *mended.index[:3]]
    found = WEIBULL.bind(data).pointwise(fit.record.estimate.point)[assets]
    wanted = np.log([filtered(fit, table[table.id == asset], from_new).sum() for asset in assets])
    assert np.abs(found - wanted).sum() < 2e-4 * np.abs(wanted).sum()
    assert fit.record.predictors.ranges["age"] == pytest.approx((0, table.age.max()), abs=1e-9)
    assert "Clocks: age from 0 to" in str(fit.summary())


@pytest.mark.parametrize("group", [None, "id"])
def test_the_gradient_is_that_of_differences(table, group):
    formula, shared = ["age", "np.log(age) + offset(0.01 * age)"], "x + x:age"
    model = hc.HiddenMarkovHazard(formula, heterogeneity=group, clocks="age", shared=shared)
    loglik = model.bind(histories(table.head(200), 3, built="built"))
    point = np.where(loglik.index.get_level_values("term") == "Intercept", -2.0, 0.02)
    differences = [(loglik(point + step) - loglik(point - step)) / 2e-5 for step in 1e-5 * np.eye(len(point))]
    np.testing.assert_allclose(loglik.value_and_gradient(point)[1], differences, rtol=1e-4, atol=1e-3)


def test_shared_effects_and_offsets_give_the_answer_of_msm():
    """The values are from msm 1.7, with `constraint=` and `fixedpars=`."""
    x, z = np.random.default_rng(5).normal(size=(2, 500))
    world = {"rates": [0.2, 0.15], "off": 0.1, "repairs": to_best([0.04, 0.2])}
    table = simulate(500, pace=np.exp(0.4 * x + 0.3 * z), visits=6, jitter=0.5, **world)
    data = histories(table.assign(x=x[table.id], z=z[table.id]), 3)
    fit = hc.HiddenMarkovHazard(repairs="best", shared="x + offset(0.3 * z)").fit(data)
    assert fit.loglik == pytest.approx(-2602.7778392, abs=1e-6)
    np.testing.assert_allclose(fit.coef.estimate[:5], [-1.684284, -1.946525, 0.462995, -3.348092, -1.629613], atol=3e-5)
    np.testing.assert_allclose(fit.coef.se[:5], [0.085083, 0.092057, 0.054058, 0.368739, 0.079990], atol=2e-5)
    assert fit.assumptions.life.iloc[0] == pytest.approx(fit.at(x=x.mean(), z=z.mean()).expected_life())


def test_offsets_may_fix_all_the_wear():
    data = histories(simulate(500, rates=[0.2, 0.15], off=0.1), 3)
    fit = hc.HiddenMarkovHazard([f"0 + offset({np.log(rate)})" for rate in (0.2, 0.15)], repairs=None).fit(data)
    np.testing.assert_allclose(fit.at().rates, [0.2, 0.15])
    assert fit.converged and fit.misrating.loc[2, 2] == pytest.approx(0.9, abs=0.04)


@pytest.mark.parametrize(
    ("errors", "group"), [("model", None), ("cluster", None), pytest.param("model", "id", marks=pytest.mark.study)]
)
def test_with_everything_off_it_is_markov_hazard(errors, group):
    table = simulate_ageing(50 if group else 400, SCALES, SHAPES, effect=0.4, variance=0.5 * bool(group)).drop(
        columns="age"
    )
    data, options = histories(table, 3, built="built"), {"heterogeneity": group, **AGEING}
    hidden = hc.HiddenMarkovHazard("np.log(age)", None, None, **options).fit(data, errors=errors)
    plain = hc.MarkovHazard("np.log(age)", **options).fit(data, errors=errors)
    assert hidden.loglik == pytest.approx(plain.loglik, rel=1e-4)
    np.testing.assert_allclose(hidden.coef.estimate, plain.coef.estimate, atol=3e-3)
    np.testing.assert_allclose(hidden.coef.se, plain.coef.se, rtol=0.015 if group else 0.003)
    if group is None:
        np.testing.assert_allclose(*(fit.forecast(data, [1, 15]).estimate for fit in (hidden, plain)), atol=0.1)
        due = [fit.repair_table(data, probability=0.5).years_until_due for fit in (hidden, plain)]
        np.testing.assert_allclose(*due, atol=0.01)


def test_ageing_and_the_life_are_recovered():
    fit = WEIBULL.fit(histories(simulate_ageing(20_000, SCALES, SHAPES, **WORLD), 3, built="built"))
    assert fit.converged and not fit.warnings
    for age in (5, 15, 30):
        np.testing.assert_allclose(fit.at(age=age, x=0).rates, SHAPES / age * (age / SCALES) ** SHAPES, rtol=0.05)
    first, extra = np.random.default_rng(0).exponential(size=(2, 10**6))
    life = np.mean(14 * ((10 * first ** (1 / 0.8) / 14) ** 2.2 + extra) ** (1 / 2.2))
    assert fit.at(age=0, x=0).expected_life() == pytest.approx(life, rel=0.03)
    assert fit.coef.estimate["shared", "x"] == pytest.approx(0.4, rel=0.05)


def test_the_lives_under_other_assumptions_age_too(table, fit):
    assert fit.assumptions.life.iloc[0] == pytest.approx(fit.at(age=0, x=table.x.mean()).expected_life(), rel=1e-6)
    wear = wear_of(fit, 0)
    stay = quad(lambda age: np.exp(-wear(age)[0] * age / (1 + fit.record.estimate.point[1])), 0, np.inf)[0]
    assert fit.at(age=0, x=0).expected_stay()[0] == pytest.approx(stay, rel=1e-4)


@pytest.mark.parametrize("go_on", [False, True])
def test_forecasts_follow_the_forward_equations(table, fit, go_on):
    few = table[table.id < 6]
    data, now, assets = histories(few, 3), few.year.max(), [rows for _, rows in few.groupby("id")]
    found = fit.forecast(data, [0, 7.5, 60], by="id", repairs_go_on=go_on).estimate.to_numpy()
    wanted = [[ahead(fit, rows, now, years, go_on) for years in (0, 7.5, 60)] for rows in assets]
    np.testing.assert_allclose(found, np.ravel(wanted), atol=1e-4)
    repairs = fit.repair_table(data, probability=0.3, horizon=7.5, repairs_go_on=go_on)
    np.testing.assert_allclose(repairs.risk, np.array(wanted)[:, 1, 2], atol=1e-4)
    assert (is_later := repairs.years_until_due.between(0.1, 500).to_numpy()).any()
    for asset in np.flatnonzero(is_later):
        due = repairs.years_until_due.iloc[asset]
        assert ahead(fit, assets[asset], now, due, go_on)[2] == pytest.approx(0.3, abs=1e-4)


@pytest.mark.parametrize(("age", "go_on"), [(0, True), (12, True), (0, False)])
def test_one_asset_follows_them(fit, age, go_on):
    times, repairs = [30, 0.2, 5, 200], fit.repair_rates.to_numpy() * go_on
    found = fit.state_distribution(times, age=age, x=1, repairs_go_on=go_on, draws=20)
    wanted = [carried(np.eye(3)[0], wear_of(fit, 1), repairs, age, age + years) for years in times]
    np.testing.assert_allclose(found.estimate, np.ravel(wanted), atol=1e-4)
    assert (found.lower <= found.upper).all() and (found.lower < found.upper).any()


def test_an_asset_known_by_one_rating_has_aged_since(fit):
    asset = pd.DataFrame({"rating": [2], "age": 9.0, "x": 0})
    start, found = (fit.forecast(asset, [t], condition="rating", since=t).estimate.to_numpy() for t in (0, 4))
    now = carried(start, wear_of(fit, 0), fit.repair_rates.to_numpy(), 9, 13)
    np.testing.assert_allclose(found, carried(now, wear_of(fit, 0), NO_REPAIRS, 13, 17), atol=1e-4)


@pytest.mark.parametrize("is_supplied", [False, True])
def test_predictions_age_and_a_recorded_repair_resets_the_age(table, fit, is_supplied):
    few, works = table[table.id < 3], pd.DataFrame({"id": [2], "year": [2022.0]})
    repairs, misrating = fit.repair_rates.to_numpy(), fit.misrating.to_numpy()
    given = {"built": "built"} if is_supplied else {}
    data = histories(few.drop(columns=["age"] * is_supplied), 3, repaired=works, **given)
    found, rows = fit.forecaster.predicted(data, np.full(3, 2030.0)), few[few.id == 0]
    last = filtered(fit, rows, from_new=is_supplied)
    true = carried(last / last.sum(), wear_of(fit, rows.x.iloc[0]), repairs, rows.age.max(), 2030 - rows.built.max())
    np.testing.assert_allclose(found[0], true @ misrating, atol=1e-4)
    new = carried(np.eye(3)[0], wear_of(fit, few.x.iloc[-1]), repairs, 0, 8)
    np.testing.assert_allclose(found[2], new @ misrating, atol=1e-4)
    since = 2030 - few.groupby("id").year.max().iloc[2]
    np.testing.assert_allclose(fit.forecast(data, [0], by="id", since=since).estimate[-3:], new, atol=1e-4)


def test_a_calendar_runs_on_through_a_recorded_repair(table):
    model = hc.HiddenMarkovHazard("age", repairs=None, clocks=["age", "year"], shared="I(year - 2010)")
    fit, rows = model.fit(histories(simulate_ageing(300, SCALES, SHAPES, off=0.08), 3)), table[table.id == 0]
    data = histories(rows, 3, repaired=pd.DataFrame({"id": [0], "year": [2035.0]}))
    found = fit.forecast(data, [6], since=2035 - rows.year.max())
    np.testing.assert_allclose(found.estimate, fit.at(age=0, year=2035).state_distribution(6), atol=1e-4)


def test_true_states_are_given_the_ageing(table, fit):
    rows, states = table[table.id == 4], fit.true_states()
    last = filtered(fit, rows)
    assert len(states) == len(table) and len(fit.mistakes())
    np.testing.assert_allclose(states.loc[rows.index[-1], [1, 2, 3]].astype(float), last / last.sum(), atol=1e-4)


def test_the_check_tells_whether_ageing_is_allowed_for():
    data = histories(simulate_ageing(3000, SCALES, SHAPES, **WORLD), 3, built="built")
    assert WEIBULL.fit(data).check().outcome == "no misfit found"
    assert hc.HiddenMarkovHazard("x", repairs="best").fit(data).check().outcome == "MISFIT"


def test_a_multiplier_is_averaged_over_as_the_asset_ages():
    table = simulate_ageing(250, SCALES, SHAPES, variance=0.6, visits=8, **WORLD)
    model = hc.HiddenMarkovHazard("np.log(age)", repairs="best", heterogeneity="id", **AGEING)
    fit, rows = model.fit(histories(table, 3)), table[table.id == 1]
    assert fit.variance > 0.2 and len(fit.groups) == 250
    values, wanted = np.exp(np.linspace(-6, 2.5, 18)), 0
    for value, weight in zip(values, (values * np.exp(-values)) ** (1 / fit.variance), strict=True):
        wear, last = wear_of(fit, rows.x.iloc[0], value), filtered(fit, rows, multiplier=value)
        wanted += weight * carried(last, wear, fit.repair_rates.to_numpy(), rows.age.max(), 2030 - rows.built.max())
    found = fit.predict(histories(rows, 3), time=2030).iloc[0]
    np.testing.assert_allclose(found, wanted / wanted.sum() @ fit.misrating.to_numpy(), atol=5e-4)
    assert len(fit.state_distribution([5], age=0, x=0, id=1, repairs_go_on=True, draws=5)) == 3


def test_the_posterior_is_near_the_fit_and_can_be_updated(table, fit):
    options = {"draws": 100, "chains": 1, "warmup": 60, "seed": 0, "progress": False}
    later = histories(simulate_ageing(150, SCALES, SHAPES, seed=1, **WORLD), 3)
    with warnings.catch_warnings(action="ignore", category=hc.HazardcoreWarning):
        posterior = WEIBULL.sample(later, prior=fit, **options)
    assert (abs(posterior.coef.estimate - fit.coef.estimate)[:5] < 2 * fit.coef.se[:5]).all()


def test_a_clock_in_bands_is_said_to_be_rough():
    table = simulate_ageing(300, SCALES, [3, 3], off=0.08)
    model = hc.HiddenMarkovHazard("I(1.0 * (age > 9))", repairs=None, clocks="age")
    with pytest.warns(hc.HazardcoreWarning, match="change so abruptly with the clock"):
        model.fit(histories(table, 3, built="built"))


def test_a_term_without_a_value_names_its_rows(table):
    table = table.assign(age=np.where(table.index == 11, -0.2, table.age))
    with pytest.raises(hc.DataError, match=r"np.log\(age\).*not finite.*row 11"):
        WEIBULL.fit(histories(table, 3))


def test_it_is_saved_and_works_on_the_command_line(table, fit, tmp_path, capsys):
    table.to_csv(source := tmp_path / "bridges.csv", index=False)
    saved, page, columns = str(tmp_path / "a.hcfit"), tmp_path / "a.html", ["--id", "id", "--time", "year"]
    model = ["--model", "hidden", "--repairs", "best", "--formula", "np.log(age)", "--clocks", "age", "--shared", "x"]
    reading = [str(source), *columns, "--state", "rating", "--states", "1,2,3"]
    main(["fit", *reading, *model, "--save", saved, "--report", str(page), "--json"], standalone_mode=False)
    assert json.loads(capsys.readouterr().out)["with_repairs"] and "grow with time: age" in page.read_text()
    loaded, data = hc.load(saved), histories(table, 3)
    assert loaded.model == WEIBULL
    np.testing.assert_allclose(*(f.forecast(data, [9], repairs_go_on=True).estimate for f in (loaded, fit)), rtol=1e-5)
    asset = ["--at", "age=0", "--at", "x=1", "--repairs-go-on", "--years", "9", "--draws", "0", "--json"]
    main(["forecast", saved, *asset], standalone_mode=False)
    printed = pd.DataFrame(json.loads(capsys.readouterr().out)["state_distribution"]).query("year == 9")
    wanted = fit.state_distribution(9, age=0, x=1, repairs_go_on=True, draws=0)
    np.testing.assert_allclose(printed.estimate, wanted.estimate, atol=1e-4)
