"""The chance that enough of a section is damaged, from the amounts exposed (..., origin) and their chances."""

import numpy as np
from scipy import special

from ..arrays import Array

_LEAST_SIZE = 0.05  # Of a beta distribution, whose section then goes nearly all at once.


def _binomial_tail(needed: Array, cells: Array, chance: Array) -> Array:
    """P(at least `needed` of `cells`), for needed of at least 1."""
    return np.where(needed > cells, 0 * chance, special.betainc(needed, np.maximum(cells - needed + 1, 1), chance))


def _binomial_terms(below: int, cells: Array, chance: Array) -> Array:
    """P(0), …, P(below - 1) along the last axis."""
    hits = np.arange(min(below, int(cells.max()) + 1))
    misses = np.maximum(cells - hits, 0)
    ways = -np.log(cells + 1) - special.betaln(misses + 1, hits + 1)
    return np.exp(ways + special.xlogy(hits, chance) + special.xlog1py(misses, -chance)) * (hits <= cells)


def independent_risk(needed: Array, counts: Array, chances: Array) -> Array:
    """P(a sum of binomials is at least `needed`). Only positive terms are added, so small risks keep their digits."""
    most, needed = max(int(needed.max()), 1), needed[..., None]
    total, short = np.zeros(chances.shape[:-1]), np.ones((*chances.shape[:-1], 1))  # `short`: each sum so far.
    sources = np.flatnonzero(counts.any(axis=tuple(range(counts.ndim - 1))))
    for source in sources:
        cells, chance, gap = counts[..., source, None], chances[..., source, None], needed - np.arange(short.shape[-1])
        total += (short * np.where(gap > 0, _binomial_tail(np.maximum(gap, 1), cells, chance), 0)).sum(axis=-1)
        if source != sources[-1]:
            narrow, wide = sorted([short, _binomial_terms(most, cells, chance)], key=lambda terms: terms.shape[-1])
            short = np.zeros((*total.shape, min(most, narrow.shape[-1] + wide.shape[-1] - 1)))
            for hits in range(narrow.shape[-1]):
                part = short[..., hits : hits + wide.shape[-1]]
                part += narrow[..., hits, None] * wide[..., : part.shape[-1]]
    return np.where(needed[..., 0] > 0, np.minimum(total, 1), 1.0)


def clumped_risk(needed: Array, amounts: Array, chances: Array, dispersion: float) -> Array:
    """The share newly damaged is a beta variable, with the binomials' mean and `dispersion` times their variance."""
    exposed = np.maximum(amounts.sum(axis=-1), 1e-300)
    mean, rest, spread = ((amounts * part).sum(axis=-1) for part in (chances, 1 - chances, chances * (1 - chances)))
    size = np.maximum(mean * rest / np.maximum(dispersion * spread, 1e-300) - 1, _LEAST_SIZE)
    shapes = (np.clip(size * (part / exposed), 1e-300, 1e15) for part in (rest, mean))
    risk = special.betainc(*shapes, np.clip(1 - needed / exposed, 0, 1))
    return np.where(needed > 1e-9 * exposed, np.where(mean == 0, 0, risk), 1.0)
