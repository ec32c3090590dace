"""Chooses how finely the intervals are cut for the clocks, by trial on some of the histories."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...data.histories import Histories

_TOLERANCE = 1e-4  # On the histories' summed errors, as a share of the log-likelihood.

_TRIAL_INSPECTIONS = 4000
_LEVELS = 10  # Two to a doubling.


class Fineness(NamedTuple):
    level: float = 1.0  # The pieces of an interval of one year, in an old asset.
    error: float = 0.0


def trial_histories(data: Histories, interval: Array) -> Histories:
    """Evenly spread along the table, with the one that has the longest interval."""
    assets = len(data.lasts)
    spread = np.linspace(0, assets - 1, 1 + min(assets * _TRIAL_INSPECTIONS // len(data), assets)).astype(np.int64)
    return data.subset(np.flatnonzero(np.isin(data.asset, [*spread, data.asset[interval.argmax()]])))


def first_level(interval: Array) -> float:
    """Two pieces in a typical interval, whatever the unit of time."""
    return float(2 / np.median(interval[interval > 0]) ** (2 / 3))


def choose_fineness(terms: Callable[[float], Array], first: float) -> Fineness:
    """Raise it until doubling it hardly changes the histories' `terms`."""
    at = cache(lambda step: terms(first * 2 ** (step / 2)))
    for step in range(_LEVELS):
        rough, fine = at(step), at(step + 2)
        # The finer terms still hold a quarter of the error.
        if (error := float(np.abs(fine - rough).sum() / max(np.abs(fine).sum(), 1e-300)) / 0.75) <= _TOLERANCE:
            break
    return Fineness(first * 2 ** (step / 2), error)
