"""What the likelihoods of cell counts share: which stages and states a tile needs."""

import numpy as np

from ..arrays import Array
from .jit import helper
from .likelihood import Request

LEAST_CHANCE = 1e-250  # Where probabilities are not kept in logarithms, smaller ones count as this.


def count_spans(before: Array, after: Array) -> Array:
    """The stages from the best state occupied before to the worst occupied after."""
    states = before.shape[1]
    worst = states - 1 - (after[:, ::-1] > 0).argmax(axis=1)
    return np.column_stack([(before > 0).argmax(axis=1), np.minimum(worst + 1, states - 1)])


@helper
def worst_needed(request: Request) -> int:
    return request.last if request.last == request.predictors else request.last - 1
