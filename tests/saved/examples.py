"""One small fit of each model to simulated data.

Running this file saves them in the current format version, beside what they forecast. The files of a released
version are never written again: they are the promise that every later release opens them.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import hazardcore as hc

SHORT = {"draws": 40, "chains": 2, "warmup": 40, "seed": 1}
ASSET = {"coastal": 1, "traffic": 0.5, "owner": "市", "bridge": 0, "route": "R03", "year": 2012}


def rating_table(assets=200, **options):
    table = hc.datasets.simulate_ratings(assets, rates=(0.12, 0.08, 0.06), seed=1, **options)
    table["owner"] = np.array(["city", "state", "市"])[table["asset"] % 3]
    table.loc[5, "rating"] = np.nan
    return table


def ratings(assets=200):
    return hc.Ratings.from_inspections(
        rating_table(assets), id="asset", time="year", state="rating", states=[1, 2, 3, 4]
    )


def histories():
    table = rating_table(inspections=5)
    table.loc[::13, "rating"] = (table["rating"] - 1).clip(lower=1)
    return hc.Histories.from_inspections(table, id="asset", time="year", state="rating", states=[1, 2, 3, 4])


def counts(**options):
    table = hc.datasets.simulate_survey(150, cells=10, variance=1, seed=2)
    return hc.Counts.from_inspections(
        table, id="pitch", time="date", counts=["sound", "linear", "alligator", "pothole"], **options
    )


def pipes(count=500):
    rng = np.random.default_rng(3)
    age, wait = rng.integers(1, 60, count), np.where(rng.random(count) < 0.4, 0, 35 * rng.weibull(4, count))
    reached = wait[:, None] + rng.exponential([4, 25], (count, 2)).cumsum(axis=1)
    return pd.DataFrame({"age": age, "grade": np.array(list("ABC"))[(reached < age[:, None]).sum(axis=1)]})


def ages():
    return hc.Ratings.from_ages(pipes(), age="age", state="grade", states=["A", "B", "C"])


def life_table(count=150):
    rng = np.random.default_rng(4)
    coastal, seen = rng.integers(0, 2, count), rng.uniform(20, 80, count)
    life = 50 * np.exp(-0.3 * coastal) * rng.weibull(3, count)
    return pd.DataFrame({"age": np.minimum(life, seen).round(1), "renewed": 1 * (life < seen), "coastal": coastal})


def lifetimes():
    return hc.Lifetimes.from_ages(life_table(), age="age", event="renewed")


FITS = {
    "markov": lambda: hc.MarkovHazard(["center(traffic) + owner", "poly(traffic, 2)", "coastal"]).fit(ratings()),
    "aggregated": lambda: hc.AggregatedHazard(["bridge", "1", "1"]).sample(counts(), **SHORT),
    "mixed": lambda: hc.AggregatedHazard(heterogeneity="route").fit(counts()),
    "discrete": lambda: hc.DiscreteMarkov(max_step=2).fit(ratings()),
    "early": lambda: hc.EarlyDeterioration().fit(ages()),
    "weibull": lambda: hc.WeibullLife("coastal").fit(lifetimes()),
    "multinomial": lambda: hc.AggregatedHazard(likelihood="multinomial").fit(counts(), errors="cluster"),
    "mixed-posterior": lambda: hc.MarkovHazard(heterogeneity="owner").sample(ratings(), **SHORT),
    "discrete-posterior": lambda: hc.DiscreteMarkov().sample(ratings(), prior=hc.Normal(0.05, 0.2), **SHORT),
    "early-fixed-share": lambda: hc.EarlyDeterioration(share=0.5).fit(ages()),
    "early-posterior": lambda: hc.EarlyDeterioration().sample(ages(), **SHORT),
    "weibull-posterior": lambda: hc.WeibullLife(shape=3).sample(lifetimes(), **SHORT),
    "ageing": lambda: hc.MarkovHazard("offset(0.2 * traffic)", clocks=["year"], shared="center(year)").fit(ratings()),
    "areas": lambda: hc.AggregatedHazard(shared="bridge").fit(counts(cell_size=0.7)),
    "hidden": lambda: hc.HiddenMarkovHazard("coastal", repairs="best").fit(histories()),
}


def forecast(fit, draws=50):
    ask = fit.survival if isinstance(fit.model, hc.WeibullLife) else fit.state_distribution
    return ask([5, 20], at=ASSET, draws=draws)


def figures(fit):
    """What a later release must reproduce. Intervals from random draws are left out: NumPy may change its streams."""
    return {"coef": fit.coef["estimate"].tolist(), "forecast": forecast(fit, 0)["estimate"].tolist(), "aic": fit.aic}


if __name__ == "__main__":
    from hazardcore.storage.file import VERSION

    warnings.simplefilter("ignore", hc.HazardcoreWarning)
    folder, expected = Path(__file__).with_name(f"version-{VERSION}"), {}
    folder.mkdir()
    for name, make in FITS.items():
        (fit := make()).save(folder / f"{name}.hcfit")
        expected[name] = figures(fit)
    (folder / "expected.json").write_text(json.dumps(expected, indent=1) + "\n")
