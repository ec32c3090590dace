"""How close some forecasts came to what was found."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array

RPS, LOG_SCORE, RMSE = "rps", "log_score", "rmse"

_BINS = 10


class Outcomes(NamedTuple):
    shares: Array  # (asset, state)
    weight: Array  # How many assets of the network each stands for.
    size: Array  # Its cells: 1 for a rating.

    def network(self, shares: Array) -> Array:
        return np.average(shares, axis=0, weights=self.weight * self.size)


class Score(NamedTuple):
    value: float
    influence: Array  # Of each asset. To first order, the score's sampling error is their weighted mean.


def _bins(chances: Array) -> Array:
    return np.minimum(chances * _BINS, _BINS - 1).astype(np.intp)


def calibration(chances: Array, found: Outcomes) -> Array:
    """(3, bin): the weight of the chances in each tenth, their mean, and how often they came true."""
    bins, weight = _bins(chances).ravel(), found.weight[:, None]
    sums = [np.bincount(bins, (weight * v).ravel(), _BINS) for v in (np.ones_like(chances), chances, found.shares)]
    with np.errstate(invalid="ignore"):
        return np.array([sums[0], sums[1] / sums[0], sums[2] / sums[0]])


def scores(chances: Array, found: Outcomes, is_rated: bool) -> dict[str, Score]:
    def mean(terms: Array, size: Array | None = None) -> Score:
        size = np.ones(len(terms)) if size is None else size / np.average(size, weights=found.weight)
        value = float(np.average(terms * size, weights=found.weight))
        return Score(value, (terms - value) * size)

    errors, (_, forecast, observed) = chances - found.shares, calibration(chances, found)
    with np.errstate(divide="ignore", invalid="ignore"):  # What was given no chance may happen.
        result = {
            RPS: mean((errors.cumsum(axis=1) ** 2).sum(axis=1)),
            LOG_SCORE: mean(np.where(found.shares > 0, found.shares * np.log(chances), 0).sum(axis=1)),
            "share_error": mean(errors @ np.sign(found.network(errors)) / 2, found.size),
            "calibration_error": mean((errors * np.sign(forecast - observed)[_bins(chances)]).sum(axis=1) / 2),
        }
    if not is_rated:
        square, influence = mean(errors[:, 0] ** 2)
        result[RMSE] = Score(square**0.5, influence / (2 * square**0.5 or 1))
    return result
