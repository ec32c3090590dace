"""The hazard process with rates that change as time passes."""

import functools
from collections.abc import Callable

import numpy as np

from ..arrays import Array, kernel_array
from ..kernels.ageing import Course, follow
from ..kernels.magnus import GAUSS_NODES, LOG_GAUSS_WEIGHTS
from .hazard import HazardEnsemble, mark_unknown
from .multiplier import Multiplier

END = 1e9  # Years, after which nothing changes.
_LARGEST_LOG_RATE = 300.0
_FIRST_HORIZON = 500.0  # Within which most lives are over.
_ENDLESS = 1e-4  # An expected time is infinite if what is left at the end could add this share to it.

LogRates = Callable[[Array], Array]  # Gives (member, time, stage) for times that all members share.


@functools.cache
def time_grid(is_sudden: bool) -> Array:
    """The edges of steps: half a year long at first, and then a tenth of the time passed.

    Where a rate may be infinite at time 0, the first steps shrink towards it.
    """
    edges = [0.0, 1e-12 if is_sudden else 0.5]
    while (now := edges[-1]) < END:
        early = now * (1.0 if now < 0.01 else 0.2) if is_sudden else np.inf
        edges.append(now + min(early, max(0.5, now * (0.1 if now < _FIRST_HORIZON else 0.5))))
    return np.array(edges)


def gauss_nodes(edges: Array) -> Array:
    return (edges[:-1, None] + np.diff(edges)[:, None] * GAUSS_NODES).ravel()


class AgeingEnsemble(HazardEnsemble):
    """Time 0 is when the clocks were read, and `rates` are those of that moment or just after."""

    ages = True
    log_times = (-40.0, float(np.log(END)))

    def __init__(self, rates: Array, multiplier: Multiplier | None, log_rates: LogRates, is_sudden: bool) -> None:
        super().__init__(rates, multiplier)
        self._log_rates, self._edges = log_rates, time_grid(is_sudden)
        self._table = np.empty((len(rates), 0, self.states - 1))

    def course(self, until: float) -> Course:
        """The log rates over the steps that reach a time. They are worked out once, and no further than asked."""
        steps, known = int(np.clip(self._edges.searchsorted(until), 1, len(self._edges) - 1)), self._table.shape[1] // 3
        if steps > known:
            more = np.nan_to_num(self._log_rates(gauss_nodes(self._edges[known : steps + 1])), copy=False)
            self._table = np.hstack([self._table, more.clip(-_LARGEST_LOG_RATE, _LARGEST_LOG_RATE)])
        edges = self._edges[: self._table.shape[1] // 3 + 1]
        return Course(*map(kernel_array, (edges, self._table, self.multiplier.values)))

    def _follow(self, edges: Array, apart: bool, weights: Array | None = None) -> Array:
        count = edges.shape[1] - 1 if weights is None else 2
        out = np.empty((self.weights.size, count, self.states, self.states))
        course, weights = self.course(edges.max(initial=0)), np.empty(0) if weights is None else weights
        follow(course, kernel_array(edges), apart, weights, out)
        return out.reshape(*self.weights.shape, *out.shape[1:])

    def matrices(self, times: Array) -> Array:
        order = np.argsort(times, axis=1) if (np.diff(times) < 0).any() else None
        rising = times if order is None else np.take_along_axis(times, order, axis=1)
        matrices = self._follow(np.column_stack([np.zeros(len(times)), rising]), False)
        if order is not None:
            matrices = np.take_along_axis(matrices, order.argsort(axis=1)[:, None, :, None, None], axis=2)
        return mark_unknown(matrices, self.rates, times)

    def steps(self, edges: Array) -> Array:
        edges = np.broadcast_to(edges, (len(self.weights), np.shape(edges)[-1]))
        return mark_unknown(self._follow(edges, True), self.rates, np.diff(edges))

    def occupancy(self) -> Array:
        """The integral of the matrices over time. A life that may never end is infinite."""
        for horizon in (_FIRST_HORIZON, END):
            edges = time_grid(True)[: time_grid(True).searchsorted(horizon) + 1]
            times = np.broadcast_to(np.append(0, gauss_nodes(edges)), (len(self.weights), 3 * len(edges) - 2))
            weights = np.outer(np.diff(edges), np.exp(LOG_GAUSS_WEIGHTS)).ravel()
            stays, left = self.mixed(self._follow(times, False, weights))[:, :, :-1, :-1].swapaxes(0, 1)
            if left.max() < 1e-12:
                break
        stays[left * horizon > _ENDLESS * stays] = np.inf
        for member, stage in zip(*np.nonzero(np.isnan(self.rates)), strict=True):
            stays[member, : stage + 1, stage:] = np.nan
        return stays

    def first_time(self, rising: Callable[[Array], Array], thresholds: Array) -> Array:
        return self.first_smooth_time(rising, thresholds)
