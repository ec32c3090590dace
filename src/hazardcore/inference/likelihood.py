"""What the optimiser and the samplers need from a log-likelihood."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..kernels.gibbs import Chain, settle
from ..kernels.merge import gathered
from .waic import Waic, stream_waic


class Probe(NamedTuple):
    step: Array
    gauge: Array  # A change in a gradient counts only if this matrix makes its length at least 1.


class Likelihood(ABC):
    """A log-likelihood of `size` standardised coefficients, as a weighted sum of distinct terms.

    A *unit* is one independent observation: a row, or a group under heterogeneity. Identical units share a
    term.
    """

    size: int
    threads: int
    least_batch = 1  # The fewest points worth evaluating in one call.
    noise = 1e-13  # The relative error to expect in the value.

    @abstractmethod
    def sums(self, thetas: Array, order: int) -> Array:
        """For each point (point, size): the value, from order 1 the gradient, at order 2 the flat Hessian.

        Only the Hessian's upper triangle is read.
        """

    @abstractmethod
    def terms(self, thetas: Array, gradient: bool = False) -> Array:
        """Unweighted terms (point, term, 1), with the gradient after each value if asked."""

    @abstractmethod
    def units(self) -> tuple[Array, Array]:
        """Each unit's term and weight."""

    @property
    def term_count(self) -> int:
        """About how many distinct terms an evaluation works through; 0 if few or unknown."""
        return 0

    def pilot(self) -> "Likelihood | None":
        """A cheap approximation from a part of the data, to find a starting point, if that would pay."""
        return None

    def without_rows(self) -> "Likelihood":
        """A smaller copy whose units are its terms, if there is one."""
        return self

    def values(self, thetas: Array) -> Array:
        return self.sums(thetas, 0)[:, 0]

    def many_values(self, thetas: Array) -> Array:
        """As `values`, for long lists. The last digit may depend on the other points in each run of WIDTH."""
        return self.values(thetas)

    def many_terms(self, thetas: Array) -> Array:
        """Unweighted terms (point, term), for long lists."""
        return self.terms(thetas)[:, :, 0]

    def gradients(self, thetas: Array) -> tuple[Array, Array]:
        sums = self.sums(thetas, 1)
        return sums[:, 0], sums[:, 1:]

    def derivatives(self, theta: Array) -> tuple[float, Array, Array]:
        """The value, the gradient and the Hessian."""
        sums = self.sums(theta[None], 2)[0]
        upper = np.triu(sums[1 + self.size :].reshape(self.size, self.size))
        return float(sums[0]), sums[1 : 1 + self.size], upper + np.triu(upper, 1).T

    def unit_values(self, theta: Array) -> Array | None:
        """Each unit's unweighted log-likelihood, unless the units are held elsewhere."""
        return gathered(self.terms(theta[None])[0, :, 0], self.units()[0])

    def score_products(self, theta: Array, clusters: Any, probe: Probe | None = None) -> Array:
        """The sum of outer products of the gradients of units, or of clusters given each unit's.

        With `probe`, of how much those gradients change over its step.
        """
        scores = self.terms(theta[None], gradient=True)[0, :, 1:]
        if probe is not None:
            scores -= self.terms((theta + probe.step)[None], gradient=True)[0, :, 1:]
        scores, repeats = self.by_cluster(scores, clusters)
        if probe is not None:
            repeats *= np.linalg.norm(scores @ probe.gauge, axis=1) >= 1
        return scores.T @ (scores * repeats[:, None])

    def by_cluster(self, scores: Array, clusters: Array | None) -> tuple[Array, Array]:
        """From the terms' scores, those of the distinct units or of the clusters, and how often each occurs."""
        term, weight = self.units()
        if clusters is None:
            return scores, np.bincount(term, weight, len(scores))
        scores = np.array([np.bincount(clusters, score.take(term) * weight) for score in scores.T]).T
        return scores, np.ones(len(scores))

    def waic(self, thetas: Array, are_draws: bool = True) -> Waic:
        term, weight = self.units()
        return stream_waic(self.many_terms, thetas, term, weight, self.threads, are_draws)

    def run_gibbs(self, chains: list[Chain], start: int, stop: int) -> None:
        """Run some updates of every chain."""
        for update in range(start, stop):
            for chain, value in zip(chains, self.values(np.array([c.theta for c in chains])), strict=True):
                settle(chain, update, value)


class Spares:
    """Scratch memory that threads borrow, so that a call allocates none."""

    def __init__(self, make: Callable[[], Any]) -> None:
        self._make = make
        self._free: list[Any] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return Spares, (self._make,)

    @contextlib.contextmanager
    def borrowed(self) -> Iterator[Any]:
        try:
            work = self._free.pop()
        except IndexError:
            work = self._make()
        yield work
        self._free.append(work)


def even_edges(cumulative: Array, least: int, most: int = 64) -> Array:
    """Cut items into at most `most` runs of about equal work, each of about `least` or more."""
    count = int(np.clip(cumulative[-1] // least, 1, most))
    return np.unique(cumulative.searchsorted(np.linspace(0, cumulative[-1], count + 1)))
