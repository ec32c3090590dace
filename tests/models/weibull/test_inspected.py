"""Failures found at inspections."""

import warnings

import mpmath
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from inspected_lives import mixed, read, seen_once, walked

import hazardcore as hc
from hazardcore.cli import main

pytestmark = pytest.mark.filterwarnings("error::hazardcore.HazardcoreWarning")
MODEL = hc.WeibullLife("harsh")


@pytest.mark.parametrize("coef", [(3.7, 1.1), (9, -1.5), (6, 3), (1, 2), (4, -4), (30, 3.5), (-3, 1)])
def test_narrow_and_wide_ranges_against_high_precision(coef):
    rows = [(0, 30, 30 + width) for width in (4e-15, 1e-12, 1e-7, 1e-3, 0.3, 20, 1e6, 1e12)]
    rows += [(0, 0, 1e-9), (0, 0, 35), (0, 0, 1e9), (0, 1e-12, 50), (20, 20, 45), (20, 300, 301), (300, 300, 300.001)]

    def slow(row, log_scale, log_shape):
        entry, sound, found = ((age / mpmath.exp(log_scale)) ** mpmath.exp(log_shape) for age in row)
        return entry - sound + mpmath.log(-mpmath.expm1(sound - found))

    for row in rows:
        table = pd.DataFrame([row], columns=["entry", "sound", "age"]).assign(failed=1)
        loglik = hc.WeibullLife().bind(read(table))
        with mpmath.workdps(60):
            expected = [float(mpmath.diff(lambda *c, r=row: slow(r, *c), coef, n)) for n in [(0, 0), (1, 0), (0, 1)]]
        value, gradient = loglik.value_and_gradient(coef)
        np.testing.assert_allclose([value, *gradient], expected, rtol=1e-9, atol=1e-11, err_msg=str(row))


def assert_matches(fit, estimates, errors, loglik, tolerance):
    np.testing.assert_allclose(fit.coef["estimate"], estimates, atol=tolerance)
    np.testing.assert_allclose(fit.coef["se"], errors, rtol=5e-5)
    assert fit.loglik == pytest.approx(loglik, abs=1e-6)


def test_matches_survreg():
    """From survival 3.5.3: survreg(Surv(lower, upper, type = "interval2") ~ harsh, weights = n), with NA for a lower
    bound of 0 and for no upper bound. The log shape is minus its log scale."""
    fit = MODEL.fit(read(mixed(0), weight="n"))
    assert_matches(
        fit, [3.707738089, -0.426352739, 1.154617076], [0.02451575, 0.03354964, 0.04717341], -692.9979244, 1e-7
    )
    fit = hc.WeibullLife().fit(read(seen_once(300)))
    assert_matches(fit, [3.645593362, 0.980305077], [0.04117419, 0.10736007], -89.31560907, 1e-7)
    robust = MODEL.fit(read(mixed(0)), errors="robust")  # There, robust = TRUE, which ignores leverage.
    np.testing.assert_allclose(robust.coef["se"], [0.03464549, 0.04355546, 0.0669757], rtol=3e-3)


def test_matches_lifelines():
    """From lifelines 0.30.3: WeibullAFTFitter().fit_interval_censoring with entry_col and weights_col, and
    WeibullFitter().fit_left_censoring."""
    fit = MODEL.fit(read(mixed(0.5), weight="n"))
    assert_matches(fit, [3.7118223, -0.4862926, 1.2001657], [0.02267155, 0.03312293, 0.05202254], -609.3839451, 2e-6)
    failed = mixed(0).query("failed")
    fit = hc.WeibullLife().fit(read(failed.assign(sound=np.where(failed["sound"] == failed["age"], np.nan, 0))))
    assert (fit.at().scale, fit.at().shape, fit.loglik) == pytest.approx((20.4201, 2.004434, -203.45775), rel=1e-5)


def test_transformers_inspected_every_five_years(real_data):
    """The values are those of lifelines 0.30.3."""
    table = pd.read_csv(real_data / "power-transformers.csv").assign(failed=lambda t: t["event"] > 0)
    found = table["entry"] + 5 * np.ceil((table["time"] - table["entry"]) / 5 - 1e-9)
    sound = np.maximum(found - 5, table["entry"]).where(table["failed"])
    fit = hc.WeibullLife().fit(read(table.assign(sound=sound, age=found.where(table["failed"], table["time"]))))
    assert (fit.at().scale, fit.at().shape, fit.loglik) == pytest.approx((81.44325, 3.455712, -1188.207975), rel=2e-6)


@pytest.mark.parametrize("shape, scale", [(0.6, 60), (3, 40), (9, 40)])
def test_recovers_the_truth_where_midpoints_do_not(shape, scale):
    table, truth = walked(20_000, shape, scale, gap=25), [np.log(scale), -0.4, np.log(shape)]
    fit = MODEL.fit(read(table))
    middle = MODEL.fit(read(table.assign(age=(table["sound"] + table["age"]) / 2), last_sound=None))
    assert ((fit.coef["estimate"] - truth).abs() < 3 * fit.coef["se"]).all() and fit.check().ok
    assert abs(middle.at(harsh=0).shape / shape - 1) > 0.1 > 0.03 > abs(fit.at(harsh=0).shape / shape - 1)


@pytest.mark.parametrize("shape, scale", [(0.3, 40), (3, 8), (30, 40)])
def test_recovers_the_truth_from_one_inspection_each(shape, scale):
    fit = hc.WeibullLife().fit(read(seen_once(5000, shape, scale)))
    assert ((fit.coef["estimate"] - np.log([scale, shape])).abs() < 3 * fit.coef["se"]).all() and not fit.extrapolates


def test_recovers_the_truth_from_a_register_of_years():
    table = walked(30_000, gap=6, late=0)
    laid = np.random.default_rng(0).uniform(1900, 1940, len(table))
    years = {"laid": laid, "sound": laid + table["sound"], "found": (laid + table["age"]).where(table["failed"])}
    columns = {"installed": "laid", "renewed": "found", "last_sound": "sound", "observed": (1900, 2020)}
    fit = MODEL.fit(hc.Lifetimes.from_years((pd.DataFrame(years) // 1).assign(harsh=table["harsh"]), **columns))
    np.testing.assert_allclose(fit.coef["estimate"], [np.log(40), -0.4, np.log(3)], atol=0.015)


def test_one_age_of_inspection_tells_no_shape():
    warnings.filterwarnings("ignore", "The fit extrapolates")
    table = seen_once(500, age=30)
    with pytest.raises(hc.DataError, match="inspected at one age.*shape=2"):
        hc.WeibullLife().fit(read(table))
    assert hc.WeibullLife(shape=3).fit(read(table)).at().survival(30) == pytest.approx(1 - table["failed"].mean())
    two = read(seen_once(500, age=[30, 45]).assign(harsh=[0, 1] * 250))
    assert not hc.WeibullLife().fit(two).not_estimable
    with pytest.raises(hc.DataError, match="ages that the formula gives"):
        MODEL.fit(two)
    late = walked(4000, effect=0, late=1).assign(age=40.0, sound=0.0, failed=lambda t: t["life"] < 40)
    assert hc.WeibullLife().fit(read(late)).at().shape == pytest.approx(3, rel=0.25)


def test_other_ways_to_have_no_maximum():
    table = seen_once(500)
    with pytest.raises(hc.DataError, match="best shape is 0"):
        hc.WeibullLife().fit(read(table.assign(failed=~table["failed"])))
    with pytest.raises(hc.DataError, match="shape is infinite"):
        hc.WeibullLife().fit(read(table.assign(failed=table["age"] > 40)))
    with pytest.warns(hc.HazardcoreWarning, match="all or none of a category had failed"):
        assert hc.WeibullLife().fit(read(table.assign(failed=True))).coef["estimate"].isna().all()
        harsh = table.index % 2
        fit = MODEL.fit(read(table.assign(harsh=harsh, failed=table["failed"] | (harsh == 1))))
    assert fit.coef["estimate"].isna().tolist() == [False, True, False]


def test_check_tells_a_true_model_from_a_false_one():
    data = read(seen_once(20_000))
    fit = hc.WeibullLife().fit(data)
    own = fit.check()
    assert own.ok and fit.check(read(seen_once(100_000, seed=1))).ok
    assert own.table[["observed", "expected"]].sum().tolist() == pytest.approx([data.renewals] * 2)
    assert "free the shape" in hc.WeibullLife(shape=2.2).fit(data).check().messages[0]
    assert "renewed sooner" in fit.check(read(seen_once(5000, scale=35, seed=1))).messages[0]
    table = walked(8000, gap=20, effect=0)
    table = pd.concat(
        [table.assign(harsh=table["harsh"] * 2), walked(4000, scale=30, effect=0, gap=20).assign(harsh=1)]
    )
    assert any("varies with harsh" in message for message in MODEL.fit(read(table)).check().messages)


def test_check_of_one_inspection_each_runs_along_its_age():
    table = seen_once(6000, shape=1.5)
    check = hc.WeibullLife().fit(read(table.assign(failed=table["failed"] & (table["age"] > 11)))).check()
    assert any("varies with age when inspected" in message for message in check.messages)


def test_check_of_narrow_ranges_is_that_of_exact_ages():
    table = walked(2000).assign(age=lambda t: np.minimum(t["life"], t["age"]), sound=lambda t: t["age"] - 1e-6)
    narrow, exact = (MODEL.fit(read(table, last_sound=name)).check() for name in ("sound", None))
    pd.testing.assert_frame_equal(narrow.table, exact.table, rtol=1e-5)
    pd.testing.assert_frame_equal(narrow.bands, exact.bands, rtol=1e-5)


def test_least_squares_reads_the_curve_only_where_it_is_known():
    life = 40 * np.random.default_rng(0).weibull(3, 20_000)
    data = read(pd.DataFrame({"sound": life // 10 * 10, "age": life // 10 * 10 + 10, "failed": 1}))
    law = hc.WeibullLife().least_squares(data)
    assert (law.shape, law.scale) == pytest.approx((3, 40), rel=0.02)


def test_sampling_selection_forecasts_and_saving(tmp_path):
    table = walked(1500)
    data = read(table)
    fit, posterior = MODEL.fit(data), MODEL.sample(data, seed=1, draws=400)
    assert ((posterior.coef - fit.coef).abs().max(axis=1) < 0.4 * fit.coef["se"]).all()
    assert posterior.waic == pytest.approx(fit.aic, abs=1.5)
    assert hc.select(hc.WeibullLife(), data, ["harsh", "n"], criterion="aic").best.model.formula == "harsh"
    sound = table[~table["failed"]]
    assert fit.forecast(years=5).equals(fit.forecast(sound, 5))
    fit.save(tmp_path / "fit.hcfit")
    loaded = hc.load(tmp_path / "fit.hcfit")
    assert loaded.summary() == fit.summary() and "only within a range" in fit.summary()
    assert loaded.check(data).table.equals(fit.check().table)


def test_plots_show_turnbulls_curve():
    first, second = pytest.importorskip("matplotlib.figure").Figure().subplots(2)
    data = read(seen_once(300))
    fit, table = hc.WeibullLife().fit(data), data.survival_table()
    line = hc.plot.survival(fit, ax=first).lines[1]
    np.testing.assert_allclose(line.get_xydata()[2:-1:2], table[["age", "survival"]])
    np.testing.assert_allclose(line.get_xdata()[1:-1:2], table["from_age"])
    points = hc.plot.hazard(fit, ax=second).lines[1]
    np.testing.assert_allclose(np.array(points.get_ydata(), float), data.hazard_table()["hazard"].dropna())


@pytest.mark.parametrize(
    "flags",
    [
        "--age age --event failed --last-sound sound",
        "--age laid,seen --event failed --last-sound laid,sound_on",
        "--installed laid --renewed found --last-sound sound_on --observed 1900,2100",
    ],
)
def test_command_line(flags, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = walked(300, late=0).assign(laid=1950.25, seen=lambda t: 1950.25 + t["age"])
    table.assign(sound_on=1950.25 + table["sound"], found=table["seen"].where(table["failed"])).to_csv("lives.csv")
    result = CliRunner().invoke(main, f"fit lives.csv {flags} --save fit.hcfit")
    assert result.exit_code == 0, result.output
    np.testing.assert_allclose(hc.load("fit.hcfit").coef, hc.WeibullLife().fit(read(table)).coef, rtol=1e-5)
