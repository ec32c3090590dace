import numpy as np
import pandas as pd
import pytest

import hazardcore as hc

WINDOW = (1988, 2004)


def register(installed, renewed, observed=WINDOW, **options):
    table = pd.DataFrame({"installed": installed, "renewed": renewed})
    return hc.Lifetimes.from_years(table, installed="installed", renewed="renewed", observed=observed, **options)


def ages(age, event, **options):
    extra = {name: options.pop(name) for name in ("entry", "weight") if name in options}
    table = pd.DataFrame({"age": age, "event": event, **extra})
    return hc.Lifetimes.from_ages(table, age="age", event="event", **{name: name for name in extra}, **options)


def test_whole_years_become_ranges_of_age():
    data = register([1960, 1960, 1995, 1995, 2004, 1960], [1990, None, 1995, 2004, None, 1988])
    assert data.entry.tolist() == [27.5, 27.5, 0, 0, 0, 27.5]
    assert data.age.tolist() == [29.5, 44.5, 0, 8.5, 0.5, 27.5]
    assert data.latest.tolist() == [30.5, 44.5, 0.5, 9.5, 0.5, 28.5]
    assert data.event.tolist() == [True, False, True, True, False, True]
    assert list(data.covariates) == ["installed"]


def test_dates_are_exact():
    dates = pd.to_datetime(["1980-04-01", "1990-07-01", "1995-07-01", None])
    data = register(dates[:2], dates[2:], observed=("1988-04-01", "2005-04-01"))
    np.testing.assert_allclose([data.entry, data.age], [[8, 0], [15.25, 14.75]], atol=0.01)
    assert (data.latest == data.age).all()
    assert register(dates[:1], dates[2:3], observed=("1988-04-01", "1995-07-01")).event.all()
    assert register([1990], [None], observed=("1988-01-01", "2005-01-01")).age[0] == pytest.approx(14.5, abs=0.01)


@pytest.mark.parametrize("installed, renewed", [(1995.7, 1995), (1995, 1995.2), (1995.2, 1995.2)])
def test_renewal_in_the_year_of_installation_is_kept_at_any_precision(installed, renewed):
    data = register([installed], [renewed])
    assert data.event[0] and data.age[0] == 0 < data.latest[0] <= 0.5


def test_renewal_before_installation_in_half_the_rows_is_an_error():
    with pytest.raises(hc.DataError, match=r"before the installation.*row 1 "):
        register([1960, 1995], [1990, 1994])


def test_rows_outside_the_window_are_reported():
    with pytest.warns(hc.HazardcoreWarning) as caught:
        data = register([1960, 2005, None, 1960, 1960], [1987, None, 1990, 2005, 1990])
    assert data.excluded["reason"].tolist() == [
        "renewed before the recording window",
        "installed after the recording window",
        "missing value",
    ]
    assert "after the recording window, in row 3 " in str(caught[0].message)
    assert data.event.tolist() == [False, True] and data.age[0] == 44.5


def test_missing_names_the_spelling_of_never():
    assert register([1960, 1970], ["never", "1990"], missing="never").event.tolist() == [False, True]


@pytest.mark.parametrize("observed", [2004, (2004, 1988), (1988,), "1988", (1988, None), ("soon", "later")])
def test_bad_window(observed):
    with pytest.raises(hc.DataError, match="observed must be"):
        register([1960], [1990], observed)


@pytest.mark.parametrize("event", [[1, 0], [True, False], [1.0, 0.0], ["Yes", "no"], pd.array([True, False])])
def test_spellings_of_an_event(event):
    assert ages([3, 4], event).event.tolist() == [True, False]


@pytest.mark.parametrize(
    "columns, message",
    [
        ({"age": [3, -1], "event": [1, 0]}, "negative age in row 1"),
        ({"age": [3, 4], "event": [1, 2]}, "holds 2 in row 1"),
        ({"age": [3, 4], "event": [1, 0], "entry": [5, 0]}, "exceeds the age 'age' in row 0"),
        ({"age": [], "event": []}, "No usable rows"),
    ],
)
def test_bad_ages(columns, message):
    with pytest.raises(hc.DataError, match=message):
        ages(**columns)


def test_product_limit_is_fujius_ratio_among_assets_in_the_window():
    rng = np.random.default_rng(0)
    installed = rng.integers(1940, 2005, 800)
    renewed = installed + np.round(30 * rng.weibull(1.5, 800))
    installed, renewed = installed[renewed >= 1988], renewed[renewed >= 1988]
    table = register(installed, np.where(renewed <= 2004, renewed, np.nan)).survival_table()
    survival = 1.0
    for row in table.itertuples():
        year = installed + row.age - 0.5
        at_risk = (year >= 1988) & (year <= 2004) & (renewed >= year)
        survival *= 1 - np.mean(renewed[at_risk] == year[at_risk])
        assert (row.at_risk, row.survival) == (at_risk.sum(), pytest.approx(survival))
    assert table["renewals"].sum() == (renewed <= 2004).sum()


def test_product_limit_with_ties_weights_and_late_entry():
    table = ages([2, 2, 5, 5, 8], [1, 0, 1, 1, 0], entry=[0, 0, 2, 5, 0], weight=[1, 2, 1, 1, 4]).survival_table()
    assert table["at_risk"].tolist() == [7, 6]
    np.testing.assert_allclose(table["survival"], [6 / 7, 6 / 7 * 4 / 6])


def test_product_limit_warns_when_it_empties_early():
    with pytest.warns(hc.HazardcoreWarning, match="curve is 0"):
        ages([2, 9, 12], [1, 1, 0], entry=[0, 5, 5]).survival_table()


def test_hazard_table():
    data = ages([10, 15, 45], [1, 1, 0], entry=[0, 5, 35])
    table = data.hazard_table()
    assert table["years_at_risk"].tolist() == [15, 5, 0, 5, 5]
    np.testing.assert_allclose(table["hazard"], [1 / 15, 1 / 5, np.nan, 0, 0])
    assert table["age"][1] == 12.5
    assert data.hazard_table([0, 12, 70])["renewals"].tolist() == [1, 1]
    assert register([1980], [1990]).hazard_table()["renewals"].tolist() == [0.5, 0.5]


@pytest.mark.parametrize("bands", [0, [20, 10], [], "decades", 1e-6])
def test_bad_bands(bands):
    with pytest.raises(hc.DataError, match="bands"):
        ages([10, 15], [1, 0]).hazard_table(bands)


@pytest.mark.parametrize("year", [1996, "1996", "1996.0", "平成8年", "H8.00.00", 19960000, pd.Period("1996")])
@pytest.mark.parametrize("day", ["1996-01-01", "Jan 1996", 19960101, pd.Timestamp("1996-01-01")])
def test_each_cell_is_a_whole_year_or_exact(year, day):
    assert register([year, day], [None, None]).age.tolist() == [8.5, 9]
    data = register([1990.5, 1990.5], [year, day])
    assert (data.age.tolist(), data.latest.tolist()) == ([5.5, 5.5], [6.5, 5.5])


def test_years_beside_fractions_and_fiscal_years():
    assert register([1996, 1996.25], [None, None]).age.tolist() == [8.5, 8.75]
    data = register(["平成2年度", "平成2年度"], ["平成8年度", None], observed=("昭和63年度", "平成16年度"))
    assert (data.age.tolist(), data.latest.tolist()) == ([5.5, 14.5], [6.5, 14.5])


@pytest.mark.parametrize("missing", [(), ["不明", "unknown", "?"]])
def test_an_unknown_renewal_is_not_an_asset_in_service(missing):
    renewed = ["不明", "Unknown ", "？", "", None, "-", "N/A", 1999]
    with pytest.warns(hc.HazardcoreWarning, match="3 unknown renewal date"):
        data = register([1960] * 8, renewed, missing=missing)
    assert data.excluded.index.tolist() == [0, 1, 2] and data.event.tolist() == [False] * 4 + [True]


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_a_file_keeps_an_unknown_renewal_apart_from_an_empty_one(tmp_path, suffix):
    register = pd.DataFrame({"laid": [1950, 1960, 1970, 1980], "renewed": [2001, None, "不明", 2003]})
    (register.to_csv if suffix == "csv" else register.to_excel)(path := tmp_path / f"register.{suffix}", index=False)
    table = hc.read_table(path)
    assert table["renewed"].dtype == float
    with pytest.warns(hc.HazardcoreWarning, match="Left out 1 row"):
        data = hc.Lifetimes.from_years(table[::-1], installed="laid", renewed="renewed", observed=(1990, 2010))
    assert data.excluded["laid"].tolist() == [1970] and data.event.tolist() == [True, False, True]
