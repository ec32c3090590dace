"""Weibull service life, estimated from censored and truncated lifetimes."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Array
from ...data.formula import parse
from ...data.lifetimes import Lifetimes
from ...data.scaling import Moments
from ...errors import DataError
from ...estimation.predictors import Coordinates, Predictors, Stage, complete_rows
from ...estimation.problem import Problem
from ...estimation.record import Estimate, Posterior
from ...fitting.model import Model
from ...forecast.weibull import Weibull, positive
from ...inference.newton import Optimum
from ...inference.tiled import TiledLikelihood
from ...kernels.tiles import Rows
from ...kernels.weibull import LOG_INFINITY, lives
from .curves import PAPER_BANDS, fit_ratios, fit_survival
from .fit import WeibullFit
from .groups import FEWEST_RENEWALS, group_table

_TRIAL_SHAPES = 2.0 ** np.arange(-2, 5.1, 0.5)
_TRIAL_ROWS = 2000
_NEVER = 35.0  # Minus the log of a cumulative hazard that is as good as 0.
_LOG_SHAPE_SD = 1.5  # The default prior's, around a shape of 2.


def _inputs(data: Lifetimes, ranges: bool) -> list[Array]:
    """What the kernel reads; see `kernels.weibull`."""
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = [np.log(data.latest), np.log(data.age / data.entry)]
        logs += [np.log(data.latest / data.age)] if ranges else []
    np.maximum(logs[0], -LOG_INFINITY, out=logs[0])
    for ratio in logs[1:]:
        np.fmin(ratio, LOG_INFINITY, out=ratio)  # 0 / 0 too: at age 0 there is no hazard for it to divide.
    return logs


def _rough_law(data: Lifetimes, shapes: Array) -> tuple[float, float]:
    """The best of some shapes, with its log scale, by the profile likelihood of a few rows without covariates."""
    log_oldest, renewed = np.log(data.latest.max()), np.flatnonzero(data.event)
    if not len(renewed):
        return (shape := float(np.median(shapes))), log_oldest + _NEVER / shape
    rows, renewed = slice(None, None, len(data) // _TRIAL_ROWS + 1), renewed[:: len(renewed) // _TRIAL_ROWS + 1]
    entry, latest = (ages[rows] / data.latest.max() for ages in (data.entry, data.latest))
    borne = (latest ** shapes[:, None] - entry ** shapes[:, None]) @ data.weight[rows] / data.weight[rows].sum()
    log_rate = np.log(data.renewals / data.total_weight() / np.maximum(borne, 1e-30))
    log_age = np.average(np.log(data.latest[renewed] + data.age[renewed]), weights=data.weight[renewed]) - np.log(2)
    best = np.argmax(np.log(shapes) + log_rate + shapes * (log_age - log_oldest))
    return float(shapes[best]), float(log_oldest - log_rate[best] / shapes[best])


@dataclass(frozen=True, kw_only=True)
class _LifeProblem(Problem):
    columns: Array  # Of the design.


@dataclass(frozen=True)
class WeibullLife(Model[WeibullFit]):
    """Service life with survival exp(-(age / scale)^shape), where log(scale) is linear in `formula`.

    `shape` fixes the shape: 1 is a constant hazard, and 2 one that rises in proportion to age.
    """

    formula: str = "1"
    shape: float | None = None

    _observations = Lifetimes
    _fit_class = WeibullFit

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
        fit = self._fit(self._bind(data, None))
        if fit.not_estimable or not fit.converged:
            raise DataError("The likelihood has no maximum. Fix the shape.")
        return fit.at()

    def _check_plain(self, data: Lifetimes, name: str) -> None:
        self._check_kind(data)
        if parse(self.formula).variables:
            raise DataError(f"{name} takes no covariates. Use WeibullLife() without the formula {self.formula!r}.")

    def _formulas(self, data: Any) -> dict[Stage, str]:
        return {1: self.formula, "shape": "1"} if self.shape is None else {1: self.formula}

    def _problem(self, data: Any, threads: int, known: Predictors | None) -> Problem:
        formulas = self._formulas(data)
        kept, covariates = complete_rows(data, formulas, known)
        kept.reported(since=data, holder="fit")
        if not (kept.latest > kept.entry).any():
            raise DataError("No asset was watched for any time: every age equals its entry. Check those columns.")
        predictors = known or Predictors.learn(formulas, covariates, len(kept))
        ranged = kept.latest > kept.age
        inputs = _inputs(kept, ranges := bool(ranged.any()))
        columns = predictors.columns(covariates, len(kept), inputs, kept.rows)
        design = columns[: -len(inputs)]
        coordinates = Coordinates(predictors, Moments.of(design, kept.weight), identified=known is None)
        rows = Rows(columns, np.add(kept.event, ranged, dtype=np.int32), kept.weight, lives(self.shape, ranges))
        shape, log_scale = _rough_law(kept, _TRIAL_SHAPES if self.shape is None else np.array([self.shape]))
        usual: dict[Stage, float] = {1: float(np.log(kept.latest.max())), "shape": float(np.log(2))}
        renewals = kept.renewals
        cause = "a category has no renewal, or the ages say too little" if renewals else "no asset was renewed"
        return _LifeProblem(
            data=kept,
            likelihood=TiledLikelihood(rows, coordinates.layout, threads),
            coordinates=coordinates,
            starts=[coordinates.at_levels({1: log_scale, "shape": np.log(shape)})],
            prior=coordinates.default_prior(usual, {"shape": _LOG_SHAPE_SD}),
            family="lifetimes",
            details={"renewals": renewals, "oldest_renewal": kept.oldest_renewal},
            causes={1: cause, "shape": "the ages at renewal say too little" if renewals else cause},
            notes=(
                f"{renewals:,.10g} renewals; {np.count_nonzero(kept.entry):,} lifetimes are left-truncated",
                f"Stage 1 is the log scale; the shape is {'on the log scale too' if self.shape is None else 'fixed'}",
            ),
            columns=design,
        )

    def _maximise(self, problem: Problem, max_iterations: int) -> Optimum:
        data = problem.data
        if self.shape is None and data.event.any() and data.latest[data.event].min() >= data.age.max():
            raise DataError(
                "No asset is known to have outlived any renewal, so the best shape is infinite. "
                "Fix it, as in WeibullLife(shape=2)."
            )
        return super()._maximise(problem, max_iterations)

    def _review(
        self, problem: Problem, estimate: Estimate, posterior: Posterior | None
    ) -> tuple[dict[str, Any], list[str]]:
        assert isinstance(problem, _LifeProblem)
        predictors, cautions = problem.coordinates.predictors, []
        renewals, oldest = problem.details["renewals"], problem.details["oldest_renewal"]
        if 0 < renewals < FEWEST_RENEWALS:
            cautions.append(f"{renewals:g} renewal(s) are too few to trust a service life or its intervals.")
        design = predictors.matrix(1, problem.columns if len(problem.columns) else problem.columns[:, :1])
        log_scales = np.einsum("k,kr->r", estimate.point[predictors.slices[1]], design)
        log_scales[~estimate.supports(design.T, predictors.slices[1])] = np.nan
        peak_share = Weibull.unchecked(self.shape or np.exp(estimate.point[-1]), 1.0).mode()
        beyond = peak_share * np.exp(np.minimum(log_scales, 200)) > oldest
        if beyond.any():
            which = "" if beyond.all() else f" for {beyond.sum():,} of the {len(beyond):,} assets"
            cautions.append(
                f"The fit extrapolates: its peak of renewals lies beyond the oldest age at a renewal ({oldest:.4g})"
                f"{which}, so the mean life rests on the Weibull form rather than on the data."
            )
        return {"extrapolates": bool(beyond.any())}, cautions
