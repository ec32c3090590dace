"""The check cannot be passed by accident, and its verdict is not lost."""

import warnings

import naive
import numpy as np
import pandas as pd
import pytest
from tables import counts, rating_table, ratings, survey_table

import hazardcore as hc

pytestmark = pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")


def inspected(misrated=0.0, repaired=0.0, assets=4000, states=(1, 2, 3, 4)):
    """Simulated histories, two years apart."""
    rng, true, parts = np.random.default_rng(0), np.zeros(assets, int), []
    for year in range(2000, 2016, 2):
        slip = rng.choice([-1, 0, 1], assets, p=[misrated / 2, 1 - misrated, misrated / 2])
        parts.append(pd.DataFrame({"id": range(assets), "year": year, "grade": np.clip(true + slip, 0, 3) + 1}))
        true = naive.advance(true, np.tile([0.12, 0.08, 0.06], (assets, 1)), np.full(assets, 2.0), rng)
        true[rng.random(assets) < repaired * true] = 0
    return hc.Ratings.from_inspections(pd.concat(parts), id="id", time="year", state="grade", states=list(states))


@pytest.mark.parametrize("model", [hc.MarkovHazard(), hc.DiscreteMarkov()], ids=repr)
@pytest.mark.parametrize(("noise", "bias"), [({"misrated": 0.05}, "too high"), ({"repaired": 0.1}, "too low")])
def test_common_improvements_fail_the_check_and_give_the_direction_of_bias(model, noise, bias):
    fit = model.fit(inspected(**noise))
    assert bias in fit.warnings[0] and "HiddenMarkovHazard" in fit.warnings[0]
    assert fit.check().outcome == "MISFIT" and fit.check().messages[0] == fit.warnings[0]


def test_clean_histories_and_a_few_repairs_raise_no_alarm():
    for repaired in (0, 0.002):
        fit = hc.MarkovHazard().fit(inspected(repaired=repaired))
        assert not fit.warnings and fit.check()


def test_what_cannot_be_checked_says_so():
    backwards = hc.MarkovHazard().fit(inspected(assets=200, states=(4, 3, 2, 1))).check()
    assert not backwards and backwards.outcome == "cannot be checked" and "reversed" in backwards.messages[0]
    for table, cause in [
        (rating_table(500, [-1.5]).assign(years=3), "a coefficient for every share"),
        (rating_table(8, [-2.0], seed=2), "Too little"),
        (rating_table(50, [-1.5]).assign(after=1), "no estimates"),
    ]:
        check = hc.MarkovHazard().fit(ratings(table, [1, 2])).check()
        assert (
            check.outcome == "cannot be checked" and cause in check.messages[0] and "cannot be checked" in repr(check)
        )


def test_a_rate_that_changes_with_age_is_found():
    rng = np.random.default_rng(0)
    age = rng.uniform(1, 60, 3000)
    table = pd.DataFrame({"age": age, "grade": 1 + (30 * rng.weibull(3, 3000) < age)})
    check = hc.MarkovHazard().fit(hc.Ratings.from_ages(table, age="age", state="grade", states=[1, 2])).check()
    assert check.outcome == "MISFIT" and "varies with age" in check.messages[0] and not check.table["misfit"].any()
    assert check.bands["observed"].sum() == (table["grade"] == 2).sum() and check.bands["misfit"].iloc[0]


def test_a_curved_effect_is_found_in_every_model():
    rng = np.random.default_rng(0)
    x, years = rng.uniform(-2, 2, 4000), rng.uniform(1, 5, 4000)
    wait = rng.exponential(size=4000) / np.exp(-2.5 + 0.4 * x**2)
    table = pd.DataFrame(
        {"x": x, "before": 1, "after": 1 + (wait < years), "years": years, "age": np.minimum(wait, years)}
    )
    lives = hc.Lifetimes.from_ages(table.assign(renewed=wait < years), age="age", event="renewed")
    worn = rng.binomial(10, 1 - np.exp(-3 * np.exp(-3.5 + 0.4 * x**2)))
    cells = counts(pd.DataFrame({"b0": 10, "b1": 0, "a0": 10 - worn, "a1": worn, "years": 3, "x": x}))
    for model, data in [(hc.MarkovHazard, ratings(table)), (hc.WeibullLife, lives), (hc.AggregatedHazard, cells)]:
        assert any("varies with x" in message for message in model("x").fit(data).check().messages)
        assert model("x + I(x**2)").fit(data).check()


def test_the_verdict_travels_with_a_saved_fit(tmp_path):
    good = hc.AggregatedHazard().fit(counts(survey_table(300, [-3, -1])))
    for fit, outcome in [(good, "no misfit found"), (hc.MarkovHazard().fit(inspected(0.1, assets=300)), "MISFIT")]:
        fit.save(tmp_path / "fit")
        hc.load(tmp_path / "fit").save(tmp_path / "fit")
        loaded = hc.load(tmp_path / "fit")
        assets = pd.DataFrame({"grade": [1], "a0": 40, "a1": 0, "a2": 0})
        where = {"condition": "grade"} if outcome == "MISFIT" else {}
        for call in (loaded.at, loaded.expected_life, lambda: loaded.forecast(assets, **where)):  # noqa: B023
            with warnings.catch_warnings(record=True, action="always") as caught:
                call()
            assert any("failed its check" in str(w.message) for w in caught) == (outcome == "MISFIT")
        assert loaded.verdict == fit.verdict == outcome
