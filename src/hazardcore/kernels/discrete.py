"""The likelihood of a chain seen every few periods, its maximum over stochastic matrices, and matrix powers.

With m pairs in the cell (n, i, j), the log-likelihood is Σ m log (Πⁿ)ᵢⱼ (Sugisaki et al., eq. 8). Π is upper
triangular and its last state absorbs. A *point* lists the entries of the other rows that may be positive,
diagonal included, row by row. Derivatives treat them as independent; `climb` keeps each row's sum at 1.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .jit import helper, kernel

_LEAST_DAMPING = 1e-10
_HALVINGS = 60
_TOLERANCE = 1e-13  # On the gain that a step promises, for each pair. The last step is still taken.


class Cells(NamedTuple):
    """The kinds of pair, in rising order of periods, and the place of each entry of a point."""

    periods: Array
    before: Array
    after: Array
    row: Array
    column: Array


class Work(NamedTuple):
    """One thread's scratch space. The first four hold the results of the latest evaluation."""

    logs: Array  # Each cell's log probability.
    gradient: Array
    scores: Array  # (cell, entry): the gradient of each log probability. From order 2.
    hessian: Array
    matrix: Array
    powers: Array
    adjoints: Array  # The gradient with respect to each power.
    tangents: Array  # The derivative of the current power with respect to each entry.
    system: Array  # (2, entry, entry): the damped information, and a Cholesky factor.
    vectors: Array  # (4, entry): slope, step, direction and trial point.
    indices: Array  # (2, entry): each entry's pivot, and the entries that are free to move.


def workspace(cells: Cells, states: int) -> Work:
    count, size, square = len(cells.periods), len(cells.row), (states, states)
    stack = (int(cells.periods[-1]) + 2, *square)
    return Work(
        logs=np.zeros(count),
        gradient=np.zeros(size),
        scores=np.zeros((count, size)),
        hessian=np.zeros((size, size)),
        matrix=np.zeros(square),
        powers=np.zeros(stack),
        adjoints=np.zeros(stack),
        tangents=np.zeros((size, *square)),
        system=np.zeros((2, size, size)),
        vectors=np.zeros((4, size)),
        indices=np.zeros((2, size), np.int64),
    )


@helper
def _multiply(left: Array, right: Array, out: Array, rows: int) -> None:
    """The first rows of a product of upper triangular matrices. `out` may be `left`."""
    for i in range(rows):
        for j in range(len(right) - 1, i - 1, -1):
            total = 0.0
            for k in range(i, j + 1):
                total += left[i, k] * right[k, j]
            out[i, j] = total


@helper
def _backward(cells: Cells, weight: Array, rows: int, work: Work) -> None:
    matrix, adjoints, states, cell = work.matrix, work.adjoints, len(work.matrix), len(weight) - 1
    work.gradient[:] = 0.0
    for n in range(cells.periods[-1], 0, -1):
        for i in range(rows):
            for j in range(i, states):
                total = 0.0
                for k in range(j, states):
                    total += adjoints[n + 1, i, k] * matrix[j, k]
                adjoints[n, i, j] = total
        while cell >= 0 and cells.periods[cell] == n:
            i, j = cells.before[cell], cells.after[cell]
            if weight[cell] > 0:
                adjoints[n, i, j] += weight[cell] / work.powers[n, i, j]
            cell -= 1
        for k in range(len(cells.row)):
            for i in range(min(cells.row[k] + 1, rows)):
                work.gradient[k] += work.powers[n - 1, i, cells.row[k]] * adjoints[n, i, cells.column[k]]


@helper
def _second_order(cells: Cells, weight: Array, rows: int, work: Work) -> None:
    hessian, tangents, size, cell = work.hessian, work.tangents, len(cells.row), 0
    hessian[:] = 0.0
    tangents[:] = 0.0
    while cell < len(weight) and cells.periods[cell] == 0:
        cell += 1
    for n in range(1, cells.periods[-1] + 1):
        for k in range(size):
            reach = min(cells.row[k] + 1, rows)
            for other in range(size):
                for i in range(reach if cells.row[other] >= cells.column[k] else 0):
                    both = tangents[k, i, cells.row[other]] * work.adjoints[n, i, cells.column[other]]
                    hessian[k, other] += both
                    hessian[other, k] += both
            _multiply(tangents[k], work.matrix, tangents[k], reach)
            for i in range(reach):
                tangents[k, i, cells.column[k]] += work.powers[n - 1, i, cells.row[k]]
        while cell < len(weight) and cells.periods[cell] == n:
            i, j, scores = cells.before[cell], cells.after[cell], work.scores[cell]
            for k in range(size if weight[cell] > 0 else 0):
                scores[k] = tangents[k, i, j] / work.powers[n, i, j]
            for k in range(size if weight[cell] > 0 else 0):
                for other in range(size if scores[k] != 0 else 0):
                    hessian[k, other] -= weight[cell] * scores[k] * scores[other]
            cell += 1


@helper
def _evaluate(cells: Cells, weight: Array, point: Array, order: int, work: Work) -> float:
    states, rows, value = len(work.matrix), 0, 0.0
    for k in range(len(point)):
        work.matrix[cells.row[k], cells.column[k]] = point[k]
    work.matrix[states - 1, states - 1] = 1.0
    for i in range(states):
        work.powers[0, i, i] = 1.0
    for cell in range(len(weight)):
        rows = max(rows, cells.before[cell] + 1)  # Later rows of the powers are never read.
    for n in range(cells.periods[-1]):
        _multiply(work.powers[n], work.matrix, work.powers[n + 1], rows)
    for cell in range(len(weight)):
        if weight[cell] > 0:
            work.logs[cell] = math.log(work.powers[cells.periods[cell], cells.before[cell], cells.after[cell]])
            value += weight[cell] * work.logs[cell]
    if order > 0:
        _backward(cells, weight, rows, work)
    if order > 1:
        _second_order(cells, weight, rows, work)
    return value


@kernel
def evaluate(cells: Cells, weight: Array, points: Array, order: int, work: Work, out: Array) -> None:
    """Fill `out` (point, ·) with the log-likelihood, then its gradient from order 1, then each cell's term."""
    size = points.shape[1]
    for p in range(len(points)):
        out[p, 0] = _evaluate(cells, weight, points[p], order, work)
        for k in range(size):
            out[p, 1 + k] = work.gradient[k]
        for cell in range(len(weight)):
            out[p, 1 + size + cell] = work.logs[cell]


@helper
def _solve(matrix: Array, free: Array, count: int, factor: Array, vector: Array) -> bool:
    """Solve in place with the first `count` rows and columns listed in `free`, if they are positive definite."""
    for a in range(count):
        for b in range(a + 1):
            rest = matrix[free[a], free[b]]
            for c in range(b):
                rest -= factor[a, c] * factor[b, c]
            if a == b and not rest > 0:
                return False
            factor[a, b] = math.sqrt(rest) if a == b else rest / factor[b, b]
    for a in range(count):
        for b in range(a):
            vector[a] -= factor[a, b] * vector[b]
        vector[a] /= factor[a, a]
    for a in range(count - 1, -1, -1):
        for b in range(a + 1, count):
            vector[a] -= factor[b, a] * vector[b]
        vector[a] /= factor[a, a]
    return True


@helper
def _reduce(cells: Cells, point: Array, held: int, work: Work) -> int:
    """Let each row's largest entry, its pivot, absorb the others' moves. Returns how many are free to move."""
    slope, pivot, free, hessian, count = work.vectors[0], work.indices[0], work.indices[1], work.hessian, 0
    for k in range(len(point)):
        pivot[k] = -1
        for other in range(len(point)):
            if cells.row[other] == cells.row[k] and other != held and (pivot[k] < 0 or point[other] > point[pivot[k]]):
                pivot[k] = other
        slope[k] = work.gradient[k] - work.gradient[pivot[k]]
        if k != pivot[k] and k != held and (point[k] > 0 or slope[k] > 0):
            free[count] = k
            count += 1
    for a in free[:count]:
        for b in free[:count]:
            p, q = pivot[a], pivot[b]
            work.system[0, a, b] = hessian[a, q] + hessian[p, b] - hessian[a, b] - hessian[p, q]
    return count


@helper
def _newton_step(point: Array, count: int, total: float, work: Work) -> float:
    """Climb the quadratic model, pinning each entry that reaches 0 on the way. Returns the gain it promises."""
    information, factor, free = work.system[0], work.system[1], work.indices[1]
    slope, step, direction = work.vectors[0], work.vectors[1], work.vectors[2]
    step[:] = 0.0
    damping, left = _LEAST_DAMPING, count
    while True:
        for k in free[:count]:
            information[k, k] += damping * (abs(information[k, k]) + 1e-6 * total)
        if _solve(information, free, count, factor, direction):
            break
        damping *= 4
        if damping > 1e12:
            return math.nan
    while left:
        for a in range(left):
            direction[a] = slope[free[a]]
            for k in free[:count]:
                direction[a] -= information[free[a], k] * step[k]
        _solve(information, free, left, factor, direction)
        share, blocked = 1.0, -1
        for a in range(left):
            room = max(point[free[a]] + step[free[a]], 0.0)
            if room + share * direction[a] < 0:
                share, blocked = room / -direction[a], a
        for a in range(left):
            step[free[a]] += share * direction[a]
        if blocked < 0:
            break
        left -= 1
        free[blocked], free[left] = free[left], free[blocked]
        step[free[left]] = -point[free[left]]
    gain = 0.0
    for k in free[:count]:
        gain += slope[k] * step[k]
        step[work.indices[0, k]] -= step[k]
    return gain


@kernel
def climb(cells: Cells, weights: Array, points: Array, held: int, iterations: int, work: Work, out: Array) -> None:
    """Move each point to a maximum for its own `weights`, by Newton's method with an active set of zeros.

    Entry `held`, unless -1, keeps its value. `out` (point, 3) gets the log-likelihood, 1 if the climb
    converged, and the number of iterations.
    """
    step, trial = work.vectors[1], work.vectors[3]
    for p in range(len(points)):
        point, weight, total, converged, iteration = points[p], weights[p], weights[p].sum(), False, 0
        value = _evaluate(cells, weight, point, 2, work)
        while iteration < iterations and value > -math.inf and not converged:
            gain = _newton_step(point, _reduce(cells, point, held, work), total, work)
            converged, share, moved = gain < _TOLERANCE * total, 1.0, False
            for _ in range(0 if math.isnan(gain) else _HALVINGS):
                feasible = True
                for k in range(len(point)):
                    trial[k] = point[k] + share * step[k]
                    feasible &= trial[k] >= 0
                least = value + 1e-4 * share * gain - 1e-13 * (total - value)  # Allows for rounding.
                moved = feasible and _evaluate(cells, weight, trial, 0, work) >= least
                if moved:
                    break
                share /= 2
            if not moved:
                break
            for k in range(len(point)):
                point[k] = trial[k]
            value = _evaluate(cells, weight, point, 0 if converged else 2, work)
            iteration += 1
        out[p, 0], out[p, 1], out[p, 2] = value, converged, iteration


@kernel
def matrix_powers(matrices: Array, exponents: Array, square: Array, out: Array) -> None:
    """Fill zeros `out` (member, time, state, state) with upper triangular `matrices` to `exponents` (member, time).

    `square` (2, state, state) is scratch space.
    """
    states = matrices.shape[1]
    for member in range(len(matrices)):
        for time in range(exponents.shape[1]):
            result, rest, here = out[member, time], exponents[member, time], 0
            for i in range(states):
                result[i, i] = 1.0
                for j in range(states):
                    square[0, i, j] = matrices[member, i, j]
            while rest:
                if rest & 1:
                    _multiply(result, square[here], result, states)
                _multiply(square[here], square[here], square[1 - here], states)
                rest, here = rest >> 1, 1 - here
