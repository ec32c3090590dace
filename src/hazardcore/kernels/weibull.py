"""The likelihood of a left-truncated Weibull lifetime.

With the cumulative hazard H(t) = (t / scale)^shape, an asset watched from `entry` and in service at `age`
contributes H(entry) - H(age). A renewal at that age adds the log hazard, and a renewal known only to fall
between `age` and `latest` adds log(1 - exp(H(age) - H(latest))).

The predictors are the log scale and, unless it is fixed, the log shape. The inputs are log(latest),
log(age / entry) and, if any renewal has a range, log(latest / age). Differences of H are formed from those
ratios, so they do not cancel.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .jit import helper
from .lanes import LaneArray, Lanes, broadcast, exp, log, maximum, minimum, where
from .likelihood import Request, implements

IN_SERVICE, RENEWED_AT, RENEWED_BETWEEN = range(3)

LOG_INFINITY = 1e30  # Finite, so that a product with 0 is 0.
_LOG_HAZARD_LIMIT = 200.0
_LOG_SHAPE_LIMIT = 20.0
_NEGLIGIBLE = -40.0  # The log of a hazard that equals its probability to the last digit.


class Lives(NamedTuple):
    span: Array
    shape: float  # Used where it is not a predictor.
    ranges: bool  # Whether the third input is there.
    work: int


def lives(shape: float | None, ranges: bool) -> Lives:
    return Lives(np.tile([0, 2 if shape is None else 1], (3, 1)), shape or 1.0, ranges, 0)


@helper
def decay(x: Lanes) -> tuple[Lanes, Lanes]:
    """exp(-x) and 1 - exp(-x) for x >= 0, each to about 14 digits."""
    kept = exp(-x)
    series = 1 / 24 - x * (1 / 120 - x * (1 / 720 - x * (1 / 5040)))
    return kept, where(x < 0.03, x * (1.0 - x * (0.5 - x * (1 / 6 - x * series))), 1.0 - kept)


@helper
def _renewed_between(log_hazard: Lanes, width: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """From log H(latest) and shape × log(latest / age): the term, and its slopes by log H and by the log shape."""
    kept, share = decay(width)
    log_gain = log_hazard + log(share)
    gain = exp(log_gain)
    spared, chance = decay(gain)
    tiny = log_gain < _NEGLIGIBLE
    slope = where(tiny, 1.0, gain * spared / chance)
    return where(tiny, log_gain, log(chance)), slope, slope * (log_hazard + width * kept / share)


@implements(Lives)
def _life_terms(
    outcomes: Lives, patterns: Array, request: Request, linear: LaneArray, out: LaneArray, work: LaneArray
) -> None:
    inputs, free_shape = linear[request.predictors :], request.predictors > 1
    if free_shape:
        log_shape = minimum(maximum(linear[1], -_LOG_SHAPE_LIMIT), _LOG_SHAPE_LIMIT)
        shape = exp(log_shape)
    else:
        log_shape, shape = broadcast(np.log(outcomes.shape)), broadcast(outcomes.shape)
    at_latest = minimum(shape * (inputs[0] - linear[0]), _LOG_HAZARD_LIMIT)
    width = maximum(shape * inputs[2], 1e-100) if outcomes.ranges else broadcast(0.0)
    at_age = minimum(shape * (inputs[0] - linear[0]) - width, _LOG_HAZARD_LIMIT)
    watched = shape * inputs[1]
    unwatched, share = decay(watched)
    hazard = exp(at_age)
    borne = hazard * share
    for entry in range(request.start, request.stop):
        value, by_level, by_shape = -borne, -borne, -(borne * at_age + hazard * (watched * unwatched))
        if patterns[entry] == RENEWED_AT:
            value, by_level, by_shape = value + log_shape + at_age - inputs[0], by_level + 1.0, by_shape + 1.0 + at_age
        elif patterns[entry] == RENEWED_BETWEEN:
            extra = _renewed_between(at_latest, width)
            value, by_level, by_shape = value + extra[0], by_level + extra[1], by_shape + extra[2]
        term = out[(entry - request.start) * (request.predictors + 1) :]
        term[0], term[1] = value, -shape * by_level
        if free_shape:
            term[2] = by_shape
