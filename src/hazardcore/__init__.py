"""Deterioration rates and repair timing for roads, bridges and sewers.

Read a table, make observations of it, fit a model, and ask the fit:

    table = hc.read_table("survey.csv")
    data = hc.Ratings.from_inspections(table, id="bridge", time="year", state="rating", states=[1, 2, 3, 4])
    fit = hc.MarkovHazard().fit(data)
    print(fit.check(), fit.expected_life(), fit.forecast(data, years=10))
    hc.write_report(fit, "report.html")

If ratings often improve, see `Histories` and `HiddenMarkovHazard`; for counts or areas of damage, `Counts` and
`AggregatedHazard`; for ages at renewal, `Lifetimes` and `WeibullLife`. `plan` spends a budget. Each has its own help,
as in `help(hc.plan)`, and the manual starts at docs/tutorial.md in the project's folder.

Names load on first use, so that importing the package is quick and touches no global state.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .version import __version__ as __version__

if TYPE_CHECKING:
    from . import datasets as datasets
    from . import plot as plot
    from .data.counts import Counts as Counts
    from .data.histories import Histories as Histories
    from .data.lifetimes import Lifetimes as Lifetimes
    from .data.ratings import Ratings as Ratings
    from .errors import DataError as DataError
    from .errors import HazardcoreWarning as HazardcoreWarning
    from .estimation.problem import LogLikelihood as LogLikelihood
    from .evaluation.backtest_result import Backtest as Backtest
    from .evaluation.backtesting import backtest as backtest
    from .evaluation.comparison import compare as compare
    from .evaluation.selection import Selection as Selection
    from .evaluation.selection import select as select
    from .fitting.fit import Fit as Fit
    from .fitting.verdict import Check as Check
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
    from .models.catalogue import load as load
    from .models.discrete.fit import DiscreteFit as DiscreteFit
    from .models.discrete.model import DiscreteMarkov as DiscreteMarkov
    from .models.discrete.study import Consistency as Consistency
    from .models.discrete.study import SampleSizeStudy as SampleSizeStudy
    from .models.early.factors import Factors as Factors
    from .models.early.fit import EarlyFit as EarlyFit
    from .models.early.model import EarlyDeterioration as EarlyDeterioration
    from .models.hazard.fit import HazardFit as HazardFit
    from .models.hazard.mixed_fit import MixedFit as MixedFit
    from .models.hazard.model import AggregatedHazard as AggregatedHazard
    from .models.hazard.model import MarkovHazard as MarkovHazard
    from .models.hidden.fit import HiddenFit as HiddenFit
    from .models.hidden.model import HiddenMarkovHazard as HiddenMarkovHazard
    from .models.weibull.fit import WeibullFit as WeibullFit
    from .models.weibull.model import WeibullLife as WeibullLife
    from .planning.plan import plan as plan
    from .planning.plan_result import Plan as Plan
    from .planning.policy import best_policy as best_policy
    from .planning.policy_result import Policy as Policy
    from .report.writing import write_report as write_report
    from .states.fit import StateFit as StateFit
    from .storage.maps import write_map as write_map

_HOMES = {
    "AggregatedHazard": "models.hazard.model",
    "Backtest": "evaluation.backtest_result",
    "Check": "fitting.verdict",
    "Consistency": "models.discrete.study",
    "Counts": "data.counts",
    "CrackRatio": "forecast.crack",
    "DataError": "errors",
    "DiscreteFit": "models.discrete.fit",
    "DiscreteMarkov": "models.discrete.model",
    "EarlyDeterioration": "models.early.model",
    "EarlyFit": "models.early.fit",
    "EarlyProcess": "forecast.early",
    "Factors": "models.early.factors",
    "Fit": "fitting.fit",
    "HazardFit": "models.hazard.fit",
    "HazardProcess": "forecast.hazard",
    "HazardcoreWarning": "errors",
    "HiddenFit": "models.hidden.fit",
    "HiddenMarkovHazard": "models.hidden.model",
    "Histories": "data.histories",
    "Lifetimes": "data.lifetimes",
    "LogLikelihood": "estimation.problem",
    "MarkovChain": "forecast.chain",
    "MarkovHazard": "models.hazard.model",
    "MixedFit": "models.hazard.mixed_fit",
    "Normal": "inference.priors",
    "Plan": "planning.plan_result",
    "Policy": "planning.policy_result",
    "Ratings": "data.ratings",
    "SampleSizeStudy": "models.discrete.study",
    "Selection": "evaluation.selection",
    "StateFit": "states.fit",
    "StockModel": "forecast.stock",
    "Weibull": "forecast.weibull",
    "WeibullFit": "models.weibull.fit",
    "WeibullLife": "models.weibull.model",
    "backtest": "evaluation.backtesting",
    "best_policy": "planning.policy",
    "compare": "evaluation.comparison",
    "load": "models.catalogue",
    "log_normaliser": "forecast.arrays",
    "plan": "planning.plan",
    "read_nbe": "io.nbe",
    "read_nbi": "io.nbi",
    "read_table": "io.table",
    "select": "evaluation.selection",
    "transition_matrices": "forecast.arrays",
    "write_map": "storage.maps",
    "write_report": "report.writing",
}
_SUBMODULES = ("datasets", "plot")

__all__ = list(_HOMES)


if not TYPE_CHECKING:  # A type checker would take any misspelt name for one that loads late.

    def __getattr__(name: str) -> Any:
        if name in _SUBMODULES:
            return import_module(f".{name}", __name__)
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = value = getattr(import_module(f".{_HOMES[name]}", __name__), name)
        return value


def __dir__() -> list[str]:
    return sorted([*_HOMES, *_SUBMODULES])
