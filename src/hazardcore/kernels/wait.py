"""State probabilities at a given age, with and without a Weibull wait before deterioration begins.

Time is measured as a share of the age. With H the wait's cumulative hazard at that age, a wait that ends at
cumulative hazard h leaves the share t = 1 - (h / H)^(1 / shape), so having begun and being in state j has
probability

    ∫₀^H exp(-h) π_1j(t) dh.

Integrating over h removes the density's singularity, and h = top · s⁵ smooths what is left of it, so that a
Gauss–Legendre rule in s converges quickly. π_1j(t) is exp(-Λt) times a power series with positive coefficients,
where Λ is the largest exposure (uniformisation). One set of moments of t therefore serves all states and slopes.
A first stage far faster than the rest would make that series long, so it is folded into the moments instead.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .jit import helper
from .lanes import LaneArray, Lanes, broadcast, exp, lane_max, log, maximum, minimum, scratch, where
from .transition import MAX_STATES, NODES, log_path, set_plain_exposure

_POWER = 5
_TAIL = 28.0  # The cumulative hazard past which the rest of the integral is below 1e-12 of it.
_SERIES_LIMIT = 300.0  # Past this exposure the series is longer than evaluating π at each node.
_MOST_TERMS = 440
_SIZES = (24, 28, 32, 36, 40, 48, 56, 64, 80, 96, 128)
_STEEP = 100.0  # Past this, π changes so fast near t = 0 that shrinking panels there take fewer nodes.
_PANEL, _MOST_PANELS, _LAYER, _SHRINK = 12, 16, 0.1, 0.25


def _gauss(size: int, start: float, stop: float) -> Array:
    nodes, weights = np.polynomial.legendre.leggauss(size)
    return np.array([start + (stop - start) * (nodes + 1) / 2, (stop - start) * weights / 2])


def _tables() -> tuple[Array, Array]:
    """The log of s⁵ at every node, and its weight by that log.

    In order: each size on all of s; each size on all but the layer; the layer's panels; and each as the last.
    """
    edges = 1 - _LAYER * _SHRINK ** np.arange(_MOST_PANELS + 1)
    rules = [_gauss(size, 0, stop) for stop in (1, edges[0]) for size in _SIZES]
    rules += [_gauss(_PANEL, edges[k], 1 if last else edges[k + 1]) for last in (0, 1) for k in range(_MOST_PANELS)]
    nodes, weights = np.hstack(rules)
    return _POWER * np.log(nodes), _POWER * weights / nodes


_LOG_SHARE, _WEIGHT = _tables()
_SHARE = np.exp(_LOG_SHARE)
_ALL_SIZES = sum(_SIZES)

# The work array holds the nodes (4 lanes each), the exposures that the series uses, the first state's own row,
# a row of moments for each term, and each term's coefficients. A row has the four fields of `Chances`, then
# their derivatives by the log of a first rate that was folded in.
_ROW = 8
_SLOW = 4 * (_SIZES[-1] + _PANEL * _MOST_PANELS)
_FIRST = _SLOW + NODES
_MOMENTS = _FIRST + _ROW
_COEFFICIENTS = _MOMENTS + _ROW * _MOST_TERMS


def wait_work(states: int) -> int:
    """How many lanes of scratch `prepare` and `state_chances` need."""
    return _COEFFICIENTS + states * _MOST_TERMS


class Quadrature(NamedTuple):
    states: int  # Only this many, from the best on, can be asked for.
    nodes: int
    terms: int  # 0 if the series is not used.
    fastest: Lanes
    log_top: Lanes
    slopes: bool
    folded: bool  # Whether the first stage is folded in for any lane.


class Chances(NamedTuple):
    """The probability of one state."""

    early: Lanes  # Without a wait.
    begun: Lanes  # Of that state and a wait that is over.
    by_hazard: Lanes  # The derivative of `begun` by log H.
    log_moment: Lanes  # The integral that gives `by_hazard`, with the factor log(h / top).


@helper
def _fill_moments(nodes: int, terms: int, decay: Lanes, slopes: bool, work: LaneArray) -> None:
    """Weighted sums of each power of t. The nodes' weights are used up."""
    moments = work[_MOMENTS:]
    for n in range(0, terms, 2):
        even = odd = even_hazard = odd_hazard = even_log = odd_log = broadcast(0.0)
        for k in range(0, 4 * nodes, 4):
            first = work[k + 1]
            second = first * work[k]
            work[k + 1] = second * work[k]
            even, odd = even + first, odd + second
            if slopes:
                even_hazard, odd_hazard = even_hazard + first * work[k + 2], odd_hazard + second * work[k + 2]
                even_log, odd_log = even_log + first * work[k + 3], odd_log + second * work[k + 3]
        row = moments[_ROW * n :]
        row[0], row[1], row[2], row[3] = decay, even, even_hazard, even_log
        row[_ROW], row[_ROW + 1], row[_ROW + 2], row[_ROW + 3] = decay, odd, odd_hazard, odd_log


@helper
def _fold_first_stage(first: Lanes, fastest: Lanes, terms: int, work: LaneArray) -> None:
    """Where `first` is not 0, turn the moments of t into those of the time since the second state was entered.

    This is integration by parts, which is stable because the first exposure is far above the others.
    """
    own, moments, inverse = work[_FIRST:], work[_MOMENTS:], 1.0 / where(first > 0.0, first - fastest, 1.0)
    for field in range(4):
        value, slope = first * own[field], first * (own[field] + own[4 + field])
        for n in range(terms):
            plain = moments[_ROW * n + field]
            value = where(first > 0.0, (first * plain - max(n, 1) * value) * inverse, 0.0)
            slope = where(first > 0.0, (first * (plain - value) - max(n, 1) * slope) * inverse, 0.0)
            moments[_ROW * n + field], moments[_ROW * n + 4 + field] = where(first > 0.0, value, plain), slope


@helper
def _add_to_first(own: LaneArray, first: Lanes, weight: Lanes, node: LaneArray) -> None:
    """Add a node to the chances of a first state that is folded in."""
    chance = where(first > 0.0, weight * exp(-first * node[0]), 0.0)
    own[1], own[2], own[3] = own[1] + chance, own[2] + chance * node[2], own[3] + chance * node[3]
    own[5] -= chance * first * node[0]


@helper
def _fill_coefficients(
    exposure: LaneArray, states: int, terms: int, fastest: Lanes, first: Lanes, out: LaneArray
) -> None:
    """Item `n * states + j` is the coefficient of tⁿ in exp(Λt) π_1j(t)."""
    for j in range(states):
        out[j] = where(first > 0.0, 1.0 if j == 1 else 0.0, 1.0 if j == 0 else 0.0)
    for n in range(1, terms):
        inflow, inverse = broadcast(0.0), 1.0 / n
        for j in range(states):
            earlier = out[(n - 1) * states + j]
            out[n * states + j] = (earlier * (fastest - exposure[j]) + inflow) * inverse
            inflow = earlier * exposure[j]


@helper
def _choose_rule(top: float, steepness: float, states: int) -> tuple[int, int, int]:
    """The first node and the size of the main rule, and how many panels follow it.

    The sizes are fitted to those that gave ten digits over shapes 0.3 to 10, hazards to 3,000 and any exposure.
    """
    panels, wanted = 0, 6.0 + 7.0 * math.sqrt(states) + 2.2 * math.sqrt(top)
    if steepness <= _STEEP:
        wanted += 5.0 * math.sqrt(steepness)
    else:
        wanted += 4.0 + 2.0 * math.sqrt(top)
        while panels < _MOST_PANELS and _POWER * steepness * _LAYER * _SHRINK ** (panels - 1) > 8.0:
            panels += 1
    first = _ALL_SIZES if panels else 0
    for size in _SIZES[:-1]:
        if size >= wanted:
            return first, size, panels
        first += size
    return first, _SIZES[-1], panels


@helper
def prepare(
    exposure: LaneArray, states: int, log_hazard: Lanes, shape: Lanes, slopes: bool, work: LaneArray
) -> Quadrature:
    """Do the work that the first `states` states share."""
    slow, own, later = work[_SLOW:], work[_FIRST:], broadcast(0.0)
    for j in range(1, states):
        slow[j], later = exposure[j], maximum(later, exposure[j])
    folding = where(exposure[0] > 3.0 * later + 20.0, exposure[0], 0.0)
    slow[0] = exposure[0] - folding
    fastest = maximum(later, slow[0])
    # A longer wait can make a state likelier, but by no more than the factor exp(first exposure).
    log_top = minimum(log_hazard, log(_TAIL + minimum(exposure[0], 700.0)))
    top, inverse_shape = exp(log_top), 1.0 / shape
    steepness = maximum(later, exposure[0]) * exp((log_top - log_hazard) * inverse_shape) * inverse_shape
    first, size, panels = _choose_rule(lane_max(top), lane_max(steepness), states)
    nodes, largest = size + _PANEL * panels, lane_max(fastest)
    terms = 2 * int((largest + 6.5 * math.sqrt(largest) + states + 9) / 2) if largest <= _SERIES_LIMIT else 0
    folded = terms > 0 and lane_max(folding) > 0
    if folded:
        for field in range(_ROW):
            own[field] = 0.0
        own[0] = where(folding > 0.0, exp(-folding), 0.0)
        own[4] = -folding * own[0]
    for k in range(nodes):
        node = first + k if k < size else 2 * _ALL_SIZES + k - size + _PANEL * _MOST_PANELS * (k >= nodes - _PANEL)
        hazard = top * _SHARE[node]
        left = 1.0 - exp((log_top - log_hazard + _LOG_SHARE[node]) * inverse_shape)
        work[4 * k] = left
        work[4 * k + 1] = _WEIGHT[node] * hazard * exp(-hazard - fastest * left if terms else -hazard)
        work[4 * k + 2] = 1.0 - hazard
        work[4 * k + 3] = (1.0 - hazard) * _LOG_SHARE[node]
        if folded:
            _add_to_first(own, folding, _WEIGHT[node] * hazard * exp(-hazard), work[4 * k :])
    if terms:
        _fill_moments(nodes, terms, exp(-fastest), slopes, work)
        _fill_coefficients(slow, states, terms, fastest, folding, work[_COEFFICIENTS:])
    if folded:
        _fold_first_stage(folding, fastest, terms, work)
    return Quadrature(states, nodes, terms, fastest, log_top, slopes, folded)


@helper
def _by_series(rule: Quadrature, state: int, share: Lanes, rest: Lanes, slopes: LaneArray, work: LaneArray) -> Chances:
    exposure, moments, coefficients = work[_SLOW:], work[_MOMENTS:], work[_COEFFICIENTS:]
    early = begun = by_hazard = log_moment = broadcast(0.0)
    # The first state's own row lies just before the moments, and counts as a term with coefficient 1.
    for n in range(-1 if rule.folded and state == 0 else max(state - 1, 0), rule.terms):
        row = work[_MOMENTS + _ROW * n :]
        coefficient = coefficients[n * rule.states + state] if n >= 0 else broadcast(1.0)
        early, begun = early + coefficient * row[0], begun + coefficient * row[1]
        by_hazard, log_moment = by_hazard + coefficient * row[2], log_moment + coefficient * row[3]
        if rule.folded:
            slopes[0] += coefficient * (share * row[4] + rest * row[5])
    if rule.slopes:
        # The recurrence of the coefficients, run backward. Λ is held fixed: the sum does not depend on it.
        adjoint = scratch(NODES)
        for j in range(state + 1):
            adjoint[j] = 0.0
        for n in range(rule.terms - 1, 0, -1):
            adjoint[state] += share * moments[_ROW * n] + rest * moments[_ROW * n + 1]
            onward, inverse = broadcast(0.0), 1.0 / n
            for j in range(state, -1, -1):
                here = adjoint[j] * inverse
                slopes[j] += coefficients[(n - 1) * rule.states + j] * exposure[j] * (onward - here)
                adjoint[j] = here * (rule.fastest - exposure[j]) + onward * exposure[j]
                onward = here
    return Chances(early, maximum(begun, 0.0), by_hazard, log_moment)


@helper
def _by_nodes(
    rule: Quadrature, exposure: LaneArray, state: int, share: Lanes, rest: Lanes, slopes: LaneArray, work: LaneArray
) -> Chances:
    scaled, log_scaled, own = scratch(NODES), scratch(NODES), scratch(MAX_STATES)
    early = begun = by_hazard = log_moment = broadcast(0.0)
    stages = state + 1 if rule.slopes else 0
    for k in range(-1, rule.nodes):  # No wait at all comes first.
        for j in range(state + 1):
            set_plain_exposure(scaled, log_scaled, j, exposure[j] * work[4 * k] if k >= 0 else exposure[j])
        chance = exp(log_path(scaled, log_scaled, state, stages, own))
        if k < 0:
            early, chance = chance, chance * share
        else:
            chance *= work[4 * k + 1]
            begun += chance
            by_hazard += chance * work[4 * k + 2]
            log_moment += chance * work[4 * k + 3]
            chance *= rest
        for j in range(stages):
            slopes[j] += chance * own[j]
    return Chances(early, begun, by_hazard, log_moment)


@helper
def state_chances(
    rule: Quadrature, exposure: LaneArray, state: int, share: Lanes, rest: Lanes, slopes: LaneArray, work: LaneArray
) -> Chances:
    """If wanted, `slopes[: state + 1]` are the derivatives of `share * early + rest * begun` by the log rates."""
    for j in range(state + 1):
        slopes[j] = 0.0
    if rule.terms:
        return _by_series(rule, state, share, rest, slopes, work)
    return _by_nodes(rule, exposure, state, share, rest, slopes, work)
