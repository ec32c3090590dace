"""Yearly deterioration and recovery rates by age, counted from pairs of inspections."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import xlog1py, xlogy

from ..arrays import Array
from ..data.columns import Columns, merged_states
from ..data.life_tables import band_edges
from ..data.observations import Sieve, reason_counts, report_exclusions
from ..data.pairing import consecutive, sort_inspections
from ..errors import DataError, warn

RATES = ("deterioration", "recovery")

_BEYOND_CHANCE = 1.92  # A gain in log-likelihood that one needless parameter exceeds 5% of the time.
_LEAP_DAYS = 1.5 / 365.25  # How far whole calendar years can be from whole years of 365.25 days.
_POOLED_WITHIN = 1e-3  # The relative difference of intervals that share one term of the likelihood.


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
    asset, when = columns.labels(id)[0], columns.inspection_years(time)
    origin = columns.event_years(built, when)
    rating, inspections = columns.states(state, groups), Sieve(np.arange(len(asset)))
    inspections.drop_missing(asset, when, origin, rating)
    inspections.drop(when < origin, "inspected before it was built")
    earlier, later = consecutive(sort_inspections(columns, asset, when, rating, inspections), inspections)
    sieve = Sieve(later, inspections)
    sieve.drop(origin[later] > when[earlier], "rebuilt between inspections")
    earlier, later, excluded = sieve.kept(earlier), sieve.kept(later), sieve.excluded(columns.frame)
    report_exclusions(len(later), reason_counts(excluded), {}, "model")
    years = when[later] - when[earlier]
    whole = np.maximum(np.floor(years + 0.5), 1)
    years = np.where(np.abs(years - whole) < _LEAP_DAYS, whole, years)
    age = np.floor(when[earlier] - origin[earlier]) + (whole - 1) // 2
    return Pairs(age, years, rating[earlier], rating[later]), excluded


def _pooled(years: Array) -> tuple[Array, Array]:
    """The mean of each pool of all but equal intervals, and each pair's pool. Whole years keep to themselves."""
    steps = np.floor(np.log(years) / _POOLED_WITHIN) + 0.5
    pool = pd.factorize(np.where(years % 1 == 0, years, steps), sort=True)[0]
    return np.bincount(pool, years) / np.bincount(pool), pool


def _minus_loglik(rates: Array, years: Array, counts: Array) -> float:
    """Over n years a state is left with probability rate × (1 - (1 - total)^n) / total, repeated moves included."""
    total = max(rates.sum(), 1e-12)
    # The real part of the power, since rates that sum to over 1 make its base negative.
    memory = abs(1 - total) ** years * (np.cos(np.pi * years) if total > 1 else 1)
    changed = np.clip(np.outer((1 - memory) / total, rates), 1e-300, 1 - 1e-16)
    return -float((xlogy(counts[:, :, 1], changed) + xlog1py(counts[:, :, 0], -changed)).sum() / counts.sum())


def _estimate(years: Array, counts: Array, given: Array) -> Array:
    """Fill the NaNs of `given` with the most likely rates, if counts (interval, before, changed) can tell."""
    from scipy.optimize import minimize

    free, shares = np.isnan(given), counts[:, :, 1].sum(axis=0) / np.maximum(counts.sum(axis=(0, 2)), 1)
    if (years == 1).all():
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
    if free.all() and 2 * counts[years < 1.5].sum() < counts.sum():
        # If the later state is independent of the earlier, any quick enough rates in the right ratio would do.
        worn = (counts[:, 0, 1] + counts[:, 1, 0]).sum() / counts.sum()
        if (_minus_loglik(np.array([worn, 1 - worn]), years, counts) - found.fun) * counts.sum() < _BEYOND_CHANCE:
            return np.full(2, np.nan)
    return filled(found.x)


def _filled_from_nearest(rates: Array) -> Array:
    """Rates (band, rate) with each NaN replaced from the nearest band."""
    unknown, band = np.isnan(rates), np.arange(len(rates))
    if unknown.all(axis=0).any():
        raise DataError(
            "No age band can tell the yearly rates. That takes enough pairs from both states, at intervals short "
            "enough for the first state to bear on the second. Widen bands, or inspect more often."
        )
    distance = np.where(unknown, np.inf, np.abs(band[:, None] - band)[:, :, None])
    return np.take_along_axis(rates, distance.argmin(axis=1), axis=0)


def count_rates(pairs: Pairs, bands: Any, fewest: int) -> pd.DataFrame:
    """Counts and yearly rates by age band. A rate that a band cannot tell is borrowed from the nearest that can."""
    starts = np.unique(np.ceil(band_edges(bands, pairs.age.max() + 1)[:-1])).astype(np.int64)
    years, interval = _pooled(pairs.years)
    counts = np.zeros((len(starts), len(years), 2, 2), np.int64)
    band = starts.searchsorted(pairs.age, side="right") - 1
    np.add.at(counts, (band, interval, pairs.before, pairs.before ^ pairs.after), 1)
    began, changed = counts.sum(axis=(1, 3)), counts[..., 1].sum(axis=1)

    def estimate(k: Any, given: Array) -> Array:
        seen = counts[k].any(axis=(1, 2))
        return _estimate(years[seen], counts[k, seen], given)

    rates, enough = np.full((len(starts), 2), np.nan), began >= fewest
    for state, name, found in zip(("sound", "deteriorated"), RATES, enough.any(axis=0), strict=True):
        if not found:
            raise DataError(
                f"No age band has {fewest} pairs that start {state}, so the {name} rate cannot be counted. "
                "Widen bands, lower min_pairs, or check states."
            )
    for k in np.flatnonzero(enough.any(axis=1)):
        # Unless the intervals are about a year, one rate cannot be told without the other.
        if enough[k].all() or not counts[k, np.abs(years - 1) > 0.25].any():
            rates[k] = np.where(enough[k], estimate(k, rates[k]), np.nan)
    nearest = _filled_from_nearest(rates)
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
            **dict(zip(RATES, _filled_from_nearest(rates).T, strict=True)),
            "borrowed": np.array(["", *RATES, "both"])[borrowed @ [1, 2]],
        }
    )
