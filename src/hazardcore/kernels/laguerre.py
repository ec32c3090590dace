"""Gauss's rule for a gamma distribution, and the orthonormal (Laguerre) polynomials that show its error.

The variable is standardised, z = (x - power) / √power, so that a huge power loses no digits.
"""

import math

import numpy as np

from ..arrays import Array
from .jit import helper
from .lanes import WIDTH, LaneArray, Lanes, broadcast, log, scratch, sqrt, view, where

MOST_POINTS = WIDTH
RULE_PARTS = 4
_STEP = 1e-4
_LANE = np.arange(float(WIDTH))


@helper
def roots(power: float, count: int) -> Lanes:
    """The rule's `count` points, ascending across the lanes: Sturm's bisection, and then Newton's method."""
    spread = math.sqrt(power)
    low = broadcast(max(-spread, -2 * math.sqrt(count) - 1 / spread))
    high = broadcast(4 * count / spread + 2 * math.sqrt(count))
    z, stride, inverse = 0.5 * (low + high), 2 / spread, 1 / power
    for turn in range(18):
        earlier = earlier_slope = slope = above = broadcast(0.0)
        value = broadcast(1.0)
        for k in range(count):
            gap, link = z - k * stride, k * (1 + (k - 1) * inverse)
            earlier_slope, slope = slope, value + gap * slope - link * earlier_slope
            earlier, value = value, gap * value - link * earlier
            above += where(earlier * value < 0.0, 1.0, 0.0)
        if turn < 14:
            is_low = above + view(_LANE)[0] > count - 0.5
            low, high = where(is_low, z, low), where(is_low, high, z)
            z = 0.5 * (low + high)
        else:
            z -= value / slope
    return z


@helper
def log_weights(power: float, points: Lanes, count: int) -> Lanes:
    """Those of one rule, with its points across the lanes."""
    earlier, link = broadcast(0.0), 0.0
    value = squares = broadcast(1.0)
    for k in range(1, count):
        following = math.sqrt(k + k * (k - 1) / power)
        earlier, value = value, ((points - 2 * (k - 1) / math.sqrt(power)) * value - link * earlier) * (1 / following)
        squares, link = squares + value * value, following
    return -log(squares)


@helper
def remember(shape: float, moves: int, count: int, known: Array) -> None:
    """Fill `known` (RULE_PARTS, lane) for the power `shape + moves`, unless it is for this shape already.

    The parts are the points; their slopes, and those of their log weights, by minus the log shape; and last the
    shape, then log Γ(power) / (Γ(shape) shape^moves) with two of its scaled derivatives.
    """
    if known[3, 0] == shape:
        return
    below, above = shape * math.exp(-_STEP) + moves, shape * math.exp(_STEP) + moves
    parts, lower, upper = view(known), roots(below, count), roots(above, count)
    parts[0], parts[1] = roots(shape + moves, count), (lower - upper) * (0.5 / _STEP)
    parts[2] = (log_weights(below, lower, count) - log_weights(above, upper, count)) * (0.5 / _STEP)
    value = slope = bend = 0.0
    for j in range(1, moves):
        share = j / (shape + j)
        value, slope, bend = value + math.log1p(j / shape), slope + share, bend + share * (2 - share)
    known[3, 0], known[3, 1], known[3, 2], known[3, 3] = shape, value, slope, bend


@helper
def tabulate(power: Lanes, points: LaneArray, count: int, table: LaneArray, weights: LaneArray) -> None:
    """Set the weights, and `table[i * count + k]` to the polynomial of degree k at point i."""
    links, inverses, stride = scratch(MOST_POINTS), scratch(MOST_POINTS), 2.0 / sqrt(power)
    links[0] = 0.0
    for k in range(1, count):
        links[k] = sqrt(k + k * (k - 1) / power)
        inverses[k] = 1.0 / links[k]
    for i in range(count):
        earlier = broadcast(0.0)
        value = squares = broadcast(1.0)
        table[i * count] = value
        for k in range(1, count):
            earlier, value = value, ((points[i] - (k - 1) * stride) * value - links[k - 1] * earlier) * inverses[k]
            table[i * count + k] = value
            squares += value * value
        weights[i] = 1.0 / squares


@helper
def drift(power: Lanes, rate: Lanes, excess: Lanes, count: int, first: LaneArray, second: LaneArray) -> None:
    """The derivatives of each polynomial's mean as the gamma's power and rate rise together.

    `excess` is the power less the rate. They are read off the generating function, which for a rise h is
    (1 - y)^h (1 - y h / (rate + h))^-(power + h).
    """
    lead, inverse_norm, harmonic = excess / rate, broadcast(1.0), 0.0
    for k in range(1, count):
        inverse_norm *= -sqrt(k / (power + (k - 1)))
        if k == 1:
            first[k], second[k] = lead * inverse_norm, -2.0 * lead / rate * inverse_norm
        elif k == 2:
            first[k], second[k] = -0.5 * inverse_norm, (lead * lead + power / (rate * rate)) * inverse_norm
        else:
            harmonic += 1 / (k - 2) if k > 3 else 0.0
            first[k], second[k] = (-1 / k) * inverse_norm, (2 * harmonic / k - 2.0 * lead / (k - 1)) * inverse_norm


@helper
def log_one_plus(x: Lanes) -> Lanes:
    """With all its digits near 0."""
    rounded = 1.0 + x
    return where(x * x < 1e-24, x - 0.5 * x * x, log(rounded) * (x / (rounded - 1.0)))
