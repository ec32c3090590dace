"""Transition matrices of assets whose rates change with time, one member and multiplier a lane.

The log rates are given at the three nodes of each step of a grid, and are a parabola within it.
"""

from typing import NamedTuple

from ..arrays import Array
from .jit import helper, kernel
from .lanes import (
    WIDTH,
    LaneArray,
    Lanes,
    broadcast,
    get_value,
    lane_max,
    lane_min,
    log,
    maximum,
    minimum,
    scratch,
    set_value,
    where,
)
from .magnus import GAUSS_NODES, LOG_GAUSS_WEIGHTS, split_exposure
from .transition import LOG_ZERO, NODES, path_chance

_PIECE = 2 * NODES
_PIECES, _PARABOLAS = 2 * _PIECE, 3 * NODES
_REACH = GAUSS_NODES[2] - 0.5
_GONE = 1e-18  # What is left outside the worst state, when nothing more can change.


class Course(NamedTuple):
    edges: Array  # (step + 1,), from 0.
    log_rates: Array  # (member, step × node, stage)
    multipliers: Array  # (member, component)


@helper
def _load_step(course: Course, first: int, step: int, out: LaneArray) -> None:
    """Each stage's log rate in the middle of a step, and its slope and curvature in shares of the step."""
    components, lanes = course.multipliers.shape[1], course.multipliers.size
    for lane in range(WIDTH):
        own = course.log_rates[min(first + lane, lanes - 1) // components]
        for s in range(own.shape[1]):
            for node in range(3):
                set_value(out, (3 * s + node) * WIDTH + lane, own[3 * step + node, s])
    for s in range(course.log_rates.shape[2]):
        low, middle, high = out[3 * s], out[3 * s + 1], out[3 * s + 2]
        out[3 * s], out[3 * s + 1] = middle, (high - low) * (0.5 / _REACH)
        out[3 * s + 2] = (high + low - 2.0 * middle) * (0.5 / _REACH**2)


@helper
def _cross(parabolas: LaneArray, start: Lanes, share: Lanes, scale: Lanes, states: int, product: LaneArray) -> None:
    """Multiply by the matrix of a `share` of a step from `start`. `scale` is its length times the multiplier."""
    pieces, logs, matrix, years = scratch(_PIECES), scratch(3), scratch(144), share * scale
    log_years = where(years > 0.0, log(years), LOG_ZERO)
    for s in range(states - 1):
        for node in range(3):
            place = start + share * GAUSS_NODES[node] - 0.5
            log_rate = parabolas[3 * s] + place * (parabolas[3 * s + 1] + place * parabolas[3 * s + 2])
            logs[node] = log_rate + log_years + LOG_GAUSS_WEIGHTS[node]
        split_exposure(logs, s, pieces, pieces[_PIECE:], NODES)
    for half in range(2):
        exposure = pieces[half * _PIECE :]
        exposure[states - 1] = 0.0
        for i in range(states):
            for j in range(i, states):
                matrix[i * states + j] = path_chance(exposure[i:], exposure[NODES + i :], j - i)
        for i in range(states - 1):
            for j in range(states - 1, i - 1, -1):
                total = broadcast(0.0)
                for k in range(i, j + 1):
                    total += product[i * states + k] * matrix[k * states + j]
                product[i * states + j] = total


@helper
def _reset(states: int, product: LaneArray) -> None:
    for k in range(states * states):
        product[k] = 0.0 if k % (states + 1) else 1.0


@helper
def _is_gone(states: int, product: LaneArray) -> bool:
    left = broadcast(0.0)
    for j in range(states - 1):
        left += product[j]  # What began in the best state is the last to go.
    return lane_max(left) < _GONE


@kernel
def follow(course: Course, times: Array, apart: bool, weights: Array, out: Array) -> None:
    """Fill `out` (member × component, time - 1, state, state) for rising times (member, time) within the grid.

    Each matrix is from the first time, or if `apart` from the time before. With `weights` for those matrices, `out`
    instead has two: their weighted sum, and the last.
    """
    states, components, edges = out.shape[2], course.multipliers.shape[1], course.edges
    parabolas, product, sums, values = scratch(_PARABOLAS), scratch(144), scratch(144), scratch(3)
    for first in range(0, len(out), WIDTH):
        _reset(states, product)
        for k in range(states * states):
            sums[k] = 0.0
        step, loaded = 0, -1
        for time in range(times.shape[1] - 1):
            for lane in range(WIDTH):
                member, component = divmod(min(first + lane, len(out) - 1), components)
                set_value(values, lane, times[member, time])
                set_value(values, WIDTH + lane, times[member, time + 1])
                set_value(values, 2 * WIDTH + lane, course.multipliers[member, component])
            earliest, latest = lane_min(values[0]), lane_max(values[1])
            while step < len(edges) - 2 and edges[step + 1] <= earliest:
                step += 1
            if apart:
                _reset(states, product)
            for k in range(step, len(edges) - 1):
                if edges[k] >= latest or _is_gone(states, product):
                    break
                width = edges[k + 1] - edges[k]
                start = minimum(maximum((values[0] - edges[k]) / width, 0.0), 1.0)
                share = minimum(maximum((values[1] - edges[k]) / width, 0.0), 1.0) - start
                if loaded != k:
                    _load_step(course, first, k, parabolas)
                    loaded = k
                _cross(parabolas, start, share, width * values[2], states, product)
            if len(weights):
                for k in range(states * states):
                    sums[k] += weights[time] * product[k]
            else:
                _store(product, out[first : first + WIDTH, time])
        if len(weights):
            _store(sums, out[first : first + WIDTH, 0])
            _store(product, out[first : first + WIDTH, 1])


@helper
def _store(matrix: LaneArray, out: Array) -> None:
    for lane in range(len(out)):
        for i in range(out.shape[1]):
            for j in range(out.shape[1]):
                out[lane, i, j] = get_value(matrix, (i * out.shape[1] + j) * WIDTH + lane)
