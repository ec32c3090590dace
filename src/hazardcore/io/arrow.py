"""Turns Parquet files, and Arrow and Polars tables, into pandas tables."""

from typing import Any

import pandas as pd

from ..errors import DataError
from .files import File, optional

PARQUET = b"PAR1"


def read_parquet(file: File) -> pd.DataFrame:
    parquet, arrow = (optional(module, "Reading Parquet files") for module in ("pyarrow.parquet", "pyarrow"))
    try:
        return from_arrow(parquet.ParquetFile(arrow.BufferReader(file.data[:])).read())
    except (arrow.ArrowException, OSError, ValueError, KeyError) as error:
        raise DataError(f"Cannot read it as Parquet ({error}). Write or fetch it again.") from None


def from_arrow(table: Any) -> pd.DataFrame:
    """A Table or RecordBatch. An index that pandas stored in it becomes a column again."""
    frame = table.to_pandas(date_as_object=False)
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = (frame.reset_index(named) if named else frame).reset_index(drop=True)
    for name, column in zip(table.column_names, table.columns, strict=True):
        if not isinstance(found := frame.get(name), pd.Series):
            continue
        if column.null_count and found.dtype.kind == "f" and str(column.type) in ("int64", "uint64"):
            exact = pd.Int64Dtype() if str(column.type) == "int64" else pd.UInt64Dtype()
            frame[name] = column.to_pandas(
                types_mapper={column.type: exact}.get
            )  # Floats would round long identifiers.
        elif (
            isinstance(found.dtype, pd.CategoricalDtype) and not found.cat.ordered and not table.schema.pandas_metadata
        ):
            # Arrow's order is that of the rows, which must not choose the reference level.
            frame[name] = found.cat.reorder_categories(found.cat.categories.sort_values())
    return frame


def from_polars(table: Any) -> pd.DataFrame:
    """A DataFrame or LazyFrame."""
    if not hasattr(table, "get_columns"):
        table = table.collect()
    try:
        optional("pyarrow", "The quick conversion")
    except ImportError:
        return pd.DataFrame({column.name: _without_arrow(column) for column in table.get_columns()})
    return from_arrow(table.to_arrow())


def _without_arrow(column: Any) -> Any:
    if column.dtype.is_integer() and column.null_count():
        return pd.array(column.to_list())
    if str(column.dtype).startswith("Enum"):
        return pd.Categorical(column.to_list(), column.dtype.categories.to_list(), ordered=True)
    return column.to_numpy()
