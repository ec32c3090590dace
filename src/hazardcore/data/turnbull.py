"""Turnbull's estimator: the most likely survival curve when renewals lie in ranges of age, with late entry.

In the rises of the cumulative hazard the log-likelihood is concave, and truncation only changes who is at risk.
So Newton's method finds the maximum in a few dozen steps, where Turnbull's own iteration takes thousands.
"""

import numpy as np
import pandas as pd

from ..arrays import Array

_MOST_AGES = 1000
_MOST_STEPS = 100
_TOLERANCE = 1e-13  # Of the log-likelihood, for each unit of weight and each rise.


def _slots(entry: Array, age: Array, latest: Array) -> tuple[Array, Array, Array, Array]:
    """Ages, and each row's slots: it lived through `start:first`, and any renewal fell in `first` to `last`.

    Slot 2k is the k-th age, and slot 2k - 1 the time since the one before. Too many ages are rounded up to fewer.
    """
    ages = np.unique(np.concatenate([entry, age, latest]))
    if is_rounded := len(ages) > _MOST_AGES:
        ranks = np.linspace(0, len(ages) - 1, _MOST_AGES // 2).astype(int)
        ages = np.union1d(ages[ranks], np.linspace(ages[0], ages[-1], _MOST_AGES // 2))
    entered, sound, last = (2 * ages.searchsorted(values) for values in (entry, age, latest))
    first = np.minimum(sound + 1, np.maximum(last - is_rounded, 0))
    return ages, entered + 1, first, last


def _covering(first: Array, stop: Array, weight: Array | None, size: int) -> Array:
    """The weight of the ranges `first:stop` that hold each place."""
    return (np.bincount(first, weight, size + 1) - np.bincount(stop, weight, size + 1)).cumsum()[:size]


def _over(rises: Array, first: Array, last: Array) -> Array:
    """The sum of the rises in each range."""
    total = np.append(0, rises.cumsum())
    return np.maximum(total[last] - total[first], 0) + rises[last]


def _best_rises(first: Array, last: Array, weight: Array, outlived: Array) -> Array:
    """Maximise weight @ log(1 - exp(-rises over a range)) - outlived @ rises, by an interior-point method."""
    size = len(outlived)

    def merit(rises: Array, barrier: float) -> float:
        return weight @ np.log(-np.expm1(-_over(rises, first, last))) - outlived @ rises + barrier * np.log(rises).sum()

    def reach(values: Array, step: Array) -> float:
        return 0.99 / max(0.99, (-step / values).max())

    rises, slack, least = np.full(size, 1 / size), outlived.copy(), _TOLERANCE * weight.sum()
    for _ in range(_MOST_STEPS):
        gains, barrier = _over(rises, first, last), max(0.2 * rises @ slack / size, least)
        odds = np.exp(-gains) / -np.expm1(-gains)
        slope = _covering(first, last + 1, weight * odds, size) - outlived + barrier / rises
        ranges = np.bincount(first * size + last, weight * odds * (1 + odds), size**2).reshape(size, size)
        shared = np.triu(ranges.cumsum(axis=0)[:, ::-1].cumsum(axis=1)[:, ::-1])  # Of the ranges that hold both.
        step = np.linalg.solve(shared + np.triu(shared, 1).T + np.diag(slack / rises), slope)
        if barrier == least and slope @ step < least:
            break
        slack_step, share = (barrier - slack * step) / rises - slack, reach(rises, step)
        floor = merit(rises, barrier) - least
        while share > 1e-6 and merit(rises + share * step, barrier) < floor:
            share /= 2
        rises, slack = rises + share * step, slack + reach(slack, slack_step) * slack_step
    is_alone = np.bincount(last, rises[last] > _over(rises, first, last) / 2, size) > 0
    return np.where((rises * outlived > slack) | is_alone, rises, 0)  # The barrier keeps the others just above 0.


def _renewals(first: Array, last: Array, weight: Array, rises: Array) -> Array:
    """Each range's weight, shared among its places as the curve falls."""
    size, chance = len(rises), -np.expm1(-_over(np.minimum(rises, 50), first, last))
    scaled = weight / np.maximum(chance, 1e-300)
    arriving, leaving = np.bincount(first, scaled, size), np.bincount(last, scaled - weight, size)
    renewals, waiting = np.zeros(size), 0.0
    for place, hazard in enumerate(-np.expm1(-rises)):
        renewals[place] = max(waiting + arriving[place], 0) * hazard
        waiting += arriving[place] - renewals[place] - leaving[place]
    return renewals


def turnbull(entry: Array, age: Array, latest: Array, event: Array, weight: Array) -> pd.DataFrame:
    """The falls of the curve. Each lies somewhere between `from_age` and `age`: the data do not say where."""
    ages, start, first, last = _slots(entry, age, latest)
    first = np.where(event, first, last + 1)
    start, slots = np.minimum(start, first), 2 * len(ages)
    # The curve can fall only where the end of a life seen is followed at once by the end of a range, or an entry.
    lefts, rights = np.unique(first), np.union1d(last[event], start[start < first] - 1)
    lefts = np.append(-1, lefts)[lefts.searchsorted(rights, side="right")]
    is_inner = (lefts > np.append(-1, rights[:-1])) & (
        _covering(first[event], last[event] + 1, None, slots)[rights] > 0
    )
    lefts, rights = lefts[is_inner], rights[is_inner]
    outlived, is_outlived = (
        _covering(start, first, weight, slots)[rights],
        _covering(start, first, None, slots)[rights] > 0,
    )

    pairs = rights.searchsorted(first[event]) * slots + rights.searchsorted(last[event], side="right") - 1
    pairs, place = np.unique(pairs, return_inverse=True)
    first, last, weight = pairs // slots, pairs % slots, np.bincount(place, weight[event])
    # Where nobody is known to have lived on, the curve falls to 0, which explains every range that holds the place.
    rises, is_open = np.where(is_outlived, 0, np.inf), _over(1.0 - is_outlived, first, last) == 0
    if is_open.any():
        free = np.flatnonzero(_covering(first[is_open], last[is_open] + 1, None, len(rises)))
        ends = free.searchsorted(first[is_open]), free.searchsorted(last[is_open])
        rises[free] = _best_rises(*ends, weight[is_open], np.maximum(outlived[free], 1e-12 * weight.min()))
    renewals, hazard, falls = _renewals(first, last, weight, rises), -np.expm1(-rises), rises > 0
    return pd.DataFrame(
        {
            "from_age": ages[lefts[falls] // 2],
            "age": ages[(rights[falls] + 1) // 2],
            "at_risk": renewals[falls] / hazard[falls],
            "renewals": renewals[falls],
            "hazard": hazard[falls],
            "survival": np.cumprod(1 - hazard[falls]),
        }
    )
