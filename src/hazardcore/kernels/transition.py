"""Transition probabilities of the multi-stage exponential hazard model, and their derivatives.

With exposures u = rate × interval (0 for the worst state), the probability of moving from state i to j is

    u_i ⋯ u_{j-1} · exp[-u_i, …, -u_j],

a divided difference of exp. Its textbook closed form cancels when exposures are close, so it is never used:
close exposures get a Taylor series, and spread ones a recurrence that subtracts only well-separated terms.
Results keep their exponent apart, so that logarithms stay finite where the probability underflows.
"""

import math

import numpy as np

from ..arrays import Array
from .jit import helper, inlined, kernel
from .lanes import (
    WIDTH,
    LaneArray,
    Lanes,
    broadcast,
    exp,
    get_value,
    lane_max,
    log,
    maximum,
    minimum,
    scratch,
    set_value,
    where,
)

MAX_STATES = 12
NODES = MAX_STATES + 1  # A derivative repeats one node.
LOG_ZERO = -1e5  # Stands for the logarithm of 0, and can be multiplied by a count of 0.
_LARGEST_LOG_EXPOSURE = 46.0  # Twelve exposures of 1e20 still have a divided difference above underflow.
_SERIES_RADIUS = 5.0  # The centred series loses at most exp(2 × radius) ulp.
_GAP_A_NODE = 1.5  # Each level of the recurrence then grows errors by at most 1 + 2 / 1.5.
_WIDEST_SERIES = _GAP_A_NODE * MAX_STATES
_MOST_TERMS = 96
_STEPS = 32  # Entries of the term-count table for each unit of radius.


def _terms_needed(radius: float) -> int:
    """The order at which the terms left out are below 2e-15 of the sum."""
    order, term = 1, radius * radius / 2 * math.exp(min(radius, _SERIES_RADIUS))
    while term > 2e-15:
        order += 1
        term *= radius / (order + 1)
    return order + order % 2  # Fewer distinct loop lengths are predicted better.


_TERMS = np.array([_terms_needed((step + 1) / _STEPS) for step in range(int(_WIDEST_SERIES * _STEPS) + 1)])
_INVERSE_FACTORIAL = np.array([1 / math.factorial(n) for n in range(_MOST_TERMS + NODES)])


@helper
def _series_order(radius: float) -> int:
    return _TERMS[int(radius * _STEPS)] if 0 <= radius <= _WIDEST_SERIES else 1


@helper
def _add_node(powers: LaneArray, node: Lanes, order: int, offset: int) -> Lanes:
    """Add a variable to the complete homogeneous polynomials in `powers`; return Σ h_n / (n + offset)!."""
    running = broadcast(1.0)
    total = broadcast(_INVERSE_FACTORIAL[offset])
    for n in range(1, order + 1):
        running = powers[n] + node * running
        powers[n] = running
        total += running * _INVERSE_FACTORIAL[n + offset]
    return total


@helper
def _scaled_difference(exposure: LaneArray, count: int, repeated: int) -> Lanes:
    """exp[-u_0, …, -u_{count-1}] · exp(min u) for any spread, with node `repeated` twice unless it is -1."""
    nodes, column, powers = scratch(NODES), scratch(NODES), scratch(_MOST_TERMS)
    size = count + (repeated >= 0)
    for b in range(size):
        value = exposure[b if b < count else repeated]
        for a in range(b):
            nodes[a], value = minimum(nodes[a], value), maximum(nodes[a], value)
        nodes[b] = value
    for b in range(size):
        widest, farthest = 0.0, b
        for a in range(b):
            gap = nodes[b] - nodes[a]
            close = lane_max(where(gap <= _GAP_A_NODE * (b - a), gap, -1.0))
            if close >= 0:
                widest, farthest = max(widest, close), min(farthest, a)
        order = _series_order(widest)
        for n in range(order + 1):
            powers[n] = 0.0
        column[b] = 1.0
        for a in range(b - 1, -1, -1):
            gap = nodes[b] - nodes[a]
            value = (column[a] - exp(nodes[a] - nodes[a + 1]) * column[a + 1]) / gap
            if a >= farthest:
                series = exp(-gap) * _add_node(powers, minimum(gap, _WIDEST_SERIES), order, b - a)
                value = where(gap <= _GAP_A_NODE * (b - a), series, value)
            column[a] = value
    return column[0]


@helper
def _spread_path(exposure: LaneArray, moves: int, stages: int, slopes: LaneArray) -> Lanes:
    """The divided difference times exp(min u), and the slopes, for exposures of any spread."""
    least_left = exposure[0]
    for s in range(1, moves):
        least_left = minimum(least_left, exposure[s])
    last = exposure[moves]
    least = minimum(least_left, last)
    difference = _scaled_difference(exposure, moves + 1, -1)
    for s in range(stages):
        repeated = _scaled_difference(exposure, moves + 1, s) / difference
        slope = (1.0 if s < moves else 0.0) - exposure[s] * repeated
        if s < moves and lane_max(exposure[s] - last) > 0:
            # Flow into the last state less flow out of it: the same slope, without cancelling against 1.
            inflow = _scaled_difference(exposure, moves, s) * exp(least - least_left) / difference
            slope = where(exposure[s] > last, inflow - last * repeated, slope)
        slopes[s] = slope
    return difference


@inlined
def _one_move(exposure: LaneArray, order: int, stages: int, slopes: LaneArray) -> Lanes:
    """Nodes ±d about the centre leave only the series' even terms: sinh(d) / d."""
    half_gap = 0.5 * (exposure[1] - exposure[0])
    square, total, derivative = half_gap * half_gap, broadcast(0.0), broadcast(0.0)
    for n in range(order // 2 * 2, -1, -2):
        total = total * square + _INVERSE_FACTORIAL[n + 1]
        derivative = derivative * square + (n + 2) * _INVERSE_FACTORIAL[n + 3]
    if stages:
        share = 0.5 + 0.5 * half_gap * derivative / total  # Of the interval, spent in the first state.
        slopes[0] = 1.0 - exposure[0] * share
        if stages > 1:
            slopes[1] = -exposure[1] * (1.0 - share)
    return total


@helper
def path_parts(
    exposure: LaneArray, log_exposure: LaneArray, moves: int, stages: int, slopes: LaneArray
) -> tuple[Lanes, Lanes]:
    """The probability of exactly `moves` moves, as exp(first) × second; the second never underflows.

    Exposures begin at the starting state. The first `stages` of `slopes` receive the derivatives of its log by
    the log rates: 0 for none, `moves + 1` for all, or `moves` where the path ends in the worst state.
    """
    if moves == 0:
        if stages:
            slopes[0] = -exposure[0]
        return -exposure[0], broadcast(1.0)
    least = most = exposure[moves]
    product = broadcast(0.0)
    for s in range(moves):
        least, most = minimum(least, exposure[s]), maximum(most, exposure[s])
        product += log_exposure[s]
    radius = 0.5 * lane_max(most - least)
    if not radius <= _SERIES_RADIUS:
        return product - least, _spread_path(exposure, moves, stages, slopes)
    centre = 0.5 * (least + most)
    if moves == 1:
        return product - centre, _one_move(exposure, _series_order(radius), stages, slopes)

    order, powers = _series_order(radius), scratch(_MOST_TERMS)
    first, second, third = centre - exposure[0], centre - exposure[1], centre - exposure[2]
    power = pair = running = broadcast(1.0)
    total = broadcast(0.5)
    for n in range(1, order + 1):
        power *= first
        pair = power + second * pair
        running = pair + third * running
        powers[n] = running
        total += running * _INVERSE_FACTORIAL[n + 2]
    for s in range(3, moves + 1):
        total = _add_node(powers, centre - exposure[s], order, s)
    if stages:
        inverse = 1.0 / total
        time_left = broadcast(1.0)  # Repeating a node gives the share of the interval spent in that state.
        for s in range(0, moves, 2):  # Two at a time, so that their chains of operations overlap.
            first, second = centre - exposure[s], centre - exposure[s + 1]
            running = pair = broadcast(1.0)
            share = next_share = broadcast(_INVERSE_FACTORIAL[moves + 1])
            for n in range(1, order + 1):
                running, pair = powers[n] + first * running, powers[n] + second * pair
                share += running * _INVERSE_FACTORIAL[n + moves + 1]
                next_share += pair * _INVERSE_FACTORIAL[n + moves + 1]
            slopes[s] = 1.0 - exposure[s] * share * inverse
            time_left -= share * inverse
            if s + 1 < moves:
                slopes[s + 1] = 1.0 - exposure[s + 1] * next_share * inverse
                time_left -= next_share * inverse
        if stages > moves:
            slopes[moves] = -exposure[moves] * time_left
    return product - centre, total


@helper
def log_path(exposure: LaneArray, log_exposure: LaneArray, moves: int, stages: int, slopes: LaneArray) -> Lanes:
    """The log probability of exactly `moves` moves; see `path_parts`."""
    exponent, factor = path_parts(exposure, log_exposure, moves, stages, slopes)
    return exponent + log(factor) if moves else exponent


@helper
def path_chance(exposure: LaneArray, log_exposure: LaneArray, moves: int) -> Lanes:
    """The probability itself."""
    exponent, factor = path_parts(exposure, log_exposure, moves, 0, exposure)
    return minimum(exp(exponent) * factor, 1.0)


@inlined
def set_exposure(exposure: LaneArray, log_exposure: LaneArray, stage: int, log_value: Lanes) -> None:
    """Set a stage's exposure from its logarithm, within the range that `log_path` can handle."""
    log_value = minimum(maximum(log_value, LOG_ZERO), _LARGEST_LOG_EXPOSURE)
    log_exposure[stage] = log_value
    exposure[stage] = exp(log_value)


@helper
def set_plain_exposure(exposure: LaneArray, log_exposure: LaneArray, stage: int, value: Lanes) -> None:
    """As `set_exposure`, from the exposure itself, which may be 0."""
    value = minimum(value, math.exp(_LARGEST_LOG_EXPOSURE))
    exposure[stage] = value
    log_exposure[stage] = where(value > 0.0, log(value), LOG_ZERO)


@kernel
def fill_matrices(rates: Array, intervals: Array, out: Array, start: int, stop: int) -> None:
    """Fill `out[start:stop]`, of shape (n, I, I), from rates (n, I-1) and intervals (n,)."""
    states = out.shape[1]
    exposure, log_exposure, matrix = scratch(NODES), scratch(NODES), scratch(144)
    for entry in range(states * states):
        matrix[entry] = 0.0
    exposure[states - 1] = 0.0
    for first in range(start, stop, WIDTH):
        for lane in range(WIDTH):
            row = min(first + lane, stop - 1)
            for s in range(states - 1):
                set_value(exposure, s * WIDTH + lane, rates[row, s] * intervals[row])
        for s in range(states - 1):
            set_plain_exposure(exposure, log_exposure, s, exposure[s])
        for i in range(states):
            for j in range(i, states):
                matrix[i * states + j] = path_chance(exposure[i:], log_exposure[i:], j - i)
        for lane in range(min(WIDTH, stop - first)):
            for i in range(states):
                for j in range(states):
                    out[first + lane, i, j] = get_value(matrix, (i * states + j) * WIDTH + lane)
