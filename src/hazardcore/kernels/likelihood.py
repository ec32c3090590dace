"""Sums over tiles for any model: value, gradient, Hessian, and the terms one by one.

A model supplies one function, `terms`, from linear predictors to log-likelihood terms and their slopes. The
chain rule, the weights and the second derivatives are done here.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from .internals import overload
from .jit import INLINED, OPTIONS, helper, inlined, kernel
from .lanes import WIDTH, LaneArray, aligned, broadcast, get_value, lane_sum, prefetch, scratch, view
from .tiles import BLOCK_ENTRIES, Tiles

MAX_PREDICTORS = 128
MAX_LINEAR = 1024  # Predictors and inputs together.
HESSIAN_STEP = 1e-7  # Forward differences of analytic slopes: about seven digits, at one pass a predictor.

_LOOK_AHEAD = 6  # Tiles.
_IMPLEMENTATIONS: dict[tuple[type, bool], Callable[..., None]] = {}


class Request(NamedTuple):
    """Which terms are wanted."""

    start: int  # Entries `patterns[start:stop]`.
    stop: int
    first: int  # Only predictors `first` to `last - 1` are set: the union of those entries' spans.
    last: int
    predictors: int  # The inputs follow all the predictors.
    slopes: bool


def terms(outcomes: Any, patterns: Array, request: Request, linear: LaneArray, out: LaneArray, work: LaneArray) -> None:
    """Evaluate a model's terms; `implements` registers the code for each type of `outcomes`.

    `outcomes` is a named tuple with at least `span`, an array (pattern, 2) of the predictors that a pattern
    depends on (first, one past the last), and `work`, how many lanes of scratch it needs. For the e-th
    entry, `out[e * (predictors + 1)]` receives the log-likelihood, and if slopes are wanted, the item
    `1 + s` further on its derivative by predictor s, for each s in the span. Results must be finite.
    """
    raise NotImplementedError("Only kernels can call this.")


def implements(outcomes_class: type, inline: bool = False) -> Callable[[Any], Any]:
    """Register a function as `terms` for a class of outcomes, which must be defined in the same file.

    One so short that calling it would cost as much as its work is compiled `inline`.
    """

    def register(function: Any) -> Any:
        _IMPLEMENTATIONS[outcomes_class, inline] = function
        return function

    return register


@overload(terms, jit_options=OPTIONS, strict=False)
def _choose_terms(outcomes: Any, *_: Any) -> Any:
    return _IMPLEMENTATIONS.get((outcomes.instance_class, False))


@overload(terms, jit_options=INLINED, strict=False)
def _choose_inline_terms(outcomes: Any, *_: Any) -> Any:
    return _IMPLEMENTATIONS.get((outcomes.instance_class, True))


def workspace(tiles: Tiles, outcomes: Any, order: int) -> Array:
    """Scratch for one thread: running sums, a block's terms, then the model's own."""
    entries = min(BLOCK_ENTRIES, len(tiles.pattern))
    return aligned(sum_count(len(tiles.column), order) + entries * len(tiles.first_coefficient) + outcomes.work)


def sum_count(coefficients: int, order: int) -> int:
    """How many sums there are: the value, then the gradient from order 1, then the Hessian at order 2."""
    return 1 + coefficients * (order > 0) + coefficients * coefficients * (order > 1)


helper(sum_count)


@inlined
def _prepare(tiles: Tiles, span: Array, block: int, theta: Array, slopes: bool, linear: LaneArray) -> Request:
    """Set a block's linear predictors and inputs."""
    start, stop = tiles.block_entry[block], tiles.block_entry[block + 1]
    predictors, width = len(tiles.first_coefficient) - 1, tiles.columns.shape[1]
    first, last = predictors, 0
    for entry in range(start, stop):
        first, last = min(first, span[tiles.pattern[entry], 0]), max(last, span[tiles.pattern[entry], 1])
    columns = view(tiles.columns)[tiles.block_tile[block] * width :]
    for line in range(0, width * WIDTH, 8):
        prefetch(tiles.columns, (tiles.block_tile[block] + _LOOK_AHEAD) * width * WIDTH + line)
    for line in range(0, WIDTH, 8):
        prefetch(tiles.weight, (start + _LOOK_AHEAD) * WIDTH + line)
    for s in range(first, last):
        total = broadcast(0.0)
        for a in range(tiles.first_coefficient[s], tiles.first_coefficient[s + 1]):
            total += theta[a] * _column(columns, tiles.column[a])
        linear[s] = total
    for k in range(tiles.inputs):
        linear[predictors + k] = columns[width - tiles.inputs + k]
    return Request(start, stop, first, last, predictors, slopes)


@helper
def _column(columns: LaneArray, index: int) -> Any:
    return columns[index] if index >= 0 else broadcast(1.0)


@inlined
def _weigh(tiles: Tiles, span: Array, request: Request, out: LaneArray, slopes: LaneArray) -> Any:
    """The weighted sum of a block's terms; `slopes` receives that of their derivatives."""
    weights = view(tiles.weight)
    total = broadcast(0.0)
    for s in range(request.first, request.last):
        slopes[s] = 0.0
    for entry in range(request.start, request.stop):
        term = out[(entry - request.start) * (request.predictors + 1) :]
        total += weights[entry] * term[0]
        if request.slopes:
            for s in range(span[tiles.pattern[entry], 0], span[tiles.pattern[entry], 1]):
                slopes[s] += weights[entry] * term[1 + s]
    return total


@helper
def sum_blocks(tiles: Tiles, outcomes: Any, theta: Array, blocks: range, order: int, work: LaneArray) -> None:
    """Add to the lane-wise sums at the start of `work`. Only the Hessian's upper triangle is filled."""
    size, starts = len(tiles.column), tiles.first_coefficient
    sums = sum_count(size, order)
    out = work[sums:]
    own = out[min(BLOCK_ENTRIES, len(tiles.pattern)) * len(starts) :]
    linear, slopes, moved = scratch(MAX_LINEAR), scratch(MAX_PREDICTORS), scratch(MAX_PREDICTORS)
    for block in blocks:
        request = _prepare(tiles, outcomes.span, block, theta, order > 0, linear)
        terms(outcomes, tiles.pattern, request, linear, out, own)
        work[0] += _weigh(tiles, outcomes.span, request, out, slopes)
        if order == 0:
            continue
        columns = view(tiles.columns)[tiles.block_tile[block] * tiles.columns.shape[1] :]
        for s in range(request.first, request.last):
            for a in range(starts[s], starts[s + 1]):
                work[1 + a] += slopes[s] * _column(columns, tiles.column[a])
        if order == 1:
            continue
        for s in range(request.first, request.last):
            original = linear[s]
            linear[s] = original + HESSIAN_STEP
            terms(outcomes, tiles.pattern, request, linear, out, own)
            _weigh(tiles, outcomes.span, request, out, moved)
            linear[s] = original
            for t in range(s, request.last):
                curvature = (moved[t] - slopes[t]) * (1 / HESSIAN_STEP)
                for a in range(starts[s], starts[s + 1]):
                    scaled = curvature * _column(columns, tiles.column[a])
                    for b in range(max(a, starts[t]), starts[t + 1]):
                        work[1 + size * (a + 1) + b] += scaled * _column(columns, tiles.column[b])


@kernel
def sum_chunks(
    tiles: Tiles,
    outcomes: Any,
    thetas: Array,
    chunks: Array,
    order: int,
    jobs: tuple[int, int],
    work: Array,
    out: Array,
) -> None:
    """Fill `out[chunk, point]` for a range of its flattened jobs, from `thetas` (point, stratum, coefficient).

    A chunk is a start, stop and step of blocks, and their stratum.
    """
    for job in range(jobs[0], jobs[1]):
        chunk, point = job // len(thetas), job % len(thetas)
        blocks = range(chunks[chunk, 0], chunks[chunk, 1], chunks[chunk, 2])
        for k in range(out.shape[2]):
            view(work)[k] = 0.0
        sum_blocks(tiles, outcomes, thetas[point, chunks[chunk, 3]], blocks, order, view(work))
        for k in range(out.shape[2]):
            out[chunk, point, k] = lane_sum(view(work)[k])


class TermIndex(NamedTuple):
    """The slots that hold a row, in order: the distinct terms."""

    slot: Array  # (term,)
    block_term: Array  # (block + 1,)


def index_terms(tiles: Tiles) -> TermIndex:
    slots = np.flatnonzero(tiles.weight.ravel() > 0)
    return TermIndex(slots, slots.searchsorted(tiles.block_entry * WIDTH))


@kernel
def list_terms(
    tiles: Tiles, outcomes: Any, index: TermIndex, thetas: Array, chunks: Array, work: Array, out: Array
) -> None:
    """Fill `out[point, term]` with the unweighted value, and with the gradient if there is room after it."""
    starts, stride = tiles.first_coefficient, len(tiles.first_coefficient)
    values = view(work)
    own = values[min(BLOCK_ENTRIES, len(tiles.pattern)) * stride :]
    linear = scratch(MAX_LINEAR)
    for chunk in range(len(chunks)):
        for block in range(chunks[chunk, 0], chunks[chunk, 1]):
            for point in range(len(thetas)):
                request = _prepare(
                    tiles, outcomes.span, block, thetas[point, chunks[chunk, 3]], out.shape[2] > 1, linear
                )
                terms(outcomes, tiles.pattern, request, linear, values, own)
                for term in range(index.block_term[block], index.block_term[block + 1]):
                    entry, lane = index.slot[term] // WIDTH, index.slot[term] % WIDTH
                    position = (entry - request.start) * stride * WIDTH + lane
                    out[point, term, 0] = get_value(values, position)
                    if not request.slopes:
                        continue
                    for s in range(outcomes.span[tiles.pattern[entry], 0], outcomes.span[tiles.pattern[entry], 1]):
                        slope = get_value(values, position + (1 + s) * WIDTH)
                        for a in range(starts[s], starts[s + 1]):
                            column = tiles.column[a]
                            factor = tiles.columns[tiles.block_tile[block], column, lane] if column >= 0 else 1.0
                            out[point, term, 1 + a] = slope * factor
