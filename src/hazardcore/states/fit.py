"""A fit over ordered states: its forecasts of a network, and its check."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any, ClassVar

import pandas as pd

from .. import notebook
from ..data.card import first_names
from ..data.observations import StatePairs
from ..data.partitioned import Observed
from ..data.rereading import inspections_of
from ..errors import DataError
from ..estimation.predictors import Role
from ..fitting.card import Card, depends_on, life_text, years_shown
from ..fitting.verdict import Check
from ..forecast.arguments import amounts, forecast_years, not_negative, one, probabilities, state_number
from ..kernels.network import Criterion
from .asset import AssetFit
from .check import check_states
from .inventory import Condition
from .network import Network, Outset, outset_of
from .prediction import prediction_table


class StateFit(AssetFit):
    """A fit over ordered states: of any model but `WeibullLife`.

    Its forecasts of one asset are the methods of its process, as tables with intervals: 95%, unless it was fitted
    with another `level=`. Those of a network are `forecast`, `repair_table` and `predict`. Times are in years, or else
    in the unit of the data's intervals.
    """

    network_class: ClassVar[type[Network]] = Network

    def forecast(
        self,
        assets: Any,
        years: Any = 20,
        *,
        condition: Any = None,
        id: Any = None,
        time: Hashable | None = None,
        built: Hashable | None = None,
        repaired: Any = None,
        renewed_by: Mapping[Hashable, Any] | None = None,
        cut: Any = None,
        wide: bool | None = None,
        along: Any = None,
        register: Any = None,
        by: Any = None,
        amount: Any = 1,
        since: Any = 0,
        total: Any = None,
        cell_size: float | None = None,
        missing: Any = (),
        dates: str | None = None,
        draws: int = 0,
        seed: Any = 0,
        threads: int | None = None,
    ) -> pd.DataFrame:
        """The expected amount of a network in each state by year, if nothing is repaired.

        An asset that lacks a condition or a covariate is left out, with a warning.

        Args:
            assets: A table with a row for each asset, holding its covariates and latest condition; with `id` and
                `time`, a table of inspections; or observations from `from_inspections`, which bring their own columns
                and dates.
            years: A horizon, which gives every year from 0 to it, or a list of years.
            condition: The column of the latest rating, or the columns of the counts, best first. Leave it out to reuse
                the keywords that read the fitted table, such as `id`, `time` and `cut`, where this table has their
                columns. A keyword that you give here overrides the one remembered.
            id: The column that identifies an asset, or a list of columns.
            time: The column of inspection dates. With `id`, each asset's latest valid inspection counts, chosen as a
                fit would choose, and year 0 is the latest of all.
            built: The column of construction dates, which needs `id` and `time`. It supplies the covariate `age`, and
                an asset renewed since its last inspection starts new from that date.
            repaired: The column of the last repair's date, or a table of works with ids and dates. A repair renews an
                asset, as for `built`.
            renewed_by: The column of the kind of work and the kinds that renew an asset, such as
                `{"work": ["overlay"]}`. By default every repair does.
            cut: Limits, from best to worst, that cut a measure in `condition` into the fit's states.
            wide: Whether the table has one column for each year's ratings.
            along: The two columns of distances, from and to, where surveys cut a route into different sections. `id`
                then names the route.
            register: A table with a row for each asset, whose columns are joined on `id`.
            by: A column, or a list of columns, to give totals by. By default there is one total.
            amount: A column or a number that multiplies each row, as a length would.
            since: The years from each asset's inspection to year 0: a column, a number, or two columns of dates. By
                default 0, or as `time` implies.
            total: A section's whole amount, as a column or a number. `condition` then lists only the damaged states,
                and the best is the remainder.
            cell_size: The size of a cell, by which the counts are divided. By default that of the data fitted.
            missing: Further values that mean a missing cell, such as `[99, "not seen"]`.
            dates: How to read dates that are ambiguous: "day-first", "month-first", "year-first", "excel", "yyyymm" or
                "years".
            draws: How many sets of coefficients to take intervals from, at up to that many times the cost. By default
                there are no intervals.
            seed: The seed of those draws, unless they come from a posterior.
            threads: How many threads to use. By default the environment's `HAZARDCORE_NUM_THREADS`, or else every CPU
                available.

        Returns:
            A table with a row for each group of `by`, `year` and `state`, and the expected number of assets or cells,
            times `amount`, as `estimate`. With `draws` it also has `lower` and `upper`. Its `attrs["scenario"]` says in
            words what is assumed of repairs. With `time`, `attrs["assets"]` is the number of assets, and
            `attrs["inspections"]` is text that gives the date of year 0 and how old the inspections are.

        Example:
            >>> table = hc.datasets.simulate_ratings(500, seed=1)
            >>> data = hc.Ratings.from_inspections(table, id="asset", time="year", state="rating", states=range(1, 7))
            >>> fit = hc.MarkovHazard("coastal").fit(data)
            >>> assets = {"rating": [1, 3, 5], "coastal": [0, 1, 0], "length": [120, 80, 45]}
            >>> totals = fit.forecast(assets, [10], condition="rating", amount="length")
            >>> totals["estimate"].round().tolist()
            [10.0, 29.0, 69.0, 52.0, 49.0, 37.0]
        """
        where = Condition(id, time, condition, total, cell_size, since, amount, built, repaired, renewed_by)
        where = where._replace(cut=cut, wide=wide, along=along, register=register)
        network, table = self.network_class(
            self.forecaster, where, self.forecaster.draws(draws, seed), threads, missing, dates
        ).reading(assets)
        return network.forecast(table, by, forecast_years(years))

    def repair_table(
        self,
        assets: Any,
        *,
        id: Any = None,
        time: Hashable | None = None,
        built: Hashable | None = None,
        repaired: Any = None,
        renewed_by: Mapping[Hashable, Any] | None = None,
        cut: Any = None,
        wide: bool | None = None,
        along: Any = None,
        register: Any = None,
        condition: Any = None,
        at_least: float = 1,
        probability: float = 0.1,
        state: Any = None,
        horizon: float = 5,
        since: Any = 0,
        total: Any = None,
        cell_size: float | None = None,
        round_cells: bool = False,
        ranked: bool = False,
        missing: Any = (),
        dates: str | None = None,
        draws: int = 0,
        seed: Any = 0,
        threads: int | None = None,
    ) -> pd.DataFrame:
        """Each asset's risk of damage, and the years until its repair is due.

        Repair is due when, with `probability`, `at_least` cells are in `state` or a worse one. An asset that lacks a
        condition or a covariate gets NaN, with a warning.

        Args:
            assets: A table with a row for each asset, holding its covariates and latest condition; with `id` and
                `time`, a table of inspections; or observations from `from_inspections`, which bring their own columns
                and dates.
            id: The column that identifies an asset, or a list of columns.
            time: The column of inspection dates. With `id`, each asset's latest valid inspection counts, chosen as a
                fit would choose, and year 0 is the latest of all.
            built: The column of construction dates, which needs `id` and `time`. It supplies the covariate `age`, and
                an asset renewed since its last inspection starts new from that date.
            repaired: The column of the last repair's date, or a table of works with ids and dates. A repair renews an
                asset, as for `built`.
            renewed_by: The column of the kind of work and the kinds that renew an asset, such as
                `{"work": ["overlay"]}`. By default every repair does.
            cut: Limits, from best to worst, that cut a measure in `condition` into the fit's states.
            wide: Whether the table has one column for each year's ratings.
            along: The two columns of distances, from and to, where surveys cut a route into different sections. `id`
                then names the route.
            register: A table with a row for each asset, whose columns are joined on `id`.
            condition: The column of the latest rating, or the columns of the counts, best first. Leave it out to reuse
                the keywords that read the fitted table, such as `id`, `time` and `cut`, where this table has their
                columns. A keyword that you give here overrides the one remembered.
            at_least: How many damaged cells make repair due. A rated asset is one cell.
            probability: The risk at which repair is due, strictly between 0 and 1.
            state: The state that counts as damage, along with any worse one. By default the worst.
            horizon: The years from year 0 at which `risk` and `expected_damage` are given.
            since: The years from each asset's inspection to year 0: a column, a number, or two columns of dates. By
                default 0, or as `time` implies.
            total: A section's whole amount, as a column or a number. `condition` then lists only the damaged states,
                and the best is the remainder.
            cell_size: The size of a cell, by which the counts are divided. By default that of the data fitted.
            round_cells: Whether to round the amounts to whole cells. After a fit to whole cells, fractions are
                otherwise an error.
            ranked: Whether to sort the rows into a repair list: soonest first, with ties by risk and then by the worse
                condition.
            missing: Further values that mean a missing cell, such as `[99, "not seen"]`.
            dates: How to read dates that are ambiguous: "day-first", "month-first", "year-first", "excel", "yyyymm" or
                "years".
            draws: How many sets of coefficients to take intervals from, at up to that many times the cost. By default
                there are no intervals.
            seed: The seed of those draws, unless they come from a posterior.
            threads: How many threads to use. By default the environment's `HAZARDCORE_NUM_THREADS`, or else every CPU
                available.

        Returns:
            A table with a row for each asset. It keeps the index of `assets` and, unless `ranked`, their order. Its
            first columns are those of any `id`, and the others are these:

            - `risk`: the probability of that much damage `horizon` years from year 0.
            - `expected_damage`: the expected number of damaged cells then.
            - `years_until_due`: from year 0; 0 if repair is due already, and infinite if it never will be.
            - With `draws`, the limits of each, such as `risk_lower` and `risk_upper`.
            - With `time`, `last_inspected` in years, and `stale`, true for an asset that has missed an inspection.

            A Dask table of assets gives a lazy Dask table, and cannot take `time` or `ranked`.

        Example:
            >>> table = hc.datasets.simulate_ratings(500, seed=1)
            >>> data = hc.Ratings.from_inspections(table, id="asset", time="year", state="rating", states=range(1, 7))
            >>> fit = hc.MarkovHazard("coastal").fit(data)
            >>> assets = {"name": ["A", "B", "C"], "rating": [1, 3, 5], "coastal": [0, 1, 0]}
            >>> repairs = fit.repair_table(assets, id="name", condition="rating", probability=0.5, ranked=True)
            >>> repairs["name"].tolist(), repairs["years_until_due"].round().tolist()
            (['C', 'B', 'A'], [9.0, 21.0, 37.0])
        """
        criterion = Criterion(
            state_number(state, self.states),
            float(one(amounts(at_least, "at_least", self.forecaster.dispersion is None), "at_least")),
            float(one(probabilities(probability), "probability")),
            float(one(not_negative(horizon, "horizon"), "horizon")),
        )
        where = Condition(id, time, condition, total, cell_size, since, 1, built, repaired, renewed_by)
        where = where._replace(cut=cut, wide=wide, along=along, register=register)
        network, table = self.network_class(
            self.forecaster, where, self.forecaster.draws(draws, seed), threads, missing, dates
        ).reading(assets)
        if isinstance(assets, StatePairs) and assets.recipe is not None:
            round_cells = round_cells or assets.recipe.options.get("round_cells", False)
        return network.repair_table(table, criterion, round_cells, ranked)

    def outset(self, assets: Any, components: int, **reading: Any) -> Outset:
        """For `hc.plan`: the assets, read with the keywords of `forecast`."""
        return outset_of(self.forecaster, assets, components, reading, self.network_class)

    def predict(self, observations: Observed, *, time: Any) -> pd.DataFrame:
        """The chance of what each asset's inspection at some date will record.

        An asset starts from its last inspection by then or a later renewal, and no further repair is assumed. A
        `HiddenFit` instead uses the whole history, and allows for misratings and for unrecorded repairs going on as
        before.

        Args:
            observations: `Ratings`, `Counts` or `Histories` from `from_inspections`. For an `EarlyFit` they need
                `built`.
            time: A year, a date, or a Series of them by id; not a number of years ahead. Later inspections are not
                used.

        Returns:
            A table indexed by id, with a column for each state that holds its chance, or for counts its expected share
            of the section. An asset that cannot be forecast gets NaN, with a warning.

        Example:
            >>> table = hc.datasets.simulate_ratings(500, seed=1)
            >>> data = hc.Ratings.from_inspections(table, id="asset", time="year", state="rating", states=range(1, 7))
            >>> fit = hc.MarkovHazard("coastal").fit(data)
            >>> chances = fit.predict(data, time=2030)
            >>> chances.shape, chances.loc[1].round(2).tolist()
            ((500, 6), [0.0, 0.0, 0.2, 0.41, 0.27, 0.13])
        """
        return prediction_table(self.forecaster, inspections_of(observations), time)

    def check(self, data: Observed | None = None) -> Check:
        """Set what was observed beside what the fit expects, with a verdict in plain words.

        A difference is a misfit only if it is both beyond chance and large enough to matter. A later survey is a harder
        test than the data fitted.

        Args:
            data: Observations built as the fitted ones were. By default those fitted, which a loaded fit does not have.
                They must be in memory.

        Returns:
            A `Check`, which is true if no misfit was found. Its `table` counts pairs by state `before` and `after`, or
            for counts the cells that `reached` each state. Print it for the verdict and all its tables.

        Example:
            >>> table = hc.datasets.simulate_ratings(500, seed=1)
            >>> data = hc.Ratings.from_inspections(table, id="asset", time="year", state="rating", states=range(1, 7))
            >>> fit = hc.MarkovHazard("coastal").fit(data)
            >>> check = fit.check()
            >>> check.outcome
            'no misfit found'
            >>> list(check.table.columns)
            ['before', 'after', 'observed', 'expected', 'misfit']
        """
        if not isinstance(data := self.observed(data), StatePairs):
            raise DataError(
                "A check needs the rows in memory. Pass observations built from a computed table or sample."
            )
        self.forecaster.scale.check_same(data.scale)
        return check_states(self.forecaster, self.rebound(data), len(data))

    def card_years(self) -> Callable[[float], str]:
        return years_shown()

    def card_content(self) -> Card:
        card, states, years = super().card_content(), self.states, self.card_years()
        card.answer["States, best first"] = first_names(states)
        card.stages.update({k: f"{k}: {states[k - 1]} → {states[k]}" for k in card.stages if isinstance(k, int)})
        card.notes.insert(
            0, "Coefficients are logarithms. A stage's are of its yearly rate, so 0.1 means about 10% faster wear."
        )
        if self.record.predictors.variables:
            card.answer["Life"] = depends_on(self.record, "expected_path")
            return card
        path, whose = self.expected_path(), "" if self.forecaster.scale.is_rated else " for one cell"
        if self.record.predictors.stages(Role.VARIANCE):
            if path["estimate"].iloc[-1] == float("inf"):
                card.answer["Life"] = "varies too much for an average: see fit.groups, or ask fit.time_to_state(0.5)"
                return card
            whose += " in a new group"
        meaning = f"on average{whose}, from state {states[0]} to {states[-1]} without repairs"
        card.answer["Life"] = life_text(path.iloc[-1], years, meaning)
        times = pd.DataFrame({"to reach it": path["estimate"], "in it": self.expected_stay(draws=0)["estimate"]})
        times.index = pd.Index(states, name="state")
        card.tables.append(notebook.table("Average years", times, formats=dict.fromkeys(times, years)))
        return card
