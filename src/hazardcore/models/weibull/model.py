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
    """Service life with survival exp(-(age / scale)^shape). Fit it to `Lifetimes`.

    The model is immutable, and keeps its arguments as attributes of the same names.

    Args:
        formula: The covariates of log(scale), such as `"harsh + laid"`, so that a positive effect lengthens the life.
            The default has none.
        shape: A number that fixes the shape: 1 is a constant hazard, and 2 one that rises in proportion to age. By
            default it is estimated, and is the same for all assets.

    Example:
        >>> pipes = {"age": [22, 31, 35, 38, 44, 47, 52, 30, 40, 50], "renewed": [1] * 7 + [0] * 3}
        >>> data = hc.Lifetimes.from_ages(pipes, age="age", event="renewed")
        >>> law = hc.WeibullLife().fit(data).at()
        >>> round(law.shape, 1), round(law.mean(), 1)
        (4.8, 41.7)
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
        """Fujiu's estimator: least squares on the product-limit curve, read once a year.

        The model must have no covariates. A fixed `shape` is kept.

        Args:
            data: The `Lifetimes` to fit.

        Returns:
            A `Weibull`, without intervals.
        """
        self._check_plain(data, "least_squares")
        return fit_survival(data, self.shape)

    def ratio_regression(self, data: Lifetimes, bands: Any = PAPER_BANDS) -> Weibull:
        """Abe and Sugisaki's estimator: least squares on the replacement ratios of `data.hazard_table(bands)`.

        The model must have no covariates. A fixed `shape` is kept.

        Args:
            data: The `Lifetimes` to fit.
            bands: The width of the age bands in years, or the ages at which they start. By default the paper's:
                decades, then 70 and over.

        Returns:
            A `Weibull`, without intervals.
        """
        self._check_plain(data, "ratio_regression")
        return fit_ratios(data, self.shape, bands)

    def by_group(
        self, data: Lifetimes, by: Hashable, *, method: str = "fit", min_renewals: float = FEWEST_RENEWALS
    ) -> pd.DataFrame:
        """A separate law for all assets and for each group of them, with the counts behind it.

        The model must have no covariates. A fixed `shape` is kept.

        Args:
            data: The `Lifetimes` to fit.
            by: The column of the groups.
            method: The estimator: "fit" (maximum likelihood), "least_squares" or "ratio_regression".
            min_renewals: A group with fewer renewals than this gets no estimates.

        Returns:
            A table by group, with "(all)" first and any "(missing)" last. It has the numbers of `assets` and
            `renewals`, the ages `oldest` and `oldest_renewal`, and the law's `shape`, `scale`, `mean` and `std`. `note`
            says why a group has no estimates, or marks a law whose peak lies beyond the oldest renewal.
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
