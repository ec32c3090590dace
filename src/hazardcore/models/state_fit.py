"""The forecasts of a fitted process over ordered states, as tidy tables with intervals."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from ..forecast.arguments import damaged_cells, not_negative, probabilities, section_counts, start_mix, state_number
from ..forecast.crack import CrackRatio
from ..forecast.ensemble import Ensemble
from .fit import Fit

DRAWS = 2000
_DRAWS_AT_ONCE = 128

At = dict[str, Any] | None


def _times(t: Any) -> Array:
    return np.atleast_1d(not_negative(t, "time"))


class StateFit(Fit):
    """Each method is the process's method of that name, as a table with `estimate`, `lower` and `upper`.

    `at` is a dict of covariates; they may also be given as keywords. Intervals come from `draws` posterior
    draws, or as many normal draws around the estimate made with `seed`; `draws=0` leaves them out.
    """

    @property
    def states(self) -> list[Any]:
        """The states' names, best first."""
        return list(self._details["states"])

    def _ensemble(self, columns: Array, coefficients: Array) -> Ensemble:
        """The processes of assets (column, row) under coefficients (point, coefficient), point by point."""
        raise NotImplementedError

    def _table(
        self,
        labels: dict[str, Any],
        quantity: Callable[[Ensemble], Array],
        /,
        at: At = None,
        draws: int = DRAWS,
        seed: Any = 0,
        **covariates: Any,
    ) -> pd.DataFrame:
        coefficients = self._coefficient_draws(draws, seed)
        columns = self._columns_at({**(at or {}), **covariates})
        # The estimate goes alone, so that it equals what `at()` gives to the last digit.
        parts = [slice(0, 1), *(slice(k, k + _DRAWS_AT_ONCE) for k in range(1, len(coefficients), _DRAWS_AT_ONCE))]
        return self._with_interval(
            labels, np.concatenate([quantity(self._ensemble(columns, coefficients[part])) for part in parts])
        )

    def state_distribution(self, t: Any, start: Any = None, **options: Any) -> pd.DataFrame:
        times, mix = _times(t), start_mix(start, self.states)
        return self._table({"year": times, "state": self.states}, lambda e: e.distribution(times, mix), **options)

    def expected_stay(self, **options: Any) -> pd.DataFrame:
        return self._table({"state": self.states[:-1]}, lambda e: e.occupancy().diagonal(axis1=1, axis2=2), **options)

    def expected_path(self, start: Any = None, **options: Any) -> pd.DataFrame:
        mix = start_mix(start, self.states)
        return self._table({"state": self.states}, lambda e: e.path(mix), **options)

    def expected_life(self, **options: Any) -> pd.DataFrame:
        return self._table({}, lambda e: e.path(start_mix(None, self.states))[:, -1], **options)

    def remaining_life(self, start: Any = None, **options: Any) -> pd.DataFrame:
        """From `start`, or by default from each state but the worst."""
        if start is None:
            return self._table({"state": self.states[:-1]}, lambda e: e.occupancy().sum(axis=2), **options)
        mix = start_mix(start, self.states)
        return self._table({}, lambda e: e.path(mix)[:, -1], **options)

    def reach_probability(self, t: Any, *, state: Any = None, start: Any = None, **options: Any) -> pd.DataFrame:
        times, mix, target = _times(t), start_mix(start, self.states), state_number(state, self.states)
        return self._table({"year": times}, lambda e: e.expected_damage(times, mix, target), **options)

    def time_to_state(self, probability: Any, *, state: Any = None, start: Any = None, **options: Any) -> pd.DataFrame:
        levels, mix = np.atleast_1d(probabilities(probability)), start_mix(start, self.states)
        target = state_number(state, self.states)
        return self._table({"probability": levels}, lambda e: e.time_to_state(levels, mix, target), **options)

    def _by_count(
        self, method: str, axis: dict[str, Array], cells: Any, at_least: Any, state: Any, options: dict[str, Any]
    ) -> pd.DataFrame:
        counts, target = section_counts(cells, len(self.states)), state_number(state, self.states)
        needed, (points,) = np.atleast_1d(damaged_cells(at_least, counts)), axis.values()

        def quantity(ensemble: Ensemble) -> Array:
            return np.stack([getattr(ensemble, method)(points, counts, int(k), target) for k in needed], axis=1)

        return self._table({"at_least": needed, **axis}, quantity, **options)

    def damage_probability(
        self, t: Any, *, cells: Any, at_least: Any = 1, state: Any = None, **options: Any
    ) -> pd.DataFrame:
        """`at_least` may be a list."""
        return self._by_count("damage_probability", {"year": _times(t)}, cells, at_least, state, options)

    def time_to_damage(
        self, *, cells: Any, at_least: Any = 1, probability: Any, state: Any = None, **options: Any
    ) -> pd.DataFrame:
        """`at_least` may be a list."""
        levels = {"probability": np.atleast_1d(probabilities(probability))}
        return self._by_count("time_to_damage", levels, cells, at_least, state, options)

    def expected_damage(self, t: Any, *, cells: Any, state: Any = None, **options: Any) -> pd.DataFrame:
        times, counts, target = (_times(t), section_counts(cells, len(self.states)), state_number(state, self.states))
        return self._table({"year": times}, lambda e: e.expected_damage(times, counts, target), **options)

    def crack_ratio(self, t: Any, *, cells: Any, crack: CrackRatio | None = None, **options: Any) -> pd.DataFrame:
        times, counts, index = _times(t), section_counts(cells, len(self.states)), crack or CrackRatio()
        return self._table({"year": times}, lambda e: index._expected(e, times, counts), **options)

    def rank_distribution(self, t: Any, *, cells: Any, crack: CrackRatio | None = None, **options: Any) -> pd.DataFrame:
        times, counts, index = _times(t), section_counts(cells, len(self.states)), crack or CrackRatio()
        labels = {"year": times, "rank": range(1, len(index.limits) + 2)}
        return self._table(labels, lambda e: index._ranks(e, times, counts), **options)
