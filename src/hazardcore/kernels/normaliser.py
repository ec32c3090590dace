"""The probability Z that a multinomial pattern of cells needs no repair, without enumerating patterns.

A pattern needs no repair if, for every state k, it has at least as many cells in k or worse as before.
Counts are treated as independent Poisson variables, conditioned on their total. Going from the worst state
upward, the running total is tracked only while it is below the number of damaged cells D, since no later
condition can fail after that: O(I·D²), and nothing for an undamaged section. What is summed is 1 - Z.
"""

import math

import numpy as np
from scipy.special import gammaln

from ..arrays import Array
from .jit import helper, kernel
from .lanes import (
    WIDTH,
    LaneArray,
    Lanes,
    broadcast,
    exp,
    get_value,
    lane_max,
    lane_min,
    log,
    maximum,
    scratch,
    set_value,
    view,
)
from .transition import NODES

MAX_CELLS = 5000  # Log factorials of this size still leave ten digits.
_TINY = 1e-300
# In a small section, Poisson terms can go without their factors exp(-mean), and follow by recurrence.
_SMALL_SECTION = 300
_INVERSE = 1 / np.arange(1.0, _SMALL_SECTION + 2)
_CELLS_LOG_CELLS = np.arange(_SMALL_SECTION + 1) * np.log(np.arange(_SMALL_SECTION + 1).clip(1))


def log_factorials(largest: float) -> Array:
    return gammaln(np.arange(int(largest) + 2) + 1.0)


def normaliser_work(before: Array) -> int:
    """Lanes of scratch that `repair_probability` needs for these sections (row, state)."""
    return 3 * before.shape[1] * int(before[:, 1:].sum(axis=1).max(initial=0))


@helper
def _fill_poisson(mean: Lanes, count: int, log_factorial: Array, out: LaneArray) -> tuple[int, int]:
    """Poisson probabilities of 0 to `count - 1`. Returns the range outside which all are below 1e-19."""
    log_mean, least, most = log(maximum(mean, _TINY)), lane_min(mean), lane_max(mean)
    for n in range(count):
        out[n] = exp(n * log_mean - mean - log_factorial[n])
    if not 0 <= least <= most <= 2 * MAX_CELLS:
        return 0, count
    return max(0, int(least - 10 * math.sqrt(least))), min(count, int(most + 10 * math.sqrt(most)) + 30)


@helper
def repair_probability(
    before: Array, means: LaneArray, log_factorial: Array, slopes: bool, pulls: LaneArray, work: LaneArray
) -> Lanes:
    """1 - Z for counts `before` and expected counts `means`.

    With `slopes`, `pulls[j]` receives its derivative by log `means[j]`, valid along directions that keep
    the total: the expected count in state j over the patterns that need repair.
    """
    states = len(before)
    damaged = 0
    for k in range(1, states):
        damaged += int(before[k])
    cells = damaged + int(before[0])
    failure = broadcast(0.0)
    if damaged == 0:
        for k in range(states):
            pulls[k] = 0.0
        return failure
    small = cells <= _SMALL_SECTION
    conditioning = log_factorial[cells] - (_CELLS_LOG_CELLS[cells] if small else cells * math.log(cells) - cells)
    better, leak, window = scratch(NODES), scratch(NODES), scratch(2)
    better[1] = maximum(means[0], _TINY)
    for k in range(2, states):
        better[k] = better[k - 1] + means[k - 1]

    # Each state has three runs of D: its Poisson terms, the running total's, and the chance of failing.
    floor = 0  # Cells that were in a worse state than k.
    for k in range(states - 1, 0, -1):
        poisson, reached, failing = (
            work[3 * k * damaged :],
            work[(3 * k + 1) * damaged :],
            work[(3 * k + 2) * damaged :],
        )
        low, high = 0, damaged - floor
        if small:
            term = broadcast(1.0)
            for n in range(high):
                poisson[n] = term
                term *= means[k] * _INVERSE[n]
        else:
            low, high = _fill_poisson(means[k], high, log_factorial, poisson)
        set_value(window, k, low)
        set_value(window, WIDTH + k, high)
        for total in range(floor, damaged):
            chance = poisson[total] if k == states - 1 else broadcast(0.0)
            if k < states - 1:
                worse = work[(3 * k + 4) * damaged :]
                for n in range(low, min(high, total - floor + 1)):
                    chance += poisson[n] * worse[total - n]
            reached[total] = chance
        remainder = broadcast(0.0)
        if before[k] > 0:
            log_better, term = log(better[k]), broadcast(0.0)
            for total in range(floor + int(before[k]) - 1, floor - 1, -1):
                left = cells - total
                if small and total < floor + before[k] - 1:
                    term *= better[k] * _INVERSE[left - 1]
                else:
                    term = exp(
                        left * log_better - (0.0 if small else 1.0) * better[k] + (conditioning - log_factorial[left])
                    )
                failing[total] = term
                failure += reached[total] * term
                remainder += left * reached[total] * term
        leak[k] = remainder / better[k]
        floor += int(before[k])
    if not slopes:
        return failure

    pulls[0] = 0.0
    for k in range(1, states):
        reached, failing = work[(3 * k + 1) * damaged :], work[(3 * k + 2) * damaged :]
        later = broadcast(0.0)
        if k > 1:
            poisson, onward = work[(3 * k - 3) * damaged :], work[(3 * k - 1) * damaged :]
            low, high = int(get_value(window, k - 1)), int(get_value(window, WIDTH + k - 1))
            for total in range(floor, damaged):
                chance = broadcast(0.0)
                for n in range(low, min(high, damaged - total)):
                    chance += poisson[n] * onward[total + n]
                failing[total] = chance
                later += total * reached[total] * chance
        pulls[k - 1] -= later
        for total in range(floor - int(before[k]), floor):
            later += total * reached[total] * failing[total]
        pulls[k] = later
        floor -= int(before[k])
    leaked = broadcast(0.0)
    for k in range(states - 1, 0, -1):
        leaked += leak[k]
        pulls[k - 1] += means[k - 1] * leaked
    return failure


@kernel
def fill_repair_probabilities(
    sections: Array, groups: tuple[Array, Array], probabilities: Array, log_factorial: Array, work: Array, out: Array
) -> None:
    """Fill `out` with 1 - Z. Rows `order[starts[g]:starts[g + 1]]` all have the counts `sections[g]`."""
    order, starts = groups
    means, result = scratch(NODES), scratch(NODES)
    for group in range(len(sections)):
        cells = 0.0
        for count in sections[group]:
            cells += count
        if cells == sections[group, 0]:
            continue
        for first in range(starts[group], starts[group + 1], WIDTH):
            for lane in range(WIDTH):
                row = order[min(first + lane, starts[group + 1] - 1)]
                for k in range(sections.shape[1]):
                    set_value(means, k * WIDTH + lane, cells * probabilities[row, k])
            result[0] = repair_probability(sections[group], means, log_factorial, False, result, view(work))
            for lane in range(min(WIDTH, starts[group + 1] - first)):
                out[order[first + lane]] = get_value(result, lane)


@kernel
def small_log_normaliser(before: Array, log_probabilities: Array, log_factorial: Array, work: Array) -> float:
    """log Z as a sum of positive terms in logarithms, for a Z too small to be found as 1 less its complement.

    O(I·S²). `work` is (2, cells + 1).
    """
    cells = work.shape[1] - 1
    reached, weights = work[0], work[1]
    for total in range(cells + 1):
        reached[total] = 0.0 if total == 0 else -np.inf
    floor = 0
    for k in range(len(before) - 1, -1, -1):
        for n in range(cells + 1):
            weights[n] = n * log_probabilities[k] - log_factorial[n] if n else 0.0
        for total in range(cells, floor + int(before[k]) - 1, -1):
            top, terms = -np.inf, 0.0
            for earlier in range(floor, total + 1):
                top = max(top, reached[earlier] + weights[total - earlier])
            for earlier in range(floor, total + 1):
                gap = reached[earlier] + weights[total - earlier] - top
                if gap > -45:
                    terms += math.exp(gap)
            reached[total] = top + math.log(terms) if terms else -np.inf
        floor += int(before[k])
    return reached[cells] + log_factorial[cells]
