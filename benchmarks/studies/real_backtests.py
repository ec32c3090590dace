"""Back-tests on three public panels. Bands, cuts and candidates were fixed before any score was seen.

Usage: real_backtests.py FOLDER [PANEL ...]
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
import panels

import hazardcore as hc

# Each panel's usual interval, and its covariates.
PANELS = {
    "minnesota": (1, "concrete + log(1 + traffic) + trucks"),
    "ontario": (2, "latitude + log(1 + spans)"),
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
    print(f"\n{name}\n{hc.backtest(models, table, **keywords)}")
    if keywords.pop("repaired", None):
        print(f"\n{name}, without its records of repairs\n{hc.backtest(models, table, **keywords)}")
