"""The log-likelihood of groups of rows that each share a gamma multiplier on their rates."""

import copy
import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from ..arrays import Array, kernel_array
from ..kernels.bands import integrate_bands
from ..kernels.grid import Gamma
from ..kernels.group_work import POSTERIOR_NODES, make_work
from ..kernels.groups import BAND_RUN, Groups, Guide, pack_groups
from ..kernels.heterogeneity import integrate
from ..kernels.threads import run_split
from ..kernels.tiles import Layout, Rows
from .likelihood import Likelihood, Spares, even_edges

LOG_VARIANCES = (-25.0, 9.0)  # Outside them the likelihood is taken as constant.
_CHUNK_ENTRIES = 512
_PILOT_BUNDLES = 1024
_FEWEST_NODES = 4

Take = Callable[[int, int, slice, Array, Array], None]  # The point, the chunk, its groups, their terms and Hessian.


def gamma_of(log_variance: float) -> Gamma:
    """The prior of the multiplier."""
    shape = (
        math.exp(-min(max(log_variance, LOG_VARIANCES[0]), LOG_VARIANCES[1])) if log_variance == log_variance else 1.0
    )
    if shape < 100:
        constant = shape * math.log(shape) - shape - math.lgamma(shape)
        slope = shape * (special.digamma(shape) - math.log(shape))
        return Gamma(shape, constant, float(slope), shape - shape**2 * float(special.zeta(2, shape)))
    small = 1 / shape  # Stirling's series, as the terms above would cancel.
    constant = 0.5 * math.log(shape / (2 * math.pi)) - small / 12 + small**3 / 360
    return Gamma(shape, constant, -0.5 - small / 12 + small**3 / 120, -0.5 - small / 6 + small**3 / 30)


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

    def __init__(self, rows: Rows, layout: Layout, group: Array, guide: Guide, threads: int) -> None:
        self.size, self.threads = len(layout.column), threads
        rates = layout.without_last()
        groups, self._term = pack_groups(rows, rates, group, guide)
        self._outcomes = rows.outcomes
        self._work = Spares(partial(make_work, groups, self._outcomes, rates))
        self._hold(groups)

    def _hold(self, groups: Groups) -> None:
        self._groups = groups
        work = np.diff(groups.run_entry[groups.bundle_run] + 4.0 * groups.bundle_run)
        work[: groups.banded] *= 0.06 + 0.16 * np.minimum(groups.moves[: groups.banded], 20)  # Moves need points.
        edges = even_edges(np.append(0, work.cumsum()), _CHUNK_ENTRIES)
        self._edges = np.unique(np.where(edges < groups.banded, edges - edges % BAND_RUN, edges)).tolist()

    @property
    def term_count(self) -> int:
        return len(self._groups.entry_pattern) * _FEWEST_NODES

    def pilot(self) -> Likelihood | None:
        if (step := min((len(self._groups.bundle_run) - 1) // _PILOT_BUNDLES, 32)) < 4:
            return None
        thinned = copy.copy(self)
        thinned._hold(self._groups.thinned(step))
        return thinned

    def _integrate(self, thetas: Array, order: int, width: int, take: Take, posteriors: Array | None = None) -> int:
        """Hand each chunk's results to `take`, at each point. Returns how many grids fell short."""
        thetas, groups, chunks, failures = kernel_array(thetas), self._groups, len(self._edges) - 1, []
        points = [(theta[:-1], gamma_of(float(theta[-1]))) for theta in thetas]
        described, side = np.empty((0, 0), np.float32) if posteriors is None else posteriors, self.size * (order == 2)

        def run(start: int, stop: int) -> None:
            with self._work.borrowed() as work:
                for point, chunk in (divmod(job, chunks) for job in range(start, stop)):
                    first, last = self._edges[chunk : chunk + 2]
                    own = slice(*groups.bundle_group[[first, last]])
                    out = np.empty((own.stop - own.start, width)), np.zeros((side, side)), described[own]
                    given, banded = (groups, self._outcomes, points[point]), min(last, groups.banded)
                    pending = first < banded and integrate_bands(*given, (first, banded), order, work, out)
                    if pending or banded < last:
                        failures.append(integrate(*given, (first, last), order, work, out))
                    take(point, chunk, own, *out[:2])

        run_split(run, len(thetas) * chunks, self.threads)
        return sum(failures)

    def sums(self, thetas: Array, order: int) -> Array:
        width, repeats = 1 + self.size * (order > 0), self._groups.repeats
        parts = np.empty((len(self._edges) - 1, len(thetas), width))
        curvatures = np.empty((*parts.shape[:2], *[self.size * (order == 2)] * 2))

        def take(point: int, chunk: int, own: slice, terms: Array, hessian: Array) -> None:
            parts[chunk, point] = np.einsum("g,gk->k", repeats[own], terms)
            if order == 2:
                curvatures[chunk, point] = hessian - np.einsum(
                    "ga,gb->ab", terms[:, 1:] * repeats[own, None], terms[:, 1:]
                )

        self._integrate(thetas, order, width, take)
        sums, hessians = parts.sum(axis=0), curvatures.sum(axis=0)
        if order == 2:
            hessians[:, -1, -1] += (
                repeats.sum() * np.array([gamma_of(float(t)).bend for t in thetas[:, -1]]) - sums[:, -1]
            )
        if order:
            held = (thetas[:, -1] < LOG_VARIANCES[0]) | (thetas[:, -1] > LOG_VARIANCES[1])
            sums[held, -1], hessians[held, :, -1:] = 0, 0
        return np.hstack([sums, hessians.reshape(len(sums), -1)])

    def terms(self, thetas: Array, gradient: bool = False) -> Array:
        out = np.empty((len(thetas), len(self._groups.repeats), 1 + self.size * gradient))

        def take(point: int, chunk: int, own: slice, terms: Array, hessian: Array) -> None:
            out[point, own] = terms

        self._integrate(thetas, int(gradient), out.shape[2], take)
        return out

    def units(self) -> tuple[Array, Array]:
        return self._term, np.ones(len(self._term))

    def most_moves(self) -> float:
        """Of any one group."""
        return float(self._groups.moves.max())

    def multipliers(self, theta: Array) -> tuple[Multipliers, int]:
        """The posteriors, and how many grids fell short."""
        count, size = len(self._groups.repeats), self.size
        posteriors = np.empty((count, 4 + POSTERIOR_NODES), np.float32)
        mean, sensitivity = np.empty(count), np.empty((count, size))

        def take(point: int, chunk: int, own: slice, terms: Array, hessian: Array) -> None:
            mean[own], sensitivity[own] = terms[:, -1], terms[:, 1 + size : -1] / terms[:, -1:] - terms[:, 1 : 1 + size]

        failures = self._integrate(theta[None], 1, 2 + 2 * size, take, posteriors)
        return Multipliers(self._term, posteriors, self._groups.moves, mean, sensitivity), failures
