"""The likelihood at WIDTH points at once, one a lane.

Data with few settings leave most of a tile's lanes empty. Many proposals or draws can fill them instead.
"""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from .jit import kernel
from .lanes import WIDTH, broadcast, get_value, scratch, view
from .likelihood import MAX_LINEAR, Request, TermIndex, terms
from .merge import order_by
from .tiles import BLOCK_ENTRIES, Tiles

_RUN_TERMS = 256  # Few enough for a run's results to stay in the cache.


class Runs(NamedTuple):
    """The terms, ordered by setting and cut into runs of one setting."""

    setting: Array  # (run,): tile * WIDTH + lane
    start: Array  # (run + 1,)
    pattern: Array
    weight: Array
    term: Array


def term_settings(tiles: Tiles, index: TermIndex) -> Array:
    """Each term's setting, as tile * WIDTH + lane."""
    return np.repeat(tiles.block_tile, np.diff(index.block_term)) * WIDTH + index.slot % WIDTH


def runs_by_setting(tiles: Tiles, index: TermIndex) -> Runs:
    setting = term_settings(tiles, index)
    order, starts = order_by(setting, len(tiles.columns) * WIDTH)
    setting, slots = setting[order], index.slot[order]
    first = np.flatnonzero((np.arange(len(order)) - starts[setting]) % _RUN_TERMS == 0)
    return Runs(
        setting[first], np.append(first, len(order)), tiles.pattern[slots // WIDTH], tiles.weight.take(slots), order
    )


@kernel
def at_points(tiles: Tiles, outcomes: Any, runs: Runs, thetas: Array, work: Array, totals: Array, out: Array) -> None:
    """For points (vector, coefficient, lane), fill `totals` (vector, lane), and `out` (point, term) if it has rows."""
    starts, width = tiles.first_coefficient, tiles.columns.shape[1]
    predictors, values, linear = len(starts) - 1, view(work), scratch(MAX_LINEAR)
    own = values[min(BLOCK_ENTRIES, len(tiles.pattern)) * len(starts) :]
    for vector in range(len(thetas)):
        theta, total = view(thetas)[vector * thetas.shape[1] :], broadcast(0.0)
        for run in range(len(runs.setting)):
            tile, lane = runs.setting[run] // WIDTH, runs.setting[run] % WIDTH
            start, stop, first, last = runs.start[run], runs.start[run + 1], predictors, 0
            for entry in range(start, stop):
                first = min(first, outcomes.span[runs.pattern[entry], 0])
                last = max(last, outcomes.span[runs.pattern[entry], 1])
            for s in range(first, last):
                linear[s] = 0.0
                for a in range(starts[s], starts[s + 1]):
                    linear[s] += theta[a] * (
                        tiles.columns[tile, tiles.column[a], lane] if tiles.column[a] >= 0 else 1.0
                    )
            for k in range(tiles.inputs):
                linear[predictors + k] = tiles.columns[tile, width - tiles.inputs + k, lane]
            terms(outcomes, runs.pattern, Request(start, stop, first, last, predictors, False), linear, values, own)
            for entry in range(start, stop):
                total += runs.weight[entry] * values[(entry - start) * len(starts)]
            for point in range(min(WIDTH, len(out) - vector * WIDTH)):
                row = out[vector * WIDTH + point]
                for entry in range(start, stop):
                    row[runs.term[entry]] = get_value(values, (entry - start) * len(starts) * WIDTH + point)
        view(totals)[vector] = total
