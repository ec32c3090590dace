"""Every spelling of a date, against the calendar."""

import datetime as dt

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import hazardcore as hc
from hazardcore.data.columns import Columns


def years(cells, dates=None, missing=()):
    return Columns.of(pd.DataFrame({"when": cells}), missing, dates).years("when")


def at(*parts):
    return 2000 + (dt.datetime(*parts) - dt.datetime(2000, 1, 1)) / dt.timedelta(days=365.25)


def same(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)


APRIL_FIRST = """2019-04-01|2019/4/1|2019.4.1| 2019/04/01 |２０１９／４／１|2019年4月1日|2019年4月
|2019年4月1日(月)|2019-04
|2019/4|4/2019|04.2019|20190401|H31.4.1|h31/4/1|H31.04.00|平成31年4月1日|平成３１年４月|平31.4.1|㍻31年4月|R1.4.1|R元.4.1
|令和元年4月|平成31年4月00日|2019年度4月|2019-04-00|20190400|1 Apr 2019|01-APR-19|April 1st, 2019|Monday, April 1, 2019
|April 2019|2019-Apr-01|01APR2019|2019-04-01T00:00:00Z|2019-04-01 00:00:00.000|2019/4/1 0:00|2019-04-01T09:00+09:00
|2019/3/31 19:00 -0500|2019/4/1 9:00 JST|2019/3/31 8:00:00 PM EDT|2019/4/1 12:00 AM|2019年4月1日 0時00分"""


@pytest.mark.parametrize("text", APRIL_FIRST.replace("\n", "").split("|"))
def test_spellings_of_one_day(text):
    same(years([text, "2020-02-29"]), [at(2019, 4, 1), at(2020, 2, 29)])


def test_years_alone_are_whole_and_fiscal_years_start_in_april():
    cells = ["平成26年", "H26", "H26.00.00", "2014年", "2014", 2014, "昭和64年", "T15", "明治45年", "平成35年"]
    assert years(cells).tolist() == [2014] * 6 + [1989, 1926, 1912, 2023]
    same(years(["令和元年度", "平成26年度", "2014年度", "平成26年度3月"]), [2019.25, 2014.25, 2014.25, at(2015, 3, 1)])


def test_one_telling_date_settles_the_order():
    same(years(["01/02/2019", "13/02/2019"]), [at(2019, 2, 1), at(2019, 2, 13)])
    same(years(["01/02/2019", "02/13/2019 6:30 PM"]), [at(2019, 1, 2), at(2019, 2, 13, 18, 30)])
    same(years(["1.1.2019", "2.2.2020"]), [at(2019, 1, 1), at(2020, 2, 2)])


@pytest.mark.parametrize(
    ("cell", "dates", "expected"),
    [
        ("01/02/2019", "day-first", (2019, 2, 1)),
        ("01-02-2019", "month-first", (2019, 1, 2)),
        ("1.2.98", "day-first", (1998, 2, 1)),
        ("19/4/1", "year-first", (2019, 4, 1)),
        (1022019, "day-first", (2019, 2, 1)),
        (43556, "excel", (2019, 4, 1)),
        ("43556.5", "excel", (2019, 4, 1, 12)),
        (201904, "yyyymm", (2019, 4, 1)),
        ("2019.10", "yyyymm", (2019, 10, 1)),
        (2019.04, "yyyymm", (2019, 4, 1)),
    ],
)
def test_an_open_date_names_the_option_that_settles_it(cell, dates, expected):
    with pytest.raises(hc.DataError, match=f"(?s)'when'.*row 0.*dates=.*{dates}|'when'.*dates='{dates}'"):
        years([cell])
    same(years([cell], dates), [at(*expected)])


@pytest.mark.parametrize(
    ("cells", "dates", "message"),
    [
        (["13/02/2019", "02/13/2019"], None, "only be day-first.*only be month-first"),
        (["13/02/2019"], "month-first", "not a month-first date"),
        (["2019-04-01", "2019-02-30"], None, "'2019-02-30' in row 1.*not a date"),
        (["2019-04-01", "soon"], None, "'soon' in row 1"),
        (["2019-04-01 25:00"], None, "not a date"),
        (["Apr-19"], None, "lack its year"),
        (["H0.4.1"], None, "not a date"),
        (["2019-04-01", "43556"], None, "dates='excel'"),
        (["2019-04-01", "3"], None, "'3' in row 1.*among dates"),
        ([1985, 0], None, "row 1.*add it to missing"),
        ([1985, 9999], None, "9999.*add it to missing"),
        (["1e999"], None, "neither a year nor a date"),
        ([20190431], None, "neither a year nor a date"),
        (["2019-04-01", "9999-12-31"], None, "add it to missing"),
        (np.array(["2019-04-01", "9999-12-31"], "datetime64[s]"), None, "9999-12-31.*add it to missing"),
        ([2019], "dayfirst", "dates must be one of 'day-first'"),
    ],
)
def test_refusals(cells, dates, message):
    with pytest.raises(hc.DataError, match=message):
        years(cells, dates)


def test_plain_numbers_are_years():
    for cells in ([0, 3, 6.5], [1988, 2019.5, np.nan], [-2.0, 400.0]):
        np.testing.assert_array_equal(years(cells), cells)
    assert years(["0", "3", "6,5"]).tolist() == [0, 3, 6.5]
    assert years([0, 43556], "years").tolist() == [0, 43556]
    same(years([1985, 43556], "excel"), [1985, at(2019, 4, 1)])
    same(years([20190401, 20200229]), [at(2019, 4, 1), at(2020, 2, 29)])


def test_missing_dates():
    cells = ["2019-04-01", "不明", "-", "NULL", "", None, "0000-00-00", "9999-12-31"]
    same(years(cells, missing="9999-12-31"), [at(2019, 4, 1)] + [np.nan] * 7)
    same(years(np.array(["2019-04-01", "9999-12-31"], "datetime64[s]"), missing="9999-12-31"), [at(2019, 4, 1), np.nan])
    same(years([1985, 0], missing=[0]), [1985, np.nan])
    same(years([None, None]), [np.nan, np.nan])


def test_date_types_agree_exactly_with_text():
    text = ["1965-07-01", "2019-04-01", None]
    moments = pd.Series(pd.to_datetime(text))
    days = [dt.date(1965, 7, 1), dt.date(2019, 4, 1), None]
    for cells in (
        moments.astype("datetime64[s]"),
        moments.astype("datetime64[ns]"),
        moments.astype(object),
        moments.astype("category"),
        moments.dt.to_period("M"),
        moments.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"),
        moments.dt.tz_localize("UTC").dt.tz_convert("America/New_York").astype(object),
        moments.astype("timestamp[us][pyarrow]"),
        pd.Series(days, dtype=pd.ArrowDtype(pa.date32())),
        days,
        [np.datetime64("1965-07-01"), "H31.4.1", pd.NaT],
    ):
        np.testing.assert_array_equal(years(cells), years(text))


def test_an_offset_applies_to_its_own_cell_only():
    same(years(["2019-04-01T09:00+09:00", "2019-04-01T09:00"]), [at(2019, 4, 1), at(2019, 4, 1, 9)])


def test_inspections_dated_in_eras():
    table = {
        "id": ["a", "a", "b", "b"],
        "when": ["平成26年度", "令和元年度", "H26.4.1", "R2.4.1"],
        "grade": list("ⅠⅡⅡⅢ"),
    }
    data = hc.Ratings.from_inspections(table, id="id", time="when", state="grade", states=["I", "II", "III"])
    same(data.interval, [5, 2192 / 365.25])


def test_one_cell_does_not_turn_months_into_fractions():
    for cells in ([2019.04, 2020.0], [2020.0] * 2000 + [2019.04], ["2019.04", "05.2020"]):
        with pytest.raises(hc.DataError, match="dates='yyyymm'"):
            years(cells)
    same(years([2019.04, 2020, 2020.5], "yyyymm"), [at(2019, 4, 1), 2020, 2020.5])
    same(years([2019.1], "yyyymm"), [at(2019, 10, 1)])
