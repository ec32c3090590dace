"""From a hidden model's results to the processes of any assets."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Array
from ...data.columns import Columns
from ...data.histories import Histories
from ...data.inspections import Inspections
from ...forecast.hazard import HazardEnsemble
from ...forecast.hidden import RepairedEnsemble
from ...inference.linked import ZERO, Link
from ...states.forecaster import StateForecaster
from ..hazard.forecaster import HazardForecaster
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

    def predicted(self, data: Inspections, time: Array) -> Array:
        assert isinstance(data, Histories)
        columns, point = self.columns_of(data.subset(data.lasts).columns), self.estimate.point
        is_later = data.renewed_after > time[data.asset]
        data = replace(data, renewed_after=np.where(is_later, np.nan, data.renewed_after))
        beliefs = FromHistories(self.wear, self.details.assumptions, data, columns, time)
        true = [beliefs.outlook(block, point, True).distribution(np.zeros(1))[:, 0] for block in beliefs.blocks]
        return np.einsum("at,ts->as", np.vstack(true), beliefs.parts(point).misrating[0])

    def with_scenario(self, table: pd.DataFrame) -> pd.DataFrame:
        """In a column too, since this model has two."""
        scenario = f"true states if {'repairs go on as before' if self.repairs_go_on else 'nothing is repaired'}"
        labels = pd.Categorical.from_codes(np.zeros(len(table), np.int8), [scenario])
        table.insert(len(table.columns), "scenario", labels, allow_duplicates=True)
        table.attrs["scenario"] = scenario
        return table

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
