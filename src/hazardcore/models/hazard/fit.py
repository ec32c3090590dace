"""A fitted hazard model."""

from typing import Any

from ...forecast.hazard import HazardProcess
from ...states.fit import StateFit
from .forecaster import HazardForecaster


class HazardFit(StateFit):
    """A fit of `MarkovHazard` or `AggregatedHazard`. Coefficients are on the log rate of each stage."""

    forecaster: HazardForecaster
    forecaster_class = HazardForecaster

    @property
    def likelihood(self) -> str:
        """Which likelihood was used: "exact", "sequential", "multinomial" or "truncated". That of ratings is exact."""
        return self.forecaster.details.likelihood or "exact"

    def at(self, /, **covariates: Any) -> HazardProcess:
        """The process at the estimate, for one value of each covariate in the formulas."""
        return HazardProcess.from_ensemble(self.forecaster.ensemble_at(covariates), self.states)

    def report_facts(self) -> dict[str, object]:
        dispersion = self.forecaster.dispersion
        return {"likelihood": self.likelihood} | ({} if dispersion is None else {"dispersion": dispersion.tolist()})

    def report_lines(self) -> list[str]:
        if (dispersion := self.forecaster.dispersion) is None:
            return []
        sizes = ", ".join(f"{size * (self.forecaster.scale.cell_size or 1):.3g}" for size in dispersion)
        return [
            f"Damage varies as if it came in lumps of {sizes} (by stage, in the table's unit); risks allow for that."
        ]
