"""Deterioration rates and repair timing for roads, bridges and sewers.

Names load on first use, so that importing the package is quick and touches no global state.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .data.counts import Counts as Counts
    from .data.lifetimes import Lifetimes as Lifetimes
    from .data.ratings import Ratings as Ratings
    from .errors import DataError as DataError
    from .errors import HazardcoreWarning as HazardcoreWarning
    from .evaluation.comparison import compare as compare
    from .evaluation.selection import select as select
    from .forecast.arrays import log_normaliser as log_normaliser
    from .forecast.arrays import transition_matrices as transition_matrices
    from .forecast.chain import MarkovChain as MarkovChain
    from .forecast.crack import CrackRatio as CrackRatio
    from .forecast.early import EarlyProcess as EarlyProcess
    from .forecast.hazard import HazardProcess as HazardProcess
    from .forecast.stock import StockModel as StockModel
    from .forecast.weibull import Weibull as Weibull
    from .inference.priors import Normal as Normal
    from .io.nbe import read_nbe as read_nbe
    from .io.nbi import read_nbi as read_nbi
    from .io.table import read_table as read_table
    from .models.discrete.model import DiscreteMarkov as DiscreteMarkov
    from .models.early.model import EarlyDeterioration as EarlyDeterioration
    from .models.hazard.aggregated import AggregatedHazard as AggregatedHazard
    from .models.hazard.markov import MarkovHazard as MarkovHazard
    from .models.weibull.model import WeibullLife as WeibullLife
    from .storage.file import load as load

__version__ = "0.1.0"

_HOMES = {
    "AggregatedHazard": "models.hazard.aggregated",
    "Counts": "data.counts",
    "CrackRatio": "forecast.crack",
    "DataError": "errors",
    "DiscreteMarkov": "models.discrete.model",
    "EarlyDeterioration": "models.early.model",
    "EarlyProcess": "forecast.early",
    "HazardProcess": "forecast.hazard",
    "HazardcoreWarning": "errors",
    "Lifetimes": "data.lifetimes",
    "MarkovChain": "forecast.chain",
    "MarkovHazard": "models.hazard.markov",
    "Normal": "inference.priors",
    "Ratings": "data.ratings",
    "StockModel": "forecast.stock",
    "Weibull": "forecast.weibull",
    "WeibullLife": "models.weibull.model",
    "compare": "evaluation.comparison",
    "load": "storage.file",
    "log_normaliser": "forecast.arrays",
    "read_nbe": "io.nbe",
    "read_nbi": "io.nbi",
    "read_table": "io.table",
    "select": "evaluation.selection",
    "transition_matrices": "forecast.arrays",
}
_SUBMODULES = ("datasets", "plot")

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f".{name}", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = value = getattr(import_module(f".{_HOMES[name]}", __name__), name)
    return value


def __dir__() -> list[str]:
    return sorted([*_HOMES, *_SUBMODULES])
