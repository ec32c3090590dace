"""Turns Parquet files, and Arrow and Polars tables, into pandas tables."""

from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError
from .files import File, optional

PARQUET = b"PAR1"
_WRAPPED = np.datetime64("2262-04-11"), np.datetime64("2554-07-22")  # 1677 to 1970, plus 2**64 nanoseconds.


def read_parquet(file: File) -> pd.DataFrame:
    parquet, arrow = (optional(module, "Reading Parquet files") for module in ("pyarrow.parquet", "pyarrow"))
    try:
        return from_arrow(_read_with_true_dates(parquet, arrow, arrow.BufferReader(file.data[:])))
    except (arrow.ArrowException, OSError, ValueError, KeyError) as error:
        raise DataError(f"Cannot read it as Parquet ({error}). Write or fetch it again.") from None


def _read_with_true_dates(parquet: Any, arrow: Any, source: Any) -> Any:
    """INT96 dates are read in microseconds, since nanoseconds wrap around outside the years 1677 to 2262."""
    reader = parquet.ParquetFile(source, coerce_int96_timestamp_unit="us")
    table = reader.read()
    int96 = {column.path for column in reader.schema if column.physical_type == "INT96"}
    for k, name in enumerate(table.column_names):
        if name not in int96 or not arrow.types.is_timestamp(kind := table[k].type):
            continue
        # Older releases of pyarrow write a negative time of day before 1970, which only the wrapping puts right.
        # Unwrapped, it shows as a date centuries ahead with a fraction of a microsecond.
        moments = table[k].to_numpy()
        if (ahead := (moments > _WRAPPED[0]) & (moments < _WRAPPED[1])).any():
            wrapped = parquet.ParquetFile(source).read()[k].to_numpy()
            ahead &= wrapped.view(np.int64) != moments.view(np.int64) * 1000
            mended = np.where(ahead, wrapped.astype(moments.dtype), moments)
            table = table.set_column(k, table.field(k), arrow.array(mended, kind))
    return table


def from_arrow(table: Any) -> pd.DataFrame:
    """A Table or RecordBatch. An index that pandas stored in it becomes a column again."""
    frame = _with_signed_codes(table).to_pandas(date_as_object=False)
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


def _with_signed_codes(table: Any) -> Any:
    """Polars numbers its categories with unsigned integers, which older releases of pyarrow cannot give to pandas."""
    import pyarrow as arrow

    def signed(kind: Any) -> Any:
        if arrow.types.is_dictionary(kind) and arrow.types.is_unsigned_integer(kind.index_type):
            return arrow.dictionary(arrow.int64(), kind.value_type, kind.ordered)
        if arrow.types.is_struct(kind):
            return arrow.struct(map(changed, kind))
        if arrow.types.is_large_list(kind):
            return arrow.large_list(changed(kind.value_field))
        if arrow.types.is_fixed_size_list(kind):
            return arrow.list_(changed(kind.value_field), kind.list_size)
        return kind

    def changed(field: Any) -> Any:
        return field.with_type(signed(field.type))

    schema = arrow.schema(map(changed, table.schema), table.schema.metadata)
    return table if schema == table.schema else table.cast(schema)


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
