"""Moves a distribution over states through an interval, with wear and repairs, and takes slopes back through it.

With Λ the fastest rate of leaving a state, exp(Q z) = exp(-Λ z) Σ ((Q + Λ I) z)ⁿ / n! has only positive terms, so even
tiny entries keep their digits. Where Λ z is large, the matrix of a short interval is squared instead.
"""

from .jit import helper, inlined
from .lanes import LaneArray, Lanes, broadcast, exp, lane_max, minimum, scratch
from .series_ir import WRITTEN_OUT, series, series_slopes

MOST_STATES = 12
MOST_TERMS = 128
_TOLERANCE = 1e-11  # Bounds the relative error of the entry that is furthest off; most are far better.
_LONGEST_SERIES = 32.0  # In Λ z.
_LARGEST_EXPOSURE = 1e18
_MOST_SQUARINGS = 60
_SQUARE = MOST_STATES * MOST_STATES

Generator = tuple[LaneArray, Lanes, Lanes]  # Q + Λ I, Λ and z.


def spare_lanes(states: int) -> int:
    return (MOST_TERMS + 1) * states + (_MOST_SQUARINGS + 1) * states * states


@inlined
def _term_count(states: int, exposure: float) -> int:
    """Each term past those needed to reach a state adds at most exposureᵐ / m! of its chance."""
    count, power, bound = 1, exposure, _TOLERANCE
    while power > bound and count < MOST_TERMS - MOST_STATES:
        count += 1
        power, bound = power * exposure, bound * count
    return count + states - 2 + (count == 1)


@helper
def _sum(states: int, terms: int, matrix: LaneArray, time: Lanes, start: LaneArray, partials: LaneArray) -> None:
    """As `series`, for any number of states."""
    for term in range(terms, -1, -1):
        later, step = partials[(term + 1) * states :], time * (1 / (term + 1))
        for j in range(states):
            moved = broadcast(0.0)
            for i in range(max(j - 1, 0), states * (term < terms)):
                moved += later[i] * matrix[i * states + j]
            partials[term * states + j] = start[j] + step * moved


@helper
def _sum_slopes(
    states: int, terms: int, matrix: LaneArray, time: Lanes, slope: LaneArray, partials: LaneArray, by_entry: LaneArray
) -> None:
    """As `series_slopes`, for any number of states."""
    running, scaled = scratch(MOST_STATES), scratch(MOST_STATES)
    for term in range(1, terms + 1):
        step = time * (1 / term)
        for j in range(states):
            scaled[j] = step * (running[j] if term > 1 else slope[j])
        for i in range(states):
            moved, partial = broadcast(0.0), partials[term * states + i]
            for j in range(min(i + 2, states)):
                moved += matrix[i * states + j] * scaled[j]
                by_entry[i * states + j] += partial * scaled[j]
            running[i] = moved
            slope[i] += moved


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
    generator: Generator,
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
    terms, powers = _term_count(states, 2.0), spare[(MOST_TERMS + 1) * states :]
    unit, slope, earlier = scratch(MOST_STATES), scratch(_SQUARE), scratch(_SQUARE)
    clear(unit, states)
    for i in range(states):
        unit[i] = 1.0
        _sum(states, terms, matrix, time, unit, spare)
        unit[i] = 0.0
        for j in range(states):
            powers[i * states + j] = spare[j]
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
        _sum(states, terms, matrix, time, unit, spare)
        _sum_slopes(states, terms, matrix, time, slope[i * states :], spare, by_entry)
        unit[i] = 0.0


@inlined
def advance(
    states: int, generator: Generator, start: LaneArray, out: LaneArray, partials: LaneArray, spare: LaneArray
) -> int:
    """Set `out = start @ exp(Q z)`. Returns the series' number of terms, whose `partials` are kept; -1 if none."""
    matrix, fastest, time = generator
    exposure = lane_max(fastest * time)
    if exposure > _LONGEST_SERIES:
        _by_squaring(states, generator, start, out, out, False, spare)
        return -1
    terms = _term_count(states, exposure) if lane_max(time) > 0 else 0
    if states <= WRITTEN_OUT:
        series(states, terms, matrix, time, start, partials)
    else:
        _sum(states, terms, matrix, time, start, partials)
    decay = exp(-fastest * time)
    for i in range(states):
        out[i] = decay * partials[i]
    return terms


@inlined
def retreat(
    states: int,
    generator: Generator,
    start: LaneArray,
    slope: LaneArray,
    by_entry: LaneArray,
    kept: tuple[int, LaneArray, bool],
    spare: LaneArray,
) -> None:
    """Turn a slope by the result of `advance` into that by `start`, and add that by the entries of Q to `by_entry`.

    `kept` is its number of terms, its partials, and whether those have been overwritten since.
    """
    (matrix, fastest, time), (terms, partials, is_lost) = generator, kept
    if terms < 0:
        _by_squaring(states, generator, start, slope, by_entry, True, spare)
        return
    if is_lost:
        _sum(states, terms, matrix, time, start, partials)
    decay = exp(-fastest * time)
    for i in range(states):
        slope[i] *= decay
    if states <= WRITTEN_OUT:
        series_slopes(states, terms, matrix, time, slope, partials, by_entry)
    else:
        _sum_slopes(states, terms, matrix, time, slope, partials, by_entry)
