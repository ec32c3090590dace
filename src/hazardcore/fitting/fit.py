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
from .card import Card, fit_card
from .content import Asset, AssetForecast, Figure, Section, Table
from .forecaster import Forecaster
from .specification import Specification
from .summary import Summary, summarise
from .verdict import Check


def check_level(level: float) -> None:
    if not isinstance(level, Real) or not 0 < level < 1:
        raise DataError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")


@dataclass(frozen=True, eq=False, repr=False)
class Fit(ABC):
    """Estimates with their uncertainty: what `model.fit`, `model.sample` and `hc.load` return.

    Only the library makes fits. The members that need a posterior raise `AttributeError` after `model.fit`.

    Attributes:
        model: The model that was fitted.
    """

    model: Specification[Any]
    forecaster: Forecaster
    training: Observed | None  # The data fitted, which are neither saved nor pickled.
    given: Observed | None = None  # The same, with any rows that the model left out.

    forecaster_class: ClassVar[type[Forecaster]]

    @classmethod
    def of(cls, model: Specification[Any], result: Result, data: Observed | None) -> Self:
        return cls(model, cls.forecaster_class(*result), data)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.model!r} on {self.record.basis.rows:,} {self.record.basis.noun}>"

    def _repr_html_(self) -> str:
        known = vars(self).get("own_check", self.record.verdict)  # A check is too slow to run for a card.
        with collecting_warnings():  # Those of any forecast in it.
            own = self.card_content()
        return fit_card(repr(self.model), self.record, self.coef, own, None if known is None else known.outcome)

    def card_content(self) -> Card:
        return Card({}, [], {stage: str(stage) for stage in self.record.predictors.designs}, self.report_remarks())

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
        """A dict of the cause, for each stage with coefficients that the data cannot estimate.

        Whatever depends on those coefficients is NaN.
        """
        return self.record.not_estimable

    @property
    def warnings(self) -> tuple[str, ...]:
        """The text of each warning that fitting gave."""
        return self.record.warnings

    @property
    def coef(self) -> pd.DataFrame:
        """The coefficients, as a table by (stage, term) with `estimate`, `se`, `lower` and `upper`.

        Stages count from 1, and a parameter that belongs to no one stage has a name there, such as "shared". The
        interval is 95%, unless the model was fitted with another `level=`. After `sample` these are the posterior's
        mean, standard deviation and quantiles. A coefficient that the data cannot estimate is NaN.
        """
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
        """The covariance of the coefficients, as a table with the index of `coef` on both axes."""
        known, index = self.record.estimate.known, self.record.predictors.index
        return pd.DataFrame(np.where(np.outer(known, known), self.record.estimate.covariance, np.nan), index, index)

    @property
    def loglik(self) -> float:
        """The maximum of the log-likelihood, constants included; after `sample` too."""
        return self.record.estimate.loglik

    @property
    def aic(self) -> float:
        """Akaike's information criterion, 2 × coefficients - 2 × `loglik`. Lower is better."""
        return self.record.estimate.aic

    @property
    def converged(self) -> bool:
        """Whether the optimiser found a maximum; after `sample`, whether every R-hat is at most 1.05."""
        return self.record.estimate.converged

    @property
    def excluded(self) -> pd.DataFrame:
        """The rows left out, as a table with a `reason` column.

        They are the data's excluded rows, and those that this model could not use, such as for a missing covariate.
        """
        return self.record.basis.excluded.copy()

    def _sampled(self, name: str) -> Posterior:
        if self.record.posterior is None:
            raise AttributeError(f"{name} needs a posterior. Use model.sample(data) in place of model.fit(data).")
        return self.record.posterior

    @property
    def draws(self) -> Array:
        """The posterior draws, as an array (chain, draw, coefficient) in the order of `coef`. Only after `sample`."""
        return self._sampled("draws").draws.copy()

    @property
    def sampler(self) -> str:
        """The sampler that ran, which is "expansion", "independence", "hmc" or "gibbs". Only after `sample`."""
        return self._sampled("sampler").sampler

    @property
    def sampler_error(self) -> float:
        """The measured error of an expansion, in posterior standard deviations; 0 for the exact samplers.

        Only after `sample`.
        """
        return self._sampled("sampler_error").error

    @property
    def diagnostics(self) -> pd.DataFrame:
        """How well the chains mixed, as a table with the index of `coef`. Only after `sample`.

        The columns are `rhat`, the effective sample sizes `ess_bulk` and `ess_tail`, Geweke's z as `geweke`, and the
        `acceptance` rate.
        """
        return self._sampled("diagnostics").table(self.record.predictors.index)

    @property
    def waic(self) -> float:
        """WAIC on the deviance scale, where lower is better. It warns if it is unreliable. Only after `sample`."""
        if doubt := self.record.waic_doubt:
            warn(f"This fit's WAIC is unreliable, as {doubt}. Compare fits by AIC, or on held-out data.")
        return self._sampled("waic").waic.value

    @property
    def waic_se(self) -> float:
        """The standard error of `waic`. Only after `sample`."""
        return self._sampled("waic_se").waic.se

    @property
    def p_waic(self) -> float:
        """WAIC's effective number of parameters. Only after `sample`."""
        return self._sampled("p_waic").waic.parameters

    def to_arviz(self) -> Any:
        """The posterior draws as ArviZ data. Only after `sample`. ArviZ must be installed.

        Returns:
            ArviZ's container, whose posterior has one variable `coef` along the dimension `coefficient`.
        """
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
    def checked(self) -> Verdict | None:
        if self.training is None:
            return self.record.verdict
        try:
            return Verdict(self.own_check.outcome, self.own_check.messages)
        except DataError as error:
            return Verdict(UNCHECKED, (str(error),))

    @property
    def verdict(self) -> str | None:
        """The `outcome` of the check on the data fitted, which is "no misfit found", "MISFIT" or "cannot be checked".

        A saved fit keeps it. It is None for a fit that has neither its data nor a saved verdict.
        """
        return self.checked and self.checked.outcome

    def summary(self) -> Summary:
        """The fit as text: data, exclusions, coefficients, diagnostics and warnings.

        Returns:
            A string that also shows as plain text at a prompt and in a notebook.
        """
        return self.report_text(self.warnings)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to a file that `hc.load` reads, in this release or any later one.

        Saving runs the check on the data fitted, and keeps its verdict. The observations are not saved, but the
        excluded rows and the labels of categories and groups are.

        Args:
            path: The file to write; `.hcfit` is the customary ending. An existing file is replaced only if it is a
                saved fit or empty.

        Raises:
            DataError: If a formula uses something that `hc.load` would refuse to read. Compute that term as a column.

        Example:
            >>> table = hc.datasets.simulate_ratings(500, seed=1)
            >>> data = hc.Ratings.from_inspections(table, id="asset", time="year", state="rating", states=range(1, 7))
            >>> fit = hc.MarkovHazard("coastal").fit(data)
            >>> fit.save("bridges.hcfit")
            >>> hc.load("bridges.hcfit").coef.equals(fit.coef)
            True
        """
        model = self.model
        if "kind" not in vars(type(model)):
            raise DataError(f"This fit cannot be saved. Its model, {type(model).__name__}, is not hazardcore's own.")
        result = Result(replace(self.record, verdict=self.checked), self.forecaster.details)
        write(path, {"kind": model.kind.name, **model.arguments}, result, model.restore)

    @abstractmethod
    def at(self, /, **covariates: Any) -> object:
        """The process at the estimate, for one asset.

        Args:
            **covariates: One value for each covariate in the formulas, by its column's name.

        Returns:
            A `HazardProcess`, `MarkovChain`, `EarlyProcess` or `Weibull`, as suits the model. Its forecasts are plain
            numbers, without intervals.
        """

    @abstractmethod
    def forecast(
        self,
        assets: Any,
        years: Any = ...,
        *,
        by: Any = None,
        amount: Any = 1,
        id: Any = None,
        time: Any = None,
        register: Any = None,
        missing: Any = (),
        dates: str | None = None,
        draws: int = ...,
        seed: Any = 0,
        threads: int | None = None,
    ) -> pd.DataFrame:
        """What is expected of a table of assets, by year.

        These are the arguments that every fit takes. `StateFit.forecast` gives amounts in each state and
        `WeibullFit.forecast` gives renewals, each with further keywords and defaults of its own.

        Args:
            assets: A table of the assets, with their covariates and their condition or age.
            years: How many years ahead to forecast.
            by: A column, or a list of columns, to give totals by. By default there is one total.
            amount: A column or a number that multiplies each row, as a length would.
            id: The column that identifies an asset, or a list of columns.
            time: The column of each row's date. With `id`, each asset's latest row is used.
            register: A table with a row for each asset, whose columns are joined on `id`.
            missing: Further values that mean a missing cell, such as `[99, "not seen"]`.
            dates: How to read dates that are ambiguous: "day-first", "month-first", "year-first", "excel", "yyyymm" or
                "years".
            draws: How many sets of coefficients the intervals rest on. 0 leaves them out.
            seed: The seed of those random draws.
            threads: How many threads to use. By default the environment's `HAZARDCORE_NUM_THREADS`, or else every CPU
                available.

        Returns:
            A table with any columns of `by`, `year`, any `state`, and `estimate`; with `draws`, also `lower` and
            `upper`.
        """

    @abstractmethod
    def check(self, data: Observed | None = None) -> Check:
        """Set what was observed beside what the fit expects, with a verdict in plain words.

        Args:
            data: Observations built as the fitted ones were. By default those fitted, which a loaded fit does not have.

        Returns:
            A `Check`, which is true if no misfit was found. Print it for the verdict and its tables.
        """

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
        """Those of the lines that a page with the sections still needs, as sentences."""
        return self.report_lines()

    def report_figures(self) -> list[Figure]:
        """Pictures of the estimates, besides that of the coefficients."""
        return []

    def report_sections(self) -> list[Section]:
        return []

    def report_tables(self) -> list[Table]:
        """For programs. Any command-line flag of a table's name writes it."""
        return [section.table for section in self.report_sections() if section.table]

    def report_facts(self) -> dict[str, object]:
        """Results for programs, besides those that every fit has."""
        return {}

    @abstractmethod
    def report_meaning(self) -> str:
        """How to read the coefficients."""

    @abstractmethod
    def report_life(self, asset: Asset) -> pd.Series:
        """The years that it lasts: `estimate`, any `lower` and `upper`, and a `probability` unless it is a mean."""

    @abstractmethod
    def report_asset(self, asset: Asset) -> AssetForecast: ...
