"""A chain that moves once a period."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..data.limits import check_state_count
from ..errors import DataError, rows_at
from ..kernels.discrete import matrix_powers
from .arguments import not_negative, one
from .ensemble import Ensemble
from .process import Process, state_names

_FEWEST_DECIMALS, _MOST_DECIMALS = 2, 6  # To which a published table is taken to be rounded.


def checked_period(period: Any) -> float:
    if not (value := float(one(not_negative(period, "period"), "period"))):
        raise DataError("period must be a positive number of years, such as 1, not 0.")
    return value


def _stochastic(matrix: Any) -> Array:
    """The matrix, with any rounding of its rows undone."""
    try:
        values = np.array(matrix, float)
    except (TypeError, ValueError):
        raise DataError("matrix must be a square table of numbers, with rows of equal length.") from None
    if values.ndim != 2 or values.shape[0] != values.shape[1]:
        raise DataError(f"matrix must be square, with a row and a column for each state, but has shape {values.shape}.")
    check_state_count(len(values))
    if len(bad := np.flatnonzero(~((values >= 0) & (values <= 1 + 1e-9)).all(axis=1))):
        raise DataError(f"matrix must hold probabilities from 0 to 1, unlike {rows_at(bad)}.")
    if len(bad := np.flatnonzero(np.tril(values, -1).any(axis=1))):
        raise DataError(
            f"matrix moves to a better state in {rows_at(bad)}. It must be upper triangular: a row for each earlier "
            "state and a column for each later one, best first. For repairs, see hc.StockModel."
        )
    decimals = next(
        (d for d in range(_FEWEST_DECIMALS, _MOST_DECIMALS) if np.abs(values - values.round(d)).max() < 1e-7),
        _MOST_DECIMALS,
    )
    # Each entry may be off by half a unit of the last decimal, even one that is shown as 0.
    entries = np.count_nonzero(values, axis=1) if decimals == _FEWEST_DECIMALS else np.arange(len(values), 0, -1)
    sums = values.sum(axis=1)
    if len(bad := np.flatnonzero(np.abs(sums - 1) > 0.5 * 10.0**-decimals * entries + 1e-7)):
        raise DataError(
            f"Each row of matrix must add up to 1, but for rounding, unlike {rows_at(bad)}, where the first sum is "
            f"{sums[bad[0]]:.7g}. Correct the entries, or divide each row by its sum."
        )
    return values / np.where(np.abs(sums - 1) > 1e-14, sums, 1)[:, None]


class ChainEnsemble(Ensemble):
    period: float

    def __init__(self, steps: Array, period: float) -> None:
        """From one-period matrices (member, state, state), with NaN on the diagonal of a row that is not known."""
        self.states, self.period, self.weights = steps.shape[1], period, np.ones((len(steps), 1))
        self.log_times = (np.log(period) - 1, np.log(period) + 28)
        self.unknown = np.isnan(steps.diagonal(axis1=1, axis2=2))
        self.one_period = np.triu(np.where(self.unknown[:, :, None], np.nan, steps))
        self._known = np.where(self.unknown[:, :, None], np.eye(self.states), steps)  # Unknown states absorb.

    def _powers(self, exponents: Array) -> Array:
        out = np.zeros((*exponents.shape, self.states, self.states))
        matrix_powers(self._known, np.ascontiguousarray(exponents), np.empty((2, self.states, self.states)), out)
        return out

    def matrices(self, times: Array) -> Array:
        periods = self.whole_periods(np.minimum(times, 2.0**50 * self.period)).astype(np.int64)
        powers = self._powers(periods)
        if self.unknown.any():
            entered = (self._powers(np.maximum(periods - 1, 0)) > 0) & (periods > 0)[:, :, None, None]
            powers[np.logical_or.accumulate(entered & self.unknown[:, None, None], axis=-1)] = np.nan
        return powers[:, None]

    def occupancy(self) -> Array:
        moves = np.triu(self._known, 1)[:, :-1]
        leaving = moves.sum(axis=2)  # Not 1 - staying, which would lose the digits of a slow state.
        onward = moves[:, :, :-1] / np.where(leaving > 0, leaving, 1)[:, :, None]
        visited = np.tile(np.eye(self.states - 1), (len(moves), 1, 1))
        for state in range(1, self.states - 1):
            visited[:, :, state] += np.einsum("mik,mk->mi", visited[:, :, :state], onward[:, :state, state])
        with np.errstate(divide="ignore", invalid="ignore"):
            years = np.where(visited > 0, self.period * visited / leaving[:, None], 0.0)
        years[np.logical_or.accumulate((visited > 0) & self.unknown[:, None, :-1], axis=-1)] = np.nan
        return years

    def path(self, start: Array) -> Array:
        stays = self.stays(start)
        # Once a state may never be left, the wait is infinite whatever is not known beyond it.
        return np.where(np.isinf(np.pad(stays, ((0, 0), (1, 0)))).cumsum(axis=1) > 0, np.inf, super().path(start))


class MarkovChain(Process):
    """Deterioration in steps: at the end of each period, an asset stays or moves to a worse state.

    Times are called years, but follow the unit of `period`. Nothing changes between its multiples.

    Args:
        matrix: A square table of 2 to 12 states, best first, in which `matrix[i, j]` is the probability of moving from
            state i to state j in one period. It must be upper triangular: no asset improves. Rows that miss 1 by no
            more than the rounding of their decimals are rescaled.
        period: The years that one step takes.
        states: The names of the states, best first. By default they are numbered from 1.

    Attributes:
        states: The names of the states, best first, as a tuple.

    Example:
        >>> deck = hc.MarkovChain([[0.9, 0.1, 0], [0, 0.8, 0.2], [0, 0, 1]])
        >>> deck.state_distribution(2).round(2).tolist()
        [0.81, 0.17, 0.02]
        >>> round(deck.expected_life(), 1)
        15.0
    """

    ensemble: ChainEnsemble

    def __init__(self, matrix: Any, period: float = 1, *, states: Sequence[Any] | None = None) -> None:
        self.ensemble = ChainEnsemble(_stochastic(matrix)[None], checked_period(period))
        self.states = state_names(states, self.ensemble.states)

    @property
    def matrix(self) -> Array:
        """The probabilities (state now, state a period later). A row that the data could not estimate is NaN."""
        return self.ensemble.one_period[0].copy()

    @property
    def period(self) -> float:
        """The years that one step takes."""
        return self.ensemble.period

    def __repr__(self) -> str:
        staying = np.array2string(self.matrix.diagonal(), precision=4, separator=", ")
        return f"<MarkovChain: period {self.period:g}, diagonal {staying}>"
