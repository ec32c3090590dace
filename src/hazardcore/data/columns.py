"""Reads a table's columns as numbers, dates, labels and states, however their cells are spelt.

Columns of numbers are passed through as they are. Any other is parsed once for each distinct cell.
"""

import contextlib
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import DataError, listed, warn
from ..io.spelling import DISTANCES, MISSING_LABEL, MISSING_VALUE, UNKNOWN_BITS, folded
from .date_text import DAYS_A_YEAR
from .dates import (
    UNKNOWN,
    are_dates,
    cells_in_years,
    check_same_scale,
    checked_option,
    moments_in_years,
    numbers_in_years,
    stray_cells,
    whole_year_cells,
)
from .distinct import Distinct, Sample, level, match_key, named_missing
from .findings import Digest, Fault, Findings
from .frames import as_frame, find_column, value_for
from .labels import identifiers, label_index, label_key
from .samples import Unsettled
from .stand_ins import Spread, extremes, warn_of_stand_ins
from .states import StateLabels, merged_states
from .supplied import AGE, DAMAGE, KEPT_AS, REMEDIES, is_among, with_supplied

__all__ = ["DAYS_A_YEAR", "Columns", "as_frame", "merged_states"]

_MOST_STRAYS = 0.01  # Of the dates of inspections. More than that show a form that was not understood.


def _is_numeric(column: pd.Series) -> bool:
    return column.dtype.kind in "biuf"


def _is_datetime(column: pd.Series) -> bool:
    return column.dtype.kind == "M" and not isinstance(column.dtype, pd.ArrowDtype)


@dataclass(frozen=True)
class Columns:
    """A table with the options that say how its cells are spelt."""

    frame: pd.DataFrame
    missing: tuple[Any, ...] = ()  # Further spellings of a missing value; "rating=0" is one in that column alone.
    dates: str | None = None
    samples: Mapping[Hashable, Sample] | None = None  # If the frame is a partition: of the whole table's columns.
    findings: Findings | None = None  # Where impossible rows and stand-ins are noted, if they are to be judged later.
    is_reread: bool = False  # Merged rows, which were warned of before they were merged.

    @classmethod
    def of(cls, table: Any, missing: Any = (), dates: str | None = None) -> "Columns":
        if isinstance(table, Columns):
            return table
        single = isinstance(missing, str) or not isinstance(missing, Iterable)
        spellings = () if missing is None else (missing,) if single else tuple(missing)
        if not all(isinstance(spelling, Hashable) for spelling in spellings):
            raise DataError(f"missing must list spellings, such as [-999, 'unknown'], not {missing!r}.")
        return cls(as_frame(table), spellings, checked_option(dates))

    def find(self, name: Hashable) -> Hashable:
        """The table's own spelling of a column's name, or else the name that a supplied covariate is kept under."""
        plain = folded(name) if isinstance(name, str) else ""
        if plain in KEPT_AS and KEPT_AS[plain] in self.frame.columns and not self.has_own(plain):
            return KEPT_AS[plain]
        return find_column(self.frame, name)

    def has_own(self, name: str) -> bool:
        """Whether a column of the table takes the place of a supplied covariate."""
        return is_among(name, self.frame.columns)

    def supplying(self, name: str, values: Any) -> "Columns":
        """With this covariate, unless the table has its own."""
        return self if self.has_own(name) else replace(self, frame=with_supplied(self.frame, name, values))

    def as_new(self, rows: Array) -> "Columns":
        """With the age, supplied or not, and the supplied damage set to 0 in the rows of a mask."""
        table = self
        for name in [AGE, *[DAMAGE] * (not self.has_own(DAMAGE))] if rows.any() else ():
            with contextlib.suppress(DataError):  # It is absent, or a formula that needs it will say what is wrong.
                if isinstance(values := self.covariate(name, False), np.ndarray):
                    others = replace(table, frame=table.frame.drop(columns=self.find(name)))
                    table = others.supplying(name, np.where(rows, 0.0, values))
        return table

    def series(self, name: Hashable) -> pd.Series:
        """A column, with the cells that `missing` names blanked."""
        column = self.frame[self.find(name)]
        if column.name in KEPT_AS.values():
            return column.astype(float)
        if not self.missing or column.name in self.frame.attrs.get(DISTANCES, ()):
            return column
        missing = (*self.missing, *(value for one in self.missing if (value := value_for(column.name, one))))
        if _is_numeric(column):
            numbers = [key for key in map(match_key, missing) if isinstance(key, int | float)]
            if not numbers or column.dtype.kind == "b":
                return column
            if getattr(column.dtype, "numpy_dtype", column.dtype) == np.float32:
                numbers = [float(np.float32(number)) for number in numbers if abs(number) < 3.5e38]
            blank = column.isin(numbers).to_numpy(bool)
            if blank.any() and isinstance(column.dtype, np.dtype) and column.dtype.kind in "iu":
                column = column.convert_dtypes()  # Floats would round long identifiers.
        else:
            found = Distinct.of(name, column)
            blank = found.per_row(named_missing(found.cells, missing), False, np.bool_)
            if blank.any() and isinstance(column.dtype, pd.ArrowDtype):
                column = column.astype(object)
        return column.mask(blank) if blank.any() else column

    def noting(self) -> "Columns":
        """The same table, whose impossible rows read as NaN. Pass its `digest` to `judge` once it is read."""
        return replace(self, findings=Findings())

    def digest(self) -> Digest:
        return (self.findings or Findings()).digest(len(self.frame))

    def flag(self, mask: Array, fault: Fault) -> None:
        """Note some rows in `findings`. Without those, the fault is an error or a warning at once."""
        if not len(rows := np.flatnonzero(mask)):
            return
        if self.findings is not None:
            self.findings.faults[fault] = rows
        elif fault.reason:
            raise DataError(fault.message(rows))
        else:
            warn(f"{len(rows):,} {fault.message(rows)}")

    def numbers(self, name: Hashable) -> Array:
        """A column as floats, NaN where missing. It may share memory with the table."""
        return _finite(name, self._numbers(name, self.series(name)))

    def measure(self, name: Hashable) -> Array:
        """As `numbers`, with a warning of any stand-ins."""
        return self._measured(name, self._numbers(name, self.series(name)))

    def amounts(self, source: Any, role: str) -> Array:
        """A column, or one number for every row, that must not be negative. With `findings`, such rows are NaN."""
        if self.is_constant(source):
            if not 0 <= source < np.inf:
                raise DataError(f"{role} must be finite and not negative, not {source!r}.")
            return np.full(len(self.frame), float(source))
        is_time, column = role in ("interval", "age"), self.series(source)
        values = self._durations(source, column) if is_time else self._numbers(source, column)
        low, high = extremes(values)
        if low < 0 or high == np.inf:
            values = self._without_infinite(source, values)
            negative = Fault(f"Column {source!r} has a negative {role}", "Correct or remove it.", f"negative {role}")
            self.flag(values < 0, negative)
            values = np.where(values < 0, np.nan, values)
            low, high = extremes(values)
        if is_time:
            self._note_spread(source, values, low, high, is_time=True)
        return values

    def is_constant(self, source: Any) -> bool:
        """Whether an argument is one number for every row, and not a column's name."""
        is_number = isinstance(source, int | float | np.number)
        return is_number and not (isinstance(source, int) and source in self.frame.columns)

    def durations(self, name: Hashable) -> Array:
        """Numbers as they are, and time spans in years."""
        return _finite(name, self._durations(name, self.series(name)))

    def years(self, name: Hashable) -> Array:
        """Dates as calendar years with a fraction, NaN where missing. Plain years stay as they are."""
        column = self.series(name)
        if column.dtype.kind == "m":
            return self.durations(name)
        if _is_datetime(column):
            return moments_in_years(name, column)
        sample = (self.samples or {}).get(column.name)
        if not _is_numeric(column) or not all(isinstance(cell, float) for cell in sample or ()):
            return self._without_infinite(name, cells_in_years(self._distinct(name, column), self.dates))
        values = self._numbers(name, column)
        if np.isinf(ends := extremes(values)).any():
            ends = extremes(values := self._without_infinite(name, values))
        if sample is None and column.dtype.kind != "f":  # Whole numbers are told by their extremes.
            sample = dict.fromkeys((float(end) for end in ends if not np.isnan(end)), 1)
        years = numbers_in_years(name, values, self.dates, sample)
        self._note_spread(name, values, *ends, is_time=True)
        return years

    def inspection_years(self, name: Hashable) -> Array:
        """As `years`, but a few cells that are no date at all leave their rows out, and do not stop the rest."""
        try:
            return self.years(name)
        except DataError:
            if self.samples is not None or _is_numeric(column := self.series(name)):
                raise
            strays = stray_cells(found := Distinct.of(name, column))
            is_stray = found.per_row(strays, False, np.bool_)
            if not 0 < is_stray.sum() <= _MOST_STRAYS * np.count_nonzero(found.codes >= 0):
                raise
        years = cells_in_years(found.without(strays), self.dates)
        if not self.is_reread:
            warn(f"{found.holds(strays)}, which is not a date. {is_stray.sum():,} such row(s) are left out.")
        if self.findings is not None:
            self.flag(is_stray, Fault(f"Column {name!r} is not a date", "Correct it.", "unreadable date"))
        return years

    def between(self, ends: list[Any]) -> Array:
        """The years from one column of dates to another."""
        if len(ends) != 2:
            raise DataError(f"A span of time is one column, or two columns of dates as [from, to], not {ends!r}.")
        later = self.years(ends[1])
        return later - self.event_years(ends[0], later)

    def event_years(self, name: Hashable, times: Array) -> Array:
        """Dates of building or repair, which must be on the scale of the inspections' `times`."""
        if pd.api.types.infer_dtype(self.series(name)) == "boolean":
            raise DataError(f"Column {name!r} says yes or no, but must hold the date of each event, or be empty.")
        check_same_scale(name, years := self.years(name), times, self.dates)
        return years

    def whole_years(self, name: Hashable, years: Array) -> Array:
        """Whether each cell names only a year, and so any time within it. `years` is the column as read."""
        column = self.series(name)
        if column.dtype.kind == "M":
            return np.zeros(len(years), bool)
        if column.dtype.kind == "m" or (_is_numeric(column) and not (column != years)[column.notna()].any()):
            return years == np.floor(years)
        return whole_year_cells(Distinct.of(name, column), years)

    def unknown(self, name: Hashable) -> Array:
        """Whether each cell says that its date is not known, even if `missing` lists that spelling."""
        column = self.frame[self.find(name)]
        if column.dtype == np.float64:
            return column.to_numpy().view(np.uint64) == UNKNOWN_BITS
        if column.dtype.kind in "biufmM":
            return np.zeros(len(column), bool)
        found = Distinct.of(name, column)
        return found.per_row(found.spelt(UNKNOWN), False, np.bool_)

    def blank_count(self, name: Hashable) -> int:
        found = Distinct.of(name, self.series(name))
        return int(found.per_row(found.spelt(MISSING_VALUE | UNKNOWN), True, np.bool_).sum())

    def labels(self, name: Hashable) -> tuple[Array, pd.Index]:
        """A code for each row, -1 where missing, and the distinct labels in order of appearance."""
        column = self.series(name)
        if column.dtype.kind in "biuM" or (column.dtype.kind == "f" and isinstance(column.dtype, np.dtype)):
            codes, distinct = pd.factorize(column)
            return codes, pd.Index(distinct)
        found = identifiers(Distinct.of(name, column))
        return found.codes, label_index(found.cells)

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
        try:
            column = self.series(name)
        except DataError as error:
            if (plain := folded(str(name))) not in REMEDIES or self.has_own(plain):
                raise
            raise DataError(f"{error} {REMEDIES[plain]}") from None
        if column.name in KEPT_AS.values() and not categorical:
            return column.to_numpy()
        if isinstance(column.dtype, pd.CategoricalDtype):
            declared = Distinct(name, column.array.codes, column.array.categories.tolist())
            return self._categories(declared, column.array.ordered, sort=False)
        if column.dtype.kind == "M" and not categorical:
            return self.years(name)
        if not categorical and (_is_numeric(column) or column.dtype.kind == "m"):
            return self._measured(name, self._durations(name, column))
        found = self._distinct(name, column)
        if not categorical:
            numerals = found.numerals()
            if found.is_numeric(numerals):
                remedy = f"; if the column holds categories, write C({name})"
                return self._measured(name, found.numbers(remedy, numerals))
            if are_dates(found):
                return _finite(name, cells_in_years(found, self.dates))
        categories = self._categories(found, False, sort=True)
        return categories if found.sample is None else categories.remove_unused_categories()

    def _categories(self, found: Distinct, ordered: bool, *, sort: bool) -> pd.Categorical:
        found = found.without(found.spelt(MISSING_LABEL))
        levels = [level(cell) for cell in found.cells]
        found = found.merged(levels, [label_key(cell) for cell in levels])
        words = [cell for cell in found.cells if isinstance(cell, str)]
        cases = Counter(word.casefold() for word in words)
        alike = sorted((word for word in words if cases[word.casefold()] > 1), key=str.casefold)
        if alike and not self.is_reread:
            warn(
                f"Column {found.name!r} has the categories {listed(alike)}, which differ only in case. "
                "They are kept apart."
            )
        order = list(range(len(found.cells)))
        if sort:
            order.sort(key=lambda k: (0, cell) if isinstance(cell := found.cells[k], int | float) else (1, str(cell)))
        codes = found.per_row(np.argsort(order), -1, np.int32)
        categories = label_index([found.cells[k] for k in order])
        return pd.Categorical.from_codes(codes, categories, ordered=ordered, validate=False)

    def _distinct(self, name: Hashable, column: pd.Series) -> Distinct:
        """The cells of a column whose reading depends on all of them."""
        found = Distinct.of(name, column)
        if self.samples is not None and column.name in self.samples:
            return found.beside(self.samples[column.name])
        if self.samples is not None and column.dtype.kind not in "biufmM" and found.cells:
            raise Unsettled(column.name)
        return found

    def _numbers(self, name: Hashable, column: pd.Series) -> Array:
        if not _is_numeric(column):
            return self._distinct(name, column).numbers()
        is_plain = isinstance(column.dtype, np.dtype)
        return column.to_numpy(np.float64) if is_plain else column.to_numpy(np.float64, na_value=np.nan)

    def _durations(self, name: Hashable, column: pd.Series) -> Array:
        if column.dtype == object and isinstance(next(iter(column.dropna()), None), timedelta):
            column = column.infer_objects()
        if column.dtype.kind != "m":
            return self._numbers(name, column)
        return column.dt.total_seconds().to_numpy(np.float64, na_value=np.nan) / 86_400 / DAYS_A_YEAR

    def _without_infinite(self, name: Hashable, values: Array) -> Array:
        self.flag(infinite := np.isinf(values), _infinite(name))
        return np.where(infinite, np.nan, values) if infinite.any() else values

    def _measured(self, name: Hashable, values: Array) -> Array:
        if np.isinf(ends := extremes(values)).any():
            _finite(name, values)
        self._note_spread(name, values, *ends, is_time=False)
        return values

    def _note_spread(self, name: Hashable, values: Array, low: float, high: float, *, is_time: bool) -> None:
        if self.is_reread:
            return
        if self.findings is None:
            warn_of_stand_ins(name, Spread.of(values, low, high), only_positive=is_time)
        elif (name, is_time) not in self.findings.judged | self.findings.spreads.keys():
            self.findings.spreads[name, is_time] = Spread.of(values, low, high)


def _infinite(name: Hashable) -> Fault:
    return Fault(f"Column {name!r} is infinite", "Correct it or leave it empty.", "infinite value")


def _finite(name: Hashable, values: Array) -> Array:
    if len(bad := np.flatnonzero(np.isinf(values))):
        raise DataError(_infinite(name).message(bad))
    return values
