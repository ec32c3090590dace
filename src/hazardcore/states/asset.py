"""The forecasts of one asset, as tidy tables with intervals."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array
from ..fitting.content import TIMES, Asset, AssetForecast, Figure, Table, by_state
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
        """The states' names, as a list, best first."""
        return list(self.forecaster.scale.names)

    def tabulate(
        self,
        labels: dict[str, Any],
        quantity: Callable[[Ensemble], Array],
        at: At,
        draws: int,
        seed: Any,
        covariates: dict[str, Any],
    ) -> pd.DataFrame:
        """A quantity of one asset at the estimate, with its interval over the draws."""
        coefficients = self.forecaster.draws(draws, seed)
        columns = self.forecaster.columns_at({**(at or {}), **covariates})
        # The estimate goes alone, so that it equals what `at()` gives to the last digit.
        parts = [slice(0, 1), *(slice(k, k + _DRAWS_AT_ONCE) for k in range(1, len(coefficients), _DRAWS_AT_ONCE))]
        return self.forecaster.table(
            labels, np.concatenate([quantity(self.forecaster.ensemble(columns, coefficients[part])) for part in parts])
        )

    def state_distribution(
        self, t: Any, start: Any = None, *, at: At = None, draws: int = DRAWS, seed: Any = 0, **covariates: Any
    ) -> pd.DataFrame:
        """The probability of each state in the years ahead, if nothing is repaired.

        Args:
            t: Years from now: a number or a list.
            start: The state now, or amounts by state: a list, best first, or a dict or Series. By default new.
            at: Covariates as a dict, for names that clash with an argument or are not valid keywords.
            draws: How many sets of coefficients the interval rests on: posterior draws after `sample`, and otherwise
                random ones around the estimate. 0 leaves out `lower` and `upper`.
            seed: The seed of those random draws.
            **covariates: One value for each covariate in the formulas, by its column's name.

        Returns:
            A table with a row for each `year` and `state`, and the probability as `estimate`, `lower` and `upper`.

        Example:
            >>> table = hc.datasets.simulate_ratings(500, seed=1)
            >>> data = hc.Ratings.from_inspections(table, id="asset", time="year", state="rating", states=range(1, 7))
            >>> fit = hc.MarkovHazard("coastal").fit(data)
            >>> fit.state_distribution(10, coastal=0)["estimate"].round(2).tolist()
            [0.08, 0.24, 0.39, 0.21, 0.06, 0.01]
        """
        times, mix = _times(t), start_mix(start, self.states)
        table = self.tabulate(
            {"year": times, "state": self.states}, lambda e: e.distribution(times, mix), at, draws, seed, covariates
        )
        return self.forecaster.with_scenario(table)

    def expected_stay(self, *, at: At = None, draws: int = DRAWS, seed: Any = 0, **covariates: Any) -> pd.DataFrame:
        """The expected years in each state but the worst, for an asset that is in it now.

        With clocks, or in a chain that can skip states, the stays do not add up to the life; see `expected_path`.

        Args:
            at: Covariates as a dict, for names that clash with an argument or are not valid keywords.
            draws: How many sets of coefficients the interval rests on: posterior draws after `sample`, and otherwise
                random ones around the estimate. 0 leaves out `lower` and `upper`.
            seed: The seed of those random draws.
            **covariates: One value for each covariate in the formulas, by its column's name.

        Returns:
            A table with a row for each `state`, and the years as `estimate`, `lower` and `upper`.
        """
        return self.tabulate(
            {"state": self.states[:-1]}, lambda e: e.occupancy().diagonal(axis1=1, axis2=2), at, draws, seed, covariates
        )

    def expected_path(
        self, start: Any = None, *, at: At = None, draws: int = DRAWS, seed: Any = 0, **covariates: Any
    ) -> pd.DataFrame:
        """The expected years until each state, or a worse one, is reached without repairs.

        Args:
            start: The state now, or amounts by state: a list, best first, or a dict or Series. By default new.
            at: Covariates as a dict, for names that clash with an argument or are not valid keywords.
            draws: How many sets of coefficients the interval rests on: posterior draws after `sample`, and otherwise
                random ones around the estimate. 0 leaves out `lower` and `upper`.
            seed: The seed of those random draws.
            **covariates: One value for each covariate in the formulas, by its column's name.

        Returns:
            A table with a row for each `state`, and the years as `estimate`, `lower` and `upper`.
        """
        mix = start_mix(start, self.states)
        return self.tabulate({"state": self.states}, lambda e: e.path(mix), at, draws, seed, covariates)

    def expected_life(self, *, at: At = None, draws: int = DRAWS, seed: Any = 0, **covariates: Any) -> pd.DataFrame:
        """The expected years from the best state to the worst, without repairs.

        The interval shows the uncertainty of the coefficients, not the scatter between assets; `time_to_state` gives
        that.

        Args:
            at: Covariates as a dict, for names that clash with an argument or are not valid keywords.
            draws: How many sets of coefficients the interval rests on: posterior draws after `sample`, and otherwise
                random ones around the estimate. 0 leaves out `lower` and `upper`.
            seed: The seed of those random draws.
            **covariates: One value for each covariate in the formulas, by its column's name.

        Returns:
            A table of one row, with the years as `estimate`, `lower` and `upper`.

        Example:
            >>> table = hc.datasets.simulate_ratings(500, seed=1)
            >>> data = hc.Ratings.from_inspections(table, id="asset", time="year", state="rating", states=range(1, 7))
            >>> fit = hc.MarkovHazard("coastal").fit(data)
            >>> life = fit.expected_life(coastal=1).iloc[0]
            >>> [round(float(life[name])) for name in ("estimate", "lower", "upper")]
            [30, 25, 37]
        """
        return self.tabulate({}, lambda e: e.path(start_mix(None, self.states))[:, -1], at, draws, seed, covariates)

    def remaining_life(
        self, start: Any = None, *, at: At = None, draws: int = DRAWS, seed: Any = 0, **covariates: Any
    ) -> pd.DataFrame:
        """The expected years until the worst state is reached, without repairs.

        Args:
            start: The state now, or amounts by state: a list, best first, or a dict or Series. By default each state
                but the worst in turn.
            at: Covariates as a dict, for names that clash with an argument or are not valid keywords.
            draws: How many sets of coefficients the interval rests on: posterior draws after `sample`, and otherwise
                random ones around the estimate. 0 leaves out `lower` and `upper`.
            seed: The seed of those random draws.
            **covariates: One value for each covariate in the formulas, by its column's name.

        Returns:
            A table with the years as `estimate`, `lower` and `upper`. It has one row, or without `start` a row for each
            `state`.
        """
        if start is None:
            return self.tabulate(
                {"state": self.states[:-1]}, lambda e: e.occupancy().sum(axis=2), at, draws, seed, covariates
            )
        mix = start_mix(start, self.states)
        return self.tabulate({}, lambda e: e.path(mix)[:, -1], at, draws, seed, covariates)

    def reach_probability(
        self,
        t: Any,
        *,
        state: Any = None,
        start: Any = None,
        at: At = None,
        draws: int = DRAWS,
        seed: Any = 0,
        **covariates: Any,
    ) -> pd.DataFrame:
        """The probability that an asset has reached a state, or a worse one, by some years from now.

        Args:
            t: Years from now: a number or a list.
            state: The state that counts, along with any worse one. By default the worst.
            start: The state now, or amounts by state: a list, best first, or a dict or Series. By default new.
            at: Covariates as a dict, for names that clash with an argument or are not valid keywords.
            draws: How many sets of coefficients the interval rests on: posterior draws after `sample`, and otherwise
                random ones around the estimate. 0 leaves out `lower` and `upper`.
            seed: The seed of those random draws.
            **covariates: One value for each covariate in the formulas, by its column's name.

        Returns:
            A table with a row for each `year`, and the probability as `estimate`, `lower` and `upper`.
        """
        times, mix, target = _times(t), start_mix(start, self.states), state_number(state, self.states)
        return self.tabulate(
            {"year": times}, lambda e: e.expected_damage(times, mix, target), at, draws, seed, covariates
        )

    def time_to_state(
        self,
        probability: Any,
        *,
        state: Any = None,
        start: Any = None,
        at: At = None,
        draws: int = DRAWS,
        seed: Any = 0,
        **covariates: Any,
    ) -> pd.DataFrame:
        """Years until an asset has reached a state, or a worse one, with a given probability.

        Args:
            probability: A probability strictly between 0 and 1, or a list of them. 0.5 gives the median time.
            state: The state that counts, along with any worse one. By default the worst.
            start: The state now, or amounts by state: a list, best first, or a dict or Series. By default new.
            at: Covariates as a dict, for names that clash with an argument or are not valid keywords.
            draws: How many sets of coefficients the interval rests on: posterior draws after `sample`, and otherwise
                random ones around the estimate. 0 leaves out `lower` and `upper`.
            seed: The seed of those random draws.
            **covariates: One value for each covariate in the formulas, by its column's name.

        Returns:
            A table with a row for each `probability`, and the years as `estimate`, `lower` and `upper`. They are 0 if
            it is reached already, and infinite if it never will be.
        """
        levels, mix = np.atleast_1d(probabilities(probability)), start_mix(start, self.states)
        target = state_number(state, self.states)
        return self.tabulate(
            {"probability": levels}, lambda e: e.time_to_state(levels, mix, target), at, draws, seed, covariates
        )

    def _by_count(
        self, method: _ByCount, axis: dict[str, Array], cells: Any, at_least: Any, state: Any
    ) -> tuple[dict[str, Any], Callable[[Ensemble], Array]]:
        is_whole = self.forecaster.dispersion is None
        counts, target = section_counts(cells, self.states, is_whole), state_number(state, self.states)
        needed, (points,) = np.atleast_1d(damaged_cells(at_least, counts, is_whole)), axis.values()

        def quantity(ensemble: Ensemble) -> Array:
            return np.stack([method(ensemble)(points, counts, float(k), target) for k in needed], axis=1)

        return {"at_least": needed, **axis}, quantity

    def damage_probability(
        self,
        t: Any,
        *,
        cells: Any,
        at_least: Any = 1,
        state: Any = None,
        at: At = None,
        draws: int = DRAWS,
        seed: Any = 0,
        **covariates: Any,
    ) -> pd.DataFrame:
        """The probability that one section has at least so many damaged cells, in the years ahead.

        A cell is damaged once it is in `state` or a worse one. Nothing is repaired.

        Args:
            t: Years from now: a number or a list.
            cells: The number of cells of a new section, or its cells in each state at the last survey: a list, best
                first, or a dict or Series.
            at_least: How many damaged cells count: a number or a list. After a fit to areas, this and `cells` may be
                fractions.
            state: The state that counts, along with any worse one. By default the worst.
            at: Covariates as a dict, for names that clash with an argument or are not valid keywords.
            draws: How many sets of coefficients the interval rests on: posterior draws after `sample`, and otherwise
                random ones around the estimate. 0 leaves out `lower` and `upper`.
            seed: The seed of those random draws.
            **covariates: One value for each covariate in the formulas, by its column's name.

        Returns:
            A table with a row for each `at_least` and `year`, and the probability as `estimate`, `lower` and `upper`.
        """
        labels, quantity = self._by_count(lambda e: e.damage_probability, {"year": _times(t)}, cells, at_least, state)
        return self.tabulate(labels, quantity, at, draws, seed, covariates)

    def time_to_damage(
        self,
        *,
        cells: Any,
        at_least: Any = 1,
        probability: Any,
        state: Any = None,
        at: At = None,
        draws: int = DRAWS,
        seed: Any = 0,
        **covariates: Any,
    ) -> pd.DataFrame:
        """Years until repair is due on one section.

        Repair is due when, with `probability`, `at_least` cells are in `state` or a worse one.

        Args:
            cells: The number of cells of a new section, or its cells in each state at the last survey: a list, best
                first, or a dict or Series.
            at_least: How many damaged cells count: a number or a list. After a fit to areas, this and `cells` may be
                fractions.
            probability: The risk at which repair is due, strictly between 0 and 1: a number or a list.
            state: The state that counts, along with any worse one. By default the worst.
            at: Covariates as a dict, for names that clash with an argument or are not valid keywords.
            draws: How many sets of coefficients the interval rests on: posterior draws after `sample`, and otherwise
                random ones around the estimate. 0 leaves out `lower` and `upper`.
            seed: The seed of those random draws.
            **covariates: One value for each covariate in the formulas, by its column's name.

        Returns:
            A table with a row for each `at_least` and `probability`, and the years as `estimate`, `lower` and `upper`.
            They are 0 if repair is due already, and infinite if it never will be.

        Example:
            >>> survey = hc.datasets.simulate_survey(500, seed=1)
            >>> counts = ["sound", "linear", "alligator", "pothole"]
            >>> data = hc.Counts.from_inspections(survey, id="pitch", time="date", counts=counts)
            >>> fit = hc.AggregatedHazard(["bridge", "bridge", "heavy"]).fit(data)
            >>> due = fit.time_to_damage(cells=40, at_least=[1, 2], probability=0.1, bridge=0, heavy=1)
            >>> due["estimate"].round(1).tolist()
            [4.1, 8.1]
        """
        levels = {"probability": np.atleast_1d(probabilities(probability))}
        labels, quantity = self._by_count(lambda e: e.time_to_damage, levels, cells, at_least, state)
        return self.tabulate(labels, quantity, at, draws, seed, covariates)

    def expected_damage(
        self,
        t: Any,
        *,
        cells: Any,
        state: Any = None,
        at: At = None,
        draws: int = DRAWS,
        seed: Any = 0,
        **covariates: Any,
    ) -> pd.DataFrame:
        """The expected number of one section's cells in a state, or a worse one, in the years ahead.

        Args:
            t: Years from now: a number or a list.
            cells: The number of cells of a new section, or its cells in each state at the last survey: a list, best
                first, or a dict or Series.
            state: The state that counts, along with any worse one. By default the worst.
            at: Covariates as a dict, for names that clash with an argument or are not valid keywords.
            draws: How many sets of coefficients the interval rests on: posterior draws after `sample`, and otherwise
                random ones around the estimate. 0 leaves out `lower` and `upper`.
            seed: The seed of those random draws.
            **covariates: One value for each covariate in the formulas, by its column's name.

        Returns:
            A table with a row for each `year`, and the number of cells as `estimate`, `lower` and `upper`.
        """
        times, counts, target = (
            _times(t),
            section_counts(cells, self.states, self.forecaster.dispersion is None),
            state_number(state, self.states),
        )
        return self.tabulate(
            {"year": times}, lambda e: e.expected_damage(times, counts, target), at, draws, seed, covariates
        )

    def crack_ratio(
        self,
        t: Any,
        *,
        cells: Any,
        crack: CrackRatio | None = None,
        at: At = None,
        draws: int = DRAWS,
        seed: Any = 0,
        **covariates: Any,
    ) -> pd.DataFrame:
        """One section's expected crack ratio in the years ahead: its weighted share of damaged area.

        Args:
            t: Years from now: a number or a list.
            cells: The number of cells of a new section, or its cells in each state at the last survey: a list, best
                first, or a dict or Series.
            crack: The weights and the limits of the ranks, as an `hc.CrackRatio`. By default those of Mizutani et al.,
                for four states.
            at: Covariates as a dict, for names that clash with an argument or are not valid keywords.
            draws: How many sets of coefficients the interval rests on: posterior draws after `sample`, and otherwise
                random ones around the estimate. 0 leaves out `lower` and `upper`.
            seed: The seed of those random draws.
            **covariates: One value for each covariate in the formulas, by its column's name.

        Returns:
            A table with a row for each `year`, and the ratio in percent as `estimate`, `lower` and `upper`.
        """
        times, counts, index = _times(t), section_counts(cells, self.states), crack_index(crack)
        return self.tabulate({"year": times}, lambda e: index.expected(e, times, counts), at, draws, seed, covariates)

    def rank_distribution(
        self,
        t: Any,
        *,
        cells: Any,
        crack: CrackRatio | None = None,
        at: At = None,
        draws: int = DRAWS,
        seed: Any = 0,
        **covariates: Any,
    ) -> pd.DataFrame:
        """The probability of each rank of one section's crack ratio, in the years ahead.

        Args:
            t: Years from now: a number or a list.
            cells: The number of cells of a new section, or its cells in each state at the last survey: a list, best
                first, or a dict or Series.
            crack: The weights and the limits of the ranks, as an `hc.CrackRatio`. By default those of Mizutani et al.,
                for four states.
            at: Covariates as a dict, for names that clash with an argument or are not valid keywords.
            draws: How many sets of coefficients the interval rests on: posterior draws after `sample`, and otherwise
                random ones around the estimate. 0 leaves out `lower` and `upper`.
            seed: The seed of those random draws.
            **covariates: One value for each covariate in the formulas, by its column's name.

        Returns:
            A table with a row for each `year` and `rank` (1 is the best), and the probability as `estimate`, `lower`
            and `upper`.
        """
        times, counts, index = _times(t), section_counts(cells, self.states), crack_index(crack)
        labels = {"year": times, "rank": range(1, len(index.limits) + 2)}
        return self.tabulate(labels, lambda e: index.rank_chances(e, times, counts), at, draws, seed, covariates)

    def report_meaning(self) -> str:
        moves = enumerate(zip(self.states, self.states[1:], strict=False), 1)
        return (
            f"A stage is the move from one state to the next ({'; '.join(f'{k}: {a} → {b}' for k, (a, b) in moves)}). "
            "Its coefficients are on the logarithm of its yearly rate, so a positive effect means faster "
            "deterioration: 0.1 adds about 10%."
        )

    def report_life(self, asset: Asset) -> pd.Series:
        if asset.cells is not None:
            return self.time_to_damage(probability=0.5, **asset.section, **asset.options).iloc[0]
        mean = self.expected_path(asset.start, **asset.options).iloc[state_number(asset.state, self.states)]
        half = {"probability": 0.5, "state": asset.state, "start": asset.start}
        # Where rates fall with age or differ widely, a few endless lives make the mean.
        if mean["estimate"] > 2 * self.time_to_state(**half, at=asset.at, draws=0)["estimate"].iloc[0]:
            return self.time_to_state(**half, **asset.options).iloc[0]
        return mean

    def _milestones(self, asset: Asset) -> pd.DataFrame:
        if asset.cells is not None:
            return self.time_to_damage(probability=0.9, at=asset.at, draws=0, **asset.section)
        path = self.expected_path(asset.start, at=asset.at, draws=0)
        if np.isinf(path["estimate"]).any():
            return pd.concat([path, self.time_to_state([0.5, 0.9], start=asset.start, at=asset.at, draws=0)])
        return path

    def report_asset(self, asset: Asset) -> AssetForecast:
        start, options, position = asset.first_state, asset.options, state_number(asset.state, self.states)
        target = f"state {self.states[position]}{' or worse' * (position < len(self.states) - 1)}"
        times = asset.times(lambda: self._milestones(asset))
        shares, path = self.state_distribution(times, start, **options), self.expected_path(start, **options)
        each = "" if self.forecaster.scale.is_rated and asset.cells is None else ", for one cell"
        tables = [
            Table(
                "state_distribution",
                f"Probability of each state by year{each}",
                shares,
                by_state(shares, self.states),
                holds_chances=True,
            ),
            Table("expected_path", f"Expected years until each state is reached{each}", path, years=TIMES),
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
                    Figure(
                        "The expected path of deterioration.",
                        "expected_path",
                        self,
                        {"start": start, **options},
                        spans_the_life=True,
                    )
                )
            return AssetForecast(
                [*tables, Table("time_to_state", f"Years until {target} is reached{each}", due, years=TIMES)], figures
            )
        event, section = f"{asset.at_least:.10g} or more cells are in {target}", asset.section | options
        risk, due = (
            self.damage_probability(times, **section),
            self.time_to_damage(probability=asset.probability, **section),
        )
        tables[:0] = [
            Table(
                "damage_probability",
                f"Probability that {event}",
                risk,
                risk.drop(columns="at_least"),
                holds_chances=True,
            ),
            Table("time_to_damage", f"Years until {event}", due, due.drop(columns="at_least"), TIMES),
        ]
        section.update(years=years, at_least=None if asset.at_least == 1 else [asset.at_least])
        return AssetForecast(tables, [Figure("The risk of damage.", "damage_risk", self, section), *figures])
