"""The papers' estimators of a Weibull law, which fit a curve by least squares."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...arrays import Array
from ...data.lifetimes import Lifetimes
from ...errors import DataError
from ...forecast.weibull import Weibull

PAPER_BANDS = (0, 10, 20, 30, 40, 50, 60, 70)

_TRIAL_SHAPES = (0.5, 1.0, 2.0, 4.0, 8.0)
_LOG_SHAPE_RANGE, _LOG_SCALE_RANGE = 4.5, 15.0  # Either side of 0 and of the oldest age.
_FEWEST_YEARS, _MOST_YEARS = 5, 1000  # Outside this span of ages, a curve is read at even steps instead of yearly.


def _closest(misfit: Callable[[Weibull], Array], shape: float | None, oldest: float) -> Weibull:
    """The law with the least sum of squares, climbing from the best of a coarse grid."""
    from scipy.optimize import least_squares

    def law(logs: Array) -> Weibull:
        return Weibull(shape or np.exp(logs[1]), oldest * np.exp(logs[0]))

    size = 1 if shape else 2
    grid = [np.array([s, np.log(m)])[:size] for s in np.arange(-4, 6, 0.25) for m in _TRIAL_SHAPES]
    start = min(grid, key=lambda logs: np.abs(misfit(law(logs))).sum())
    limit = np.array([_LOG_SCALE_RANGE, _LOG_SHAPE_RANGE])[:size]
    found = least_squares(lambda x: misfit(law(x)), start, bounds=(-limit, limit), xtol=1e-12, ftol=1e-14, gtol=1e-14)
    if not found.success or (np.abs(found.x) > limit - 1e-3).any():
        raise DataError("No Weibull curve fits best. Fix the shape, or use maximum likelihood.")
    return law(found.x)


def _check_points(found: int, shape: float | None, what: str) -> None:
    if found < (needed := 1 if shape else 2):
        raise DataError(f"Least squares needs renewals in at least {needed} {what}, not {found}.")


def fit_survival(data: Lifetimes, shape: float | None) -> Weibull:
    table, first, oldest = data.survival_table(), data.entry.min(), data.latest.max()
    _check_points(len(table) * (oldest > first), shape, "distinct age(s)")
    # Counting back from the oldest age meets the steps of a curve made from whole years.
    yearly = _FEWEST_YEARS <= oldest - first <= _MOST_YEARS
    ages = np.arange(oldest, first, -1.0) if yearly else np.linspace(oldest, first, 100, endpoint=False)
    if data.is_inspected:  # Turnbull's curve is not known within a fall.
        within = table["from_age"].searchsorted(ages) > table["age"].searchsorted(ages, side="right")
        ages = np.union1d(ages[~within], table["age"])[::-1]
    curve = np.append(1, table["survival"])[table["age"].searchsorted(ages, side="right")]

    def misfit(law: Weibull) -> Array:
        hazards = np.minimum(law.cumulative_hazard(np.append(first, ages)), 1e300)
        return (np.exp(hazards[0] - hazards[1:]) - curve) / (1 - curve[0])

    return _closest(misfit, shape, oldest)


def fit_ratios(data: Lifetimes, shape: float | None, bands: Any) -> Weibull:
    table = data.hazard_table(bands).dropna()
    ages, ratios = table["age"].to_numpy(), table["hazard"].to_numpy()
    _check_points(int(np.count_nonzero(ratios)), shape, "age band(s)")
    return _closest(lambda law: (np.minimum(law.hazard(ages), 1e100) - ratios) / ratios.max(), shape, data.latest.max())
