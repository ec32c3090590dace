"""The life that each model finds in histories simulated event by event, and how often 95% intervals cover the truth.

python benchmarks/studies/hidden_coverage.py [surveys] [assets]
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import hazardcore as hc

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
import hidden_twins as twins  # noqa: E402

CASES = {
    "clean": {},
    "5% off": {"off": 0.05},
    "10% off": {"off": 0.1},
    "repairs": {"repairs": twins.to_best([0, 0.02, 0.1, 0.3]), "gap": 5},
}


def survey(assets, seed, options):
    data = twins.histories(twins.simulate(assets, seed=seed, **options))
    fit = hc.HiddenMarkovHazard().fit(data, threads=1)
    life, rates = fit.expected_life().iloc[0], fit.coef[:4]
    return {
        "plain life": hc.MarkovHazard().fit(data, threads=1).at().expected_life(),
        "hidden life": life.estimate,
        "life covered": life.lower <= twins.LIFE <= life.upper,
        "rates covered": np.mean((rates.lower <= np.log(twins.RATES)) & (np.log(twins.RATES) <= rates.upper)),
        "converged": fit.converged,
        "warned": bool(fit.warnings),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", hc.HazardcoreWarning)
    surveys, assets = (int(value) for value in [*sys.argv[1:], *[400, 2000][len(sys.argv) - 1 :]])
    means = {
        name: pd.DataFrame([survey(assets, [case, seed], options) for seed in range(surveys)]).mean()
        for case, (name, options) in enumerate(CASES.items())
    }
    print(f"{surveys} surveys of {assets:,} assets\n{pd.DataFrame(means).T.round(3).to_string()}")
