"""Two forecasts that need no model: no change, and the matrix of proportions."""

import numpy as np

from ..arrays import Array
from ..data.inspections import Inspections
from ..forecast.ensemble import nearest_periods

NO_CHANGE, PROPORTIONS = BASELINES = "no change", "proportions"

_NEAR = 0.25  # An interval this close to the usual one, as a share of it, counts as usual.


def _usual(intervals: Array) -> Array:
    """Whether each interval is near the one that most are near."""
    ordered = np.sort(intervals)
    tried = ordered[np.linspace(0, len(ordered) - 1, 101).astype(int)]
    near = ordered.searchsorted(tried * (1 + _NEAR)) - ordered.searchsorted(tried * (1 - _NEAR), side="right")
    usual = tried[near.argmax()]
    return np.abs(intervals - usual) < _NEAR * usual


def proportions(data: Inspections) -> tuple[Array, float]:
    """The share of each state that was next found in each, improvements included, and the usual interval.

    Counts do not say which cell went where, so a section's cells are taken to keep their order.
    """
    exact, states = np.flatnonzero(data.is_exact()), data.state_count
    follows = np.flatnonzero(np.diff(data.asset[exact]) == 0)
    if not len(follows):
        return np.eye(states), 1.0
    earlier, later = exact[follows], exact[follows + 1]
    is_usual = _usual(intervals := data.time[later] - data.time[earlier])
    earlier, later = earlier[is_usual], later[is_usual]
    weight = data.weight[earlier] * data.amounts(earlier).sum(axis=1)
    before, after = (data.shares(rows).cumsum(axis=1).T.copy() for rows in (earlier, later))
    at_or_better = np.array([[np.minimum(own, other) @ weight for other in after] for own in before])
    flows = np.maximum(np.diff(np.diff(at_or_better, axis=0, prepend=0), axis=1, prepend=0), 0)
    flows += np.diag(flows.sum(axis=1) <= 1e-12 * weight.sum()) * weight.sum()  # A state never seen is never left.
    return flows / flows.sum(axis=1, keepdims=True), float(np.median(intervals[is_usual]))


def baseline_forecasts(data: Inspections, assets: Array, time: Array) -> dict[str, Array]:
    """Chances (asset, state) for some assets, each at its own time."""
    lasts, (matrix, interval) = data.lasts[assets], proportions(data)
    start, steps = data.shares(lasts), nearest_periods(time - data.time[lasts], interval)
    moved = np.empty_like(start)
    for count in np.unique(steps):
        moved[steps == count] = start[steps == count] @ np.linalg.matrix_power(matrix, count)
    return {NO_CHANGE: start, PROPORTIONS: moved}
