"""A likelihood of amounts of any size: what passes each stage is binomial, given what passed the one before.

At stage s, the amount at risk is what started in s and what entered it. Its chance of passing is the average over
where it started, and those origins are carried on in their expected proportions. That is the exact likelihood if
there are two states or one origin, and close to it otherwise. The only input is the log interval.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from ..arrays import Array
from .jit import helper
from .lanes import LaneArray, Lanes, broadcast, exp, log, maximum, scratch
from .likelihood import Request, implements
from .ratings import set_exposures
from .section import LEAST_CHANCE, count_spans
from .transition import NODES, path_parts

_NOISE = 1e-9  # Of a section: the rounding error in a difference of its amounts.


class SequentialCounts(NamedTuple):
    span: Array
    before: Array  # (pattern, state)
    passed: Array  # (pattern, stage)
    stayed: Array  # (pattern, stage)
    constant: Array
    work: int


def sequential_counts(before: Array, after: Array) -> SequentialCounts:
    states = before.shape[1]
    passed = (after - before)[:, :0:-1].cumsum(axis=1)[:, ::-1].copy()
    passed[passed < _NOISE * before.sum(axis=1, keepdims=True)] = 0
    at_risk = before[:, :-1].copy()
    for stage in range(states - 1):
        at_risk[:, stage] += passed[:, stage - 1] if stage else 0
        passed[:, stage] = np.minimum(passed[:, stage], at_risk[:, stage])
    stayed = np.where(after[:, :-1] > 0, at_risk - passed, 0)
    constant = (gammaln(passed + stayed + 1) - gammaln(passed + 1) - gammaln(stayed + 1)).sum(axis=1)
    return SequentialCounts(count_spans(before, after), before, passed, stayed, constant, states**2 * (states + 6))


@helper
def sequential_flows(
    outcomes: SequentialCounts,
    pattern: int,
    last: int,
    slopes: bool,
    chances: LaneArray,
    flows: LaneArray,
    work: LaneArray,
) -> Lanes:
    """The term, from transition probabilities (state, state) in which `last` stands for that state or worse.

    With `slopes`, `flows` receives its derivatives by their logarithms, in the rows of occupied states.
    """
    before, states = outcomes.before[pattern], outcomes.before.shape[1]
    best, end = outcomes.span[pattern, 0], outcomes.span[pattern, 1]
    tails, passers, stayers, at_risk = work, work[states * states :], work[2 * states * states :], scratch(NODES)
    for i in range(best, end):
        if before[i] > 0:
            tail = broadcast(0.0)
            for j in range(last, i - 1, -1):
                tail += chances[i * states + j]
                tails[i * states + j] = tail
    term = broadcast(outcomes.constant[pattern])
    for s in range(best, end):
        passed, stayed = outcomes.passed[pattern, s], outcomes.stayed[pattern, s]
        at_risk[s], passing, staying = before[s], broadcast(0.0), broadcast(0.0)
        for i in range(best, s + 1):
            if before[i] > 0:
                here, scaled = i * states + s, at_risk[i] / tails[i * states + s]
                passers[here], stayers[here] = scaled * tails[here + 1], scaled * chances[here]
                passing, staying = passing + passers[here], staying + stayers[here]
        passing, staying = maximum(passing, 1e-300), maximum(staying, 1e-300)
        if passed > 0:
            term += passed * log(passing / (passing + staying))
        if stayed > 0:
            term += stayed * log(staying / (passing + staying))
        for i in range(best, s + 1):
            if before[i] > 0:
                passers[i * states + s] /= passing
                stayers[i * states + s] *= stayed / staying
                at_risk[i] = passed * passers[i * states + s]
    if not slopes:
        return term
    pulls = at_risk  # Of later terms, on the log of each origin's amount.
    for i in range(best, end):
        pulls[i] = 0.0
    for s in range(end - 1, best - 1, -1):
        free = broadcast(outcomes.passed[pattern, s])
        for i in range(best, s + 1):
            free -= pulls[i]
        for i in range(best, s + 1):
            if before[i] > 0:
                passers[i * states + s] *= free  # Now the derivative by the log of the next tail.
                pulls[i] += passers[i * states + s] + stayers[i * states + s]
    for i in range(best, last + 1):
        running = broadcast(0.0)
        for j in range(i, last + 1 if before[i] > 0 else 0):
            here = i * states + j
            if i < j <= end:
                running += passers[here - 1] / tails[here]
            flows[here] = running * chances[here] + stayers[here] if j < end else running * chances[here]
    return term


@implements(SequentialCounts)
def _sequential_terms(
    outcomes: SequentialCounts, patterns: Array, request: Request, linear: LaneArray, out: LaneArray, work: LaneArray
) -> None:
    states, last = request.predictors + 1, request.last
    exposure, log_exposure = scratch(NODES), scratch(NODES)
    set_exposures(request, linear, exposure, log_exposure)
    exposure[last] = 0.0
    chances, flows, slopes = work, work[states * states :], work[5 * states * states :]
    ready = 0  # A bit for each row of the matrix that has been filled.
    for entry in range(request.start, request.stop):
        pattern = patterns[entry]
        before, best, end = outcomes.before[pattern], outcomes.span[pattern, 0], outcomes.span[pattern, 1]
        for i in range(best, end):
            if before[i] > 0 and not ready >> i & 1:
                ready |= 1 << i
                for j in range(i, last + 1):
                    stages, own = min(j + 1, last) - i if request.slopes else 0, slopes[(i * states + j) * states + i :]
                    exponent, factor = path_parts(exposure[i:], log_exposure[i:], j - i, stages, own)
                    chances[i * states + j] = maximum(exp(exponent) * factor, LEAST_CHANCE)
        term = out[(entry - request.start) * states :]
        term[0] = sequential_flows(outcomes, pattern, last, request.slopes, chances, flows, work[2 * states * states :])
        for s in range(best, end if request.slopes else 0):
            total = broadcast(0.0)
            for i in range(best, s + 1):
                for j in range(s, last + 1 if before[i] > 0 else 0):
                    total += flows[i * states + j] * slopes[(i * states + j) * states + s]
            term[1 + s] = total
