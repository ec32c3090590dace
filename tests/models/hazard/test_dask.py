"""Runs on a real cluster of worker processes on the loopback interface."""

import os
import signal
import warnings

import numpy as np
import pandas as pd
import pytest
from tables import count_table, counts, rating_table, ratings, survey_table
from test_clocks import counts as aged_counts
from test_clocks import simulated
from test_heterogeneity import grouped_ratings

import hazardcore as hc
from hazardcore.inference.remote import SummedLikelihood

dask = pytest.importorskip("dask")
dd = pytest.importorskip("dask.dataframe")
distributed = pytest.importorskip("distributed")

pytestmark = [pytest.mark.xdist_group("dask"), pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")]


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        cluster.get_client() as client,
    ):
        yield client


@pytest.fixture(params=[0, 100_000], ids=["on the workers", "gathered"])
def gathering(request, client):
    with dask.config.set({"hazardcore.gather-rows": request.param}):
        yield bool(request.param)


def partitioned(table, parts=3):
    """With an empty partition in the middle."""
    frames = [table.iloc[rows] for rows in np.array_split(np.arange(len(table)), parts)]
    frames.insert(1, table[:0])
    return dd.from_delayed([dask.delayed(frame) for frame in frames], meta=table[:0])


def assert_same_fit(spread, local, tolerance=1e-8):
    assert spread.coef.index.equals(local.coef.index)
    np.testing.assert_allclose(spread.coef.estimate, local.coef.estimate, rtol=0, atol=tolerance)
    np.testing.assert_allclose(spread.coef.se, local.coef.se, rtol=1e-4)
    assert spread.loglik == pytest.approx(local.loglik, abs=1e-5)


def test_levels_scaling_and_exclusions_are_agreed(gathering):
    table = rating_table(3000, [-1, -1.5, -2], 0.3).sort_values("x", ignore_index=True)
    table["kind"] = np.repeat(["7", "steel", "concrete", "7"], [1200, 900, 600, 300])  # The first partition: only 7.
    table["asset"] = np.arange(3000) % 400
    table.loc[[5, 2500], "x"], table.loc[[1700], "years"] = np.nan, np.nan
    table["band"] = np.arange(3000) // 1500
    options = {"states": [1, 2, 3, 4], "id": "asset"}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", hc.HazardcoreWarning)
        spread_data = ratings(partitioned(table), **options)
    local_data = ratings(table, **options)
    assert len(spread_data) == len(local_data) and len(caught) == 1
    model = hc.MarkovHazard(["scale(x) + kind", "center(x) + C(band > 0)", "1"])
    for errors in ("model", "robust", "cluster"):
        spread, local = (model.fit(data, errors=errors) for data in (spread_data, local_data))
        assert_same_fit(spread, local)
    assert (
        spread.excluded.reason.to_dict()
        == local.excluded.reason.to_dict()
        == dict.fromkeys([5, 1700, 2500], "missing value")
    )
    assert (model.problem(spread_data, 1).likelihood._whole is not None) == gathering
    assert hc.compare(spread, local).difference.max() < 1e-5


def test_inspections_of_an_asset_in_several_partitions(gathering):
    pairs = survey_table(1500, [-3, -1, -2], 0.4)
    visits = [
        pd.DataFrame(
            {
                "pitch": [f"p{k}" for k in range(1500)],
                "date": year,
                "x": pairs.x,
                **{f"n{k}": pairs[f"{when}{k}"] for k in range(4)},
            }
        )
        for when, year in (("a", 2013), ("b", 2010))
    ]
    table = pd.concat(visits, ignore_index=True)[1:]
    options = {"id": "pitch", "time": "date", "counts": ["n0", "n1", "n2", "n3"]}
    spread_data, local_data = (hc.Counts.from_inspections(t, **options) for t in (partitioned(table), table))
    assert spread_data.excluded.reason.to_dict() == local_data.excluded.reason.to_dict() == {1499: "single inspection"}
    model = hc.AggregatedHazard("x")
    assert_same_fit(model.fit(spread_data), model.fit(local_data))
    spread, local = (model.sample(data, draws=200, chains=2, seed=1) for data in (spread_data, local_data))
    assert spread.sampler == local.sampler == "independence"
    np.testing.assert_allclose(spread.coef.estimate, local.coef.estimate, atol=0.01)
    loglik = model.bind(local_data)
    terms = np.array([loglik.pointwise(draw) for draw in spread.draws.reshape(-1, 6)])
    deviance = -2 * (np.log(np.exp(terms).mean(axis=0)) - terms.var(axis=0, ddof=1))
    assert (spread.waic, spread.waic_se) == pytest.approx((deviance.sum(), np.sqrt(1499 * deviance.var())), rel=1e-9)


def test_one_fractional_partition_makes_all_sequential(gathering):
    table = pd.concat([survey_table(300, [-3, -1]), count_table([[30.5, 9.5, 0]], [[28.2, 10.8, 1]], 3.0, x=0)])
    spread, local = (hc.AggregatedHazard().fit(counts(t)) for t in (partitioned(table), table))
    assert spread.likelihood == "sequential"
    assert_same_fit(spread, local)


def test_groups_in_several_partitions(gathering):
    table = grouped_ratings(400, 12, 0.8)[0].sample(frac=1, random_state=0)
    model = hc.MarkovHazard("x", heterogeneity="route")
    spread, local = (model.fit(ratings(t, [1, 2, 3, 4])) for t in (partitioned(table), table))
    assert_same_fit(spread, local)
    pd.testing.assert_frame_equal(spread.groups.sort_index(), local.groups.sort_index(), rtol=1e-3)


def test_forecasts(client):
    table = survey_table(900, [-3, -1, -2], 0.4).assign(route=np.arange(900) // 250, pitch=np.arange(900))
    fit = hc.AggregatedHazard("x").fit(counts(table))
    for by in (None, "route"):
        pd.testing.assert_frame_equal(
            fit.forecast(partitioned(table), 3, by=by, draws=20), fit.forecast(table, 3, by=by, draws=20)
        )
    pd.testing.assert_frame_equal(
        fit.repair_table(partitioned(table), id="pitch").compute(), fit.repair_table(table, id="pitch")
    )


def test_mistakes_are_clear_errors(client):
    table = rating_table(300, [-1, -1.5])
    with pytest.raises(hc.DataError, match="In partition 0.*states does not list"):
        ratings(partitioned(table), [1, 2])
    data = ratings(partitioned(table), [1, 2, 3])
    with pytest.raises(hc.DataError, match="no column 'y'"):
        hc.MarkovHazard("y").fit(data)
    with pytest.raises(hc.DataError, match="all rows at once"):
        hc.MarkovHazard("bs(x, df=4)").fit(data)
    with pytest.raises(hc.DataError, match="needs hc.Counts"):
        hc.AggregatedHazard().fit(data)


def test_workers_are_not_oversubscribed(client):
    from hazardcore.kernels.threads import thread_count

    assert client.submit(thread_count).result() == 1


@pytest.mark.study
def test_a_worker_lost_in_mid_fit(client, monkeypatch):
    table = rating_table(6000, [-1, -1.5, -2], 0.3)
    original, calls = SummedLikelihood.sums, []

    def sums(self, thetas, order):
        calls.append(order)
        if len(calls) == 2:
            fullest = max(client.has_what().items(), key=lambda item: len(item[1]))[0]
            os.kill(client.run(os.getpid)[fullest], signal.SIGKILL)
        return original(self, thetas, order)

    before = set(client.run(os.getpid).values())
    monkeypatch.setattr(SummedLikelihood, "sums", sums)
    with dask.config.set({"hazardcore.gather-rows": 0}):
        spread = hc.MarkovHazard("x").fit(ratings(partitioned(table, 6), [1, 2, 3, 4]))
    client.wait_for_workers(2)
    assert len(calls) > 2 and set(client.run(os.getpid).values()) != before
    assert_same_fit(spread, hc.MarkovHazard("x").fit(ratings(table)))


def test_statistics_in_a_formula_are_those_of_the_whole_table(gathering):
    table = rating_table(1500, [-1, -1.5], 0.3).sort_values("x", ignore_index=True)
    spread, local = ratings(partitioned(table), [1, 2, 3]), ratings(table)
    model = hc.MarkovHazard(["I(x / x.max())", "I((x - np.mean(x)) / x.std()) + C(x > x.mean())"])
    assert_same_fit(model.fit(spread), model.fit(local))
    for formula in ("I(x - x.median())", "I(x.rank())"):
        with pytest.raises(hc.DataError, match="all rows at once"):
            hc.MarkovHazard(formula).fit(spread)


@pytest.mark.study
@pytest.mark.parametrize("gathered", [10, 100_000])
def test_clocks_shared_effects_and_areas(client, gathered):
    table = simulated(900, cells=10).assign(route=lambda table: table.id // 10)
    model = hc.AggregatedHazard(shared="np.log(age) + x", clocks=["age"], heterogeneity="route")
    whole = model.fit(aged_counts(table, cell_size=0.7))
    with dask.config.set({"hazardcore.gather-rows": gathered}):
        spread = model.fit(aged_counts(dd.from_pandas(table, 3), cell_size=0.7))
    assert spread.likelihood == "sequential"
    np.testing.assert_allclose(spread.coef.estimate[:-1], whole.coef.estimate[:-1], atol=0.01)
    np.testing.assert_allclose(spread.forecaster.dispersion, whole.forecaster.dispersion, rtol=0.05)
