import naive
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats
from studies import first_is_quick
from tables import count_table, counts, ratings

import hazardcore as hc

LOG_RATES = np.array([-1.2, -1.8, -2.2])


def grouped_ratings(groups, rows_each, variance, seed=0, slope=0.0):
    rng = np.random.default_rng(seed)
    multipliers = rng.gamma(1 / variance, variance, groups) if variance else np.ones(groups)
    route = np.repeat(np.arange(groups), rows_each)
    x, years, before = (
        rng.integers(0, 2, len(route)),
        rng.choice([1.0, 2, 5], len(route)),
        rng.integers(0, 3, len(route)),
    )
    rates = np.maximum(multipliers[route, None], 1e-200) * np.exp(LOG_RATES + slope * x[:, None])
    after = naive.advance(before, rates, years, rng)
    return pd.DataFrame({"before": before + 1, "after": after + 1, "years": years, "x": x, "route": route}), multipliers


def grouped_counts(sections, cells, variance, seed=0):
    rng = np.random.default_rng(seed)
    before, _ = naive.survey_counts(np.exp(LOG_RATES), rng.uniform(0, 3, sections), 0, cells, rng)
    rates = np.maximum(rng.gamma(1 / variance, variance, (sections, 1, 1)), 1e-200) * np.exp(LOG_RATES)
    start = np.array([np.repeat(np.arange(4), row) for row in before])
    after = np.array([np.bincount(row, minlength=4) for row in naive.advance(start, rates, 1.5, rng)])
    return count_table(before, after, 1.5, route=np.arange(sections))


def by_quadrature(conditional, shape, times=lambda t: 1.0):
    """log ∫ exp(conditional(t)) × times(t) × the gamma density of exp(t), by adaptive quadrature around the peak."""

    def log_integrand(t):
        return conditional(t) + stats.loggamma.logpdf(t + np.log(shape), shape)

    peak = optimize.minimize_scalar(lambda t: -log_integrand(t), bounds=(-25, 12), method="bounded").x
    top = log_integrand(peak)
    edges = peak + np.array([-600, -100, -20, -4, -0.5, -0.05, 0, 0.05, 0.5, 4, 16])
    pieces = zip(edges[:-1], edges[1:], strict=True)
    total = sum(
        integrate.quad(lambda t: np.exp(log_integrand(t) - top) * times(t), a, b, epsabs=1e-12)[0] for a, b in pieces
    )
    return top + np.log(total)


def conditional_of(plain_model, observations, log_rates):
    loglik = plain_model.bind(observations)
    return lambda t: loglik(log_rates + t)


@pytest.mark.parametrize("shape", [0.05, 0.4, 5, 1000])
@pytest.mark.parametrize("rows", [1, 6, 100_000])
def test_rating_groups_match_adaptive_quadrature(shape, rows):
    table, _ = grouped_ratings(2 if rows > 100 else 5, rows, min(1 / shape, 2), seed=rows)
    log_rates = LOG_RATES + (0.0 if rows > 100 else np.array([1.5, -2, 0.5]))
    found = (
        hc.MarkovHazard(heterogeneity="route")
        .bind(ratings(table, [1, 2, 3, 4]))
        .pointwise([*log_rates, -np.log(shape)])
    )
    expected = [
        by_quadrature(conditional_of(hc.MarkovHazard(), ratings(part, [1, 2, 3, 4]), log_rates), shape)
        for _, part in table.groupby("route")
    ]
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("likelihood", "cells"),
    first_is_quick([("exact", 40), ("truncated", 40), ("multinomial", 40), ("multinomial", 3000)]),
)
@pytest.mark.parametrize("shape", [0.05, 3])
def test_count_groups_match_adaptive_quadrature(likelihood, cells, shape):
    table = grouped_counts(60, cells, 3.0)
    found = hc.AggregatedHazard("1", likelihood, "route").bind(counts(table)).pointwise([*LOG_RATES, -np.log(shape)])
    plain = hc.AggregatedHazard("1", likelihood)
    for row in np.argsort(table.a3.to_numpy() - table.a0.to_numpy())[[0, 25, 50, 59]]:
        expected = by_quadrature(conditional_of(plain, counts(table.iloc[[row]]), LOG_RATES), shape)
        assert found[row] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("log_variance", [-6, -1, 2.5])
def test_gradient_matches_differences(log_variance):
    table, _ = grouped_ratings(30, 8, 0.5)
    for loglik in (
        hc.MarkovHazard(["x", "1", "1"], "route").bind(ratings(table)),
        hc.AggregatedHazard(["route", "1", "1"], "exact", "route").bind(counts(grouped_counts(30, 12, 0.5))),
    ):
        point = np.array([-1, 0.02, -2, -2, log_variance])
        np.testing.assert_allclose(
            loglik.value_and_gradient(point)[1], naive.differences(loglik, point, 1e-5), rtol=1e-5, atol=1e-5
        )


def test_a_stay_has_its_closed_form_however_far_off_the_rate_is():
    stays = pd.DataFrame({"before": 1, "after": 1, "years": [1.0, 1.0], "route": [0, 1], "n": [1, 1000]})
    loglik = hc.MarkovHazard(heterogeneity="route").bind(ratings(stays, [1, 2], weight="n"))
    for shape in (1e-3, 0.011, 0.05, 1, 1000):
        for log_rate in (-60, -10, 0, 5, 20, 45, 58):
            expected = -shape * np.log1p(np.exp(log_rate) * stays.n / shape)
            np.testing.assert_allclose(loglik.pointwise([log_rate, -np.log(shape)]), expected, rtol=1e-12, atol=1e-6)


def test_identical_groups_merge_and_order_does_not_matter():
    table, _ = grouped_ratings(400, 2, 0.5)
    model, point = hc.MarkovHazard(heterogeneity="route"), [*LOG_RATES, 0.0]
    once = model.bind(ratings(table))
    twice = pd.concat([table, table.assign(route=table.route + 400)]).sample(frac=1, random_state=0)
    bound = model.bind(ratings(twice))
    assert bound(point) == pytest.approx(2 * once(point), rel=1e-9)
    assert len(bound._likelihood._groups.repeats) == len(once._likelihood._groups.repeats) < 400
    assert model.bind(ratings(twice), threads=1)(point) == model.bind(ratings(twice), threads=3)(point)


@pytest.fixture(scope="module")
def routes():
    table, multipliers = grouped_ratings(150, 30, 0.6, slope=0.4)
    return table, multipliers, hc.MarkovHazard("x", "route").fit(ratings(table))


def test_standard_errors_match_differences_of_the_gradient(routes):
    table, _, fit = routes
    loglik = fit.model.bind(ratings(table))
    hessian = naive.differences(lambda c: loglik.value_and_gradient(c)[1], fit.coef.estimate, 1e-4)
    np.testing.assert_allclose(fit.coef.se, np.sqrt(np.linalg.inv(-hessian).diagonal()), rtol=1e-4)


@pytest.mark.study
def test_intervals_cover_where_the_plain_models_fail():
    mixed, plain, variance = [], [], []
    for seed in range(60):
        data = ratings(grouped_ratings(60, 20, 0.6, seed)[0])
        fit = hc.MarkovHazard(heterogeneity="route").fit(data)
        variance.append(fit.variance_interval[0] < 0.6 < fit.variance_interval[1])
        for covered, coef in ((mixed, fit.coef[:3]), (plain, hc.MarkovHazard().fit(data).coef)):
            covered.extend((coef.lower < LOG_RATES) & (coef.upper > LOG_RATES))
    assert np.mean(mixed) > 0.87 and np.mean(variance) > 0.87 and np.mean(plain) < 0.7


def test_sections_recover_the_truth():
    fit = hc.AggregatedHazard(heterogeneity="route").fit(counts(grouped_counts(3000, 20, 4.0)))
    assert (np.abs(fit.coef.estimate - [*LOG_RATES, np.log(4)]) < 3.5 * fit.coef.se).all()


@pytest.mark.filterwarnings("ignore:The chains mixed poorly")
def test_a_true_variance_of_zero():
    fits = [
        hc.MarkovHazard(heterogeneity="route").fit(ratings(grouped_ratings(40, 20, 0, seed)[0])) for seed in range(8)
    ]
    assert all(fit.converged and not fit.warnings and fit.variance <= fit.variance_interval[1] < 0.2 for fit in fits)
    assert sum(fit.variance_interval[0] == 0 for fit in fits) >= 7
    fit = next(fit for fit in fits if fit.variance == 0)
    plain = hc.MarkovHazard().fit(fit.training)
    pd.testing.assert_frame_equal(fit.coef[:3].reset_index(drop=True), plain.coef.reset_index(drop=True))
    assert fit.at(route=3).expected_life() == pytest.approx(plain.at().expected_life())
    assert (fit.groups.multiplier == 1).all()
    assert hc.compare(mixed=fit, plain=plain).index[0] == "plain"
    posterior = fit.model.sample(fit.training, draws=250, warmup=150, chains=2, seed=1)
    assert 0 < posterior.variance < posterior.variance_interval[1] < 0.15


def test_groups_rank_the_routes(routes):
    _, multipliers, fit = routes
    groups = fit.groups
    assert groups.multiplier.is_monotonic_decreasing and groups.index.name == "route"
    truth = multipliers[groups.index]
    assert 0.9 <= ((groups.lower < truth) & (truth < groups.upper)).mean() <= 0.99
    assert stats.spearmanr(groups.expected_life, truth)[0] < -0.85


@pytest.mark.parametrize("variance", [0.3, 8.0])
def test_forecasts_use_a_known_groups_posterior(variance):
    table = grouped_counts(300, 20, variance)
    fit = hc.AggregatedHazard(heterogeneity="route").fit(counts(table))
    log_rates, shape = fit.coef.estimate.to_numpy()[:3], 1 / fit.variance

    def risk(t):
        return stats.binom.sf(1, 40, hc.transition_matrices([np.exp(log_rates + t)], [3.0])[0, 0, 3])

    ordered = fit.groups.index
    for route in (ordered[0], ordered[150], ordered[-1], "a new route"):
        plain = hc.AggregatedHazard()
        own = conditional_of(plain, counts(table.iloc[[route]]), log_rates) if route in ordered else lambda t: 0.0
        evidence = by_quadrature(own, shape)
        expected = np.exp(by_quadrature(own, shape, risk) - evidence)
        assert fit.at(route=route).damage_probability(3, cells=40, at_least=2) == pytest.approx(
            expected, rel=1e-3, abs=1e-6
        )
        if route in ordered:
            assert fit.groups.multiplier[route] == pytest.approx(
                np.exp(by_quadrature(own, shape, np.exp) - evidence), rel=1e-5
            )
        asset = pd.DataFrame({"route": [route], "a0": 40, "a1": 0, "a2": 0, "a3": 0})
        listed, process = fit.repair_table(asset, at_least=2, horizon=3).iloc[0], fit.at(route=route)
        assert listed.risk == pytest.approx(expected, rel=1e-3, abs=1e-6)
        assert listed.years_until_due == pytest.approx(
            process.time_to_damage(cells=40, at_least=2, probability=0.1), rel=1e-6
        )
        np.testing.assert_allclose(fit.forecast(asset, [4]).estimate, 40 * process.state_distribution(4), rtol=1e-9)


def test_the_gamma_row_of_the_papers_ranks():
    process = hc.HazardProcess([0.0027533, np.exp(-0.89), np.exp(-1.84)], variance=1 / 0.1087)
    expected = [0.8905, 0.0529, 0.0358, 0.0124, 0.0049, 0.0035]
    np.testing.assert_allclose(process.rank_distribution(3, cells=40), expected, atol=1e-4)


def test_a_new_groups_forecast_has_closed_forms():
    for variance in (1e-4, 0.5, 20):
        survival = hc.HazardProcess([0.3], variance=variance).state_distribution([0.01, 2, 300])[:, 0]
        np.testing.assert_allclose(
            survival, (1 + variance * 0.3 * np.array([0.01, 2, 300])) ** (-1 / variance), atol=1e-7
        )
    assert [hc.HazardProcess([0.25], variance=v).expected_life() for v in (0.5, 1)] == [8, np.inf]


def test_comparison_is_by_group_on_both_sides():
    table, _ = grouped_ratings(200, 10, 0.8)
    data = ratings(table)
    plain, mixed = (hc.MarkovHazard(heterogeneity=h).sample(data, draws=300, seed=1) for h in (None, "route"))
    assert mixed.variance_interval[0] < 0.8 < mixed.variance_interval[1]
    loglik = plain.model.bind(data)
    by_group = np.array([np.bincount(table.route, loglik.pointwise(c)) for c in plain.draws.reshape(-1, 3)])
    direct = -2 * (np.log(np.exp(by_group).mean(axis=0)) - by_group.var(axis=0, ddof=1)).sum()
    for criterion in ("aic", "waic"):
        ranked = hc.compare(plain=plain, mixed=mixed, criterion=criterion)
        assert ranked.index[0] == "mixed" and ranked.difference["plain"] > 4 * ranked.difference_se["plain"]
    assert ranked.waic["plain"] == pytest.approx(direct, rel=1e-10)


def test_missing_labels_and_a_single_group():
    table, _ = grouped_ratings(20, 10, 0.5)
    with pytest.warns(hc.HazardcoreWarning, match="10 missing value"):
        fit = hc.MarkovHazard(heterogeneity="route").fit(
            ratings(table.assign(route=table.route.where(table.route > 0)))
        )
    assert fit.excluded.index.tolist() == list(range(10)) and len(fit.groups) == 19
    with pytest.raises(hc.DataError, match="single group"):
        hc.MarkovHazard(heterogeneity="route").fit(ratings(table.assign(route="A")))
    with pytest.raises(hc.DataError, match="'road'"):
        hc.MarkovHazard(heterogeneity="road").fit(ratings(table))
