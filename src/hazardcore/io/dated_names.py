"""Finds the year or date in the name of a file, a sheet or a column."""

import re

from .spelling import tidy

_YEAR = r"(?:18|19|20|21)\d\d"
_DATED = re.compile(
    rf"(?<!\d)(?:(?P<y>{_YEAR})(?P<gap>[-_.]?)(?P<m>0[1-9]|1[0-2])(?P=gap)(?P<d>[0-2]\d|3[01])"
    rf"|(?P<year>{_YEAR})(?:[-_.](?P<month>0[1-9]|1[0-2]))?(?P<unit>年度?)?)(?!\d)"
    r"|(?P<era>(?:昭和|平成|令和|(?<![a-z])[shr])(?:\d\d?|元)年度?)",
    re.IGNORECASE,
)


def dated_name(name: str) -> tuple[str, int | str] | None:
    """The rest of a name, and its one year as a number, or its date as text that the constructors read."""
    if len(every := list(_DATED.finditer(name := tidy(name)))) != 1:
        return None
    found = every[0]
    stem = " ".join(filter(None, (part.strip(" _-.()[]") for part in (name[: found.start()], name[found.end() :]))))
    if found["y"] or found["month"]:
        return stem, "-".join(filter(None, found.group("y", "m", "d", "year", "month")))
    return stem, found[0] if found["era"] or found["unit"] == "年度" else int(found["year"])
