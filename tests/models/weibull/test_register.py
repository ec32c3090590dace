"""A register of assets is read by the rules that other forecasts follow."""

import numpy as np
import pandas as pd
import pytest

import hazardcore as hc

LIVES = pd.DataFrame({"age": 50 * np.random.default_rng(1).weibull(3, 200), "event": 1})


@pytest.fixture(scope="module")
def fit():
    return hc.WeibullLife().fit(hc.Lifetimes.from_ages(LIVES, age="age", event="event"))


def test_a_few_impossible_ages_are_left_out(fit):
    ages = pd.DataFrame({"age": [20, -1, 30, -5, 40, 50, 60, 70]})
    with pytest.warns(hc.HazardcoreWarning, match="2 asset.s. that have an impossible age.*rows 1, 3"):
        found = fit.forecast(ages, draws=0)
    pd.testing.assert_frame_equal(found, fit.forecast(ages.query("age > 0"), draws=0))


def test_each_assets_latest_row_counts_at_its_age_now(fit):
    rows = pd.DataFrame({"pipe": list("aabb"), "year": [2020, 2010, 2008, 2018], "age": [30, 20, 35, 45]})
    found = fit.forecast(rows, id="pipe", time="year", draws=0)
    pd.testing.assert_frame_equal(found, fit.forecast(pd.DataFrame({"age": [30, 47]}), draws=0))


def test_sampling_weights_do_not_make_few_renewals_enough():
    table = LIVES.assign(event=LIVES.index < 2, each=50, group=1)
    data = hc.Lifetimes.from_ages(table, age="age", event="event", sampling_weight="each")
    assert set(hc.WeibullLife().by_group(data, "group")["note"]) == {"too few renewals"}
