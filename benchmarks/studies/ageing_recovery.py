"""How well clocks recover ageing and lives, from histories simulated by inverting each cumulative hazard."""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import hazardcore as hc

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
from ageing_twins import arrivals

STATES = ["a", "b", "c", "d"]
LAWS = {
    "age": (np.log([0.04, 0.03, 0.02]), [0.04, 0.06, 0.05]),
    "np.log(age)": (np.log([0.01, 0.02, 0.004]), [0.8, 0.5, 1.0]),
}


def surveys(rng, formula, assets, cells):
    (levels, slopes), first = LAWS[formula], rng.uniform(0, 40, assets)
    passed = arrivals(rng, np.tile(levels, (assets, cells, 1)), slopes, formula != "age")
    for age in first + rng.uniform(1, 6, (3, assets)).cumsum(axis=0):
        state = (passed <= age[:, None, None]).sum(axis=2)
        found = {name: (state == k).sum(axis=1) for k, name in enumerate(STATES)} | {"state": state[:, 0]}
        yield pd.DataFrame(found | {"id": range(assets), "built": 2000 - first, "year": 2000 - first + age})


def main():
    warnings.simplefilter("ignore", hc.HazardcoreWarning)
    rng, keywords = np.random.default_rng(0), {"id": "id", "time": "year", "built": "built"}
    print("| Formula | Data | Estimated over true ageing, by stage | Life |\n|---|---|---|---|")
    for formula, (levels, slopes) in LAWS.items():
        life = arrivals(rng, np.tile(levels, (2_000_000, 1)), slopes, formula != "age")[:, -1].mean()
        rated, counted = (pd.concat(surveys(rng, formula, *size)) for size in ((400_000, 1), (40_000, 20)))
        ratings, cells = hc.MarkovHazard(formula, clocks=["age"]), hc.AggregatedHazard(formula, clocks=["age"])
        fits = {
            "Ratings": ratings.fit(hc.Ratings.from_inspections(rated, state="state", states=range(4), **keywords)),
            "Cells": cells.fit(hc.Counts.from_inspections(counted, counts=STATES, **keywords)),
            "Areas": cells.fit(hc.Counts.from_inspections(counted, counts=STATES, cell_size=0.7, **keywords)),
        }
        for name, fit in fits.items():
            ratios = ", ".join(f"{ratio:.3f}" for ratio in fit.coef.estimate.xs(formula, level="term") / slopes)
            print(f"| `{formula}` | {name} | {ratios} | {fit.at(age=0).expected_life() / life:.3f} |")


if __name__ == "__main__":
    main()
