"""Reads a table's columns as numbers, dates, labels and states, however their cells are spelt.

Columns of numbers are passed through as they are. Any other is parsed once for each distinct cell.
"""

from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import DataError, listed, rows_at, warn
from ..io.spelling import MISSING_LABEL
from .date_text import DAYS_A_YEAR
from .dates import are_dates, cells_in_years, checked_option, moments_in_years, numbers_in_years
from .distinct import Distinct, level, match_key, named_missing
from .frames import as_frame, find_column
from .states import StateLabels, merged_states

__all__ = ["DAYS_A_YEAR", "Columns", "as_frame", "merged_states"]


def _is_numeric(column: pd.Series) -> bool:
    return column.dtype.kind in "biuf"


def _is_datetime(column: pd.Series) -> bool:
    return column.dtype.kind == "M" and not isinstance(column.dtype, pd.ArrowDtype)


@dataclass(frozen=True)
class Columns:
    """A table with the options that say how its cells are spelt."""

    frame: pd.DataFrame
    missing: tuple[Any, ...] = ()  # Further spellings of a missing value.
    dates: str | None = None

    @classmethod
    def of(cls, table: Any, missing: Any = (), dates: str | None = None) -> "Columns":
        single = isinstance(missing, str) or not isinstance(missing, Iterable)
        spellings = () if missing is None else (missing,) if single else tuple(missing)
        if not all(isinstance(spelling, Hashable) for spelling in spellings):
            raise DataError(f"missing must list spellings, such as [-999, 'unknown'], not {missing!r}.")
        return cls(as_frame(table), spellings, checked_option(dates))

    def find(self, name: Hashable) -> Hashable:
        """The table's own spelling of a column's name."""
        return find_column(self.frame, name)

    def series(self, name: Hashable) -> pd.Series:
        """A column, with the cells that `missing` names blanked."""
        column = self.frame[self.find(name)]
        if not self.missing:
            return column
        if _is_numeric(column):
            numbers = [key for key in map(match_key, self.missing) if isinstance(key, int | float)]
            if not numbers or column.dtype.kind == "b":
                return column
            if getattr(column.dtype, "numpy_dtype", column.dtype) == np.float32:
                numbers = [float(np.float32(number)) for number in numbers if abs(number) < 3.5e38]
            blank = column.isin(numbers).to_numpy(bool)
            if blank.any() and isinstance(column.dtype, np.dtype) and column.dtype.kind in "iu":
                column = column.convert_dtypes()  # Floats would round long identifiers.
        else:
            found = Distinct.of(name, column)
            blank = found.per_row(named_missing(found.cells, self.missing), False, np.bool_)
            if blank.any() and isinstance(column.dtype, pd.ArrowDtype):
                column = column.astype(object)
        return column.mask(blank) if blank.any() else column

    def numbers(self, name: Hashable) -> Array:
        """A column as floats, NaN where missing. It may share memory with the table."""
        return _numbers(name, self.series(name))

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
        if column.dtype == object and isinstance(next(iter(column.dropna()), None), timedelta):
            column = column.infer_objects()
        if column.dtype.kind != "m":
            return _numbers(name, column)
        return column.dt.total_seconds().to_numpy(np.float64, na_value=np.nan) / 86_400 / DAYS_A_YEAR

    def years(self, name: Hashable) -> Array:
        """Dates as calendar years with a fraction, NaN where missing. Plain years stay as they are."""
        column = self.series(name)
        if _is_numeric(column):
            return numbers_in_years(name, _numbers(name, column), self.dates)
        if column.dtype.kind == "m":
            return self.durations(name)
        if _is_datetime(column):
            return moments_in_years(name, column)
        return _finite(name, cells_in_years(Distinct.of(name, column), self.dates))

    def labels(self, name: Hashable) -> tuple[Array, pd.Index]:
        """A code for each row, -1 where missing, and the distinct labels in order of appearance."""
        column = self.series(name)
        if column.dtype.kind in "biuM" or (column.dtype.kind == "f" and isinstance(column.dtype, np.dtype)):
            codes, distinct = pd.factorize(column)
            return codes, pd.Index(distinct)
        found = Distinct.of(name, column).identifiers()
        return found.codes, pd.Index(found.cells, tupleize_cols=False)

    def states(self, name: Hashable, states: list[list[Any]]) -> Array:
        """Each row's state, counted from 0; -1 where missing."""
        labels, column = StateLabels(states), self.series(name)
        if column.dtype.kind in "iu" and isinstance(column.dtype, np.dtype):
            found = labels.of_small_integers(column.to_numpy())
            if found is not None:
                return found
        return labels.of_cells(Distinct.of(name, column))

    def covariate(self, name: Hashable, categorical: bool) -> Array | pd.Categorical:
        """A column as floats, or as categories if it is text or categorical, or `categorical` is set."""
        column = self.series(name)
        if isinstance(column.dtype, pd.CategoricalDtype):
            declared = Distinct(name, column.array.codes, column.array.categories.tolist())
            return _categories(declared, column.array.ordered, sort=False)
        if column.dtype.kind == "M" and not categorical:
            return self.years(name)
        if not categorical and (_is_numeric(column) or column.dtype.kind == "m"):
            return self.durations(name)
        found = Distinct.of(name, column)
        if not categorical:
            numerals = found.numerals()
            if found.is_numeric(numerals):
                return _finite(name, found.numbers(f"; if the column holds categories, write C({name})", numerals))
            if are_dates(found):
                return self.years(name)
        return _categories(found, False, sort=True)


def _finite(name: Hashable, values: Array) -> Array:
    if len(bad := np.flatnonzero(np.isinf(values))):
        raise DataError(f"Column {name!r} is infinite in {rows_at(bad)}. Correct it or leave it empty.")
    return values


def _numbers(name: Hashable, column: pd.Series) -> Array:
    if not _is_numeric(column):
        return _finite(name, Distinct.of(name, column).numbers())
    if not isinstance(column.dtype, np.dtype):
        return _finite(name, column.to_numpy(np.float64, na_value=np.nan))
    values = column.to_numpy(np.float64)
    return _finite(name, values) if column.dtype.kind == "f" else values


def _categories(found: Distinct, ordered: bool, *, sort: bool) -> pd.Categorical:
    found = found.without(found.spelt(MISSING_LABEL))
    levels = [level(cell) for cell in found.cells]
    found = found.merged(levels, levels)
    words = [cell for cell in found.cells if isinstance(cell, str)]
    cases = Counter(word.casefold() for word in words)
    if alike := sorted((word for word in words if cases[word.casefold()] > 1), key=str.casefold):
        warn(
            f"Column {found.name!r} has the categories {listed(alike)}, which differ only in case. They are kept apart."
        )
    order = list(range(len(found.cells)))
    if sort:
        order.sort(key=lambda k: (0, cell) if isinstance(cell := found.cells[k], int | float) else (1, str(cell)))
    codes = found.per_row(np.argsort(order), -1, np.int32)
    categories = pd.Index([found.cells[k] for k in order], tupleize_cols=False)
    return pd.Categorical.from_codes(codes, categories, ordered=ordered, validate=False)
