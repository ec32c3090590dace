"""Quantiles of each asset's repair figures over draws of the coefficients, one draw a lane.

A quantile is the figure of one draw. An expansion in the log rates says roughly where each draw lies, give or take a
margin that grows with the square of its distance from the estimate. Every draw whose margin covers the quantile is
solved exactly, and the errors found widen the margins, until no draw is in doubt. A poor expansion so costs only time.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .jit import helper, kernel
from .lanes import (
    WIDTH,
    LaneArray,
    Lanes,
    broadcast,
    get_value,
    lane_max,
    lane_min,
    lane_sum,
    log,
    maximum,
    minimum,
    scratch,
    set_value,
    view,
    where,
)
from .network import (
    EARLIEST,
    LATEST,
    Assets,
    Criterion,
    Sections,
    fill_chances,
    load_asset,
    log_hazard,
    log_time_due,
    outlook,
)
from .transition import NODES

_RISK, _DAMAGE, _DUE = 0, 1, 2
_STEP = 1e-5  # Of a log rate, for a slope.
_LEAST_BEND = 0.5  # The least margin, over the squared distance and the sum of the slopes, or 1.
_SAFETY = 3.0  # A margin is at least this many times the largest error seen, at equal distance.
_FAR = 1.0  # A draw that shifts a log rate by more is always solved.
_ROUNDING = 1e-9
_NUDGES = _STEP * np.eye(NODES, WIDTH)
_LANE = np.arange(float(WIDTH))


class Draws(NamedTuple):
    """A draw shifts the log rate of `stage[k]` by `design[asset, k] * offsets[k, draw]`, for each term k."""

    design: Array
    stage: Array
    offsets: Array  # Padded to whole vectors.
    size: int  # Without the padding.
    ranks: Array  # Of the two limits among the draws, from 0.
    scores: Array  # Where a standard normal has them.


class _Asset(NamedTuple):
    """Its stages count from the best state that it has cells in."""

    tile: Sections  # With the rates of the draws being solved.
    log_rates: LaneArray  # At the estimate.
    shifts: LaneArray  # (stage, draw)
    distances: LaneArray  # (draw,): the square of the largest shift.
    probability: float


def limits_work(states: int, vectors: int, at_least: float) -> int:
    return (states + 2) * vectors + 2 + 2 * max(int(at_least), 1)


@helper
def _ranked(values: LaneArray, vectors: int, rank: int, here: float) -> float:
    """The value of a rank, by stepping from a guess through its neighbours."""
    for _ in range(vectors * WIDTH + 1):
        below, above, before, after = broadcast(0.0), broadcast(0.0), broadcast(-np.inf), broadcast(np.inf)
        for k in range(vectors):
            value = values[k]
            below, before = where(value < here, below + 1.0, below), maximum(before, where(value < here, value, before))
            above, after = where(value > here, above + 1.0, above), minimum(after, where(value > here, value, after))
        if lane_sum(below) > rank:
            here = lane_max(before)
        elif vectors * WIDTH - lane_sum(above) <= rank:
            here = lane_min(after)
        else:
            break
    return here


@helper
def _log_damage(damage: Lanes) -> Lanes:
    return log(maximum(damage, 1e-300))


@helper
def _undo_log(value: float) -> float:
    return math.exp(value) if value > math.log(1e-299) else 0.0


@helper
def _probe(asset: _Asset, log_time: float) -> tuple[Lanes, Lanes]:
    """The log hazard and the log damage, which are nearly linear, with the log rate of stage s nudged in lane s."""
    for s in range(asset.tile.state):
        asset.tile.log_rates[s] = asset.log_rates[s] + view(_NUDGES)[s]
    spared, damage = outlook(asset.tile, broadcast(log_time))
    return log_hazard(spared), _log_damage(damage)


@helper
def _expand(probe: Lanes, stages: int, figure: int, log_time: float, slopes: LaneArray) -> tuple[float, float, float]:
    """Fill the slopes by the log rates. Returns the value, the least bend and the probe's slope by log time."""
    found, total = scratch(1), 0.0
    found[0] = probe
    value = get_value(found, stages)
    for s in range(stages):
        slope = (get_value(found, s) - value) / _STEP
        slopes[s], total = slope, total + abs(slope)
    if figure != _DUE:
        return value, _LEAST_BEND * max(total, 1.0), total
    is_regular = total > 1e-3 and EARLIEST + 1 < log_time < LATEST - 1
    for s in range(stages):
        slopes[s] *= -1 / total if is_regular else 0.0
    return (log_time, _LEAST_BEND, total) if is_regular else (log_time, 1e300, 2.0)


@helper
def _limits(
    asset: _Asset, draws: Draws, figure: int, log_time: float, probe: Lanes, work: LaneArray, chosen: Array
) -> tuple[float, float]:
    """On the figure's own scale. `log_time` is the horizon, or when repair is due at the estimate."""
    tile, vectors, slopes, batch = asset.tile, draws.offsets.shape[1], scratch(NODES), scratch(2)
    values, distances, squares, chances = work, work[vectors:], broadcast(0.0), scratch(NODES)
    centre, bend, rise = _expand(probe, tile.state, figure, log_time, slopes)
    for k in range(vectors):
        change, draw = broadcast(0.0), view(_LANE)[0] + k * WIDTH
        for s in range(tile.state):
            change += slopes[s] * asset.shifts[s * vectors + k]
        squares += change * change
        values[k] = where(draw < draws.size, centre + change, np.inf)
        distances[k] = where(draw < draws.size, asset.distances[k], -np.inf)  # As for a draw that is solved.
    spread = math.sqrt(lane_sum(squares) / draws.size)
    lower, upper = centre + draws.scores[0] * spread, centre + draws.scores[1] * spread
    ahead = 1.5  # Spare lanes cost nothing, and can save a round.
    while True:
        lower, upper = _ranked(values, vectors, draws.ranks[0], lower), _ranked(values, vectors, draws.ranks[1], upper)
        doubtful = 0
        for k in range(vectors):
            gap = minimum(maximum(values[k] - lower, lower - values[k]), maximum(values[k] - upper, upper - values[k]))
            batch[0] = where(gap <= ahead * bend * distances[k] + _ROUNDING, 1.0, 0.0)
            if lane_max(batch[0]) > 0:
                for lane in range(WIDTH):
                    chosen[doubtful] = k * WIDTH + lane
                    doubtful += get_value(batch, lane) > 0
        if doubtful == 0:
            return lower, upper
        for first in range(0, doubtful, WIDTH):
            for lane in range(WIDTH):
                one = chosen[min(first + lane, doubtful - 1)]
                set_value(batch, lane, get_value(values, one))
                set_value(batch, WIDTH + lane, get_value(distances, one))
                for s in range(tile.state):
                    shift = get_value(asset.shifts, s * vectors * WIDTH + one)
                    set_value(tile.log_rates, s * WIDTH + lane, get_value(asset.log_rates, s * WIDTH) + shift)
            guess = batch[0]
            if figure == _DUE:
                start = minimum(maximum(guess, EARLIEST), LATEST)
                batch[0] = log_time_due(tile, asset.probability, start, outlook(tile, start)[0], rise, True)
            elif figure == _RISK:
                batch[0] = log_hazard(outlook(tile, broadcast(log_time))[0])
            else:
                batch[0] = _log_damage(
                    fill_chances(tile.log_rates, tile.counts, broadcast(log_time), tile.state, chances)
                )
            error = maximum(batch[0] - guess, guess - batch[0]) - _ROUNDING
            bend = max(bend, min(_SAFETY * lane_max(error / maximum(batch[1], 1e-200)), 1e300))
            if lane_max(error) > spread:  # The expansion says nothing, as when its slopes are rounding.
                bend = 1e300
            for lane in range(min(WIDTH, doubtful - first)):
                set_value(values, chosen[first + lane], get_value(batch, lane))
                set_value(distances, chosen[first + lane], -np.inf)
        ahead = 1.0


@helper
def _fill_shifts(draws: Draws, row: int, best: int, stages: int, shifts: LaneArray, distances: LaneArray) -> None:
    vectors, offsets = draws.offsets.shape[1], view(draws.offsets)
    for k in range(stages * vectors):
        shifts[k] = 0.0
    for term in range(len(draws.stage)):
        s, value = draws.stage[term] - best, draws.design[row, term]
        if 0 <= s < stages and value != 0:
            for k in range(vectors):
                shifts[s * vectors + k] += value * offsets[term * vectors + k]
    for k in range(vectors):
        largest = broadcast(0.0)
        for s in range(stages):
            largest = maximum(largest, shifts[s * vectors + k] * shifts[s * vectors + k])
        distances[k] = where(largest > _FAR**2, 1e200, largest)


@kernel
def fill_limits(assets: Assets, draws: Draws, criterion: Criterion, work: Array, chosen: Array, out: Array) -> None:
    """Fill the lower and upper limits `out[1:]` (2, 3, asset), given `out[0]` from `fill_due`."""
    state, vectors = criterion.state, draws.offsets.shape[1]
    log_rates, moved, counts = scratch(NODES), scratch(NODES), scratch(NODES)
    own = view(work)
    distances, shifts, nodes = own[2 * vectors :], own[3 * vectors :], own[(3 + state) * vectors :]
    nodes[0], nodes[1] = 0.0, 1.0
    for row in range(len(assets.rates)):
        best, already, exposed = load_asset(assets.rates[row], assets.amounts[row], state, log_rates, counts)
        for figure in range(3):
            out[1, figure, row] = out[2, figure, row] = out[0, figure, row]
        if best == state:
            continue
        _fill_shifts(draws, row, best, state - best, shifts, distances)
        needed, ahead = criterion.at_least - already, assets.since[row, 0] + criterion.horizon
        tile = Sections(moved, counts, state - best, broadcast(needed), 1, nodes)
        asset = _Asset(tile, log_rates, shifts, distances, criterion.probability)
        if ahead > 0:
            probes = _probe(asset, math.log(ahead))
            damage = _limits(asset, draws, _DAMAGE, math.log(ahead), probes[1], own, chosen)
            for end in range(2):
                out[1 + end, _DAMAGE, row] = already + _undo_log(damage[end])
            if needed > 0 and exposed == 1:  # The risk of one cell is its expected damage.
                for end in range(2):
                    out[1 + end, _RISK, row] = _undo_log(damage[end])
            elif needed > 0:
                risk = _limits(asset, draws, _RISK, math.log(ahead), probes[0], own, chosen)
                for end in range(2):
                    out[1 + end, _RISK, row] = -math.expm1(-_undo_log(risk[end]))
        if needed > 0:
            usual = min(max(math.log(out[0, _DUE, row]), EARLIEST), LATEST)
            due = _limits(asset, draws, _DUE, usual, _probe(asset, usual)[0], own, chosen)
            for end in range(2):
                out[1 + end, _DUE, row] = np.inf if due[end] > LATEST - 1 else math.exp(due[end])
