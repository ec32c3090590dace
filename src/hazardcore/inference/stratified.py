"""The log-likelihood of rows with a category of many levels, at a cost that does not grow with the levels.

Within a stratum, the category's columns are constants, so they only move each predictor's intercept. The kernels see
the few coefficients that remain, with values of their own in each stratum, and the chain rule does the rest.
"""

from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..kernels.gibbs import Chain
from ..kernels.merge import order_by
from ..kernels.tiles import Layout, Rows
from .likelihood import Likelihood, Probe
from .tiled import TiledLikelihood

_VALUES_AT_ONCE = 1 << 21


class StratifiedLikelihood(TiledLikelihood):
    def __init__(self, rows: Rows, layout: Layout, constants: Array, is_constant: Array, threads: int) -> None:
        """The layout's columns for which `is_constant` have the values `constants` (stratum, column).

        The rows hold the stratum in their first column, and then the layout's other columns and the inputs.
        """
        predictor = np.repeat(np.arange(len(layout.first_coefficient) - 1), np.diff(layout.first_coefficient))
        column = np.append(np.where(is_constant, -1, np.cumsum(~is_constant)), -1)[layout.column]
        slots, self._place = np.unique(np.column_stack([predictor, column]), axis=0, return_inverse=True)
        self._place = self._place.ravel()  # Of each coefficient, among those that the kernels see.
        self._members = [np.flatnonzero(self._place == place) for place in range(len(slots))]
        table = np.ones((len(constants), len(is_constant) + 1))
        table[:, :-1][:, is_constant] = (constants - layout.centre[is_constant]) / layout.scale[is_constant]
        self._factors = table[:, layout.column]  # (stratum, coefficient)
        reduced = Layout(
            slots[:, 0].searchsorted(np.arange(len(layout.first_coefficient))),
            slots[:, 1].copy(),
            np.append(0.0, layout.centre[~is_constant]),
            np.append(1.0, layout.scale[~is_constant]),
        )
        super().__init__(rows, reduced, threads)
        self.size = len(layout.column)

    def _reduced(self, thetas: Array) -> Array:
        """(point, stratum, place)"""
        return np.stack([np.einsum("pa,sa->ps", thetas[:, own], self._factors[:, own]) for own in self._members], 2)

    def _spread(self, matrices: Array, stratum: Array) -> Array:
        """The sum of matrices (·, place, place) of some strata, as one over all coefficients."""
        factors, total = self._factors[stratum], np.empty((self.size, self.size))
        for place, own in enumerate(self._members):
            total[own] = factors[:, own].T @ (factors * matrices[:, place].take(self._place, axis=1))
        return total

    def sums(self, thetas: Array, order: int) -> Array:
        places, stratum = len(self._members), self.chunks[:, 3]
        if len(thetas) > (batch := max(1, _VALUES_AT_ONCE // (len(stratum) * (self.size if order else places)))):
            return np.vstack([self.sums(thetas[k : k + batch], order) for k in range(0, len(thetas), batch)])
        parts = self.chunk_sums(self._reduced(thetas), order)
        sums = [parts[:, :, :1].sum(axis=0)]
        if order:
            sums.append(np.einsum("cpa,ca->pa", parts.take(1 + self._place, axis=2), self._factors[stratum]))
        if order == 2:
            upper = np.triu(parts[:, :, 1 + places :].reshape(len(parts), -1, places, places)).swapaxes(0, 1)
            sums.append(
                np.array([self._spread(own + np.triu(own, 1).swapaxes(1, 2), stratum).ravel() for own in upper])
            )
        return np.hstack(sums)

    def pilot(self) -> None:
        """A part of the rows says too little of each level."""

    @cached_property
    def _term_stratum(self) -> Array:
        first = self.index.block_term
        return np.repeat(self.chunks[:, 3], first[self.chunks[:, 1]] - first[self.chunks[:, 0]])

    def terms(self, thetas: Array, gradient: bool = False) -> Array:
        terms = self.terms_by_stratum(self._reduced(thetas), gradient)
        if not gradient:
            return terms
        return np.dstack([terms[:, :, :1], terms.take(1 + self._place, axis=2) * self._factors[self._term_stratum]])

    def score_products(self, theta: Array, clusters: Any, probe: Probe | None = None) -> Array:
        stratum = self._term_stratum
        if clusters is not None:
            stratum, of_unit = np.zeros(clusters.max() + 1, np.int64), stratum.take(self.units()[0])
            stratum[clusters] = of_unit
            if (stratum.take(clusters) != of_unit).any():  # A cluster spans strata.
                return super().score_products(theta, clusters, probe)
        scores = self.terms_by_stratum(self._reduced(theta[None]), True)[0, :, 1:]
        if probe is not None:
            scores -= self.terms_by_stratum(self._reduced((theta + probe.step)[None]), True)[0, :, 1:]
        (scores, repeats), (order, starts) = self.by_cluster(scores, clusters), order_by(stratum, len(self._factors))
        gauges, products = None if probe is None else self._reduced(probe.gauge.T), []
        for number, own in enumerate(np.split(order, starts[1:-1])):
            part, weight = scores[own], repeats[own]
            if gauges is not None:
                weight = weight * ((part @ (gauges[:, number].T @ gauges[:, number]) * part).sum(axis=1) >= 1)
            products.append(part.T @ (part * weight[:, None]))
        return self._spread(np.array(products), np.arange(len(products)))

    def many_values(self, thetas: Array) -> Array:
        return self.values(thetas)

    def many_terms(self, thetas: Array) -> Array:
        return self.terms(thetas)[:, :, 0]

    def run_gibbs(self, chains: list[Chain], start: int, stop: int) -> None:
        Likelihood.run_gibbs(self, chains, start, stop)
