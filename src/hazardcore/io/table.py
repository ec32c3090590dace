"""Reads tables from files as people save them."""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from numbers import Integral
from typing import Any, Literal

import pandas as pd

from ..errors import DataError, warn
from .arrow import PARQUET, read_parquet
from .cells import stacked
from .delimited import read_delimited
from .excel import SIGNATURES, read_excel
from .files import File, Sources, each_file, naming
from .gis import gis_layers, read_layer
from .layout import Options, checked_separator
from .spelling import READ_WITH, folded
from .yearly import with_years_settled, yearly_tables

_TOTALS = {"total", "totals", "grand total", "sum", "summe", "gesamt", "計", "合計", "総計"}


def read_table(
    files: Sources,
    *,
    header: int | Literal["auto"] | None = "auto",
    names: Sequence[str] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    year_from_name: bool = False,
) -> pd.DataFrame:
    """Read CSV, TSV, space-separated text, Excel, Parquet or the table of a GIS file, from one file or several.

    The format, encoding, separator, header and decimal mark are found from the content. Where it does not settle one, a
    `DataError` names the option that does. Excel and Parquet need the `io` extra, and GIS files other than GeoJSON the
    `gis` extra.

    Args:
        files: A path, a pattern such as `"survey-*.csv"`, an open file, or a list of them. They may be compressed or
            zipped.
        header: The number of rows above the header; False or None if there is none; True if there is one to find, even
            if it looks like data. By default the content decides. Without a header or `names`, the columns are
            `column1`, `column2` and so on.
        names: Names for the columns. The file then has no header, unless `header` says so.
        sheet: A workbook's sheet or a GIS file's layer, by name or counting from 0. By default the first that holds a
            table, with a warning if there are others.
        encoding: The encoding of the text, such as "cp932". A byte-order mark overrules it.
        separator: One character, "tab", or "space" for any run of spaces and tabs.
        decimal: The decimal mark, "." or ",". The other one then separates thousands.
        year_from_name: Whether to add a column `year` from the name of each sheet or file. Every sheet that has a year
            in its name is then read, unless `sheet` chooses one.

    Returns:
        A pandas table. The rows of several files are stacked, with columns matched by name. Columns of numbers become
        numbers, unless they have leading zeros. Dates and labels stay as they are written, for `Ratings`, `Counts` and
        the other observations to read.

    Example:
        >>> with open("survey.csv", "w") as file:
        ...     for line in ["Bridge survey", "bridge;year;width", "007;2019;7,5", "012;2021;10,25"]:
        ...         print(line, file=file)
        >>> hc.read_table("survey.csv").to_dict("list")
        {'bridge': ['007', '012'], 'year': [2019, 2021], 'width': [7.5, 10.25]}
    """
    if decimal not in (None, ".", ","):
        raise DataError(f"decimal must be '.' or ',', not {decimal!r}.")
    separator = None if separator is None else checked_separator(separator)
    options = Options(_checked_header(header), _checked_names(names), sheet, encoding, separator, decimal)
    dated = {"year_from_name": True} if year_from_name else {}
    tables: list[tuple[str, pd.DataFrame]] = []
    for file in each_file(files):
        with naming(file.name):
            read = functools.partial(_read, file)
            parts = yearly_tables(file, options, read) if year_from_name else [(file.name, read(options))]
        for part in parts:
            _doubt_last_row(*part)
        tables += parts
    table = stacked(with_years_settled(tables) if year_from_name else tables)
    if given := {name: value for name, value in asdict(options).items() if value is not None} | dated:
        table.attrs[READ_WITH] = given
    return table


def _checked_header(header: Any) -> bool | int | None:
    if header is None or isinstance(header, bool):
        return bool(header)
    if isinstance(header, Integral) and int(header) >= 0:
        return int(header)
    if isinstance(header, str) and header == "auto":
        return None
    raise DataError(f"header must be the number of rows above the header, or False if there is none, not {header!r}.")


def _checked_names(names: Any) -> tuple[str, ...] | None:
    if names is None:
        return None
    given = () if isinstance(names, str) or not isinstance(names, Iterable) else tuple(names)
    if not given or len(set(given)) < len(given):
        raise DataError(f"names must list a different name for each column, not {names!r}.")
    return given


def _read(file: File, options: Options) -> pd.DataFrame:
    if layers := gis_layers(file):
        return read_layer(file, layers, options).table
    if file.data[:4] in SIGNATURES:
        return read_excel(file, options)
    if file.data[:5] != PARQUET + b"\x15" and not file.data[:4] == PARQUET == file.data[-4:]:
        return read_delimited(file, options)
    frame = read_parquet(file)
    if options.names is not None and len(options.names) != frame.shape[1]:
        raise DataError(f"It has {frame.shape[1]} columns, but names lists {len(options.names)}.")
    return frame if options.names is None else frame.set_axis(options.names, axis=1)


def _doubt_last_row(file: str, frame: pd.DataFrame) -> None:
    """A row of totals would pass for one more section, with more weight than all the rest."""
    for cell in [frame.iat[-1, k] for k in range(min(frame.shape[1], 3)) if len(frame)]:
        if isinstance(cell, str) and folded(cell).rstrip(":") in _TOTALS:
            warn(f"{file}: The last row, {cell!r}, was read as data. If it holds totals, remove it.")
