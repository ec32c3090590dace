"""Parses one date as people write it. What depends on the rest of the column is left to `dates`."""

import re
from datetime import UTC, date, datetime, timedelta
from typing import NamedTuple

DAYS_A_YEAR = 365.25
SECONDS_A_DAY = 86_400
ORDERS = ("day-first", "month-first", "year-first")

_ORIGIN = datetime(2000, 1, 1)
_ORIGIN_UTC = _ORIGIN.replace(tzinfo=UTC)
# Each era's year 0. Years past its end are accepted: plans and old forms still count in Heisei.
_ERAS = {"明治": 1867, "大正": 1911, "昭和": 1925, "平成": 1988, "令和": 2018}
_ERAS |= {name[0]: year for name, year in _ERAS.items()} | dict(zip("mtshr", _ERAS.values(), strict=True))
_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {short: k for k, name in enumerate(_MONTH_NAMES.split(), 1) for short in (name, name[:3])} | {"sept": 9}
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "jst": 9, "cet": 1, "cest": 2}
_ZONES |= {"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}  # CST is also China's.

_ISO = re.compile(r"\d{4}-\d\d-\d\d|\d{8}t")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? | ?\([月火水木金土日]\)| ?[月火水木金土日]曜日")
_CLOCK = re.compile(
    r"(?:,? |t|(?<=日))(\d\d?)[:時](\d\d?)分?(?::?(\d\d?(?:[.,]\d+)?)秒?)? ?(?:([ap])\.?m\.?)?"
    rf" ?({'|'.join(_ZONES)})? ?(?:([+-])(\d\d?):?(\d\d)?)?$"
)
_YEAR_FIRST = re.compile(
    rf"(?:({'|'.join(_ERAS)})\.? ?(\d\d?|元)|(\d{{4}}))"
    r"(?: ?(年度|年) ?(?:(\d\d?) ?月 ?(?:(\d\d?) ?日)?)?|[-/. ] ?(\d\d?)(?:[-/. ] ?(\d\d?))?\.?)?"
)
_MONTH_YEAR = re.compile(r"(\d\d?)[-/.](\d{4})")
_SHORT_MONTH = re.compile(r"(\d\d?|[a-z]{3,9}) ?[-/] ?(\d\d)")
_THREE_NUMBERS = re.compile(r"(\d\d?)[-/. ] ?(\d\d?)[-/. ] ?(\d{4}|\d\d?)")
_ZEROS_FOR_THE_REST = re.compile(r"\d{4}0000|(?:00?[-/.]){1,2}\d{4}|0000\d{4}")
_WORDS = re.compile(r"(?<=\d)(?:st|nd|rd|th)\b|[-/.,]")
_WITH_NAME = [
    re.compile(r"(?P<day>\d\d?) ?(?P<month>[a-z]+) ?(?P<year>\d{4}|\d\d)"),
    re.compile(r"(?P<month>[a-z]+) (?:(?P<day>\d\d?) )?(?P<year>\d{4})"),
    re.compile(r"(?P<year>\d{4}) (?P<month>[a-z]+)(?: (?P<day>\d\d?))?"),
]


class Unordered(NamedTuple):
    """A date such as 01/02/2019: its value in each order in which it is valid."""

    values: dict[str, float]
    has_century: bool


class ShortMonth(NamedTuple):
    """A month such as 12/02, which could as well be a day without its year."""

    values: dict[str, float]  # If the month is first, and if the year is.
    proves: str | None  # The order, if the year could be no day, as in 11/98.


def in_years(seconds: float) -> float:
    """A calendar year with a fraction, from seconds since the start of 2000. It also takes arrays."""
    return 2000 + seconds / SECONDS_A_DAY / DAYS_A_YEAR


def moment_in_years(moment: date) -> float:
    """A moment with no time zone counts as UTC."""
    if not isinstance(moment, datetime):
        moment = datetime(moment.year, moment.month, moment.day)
    return in_years(datetime.__sub__(moment, _ORIGIN if moment.tzinfo is None else _ORIGIN_UTC).total_seconds())


def day_in_years(year: int, month: int, day: int, seconds: float = 0) -> float | None:
    """None if there is no such day. Registers write 00 for an unknown month or day, which counts as the first."""
    if month == day == seconds == 0:
        return float(year)
    try:
        return moment_in_years(datetime(year, month or 1, day or 1) + timedelta(seconds=seconds))
    except (ValueError, OverflowError):
        return None


def _with_century(year: str) -> int:
    """Two digits mean the latest such year up to next year: inspections and construction lie in the past."""
    latest = date.today().year + 1
    return int(year) if len(year) == 4 else latest - (latest - int(year)) % 100


def short_month(text: str) -> ShortMonth | None:
    """Folded text such as 11/98 or nov-98."""
    if not (found := _SHORT_MONTH.fullmatch(text)):
        return None
    first, second = found.groups()
    readings = {"month-first": (second, int(first) if first.isdigit() else _MONTHS.get(first, 0))}
    readings |= {"year-first": (first, int(second))} if len(first) == 2 else {}
    valid = {order: parts for order, parts in readings.items() if 1 <= parts[1] <= 12}
    values = {order: moment_in_years(date(_with_century(year), month, 1)) for order, (year, month) in valid.items()}
    proves = next((order for order, (year, _) in valid.items() if not 1 <= int(year) <= 31), None)
    return ShortMonth(values, proves) if values else None


def parse_date(text: str) -> float | Unordered | None:
    """Folded text as a year with a fraction; None if it is not a date."""
    if len(text) > 60:
        return None
    if _ISO.match(text):
        try:
            return moment_in_years(datetime.fromisoformat(text.upper()))
        except ValueError:
            pass
    text, seconds = _WEEKDAY.sub("", text), 0.0
    if clock := _CLOCK.search(text):
        if int(clock[1]) > (12 if clock[4] else 24) or int(clock[2]) > 59:
            return None
        text, seconds = text[: clock.start()], _seconds(clock)
    if found := _YEAR_FIRST.fullmatch(text):
        return _year_first(found, seconds)
    if found := _MONTH_YEAR.fullmatch(text):
        return day_in_years(int(found[2]), int(found[1]), 0)
    if found := _THREE_NUMBERS.fullmatch(text):
        return unordered(*found.groups(), seconds=seconds)
    words = " ".join(_WORDS.sub(" ", text).split())
    for form in _WITH_NAME:
        if (found := form.fullmatch(words)) and found["month"] in _MONTHS:
            return day_in_years(_with_century(found["year"]), _MONTHS[found["month"]], int(found["day"] or 1), seconds)
    return None


def is_whole_year(text: str) -> bool:
    """Whether a folded date names only a year, which may be a fiscal one."""
    if found := _YEAR_FIRST.fullmatch(text):
        return not any(int(part or 0) for part in found.groups()[4:])
    return bool(_ZEROS_FOR_THE_REST.fullmatch(text))


def _seconds(clock: re.Match[str]) -> float:
    """Seconds from the start of the day in UTC."""
    hour, minute, second, half, zone, sign, zone_hours, zone_minutes = clock.groups()
    hours = (int(hour) % 12 + 12 * (half == "p") if half else int(hour)) - _ZONES.get(zone, 0)
    offset = (60 * int(zone_hours or 0) + int(zone_minutes or 0)) * (-1 if sign == "-" else 1)
    return 60 * (60 * hours + int(minute) - offset) + float((second or "0").replace(",", "."))


def _year_first(found: re.Match[str], seconds: float) -> float | None:
    era, count, western, unit = found.groups()[:4]
    if era and count != "元" and not 1 <= int(count) <= 64:
        return None
    year = _ERAS[era] + (1 if count == "元" else int(count)) if era else int(western)
    month, day = int(found[5] or found[7] or 0), int(found[6] or found[8] or 0)
    if unit == "年度":  # Japan's fiscal year runs from April to March.
        if not month:
            return year + 0.25
        year += month < 4
    return day_in_years(year, month, day, seconds)


def unordered(first: str, second: str, third: str, *, seconds: float = 0) -> Unordered | None:
    year = _with_century(third)
    parts = [(year, int(second), int(first)), (year, int(first), int(second))]
    if len(third) <= 2:
        parts.append((_with_century(first), int(second), int(third)))
    values = {order: day_in_years(*part, seconds) for order, part in zip(ORDERS, parts, strict=False)}
    valid = {order: value for order, value in values.items() if value is not None}
    return Unordered(valid, len(third) == 4) if valid else None
