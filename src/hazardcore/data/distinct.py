"""A column as its distinct cells, so that text is parsed once however many rows hold it."""

import math
import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import DataError, listed, rows_at, warn
from ..io.spelling import MISSING_VALUE, TRUTHS, Numerals, folded, readings, tidy

_NUMBER = (Real, Decimal, np.bool_)
_PLAIN_NUMERAL = re.compile(r"-?(?:0|[1-9]\d{0,14})(?:\.\d+)?", re.ASCII)
ELSEWHERE = "in another partition"

Sample = dict[Any, int]  # Some cells of a partitioned column, and the rows that each stands for.


def _plain(number: Any) -> Any:
    """A Python number, whole if it can be."""
    if isinstance(number, bool | np.bool_):
        return bool(number)
    if isinstance(number, int | np.integer):
        return int(number)
    value = float(str(number)) if isinstance(number, np.float32) else float(number)
    return int(value) if value.is_integer() else value


def _shown(cell: Any) -> Any:
    return str(cell) if isinstance(cell, date) else _plain(cell) if isinstance(cell, float) else cell


def match_key(cell: Any) -> Any:
    """Equal for labels that differ in case, padding or width, and for 7, 7.0, '7' and '７'."""
    if not isinstance(cell, str):
        return _plain(cell) if isinstance(cell, _NUMBER) else cell
    text = folded(cell)
    if text.isascii() and text.isdigit() and len(text) < 40:
        return int(text)
    values = [value for value in readings(text) if not math.isnan(value)]
    return _plain(values[0]) if values else TRUTHS.get(text, text)


def level(cell: Any) -> Any:
    """A category's one spelling, which depends on no other cell. Case and leading zeros are kept."""
    if not isinstance(cell, str):
        return _plain(cell) if isinstance(cell, _NUMBER) else cell
    text = tidy(cell)
    if _PLAIN_NUMERAL.fullmatch(text):
        value = _plain(float(text))
        if isinstance(value, int) or str(value) == text:  # Section 1.10 is not section 1.1.
            return value
    return TRUTHS.get(text.lower(), text)


@dataclass(frozen=True)
class Distinct:
    name: Hashable
    codes: Array  # Of each row; -1 where the table itself has no value.
    cells: list[Any]
    sample: Sample | None = None  # Of the whole column, if this is a partition of it. Its cells come first.

    @classmethod
    def of(cls, name: Hashable, column: pd.Series) -> "Distinct":
        try:
            codes, found = pd.factorize(column)
        except (TypeError, NotImplementedError):
            raise DataError(f"Column {name!r} holds lists or the like. Each cell must be one value.") from None
        is_single = getattr(found.dtype, "numpy_dtype", found.dtype) == np.float32
        cells = list(found.to_numpy(np.float32)) if is_single else found.tolist()
        if found.dtype.kind == "f" and (blank := np.isnan(np.array(cells, np.float64))).any():
            return cls(name, codes, cells).without(blank)  # Arrow keeps NaN apart from null.
        return cls(name, codes, cells)

    def beside(self, sample: Sample) -> "Distinct":
        """With the cells of a sample too, so that what depends on every cell comes out as for the whole column."""
        places = {cell: k for k, cell in enumerate(sample)}
        own = [places.setdefault(cell, len(places)) for cell in self.cells]
        return Distinct(self.name, self.per_row(own, -1, np.intp), list(places), sample)

    def row_counts(self) -> Array:
        if self.sample is None:
            return np.bincount(self.codes + 1, minlength=len(self.cells) + 1)[1:]
        return np.array([self.sample.get(cell, 0) for cell in self.cells])

    def without(self, dropped: Any) -> "Distinct":
        """With some cells made missing."""
        kept = ~np.asarray(dropped, bool)
        if kept.all():
            return self
        codes = np.append(np.where(kept, kept.cumsum() - 1, -1), -1).take(self.codes)
        return Distinct(self.name, codes, [self.cells[k] for k in np.flatnonzero(kept)])

    def spelt(self, spellings: frozenset[str]) -> list[bool]:
        """Whether each cell is one of some folded spellings."""
        return [isinstance(cell, str) and folded(cell) in spellings for cell in self.cells]

    def per_row(self, values: Any, missing: Any = np.nan, dtype: type = np.float64) -> Array:
        return np.append(np.asarray(values, dtype), dtype(missing)).take(self.codes)

    def holds(self, chosen: Any) -> str:
        """The start of a message about some cells."""
        places = np.flatnonzero(chosen)
        if not len(rows := np.flatnonzero(np.isin(self.codes, places))):
            return f"{self._names(places)} {ELSEWHERE}"
        return f"{self._names(np.unique(self.codes[rows]))} in {rows_at(rows)}"

    def _names(self, places: Array) -> str:
        return f"Column {self.name!r} holds {listed(_shown(self.cells[k]) for k in places)}"

    def merged(self, labels: Sequence[Any], keys: Sequence[Any]) -> "Distinct":
        """With one cell for each key, spelt as the first of its labels."""
        first: dict[Any, int] = {}
        owners = [first.setdefault(key, k) for k, key in enumerate(keys)]
        if len(first) == len(keys):
            return Distinct(self.name, self.codes, list(labels))
        kept, renumbered = np.unique(owners, return_inverse=True)
        return Distinct(self.name, self.per_row(renumbered, -1, np.intp), [labels[k] for k in kept])

    def numerals(self) -> Numerals:
        numerals = Numerals.of([tidy(cell) if isinstance(cell, str) else "" for cell in self.cells])
        for k in np.flatnonzero(~numerals.valid):
            cell = self.cells[k]
            cell = TRUTHS.get(folded(cell)) if isinstance(cell, str) else cell
            if isinstance(cell, _NUMBER) and not isinstance(cell, np.timedelta64):
                numerals.point[k] = numerals.comma[k] = float(cell)
        return numerals

    def values(self, numerals: Numerals) -> Array:
        """Each cell's number, with the decimal mark that the column proves."""
        if len(marks := numerals.marks) == 1:
            return numerals.values(next(iter(marks)))
        doubtful = numerals.ambiguous
        if marks and doubtful.any():
            raise DataError(f"{self.holds(doubtful)}, and has both decimal points and commas. Make them all alike.")
        if (grouped := doubtful & (numerals.point > numerals.comma)).any():
            # Without rows, the words are the same in every partition.
            where = self.holds(grouped) if self.sample is None else self._names(np.flatnonzero(grouped))
            warn(
                f"{where}. The comma was taken to separate thousands; "
                "if it is a decimal comma, read the file with read_table(decimal=',')."
            )
        return numerals.values(".")

    def numbers(self, remedy: str = "", numerals: Numerals | None = None) -> Array:
        """Each row's number."""
        numerals = numerals or self.numerals()
        if (words := self.words(numerals)).any():
            raise DataError(f"{self.holds(words)}, which is not a number. Correct it, or add it to missing{remedy}.")
        return self.per_row(self.values(numerals))

    def words(self, numerals: Numerals) -> Array:
        """Whether each cell is neither a number nor missing."""
        words = ~numerals.valid
        for k in np.flatnonzero(words):
            words[k] = not (isinstance(self.cells[k], str) and folded(self.cells[k]) in MISSING_VALUE)
        return words

    def is_numeric(self, numerals: Numerals) -> bool:
        """Whether any words are strays: fewer than the distinct numbers, or rare, or one that fills at most half."""
        numbers, words = numerals.valid, self.words(numerals)
        if not numbers.any() or numbers.sum() > words.sum():
            return bool(numbers.any())
        rows = self.row_counts()
        return bool(rows[numbers].sum() >= rows[words].sum() * (1 if words.sum() == 1 else 20))


def named_missing(cells: Iterable[Any], missing: Iterable[Any]) -> list[bool]:
    """Whether each cell is one of the user's spellings of a missing value."""
    keys = {_missing_key(spelling) for spelling in missing}
    return [_missing_key(cell) in keys for cell in cells]


def _missing_key(cell: Any) -> Any:
    if isinstance(cell, date):  # Such as 9999-12-31, which a user names as text.
        return cell.isoformat()[:10]
    return match_key(cell)
