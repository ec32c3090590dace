"""Finds the year or date in the name of a file, a sheet or a column."""

import re
from collections.abc import Sequence
from typing import Any

from .spelling import tidy

_YEAR = r"(?:18|19|20|21)\d\d"
_DATED = re.compile(
    rf"(?<!\d)(?:(?P<y>{_YEAR})(?P<gap>[-_.]?)(?P<m>0[1-9]|1[0-2])(?P=gap)(?P<d>[0-2]\d|3[01])"
    rf"|(?P<date>(?:[0-2]\d|3[01])(?P<mark>[-_.])(?:[0-2]\d|3[01])(?P=mark){_YEAR})"
    rf"|(?P<year>{_YEAR})(?:[-_./](?P<month>\d\d))?(?P<unit>年度?)?)(?!\d)"
    r"|(?P<era>(?:昭和|平成|令和|(?<![a-z])[shr])(?:\d\d?|元)年度?)",
    re.IGNORECASE,
)


def dated_name(name: str) -> tuple[str, int | str] | None:
    """The rest of a name, and its one year as a number, or its date as text that the constructors read."""
    if len(every := list(_DATED.finditer(name := tidy(name)))) != 1:
        return None
    found = every[0]
    stem = " ".join(filter(None, (part.strip(" _-.()[]*") for part in (name[: found.start()], name[found.end() :]))))
    if found["date"]:
        return stem, found["date"].replace("_", "-")
    if found["month"] and not 1 <= int(found["month"]) <= 12:
        return stem, int(found["year"])
    if found["y"] or found["month"]:
        return stem, "-".join(filter(None, found.group("y", "m", "d", "year", "month")))
    return stem, found[0] if found["era"] or found["unit"] == "年度" else int(found["year"])


def without_seasons(dates: Sequence[Any]) -> list[Any]:
    """If all that look like months end in the following year, as 2010-11 does, they are seasons: their first years."""
    months = {date: found for date in dates if (found := re.fullmatch(r"(\d{4})[-/](\d\d)", str(date)))}
    if len(dates) < 2 or any((int(found[1]) + 1) % 100 != int(found[2]) for found in months.values()):
        return list(dates)
    return [int(months[date][1]) if date in months else date for date in dates]
