import functools
import pickle
import warnings

import mpmath
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import hazardcore as hc

pytestmark = pytest.mark.filterwarnings("error::hazardcore.HazardcoreWarning")


def simulated_register(size, shape=3.2, scale=42, effect=0.0, seed=0, first=1930):
    """Assets laid at any moment and recorded by year. Those renewed before 1988 have vanished."""
    rng = np.random.default_rng(seed)
    laid, harsh = rng.uniform(first, 2005, size), rng.integers(2, size=size)
    ended = laid + scale * np.exp(effect * harsh) * rng.weibull(shape, size)
    table = pd.DataFrame({"laid": laid // 1, "renewed": np.where(ended < 2005, ended // 1, np.nan), "harsh": harsh})
    return table[ended >= 1988].reset_index(drop=True)


def lifetimes(table, observed=(1988, 2004), **options):
    return hc.Lifetimes.from_years(table, installed="laid", renewed="renewed", observed=observed, **options)


def from_ages(age, event, **columns):
    options = {name: name for name in ("entry", "weight") if name in columns}
    return hc.Lifetimes.from_ages({"age": age, "event": event, **columns}, age="age", event="event", **options)


@pytest.fixture(scope="module")
def data():
    return lifetimes(simulated_register(6000, effect=-0.4))


@pytest.fixture(scope="module")
def fit(data):
    return hc.WeibullLife("harsh").fit(data)


@pytest.fixture(scope="module")
def mixed():
    """Exact and censored ages with entries, and a renewal at age 0, which has a range."""
    rng = np.random.default_rng(1)
    entry = np.append([0, 0, 7, 30], rng.uniform(0, 40, 36) * rng.integers(2, size=36))
    age = entry + np.append([0, 0, 0, 1e-9], rng.uniform(0, 30, 36))
    return from_ages(age, np.append([1, 0, 1, 0], rng.integers(2, size=36)), entry=entry, harsh=rng.normal(size=40))


def slow_terms(data, coef):
    for row, harsh in enumerate(data.covariates["harsh"]):
        scale, shape = mpmath.exp(coef[0] + coef[1] * harsh), mpmath.exp(coef[2])
        entry, age, latest = ((ages[row] / scale) ** shape for ages in (data.entry, data.age, data.latest))
        if not data.event[row]:
            yield entry - age
        elif data.age[row] == data.latest[row]:
            yield entry - age + mpmath.log(shape * age / data.age[row])
        else:
            yield entry - age + mpmath.log(-mpmath.expm1(age - latest))


@pytest.mark.parametrize("coef", [(3.7, -0.3, 1.1), (9, 1, -1.5), (6, 0.1, 3), (1, 0.2, 2), (4, 0, -4)])
def test_kernel_against_high_precision(mixed, coef):
    for data in (mixed, lifetimes(simulated_register(60, shape=1, first=1975))):
        loglik = hc.WeibullLife("harsh").bind(data)
        with mpmath.workdps(50):
            terms = [float(term) for term in slow_terms(data, coef)]
            slopes = [
                mpmath.diff(lambda *c, d=data: sum(slow_terms(d, c)), coef, n) for n in np.eye(3, dtype=int).tolist()
            ]
        np.testing.assert_allclose(loglik.pointwise(coef), terms, rtol=1e-6, atol=1e-13)
        value, gradient = loglik.value_and_gradient(coef)
        np.testing.assert_allclose([value, *gradient], np.array([sum(terms), *slopes], float), rtol=1e-10)


@pytest.mark.parametrize("coef", [(-500, 0, 5), (500, 0, 5), (3, 0, 900), (3, 0, -900)])
def test_kernel_stays_finite_and_low_at_wild_coefficients(mixed, coef):
    loglik = hc.WeibullLife("harsh").bind(mixed)
    value, gradient = loglik.value_and_gradient(coef)
    assert np.isfinite([value, *gradient]).all() and value < loglik([3.7, 0, 0.5])


def test_transformers(real_data):
    table = pd.read_csv(real_data / "power-transformers.csv")
    fit = hc.WeibullLife().fit(hc.Lifetimes.from_ages(table, age="time", event="event", entry="entry"))
    assert fit.at().shape == pytest.approx(3.46597, abs=1e-5) and fit.at().scale == pytest.approx(81.4433, abs=1e-4)
    assert fit.loglik == pytest.approx(-1698.24275, abs=1e-5)
    naive = hc.WeibullLife().fit(hc.Lifetimes.from_ages(table, age="time", event="event"))
    assert naive.at().shape == pytest.approx(4.119, abs=5e-4)


def test_ignoring_the_recording_window_biases_every_estimator():
    table, model = simulated_register(60_000), hc.WeibullLife()
    ratios = functools.partial(model.ratio_regression, bands=range(0, 60, 10))  # Hardly any asset reaches 70.
    for estimate in (lambda data: model.fit(data).at(), model.least_squares, ratios):
        aware, unaware = estimate(lifetimes(table)), estimate(lifetimes(table, (1900, 2004)))
        assert aware.shape == pytest.approx(3.2, rel=0.06) and aware.scale == pytest.approx(42, rel=0.015)
        assert unaware.scale > 46 and unaware.shape > 3.45


@pytest.mark.parametrize("shape, scale", [(0.5, 300), (1, 4), (3.2, 42), (10, 30), (2, 400)])
def test_recovers_the_truth_from_whole_years(shape, scale):
    warnings.filterwarnings("ignore", "The fit extrapolates")
    fit = hc.WeibullLife("harsh").fit(lifetimes(simulated_register(30_000, shape, scale, -0.2, seed=2)))
    errors = (fit.coef["estimate"] - [np.log(scale), -0.2, np.log(shape)]) / fit.coef["se"]
    assert fit.converged and errors.abs().max() < 3.5
    assert fit.coef.index.tolist() == [(1, "Intercept"), (1, "harsh"), ("shape", "Intercept")]


@pytest.mark.study
def test_intervals_cover():
    truth, covered = hc.Weibull(3.2, 42).mean(), 0
    for seed in range(100):
        (row,) = hc.WeibullLife().fit(lifetimes(simulated_register(500, seed=seed))).mean(draws=400).itertuples()
        covered += row.lower < truth < row.upper
    assert 88 <= covered < 100


def test_fixed_shape_has_a_closed_form():
    age, entry, weight = np.array([[5, 9, 14, 20, 31], [0, 2, 0, 11, 30], [3, 1, 2, 5, 4.0]])
    fit = hc.WeibullLife(shape=2).fit(from_ages(age, [1, 0, 1, 0, 1], entry=entry, weight=weight))
    assert (fit.at().shape, fit.at().scale) == pytest.approx((2, np.sqrt(weight @ (age**2 - entry**2) / 9)))
    assert fit.coef["se"].tolist() == pytest.approx([1 / (2 * np.sqrt(9))], rel=1e-4)


def test_threads_do_not_change_a_digit():
    rng = np.random.default_rng(3)
    data = from_ages(40 * rng.weibull(2, 50_000), rng.integers(2, size=50_000))
    one, three = (hc.WeibullLife().fit(data, threads=threads) for threads in (1, 3))
    assert one.coef.equals(three.coef)


@pytest.mark.parametrize("sampler", ["auto", "gibbs"])
def test_posterior_agrees_with_the_likelihood(data, fit, sampler):
    posterior = hc.WeibullLife("harsh").sample(data, seed=1, sampler=sampler, draws=1500 if sampler == "gibbs" else 500)
    assert ((posterior.coef - fit.coef).abs().max(axis=1) < 0.4 * fit.coef["se"]).all()
    assert posterior.waic == pytest.approx(fit.aic, abs=1.5)
    np.testing.assert_allclose(posterior.forecast(years=2), fit.forecast(years=2), rtol=0.02)


def test_selection_finds_the_covariate(data):
    assert hc.select(hc.WeibullLife(), data, ["harsh", "laid"], criterion="aic").best.model.formula == "harsh"


def test_what_the_data_cannot_tell_is_not_estimated():
    with pytest.warns(hc.HazardcoreWarning, match="no asset was renewed"):
        fit = hc.WeibullLife().fit(from_ages([3, 8, 20], [0, 0, 0]))
    with pytest.warns(hc.HazardcoreWarning, match="whatever depends on it is NaN"):
        assert fit.coef.isna().all(axis=None) and np.isnan(fit.at().mean()) and not fit.check()
        assert fit.forecast(years=2, repeat=True)["estimate"].isna().all()
    with pytest.raises(hc.DataError, match="shape is infinite"):
        hc.WeibullLife().fit(from_ages([3, 8, 20], [0, 0, 1]))
    with pytest.raises(hc.DataError, match="watched for any time"):
        hc.WeibullLife().fit(from_ages([3, 8], [0, 1], entry=[3, 8]))
    with pytest.warns(hc.HazardcoreWarning, match="3 renewal.* too few"):
        hc.WeibullLife().fit(from_ages([3, 8, 20], [1, 1, 1]))


def test_a_category_without_renewals_spoils_only_itself():
    table = simulated_register(2000)
    table.loc[table["harsh"] == 1, "renewed"] = np.nan
    with pytest.warns(hc.HazardcoreWarning, match="not estimate"):
        fit = hc.WeibullLife("harsh").fit(lifetimes(table))
        by_group, check = fit.forecast(years=1, by="harsh"), fit.check()
    assert fit.at(harsh=0).scale == pytest.approx(
        hc.WeibullLife().fit(lifetimes(table[table["harsh"] == 0])).at().scale
    )
    assert by_group.set_index("harsh")["estimate"].isna().to_dict() == {0: False, 1: True}
    assert check.ok and "not compared" in check.messages[-1]


def test_a_peak_beyond_the_data_is_called_extrapolation(fit):
    with pytest.warns(hc.HazardcoreWarning, match="extrapolates"):
        young = hc.WeibullLife().fit(lifetimes(simulated_register(3000, 2.5, 75, first=1965)))
    assert young.extrapolates and "extrapolates" in young.summary() and not fit.extrapolates


def test_the_papers_estimators_minimise_their_squares():
    data = from_ages(np.ceil(30 * np.random.default_rng(4).weibull(2, 300)), np.arange(300) % 3 > 0)
    years, table = np.arange(1, data.age.max() + 1), data.hazard_table(range(0, 80, 10))
    curve = np.cumprod([1 - np.mean(((data.age == t) & data.event)[data.age >= t]) for t in years])
    survival = optimize.curve_fit(lambda t, m, s: np.exp(-((t / s) ** m)), years, curve, (2, 30))[0]
    ratios = optimize.curve_fit(lambda t, m, s: m * t ** (m - 1) / s**m, table["age"], table["hazard"], (2, 30))[0]
    for law, peer in [
        (hc.WeibullLife().least_squares(data), survival),
        (hc.WeibullLife().ratio_regression(data), ratios),
    ]:
        assert (law.shape, law.scale) == pytest.approx(peer, rel=1e-3)
    assert hc.WeibullLife(shape=1).ratio_regression(data).mean() == pytest.approx(1 / table["hazard"].mean())
    slope = table["age"] @ table["hazard"] / (table["age"] ** 2).sum()
    assert hc.WeibullLife(shape=2).ratio_regression(data).scale == pytest.approx(np.sqrt(2 / slope))


def test_least_squares_when_no_asset_was_watched_from_new():
    table = simulated_register(400_000)
    law = hc.WeibullLife().least_squares(lifetimes(table[table["laid"] < 1960]))
    assert (law.shape, law.scale) == pytest.approx((3.2, 42), rel=0.04)


@pytest.mark.parametrize("method", ["fit", "least_squares", "ratio_regression"])
def test_table_by_group(method):
    parts = {"I": (2000, 3.2, 42), "II": (3000, 2.5, 75, 0, 0, 1965), "III": (100, 3, 200), None: (3, 3, 900)}
    table = pd.concat(simulated_register(*law).assign(kind=name) for name, law in parts.items())
    groups, first = hc.WeibullLife().by_group(lifetimes(table), "kind", method=method), table[table["kind"] == "I"]
    assert groups.index.tolist() == ["(all)", "I", "II", "III", "(missing)"]
    assert groups["note"].tolist()[1:] == ["", "extrapolates", "too few renewals", "too few renewals"]
    assert groups.loc["III", ["shape", "scale", "mean", "std"]].isna().all()
    assert groups.loc["I", ["assets", "renewals"]].tolist() == [len(first), first["renewed"].count()]
    assert groups["assets"].iloc[1:].sum() == groups["assets"].iloc[0] == len(table)
    assert groups.loc["I", "mean"] == pytest.approx(37.6, rel=0.1)


@pytest.mark.parametrize("repeat", [False, True])
def test_forecast_adds_up_the_laws_of_its_assets(fit, repeat):
    assets = pd.DataFrame({"age": [0, 10, 35, 35], "harsh": [0, 1, 1, 0], "n": [5, 1, 2, 7], "town": list("baab")})
    table = fit.forecast(assets, 60, amount="n", by="town", repeat=repeat, draws=200).set_index("town")
    for town, harsh in [("a", 1), ("b", 0)]:
        own = assets[assets["town"] == town]
        alone = fit.renewals(own["age"], 60, counts=own["n"], repeat=repeat, harsh=harsh, draws=200)
        np.testing.assert_allclose(table.loc[town], alone, atol=2e-4)
        law = fit.at(harsh=harsh)
        np.testing.assert_allclose(alone["estimate"], law.renewals(own["age"], 60, counts=own["n"], repeat=repeat))
    total = fit.forecast(assets, 60, amount="n", repeat=repeat, draws=200)
    np.testing.assert_allclose(table.groupby("year")["estimate"].sum(), total["estimate"])
    finer = fit.forecast(assets, 1, by=["town", "age"], draws=0)
    assert finer[["town", "age"]].to_numpy().tolist() == [["b", 0], ["a", 10], ["a", 35], ["b", 35]]
    assert ((total["lower"] < total["estimate"]) & (total["estimate"] < total["upper"])).all()


def test_forecast_defaults_to_the_assets_still_in_service(data, fit):
    assert fit.forecast(years=200, draws=0)["estimate"].sum() == pytest.approx((~data.event).sum())
    copy = pickle.loads(pickle.dumps(fit))
    assert copy.forecast(data, 3).equals(fit.forecast(years=3))
    with pytest.raises(hc.DataError, match="without its data"):
        copy.forecast()


def test_tables_equal_the_law(fit):
    law, peer = fit.at(harsh=1), stats.weibull_min(fit.at(harsh=1).shape, scale=fit.at(harsh=1).scale)
    tables = [fit.mean(harsh=1), fit.std(harsh=1), fit.quantile(0.1, harsh=1), fit.survival(20, at={"harsh": 1})]
    table = pd.concat([*tables, fit.hazard(20, harsh=1), fit.residual_life(20, harsh=1)])
    expected = [peer.mean(), peer.std(), peer.ppf(0.1), peer.sf(20), law.hazard(20), law.residual_life(20)]
    np.testing.assert_allclose(table["estimate"], expected)
    assert ((table["lower"] < table["estimate"]) & (table["estimate"] < table["upper"])).all()


def test_check_passes_a_true_model(data, fit):
    own, later = fit.check(), fit.check(lifetimes(simulated_register(200_000, effect=-0.4, seed=9)))
    assert own.ok and later.ok
    assert own.table["observed"].sum() == data.event.sum() == pytest.approx(own.table["expected"].sum(), rel=2e-3)
    assert own.log_score == pytest.approx(fit.loglik / len(data))
    assert later.log_score == pytest.approx(own.log_score, abs=0.05)


def test_check_names_a_wrong_pace_and_a_wrong_shape(data, fit):
    sooner = fit.check(lifetimes(simulated_register(6000, scale=35, effect=-0.4, seed=9)))
    assert not sooner and "renewed sooner" in sooner.messages[0]
    constant = hc.WeibullLife("harsh", shape=1).fit(data).check()
    assert not constant and "free the shape" in constant.messages[0] and constant.log_score < fit.check().log_score


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda data, fit: hc.WeibullLife(shape=0), "shape must be positive"),
        (lambda data, fit: hc.WeibullLife().fit(data.covariates), "needs hc.Lifetimes"),
        (lambda data, fit: fit.model.least_squares(data), "no covariates"),
        (lambda data, fit: hc.WeibullLife().ratio_regression(data, 100), "at least 2 age band"),
        (lambda data, fit: hc.WeibullLife().by_group(data, "harsh", method="mle"), "method must be"),
        (lambda data, fit: fit.forecast({"age": [1, None], "harsh": [0, 1]}), "'age' is missing in row 1"),
        (lambda data, fit: fit.forecast({"age": [1]}), "no column 'harsh'"),
        (lambda data, fit: fit.forecast({"age": [], "harsh": []}), "no asset in service"),
    ],
)
def test_bad_arguments(data, fit, call, message):
    with pytest.raises(hc.DataError, match=message):
        call(data, fit)


def test_plots_draw_the_numbers(data, fit):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    first, second, third, fourth = figure.subplots(4)
    curve, steps = hc.plot.survival(fit, data, harsh=1, ax=first).lines
    np.testing.assert_allclose(curve.get_ydata(), fit.at(harsh=1).survival(curve.get_xdata()))
    np.testing.assert_allclose(steps.get_ydata()[1:-1], data.survival_table()["survival"])
    curve, points = hc.plot.hazard(law := hc.Weibull(0.8, 30), data, ax=second).lines
    np.testing.assert_allclose(curve.get_ydata(), law.hazard(curve.get_xdata()))
    np.testing.assert_allclose(np.array(points.get_ydata(), float), data.hazard_table()["hazard"])
    forecast = fit.forecast(years=5, by="harsh")
    lines = hc.plot.renewals(forecast, start=2004, ax=third).lines
    assert sorted(line.get_label() for line in lines) == ["0", "1"] and lines[0].get_xdata()[0] == 2005
    np.testing.assert_allclose(np.concatenate([line.get_ydata() for line in lines]), forecast["estimate"])
    np.testing.assert_allclose(hc.plot.renewals(law.renewals(3, 5), ax=fourth).lines[0].get_ydata(), law.renewals(3, 5))
    with pytest.raises(hc.DataError, match="fit.forecast"):
        hc.plot.renewals(fit)
