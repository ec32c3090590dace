"""The log-likelihood of whole histories under a hidden Markov chain, on a pool of threads."""

import copy
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..arrays import Array, kernel_array
from ..kernels.hidden import Chain, Steps, bundle, follow, make_work, point_parts
from ..kernels.lanes import WIDTH, aligned
from ..kernels.likelihood import sum_count
from ..kernels.merge import distinct_rows, order_by
from ..kernels.threads import run_split
from ..kernels.tiles import Layout
from .likelihood import Likelihood, Probe, Spares, even_edges
from .tied import TiedLikelihood

_CHUNK_STEPS = 256  # Of bundles: about the least work that repays waking a thread.
_PILOT_STEPS = 40_000
_LOOKED_AT = 2000
_NOTHING = np.empty((0, 0, 0, 0))


def pilot_stride(steps: float) -> int:
    """A pilot takes every so many histories; 1 where it would not pay."""
    return int(steps // _PILOT_STEPS) if steps >= 4 * _PILOT_STEPS else 1


def distinct_histories(steps: Steps) -> tuple[Array, Array]:
    """Each asset's term, and each term's first asset, in order of length."""
    lengths = np.diff(steps.starts)
    order, edges = order_by(lengths, int(lengths.max()) + 1)
    term = np.empty(len(order), np.int32)

    def described(rows: slice) -> Array:
        return np.vstack([steps.interval[rows], steps.code[rows], steps.columns[:, steps.setting[rows]]])

    head = slice(_LOOKED_AT)
    if not steps.columns.shape[1] or 4 * len(distinct_rows(described(head))[1]) > len(steps.code[head]):
        term[order] = np.arange(len(order))
        return term, order
    values = described(slice(None))
    values[2:, steps.setting < 0] = 0
    labels, firsts = distinct_rows(values)[0], list[Array]()
    for length in np.flatnonzero(np.diff(edges)):
        assets = order[edges[length] : edges[length + 1]]
        own, first = distinct_rows(labels.take(steps.starts[assets] + np.arange(length)[:, None]))
        term[assets] = own + sum(map(len, firsts))
        firsts.append(assets[first])
    return term, np.concatenate(firsts)


class Passes(NamedTuple):
    """Of each step (step, state). The last two are known only up to a factor."""

    predicted: Array  # The chance of each true state, given the ratings before.
    rating: Array  # The likelihood of its own rating.
    future: Array  # That of the ratings after.


class WholeUnits(Likelihood):
    """Its units are clusters already, and their weights can only be sampling weights."""

    def score_products(self, theta: Array, clusters: Any, probe: Probe | None = None) -> Array:
        scores, (term, weight) = self.terms(theta[None], gradient=True)[0, :, 1:], self.units()
        squares: Array = np.bincount(term, weight**2)
        if probe is not None:
            scores -= self.terms((theta + probe.step)[None], gradient=True)[0, :, 1:]
            squares = np.bincount(term, weight**2 * (np.linalg.norm(scores @ probe.gauge, axis=1)[term] * weight >= 1))
        scores *= np.sqrt(squares)[:, None]
        return scores.T @ scores


Whole = TypeVar("Whole", bound=WholeUnits)


class HistoryLikelihood(WholeUnits):
    """Of a point as `kernels.hidden` describes it. A unit is an asset.

    At order 2, `sums` gives minus the products of the scores in place of the Hessian. Chunks depend on the data
    alone and are added in order, so any thread count gives the same digits.
    """

    def __init__(
        self, steps: Steps, weight: Array, layout: Layout, misrating: Array, threads: int, merge: bool = True
    ) -> None:
        """`layout` is that of the wear rates, and `weight` is by asset."""
        states, lengths = len(misrating), np.diff(steps.starts)
        self.chain = Chain(states, layout.first_coefficient, layout.column, misrating, 2 + len(layout.centre))
        self.size, self.threads = point_parts(states, len(layout.column))[3], threads
        if merge:
            self.term, assets = distinct_histories(steps)
        else:
            assets = order_by(lengths, int(lengths.max()) + 1)[0]
            self.term = np.argsort(assets).astype(np.int32)
        self.lengths, self._weight, self._stride = lengths.take(assets), weight, 1
        self.bundles = bundle(steps, assets, np.bincount(self.term, weight), states, layout.centre, layout.scale)
        edges = even_edges(self.bundles.first_step, _CHUNK_STEPS)
        self._chunks = np.column_stack([edges[:-1], edges[1:], np.ones(len(edges) - 1, np.int64)])
        self._work = Spares(partial(make_work, self.chain, int(lengths.max())))

    def _follow(self, points: Array, order: int, out: tuple[Array, Array, Array] = (_NOTHING,) * 3) -> Array:
        points = kernel_array(points)
        sums = np.empty((len(self._chunks), len(points), sum_count(self.size, order)))
        arrays = (sums, *out)

        def run(start: int, stop: int) -> None:
            with self._work.borrowed() as work:
                follow(self.chain, self.bundles, points, (self._chunks, order, start, stop), work, arrays)

        steps_a_job = len(self.bundles.steps) / len(self._chunks) / self._stride
        run_split(run, len(self._chunks) * len(points), self.threads, int(4 * _CHUNK_STEPS / steps_a_job))
        return sums.sum(axis=0) * self._stride

    def sums(self, thetas: Array, order: int) -> Array:
        sums = self._follow(thetas, order)
        sums[:, 1 + self.size :] *= -1
        return sums

    def terms(self, thetas: Array, gradient: bool = False) -> Array:
        terms = np.empty((len(thetas), len(self.bundles.weight), 1 + self.size * gradient, WIDTH))
        self._follow(thetas, int(gradient), (terms, _NOTHING, _NOTHING))
        return terms.swapaxes(2, 3).reshape(len(thetas), -1, terms.shape[2])[:, : len(self.lengths)]

    def units(self) -> tuple[Array, Array]:
        return self.term, self._weight

    @property
    def term_count(self) -> int:
        return int(self.lengths.sum())

    def thinned(self, stride: int) -> "HistoryLikelihood":
        """An estimate of the sums from every so many bundles."""
        thinned = copy.copy(self)
        thinned._stride = stride = min(stride, len(self.bundles.weight))
        first = -(-(self._chunks[:, 0] - stride // 2) // stride) * stride + stride // 2
        thinned._chunks = np.column_stack([first, self._chunks[:, 1], np.full(len(first), stride)])
        return thinned

    def pilot(self) -> Likelihood | None:
        return self.thinned(stride) if (stride := pilot_stride(self.lengths.sum())) > 1 else None

    def passes(self, point: Array, log_multiplier: Array | None = None) -> Passes:
        """Forward and backward. A multiplier on each asset's wear needs histories that were not merged."""
        found, shifts = aligned(len(self.bundles.steps), 3, self.chain.states), _NOTHING
        if log_multiplier is not None:
            shifts = aligned(len(self.bundles.weight), 1, 1)
            shifts.ravel()[self.term] = log_multiplier
        self._follow(point[None], 1, (_NOTHING, found, shifts))
        lengths = self.lengths.take(self.term)
        offset = self.bundles.first_step.take(self.term // WIDTH) - (lengths.cumsum() - lengths)
        step, lane = np.repeat(offset, lengths) + np.arange(lengths.sum()), np.repeat(self.term % WIDTH, lengths)
        return Passes(*found[step, :, :, lane].swapaxes(0, 1))


class TiedHistories(WholeUnits, TiedLikelihood):
    """Histories, or groups of them, whose wear has shared effects or offsets."""

    def __init__(self, whole: Any, source: Array) -> None:
        super().__init__(whole, source)
        self._whole, self._places = whole, source

    def thinned(self, stride: int) -> "TiedHistories":
        return TiedHistories(self._whole.thinned(stride), self._places)

    def passes(self, point: Array, log_multiplier: Array | None = None) -> Passes:
        return self._whole.passes(np.append(point, 1.0)[self._places], log_multiplier)


def tied_wear(likelihood: Whole, layout: Layout) -> Whole | TiedHistories:
    """A likelihood of points that start with the free coefficients of the wear's `layout`, and not with all."""
    if layout.source is None:
        return likelihood
    others = layout.size + np.arange(likelihood.size - len(layout.source))
    return TiedHistories(likelihood, np.append(layout.source, others))
