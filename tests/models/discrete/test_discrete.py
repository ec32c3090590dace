"""`DiscreteMarkov`: its likelihood, its maximum and its uncertainty."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from tables import rating_table, ratings

import hazardcore as hc

TRUTH = np.array([[0.8, 0.17, 0.03, 0], [0, 0.85, 0.15, 0], [0, 0, 0.9, 0.1], [0, 0, 0, 1]])
MOVES = np.triu_indices(4, 1)


def chain_table(rows, matrix=TRUTH, periods=(1, 2, 3), seed=0):
    """Pairs made by stepping each asset through its periods."""
    rng = np.random.default_rng(seed)
    before, years = rng.integers(0, len(matrix) - 1, rows), rng.choice(periods, rows)
    after = before
    for step in range(years.max()):
        moved = (rng.random((rows, 1)) > matrix.cumsum(axis=1)[after, :-1]).sum(axis=1)
        after = np.where(step < years, moved, after)
    return pd.DataFrame({"before": before + 1, "after": after + 1, "years": years})


def counted(states, *rows):
    """From rows of before, after, years and count."""
    return ratings(pd.DataFrame(rows, columns=["before", "after", "years", "n"]), range(1, states + 1), weight="n")


def matrix_of(coef):
    matrix = np.zeros((4, 4))
    matrix[MOVES] = coef
    return matrix + np.diag(1 - matrix.sum(axis=1))


def naive_terms(table, coef):
    powers = np.array([np.linalg.matrix_power(matrix_of(coef), n) for n in range(table.years.max() + 1)])
    return np.log(powers[table.years, table.before - 1, table.after - 1])


def naive_maximum(table, held=None):
    """SciPy's bounded search, perhaps with one coefficient held at a value."""
    bounds = [(held[1], held[1]) if held and k == held[0] else (1e-12, 0.33) for k in range(6)]
    options = {"ftol": 1e-14, "gtol": 1e-9}
    found = optimize.minimize(lambda c: -naive_terms(table, c).sum(), np.full(6, 0.05), bounds=bounds, options=options)
    return found.x, -found.fun


def differences(function, coef, step=1e-6):
    return np.array([(function(coef + d) - function(coef - d)) / (2 * step) for d in step * np.eye(len(coef))])


def test_the_likelihood_and_its_derivatives():
    table, coef = chain_table(300, periods=(1, 2, 7)), np.array([0.2, 0.05, 0.01, 0.1, 0.02, 0.15])
    loglik = hc.DiscreteMarkov().bind(ratings(table))
    value, gradient = loglik.value_and_gradient(coef)
    np.testing.assert_allclose(loglik.pointwise(coef), naive_terms(table, coef), rtol=1e-12)
    assert value == loglik(coef) == pytest.approx(naive_terms(table, coef).sum(), rel=1e-12)
    np.testing.assert_allclose(gradient, differences(lambda c: naive_terms(table, c).sum(), coef), rtol=1e-6)
    hessian = differences(lambda c: loglik.value_and_gradient(c)[1], coef)
    np.testing.assert_allclose(loglik._likelihood.derivatives(coef)[2], hessian, rtol=1e-5)
    assert loglik([0.2, 0.05, -0.01, 0.1, 0.02, 0.15]) == loglik([0.7, 0.4, 0.01, 0.1, 0.02, 0.15]) == -np.inf


@pytest.mark.parametrize("periods", [(1, 2, 3), (2,), (3, 10)])
def test_the_maximum_is_that_of_a_bounded_search(periods):
    table = chain_table(600, periods=periods, seed=3)
    fit, (coef, value) = hc.DiscreteMarkov().fit(ratings(table)), naive_maximum(table)
    assert fit.converged and fit.loglik == pytest.approx(value, abs=1e-6)
    np.testing.assert_allclose(fit.coef.estimate, coef, atol=1e-4)
    assert (coef < 1e-9).any()
    np.testing.assert_array_equal(fit.coef.estimate == 0, coef < 1e-9)
    assert hc.DiscreteMarkov().bind(ratings(table))(fit.coef.estimate) == pytest.approx(fit.loglik)


def test_one_period_gives_the_multinomial_answer():
    fit = hc.DiscreteMarkov().fit(counted(3, (1, 1, 1, 80), (1, 2, 1, 20), (2, 2, 1, 45), (2, 3, 1, 5)))
    table = fit.transitions
    np.testing.assert_allclose(table.estimate, [0.8, 0.2, 0, 0.9, 0.1], atol=1e-9)
    np.testing.assert_allclose(table.se, [0.04, 0.04, np.nan, 0.3 / 50**0.5, 0.3 / 50**0.5], rtol=1e-6)
    assert table.loc[(1, 3)].tolist()[2:] == pytest.approx([0, 1 - 0.05 ** (1 / 100)], rel=1e-4)
    assert fit.coef.index.tolist() == [(1, "to 2"), (1, "to 3"), (2, "to 3")]
    stay = fit.expected_stay(draws=20_000).iloc[1]
    np.testing.assert_allclose([stay.lower, stay.upper], 1 / stats.beta(6, 46).ppf([0.975, 0.025]), rtol=0.03)


def test_limits_are_where_the_profile_has_fallen():
    table = chain_table(600, seed=3)
    fit = hc.DiscreteMarkov().fit(ratings(table), level=0.9)
    zero = int(np.argmin(fit.coef.estimate))
    for k, side, fall in [(0, "lower", 1.35277), (0, "upper", 1.35277), (zero, "upper", np.log(10))]:
        assert fit.loglik - naive_maximum(table, (k, fit.coef[side].iloc[k]))[1] == pytest.approx(fall, abs=1e-3)


@pytest.mark.study
def test_intervals_cover_the_truth():
    entries, lives, life = [], [], hc.MarkovChain(TRUTH).expected_life()
    for seed in range(80):
        fit = hc.DiscreteMarkov().fit(ratings(chain_table(500, seed=seed)), level=0.8)
        entries.append((fit.coef.lower <= TRUTH[MOVES]) & (TRUTH[MOVES] <= fit.coef.upper))
        found = fit.expected_life(draws=200).iloc[0]
        lives.append(found.lower <= life <= found.upper)
    covered = np.mean(entries, axis=0)
    assert 0.74 < covered[TRUTH[MOVES] > 0].mean() < 0.86 and covered.min() > 0.68
    assert 0.7 < np.mean(lives) < 0.9


def test_draws_are_stochastic_and_tend_to_the_covariance():
    small = hc.DiscreteMarkov().fit(ratings(chain_table(60, seed=1), range(1, 5)))
    draws = small.forecaster.draws(500, 0)[1:]
    assert (small.coef.estimate == 0).any() and (draws.std(axis=0) > 0).all()
    assert min(matrix_of(coef).min() for coef in draws) >= 0
    large = hc.DiscreteMarkov(max_step=2).fit(ratings(chain_table(50_000, matrix_of([0.2, 0.05, 0, 0.1, 0.05, 0.1]))))
    draws = large.forecaster.draws(10_000, 0)[1:]
    np.testing.assert_allclose(draws.std(axis=0), large.coef.se, rtol=0.03)
    np.testing.assert_allclose(np.corrcoef(draws.T), large.covariance / np.outer(*[large.coef.se] * 2), atol=0.04)


def test_sandwich_errors():
    table = chain_table(1500, matrix_of([0.2, 0.1, 0.05, 0.1, 0.05, 0.1])).assign(asset=np.arange(1500))
    plain, robust = (hc.DiscreteMarkov().fit(ratings(table), errors=errors) for errors in ("model", "robust"))
    scores = differences(lambda c: naive_terms(table, c), plain.coef.estimate.to_numpy())
    bread = plain.covariance.to_numpy()
    np.testing.assert_allclose(robust.covariance, bread @ scores @ scores.T @ bread, rtol=1e-4, atol=1e-10)
    # Four copies of each asset's pair tell no more than one.
    copies = hc.DiscreteMarkov().fit(ratings(pd.concat([table] * 4), id="asset"), errors="cluster")
    np.testing.assert_allclose(copies.coef, robust.coef, rtol=2e-3)
    np.testing.assert_allclose(copies.expected_life(), robust.expected_life(), rtol=2e-3)


def test_intervals_round_to_the_nearest_period():
    table = chain_table(400)
    jitter = np.where(table.years == 1, np.linspace(-0.9, 0.49, 400), np.linspace(-0.5, 0.49, 400))
    whole = hc.DiscreteMarkov().fit(ratings(table))
    uneven = hc.DiscreteMarkov(period=2).fit(ratings(table.assign(years=2 * (table.years + jitter))))
    np.testing.assert_allclose(uneven.at().matrix, whole.at().matrix)
    assert uneven.at().expected_life() == pytest.approx(2 * whole.at().expected_life())
    assert "under half a period count as one" in uneven.summary()


def test_assets_of_age_zero_have_not_stayed_a_period():
    table = pd.DataFrame({"age": [0, 1, 1], "state": [1, 1, 2], "n": [50, 9, 1]})
    fit = hc.DiscreteMarkov().fit(hc.Ratings.from_ages(table, age="age", state="state", states=[1, 2], weight="n"))
    assert fit.coef.estimate.item() == pytest.approx(0.1)


def test_impossible_pairs_are_excluded_and_reported():
    data = counted(3, (1, 1, 1, 9), (1, 3, 1, 2), (1, 3, 2, 1), (2, 2, 1, 4), (2, 3, 1, 1))
    with pytest.warns(hc.HazardcoreWarning, match="1 impossible under max_step.*fit.excluded"):
        fit = hc.DiscreteMarkov(max_step=1).fit(data)
    assert fit.excluded.index.tolist() == [1] and fit.at().matrix[0, 2] == 0 and len(fit.coef) == 2


def test_a_state_that_is_never_left_has_only_a_lower_limit():
    with pytest.warns(hc.HazardcoreWarning, match="State 2 is never left"):
        fit = hc.DiscreteMarkov().fit(counted(3, (1, 1, 1, 80), (1, 2, 1, 20), (2, 2, 1, 50)))
    stay = fit.expected_stay(draws=10_000).iloc[1]
    assert fit.at().expected_life() == stay.estimate == np.inf
    assert stay.lower == pytest.approx(1 / (1 - 0.025 ** (1 / 51)), rel=0.05)
    assert stay.upper == fit.expected_life().upper.item() == np.inf


def test_a_state_that_is_always_left_has_an_exact_zero():
    fit = hc.DiscreteMarkov().fit(counted(3, (1, 2, 1, 30), (1, 3, 1, 10), (2, 3, 2, 40)))
    np.testing.assert_array_equal(fit.at().matrix.diagonal(), [0, 0, 1])
    assert fit.transitions.upper[1, 1] == pytest.approx(1 - 0.05 ** (1 / 40), rel=1e-3)


@pytest.mark.parametrize("method", ["fit", "sample"])
def test_an_unvisited_state_is_not_estimated(method):
    data = counted(4, (1, 1, 1, 80), (1, 2, 1, 20), (2, 2, 1, 40), (2, 3, 1, 10))
    with pytest.warns(hc.HazardcoreWarning, match="stage 3: no asset is known to spend a period in state 3"):
        fit = getattr(hc.DiscreteMarkov(max_step=1), method)(data, **({"seed": 0} if method == "sample" else {}))
    assert fit.coef.isna().all(axis=1).tolist() == [False, False, True] and "not estimable" in fit.summary()
    with pytest.warns(hc.HazardcoreWarning, match="NaN"):
        np.testing.assert_allclose(fit.at().expected_path(), [0, 5, 10, np.nan], rtol=0.05)


@pytest.mark.parametrize("rows", [[(1, 1, 2, 50), (1, 2, 2, 30), (1, 3, 2, 20)], [(1, 3, 2, 20)]])
def test_a_ridge_is_not_shown_as_an_estimate(rows):
    """Two periods from new do not tell a jump from two steps."""
    with pytest.warns(hc.HazardcoreWarning, match="cannot estimate stage 1.*stage 2"):
        assert hc.DiscreteMarkov().fit(counted(3, *rows)).coef.isna().all(axis=None)
    assert not hc.DiscreteMarkov(max_step=1).fit(counted(3, *rows)).not_estimable


@pytest.mark.parametrize("scale", [1e-6, 1e7])
def test_the_scale_of_weights_does_not_move_the_estimate(scale):
    table = chain_table(300)
    weighted = hc.DiscreteMarkov().fit(ratings(table.assign(n=scale), weight="n"))
    np.testing.assert_allclose(weighted.at().matrix, hc.DiscreteMarkov().fit(ratings(table)).at().matrix, atol=1e-8)
    assert weighted.converged and np.isfinite(weighted.coef.upper).all()


def test_an_unfinished_climb_says_so():
    with pytest.warns(hc.HazardcoreWarning, match="did not converge"):
        fit = hc.DiscreteMarkov().fit(ratings(chain_table(300)), max_iterations=1)
    assert not fit.converged and fit.coef.upper.isna().all()


@pytest.mark.filterwarnings("ignore:The chains mixed poorly")
@pytest.mark.parametrize("sampler", ["auto", "hmc", "gibbs"])
def test_the_posterior_of_one_period_is_dirichlet(sampler):
    data = counted(3, (1, 1, 1, 30), (1, 2, 1, 8), (2, 2, 1, 2), (2, 3, 1, 15))
    fit = hc.DiscreteMarkov().sample(data, sampler=sampler, seed=1, warmup=200)
    exact = stats.beta([8.5, 0.5, 15.5], [31, 39, 2.5])
    np.testing.assert_allclose(fit.coef.estimate, exact.mean(), atol=0.006)
    np.testing.assert_allclose(fit.coef.se, exact.std(), rtol=0.12)
    assert fit.draws.min() >= 0 and fit.draws[..., :2].sum(axis=-1).max() <= 1


def test_a_normal_prior_is_cut_off_at_the_boundary():
    data = counted(2, (1, 1, 2, 10), (1, 2, 2, 1))
    fit = hc.DiscreteMarkov().sample(data, prior=hc.Normal(0.1, 0.1), seed=0)
    grid = np.linspace(0, 1, 2001)
    density = (1 - grid) ** 20 * (1 - (1 - grid) ** 2) * stats.norm(0.1, 0.1).pdf(grid)
    assert fit.coef.estimate.item() == pytest.approx(np.average(grid, weights=density), abs=0.003)


def test_an_earlier_fit_as_the_prior_pools_the_pairs():
    model, fit = hc.DiscreteMarkov(), None
    for stayed, moved in [(30, 2), (10, 10), (20, 8)]:
        fit = model.sample(counted(2, (1, 1, 1, stayed), (1, 2, 1, moved)), prior=fit, seed=0)
    assert fit.coef.estimate.item() == pytest.approx(20.5 / 81, abs=0.003)
    with pytest.raises(hc.DataError, match="same model"):
        hc.DiscreteMarkov(period=2).sample(counted(2, (1, 2, 2, 3)), prior=fit)


def test_comparison_with_the_hazard_model():
    jumps = ratings(chain_table(3000, matrix_of([0.1, 0.05, 0.05, 0.1, 0.05, 0.1])))
    uneven = ratings(rating_table(20_000, [-0.5, -0.7, -1]))
    for data, best in [(jumps, "chain"), (uneven, "hazard")]:
        table = hc.compare(chain=hc.DiscreteMarkov().fit(data), hazard=hc.MarkovHazard().fit(data))
        assert table.index[0] == best and table.difference.iloc[1] > 2 * table.difference_se.iloc[1]
    sampled = hc.DiscreteMarkov().sample(jumps, seed=0)
    assert sampled.waic == pytest.approx(sampled.aic, abs=1)


def test_the_shared_network_forecast_and_check():
    table = chain_table(3000)
    fit = hc.DiscreteMarkov().fit(ratings(table.assign(years=table.years - 0.2)))
    forecast = fit.forecast(pd.DataFrame({"rating": [1, 1, 3]}), [7], condition="rating", draws=200)
    np.testing.assert_allclose(forecast.estimate, [2, 0, 1, 0] @ np.linalg.matrix_power(fit.at().matrix, 7))
    assert ((forecast.lower < forecast.estimate) & (forecast.estimate < forecast.upper)).all()
    assert fit.check().ok
    assert not fit.check(ratings(chain_table(3000, TRUTH @ TRUTH))).ok


def test_a_copy_needs_no_data():
    fit = hc.DiscreteMarkov().fit(ratings(chain_table(300)))
    copy = pickle.loads(pickle.dumps(fit))
    assert copy.summary() == fit.summary()
    pd.testing.assert_frame_equal(copy.state_distribution([5, 10]), fit.state_distribution([5, 10]))


def test_bad_input():
    for max_step in (0, 1.5, "2"):
        with pytest.raises(hc.DataError, match="max_step"):
            hc.DiscreteMarkov(max_step=max_step)
    with pytest.raises(hc.DataError, match="longer period"):
        hc.DiscreteMarkov(period=1e-9).fit(counted(2, (1, 2, 1, 5)))
    with pytest.raises(hc.DataError, match="worst state"):
        hc.DiscreteMarkov().fit(counted(2, (2, 2, 1, 5)))
    with pytest.raises(hc.DataError, match="No usable rows"):
        hc.DiscreteMarkov(max_step=1).fit(counted(3, (1, 3, 1, 5)))
    with pytest.raises(hc.DataError, match="needs hc.Ratings"):
        hc.DiscreteMarkov().fit(chain_table(5))


def test_new_york(new_york):
    with pytest.warns(hc.HazardcoreWarning, match="53 impossible"):
        fit = hc.DiscreteMarkov(period=1, max_step=2).fit(ratings(new_york))
    matrix, printed = fit.at().matrix, hc.datasets.deck_matrix().to_numpy()
    assert fit.loglik == pytest.approx(-19580.4010, abs=1e-4)
    assert fit.at().expected_life() == pytest.approx(44.08, abs=0.005)
    np.testing.assert_allclose(matrix.diagonal()[:6], [0.715, 0.784, 0.852, 0.893, 0.917, 0.919], atol=5e-4)
    np.testing.assert_allclose(matrix[2:], printed[2:], atol=5e-4)
    np.testing.assert_allclose(matrix[:2], printed[:2], atol=0.011)
