"""The forecasts of a fitted process over ordered states, as tidy tables with intervals."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array
from ..fitting.fit import DRAWS, At, Fit
from ..forecast.arguments import (
    damaged_cells,
    not_negative,
    one,
    probabilities,
    section_counts,
    start_mix,
    state_number,
    whole,
)
from ..forecast.crack import CrackRatio, crack_index
from ..forecast.ensemble import Ensemble
from ..kernels.network import Criterion
from .check import Check, check_states
from .inventory import Condition
from .network import forecast_network, repair_table

_DRAWS_AT_ONCE = 128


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
        counts, target = section_counts(cells, self.states), state_number(state, self.states)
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
        times, counts, target = (_times(t), section_counts(cells, self.states), state_number(state, self.states))
        return self._table({"year": times}, lambda e: e.expected_damage(times, counts, target), **options)

    def crack_ratio(self, t: Any, *, cells: Any, crack: CrackRatio | None = None, **options: Any) -> pd.DataFrame:
        times, counts, index = _times(t), section_counts(cells, self.states), crack_index(crack)
        return self._table({"year": times}, lambda e: index.expected(e, times, counts), **options)

    def rank_distribution(self, t: Any, *, cells: Any, crack: CrackRatio | None = None, **options: Any) -> pd.DataFrame:
        times, counts, index = _times(t), section_counts(cells, self.states), crack_index(crack)
        labels = {"year": times, "rank": range(1, len(index.limits) + 2)}
        return self._table(labels, lambda e: index.rank_chances(e, times, counts), **options)

    def forecast(
        self,
        assets: Any,
        years: Any = 20,
        *,
        condition: Any = None,
        by: Any = None,
        amount: Any = 1,
        since: Any = 0,
        total: Any = None,
        cell_size: float | None = None,
        missing: Any = (),
        draws: int = 0,
        seed: Any = 0,
        threads: int | None = None,
    ) -> pd.DataFrame:
        """The expected amount of a network in each state by year, in total or `by` one or more columns.

        `assets` has a row for each asset, with its covariates. `condition` is the column of its latest rating,
        or the columns of its counts, read with `total` and `cell_size` as `Counts` reads them; count columns
        named as in the fitted data are found without it. `since` is the years since that inspection, and
        `amount` multiplies the row, as a length would; each is a column or a number. `years` is a horizon or a
        list. `draws` adds intervals, at that many times the cost.
        """
        where, coefficients = (
            Condition(condition, total, cell_size, since, amount),
            self._coefficient_draws(draws, seed),
        )
        return forecast_network(self, assets, missing, where, by, years, coefficients, threads)

    def repair_table(
        self,
        assets: Any,
        *,
        id: Any = None,
        condition: Any = None,
        at_least: int = 1,
        probability: float = 0.1,
        state: Any = None,
        horizon: float = 5,
        since: Any = 0,
        total: Any = None,
        cell_size: float | None = None,
        round_cells: bool = False,
        missing: Any = (),
        draws: int = 0,
        seed: Any = 0,
        threads: int | None = None,
    ) -> pd.DataFrame:
        """A row for each asset, in the order and with the index of `assets`, and with its `id` columns.

        Repair is due when, with `probability`, `at_least` cells are in `state` or worse; a rated asset is one
        cell. `risk` is that probability `horizon` years from now, and `expected_damage` the expected cells
        then. Sort by `years_until_due` for a repair list. The other arguments are those of `forecast`.
        """
        criterion = Criterion(
            state_number(state, self.states),
            int(one(whole(at_least, "at_least"), "at_least")),
            float(one(probabilities(probability), "probability")),
            float(one(not_negative(horizon, "horizon"), "horizon")),
        )
        return repair_table(
            self,
            assets,
            missing=missing,
            where=Condition(condition, total, cell_size, since),
            id=id,
            criterion=criterion,
            round_cells=round_cells,
            coefficients=self._coefficient_draws(draws, seed),
            threads=threads,
        )

    def check(self, data: Any = None) -> Check:
        """Observed against expected, on the training data or on a later survey, with a verdict in plain words."""
        return check_states(self, data)
