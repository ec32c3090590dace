"""The scratch and the running Hessian that both rules for the gamma multiplier use."""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from .grid import MOST_NODES
from .groups import BAND_ROWS, Groups
from .jit import helper
from .laguerre import MOST_POINTS, RULE_PARTS
from .lanes import WIDTH, aligned, lane_sum, view
from .likelihood import sum_count, workspace
from .tiles import BLOCK_ENTRIES, Layout, Tiles

POSTERIOR_NODES = 48
SURVEY_NODES = 64
PENDING = np.inf  # In place of a log-likelihood that is still to be found.


class Work(NamedTuple):
    """One thread's scratch."""

    tile: Tiles  # Rewritten for each run or band.
    blocks: Array  # For `sum_blocks`.
    curvature: Array  # The same, with running sums of the Hessian.
    logs: Array  # (group, node): the log integrand, and later the posterior weights.
    survey: Array  # The same on a wide grid.
    scores: Array  # (group or point, coefficient, lane)
    means: Array  # The same, summed over nodes with posterior weights.
    products: Array  # (coefficient, coefficient, lane)
    rules: Array  # Gauss's, as they are found.


def make_work(groups: Groups, outcomes: Any, layout: Layout) -> Work:
    """`layout` is that of the rates alone."""
    size, most = len(layout.column) + 1, max(int(np.diff(groups.bundle_group).max()), WIDTH)
    tile = Tiles(
        aligned(BAND_ROWS, groups.settings.shape[1]),
        np.arange(BAND_ROWS),
        np.zeros(BAND_ROWS + 1, np.int64),
        np.zeros(BLOCK_ENTRIES, np.int32),
        aligned(BLOCK_ENTRIES),
        layout.first_coefficient,
        layout.column,
        groups.settings.shape[1] - len(layout.centre),
    )
    return Work(
        tile,
        workspace(tile, outcomes, 1),
        workspace(tile, outcomes, 2),
        aligned(most * MOST_NODES // WIDTH).ravel(),
        aligned(most * SURVEY_NODES // WIDTH).ravel(),
        aligned(most, size),
        aligned(most, 2 * size + 1),
        aligned(size, size),
        aligned(int(groups.moves[: groups.banded].max(initial=0)) + 1, MOST_POINTS + 1, RULE_PARTS),
    )


@helper
def clear_hessian(work: Work, order: int) -> None:
    size = len(work.products)
    for k in range(sum_count(size - 1, 2) if order == 2 else 0):
        view(work.curvature)[k] = 0.0
    for k in range(size * size if order == 2 else 0):
        view(work.products)[k] = 0.0


@helper
def add_hessian(work: Work, order: int, hessian: Array) -> None:
    size = len(work.products)
    for a in range(size if order == 2 else 0):
        for b in range(a, size):
            hessian[a, b] += lane_sum(view(work.products)[a * size + b])
            if b < size - 1:
                hessian[a, b] += lane_sum(view(work.curvature)[1 + (size - 1) * (a + 1) + b])
