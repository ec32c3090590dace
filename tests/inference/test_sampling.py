import signal
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from calibration import MEAN, calibrate
from naive import direct_deviances
from scipy import signal as filters
from studies import first_is_quick
from tables import counts, rating_table, ratings, survey_table

import hazardcore as hc
from hazardcore.inference.diagnostics import geweke
from hazardcore.inference.tiled import TiledLikelihood

SAMPLERS = ["auto", "independence", "hmc", "gibbs"]
quiet = pytest.mark.filterwarnings("ignore:The chains mixed poorly")


@pytest.fixture(scope="module")
def skewed():
    """Nine pairs, with the posterior on a grid from the textbook closed form."""
    table = pd.DataFrame({"before": [1, 1, 1, 2, 2], "after": [1, 2, 3, 2, 3], "years": 2.0, "n": [4, 1, 2, 1, 1]})
    axes = np.linspace(-7, 3, 801), np.linspace(-7, 6, 1041) + 0.00625
    first, second = np.meshgrid(*axes, indexing="ij")
    u, v = 2 * np.exp(first), 2 * np.exp(second)
    one_step = u / (u - v) * (np.exp(-v) - np.exp(-u))
    density = np.exp(-4 * u - v) * one_step * (1 - np.exp(-u) - one_step) ** 2 * (1 - np.exp(-v))
    density *= np.exp(-0.5 * ((first + 1) ** 2 + (second + 1) ** 2) / 1.5**2)
    return ratings(table, weight="n"), axes, density / density.sum()


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_samplers_match_numerical_integration(skewed, sampler):
    data, axes, density = skewed
    draws = 2500 if sampler == "hmc" else 10_000
    fit = hc.MarkovHazard().sample(data, sampler=sampler, prior=hc.Normal(-1, 1.5), draws=draws, seed=2)
    for k, (axis, marginal) in enumerate(zip(axes, (density.sum(axis=1), density.sum(axis=0)), strict=True)):
        values, effective = fit.draws[..., k].ravel(), fit.diagnostics[["ess_bulk", "ess_tail"]].iloc[k].min()
        mean = axis @ marginal
        sd = np.sqrt((axis - mean) ** 2 @ marginal)
        assert values.mean() == pytest.approx(mean, abs=4 * sd / np.sqrt(effective))
        assert values.std() == pytest.approx(sd, rel=4 / np.sqrt(effective))
        for level in (0.025, 0.5, 0.975):
            reached = np.interp(np.quantile(values, level), axis, marginal.cumsum() - marginal / 2)
            assert reached == pytest.approx(level, abs=4 * np.sqrt(level * (1 - level) / effective))


@pytest.mark.study
@pytest.mark.parametrize(
    ("kind", "sampler", "rows"), [("ratings", "auto", 15), ("ratings", "gibbs", 30), ("counts", "auto", 40)]
)
def test_simulation_based_calibration(kind, sampler, rows):
    assert min(calibrate(kind, sampler, rows, runs=80)[0]) > 0.003


@pytest.mark.study
def test_calibration_notices_a_wrong_prior():
    assert min(calibrate("ratings", "gibbs", 15, runs=80, prior_mean=MEAN + 1)[0]) < 1e-4


@pytest.fixture(scope="module")
def plenty():
    return ratings(rating_table(20_000, [-1, -1.5, -2], 0.3))


@quiet
def test_auto_switches_only_when_the_proposal_is_poor(plenty):
    plenty = plenty.subset(np.arange(10_000))  # Too few for an expansion.
    fit = hc.MarkovHazard("x").sample(plenty, seed=1)
    assert fit.sampler == "independence" and fit.draws.shape == (4, 1000, 6) and fit.converged and not fit.warnings
    likeliest = hc.MarkovHazard("x").fit(plenty)
    assert (np.abs(fit.coef - likeliest.coef).div(likeliest.coef.se, axis=0) < 0.25).all(axis=None)
    for word in ("independence", "mean", "sd", "R-hat", "ESS bulk", "ESS tail", "Geweke", "acceptance", "WAIC"):
        assert word in fit.summary()
    ridge = pd.DataFrame({"before": 1, "after": [1, 3, 2], "years": [0.1, 5, 5], "n": [30, 300, 1]})
    assert hc.MarkovHazard().sample(ratings(ridge, weight="n"), draws=200, seed=1).sampler == "hmc"


@quiet
@pytest.mark.parametrize("sampler", SAMPLERS[1:])
def test_a_seed_gives_the_same_draws_on_any_thread_count(plenty, sampler):
    options = {"sampler": sampler, "draws": 20, "warmup": 10, "chains": 3}
    one, three, other = (
        hc.MarkovHazard("x").sample(plenty, seed=s, threads=n, **options) for s, n in ((1, 1), (1, 3), (2, 1))
    )
    np.testing.assert_array_equal(one.draws, three.draws)
    assert one.waic == three.waic and not np.array_equal(one.draws, other.draws)


@quiet
def test_gibbs_adapts_during_warm_up_only(skewed, monkeypatch):
    scales, original = [], TiledLikelihood.run_gibbs

    def one_at_a_time(self, chains, start, stop):
        for update in range(start, stop):
            original(self, chains, update, update + 1)
            scales.append(tuple(chains[0].log_scale))

    monkeypatch.setattr(TiledLikelihood, "run_gibbs", one_at_a_time)
    fit = hc.MarkovHazard().sample(skewed[0], sampler="gibbs", draws=1000, warmup=500, seed=1)
    assert len(set(scales[:1000])) > 900 and len(set(scales[1000:])) == 1
    assert np.abs(fit.diagnostics.acceptance - 0.44).max() < 0.07


@quiet
def test_the_default_prior_ignores_units():
    table = rating_table(25, [-1, -1.5], 0.3)
    options = {"sampler": "gibbs", "draws": 300, "seed": 1}
    years = hc.MarkovHazard("x").sample(ratings(table), **options)
    days = hc.MarkovHazard("x").sample(ratings(table.assign(years=365 * table.years, x=2000 + 50 * table.x)), **options)
    np.testing.assert_allclose(365 * days.at(x=2050).rates, years.at(x=1).rates, rtol=1e-6)


def test_a_normal_prior_is_on_the_reported_coefficients():
    table = rating_table(30, [-1.0]).assign(built=lambda t: 1990 + 10 * t.x)
    fit = hc.MarkovHazard("built").sample(ratings(table), prior=hc.Normal([-21, 0.01], [1e-3, 1e-6]), seed=1)
    np.testing.assert_allclose(fit.coef.estimate, [-21, 0.01], rtol=1e-4)
    np.testing.assert_allclose(fit.coef.se, [1e-3, 1e-6], rtol=0.06)


@pytest.mark.parametrize("method", ["fit", "sample"])
def test_an_earlier_fit_as_the_prior_equals_fitting_both_surveys(method):
    table = rating_table(8000, [-1, -1.5], 0.3).assign(kind=["a", "b"] * 4000).sort_values("x")
    first, second = table[:5000], table[5000:][table.kind[5000:] == "b"]  # Other means, and one category only.
    model = hc.MarkovHazard("center(x) + kind")
    earlier = model.sample(ratings(first), seed=1) if method == "sample" else model.fit(ratings(first))
    updated = model.sample(ratings(second), prior=earlier, seed=2)
    whole = model.fit(ratings(pd.concat([first, second])))
    found, expected = (fit.expected_life(x=1, kind="a").iloc[0] for fit in (updated, whole))
    assert not updated.not_estimable
    np.testing.assert_allclose(found, expected, atol=0.1 * (expected.upper - expected.lower))
    with pytest.raises(hc.DataError, match="same model"):
        hc.MarkovHazard("x").sample(ratings(second), prior=earlier)


def test_warnings_say_what_to_do(plenty):
    with pytest.warns(hc.HazardcoreWarning, match="mixed poorly.*Increase draws"):
        hc.MarkovHazard().sample(plenty, sampler="gibbs", draws=20, chains=1, seed=1)
    with pytest.warns(hc.HazardcoreWarning, match="assume independent cells"):
        fit = hc.AggregatedHazard(likelihood="multinomial").sample(counts(survey_table(200, [-3, -1])), seed=1)
    assert "independent cells" in fit.summary()


def test_geweke_allows_for_autocorrelation():
    rng = np.random.default_rng(0)
    chains = filters.lfilter([1], [1, -0.8], rng.normal(size=(2, 4200, 300)), axis=1)[:, 200:]
    assert geweke(chains).std() == pytest.approx(1, abs=0.15)
    assert (geweke(chains + np.linspace(3, 0, 4000)[:, None]) > 4).all()


@quiet
@pytest.mark.parametrize("likelihood", ["exact", "truncated"])
def test_waic_equals_the_direct_computation(likelihood):
    table = survey_table(300, [-3, -1, -2], 0.3).assign(n=np.arange(300) % 3 + 1)
    model = hc.AggregatedHazard("x", likelihood)
    fit = model.sample(counts(table, weight="n"), draws=150, seed=1)
    deviance, penalty = direct_deviances(fit, model.bind(counts(table.loc[table.index.repeat(table.n)])))
    expected = deviance.sum(), np.sqrt(len(deviance) * deviance.var()), penalty.sum()
    assert (fit.waic, fit.waic_se, fit.p_waic) == pytest.approx(expected, rel=1e-10)


@quiet
def test_waic_memory_does_not_grow_with_rows_times_draws(plenty):
    hc.MarkovHazard().sample(plenty, draws=10, seed=1)
    tracemalloc.start()
    hc.MarkovHazard().sample(plenty, draws=1000, seed=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.1 * 8 * len(plenty) * 4000


@quiet
@quiet
def test_to_arviz(skewed):
    arviz = pytest.importorskip("arviz")
    fit = hc.MarkovHazard().sample(skewed[0], draws=200, seed=1)
    converted = fit.to_arviz()
    np.testing.assert_array_equal(converted.posterior["coef"].sel(coefficient="2:Intercept"), fit.draws[..., 1])
    np.testing.assert_allclose(arviz.rhat(converted)["coef"], fit.diagnostics.rhat, rtol=1e-9)
    np.testing.assert_allclose(arviz.ess(converted)["coef"], fit.diagnostics.ess_bulk, rtol=1e-9)


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
@pytest.mark.parametrize("sampler", first_is_quick(SAMPLERS[1:]))
def test_ctrl_c_stops_a_run_that_would_take_hours(sampler):
    script = f"""
import os, signal, threading, warnings, hazardcore as hc
from tables import rating_table, ratings
warnings.simplefilter("ignore")
signal.signal(signal.SIGINT, signal.default_int_handler)
model = hc.MarkovHazard("x")
model.sample(ratings(rating_table(100, [-1, -2])), sampler="{sampler}", draws=10, warmup=10)
data = ratings(rating_table(400_000, [-1, -2]))
threading.Timer(1, os.kill, [os.getpid(), signal.SIGINT]).start()
model.sample(data, sampler="{sampler}", draws=500_000)
"""
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=Path(__file__).parents[1], capture_output=True, timeout=200
    )
    assert done.returncode == -signal.SIGINT and b"in sample" in done.stderr
