"""A model bound to data."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..data.partitioned import Observed
from ..errors import DataError
from ..inference.likelihood import Likelihood
from ..inference.newton import Geometry
from ..inference.priors import Gaussian
from .coordinates import Coordinates
from .predictors import Stage


@dataclass(frozen=True, kw_only=True)
class Problem:
    """A log-likelihood, with all that is needed to maximise it and to sample it."""

    data: Observed  # The observations used, with the model's own exclusions.
    likelihood: Likelihood
    coordinates: Coordinates
    starts: list[Array]
    prior: Gaussian  # The default.
    family: str  # Log-likelihoods can be compared within a family.
    causes: dict[Stage, str] = field(default_factory=dict)  # Why a stage would prove not to be estimable.
    notes: tuple[str, ...] = ()  # Lines for the summary.
    doubts: tuple[str, ...] = ()  # Warnings for any fit.
    quasi: bool = False  # Whether it is a quasi-likelihood, which needs robust errors.
    fits_scatter: bool = False  # Whether a fit's dispersion is part of the model, which a check then allows for.
    groups: Array | None = None  # Each row's unit, where a unit is more than a row.
    bias: str = ""  # Advice for when a check finds deterioration faster than the fit says.

    @cached_property
    def geometry(self) -> Geometry:
        weight = min(1.0, self.data.total_weight() / len(self.data))
        return Geometry(
            self.coordinates.whitening, weight, self.coordinates.to_reported, self.data.total_weight() / weight
        )


class LogLikelihood:
    """A model's log-likelihood on some data, as a function of the coefficients. `model.bind` makes it.

    Call it with a flat array of coefficients, as reported and in the order of `index`, to get a float.

    Attributes:
        index: The (stage, term) of each coefficient, as in `fit.coef`.

    Example:
        >>> table = hc.datasets.simulate_ratings(500, seed=1)
        >>> data = hc.Ratings.from_inspections(table, id="asset", time="year", state="rating", states=range(1, 7))
        >>> model = hc.MarkovHazard("coastal")
        >>> fit, loglik = model.fit(data), model.bind(data)
        >>> abs(loglik(fit.coef["estimate"]) - fit.loglik) < 1e-6
        True
    """

    def __init__(self, problem: Problem) -> None:
        self._likelihood = problem.likelihood
        self._to_standardised = np.linalg.inv(problem.coordinates.to_reported)
        self.index = problem.coordinates.predictors.index

    def _theta(self, coef: Any) -> Array:
        try:
            values = np.asarray(coef, float)
        except (TypeError, ValueError):
            raise DataError(f"coef must be a flat array of numbers, not {coef!r}.") from None
        if values.shape != (len(self.index),):
            raise DataError(f"coef must be a flat array of {len(self.index)} values, but has shape {values.shape}.")
        if not np.isfinite(values).all():
            raise DataError(f"coef must be finite, but {self.index[~np.isfinite(values)][0]} is not.")
        return (self._to_standardised @ values)[None]

    def __call__(self, coef: Any) -> float:
        """The log-likelihood at some coefficients.

        Args:
            coef: The coefficients as reported, as a flat array in the order of `index`, such as `fit.coef["estimate"]`.

        Returns:
            Its value, with weights and constants included.
        """
        return float(self._likelihood.values(self._theta(coef))[0])

    def value_and_gradient(self, coef: Any) -> tuple[float, Array]:
        """The log-likelihood and its gradient, from one pass over the data.

        Args:
            coef: The coefficients as reported, as a flat array in the order of `index`, such as `fit.coef["estimate"]`.

        Returns:
            The value, and an array of its derivative with respect to each coefficient.
        """
        values, gradients = self._likelihood.gradients(self._theta(coef))
        return float(values[0]), gradients[0] @ self._to_standardised

    def pointwise(self, coef: Any) -> Array:
        """The log-likelihood's terms, one for each independent unit. The data must be in memory.

        Args:
            coef: The coefficients as reported, as a flat array in the order of `index`, such as `fit.coef["estimate"]`.

        Returns:
            An array with the unweighted term of each row kept; of each asset for `HiddenMarkovHazard`; or of each group
            under heterogeneity.
        """
        values = self._likelihood.unit_values(self._theta(coef)[0])
        if values is None:
            raise DataError("The rows of partitioned data stay on their workers. Compute the table first.")
        return values
