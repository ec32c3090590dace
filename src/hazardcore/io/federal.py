"""What the US national bridge files share: their CSV dialect, their years and their numbers."""

import re
from collections.abc import Callable
from pathlib import PurePath

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import DataError, listed, rows_at
from .delimited import Body
from .files import File
from .layout import Options

_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)")


def read_federal(file: File, is_text: Callable[[str], bool]) -> pd.DataFrame:
    """A delimited file. Codes such as 09 become numbers, except in the columns that `is_text` picks by name."""
    try:
        body = Body.of(file, Options(header=True), single_quoted=True)
    except DataError as error:
        if "encoding=" not in str(error) or file.data.find(b"\x00") >= 0:
            raise
        # Stray bytes turn up in place names, which identify nothing.
        body = Body.of(file, Options(header=True, encoding="latin-1"), single_quoted=True)
    body = body.without_long_rows(file.name)
    names = {k: name.upper() for k, name in enumerate(body.header) if name}
    frame = body.parse([k for k, name in names.items() if is_text(name)], keep_zeros=False)
    body.check_rows(frame, file.name)
    frame = frame.dropna(how="all").reset_index(drop=True)
    return pd.DataFrame({name: _column(frame[k], is_text(name)) for k, name in names.items()})


def _column(column: pd.Series, is_text: bool) -> pd.Series:
    if is_text or column.dtype.kind != "O" or not all(map(_NUMBER.fullmatch, column.dropna().unique())):
        return column
    return column.astype(object).astype(np.float64)


def year_in_name(name: str) -> int | None:
    """The year in a name such as 2015OR_ElementData.xml or nbi-2017.txt, or in the agency's own MD17.txt."""
    stem = PurePath(name).name
    if len(years := set(re.findall(r"(?<!\d)(?:19|20)\d\d(?!\d)", stem))) == 1:
        return int(years.pop())
    short = re.fullmatch(r"[A-Za-z]{2}(\d\d)\.txt", stem)
    return int(full_year(int(short[1]))) if short else None


def full_year(short: int | pd.Series) -> int | pd.Series:
    """Bridges have been inspected under federal rules since 1968."""
    return short + 1900 + 100 * (short < 68)


def numbers(column: pd.Series, name: str) -> pd.Series:
    """A column that the format says is numeric."""
    values = pd.to_numeric(column, errors="coerce").astype(np.float64)
    if len(bad := np.flatnonzero(~np.isfinite(values) & column.notna())):
        raise DataError(f"{name} holds {listed(column.iloc[bad].unique())}, not a number, in {rows_at(bad)}.")
    return values


def taken(table: pd.DataFrame, rows: Array) -> pd.DataFrame:
    """Some rows. It empties `table` column by column, so that a national table is never held twice."""
    return pd.DataFrame({name: table.pop(name).take(rows).reset_index(drop=True) for name in list(table)}, copy=False)
