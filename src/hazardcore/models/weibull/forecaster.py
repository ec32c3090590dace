"""What a Weibull fit keeps, and the laws that it gives to any assets."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...estimation.record import Details
from ...fitting.forecaster import Forecaster
from ...storage.fields import Fields


@dataclass(frozen=True, eq=False, kw_only=True)
class LifeDetails(Details):
    fixed_shape: float | None
    renewals: float
    oldest_renewal: float
    extrapolates: bool

    def saved(self) -> dict[str, object]:
        return {"renewals": self.renewals, "oldest_renewal": self.oldest_renewal, "extrapolates": self.extrapolates}

    @classmethod
    def read(cls, saved: Fields, fixed_shape: float | None) -> "LifeDetails":
        return cls(
            fixed_shape=fixed_shape,
            renewals=saved.number("renewals"),
            oldest_renewal=saved.number("oldest_renewal"),
            extrapolates=saved.get("extrapolates", bool),
        )


class LifeForecaster(Forecaster):
    details: LifeDetails

    def parameters(self, columns: Array, coefficients: Array) -> tuple[Array, Array]:
        """Shapes (point,) and log scales (point, row)."""
        linear, fixed = self.linear(columns, coefficients), self.details.fixed_shape
        shapes = np.full(len(coefficients), fixed) if fixed else np.exp(np.clip(linear["shape"][:, 0], -20, 20))
        return shapes, np.clip(linear[1], -200, 200)
