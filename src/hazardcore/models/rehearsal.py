"""Runs a model on tiny simulated data, which compiles and caches each kernel that it uses."""

from typing import Any

import numpy as np
import pandas as pd

from .. import datasets
from ..data.observations import Observations
from ..data.ratings import Ratings
from ..fitting.model import Model, ModelFit
from ..states.fit import StateFit

STATES = [1, 2, 3]


def inspections() -> pd.DataFrame:
    table = datasets.simulate_ratings(120, rates=(0.08, 0.06), variance=0.5, seed=0)
    return table.assign(age=table["year"] - table["built"], renewed=table["rating"] == STATES[-1])


def estimate(model: Model[Any, ModelFit], data: Observations) -> ModelFit:
    for sampler in ("independence", "hmc", "gibbs"):
        model.sample(data, sampler=sampler, draws=4, warmup=4, chains=1, seed=0, progress=False)
    model.fit(data, errors="cluster")
    (fit := model.fit(data)).summary()
    fit.check()
    return fit


def forecast(fit: StateFit, table: pd.DataFrame, condition: Any) -> None:
    assets = table.head(6)
    at = {name: assets[name].iloc[0] for name in fit.record.predictors.variables}
    fit.state_distribution(5, at=at, draws=2)
    fit.time_to_damage(cells=4, probability=0.5, at=at, draws=2)
    fit.forecast(assets, 2, condition=condition, by=assets.columns[0])
    fit.repair_table(assets, condition=condition, draws=10)
    if fit.forecaster.group is not None:  # Enough distinct assets for the lattice.
        fit.repair_table(table.assign(waited=np.linspace(0, 1, len(table))), condition=condition, since="waited")


def rated(*models: Model[Any, Any]) -> None:
    table = inspections()
    data = Ratings.from_inspections(table, id="asset", time="year", state="rating", states=STATES)
    for model in models:
        forecast(estimate(model, data), table, "rating")
