"""Repair figures of assets with a gamma multiplier, one asset at a time and one time a lane.

The multiplier only shifts log time, so an asset's risk is its plain risk convolved with the log multiplier. The plain
risk is tabulated once on an even lattice in log time, where a transition matrix follows from an earlier one by
squaring. The multiplier's nodes are spread onto that lattice by interpolation, after which the risk at any point of it
is one dot product. The table's differences estimate the error of interpolating; where that is too large the lattice is
refined, and in the end the asset is left to `fill_due`.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .grid import BEND
from .jit import helper, inlined, kernel
from .lanes import (
    WIDTH,
    LaneArray,
    Lanes,
    broadcast,
    exp,
    get_value,
    lane_sum,
    maximum,
    minimum,
    scratch,
    set_value,
    view,
)
from .network import EARLIEST, LATEST, Criterion, convolve, fill_matrix, load_asset, spared_given
from .transition import NODES

POINTS = 4096  # Of a lattice.
_HORIZON = 2560  # Its place there.
_TOLERANCE = 1e-4  # On the estimated relative error of each figure, which ignores that errors cancel.
_ROUNDING = 1e-13  # In a risk.
_FEW_NEEDED, _FEW_CELLS = 64, 500  # Up to which products neither overflow nor pass that rounding.
_SQUARINGS = (4, 2, 1)  # From one vector of points to the next, on ever finer lattices.
_TAILS = (3e-7, 1e-10, 1e-13)  # The share of its mean by which cutting off the multiplier's left tail may raise it.
_STENCIL, _BEFORE = 8, 3  # Points that interpolate, and how many of them precede the cell.
_REMAINDER = 0.0011  # The most that this can miss, over the eighth difference.
_DIFFERENCE = np.array([(-1.0) ** k * math.comb(_STENCIL, k) for k in range(_STENCIL + 1)])
_LAGRANGE = np.array([1 / math.prod(k - j for j in range(_STENCIL) if j != k) for k in range(_STENCIL)])
_ROUNDER = 1.5 * 2.0**52
_LANE = np.arange(float(WIDTH))


class Mixtures(NamedTuple):
    """The multiplier of each asset: the posterior `described[term]`, or where that is -1, the prior."""

    term: Array
    described: Array  # As `grid.resample` writes it.
    refinement: Array  # (described node, node): interpolates the log weights.
    bands: Array  # (vector of nodes, 2): the range of its rows that are not 0.
    prior: Array  # (2, node): log values and weights.


class Workspace(NamedTuple):
    nodes: Array  # (2, node), as the prior.
    risks: Array  # (point,)
    damage: Array
    weights: Array
    sums: Array  # For `spared_given`.


class _Section(NamedTuple):
    """Its stages count from the best state that it has cells in."""

    log_rates: LaneArray
    counts: LaneArray
    stages: int
    exposed: float  # Cells.
    needed: float
    log_horizon: float


class _Rule(NamedTuple):
    """Where the weights lie."""

    first: int  # On the lattice, for the horizon.
    points: int
    vectors: int  # Padded with weights of 0, which may meet anything finite.
    cut: float  # The weight that was moved up to the lowest node kept.


@helper
def _fill_nodes(mixtures: Mixtures, term: int, out: Array) -> None:
    """As `Multiplier.posterior` has them."""
    count, nodes = out.shape[1], view(out)
    vectors = count // WIDTH
    if term < 0:
        for k in range(2 * vectors):
            nodes[k] = view(mixtures.prior)[k]
        return
    own, total = mixtures.described[term], broadcast(0.0)
    for k in range(vectors):
        index = own[2] + (own[3] - own[2]) / (count - 1) * (view(_LANE)[0] + k * WIDTH)
        nodes[k] = maximum(own[0] + own[1] * (index - BEND * exp(index * (-1 / BEND))), -700.0)
        log_weight = broadcast(0.0)
        for j in range(mixtures.bands[k, 0], mixtures.bands[k, 1]):
            log_weight += own[4 + j] * view(mixtures.refinement)[j * vectors + k]
        nodes[vectors + k] = exp(minimum(log_weight, 5.0))
        total += nodes[vectors + k]
    inverse = 1 / lane_sum(total)
    for k in range(vectors):
        nodes[vectors + k] *= inverse


@helper
def _fill_basis(share: Lanes, scale: Lanes, out: LaneArray) -> None:
    """Lagrange's weights, times `scale`, for a point at this share of its cell."""
    product = scale
    for k in range(_STENCIL):
        out[k] = product * _LAGRANGE[k]
        product *= share + (_BEFORE - k)
    product = broadcast(1.0)
    for k in range(_STENCIL - 1, -1, -1):
        out[k] *= product
        product *= share + (_BEFORE - k)


@helper
def _spread(nodes: Array, step: float, tail: float, weights: Array) -> _Rule:
    """Move the nodes' weights onto the lattice. There are no vectors if they do not fit."""
    count, parts = nodes.shape[1], view(weights[POINTS // 2 :])
    vectors, mean = count // WIDTH, broadcast(0.0)
    for k in range(vectors):
        view(weights)[k] = exp(view(nodes)[k])
        mean += view(weights)[k] * view(nodes)[vectors + k]
    allowed, kept, cut = tail * lane_sum(mean), 0, 0.0
    while kept < count - 1 and (cut + nodes[1, kept]) * weights[kept + 1] <= allowed:
        kept, cut = kept + 1, cut + nodes[1, kept]
    lowest, highest = nodes[0, kept] / step, nodes[0, count - 1] / step
    if not -_HORIZON < lowest <= highest < min(lowest + POINTS / 4, POINTS):
        return _Rule(0, 0, 0, cut)
    first = math.floor(lowest)
    points = int(highest - first) + _STENCIL
    size = points // WIDTH + 1
    for k in range(size):
        view(weights)[k] = 0.0
    for k in range(vectors):
        place = minimum(maximum(view(nodes)[k] * (1 / step), lowest), highest) - first
        own = parts[k * (_STENCIL + 1) :]
        own[0] = maximum((place - 0.5 + _ROUNDER) - _ROUNDER, 0.0)  # The cell.
        _fill_basis(place - own[0], view(nodes)[vectors + k], own[1:])
    for lane in range(WIDTH):  # Neighbours share points, so in their own order each would wait for the last.
        for k in range(vectors):
            own = parts[k * (_STENCIL + 1) :]
            cell = view(weights[int(get_value(own, lane)) :])
            for j in range(_STENCIL):
                set_value(cell, j, get_value(cell, j) + get_value(own, (1 + j) * WIDTH + lane))
    return _Rule(_HORIZON + first - _BEFORE, points, size, cut)


@inlined
def _square(matrix: LaneArray, states: int, times: int) -> None:
    for _ in range(times):
        for i in range(states - 1):
            for j in range(states - 1, i - 1, -1):
                total = matrix[i * states + i] * matrix[i * states + j]
                for k in range(i + 1, j + 1):
                    total += matrix[i * states + k] * matrix[k * states + j]
                matrix[i * states + j] = total


@inlined
def _spared_by_products(section: _Section, chances: LaneArray, most: int, work: LaneArray) -> Lanes:
    sums, terms = work, work[most:]
    for n in range(most):
        sums[n] = 0.0 if n else 1.0
    for s in range(section.stages):
        cells = int(get_value(section.counts, s * WIDTH))
        if cells == 0:
            continue
        hits, miss = min(most - 1, cells), 1.0 - chances[s]
        power, square, exponent = broadcast(1.0), miss, cells - hits
        while exponent > 0:
            if exponent & 1:
                power *= square
            square, exponent = square * square, exponent >> 1
        terms[0] = 1.0
        for n in range(most - 1):
            terms[n + 1] = terms[n] * chances[s] * ((cells - n) / (n + 1))
        for n in range(most - 1, -1, -1):
            if n <= hits:  # Later terms are 0.
                terms[n], power = terms[n] * power, power * miss
        convolve(sums, terms, most)
    spared = broadcast(0.0)
    for n in range(most):
        spared += sums[n]
    return spared


@helper
def _spared(section: _Section, chances: LaneArray, work: LaneArray) -> Lanes:
    """As `spared_given`. The lanes share their counts, so if those are small, products can replace its logarithms."""
    most = math.ceil(section.needed)
    if most > _FEW_NEEDED or section.exposed > _FEW_CELLS:
        return spared_given(chances, section.counts, section.stages, broadcast(section.needed), work)
    if most == 1:  # As constants, the usual needs unroll its loops.
        return _spared_by_products(section, chances, 1, scratch(2))
    if most == 2:
        return _spared_by_products(section, chances, 2, scratch(4))
    return _spared_by_products(section, chances, most, work)


@helper
def _tabulate(
    section: _Section, squarings: int, start: int, stop: int, goes_on: bool, matrix: LaneArray, work: Workspace
) -> None:
    """Fill a range of the tables' vectors. If it `goes_on`, `matrix` is that of the vector before."""
    stages, states, chances = section.stages, section.stages + 1, scratch(NODES)
    for k in range(start, stop):
        log_time = section.log_horizon + (view(_LANE)[0] + (k * WIDTH - _HORIZON)) * (squarings * math.log(2) / WIDTH)
        if k == start and not goes_on:
            fill_matrix(section.log_rates, log_time, states, matrix)
        else:
            if states == 3:  # As constants, the usual sizes unroll its loops.
                _square(matrix, 3, squarings)
            elif states == 4:
                _square(matrix, 4, squarings)
            else:
                _square(matrix, states, squarings)
            for s in range(stages):  # Squaring would double their rounding each time.
                matrix[s * states + s] = exp(-exp(section.log_rates[s] + log_time))
        damage = broadcast(0.0)
        for s in range(stages):
            chances[s] = minimum(matrix[s * states + stages], 1.0)
            damage += section.counts[s] * chances[s]
        view(work.damage)[k] = damage
        if section.needed <= 0 or ((goes_on or k > start) and work.risks[k * WIDTH - 1] == 1):
            view(work.risks)[k] = 1.0
        else:
            view(work.risks)[k] = 1.0 - _spared(section, chances, view(work.sums))


@helper
def _mixed(table: Array, weights: Array, rule: _Rule, shift: int) -> float:
    """The mean over the multiplier, so many points after the horizon."""
    total, values = broadcast(0.0), view(table[rule.first + shift :])
    for k in range(rule.vectors):
        total += view(weights)[k] * values[k]
    return lane_sum(total)


@helper
def _error(table: Array, weights: Array, rule: _Rule, shift: int) -> float:
    """That of `_mixed`, from interpolating and from the cut."""
    total, first = broadcast(0.0), rule.first + shift
    for k in range(rule.vectors):
        part = broadcast(0.0)
        for j in range(_STENCIL + 1):
            part += _DIFFERENCE[j] * view(table[first + j - _STENCIL // 2 :])[k]
        part *= view(weights)[k]
        total += maximum(part, -part)
    return _REMAINDER * lane_sum(total) + rule.cut * table[first + _BEFORE + 1]


@helper
def _crossing(work: Workspace, rule: _Rule, shift: int, probability: float) -> tuple[float, float]:
    """The share of the cell after `shift` at which the risk reaches the probability, and its rise over a cell there."""
    risks, basis, found = scratch(_STENCIL), scratch(_STENCIL), scratch(1)
    for j in range(_STENCIL):
        risks[j] = _mixed(work.risks, work.weights, rule, shift + j - _BEFORE) - probability
    low, width, below, rise = 0.0, 1.0, 0.0, 0.0
    for _ in range(3):  # Each narrows it 15 times, and a chord does the rest.
        width /= WIDTH - 1
        _fill_basis(low + width * view(_LANE)[0], broadcast(1.0), basis)
        found[0] = 0.0
        for j in range(_STENCIL):
            found[0] += basis[j] * risks[j]
        lane = 0
        for later in range(1, WIDTH - 1):
            lane += get_value(found, later) < 0
        low, below = low + width * lane, get_value(found, lane)
        rise = (get_value(found, lane + 1) - below) / width
    return low - below / rise, rise


@helper
def _solve(section: _Section, probability: float, level: int, work: Workspace) -> tuple[float, float, float]:
    """The risk, the new damage and the time when due; the last is NaN if this lattice is not good enough."""
    squarings, failed = _SQUARINGS[level], (np.nan, np.nan, np.nan)
    step, matrix, other = squarings * math.log(2) / WIDTH, scratch(144), scratch(144)
    rule = _spread(work.nodes, step, _TAILS[level], work.weights)
    low = high = (rule.first - _STENCIL // 2) // WIDTH  # The vectors tabulated.
    shift, way, risk, damage = 0, 0, 1.0, 0.0
    while True:  # Walk from the horizon to the cell in which repair falls due.
        start = (rule.first + shift - _STENCIL // 2) // WIDTH
        stop = (rule.first + shift + rule.points + _STENCIL // 2) // WIDTH + 1
        is_within = EARLIEST + 1 < section.log_horizon + shift * step < LATEST - 2
        if not (is_within and rule.vectors and start >= 0 and stop < POINTS // WIDTH - 1):
            return failed
        if start < low:
            _tabulate(section, squarings, start, low, False, other, work)
        if stop > high:
            _tabulate(section, squarings, high, stop, way != 0, matrix, work)
        low, high = min(low, start), max(high, stop)
        if way == 0:
            damage = _mixed(work.damage, work.weights, rule, 0)
            if not _error(work.damage, work.weights, rule, 0) <= _TOLERANCE * damage:
                return failed
            if section.needed <= 0:
                return 1.0, damage, 0.0
        here = _mixed(work.risks, work.weights, rule, shift)
        if way == 0:
            risk, way = here, 1 if here < probability else -1
            if not _error(work.risks, work.weights, rule, 0) <= _TOLERANCE * risk + _ROUNDING:
                return failed
        if here < probability <= _mixed(work.risks, work.weights, rule, shift + 1):
            break
        shift += way
    share, rise = _crossing(work, rule, shift, probability)
    # Both the spreading and the crossing interpolate, and at one point a difference may happen to vanish.
    error = max(_error(work.risks, work.weights, rule, shift), _error(work.risks, work.weights, rule, shift + 1))
    if not 2 * error + _ROUNDING <= _TOLERANCE * rise / step:
        return failed
    return min(max(risk, 0.0), 1.0), damage, math.exp(section.log_horizon + (shift + share) * step)


@kernel
def fill_mixed_due(
    rates: Array, amounts: Array, since: Array, mixtures: Mixtures, criterion: Criterion, work: Workspace, out: Array
) -> None:
    """As `fill_due`, but the time is NaN for an asset that no lattice serves."""
    state, log_rates, counts = criterion.state, scratch(NODES), scratch(NODES)
    for row in range(len(rates)):
        best, already, exposed = load_asset(rates[row], amounts[row], state, log_rates, counts)
        needed, ahead = criterion.at_least - already, since[row] + criterion.horizon
        found = (1.0, 0.0, 0.0 if needed <= 0 else np.nan)
        if best < state:
            _fill_nodes(mixtures, mixtures.term[row], work.nodes)
            section = _Section(log_rates, counts, state - best, exposed, needed, math.log(ahead) if ahead > 0 else 0.0)
            for level in range(len(_SQUARINGS)):
                found = _solve(section, criterion.probability, level, work)
                if not math.isnan(found[2]):
                    break
        out[0, row] = found[0] if ahead > 0 or needed <= 0 else 0.0
        out[1, row], out[2, row] = already + (found[1] if ahead > 0 else 0.0), found[2]
