"""A fitted hazard model."""

from typing import Any

import numpy as np

from ...arrays import Array
from ...estimation.predictors import Role
from ...forecast.hazard import HazardEnsemble, HazardProcess
from ...states.fit import StateFit
from ...states.forecaster import StateForecaster
from .details import HazardDetails


class HazardForecaster(StateForecaster):
    details: HazardDetails

    def rates(self, columns: Array, coefficients: Array) -> Array:
        """(point × row, stage)"""
        linear = self.linear(columns, coefficients)
        return np.exp(np.minimum(np.column_stack([linear[s].ravel() for s in self.predictors.stages(Role.RATE)]), 200))

    def ensemble(self, columns: Array, coefficients: Array) -> HazardEnsemble:
        return HazardEnsemble(self.rates(columns, coefficients))


class HazardFit(StateFit):
    """A fit of `MarkovHazard` or `AggregatedHazard`. Coefficients are on the log rate of each stage."""

    forecaster: HazardForecaster
    forecaster_class = HazardForecaster

    @property
    def likelihood(self) -> str:
        """Which likelihood was used: "exact", "truncated" or "multinomial". That of ratings is exact."""
        return self.forecaster.details.likelihood or "exact"

    def at(self, /, **covariates: Any) -> HazardProcess:
        """The process at the estimate, for one value of each covariate in the formulas."""
        return HazardProcess.from_ensemble(self.forecaster.ensemble_at(covariates), self.states)

    def report_facts(self) -> dict[str, object]:
        return {"likelihood": self.likelihood}
