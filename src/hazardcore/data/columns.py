"""Reads a table's columns as numbers, dates, labels and states."""

import difflib
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._errors import DataError, listed, rows_at
from .._types import Array

DAYS_A_YEAR = 365.25


def as_frame(table: Any) -> pd.DataFrame:
    """The table as a pandas DataFrame, which must not be changed: it may be the caller's own."""
    if isinstance(table, pd.DataFrame):
        return table
    if isinstance(table, dict):
        return pd.DataFrame(table)
    raise DataError(f"Expected a table such as a pandas DataFrame, not {type(table).__name__}.")


def merged_states(states: Sequence[Any]) -> list[list[Any]]:
    """The labels of each state, best first."""
    if isinstance(states, str) or not isinstance(states, Iterable):
        raise DataError(f"states must list the labels from best to worst, such as [1, 2, 3], not {states!r}.")
    groups = [list(s) if isinstance(s, list | tuple | range | np.ndarray) else [s] for s in states]
    if not all(groups):
        raise DataError("states holds an empty list.")
    return [[label.item() if isinstance(label, np.generic) else label for label in group] for group in groups]


@dataclass(frozen=True)
class Columns:
    """A table with the options that say how its cells are spelt."""

    frame: pd.DataFrame
    missing: tuple[Any, ...] = ()  # Further spellings of a missing value.
    dates: str | None = None

    @classmethod
    def of(cls, table: Any, missing: Any = (), dates: str | None = None) -> "Columns":
        single = isinstance(missing, str) or not isinstance(missing, Iterable)
        return cls(as_frame(table), (missing,) if single else tuple(missing), dates)

    def find(self, name: Hashable) -> Hashable:
        """The table's own spelling of a column's name."""
        matches = [column for column in self.frame.columns if column == name]
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise DataError(f"The table has {len(matches)} columns named {name!r}. Rename all but one.")
        near = difflib.get_close_matches(str(name), [str(column) for column in self.frame.columns], n=1)
        hint = f"Did you mean {near[0]!r}?" if near else f"Its columns are {listed(self.frame.columns, 12)}."
        raise DataError(f"The table has no column {name!r}. {hint}")

    def series(self, name: Hashable) -> pd.Series:
        column = self.frame[self.find(name)]
        return column.mask(column.isin(self.missing)) if self.missing else column

    def numbers(self, name: Hashable) -> Array:
        """A column as floats, NaN where missing. It may share memory with the table."""
        column = self.series(name)
        if not pd.api.types.is_numeric_dtype(column):
            parsed = pd.to_numeric(column.astype(object), errors="coerce")
            if len(bad := np.flatnonzero(parsed.isna().to_numpy() & column.notna().to_numpy())):
                raise DataError(f"Column {name!r} holds {listed(column.iloc[bad])}, not a number, in {rows_at(bad)}.")
            column = parsed
        values = column.to_numpy(np.float64, na_value=np.nan)
        if len(bad := np.flatnonzero(np.isinf(values))):
            raise DataError(f"Column {name!r} is infinite in {rows_at(bad)}. Correct it or leave it empty.")
        return values

    def amounts(self, source: Any, role: str) -> Array:
        """A column, or one number for every row, that must not be negative."""
        is_number = isinstance(source, int | float | np.number)
        if is_number and not (isinstance(source, int) and source in self.frame.columns):
            if not 0 <= source < np.inf:
                raise DataError(f"{role} must be finite and not negative, not {source!r}.")
            return np.full(len(self.frame), float(source))
        values = self.durations(source) if role in ("interval", "age") else self.numbers(source)
        if len(bad := np.flatnonzero(values < 0)):
            raise DataError(f"Column {source!r} has a negative {role} in {rows_at(bad)}. Correct or remove it.")
        return values

    def durations(self, name: Hashable) -> Array:
        """Numbers as they are, and time spans in years."""
        column = self.series(name)
        if pd.api.types.is_timedelta64_dtype(column):
            return (column / pd.Timedelta(days=DAYS_A_YEAR)).to_numpy(np.float64, na_value=np.nan)
        return self.numbers(name)

    def years(self, name: Hashable) -> Array:
        """Dates as calendar years with a fraction, NaN where missing. Numbers are years already."""
        column = self.series(name)
        if pd.api.types.is_numeric_dtype(column):
            return self.numbers(name)
        moments = pd.to_datetime(column, utc=True, format="ISO8601")
        days = (moments - pd.Timestamp("2000-01-01", tz="UTC")) / pd.Timedelta(days=1)
        return 2000 + days.to_numpy(np.float64, na_value=np.nan) / DAYS_A_YEAR

    def labels(self, name: Hashable) -> tuple[Array, pd.Index]:
        """A code for each row, -1 where missing, and the distinct labels in order of appearance."""
        codes, distinct = pd.factorize(self.series(name))
        return codes, pd.Index(distinct)

    def states(self, name: Hashable, states: list[list[Any]]) -> Array:
        """Each row's state, counted from 0; -1 where missing."""
        known = {label: state for state, group in enumerate(states) for label in group}
        if len(known) < sum(map(len, states)):
            raise DataError(f"states lists a label twice: {states!r}.")
        codes, distinct = self.labels(name)
        if unknown := [code for code, label in enumerate(distinct) if label not in known]:
            raise DataError(
                f"Column {name!r} holds {listed(distinct[unknown])}, which states does not list, in "
                f"{rows_at(np.flatnonzero(np.isin(codes, unknown)))}. Add it to states, or to missing."
            )
        return np.array([*(known[label] for label in distinct), -1], np.int8).take(codes)

    def covariate(self, name: Hashable, categorical: bool) -> Array | pd.Categorical:
        """A column as floats, or as categories if it is text or categorical, or `categorical` is set."""
        column = self.series(name)
        if isinstance(column.dtype, pd.CategoricalDtype):
            return column.array
        if pd.api.types.is_datetime64_any_dtype(column):
            return self.years(name)
        if not categorical and pd.api.types.is_numeric_dtype(column):
            return self.numbers(name)
        codes, distinct = self.labels(name)
        if not categorical and 2 * pd.to_numeric(distinct.astype(object), errors="coerce").notna().sum() > len(
            distinct
        ):
            return self.numbers(name)
        levels = distinct.tolist()
        ordered = sorted(levels, key=lambda level: (isinstance(level, str), level))
        return pd.Categorical.from_codes(codes, levels).reorder_categories(ordered)
