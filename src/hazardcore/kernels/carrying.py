"""Carries distributions over states forward through wear and repairs, one a lane."""

from ..arrays import Array
from .jit import kernel
from .lanes import WIDTH, aligned, broadcast, get_value, maximum, scratch, set_value, view
from .uniformisation import MOST_STATES, MOST_TERMS, advance, clear, spare_lanes

_SQUARE = MOST_STATES * MOST_STATES


def carrying_work(states: int) -> Array:
    return aligned((MOST_TERMS + 2) * states + spare_lanes(states))


@kernel
def carry(rates: Array, repairs: Array, start: Array, steps: Array, work: Array, out: Array) -> None:
    """Fill `out` (row, step, state) from `start` (row, state), after each of the successive `steps` (row, step).

    `rates` are those of wear (row, stage). `repairs` is (row, from, to), or has one row for all.
    """
    rows, states = start.shape
    matrix, leaving, time = scratch(_SQUARE), scratch(MOST_STATES), scratch(1)
    here, there, partials = scratch(MOST_STATES), scratch(MOST_STATES), view(work)
    for first in range(0, rows, WIDTH):
        clear(matrix, states * states)
        for lane in range(WIDTH):
            row = min(first + lane, rows - 1)
            own = min(row, len(repairs) - 1)
            for i in range(states):
                set_value(here, i * WIDTH + lane, start[row, i])
                for j in range(i):
                    set_value(matrix, (i * states + j) * WIDTH + lane, repairs[own, i, j])
                if i + 1 < states:
                    set_value(matrix, (i * states + i + 1) * WIDTH + lane, rates[row, i])
        fastest = broadcast(1e-300)
        for i in range(states):
            leaving[i] = 0.0
            for j in range(states):
                leaving[i] += matrix[i * states + j]
            fastest = maximum(fastest, leaving[i])
        for i in range(states):
            matrix[i * states + i] = fastest - leaving[i]
        for step in range(steps.shape[1]):
            for lane in range(WIDTH):
                set_value(time, lane, steps[min(first + lane, rows - 1), step])
            advance(states, (matrix, fastest, time[0]), here, there, partials, partials[(MOST_TERMS + 2) * states :])
            for i in range(states):
                here[i] = there[i]
            for lane in range(min(WIDTH, rows - first)):
                for i in range(states):
                    out[first + lane, step, i] = get_value(here, i * WIDTH + lane)
