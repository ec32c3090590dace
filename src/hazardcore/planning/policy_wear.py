"""A year's wear of one kind of asset, in each phase of its life."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import DataError
from ..forecast.ensemble import Ensemble

OLDEST = 200  # Years, after which wear is taken to change no more.

_LONGEST_CYCLE = 50
_NEGLIGIBLE = 1e-14  # Of a component's weight.
LEAST_SOUND = 1e-7


class Wear(NamedTuple):
    """A phase is an age, or a year within a chain's period. The asset is now in phase 0."""

    matrices: Array  # (component, phase, state, state). An asset keeps its component, whatever is done to it.
    weights: Array
    following: Array  # (phase,): next year's.
    restart: Array  # (phase,): that of an asset just renewed.
    ages: Array | None = None  # (phase,): NaN before the first renewal of an asset that is not new.
    notes: tuple[str, ...] = ()
    has_wait: bool = False  # Whether the best state hides a wait, which the cells of a section would share.

    def merged(self, most: int) -> "Wear":
        """With neighbouring components averaged into at most so many, of about equal weight."""
        groups = ((self.weights.cumsum() - self.weights / 2) * most).astype(int)
        starts = np.flatnonzero(np.diff(groups, prepend=-1))
        weights = np.add.reduceat(self.weights, starts)
        totals = np.add.reduceat(self.matrices * self.weights[:, None, None, None], starts)
        return self._replace(matrices=totals / weights[:, None, None, None], weights=weights)


def _steps(ensemble: Ensemble, years: int) -> Array:
    return ensemble.steps(np.arange(years + 1.0)[None])[0]


def _by_age(matrices: Array, weights: Array, first_life: Array | None, note: str) -> Wear:
    following, ages = np.minimum(np.arange(OLDEST) + 1, OLDEST - 1), np.arange(float(OLDEST))
    if first_life is None:
        return Wear(matrices, weights, following, np.zeros(OLDEST, int), ages, (note,))
    matrices, following = np.concatenate([first_life, matrices], axis=1), np.append(following, following + OLDEST)
    return Wear(matrices, weights, following, np.full(2 * OLDEST, OLDEST), np.append(ages * np.nan, ages), (note,))


def _ageing(ensemble: Ensemble, renewed: Ensemble | None) -> Wear:
    now = _steps(ensemble, OLDEST)
    if renewed is None:
        note = (
            "Ages count from the process's time 0, and a renewal returns the asset to that age. "
            "For an asset that is not new, pass the fit and at=."
        )
        return _by_age(now, ensemble.weights[0], None, note)
    new, note = _steps(renewed, OLDEST), "Wear changes with age, and a renewed asset wears as one that is new today."
    return _by_age(new, ensemble.weights[0], None if np.allclose(now, new, 0, 1e-13) else now, note)


def from_best_state(shares: Array, year: Array) -> Array:
    """Where its assets go at each age: the shares (..., age, state) a year on, less those that had already left it."""
    return np.maximum(shares[..., 1:, :] - shares[..., :-1, 1:] @ year[..., 1:, :], 0)


def _waiting(ensemble: Ensemble) -> Wear:
    """The best state's row depends on age."""
    shares = ensemble.distribution(np.arange(OLDEST + 1.0), np.eye(ensemble.states)[0])[0]
    matrices = np.tile(ensemble.transition(np.ones(1))[0], (OLDEST, 1, 1))
    stayed = from_best_state(shares, matrices[0])
    last = np.count_nonzero(~(shares[:-1, 0] < LEAST_SOUND)) - 1
    stayed = stayed[np.minimum(np.arange(OLDEST), last)]
    matrices[:, 0] = stayed / stayed.sum(axis=1, keepdims=True)
    note = (
        "Wear in the best state depends on age. A renewed asset may again be early or wait; one that returns to "
        "the best state without a renewal is taken for one that never left it."
    )
    return _by_age(matrices[None], np.ones(1), None, note)._replace(has_wait=True)


def _cyclic(ensemble: Ensemble) -> Wear:
    period = ensemble.period or 1.0
    cycle = Fraction(1 / period).limit_denominator(_LONGEST_CYCLE)
    if abs(cycle * period - 1) > 1e-9:
        raise DataError(
            f"Policies are made year by year, but periods of {period:g} years fill no whole number of years up to "
            f"{_LONGEST_CYCLE}. Use a period such as 0.5, 1 or 2."
        )
    phases = np.arange(cycle.denominator)
    note = f"The chain moves every {period:g} years; the actions shown are for the first year of a period."
    matrices, notes = _steps(ensemble, len(phases)), (note,) * (len(phases) > 1)
    return Wear(matrices, ensemble.weights[0], np.roll(phases, -1), phases, None, notes)


def wear_of(ensemble: Ensemble, renewed: Ensemble | None = None) -> Wear:
    """Of the first member. `renewed` is the same asset as new, if its covariates include clocks."""
    if renewed is not None or ensemble.ages:
        wear = _ageing(ensemble, renewed)
    else:
        wear = _waiting(ensemble) if ensemble.has_wait else _cyclic(ensemble)
    kept = ~(wear.weights < _NEGLIGIBLE)
    wear = wear._replace(matrices=wear.matrices[kept], weights=wear.weights[kept] / wear.weights[kept].sum())
    if np.isnan(wear.matrices).any() or np.isnan(wear.weights).any():
        raise DataError(
            "A policy needs the wear of every state at every age, but the data could not estimate some of it. "
            "See fit.not_estimable. Merge that state with a neighbour, or fit a simpler formula."
        )
    return wear
