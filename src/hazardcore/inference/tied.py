"""A log-likelihood in which some coefficients are one and the same, or are fixed at 1."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..kernels.tiles import Layout
from .grouped import Multipliers
from .likelihood import Likelihood


class TiedLikelihood(Likelihood):
    def __init__(self, inner: Any, source: Array) -> None:
        """Each of the inner likelihood's coefficients is `theta[source]`, or 1 where that is -1."""
        self._inner, self._source = inner, source
        self.size, self.threads, self.noise = int(source.max()) + 1, inner.threads, inner.noise
        self._matrix = (source[:, None] == np.arange(self.size)).astype(float)

    @property
    def term_count(self) -> int:
        return self._inner.term_count

    def _spread(self, thetas: Array) -> Array:
        return np.where(self._source < 0, 1.0, thetas[..., self._source])

    def _gathered(self, terms: Array) -> Array:
        """From values with their gradients after them."""
        return np.concatenate([terms[..., :1], terms[..., 1 : 1 + len(self._source)] @ self._matrix], axis=-1)

    def sums(self, thetas: Array, order: int) -> Array:
        sums, count = self._inner.sums(self._spread(thetas), order), len(self._source)
        if order < 2:
            return self._gathered(sums) if order else sums
        upper = np.triu(sums[:, 1 + count :].reshape(-1, count, count))
        hessians = self._matrix.T @ (upper + np.triu(upper, 1).swapaxes(1, 2)) @ self._matrix
        return np.hstack([self._gathered(sums), hessians.reshape(len(sums), -1)])

    def terms(self, thetas: Array, gradient: bool = False) -> Array:
        terms = self._inner.terms(self._spread(thetas), gradient)
        return self._gathered(terms) if gradient else terms

    def many_values(self, thetas: Array) -> Array:
        return self._inner.many_values(self._spread(thetas))

    def many_terms(self, thetas: Array) -> Array:
        return self._inner.many_terms(self._spread(thetas))

    def units(self) -> tuple[Array, Array]:
        return self._inner.units()

    def pilot(self) -> Likelihood | None:
        return (pilot := self._inner.pilot()) and TiedLikelihood(pilot, self._source)

    def without_rows(self) -> Likelihood:
        return TiedLikelihood(self._inner.without_rows(), self._source)

    def most_moves(self) -> float:
        """As `GroupedLikelihood.most_moves`."""
        return self._inner.most_moves()

    def multipliers(self, theta: Array) -> tuple[Multipliers, int]:
        """As `GroupedLikelihood.multipliers`."""
        found, failures = self._inner.multipliers(self._spread(theta))
        return found._replace(sensitivity=found.sensitivity @ self._matrix), failures


def tied(likelihood: Likelihood, layout: Layout) -> Likelihood:
    """A likelihood of the layout's free coefficients, from one of all its coefficients."""
    return likelihood if layout.source is None else TiedLikelihood(likelihood, layout.source)
