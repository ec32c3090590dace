"""Running sums over posterior draws of each term's likelihood and log-likelihood."""

from ..arrays import Array
from .jit import helper, kernel
from .lanes import WIDTH, LaneArray, Lanes, exp, maximum, minimum, scratch, set_value, view, where


@helper
def _tile_of(row: Array, tile: int, spare: LaneArray) -> Lanes:
    """A vector of a row's values, with its last one repeated past the end."""
    if (tile + 1) * WIDTH <= len(row):
        return view(row)[tile]
    for lane in range(WIDTH):
        set_value(spare, lane, row[min(tile * WIDTH + lane, len(row) - 1)])
    return spare[0]


@kernel
def add_draws(values: Array, state: Array, start: int, stop: int) -> None:
    """Fold log-likelihoods (draw, term) into tiles `start:stop` of `state`, which is (5, tile, lane).

    It holds the largest value, the sum of exp(value - largest), an origin near the mean, and the sums of
    value - origin and of its square.
    """
    largest, likelihood, origin = view(state[0]), view(state[1]), view(state[2])
    total, squares, spare = view(state[3]), view(state[4]), scratch(1)
    for draw in range(len(values)):
        row = values[draw]
        for tile in range(start, stop):
            value = _tile_of(row, tile, spare)
            gap = value - largest[tile]
            ratio = exp(minimum(gap, -gap))
            likelihood[tile] = where(gap > 0.0, likelihood[tile] * ratio + 1.0, likelihood[tile] + ratio)
            largest[tile] = maximum(value, largest[tile])
            total[tile] += value - origin[tile]
            squares[tile] += (value - origin[tile]) * (value - origin[tile])
