"""The forward and backward algorithms over whole histories of ratings, with an asset in each lane.

A *step* is an inspection with the interval before it, and a *bundle* holds the steps of WIDTH assets. A *point* lists
the standardised coefficients of wear; the repair rates (2 to 1, 3 to 1, 3 to 2, ...); the odds of a misrating against
the right rating (1 as 2, 2 as 1, 2 as 3, ...); and weights in proportion to the chances of the first state. Slopes are
by these very numbers, so they hold at 0 too.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .jit import helper, inlined, kernel
from .lanes import (
    WIDTH,
    LaneArray,
    Lanes,
    aligned,
    broadcast,
    exp,
    lane_sum,
    log,
    maximum,
    minimum,
    scratch,
    view,
    where,
)
from .uniformisation import MOST_STATES, MOST_TERMS, advance, clear, retreat, spare_lanes

LARGEST_LOG_RATE = 25.0
# A step's code is the bit mask of the states that its rating allows, plus at most one of these.
RENEWED = 1 << MOST_STATES  # The interval starts in the best state.
UNKNOWN = 2 << MOST_STATES  # It starts in the first-state distribution.
_LEAST = 1e-100  # Added to the chance of every move, so that no history is impossible and no slope overflows.
_SQUARE = MOST_STATES * MOST_STATES
_MOST_PARTIALS = 50_000  # Lanes. A history that needs more has the rest computed twice.
_KEPT = 5  # Vectors over the states that a step keeps: start, wear rates, predicted, likelihood, future.


class Chain(NamedTuple):
    """What all assets share."""

    states: int
    first_coefficient: Array  # (stage + 1,)
    column: Array  # (coefficient,): -1 for an intercept.
    misrating: Array  # (true, recorded), to which a point's odds are added.
    width: int  # Of a step: its interval, its code, then the design's columns.


class Bundles(NamedTuple):
    steps: Array  # (step, width, lane)
    first_step: Array  # (bundle + 1,)
    weight: Array  # (bundle, lane)


def point_parts(states: int, coefficients: int) -> tuple[int, int, int, int]:
    """Where the repair rates, the odds and the first state's weights start in a point, and where it ends."""
    odds = coefficients + states * (states - 1) // 2
    return coefficients, odds, odds + 2 * (states - 1), odds + 3 * states - 2


helper(point_parts)


class Work(NamedTuple):
    """Scratch for one thread."""

    shared: Array  # By state: Q + Λ I, the misrating matrix, the rate of repair, the rows' totals and the first state.
    scores: Array
    kept: Array
    spare: Array
    sums: Array
    partials: Array  # Of each step's series, one after another.
    marks: Array  # (step, 2): its number of terms, and where its partials start.


def make_work(chain: Chain, longest: int) -> Work:
    states, size = chain.states, point_parts(chain.states, len(chain.column))[3]
    counts = states * (2 * states + 3) + 1, size, longest * _KEPT * states, spare_lanes(states), 1 + size * (size + 1)
    partials = aligned(min(longest * (MOST_TERMS + 1) * states, _MOST_PARTIALS) + (MOST_TERMS + 1) * states)
    return Work._make([*map(aligned, counts), partials, np.zeros((longest, 2), np.int64)])


@helper
def prepare(chain: Chain, point: Array, shared: LaneArray) -> None:
    """Set what no covariate changes."""
    states, size = chain.states, chain.states * chain.states
    repairs, odds, first, end = point_parts(states, len(chain.column))
    misrating, by_state, weights = shared[size:], shared[2 * size :], 0.0
    for k in range(first, end):
        weights += point[k]
    for i in range(states):
        leaving, total = 0.0, 0.0
        for j in range(i):
            shared[i * states + j] = point[repairs + i * (i - 1) // 2 + j]
            leaving += point[repairs + i * (i - 1) // 2 + j]
        for j in range(states):
            entry = chain.misrating[i, j] + (point[odds + 2 * i - (j < i)] if abs(i - j) == 1 else 0.0)
            misrating[i * states + j] = entry
            total += entry
        for j in range(states):
            misrating[i * states + j] *= 1 / total
        by_state[i], by_state[states + i], by_state[2 * states + i] = leaving, 1 / total, point[first + i] / weights
    by_state[3 * states] = 1 / weights


@inlined
def _decode(states: int, code: Lanes, allowed: LaneArray) -> tuple[Lanes, Lanes]:
    """Whether the step starts unknown, and whether renewed; `allowed` receives the mask's bits."""
    unknown = where(code >= UNKNOWN, 1.0, 0.0)
    code -= unknown * UNKNOWN
    renewed = where(code >= RENEWED, 1.0, 0.0)
    code -= renewed * RENEWED
    for j in range(states - 1, -1, -1):
        allowed[j] = where(code >= 1 << j, 1.0, 0.0)
        code -= allowed[j] * (1 << j)
    return unknown, renewed


@inlined
def _shift(states: int, rates: LaneArray, shared: LaneArray) -> Lanes:
    """Complete Q + Λ I with the wear rates, and return Λ."""
    repair, fastest = shared[2 * states * states :], broadcast(0.0)
    for i in range(states):
        fastest = maximum(rates[i] + repair[i], fastest)
    for i in range(states):
        shared[i * (states + 1)] = fastest - (rates[i] + repair[i])
        if i + 1 < states:
            shared[i * (states + 1) + 1] = rates[i]
    return fastest


@helper
def forward(chain: Chain, point: Array, steps: LaneArray, count: int, log_multiplier: Lanes, work: Work) -> Lanes:
    """The log-likelihood of each lane's history, once `prepare` has run."""
    states, shared = chain.states, view(work.shared)
    misrating, first = shared[states * states :], shared[2 * states * (states + 1) :]
    filtered, allowed, total = scratch(MOST_STATES), scratch(MOST_STATES), broadcast(0.0)
    clear(filtered, states)
    used = 0
    for number in range(count):
        step, start = steps[number * chain.width :], view(work.kept)[number * _KEPT * states :]
        rates, predicted, likelihood = start[states:], start[2 * states :], start[3 * states :]
        unknown, renewed = _decode(states, step[1], allowed)
        for i in range(states):
            start[i] = (1.0 - unknown - renewed) * filtered[i] + unknown * first[i]
        start[0] += renewed
        for i in range(states - 1):
            linear = log_multiplier
            for a in range(chain.first_coefficient[i], chain.first_coefficient[i + 1]):
                linear += point[a] * (step[2 + chain.column[a]] if chain.column[a] >= 0 else broadcast(1.0))
            rates[i] = exp(minimum(linear, LARGEST_LOG_RATE))
        rates[states - 1] = 0.0
        generator = shared, _shift(states, rates, shared), step[0]
        terms = advance(states, generator, start, predicted, view(work.partials)[used:], view(work.spare))
        work.marks[number, 0], work.marks[number, 1] = terms, used
        used = min(used + (terms + 1) * states, _MOST_PARTIALS)
        chance = broadcast(0.0)
        for i in range(states):
            seen = broadcast(0.0)
            for j in range(states):
                seen += misrating[i * states + j] * allowed[j]
            predicted[i] += _LEAST
            likelihood[i] = seen
            chance += predicted[i] * seen
        total += log(chance)
        inverse = 1.0 / chance
        rates[states - 1] = inverse  # The worst state has no wear, so `backward` finds this in its place.
        for i in range(states):
            likelihood[i] *= inverse
            filtered[i] = predicted[i] * likelihood[i]
    return total


@helper
def backward(chain: Chain, steps: LaneArray, count: int, work: Work) -> None:
    """After `forward`, set each lane's `scores`, and at each step the relative likelihood of its future."""
    states, shared, scores = chain.states, view(work.shared), view(work.scores)
    repairs, odds, first, end = point_parts(states, len(chain.column))
    totals, largest = shared[states * (2 * states + 1) :], exp(broadcast(LARGEST_LOG_RATE))
    slope, allowed, rates, by_entry = scratch(MOST_STATES), scratch(MOST_STATES), scratch(MOST_STATES), scratch(_SQUARE)
    clear(scores, end)
    for i in range(states):
        slope[i] = 1.0
    for number in range(count - 1, -1, -1):
        step, start = steps[number * chain.width :], view(work.kept)[number * _KEPT * states :]
        predicted, likelihood, future = start[2 * states :], start[3 * states :], start[4 * states :]
        unknown, renewed = _decode(states, step[1], allowed)
        inverse, least = start[2 * states - 1], broadcast(0.0)
        for i in range(states):
            future[i], rates[i] = slope[i], start[states + i]
            share = predicted[i] * slope[i] * totals[i]
            if i > 0:
                scores[odds + 2 * i - 1] += share * (allowed[i - 1] * inverse - likelihood[i])
            if i + 1 < states:
                scores[odds + 2 * i] += share * (allowed[i + 1] * inverse - likelihood[i])
            slope[i] *= likelihood[i]
            least += _LEAST * slope[i]
        rates[states - 1] = 0.0
        clear(by_entry, states * states)
        generator, used = (shared, _shift(states, rates, shared), step[0]), work.marks[number, 1]
        is_lost = used + (work.marks[number, 0] + 1) * states > _MOST_PARTIALS
        kept = work.marks[number, 0], view(work.partials)[used:], is_lost
        retreat(states, generator, start, slope, by_entry, kept, view(work.spare))
        for i in range(states):
            row = by_entry[i * states :]
            for j in range(i):
                scores[repairs + i * (i - 1) // 2 + j] += row[j] - row[i]
            if i + 1 < states:
                by_log = where(rates[i] < largest, rates[i] * (row[i + 1] - row[i]), 0.0)
                for a in range(chain.first_coefficient[i], chain.first_coefficient[i + 1]):
                    scores[a] += by_log * (step[2 + chain.column[a]] if chain.column[a] >= 0 else broadcast(1.0))
            scores[first + i] += unknown * (slope[i] + least - 1.0) * totals[2 * states]
            slope[i] = where(unknown + renewed > 0.0, 1.0, slope[i] + least)


@kernel
def follow(
    chain: Chain,
    bundles: Bundles,
    points: Array,
    plan: tuple[Array, int, int, int],
    work: Work,
    out: tuple[Array, Array, Array, Array],
) -> None:
    """Run a range of the flattened jobs (chunk, point). A chunk is a (start, stop, step) of bundles.

    `plan` is the chunks, the order and that range. `out` is four arrays, any of which may be empty:
    - Weighted sums (chunk, point, ·): the value, from order 1 the gradient, at order 2 the products of the scores.
    - Terms (point, bundle, ·, lane): the value, and from order 1 the scores.
    - For each (step, ·, state, lane): its predicted state, then the relative likelihoods of its rating and its future.
    - An input: the log multiplier (bundle, lane) on the wear rates.
    """
    (chunks, order, first_job, last_job), (totals, terms, states, multipliers) = plan, out
    size, sums, scores = points.shape[1], view(work.sums), view(work.scores)
    for job in range(first_job, last_job):
        chunk, number = job // len(points), job % len(points)
        prepare(chain, points[number], view(work.shared))
        clear(sums, totals.shape[2])
        for bundle in range(chunks[chunk, 0], chunks[chunk, 1], chunks[chunk, 2]):
            begin, weight = bundles.first_step[bundle], view(bundles.weight)[bundle]
            steps, count = view(bundles.steps)[begin * chain.width :], bundles.first_step[bundle + 1] - begin
            shift = view(multipliers)[bundle] if multipliers.size else broadcast(0.0)
            value = forward(chain, points[number], steps, count, shift, work)
            sums[0] += weight * value
            if order > 0:
                backward(chain, steps, count, work)
            for a in range(size * (order > 0)):
                weighted = weight * scores[a]
                sums[1 + a] += weighted
                for b in range(a, size * (order > 1)):
                    sums[1 + size * (a + 1) + b] += weighted * scores[b]
            for k in range(terms.shape[2]):
                view(terms)[(number * terms.shape[1] + bundle) * terms.shape[2] + k] = scores[k - 1] if k else value
            for k in range(count * 3 * chain.states * (states.size > 0)):
                step, place = k // (3 * chain.states), k % (3 * chain.states)
                view(states)[begin * 3 * chain.states + k] = view(work.kept)[(step * _KEPT + 2) * chain.states + place]
        for k in range(totals.shape[2]):
            totals[chunk, number, k] = lane_sum(sums[k])


class Steps(NamedTuple):
    """Histories as plain arrays, one asset after another."""

    starts: Array  # (asset + 1,)
    interval: Array  # (step,)
    code: Array  # (step,) uint16
    setting: Array  # (step,): its row of `columns`; -1 where no time passes.
    columns: Array  # (design column, setting)


@kernel
def _fill(
    steps: Steps, assets: Array, first_step: Array, centre: Array, scale: Array, padding: int, out: Array
) -> None:
    for place in range((len(first_step) - 1) * WIDTH):
        bundle, lane, asset = place // WIDTH, place % WIDTH, assets[min(place, len(assets) - 1)]
        for number in range(first_step[bundle + 1] - first_step[bundle]):
            row, step = steps.starts[asset] + number, first_step[bundle] + number
            if row >= steps.starts[asset + 1]:
                out[step, 1, lane] = padding
                continue
            out[step, 0, lane], out[step, 1, lane] = steps.interval[row], steps.code[row]
            for k in range(len(centre) * (steps.setting[row] >= 0)):
                out[step, 2 + k, lane] = (steps.columns[k, steps.setting[row]] - centre[k]) / scale[k]


def bundle(steps: Steps, assets: Array, weight: Array, states: int, centre: Array, scale: Array) -> Bundles:
    """Some assets in order, best with those of like length together. Shorter ones get steps that say nothing."""
    lengths = np.maximum.reduceat(np.diff(steps.starts).take(assets), np.arange(0, len(assets), WIDTH))
    first_step = np.append(0, lengths.cumsum())
    bundles = Bundles(aligned(first_step[-1], 2 + len(centre)), first_step, aligned(len(lengths)))
    bundles.weight.ravel()[: len(assets)] = weight
    _fill(steps, assets, first_step, centre, scale, (1 << states) - 1, bundles.steps)
    return bundles


@kernel
def find_impossible(interval: Array, code: Array, sources: Array, repairs: bool, out: Array) -> None:
    """Mark the ratings that cannot follow those before them; each then begins a new history.

    `sources` gives the mask of true states that can be recorded as each mask.
    """
    everything, possible = len(sources) - 1, 0
    for row in range(len(code)):
        possible = everything if code[row] & UNKNOWN else 1 if code[row] & RENEWED else possible
        if interval[row] > 0:
            possible = everything if repairs else everything & -(possible & -possible)
        possible &= sources[code[row] & everything]
        out[row] = possible == 0
        if possible == 0:
            possible = sources[code[row] & everything]
