"""Gives text columns their types, and joins the tables of several files."""

import re
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import DataError, listed, rows_at, warn
from .dated_names import dated_name
from .spelling import MISSING_VALUE, PROGRAM_MISSING, TRUTHS, UNKNOWN_BITS, Numerals, folded, is_number, tidy

EXACT_INTEGERS = 2**53  # Floats hold every whole number below this.
_HIGHEST_GRADE = 10
_DATE_NAME, _MOSTLY = re.compile("date|year|time|日|年", re.IGNORECASE), 0.8
_MOST_ID_COLUMNS = 2  # Inspections share at least three: the asset, the date and the condition.


def spread(distinct: Sequence[Any], codes: Array) -> pd.Series:
    """A column from its distinct cells. Code -1 and empty text are missing."""
    cells = np.array([*(np.nan if cell == "" else cell for cell in distinct), np.nan], object)
    return pd.Series(cells).take(codes).reset_index(drop=True)


def stripped(column: pd.Series) -> pd.Series:
    """A text column without padding; cells that held nothing else are missing."""
    if column.dtype != object and column.dtype.storage != "python":
        bare = column.str.strip()
        return bare.mask(bare == "")
    cells = np.asarray(column.array).tolist()
    if all(cell is cell.strip() for cell in set(cells) if isinstance(cell, str)):
        return column
    codes, distinct = pd.factorize(column)
    return spread([cell.strip() for cell in distinct], codes).astype(column.dtype)


def is_wordy(cells: Iterable[str]) -> bool:
    """Whether cells are mostly words or dates, so that their column is not one of numbers."""
    votes = [is_number(cell) or folded(cell) in TRUTHS for cell in set(cells) if folded(cell) not in MISSING_VALUE]
    return 2 * sum(votes) < len(votes)


def is_identifier(text: str) -> bool:
    """Whether a number would lose something of this numeral: a leading zero, or its last digits."""
    return (text[:1] == "0" and text[1:2].isdigit()) or (text.isdigit() and len(text) > 15)


class TextColumn:
    """A column of text, and perhaps of a spreadsheet's numbers and dates, parsed once for each distinct cell."""

    def __init__(self, column: pd.Series) -> None:
        self.codes, distinct = pd.factorize(column)
        self.cells = [cell.strip() if isinstance(cell, str) else cell for cell in distinct.tolist()]
        self.texts = [tidy(cell) if isinstance(cell, str) else str(cell) for cell in self.cells]
        self.numerals = Numerals.of(self.texts)
        self.is_typed = np.array([not isinstance(cell, str) for cell in self.cells], bool)
        self.numerals.comma[self.is_typed] = self.numerals.point[self.is_typed]
        self.words = {self.texts[k].casefold() for k in np.flatnonzero(~self.numerals.valid)}
        numbers = [self.texts[k] for k in np.flatnonzero(self.numerals.valid & ~self.is_typed)]
        self.has_identifiers = any(map(is_identifier, numbers))
        self.is_numeric = self.numerals.valid.sum() >= max(len(self.words - MISSING_VALUE), 1)

    @property
    def marks(self) -> set[str]:
        """The decimal marks that the column proves."""
        return self.numerals.marks if self.is_numeric and not self.has_identifiers else set()

    def as_text(self) -> pd.Series:
        return spread(self.cells, self.codes)

    def typed(self, name: Hashable, marks: set[str], decimal: str | None = None, usual: str = ".") -> pd.Series:
        """Numbers if nothing is lost by that, else text.

        The decimal mark is `decimal`, else the column's own, else the only one of the file's `marks`, else the
        one that the file's format makes `usual`: '.', or '.,' if a point is one but a comma is in doubt.
        """
        if not self.numerals.valid.any() and self.words - PROGRAM_MISSING <= TRUTHS.keys():
            truths = np.array([*(TRUTHS.get(text.casefold(), np.nan) for text in self.texts), np.nan], np.float64)
            values = truths.take(self.codes)
            return pd.Series(values if np.isnan(values).any() else values.astype(bool))
        if not self.is_numeric or self.has_identifiers or (decimal and self.marks - {decimal}):
            return self.as_text()
        values = self.numerals.values(decimal or self._mark(name, self.marks or marks, usual))
        numbers = values[self.numerals.valid]
        is_whole = bool(((np.floor(numbers) == numbers) & (np.abs(numbers) < EXACT_INTEGERS)).all())
        # Among grades, N or a dash may be one too, which only the constructor's `states` can tell.
        are_grades = is_whole and numbers.min() >= 0 and numbers.max() <= _HIGHEST_GRADE
        if not self.words <= (PROGRAM_MISSING if are_grades else MISSING_VALUE):
            # The constructors will not know the file's decimal mark.
            for k in np.flatnonzero(self.numerals.ambiguous):
                self.cells[k] = as_numeral(values[k])
            return self.as_text()
        if "不明" in self.words:
            values = np.where([text == "不明" for text in self.texts], UNKNOWN_BITS.view(np.float64), values)
        column = np.append(values, np.nan).take(self.codes)
        has_marks = any("." in text for text in self.texts) and not self.numerals.ambiguous.any()
        is_integer = is_whole and not has_marks and not np.isnan(column).any()
        return pd.Series(column.astype(np.int64) if is_integer else column)

    def _mark(self, name: Hashable, marks: set[str], usual: str) -> str:
        if len(marks) == 1:
            return next(iter(marks))
        doubtful = np.flatnonzero(self.numerals.ambiguous)
        if usual == "." and not marks:
            return "."
        if usual == ".," and not marks:
            doubtful = np.array([k for k in doubtful if "," in self.texts[k]], np.intp)
        if len(doubtful):
            first = doubtful[0]
            raise DataError(
                f"Column {name!r} holds {self.cells[first]!r} in {rows_at(np.flatnonzero(self.codes == first))}, "
                f"which is {self.numerals.point[first]:g} with decimal='.' but {self.numerals.comma[first]:g} with "
                "decimal=','. Pass the one that is right."
            )
        return "."


def as_numeral(value: Any) -> str:
    """A number as text that has one reading, whatever the decimal mark."""
    if isinstance(value, bool | np.bool_) or not isinstance(value, float | np.floating):
        return str(value)
    return str(int(value)) if float(value).is_integer() else str(value)


def are_unlike(first: Iterable[Hashable], second: Iterable[Hashable]) -> bool:
    """Whether tables with these columns plainly describe different things: they share no more than an identifier."""
    one, other = ({folded(str(name)) for name in names} for names in (first, second))
    shared = len(one & other)
    return bool(one - other and other - one) and shared <= _MOST_ID_COLUMNS and 2 * shared < len(one | other)


def _tell_of_the_same(first: pd.DataFrame, second: pd.DataFrame) -> bool:
    """Whether each has columns of its own, and in those that they share, one only repeats the other's assets."""
    shared = first.columns.intersection(second.columns)
    own = [
        [name for name in frame.columns if name not in shared and not dated_name(str(name))]
        for frame in (first, second)
    ]
    if not all(own) or any(_DATE_NAME.search(str(name)) for name in shared):  # Yearly files repeat inspections.
        return False
    one, other = (set(pd.util.hash_pandas_object(frame[shared].astype(str), index=False)) for frame in (first, second))
    has_assets = len(one) == len(first) or len(other) == len(second)
    return has_assets and len(one & other) > _MOSTLY * min(len(one), len(other))


def stacked(tables: Sequence[tuple[str, pd.DataFrame]], *, check_columns: bool = True) -> pd.DataFrame:
    """The rows of named tables, with columns matched whatever their case, width or order."""
    if len(tables) == 1:
        return tables[0][1]
    spelling: dict[str, Hashable] = {}
    frames = []
    for _, frame in tables:
        keys = [folded(str(name)) for name in frame.columns]
        if len(set(keys)) == len(keys):
            frame = frame.set_axis([spelling.setdefault(k, n) for k, n in zip(keys, frame, strict=True)], axis=1)
        frames.append(frame)
    names = list(dict.fromkeys(name for frame in frames for name in frame.columns))
    for (file, _), frame in zip(tables, frames, strict=True):
        if check_columns and not frame.columns.isin(frames[0].columns).any():
            raise DataError(f"{file}: It has none of the columns of {tables[0][0]}. Read the two separately.")
        if check_columns and (are_unlike(frames[0].columns, frame.columns) or _tell_of_the_same(frames[0], frame)):
            shared = listed(frame.columns.intersection(frames[0].columns))
            raise DataError(
                f"{file} shares only {shared} with {tables[0][0]}, so the two describe different things and are not "
                "stacked. Read the list of inspections or failures alone, and give the table of assets as register=, "
                "or that of repairs as repaired=."
            )
    for (file, _), frame in zip(tables, frames, strict=True):
        if check_columns and (absent := [name for name in names if name not in frame.columns]):
            warn(f"{file} has no column {listed(absent)}, so its rows are missing there.")
    return pd.DataFrame({name: _joined([(frame.get(name), len(frame)) for frame in frames]) for name in names})


def _joined(parts: list[tuple[pd.Series | None, int]]) -> pd.Series:
    """One column of several files. If it is text in one it is text in all, so that 7 and '7' stay one label."""
    starts = np.cumsum([0, *(rows for _, rows in parts)])
    present = [
        part.set_axis(pd.RangeIndex(start, start + rows))
        for (part, rows), start in zip(parts, starts, strict=False)
        if part is not None and part.notna().any()
    ]
    if any(pd.api.types.infer_dtype(part) == "string" for part in present):
        for k, part in enumerate(present):
            if part.dtype.kind in "iuf":
                codes, distinct = pd.factorize(part)
                present[k] = spread([as_numeral(value) for value in distinct], codes).set_axis(part.index)
    whole = pd.concat(present) if present else pd.Series(dtype=np.float64)
    return whole.reindex(pd.RangeIndex(starts[-1]))
