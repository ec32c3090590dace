"""The likelihood of a pair of ratings: one transition probability. The only input is the log interval."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .jit import helper
from .lanes import LaneArray, scratch
from .likelihood import Request, implements
from .transition import NODES, log_path, set_exposure


class RatingPairs(NamedTuple):
    """Pattern `before * states + after` is that pair of states."""

    span: Array
    moves: Array
    work: int


def rating_pairs(states: int) -> RatingPairs:
    before, after = np.divmod(np.arange(states * states), states)
    return RatingPairs(np.column_stack([before, np.minimum(after + 1, states - 1)]), after - before, 0)


@helper
def set_exposures(request: Request, linear: LaneArray, exposure: LaneArray, log_exposure: LaneArray) -> None:
    """Exposures from predictors that are log rates, followed by the log interval."""
    for s in range(request.first, request.last):
        set_exposure(exposure, log_exposure, s, linear[s] + linear[request.predictors])
    exposure[request.predictors] = 0.0


@implements(RatingPairs, inline=True)
def _rating_terms(
    outcomes: RatingPairs, patterns: Array, request: Request, linear: LaneArray, out: LaneArray, work: LaneArray
) -> None:
    exposure, log_exposure = scratch(NODES), scratch(NODES)
    if (
        request.stop - request.start == 1
        and request.last > request.first
        and not outcomes.moves[patterns[request.start]]
    ):
        # Most tiles hold only pairs that stayed.
        set_exposure(exposure, log_exposure, 0, linear[request.first] + linear[request.predictors])
        out[0] = out[1 + request.first] = -exposure[0]
        return
    set_exposures(request, linear, exposure, log_exposure)
    for entry in range(request.start, request.stop):
        pattern = patterns[entry]
        before = outcomes.span[pattern, 0]
        stages = outcomes.span[pattern, 1] - before if request.slopes else 0
        term = out[(entry - request.start) * (request.predictors + 1) :]
        term[0] = log_path(
            exposure[before:], log_exposure[before:], outcomes.moves[pattern], stages, term[1 + before :]
        )
