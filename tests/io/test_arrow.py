"""Parquet files and Polars tables keep their values."""

import io
import struct

import numpy as np
import polars as pl
import pyarrow as pa
import pytest
from pyarrow import parquet

import hazardcore as hc
from hazardcore.io.arrow import from_polars

pytestmark = pytest.mark.filterwarnings("error")


def int96_file(moments):
    out, table = io.BytesIO(), pa.table({"id": range(len(moments)), "date": moments})
    parquet.write_table(table, out, use_deprecated_int96_timestamps=True, compression=None, use_dictionary=False)
    return out.getvalue()


def dates_in(file):
    return hc.read_table(io.BytesIO(file))["date"].to_numpy()


def test_int96_dates_keep_their_year():
    written = ["9999-12-31T23:59:59", "0001-01-01", "2499-12-31T12:00", "2019-04-01T01:02:03.000004", "NaT"]
    moments = np.array([*written, "1950-02-03T04:05:06"], "M8[us]")
    np.testing.assert_array_equal(dates_in(int96_file(moments)), moments)


def test_an_int96_date_with_a_negative_time_of_day():
    moments = np.array(["1950-02-04", "2500-01-01", "9999-12-31", "NaT"], "M8[us]")
    julian_day = 2_440_588 + int(moments[0].astype("M8[D]").astype(int))
    file = int96_file(moments).replace(*(struct.pack("<qi", time, julian_day) for time in (0, -3600 * 10**9)))
    moments[0] = "1950-02-03T23:00"
    np.testing.assert_array_equal(dates_in(file), moments)


@pytest.mark.parametrize("through_parquet", [False, True])
def test_polars_categories(through_parquet):
    labels, kinds = ["b", None, "a"], {"free": pl.Categorical, "ranked": pl.Enum(["b", "a"])}
    table = pl.DataFrame({"free": labels, "ranked": labels}, kinds)
    table = table.with_columns(record=pl.struct("free"), several=pl.concat_list("free"))
    table.write_parquet(file := io.BytesIO())
    frame = hc.read_table(io.BytesIO(file.getvalue())) if through_parquet else from_polars(table)
    assert frame["free"].cat.categories.tolist() == ["a", "b"] and frame["free"].cat.codes.tolist() == [1, -1, 0]
    assert frame["ranked"].cat.ordered and frame["ranked"].cat.codes.tolist() == [0, -1, 1]
    assert frame["record"][0] == {"free": "b"} and frame["several"][2].tolist() == ["a"]
