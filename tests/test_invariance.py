"""Results do not change with row order, with how a table is split, with a label's type, or a covariate's unit."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client

import hazardcore as hc

pytestmark = pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")

CASES = [
    ("x * kind", None, "cluster"),
    ("I((x - x.mean()) / x.std()) + C(kind)", None, "robust"),
    ("center(x) + I(x**2)", None, "model"),
    ("x", "route", "model"),
]


def inspections(seed):
    """Simulated, with a rating that conflicts with another of its date, a blank one, and a repair."""
    table = hc.datasets.simulate_ratings(300, rates=(0.12, 0.08), variance=0.7, seed=seed)
    table = table.assign(x=table["traffic"].round(3), kind=table["asset"] % 3, route=table["asset"] // 10)
    table = pd.concat([table, table.iloc[[4, 50]].assign(rating=3)], ignore_index=True)
    table["rating"] = table["rating"].mask(table.index == 8).mask(table.index == 200, 1)
    return table[["asset", "year", "rating", "x", "kind", "route"]]


def fitted(table, case):
    formula, groups, errors = case
    data = hc.Ratings.from_inspections(table, id="asset", time="year", state="rating", states=[1, 2, 3])
    return hc.MarkovHazard(formula, groups).fit(data, errors=errors)


def answers(fit, table):
    where = {"id": "asset", "time": "year", "condition": "rating"}
    repairs = fit.repair_table(table, **where).set_index("asset")
    repairs = repairs.set_axis(repairs.index.astype(float)).sort_index()
    return [fit.loglik, *fit.forecast(table, [0, 10], **where)["estimate"], *repairs.to_numpy(float).ravel()]


def shuffled(table, rng):
    return table.sample(frac=1, random_state=rng)


def relabelled(table, rng):
    spellings = [float, str, lambda label: f" {label}", lambda label: f"{label}.0"]
    labels = {
        name: [spellings[k](v) for k, v in zip(rng.integers(0, 4, len(table)), table[name], strict=True)]
        for name in ("asset", "route")
    }
    return table.assign(**labels, rating=table["rating"].astype("Int64").astype("string"))


def rescaled(table, rng):
    return table.assign(x=rng.uniform(100, 2000) + rng.choice([-8, 25]) * table["x"])


@pytest.mark.parametrize("change", [shuffled, relabelled, rescaled])
@pytest.mark.parametrize("seed", range(len(CASES)))
def test_the_way_a_table_is_written_does_not_matter(seed, change):
    table = inspections(seed)
    other = change(table, np.random.default_rng(seed))
    one, two = fitted(table, CASES[seed]), fitted(other, CASES[seed])
    np.testing.assert_allclose(answers(two, other), answers(one, table), rtol=2e-4, atol=1e-9)
    assert len(two.warnings) == len(one.warnings) and two.check().outcome == one.check().outcome
    np.testing.assert_allclose(
        *(np.sort(fit.check().bands["observed"]) for fit in (one, two)), atol=8 * (change is rescaled)
    )
    if change is not rescaled:
        np.testing.assert_allclose(answers(one, other), answers(one, table), rtol=1e-9)
        pd.testing.assert_frame_equal(two.coef, one.coef, rtol=1e-3)


@pytest.fixture(scope="module")
def client():
    with Client(processes=False, n_workers=1, dashboard_address=None) as client:
        yield client


@pytest.mark.parametrize("seed", range(len(CASES)))
def test_the_way_a_table_is_split_does_not_matter(seed, client):
    table = inspections(seed)
    table["x"] = [f"{x + 5:.3f}".replace(".", ",") for x in table["x"]]
    table.loc[table["asset"] == table["asset"][0], "x"] = "5,5"  # Only these show that the comma is a decimal mark.
    whole = fitted(table, CASES[seed])
    with dask.config.set({"hazardcore.gather-rows": 0}):
        split = fitted(dd.from_pandas(table, 2 + seed), CASES[seed])
    pd.testing.assert_frame_equal(split.coef, whole.coef, rtol=1e-3)
    assets = table.drop_duplicates("asset").reset_index(drop=True)
    parts = dd.from_pandas(assets, 2 + seed)
    pd.testing.assert_frame_equal(*(whole.forecast(rows, condition="rating") for rows in (parts, assets)))
    pd.testing.assert_frame_equal(
        whole.repair_table(parts, condition="rating").compute(), whole.repair_table(assets, condition="rating")
    )
    with pytest.warns(hc.HazardcoreWarning, match="extrapolates"):
        split.repair_table(parts.assign(x=99.0), condition="rating")


def test_sampling_weights_on_partitions(client):
    table = inspections(0).assign(w=lambda t: 10.0 + 40 * (t["asset"] < 100))
    columns = {"id": "asset", "time": "year", "state": "rating", "states": [1, 2, 3], "sampling_weight": "w"}
    one, two = (
        hc.MarkovHazard("x").fit(hc.Ratings.from_inspections(t, **columns)) for t in (table, dd.from_pandas(table, 3))
    )
    pd.testing.assert_frame_equal(one.coef, two.coef, rtol=1e-4)
