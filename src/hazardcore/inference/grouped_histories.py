"""The log-likelihood of groups of histories that each share a gamma multiplier on their wear."""

from functools import partial

import numpy as np

from ..arrays import Array, kernel_array
from ..kernels.group_work import POSTERIOR_NODES
from ..kernels.hidden import Chain, Work, make_work
from ..kernels.hidden_groups import GroupWork, Members, integrate, make_group_work
from ..kernels.threads import run_split
from .grouped import LOG_VARIANCES, Multipliers, gamma_of
from .histories import HistoryLikelihood, WholeUnits
from .likelihood import Spares, even_edges

_CHUNK_STEPS = 64
_NO_POSTERIORS = np.empty((0, 0), np.float32)


def _scratch(chain: Chain, longest: int) -> tuple[Work, GroupWork]:
    return make_work(chain, longest), make_group_work(chain, longest)


class GroupedHistories(WholeUnits):
    """As `HistoryLikelihood`, but a point ends with the log variance of the multiplier, and a unit is a group."""

    noise = 1e-9  # The grids move with the point.

    def __init__(self, plain: HistoryLikelihood, group: Array, crude: list[Array], alone: bool) -> None:
        """By asset: its `group`, and the `crude` moves and exposure that guide the search for each integrand's peak.

        If every asset is `alone` in its group, like histories share a term, and a weight is that of a group.
        """
        self.size, self.threads, self._chain, self._bundles = plain.size + 1, plain.threads, plain.chain, plain.bundles
        (term, weight), count = plain.units(), len(plain.lengths)
        inside: Array
        guides: list[Array]
        if alone:
            self._term, self._weight = np.empty_like(term), np.empty_like(weight)
            self._term[group], self._weight[group] = term, weight
            first, place, inside = np.arange(count + 1), np.arange(count), np.ones(count)
            guides = [np.bincount(term, values) / np.bincount(term) for values in crude]
        else:
            self._term, self._weight = np.arange(group.max() + 1), np.ones(group.max() + 1)
            keys, member = np.unique(group.astype(np.int64) * count + term, return_inverse=True)
            first, place = keys.searchsorted(np.arange(len(self._term) + 1) * count), keys % count
            inside, guides = np.bincount(member, weight), [np.bincount(group, values * weight) for values in crude]
        self._members = Members(first, place, plain.lengths.take(place), inside, *guides)
        self._repeats = np.bincount(self._term, self._weight)
        self._edges = even_edges(np.append(0, self._members.length.cumsum())[first], _CHUNK_STEPS).tolist()
        self._work = Spares(partial(_scratch, plain.chain, int(plain.lengths.max())))

    def _integrate(self, point: Array, width: int, posteriors: Array = _NO_POSTERIORS) -> tuple[Array, int]:
        """Terms (term, width), and how many grids fell short."""
        terms, failures = np.empty((len(self._repeats), width)), []
        held, given = (self._bundles, self._members), (kernel_array(point[:-1]), gamma_of(float(point[-1])))

        def run(start: int, stop: int) -> None:
            with self._work.borrowed() as work:
                groups = self._edges[start], self._edges[stop]
                failures.append(integrate(self._chain, held, given, groups, work, (terms, posteriors)))

        run_split(run, len(self._edges) - 1, self.threads)
        if not LOG_VARIANCES[0] <= point[-1] <= LOG_VARIANCES[1]:
            terms[:, self.size : self.size + 1] = 0
        return terms, sum(failures)

    def sums(self, thetas: Array, order: int) -> Array:
        rows = []
        for theta in thetas:
            terms = self._integrate(theta, 1 + self.size * (order > 0))[0]
            weighted = terms * self._repeats[:, None]
            products = -np.einsum("ga,gb->ab", weighted[:, 1:], terms[:, 1:]) if order == 2 else []
            rows.append(np.append(weighted.sum(axis=0), products))
        return np.array(rows)

    def terms(self, thetas: Array, gradient: bool = False) -> Array:
        return np.array([self._integrate(theta, 1 + self.size * gradient)[0] for theta in thetas])

    def units(self) -> tuple[Array, Array]:
        return self._term, self._weight

    @property
    def term_count(self) -> int:
        return int(self._members.length.sum())

    def most_moves(self) -> float:
        """Of any one group."""
        return float(self._members.moves.max())

    def multipliers(self, theta: Array) -> tuple[Multipliers, int]:
        """The posteriors, and how many grids fell short."""
        posteriors = np.empty((len(self._repeats), 4 + POSTERIOR_NODES), np.float32)
        terms, failures = self._integrate(theta, 2 + 2 * self.size, posteriors)
        mean = terms[:, -1].copy()
        sensitivity = terms[:, 1 + self.size : -1] / mean[:, None] - terms[:, 1 : 1 + self.size]
        return Multipliers(self._term, posteriors, self._members.moves, mean, sensitivity), failures
