"""A fitted hazard model."""

from typing import Any

import numpy as np

from ...arrays import Array
from ...forecast.hazard import HazardEnsemble, HazardProcess
from ...states.fit import StateFit


class HazardFit(StateFit):
    """A fit of `MarkovHazard` or `AggregatedHazard`. Coefficients are on the log rate of each stage."""

    @property
    def likelihood(self) -> str:
        """Which likelihood was used: "exact", "truncated" or "multinomial". That of ratings is exact."""
        return self._details.get("likelihood", "exact")

    def _rates(self, columns: Array, coefficients: Array) -> Array:
        """(point × row, stage)"""
        linear = [
            values.ravel() for stage, values in self._linear(columns, coefficients).items() if isinstance(stage, int)
        ]
        return np.exp(np.minimum(np.column_stack(linear), 200))

    def _ensemble(self, columns: Array, coefficients: Array) -> HazardEnsemble:
        return HazardEnsemble(self._rates(columns, coefficients))

    def at(self, /, **covariates: Any) -> HazardProcess:
        """The process at the estimate, for one value of each covariate in the formulas."""
        return HazardProcess.from_ensemble(
            self._ensemble(self._columns_at(covariates), self._estimate.point[None]), self.states
        )
