"""How a plan takes a budget by year, and how it writes its figures."""

import inspect
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hazardcore as hc

PROCESS = hc.HazardProcess([0.1, 0.2])
WORKS = [{"name": "replace", "state": [2, 3], "to": 1, "cost": 85}]
ROADS = {"rating": [3, 3, 1], "length": [0.7, 1.1, 3.55]}
USUAL = {"condition": "rating", "state_costs": [0, 2, 500], "budget": 1000, "years": 2, "discount": 0.04}


def planned(assets=ROADS, treatments=WORKS, **options):
    return hc.plan(PROCESS, assets, treatments, **USUAL | options)


def test_costs_are_written_without_binary_noise():
    assert repr(85 * 0.7) != "59.5" or repr(85 * 1.1) != "93.5"
    plan = planned(amount="length")
    for works in (plan.programme.query("year == 0"), plan.decide(0)):
        assert sorted(works["cost"].to_csv(index=False, header=False).split()) == ["59.5", "93.5"]


@pytest.mark.parametrize("cost", [0, 1.25e-9, 12_345_678.91, 123_456_789_012_345])
def test_a_stated_cost_keeps_its_digits(cost):
    committed = [{"asset": 0, "year": 0, "treatment": "replace", "cost": cost}]
    assert planned(budget=1e15, committed=committed).programme["cost"][0] == cost


def test_one_of_a_thing_is_singular():
    plan = planned({"rating": [3]}, years=1)
    assert "1 asset, 1 year," in repr(plan) and "1 asset over 1 year." in plan.summary()
    assert "1 work for" in plan.summary() and "2 works for" in planned().summary()
    with pytest.raises(hc.DataError, match=r"2 amounts for 1 year\."):
        planned(years=1, budget=[1, 2])
    section = hc.best_policy(
        hc.HazardProcess([3.0, 3.0]), WORKS, state_costs=[0, 500, 5000], discount=0.04, cells=1
    ).summary()
    assert "for 1 cell:" in section and "every year." in section


@pytest.mark.parametrize(
    "budget",
    [
        {2027: 100, 2028: 120},
        {2028: 120, 2027: 100},
        {"2027": 100, "2028": 120},
        {0: 100, np.int64(1): 120},
        pd.Series({2027: 100, 2028: 120}),
        pd.Series({"2027": 100, "2028": 120}),
        pd.Series([100, 120], [7, 3]),
    ],
)
@pytest.mark.parametrize("pot", [None, "capital"])
@pytest.mark.filterwarnings("error")
def test_a_budget_may_be_given_by_year(budget, pot):
    assert planned(treatments=[WORKS[0] | {"pot": pot}], budget=budget).yearly["budget"].tolist() == [100, 120]


def test_pots_may_have_budgets_by_year_and_may_be_numbered():
    works = [WORKS[0] | {"pot": 1}, {"name": "seal", "state": 2, "to": 1, "cost": 10, "pot": 2}]
    yearly = planned(treatments=works, budget={1: {2028: 120, 2027: 100}, 2: 30}).yearly
    assert yearly[["budget_1", "budget_2"]].to_numpy().tolist() == [[100, 30], [120, 30]]
    with pytest.raises(hc.DataError, match="start in different years, 2027, 2028"):
        planned(treatments=works, budget={1: {2027: 100, 2028: 120}, 2: {2028: 10, 2029: 10}})


@pytest.mark.parametrize(
    ("budget", "message"),
    [
        ({2027: 100}, "2 years from 2027, but it lacks 2028"),
        ({2027: 100, 2029: 100}, "lacks 2028"),
        ({2027: 100, 2028: 100, 2029: 100}, "but it has 3"),
        ({2027: 100, 2028: -1}, "0 or more"),
    ],
)
def test_a_budget_by_year_must_cover_the_plan(budget, message):
    with pytest.raises(hc.DataError, match=message):
        planned(budget=budget)


def test_a_series_with_its_years_out_of_order_is_warned_of():
    with pytest.warns(hc.HazardcoreWarning, match="in the order given, though its years are 2028, 2027"):
        planned(budget=pd.Series({2028: 120, 2027: 100}))


def test_a_plan_and_a_back_test_name_every_keyword_that_reads_a_table():
    def names(*functions):
        return {name for function in functions for name in inspect.signature(function).parameters}

    assert names(hc.StateFit.forecast) - names(hc.plan) == {"self", "by", "draws"}
    assert names(hc.Histories.from_inspections, hc.Counts.from_inspections) - names(hc.backtest) == {"table"}


def test_only_an_early_fit_takes_ages():
    fit = hc.load(Path(__file__).parents[1] / "saved" / "version-4" / "early.hcfit")
    works = [{"name": "replace", "state": fit.states[-1], "to": fit.states[0], "cost": 85}]
    given = USUAL | {"state_costs": np.arange(len(fit.states))}
    new, old = (hc.plan(fit, {"rating": fit.states[:1]}, works, age=age, **given).cost for age in (0, 30))
    assert new != pytest.approx(old, rel=0.01)
    with pytest.raises(hc.DataError, match="Only a fit of EarlyDeterioration takes age="):
        planned(age=10)
