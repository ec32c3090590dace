"""Cuts each interval into pieces of constant rates, so that the kernels follow a clock as they follow inspections.

Piece k has the length of Gauss-Legendre weight k and the covariates of node k. So each stage's exposure is all but
exact, and the error from the order of the moves falls with the square of the number of pieces.
"""

from functools import cache

import numpy as np

from ...arrays import Array
from ...data.clocks import Clocks
from ...data.design import Covariates
from ...estimation.predictors import Predictors
from ...kernels.hidden import RENEWED, Steps

_MOST_PIECES = 128
_YOUTH = 40.0  # The years over which an old asset's rates change about as much as a new one's do at once.


@cache
def _gauss_rule(count: int) -> Array:
    """The nodes and the weights, between 0 and 1."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return np.array([nodes + 1, weights]) / 2


def youngest(clocks: Clocks, start: Covariates) -> Array | None:
    """The least of the clocks at whose 0 a rate may change without limit, if there are any."""
    sudden = clocks.sudden(start)
    return np.maximum(np.min([start[name] for name in sudden], axis=0), 0) if sudden else None


def _placed(counts: Array, bend: Array) -> tuple[Array, Array]:
    """Each piece's node and length as shares of its interval. They are spaced as in `kernels.clocked`."""
    table, firsts = np.zeros((2, counts.max() + 1, counts.max())), counts.cumsum() - counts
    for count in np.flatnonzero(np.bincount(counts)):
        table[:, count, :count] = _gauss_rule(int(count))
    even, weight = table[:, counts.repeat(counts), np.arange(counts.sum()) - firsts.repeat(counts)]
    root, whole = bend + (1 - bend) * even, (1 + bend) * (1 + bend**2)
    return even * (root + bend) * (root**2 + bend**2) / whole, 4 * weight * root**3 / whole


def in_pieces(
    steps: Steps, start: Covariates, predictors: Predictors, fineness: float, states: int, positions: Array
) -> tuple[Steps, Array]:
    """The steps with nothing seen between an interval's pieces, and which of them ends at each inspection.

    `start` holds the covariates at the start of each setting's interval, and `positions` its row of the table.
    """
    clocks, timed = predictors.clocks, np.flatnonzero(steps.interval > 0)
    if clocks is None or not len(timed):
        return steps, np.arange(len(steps.code))
    setting, years, bend = steps.setting[timed], steps.interval[timed], np.ones(len(timed))
    if (age := youngest(clocks, start)) is not None:
        bend = np.sqrt(np.sqrt(age[setting] / (age[setting] + years)))
    # The error goes with the length times the change, and the cube root of that spends the pieces best.
    own = np.ceil(fineness * np.cbrt(years * (years + _YOUTH * (1 - bend))) - 1e-6).clip(2, _MOST_PIECES).astype(int)
    node, length = (share * years.repeat(own) for share in _placed(own, bend.repeat(own)))
    setting = setting.repeat(own)
    values = clocks.values({name: start[name].take(setting) for name in clocks.levels}, node[None], positions[setting])
    columns = steps.columns.take(setting, axis=1)
    columns[predictors.moving >= 0] = values[predictors.moving[predictors.moving >= 0], 0]

    counts = np.ones(len(steps.code), np.int64)
    counts[timed] = own
    edges, interval, everything = np.append(0, counts.cumsum()), steps.interval.repeat(counts), (1 << states) - 1
    code, is_timed = np.full(len(interval), everything, np.uint16), interval > 0
    code[edges[1:] - 1] = steps.code & everything
    code[edges[:-1]] |= steps.code & ~np.uint16(RENEWED - 1)
    interval[is_timed] = length
    places = np.where(is_timed, is_timed.cumsum(dtype=np.int32) - 1, -1)
    return Steps(edges[steps.starts], interval, code, places, columns), edges[1:] - 1
