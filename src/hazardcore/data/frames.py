"""Accepts the tables of other libraries, and finds columns by name."""

import difflib
import os
from collections.abc import Hashable
from typing import Any

import pandas as pd

from ..errors import DataError, listed
from ..io.arrow import from_arrow, from_polars
from ..io.spelling import folded


def as_frame(table: Any) -> pd.DataFrame:
    """The table as a pandas DataFrame, which must not be changed: it may be the caller's own."""
    if isinstance(table, pd.DataFrame):
        return table
    if isinstance(table, dict):
        try:
            return pd.DataFrame(table)
        except ValueError as error:
            raise DataError(
                f"Cannot make a table of the dict ({error}). Give each column a list of one length."
            ) from None
    # Told by their classes' names, so that neither library is imported for a user who has no need of it.
    kinds = {(kind.__module__.partition(".")[0], kind.__name__) for kind in type(table).__mro__}
    if kinds & {("polars", "DataFrame"), ("polars", "LazyFrame")}:
        return from_polars(table)
    if kinds & {("pyarrow", "Table"), ("pyarrow", "RecordBatch")}:
        return from_arrow(table)
    hint = " Read a file with read_table first." if isinstance(table, str | os.PathLike) else ""
    raise DataError(f"Expected a pandas, Polars or Arrow table, not {type(table).__name__}.{hint}")


def find_column(frame: pd.DataFrame, name: Any) -> Hashable:
    """The column with exactly this name, or else the one that differs only in case, padding or width."""
    if not isinstance(name, Hashable):
        raise DataError(f"Expected the name of one column, not a {type(name).__name__}. Put it in a column first.")
    columns, wanted = frame.columns.tolist(), folded(str(name))
    matches = [c for c in columns if c is not pd.NA and c == name] or [c for c in columns if folded(str(c)) == wanted]
    if len(matches) == 1:
        return matches[0]
    if len(set(matches)) > 1:
        raise DataError(f"The columns {listed(matches)} all match {name!r}. Spell the one you mean exactly.")
    if matches:
        raise DataError(f"The table has {len(matches)} columns named {name!r}. Rename all but one.")
    columns = [column for column in columns if not str(column).startswith("hazardcore ")]  # Our own.
    spellings = {folded(str(column)): column for column in columns}
    if any(level is not None and folded(str(level)) == wanted for level in frame.index.names):
        hint = "It is the table's index: call reset_index() first."
    elif near := difflib.get_close_matches(wanted, spellings, n=1):
        hint = f"Did you mean {spellings[near[0]]!r}?"
    else:
        hint = f"Its columns are {listed(columns, 12) or 'none'}."
    raise DataError(f"The table has no column {name!r}. {hint}")


def has_column(frame: pd.DataFrame, name: Any) -> bool:
    """Whether any column matches the name, as `find_column` matches."""
    wanted = folded(str(name))
    return isinstance(name, Hashable) and any(folded(str(column)) == wanted for column in frame.columns)


def value_for(name: Any, text: Any) -> str | None:
    """The value in 'column=value', if the column is this one. Either may hold an equals sign itself."""
    parts, wanted = text.split("=") if isinstance(text, str) else [], folded(str(name))
    return next(("=".join(parts[k:]) for k in range(1, len(parts)) if folded("=".join(parts[:k])) == wanted), None)
