"""Each shape of table against the same inspections in tidy form."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from shaped_tables import ALONG, KEYS, LIMITS, RATED, REGISTER, SHAPES, STATES, TIDY, marked, recut, wide
from storage.test_saving import rewrite

import hazardcore as hc

pytestmark = pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")
MODEL = hc.MarkovHazard("coast")


def pairs(data):
    rows = np.column_stack([data.before, data.after, data.interval]).round(6)
    return sorted(map(tuple, rows.tolist()))


def warned(text):
    return pytest.warns(hc.HazardcoreWarning, match=text)


@pytest.fixture(scope="module")
def tidy_fit():
    return MODEL.fit(hc.Ratings.from_inspections(TIDY, **RATED))


@pytest.mark.parametrize("shape", SHAPES)
def test_a_shape_gives_the_tidy_fit_and_is_remembered(shape, tidy_fit, tmp_path):
    table, options = SHAPES[shape]
    before = table.copy()
    data = hc.Ratings.from_inspections(table, **options)
    assert pairs(data) == pairs(hc.Histories.from_inspections(table, **options).pairs())
    MODEL.fit(data).save(tmp_path / "fit")
    fit = hc.load(tmp_path / "fit")
    pd.testing.assert_frame_equal(fit.coef, tidy_fit.coef)
    expected = tidy_fit.forecast(TIDY, 3, condition="grade", **KEYS)
    pd.testing.assert_frame_equal(fit.forecast(table, 3, register=options.get("register")), expected)
    pd.testing.assert_frame_equal(fit.forecast(data, 3), expected)
    pd.testing.assert_frame_equal(table, before)
    assert table.attrs == {}


@pytest.mark.parametrize("shape", ["two ids", "wide measure", "along"])
def test_back_tests_stocks_and_hidden_fits_take_a_shape(shape):
    table, options = SHAPES[shape]
    found, expected = (hc.Histories.from_inspections(t, **o) for t, o in [(table, options), (TIDY, RATED)])
    pd.testing.assert_frame_equal(*(hc.backtest(MODEL, d, cut=2002, horizon=2).table for d in (found, expected)))
    fit = hc.HiddenMarkovHazard(misrating=None, repairs=None).fit(found)
    listed = fit.repair_table(table)
    assert sorted(listed["risk"]) == pytest.approx(sorted(fit.repair_table(expected)["risk"]))
    pd.testing.assert_frame_equal(fit.repair_table(found), listed)
    stock = {"states": [STATES[0], STATES[1:]], "built": "laid", "min_pairs": 1}
    if shape != "along":  # The middle state of a stretch depends on how states are merged.
        models = [hc.StockModel.from_inspections(t, **o | stock) for t, o in [(table, options), (TIDY, RATED)]]
        pd.testing.assert_frame_equal(*(model.counted for model in models))


def test_areas_take_the_shapes_too():
    areas = {"counts": ["cracked"], "total": 100}
    expected = hc.Counts.from_inspections(TIDY, **KEYS, **areas)
    sized = recut().assign(area=lambda t: 50 * (t["end"] - t["km"]), cracked=lambda t: t["cracked"] * t["area"] / 100)
    for table, options in [
        (wide("cracked", "cracked {}"), {**KEYS, "wide": True}),
        (recut(), ALONG),
        (sized, ALONG | {"total": "area"}),
    ]:
        assert pairs(data := hc.Counts.from_inspections(table, **areas | options)) == pairs(expected)
        fit = hc.AggregatedHazard().fit(data)
        pd.testing.assert_frame_equal(fit.forecast(table, 2), fit.forecast(expected, 2))


@pytest.mark.parametrize("name", ["{}", "{}年度", "{}-04-01", "4/{}", "BCI ({})", "{}.0"])
def test_columns_may_be_named_by_any_date(name):
    data = hc.Ratings.from_inspections(wide("grade", name), id="asset", wide=True, states=STATES)
    assert len(data) == 180 and data.interval == pytest.approx(2, abs=0.01)


def test_a_wide_table_keeps_yearly_covariates_and_names_its_own_rows():
    table = {"id": list("ABC"), 2010: [1, None, 2], 2012: [2, None, 1], "cars 2010": 5, "cars 2012": 7}
    data = hc.Ratings.from_inspections(table, id="id", wide=True, states=[1, 2])
    assert data.covariates["cars"].tolist() == [5]
    assert data.excluded["reason"].to_dict() == {1: "missing value", 2: "improvement (repair)"}
    assert hc.MarkovHazard().fit(data).excluded.index.tolist() == [1, 2]


def test_the_latest_cut_of_each_stretch_counts_and_the_rest_is_reported():
    rows = [(0, 4, 2020, 90), (4, 8, 2020, 80), (8, 8.2, 2020, 75), (9, 9, 2020, 75), (0, 8, 2018, 95)]
    rows += [(0, 3, 2022, 80), (4.5, 3, 2022, 60), (8, 10, 2022, 60)]
    table = pd.DataFrame(rows, columns=["km", "end", "year", "score"]).assign(route="A")
    with warned(r"0\.2 could not be matched.*row 2 .*1 row\(s\) are left out"), warned("no length.*row 3"):
        data = hc.Ratings.from_inspections(table, **ALONG, state="score", cut=LIMITS)
    found = data.covariates[["km", "end", "year", "score", "length"]].round(2).to_numpy().tolist()
    assert found == [
        [0, 3, 2018, 95, 3],
        [0, 3, 2020, 90, 3],
        [3, 4.5, 2018, 95, 1.5],
        [3, 4.5, 2020, 86.67, 1.5],
        [4.5, 8, 2018, 95, 3.5],
    ]
    assert data.excluded["reason"].to_dict() == {
        2: "no matching section",
        3: "no matching section",
        7: "single inspection",
    }


def test_matching_agrees_with_laying_out_every_metre():
    rng, surveys, metres = np.random.default_rng(0), [], {}
    for year in (2010, 2012, 2014):
        edges = np.unique([0, 300, *rng.integers(0, 300, 25)])
        score = rng.uniform(-5, 5, len(edges) - 1) + 100 - 15 * (year - 2010)
        surveys.append(pd.DataFrame({"km": edges[:-1], "end": edges[1:], "score": score, "year": year, "route": 1}))
        metres[year] = np.repeat(score, np.diff(edges))
    found = hc.Histories.from_inspections(pd.concat(surveys), **ALONG, state="score", cut=LIMITS).covariates
    assert len(found) == 3 * len(surveys[-1])
    expected = [metres[row.year][int(row.km) : int(row.end)].mean() for row in found.itertuples()]
    assert found["score"].tolist() == pytest.approx(expected)


def test_repairs_are_matched_along_the_route_and_lanes_are_noticed():
    works = {"route": ["A", "B"], "km": [0.5, 0], "end": [4.5, 0.2], "done": 2001}
    expected = hc.Ratings.from_inspections(TIDY, **RATED, repaired={"asset": [0, 3], "done": 2001})
    with warned("1 repair.*half of no section"):
        assert pairs(hc.Ratings.from_inspections(recut(), **SHAPES["along"][1], repaired=works)) == pairs(expected)
    with warned("lanes or directions"):
        hc.Ratings.from_inspections(pd.concat([TIDY, TIDY[:1].assign(grade="poor")]), **SHAPES["along"][1])


def test_a_register_and_a_list_of_failures():
    register = pd.DataFrame({"main": list("ABCDE"), "laid": [1950, 1960, 1970, 1980, 1985]})
    breaks = {"main": list("AACZE"), "broke": [2009, 2001, 2012, 2005, None]}
    dated = {"installed": "laid", "renewed": "broke", "observed": (1990, 2020)}
    with warned("1 later one"), warned("not in the register: 'Z'"):
        data = hc.Lifetimes.from_years(breaks, register=register, id="main", **dated)
    expected = hc.Lifetimes.from_years(register[:4].assign(broke=[2001, None, 2012, None]), **dated)
    assert data.fingerprint() == expected.fingerprint()
    assert data.excluded["reason"].to_dict() == {4: "unknown renewal date"}
    fit = hc.WeibullLife().fit(data)
    pd.testing.assert_frame_equal(fit.forecast(breaks, 3, register=register), fit.forecast(years=3))


def test_a_register_reports_what_is_on_one_side_only():
    table, options = SHAPES["register"]
    with warned("1 asset.*not in the register: 59"), warned("1 asset.*not in the list"), warned("Both tables"):
        hc.Ratings.from_inspections(table[4:], **options | {"register": REGISTER[1:].assign(km=1)})


def test_marks_may_be_merged_crossed_out_or_doubled():
    table = marked().fillna("×")
    table.loc[0, STATES] = "○"
    with warned("1 row.*several columns"):
        data = hc.Ratings.from_inspections(table, **KEYS, state=STATES, states=["good", ["fair", "poor"]])
    assert data.excluded["reason"].to_dict() == {0: "several marks"}
    assert pairs(data) == pairs(hc.Ratings.from_inspections(TIDY[1:], **RATED | {"states": ["good", STATES[1:]]}))


def test_spans_between_two_dates():
    table = TIDY.assign(age=TIDY["year"] - TIDY["laid"], failed=TIDY["score"] < 70)
    rated = {"state": "score", "cut": LIMITS}
    for build, options, role in [
        (hc.Ratings.from_ages, rated, "age"),
        (hc.Lifetimes.from_ages, {"event": "failed"}, "age"),
        (hc.Ratings.from_pairs, {"before": "coast", "after": "coast", "states": [0, 1]}, "interval"),
    ]:
        found, expected = (build(table, **options, **{role: span}) for span in (["laid", "year"], "age"))
        assert found.fingerprint() == expected.fingerprint()


def test_repeated_inspections_with_short_months_and_a_few_slips():
    dated = TIDY.assign(year=[f"6/{year % 100:02}" for year in TIDY["year"]])
    expected = hc.Ratings.from_inspections(TIDY.assign(year=TIDY["year"].map("{}-06-01".format)), **RATED)
    slips = dated[:4].assign(year=["BRICK", "1202", "33/06", "1.02"])
    with warned("'BRICK', '1202', '33/06', '1.02'.*4 such"):
        data = hc.Ratings.from_inspections(pd.concat([dated, dated, slips]), **RATED)
    assert pairs(data) == pairs(expected)
    assert data.exclusions() == {"repeated date": 240, "unreadable date": 4}
    with pytest.raises(hc.DataError, match="not a date"):
        hc.Ratings.from_inspections(pd.concat([dated, slips]), **RATED)


@pytest.mark.parametrize(
    ("cells", "dates", "years"),
    [
        (["11/98", "2/01"], None, 2.25),
        (["Nov-98", "Feb-01"], None, 2.25),
        (["98/11", "01/02"], None, 2.25),
        (["11/02", "12/03"], "month-first", 13 / 12),
        (["11/02", "13/03"], "year-first", 25 / 12),
    ],
)
def test_a_month_with_a_short_year(cells, dates, years):
    data = hc.Ratings.from_inspections({"asset": 1, "year": cells, "grade": "good"}, **RATED, dates=dates)
    assert data.interval == pytest.approx([years], abs=0.01)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (TIDY.assign(year="12/02"), RATED, "dates='month-first'"),
        (TIDY, RATED | {"wide": True}, "wide=True needs columns named by a year"),
        (wide("grade").assign(year=1), RATED | {"wide": True}, "has 'year' already"),
        (wide("score", "pci{}").assign(iri1998=1), RATED | {"wide": True}, "'pci', 'iri'.*state="),
        (wide("grade").replace("poor", "bad"), RATED | {"wide": True}, "'bad' in the records of asset"),
        (TIDY, {**KEYS, "state": "score", "cut": [70, 85, 80]}, "must rise, or fall"),
        (TIDY, {**KEYS, "state": "score", "cut": 70, "states": ["good", "poor"]}, "'under 70', '70 or more'"),
        (TIDY, {**KEYS, "state": ["score", "cracked"]}, "counts="),
        (TIDY, RATED | {"along": ["km"]}, "two columns of distances"),
        (TIDY, RATED | {"register": TIDY}, "one row an asset"),
        (TIDY, RATED | {"register": {"asset": ["x"]}}, "No asset is in both"),
        (TIDY, {**KEYS, "state": "grade"}, "states must list"),
    ],
)
def test_what_cannot_be_settled_names_the_option(table, options, message):
    with pytest.raises(hc.DataError, match=message):
        hc.Ratings.from_inspections(table, **options)


def test_what_a_forecast_recalls(tidy_fit):
    table, options = SHAPES["cut"]
    fit = MODEL.fit(hc.Ratings.from_inspections(table, **options, built="laid", missing=-1))
    latest = TIDY[TIDY["year"] == 2004]
    expected = fit.forecast(latest, 2, condition="grade")
    unrated = pd.concat([table, table[-1:].assign(year=2003, score=-1)])
    for found in (
        fit.forecast(unrated, 2),
        fit.forecast(latest[["score", "coast"]], 2),
        fit.forecast(latest.rename(columns={"score": "now"}), 2, condition="now"),
    ):
        pd.testing.assert_frame_equal(found, expected)
    with warned("repeat an asset"):  # With a condition, the caller describes the table.
        fit.forecast(TIDY, 2, condition="grade")
    with warned("'laid', which this table lacks"):
        fit.forecast(table.drop(columns="laid"), 2)


def test_counts_with_a_row_for_each_section_start_at_year_0():
    table = TIDY.assign(sound=TIDY["score"])
    fit = hc.AggregatedHazard().fit(hc.Counts.from_inspections(table, **KEYS, counts=["sound", "cracked"]))
    once = table[::5]
    pd.testing.assert_frame_equal(fit.forecast(once, 2), fit.forecast(once, 2, condition=["sound", "cracked"]))
    assert fit.forecast(table, 2).attrs["assets"] == 60


@pytest.mark.parametrize(
    "field", [{"cut": [1, 1]}, {"id": "a"}, {"wide": 2}, {"along": ["a"]}, {"dates": "x"}, {"time": []}]
)
def test_a_saved_reading_is_checked(field, tidy_fit, tmp_path):
    tidy_fit.save(path := tmp_path / "fit")
    assert json.dumps(tidy_fit.record.basis.reading) == '{"id": ["asset"], "state": ["grade"], "time": "year"}'
    rewrite(path, lambda manifest, _: manifest["data"]["reading"].update(field))
    with pytest.raises(hc.DataError, match="reading"):
        hc.load(path)


def test_yearly_files_and_sheets(tmp_path):
    pytest.importorskip("openpyxl")
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        REGISTER.to_excel(book, sheet_name="notes", index=False)
        for year, survey in TIDY.groupby("year"):
            survey.drop(columns="year").to_csv(tmp_path / f"survey_{year}.csv", index=False)
            survey.drop(columns="year").to_excel(book, sheet_name=f"FY{year}", index=False)
    with warned("'notes' have no year"):
        tables = [hc.read_table(tmp_path / name, year_from_name=True) for name in ("survey_*.csv", "book.xlsx")]
    for table in tables:
        assert pairs(hc.Ratings.from_inspections(table, **RATED)) == pairs(hc.Ratings.from_inspections(TIDY, **RATED))
    REGISTER.to_csv(tmp_path / "2010-2012.csv", index=False)
    with pytest.raises(hc.DataError, match="needs one year in its name"):
        hc.read_table(tmp_path / "2010-2012.csv", year_from_name=True)


def test_unlike_tables_are_not_stacked(tmp_path):
    REGISTER.to_csv(tmp_path / "a.csv", index=False)
    TIDY[["asset", "year", "grade"]].to_csv(tmp_path / "b.csv", index=False)
    with pytest.raises(hc.DataError, match=r"shares only 'asset'.*register="):
        hc.read_table(tmp_path / "*.csv")


def test_real_files(real_data):
    bridges = hc.read_table(real_data / "ontario-bridges.csv")
    long = bridges.melt("ID", [str(year) for year in range(2000, 2014)], "year", "index").dropna()
    options = {"id": "ID", "time": "year", "state": "index", "cut": [85, 75, 70, 60], "missing": 0}
    with warnings.catch_warnings(action="ignore"):
        found = hc.Ratings.from_inspections(bridges, **options, wide=True)
    assert pairs(found) == pairs(hc.Ratings.from_inspections(long, **options))
    assert found.exclusions()["missing value"] == 239


def test_dask_tables_take_what_each_row_settles(tidy_fit):
    dd, distributed = (pytest.importorskip(name) for name in ("dask.dataframe", "distributed"))
    table, options = dd.from_pandas(TIDY, 3), SHAPES["cut"][1] | {"id": ["route", "km"]}
    with distributed.Client(processes=False, n_workers=1, threads_per_worker=1, dashboard_address=None):
        fit = MODEL.fit(hc.Ratings.from_inspections(table, **options))
        assert fit.loglik == pytest.approx(tidy_fit.loglik)
        found = fit.forecast(table[table["year"] == 2004], 2)
        pd.testing.assert_frame_equal(found, tidy_fit.forecast(TIDY, 2), rtol=1e-4)
        with pytest.raises(hc.DataError, match="along= needs the table in memory"):
            hc.Ratings.from_inspections(table, **SHAPES["along"][1])


def test_seasons_are_years_and_an_odd_column_is_named(tmp_path):
    table = {"id": ["A"], "2010/11": 1, "2011/12": 1, "2012/13": 2, "2014 draft": 2}
    with warned("'2014 draft' name a date too"):
        assert hc.Ratings.from_inspections(table, id="id", wide=True, states=[1, 2]).interval.tolist() == [1, 1]
    for folder, years in [(["2010-11", "2012-13"], [2010, 2012]), (["2010-10", "2010-11"], ["2010-10", "2010-11"])]:
        for name in folder:
            REGISTER[:1].to_csv(tmp_path / f"{name}.csv", index=False)
        assert hc.read_table([tmp_path / f"{n}.csv" for n in folder], year_from_name=True)["year"].tolist() == years


def test_predictions_by_several_ids_and_a_back_test_of_a_wide_table(tidy_fit):
    data = hc.Ratings.from_inspections(TIDY, **SHAPES["two ids"][1])
    found = tidy_fit.predict(data, time=pd.Series([2006], pd.MultiIndex.from_tuples([("A", 2)])))
    assert found.loc["A/2"].tolist() == tidy_fit.predict(data, time=2006).loc["A/2"].tolist()
    tests = [hc.backtest(MODEL, t, cut=2002, horizon=2, **o).table for t, o in [SHAPES["wide"], (TIDY, RATED)]]
    pd.testing.assert_frame_equal(*tests)
