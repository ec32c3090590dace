"""The expansion of a large posterior, against numerical integration and the exact samplers."""

import numpy as np
import pandas as pd
import pytest
from tables import rating_table, ratings

import hazardcore as hc
from hazardcore.inference import sampling
from hazardcore.inference.near_zero import along_variance


def one_stage(rows, rate, seed=0):
    rng = np.random.default_rng(seed)
    years = rng.uniform(1, 5, rows)
    return pd.DataFrame({"before": 1, "after": 1 + (rng.exponential(1 / rate, rows) < years), "years": years})


def test_skew_is_corrected():
    """With some 1,000 moves the mode is 0.015 deviations from the mean, which so many draws can see."""
    table = one_stage(30_000, 0.012)
    fit = hc.MarkovHazard().sample(ratings(table), prior=hc.Normal(0, 100), draws=40_000, chains=4, seed=1)
    moved, stayed = table.years[table.after == 2].to_numpy(), table.years[table.after == 1].sum()
    grid = np.log(0.012) + np.linspace(-0.4, 0.4, 1001)
    logs = np.log(-np.expm1(-np.exp(grid)[:, None] * moved)).sum(axis=1) - np.exp(grid) * stayed - grid**2 / 2e4
    weights = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
    mean = weights @ grid
    deviation, noise = np.sqrt(weights @ (grid - mean) ** 2), 160_000**-0.5
    assert fit.sampler == "expansion" and 0 < fit.sampler_error < noise / 5
    assert abs(hc.MarkovHazard().fit(ratings(table)).coef.estimate.item() - mean) > 5.5 * noise * deviation
    assert fit.coef.estimate.item() == pytest.approx(mean, abs=3 * noise * deviation)
    assert fit.coef.se.item() == pytest.approx(deviation, rel=3 * noise)


@pytest.fixture(scope="module")
def large():
    table = rating_table(25_000, [-1.5, -2, -2.5], 0.3)
    return table, hc.MarkovHazard("x").sample(ratings(table), seed=1)


def test_it_agrees_with_an_exact_sampler(large):
    table, fit = large
    exact = fit.model.sample(ratings(table), sampler="independence", seed=2)
    assert (fit.sampler, exact.sampler, exact.sampler_error) == ("expansion", "independence", 0)
    noise = np.sqrt(1 / exact.diagnostics.ess_bulk + 1 / 4000)
    assert (np.abs(fit.coef.estimate - exact.coef.estimate) < 3.5 * noise * exact.coef.se).all()
    np.testing.assert_allclose(fit.coef.se, exact.coef.se, rtol=0.06)
    assert fit.waic == pytest.approx(exact.waic, abs=0.4) and fit.waic_se == pytest.approx(exact.waic_se, rel=1e-3)


def test_waic_is_that_of_draws_without_their_noise(large):
    """Points with exactly the normal approximation's mean and covariance leave WAIC next to no Monte Carlo error."""
    table, fit = large
    draws, loglik = fit.draws.reshape(-1, 6), fit.model.bind(ratings(table))
    best = fit.model.fit(ratings(table))
    half = draws[:300] - draws.mean(axis=0)
    offsets = np.linalg.solve(np.linalg.cholesky(half.T @ half / 300), np.vstack([half, -half]).T)
    points = best.coef.estimate.to_numpy() + (np.linalg.cholesky(best.covariance) @ offsets).T
    values = np.array([loglik.pointwise(point) for point in points])
    assert fit.p_waic == pytest.approx(values.var(axis=0).sum(), abs=0.03)
    assert fit.waic == pytest.approx(-2 * (np.log(np.exp(values).mean(axis=0)) - values.var(axis=0)).sum(), abs=0.06)


@pytest.mark.parametrize("members", [30, 90])
def test_it_declines_for_a_rare_category(members):
    table = one_stage(25_000, 0.1).assign(rare=lambda t: 1.0 * (t.index < members))
    model, options = hc.MarkovHazard("rare"), {"draws": 500, "seed": 1}
    fit = model.sample(ratings(table), **options)
    assert fit.sampler == "independence" and fit.sampler_error == 0
    np.testing.assert_array_equal(fit.draws, model.sample(ratings(table), sampler="independence", **options).draws)


def test_a_prior_that_dominates_is_followed(large):
    fit = large[1].model.sample(ratings(large[0]), prior=hc.Normal([-1.5, 0.5, -2, 0.5, -2.5, 0.5], 1e-4), seed=1)
    assert fit.sampler == "expansion"
    np.testing.assert_allclose(fit.coef.estimate[1::2], 0.5, atol=1e-4)
    np.testing.assert_allclose(fit.coef.se, 1e-4, rtol=0.05)


def test_the_result_says_what_ran(large, tmp_path):
    table, fit = large
    fit.save(tmp_path / "fit.hcfit")
    loaded = hc.load(tmp_path / "fit.hcfit")
    assert (loaded.sampler, loaded.sampler_error) == ("expansion", fit.sampler_error)
    assert "expansion at the mode" in loaded.summary() and f"is {fit.sampler_error:.1g} posterior" in loaded.summary()
    np.testing.assert_array_equal(fit.draws, fit.model.sample(ratings(table), seed=1, threads=3).draws)


def test_a_variance_near_zero_matches_numerical_integration(monkeypatch):
    table, proposed = one_stage(400, 0.15, seed=3).assign(route=np.arange(400) // 5), []
    monkeypatch.setattr(sampling, "at_mode", lambda target: proposed.append(1) or along_variance(target))
    model, prior = hc.MarkovHazard(heterogeneity="route"), hc.Normal([-2, -2], [1, 2.5])
    fit, loglik = model.sample(ratings(table), prior=prior, sampler="independence", seed=1), model.bind(ratings(table))
    grid = np.stack(np.meshgrid(np.linspace(-2.4, -1.3, 19), np.arange(-15, 1, 0.3)), -1).reshape(-1, 2)
    logs = np.array([loglik(point) for point in grid]) - 0.5 * (((grid + 2) / [1, 2.5]) ** 2).sum(axis=1)
    weights = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
    deviation = np.sqrt(weights @ (grid - weights @ grid) ** 2)
    assert proposed and fit.diagnostics.acceptance.min() > 0.75
    assert (np.abs(fit.coef.estimate - weights @ grid) < 0.07 * deviation).all()
    np.testing.assert_allclose(fit.coef.se, deviation, rtol=0.06)


def test_it_declines_where_one_outlying_row_cuts_the_posterior_off():
    """The row adds nothing at the mode, but rules out slopes below 0, which lie 3 deviations away."""
    table = one_stage(25_000, 0.1).assign(x=np.random.default_rng(1).normal(size=25_000))
    table["x"] += 0.01 * table.after
    plain = hc.MarkovHazard("x").fit(ratings(table)).coef.iloc[1]
    table["x"] += 0.01 * (table.after * (3 * plain.se / plain.estimate - 1))
    table.loc[25_000] = 1, 1, 1.0, -7342.0
    slope = hc.MarkovHazard("x").fit(ratings(table)).coef.iloc[1]
    fit = hc.MarkovHazard("x").sample(ratings(table), draws=500, seed=1)
    assert 2.6 < slope.estimate / slope.se < 4
    assert fit.sampler == "independence" and fit.draws[..., 1].min() > -1e-3
