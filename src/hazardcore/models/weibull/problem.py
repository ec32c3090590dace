"""Estimating a Weibull service life from censored and truncated lifetimes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from scipy.special import xlogy

from ...arrays import Array
from ...data.lifetimes import Lifetimes
from ...data.scaling import Moments
from ...errors import DataError
from ...estimation.coordinates import Coordinates
from ...estimation.predictors import Formulas, Predictors, Stage, usable_rows
from ...estimation.record import Result
from ...estimation.solving import Estimator, Solution
from ...forecast.weibull import Weibull
from ...inference.newton import Optimum
from ...inference.tied import tied
from ...inference.tiled import TiledLikelihood
from ...kernels.merge import row_blocks
from ...kernels.tiles import Rows
from ...kernels.weibull import LOG_INFINITY, lives
from .check import is_seen_once
from .forecaster import LifeDetails
from .groups import FEWEST_RENEWALS

_TRIAL_SHAPES = 2.0 ** np.arange(-2, 5.1, 0.5)
_TRIAL_ROWS = 2000
_NEVER = 35.0  # Minus the log of a cumulative hazard that is as good as 0.
_LEAST_SHAPE = 0.05  # A climb that has not ended by here is on its way to 0.
_LOG_SHAPE_SD = 1.5  # The default prior's, around a shape of 2.
_FIX_SHAPE = "Fix it, as in WeibullLife(shape=2)."


def _fill_inputs(data: Lifetimes, out: Array) -> None:
    """What the kernel reads; see `kernels.weibull`. The third is for ranges of ages."""
    is_inspected = data.is_inspected
    for block in row_blocks(len(data)):
        entry, age, latest = data.entry[block], data.age[block], data.latest[block]
        with np.errstate(divide="ignore", invalid="ignore"):
            out[0, block], ratios = np.maximum(np.log(latest), -LOG_INFINITY), [np.log(age / entry)]
            if len(out) > 2:  # An inspected range may be too narrow for a ratio.
                ratios.append(np.log1p((latest - age) / age) if is_inspected else np.log(latest / age))
        out[1:, block] = np.fmin(ratios, LOG_INFINITY)  # 0 / 0 too: at age 0 there is no hazard for it to divide.


def _rough_law(data: Lifetimes, shapes: Array) -> tuple[float, float]:
    """The best of some shapes, with its log scale, by the profile likelihood of a few rows without covariates."""
    log_oldest, renewed = np.log(oldest := data.latest.max()), np.flatnonzero(data.event)
    if not len(renewed):
        return (shape := float(np.median(shapes))), log_oldest + _NEVER / shape
    rows, renewed = slice(None, None, len(data) // _TRIAL_ROWS + 1), renewed[:: len(renewed) // _TRIAL_ROWS + 1]
    entry, latest = (ages[rows] / oldest for ages in (data.entry, data.latest))
    borne = (latest ** shapes[:, None] - entry ** shapes[:, None]) @ data.weight[rows] / data.weight[rows].sum()
    log_rate = np.log(data.renewals / data.total_weight() / np.maximum(borne, 1e-30))
    log_age = np.average(np.log(data.latest[renewed] + data.age[renewed]), weights=data.weight[renewed]) - np.log(2)
    best = np.argmax(np.log(shapes) + log_rate + shapes * (log_age - log_oldest))
    return float(shapes[best]), float(log_oldest - log_rate[best] / shapes[best])


def _is_shape_absorbed(data: Lifetimes, design: Array) -> bool:
    """Whether each asset was inspected once, and the scale's terms can undo any change of the shape."""
    if not is_seen_once(data):
        return False
    watched = data.latest > data.entry
    design, latest = design[:, watched].T, data.latest[watched]
    ratio = data.entry[watched] / latest
    by_shape = np.log(latest) - xlogy(ratio, ratio) / (1 - ratio)  # Of the log of the hazard borne, at shape 1.
    design = design / np.maximum(np.abs(design).max(axis=0), 1e-300)
    return bool(np.abs(design @ np.linalg.lstsq(design, by_shape, rcond=None)[0] - by_shape).max() < 1e-8)


def _why_no_shape(data: Lifetimes, design: Callable[[], Array]) -> str:
    """What the ages alone show to be wrong with a free shape, if anything."""
    if not data.event.any():
        return ""
    first = min(np.where(data.event[block], data.latest[block], np.inf).min() for block in row_blocks(len(data)))
    last = data.age.max()
    if data.is_inspected and (data.latest > data.age)[data.event].all():
        if (data.age == data.entry).all():  # None was seen sound, so the scale is lost too.
            return ""
        if _is_shape_absorbed(data, design()):
            return "All assets were inspected at one age, or at ages that the formula gives, so the shape is unknown"
        if first == last and np.ptp(data.entry[data.entry < last]):  # The entries may tell the shape.
            return ""
    return "No asset is known to have outlived any renewal, so the best shape is infinite" * bool(first >= last)


@dataclass(frozen=True, kw_only=True)
class LifeProblem(Estimator):
    data: Lifetimes
    columns: Array  # Of the design.
    shape: float | None  # If fixed.

    @classmethod
    def of(
        cls, data: Lifetimes, formulas: Formulas, fixed: float | None, threads: int, known: Predictors | None
    ) -> Self:
        kept, covariates, predictors = usable_rows(data, formulas, known)
        if not (kept.latest > kept.entry).any():
            raise DataError("No asset was watched for any time: every age equals its entry. Check those columns.")
        ranged = kept.latest > kept.age
        ranges = bool(ranged.any())
        inputs = [np.broadcast_to(0.0, len(kept))] * (2 + ranges)  # Filled in place, to save a copy.
        columns = predictors.columns(covariates, len(kept), inputs, kept.rows)
        _fill_inputs(kept, columns[-len(inputs) :])
        design = columns[: -len(inputs)]
        coordinates = Coordinates(predictors, Moments.of(design, kept.weight), identified=known is None)
        rows = Rows(columns, np.add(kept.event, ranged, dtype=np.int32), kept.weight, lives(fixed, ranges))
        shape, log_scale = _rough_law(kept, _TRIAL_SHAPES if fixed is None else np.array([fixed]))
        usual: dict[Stage, float] = {1: float(np.log(kept.latest.max())), "shape": float(np.log(2))}
        renewals = kept.renewals
        cause = "a category has no renewal, or the ages say too little" if renewals else "no asset was renewed"
        found = ""
        if kept.is_inspected:
            cause = "all or none of a category had failed, or the ages at inspection say too little"
            found = f", of which {kept.weight[ranged].sum():,.10g} are known only within a range of ages"
        return cls(
            data=kept,
            likelihood=tied(TiledLikelihood(rows, coordinates.layout, threads), coordinates.layout),
            coordinates=coordinates,
            starts=[coordinates.at_levels({1: log_scale, "shape": np.log(shape)})],
            prior=coordinates.default_prior(usual, {"shape": _LOG_SHAPE_SD}),
            family="lifetimes",
            causes={1: cause, "shape": "the ages at renewal say too little" if renewals else cause},
            notes=(
                f"{renewals:,.10g} renewals{found}; {np.count_nonzero(kept.entry):,} lifetimes are left-truncated",
                f"Stage 1 is the log scale; the shape is {'on the log scale too' if fixed is None else 'fixed'}",
            ),
            columns=design,
            shape=fixed,
        )

    def maximise(self, max_iterations: int) -> Optimum:
        design = partial(self.coordinates.predictors.matrix, 1, self.columns)
        if self.shape is None and (obstacle := _why_no_shape(self.data, design)):
            raise DataError(f"{obstacle}. {_FIX_SHAPE}")
        optimum = super().maximise(max_iterations)
        is_lost = self.shape is None and (optimum.flat.any() or not optimum.converged)
        if is_lost and self.data.is_inspected and optimum.theta[-1] < np.log(_LEAST_SHAPE):
            raise DataError(f"Older assets were found failed no more often, so the best shape is 0. {_FIX_SHAPE}")
        return optimum

    def steepness(self, theta: Array) -> dict[Stage, float]:
        return {1: -(self.shape or float(np.exp(theta[-1])))}

    def review(self, solution: Solution) -> Result:
        predictors, estimate, cautions = self.coordinates.predictors, solution.estimate, []
        renewals, oldest = self.data.renewals, self.data.oldest_renewal
        if 0 < renewals < FEWEST_RENEWALS:
            cautions.append(f"{renewals:g} renewal(s) are too few to trust a service life or its intervals.")
        design = predictors.matrix(1, self.columns if len(self.columns) else self.columns[:, :1])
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
        details = LifeDetails(
            fixed_shape=self.shape, renewals=renewals, oldest_renewal=oldest, extrapolates=bool(beyond.any())
        )
        return Result(self.record(solution, *cautions), details)
