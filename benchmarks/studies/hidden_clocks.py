"""The hidden model with a clock: what it recovers from simulated histories, and its back-test on Ontario's bridges.

python benchmarks/studies/hidden_clocks.py [FOLDER]
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import hazardcore as hc

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
import hidden_twins as twins  # noqa: E402
import panels  # noqa: E402

SCALES, SHAPES, AGES = np.array([10.0, 14.0, 16.0]), np.array([1.6, 0.8, 2.2]), np.array([5, 15, 30])
warnings.simplefilter("ignore", hc.HazardcoreWarning)

life = np.zeros(10**7)
for scale, shape in zip(SCALES, SHAPES, strict=True):
    life = scale * ((life / scale) ** shape + np.random.default_rng(int(scale)).exponential(size=10**7)) ** (1 / shape)
print(f"True life {life.mean():.2f}")
table = twins.simulate_ageing(50_000, SCALES, SHAPES, effect=0.4, off=0.08, repair=0.15)
for built in (None, "built"):
    data, seconds = twins.histories(table, 4, built=built), []
    for model in (hc.HiddenMarkovHazard("x"), hc.HiddenMarkovHazard("np.log(age)", clocks=["age"], shared="x")):
        model.fit(twins.histories(table.head(500), 4))  # Loads the kernels.
        start = time.process_time()
        fit = model.fit(data, threads=1)
        seconds.append(round(time.process_time() - start, 1))
    ratios = [fit.at(age=age, x=0).rates / (SHAPES / age * (age / SCALES) ** SHAPES) for age in AGES]
    print(
        f"built={built}: life {fit.at(age=0, x=0).expected_life():.2f}, effect {fit.coef.estimate['shared', 'x']:.3f}"
    )
    print(f"Rates over the truth at ages {AGES}:\n{np.round(ratios, 3)}\n{fit.record.notes[1]}")
    print(f"CPU-seconds without age and with the clock: {seconds}")

for folder in map(Path, sys.argv[1:]):
    table, keywords = panels.ontario(folder)
    table["age"] = table.time - pd.read_csv(folder / "ontario-bridges.csv", skiprows=1)["YEAR BUILT"].values[table.id]
    table = table[(table.age >= 0).groupby(table.id).transform("all")]  # The others were rebuilt, at an unknown age.
    models = {
        "no age": hc.HiddenMarkovHazard(),
        "age held still": hc.HiddenMarkovHazard("age"),
        "age as a clock": hc.HiddenMarkovHazard("age", clocks=["age"]),
    }
    result = hc.backtest(models, table, **keywords)
    print(table.id.nunique(), "bridges", result.table.round(3).to_string(), sep="\n")
    print({name: fit.assumptions.life.round(1).tolist() for (_, name), fit in result.fits.items()})
