"""Reads a stock model's rates, construction history and opening stock."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Array
from ..data.columns import Columns
from ..errors import DataError, rows_at
from .arguments import one, whole
from .renewal import MAX_YEARS, construction

Rate = float | Array | Callable[[int], float]


def _within_range(rates: Array, name: str) -> Array:
    if len(bad := np.flatnonzero(~((rates >= 0) & (rates <= 1)))):
        where = f" at age {bad[0]}" if rates.ndim else ""
        raise DataError(
            f"The {name} rate is {rates.flat[bad[0]]:g}{where}, but a yearly share must lie in [0, 1]. "
            "Correct it, or clip it to that range."
        )
    return rates


def checked_rate(rate: Any, name: str) -> Rate:
    """A number, a function, or a read-only array by age. A dict or Series gives the rate from each age on."""
    if callable(rate):
        return rate
    rate = pd.Series(rate, dtype=object) if isinstance(rate, Mapping) else rate
    try:
        rates = np.array(rate, float)
    except (TypeError, ValueError):
        rates = np.empty(0)
    if rates.ndim > 1 or not rates.size:
        raise DataError(f"{name} must be a number, a list or dict by age, or a function of age, not {rate!r}.")
    if isinstance(rate, pd.Series):
        starts = whole(rate.index, f"The ages of {name}")
        if starts.min() or starts.max() > MAX_YEARS or not rate.index.is_unique:
            raise DataError(f"The ages of {name} must be distinct, start at 0 and not exceed {MAX_YEARS:,}.")
        order = np.argsort(starts)
        rates = rates[order][starts[order].searchsorted(np.arange(starts.max() + 1), side="right") - 1]
    _within_range(rates, name).flags.writeable = False
    return rates if rates.ndim else float(rates)


def rates_by_age(rate: Rate, name: str, count: int) -> Array:
    """The rate at ages 0 to `count` - 1. An array's last value holds for all later ages."""
    if not callable(rate):
        return np.atleast_1d(rate).take(np.arange(count), mode="clip")
    values = [rate(age) for age in range(count)]
    try:
        return _within_range(np.array(values, float).reshape(count), name)
    except DataError:
        raise
    except (TypeError, ValueError):
        raise DataError(f"The {name} function must return one number for an age, not {values[0]!r}.") from None


def whole_number(value: Any, name: str) -> int:
    return int(one(whole(value, name), name))


def _opening_stock(table: Any) -> tuple[Array, Array]:
    """Sound and deteriorated assets by completed year of age."""
    columns, names = Columns.of(table), ("age", "stock", "deteriorated")
    age, stock, deteriorated = values = [columns.amounts(name, "age" if name == "age" else "stock") for name in names]
    for name, column in zip(names, values, strict=True):
        if len(bad := np.flatnonzero(np.isnan(column))):
            raise DataError(f"Column {name!r} is missing in {rows_at(bad)}. Fill it in or remove the row.")
    if len(bad := np.flatnonzero(deteriorated > stock)):
        raise DataError(f"'deteriorated' exceeds 'stock' in {rows_at(bad)}. It counts a part of the stock.")
    if len(bad := np.flatnonzero(age > MAX_YEARS / 2)):
        raise DataError(f"Column 'age' is over {MAX_YEARS // 2:,} in {rows_at(bad)}. Give ages, not calendar years.")
    completed = age.astype(np.int64)
    return np.bincount(completed, stock - deteriorated, 1), np.bincount(completed, deteriorated, 1)


class Scenario(NamedTuple):
    """What there is in the first year, and what is built in each year from then on."""

    years: Array
    built: Array
    sound: Array  # By age.
    deteriorated: Array

    @classmethod
    def of(cls, built: Any, stock: Any, start: Any, until: Any) -> "Scenario":
        steady = isinstance(built, int | float | np.number)
        if built is None and stock is None:
            raise DataError("Give a construction history as built, or today's assets as stock.")
        if until is None and (built is None or steady):
            raise DataError("Give the last year to simulate as until.")
        first = 0 if start is None else whole_number(start, "start")
        when, counts = construction({first: 0 if built is None else built} if built is None or steady else built)
        if not isinstance(built, Mapping | pd.Series | None) and not steady:
            when = when + first + (stock is not None)
        elif start is None and stock is None:
            first = int(when.min())
        elif start is None and when.min() > MAX_YEARS / 2:
            raise DataError("built is by calendar year, so give the year that stock describes as start.")
        if when.min() < first:
            raise DataError(f"built has the year {when.min()}, before start={first}. Count those assets in stock.")
        last = int(when.max()) if until is None else whole_number(until, "until")
        if not 0 <= last - first <= MAX_YEARS / 2:
            raise DataError(
                f"until must be a year from the start, {first}, to {MAX_YEARS // 2:,} years later, not {last}."
            )
        years = np.arange(first, last + 1)
        new = np.bincount(when[when <= last] - first, counts[when <= last], len(years))
        if steady:
            new = counts[0] * (years >= first + (stock is not None))
        return cls(years, new, *((np.zeros(1), np.zeros(1)) if stock is None else _opening_stock(stock)))
