"""Partitioned Parquet files of the nation workload, on a cluster of two worker processes."""

import functools
import time

import numpy as np
import pandas as pd
import pytest
from conftest import best_time
from workloads import NATION_FORMULAS, count_data, nation_table

import hazardcore as hc

dask = pytest.importorskip("dask", reason="Dask is in the dask extra")
dd = pytest.importorskip("dask.dataframe")
distributed = pytest.importorskip("distributed")

MODEL = hc.AggregatedHazard(NATION_FORMULAS)
WORKERS, LIMIT_MB = 2, 1000
PARTITION_ROWS = 500_000


@pytest.fixture(scope="module")
def simulated(size):
    return functools.cache(lambda seed: nation_table(size(PARTITION_ROWS), seed=seed))


def write_partitions(folder, count, simulated):
    """Returns the table's size in memory, in MB. Ten simulations are reused, with intervals that keep rows distinct."""
    for number in range(count):
        table = simulated(number % 10)
        table = table.assign(years=table.years + 1e-9 * (number // 10))
        table.to_parquet(folder / f"part-{number:04}.parquet")
    return count * table.memory_usage().sum() / 1e6


@pytest.fixture
def client(tmp_path_factory):
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    options |= {
        "memory_limit": f"{LIMIT_MB}MB",
        "local_directory": tmp_path_factory.mktemp("spill"),
        "silence_logs": 40,
    }
    with (
        dask.config.set({"hazardcore.gather-rows": 0}),
        distributed.LocalCluster(n_workers=WORKERS, threads_per_worker=1, **options) as cluster,
        cluster.get_client() as client,
    ):
        yield client


def fit_files(folder):
    return MODEL.fit(count_data(dd.read_parquet(folder)))


def test_against_the_fit_in_memory(report, client, size, simulated, tmp_path):
    write_partitions(tmp_path, 10, simulated)

    def in_memory():
        return MODEL.fit(count_data(pd.read_parquet(tmp_path)))

    coef = in_memory().coef
    np.testing.assert_allclose(fit_files(tmp_path).coef.estimate, coef.estimate, rtol=0, atol=1e-8)
    work = f"Fit {10 * size(PARTITION_ROWS):,} pitches from Parquet with Dask"
    ours = report.time(lambda: fit_files(tmp_path), 2, warm=True)
    report.ratio(work, "the same in memory", ours, best_time(in_memory, 2), cost=True)

    point = coef.estimate.to_numpy()
    spread = MODEL.bind(count_data(dd.read_parquet(tmp_path)))
    local = MODEL.bind(count_data(pd.read_parquet(tmp_path)))
    times = [best_time(lambda loglik=loglik: loglik.value_and_gradient(point), 7) for loglik in (spread, local)]
    work = f"Value and gradient of {10 * size(PARTITION_ROWS):,} pitches with Dask"
    report.ratio(work, "the same in memory", *times, cost=True, detail=True)

    tiny = dd.from_pandas(nation_table(2000), npartitions=20)
    spread, local = MODEL.bind(count_data(tiny)), MODEL.bind(count_data(tiny.compute()))
    times = [best_time(lambda loglik=loglik: loglik(point), 15) for loglik in (spread, local)]
    report.ratio("A round trip to 20 tiny Dask partitions", "the same in memory", *times, cost=True, detail=True)


def test_beyond_the_workers_memory(report, client, reduced, simulated, tmp_path):
    if reduced:
        pytest.skip("needs the full size to exceed the workers' memory")
    small = tmp_path / "small"
    large = tmp_path / "large"
    for folder in (small, large):
        folder.mkdir()
    write_partitions(small, 10, simulated)
    megabytes = write_partitions(large, 128, simulated)
    fit_files(small)
    start = time.perf_counter()
    fit = report.once(lambda: fit_files(large))
    seconds, reference = time.perf_counter() - start, MODEL.fit(count_data(pd.read_parquet(small))).coef
    assert fit.converged and (np.abs(fit.coef.estimate - reference.estimate) < 4 * reference.se).all()
    rows, times = 128 * PARTITION_ROWS, megabytes / WORKERS / LIMIT_MB
    in_memory = best_time(lambda: MODEL.fit(count_data(pd.read_parquet(small))), 2) / (10 * PARTITION_ROWS)
    work = f"The same for each of {rows:,} pitches, {times:.1f} times the workers' memory"
    report.ratio(work, f"each of {10 * PARTITION_ROWS:,} in memory", seconds / rows, in_memory, cost=True)
