"""What the likelihoods of cell counts share: the log transition matrix of a tile, filled row by row."""

import numpy as np

from .._types import Array
from .jit import helper
from .lanes import LaneArray
from .likelihood import Request
from .transition import log_path


def count_spans(before: Array, after: Array) -> Array:
    """The stages from the best state occupied before to the worst occupied after."""
    states = before.shape[1]
    worst = states - 1 - (after[:, ::-1] > 0).argmax(axis=1)
    return np.column_stack([(before > 0).argmax(axis=1), np.minimum(worst + 1, states - 1)])


@helper
def matrix_work(states: int) -> int:
    """Entry (i, j) starts at `(i * states + j) * states`: its logarithm, then a slope for each stage."""
    return states * states * states


@helper
def worst_needed(request: Request) -> int:
    return request.last if request.last == request.predictors else request.last - 1


@helper
def need_row(
    i: int, ready: int, request: Request, exposure: LaneArray, log_exposure: LaneArray, matrix: LaneArray
) -> int:
    """Fill row i unless its bit in `ready` is set, and return the new bits."""
    states = request.predictors + 1
    if not ready >> i & 1:
        for j in range(i, worst_needed(request) + 1):
            entry = matrix[(i * states + j) * states :]
            stages = min(j + 1, states - 1) - i if request.slopes else 0
            entry[0] = log_path(exposure[i:], log_exposure[i:], j - i, stages, entry[1 + i :])
    return ready | 1 << i
