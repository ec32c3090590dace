"""hazardcore compile: runs everything once on tiny simulated data, which compiles and caches each kernel."""

import os
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .. import datasets
from ..data.counts import Counts
from ..data.lifetimes import Lifetimes
from ..data.ratings import Ratings
from ..errors import DataError, HazardcoreWarning
from ..forecast.arrays import log_normaliser, transition_matrices
from ..kernels.cache import cache_folders
from ..models.discrete.model import DiscreteMarkov
from ..models.early.model import EarlyDeterioration
from ..models.hazard.aggregated import AggregatedHazard
from ..models.hazard.markov import MarkovHazard
from ..models.weibull.model import WeibullLife
from .console import say
from .output import show

_STATES = [1, 2, 3]
_DAMAGE = ["sound", "linear", "alligator", "pothole"]


def _inspections() -> pd.DataFrame:
    table = datasets.simulate_ratings(120, rates=(0.08, 0.06), variance=0.5, seed=0)
    return table.assign(age=table["year"] - table["built"], renewed=table["rating"] == _STATES[-1])


def _estimate(model: Any, data: Any) -> Any:
    for sampler in ("independence", "hmc", "gibbs"):
        model.sample(data, sampler=sampler, draws=4, warmup=4, chains=1, seed=0, progress=False)
    model.fit(data, errors="cluster")
    (fit := model.fit(data)).summary()
    fit.check()
    return fit


def _forecast(fit: Any, assets: pd.DataFrame, condition: Any) -> None:
    at = {name: assets[name].iloc[0] for name in fit._predictors.variables}
    fit.state_distribution(5, at=at, draws=2)
    fit.time_to_damage(cells=4, probability=0.5, at=at, draws=2)
    fit.forecast(assets, 2, condition=condition, by=assets.columns[0])
    fit.repair_table(assets, condition=condition)


def _rated(*models: Any) -> None:
    table = _inspections()
    data = Ratings.from_inspections(table, id="asset", time="year", state="rating", states=_STATES)
    for model in models:
        _forecast(_estimate(model, data), table.head(6), "rating")


def _counted(likelihood: str) -> None:
    table = datasets.simulate_survey(100, cells=10, variance=1, seed=0)
    data = Counts.from_inspections(table, id="pitch", time="date", counts=_DAMAGE)
    for groups in (None, "route"):
        _forecast(_estimate(AggregatedHazard(["bridge", "1", "1"], likelihood, groups), data), table.head(6), _DAMAGE)


def _early() -> None:
    table = _inspections().iloc[::3]
    data = Ratings.from_ages(table, age="age", state="rating", states=_STATES, id="asset")
    _forecast(fit := _estimate(EarlyDeterioration(share=0.5), data), table.head(6), "rating")
    fit.classify()


def _lives() -> None:
    data = Lifetimes.from_ages(_inspections(), age="age", event="renewed", id="asset")
    _estimate(WeibullLife("traffic"), data).forecast(years=3, repeat=True, draws=2)


def _arrays() -> None:
    matrices = transition_matrices(np.array([[0.3, 0.2]]), np.array([1.0]))
    for cells in (4, 400):
        log_normaliser(np.array([[cells, 2, 1]]), matrices[:, 0])


_STEPS: dict[str, Callable[[], None]] = {
    "ratings": lambda: _rated(MarkovHazard(), MarkovHazard("coastal + traffic")),
    "ratings with heterogeneity": lambda: _rated(MarkovHazard(heterogeneity="asset")),
    "counts, exact likelihood": lambda: _counted("exact"),
    "counts, truncated likelihood": lambda: _counted("truncated"),
    "counts, multinomial likelihood": lambda: _counted("multinomial"),
    "discrete chain": lambda: _rated(DiscreteMarkov()),
    "early deterioration": _early,
    "service life": _lives,
    "array functions": _arrays,
}


def run() -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", HazardcoreWarning)  # Of course so few rows and draws are too few.
        for number, (name, step) in enumerate(_STEPS.items(), 1):
            say(f"[{number}/{len(_STEPS)}] {name}")
            step()
    folders = [str(folder) for folder in cache_folders()]
    filled = [str(folder) for folder in cache_folders() if os.access(folder, os.R_OK) and any(folder.glob("*.nbc"))]
    if not filled:
        raise DataError(
            f"The kernels could not be kept in {' or '.join(folders)}. Set NUMBA_CACHE_DIR to a writable folder."
        )
    show(f"The compiled kernels are in {' and '.join(filled)}")
