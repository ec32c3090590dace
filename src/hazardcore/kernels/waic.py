"""Running sums over posterior draws of each term's likelihood and log-likelihood."""

from .._types import Array
from .jit import kernel
from .lanes import WIDTH, exp, maximum, scratch, set_value, view


@kernel
def add_draws(values: Array, state: Array, start: int, stop: int) -> None:
    """Fold log-likelihoods (draw, term) into tiles `start:stop` of `state`, which is (5, tile, lane).

    It holds the largest value, the sum of exp(value - largest), an origin near the mean, and the sums of
    value - origin and of its square.
    """
    terms = values.shape[1]
    padded = scratch(1)
    for tile in range(start, stop):
        largest, likelihood = view(state[0])[tile], view(state[1])[tile]
        origin, total, squares = view(state[2])[tile], view(state[3])[tile], view(state[4])[tile]
        for draw in range(len(values)):
            if (tile + 1) * WIDTH <= terms:
                padded[0] = view(values[draw])[tile]
            else:
                for lane in range(WIDTH):
                    set_value(padded, lane, values[draw, min(tile * WIDTH + lane, terms - 1)])
            value = padded[0]
            top = maximum(value, largest)
            likelihood = likelihood * exp(largest - top) + exp(value - top)
            largest = top
            total += value - origin
            squares += (value - origin) * (value - origin)
        view(state[0])[tile], view(state[1])[tile] = largest, likelihood
        view(state[3])[tile], view(state[4])[tile] = total, squares
