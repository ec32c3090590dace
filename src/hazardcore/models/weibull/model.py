"""Weibull service life."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ...data.formula import parse
from ...data.lifetimes import Lifetimes
from ...data.partitioned import Observed
from ...errors import DataError
from ...estimation.predictors import Formulas, Predictor, Predictors, Role
from ...estimation.record import Record, Result
from ...fitting.model import Model
from ...forecast.weibull import Weibull, positive
from ...storage.fields import Fields
from . import WEIBULL
from .curves import PAPER_BANDS, fit_ratios, fit_survival
from .fit import WeibullFit
from .forecaster import LifeDetails
from .groups import FEWEST_RENEWALS, group_table
from .problem import LifeProblem


@dataclass(frozen=True)
class WeibullLife(Model[Lifetimes, WeibullFit]):
    """Service life with survival exp(-(age / scale)^shape), where log(scale) is linear in `formula`.

    `shape` fixes the shape: 1 is a constant hazard, and 2 one that rises in proportion to age.
    """

    formula: str = "1"
    shape: float | None = None

    kind = WEIBULL
    observations = Lifetimes

    def __post_init__(self) -> None:
        parse(self.formula)
        if self.shape is not None:
            object.__setattr__(self, "shape", positive(self.shape, "shape"))

    def least_squares(self, data: Lifetimes) -> Weibull:
        """Fujiu's estimator: least squares on the product-limit curve, read once a year."""
        self._check_plain(data, "least_squares")
        return fit_survival(data, self.shape)

    def ratio_regression(self, data: Lifetimes, bands: Any = PAPER_BANDS) -> Weibull:
        """Abe and Sugisaki's estimator: least squares on the replacement ratios of `data.hazard_table(bands)`."""
        self._check_plain(data, "ratio_regression")
        return fit_ratios(data, self.shape, bands)

    def by_group(
        self, data: Lifetimes, by: Hashable, *, method: str = "fit", min_renewals: float = FEWEST_RENEWALS
    ) -> pd.DataFrame:
        """A separate law for all assets and for each value of the column `by`, with the counts behind it.

        `method` is "fit", "least_squares" or "ratio_regression". A group with fewer than `min_renewals` gets no
        estimates. The column `note` says so, and marks a law whose peak lies beyond the oldest renewal.
        """
        self._check_plain(data, "by_group")
        methods = {"fit": self._law, "least_squares": self.least_squares, "ratio_regression": self.ratio_regression}
        if method not in methods:
            raise DataError(f"method must be one of {tuple(methods)}, not {method!r}.")
        return group_table(data, by, methods[method], positive(min_renewals, "min_renewals"))  # type: ignore[arg-type]

    def _law(self, data: Lifetimes) -> Weibull:
        fit = self.fit_of(self.problem(data, None).fit(), data)
        if fit.not_estimable or not fit.converged:
            raise DataError("The likelihood has no maximum. Fix the shape.")
        return fit.at()

    def _check_plain(self, data: Lifetimes, name: str) -> None:
        self.accepted(data)
        if parse(self.formula).variables:
            raise DataError(f"{name} takes no covariates. Use WeibullLife() without the formula {self.formula!r}.")

    def formulas(self, states: int) -> Formulas:
        scale: Formulas = {1: Predictor(Role.SCALE, self.formula)}
        return {**scale, "shape": Predictor(Role.SHAPE, "1")} if self.shape is None else scale

    def pose(self, data: Lifetimes, threads: int, known: Predictors | None) -> LifeProblem:
        return LifeProblem.of(data, self.formulas(data.state_count), self.shape, threads, known)

    def fit_of(self, result: Result, data: Observed | None) -> WeibullFit:
        return WeibullFit.of(self, result, data)

    def read_details(self, saved: Fields, record: Record) -> LifeDetails:
        return LifeDetails.read(saved, self.shape)
