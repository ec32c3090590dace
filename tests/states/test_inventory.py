"""A forecast knows which inspections it starts from, and what the fit has seen."""

import warnings

import numpy as np
import pandas as pd
import pytest

import hazardcore as hc
from hazardcore.io.spelling import RENEWALS

WHERE = {"id": "asset", "time": "year", "condition": "rating"}
INSPECTIONS = pd.DataFrame(
    [
        *[("gone", 2010, 1), ("gone", 2014, 3), ("poor", 2014, 2), ("poor", 2018, 3)],
        *[("blank", 2014, 4), ("blank", 2018, None), ("failed", 2014, 3), ("failed", 2018, 4)],
        *[("twice", 2018, 2), ("twice", 2018, 1), ("good", 2018, 1)],
    ],
    columns=["asset", "year", "rating"],
).assign(traffic=0.5)


@pytest.fixture(scope="module")
def table():
    return hc.datasets.simulate_ratings(300, rates=(0.12, 0.08, 0.06), seed=1)


@pytest.fixture(scope="module")
def fit(table, tmp_path_factory):
    data = hc.Ratings.from_inspections(table, id="asset", time="year", state="rating", states=[1, 2, 3, 4])
    hc.MarkovHazard("traffic").fit(data).save(path := tmp_path_factory.mktemp("saved") / "fit")
    return hc.load(path)


@pytest.mark.parametrize("seed", range(3))
def test_the_latest_valid_inspection_counts_in_any_order(fit, seed):
    with pytest.warns(hc.HazardcoreWarning, match="2 of the 6 assets were last inspected 4 years before"):
        found = fit.repair_table(INSPECTIONS.sample(frac=1, random_state=seed), **WHERE, state=3, ranked=True)
    assert found["asset"].tolist() == ["failed", "blank", "poor", "gone", "twice", "good"]
    assert found["stale"].tolist() == [False, True, False, True, False, False]
    assert INSPECTIONS["rating"][found.index].tolist() == [4, 4, 3, 3, 2, 1]
    assert "median of 0.0 years before that, and at most 4.0" in found.attrs["inspections"]


@pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")
def test_time_equals_choosing_the_rows_by_hand(fit, table):
    latest = table.sort_values("year").groupby("asset").tail(1)
    by_hand = fit.forecast(latest.assign(ago=table["year"].max() - latest["year"]), condition="rating", since="ago")
    pd.testing.assert_frame_equal(fit.forecast(table, **WHERE), by_hand)
    halves = table.assign(road=table["asset"] // 10, span=table["asset"] % 10).drop(columns="asset")
    pd.testing.assert_frame_equal(fit.forecast(halves, **WHERE | {"id": ["road", "span"]}), by_hand)


def test_repeated_assets_are_warned_of_even_without_id(fit, table):
    for call in (fit.forecast, fit.repair_table):
        with pytest.warns(hc.HazardcoreWarning, match="600 row.* repeat an asset.*time="):
            call(table, condition="rating")


def test_an_ordinary_inventory_raises_no_alarm(fit, table):
    with warnings.catch_warnings(action="error"):
        fit.forecast(table.drop_duplicates("asset"), condition="rating")
        fit.forecast(INSPECTIONS[2:4], **WHERE)


@pytest.mark.parametrize("traffic", [-60, 60, 5000, -5000])
def test_extrapolation_is_warned_of(fit, traffic):
    for call in (
        lambda: fit.expected_life(traffic=traffic),
        lambda: fit.repair_table(pd.DataFrame({"traffic": [0.5, traffic], "rating": 1}), condition="rating"),
    ):
        with pytest.warns(hc.HazardcoreWarning, match=f"'traffic' reaches {traffic}, but the fit saw only"):
            call()


def test_calendar_years_are_not_taken_for_years_passed(fit):
    with pytest.raises(hc.DataError, match="since='year' holds calendar years.*time="):
        fit.repair_table(INSPECTIONS, condition="rating", since="year")
    lives = hc.Lifetimes.from_ages({"age": np.arange(1.0, 30), "e": [1] * 29}, age="age", event="e")
    with pytest.raises(hc.DataError, match="age='year' holds calendar years"):
        hc.WeibullLife().fit(lives).forecast(INSPECTIONS, age="year")


def test_an_impossible_row_is_left_out_and_named(fit, table):
    assets = table.drop_duplicates("asset").assign(length=1.0).reset_index(drop=True)
    assets.loc[7, "length"] = -1
    with pytest.warns(hc.HazardcoreWarning, match="1 asset.*impossible.*row 7 "):
        assert fit.forecast(assets, [0], condition="rating", amount="length")["estimate"].sum() == pytest.approx(299)


@pytest.mark.filterwarnings("ignore:.*too few")
def test_known_groups_are_found_whatever_their_type(table):
    labelled = table.assign(route=(table["asset"] % 6).astype(str).replace({"5": "5A"}))
    labelled.loc[labelled["route"] == "1", "rating"] = 1
    data = hc.Ratings.from_inspections(labelled, id="asset", time="year", state="rating", states=[1, 2, 3, 4])
    mixed = hc.MarkovHazard(heterogeneity="route").fit(data)

    def due(**column):
        return mixed.repair_table(pd.DataFrame({**column, "rating": 1}), condition="rating")["years_until_due"].tolist()

    right = due(route=["1", "2"])
    assert right[0] > 2 * right[1] and due(route=[1, 2, "5A"])[:2] == pytest.approx(right)
    with pytest.warns(hc.HazardcoreWarning, match="1 asset.* no group of 'route'"):
        assert due(route=[1, 2, np.nan])[:2] == pytest.approx(right)
    with pytest.warns(hc.HazardcoreWarning, match="no column 'route'"):
        due(road=[1, 2])


def test_row_order_does_not_choose_between_records_of_one_date_and_rating(fit, table):
    twice = pd.DataFrame({"asset": 1, "year": 2020, "rating": 2, "traffic": [np.nan, 2, -1]})
    both = pd.concat([table, table.assign(traffic=table["traffic"].to_numpy()[::-1])])
    keywords, slopes = {"id": "asset", "time": "year", "state": "rating", "states": [1, 2, 3, 4]}, []
    for step in (1, -1):
        with pytest.warns(hc.HazardcoreWarning, match="repeat an asset's date and condition, but differ"):
            assert fit.repair_table(twice[::step], **WHERE).index.tolist() == [2]
        with pytest.warns(hc.HazardcoreWarning) as caught:
            slopes.append(fit.model.fit(hc.Ratings.from_inspections(both[::step], **keywords)).coef["estimate"])
        assert any("but differ" in str(warning.message) for warning in caught)
    np.testing.assert_allclose(*slopes, rtol=1e-8)
    with warnings.catch_warnings(action="error"):
        fit.repair_table(twice.assign(traffic=1), **WHERE)


def test_a_rating_from_before_a_rebuilding_is_not_forecast(fit):
    rows = [("new", 2010, 4, 1950), ("new", 2018, None, 2015), ("old", 2010, 2, 1960), ("old", 2018, 3, 1960)]
    bridges = pd.DataFrame(rows, columns=["asset", "year", "rating", "renewed"]).assign(traffic=0)
    bridges.attrs[RENEWALS] = "renewed"
    with pytest.warns(hc.HazardcoreWarning, match="1 asset.s. that were rebuilt after their last rating: row 0"):
        assert fit.repair_table(bridges, **WHERE)["asset"].tolist() == ["old"]


def test_an_asset_missing_from_the_later_of_two_distant_surveys_is_stale(fit):
    years = {"gone": [2007.9], **{name: [2006.5, 2016.5 + k / 9] for k, name in enumerate("abcdefghi")}}
    rows = pd.DataFrame([(name, year, 1, 0) for name in years for year in years[name]], columns=INSPECTIONS.columns)
    with pytest.warns(hc.HazardcoreWarning, match="1 of the 10 assets"):
        assert fit.repair_table(rows, **WHERE).query("stale")["asset"].tolist() == ["gone"]


def test_the_assets_that_make_a_total_unknown_are_named(table):
    table = table.assign(kind=np.where(table["asset"] == table["asset"].max(), "rare", "usual"))
    table.loc[table["kind"] == "rare", "rating"] = 1
    with pytest.warns(hc.HazardcoreWarning):
        data = hc.Ratings.from_inspections(table, id="asset", time="year", state="rating", states=[1, 2, 3, 4])
        fit = hc.MarkovHazard("kind").fit(data)
    with pytest.warns(hc.HazardcoreWarning) as caught:
        fit.forecast(pd.DataFrame({"kind": ["usual", "usual", "rare"], "rating": 2}), condition="rating", draws=0)
    assert any("1 asset(s), so any total that includes them is NaN: row 2" in str(w.message) for w in caught)


def test_columns_of_counts_are_found_beside_a_total():
    survey = hc.datasets.simulate_survey(200, seed=1)
    damaged = ["linear", "alligator", "pothole"]
    data = hc.Counts.from_inspections(survey, id="pitch", time="date", counts=damaged, total=1000)
    fit, where = hc.AggregatedHazard().fit(data), {"id": "pitch", "time": "date", "total": 1000, "draws": 0}
    with warnings.catch_warnings(action="ignore"):
        pd.testing.assert_frame_equal(fit.forecast(survey, **where), fit.forecast(survey, condition=damaged, **where))


def test_the_same_data_as_their_own_prior_are_warned_of(fit, table):
    data = hc.Ratings.from_inspections(table, id="asset", time="year", state="rating", states=[1, 2, 3, 4])
    with pytest.warns(hc.HazardcoreWarning, match="these very data"):
        fit.model.sample(data, prior=fit, seed=1)
