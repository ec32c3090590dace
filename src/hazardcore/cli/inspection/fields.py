"""What each column holds, judged by its cells."""

from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Array
from ...data.columns import Columns
from ...data.date_text import Unordered, parse_date, short_month
from ...data.dates import UNKNOWN
from ...data.distinct import Distinct, level, match_key
from ...data.stand_ins import Spread, extremes
from ...errors import DataError
from ...io.spelling import MISSING_LABEL, MISSING_VALUE, folded
from ...kernels.transition import MAX_STATES
from .words import means, usual_order

_MOSTLY = 0.9
_FIRST_YEAR = 1800
_SAMPLED = 40  # Cells that tell whether a column is worth reading as dates.


@dataclass(eq=False)
class Field:
    name: str
    codes: Array  # Of each row; -1 where it is empty.
    cells: list[Any]
    values: Array | None = None  # Of each row, if it holds numbers, or grades of a known order.
    years: Array | None = None  # Of each row, if it holds dates.
    dates: str | None = None  # The --dates that those need.
    is_worded: bool = False  # Whether `values` are the steps of labels.
    strays: list[Any] = field(default_factory=list)  # Cells that seem to stand for no value.

    def means(self, *meanings: str) -> bool:
        return means(self.name, *meanings)

    @property
    def counts(self) -> Array:
        return np.bincount(self.codes + 1, minlength=len(self.cells) + 1)[1:]

    @property
    def filled(self) -> float:
        return float(np.mean(self.codes >= 0))

    @property
    def numbers(self) -> Array | None:
        return None if self.is_worded or self.years is not None else self.values

    @property
    def is_whole(self) -> bool:
        return self.values is None or not np.any(self.values % 1 > 0)

    @property
    def is_graded(self) -> bool:
        """Whether it has few enough values, and small enough, for each to be a state."""
        if self.years is not None or not 1 < len(self.cells) - len(self.strays) <= MAX_STATES:
            return False
        return self.values is None or (self.is_whole and np.nanmax(np.abs(self.values)) <= 20)

    def per_row(self, values: Any) -> Array:
        return np.append(np.asarray(values, float), np.nan)[self.codes]

    @property
    def unread(self) -> list[Any]:
        """The cells of a column of dates that are none, beside its strays. Only --time passes over a few."""
        codes = [] if self.years is None else np.unique(self.codes[np.isnan(self.years) & (self.codes >= 0)]).tolist()
        cells = (self.cells[code] for code in codes)
        return [cell for cell in cells if cell not in self.strays and folded(str(cell)) not in UNKNOWN | MISSING_VALUE]

    @property
    def holds(self) -> str:
        if len(self.cells) < 2:
            return f"only {self.cells[0]}" if self.cells else "nothing"
        if self.years is not None:
            low, high = extremes(self.years)
            return f"{'dates' if np.any(self.years % 1 > 0) else 'years'}, {int(low)} to {int(high)}"
        if self.numbers is not None:
            ends = (f"{end:.0f}" if abs(end) > 999 else f"{end:.4g}" for end in extremes(self.numbers))
            return f"{'whole ' * self.is_whole}numbers, {' to '.join(ends)}"
        commonest = [str(self.cells[k])[:18] for k in np.argsort(-self.counts, kind="stable")[:4]]
        return f"{'grades' if self.is_worded else 'text'}: {', '.join(commonest)}{', ...' * (len(self.cells) > 4)}"


def field_of(columns: Columns, name: Any) -> Field:
    try:
        found = Distinct.of(name, column := columns.series(name))
    except DataError:  # Lists, or the like.
        return Field(str(name), np.full(len(columns.frame), -1), [])
    if column.dtype.kind not in "biufM":
        found = found.without(found.spelt(MISSING_LABEL))
        found = found.merged(labels := list(map(level, found.cells)), labels)
    made = Field(str(name), found.codes, found.cells)
    if not found.cells:
        return made
    numbers = np.array(found.cells, float) if column.dtype.kind in "biuf" else found.numerals().values(".")
    numbers[np.abs(numbers) > 1e100] = np.nan
    is_blank = np.array(found.spelt(MISSING_VALUE))
    if made.counts[~np.isnan(numbers)].sum() >= max(_MOSTLY * made.counts[~is_blank].sum(), 1) or _are_grades(numbers):
        _read_numbers(made, numbers, is_blank)
    if made.values is None or made.means("date", "seen", "built", "work"):
        _read_dates(made, columns, name)
    if made.values is None and made.years is None and len(made.cells) <= 3 * MAX_STATES:
        _read_steps(made, is_blank)
    return made


def _are_grades(numbers: Array) -> bool:
    """A short scale, with a few words for what was not rated."""
    return len(numbers) <= MAX_STATES + 3 and int(np.sum(numbers <= 10)) > max(2 * int(np.isnan(numbers).sum()), 2)


def _read_numbers(made: Field, numbers: Array, is_blank: Array) -> None:
    counts, latest = made.counts, date.today().year + 1
    is_year, is_none = (numbers >= _FIRST_YEAR) & (numbers <= latest + 30), np.isin(numbers, (0, -1, 9999, -9999, -999))
    is_dated = made.means("date", "seen", "built", "work", "failure") or not made.means("id", "asset", "other measure")
    if is_dated and is_year.any() and counts[is_year].sum() >= _MOSTLY * counts[~is_none & ~np.isnan(numbers)].sum():
        made.years = made.per_row(np.where(is_year, numbers, np.nan))
        is_stray = ~is_year
    else:
        values = made.per_row(numbers)
        is_stray = np.isnan(numbers) | np.isin(numbers, Spread.of(values, *extremes(values)).stand_ins())
        if len(numbers) <= 3 * MAX_STATES and not np.any(numbers % 1 > 0):
            is_stray |= _off_the_scale(np.where(is_stray, np.nan, numbers), counts)
    made.values = made.per_row(np.where(is_stray, np.nan, numbers))
    made.strays = [level(made.cells[k]) for k in np.flatnonzero(is_stray & ~is_blank)]


def _off_the_scale(numbers: Array, counts: Array) -> Array:
    """Grades run without gaps, so a rare 44, or a 9 beside 1 to 4, is none."""
    order = np.argsort(numbers)[: np.count_nonzero(~np.isnan(numbers))]
    runs = np.split(order, np.flatnonzero(np.diff(numbers[order]) > 2) + 1)
    main = max(runs, key=lambda run: counts[run].sum())
    if not 1 < len(main) <= MAX_STATES or numbers[main].max() > 10 or counts[main].sum() < 0.7 * counts.sum():
        return np.zeros(len(numbers), bool)
    is_off = ~np.isin(np.arange(len(numbers)), main) & ~np.isnan(numbers)
    is_code = np.isin(np.abs(numbers), (88, 98, 99, 999, 9999)) | ((numbers == 9) & (counts.sum() >= 30))
    return (is_off & (is_code | (counts[is_off & ~is_code].sum() < 0.01 * counts.sum()))) | (numbers == -1)


def _is_date(cell: Any, is_named: bool) -> bool:
    if not isinstance(cell, str):
        return isinstance(cell, date | pd.Period) or (is_named and isinstance(cell, int | float) and cell >= 1800)
    value = parse_date(text := folded(cell))
    if isinstance(value, Unordered) or short_month(text):
        return is_named or "/" in text or (isinstance(value, Unordered) and value.has_century)
    is_code = text.isascii() and text[0].isalpha() and len(text) < 6  # H26 is a year, and S1 more often not.
    return value is not None and value >= _FIRST_YEAR and (is_named or not is_code)


def _read_dates(made: Field, columns: Columns, name: Any) -> None:
    if made.years is not None and not np.any(made.years % 1 > 0):
        return
    counts, is_named = made.counts, made.means("date", "seen", "built", "work", "failure")
    is_none = [str(cell).startswith(("9999", "0000")) or cell in (0, -1) for cell in made.cells]
    common = [k for k in np.argsort(-counts, kind="stable")[:_SAMPLED] if not is_none[k]]
    common = [k for k in common if folded(str(made.cells[k])) not in UNKNOWN | MISSING_VALUE]
    if sum(counts[k] for k in common if _is_date(made.cells[k], is_named)) <= 0.8 * counts[common].sum():
        return
    strays = [cell for cell, none in zip(made.cells, is_none, strict=True) if none] + made.strays * (
        made.years is not None
    )
    if len(made.cells) < 10_000:
        words = [cell for cell in made.cells if isinstance(cell, str) and not any(map(str.isdigit, cell))]
        strays += [cell for cell in words if folded(cell) not in UNKNOWN | MISSING_VALUE and not _is_date(cell, True)]
    orders = ["month-first", "day-first"] if "/" in str(made.cells[0]) else ["day-first", "month-first"]
    options = ["yyyymm", "excel"] if made.values is not None else [*orders, "year-first"]
    for dates in [columns.dates] if columns.dates else [None, *options]:
        with suppress(DataError):
            years = Columns(columns.frame, (*columns.missing, *strays), dates).inspection_years(name)
            if _FIRST_YEAR <= np.nanmedian(years) <= date.today().year + 30:
                made.years, made.dates, made.strays = years, dates, strays
                return


def _read_steps(made: Field, is_blank: Array) -> None:
    """The commonest labels, as long as they lie on one scale. The few others stand for no rating."""
    counts, is_none = made.counts, np.array([match_key(cell) == "none" for cell in made.cells])
    kept = sorted(np.flatnonzero(~is_blank | is_none).tolist(), key=lambda k: -counts[k])
    tries = [kept, *(kept[:n] for n in range(len(kept) - 1, 1, -1)), *([j for j in kept if j != k] for k in kept)]
    for chosen in sorted(filter(None, tries), key=lambda chosen: -counts[chosen].sum()):
        steps = usual_order([made.cells[k] for k in chosen]) if len(chosen) > 1 else None
        if steps and counts[chosen].sum() >= 0.8 * counts[kept].sum():
            numbers = np.full(len(made.cells), np.nan)
            numbers[chosen] = steps
            made.values, made.is_worded = made.per_row(numbers), True
            made.strays = [made.cells[k] for k in kept if k not in chosen and not is_blank[k]]
            return
    made.strays = [cell for cell in made.cells if isinstance(cell, str) and folded(cell) in UNKNOWN]
