"""Surveys of part of a route, works on part of a section, and tables that differ from the fitted one."""

import warnings

import numpy as np
import pandas as pd
import pytest
from shaped_tables import KEYS, LIMITS, RATED, SHAPES, STATES, TIDY, marked, recut, wide

import hazardcore as hc

pytestmark = pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")
ALONG = SHAPES["along measure"][1]


def road(rows, *further):
    return pd.DataFrame(rows, columns=["year", "km", "end", "score", *further]).assign(route="A")


def read(rows, *further, **options):
    return hc.Ratings.from_inspections(road(rows, *further), **ALONG | options)


def fitted(shape):
    return hc.MarkovHazard().fit(hc.Ratings.from_inspections(SHAPES[shape][0], **SHAPES[shape][1]))


def total(fit, table, **options):
    return fit.forecast(table, [0], **options)["estimate"].sum()


def warned(text):
    return pytest.warns(hc.HazardcoreWarning, match=text)


@pytest.fixture(scope="module")
def fit():
    return fitted("along measure")


@pytest.mark.parametrize("shape", ["cut", "two ids", "wide", "along"])
def test_since_counts_from_each_assets_latest_inspection(shape):
    fit, table = fitted(shape), SHAPES[shape][0]
    assert fit.forecast(table, [0], since=2)["estimate"].tolist() == pytest.approx(fit.forecast(table, [2])["estimate"])


@pytest.mark.parametrize(("shape", "name"), [("two ids", "km"), ("cut", "year"), ("along", "route"), ("along", "year")])
def test_a_lost_key_is_named(shape, name):
    with warned(f"'{name}', which this table lacks"):
        fitted(shape).forecast(SHAPES[shape][0].rename(columns={name: "other"}), [0])


@pytest.mark.parametrize(("shape", "name"), [("along", "end"), ("wide", "asset")])
def test_a_lost_key_that_the_shape_needs_is_an_error(shape, name):
    with pytest.raises(hc.DataError, match=f"'{name}', which this table lacks"):
        fitted(shape).forecast(SHAPES[shape][0].rename(columns={name: "other"}), [0])


def test_one_survey_needs_no_date(fit):
    with warnings.catch_warnings(action="error"):
        assert total(fit, recut().query("year == 2004").drop(columns="year")) == pytest.approx(60)


def test_a_rolling_survey_loses_no_road(fit):
    rng, rows = np.random.default_rng(5), []
    for year in range(2010, 2016):
        edges = np.unique([0, 80, *rng.integers(0, 80, 8)])
        rows += [
            (year, *ends, 80) for ends in zip(edges, edges[1:], strict=False) if year == 2010 or rng.random() < 0.4
        ]
    with warned("could not be matched") as caught:
        assert total(fit, road(rows), amount="length") == pytest.approx(80)
    assert not [one for one in caught if "no usable inspection" in str(one.message)]


def test_any_amount_is_the_sections_own(fit):
    table = road([(2018, 0, 8, 90, 48), (2020, 0, 8, 80, 48), (2022, 2, 3, 60, 9)], "area")
    assert total(fit, table, amount="area") == pytest.approx(7 * 6 + 9)
    assert total(fit, hc.Ratings.from_inspections(table, **ALONG), amount="area") == pytest.approx(7 * 6 + 9)
    register = {"route": ["A"], "length": 30, "value": 500}
    assert total(fit, table, amount="length", register=register) == pytest.approx(8)
    assert total(fit, table, amount="value", register=register) == pytest.approx(500)
    assert set(hc.Ratings.from_inspections(table, **ALONG, register=register).covariates["length (register)"]) == {30}


@pytest.mark.parametrize(("areas", "amount", "expected"), [([80, 20], 1, 80), ([100, 100], "lanes", 100 * 16)])
def test_what_is_left_of_a_record_has_its_part_of_the_area(areas, amount, expected):
    options = {"id": "route", "time": "year", "along": ["km", "end"], "counts": ["cracked"], "total": "area"}
    fit = hc.AggregatedHazard().fit(hc.Counts.from_inspections(recut().assign(area=100), **options))
    table = road([(2020, 0, 8, 0, 16), (2022, 0, 2, 0, 4)], "lanes").assign(cracked=4, area=areas)
    assert total(fit, table, amount=amount) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("pieces", "interval"),
    [([(0, 3, 2021), (3, 6, 2021), (6, 10, None)], 1), ([(0, 4, 2021), (4, 7, None), (7, 10, None)], 4)],
)
def test_a_column_of_repairs_renews_by_half_the_length(pieces, interval):
    rows = [(2018, 0, 10, 90, None), *((2022, a, b, 88, done) for a, b, done in pieces), (2025, 0, 10, 80, None)]
    assert read(rows, "done", repaired="done").interval.tolist() == [interval, 3]
    table = road(rows, "done").assign(work=["seal", "overlay", "seal", "seal", "seal"])
    kinds = {"repaired": "done", "renewed_by": {"work": "overlay"}}
    assert (
        hc.Ratings.from_inspections(pd.concat([table, table[1:2].assign(route="B")]), **ALONG, **kinds).interval[0] == 4
    )


def test_building_goes_by_half_the_length():
    rows = [(2022, 0, 4, 90, 2021), (2022, 4, 7, 90, 2012), (2022, 7, 10, 90, 2012), (2025, 0, 10, 80, 2012)]
    assert read(rows, "laid", built="laid").interval.tolist() == [10, 3]


@pytest.mark.parametrize(
    ("km", "end", "done", "interval"),
    [([0, 4, 7], [4, 7, 10], 2021, 1), ([0, 0], [4, 4], 2021, 4), ([0, 4], [4, 7], [2019, 2021], 4)],
)
def test_works_of_one_date_add_up(km, end, done, interval):
    works = {"route": "A", "km": km, "end": end, "done": done}
    assert read([(2018, 0, 10, 90), (2022, 0, 10, 80)], repaired=works).interval.tolist() == [interval]


@pytest.mark.parametrize(
    ("rows", "before", "interval"),
    [
        ([("2019-04-01", 0, 3, 92), ("2019-05-20", 3, 6, 60)], [1], [3]),
        ([("2019-04-01", 0, 2.2, 92), ("2019-05-20", 2.2, 4, 92), ("2019-08-01", 4, 6, 50)], [1], [3]),
        ([("2016-04-01", 0, 3, 92), ("2019-04-01", 3, 6, 60)], [2], [3]),
        ([("2019-01-01", 0, 6, 92), ("2019-04-01", 0, 6, 80)], [0, 1], [0.25, 3]),
    ],
)
def test_records_that_share_no_road_are_no_pair(rows, before, interval):
    data = read([*rows, ("2022-04-01", 0, 6, 55)])
    assert data.before.tolist() == before and data.interval == pytest.approx(interval, abs=0.01)


def test_zero_is_a_distance_though_it_is_no_rating(fit):
    rows = [(2018, 0, 2, 90), (2018, 2, 5, 0), (2021, 0, 2, 80), (2021, 2, 5, 80)]
    works = {"route": ["A"], "km": 0, "end": 2, "done": 2020}
    assert read(rows, missing=[0]).covariates["km"].tolist() == [0]
    assert read(rows, missing=[0], repaired=works).interval.tolist() == [1]
    assert total(fit, road(rows), amount="length", missing=[0]) == pytest.approx(5)


def test_chainages():
    rows = [(2018, "0+000", "1+050", 90), (2021, "0+000", "K0+300.5", 80)]
    assert read(rows).covariates["end"].tolist() == [300.5]
    with pytest.raises(hc.DataError, match="three digits"):
        read([*rows, (2024, "0+000", "1+50", 70)])


@pytest.mark.parametrize("mark", ["○", 1, "*"])
@pytest.mark.parametrize("word", ["撤去", "not inspected", -99])
def test_a_remark_among_marks_is_no_grade(mark, word):
    table = marked().astype(object).replace("○", mark)
    table.loc[3, STATES] = [None, None, word]
    with warned("in row 3 .*unlike the other marks"):
        data = hc.Ratings.from_inspections(table, **KEYS, state=STATES)
    assert data.excluded["reason"].to_dict() == {3: "unknown mark"}


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (wide("grade").assign(**{"2002.1": "good"}), RATED | {"wide": True}, "'2002', '2002.1' are of one date"),
        (TIDY, {**KEYS, "state": "score", "cut": [70], "states": ["good", "poor"]}, "One limit shows no direction"),
        (wide("grade"), RATED, "wide=True"),
        (TIDY.drop(columns="year"), RATED, "year_from_name=True"),
        (
            wide("score").assign(**{"2002": lambda t: t["2002"].astype(object).mask(t["asset"] == 7, "shut")}),
            {"id": "asset", "wide": True, "cut": LIMITS},
            "'shut' in the record of asset 7, year 2002,",
        ),
    ],
)
def test_a_message_says_what_would_help(table, options, message):
    with pytest.raises(hc.DataError, match=message):
        hc.Ratings.from_inspections(table, **options)


def test_recut_sections_as_an_id_point_to_along():
    table = TIDY.assign(km=TIDY["km"] + TIDY["year"] / 1e4)
    with warned("'km', 'end' as along="), pytest.raises(hc.DataError, match="single inspection"):
        hc.Ratings.from_inspections(table, **RATED | {"id": ["route", "km", "end"]})


def test_files_of_one_year_keep_their_dates(tmp_path):
    for name in ("14-02-2019", "20-10-2019", "May 2020", "October 2020"):
        TIDY[:1].drop(columns="year").to_csv(tmp_path / f"{name}.csv", index=False)
    table = hc.read_table(tmp_path / "*2019.csv", year_from_name=True)
    assert hc.Ratings.from_inspections(table, **RATED).interval == pytest.approx([0.68], abs=0.01)
    with warned("both dated 2020"):
        hc.read_table(tmp_path / "*2020.csv", year_from_name=True)


def test_a_register_and_a_list_with_much_in_common_are_not_stacked(tmp_path):
    mains = pd.DataFrame({"main": range(9), "street": list("abc") * 3, "material": "iron"})
    mains.assign(laid=1950).to_csv(tmp_path / "a.csv", index=False)
    mains.take([1, 1, 4]).assign(broke=2001).to_csv(tmp_path / "b.csv", index=False)
    with pytest.raises(hc.DataError, match="register="):
        hc.read_table(tmp_path / "*.csv")
    mains.assign(main=range(10, 19), lined=2001).to_csv(tmp_path / "b.csv", index=False)
    assert len(hc.read_table(tmp_path / "*.csv")) == 18


@pytest.mark.parametrize("model", [hc.MarkovHazard(), hc.HiddenMarkovHazard(misrating=None, repairs=None)], ids=repr)
def test_a_route_s_area_is_shared_among_its_sections_in_forecasts_and_plans(model):
    rows = [(r, *row) for r in range(20) for row in ((0, 2, 2010, 1), (0, 1, 2014, 1 + r % 2), (1, 2, 2014, 1 + r % 3))]
    table = pd.DataFrame(rows, columns=["route", "a", "b", "year", "grade"])
    register = {"register": pd.DataFrame({"route": range(20), "area": 100.0})}
    reading = {"id": "route", "time": "year", "state": "grade", "states": [1, 2, 3], "along": ["a", "b"]}
    fit = model.fit(data := hc.Histories.from_inspections(table, **reading, **register))
    works, terms = [{"name": "renew", "state": 3, "to": 1, "cost": 1}], {"budget": 10, "years": 1, "discount": 0.04}
    for assets, given in ((data, {}), (table, register)):
        assert total(fit, assets, amount="area", **given) == pytest.approx(2000)
        plan = hc.plan(fit, assets, works, amount="area", state_costs=[0, 1, 5], **terms, **given)
        assert plan.assets["amount"].tolist() == [50] * 40
