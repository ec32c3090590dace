import os
import subprocess
import sys

from conftest import best_time

FIT = """
import pandas as pd, hazardcore as hc
rows = [[40, 0, 0, 39, 1, 0], [38, 2, 0, 35, 4, 1], [30, 8, 2, 26, 9, 5]]
table = pd.DataFrame(rows, columns=["b0", "b1", "b2", "a0", "a1", "a2"])
data = hc.Counts.from_pairs(table, before=["b0", "b1", "b2"], after=["a0", "a1", "a2"], interval=3)
assert hc.AggregatedHazard().fit(data).converged
"""
DEPENDENCIES = "import numba, numpy, scipy, pandas, formulaic, tqdm, click, charset_normalizer"


def python(code, **environment):
    return lambda: subprocess.run([sys.executable, "-c", code], check=True, env=os.environ | environment)


def test_start_up(report, size, tmp_path):
    fit = python(FIT, NUMBA_CACHE_DIR=str(tmp_path))
    first = best_time(fit, 1)
    sides, work = (fit, python(DEPENDENCIES)), "Start Python, import and make a small fit"
    report.race(work, "importing the dependencies", *sides, rounds=size(5, 2), warm=True, at_most=1.5)
    report.limit("The same for the first time, which compiles", first, 20)
