"""Back-tests on three public panels. Bands, cuts and candidates were fixed before any score was seen.

Usage: real_backtests.py FOLDER [PANEL ...]
"""

import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
import panels

import hazardcore as hc

# Each panel's usual interval, and its covariates.
PANELS = {
    "minnesota": (1, "concrete + log1p(traffic) + trucks"),
    "ontario": (2, "latitude + log1p(spans)"),
    "syracuse": (2, "arterial + oiled"),
}

for name in sys.argv[2:] or PANELS:
    (table, keywords), (period, formula) = getattr(panels, name)(Path(sys.argv[1])), PANELS[name]
    models = {
        "MarkovHazard": hc.MarkovHazard(),
        "MarkovHazard, covariates, routes": hc.MarkovHazard(formula, heterogeneity="route"),
        "DiscreteMarkov": hc.DiscreteMarkov(period),
        "Hidden": hc.HiddenMarkovHazard(),
        "Hidden, covariates": hc.HiddenMarkovHazard(formula),
        "Hidden, routes": hc.HiddenMarkovHazard(heterogeneity="route"),
        "Hidden, covariates, routes": hc.HiddenMarkovHazard(formula, heterogeneity="route"),
    }
    start = time.perf_counter()
    print(f"\n{name}\n{hc.backtest(models, table, **keywords)}\n{time.perf_counter() - start:.0f} s")
