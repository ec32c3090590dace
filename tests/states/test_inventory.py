"""A forecast knows which inspections it starts from, and what the fit has seen."""

import warnings

import numpy as np
import pandas as pd
import pytest

import hazardcore as hc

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
