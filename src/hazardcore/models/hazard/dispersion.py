"""Measures how much more damage varies than it would if each unit of a section wore on its own."""

import dataclasses

import numpy as np

from ...arrays import Array
from ...data.observations import StatePairs
from ...data.partitioned import Observed, Partitioned
from ...errors import collecting_warnings
from .forecaster import HazardForecaster

_MOST_ROWS = 50_000  # Of a table or partition.
_MATRICES_AT_ONCE = 1 << 17
_INDEPENDENT = 1.5  # Whole cells that scatter no more than this are taken to be independent.


def _scatter(data: StatePairs, forecaster: HazardForecaster) -> Array:
    """Sums by stage: of squared errors, of the variances of independent cells, and of fractional amounts."""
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


def lump_sizes(forecaster: HazardForecaster, data: Observed) -> tuple[Array, Array, bool]:
    """By stage, the dispersion and the variance that it rests on; and whether all amounts are whole."""
    forecaster = dataclasses.replace(forecaster, record=dataclasses.replace(forecaster.record, not_estimable={}))
    assert isinstance(data, StatePairs | Partitioned)
    parts = data.map(_scatter, forecaster) if isinstance(data, Partitioned) else [_scatter(data, forecaster)]
    squares, variance, fractions = np.sum(parts, axis=0)
    pooled = max(squares.sum() / max(variance.sum(), 1e-300), 1e-12)
    is_seen = (variance > 1e-9 * variance.sum()) & (squares > 1e-9 * squares.sum())
    return np.where(is_seen, squares / np.maximum(variance, 1e-300), pooled), variance, not fractions.any()


def measure_dispersion(forecaster: HazardForecaster, data: Observed) -> Array | None:
    """None for whole cells that are about independent, or that the multinomial takes to be."""
    dispersion, _, is_whole = lump_sizes(forecaster, data)
    is_independent = forecaster.details.likelihood == "multinomial" or dispersion.max() <= _INDEPENDENT
    return None if is_whole and is_independent else dispersion
