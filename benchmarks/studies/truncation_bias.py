"""Estimated over true rates under each likelihood, on surveys simulated cell by cell."""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
from tables import counts, survey_table

import hazardcore as hc

for log_rates in ([-4.93, -0.89, -1.84], [-2.59, -0.68, -4.33]):
    data = counts(survey_table(150_000, log_rates, seed=1))
    for likelihood in ("truncated", "exact", "multinomial"):
        coef = hc.AggregatedHazard(likelihood=likelihood).fit(data).coef
        print(log_rates, likelihood, np.exp(coef.estimate - log_rates).round(3).tolist(), coef.se.round(4).tolist())
