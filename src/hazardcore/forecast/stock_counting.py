"""Yearly deterioration and recovery rates by age, counted from pairs of inspections."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import xlog1py, xlogy

from .._errors import DataError, warn
from .._types import Array
from ..data.columns import Columns, merged_states
from ..data.life_tables import band_edges
from ..data.observations import Sieve, reason_counts, report_exclusions
from ..data.pairing import consecutive, sort_inspections

RATES = ("deterioration", "recovery")

_LEAST_MEMORY = 0.01  # Below this correlation between a pair's states, only the rates' ratio shows.


class Pairs(NamedTuple):
    age: Array  # Midway through the years that the pair spans.
    years: Array
    before: Array  # 0 if sound, 1 if deteriorated.
    after: Array


def read_pairs(
    columns: Columns, id: Hashable, time: Hashable, state: Hashable, states: Any, built: Hashable
) -> tuple[Pairs, pd.DataFrame]:
    """Consecutive inspections of each asset, and the rows left out."""
    if len(groups := merged_states(states)) != 2:
        raise DataError(
            f"states must be the sound labels and then the deteriorated ones, such as [[1, 2], [3, 4]], not {states!r}."
        )
    asset, when, origin = columns.labels(id)[0], columns.years(time), columns.years(built)
    rating, inspections = columns.states(state, groups), Sieve(np.arange(len(asset)))
    inspections.drop_missing(asset, when, origin, rating)
    inspections.drop(when < origin, "inspected before it was built")
    earlier, later = consecutive(sort_inspections(asset, when, rating, inspections), inspections)
    sieve = Sieve(later, inspections)
    sieve.drop(origin[later] > when[earlier], "rebuilt between inspections")
    earlier, later, excluded = sieve.kept(earlier), sieve.kept(later), sieve.excluded(columns.frame)
    report_exclusions(len(later), reason_counts(excluded), {}, "model")
    years = np.floor(when[later] - when[earlier] + 0.5).astype(np.int64)
    if short := np.count_nonzero(years == 0):
        warn(f"{short:,} pair(s) of inspections are less than half a year apart. Each counts as one year.")
    years = np.maximum(years, 1)
    age = np.floor(when[earlier] - origin[earlier]) + (years - 1) // 2
    return Pairs(age, years, rating[earlier], rating[later]), excluded


def _minus_loglik(rates: Array, years: Array, counts: Array) -> float:
    """Over n years a state is left with probability rate × (1 - (1 - total)^n) / total, repeated moves included."""
    total = max(rates.sum(), 1e-12)
    changed = np.clip(np.outer((1 - (1 - total) ** years) / total, rates), 1e-300, 1 - 1e-16)
    return -float((xlogy(counts[:, :, 1], changed) + xlog1py(counts[:, :, 0], -changed)).sum() / counts.sum())


def _estimate(years: Array, counts: Array, given: Array) -> Array:
    """The most likely rates for counts (interval, state before, changed), where `given` is NaN."""
    from scipy.optimize import minimize

    free, shares = np.isnan(given), counts[:, :, 1].sum(axis=0) / np.maximum(counts.sum(axis=(0, 2)), 1)
    if years.max() == 1:
        return np.where(free, shares, given)
    # The root of the pooled matrix, which is the answer itself if all intervals are equal.
    typical, total = np.average(years, weights=counts.sum(axis=(1, 2))), max(shares.sum(), 1e-12)
    start = shares / total * (1 - max(1 - total, 1e-3) ** (1 / typical))

    def filled(values: Array) -> Array:
        rates = given.copy()
        rates[free] = values
        return rates

    found = minimize(
        lambda values: _minus_loglik(filled(values), years, counts),
        start[free],
        method="Nelder-Mead",
        bounds=[(0, 1)] * free.sum(),
        options={"xatol": 1e-9, "fatol": 1e-14, "maxfev": 2000},
    )
    rates = filled(found.x)
    forgotten = years.min() > 1 and max(1 - rates.sum(), 0) ** years.min() < _LEAST_MEMORY
    return np.full(2, np.nan) if forgotten and free.all() else rates


def _from_nearest(rates: Array, name: str, fewest: int) -> Array:
    known = np.flatnonzero(~np.isnan(rates))
    if not len(known):
        raise DataError(
            f"No age band can tell the {name} rate: that takes {fewest} pairs that start "
            f"{'sound' if name == RATES[0] else 'deteriorated'}, at intervals short enough for the first state to "
            "bear on the second. Widen bands or lower min_pairs."
        )
    return rates[known[np.abs(np.arange(len(rates))[:, None] - known).argmin(axis=1)]]


def count_rates(pairs: Pairs, bands: Any, fewest: int) -> pd.DataFrame:
    """Counts and yearly rates by age band. A rate that a band cannot tell is borrowed from the nearest that can."""
    starts = np.unique(np.ceil(band_edges(bands, pairs.age.max() + 1)[:-1])).astype(np.int64)
    years, interval = np.unique(pairs.years, return_inverse=True)
    counts = np.zeros((len(starts), len(years), 2, 2), np.int64)
    band = starts.searchsorted(pairs.age, side="right") - 1
    np.add.at(counts, (band, interval, pairs.before, pairs.before ^ pairs.after), 1)
    began, changed = counts.sum(axis=(1, 3)), counts[..., 1].sum(axis=1)

    def estimate(k: int, given: Array) -> Array:
        seen = counts[k].any(axis=(1, 2))
        return _estimate(years[seen], counts[k, seen], given)

    rates, enough = np.full((len(starts), 2), np.nan), began >= fewest
    for k in np.flatnonzero(enough.any(axis=1)):
        # Over several years one rate cannot be told without the other.
        if enough[k].all() or not counts[k, years > 1].any():
            rates[k] = np.where(enough[k], estimate(k, rates[k]), np.nan)
    nearest = np.column_stack([_from_nearest(rates[:, k], RATES[k], fewest) for k in (1, 0)][::-1])
    for k in np.flatnonzero((enough.sum(axis=1) == 1) & np.isnan(rates).all(axis=1)):
        rates[k] = np.where(enough[k], estimate(k, np.where(enough[k], np.nan, nearest[k])), np.nan)
    borrowed = np.isnan(rates)
    if borrowed.any():
        warn(
            f"{borrowed.any(axis=1).sum()} of {len(starts)} age bands have too few pairs, or too long intervals, to "
            "tell a rate, and borrow it from the nearest band that can. They are marked in model.counted."
        )
    return pd.DataFrame(
        {
            "from_age": starts,
            "sound": began[:, 0],
            "worsened": changed[:, 0],
            "deteriorated": began[:, 1],
            "recovered": changed[:, 1],
            **{name: _from_nearest(rates[:, k], name, fewest) for k, name in enumerate(RATES)},
            "borrowed": np.array(["", *RATES, "both"])[borrowed @ [1, 2]],
        }
    )
