"""Simulation-based calibration of every sampler, at more length than the tests can afford."""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
from calibration import calibrate

for kind, sampler, rows in [
    ("ratings", "auto", 15),
    ("ratings", "auto", 500),
    ("ratings", "hmc", 15),
    ("ratings", "gibbs", 15),
    ("counts", "auto", 40),
    ("counts", "gibbs", 40),
]:
    p_values, ran = calibrate(kind, sampler, rows, runs=1000, draws=380)
    print(kind, rows, sampler, dict(ran), np.round(p_values, 2).tolist(), flush=True)
