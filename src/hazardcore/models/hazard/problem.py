"""Estimating a hazard model without heterogeneity."""

from dataclasses import dataclass

from ...data.states import Scale
from ...estimation.record import Result
from ...estimation.solving import Estimator, Solution
from .details import HazardDetails


@dataclass(frozen=True, kw_only=True)
class HazardProblem(Estimator):
    scale: Scale
    counted_by: str | None  # The likelihood of counts.

    def review(self, solution: Solution) -> Result:
        return Result(self.record(solution), HazardDetails(scale=self.scale, likelihood=self.counted_by))
