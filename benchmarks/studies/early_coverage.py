"""How often the 95% intervals of EarlyDeterioration cover the truth, in simulated surveys of 4,343 pipes.

python benchmarks/studies/early_coverage.py [surveys]
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import hazardcore as hc

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
import early_twins as twins  # noqa: E402

NAMES = ["log θ", "log α", "share", "stage 1", "stage 2", "stage 3"]


def outcome(fit, limits):
    """Whether each interval covers; NaN where the fit gives none."""
    lower, upper = limits
    covered = dict(
        zip(NAMES, np.where(np.isnan(lower), np.nan, (lower <= twins.TRUTH) & (upper >= twins.TRUTH)), strict=True)
    )
    return {
        **covered,
        "width of share": np.diff(1 / (1 + np.exp(-np.clip(limits[:, 2], -50, 50))))[0],
        "a coefficient is NaN": np.isnan(limits).any(),
        "warned": any("cannot separate" in message for message in fit.warnings),
    }


def survey(seed):
    data, model = twins.pipes(twins.pipe_table(seed=seed)), hc.EarlyDeterioration()
    best, posterior = model.fit(data, threads=1), model.sample(data, draws=500, chains=2, seed=seed, threads=1)
    table = best.coef
    return {
        "sample": outcome(posterior, posterior.coef[["lower", "upper"]].to_numpy().T),
        "fit": outcome(best, table[["lower", "upper"]].to_numpy().T),
        "estimate ± 1.96 se": outcome(best, table["estimate"].to_numpy() + np.outer([-1.96, 1.96], table["se"])),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", hc.HazardcoreWarning)
    surveys = [survey(seed) for seed in range(int(sys.argv[1]) if len(sys.argv) > 1 else 100)]
    means = {method: pd.DataFrame([found[method] for found in surveys]).mean() for method in surveys[0]}
    print(f"{len(surveys)} surveys\n{pd.DataFrame(means).round(2)}")
