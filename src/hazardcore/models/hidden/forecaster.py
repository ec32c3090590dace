"""From a hidden model's results to the processes of any assets."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Array
from ...data.columns import Columns
from ...data.histories import Histories
from ...data.inspections import Inspections
from ...forecast.hazard import HazardEnsemble
from ...forecast.hidden import RepairedEnsemble
from ...inference.linked import ZERO, Link
from ...states.forecaster import StateForecaster
from ..hazard.fit import HazardForecaster
from .assumptions import Parts, links_of
from .beliefs import FromHistories
from .details import HiddenDetails
from .wear import NODES, wear_of


@dataclass(frozen=True, eq=False)
class HiddenForecaster(StateForecaster):
    details: HiddenDetails
    repairs_go_on: bool = False  # In its ensembles and networks.

    @cached_property
    def wear(self) -> HazardForecaster:
        return wear_of(self.record, self.details)

    @property
    def group(self) -> Hashable | None:
        return self.wear.group

    @property
    def assumes_repairs(self) -> bool:
        return self.details.assumptions.repairs is not None

    def warn_of_new_groups(self, table: Columns) -> None:
        self.wear.warn_of_new_groups(table)

    def columns_of(self, table: Columns) -> Array:
        return self.wear.columns_of(table)

    def rates(self, columns: Array, coefficients: Array) -> Array:
        return self.wear.rates(columns, coefficients)

    def ensemble(self, columns: Array, coefficients: Array) -> HazardEnsemble:
        wear = self.wear.ensemble(columns, coefficients)
        if not self.repairs_go_on:
            return wear
        repairs = self.parts(coefficients).repair_rates.repeat(columns.shape[1], axis=0)
        return RepairedEnsemble(wear.rates, repairs, wear.multiplier.condensed(NODES))

    def beliefs(self, data: Histories, now: Array) -> FromHistories:
        """Each asset's last inspection has usable covariates."""
        columns = self.columns_of(data.subset(data.lasts).columns)
        return FromHistories(self.wear, self.details.assumptions, data, columns, now)

    def predicted(self, data: Inspections, time: Array) -> Array:
        assert isinstance(data, Histories)
        beliefs, point = self.beliefs(data, time), self.estimate.point
        return beliefs.outlook(point, True).distribution(np.zeros(1))[:, 0] @ beliefs.parts(point).misrating[0]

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
