"""Deterioration rates and repair timing for roads, bridges and sewers.

Names load on first use, so that importing the package is quick and touches no global state.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._errors import DataError, HazardcoreWarning
    from .data.counts import Counts
    from .data.ratings import Ratings
    from .forecast.arrays import log_normaliser, transition_matrices
    from .forecast.hazard import HazardProcess
    from .inference.priors import Normal
    from .models.aggregated import AggregatedHazard
    from .models.markov import MarkovHazard

__version__ = "0.1.0"

_HOMES = {
    "AggregatedHazard": "models.aggregated",
    "Counts": "data.counts",
    "DataError": "_errors",
    "DiscreteMarkov": "models.discrete",
    "EarlyDeterioration": "models.early",
    "EarlyProcess": "forecast.early",
    "HazardProcess": "forecast.hazard",
    "HazardcoreWarning": "_errors",
    "CrackRatio": "forecast.crack",
    "Lifetimes": "data.lifetimes",
    "MarkovChain": "forecast.chain",
    "MarkovHazard": "models.markov",
    "Normal": "inference.priors",
    "Ratings": "data.ratings",
    "StockModel": "forecast.stock",
    "Weibull": "forecast.weibull",
    "WeibullLife": "models.weibull",
    "compare": "models.comparison",
    "load": "models.saving",
    "log_normaliser": "forecast.arrays",
    "read_nbe": "io.nbe",
    "read_nbi": "io.nbi",
    "read_table": "io.table",
    "select": "models.selection",
    "transition_matrices": "forecast.arrays",
}
_SUBMODULES = ("datasets", "plot")

__all__ = [
    "AggregatedHazard",
    "Counts",
    "DataError",
    "HazardProcess",
    "HazardcoreWarning",
    "MarkovHazard",
    "Normal",
    "Ratings",
    "log_normaliser",
    "transition_matrices",
]


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f".{name}", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = value = getattr(import_module(f".{_HOMES[name]}", __name__), name)
    return value


def __dir__() -> list[str]:
    return sorted([*_HOMES, *_SUBMODULES])
