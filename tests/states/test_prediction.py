"""What `predict` expects each asset's inspection at a date to find."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hazardcore as hc

pytestmark = pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")
KEYS = {"id": "id", "time": "year", "state": "state", "states": [1, 2, 3]}


@pytest.fixture(scope="module")
def table():
    """Simulated: 600 assets, seen new in 2000 and then every other year."""
    random = np.random.default_rng(0)
    x, district = random.uniform(1, 2, 600), np.arange(600) % 6
    moves = (random.exponential(8, (600, 2)) / (x * (0.3 + district / 3))[:, None]).cumsum(axis=1)
    assets = pd.DataFrame({"id": range(600), "x": x, "district": district, "kind": random.choice(["a", "b"], 600)})
    return pd.concat([assets.assign(year=2000 + t, state=1 + (moves < t).sum(axis=1)) for t in (0, 2, 4)])


def matrix(process, years):
    return np.asarray(process.transition_matrix(years))


@pytest.mark.parametrize("kind", [hc.Histories, hc.Ratings])
@pytest.mark.parametrize("group", [None, "district"])
def test_it_starts_from_the_last_inspection_by_then(table, kind, group):
    data = kind.from_inspections(table, **KEYS)
    fit = hc.MarkovHazard("x", heterogeneity=group).fit(data)
    found = fit.predict(data, time=pd.Series([2009, 2003.5], ["7", "5"]))
    for label, year, ahead in [(7, 2004, 5), (5, 2002, 1.5)]:
        row = table[(table["id"] == label) & (table["year"] == year)].iloc[0]
        process = fit.at(x=row.x, **({group: row.district} if group else {}))
        assert_allclose(found.loc[str(label)], matrix(process, ahead)[row.state - 1])
    everyone = fit.predict(data, time="2009-01-01")
    assert (everyone.index.name, list(everyone.columns), len(everyone)) == ("id", [1, 2, 3], 600)
    assert_allclose(everyone.loc[7], found.loc["7"], atol=1e-3)


def test_a_chain_takes_the_nearest_number_of_periods(table):
    fit = hc.DiscreteMarkov(2).fit(hc.Histories.from_inspections(table, **KEYS))
    new = hc.Histories.from_inspections({"id": [0], "year": [2000], "state": [1]}, **KEYS)
    assert_allclose(fit.predict(new, time=2003.9).iloc[0], matrix(fit.at(), 4)[0])


def test_improvements_sets_and_later_repairs_are_starting_points(table):
    fit = hc.MarkovHazard().fit(hc.Ratings.from_inspections(table, **KEYS))
    rows = pd.DataFrame({"id": list("aabbcc"), "year": [0, 2] * 3, "state": [3, 2, 2, 3, 1, 3]})
    data = hc.Ratings.from_inspections(rows, **KEYS, repaired={"id": ["b", "c"], "on": [3, 9]})
    assert_allclose(fit.predict(data, time=5), [matrix(fit.at(), 3)[1], matrix(fit.at(), 2)[0], [0, 0, 1]])
    vague = hc.Histories.from_inspections({"id": [0], "year": [0], "state": [[1, 2]]}, **KEYS)
    assert_allclose(fit.predict(vague, time=3).iloc[0], matrix(fit.at(), 3)[:2].mean(axis=0))


def test_counts_give_expected_shares():
    rows = pd.DataFrame({"id": list("aabbcc"), "year": [0, 2] * 3, "cracked": [0, 4, 2, 5, 9, 1]})
    data = hc.Counts.from_inspections(rows, id="id", time="year", counts=["cracked"], total=20)
    fit = hc.AggregatedHazard().fit(data)
    sound = (1 - np.array([4, 5, 1]) / 20) * np.exp(-3 * fit.at().rates[0])
    assert_allclose(fit.predict(data, time=5), np.column_stack([sound, 1 - sound]))


def test_the_early_model_knows_each_age():
    random = np.random.default_rng(1)
    age = random.uniform(1, 40, 1500)
    wait = np.where(random.random(1500) < 0.5, 0, 25 * random.weibull(4, 1500))
    state = 1 + (wait[:, None] + random.exponential(6, (1500, 2)).cumsum(axis=1) < age[:, None]).sum(axis=1)
    rows = pd.DataFrame({"id": range(1500), "year": 2000, "built": 2000 - age, "state": state, "age": age})
    data = hc.Histories.from_inspections(rows, **KEYS, built="built")
    fit = hc.EarlyDeterioration(share=0.5).fit(data)
    totals = fit.forecast(rows, [5], condition="state", age="age")["estimate"]
    assert_allclose(fit.predict(data, time=2005).sum(), totals)


def test_an_asset_that_cannot_be_forecast_is_named(table):
    fit = hc.MarkovHazard("kind + log(x)").fit(hc.Histories.from_inspections(table, **KEYS))
    rows = {"id": list("pqrst"), "year": [1, 1, 1, 1, 9], "state": 1, "kind": list("acaaa"), "x": [1, 1, None, 0, 1]}
    causes = "1 unseen category, 1 missing covariate, 1 formula has no value, 1 no inspection by then"
    with pytest.warns(hc.HazardcoreWarning, match=f"{causes}.*'q', 'r', 's', 't'"):
        found = fit.predict(hc.Histories.from_inspections(rows, **KEYS), time=4)
    assert_allclose(found.loc["p"], matrix(fit.at(kind="a", x=1), 3)[0])
    assert found[1:].isna().all(axis=None)


def test_mistakes_are_explained(table):
    data = hc.Ratings.from_inspections(table, **KEYS)
    fit = hc.MarkovHazard().fit(data)
    for time, message in [
        (5, "before every inspection"),
        (None, "time is missing"),
        ("soon", "not a date"),
        ([2010], "a pandas Series"),
        (pd.Series([2010], ["z"]), "none is 'z'"),
        (pd.Series(2010, [1, 1]), "twice"),
    ]:
        with pytest.raises(hc.DataError, match=message):
            fit.predict(data, time=time)
    for other, message in [
        (table, "dated inspections"),
        (hc.Ratings.from_ages(table, age="x", state="state", states=[1, 2, 3]), "dated inspections"),
        (hc.Histories.from_inspections(table, **KEYS | {"states": [1, [2, 3]]}), "Build them the same way"),
    ]:
        with pytest.raises(hc.DataError, match=message):
            fit.predict(other, time=2010)


def test_a_later_edit_of_the_table_is_never_used(table):
    own = table.copy()
    data = hc.Ratings.from_inspections(own, **KEYS)
    fit = hc.MarkovHazard().fit(data)
    expected = fit.predict(data, time=2010)
    own.iloc[-600:, own.columns.get_loc("state")] = 3
    try:
        pd.testing.assert_frame_equal(fit.predict(data, time=2010), expected)
    except hc.DataError as error:  # Without copy-on-write.
        assert "has been changed" in str(error)  # noqa: PT017
