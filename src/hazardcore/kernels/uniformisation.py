"""Moves a distribution over states through an interval, with wear and repairs, and takes slopes back through it.

With Λ the fastest rate of leaving a state, exp(Q z) = exp(-Λ z) Σ ((Q + Λ I) z)ⁿ / n! has only positive terms, so even
tiny entries keep their digits. Where Λ z is large, the matrix of a short interval is squared instead.
"""

from .jit import helper, inlined
from .lanes import LaneArray, Lanes, broadcast, exp, lane_max, minimum, scratch
from .series_ir import MOST_STATES, series, series_slopes

_TOLERANCE = 1e-11  # Bounds the relative error of the entry that is furthest off; most are far better.
_LONGEST_SERIES = 32.0  # In Λ z.
_MOST_TERMS = 128
_LARGEST_EXPOSURE = 1e18
_MOST_SQUARINGS = 60
_SQUARE = MOST_STATES * MOST_STATES


def spare_lanes(states: int) -> int:
    return (_MOST_TERMS + 1) * states + (_MOST_SQUARINGS + 1) * states * states


@inlined
def _term_count(states: int, exposure: float) -> int:
    """Each term past those needed to reach a state adds at most exposureᵐ / m! of its chance."""
    count, power, bound = 1, exposure, _TOLERANCE
    while power > bound and count < _MOST_TERMS - MOST_STATES:
        count += 1
        power, bound = power * exposure, bound * count
    return count + states - 2 + (count == 1)


@helper
def _sum(
    states: int, terms: int, matrix: LaneArray, time: Lanes, start: LaneArray, spare: LaneArray, out: LaneArray
) -> None:
    series(states, terms, matrix, time, start, spare, out)


@helper
def _sum_slopes(
    states: int, terms: int, matrix: LaneArray, time: Lanes, slope: LaneArray, spare: LaneArray, by_entry: LaneArray
) -> None:
    series_slopes(states, terms, matrix, time, slope, spare, by_entry)


@helper
def _add_product(states: int, a: LaneArray, b: LaneArray, strides: tuple[int, int], rows: int, out: LaneArray) -> None:
    """Add `rows` rows of a @ b. Each stride is that between rows: `states`, or 1 for the transpose."""
    for i in range(rows):
        for j in range(states):
            total = out[i * states + j]
            for k in range(states):
                left = a[i * strides[0] + k * (states + 1 - strides[0])]
                total += left * b[k * strides[1] + j * (states + 1 - strides[1])]
            out[i * states + j] = total


@helper
def clear(lanes: LaneArray, count: int) -> None:
    for k in range(count):
        lanes[k] = 0.0


@helper
def _by_squaring(
    states: int,
    generator: tuple[LaneArray, Lanes, Lanes],
    start: LaneArray,
    out: LaneArray,
    by_entry: LaneArray,
    backward: bool,
    spare: LaneArray,
) -> None:
    matrix, fastest, time = generator
    time, squarings, size = minimum(time, _LARGEST_EXPOSURE / fastest), 0, states * states
    while lane_max(fastest * time) > 2 and squarings < _MOST_SQUARINGS:
        time, squarings = time * 0.5, squarings + 1
    terms, powers = _term_count(states, 2.0), spare[(_MOST_TERMS + 1) * states :]
    unit, slope, earlier = scratch(MOST_STATES), scratch(_SQUARE), scratch(_SQUARE)
    clear(unit, states)
    for i in range(states):
        unit[i] = 1.0
        _sum(states, terms, matrix, time, unit, spare, powers[i * states :])
        unit[i] = 0.0
    for level in range(squarings + 1):
        power = powers[level * size :]
        for i in range(states):  # Rows are made to sum to 1, or each squaring would double their error.
            total = broadcast(0.0)
            for j in range(states):
                total += power[i * states + j]
            for j in range(states):
                power[i * states + j] /= total
        if level < squarings:
            clear(power[size:], size)
            _add_product(states, power, power, (states, states), states, power[size:])
    for k in range(size):
        slope[k] = start[k // states] * out[k % states]
    for i in range(states):
        earlier[i] = out[i] if backward else start[i]
    clear(out, states)
    _add_product(states, earlier, powers[squarings * size :], (states, 1 if backward else states), 1, out)
    if not backward:
        return
    for level in range(squarings - 1, -1, -1):
        clear(earlier, size)
        _add_product(states, slope, powers[level * size :], (states, 1), states, earlier)
        _add_product(states, powers[level * size :], slope, (1, states), states, earlier)
        slope, earlier = earlier, slope
    for i in range(states):
        unit[i] = exp(-fastest * time)
        _sum(states, terms, matrix, time, unit, spare, earlier)
        _sum_slopes(states, terms, matrix, time, slope[i * states :], spare, by_entry)
        unit[i] = 0.0


@inlined
def move(
    states: int,
    generator: tuple[LaneArray, Lanes, Lanes],
    start: LaneArray,
    out: LaneArray,
    by_entry: LaneArray,
    backward: bool,
    spare: LaneArray,
) -> None:
    """Set `out = start @ exp(Q z)`, where `generator` is Q + Λ I, Λ and z.

    Going `backward`, `out` holds a slope by that result and receives the slope by `start`, and `by_entry` gains the
    slopes by the entries of Q.
    """
    matrix, fastest, time = generator
    exposure = lane_max(fastest * time)
    if exposure > _LONGEST_SERIES:
        _by_squaring(states, generator, start, out, by_entry, backward, spare)
        return
    terms = _term_count(states, exposure) if lane_max(time) > 0 else 0
    decay, result = exp(-fastest * time), scratch(MOST_STATES)
    _sum(states, terms, matrix, time, start, spare, result)
    for i in range(states):
        out[i] = decay * (out[i] if backward else result[i])
    if backward:
        _sum_slopes(states, terms, matrix, time, out, spare, by_entry)
