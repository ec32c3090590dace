"""The processes that a fit over ordered states gives to any assets."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from ..arrays import Array
from ..data.observations import StatePairs
from ..data.partitioned import Observed, Partitioned
from ..data.states import Scale
from ..estimation.record import Details
from ..fitting.forecaster import Forecaster
from ..forecast.ensemble import Ensemble


@dataclass(frozen=True, eq=False, kw_only=True)
class StateDetails(Details):
    scale: Scale


class StateForecaster(Forecaster, ABC):
    details: StateDetails

    @property
    def scale(self) -> Scale:
        return self.details.scale

    @property
    def period(self) -> float | None:
        """If set, nothing changes between its multiples."""
        return None

    def check_states(self, data: Observed) -> None:
        assert isinstance(data, StatePairs | Partitioned)
        self.scale.check_same(data.scale)

    @abstractmethod
    def ensemble(self, columns: Array, coefficients: Array) -> Ensemble:
        """The processes of assets (column, row) under coefficients (point, coefficient), point by point."""

    def ensemble_at(self, covariates: dict[str, Any]) -> Ensemble:
        """That of one asset at the estimate."""
        return self.ensemble(self.columns_at(covariates), self.estimate.point[None])
