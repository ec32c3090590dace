"""Slow, obvious twins of the kernels."""

import itertools
import math

import mpmath as mp
import numpy as np
from scipy import special


def transition_matrix(rates, interval, digits=400):
    """The textbook closed form in high precision, with equal rates nudged apart far below double precision."""
    with mp.workdps(digits + 30 * len(rates)):
        exposures = [mp.mpf(rate) * mp.mpf(interval) * (1 + k * mp.mpf(10) ** -30) for k, rate in enumerate(rates)]
        exposures.append(mp.mpf(0))
        decay = [mp.exp(-u) for u in exposures]
        size = len(exposures)
        matrix = mp.zeros(size)
        for i in range(size):
            for j in range(i, size):
                nodes = range(i, j + 1)
                matrix[i, j] = mp.fprod(exposures[i:j]) * mp.fsum(
                    decay[m] / mp.fprod(exposures[s] - exposures[m] for s in nodes if s != m) for m in nodes
                )
        return matrix


def as_array(matrix):
    return np.array(matrix.tolist(), dtype=float)


def compositions(total, parts):
    """Every way to put `total` cells into `parts` states."""
    for bars in itertools.combinations(range(total + parts - 1), parts - 1):
        edges = (-1, *bars, total + parts - 1)
        yield tuple(b - a - 1 for a, b in itertools.pairwise(edges))


def multinomial(counts, probabilities):
    ways = mp.gamma(mp.fsum(counts) + 1) / mp.fprod(mp.gamma(mp.mpf(n) + 1) for n in counts)
    return ways * mp.fprod(mp.mpf(p) ** n for p, n in zip(probabilities, counts, strict=True) if n)


def normaliser(before, probabilities):
    limit = np.cumsum(before)
    patterns = compositions(int(limit[-1]), len(before))
    return mp.fsum(multinomial(after, probabilities) for after in patterns if (np.cumsum(after) <= limit).all())


def log_count_likelihood(before, after, rates, interval, likelihood):
    return log_likelihood_given(before, after, transition_matrix(rates, interval), likelihood)


def log_likelihood_given(before, after, matrix, likelihood):
    with mp.workdps(50):
        before, after, states = np.asarray(before).tolist(), np.asarray(after).tolist(), len(before)
        if likelihood == "exact":
            law = {(0,) * states: mp.mpf(1)}
            for i, cells in enumerate(before):
                grown = {}
                for moved in compositions(cells, states - i):
                    chance = multinomial(moved, [matrix[i, j] for j in range(i, states)])
                    for pattern, earlier in law.items():
                        total = tuple(a + b for a, b in zip(pattern, (0,) * i + moved, strict=True))
                        grown[total] = grown.get(total, 0) + chance * earlier
                law = grown
            return float(mp.log(law[tuple(after)]))
        shares = [mp.fsum(before[i] * matrix[i, j] for i in range(states)) / math.fsum(before) for j in range(states)]
        divisor = normaliser(before, shares) if likelihood == "truncated" else 1
        return float(mp.log(multinomial(after, shares) / divisor))


def differences(function, point, step=1e-5):
    """Central differences of a scalar or vector function."""
    point = np.asarray(point, float)
    return np.array([(function(point + d) - function(point - d)) / (2 * step) for d in step * np.eye(len(point))])


def advance(states, rates, interval, rng):
    """Move each asset by drawing its exponential stays one after another. Shares no code with the library."""
    states, left = np.array(states), np.broadcast_to(interval, np.shape(states)).astype(float)
    for stage in range(rates.shape[-1]):
        here = states == stage
        left = np.where(here, left - rng.exponential(size=states.shape) / rates[..., stage], left)
        states = states + (here & (left > 0))
    return states


def survey_counts(rates, ages, interval, cells, rng):
    """Counts (section, state) at an age and an interval later, simulated cell by cell."""
    ages, interval = np.asarray(ages, float), np.broadcast_to(interval, np.shape(ages))
    rates = np.broadcast_to(rates, (len(ages), np.shape(rates)[-1]))[:, None, :]
    before = advance(np.zeros((len(ages), cells), np.int8), rates, ages[:, None], rng)
    after = advance(before, rates, interval[:, None], rng)
    levels = range(rates.shape[-1] + 1)
    return tuple(np.column_stack([(cell == k).sum(axis=1) for k in levels]) for cell in (before, after))


def direct_deviances(fit, loglik):
    terms = np.array([loglik.pointwise(draw) for draw in fit.draws.reshape(-1, fit.draws.shape[-1])])
    penalty = terms.var(axis=0, ddof=1)
    return -2 * (special.logsumexp(terms, axis=0) - np.log(len(terms)) - penalty), penalty
