"""Reads files and sheets that have the year of their survey only in their name."""

import os
import re
from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from ..errors import DataError, listed, warn
from .dated_names import dated_name, without_seasons
from .excel import SIGNATURES, sheet_names
from .files import File, naming
from .gis import layer_names
from .layout import Options
from .spelling import YEAR, folded

_MONTH = re.compile(
    r"(?<![a-z])(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?"
    r"|nov(ember)?|dec(ember)?|spring|summer|autumn|fall|winter|q[1-4])(?![a-z])|(?<!\d)\d\d?(?:月|[-_.](?=\d{4}))"
)


def _file_year(path: str) -> int | str:
    """From the file's own name, or else from that of its folder or archive."""
    for part in re.split(r"[/\\]", path)[:-3:-1]:
        if found := dated_name(part):
            return found[1]
        if len(re.findall(r"(?<!\d)(?:19|20)\d\d", part)) > 1:
            break
    raise DataError("year_from_name=True needs one year in its name, as in survey-2022.csv. Rename it.")


def _dated(table: pd.DataFrame, year: int | str) -> pd.DataFrame:
    if taken := [name for name in table.columns if folded(str(name)) == YEAR]:
        raise DataError(f"It has a column {taken[0]!r} already. Leave out year_from_name=True, or rename that column.")
    return table.assign(**{YEAR: year})


def yearly_tables(
    file: File, options: Options, read: Callable[[Options], pd.DataFrame]
) -> list[tuple[str, pd.DataFrame]]:
    """The file's table or those of its sheets, by name, each with a column of its year."""
    sheets = layer_names(file) or (sheet_names(file) if file.data[:4] in SIGNATURES else [])
    if options.sheet is not None:
        sheets = [name for name in sheets if folded(name) == folded(str(options.sheet))]
    years = {name: found[1] for name in sheets if (found := dated_name(name))}
    if not years:
        return [(file.name, _dated(read(options), _file_year(file.name)))]
    if others := [name for name in sheets if name not in years]:
        warn(f"{file.name}: The sheet(s) {listed(others)} have no year in their name, and were not read.")
    tables = []
    for name, year in years.items():
        with naming(f"Sheet {name!r}"):
            tables.append((f"{file.name}, sheet {name!r}", _dated(read(replace(options, sheet=name)), year)))
    return tables


def with_years_settled(tables: list[tuple[str, pd.DataFrame]]) -> list[tuple[str, pd.DataFrame]]:
    """Only all the names together tell the season 2010-11 from November."""
    years = without_seasons([table[YEAR][:1].tolist()[0] if len(table) else 0 for _, table in tables])
    seen: dict[object, tuple[str, str]] = {}
    for (name, _), year in zip(tables, years, strict=True):
        if month := _MONTH.search(os.path.basename(name).lower()):
            first, other = seen.setdefault(year, (name, month[0]))
            if other != month[0]:
                warn(f"{first} and {name} are both dated {year}. If they are two surveys, name them as in 2021-03.")
    return [(name, table.assign(**{YEAR: year})) for (name, table), year in zip(tables, years, strict=True)]
