"""Measures how much more damage varies than it would if each unit of a section wore on its own."""

import dataclasses
from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...data.observations import StatePairs
from ...data.partitioned import Observed, Partitioned
from ...errors import collecting_warnings
from .forecaster import HazardForecaster

_MOST_ROWS = 50_000  # Of a table or partition.
_MATRICES_AT_ONCE = 1 << 17
_TRIAL_GROUPS, _TRIAL_ROWS = 1000, 5000
_MOST_TRIALS, _CLOSE = 8, 0.03
_INDEPENDENT = 1.5  # Whole cells that scatter no more than this are taken to be independent.


def _scatter(data: StatePairs, forecaster: HazardForecaster) -> Array:
    """The fields of `Scatter`."""
    stride = -(-len(data) // (_MOST_ROWS if forecaster.group is None else _MOST_ROWS // 10))
    data = data.subset(np.arange(0, len(data), stride)) if stride > 1 else data
    with collecting_warnings():  # The fit has given them.
        columns, (pattern, before, after) = forecaster.columns_of_pairs(data, data.columns), data.patterns()
    sums, point = np.zeros((3, data.state_count - 1)), forecaster.estimate.point[None]
    step = _MATRICES_AT_ONCE // forecaster.ensemble(columns[:, :1], point).weights.size
    for rows in (slice(first, first + step) for first in range(0, len(data), step)):
        ensemble, start, end = forecaster.ensemble(columns[:, rows], point), before[pattern[rows]], after[pattern[rows]]
        kept = np.clip(ensemble.matrices(data.interval[rows, None])[:, :, 0].cumsum(axis=-1)[..., :-1], 0, 1)
        mean, variance = (np.einsum("ri,rcis->rcs", start, term) for term in (kept, kept * (1 - kept)))
        squares = (end.cumsum(axis=1)[:, None, :-1] - mean) ** 2
        sums[:2] += [stride * data.weight[rows] @ ensemble.mixed(term) for term in (squares, variance)]
    sums[2] = (before % 1).sum() + (after % 1).sum()
    return sums


class Scatter(NamedTuple):
    """Sums by stage. Under heterogeneity they are posterior means, given each group's multiplier."""

    squares: Array  # Of the errors in the amount that passed.
    variance: Array  # What independent cells would give.
    fractions: Array  # 0 if all amounts are whole.

    @classmethod
    def of(cls, forecaster: HazardForecaster, data: Observed) -> "Scatter":
        forecaster = dataclasses.replace(forecaster, record=dataclasses.replace(forecaster.record, not_estimable={}))
        assert isinstance(data, StatePairs | Partitioned)
        parts = data.map(_scatter, forecaster) if isinstance(data, Partitioned) else [_scatter(data, forecaster)]
        return cls(*np.sum(parts, axis=0))

    @property
    def pooled(self) -> float:
        return float(self.squares.sum() / self.variance.sum()) if self.squares.any() and self.variance.any() else 1.0

    @property
    def by_stage(self) -> Array:
        is_seen = (self.variance > 1e-9 * self.variance.sum()) & (self.squares > 1e-9 * self.squares.sum())
        return np.where(is_seen, self.squares / np.maximum(self.variance, 1e-300), self.pooled)


def measure_dispersion(forecaster: HazardForecaster, data: Observed) -> Array | None:
    """None for whole cells that are about independent, or that the multinomial takes to be."""
    scatter = Scatter.of(forecaster, data)
    is_independent = forecaster.details.likelihood == "multinomial" or scatter.by_stage.max() <= _INDEPENDENT
    return None if is_independent and not scatter.fractions.any() else scatter.by_stage


def some_groups(data: StatePairs, column: Hashable) -> StatePairs:
    """Groups from all along the table, thinned if they are large."""
    codes = data.columns.labels(column)[0]
    rows = np.flatnonzero(codes % -(-(codes.max() + 1) // _TRIAL_GROUPS) == 0)
    return data.subset(rows[:: -(-len(rows) // _TRIAL_ROWS)])


def consistent_size(scatter: Callable[[float], Scatter], guess: float) -> float:
    """The size of lump with which a fit finds just that dispersion, by secants in its logarithm."""
    here, slope, last = float(np.log(guess)), -0.5, None
    for _ in range(_MOST_TRIALS):
        gap = float(np.log(scatter(float(np.exp(here))).pooled)) - here
        slope = slope if last is None else float(np.clip((gap - last[1]) / (here - last[0]), -1, -0.1))
        last, here = (here, gap), here + float(np.clip(-gap / slope, -2, 2))
        if abs(here - last[0]) < _CLOSE:
            break
    return float(np.exp(here))
