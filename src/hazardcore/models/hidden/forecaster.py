"""From a hidden model's results to the processes of any assets."""

from typing import Any

import numpy as np

from ...arrays import Array
from ...estimation.predictors import Role
from ...forecast.hazard import HazardEnsemble
from ...inference.linked import ZERO, Link
from ...states.forecaster import StateForecaster
from .assumptions import Parts, links_of
from .details import HiddenDetails


class HiddenForecaster(StateForecaster):
    details: HiddenDetails

    def rates(self, columns: Array, coefficients: Array) -> Array:
        """Of wear (point × row, stage)."""
        linear = self.linear(columns, coefficients)
        return np.exp(np.minimum(np.column_stack([linear[s].ravel() for s in self.predictors.stages(Role.RATE)]), 200))

    def ensemble(self, columns: Array, coefficients: Array) -> HazardEnsemble:
        """Wear alone."""
        return HazardEnsemble(self.rates(columns, coefficients))

    def parts(self, coefficients: Array) -> Parts:
        return Parts.of(self.predictors, self.details.assumptions.known_matrix(len(self.scale.names)), coefficients)

    def draws(self, count: int, seed: Any) -> Array:
        """Repair rates and odds are normal on their own scale, cut off at 0: near 0, their logs are far from normal."""
        draws = super().draws(count, seed)
        if self.record.posterior is None:
            is_log = links_of(self.predictors).link != Link.SAME
            point = draws[0, is_log]
            draws[1:, is_log] = np.maximum(point + np.log(np.maximum(1 + draws[1:, is_log] - point, 1e-30)), ZERO)
        return draws
