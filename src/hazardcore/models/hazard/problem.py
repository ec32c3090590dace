"""Estimating a hazard model without heterogeneity."""

from dataclasses import dataclass, replace

from ...data.states import Scale
from ...estimation.record import Result
from ...estimation.solving import Estimator, Solution
from .details import HazardDetails
from .dispersion import measure_dispersion
from .forecaster import HazardForecaster


@dataclass(frozen=True, kw_only=True)
class HazardProblem(Estimator):
    scale: Scale
    counted_by: str | None  # The likelihood of counts.

    def review(self, solution: Solution) -> Result:
        details = HazardDetails(scale=self.scale, likelihood=self.counted_by)
        return self.with_dispersion(HazardForecaster(self.record(solution), details))

    def with_dispersion(self, forecaster: HazardForecaster) -> Result:
        """Under a quasi-likelihood, nothing says that cells are independent, so their scatter is measured."""
        dispersion = measure_dispersion(forecaster, self.data) if self.quasi else None
        record, details = forecaster.record, replace(forecaster.details, dispersion=dispersion)
        advice = [details.lump_advice] * bool(record.posterior and details.lump_advice)
        return Result(replace(record, warnings=(*record.warnings, *advice)), details)
