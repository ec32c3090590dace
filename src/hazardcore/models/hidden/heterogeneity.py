"""Estimating a hidden model whose groups each have a gamma multiplier on their wear."""

import dataclasses
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property, partial
from statistics import NormalDist

import numpy as np

from ...arrays import Array
from ...estimation.record import Result
from ...estimation.solving import Chains, Prior, Solution
from ...inference.bounded import Summit, climb
from ...inference.grouped import LOG_VARIANCES
from ...inference.grouped_histories import GroupedHistories
from ...inference.histories import TiedHistories
from ...inference.newton import Optimum
from ...inference.remote import SummedLikelihood
from ...inference.roots import first_root
from ...inference.sampling import Sampling
from ..hazard.details import Groups, MixedDetails
from ..hazard.heterogeneity import check_new_groups, group_warnings, variance_with_limits
from .details import HiddenDetails
from .problem import HiddenProblem
from .search import Search

_STARTING_VARIANCES = (0.03, 0.3)
_LEAST = LOG_VARIANCES[0] + 8  # A lower limit below this is 0.


@dataclass(frozen=True, kw_only=True)
class MixedHiddenProblem(HiddenProblem):
    grouped: GroupedHistories | TiedHistories | SummedLikelihood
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
        plain, inside = self.search.finish(self.search.best_start(own), max_iterations)
        slight = 0.05 / (1 + self.grouped.most_moves())  # Small enough for the likelihood to be linear in it.
        starts = np.array([np.append(plain.theta, np.log(variance)) for variance in (slight, *_STARTING_VARIANCES)])
        if (values := self.grouped.values(starts)).max() > plain.value:
            mixed = search.finish(starts[values.argmax()], max_iterations)
            if mixed[0].value > plain.value + 1e-6:
                return self.linked(search, *mixed)
        return self.linked(search, plain._replace(theta=np.append(plain.theta, LOG_VARIANCES[0])), inside)

    def clusters(self, by_asset: bool) -> tuple[None, float]:
        """A group is a cluster already."""
        return None, np.inf

    def explore(self, optimum: Optimum, prior: Prior, sampling: Sampling) -> Chains:
        if isinstance(prior, Result) and isinstance(prior.details, HiddenDetails) and prior.details.mixed:
            check_new_groups(prior.details.mixed, self.described)
        return super().explore(optimum, prior, sampling)

    def _profile_interval(self, optimum: Optimum, tail: float, se: float) -> list[float]:
        """Limits of the log variance by the likelihood ratio."""
        search, best = self._mixed_search, float(optimum.theta[-1])
        free, point = search.free(search.assumptions)[:-1], self.likelihood.links.parameters(optimum.theta[None])[0][0]
        known = {best: Summit(search.rescaled(point), optimum.value, 0, np.empty(0))}

        def excess(log_variance: float) -> float:
            if log_variance not in known:
                start = np.append(known[min(known, key=lambda at: abs(at - log_variance))].point[:-1], log_variance)
                known[log_variance] = climb(self.grouped, start, free, search.box, 0.01, 30)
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

    def mixed_details(self, solution: Solution) -> tuple[MixedDetails, list[str]]:
        links, theta = self.likelihood.links, self.coordinates.standardised(solution.estimate.point)
        (point,), (slopes,) = links.parameters(theta[None])
        found, failures = self.grouped.multipliers(point)
        sensitivity: Array = found.sensitivity[:, links.place] * slopes @ np.linalg.inv(self.coordinates.to_reported)
        profile = partial(self._profile_interval, solution.optimum, solution.estimate.tail)
        details = MixedDetails(
            scale=self.scale,
            likelihood=None,
            column=self.column,
            groups=self.described,
            variance=variance_with_limits(solution, theta[-1], profile),
            multipliers=found._replace(sensitivity=sensitivity.astype(np.float32)),
        )
        return details, group_warnings(details, solution, failures)
