"""Fits a workload in a process of its own: python footprint.py WORKLOAD ROWS

Prints the best time from table to fit, the process's peak memory, and the peak that the fit itself allocates.
"""

import json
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
    rng = np.random.default_rng(0)
    ages = rng.uniform(1, 80, rows)
    wait = (rng.random(rows) > 0.4) * 34 * rng.weibull(1.34, rows)
    leaving = wait[:, None] + (rng.exponential(size=(rows, 3)) * [10, 28, 180]).cumsum(axis=1)
    table = pd.DataFrame({"age": ages, "grade": (leaving < ages[:, None]).sum(axis=1)})
    return lambda: hc.EarlyDeterioration().fit(hc.Ratings.from_ages(table, age="age", state="grade", states=range(4)))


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


if __name__ == "__main__":
    warnings.simplefilter("ignore", hc.HazardcoreWarning)
    fit, converged = WORKLOADS[sys.argv[1]](int(sys.argv[2])), []
    seconds = best_time(lambda: converged.append(fit().converged), 1)
    if seconds < 20:  # Otherwise compiling and noise are a small part of it.
        seconds = best_time(fit, 3 if seconds < 3 else 1)
    peak = peak_of_process()
    assert all(converged)
    tracemalloc.start()
    fit()
    print(json.dumps({"seconds": seconds, "peak": peak, "allocated": tracemalloc.get_traced_memory()[1]}))
