import numpy as np
import pytest
from hidden_twins import chance
from scipy import integrate, stats

from hazardcore.inference.grouped_histories import GroupedHistories
from hazardcore.inference.histories import HistoryLikelihood
from hazardcore.kernels.hidden import RENEWED, UNKNOWN, Steps, point_parts
from hazardcore.kernels.tiles import Layout


def bound(steps, states, threads=1, weight=None):
    layout = Layout(2 * np.arange(states), np.array([-1, 0] * (states - 1)), np.zeros(1), np.ones(1))
    weight = np.ones(len(steps.starts) - 1) if weight is None else weight
    return HistoryLikelihood(steps, weight, layout, np.eye(states), threads)


def random_case(states, years, assets=21, longest=7, seed=0):
    """Ragged histories with renewals and ratings known only as sets, and a point."""
    rng = np.random.default_rng(seed)
    starts = np.append(0, rng.integers(1, longest, assets).cumsum())
    rows = starts[-1]
    code = 1 << rng.integers(0, states, rows) | (rng.random(rows) < 0.2) << rng.integers(0, states, rows)
    flag = RENEWED * (rng.random(rows) < 0.15)
    flag[starts[:-1]] = rng.choice([RENEWED, UNKNOWN], assets)
    interval = years * rng.uniform(0.05, 1, rows) * (flag != UNKNOWN)
    steps = Steps(
        starts, interval, (code | flag).astype(np.uint16), np.arange(rows, dtype=np.int32), rng.normal(size=(1, rows))
    )
    wear, *_, end = point_parts(states, 2 * states - 2)
    point = rng.uniform(0.01, 0.3, end)
    point[:wear:2] = rng.normal(-1.5, 1, states - 1)
    return steps, point


def twin(steps, point, states, multiplier=1.0, assets=None):
    wear, odds, first, _ = point_parts(states, 2 * states - 2)
    repairs, misrating = np.zeros((states, states)), np.eye(states)
    repairs[np.tril_indices(states, -1)] = point[wear:odds]
    misrating += np.diag(point[odds:first:2], 1) + np.diag(point[odds + 1 : first : 2], -1)
    described = [
        (
            "unknown" if code & UNKNOWN else "renewed" if code & RENEWED else None,
            interval,
            multiplier * np.exp(point[:wear:2] + point[1:wear:2] * x),
            code >> np.arange(states) & 1,
        )
        for code, interval, x in zip(steps.code, steps.interval, steps.columns[0], strict=True)
    ]
    shared = repairs, misrating / misrating.sum(axis=1, keepdims=True), point[first:] / point[first:].sum()
    assets = range(len(steps.starts) - 1) if assets is None else assets
    return np.log([chance(described[steps.starts[k] : steps.starts[k + 1]], *shared) for k in assets])


def differences(likelihood, point, step=1e-6):
    moves = step * np.eye(len(point))
    return (likelihood.values(point + moves) - likelihood.values(point - moves)) / (2 * step)


@pytest.mark.parametrize("years", [0.01, 3, 30, 5000])
@pytest.mark.parametrize("states", [2, 3, 4, 5, 6, 7, 12])
def test_values_match_the_twin_and_gradients_match_differences(states, years):
    steps, point = random_case(states, years)
    likelihood = bound(steps, states)
    if years > 1 or states < 7:  # `expm` loses the digits of tiny entries.
        np.testing.assert_allclose(likelihood.unit_values(point), twin(steps, point, states), atol=1e-7)
    np.testing.assert_allclose(likelihood.gradients(point[None])[1][0], differences(likelihood, point), 1e-5, 1e-5)


def test_a_tiny_chance_keeps_its_digits():
    """Eleven moves at one rate are a Poisson tail."""
    steps = Steps(
        np.array([0, 1]), np.ones(1), np.array([RENEWED | 1 << 11], np.uint16), np.zeros(1, np.int32), np.zeros((1, 1))
    )
    likelihood = bound(steps, 12)
    for rate in (1e-6, 0.01, 2.0):
        point = np.zeros(likelihood.size)
        point[:22:2], point[-12:] = np.log(rate), 1
        assert likelihood.values(point[None])[0] == pytest.approx(stats.poisson.logsf(10, rate), abs=1e-10)


def test_huge_rates_reach_the_steady_state():
    steps, point = random_case(4, 1e9)
    steps = steps._replace(columns=np.zeros_like(steps.columns))
    point[:6:2] = 20, -2, 900
    long_enough = steps._replace(interval=1e4 * (steps.interval > 0))
    values, gradients = bound(steps, 4).gradients(point[None])
    assert values[0] == pytest.approx(bound(long_enough, 4).values(point[None])[0], abs=1e-7)
    assert np.isfinite(gradients).all()


def test_a_history_of_thousands_neither_underflows_nor_loses_its_gradient():
    steps, point = random_case(4, 3, assets=1, longest=6000, seed=4)
    likelihood = bound(steps, 4)
    renewals = np.flatnonzero(steps.code >= RENEWED)
    pieces = twin(steps._replace(starts=np.append(renewals, len(steps.code))), point, 4)
    assert pieces.sum() < -3000
    assert likelihood.values(point[None])[0] == pytest.approx(pieces.sum(), abs=1e-6)
    np.testing.assert_allclose(likelihood.gradients(point[None])[1][0], differences(likelihood, point), 1e-5, 1e-4)


def test_slopes_hold_at_zero():
    steps, point = random_case(4, 3)
    point[zeros := [7, 12, 15, 20]] = 0
    likelihood = bound(steps, 4)
    one_sided = (likelihood.values(point + 1e-9 * np.eye(len(point))[zeros]) - likelihood.values(point[None])) / 1e-9
    np.testing.assert_allclose(likelihood.gradients(point[None])[1][0, zeros], one_sided, 1e-3)


def test_any_thread_count_gives_the_same_digits_and_products_are_those_of_the_scores():
    steps, point = random_case(5, 3, assets=20_000)
    weight = np.random.default_rng(1).uniform(1, 2, 20_000)
    one, three = (bound(steps, 5, threads, weight) for threads in (1, 3))
    assert np.array_equal(one.sums(point[None], 2), three.sums(point[None], 2))
    scores = one.terms(point[None], gradient=True)[0, one.term, 1:]
    np.testing.assert_allclose(-one.derivatives(point)[2], scores.T * weight @ scores, 1e-9)


def test_like_histories_share_a_term():
    steps, point = random_case(3, 3, assets=3000, longest=4)
    steps = steps._replace(interval=np.ceil(steps.interval / 3), columns=np.sign(steps.columns))
    likelihood = bound(steps, 3)
    assert len(likelihood.lengths) < 1500
    np.testing.assert_allclose(likelihood.unit_values(point)[:300], twin(steps, point, 3, assets=range(300)), atol=1e-9)


@pytest.mark.parametrize("variance", [0.01, 0.7, 5])
@pytest.mark.parametrize("size", [1, 6])
def test_the_multiplier_is_integrated_out(size, variance):
    steps, point = random_case(3, 5, assets=6, longest=5)
    group, gamma = np.arange(6) // size, stats.gamma(1 / variance, scale=variance)
    grouped = GroupedHistories(bound(steps, 3), group, [np.ones(6), np.ones(6)], size == 1)
    whole, members = np.append(point, np.log(variance)), np.flatnonzero(group == 0)
    logs = np.linspace(*np.log(gamma.ppf([1e-11, 1 - 1e-11])), 300)
    values = [twin(steps, point, 3, np.exp(t), members).sum() + gamma.logpdf(np.exp(t)) + t for t in logs]
    assert grouped.unit_values(whole)[0] == pytest.approx(np.log(integrate.trapezoid(np.exp(values), logs)), abs=1e-6)
    np.testing.assert_allclose(grouped.gradients(whole[None])[1][0], differences(grouped, whole, 1e-5), 1e-4, 1e-4)


def test_a_large_group_is_integrated_from_a_poor_guess():
    steps, point = random_case(4, 3, assets=3000)
    plain, logs = bound(steps, 4), np.linspace(2, 4, 201)
    shifted = np.tile(point, (len(logs), 1))
    shifted[:, :6:2] += logs[:, None]
    values = plain.values(shifted) - np.exp(logs) + logs
    assert max(values[0], values[-1]) < values.max() - 30
    wanted = values.max() + np.log(integrate.trapezoid(np.exp(values - values.max()), logs))
    grouped = GroupedHistories(plain, np.zeros(3000, int), [np.ones(3000), np.full(3000, 9.0)], False)
    assert grouped.values(np.append(point, 0)[None])[0] == pytest.approx(wanted, abs=1e-6)
