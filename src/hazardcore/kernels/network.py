"""Forecasts for many assets under the hazard model, one asset a lane.

`rates` are (asset, stage) and `amounts` (asset, state). A multiplier on an asset's rates takes the values
(asset, node) with the weights (asset, node).
"""

import math
from typing import NamedTuple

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
    lane_sum,
    log,
    maximum,
    minimum,
    scratch,
    set_value,
    view,
    where,
)
from .transition import LOG_ZERO, NODES, path_chance, set_exposure

EARLIEST, LATEST = -40.0, 60.0  # Log times between which a threshold is looked for.
_TOLERANCE = 1e-7  # On the last secant step in log time, which leaves a far smaller error.
_SETTLED = 1e-9
_NEGLIGIBLE_WEIGHT = 1e-14


class Assets(NamedTuple):
    rates: Array
    amounts: Array
    since: Array  # (asset, 1): the time that has passed since the amounts were seen.
    multipliers: Array
    weights: Array


@helper
def _gather(table: Array, first: int, stop: int, out: LaneArray) -> None:
    """Rows from `first` into lanes, repeating the last before `stop`."""
    for lane in range(WIDTH):
        for column in range(table.shape[1]):
            set_value(out, column * WIDTH + lane, table[min(first + lane, stop - 1), column])


@helper
def _log(value: Lanes) -> Lanes:
    return where(value > 0.0, log(value), LOG_ZERO)


@helper
def _load(assets: Assets, first: int, stop: int, log_rates: LaneArray, amounts: LaneArray, nodes: LaneArray) -> Lanes:
    """Load a tile, with the log multipliers and then their weights in `nodes`. Returns `since`."""
    count = assets.weights.shape[1]
    _gather(assets.since, first, stop, amounts)
    since = amounts[0]
    _gather(assets.rates, first, stop, log_rates)
    _gather(assets.amounts, first, stop, amounts)
    _gather(assets.multipliers, first, stop, nodes)
    _gather(assets.weights, first, stop, nodes[count:])
    for s in range(assets.rates.shape[1]):
        log_rates[s] = _log(log_rates[s])
    for node in range(count):
        nodes[node] = _log(nodes[node])
    return since


@helper
def load_asset(
    rates: Array, amounts: Array, state: int, log_rates: LaneArray, counts: LaneArray
) -> tuple[int, float, float]:
    """Put one asset in every lane, from the best state that it has cells in up to `state`.

    Returns that best state, the cells in `state` or worse, and the other cells.
    """
    best, already, exposed = state, 0.0, 0.0
    for s in range(len(amounts) - 1, -1, -1):
        if s >= state:
            already += amounts[s]
        elif amounts[s] > 0:
            best, exposed = s, exposed + amounts[s]
    for s in range(best, state):
        log_rates[s - best], counts[s - best] = max(math.log(rates[s]), LOG_ZERO), amounts[s]
    return best, already, exposed


@helper
def fill_matrix(log_rates: LaneArray, log_time: Lanes, states: int, matrix: LaneArray) -> None:
    exposure, log_exposure = scratch(NODES), scratch(NODES)
    for s in range(states - 1):
        set_exposure(exposure, log_exposure, s, log_rates[s] + log_time)
    exposure[states - 1] = 0.0
    for i in range(states):
        for j in range(i, states):
            matrix[i * states + j] = path_chance(exposure[i:], log_exposure[i:], j - i)


@kernel
def add_amounts(assets: Assets, starts: Array, times: Array, work: Array, out: Array) -> None:
    """Fill `out` (group, time, state) with the expected totals of assets `starts[g]:starts[g + 1]`.

    Times must rise. A matrix is computed only when the step between them changes.
    """
    states, count = assets.amounts.shape[1], assets.weights.shape[1]
    log_rates, start, amounts, matrix = scratch(NODES), scratch(NODES), scratch(NODES), scratch(144)
    nodes = view(work)
    totals = nodes[2 * count :]
    for group in range(len(starts) - 1):
        for k in range(len(times) * states):
            totals[k] = 0.0
        for first in range(starts[group], starts[group + 1], WIDTH):
            since = _load(assets, first, starts[group + 1], log_rates, start, nodes)
            for lane in range(starts[group + 1] - first, WIDTH):
                for state in range(states):
                    set_value(start, state * WIDTH + lane, 0.0)
            for node in range(count):
                if lane_max(nodes[count + node]) < _NEGLIGIBLE_WEIGHT:
                    continue
                for state in range(states):
                    amounts[state] = start[state] * nodes[count + node]
                known_step = -1.0
                for k in range(len(times)):
                    step = times[k] - times[k - 1] if k else -1.0
                    moves = k > 0 or lane_max(since) + times[0] > 0
                    if moves and (k == 0 or abs(step - known_step) > 1e-14 * times[k]):
                        elapsed = broadcast(step) if k else since + times[0]
                        fill_matrix(log_rates, _log(elapsed) + nodes[node], states, matrix)
                        known_step = step
                    for j in range(states - 1, -1, -1):
                        total = amounts[j]
                        if moves:
                            total *= matrix[j * states + j]
                            for i in range(j):
                                total += amounts[i] * matrix[i * states + j]
                        amounts[j] = total
                        totals[k * states + j] += total
        for k in range(len(times)):
            for state in range(states):
                out[group, k, state] = lane_sum(totals[k * states + state])


class Criterion(NamedTuple):
    """Repair is due when, with `probability`, `at_least` cells are in `state` or worse."""

    state: int
    at_least: float
    probability: float
    horizon: float


@helper
def _log_complement(chance: Lanes) -> Lanes:
    """log(1 - chance), with the digits that forming 1 - chance loses put back."""
    rest = maximum(1.0 - chance, 1e-300)
    return log(rest) + where(chance < 0.5, ((1.0 - rest) - chance) / rest, 0.0)


@inlined
def convolve(sums: LaneArray, terms: LaneArray, most: int) -> None:
    """Add a count with the chances `terms` to one with the chances `sums`, for totals below `most`."""
    for n in range(most - 1, -1, -1):
        total = broadcast(0.0)
        for hits in range(n + 1):
            total += terms[hits] * sums[n - hits]
        sums[n] = total


@helper
def spared_given(chances: LaneArray, counts: LaneArray, origins: int, needed: Lanes, work: LaneArray) -> Lanes:
    """The chance that fewer than `needed` cells are hit, given the chance of a cell of each origin."""
    most = max(int(lane_max(needed)), 1)
    sums, terms = work, work[most:]
    for n in range(most):
        sums[n] = 0.0 if n else 1.0
    for i in range(origins):
        cells, chance = counts[i], chances[i]
        if lane_max(cells) == 0:
            continue
        log_miss = _log_complement(chance)
        log_term = cells * log_miss
        terms[0] = exp(log_term)
        for n in range(1, most):
            log_term += _log((cells - (n - 1)) * (1 / n) * chance) - log_miss
            terms[n] = exp(log_term)
        convolve(sums, terms, most)
    spared = broadcast(0.0)
    for n in range(most):
        spared += where(needed > n, sums[n], 0.0)
    return spared


@helper
def fill_chances(log_rates: LaneArray, counts: LaneArray, log_time: Lanes, state: int, chances: LaneArray) -> Lanes:
    """The chance of reaching `state` from each better one that has cells. Returns the expected cells that do."""
    exposure, log_exposure = scratch(NODES), scratch(NODES)
    for s in range(state):
        set_exposure(exposure, log_exposure, s, log_rates[s] + log_time)
    exposure[state] = 0.0
    expected = broadcast(0.0)
    for i in range(state):
        if lane_max(counts[i]) != 0:
            chances[i] = path_chance(exposure[i:], log_exposure[i:], state - i)
            expected += counts[i] * chances[i]
    return expected


@helper
def log_hazard(spared: Lanes) -> Lanes:
    """Nearly straight against log time."""
    return log(maximum(-log(spared), 1e-300))


class Sections(NamedTuple):
    """A tile of assets, of which `needed` more cells must reach `state`."""

    log_rates: LaneArray
    counts: LaneArray
    state: int
    needed: Lanes
    node_count: int
    nodes: LaneArray  # The log multipliers, their weights, and then scratch.


@helper
def outlook(tile: Sections, log_time: Lanes) -> tuple[Lanes, Lanes]:
    """The chance that too few more cells reach the state, and the expected number that do."""
    spared, expected, chances, nodes = broadcast(0.0), broadcast(0.0), scratch(NODES), tile.nodes
    for node in range(tile.node_count):
        weight = nodes[tile.node_count + node]
        if lane_max(weight) > _NEGLIGIBLE_WEIGHT:
            expected += weight * fill_chances(tile.log_rates, tile.counts, log_time + nodes[node], tile.state, chances)
            spared += weight * spared_given(chances, tile.counts, tile.state, tile.needed, nodes[2 * tile.node_count :])
    return spared, expected


@helper
def log_time_due(tile: Sections, probability: float, here: Lanes, spared: Lanes, slope: float, is_near: bool) -> Lanes:
    """From a log time, the chance of being spared then, and a guess at the slope of `log_hazard`.

    It takes secants, within a bracket that bisection falls back on. If the start `is_near`, the first may do.
    """
    goal, low, high = math.log(-math.log1p(-probability)), broadcast(EARLIEST), broadcast(LATEST)
    last, last_excess, open_lanes = here, broadcast(np.nan), where(tile.needed > 0.0, 1.0, 0.0)
    here = maximum(here, EARLIEST)
    for iteration in range(100):
        excess = log_hazard(outlook(tile, here)[0] if iteration else spared) - goal
        low, high = where(excess < 0.0, here, low), where(excess < 0.0, high, here)
        secant = excess * (last - here) / (excess - last_excess) if iteration else excess * (-1 / slope)
        guess = here + minimum(maximum(secant, -3.0), 3.0)
        bisected = minimum(maximum(0.5 * (low + high), here - 6.0), here + 6.0)
        if iteration < 12:
            bisected = where((guess - low) * (high - guess) >= 0.0, guess, bisected)
        if is_near and iteration == 1:  # The error of a secant is about the product of the last two steps.
            steps = (guess - here) * (here - last)
            if lane_max(where(steps * steps < _SETTLED**2, 0.0, 1.0)) == 0:
                return guess
        last, last_excess, here = here, excess, where(open_lanes > 0.0, bisected, here)
        open_lanes = where(maximum(here - last, last - here) > _TOLERANCE, open_lanes, 0.0)
        if lane_max(open_lanes) == 0:
            break
    return here


@kernel
def fill_due(assets: Assets, criterion: Criterion, work: Array, out: Array) -> None:
    """Fill `out` (3, asset): the risk and the expected damage at the horizon, and when repair is due.

    That time counts from when the amounts were seen.
    """
    rows, count, state = len(assets.rates), assets.weights.shape[1], criterion.state
    log_rates, counts, results = scratch(NODES), scratch(NODES), scratch(3)
    nodes = view(work)
    for first in range(0, rows, WIDTH):
        since = _load(assets, first, rows, log_rates, counts, nodes)
        already = broadcast(0.0)
        for worse in range(state, assets.amounts.shape[1]):
            already += counts[worse]
        tile = Sections(log_rates, counts, state, criterion.at_least - already, count, nodes)
        here = _log(since + criterion.horizon)
        spared, expected = outlook(tile, here)
        results[0], results[1] = maximum(1.0 - spared, 0.0), already + expected
        here = log_time_due(tile, criterion.probability, here, spared, 2.0, False)
        results[2] = where(tile.needed > 0.0, where(here > LATEST - 1, np.inf, exp(here)), 0.0)
        for lane in range(min(WIDTH, rows - first)):
            for k in range(3):
                out[k, first + lane] = get_value(results, k * WIDTH + lane)
