"""Climbs a likelihood whose parameters have bounds, which the maximum may lie on.

The curvature is that of the scores' products, which cost little beside the gradient, plus a correction learnt from
the steps taken (Bunch, Gay and Welsch 1993). Where that is slow, as when the data say little, the Hessian takes over.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .likelihood import Likelihood
from .linked import LinkedLikelihood

_FAR = 20.0  # While a step gains more than this, none goes all the way down to a bound.
_CLIFF = 1e30  # A slope that shows a point to make some unit impossible.
_LARGEST_RADIUS = 4.0
_PATIENCE = 20  # Iterations before the Hessian is computed, or as many as there are parameters.


class Box(NamedTuple):
    lower: Array
    upper: Array
    unit: Array  # A large step. A parameter with a lower bound may also double.
    weight: float  # A typical row's, at most 1.


class Summit(NamedTuple):
    point: Array
    value: float
    iterations: int
    products: Array  # Of the scores.
    remaining: float = 0.0  # What the next step is expected to gain.


def _best_step(curvature: Array, slope: Array, low: Array, high: Array) -> Array:
    """The maximum of a concave quadratic between limits on either side of 0, by the active set method."""
    step = np.zeros(len(slope))
    held = ((low >= 0) & (slope <= 0)) | ((high <= 0) & (slope >= 0))
    for _ in range(4 * len(slope)):
        free, move = np.flatnonzero(~held), np.zeros(len(slope))
        move[free] = np.linalg.solve(curvature[free][:, free], (slope - curvature @ step)[free])
        edge = np.where(move > 0, high, low)
        room = np.divide(edge - step, move, out=np.full(len(slope), np.inf), where=np.abs(move) > 1e-200)
        if room[first := room.argmin()] < 1:
            step += room[first] * move
            step[first], held[first] = edge[first], True
            continue
        step += move
        inward = held * (slope - curvature @ step) * np.where(step >= high, -1, 1) / np.sqrt(curvature.diagonal())
        if not inward.max() > 1e-9:
            break
        held[inward.argmax()] = False
    return step


def _corrected(correction: Array, products: Array, step: Array, fall: Array) -> Array:
    """The correction that makes the curvature agree with the `fall` of the slope over a step."""
    wanted, along = fall - products @ step, fall @ step
    if not along > 1e-8 * (step @ products @ step):
        return correction
    if abs(stale := step @ correction @ step) > abs(step @ wanted):
        correction = correction * abs(step @ wanted / stale)
    error, direction = wanted - correction @ step, fall / along
    half = np.outer(error - 0.5 * (error @ step) * direction, direction)
    return correction + half + half.T


def _is_positive(matrix: Array) -> bool:
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return True


def _true_curvature(likelihood: Likelihood, point: Array, free: Array, box: Box, slope: Array) -> Array:
    """Minus the Hessian, made positive among the parameters that no bound holds."""
    own, lower, upper = point[free], box.lower[free], box.upper[free]
    curvature = -LinkedLikelihood.within(likelihood, point, free, (lower, upper)).derivatives(own)[2]
    is_loose = ~(((own <= lower) & (slope <= 0)) | ((own >= upper) & (slope >= 0)))
    size = np.sqrt(np.abs(curvature.diagonal()) + 1e-10 * box.weight / box.unit[free] ** 2)
    scaled = np.where(np.outer(is_loose, is_loose), curvature / np.outer(size, size), np.eye(len(own)))
    values, axes = np.linalg.eigh(np.nan_to_num(scaled))
    return axes * np.maximum(np.abs(values), 1e-7) @ axes.T * np.outer(size, size)


def climb(likelihood: Likelihood, start: Array, free: Array, box: Box, tolerance: float, most: int) -> Summit:
    """Move the parameters at the indices `free`, until a step promises less than `tolerance`. That one is not taken.

    The likelihood's `derivatives` must give minus the scores' products in place of the Hessian.
    """
    lower, upper, unit, inner = box.lower[free], box.upper[free], box.unit[free], np.ix_(free, free)
    is_bounded = np.isfinite(lower)

    def evaluate(own: Array) -> tuple[Array, float, Array, Array]:
        (point := start.copy())[free] = own
        value, slope, hessian = likelihood.derivatives(point)
        return point, value if np.abs(slope[free]).max() < _CLIFF else -np.inf, slope[free], -hessian

    point, value, slope, products = evaluate(start[free])
    correction, is_corrected = np.zeros((len(free),) * 2), False
    radius, is_far, iteration = 1.0, True, 0
    while iteration < most and np.isfinite(value):
        own, plain = point[free], products[inner]
        plain = plain + np.diag(1e-9 * plain.diagonal() + 1e-10 * box.weight)
        curvature = plain + correction if is_corrected and _is_positive(plain + correction) else plain
        if iteration >= max(_PATIENCE, len(free)):
            curvature = _true_curvature(likelihood, point, free, box, slope)
        reach = radius * np.where(is_bounded, np.maximum(unit, own), unit)
        low = np.maximum((lower - own) * (0.875 if is_far else 1), -reach)
        step = _best_step(curvature, slope, low, np.minimum(upper - own, reach))
        if (promise := float(slope @ step)) < tolerance * box.weight and not is_far:
            return Summit(point, value, iteration, products, promise / 2)
        if is_far and promise < _FAR * box.weight:
            is_far = False
            continue
        iteration, share = iteration + 1, 1.0
        least = value - likelihood.noise * abs(value)
        while not (trial := evaluate(np.clip(own + share * step, lower, upper)))[1] >= least + 1e-4 * share * promise:
            fall = value + share * promise - trial[1]
            share *= min(max(0.5 * share * promise / fall, 0.1), 0.5) if 0 < fall < np.inf else 0.5
            if share < 1e-9:
                return Summit(point, value, iteration, products)
        step, gain = share * step, trial[1] - value
        shortfall = 2 * (slope @ step - gain) - step @ plain @ step
        is_corrected = abs(shortfall - step @ correction @ step) <= abs(shortfall) or promise < 1e-3
        is_far = gain > _FAR * box.weight
        radius = min(2 * radius, _LARGEST_RADIUS) if share == 1 else max(radius / 2, 0.1)
        if (trial[3][inner].diagonal() < 0.5 * products[inner].diagonal()).any():  # Too much has changed to learn from.
            correction, is_corrected = np.zeros_like(correction), False
        elif not is_far or is_corrected:
            correction = _corrected(correction, trial[3][inner], step, slope - trial[2])
        point, value, slope, products = trial
    return Summit(point, value, iteration, products)
