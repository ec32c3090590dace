"""The processes that a fit over ordered states gives to any assets."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array
from ..data.clocks import at_start
from ..data.columns import Columns
from ..data.inspections import Inspections
from ..data.observations import StatePairs
from ..data.partitioned import Observed, Partitioned
from ..data.reading import Reading
from ..data.states import Scale
from ..errors import warn
from ..estimation.record import Details
from ..fitting.clock_advice import DAMAGE_HELD, uses_damage
from ..fitting.forecaster import Forecaster
from ..forecast.ensemble import Ensemble, nearest_periods

_ASSETS_AT_ONCE = 4096


@dataclass(frozen=True, eq=False, kw_only=True)
class StateDetails(Details):
    scale: Scale


class StateForecaster(Forecaster, ABC):
    details: StateDetails

    @property
    def scale(self) -> Scale:
        return self.details.scale

    @property
    def fitted_id(self) -> Hashable | None:
        """The column that identified the assets fitted."""
        return self.record.basis.id

    @property
    def reading(self) -> Reading:
        """How the fitted table was read."""
        return self.record.basis.reading

    @property
    def period(self) -> float | None:
        """If set, nothing changes between its multiples."""
        return None

    @property
    def assumes_repairs(self) -> bool:
        """Whether `predicted` has repairs go on as before, or else has none."""
        return False

    def with_scenario(self, table: pd.DataFrame) -> pd.DataFrame:
        """Label a forecast with what it assumes of repairs."""
        table.attrs["scenario"] = "if nothing is repaired"
        return table

    @property
    def uses_damage(self) -> bool:
        return uses_damage(self.predictors, self.scale)

    def warn_of_misfit(self) -> None:
        super().warn_of_misfit()
        if self.uses_damage:
            warn(DAMAGE_HELD)

    def check_states(self, data: Observed) -> None:
        assert isinstance(data, StatePairs | Inspections | Partitioned)
        self.scale.check_same(data.scale)

    @abstractmethod
    def ensemble(self, columns: Array, coefficients: Array) -> Ensemble:
        """The processes of assets (column, row) under coefficients (point, coefficient), point by point."""

    @property
    def clocks(self) -> tuple[str, ...]:
        """The covariates that grow by one a year. With any, an ensemble's `steps` differ from year to year."""
        return self.predictors.clock_names

    @property
    def dispersion(self) -> Array | None:
        """As its ensembles have it. If set, amounts need not be whole cells."""
        return None

    def columns_of_pairs(self, data: StatePairs, table: Columns) -> Array:
        """Those of each pair's asset at its start, from a table of the pairs' covariates."""
        columns = self.columns_of(table)
        if not self.clocks:
            return columns
        return self.predictors.with_clocks(
            columns, at_start(self.predictors.clock_covariates(columns), self.clocks, data)
        )

    def renewed(self, columns: Array, after: Array) -> Array:
        """The columns of these assets on the day of a renewal, `after` years later: new, and of age 0."""
        if (clocks := self.predictors.clocks) is None:
            return columns
        return self.predictors.with_clocks(columns, clocks.renewed(self.predictors.clock_covariates(columns), after))

    def ensemble_at(self, covariates: dict[str, Any]) -> Ensemble:
        """That of one asset at the estimate."""
        return self.ensemble(self.columns_at(covariates), self.estimate.point[None])

    def predicted(self, data: Inspections, time: Array) -> Array:
        """The chance (asset, state) of what is recorded at each asset's `time`; NaN if that needs an unknown stage.

        No inspection is later than that, and each has usable covariates.
        """
        seen, shares = data.last_known(time)
        columns, ahead = self.columns_of(data.subset(data.lasts).columns), np.maximum(time - seen, 0)
        if self.period is not None:  # As the intervals were rounded for the fit.
            ahead = nearest_periods(ahead, self.period) * self.period
        for first in range(0, len(time), _ASSETS_AT_ONCE):
            part = slice(first, first + _ASSETS_AT_ONCE)
            matrices = self.ensemble(columns[:, part], self.estimate.point[None]).transition(ahead[part, None])[:, 0]
            start = shares[part, :, None]
            shares[part] = np.where(start > 0, start * matrices, 0).sum(axis=1)
        return shares
