"""Priors from an earlier fit, which are refused where they would not agree with fitting both surveys together."""

import numpy as np

from ..arrays import Array
from ..errors import DataError
from ..inference.newton import Optimum
from ..inference.priors import Gaussian
from .predictors import SHARED, Stage, stage_name
from .problem import Problem
from .record import Estimate, Record

TOGETHER = "Fit both surveys together instead."

_WARNED, _REFUSED = 0.5, 1.0  # Errors in posterior deviations.
_NEGLIGIBLE = 0.05  # An error in a predictor.


def check_nothing_forgotten(earlier: Record, updated: Estimate) -> None:
    """Years without an event bound a rate from above, which no normal can say."""
    for stage in earlier.one_sided:
        if (updated.known & ~earlier.estimate.known)[earlier.predictors.slices[stage]].any():
            raise DataError(
                f"The earlier fit has no estimate of {stage_name(stage)}, because {earlier.not_estimable[stage]}. "
                f"As a prior it would forget what its data did show of that. {TOGETHER}"
            )


def _typical_assets(problem: Problem) -> Array:
    """Design columns (column, asset): the average, and that with each column in turn low and high."""
    mean, deviation = problem.coordinates.moments.mean, problem.coordinates.moments.deviation
    is_binary = np.isclose(deviation**2, mean * (1 - mean), 1e-9, 0)
    down, up = np.where(is_binary, [-mean, 1 - mean], [-deviation, deviation])
    return mean[:, None] + np.hstack([np.zeros((len(mean), 1)), np.diag(down), np.diag(up)])


def check_approximation(
    problem: Problem, earlier: Record, mode: Optimum, steepness: dict[Stage, float]
) -> tuple[str, ...]:
    """Refuse an update that moves a predictor to where the earlier likelihood is far from its normal approximation.

    Nearer misses are returned as warnings. The likelihood of d events is d·(δ - exp δ) at a distance δ, so its
    slope differs from the normal's by d·(exp δ - 1 - δ).
    """
    predictors, to_reported, old = problem.coordinates.predictors, problem.coordinates.to_reported, earlier.estimate
    point, covariance = to_reported @ mode.theta, to_reported @ mode.covariance @ to_reported.T
    columns, warnings = _typical_assets(problem), []
    for stage in (stage for stage in predictors.designs if stage != SHARED):
        part = predictors.places(stage)
        rows = predictors.matrix(stage, columns).T * steepness.get(stage, 1.0)
        rows = rows[old.supports(rows, part) & rows.any(axis=1)]
        before, after = (
            np.einsum("ra,ab,rb->r", rows, v[np.ix_(part, part)], rows) for v in (old.covariance, covariance)
        )
        moved = np.clip(rows @ (point - old.point)[part], -30, 30)
        skew = np.minimum(after / 2, 30) * (earlier.posterior is None)  # A posterior's mean has it already.
        error = (np.expm1(moved + skew) - moved) * after / before
        worst = (error / np.sqrt(after))[error > _NEGLIGIBLE].max(initial=0)
        cause = f"The earlier fit rests on too few events in {stage_name(stage)}, or differs too much from these data,"
        if worst > _REFUSED:
            raise DataError(f"{cause} for its estimate and error to stand in for its own data. {TOGETHER}")
        if worst > _WARNED:
            warnings.append(f"{cause} so the update may be off by about a standard error. {TOGETHER}")
    return tuple(warnings)


def prior_from_fit(problem: Problem, earlier: Estimate) -> Gaussian:
    """The normal approximation of an earlier fit, with the default prior where that fit knew nothing."""
    inverse = np.linalg.inv(earlier.axes)
    known = inverse[~earlier.flat]
    information = np.linalg.inv(known @ earlier.covariance @ known.T)
    rows = known @ problem.coordinates.to_reported
    precision, pull = rows.T @ information @ rows, rows.T @ information @ known @ earlier.point
    if earlier.flat.any():
        precision, pull = (precision + problem.prior.precision, pull + problem.prior.precision @ problem.prior.mean)
    return Gaussian(np.linalg.solve(precision, pull), precision)


def flat_in_both(axes: Array, flat: Array, earlier: Estimate) -> tuple[Array, Array]:
    """Turn the flat axes so as to part those that an earlier fit knew from those it did not know either."""
    seen = np.linalg.solve(earlier.axes, axes[:, flat])
    seen /= np.linalg.norm(seen, axis=0).max()
    shares, turn = np.linalg.eigh(seen[~earlier.flat].T @ seen[~earlier.flat])
    axes, still = axes.copy(), flat.copy()
    axes[:, flat], still[flat] = axes[:, flat] @ turn, shares < 1e-8
    return axes, still
