"""A fitted hazard model."""

from typing import Any

from ...forecast.hazard import HazardProcess
from ...states.fit import StateFit
from .forecaster import HazardForecaster


class HazardFit(StateFit):
    """A fit of `MarkovHazard` or `AggregatedHazard`.

    Coefficients are on the log of each stage's yearly rate, so a positive effect means faster deterioration: 0.1 adds
    about 10%.
    """

    forecaster: HazardForecaster
    forecaster_class = HazardForecaster

    @property
    def likelihood(self) -> str:
        """The likelihood used, which is "exact", "sequential", "multinomial" or "truncated".

        That of ratings is exact.
        """
        return self.forecaster.details.likelihood or "exact"

    def at(self, /, **covariates: Any) -> HazardProcess:
        """The process at the estimate, for one asset.

        Args:
            **covariates: One value for each covariate in the formulas, by its column's name. A clock's value is that at
                time 0. With `heterogeneity`, the group's column may be given too; without it the asset is of a new
                group.

        Returns:
            A `HazardProcess`, whose forecasts are plain numbers without intervals.

        Example:
            >>> table = hc.datasets.simulate_ratings(500, seed=1)
            >>> data = hc.Ratings.from_inspections(table, id="asset", time="year", state="rating", states=range(1, 7))
            >>> fit = hc.MarkovHazard("coastal").fit(data)
            >>> bridge = fit.at(coastal=1)
            >>> bridge.rates.round(2).tolist()
            [0.54, 0.24, 0.13, 0.15, 0.11]
            >>> round(bridge.expected_life())
            30
        """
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
