"""Empirical survival and hazard of lifetimes."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import DataError, warn
from .turnbull import turnbull

_MOST_BANDS = 1000
_PARTS = 32  # Of each fall of Turnbull's curve, to spread it evenly.


class Lives(NamedTuple):
    """The arrays of `Lifetimes`."""

    entry: Array
    age: Array
    latest: Array
    exit_age: Array
    event: Array
    weight: Array


def band_edges(bands: Any, oldest: float) -> Array:
    """Edges from 0 to `oldest` or beyond, given a width or the ages at which bands start."""
    advice = f"bands must be a width in years, or rising ages at which bands start such as [0, 20, 50], not {bands!r}."
    try:
        given = np.array(bands, float)
    except (TypeError, ValueError):
        raise DataError(advice) from None
    if given.ndim > 1 or not given.size or not np.isfinite(given).all():
        raise DataError(advice)
    if given.ndim == 0:
        if given <= 0:
            raise DataError(advice)
        if oldest > _MOST_BANDS * given:
            raise DataError(f"Ages up to {oldest:g} make over {_MOST_BANDS:,} bands of width {bands}. Widen bands.")
        return given * np.arange(max(np.ceil(oldest / given), 1) + 1)
    if given[0] < 0 or (np.diff(given) <= 0).any():
        raise DataError(advice)
    return np.concatenate([[0], given[(given > 0) & (given < oldest)], [oldest]])


def _product_limit(data: Lives) -> pd.DataFrame:
    ages, place = np.unique(data.latest[data.event], return_inverse=True)
    renewals = np.bincount(place, data.weight[data.event], len(ages))
    # A row is at risk at ages[first:last]. One renewed on entry was at risk for that instant.
    last = ages.searchsorted(data.latest, side="right")
    first = np.minimum(ages.searchsorted(data.entry, side="right"), last - data.event)
    changes = np.bincount(first, data.weight, len(ages) + 1) - np.bincount(last, data.weight, len(ages) + 1)
    at_risk = np.maximum(changes.cumsum()[:-1], renewals)
    hazard = renewals / at_risk
    survival = np.cumprod(1 - hazard)
    return pd.DataFrame({"age": ages, "at_risk": at_risk, "renewals": renewals, "hazard": hazard, "survival": survival})


def _turnbull(data: Lives) -> pd.DataFrame:
    return turnbull(data.entry, data.age, data.latest, data.event, data.weight)


def survival_table(data: Lives, is_inspected: bool) -> pd.DataFrame:
    table = _turnbull(data) if is_inspected else _product_limit(data)
    if len(emptied := table["age"].to_numpy()[:-1][table["hazard"].to_numpy()[:-1] > 1 - 1e-9]):
        warn(
            f"Every asset at risk at age {emptied[0]:g} was renewed, so the product-limit curve is 0 from there "
            "although older assets enter later. Use the hazard table or maximum likelihood."
        )
    return table


def _spread(data: Lives) -> Lives:
    """With the renewals placed as Turnbull's curve falls, each watched from age 0.

    The rows that they replace end at age 0, which takes off again the time before their entry.
    """
    falls = _turnbull(data)
    ages = np.linspace(falls["from_age"].to_numpy(), falls["age"].to_numpy(), _PARTS + 1)
    age, latest, weight = ages[:-1].ravel(), ages[1:].ravel(), np.tile(falls["renewals"] / _PARTS, _PARTS)
    parts = Lives(np.zeros_like(age), age, latest, (age + latest) / 2, np.ones(len(age), bool), weight)
    rest = data._replace(exit_age=np.where(data.event, 0, data.age), event=np.zeros_like(data.event))
    return Lives(*map(np.concatenate, zip(rest, parts, strict=True)))


def renewals_by_band(data: Lives, edges: Array) -> Array:
    """Bands include their upper edge. A renewal whose year straddles an edge is shared between the two."""
    age, latest, weight = data.age[data.event], data.latest[data.event], data.weight[data.event]
    exact = latest == age
    width = np.where(exact, 1, latest - age)
    so_far = [weight @ np.where(exact, age <= edge, np.clip((edge - age) / width, 0, 1)) for edge in edges[1:]]
    return np.diff(so_far, prepend=0)


def hazard_table(data: Lives, bands: Any, is_inspected: bool) -> pd.DataFrame:
    edges, data = band_edges(bands, data.latest.max()), _spread(data) if is_inspected else data
    years, age_years = np.zeros((2, len(edges) - 1))
    for band in range(len(years)):
        start, stop = (np.clip(age, edges[band], edges[band + 1]) for age in (data.entry, data.exit_age))
        watched = data.weight * (stop - start)
        years[band], age_years[band] = watched.sum(), watched @ (start + stop) / 2
    if is_inspected:
        years[years < 1e-9 * data.weight.sum() * np.diff(edges)] = 0  # What is left of sums that cancel.
    renewals, divisor = renewals_by_band(data, edges), np.where(years > 0, years, np.nan)
    return pd.DataFrame(
        {
            "from_age": edges[:-1],
            "to_age": edges[1:],
            "age": age_years / divisor,
            "years_at_risk": years,
            "renewals": renewals,
            "hazard": renewals / divisor,
        }
    )
