"""The log-likelihood of groups of rows that each share a gamma multiplier on their rates."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from ..arrays import Array, kernel_array
from ..kernels.groups import pack_groups
from ..kernels.heterogeneity import POSTERIOR_NODES, Gamma, integrate, make_work
from ..kernels.threads import run_split
from ..kernels.tiles import Layout, Rows
from .likelihood import Likelihood, Spares, even_edges

LOG_VARIANCES = (-25.0, 9.0)  # Outside them the likelihood is taken as constant.
_CHUNK_ENTRIES = 128
_VALUES_AT_ONCE = 1 << 22


def gamma_of(log_variance: float) -> tuple[Gamma, float]:
    """The prior of the multiplier, and its second derivative by the log variance plus its first."""
    shape = (
        math.exp(-min(max(log_variance, LOG_VARIANCES[0]), LOG_VARIANCES[1])) if log_variance == log_variance else 1.0
    )
    if shape < 100:
        constant = shape * math.log(shape) - shape - math.lgamma(shape)
        slope = shape * (special.digamma(shape) - math.log(shape))
        return Gamma(shape, constant, float(slope)), shape - shape**2 * float(special.zeta(2, shape))
    small = 1 / shape  # Stirling's series, as the terms above would cancel.
    constant = 0.5 * math.log(shape / (2 * math.pi)) - small / 12 + small**3 / 360
    return Gamma(shape, constant, -0.5 - small / 12 + small**3 / 120), -0.5 - small / 6 + small**3 / 30


class Multipliers(NamedTuple):
    """The groups' posteriors. Identical groups share a term, and all but the first array are by term."""

    term: Array  # Of each group.
    posterior: Array  # As `kernels.grid.resample` describes it.
    moves: Array
    mean: Array
    sensitivity: Array  # Of the mean's log to the coefficients.


class GroupedLikelihood(Likelihood):
    """The last coefficient is the log variance of the multiplier, and a unit is a group."""

    noise = 1e-9  # The grids move with the coefficients.

    def __init__(self, rows: Rows, layout: Layout, group: Array, moves: Array, presence: Array, threads: int) -> None:
        """`moves` (pattern,) and `presence` (pattern, stage) only guide the search for each integrand's peak."""
        self.size, self.threads = len(layout.column), threads
        rates = layout.without_last()
        self._groups, self._term = pack_groups(rows, rates, group, moves, presence)
        self._outcomes = rows.outcomes
        self._work = Spares(partial(make_work, self._groups, self._outcomes, rates))
        groups = self._groups
        self._edges = even_edges(groups.run_entry[groups.bundle_run] + 4 * groups.bundle_run, _CHUNK_ENTRIES).tolist()

    def _integrate(
        self, thetas: Array, order: int, width: int, posteriors: Array | None = None
    ) -> tuple[Array, Array, int]:
        """Terms (point, term, width), the Hessians' sums over chunks, and how many grids fell short."""
        thetas, chunks = kernel_array(thetas), len(self._edges) - 1
        terms = np.empty((len(thetas), len(self._groups.repeats), width))
        side = self.size * (order == 2)
        hessians, failures = np.zeros((len(thetas), chunks, side, side)), []
        points = [(theta[:-1], gamma_of(float(theta[-1]))[0]) for theta in thetas]
        posteriors = np.empty((0, 0), np.float32) if posteriors is None else posteriors

        def run(start: int, stop: int) -> None:
            with self._work.borrowed() as work:
                while start < stop:
                    point, chunk = divmod(start, chunks)
                    # Only the Hessian is summed by chunk; the terms are the same however they are cut.
                    last = chunk + 1 if order == 2 else min(chunks, chunk + stop - start)
                    out, bundles = (
                        (terms[point], hessians[point, chunk], posteriors),
                        (self._edges[chunk], self._edges[last]),
                    )
                    failures.append(integrate(self._groups, self._outcomes, points[point], bundles, order, work, out))
                    start += last - chunk

        run_split(run, len(thetas) * chunks, self.threads, least=1 if order == 2 else 4)
        return terms, hessians.sum(axis=1), sum(failures)

    def sums(self, thetas: Array, order: int) -> Array:
        width, repeats = 1 + self.size * (order > 0), self._groups.repeats
        if len(thetas) > (batch := max(1, _VALUES_AT_ONCE // (width * len(repeats)))):
            return np.vstack(
                [self.sums(thetas[start : start + batch], order) for start in range(0, len(thetas), batch)]
            )
        terms, hessians, _ = self._integrate(thetas, order, width)
        sums = np.array([np.einsum("g,gk->k", repeats, part) for part in terms])
        if order == 2:
            for theta, part, hessian, total in zip(thetas, terms, hessians, sums, strict=True):
                hessian -= np.einsum("ga,gb->ab", part[:, 1:] * repeats[:, None], part[:, 1:])
                hessian[-1, -1] += repeats.sum() * gamma_of(float(theta[-1]))[1] - total[-1]
        if order:
            held = (thetas[:, -1] < LOG_VARIANCES[0]) | (thetas[:, -1] > LOG_VARIANCES[1])
            sums[held, -1], hessians[held, :, -1:] = 0, 0
        return np.hstack([sums, hessians.reshape(len(sums), -1)])

    def terms(self, thetas: Array, gradient: bool = False) -> Array:
        return self._integrate(thetas, int(gradient), 1 + self.size * gradient)[0]

    def units(self) -> tuple[Array, Array]:
        return self._term, np.ones(len(self._term))

    def most_moves(self) -> float:
        """Of any one group."""
        return float(self._groups.moves.max())

    def multipliers(self, theta: Array) -> tuple[Multipliers, int]:
        """The posteriors, and how many grids fell short."""
        posteriors = np.empty((len(self._groups.repeats), 4 + POSTERIOR_NODES), np.float32)
        (terms,), _, failures = self._integrate(theta[None], 1, 2 + 2 * self.size, posteriors)
        mean = terms[:, -1].copy()
        sensitivity = terms[:, 1 + self.size : -1] / mean[:, None] - terms[:, 1 : 1 + self.size]
        return Multipliers(self._term, posteriors, self._groups.moves, mean, sensitivity), failures
