"""The result of fitting any model."""

import os
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import import_module
from numbers import Real
from statistics import NormalDist
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from ..arrays import Array
from ..data.partitioned import Observed
from ..errors import DataError, collecting_warnings, warn
from ..estimation.predictors import Stage
from ..estimation.problem import Problem
from ..estimation.record import UNCHECKED, Posterior, Record, Result, Verdict
from ..storage.file import write
from .content import Asset, AssetForecast, Figure, Section
from .forecaster import Forecaster
from .specification import Specification
from .summary import Summary, summarise
from .verdict import Check


def check_level(level: float) -> None:
    if not isinstance(level, Real) or not 0 < level < 1:
        raise DataError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")


@dataclass(frozen=True, eq=False, repr=False)
class Fit(ABC):
    """Estimates with their uncertainty."""

    model: Specification[Any]
    forecaster: Forecaster
    training: Observed | None  # The data fitted, which are neither saved nor pickled.

    forecaster_class: ClassVar[type[Forecaster]]

    @classmethod
    def of(cls, model: Specification[Any], result: Result, data: Observed | None) -> Self:
        return cls(model, cls.forecaster_class(*result), data)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.model!r} on {self.record.basis.rows:,} {self.record.basis.noun}>"

    def __getstate__(self) -> dict[str, Any]:
        return {"model": self.model, "forecaster": self.forecaster, "training": None}

    @property
    def record(self) -> Record:
        return self.forecaster.record

    @property
    def result(self) -> Result:
        return Result(self.record, self.forecaster.details)

    @property
    def not_estimable(self) -> dict[Stage, str]:
        """The cause for each stage with coefficients that the data cannot estimate. What depends on them is NaN."""
        return self.record.not_estimable

    @property
    def warnings(self) -> tuple[str, ...]:
        """What fitting warned of."""
        return self.record.warnings

    @property
    def coef(self) -> pd.DataFrame:
        """Estimate, standard error and interval by (stage, term). Of a posterior: mean, deviation, quantiles."""
        estimate = self.record.estimate
        se, tail = np.sqrt(np.maximum(estimate.covariance.diagonal(), 0)), estimate.tail
        if self.record.posterior is None:
            lower, upper = estimate.point + NormalDist().inv_cdf(tail) * np.array([se, -se])
        else:
            lower, upper = np.quantile(self.record.posterior.draws, [tail, 1 - tail], axis=(0, 1))
        values = np.where(estimate.known, [estimate.point, se, lower, upper], np.nan)
        return pd.DataFrame(values.T, self.record.predictors.index, ["estimate", "se", "lower", "upper"])

    @property
    def covariance(self) -> pd.DataFrame:
        known, index = self.record.estimate.known, self.record.predictors.index
        return pd.DataFrame(np.where(np.outer(known, known), self.record.estimate.covariance, np.nan), index, index)

    @property
    def loglik(self) -> float:
        """The maximum of the log-likelihood, constants included; after `sample` too."""
        return self.record.estimate.loglik

    @property
    def aic(self) -> float:
        return self.record.estimate.aic

    @property
    def converged(self) -> bool:
        """Whether the optimiser found a maximum; after `sample`, whether every R-hat is at most 1.05."""
        return self.record.estimate.converged

    @property
    def excluded(self) -> pd.DataFrame:
        """The data's excluded rows, and those that this model left out, such as for a missing covariate."""
        return self.record.basis.excluded.copy()

    def _sampled(self, name: str) -> Posterior:
        if self.record.posterior is None:
            raise AttributeError(f"{name} needs a posterior. Use model.sample(data) in place of model.fit(data).")
        return self.record.posterior

    @property
    def draws(self) -> Array:
        """Posterior draws (chain, draw, coefficient)."""
        return self._sampled("draws").draws.copy()

    @property
    def sampler(self) -> str:
        """Which sampler ran: "expansion", "independence", "hmc" or "gibbs"."""
        return self._sampled("sampler").sampler

    @property
    def sampler_error(self) -> float:
        """The measured error of an expansion, in posterior standard deviations; 0 for the exact samplers."""
        return self._sampled("sampler_error").error

    @property
    def diagnostics(self) -> pd.DataFrame:
        """R-hat, bulk and tail effective sample size, Geweke's z and the acceptance rate, by coefficient."""
        return self._sampled("diagnostics").table(self.record.predictors.index)

    @property
    def waic(self) -> float:
        """WAIC on the deviance scale: lower is better. It warns where it is unreliable."""
        if doubt := self.record.waic_doubt:
            warn(f"This fit's WAIC is unreliable, as {doubt}. Compare fits by AIC, or on held-out data.")
        return self._sampled("waic").waic.value

    @property
    def waic_se(self) -> float:
        return self._sampled("waic_se").waic.se

    @property
    def p_waic(self) -> float:
        """WAIC's effective number of parameters."""
        return self._sampled("p_waic").waic.parameters

    def to_arviz(self) -> Any:
        """The draws as ArviZ data, with one variable `coef` along the dimension `coefficient`."""
        posterior = {"coef": self._sampled("to_arviz").draws.copy()}
        try:
            arviz = import_module("arviz")
        except ImportError:
            raise ImportError("to_arviz() needs ArviZ: pip install arviz") from None
        labels = {
            "coords": {"coefficient": [f"{stage}:{term}" for stage, term in self.record.predictors.index]},
            "dims": {"coef": ["coefficient"]},
        }
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior=posterior, **labels)
        return arviz.from_dict({"posterior": posterior}, **labels)

    @cached_property
    def own_check(self) -> Check:
        with collecting_warnings():  # Fitting has given them.
            return self.check()

    @property
    def _verdict(self) -> Verdict | None:
        if self.training is None:
            return self.record.verdict
        try:
            return Verdict(self.own_check.outcome, self.own_check.messages)
        except DataError as error:
            return Verdict(UNCHECKED, (str(error),))

    @property
    def verdict(self) -> str | None:
        """The `outcome` of the check on the data fitted, which a saved fit keeps. None if its file has none."""
        return self._verdict and self._verdict.outcome

    def summary(self) -> Summary:
        """The fit as text: data, exclusions, coefficients, diagnostics and warnings."""
        return self.report_text(self.warnings)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to a file that `hc.load` reads, with the verdict of its check."""
        model = self.model
        if "kind" not in vars(type(model)):
            raise DataError(f"This fit cannot be saved. Its model, {type(model).__name__}, is not hazardcore's own.")
        result = Result(replace(self.record, verdict=self._verdict), self.forecaster.details)
        write(path, {"kind": model.kind.name, **model.arguments}, result, model.restore)

    @abstractmethod
    def at(self, /, **covariates: Any) -> object:
        """The process at the estimate, for one value of each covariate in the formulas."""

    @abstractmethod
    def forecast(self, *arguments: Any, **options: Any) -> pd.DataFrame:
        """What is expected of a table of assets, by year."""

    @abstractmethod
    def check(self, data: Observed | None = None) -> Check:
        """Observed against expected, with a verdict in plain words."""

    def observed(self, data: Observed | None) -> Observed:
        """The given observations, or else the training data."""
        if data is None and (data := self.training) is None:
            raise DataError("This fit was loaded or copied without its data. Pass the observations as data.")
        return self.model.accepted(data)

    def rebound(self, data: Observed) -> Problem:
        """This fit's model, designs and likelihood, bound to any observations."""
        return self.model.as_fitted(self.forecaster.details).problem(data, None, self.record.predictors)

    def report_text(self, warnings: tuple[str, ...]) -> Summary:
        with collecting_warnings():  # Those of any forecast in it.
            lines = self.report_lines()
        return summarise(repr(self.model), self.record, self.coef, lines, warnings)

    def report_lines(self) -> list[str]:
        """What follows the coefficients."""
        return []

    def report_remarks(self) -> list[str]:
        """Those of the lines that a page with the sections still needs."""
        return self.report_lines()

    def report_figures(self) -> list[Figure]:
        """Pictures of the estimates, besides that of the coefficients."""
        return []

    def report_sections(self) -> list[Section]:
        return []

    def report_facts(self) -> dict[str, object]:
        """Results for programs, besides those that every fit has."""
        return {}

    @abstractmethod
    def report_meaning(self) -> str:
        """How to read the coefficients."""

    @abstractmethod
    def report_asset(self, asset: Asset) -> AssetForecast: ...
