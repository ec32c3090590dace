"""Finds when smoothly rising probabilities reach their thresholds, all at once and in few evaluations."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array

_FIRST_GUESS, _LONGEST_STEP = np.log(10.0), 1.5  # In log years.
_TOLERANCE = 1e-9
_MOST_STEPS = 120


def _log_hazard(chance: Array) -> Array:
    """Nearly a straight line against log time."""
    return np.log(np.clip(-np.log1p(-np.minimum(chance, 1 - 1e-16)), 1e-300, None))


def first_crossing(rising: Callable[[Array], Array], thresholds: Array, log_times: tuple[float, float]) -> Array:
    """0 if at once and infinity if not within `log_times`. It takes secants, and bisects where they go astray."""
    at_once, goal = rising(np.zeros(thresholds.shape)), _log_hazard(thresholds)
    low, high, here = (np.full(thresholds.shape, value) for value in (*log_times, _FIRST_GUESS))
    last, last_excess, is_open = here - 1, np.full(thresholds.shape, np.nan), at_once < thresholds
    for step in range(_MOST_STEPS):
        excess = _log_hazard(rising(np.where(is_open, np.exp(here), 0))) - goal
        here[is_open & np.isnan(excess)] = np.nan
        low, high = np.where(excess < 0, here, low), np.where(excess < 0, high, here)
        with np.errstate(all="ignore"):
            secant = excess * (last - here) / (excess - last_excess) if step else -0.5 * excess
        guess, reach = here + np.clip(secant, -_LONGEST_STEP, _LONGEST_STEP), _LONGEST_STEP * (1 + step // 4)
        is_trusted = (low <= guess) & (guess <= high) & (step < 12)
        guess = np.where(is_trusted, guess, np.clip(0.5 * (low + high), here - reach, here + reach))
        last, last_excess, here = here, excess, np.where(is_open, guess, here)
        if not (is_open := is_open & (np.abs(here - last) > _TOLERANCE)).any():
            break
    times = np.where(here > log_times[1] - 1e-3, np.inf, np.exp(here))
    return np.where(at_once >= thresholds, 0.0, np.where(np.isnan(at_once), np.nan, times))
