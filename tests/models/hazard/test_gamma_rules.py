"""Gauss's rule for small groups, and second peaks, against an even grid over the plain likelihood."""

import naive
import numpy as np
import pytest
from scipy import special, stats
from tables import count_table, counts, rating_table, ratings, survey_table

import hazardcore as hc
from hazardcore.inference import grouped

LOG_RATES = np.array([-3.0, -1.0, -2.0])


def by_grid(plain, group, log_rates, shape, step=0.05):
    """Each group's log-likelihood, and the posterior mean of its multiplier."""
    logs = np.arange(-30, 9, step)
    values = np.array([np.bincount(group, plain.pointwise(log_rates + t)) for t in logs])
    prior = stats.loggamma.logpdf(logs + np.log(shape), shape) + np.log(step)
    prior[0] = stats.gamma.logcdf(np.exp(logs[0] + step / 2), shape, scale=1 / shape)
    values += prior[:, None]
    return special.logsumexp(values, axis=0), np.exp(logs) @ special.softmax(values, axis=0)


def unlike(kind, rows_each, rows=600):
    rng = np.random.default_rng(1)
    if kind == "ratings":
        table = rating_table(rows, LOG_RATES + 1, 0.8)
        return hc.MarkovHazard, ratings(table.assign(route=table.index // rows_each))
    table = survey_table(rows, LOG_RATES - 1, 1.5, cells=20)
    return hc.AggregatedHazard, counts(table.assign(route=table.index // rows_each, years=rng.uniform(2, 4, rows)))


@pytest.mark.parametrize("rows_each", [1, 4])
@pytest.mark.parametrize("kind", ["ratings", "counts"])
def test_small_groups_are_right_at_any_rates(kind, rows_each, monkeypatch):
    (model, data), rng, left = unlike(kind, rows_each), np.random.default_rng(2), []
    original = grouped.integrate_bands
    monkeypatch.setattr(grouped, "integrate_bands", lambda *given: left.append(original(*given)) or left[-1])
    mixed, plain = model(heterogeneity="route").bind(data), model().bind(data)
    for spread, shape in [(0, 1), (0.5, 30), (0.5, 0.3), (2, 6), (2, 1), (2, 0.05)]:
        log_rates = LOG_RATES + spread * rng.normal(size=3)
        expected = by_grid(plain, np.arange(600) // rows_each, log_rates, shape)[0]
        np.testing.assert_allclose(mixed.pointwise([*log_rates, -np.log(shape)]), expected, rtol=0, atol=1e-6)
    assert 0 < sum(left) < 0.5 * 6 * 600 / rows_each  # Both rules were used, and mostly Gauss's.


@pytest.mark.parametrize("log_variance", [-18, -3, 0.5])
def test_derivatives_match_differences(log_variance):
    model, data = unlike("counts", 2)
    loglik, point = model(["x", "1", "1"], heterogeneity="route").bind(data), np.array([-4, 1, -1, -2, log_variance])
    np.testing.assert_allclose(loglik.value_and_gradient(point)[1], naive.differences(loglik, point), atol=2e-6)
    likelihood = loglik._likelihood
    hessian = naive.differences(lambda theta: likelihood.gradients(theta[None])[1][0], point)
    np.testing.assert_allclose(likelihood.derivatives(point)[2], hessian, rtol=1e-4, atol=5e-4)


def test_a_large_fit_has_the_right_maximum_and_multipliers():
    rng, rows = np.random.default_rng(3), 12_000
    years, before = rng.uniform(2, 4, rows), np.zeros((rows, 10), int)
    after = naive.advance(before, np.exp(LOG_RATES) * rng.gamma(1, 1, (rows, 1, 1)), years[:, None], rng)
    table = count_table(*((cells[:, :, None] == np.arange(4)).sum(axis=1) for cells in (before, after)), years)
    data, model = counts(table.assign(route=table.index)), hc.AggregatedHazard(heterogeneity="route")
    fit, loglik = model.fit(data), model.bind(data)
    point = fit.coef.estimate.to_numpy()
    assert loglik._likelihood.pilot() is not None
    assert (np.abs(loglik.value_and_gradient(point)[1] * fit.coef.se) < 1e-3).all()
    assert (np.abs(point - [*LOG_RATES, 0]) < 3.5 * fit.coef.se).all()
    means = by_grid(hc.AggregatedHazard().bind(counts(table[:200])), np.arange(200), point[:3], 1 / fit.variance)[1]
    np.testing.assert_allclose(fit.groups.multiplier[range(200)], means, rtol=1e-5)
    assert model.bind(data, threads=1)(point) == model.bind(data, threads=3)(point)


@pytest.mark.study
@pytest.mark.parametrize("likelihood", ["multinomial", "truncated"])
def test_a_second_peak_is_found(likelihood):
    rng, peaks = np.random.default_rng(4), 0
    before = rng.multinomial(200, rng.dirichlet([0.5] * 4, 60))
    after = np.array([naive.advance(np.repeat(range(4), row), np.exp(rng.normal(-1, 2, 3)), 1, rng) for row in before])
    data = counts(count_table(before, (after[:, :, None] == np.arange(4)).sum(axis=1), 1.0, route=np.arange(60)))
    mixed, plain = (hc.AggregatedHazard("1", likelihood, group).bind(data) for group in ("route", None))
    for log_rates in ([-5, 2, -3], [-6, -6, 2], [2, -5, 0], [-4, 0, 3]):
        log_rates = np.array(log_rates, float)
        slopes = np.diff([plain.pointwise(log_rates + t) for t in np.arange(-8, 8, 0.25)], axis=0)
        peaks += ((slopes[:-1] < -1e-3) & (slopes[1:] > 1e-3)).any(axis=0).sum()
        expected = by_grid(plain, np.arange(60), log_rates, 0.2, step=0.02)[0]
        np.testing.assert_allclose(mixed.pointwise([*log_rates, -np.log(0.2)]), expected, rtol=0, atol=1e-6)
    assert peaks > 10
