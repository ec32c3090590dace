"""The likelihood of ratings or counts when the rates change within the interval.

Each stage has a predictor for the terms that stand still, followed by one for the coefficient of each term that
moves. The inputs are each moving term's values at the nodes of some equal steps, then the bend, and last the log
interval. The steps are equal in the fourth root of an age, whose value at the start over that at the end is the
bend; so a bend of 1 makes them equal in time, and one of 0 crowds them where the logarithm of an age is steep.
"""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from .exact import FlowTables, exact_flows
from .internals import overload
from .jit import OPTIONS, helper
from .lanes import LaneArray, Lanes, broadcast, exp, lane_min, log, maximum, scratch
from .likelihood import MAX_PREDICTORS, Request, implements
from .magnus import GAUSS_NODES, LOG_GAUSS_WEIGHTS, TILT, split_exposure
from .multinomial import MultinomialCounts, multinomial_flows
from .ratings import RatingPairs
from .section import LEAST_CHANCE
from .sequential import SequentialCounts, sequential_flows
from .tiles import Layout
from .transition import NODES, path_parts

_PIECE = 2 * NODES  # Exposures, then their logarithms.
_PIECES, _FACTORS = 2 * _PIECE, 2 * MAX_PREDICTORS


class Clocked(NamedTuple):
    span: Array
    plain: Any  # The outcomes, as they are without clocks.
    origins: Array  # (pattern,): a bit for each state that is occupied before.
    first_predictor: Array  # (stage + 1,)
    term: Array  # (predictor,): which moving term each multiplies, or -1.
    centre: Array  # (predictor,): of that term.
    inverse_scale: Array
    steps: int
    bend: int  # Its place among the inputs.
    work: int


def node_shares(steps: int, bend: Array) -> Array:
    """How far through the interval each node (node, row) lies."""
    even = ((np.arange(steps)[:, None] + GAUSS_NODES) / steps).reshape(-1, 1)
    root = bend + (1 - bend) * even
    return even * ((root + bend) * (root**2 + bend**2) / ((1 + bend) * (1 + bend**2)))


def clocked(
    plain: Any, before: Array, layout: Layout, moving: Array, stages: int, steps: int
) -> tuple[Clocked, Layout]:
    """The outcomes and layout, from those without clocks. `moving` gives each column's moving term, or -1."""
    term_of, predictors, first_predictor = np.append(moving, -1)[layout.column], list[Array](), [0]
    for s in range(len(layout.first_coefficient) - 1):
        own = np.arange(layout.first_coefficient[s], layout.first_coefficient[s + 1])
        predictors += [own[term_of[own] < 0], *own[term_of[own] >= 0, None]]
        first_predictor += [len(predictors)] * (s < stages)
    order, firsts, count = np.concatenate(predictors), np.array(first_predictor), first_predictor[-1]
    columns = np.array([layout.column[own[0]] if len(own) and term_of[own[0]] >= 0 else -1 for own in predictors])
    outcomes = Clocked(
        span=firsts[plain.span],
        plain=plain,
        origins=(before > 0) @ (1 << np.arange(stages + 1)),
        first_predictor=firsts,
        term=np.append(moving, -1)[columns],
        centre=np.append(layout.centre, 0.0)[columns],
        inverse_scale=1 / np.append(layout.scale, 1.0)[columns],
        steps=steps,
        bend=3 * steps * (int(moving.max()) + 1),
        work=(stages + 1) ** 2 * (count + stages + 4) + plain.work,
    )
    return outcomes, layout._replace(
        first_coefficient=np.cumsum([0, *map(len, predictors)]),
        column=np.where(term_of >= 0, -1, layout.column)[order],
        source=order if layout.source is None else layout.source[order],
    )


def _flows(plain: Any, pattern: int, last: int, slopes: bool, chances: Any, flows: Any, work: Any) -> Lanes:
    """A term from the transition probabilities, and its derivatives by their logarithms, as `sequential_flows`."""
    raise NotImplementedError("Only kernels can call this.")


def _rating_flows(plain: Any, pattern: int, last: int, slopes: bool, chances: Any, flows: Any, work: Any) -> Lanes:
    flows[pattern] = 1.0
    return log(chances[pattern])


@overload(_flows, jit_options=OPTIONS, strict=False)
def _choose_flows(plain: Any, *_: Any) -> Any:
    kinds = RatingPairs, FlowTables, MultinomialCounts, SequentialCounts
    return (_rating_flows, exact_flows, multinomial_flows, sequential_flows)[kinds.index(plain.instance_class)]


@helper
def _set_pieces(
    outcomes: Clocked,
    stages: range,
    step: int,
    request: Request,
    linear: LaneArray,
    pieces: LaneArray,
    factors: LaneArray,
) -> None:
    """Set a step's exposures, and the slopes of their logarithms by each predictor, for both of its pieces."""
    inputs, log_widths, logs = linear[request.predictors :], scratch(3), scratch(3)
    bend = inputs[outcomes.bend]
    for node in range(3):
        log_widths[node] = inputs[outcomes.bend + 1] + (LOG_GAUSS_WEIGHTS[node] - np.log(outcomes.steps))
        if lane_min(bend) < 1:
            root = bend + (1.0 - bend) * ((step + GAUSS_NODES[node]) / outcomes.steps)
            log_widths[node] += log(4.0 * root * root * root / ((1.0 + bend) * (1.0 + bend * bend)))
    for s in stages:
        first, end = outcomes.first_predictor[s], outcomes.first_predictor[s + 1]
        for node in range(3):
            logs[node] = linear[first] + log_widths[node]
            for a in range(first + 1, end):
                value = inputs[3 * (outcomes.term[a] * outcomes.steps + step) + node]
                logs[node] += linear[a] * ((value - outcomes.centre[a]) * outcomes.inverse_scale[a])
        late = split_exposure(logs, s, pieces, pieces[_PIECE:], NODES)
        factors[first] = factors[request.predictors + first] = 1.0
        for a in range(first + 1, end if request.slopes else 0):
            values = inputs[3 * (outcomes.term[a] * outcomes.steps + step) :]
            mean = logs[0] * values[0] + logs[1] * values[1] + logs[2] * values[2] - outcomes.centre[a]
            tilt = TILT * (values[2] - values[0])
            factors[a] = (mean - late * tilt) * outcomes.inverse_scale[a]
            factors[request.predictors + a] = factors[a] + tilt * outcomes.inverse_scale[a]


@helper
def _fill_piece(stages: range, rows: int, states: int, slopes: bool, exposure: LaneArray, out: LaneArray) -> None:
    """Entry (i, j) starts at `(i * states + j) * states`: its probability, then its slope by each log exposure."""
    last = stages.stop
    exposure[last] = 0.0
    for i in range(stages.start, last + 1):
        for j in range(i, last + 1 if rows >> i & 1 else 0):
            entry, count = out[(i * states + j) * states :], min(j + 1, last) - i if slopes else 0
            exponent, factor = path_parts(exposure[i:], exposure[NODES + i :], j - i, count, entry[1 + i :])
            entry[0] = exp(exponent) * factor
            for s in range(i, i + count):
                entry[1 + s] *= entry[0]


@helper
def _advance_row(
    firsts: Array,
    i: int,
    last: int,
    slopes: bool,
    is_first: bool,
    piece: LaneArray,
    factors: LaneArray,
    product: LaneArray,
) -> None:
    """Multiply row i by a piece. The product's matrix is followed by its derivative by each predictor."""
    states = len(firsts)
    size, row = states * states, product[i * states :]
    for j in range(last, i - 1, -1):
        column, reach = piece[j * states :], i if is_first else j
        for s in range(i, min(j + 1, last) if slopes else 0):
            change = broadcast(0.0)
            for k in range(i, min(s, reach) + 1):
                change += row[k] * column[k * size + 1 + s]
            for a in range(firsts[s], firsts[s + 1]):
                own, total = row[(1 + a) * size :], change * factors[a]
                for k in range(s, 0 if is_first else j + 1):
                    total += own[k] * column[k * size]
                own[j] = total
        total = broadcast(0.0)
        for k in range(i, reach + 1):
            total += row[k] * column[k * size]
        row[j] = total


@implements(Clocked)
def _clocked_terms(
    outcomes: Clocked, patterns: Array, request: Request, linear: LaneArray, out: LaneArray, work: LaneArray
) -> None:
    firsts, states, rows = outcomes.first_predictor, len(outcomes.first_predictor), 0
    first, last, size = states - 1, 0, states * states
    for entry in range(request.start, request.stop):
        pattern = patterns[entry]
        first, last = min(first, outcomes.plain.span[pattern, 0]), max(last, outcomes.plain.span[pattern, 1])
        rows |= outcomes.origins[pattern]
    pieces, factors, stages = scratch(_PIECES), scratch(_FACTORS), range(first, last)
    flows, piece, product = work, work[size:], work[size * (1 + states) :]
    for i in range(first, last + 1):
        product[i * states + i] = 1.0
    for half in range(2 * outcomes.steps):
        if half % 2 == 0:
            _set_pieces(outcomes, stages, half // 2, request, linear, pieces, factors)
        _fill_piece(stages, -1 if half else rows, states, request.slopes, pieces[half % 2 * _PIECE :], piece)
        for i in range(first, last + 1):
            if rows >> i & 1:
                own = factors[half % 2 * request.predictors :]
                _advance_row(firsts, i, last, request.slopes, half == 0, piece, own, product)
    for i in range(first, last + 1):
        for j in range(i, last + 1):
            product[i * states + j] = maximum(product[i * states + j], LEAST_CHANCE)
    for entry in range(request.start, request.stop):
        pattern, term = patterns[entry], out[(entry - request.start) * (request.predictors + 1) :]
        best, end = outcomes.plain.span[pattern, 0], outcomes.plain.span[pattern, 1]
        for k in range(best * states, (last + 1) * states if request.slopes else 0):
            flows[k] = 0.0
        own = product[size * (1 + request.predictors) :]
        term[0] = _flows(outcomes.plain, pattern, last, request.slopes, product, flows, own)
        for a in range(firsts[best], firsts[end] if request.slopes else 0):
            term[1 + a] = 0.0
        for i in range(best, end if request.slopes else 0):
            for j in range(i, last + 1 if outcomes.origins[pattern] >> i & 1 else 0):
                weight = flows[i * states + j] / product[i * states + j]
                for a in range(firsts[i], firsts[min(j + 1, end)]):
                    term[1 + a] += weight * product[(1 + a) * size + i * states + j]
