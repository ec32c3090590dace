"""The multinomial and truncated likelihoods of cell counts. The only input is the log interval.

Both take the counts after as multinomial, with the state shares that the counts before lead one to expect.
The truncated likelihood divides by the probability that such counts need no repair.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from .._types import Array
from .jit import helper
from .lanes import LaneArray, broadcast, exp, log, maximum, scratch
from .likelihood import Request, implements
from .merge import sorted_distinct_rows
from .normaliser import log_factorials, normaliser_work, repair_probability
from .ratings import set_exposures
from .section import count_spans, matrix_work, need_row, worst_needed
from .transition import LOG_ZERO, NODES


class MultinomialCounts(NamedTuple):
    span: Array
    before: Array  # (pattern, state), with equal rows adjacent.
    after: Array
    log_share: Array  # Of each state before.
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
    work = matrix_work(states) + states * states
    if truncated:
        span[(before > 0).sum(axis=1) > 1, 1] = states - 1  # The normaliser involves every later state.
        work += normaliser_work(before)
    shares = before / before.sum(axis=1, keepdims=True)
    log_share = np.log(shares, out=np.full(shares.shape, LOG_ZERO), where=shares > 0)
    start_label = np.append(0, (before[1:] != before[:-1]).any(axis=1).cumsum())
    constant = gammaln(after.sum(axis=1) + 1) - gammaln(after + 1).sum(axis=1)
    log_factorial = log_factorials(before.sum(axis=1).max() if truncated else 0)
    return MultinomialCounts(span, before, after, log_share, start_label, constant, log_factorial, truncated, work)


@helper
def _mix_column(before: Array, log_share: Array, j: int, request: Request, matrix: LaneArray, out: LaneArray) -> None:
    """The log of state j's expected share, then its slopes, from column j of the log transition matrix."""
    states = len(before)
    top = broadcast(-np.inf)
    sources = 0
    for i in range(j + 1):
        if before[i] > 0:
            top = maximum(matrix[(i * states + j) * states] + log_share[i], top)
            sources += 1
    last = min(j + 1, states - 1) if request.slopes else 0
    for s in range(states - 1 if request.slopes else 0):
        out[1 + s] = 0.0
    total = broadcast(0.0)
    for i in range(j + 1):
        if before[i] > 0:
            entry = matrix[(i * states + j) * states :]
            part = exp(entry[0] + log_share[i] - top) if sources > 1 else broadcast(1.0)
            total += part
            for s in range(i, last):
                out[1 + s] += part * entry[1 + s]
    if sources > 1:
        top += log(total)
        if last:
            inverse = 1.0 / total
            for s in range(last):
                out[1 + s] *= inverse
    out[0] = top


@helper
def _truncate(
    before: Array, best: int, shares: LaneArray, log_factorial: Array, slopes: bool, out: LaneArray, work: LaneArray
) -> None:
    """-log Z, then its slopes. States better than `best` are empty and stay so."""
    states = len(before)
    means, pulls = scratch(NODES), scratch(NODES)
    cells = 0.0
    for count in before:
        cells += count
    if cells == before[best]:
        return
    for j in range(best, states):
        means[j - best] = cells * exp(shares[j * states])
    normaliser = 1.0 - repair_probability(before[best:], means, log_factorial, slopes, pulls, work)
    out[0] = -log(normaliser)
    if slopes:
        inverse = 1.0 / normaliser
        for j in range(best, states):
            for s in range(best, min(j + 1, states - 1)):
                out[1 + s] += pulls[j - best] * inverse * shares[j * states + 1 + s]


@implements(MultinomialCounts)
def _multinomial_terms(
    outcomes: MultinomialCounts, patterns: Array, request: Request, linear: LaneArray, out: LaneArray, work: LaneArray
) -> None:
    states = request.predictors + 1
    exposure, log_exposure, common = scratch(NODES), scratch(NODES), scratch(NODES)
    set_exposures(request, linear, exposure, log_exposure)
    shares = work[matrix_work(states) :]
    worst = worst_needed(request)
    ready, start_label = 0, -1
    for entry in range(request.start, request.stop):
        pattern = patterns[entry]
        best, last = outcomes.span[pattern, 0], outcomes.span[pattern, 1]
        if outcomes.start_label[pattern] != start_label:
            start_label = outcomes.start_label[pattern]
            before = outcomes.before[pattern]
            for j in range(best, worst + 1):
                if before[j] > 0:
                    ready = need_row(j, ready, request, exposure, log_exposure, work)
                _mix_column(before, outcomes.log_share[pattern], j, request, work, shares[j * states :])
            for k in range(states):
                common[k] = 0.0
            if outcomes.truncated:
                own = shares[states * states :]
                _truncate(before, best, shares, outcomes.log_factorial, request.slopes, common, own)
        term = out[(entry - request.start) * states :]
        total = common[0] + outcomes.constant[pattern]
        for j in range(best, worst + 1):
            total += outcomes.after[pattern, j] * shares[j * states]
        term[0] = total
        for s in range(best, last if request.slopes else 0):
            total = common[1 + s]
            for j in range(s, worst + 1):
                total += outcomes.after[pattern, j] * shares[j * states + 1 + s]
            term[1 + s] = total
