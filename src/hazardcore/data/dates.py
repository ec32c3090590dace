"""Reads a column of dates as calendar years with a fraction, and refuses to guess what it leaves open."""

import re
from collections import Counter
from collections.abc import Hashable
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import DataError
from ..io.spelling import MISSING_VALUE, folded
from .date_text import (
    ORDERS,
    SECONDS_A_DAY,
    ShortMonth,
    Unordered,
    day_in_years,
    in_years,
    is_whole_year,
    moment_in_years,
    parse_date,
    short_month,
    unordered,
)
from .distinct import Distinct, Sample, match_key
from .stand_ins import extremes

DATE_OPTIONS = (*ORDERS, "excel", "yyyymm", "years")
# Folded spellings of a date that nobody knows, which unlike an empty cell says that there may be one.
UNKNOWN = frozenset(
    {
        "不明",
        "不詳",
        "未詳",
        "未確認",
        "調査中",
        "unknown",
        "unk",
        "unk.",
        "not known",
        "n/k",
        "nk",
        "not recorded",
        "no data",
    }
    | {"no record", "missing", "tbd", "tbc", "unbekannt", "inconnu", "desconocido", "?", "??", "???", "????"}
)

_EARLIEST, _LATEST = 1000, 2200  # Calendar years.
_FIRST_SURVEY = 1800  # Among months such as 12/02, 1202 has lost its slash.
_SMALL = 100  # Among calendar years, a number below this stands for no date or lacks its century.
_MONTHS_KEPT = 256  # More than there are Octobers.
_EXCEL_2000 = 36_526
_NO_DATE = re.compile(r"0000[-/.]00[-/.]00(?: 00:00:00)?|00[-/.]00[-/.]0000")
_MONTH_AS_FRACTION = re.compile(r"0\d\.\d{4}|\d{4}\.\d\d?")
_MONTH_YEAR_DOTTED = re.compile(r"\d\d\.\d{4}")
_CODE = re.compile(r"[a-z]\.? ?\d+(?:[-/. ]\d+)?|\d+[-/.]\d+")  # H1 and S3-2 are more often classes than years.


def checked_option(dates: Any) -> str | None:
    if dates is not None and not (isinstance(dates, str) and dates in DATE_OPTIONS):
        raise DataError(f"dates must be one of {', '.join(map(repr, DATE_OPTIONS))}, not {dates!r}.")
    return dates


def _are_years(values: Array, dates: str | None) -> bool:
    """Whether numbers can only be years: all calendar years, or all on a scale that starts near zero."""
    if dates == "years" or not len(values):
        return True
    low, high = extremes(values)
    return not (max(high, -low) > _LATEST or (low < _SMALL and high >= 1500))


def numbers_in_years(name: Hashable, values: Array, dates: str | None, sample: Sample | None = None) -> Array:
    """`sample` is that of the whole column, if these are a part of it."""
    column = values if sample is None else np.array(list(sample), float)
    dotted = dates != "years" and _may_be_months(column, declared=dates == "yyyymm")
    if _are_years(column, dates) and not dotted:
        return values
    found = Distinct.of(name, pd.Series(values))
    found = found if sample is None else found.beside(sample)
    if dotted:
        months = _like_months(np.array(found.cells, float))
        found = replace(found, cells=[f"{c:.2f}" if month else c for c, month in zip(found.cells, months, strict=True)])
    return cells_in_years(found, dates)


def check_same_scale(name: Hashable, events: Array, times: Array, dates: str | None) -> None:
    """A column of only 0 and 1 passes for years on a scale of its own, until it is set beside calendar years."""
    if dates == "years" or not len(events) or not len(times):
        return
    (low, high), (first, last) = extremes(events), extremes(times)
    if low < _SMALL and first >= _EARLIEST:
        raise DataError(
            f"Column {name!r} holds {low:g}, but the inspections are in calendar years. It must hold dates, not ages "
            "or flags. If that value stands for no date, empty those cells or add it to missing."
        )
    if high >= 1500 and last < _SMALL:
        raise DataError(f"Column {name!r} holds {high:g}, but the inspections end at {last:g}. Date both in one way.")


def _fractions(values: Array) -> Array:
    return values[values > np.floor(values)]


def _like_months(values: Array) -> Array:
    """Whether each lies between a year's .01 and its .12, as 2019.04 does when it means April."""
    months = values % 1 * 100
    return (np.abs(months - months.round()) < 1e-6) & (months > 0.5) & (months < 12.5) & (values > _EARLIEST)


def _may_be_months(values: Array, declared: bool) -> bool:
    """Whole years say nothing either way, and nor does 2019.1."""
    if not declared and not _like_months(_fractions(values[:1000])).all():
        return False
    months = _like_months(fractions := _fractions(values))
    return bool(months.any() if declared else months.all() and (np.rint(fractions % 1 * 100) != 10).any())


def telling_numbers(values: Array) -> list[float]:
    """A few of a column's numbers, on which `numbers_in_years` decides as it would on all."""
    values = values[np.isfinite(values)]
    fractions = _fractions(values)
    if not _like_months(fractions[:1000]).all():
        fractions = fractions[:1000]
    months = _like_months(fractions)
    ends = extremes(values) if len(values) else ()
    return [*map(float, ends), *fractions[~months][:1].tolist(), *np.unique(fractions[months])[:_MONTHS_KEPT].tolist()]


def date_form(text: str, is_number: bool) -> Hashable:
    """Equal for folded cells that show the same about how a column of dates is written."""
    if is_number:
        if not _MONTH_AS_FRACTION.fullmatch(text):
            return None
        return text[2] == ".", text[2] == "." or int(text[5:]) > 12, len(text), text.endswith(".00")
    if month := short_month(text):
        return tuple(month.values), month.proves
    if isinstance(value := parse_date(text), Unordered):
        return tuple(value.values), len(set(value.values.values())), value.has_century
    return text in MISSING_VALUE, value is None


def whole_year_cells(found: Distinct, years: Array) -> Array:
    """Whether each row names only a year, given its value. 1 January is a day like any other."""
    values = np.full(len(found.cells) + 1, np.nan)
    values[found.codes] = years
    whole = np.zeros(len(found.cells), bool)
    for k in np.flatnonzero(values[:-1] % 0.25 == 0).tolist():
        if isinstance(cell := found.cells[k], pd.Period):
            whole[k] = cell.freqstr.startswith("Y")
        elif isinstance(key := match_key(cell), int | float):
            whole[k] = values[k] % 1 == 0 and (key in (values[k], values[k] * 10_000) or is_whole_year(str(cell)))
        else:
            whole[k] = isinstance(cell, str) and is_whole_year(key)
    return found.per_row(whole, False, np.bool_)


def moments_in_years(name: Hashable, column: pd.Series) -> Array:
    """A column of NumPy or time-zoned datetimes."""
    moments = (column if column.dt.tz is None else column.dt.tz_convert(None)).to_numpy()
    years: Any = in_years((moments.astype("datetime64[us]") - np.datetime64("2000-01-01")) / np.timedelta64(1, "s"))
    if ((years < _EARLIEST) | (years > _LATEST)).any():
        return cells_in_years(Distinct.of(name, column), None)
    return years


def are_dates(found: Distinct) -> bool:
    """Whether a covariate is one of dates. Its first cells tell, and they must be beyond doubt."""
    votes = []
    for cell in found.cells[:50]:
        if not isinstance(cell, str):
            votes.append(_moment(cell) is not None)
        elif (text := folded(cell)) not in MISSING_VALUE:
            value = None if _CODE.fullmatch(text) else parse_date(text)
            is_date = value.has_century if isinstance(value, Unordered) else _EARLIEST < (value or 0) < _LATEST
            votes.append(is_date and not text.isdigit())
    return 2 * sum(votes) > len(votes)


def _moment(cell: Any) -> float | None:
    if isinstance(cell, pd.Period):
        return float(cell.year) if cell.freqstr == "Y-DEC" else moment_in_years(cell.start_time)
    if isinstance(cell, np.datetime64):
        cell = pd.Timestamp(cell)
    return moment_in_years(cell) if isinstance(cell, date) else None


def cells_in_years(found: Distinct, dates: str | None) -> Array:
    """Each row's year, from any mixture of text, numbers and date objects."""
    numerals = found.numerals()
    numbers, years = found.values(numerals), np.full(len(found.cells), np.nan)
    unread, open_order = np.zeros(len(years), bool), dict[int, Unordered]()
    texts = [folded(cell) if isinstance(cell, str) else "" for cell in found.cells]
    months = dict[int, ShortMonth]()
    if dates != "years":
        numbers[_months_as_fractions(found, texts, dates)] = np.nan
    for k in np.flatnonzero(np.isnan(numbers)).tolist():
        cell, text = found.cells[k], texts[k]
        if isinstance(cell, str) and (text in MISSING_VALUE or text in UNKNOWN or _NO_DATE.fullmatch(text)):
            continue
        value = parse_date(text) if isinstance(cell, str) else _moment(cell)
        if isinstance(value, Unordered):
            open_order[k] = value
        elif value is None and (month := short_month(text)):
            months[k] = month
        else:
            years[k], unread[k] = np.nan if value is None else value, value is None
    unread |= bool(months) & (numbers < _FIRST_SURVEY)
    if unread.any():
        raise DataError(
            f"{found.holds(unread)}, which is not a date. Write it as 2019-04-01 or 2019, or add it to missing."
        )
    _settle_months(found, months, dates, years)
    if not np.isnan(years).all() or open_order or not _are_years(numbers, dates):
        _read_numbers(found, numbers, dates, years, open_order)
        _settle_order(found, open_order, dates, years)
        if (odd := (years < _EARLIEST) | (years > _LATEST)).any() and dates != "years":
            raise DataError(
                f"{found.holds(odd)}, among dates, but outside the years {_EARLIEST} to {_LATEST}. If it stands for no "
                "date, add it to missing; if the column is a plain count of years, pass dates='years'."
            )
        return found.per_row(years)
    return found.per_row(numbers)


def stray_cells(found: Distinct) -> Array:
    """Whether each cell of a column of dates is none in the order of the rest, such as a word or a slip."""

    months = {cell: short_month(folded(cell)) for cell in found.cells if isinstance(cell, str)}
    orders = Counter(order for month in months.values() if month for order in month.values)

    def is_stray(cell: Any) -> bool:
        key = match_key(cell)
        if not isinstance(cell, str):
            return isinstance(key, int | float) and key < _FIRST_SURVEY
        if (text := folded(cell)) in MISSING_VALUE or text in UNKNOWN or _NO_DATE.fullmatch(text):
            return False
        if isinstance(key, int | float):
            return key < _FIRST_SURVEY and not _MONTH_YEAR_DOTTED.fullmatch(text)
        if month := months[cell]:
            return max(orders[order] for order in month.values) < max(orders.values())
        return parse_date(text) is None

    return np.array([is_stray(cell) for cell in found.cells], bool)


def _settle_months(found: Distinct, months: dict[int, ShortMonth], dates: str | None, years: Array) -> None:
    """Fill in months such as 12/02, in the order given, or in that which one such as 11/98 proves."""
    if not months:
        return
    proven = {month.proves for month in months.values()} - {None}
    if dates not in ORDERS and not proven:
        raise DataError(
            f"{found.holds(np.isin(np.arange(len(years)), list(months)))}, which may be a month and a year, or lack "
            "its year. Pass dates='month-first' if 12/02 is December 2002, or dates='year-first' if February 2012."
        )
    is_year_first = dates == "year-first" if dates in ORDERS else proven == {"year-first"}
    order = "year-first" if is_year_first else "month-first"
    if unfit := [k for k, month in months.items() if order not in month.values]:
        where = found.holds(np.isin(np.arange(len(years)), unfit))
        raise DataError(f"{where}, which is not a {order} month. Correct it, add it to missing, or change dates=.")
    years[list(months)] = [month.values[order] for month in months.values()]


def _months_as_fractions(found: Distinct, texts: list[str], dates: str | None) -> Array:
    """Text such as 2019.04, which is April, though 2019.5 alone is half way through the year."""
    dotted = np.array([bool(_MONTH_AS_FRACTION.fullmatch(text)) for text in texts], bool)
    month_first = np.zeros(len(texts), bool)
    if any(texts[k][2] == "." for k in np.flatnonzero(dotted)):  # 04.2019
        month_first = np.array([bool(_MONTH_YEAR_DOTTED.fullmatch(text)) for text in texts], bool)
    dotted &= ~month_first
    months = [texts[k][5:] for k in np.flatnonzero(dotted)]
    if dates in ("yyyymm", "year-first"):
        return dotted | month_first
    if all(int(month) <= 12 for month in months) and any(len(month) == 2 and int(month) for month in months):
        raise DataError(
            f"{found.holds(dotted)}. Pass dates='yyyymm' if that is a year and a month, "
            "or dates='years' if it is a year with a fraction."
        )
    return month_first


def _read_numbers(
    found: Distinct, numbers: Array, dates: str | None, years: Array, open_order: dict[int, Unordered]
) -> None:
    """Fill in the cells that are numbers. Up to 2200 they are years: as serials they would end in 1906."""
    large = (numbers > _LATEST) & (dates != "years")
    np.copyto(years, numbers, where=~np.isnan(numbers) & ~large)
    if dates == "excel":
        serials = large & (numbers < 10**7)
        years[serials] = in_years((numbers[serials] - _EXCEL_2000) * SECONDS_A_DAY)  # type: ignore[arg-type]
        large &= ~serials
    for k in np.flatnonzero(large).tolist():
        value = _packed_date(f"{numbers[k]:.0f}", dates) if numbers[k].is_integer() else None
        if isinstance(value, Unordered):
            open_order[k] = value
        elif value is not None:
            years[k] = value
        large[k] = value is None
    if large.any():
        raise DataError(
            f"{found.holds(large)}, which is neither a year nor a date as yyyymmdd. Pass dates='excel' for Excel's "
            "serial numbers, 'yyyymm' for months, 'day-first' or 'month-first' for other runs of digits, or 'years' "
            "to take numbers as they are. If it stands for no date, add it to missing."
        )


def _packed_date(digits: str, dates: str | None) -> float | Unordered | None:
    """Digits with nothing between them. Only yyyymmdd can be told without an option."""
    is_year = _EARLIEST <= int(digits[:4]) <= _LATEST
    if len(digits) == 8 and is_year and (value := day_in_years(int(digits[:4]), int(digits[4:6]), int(digits[6:]))):
        return value
    if len(digits) == 6 and is_year and dates == "yyyymm":
        return day_in_years(int(digits[:4]), int(digits[4:]), 0)
    if len(digits) in (7, 8) and dates in ORDERS[:2]:
        digits = digits.zfill(8)
        return unordered(digits[:2], digits[2:4], digits[4:])
    return None


def _settle_order(found: Distinct, open_order: dict[int, Unordered], dates: str | None, years: Array) -> None:
    """Fill in dates such as 01/02/2019, in the order given, or in the only one that fits them all."""

    def where(places: list[int]) -> str:
        return found.holds(np.isin(np.arange(len(years)), places))

    if not open_order:
        return
    has_centuries = all(value.has_century for value in open_order.values())
    if dates in ORDERS[:2] or (dates == "year-first" and not has_centuries):
        order = str(dates)
        if unfit := [k for k, value in open_order.items() if order not in value.values]:
            raise DataError(f"{where(unfit)}, which is not a {order} date. Correct it, or change dates=.")
    elif not has_centuries:
        raise DataError(
            f"{where([k for k, value in open_order.items() if not value.has_century])}, in which the year cannot be "
            "told from the day and month. Pass dates='day-first', 'month-first' or 'year-first'. "
            "A year of a Japanese era needs its letter, as in H26.4.1."
        )
    else:
        unfit, other = ([k for k, value in open_order.items() if order not in value.values] for order in ORDERS[:2])
        if unfit and other:
            raise DataError(
                f"{where(other)}, which can only be day-first, but also {found.cells[unfit[0]]!r}, "
                "which can only be month-first. Write them all one way."
            )
        differing = [k for k, value in open_order.items() if len(set(value.values.values())) > 1]
        if differing and not unfit and not other:
            raise DataError(
                f"{where(differing)}, in which day and month cannot be told apart. "
                "Pass dates='day-first' or dates='month-first'."
            )
        order = ORDERS[bool(unfit)]
    years[list(open_order)] = [value.values[order] for value in open_order.values()]
