"""Integrates a gamma multiplier out of each group's likelihood, for any model whose last input is the log interval.

Multiplying every rate is multiplying the interval, so a vector of quadrature nodes is a tile whose lanes
differ in that alone, and the ordinary tile code does the work. Derivatives are posterior expectations
(Louis 1982). The last coefficient is the log of the multiplier's variance.
"""

import math
from typing import Any

import numpy as np

from ..arrays import Array
from .grid import (
    BEND,
    MOST_NODES,
    Gamma,
    Grid,
    gamma_exponent,
    has_two_peaks,
    improved,
    make_grid,
    peak,
    positions,
    resample,
    survey_grid,
)
from .group_work import PENDING, SURVEY_NODES, Work, add_hessian, clear_hessian
from .groups import Groups
from .jit import helper, kernel
from .lanes import WIDTH, LaneArray, broadcast, exp, lane_sum, log, scratch, view
from .likelihood import sum_blocks
from .tiles import Tiles

_MOST_ATTEMPTS = 40


@helper
def _first_grid(groups: Groups, tile: Tiles, theta: Array, shape: float, bundle: int, exposure: Array) -> Grid:
    """A grid for the gamma posteriors that the groups would have if their moves were a Poisson count."""
    first, count = groups.bundle_group[bundle], groups.bundle_group[bundle + 1] - groups.bundle_group[bundle]
    for group in range(count):
        exposure[group] = 0.0
    for run in range(groups.bundle_run[bundle], groups.bundle_run[bundle + 1]):
        setting = groups.settings[groups.run_setting[run]]
        for s in range(len(tile.first_coefficient) - 1):
            linear = setting[-1]
            for a in range(tile.first_coefficient[s], tile.first_coefficient[s + 1]):
                linear += theta[a] * (setting[tile.column[a]] if tile.column[a] >= 0 else 1.0)
            rate = math.exp(min(linear, 200.0))
            for entry in range(groups.run_entry[run], groups.run_entry[run + 1]):
                present = groups.presence[groups.entry_pattern[entry], s]
                exposure[groups.entry_group[entry] - first] += rate * present * groups.entry_weight[entry]
    low, high, fewest, most = np.inf, -np.inf, np.inf, 0.0
    for group in range(count):
        moves = groups.moves[first + group]
        power, rate = shape + moves, shape + exposure[group]
        doubt = 0.5 * moves / power  # The guess errs only where something moved.
        low = min(low, math.log((power + 1) / rate) - 6 / math.sqrt(power + 4.6) - doubt)
        high = max(high, math.log((power + 7.5 * math.sqrt(power) + 22) / rate) + 2 * doubt)
        fewest, most = min(fewest, power), max(most, power)
    step = 0.95 / math.sqrt(most + 4.6)
    if count == 1:
        step = max(step, (high - low) / 47)  # A narrow peak is cheaper to close in on.
    return make_grid(low, high, step, BEND * math.log1p(12 / (fewest * step)))


@helper
def _load_run(groups: Groups, run: int, log_multiplier: Any, tile: Tiles) -> int:
    """Make a run the tile's only block. Returns its first entry."""
    setting, columns = groups.settings[groups.run_setting[run]], view(tile.columns)
    for column in range(len(setting)):
        columns[column] = setting[column]
    columns[len(setting) - 1] += log_multiplier
    start = groups.run_entry[run]
    tile.block_entry[1] = groups.run_entry[run + 1] - start
    for entry in range(tile.block_entry[1]):
        tile.pattern[entry] = groups.entry_pattern[start + entry]
    return start


@helper
def _fill_logs(
    groups: Groups, outcomes: Any, point: tuple[Array, Gamma], bundle: int, grid: Grid, work: Work, out: Array
) -> None:
    (theta, gamma), first, batches, logs = point, groups.bundle_group[bundle], grid.nodes // WIDTH, view(out)
    blocks = view(work.blocks)
    stride = len(work.tile.first_coefficient)
    for batch in range(batches):
        nodes, widths = positions(grid, batch)
        prior = gamma.shape * gamma_exponent(nodes) + gamma.constant + log(widths)
        for group in range(groups.bundle_group[bundle + 1] - first):
            logs[group * batches + batch] = prior
        for run in range(groups.bundle_run[bundle], groups.bundle_run[bundle + 1]):
            start = _load_run(groups, run, nodes, work.tile)
            sum_blocks(work.tile, outcomes, theta, range(1), 0, blocks)
            for entry in range(work.tile.block_entry[1]):
                place = (groups.entry_group[start + entry] - first) * batches + batch
                logs[place] += groups.entry_weight[start + entry] * blocks[1 + entry * stride]


@helper
def _settle(
    groups: Groups, outcomes: Any, point: tuple[Array, Gamma], bundle: int, grid: Grid, work: Work
) -> tuple[Grid, bool]:
    """Improve a grid, leaving its values in `work.logs`. Also returns whether it is still short."""
    for attempt in range(_MOST_ATTEMPTS + 1):
        _fill_logs(groups, outcomes, point, bundle, grid, work, work.logs)
        better = improved(grid, work.logs, groups.bundle_group[bundle + 1] - groups.bundle_group[bundle])
        if better.step == grid.step and better.low == grid.low and better.nodes == grid.nodes:
            return grid, False
        if attempt < _MOST_ATTEMPTS:
            grid = better
    return grid, True


@helper
def _add_scores(groups: Groups, span: Array, start: int, first: int, terms: LaneArray, work: Work) -> None:
    """Add a run's gradients at each node to those of its groups."""
    tile, columns, size = work.tile, view(work.tile.columns), work.scores.shape[1]
    for entry in range(tile.block_entry[1]):
        scores = view(work.scores)[(groups.entry_group[start + entry] - first) * size :]
        for s in range(span[tile.pattern[entry], 0], span[tile.pattern[entry], 1]):
            slope = groups.entry_weight[start + entry] * terms[entry * len(tile.first_coefficient) + 1 + s]
            for a in range(tile.first_coefficient[s], tile.first_coefficient[s + 1]):
                scores[a] += slope * columns[tile.column[a]] if tile.column[a] >= 0 else slope


@helper
def _differentiate(
    groups: Groups, outcomes: Any, theta: Array, gamma: Gamma, bundle: int, grid: Grid, order: int, work: Work
) -> None:
    """Sum gradients over nodes with the posterior weights in `work.logs`, and at order 2 their products too."""
    first, count = groups.bundle_group[bundle], groups.bundle_group[bundle + 1] - groups.bundle_group[bundle]
    batches, size = grid.nodes // WIDTH, len(theta) + 1
    weights, scores, means, products = view(work.logs), view(work.scores), view(work.means), view(work.products)
    blocks = view(work.blocks)
    for k in range(count * (2 * size + 1)):
        means[k] = 0.0
    for batch in range(batches):
        nodes = positions(grid, batch)[0]
        for k in range(count * size):
            scores[k] = 0.0
        for run in range(groups.bundle_run[bundle], groups.bundle_run[bundle + 1]):
            start = _load_run(groups, run, nodes, work.tile)
            sum_blocks(work.tile, outcomes, theta, range(1), 1, blocks)
            _add_scores(groups, outcomes.span, start, first, blocks[size:], work)
            if order == 2:
                for entry in range(work.tile.block_entry[1]):
                    group = groups.entry_group[start + entry]
                    repeats = groups.entry_weight[start + entry] * groups.repeats[group]
                    view(work.tile.weight)[entry] = repeats * weights[(group - first) * batches + batch]
                sum_blocks(work.tile, outcomes, theta, range(1), 2, view(work.curvature))
        by_variance, multiplier = gamma.slope - gamma.shape * gamma_exponent(nodes), exp(nodes)
        for group in range(count):
            own, mean, weight = (
                scores[group * size :],
                means[group * (2 * size + 1) :],
                weights[group * batches + batch],
            )
            own[size - 1] = by_variance
            mean[2 * size] += weight * multiplier
            for a in range(size):
                weighted = weight * own[a]
                mean[a] += weighted
                mean[size + a] += weighted * multiplier
                weighted *= groups.repeats[first + group]
                for b in range(a, size if order == 2 else 0):
                    products[a * size + b] += weighted * own[b]


@kernel
def integrate(
    groups: Groups,
    outcomes: Any,
    point: tuple[Array, Gamma],
    bundles: tuple[int, int],
    order: int,
    work: Work,
    out: tuple[Array, Array, Array],
) -> int:
    """Integrate a range of bundles at the rates' coefficients and a gamma. Returns how many grids fell short.

    Of the groups in bands, only those that are PENDING are integrated.

    `out[0]` (group of the range, ·) receives the log-likelihood; from order 1 its gradient; and if there is room,
    E[multiplier × gradient] and E[multiplier]. At order 2, `out[1]`
    gains the upper triangle of E[Hessian + gradient × gradient] but for the gamma's own second derivative.
    `out[2]` (group, ·), if it has rows, receives the posterior as `grid.resample` describes it.
    """
    (theta, gamma), (terms, hessian, posteriors) = point, out
    size, logs, failures, total = len(theta) + 1, view(work.logs), 0, scratch(1)
    clear_hessian(work, order)
    for bundle in range(bundles[0], bundles[1]):
        first, count = groups.bundle_group[bundle], groups.bundle_group[bundle + 1] - groups.bundle_group[bundle]
        first -= groups.bundle_group[bundles[0]]
        if bundle < groups.banded and terms[first, 0] != PENDING:
            continue
        grid = _first_grid(groups, work.tile, theta, gamma.shape, bundle, work.logs)
        grid, is_short = _settle(groups, outcomes, point, bundle, grid, work)
        if groups.may_peak_twice:
            wide = survey_grid(gamma, work.logs, grid, count, SURVEY_NODES)
            _fill_logs(groups, outcomes, point, bundle, wide, work, work.survey)
            if has_two_peaks(wide, work.survey, count):
                wide = survey_grid(gamma, work.logs, grid, count, MOST_NODES)
                grid, is_short = _settle(groups, outcomes, point, bundle, wide, work)
        failures += is_short
        batches = grid.nodes // WIDTH
        for group in range(count):
            own = logs[group * batches :]
            if len(posteriors):
                resample(grid, own, posteriors[first + group])
            top = peak(own, batches)
            total[0] = broadcast(0.0)
            for batch in range(batches):
                own[batch] = exp(own[batch] - top)
                total[0] += own[batch]
            integral = lane_sum(total[0])
            terms[first + group, 0] = top + math.log(integral)
            for batch in range(batches if order else 0):
                own[batch] *= 1 / integral
        if order:
            _differentiate(groups, outcomes, theta, gamma, bundle, grid, order, work)
            for group in range(count):
                for k in range(terms.shape[1] - 1):
                    terms[first + group, 1 + k] = lane_sum(view(work.means)[group * (2 * size + 1) + k])
    add_hessian(work, order, hessian)
    return failures
