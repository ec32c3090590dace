"""The likelihood of one inspection of an asset that either deteriorates from new or waits first.

The predictors are the log rate of the wait, the log of its shape, the log odds of being early unless that
share is fixed, and then the log rate of each stage. The only input is the log age.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .jit import helper, kernel
from .lanes import (
    WIDTH,
    LaneArray,
    Lanes,
    broadcast,
    exp,
    get_value,
    log,
    maximum,
    minimum,
    scratch,
    set_value,
    view,
    where,
)
from .likelihood import Request, implements
from .transition import NODES, set_exposure
from .wait import prepare, state_chances, wait_work

# Past ± this, the log shape levels off, by at most 1 more. The likelihood may peak at a wait of fixed length,
# an infinite shape, which would otherwise be approached too slowly to converge.
SHAPE_KNEE = 4.0
_LEAST_CHANCE = 1e-300


class EarlyRatings(NamedTuple):
    """The pattern is the state found."""

    span: Array
    first_stage: int  # The predictor of stage 1.
    share: float  # Negative if it is a predictor.
    work: int


def early_ratings(states: int, share: float | None) -> EarlyRatings:
    first_stage = 3 if share is None else 2
    span = np.column_stack([np.zeros(states, int), first_stage + np.minimum(np.arange(states) + 1, states - 1)])
    return EarlyRatings(span, first_stage, -1.0 if share is None else float(share), wait_work(states))


def levelled_shape(predictor: Array) -> tuple[Array, Array]:
    """The shape that the likelihood uses, and the derivative of its log by the predictor."""
    slope = np.exp(np.minimum(SHAPE_KNEE - np.abs(predictor), 0))
    return np.exp(np.clip(predictor, -SHAPE_KNEE, SHAPE_KNEE) + np.sign(predictor) * (1 - slope)), slope


@helper
def _levelled_shape(predictor: Lanes) -> tuple[Lanes, Lanes]:
    slope = exp(minimum(SHAPE_KNEE - maximum(predictor, -predictor), 0.0))
    beyond = where(predictor > 0.0, 1.0 - slope, slope - 1.0)
    return exp(minimum(maximum(predictor, -SHAPE_KNEE), SHAPE_KNEE) + beyond), slope


@implements(EarlyRatings)
def _early_terms(
    outcomes: EarlyRatings, patterns: Array, request: Request, linear: LaneArray, out: LaneArray, work: LaneArray
) -> None:
    exposure, log_exposure, by_rate = scratch(NODES), scratch(NODES), scratch(NODES)
    first_stage, log_age = outcomes.first_stage, linear[request.predictors]
    for s in range(first_stage, request.last):
        set_exposure(exposure, log_exposure, s - first_stage, linear[s] + log_age)
    exposure[request.predictors - first_stage] = 0.0
    share, rest = broadcast(outcomes.share), broadcast(1.0 - outcomes.share)
    if outcomes.share < 0:
        share, rest = 1.0 / (1.0 + exp(-linear[2])), 1.0 / (1.0 + exp(linear[2]))
    shape, shape_slope = _levelled_shape(linear[1])
    log_hazard = linear[0] + shape * log_age
    hazard = exp(minimum(log_hazard, 700.0))
    worst = 0
    for entry in range(request.start, request.stop):
        worst = max(worst, patterns[entry])
    rule = prepare(exposure, worst + 1, log_hazard, shape, request.slopes, work)

    for entry in range(request.start, request.stop):
        state = int(patterns[entry])
        found = state_chances(rule, exposure, state, share, rest, by_rate, work)
        waiting = exp(-hazard) if state == 0 else broadcast(0.0)
        chance = maximum(share * found.early + rest * (found.begun + waiting), _LEAST_CHANCE)
        term = out[(entry - request.start) * (request.predictors + 1) :]
        term[0] = log(chance)
        if not request.slopes:
            continue
        inverse = 1.0 / chance
        by_shape = found.begun + (rule.log_top - linear[0]) * found.by_hazard + found.log_moment
        by_shape -= hazard * waiting * shape * log_age
        term[1] = rest * (found.by_hazard - hazard * waiting) * inverse
        term[2] = rest * by_shape * shape_slope * inverse
        if outcomes.share < 0:
            term[3] = share * rest * (found.early - found.begun - waiting) * inverse
        for s in range(first_stage, outcomes.span[state, 1]):
            term[1 + s] = by_rate[s - first_stage] * inverse


@kernel
def fill_groups(rows: Array, work: Array, out: Array) -> None:
    """Fill `out` (n, 2, I) with the state probabilities of an early asset and of a delayed one.

    Each of `rows` (n, I+2) holds the logarithms of the age, the wait's rate, its shape and the stages' rates.
    """
    states, one = out.shape[2], broadcast(1.0)
    logs, exposure, log_exposure, unused, pair = scratch(16), scratch(NODES), scratch(NODES), scratch(NODES), scratch(2)
    exposure[states - 1] = 0.0
    for first in range(0, len(rows), WIDTH):
        for lane in range(WIDTH):
            for column in range(states + 2):
                set_value(logs, column * WIDTH + lane, rows[min(first + lane, len(rows) - 1), column])
        for s in range(states - 1):
            set_exposure(exposure, log_exposure, s, logs[3 + s] + logs[0])
        shape = exp(logs[2])
        log_hazard = logs[1] + shape * logs[0]
        rule = prepare(exposure, states, log_hazard, shape, False, view(work))
        for state in range(states):
            found = state_chances(rule, exposure, state, one, one, unused, view(work))
            pair[0] = found.early
            pair[1] = found.begun + exp(-exp(log_hazard)) if state == 0 else found.begun
            for lane in range(min(WIDTH, len(rows) - first)):
                for group in range(2):
                    out[first + lane, group, state] = get_value(pair, group * WIDTH + lane)
