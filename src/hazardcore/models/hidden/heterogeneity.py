"""Estimating a hidden model whose groups each have a gamma multiplier on their wear."""

import dataclasses
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np

from ...arrays import Array
from ...estimation.solving import Solution
from ...inference.bounded import Summit, climb
from ...inference.grouped import LOG_VARIANCES
from ...inference.grouped_histories import GroupedHistories
from ...inference.newton import Optimum
from ...inference.remote import SummedLikelihood
from ...inference.roots import first_root
from ..hazard.details import Groups, MixedDetails
from .problem import HiddenProblem
from .search import ROUGH, Search

_STARTING_VARIANCES = (0.03, 0.3)
_LARGEST_WALD_SE = 0.1  # Beyond it, the likelihood is too skewed in the log variance for a Wald interval.
_LEAST = LOG_VARIANCES[0] + 8  # A lower limit below this is 0.


@dataclass(frozen=True, kw_only=True)
class MixedHiddenProblem(HiddenProblem):
    grouped: GroupedHistories | SummedLikelihood
    column: Hashable
    described: Groups

    @cached_property
    def _mixed_search(self) -> Search:
        return dataclasses.replace(
            self.search, likelihood=self.grouped, start=np.append(self.search.start, 0), rivals=[]
        )

    def maximise(self, max_iterations: int) -> Optimum:
        """Climb from the maximum without heterogeneity, which is also the answer when the best variance is 0."""
        search, own = self._mixed_search, self.search.assumptions
        plain, inside = self.search.finish(self.search.summits[own].point, max_iterations)
        slight = 0.05 / (1 + self.grouped.most_moves())  # Small enough for the likelihood to be linear in it.
        starts = np.array([np.append(plain.theta, np.log(variance)) for variance in (slight, *_STARTING_VARIANCES)])
        if (values := self.grouped.values(starts)).max() > plain.value:
            mixed = search.finish(starts[values.argmax()], max_iterations)
            if mixed[0].value > plain.value + 1e-6:
                return self.linked(search, *mixed)
        return self.linked(search, plain._replace(theta=np.append(plain.theta, LOG_VARIANCES[0])), inside)

    def clusters(self) -> tuple[Any, float]:
        """A group is a cluster already."""
        return None, max(len(self.described.table), 2)

    def _profile_interval(self, optimum: Optimum, tail: float, se: float) -> list[float]:
        """Limits of the log variance by the likelihood ratio."""
        search, best = self._mixed_search, float(optimum.theta[-1])
        free, point = search.free(search.assumptions)[:-1], self.likelihood.links.parameters(optimum.theta[None])[0][0]
        known = {best: Summit(search.rescaled(point), optimum.value, 0, np.empty(0))}

        def excess(log_variance: float) -> float:
            if log_variance not in known:
                start = np.append(known[min(known, key=lambda at: abs(at - log_variance))].point[:-1], log_variance)
                known[log_variance] = climb(self.grouped, start, free, search.box, ROUGH, 30)
            return np.sqrt(2 * max(optimum.value - known[log_variance].value, 0)) + NormalDist().inv_cdf(tail)

        def limit(start: float, edge: float, step: float) -> float:
            found = first_root(excess, start, edge, step, 2.0, 0.02)
            return np.inf * edge if found is None else found

        if best <= LOG_VARIANCES[0]:
            start = -6.0
            while start > LOG_VARIANCES[0] and excess(start) > 0:
                start -= 4
            return [-np.inf, limit(start, LOG_VARIANCES[1], 2.0)]
        step, is_clear = min(2.2 * se, 2.0), se < 0.3 or excess(_LEAST) > 0
        return [limit(best, _LEAST, step) if is_clear else -np.inf, limit(best, LOG_VARIANCES[1], step)]

    def _variance(self, solution: Solution) -> list[float]:
        """With its limits."""
        optimum, estimate, posterior = solution.optimum, solution.estimate, solution.posterior
        se, best = float(np.sqrt(max(estimate.covariance[-1, -1], 0))), optimum.theta[-1]
        if posterior is not None:
            draws = np.exp(posterior.draws[..., -1])
            return [draws.mean(), *np.quantile(draws, [estimate.tail, 1 - estimate.tail])]
        if estimate.known[-1] and (se < _LARGEST_WALD_SE or estimate.errors != "model" or not estimate.converged):
            return list(np.exp(np.minimum(best + NormalDist().inv_cdf(estimate.tail) * se * np.array([0, 1, -1]), 700)))
        if best <= LOG_VARIANCES[0] or estimate.known[-1]:
            limits = self._profile_interval(optimum, estimate.tail, se or 1)
            return [np.exp(best) * (best > LOG_VARIANCES[0]), *np.exp(limits)]
        return [np.nan] * 3

    def mixed_details(self, solution: Solution) -> tuple[MixedDetails, list[str]]:
        links, theta = self.likelihood.links, self.coordinates.standardised(solution.estimate.point)
        (point,), (slopes,) = links.parameters(theta[None])
        found, failures = self.grouped.multipliers(point)
        sensitivity: Array = found.sensitivity[:, links.place] * slopes @ np.linalg.inv(self.coordinates.to_reported)
        details = MixedDetails(
            scale=self.scale,
            likelihood=None,
            column=self.column,
            groups=self.described,
            variance=[float(value) for value in self._variance(solution)],
            multipliers=found._replace(sensitivity=sensitivity.astype(np.float32)),
        )
        return details, ["The multiplier could not be integrated out to full accuracy for some groups."] * bool(
            failures
        )
