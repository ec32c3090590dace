import mpmath as mp
import naive
import numpy as np
import pytest
from scipy import stats

import hazardcore as hc


def awkward_rates(rng, stages):
    """Equal, nearly equal, clustered and widely spread exposures from 1e-9 to 1e3."""
    base = 10 ** rng.uniform(-9, 3)
    yield np.full(stages, base)
    yield base * (1 + rng.uniform(0, 1, stages) * 10 ** rng.uniform(-14, -1))
    yield 10 ** rng.uniform(-9, 3, stages)
    yield rng.choice(10 ** rng.uniform(-2, 3, 2), stages) * (1 + 1e-7 * rng.random(stages))
    yield rng.uniform(0, rng.choice([1, 9.9, 12, 25, 60]), stages)
    yield rng.permutation(np.arange(1, stages + 1) * rng.uniform(1.4, 1.7))
    yield rng.choice([1e-3, 9.99], stages)


@pytest.mark.parametrize("states", range(2, 13))
def test_transition_matrices_match_high_precision(states):
    rng = np.random.default_rng(states)
    rates = np.array([row for _ in range(4) for row in awkward_rates(rng, states - 1)])
    together = hc.transition_matrices(rates, np.ones(len(rates)))
    for row, batched in zip(rates, together, strict=True):
        expected = naive.as_array(naive.transition_matrix(row, 1))
        # Alone, a row takes the branch that suits it; in a batch, the one that suits the widest row.
        for found in (batched, hc.transition_matrices([row], [1.0])[0]):
            np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-290)


def test_zero_interval_and_zero_rate():
    np.testing.assert_array_equal(hc.transition_matrices([[0.1, 5.0, 0.1]], [0])[0], np.eye(4))
    matrix = hc.transition_matrices([[0.5, 0.0]], [2])[0]
    np.testing.assert_allclose(matrix, [[np.exp(-1), 1 - np.exp(-1), 0], [0, 1, 0], [0, 0, 1]], rtol=1e-14)


def test_matrices_do_not_depend_on_threads():
    rng = np.random.default_rng(0)
    rates, intervals = rng.lognormal(size=(20_001, 3)), rng.uniform(0, 5, 20_001)
    one, three = (hc.transition_matrices(rates, intervals, threads=n) for n in (1, 3))
    np.testing.assert_array_equal(one, three)
    np.testing.assert_allclose(one.sum(axis=2), 1, rtol=1e-12)


@pytest.mark.parametrize(("states", "cells"), [(2, 30), (3, 25), (4, 12), (6, 6), (12, 3)])
def test_normaliser_matches_enumeration(states, cells):
    rng = np.random.default_rng(states)
    before = np.array([rng.multinomial(cells, rng.dirichlet(np.ones(states) / 2)) for _ in range(12)])
    probabilities = rng.dirichlet(np.ones(states), 12)
    probabilities[:3] *= 10 ** rng.uniform(-40, 0, (3, states))
    probabilities /= probabilities.sum(axis=1, keepdims=True)
    expected = [float(mp.log(naive.normaliser(m, p))) for m, p in zip(before, probabilities, strict=True)]
    np.testing.assert_allclose(hc.log_normaliser(before, probabilities), expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    ("before", "probabilities"),
    [
        ([3000, 1500, 500], [0.6, 0.3, 0.1]),
        ([100, 1900, 2000], [0.024, 0.47, 0.506]),
        ([0, 2000, 2000], [0.0, 0.5, 0.5]),
        ([3990, 8, 2], [0.997, 0.002, 0.001]),
        ([2000, 1500, 500], [0.6, 0.3, 0.1]),
    ],
)
def test_normaliser_of_large_sections_matches_conditional_binomials(before, probabilities):
    cells, (sound, cracked, worst) = sum(before), probabilities
    in_worst = np.arange(before[2], cells + 1)
    enough = stats.binom.sf(before[1] + before[2] - in_worst - 1, cells - in_worst, cracked / (sound + cracked))
    expected = np.log((stats.binom.pmf(in_worst, cells, worst) * enough).sum())
    assert hc.log_normaliser([before], [probabilities])[0] == pytest.approx(expected, abs=1e-10)


def test_normaliser_edges():
    found = hc.log_normaliser([[40, 0, 0], [0, 0, 4000], [1, 0, 1]], [[0.2, 0.3, 0.5], [0.4, 0.5, 0.1], [0.5, 0.5, 0]])
    np.testing.assert_allclose(found, [0, 4000 * np.log(0.1), -np.inf], rtol=1e-13)
    assert hc.log_normaliser(np.empty((0, 3)), np.empty((0, 3))).shape == (0,)


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        ("transition_matrices", ([[-1.0]], [1]), "not negative"),
        ("transition_matrices", ([[1.0]], [np.nan]), "finite"),
        ("transition_matrices", ([[1.0]], [1, 2]), "2 intervals"),
        ("transition_matrices", ([[1.0] * 12], [1]), "2 to 12"),
        ("transition_matrices", ([1.0], [1]), "dimension"),
        ("log_normaliser", ([[1.5, 1]], [[0.5, 0.5]]), "whole"),
        ("log_normaliser", ([[5000, 1]], [[0.5, 0.5]]), "5,000"),
        ("log_normaliser", ([[1, 1]], [[0.5, 0.6]]), "sum to 1"),
        ("log_normaliser", ([[1, 1]], [[0.5, 0.25, 0.25]]), "shape"),
    ],
)
def test_bad_arrays_are_refused(function, arguments, message):
    with pytest.raises(hc.DataError, match=message):
        getattr(hc, function)(*arguments)
