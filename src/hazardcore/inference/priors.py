"""Normal priors."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import DataError


class Gaussian(NamedTuple):
    """A multivariate normal prior on standardised coefficients."""

    mean: Array
    precision: Array

    def log_density(self, thetas: Array) -> tuple[Array, Array]:
        """Up to a constant, with its gradient, at one point or many."""
        gradient = (self.mean - thetas) @ self.precision
        return -0.5 * ((self.mean - thetas) * gradient).sum(axis=-1), gradient


@dataclass(frozen=True, eq=False)
class Normal:
    """Independent normal priors on the coefficients, for `model.sample(data, prior=...)`.

    They apply to the coefficients as `fit.coef` reports them: for a hazard model, log rates and effects on them.

    Args:
        mean: The value expected before seeing the data: one number for all coefficients, or a list with one for each in
            the order of `fit.coef`.
        sd: The standard deviation around it, which is positive: likewise one number or a list.

    Attributes:
        mean: As given, as a number or a tuple.
        sd: Likewise.

    Example:
        >>> hc.Normal(mean=[-2, -3], sd=0.5)  # Two stages, with stays of about 7 and 20 years.
        Normal(mean=(-2.0, -3.0), sd=0.5)
    """

    mean: Any = 0.0
    sd: Any = 1.0

    def __post_init__(self) -> None:
        for name in ("mean", "sd"):
            try:
                values = np.array(getattr(self, name), float)
            except (TypeError, ValueError):
                values = np.array(np.nan)
            if values.ndim > 1 or not np.isfinite(values).all() or (name == "sd" and (values <= 0).any()):
                kind = "positive" if name == "sd" else "finite"
                raise DataError(
                    f"A prior's {name} must be a {kind} number or a list of them, not {getattr(self, name)!r}."
                )
            object.__setattr__(self, name, tuple(values.tolist()) if values.ndim else float(values))

    def standardised(self, to_reported: Array) -> Gaussian:
        size = len(to_reported)
        for name, values in (("mean", self.mean), ("sd", self.sd)):
            if isinstance(values, tuple) and len(values) != size:
                raise DataError(f"The prior's {name} has {len(values)} values, but there are {size} coefficients.")
        root = to_reported / np.broadcast_to(self.sd, size)[:, None]
        return Gaussian(np.linalg.solve(to_reported, np.broadcast_to(self.mean, size)), root.T @ root)
