"""Pairs counted by periods, earlier and later state: all that a chain's likelihood needs of the data."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...inference.likelihood import Likelihood
from ...kernels.discrete import Cells, climb, evaluate, workspace
from ...kernels.threads import run_split

_STARTS = 24
_NEGLIGIBLE = 1e-9  # Of an entry's expected number of moves, for each pair.


class Band:
    """The entries that may be positive. A *point* lists them by row; *coefficients* leave out the diagonal."""

    def __init__(self, states: int, max_step: int | None) -> None:
        row, column = np.triu_indices(states)
        inside = (row < states - 1) & (column - row <= min(max_step or states, states))
        self.states, self.row, self.column = states, row[inside].astype(np.int64), column[inside].astype(np.int64)
        self.moves = self.row != self.column
        self.same_row = self.row[:, None] == self.row
        self.from_coefficients = self.trades(np.flatnonzero(~self.moves))[:, self.moves]

    def trades(self, pivots: Array) -> Array:
        """Columns: the directions that raise each entry at the cost of its row's pivot."""
        unit = np.eye(len(self.row))
        return unit - unit[:, pivots[self.row]]

    def largest(self, point: Array) -> Array:
        """The place of each row's largest entry."""
        return np.where(self.same_row[~self.moves], point, -1).argmax(axis=1)

    def points(self, coefficients: Array) -> Array:
        points = coefficients @ self.from_coefficients.T + ~self.moves
        return np.where(~self.moves & (np.abs(points) < 1e-14), 0.0, points)

    def row_sums(self, values: Array) -> Array:
        """For each entry, the sum over its row."""
        return values @ self.same_row

    def normalised(self, values: Array) -> Array:
        return values / self.row_sums(values)

    def matrices(self, points: Array) -> Array:
        matrices = np.zeros((len(points), self.states, self.states))
        matrices[:, self.row, self.column], matrices[:, -1, -1] = points, 1
        return matrices


class Evaluation(NamedTuple):
    values: Array
    gradients: Array
    logs: Array  # (point, cell)


class Climb(NamedTuple):
    points: Array
    values: Array
    converged: Array
    iterations: Array


@dataclass(frozen=True)
class Tally:
    """The weight of pairs in each cell. A cell's key is its place in an array (periods, before, after)."""

    band: Band
    keys: Array  # Rising.
    weight: Array

    @classmethod
    def of(cls, band: Band, keys: Array, weight: Array) -> "Tally":
        totals = np.bincount(keys, weight)
        return cls(band, np.flatnonzero(totals), totals[totals > 0])

    @cached_property
    def cells(self) -> Cells:
        states = self.band.states
        periods, pair = np.divmod(self.keys.astype(np.int64), states**2)
        return Cells(periods, pair // states, pair % states, self.band.row, self.band.column)

    @property
    def informative(self) -> Array:
        """Whether a cell's pairs could have moved."""
        return (self.cells.periods > 0) & (self.cells.before < self.band.states - 1)

    def only(self, mask: Array) -> "Tally":
        return Tally(self.band, self.keys[mask], self.weight[mask])

    def evaluate(self, points: Array, order: int = 0, work: Any = None) -> Evaluation:
        size = points.shape[1]
        out = np.empty((len(points), 1 + size + len(self.keys)))
        work = work or workspace(self.cells, self.band.states)
        evaluate(self.cells, self.weight, np.ascontiguousarray(points), order, work, out)
        return Evaluation(out[:, 0], out[:, 1 : 1 + size], out[:, 1 + size :])

    def second_order(self, point: Array) -> tuple[Array, Array, Array]:
        """The gradient, the Hessian, and each cell's gradient."""
        work = workspace(self.cells, self.band.states)
        self.evaluate(point[None], 2, work)
        return work.gradient, work.hessian, work.scores

    def visits(self, point: Array) -> Array:
        """For each entry, the expected number of periods that began in its row's state, given the pairs."""
        return self.band.row_sums(point * self.evaluate(point[None], 1).gradients[0])

    def climb(
        self, starts: Array, weights: Array | None = None, *, held: int = -1, iterations: int = 200, threads: int = 1
    ) -> Climb:
        """Maximise from each start, or for each row of `weights`."""
        own = self.weight if weights is None else weights
        count = max(len(starts), len(np.atleast_2d(own)))
        points, each = (np.array(np.broadcast_to(a, (count, a.shape[-1])), float, order="C") for a in (starts, own))
        out = np.empty((count, 3))

        def task(first: int, last: int) -> None:
            work, part = workspace(self.cells, self.band.states), slice(first, last)
            climb(self.cells, each[part], points[part], held, iterations, work, out[part])

        run_split(task, count, threads, 1 + 200 // len(self.keys))
        return Climb(points, out[:, 0], out[:, 1] > 0, out[:, 2])

    @cached_property
    def starts(self) -> Array:
        """A crude estimate from moves over time spent, then fixed variations of it: there may be several maxima."""
        band, (periods, before, after, *_) = self.band, self.cells
        state = np.arange(band.states - 1)[:, None]
        weight = self.weight / self.weight.sum()
        passed = ((before <= state) & (state < after)) @ weight
        spent = ((before <= state) & (state <= after)) @ (weight * periods / (after - before + 1))
        rate = (passed + 1e-6) / (spent + passed + 1e-6 * (2 + periods[-1]))
        rng, step = np.random.default_rng(0), band.column - band.row
        noise = np.linspace(0, 2.5, _STARTS)[:, None] * rng.normal(size=(_STARTS, len(step)))
        odds = rate[band.row] * np.geomspace(0.2, 0.8, _STARTS)[:, None] ** (step - 1) * np.exp(noise)
        return band.normalised(np.where(band.moves, odds, 1.0))

    def maximum(self, iterations: int = 200, threads: int = 1) -> Climb:
        """The best of the climbs from `starts`, alone."""
        found = self.climb(self.starts, iterations=iterations, threads=threads)
        tied = found.values >= found.values.max() - 1e-11 * self.weight.sum()
        best = int(np.argmax(tied * (1 + found.converged)))  # The first, so that rounding does not choose.
        point, value, converged, steps = (part[best : best + 1] for part in found)
        if converged[0]:
            # An entry whose slope vanishes at 0 only tends to 0.
            moved = point * self.evaluate(point, 1).gradients
            point = self.band.normalised(np.where((point < 1e-6) & (moved < _NEGLIGIBLE * self.weight.min()), 0, point))
        return Climb(point, value, converged, steps)


class TallyLikelihood(Likelihood):
    """The log-likelihood of the coefficients themselves: -inf where they do not make a stochastic matrix."""

    def __init__(self, tally: Tally, keys: Array, weight: Array, threads: int) -> None:
        """`keys` and `weight` are those of the rows."""
        self.tally, self.threads, self.size = tally, threads, int(tally.band.moves.sum())
        self._keys, self._weight = keys, weight

    def sums(self, thetas: Array, order: int) -> Array:
        points, chain = self.tally.band.points(thetas), self.tally.band.from_coefficients
        found = self.tally.evaluate(np.maximum(points, 0), min(order, 1))
        inside = (points >= 0).all(axis=1) & np.isfinite(found.values)
        parts = [np.where(inside, found.values, -np.inf)[:, None]]
        if order > 0:
            parts.append(np.where(inside[:, None], found.gradients, np.nan) @ chain)
        if order > 1:
            parts.append(np.array([(chain.T @ self.tally.second_order(p)[1] @ chain).ravel() for p in points]))
        return np.hstack(parts)

    def terms(self, thetas: Array, gradient: bool = False) -> Array:
        points, chain = self.tally.band.points(thetas), self.tally.band.from_coefficients
        logs = self.tally.evaluate(np.maximum(points, 0)).logs
        logs = np.where(points.min(axis=1, keepdims=True) >= 0, logs, -np.inf)[:, :, None]
        if not gradient:
            return logs
        return np.concatenate([logs, [self.tally.second_order(point)[2] @ chain for point in points]], axis=2)

    def units(self) -> tuple[Array, Array]:
        cell = np.zeros(self.tally.keys[-1] + 1, np.int64)
        cell[self.tally.keys] = np.arange(len(self.tally.keys))
        return cell.take(self._keys), self._weight
