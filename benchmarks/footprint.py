"""Measures the time from table to fit, the peak memory of the process, and the peak that the fit allocates."""

import json
import os
import subprocess
import sys
import tracemalloc
import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import workloads
from conftest import best_time

import hazardcore as hc


def nation(rows):
    table, model = workloads.nation_table(rows), hc.AggregatedHazard(workloads.NATION_FORMULAS)
    return lambda: model.fit(workloads.count_data(table))


def ratings(rows, heterogeneity=None):
    table = workloads.rating_table(rows).assign(route=np.arange(rows) // 20)
    return lambda: hc.MarkovHazard(workloads.RATING_FORMULA, heterogeneity).fit(workloads.rating_data(table))


def histories(assets):
    table = workloads.history_table(assets)
    return lambda: hc.HiddenMarkovHazard("traffic").fit(workloads.history_data(table))


def discrete(rows):
    table = workloads.rating_table(rows)
    return lambda: hc.DiscreteMarkov().fit(workloads.rating_data(table))


def early(rows):
    table = workloads.pipe_table(rows)
    return lambda: hc.EarlyDeterioration().fit(workloads.pipe_data(table))


def weibull(rows):
    rng = np.random.default_rng(0)
    entry = rng.uniform(0, 50, rows)
    life = 70 * ((entry / 70) ** 3 + rng.exponential(size=rows)) ** (1 / 3)
    table = pd.DataFrame({"entry": entry, "age": np.minimum(life, entry + 20), "renewed": life < entry + 20})
    return lambda: hc.WeibullLife().fit(hc.Lifetimes.from_ages(table, age="age", event="renewed", entry="entry"))


def portfolio(assets):
    fit, table, options = workloads.portfolio(assets)

    def run():
        plan = hc.plan(fit, table, **options)
        return SimpleNamespace(converged=plan.gap < 0.002 and len(plan.programme))

    return run


WORKLOADS = {
    "nation": nation,
    "ratings": ratings,
    "heterogeneity": lambda rows: ratings(rows, "route"),
    "histories": histories,
    "discrete": discrete,
    "early": early,
    "weibull": weibull,
    "portfolio": portfolio,
}


def peak_of_process():
    """In bytes. Unlike getrusage, this leaves out the parent's memory at the fork."""
    with open("/proc/self/status") as status:
        return 1024 * next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))


def measure(workload, rows, rounds, traced):
    """Every size is timed alike: a first fit, which has to get its memory from the system, and then `rounds` more."""
    fit, converged = WORKLOADS[workload](rows), []
    found = {"first": best_time(lambda: converged.append(fit().converged), 1)}
    assert all(converged)
    found |= {"seconds": best_time(fit, rounds) if rounds else None, "peak": peak_of_process() / 1e6}
    if traced:
        tracemalloc.start()
        fit()
        found["allocated"] = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
    return found


def footprints(workload, sizes, rounds=3, traced=False, environment=None):
    """What `measure` finds at each of some rising sizes, in a fresh process. Memory is in MB."""
    command = [sys.executable, __file__, json.dumps([workload, sizes, rounds, traced])]
    done = subprocess.run(command, stdout=subprocess.PIPE, check=True, env=os.environ | (environment or {}))
    return json.loads(done.stdout)


if __name__ == "__main__":
    warnings.simplefilter("ignore", hc.HazardcoreWarning)
    workload, sizes, rounds, traced = json.loads(sys.argv[1])
    if len(sizes) > 1:  # So that no first fit includes loading the kernels.
        WORKLOADS[workload](min(sizes[0], 5000))()
    print(json.dumps([measure(workload, rows, rounds, traced) for rows in sizes]))
