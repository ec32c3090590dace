"""Integrates the gamma multiplier out of small groups by Gauss's rule, a *band* of WIDTH groups at a time.

A true likelihood in the multiplier ε is ε^moves · exp(-exposure · ε) times a slowly varying factor. The first part
joins the prior in a gamma distribution, over which a few points average the factor. The factor's last Laguerre
coefficients bound the error. A band takes more points until they are small, and a group for which they stay large is
left to the trapezoid rule of `heterogeneity`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from .grid import BEND, Gamma, gamma_exponent
from .group_work import PENDING, Work, add_hessian, clear_hessian
from .groups import BAND_RUN, Groups
from .jit import helper, kernel
from .laguerre import MOST_POINTS, drift, log_one_plus, remember, tabulate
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
    sqrt,
    view,
    where,
)
from .likelihood import sum_blocks
from .tiles import Tiles

_TOLERANCE = 5e-4  # On the last coefficient. The rule is exact to twice its degree, so errs by far less.
_FEWEST_POINTS, _FIRST_POINTS, _MOST_ATTEMPTS = 3, 11, 4
_UNMATCHED = 7  # With more points, a rough pass to place them pays.
_LEAST_WEIGHT = 1e-7  # Of a point that adds to a Hessian.
_NEAR, _STRICTER = 1.5, 0.55  # These and the tolerance were set by trials on random groups and rates.
_LEAST_SHAPE = 0.01
_NEGLIGIBLE = 15.0  # How far a described posterior must have fallen at both ends.
_ROUNDER = 1.5 * 2.0**52
_POINTS = 3 * MOST_POINTS
_TABLE = MOST_POINTS * MOST_POINTS


class Band(NamedTuple):
    rows: int  # Of its longest group. Row j of every group is in tile j.
    moves: LaneArray  # Those that the gamma takes in.
    log_intervals: LaneArray  # (row,)
    levels: Array  # The predictors that a multiplier raises.


class Rule(NamedTuple):
    """Scratch, by point or by degree."""

    points: LaneArray  # Followed by the two slopes of `remember`.
    slopes: LaneArray  # Of the log-likelihood, by the log multiplier.
    weights: LaneArray  # Later the posterior's.
    multipliers: LaneArray
    logs: LaneArray  # Of the multipliers.
    table: LaneArray
    coefficients: LaneArray
    sums: LaneArray  # Three over each group's moves; see `remember`.


@helper
def _load(groups: Groups, first: int, stop: int, tile: Tiles, moves: LaneArray) -> int:
    """Make the band's rows the tile's blocks, and return how many. Spare lanes repeat a row, with no weight."""
    rows, entries = 0, 0
    for group in range(first, stop):
        rows = max(rows, groups.bundle_run[group + 1] - groups.bundle_run[group])
    for row in range(rows):
        for lane in range(WIDTH):
            group = min(first + lane, stop - 1)
            run = min(groups.bundle_run[group] + row, groups.bundle_run[group + 1] - 1)
            setting = groups.run_setting[run]
            for column in range(groups.settings.shape[1]):
                tile.columns[row, column, lane] = groups.settings[setting, column]
            set_value(moves, lane, groups.moves[group])
            if run < groups.bundle_run[group] + row:
                continue
            pattern, entry = groups.entry_pattern[groups.run_entry[run]], entries - 1
            while entry >= tile.block_entry[row] and tile.pattern[entry] != pattern:
                entry -= 1
            if entry < tile.block_entry[row]:
                entry, entries = entries, entries + 1
                tile.pattern[entry], view(tile.weight)[entry] = pattern, 0.0
            tile.weight[entry, lane] = groups.entry_weight[groups.run_entry[run]]
        tile.block_entry[row + 1] = entries
    return rows


@helper
def _exposure(presence: Array, tile: Tiles, theta: Array, band: Band) -> tuple[Lanes, Lanes]:
    """About how many moves each group would make at a multiplier of 1, and the exposure of its fastest stage."""
    total, fastest, weights = broadcast(0.0), broadcast(0.0), view(tile.weight)
    for row in range(band.rows):
        columns = view(tile.columns)[row * tile.columns.shape[1] :]
        for s in range(len(tile.first_coefficient) - 1):
            linear, present = band.log_intervals[row], broadcast(0.0)
            for a in range(tile.first_coefficient[s], tile.first_coefficient[s + 1]):
                linear += theta[a] * columns[tile.column[a]] if tile.column[a] >= 0 else broadcast(theta[a])
            for entry in range(tile.block_entry[row], tile.block_entry[row + 1]):
                present += presence[tile.pattern[entry], s] * weights[entry]
            exposure = exp(minimum(linear, 200.0))
            total, fastest = total + present * exposure, maximum(fastest, where(present > 0.0, exposure, 0.0))
    return total, fastest


@helper
def _evaluate(
    outcomes: Any, theta: Array, band: Band, log_multiplier: Lanes, order: int, tile: Tiles, sums: LaneArray
) -> Lanes:
    """Add each group's log-likelihood given its multiplier to `sums`, with derivatives as `sum_blocks` has them.

    At order 1, returns its slope by the log multiplier.
    """
    slope, terms = broadcast(0.0), sums[1 + len(theta) :]
    for row in range(band.rows):
        view(tile.columns)[(row + 1) * tile.columns.shape[1] - 1] = band.log_intervals[row] + log_multiplier
        sum_blocks(tile, outcomes, theta, range(row, row + 1), order, sums)
        for entry in range(tile.block_entry[row], tile.block_entry[row + 1] if order == 1 else 0):
            term = terms[(entry - tile.block_entry[row]) * len(tile.first_coefficient) :]
            for s in band.levels:
                if outcomes.span[tile.pattern[entry], 0] <= s < outcomes.span[tile.pattern[entry], 1]:
                    slope += view(tile.weight)[entry] * term[1 + s]
    return slope


@helper
def _set_rule(shape: float, moves: LaneArray, count: int, rule: Rule, known: Array) -> None:
    """`known` (moves, count, part, lane) is as `remember` leaves it."""
    done = 0
    for lane in range(WIDTH):
        own = int(get_value(moves, lane))
        if own < 60 and done >> own & 1:
            continue
        done |= 1 << min(own, 60)
        remember(shape, own, count, known[own, count])
        is_same = (moves[0] - own) * (moves[0] - own) < 0.25
        for i in range(count):
            for part in range(3):
                place = part * MOST_POINTS + i
                rule.points[place] = where(is_same, known[own, count, part, i], rule.points[place])
        for k in range(3):
            rule.sums[k] = where(is_same, known[own, count, 3, 1 + k], rule.sums[k])
    tabulate(shape + moves[0], rule.points, count, rule.table, rule.weights)


@helper
def _matched(shape: float, most: Lanes, moves: LaneArray, exposure: Lanes, coefficients: LaneArray) -> Lanes:
    """Lower `moves` and return an exposure, for a gamma with the posterior's mean and about its variance.

    A factor times a whole power of ε is as smooth as before.
    """
    power = shape + moves[0]
    spread, first = sqrt(power), coefficients[1]
    excess = 2.0 * first / spread + sqrt(2.0 + 2.0 / power) * coefficients[2] - first * first  # Of z's variance.
    growth = 1.0 + first / spread  # Of the mean.
    change = power * (growth * growth / (1.0 + excess) - 1.0)
    change = (change + _ROUNDER) - _ROUNDER
    change = where(most > 2.5, maximum(minimum(change, most - moves[0]), -0.5 * moves[0]), 0.0)
    change = where(change < WIDTH * WIDTH, (change + _ROUNDER) - _ROUNDER, 0.0)
    moves[0] += change
    shift = (change - spread * first) / (power * growth)
    return exposure + (shape + exposure) * where(shift > -1.0, shift, 0.0)


@helper
def _average(
    outcomes: Any,
    theta: Array,
    shape: float,
    band: Band,
    exposure: Lanes,
    count: int,
    order: int,
    rule: Rule,
    work: Work,
) -> Lanes:
    """The log-likelihoods by a rule. Leaves the posterior weights, the factor's coefficients and the scores."""
    power, size, sums, factors = shape + band.moves[0], len(theta) + 1, view(work.blocks), scratch(MOST_POINTS)
    spread, inverse, top = sqrt(power), 1.0 / (shape + exposure), broadcast(-np.inf)
    for i in range(count):
        rule.multipliers[i] = (power + spread * rule.points[i]) * inverse
        rule.logs[i] = log(rule.multipliers[i])
        for k in range(size if order else 1):
            sums[k] = 0.0
        rule.slopes[i] = _evaluate(outcomes, theta, band, rule.logs[i], min(order, 1), work.tile, sums)
        factors[i] = sums[0] - band.moves[0] * rule.logs[i] + exposure * rule.multipliers[i]
        top = maximum(factors[i], top)
        for a in range(size - 1 if order else 0):
            view(work.scores)[i * size + a] = sums[1 + a]
    total = broadcast(0.0)
    for i in range(count):
        rule.weights[i] *= exp(factors[i] - top)
        total += rule.weights[i]
    inverse = 1.0 / total
    for k in range(count):
        rule.coefficients[k] = 0.0
    for i in range(count):
        rule.weights[i] *= inverse
        for k in range(count):
            rule.coefficients[k] += rule.weights[i] * rule.table[i * count + k]
    return rule.sums[0] - power * log_one_plus(exposure * (1 / shape)) + top + log(total)


@helper
def _is_accurate(rule: Rule, count: int, power: Lanes, bend: Lanes) -> Lanes:
    """1 where so many points are enough, else 0. At `bend` the fastest stage has an exposure of 1.

    A bend near 0 makes the coefficients fall slowly, so that they must fall further. One before the first point goes
    unseen, which is harmless only where the gamma has no weight.
    """
    last, earlier, third = rule.coefficients[count - 1], rule.coefficients[count - 2], rule.coefficients[count - 3]
    is_smooth = last * last + 0.01 * earlier * earlier < _TOLERANCE**2
    strict = _TOLERANCE * _STRICTER ** max(count - 6, 0)
    is_settled = last * last + 0.1 * earlier * earlier + 0.01 * (count > 6) * third * third < strict * strict
    share = minimum(bend / power, 1.0)
    is_light = (power - 1.0) * (1.0 - share + log(share)) < -_NEGLIGIBLE
    is_seen = where(power + sqrt(power) * rule.points[0] < _NEAR * bend, 1.0, where(is_light, 1.0, 0.0))
    return is_seen * where(bend > _NEAR, where(is_smooth, 1.0, 0.0), where(is_settled, 1.0, 0.0))


@helper
def _differentiate(gamma: Gamma, band: Band, exposure: Lanes, count: int, rule: Rule, work: Work) -> Lanes:
    """Fill `work.means`, and each point's score of the log variance. Returns what stands for its mean square.

    The score holds log ε, which no polynomial follows, so the points get the derivatives of their weights instead.
    """
    shape, size, scores, means = gamma.shape, work.scores.shape[1], view(work.scores), view(work.means)
    power, rate, first, second = shape + band.moves[0], shape + exposure, scratch(MOST_POINTS), scratch(MOST_POINTS)
    drift(power, rate, band.moves[0] - exposure, count, first, second)
    share = exposure / rate
    slope = rule.sums[1] + shape * log_one_plus(exposure * (1 / shape)) - power * share
    bend = rule.sums[2] + share * (2 * shape - power * (2.0 - share))
    for k in range(2 * size + 1):
        means[k] = 0.0
    for i in range(count):
        score = slope
        for k in range(1, count):
            score -= shape * first[k] * rule.table[i * count + k]
        scores[(i + 1) * size - 1] = score
        means[2 * size] += rule.weights[i] * rule.multipliers[i]
        for a in range(size):
            weighted = rule.weights[i] * scores[i * size + a]
            means[a] += weighted
            means[size + a] += weighted * rule.multipliers[i]
    for k in range(1, count):
        bend += shape * shape * second[k] * rule.coefficients[k]
    square = bend + slope * (2.0 * means[size - 1] - slope) - gamma.bend
    # That mean is only as good as the last coefficient. The slope of the rule itself is as good as its value.
    spread, means[size - 1] = sqrt(power), slope
    for i in range(count):
        moved = spread * rule.points[MOST_POINTS + i] - shape * (1.0 + 0.5 * rule.points[i] / spread)
        factor = rule.slopes[i] - band.moves[0] + exposure * rule.multipliers[i]
        factor *= (moved / rule.multipliers[i] + shape) / rate
        means[size - 1] += rule.weights[i] * (rule.points[2 * MOST_POINTS + i] + factor)
    return square


@helper
def _add_curvature(
    outcomes: Any, theta: Array, band: Band, count: int, repeats: Lanes, square: Lanes, rule: Rule, work: Work
) -> None:
    """Add each group's E[Hessian + gradient × gradient], so many times."""
    size, products, tile = len(theta) + 1, view(work.products), work.tile
    weights, original, entries = view(tile.weight), view(work.logs), tile.block_entry[band.rows]
    for entry in range(entries):
        original[entry] = weights[entry]
    for i in range(count):
        weight, scores = where(repeats > 0.0, repeats * rule.weights[i], 0.0), view(work.scores)[i * size :]
        for entry in range(entries):
            weights[entry] = weight * original[entry]
        if lane_max(where(repeats > 0.0, rule.weights[i], 0.0)) < _LEAST_WEIGHT:
            continue
        _evaluate(outcomes, theta, band, where(repeats > 0.0, rule.logs[i], 0.0), 2, tile, view(work.curvature))
        scores[size - 1] = where(repeats > 0.0, scores[size - 1], 0.0)
        for a in range(size - 1):
            weighted = weight * scores[a]
            for b in range(a, size):
                products[a * size + b] += weighted * scores[b]
    products[size * size - 1] += where(repeats > 0.0, repeats * square, 0.0)


@helper
def _describe(outcomes: Any, theta: Array, shape: float, band: Band, mean: Lanes, work: Work, out: Array) -> Lanes:
    """Describe the posteriors in `out` as `grid.resample` does. Returns 1 where that covers the whole of one."""
    power, logs, sums, nodes = shape + band.moves[0], view(work.logs), view(work.blocks), out.shape[1] - 4
    step = 0.95 / sqrt(power + 4.6)
    low = log(mean * (1.0 + 1.0 / power)) - 6.3 * step
    high = log(mean * (1.0 + (6.0 * sqrt(power) + 19.0) / power)) + 0.5 * band.moves[0] / power
    first, last = -BEND * log(1.0 + 7.0 / (power * step)), (high - low) / step + 0.5
    top = broadcast(-np.inf)
    for k in range(nodes):
        index = first + (last - first) * (k / (nodes - 1))
        stretch = exp(index * (-1 / BEND))
        position = low + step * (index - BEND * stretch)
        sums[0] = shape * gamma_exponent(position) + log(1.0 + stretch)
        _evaluate(outcomes, theta, band, position, 0, work.tile, sums)
        logs[4 + k], top = sums[0], maximum(sums[0], top)
    for k in range(nodes):
        logs[4 + k] -= top
    logs[0], logs[1], logs[2], logs[3] = low, step, first, last
    for lane in range(len(out)):
        for k in range(4 + nodes):
            out[lane, k] = get_value(logs, k * WIDTH + lane)
    return where(maximum(logs[4], logs[3 + nodes]) < -_NEGLIGIBLE, 1.0, 0.0)


@kernel
def integrate_bands(
    groups: Groups,
    outcomes: Any,
    point: tuple[Array, Gamma],
    bundles: tuple[int, int],
    order: int,
    work: Work,
    out: tuple[Array, Array, Array],
) -> int:
    """As `heterogeneity.integrate`, for lone groups from a multiple of BAND_RUN. Returns how many are left PENDING."""
    (theta, gamma), (terms, hessian, posteriors) = point, out
    if gamma.shape < _LEAST_SHAPE:
        for group in range(bundles[0], bundles[1]):
            terms[group - bundles[0], 0] = PENDING
        return bundles[1] - bundles[0]
    rule = Rule(
        scratch(_POINTS),
        scratch(MOST_POINTS),
        scratch(MOST_POINTS),
        scratch(MOST_POINTS),
        scratch(MOST_POINTS),
        scratch(_TABLE),
        scratch(MOST_POINTS),
        scratch(3),
    )
    tile, moves, log_intervals, result = work.tile, scratch(1), scratch(WIDTH), scratch(2)
    pending, count = 0, _FIRST_POINTS
    clear_hessian(work, order)
    for first in range(bundles[0], bundles[1], WIDTH):
        stop, place = min(first + WIDTH, bundles[1]), first - bundles[0]
        band = Band(_load(groups, first, stop, tile, moves), moves, log_intervals, groups.levels)
        for row in range(band.rows):
            log_intervals[row] = view(tile.columns)[(row + 1) * tile.columns.shape[1] - 1]
        # Neighbours are alike, so each band starts with the points that the last one needed.
        most, (exposure, fastest) = moves[0], _exposure(groups.presence, tile, theta, band)
        if first % BAND_RUN == 0:
            count = min(_FEWEST_POINTS + int(3.03 * math.sqrt(lane_max(most) / max(gamma.shape, 1))), _FIRST_POINTS)
        if count > _UNMATCHED:
            _set_rule(gamma.shape, moves, _FEWEST_POINTS, rule, work.rules)
            _average(outcomes, theta, gamma.shape, band, exposure, _FEWEST_POINTS, 0, rule, work)
            exposure = _matched(gamma.shape, most, moves, exposure, rule.coefficients)
        for attempt in range(_MOST_ATTEMPTS):
            _set_rule(gamma.shape, moves, count, rule, work.rules)
            result[0] = _average(outcomes, theta, gamma.shape, band, exposure, count, order, rule, work)
            bend = where(most > 0.0, (gamma.shape + exposure) / fastest, np.inf)
            accurate = _is_accurate(rule, count, gamma.shape + moves[0], bend)
            if lane_sum(accurate) >= WIDTH - 2 or attempt == _MOST_ATTEMPTS - 1 or count == MOST_POINTS:
                break
            exposure = _matched(gamma.shape, most, moves, exposure, rule.coefficients)
            count = min(count + 2 + 2 * attempt, MOST_POINTS)
        if order:
            square = _differentiate(gamma, band, exposure, count, rule, work)
            if len(posteriors):
                mean = view(work.means)[2 * len(theta) + 2]
                accurate *= _describe(
                    outcomes, theta, gamma.shape, band, mean, work, posteriors[place : stop - bundles[0]]
                )
            if order == 2:
                for lane in range(WIDTH):
                    set_value(result, WIDTH + lane, groups.repeats[first + lane] if first + lane < stop else 0.0)
                _add_curvature(outcomes, theta, band, count, accurate * result[1], square, rule, work)
        result[0] = where(accurate > 0.0, result[0], PENDING)
        for lane in range(stop - first):
            terms[place + lane, 0] = get_value(result, lane)
            pending += terms[place + lane, 0] == PENDING
            for k in range(terms.shape[1] - 1):
                terms[place + lane, 1 + k] = get_value(view(work.means), k * WIDTH + lane)
        if lane_sum(accurate) < WIDTH:
            count = min(count + 1, MOST_POINTS)
        elif count > _FEWEST_POINTS:
            count -= lane_sum(_is_accurate(rule, count - 2 + (count < 5), gamma.shape + moves[0], bend)) == WIDTH
    add_hessian(work, order, hessian)
    return pending
