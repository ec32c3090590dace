"""Checks the arguments of forecasts."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import DataError, listed

MAX_FORECAST_CELLS = 10**9


def _numbers(values: Any, name: str) -> Array:
    try:
        array = np.array(values, float)
    except (TypeError, ValueError):
        raise DataError(f"{name} must be a number or a list of numbers, not {values!r}.") from None
    if np.asarray(values).dtype.kind in "mM":  # NumPy would count its days or nanoseconds.
        raise DataError(f"{name} must be a number, not a date or a time span. Give times in years.")
    if array.ndim > 1:
        raise DataError(f"{name} must be a number or a flat list, but has shape {array.shape}.")
    return array


def not_negative(values: Any, name: str) -> Array:
    """A number or a flat list of them, each finite and at least 0."""
    array = _numbers(values, name)
    if len(bad := array[~(np.isfinite(array) & (array >= 0))]):
        raise DataError(f"{name} must be finite and not negative, unlike {listed(bad)}.")
    return array


def probabilities(values: Any) -> Array:
    array = _numbers(values, "probability")
    if len(bad := array[~((array > 0) & (array < 1))]):
        raise DataError(f"probability must lie strictly between 0 and 1, unlike {listed(bad)}.")
    return array


def whole(values: Any, name: str) -> Array:
    array = not_negative(values, name)
    if len(bad := array[(array % 1 > 0) | (array > MAX_FORECAST_CELLS)]):
        raise DataError(f"{name} must be whole numbers of at most {MAX_FORECAST_CELLS:,}, unlike {listed(bad)}.")
    return array.astype(np.int64)


def amounts(values: Any, name: str, must_be_whole: bool) -> Array:
    return (
        whole(values, name)
        if must_be_whole or not (not_negative(values, name) % 1).any()
        else not_negative(values, name)
    )


def state_number(state: Any, states: Sequence[Any]) -> int:
    """A state's position from 0; the worst if None. Where the labels are all text, numbers from 1 do too."""
    if state is None:
        return len(states) - 1
    if np.ndim(state) == 0:
        for position, name in enumerate(states):
            if state == name or str(state) in [str(name), *str(name).split("/")]:  # Merged labels are "4/3/2".
                return position
        if state in range(1, len(states) + 1) and not any(str(name)[:1].isdigit() for name in states):
            return int(state) - 1
    raise DataError(f"There is no state {state!r}. The states are {listed(states, 12)}.")


def _in_state_order(amounts: Any, states: Sequence[Any]) -> Any:
    """A dict, or a Series that is labelled by state, as a list; anything else as it is."""
    if isinstance(amounts, pd.Series):
        unlabelled = isinstance(amounts.index, pd.RangeIndex) and amounts.index.start == 0
        if unlabelled or not set(map(str, amounts.index)) <= set(map(str, states)):
            return amounts
    elif not isinstance(amounts, Mapping):
        return amounts
    positions = [state_number(label, states) for label, _ in amounts.items()]
    values = not_negative([amount for _, amount in amounts.items()], "An amount by state")
    return np.bincount(np.array(positions, int), values, len(states)).tolist()


def start_mix(start: Any, states: Sequence[Any]) -> Array:
    """Shares by state, from None (new), one state, or amounts by state."""
    start = _in_state_order(start, states)
    if start is None or np.ndim(start) == 0:
        return np.eye(len(states))[0 if start is None else state_number(start, states)]
    mix = not_negative(start, "start")
    if len(mix) != len(states) or not mix.sum():
        raise DataError(f"start must be a state, or {len(states)} amounts by state that are not all 0, not {start!r}.")
    return mix / mix.sum()


def section_counts(cells: Any, states: Sequence[Any], must_be_whole: bool = True) -> Array:
    """Cells by state, from the size of a new section or from its counts."""
    counts, count = amounts(_in_state_order(cells, states), "cells", must_be_whole), len(states)
    if counts.ndim == 0:
        counts = counts * (np.arange(count) == 0)
    if len(counts) != count or not counts.sum():
        raise DataError(f"cells must be a positive number of cells, or {count} counts by state, not {cells!r}.")
    return counts


def damaged_cells(at_least: Any, counts: Array, must_be_whole: bool = True) -> Array:
    needed = amounts(at_least, "at_least", must_be_whole)
    if (needed > counts.sum()).any():
        raise DataError(f"at_least={at_least!r} is more damaged cells than the section's {counts.sum()}.")
    return needed


def one(array: Array, name: str) -> Array:
    if array.ndim:
        raise DataError(f"{name} must be one number here, not a list.")
    return array


def forecast_years(years: Any) -> Array:
    """0 to `years`, or the listed years in order."""
    if np.ndim(years) == 0:
        return np.arange(int(whole(years, "years")) + 1.0)
    if not len(years):
        raise DataError("years is empty.")
    return np.unique(not_negative(years, "years"))
