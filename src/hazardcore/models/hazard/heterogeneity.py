"""Estimating a hazard model whose groups each have a gamma multiplier on all their rates."""

from collections.abc import Callable
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from ...arrays import Array
from ...errors import DataError
from ...estimation.problem import Problem
from ...estimation.record import Estimate, Posterior
from ...inference.grouped import LOG_VARIANCES
from ...inference.newton import Geometry, Optimum, maximise

HETEROGENEITY = "log variance"  # The predictor whose one coefficient is the multiplier's log variance.
PRIOR_LEVEL, PRIOR_SD = -1.0, 2.5  # Of the default prior on it: variances from 0.003 to 50.
_STARTING_VARIANCES = (0.03, 0.3, 3.0)
_LARGEST_WALD_SE = 0.1  # Beyond it, the likelihood is too skewed in the log variance for a Wald interval.


def check_group_count(column: Any, groups: int) -> None:
    if groups < 2:
        raise DataError(f"Column {column!r} has a single group, but heterogeneity needs at least two to compare.")


def _without_variance(plain: Optimum) -> Optimum:
    """The plain model's maximum, as the point on the boundary of the larger model that it is."""
    return plain._replace(
        theta=np.append(plain.theta, LOG_VARIANCES[0]),
        axes=block_diag(plain.axes, 1.0),
        information=np.append(plain.information, 0.0),
        flat=np.append(plain.flat, True),
    )


def maximise_mixed(problem: Problem, max_iterations: int) -> Optimum:
    """Climb from the plain model's maximum, which is also the answer when the best variance is 0."""
    likelihood: Any = problem.likelihood
    assert problem.nested is not None
    geometry = Geometry(problem.geometry.whitening[:-1, :-1], problem.geometry.weight)
    plain = maximise(problem.nested(), problem.starts[0][:-1], geometry, None, max_iterations)
    slight = 0.05 / (1 + likelihood.most_moves())  # Small enough for the likelihood to be linear in it.
    starts = np.array([np.append(plain.theta, np.log(variance)) for variance in (slight, *_STARTING_VARIANCES)])
    values = likelihood.values(starts)
    if values.max() <= plain.value:
        return _without_variance(plain)
    mixed = maximise(likelihood, starts[values.argmax()], problem.geometry, None, max_iterations, tolerance=1e-6)
    return mixed if mixed.value > plain.value + 1e-7 else _without_variance(plain)


def _crossing(drop: Callable[[float], float], start: float, direction: float, cut: float) -> float:
    """The log variance on one side of `start` at which the profile likelihood has dropped by `cut`."""
    from scipy.optimize import brentq

    inner = start
    while LOG_VARIANCES[0] + 8 < (outer := inner + direction) < LOG_VARIANCES[1] or direction > 0 > outer:
        if drop(outer) > cut:
            return brentq(lambda value: np.sqrt(max(drop(value), 0)) - np.sqrt(cut), inner, outer, xtol=1e-3)
        inner, direction = outer, float(np.clip(2 * direction, -2, 2))
    return np.inf * direction


def _profile_interval(problem: Problem, estimate: Estimate, theta: Array, se: float) -> list[float]:
    """Limits of the log variance by the likelihood ratio."""
    geometry = Geometry(problem.geometry.whitening[:, :-1], problem.geometry.weight)  # Holds the variance fixed.
    known: dict[float, Optimum] = {}

    def drop(log_variance: float) -> float:
        if log_variance not in known:
            nearest = known[min(known, key=lambda other: abs(other - log_variance))].theta if known else theta
            known[log_variance] = maximise(
                problem.likelihood, np.append(nearest[:-1], log_variance), geometry, tolerance=1e-3
            )
        return estimate.loglik - known[log_variance].value

    cut = NormalDist().inv_cdf((1 + estimate.level) / 2) ** 2 / 2
    if theta[-1] <= LOG_VARIANCES[0]:
        start = -8.0
        while start > LOG_VARIANCES[0] and drop(start) > cut:
            start -= 4
        return [-np.inf, _crossing(drop, start, 2.0, cut)]
    step = min(2.2 * se, 2.0)
    lower = -np.inf if drop(LOG_VARIANCES[0] + 8) < cut else _crossing(drop, theta[-1], -step, cut)
    return [lower, _crossing(drop, theta[-1], step, cut)]


def review_mixed(problem: Problem, estimate: Estimate, posterior: Posterior | None) -> tuple[dict[str, Any], list[str]]:
    """The variance with its interval and each group's posterior, as details of the fit; and any warnings."""
    likelihood: Any = problem.likelihood
    theta, tail = problem.coordinates.standardised(estimate.point), (1 - estimate.level) / 2
    se = float(np.sqrt(max(estimate.covariance[-1, -1], 0)))
    at_zero = posterior is None and theta[-1] <= LOG_VARIANCES[0]
    if posterior is not None:
        draws = np.exp(posterior.draws[..., -1])
        variance = [draws.mean(), *np.quantile(draws, [tail, 1 - tail])]
    elif estimate.known[-1] and (se < _LARGEST_WALD_SE or estimate.errors != "model" or not estimate.converged):
        variance = list(np.exp(np.minimum(theta[-1] + NormalDist().inv_cdf(tail) * se * np.array([0, 1, -1]), 700)))
    elif at_zero or estimate.known[-1]:
        variance = [
            0.0 if at_zero else np.exp(theta[-1]),
            *np.exp(_profile_interval(problem, estimate, theta, se or 1)),
        ]
    else:
        variance = [np.nan] * 3
    details = {"variance": [float(value) for value in variance]}
    found = likelihood.posteriors(theta)
    failures = found.pop("failures").sum()
    found["sensitivity"] = (found["sensitivity"] @ np.linalg.inv(problem.coordinates.to_reported)).astype(np.float32)
    details.update({f"group_{name}": values for name, values in found.items()})
    cautions = ["The multiplier could not be integrated out to full accuracy for some groups."] * bool(failures)
    return details, cautions


def describe_groups(labels: pd.Index, group: Array, columns: Array, weight: Array) -> dict[str, Any]:
    """Details for the fit: the groups' labels and sizes, and the means of their design columns."""
    totals = np.bincount(group, weight)
    means = np.array([np.bincount(group, column * weight) / totals for column in columns]).reshape(-1, len(totals))
    return {"group_table": pd.DataFrame({"label": labels, "pairs": totals}), "group_columns": means}
