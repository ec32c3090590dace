"""Python values as JSON and numbered arrays, as docs/saved-format.md specifies."""

import datetime
import decimal
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import DataError

TAG = "$type"
ARRAY_KINDS = "biufMm"

_NULLABLE = {"boolean", "Float32", "Float64", *(f"{u}Int{bits}" for u in ("", "U") for bits in (8, 16, 32, 64))}
_PLAIN = (str, int, bool, type(None))


def _zone(zone: Any) -> str | int | None:
    """A time zone's name, or its offset in seconds if it is fixed; UTC if it has neither."""
    if zone is None:
        return None
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    return name or int((zone.utcoffset(None) or datetime.timedelta()).total_seconds())


def _in_zone(moments: Any, zone: str | int | None) -> Any:
    if zone is None:
        return moments
    return moments.tz_convert(zone if isinstance(zone, str) else datetime.timezone(datetime.timedelta(seconds=zone)))


def _moment(saved: dict[str, Any]) -> pd.Timestamp:
    return _in_zone(pd.Timestamp(saved["value"]), saved["zone"])


class Encoder:
    """Turns values into JSON, and collects their arrays."""

    def __init__(self) -> None:
        self.arrays: list[Array] = []

    def __call__(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            kinds = {"M": pd.Timestamp, "m": pd.Timedelta}
            value = kinds[value.dtype.kind](value) if value.dtype.kind in kinds else value.item()
        if isinstance(value, _PLAIN) or (isinstance(value, float) and math.isfinite(value)):
            return value
        if isinstance(value, list):
            return [self(item) for item in value]
        if isinstance(value, dict) and TAG not in value and all(isinstance(key, str) for key in value):
            return {key: self(item) for key, item in value.items()}
        kind, fields = self._tagged(value)
        return {TAG: kind, **fields}

    def _tagged(self, value: Any) -> tuple[str, dict[str, Any]]:
        if value is pd.NA or value is pd.NaT:
            return "missing" if value is pd.NA else "missing time", {}
        match value:
            case float():
                return "float", {"value": str(value)}
            case tuple():
                return "tuple", {"items": self(list(value))}
            case dict():
                return "mapping", {"items": self([list(pair) for pair in value.items()])}
            case np.ndarray() if value.dtype.kind in ARRAY_KINDS:
                self.arrays.append(value)
                return "array", {"number": len(self.arrays) - 1}
            case pd.DataFrame():
                return "table", self.table(value)
            case datetime.datetime():
                return "timestamp", {"value": value.isoformat(), "zone": _zone(value.tzinfo)}
            case datetime.date() | datetime.time():
                return "date" if isinstance(value, datetime.date) else "time", {"value": value.isoformat()}
            case datetime.timedelta():
                return "duration", {"nanoseconds": pd.Timedelta(value).value}
            case decimal.Decimal():
                return "decimal", {"value": str(value)}
            case bytes():
                return "bytes", {"hex": value.hex()}
            case pd.Interval():
                return "interval", {"left": self(value.left), "right": self(value.right), "closed": value.closed}
            case pd.Period():
                return "period", {"ordinal": value.ordinal, "frequency": value.freqstr}
        raise DataError(f"The label {value!r} is a {type(value).__name__}. Use text, numbers or dates as labels.")

    def _cell(self, value: Any) -> Any:
        """An excluded row may hold anything in columns that the fit never used."""
        try:
            return self(value)
        except DataError:
            return str(value)

    def _column(self, values: pd.Series | pd.Index, cell: Callable[[Any], Any]) -> dict[str, Any]:
        dtype = values.dtype
        if isinstance(dtype, np.dtype) and dtype.kind in ARRAY_KINDS:
            return {"kind": "array", "values": self(values.to_numpy())}
        if isinstance(dtype, pd.CategoricalDtype):
            codes, categories = self(np.asarray(values.array.codes)), self._column(dtype.categories, cell)
            return {"kind": "category", "codes": codes, "categories": categories, "ordered": bool(dtype.ordered)}
        if isinstance(dtype, pd.DatetimeTZDtype):
            utc = pd.DatetimeIndex(values).tz_convert(None).to_numpy()
            return {"kind": "zoned", "values": self(utc), "zone": _zone(dtype.tz)}
        if isinstance(dtype, pd.StringDtype):
            return {"kind": "text", "values": values.to_numpy(object, na_value=None).tolist()}
        cells = [item if type(item) in _PLAIN else cell(item) for item in values.tolist()]
        if isinstance(dtype, pd.IntervalDtype | pd.PeriodDtype):
            return {"kind": "spans", "values": cells}
        return {"kind": str(dtype) if str(dtype) in _NULLABLE else "mixed", "values": cells}

    def table(self, frame: pd.DataFrame, any_cells: bool = False) -> dict[str, Any]:
        """With `any_cells`, a cell of a type that the format lacks is saved as its text."""
        cell = self._cell if any_cells else self
        return {
            TAG: "table",
            "index": {"name": cell(frame.index.name), **self._column(frame.index, cell)},
            "columns": [{"name": cell(name), **self._column(column, cell)} for name, column in frame.items()],
        }


class Decoder:
    """Turns JSON back into values. Anything malformed raises one of Python's usual errors."""

    def __init__(self, array: Callable[[int], Array]) -> None:
        self._readers: dict[str, Callable[[Any], Any]] = {
            "missing": lambda saved: pd.NA,
            "missing time": lambda saved: pd.NaT,
            "float": lambda saved: float(saved["value"]),
            "tuple": lambda saved: tuple(self(saved["items"])),
            "mapping": lambda saved: dict(self(saved["items"])),
            "array": lambda saved: array(saved["number"]),
            "table": self._table,
            "timestamp": _moment,
            "date": lambda saved: datetime.date.fromisoformat(saved["value"]),
            "time": lambda saved: datetime.time.fromisoformat(saved["value"]),
            "duration": lambda saved: pd.Timedelta(saved["nanoseconds"], "ns"),
            "decimal": lambda saved: decimal.Decimal(saved["value"]),
            "bytes": lambda saved: bytes.fromhex(saved["hex"]),
            "interval": lambda saved: pd.Interval(self(saved["left"]), self(saved["right"]), saved["closed"]),
            "period": lambda saved: pd.Period(ordinal=saved["ordinal"], freq=saved["frequency"]),
        }

    def __call__(self, saved: Any) -> Any:
        if isinstance(saved, list):
            return [item if type(item) in _PLAIN else self(item) for item in saved]
        if not isinstance(saved, dict):
            return saved
        if TAG not in saved:
            return {key: self(item) for key, item in saved.items()}
        if saved[TAG] not in self._readers:
            raise ValueError(f"a value has the unknown type {saved[TAG]!r}")
        return self._readers[saved[TAG]](saved)

    def _column(self, saved: dict[str, Any]) -> pd.Series:
        kind = saved["kind"]
        if kind == "category":
            categories = _as_index(self._column(saved["categories"]))
            return pd.Series(pd.Categorical.from_codes(self(saved["codes"]), categories, ordered=saved["ordered"]))
        values = self(saved["values"])
        if kind == "zoned":
            return pd.Series(_in_zone(pd.DatetimeIndex(values, tz="UTC"), saved["zone"]))
        if kind == "text":  # Of whichever type this pandas gives to text.
            return pd.Series(values, dtype=pd.Series([""]).dtype)
        if kind not in ("array", "spans", "mixed", *_NULLABLE):
            raise ValueError(f"a column has the unknown kind {kind!r}")
        return pd.Series(values, dtype={"array": None, "spans": None, "mixed": object}.get(kind, kind))

    def _table(self, saved: dict[str, Any]) -> pd.DataFrame:
        index = _as_index(self._column(saved["index"])).rename(self(saved["index"]["name"]))
        columns = [self._column(column) for column in saved["columns"]]
        if any(len(column) != len(index) for column in columns):
            raise ValueError("a table's columns differ in length")
        names = pd.Index([self(column["name"]) for column in saved["columns"]], tupleize_cols=False)
        return pd.DataFrame(dict(enumerate(columns)), range(len(index))).set_axis(index).set_axis(names, axis=1)


def _as_index(column: pd.Series) -> pd.Index:
    return pd.Index(column, dtype=column.dtype, tupleize_cols=False)
