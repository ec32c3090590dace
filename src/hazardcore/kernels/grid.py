"""An adaptive trapezoid rule for integrals over the logarithm of a gamma multiplier.

The integrand is smooth, so the rule converges exponentially. It falls off twice exponentially on the right,
but with a small shape only slowly on the left, so steps are even from a bend on and grow exponentially
before it: node j is at `low + step × (j - B·exp(-j / B))`, for j from `-tail`.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .jit import helper
from .lanes import WIDTH, LaneArray, Lanes, broadcast, exp, get_value, lane_max, maximum, view, where

BEND = 2.5  # In nodes. A sharper bend would itself need a finer step.
MOST_NODES = 1024
_FEWEST_NODES = 32
_NEGLIGIBLE = 22.0  # How far the log integrand must have fallen at both ends.
_ACCURACY = 17.0  # Minus the log of the error allowed.
_LANE = np.arange(float(WIDTH))


class Gamma(NamedTuple):
    """In t, the log of the multiplier, the log density is `shape × (1 + t - exp(t)) + constant`."""

    shape: float
    constant: float
    slope: float  # Of the constant, by the log variance.
    bend: float  # The log density's second derivative by the log variance, plus its first.


class Grid(NamedTuple):
    low: float
    step: float
    tail: int
    nodes: int


@helper
def make_grid(low: float, high: float, step: float, tail: float) -> Grid:
    """At most about this step, in whole vectors of nodes."""
    low = min(low, high - 4 * step)  # A peak far out in the tail can put `high` below `low`.
    extra = int(min(max(tail, 0.0), 60.0) + 0.999)
    wanted = min(max((high - low) / step + extra + 1, _FEWEST_NODES), MOST_NODES)
    nodes = WIDTH * int(wanted / WIDTH + 0.999)
    return Grid(low, (high - low) / (nodes - 1 - extra), extra, nodes)


@helper
def position(grid: Grid, node: float) -> float:
    return grid.low + grid.step * (node - grid.tail - BEND * math.exp((grid.tail - node) / BEND))


@helper
def positions(grid: Grid, batch: int) -> tuple[Lanes, Lanes]:
    """A vector of nodes, and the width that each stands for."""
    index = view(_LANE)[0] + (batch * WIDTH - grid.tail)
    stretch = exp(index * (-1 / BEND))
    return grid.low + grid.step * (index - BEND * stretch), grid.step * (1.0 + stretch)


@helper
def gamma_exponent(t: Lanes) -> Lanes:
    """1 + t - exp(t), which a large shape multiplies, so it must keep its digits near 0."""
    series = broadcast(1.0)
    for n in range(12, 2, -1):
        series = 1.0 + series * t * (1 / n)
    return where(t * t < 0.04, -0.5 * t * t * series, 1.0 + t - exp(t))


@helper
def peak(logs: LaneArray, batches: int) -> float:
    top = logs[0]
    for batch in range(1, batches):
        top = maximum(top, logs[batch])
    return lane_max(top)


@helper
def improved(grid: Grid, logs: Array, groups: int) -> Grid:
    """The same grid if it integrates every group well, else a better one. `logs` is (group, node), flat.

    Where the log integrand has the second difference d, the rule's error is about exp(-2π²/|d|) of it.
    """
    nodes, lanes = grid.nodes, view(_LANE)[0]
    roughest, rough_tail = broadcast(0.0), broadcast(-np.inf)
    first, last = broadcast(-np.inf), broadcast(-np.inf)  # Of the nodes that matter; the first is negated.
    leftmost_peak = broadcast(-np.inf)
    for group in range(groups):
        own = logs[group * nodes :]
        top = peak(view(own), nodes // WIDTH)
        if not abs(top) < np.inf:
            return grid
        for batch in range(nodes // WIDTH):
            index, gap = lanes + batch * WIDTH, view(own)[batch] - top
            first = maximum(first, where(gap > -_NEGLIGIBLE, -index, -np.inf))
            last = maximum(last, where(gap > -_NEGLIGIBLE, index, -np.inf))
            leftmost_peak = maximum(leftmost_peak, where(gap >= 0.0, -index, -np.inf))
            start = min(batch * WIDTH, nodes - WIDTH - 2)
            middle = view(own[start + 1 :])[0]
            bent = 2.0 * middle - view(own[start:])[0] - view(own[start + 2 :])[0]
            rough = maximum(bent, 0.0) * (_ACCURACY + middle - top) * (0.5 / math.pi**2)
            roughest = maximum(roughest, rough)
            rough_tail = maximum(rough_tail, where(rough > 1.0, -(lanes + (start + 1)), -np.inf))
    left, right, roughness = -lane_max(first), lane_max(last), lane_max(roughest)
    low, high, step, tail = grid.low, position(grid, nodes - 1), grid.step, float(grid.tail)
    width, first_rough = high - low, -lane_max(rough_tail)
    if right == nodes - 1:
        if left > tail + 2:  # All of it lies to the right.
            return make_grid(position(grid, left - 1), high + width, step * (2 if left > nodes - 4 else 1), 0.0)
        return make_grid(low, high + 0.3 * width, step, tail)
    if left == 0:
        if -lane_max(leftmost_peak) < tail + 4:
            return make_grid(low - width, position(grid, right + 1), step * (2 if right < 4 else 1), tail + 1)
        return make_grid(low, position(grid, right + 1), step, tail + 4)
    if roughness <= 1:
        return grid
    high = position(grid, right + 1)
    if left > tail + 2:
        low, tail = position(grid, left - 1), 0.0
    elif first_rough < tail + 4 and roughness < 9:
        return make_grid(min(position(grid, first_rough - 2), low - 2 * step), high, 0.9 * step, tail + 1)
    else:
        low = min(low, position(grid, max(min(first_rough, right) - 2, left - 1)))
    finer = max(0.9 * step / math.sqrt(roughness), (high - low) / (nodes * (1 if right - left < 8 else 3)))
    return make_grid(low, high, finer, tail + BEND * math.log(step / finer) if tail else 0.0)


@helper
def survey_grid(gamma: Gamma, logs: Array, grid: Grid, groups: int, nodes: int) -> Grid:
    """An even grid over all that the prior allows beside the peaks found, a likelihood being at most 1."""
    depth = 0.0
    for group in range(groups):
        top = peak(view(logs[group * grid.nodes :]), grid.nodes // WIDTH)
        depth = max(depth, (gamma.constant - top + _NEGLIGIBLE) / gamma.shape)
    reach = min(depth + math.sqrt(2 * depth), 1e15)
    low, high = max(-reach, -30.0), math.log1p(reach)
    return Grid(low, (high - low) / (nodes - 1), 0, nodes)


@helper
def has_two_peaks(grid: Grid, logs: Array, groups: int) -> bool:
    """Whether any group's integrand rises again after falling."""
    for group in range(groups):
        own, has_fallen = logs[group * grid.nodes :], False
        for node in range(1, grid.nodes):
            widening = math.log((1 + math.exp(-node / BEND)) / (1 + math.exp((1 - node) / BEND)))
            rise, noise = own[node] - own[node - 1] - widening, 1e-9 * (1 + abs(own[node]))
            if has_fallen and rise > noise:
                return True
            has_fallen |= rise < -noise
    return False


@helper
def resample(grid: Grid, logs: LaneArray, out: Array) -> None:
    """Describe one group's posterior: the grid's low and step, a range of j, then log weights evenly over it."""
    top, left, right = peak(logs, grid.nodes // WIDTH), grid.nodes - 1, 0
    for node in range(grid.nodes):
        if get_value(logs, node) > top - _ACCURACY:
            left, right = min(left, max(node - 1, 0)), min(node + 1, grid.nodes - 1)
    out[0], out[1], out[2], out[3] = grid.low, grid.step, left - grid.tail, right - grid.tail
    for k in range(len(out) - 4):
        place = left + (right - left) * k / (len(out) - 5)
        start = min(max(int(place) - 2, 0), grid.nodes - 6)
        x = place - start
        # Newton's form of the polynomial through six nodes.
        a, b, c = get_value(logs, start), get_value(logs, start + 1), get_value(logs, start + 2)
        d, e, f = get_value(logs, start + 3), get_value(logs, start + 4), get_value(logs, start + 5)
        value = e - 4 * d + 6 * c - 4 * b + a + (x - 4) * 0.2 * (f - 5 * e + 10 * d - 10 * c + 5 * b - a)
        value = c - 2 * b + a + (x - 2) * (1 / 3) * (d - 3 * c + 3 * b - a + (x - 3) * 0.25 * value)
        out[4 + k] = a - top + x * (b - a + (x - 1) * 0.5 * value)
