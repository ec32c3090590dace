"""The forecasts of one asset, as tidy tables with intervals."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array
from ..fitting.content import Asset, AssetForecast, Figure, Table, by_state
from ..fitting.fit import Fit
from ..fitting.forecaster import DRAWS, At
from ..forecast.arguments import damaged_cells, not_negative, probabilities, section_counts, start_mix, state_number
from ..forecast.crack import CrackRatio, crack_index
from ..forecast.ensemble import Ensemble
from .forecaster import StateForecaster

_DRAWS_AT_ONCE = 128
_ByCount = Callable[[Ensemble], Callable[[Array, Array, float, int], Array]]


def _times(t: Any) -> Array:
    return np.atleast_1d(not_negative(t, "time"))


class AssetFit(Fit):
    """Each method is the process's method of that name, as a table with `estimate`, `lower` and `upper`.

    `at` is a dict of covariates; they may also be given as keywords. Intervals come from `draws` posterior
    draws, or as many normal draws around the estimate made with `seed`; `draws=0` leaves them out.
    """

    forecaster: StateForecaster

    @property
    def states(self) -> list[Any]:
        """The states' names, best first."""
        return list(self.forecaster.scale.names)

    def tabulate(
        self,
        labels: dict[str, Any],
        quantity: Callable[[Ensemble], Array],
        /,
        at: At = None,
        draws: int = DRAWS,
        seed: Any = 0,
        **covariates: Any,
    ) -> pd.DataFrame:
        coefficients = self.forecaster.draws(draws, seed)
        columns = self.forecaster.columns_at({**(at or {}), **covariates})
        # The estimate goes alone, so that it equals what `at()` gives to the last digit.
        parts = [slice(0, 1), *(slice(k, k + _DRAWS_AT_ONCE) for k in range(1, len(coefficients), _DRAWS_AT_ONCE))]
        return self.forecaster.table(
            labels, np.concatenate([quantity(self.forecaster.ensemble(columns, coefficients[part])) for part in parts])
        )

    def state_distribution(self, t: Any, start: Any = None, **options: Any) -> pd.DataFrame:
        times, mix = _times(t), start_mix(start, self.states)
        table = self.tabulate({"year": times, "state": self.states}, lambda e: e.distribution(times, mix), **options)
        return self.forecaster.with_scenario(table)

    def expected_stay(self, **options: Any) -> pd.DataFrame:
        return self.tabulate({"state": self.states[:-1]}, lambda e: e.occupancy().diagonal(axis1=1, axis2=2), **options)

    def expected_path(self, start: Any = None, **options: Any) -> pd.DataFrame:
        mix = start_mix(start, self.states)
        return self.tabulate({"state": self.states}, lambda e: e.path(mix), **options)

    def expected_life(self, **options: Any) -> pd.DataFrame:
        return self.tabulate({}, lambda e: e.path(start_mix(None, self.states))[:, -1], **options)

    def remaining_life(self, start: Any = None, **options: Any) -> pd.DataFrame:
        """From `start`, or by default from each state but the worst."""
        if start is None:
            return self.tabulate({"state": self.states[:-1]}, lambda e: e.occupancy().sum(axis=2), **options)
        mix = start_mix(start, self.states)
        return self.tabulate({}, lambda e: e.path(mix)[:, -1], **options)

    def reach_probability(self, t: Any, *, state: Any = None, start: Any = None, **options: Any) -> pd.DataFrame:
        times, mix, target = _times(t), start_mix(start, self.states), state_number(state, self.states)
        return self.tabulate({"year": times}, lambda e: e.expected_damage(times, mix, target), **options)

    def time_to_state(self, probability: Any, *, state: Any = None, start: Any = None, **options: Any) -> pd.DataFrame:
        levels, mix = np.atleast_1d(probabilities(probability)), start_mix(start, self.states)
        target = state_number(state, self.states)
        return self.tabulate({"probability": levels}, lambda e: e.time_to_state(levels, mix, target), **options)

    def _by_count(
        self, method: _ByCount, axis: dict[str, Array], cells: Any, at_least: Any, state: Any, options: dict[str, Any]
    ) -> pd.DataFrame:
        is_whole = self.forecaster.dispersion is None
        counts, target = section_counts(cells, self.states, is_whole), state_number(state, self.states)
        needed, (points,) = np.atleast_1d(damaged_cells(at_least, counts, is_whole)), axis.values()

        def quantity(ensemble: Ensemble) -> Array:
            return np.stack([method(ensemble)(points, counts, float(k), target) for k in needed], axis=1)

        return self.tabulate({"at_least": needed, **axis}, quantity, **options)

    def damage_probability(
        self, t: Any, *, cells: Any, at_least: Any = 1, state: Any = None, **options: Any
    ) -> pd.DataFrame:
        """`at_least` may be a list."""
        return self._by_count(lambda e: e.damage_probability, {"year": _times(t)}, cells, at_least, state, options)

    def time_to_damage(
        self, *, cells: Any, at_least: Any = 1, probability: Any, state: Any = None, **options: Any
    ) -> pd.DataFrame:
        """`at_least` may be a list."""
        levels = {"probability": np.atleast_1d(probabilities(probability))}
        return self._by_count(lambda e: e.time_to_damage, levels, cells, at_least, state, options)

    def expected_damage(self, t: Any, *, cells: Any, state: Any = None, **options: Any) -> pd.DataFrame:
        times, counts, target = (
            _times(t),
            section_counts(cells, self.states, self.forecaster.dispersion is None),
            state_number(state, self.states),
        )
        return self.tabulate({"year": times}, lambda e: e.expected_damage(times, counts, target), **options)

    def crack_ratio(self, t: Any, *, cells: Any, crack: CrackRatio | None = None, **options: Any) -> pd.DataFrame:
        times, counts, index = _times(t), section_counts(cells, self.states), crack_index(crack)
        return self.tabulate({"year": times}, lambda e: index.expected(e, times, counts), **options)

    def rank_distribution(self, t: Any, *, cells: Any, crack: CrackRatio | None = None, **options: Any) -> pd.DataFrame:
        times, counts, index = _times(t), section_counts(cells, self.states), crack_index(crack)
        labels = {"year": times, "rank": range(1, len(index.limits) + 2)}
        return self.tabulate(labels, lambda e: index.rank_chances(e, times, counts), **options)

    def report_meaning(self) -> str:
        moves = enumerate(zip(self.states, self.states[1:], strict=False), 1)
        return (
            f"A stage is the move from one state to the next ({'; '.join(f'{k}: {a} → {b}' for k, (a, b) in moves)}). "
            "Its coefficients are on the logarithm of its yearly rate, so a positive effect means faster "
            "deterioration: 0.1 adds about 10%."
        )

    def report_asset(self, asset: Asset) -> AssetForecast:
        start, options, position = asset.first_state, asset.options, state_number(asset.state, self.states)
        target = f"state {self.states[position]}{' or worse' * (position < len(self.states) - 1)}"
        section = {"cells": asset.cells, "at_least": asset.at_least, "state": asset.state}
        times = asset.times(
            lambda: (
                self.expected_path(asset.start, at=asset.at, draws=0)
                if asset.cells is None
                else self.time_to_damage(probability=0.9, at=asset.at, draws=0, **section)
            )
        )
        shares, path = self.state_distribution(times, start, **options), self.expected_path(start, **options)
        each = "" if self.forecaster.scale.is_rated and asset.cells is None else ", for one cell"
        tables = [
            Table(
                "state_distribution", f"Probability of each state by year{each}", shares, by_state(shares, self.states)
            ),
            Table("expected_path", f"Expected years until each state is reached{each}", path),
        ]
        years = float(times.max()) or None
        figures = [
            Figure(
                "The probability of each state.", "state_shares", self, {"years": years, "start": start, "at": asset.at}
            )
        ]
        if asset.cells is None:
            due = self.time_to_state(list(asset.probability), state=asset.state, start=start, **options)
            if path["estimate"].between(0, np.inf, "neither").any():
                figures.append(
                    Figure("The expected path of deterioration.", "expected_path", self, {"start": start, **options})
                )
            return AssetForecast(
                [*tables, Table("time_to_state", f"Years until {target} is reached{each}", due)], figures
            )
        event, section = f"{asset.at_least:.10g} or more cells are in {target}", section | options
        risk, due = (
            self.damage_probability(times, **section),
            self.time_to_damage(probability=asset.probability, **section),
        )
        tables[:0] = [
            Table("damage_probability", f"Probability that {event}", risk, risk.drop(columns="at_least")),
            Table("time_to_damage", f"Years until {event}", due, due.drop(columns="at_least")),
        ]
        section.update(years=years, at_least=None if asset.at_least == 1 else [asset.at_least])
        return AssetForecast(tables, [Figure("The risk of damage.", "damage_risk", self, section), *figures])
