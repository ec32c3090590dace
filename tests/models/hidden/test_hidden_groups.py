"""Heterogeneity, and histories in partitions."""

import numpy as np
import pytest
from hidden_twins import histories, simulate, simulate_ageing, to_best

import hazardcore as hc

THREE = {"rates": [0.2, 0.15], "off": 0.1, "repairs": to_best([0.04, 0.2])}
BY_ROUTE = hc.HiddenMarkovHazard(repairs="best", heterogeneity="route")


def in_groups(groups, size, variance, **options):
    pace = np.random.default_rng(5).gamma(1 / variance, variance, groups)
    table = simulate(groups * size, pace=pace.repeat(size), **options)
    return table.assign(route=table.id // size), pace


@pytest.mark.parametrize(("groups", "size"), [(1500, 1), (30, 40)])
def test_the_variance_and_the_multipliers_are_found(groups, size, tmp_path):
    table, pace = in_groups(groups, size, 0.5, visits=6, **THREE)
    data = histories(table, 3)
    fit = BY_ROUTE.fit(data)
    fit.save(tmp_path / "fit.hcfit")
    mixed = hc.load(tmp_path / "fit.hcfit").forecaster.details.mixed
    assert fit.converged and 0 < mixed.variance[1] < 0.5 < mixed.variance[2]
    assert (np.abs(fit.coef.estimate[:2] - np.log(THREE["rates"])) < 3 * fit.coef.se[:2]).all()
    found = mixed.multipliers.mean[mixed.multipliers.term]
    assert np.corrcoef(found, pace[mixed.groups.table["label"]])[0, 1] > (0.4 if size == 1 else 0.9)
    assert hc.compare(plain=hc.HiddenMarkovHazard(repairs="best").fit(data), mixed=fit).index[0] == "mixed"


def test_with_everything_off_it_is_markov_hazard_with_heterogeneity():
    data = histories(in_groups(100, 4, 0.7, rates=THREE["rates"], visits=4)[0], 3)
    plain = hc.MarkovHazard(heterogeneity="route").fit(data)
    hidden = hc.HiddenMarkovHazard("1", None, None, "route").fit(data)
    np.testing.assert_allclose(hidden.coef.iloc[[0, 1, -1]], plain.coef, atol=2e-4)
    np.testing.assert_allclose(hidden.forecaster.details.mixed.variance[1:], plain.variance_interval, rtol=0.02)


@pytest.mark.study
def test_groups_that_are_alike_have_a_variance_of_zero():
    table = simulate(100, visits=5, **THREE)
    copies = table.loc[np.tile(table.index, 20)].assign(route=np.arange(20).repeat(len(table)))
    fit = BY_ROUTE.fit(histories(copies.assign(id=copies.id + 300 * copies.route), 3))
    variance, lower, upper = fit.forecaster.details.mixed.variance
    assert fit.converged and not fit.not_estimable and variance == lower == 0 < upper < 0.03


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    local = pytest.importorskip("distributed").LocalCluster
    with local(n_workers=2, threads_per_worker=1, **options) as cluster, cluster.get_client() as client:
        yield client


@pytest.mark.xdist_group("dask")
@pytest.mark.parametrize("group", [None, "route"])
def test_partitions_give_the_fit_in_memory(client, group):
    dd = pytest.importorskip("dask.dataframe")
    table = in_groups(20, 15, 0.5, visits=5, jitter=0.5, **THREE)[0]
    table = table.assign(x=np.sin(table.index), kind=np.where(table.id % 3, "a", "b")).sample(frac=1, random_state=0)
    table = table.reset_index(drop=True)
    table.loc[:9, "x"] = np.nan
    model = hc.HiddenMarkovHazard("center(x) + kind", repairs="best", heterogeneity=group)
    with pytest.warns(hc.HazardcoreWarning):
        local, spread = (model.fit(histories(rows, 3), errors="robust") for rows in (table, dd.from_pandas(table, 3)))
    np.testing.assert_allclose(spread.coef, local.coef, atol=2e-3)
    assert spread.loglik == pytest.approx(local.loglik, abs=1e-5) and len(spread.excluded) == len(local.excluded) > 0


@pytest.mark.study
@pytest.mark.xdist_group("dask")
def test_partitions_have_clocks_and_shared_effects(client):
    dd = pytest.importorskip("dask.dataframe")
    table = simulate_ageing(200, [10, 14], [1.3, 2], effect=0.4, off=0.08, repair=0.15, variance=0.5).drop(
        columns="age"
    )
    table["route"], formulas = table.id // 2, ["center(age)", "np.log(age) + offset(0.1 * x)"]
    model = hc.HiddenMarkovHazard(formulas, repairs="best", heterogeneity="route", clocks="age", shared="x")
    tables = table, dd.from_pandas(table, 2)
    local, spread = (model.fit(histories(rows, 3, built="built")) for rows in tables)
    assert spread.record.predictors.ranges == local.record.predictors.ranges
    assert spread.loglik == pytest.approx(local.loglik, rel=1e-4)
    np.testing.assert_allclose(spread.coef[:5], local.coef[:5], atol=1e-2)
    np.testing.assert_allclose(spread.assumptions.life, local.assumptions.life, rtol=1e-2)
