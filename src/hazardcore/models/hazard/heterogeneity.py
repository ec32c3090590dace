"""Estimating a hazard model whose groups each have a gamma multiplier on all their rates."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from statistics import NormalDist

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from ...arrays import Array
from ...data.labels import match_labels
from ...errors import DataError, listed
from ...estimation.predictors import Stage
from ...estimation.record import Estimate, Result
from ...estimation.solving import Chains, Prior, Solution
from ...estimation.updating import TOGETHER
from ...inference.grouped import LOG_VARIANCES, GroupedLikelihood
from ...inference.likelihood import Likelihood
from ...inference.newton import Geometry, Optimum, approach, maximise
from ...inference.remote import SummedLikelihood
from ...inference.roots import first_root
from ...inference.sampling import Sampling
from ...inference.tied import TiedLikelihood
from .details import Groups, MixedDetails
from .forecaster import MixedForecaster
from .problem import HazardProblem

HETEROGENEITY = "log variance"  # The predictor whose one coefficient is the multiplier's log variance.
PRIOR_LEVEL, PRIOR_SD = -1.0, 2.5  # Of the default prior on it: variances from 0.003 to 50.
_STARTING_VARIANCES = (0.03, 0.3, 3.0)
_LARGEST_WALD_SE = 0.1  # Beyond it, the likelihood is too skewed in the log variance for a Wald interval.
_FEW_GROUPS, _FEW_FOR_A_POSTERIOR = 15, 6
_PLAIN_TO_A_PILOT = 300.0  # A gain from heterogeneity so large that a part of the groups shows it too.
_LEAST = LOG_VARIANCES[0] + 8  # A lower limit below this is 0.


def _without_variance(plain: Optimum) -> Optimum:
    """The plain model's maximum, as the point on the boundary of the larger model that it is."""
    return plain._replace(
        theta=np.append(plain.theta, LOG_VARIANCES[0]),
        axes=block_diag(plain.axes, 1.0),
        information=np.append(plain.information, 0.0),
        flat=np.append(plain.flat, True),
    )


def check_new_groups(earlier: MixedDetails, groups: Groups) -> None:
    """Refuse a fit as the prior for groups that it has seen."""
    labels = pd.Index(groups.table["label"])
    if len(again := labels[match_labels(pd.Index(earlier.groups.table["label"]), labels) >= 0]):
        raise DataError(
            f"The earlier fit has seen the group {listed(again)} of {earlier.column!r}, but as a prior it would "
            f"forget each group's multiplier. {TOGETHER}"
        )


def group_warnings(details: MixedDetails, solution: Solution, failures: int) -> list[str]:
    warnings = ["The multiplier could not be integrated out to full accuracy for some groups."] * bool(failures)
    if (count := len(details.groups.table)) < (_FEW_FOR_A_POSTERIOR if solution.posterior else _FEW_GROUPS):
        instead = "" if solution.posterior else "Sampling the posterior allows for that. "
        warnings.append(
            f"{count} groups are too few to tell how much groups differ, so the intervals for the rates and for "
            f"other groups are too narrow. {instead}If only these groups matter, put {details.column!r} in the "
            "formula as a category instead."
        )
    return warnings


def variance_with_limits(
    solution: Solution, log_variance: float, profile: Callable[[float], list[float]]
) -> list[float]:
    """`profile` gives the limits of the log variance by the likelihood ratio, from its standard error."""
    estimate, posterior = solution.estimate, solution.posterior
    se, at_zero = float(np.sqrt(max(estimate.covariance[-1, -1], 0))), log_variance <= LOG_VARIANCES[0]
    if posterior is not None:
        draws = np.exp(posterior.draws[..., -1])
        return [float(draws.mean()), *np.quantile(draws, [estimate.tail, 1 - estimate.tail]).tolist()]
    if estimate.known[-1] and (se < _LARGEST_WALD_SE or estimate.errors != "model" or not estimate.converged):
        reach = NormalDist().inv_cdf(estimate.tail) * se
        return np.exp(np.minimum(log_variance + reach * np.array([0, 1, -1]), 700)).tolist()
    if at_zero or estimate.known[-1]:
        return np.exp([-np.inf if at_zero else log_variance, *profile(se or 1)]).tolist()
    return [np.nan] * 3


@dataclass(frozen=True, kw_only=True)
class MixedProblem(HazardProblem):
    likelihood: GroupedLikelihood | SummedLikelihood | TiedLikelihood
    plain: Callable[[], Likelihood]  # Makes the likelihood without heterogeneity.
    column: Hashable
    described: Groups

    def maximise(self, max_iterations: int) -> Optimum:
        """Climb from the plain model's maximum, which is also the answer when the best variance is 0."""
        geometry = self.geometry._replace(whitening=self.geometry.whitening[:-1, :-1], to_reported=None)
        plain, precision = self.plain(), self.prior.precision
        (start,) = approach(plain, [self.starts[0][:-1]], geometry, precision[:-1, :-1], max_iterations)
        best = maximise(plain, start, geometry, None, max_iterations)
        slight = 0.05 / (1 + self.likelihood.most_moves())  # Small enough for the likelihood to be linear in it.
        starts = np.array([np.append(best.theta, np.log(variance)) for variance in (slight, *_STARTING_VARIANCES)])
        values = pilot.values(starts) if (pilot := self.likelihood.pilot()) else np.zeros(1)
        if values.max() > values[0] + _PLAIN_TO_A_PILOT:
            (start,) = approach(self.likelihood, [starts[values.argmax()]], self.geometry, precision, max_iterations)
        elif (values := self.likelihood.values(starts)).max() > best.value:
            start = starts[values.argmax()]
        else:
            return _without_variance(best)
        mixed = maximise(self.likelihood, start, self.geometry, None, max_iterations, tolerance=1e-6)
        return mixed if mixed.value > best.value + 1e-7 else _without_variance(best)

    def clusters(self, by_asset: bool) -> tuple[None, float]:
        """A group is a cluster already."""
        return None, np.inf

    def explore(self, optimum: Optimum, prior: Prior, sampling: Sampling) -> Chains:
        if isinstance(prior, Result) and isinstance(prior.details, MixedDetails):
            check_new_groups(prior.details, self.described)
        return super().explore(optimum, prior, sampling)

    def unbounded(self, optimum: Optimum) -> Array:
        """At a variance of 0 the data bound it from above, which is an estimate."""
        return np.append(optimum.flat[:-1], False) if optimum.theta[-1] <= LOG_VARIANCES[0] else optimum.flat

    def not_estimable(self, estimate: Estimate) -> dict[Stage, str]:
        found = super().not_estimable(estimate)
        if estimate.point[-1] <= LOG_VARIANCES[0]:  # A variance of 0 is an estimate, though its log is not.
            found.pop(HETEROGENEITY, None)
        return found

    def _profile_interval(self, estimate: Estimate, theta: Array, se: float) -> list[float]:
        """Limits of the log variance by the likelihood ratio."""
        geometry = Geometry(self.geometry.whitening[:, :-1], self.geometry.weight)  # Holds the variance fixed.
        known: dict[float, Optimum] = {}

        def excess(log_variance: float) -> float:
            if log_variance not in known:
                nearest = known[min(known, key=lambda other: abs(other - log_variance))].theta if known else theta
                start = np.append(nearest[:-1], log_variance)
                known[log_variance] = maximise(self.likelihood, start, geometry, tolerance=1e-3)
            return np.sqrt(2 * max(estimate.loglik - known[log_variance].value, 0)) + NormalDist().inv_cdf(
                estimate.tail
            )

        def limit(start: float, edge: float, step: float) -> float:
            found = first_root(excess, start, edge, step, 2.0, 1e-3)
            return np.inf * edge if found is None else found

        if theta[-1] <= LOG_VARIANCES[0]:
            start = -8.0
            while start > LOG_VARIANCES[0] and excess(start) > 0:
                start -= 4
            return [-np.inf, limit(start, LOG_VARIANCES[1], 2.0)]
        step = min(2.2 * se, 2.0)
        return [
            -np.inf if excess(_LEAST) < 0 else limit(theta[-1], _LEAST, step),
            limit(theta[-1], LOG_VARIANCES[1], step),
        ]

    def review(self, solution: Solution) -> Result:
        theta = self.coordinates.standardised(solution.estimate.point)
        variance = variance_with_limits(solution, theta[-1], partial(self._profile_interval, solution.estimate, theta))
        found, failures = self.likelihood.multipliers(theta)
        sensitivity = (found.sensitivity @ np.linalg.inv(self.coordinates.to_reported)).astype(np.float32)
        details = MixedDetails(
            scale=self.scale,
            likelihood=self.counted_by,
            column=self.column,
            groups=self.described,
            variance=variance,
            multipliers=found._replace(sensitivity=sensitivity),
        )
        warnings = group_warnings(details, solution, failures)
        return self.with_dispersion(MixedForecaster(self.record(solution, *warnings), details))
