"""The multinomial and truncated likelihoods of cell counts. The only input is the log interval.

Both take the counts after as multinomial, with the state shares that the counts before lead one to expect.
The truncated likelihood divides by the probability that such counts need no repair.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from ..arrays import Array
from .jit import helper, inlined
from .lanes import LaneArray, Lanes, broadcast, exp, lane_min, log, maximum, minimum, scratch, where
from .likelihood import Request, implements
from .merge import sorted_distinct_rows
from .normaliser import log_factorials, normaliser_work, repair_probability
from .ratings import set_exposures
from .section import count_spans, worst_needed
from .transition import NODES, path_parts

# An entry of the transition matrix is its probability, the two `path_parts` of that, then a slope for each stage.
_PARTS = 3
_LEAST_PLAIN = 1e-200  # Smaller probabilities are added in logarithms.
_LEAST_REMAINDER = 3e-3


class MultinomialCounts(NamedTuple):
    span: Array
    before: Array  # (pattern, state), with equal rows adjacent.
    after: Array
    start_label: Array  # Equal where `before` is equal.
    constant: Array
    log_factorial: Array
    truncated: bool
    work: int

    def pooled(self, pattern: Array, weight: Array, setting: Array) -> "tuple[Array, Array, MultinomialCounts] | None":
        """Terms are linear in the counts after, so those with one start and setting sum to their mean's.

        Returns the pools' settings, weights and outcomes, or None unless that halves the terms.
        """
        pool, keys = sorted_distinct_rows(np.array([self.start_label[pattern], setting], float))
        if 2 * len(keys) > len(pattern):
            return None
        totals, example = np.bincount(pool, weight), np.empty(len(keys), np.int64)
        example[pool] = pattern
        means = [np.bincount(pool, weight * values[pattern]) / totals for values in (*self.after.T, self.constant)]
        outcomes = multinomial_counts(self.before[example], np.column_stack(means[:-1]), self.truncated)
        return keys[:, 1].astype(np.int64), totals, outcomes._replace(constant=means[-1])


def multinomial_counts(before: Array, after: Array, truncated: bool) -> MultinomialCounts:
    """Describe distinct patterns, sorted by `before`."""
    states = before.shape[1]
    span = count_spans(before, after)
    work = states * states * (states + _PARTS + 1)
    if truncated:
        span[(before > 0).sum(axis=1) > 1, 1] = states - 1  # The normaliser involves every later state.
        work += normaliser_work(before)
    start_label = np.append(0, (before[1:] != before[:-1]).any(axis=1).cumsum())
    cells = after.sum(axis=1)
    constant = gammaln(cells + 1) - gammaln(after + 1).sum(axis=1) - cells * np.log(before.sum(axis=1))
    log_factorial = log_factorials(before.sum(axis=1).max() if truncated else 0)
    return MultinomialCounts(span, before, after, start_label, constant, log_factorial, truncated, work)


@inlined
def _complete_row(i: int, states: int, stages: int, exposure: Lanes, matrix: LaneArray) -> bool:
    """Set a row's last and dearest entry to what the others leave, unless too many digits would cancel."""
    stride, series = states + _PARTS, broadcast(1.0)
    row = matrix[i * states * stride :]
    for n in range(9, 1, -1):
        series = 1.0 - series * exposure * (1 / n)
    rest = left = where(exposure < 0.08, series * exposure, 1.0 - row[i * stride])
    for j in range(i + 1, states - 1):
        rest -= row[j * stride]
    if not lane_min(rest - _LEAST_REMAINDER * left) > _LEAST_PLAIN:
        return False
    last, inverse = row[(states - 1) * stride :], -1.0 / rest
    last[0], last[1], last[2] = rest, 0.0, rest
    for s in range(i, i + stages):
        slope = broadcast(0.0)
        for j in range(s, states - 1):
            slope += row[j * stride] * row[j * stride + _PARTS + s]
        last[_PARTS + s] = slope * inverse
    return True


@helper
def _fill_row(i: int, request: Request, exposure: LaneArray, log_exposure: LaneArray, matrix: LaneArray) -> Lanes:
    """Returns the row's smallest probability."""
    states, least = request.predictors + 1, broadcast(1.0)
    for j in range(i, worst_needed(request) + 1):
        entry = matrix[(i * states + j) * (states + _PARTS) :]
        stages = min(j + 1, states - 1) - i if request.slopes else 0
        if j < states - 1 or j == i or not _complete_row(i, states, stages, exposure[i], matrix):
            exponent, factor = path_parts(exposure[i:], log_exposure[i:], j - i, stages, entry[_PARTS + i :])
            entry[0], entry[1], entry[2] = exp(exponent) * factor, exponent, factor
        least = minimum(entry[0], least)
    return least


@inlined
def _mix(
    before: Array, best: int, request: Request, plain: bool, matrix: LaneArray, means: LaneArray, out: LaneArray
) -> None:
    """Each state's expected count; and from `out[j * states]`, the log of state j's and then its slopes."""
    states, parts = len(before), scratch(NODES)
    stride = states + _PARTS
    for j in range(best, worst_needed(request) + 1):
        column, top, total = matrix[j * stride :], broadcast(0.0), broadcast(0.0)
        if not plain:
            top = broadcast(-np.inf)
            for i in range(best, j + 1):
                if before[i] > 0:
                    top = maximum(column[i * states * stride + 1], top)
        for i in range(best, j + 1):
            if before[i] > 0:
                entry = column[i * states * stride :]
                parts[i] = before[i] * (entry[0] if plain else exp(entry[1] - top) * entry[2])
                total += parts[i]
        means[j] = total if plain else total * exp(top)
        out[j * states] = top + log(total)
        if request.slopes:
            inverse = 1.0 / total
            for s in range(best, min(j + 1, states - 1)):
                slope = broadcast(0.0)
                for i in range(best, s + 1):
                    if before[i] > 0:
                        slope += parts[i] * column[i * states * stride + _PARTS + s]
                out[j * states + 1 + s] = slope * inverse


def multinomial_flows(
    outcomes: MultinomialCounts,
    pattern: int,
    last: int,
    slopes: bool,
    chances: LaneArray,
    flows: LaneArray,
    work: LaneArray,
) -> Lanes:
    """The term, from transition probabilities (state, state); with `slopes`, its derivatives by their logarithms."""
    before, after, best = outcomes.before[pattern], outcomes.after[pattern], outcomes.span[pattern, 0]
    means, pulls, states, occupied = scratch(NODES), scratch(NODES), len(before), 0
    term = broadcast(outcomes.constant[pattern])
    for j in range(best, last + 1):
        occupied += before[j] > 0
        means[j], pulls[j] = 0.0, 0.0
        for i in range(best, j + 1):
            if before[i] > 0:
                means[j] += before[i] * chances[i * states + j]
        term += after[j] * log(means[j])
    rest = broadcast(1.0)
    if outcomes.truncated and occupied > 1:
        rest -= repair_probability(before[best:], means[best:], outcomes.log_factorial, slopes, pulls[best:], work)
    for j in range(best, last + 1 if slopes else 0):
        weight = (after[j] + pulls[j] / rest) / means[j]
        for i in range(best, j + 1):
            if before[i] > 0:
                flows[i * states + j] = weight * before[i] * chances[i * states + j]
    return term - log(rest)


@implements(MultinomialCounts)
def _multinomial_terms(
    outcomes: MultinomialCounts, patterns: Array, request: Request, linear: LaneArray, out: LaneArray, work: LaneArray
) -> None:
    states, worst = request.predictors + 1, worst_needed(request)
    exposure, log_exposure, means, pulls = scratch(NODES), scratch(NODES), scratch(NODES), scratch(NODES)
    set_exposures(request, linear, exposure, log_exposure)
    logs = work[states * states * (states + _PARTS) :]
    ready, start_label, plain = 0, -1, True  # `ready` has a bit for each row of the matrix that has been filled.
    log_normaliser = broadcast(0.0)
    for entry in range(request.start, request.stop):
        pattern = patterns[entry]
        best, last = outcomes.span[pattern, 0], outcomes.span[pattern, 1]
        if outcomes.start_label[pattern] != start_label:
            start_label, before, occupied = outcomes.start_label[pattern], outcomes.before[pattern], 0
            for i in range(best, worst + 1):
                occupied += before[i] > 0
                if before[i] > 0 and not ready >> i & 1:
                    plain &= lane_min(_fill_row(i, request, exposure, log_exposure, work)) > _LEAST_PLAIN
                    ready |= 1 << i
                pulls[i] = 0.0
            _mix(before, best, request, plain, work, means, logs)
            log_normaliser = broadcast(0.0)
            if outcomes.truncated and occupied > 1:  # Better states than `best` are empty, and stay so.
                own, slopes = logs[states * states :], request.slopes
                rest = 1.0 - repair_probability(
                    before[best:], means[best:], outcomes.log_factorial, slopes, pulls[best:], own
                )
                log_normaliser, inverse = log(rest), 1.0 / rest
                for j in range(best, states if slopes else 0):
                    pulls[j] *= inverse
        term = out[(entry - request.start) * states :]
        total = outcomes.constant[pattern] - log_normaliser
        for j in range(best, worst + 1):
            total += outcomes.after[pattern, j] * logs[j * states]
        term[0] = total
        for s in range(best, last if request.slopes else 0):
            total = broadcast(0.0)
            for j in range(s, worst + 1):
                total += (outcomes.after[pattern, j] + pulls[j]) * logs[j * states + 1 + s]
            term[1 + s] = total
