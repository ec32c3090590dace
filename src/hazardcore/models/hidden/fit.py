"""A fitted hidden model."""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import replace
from statistics import NormalDist
from typing import Any, Self

import numpy as np
import pandas as pd

from ... import notebook
from ...data.histories import Histories
from ...data.partitioned import Observed
from ...errors import DataError, collecting_warnings
from ...estimation.predictors import Role
from ...fitting.card import Card
from ...fitting.content import Asset, AssetForecast, Figure, Section, Table, by_state
from ...fitting.forecaster import DRAWS, At
from ...fitting.summary import text_table
from ...fitting.verdict import Check
from ...forecast.arguments import one, probabilities
from ...forecast.hazard import HazardProcess
from ...states.fit import StateFit
from ...states.network import Outset
from ..hazard.forecaster import MixedForecaster
from ..hazard.mixed_fit import MixedFit
from . import sections
from .assumptions import EXTRA_ROLES, Parts
from .check import check_histories
from .forecaster import HiddenForecaster
from .inspected import Inspected, in_memory
from .network import HiddenNetwork


class HiddenFit(StateFit):
    """A fit of `HiddenMarkovHazard`. The coefficients of stages 1, 2, ... are on the log rate of wear.

    Its forecasts are of true states; only `predict` is of recorded ones. Lives and times are of wear alone.
    `state_distribution`, `forecast` and `repair_table` can also let unrecorded repairs go on.
    """

    forecaster: HiddenForecaster
    forecaster_class = HiddenForecaster
    network_class = HiddenNetwork

    @property
    def coef(self) -> pd.DataFrame:
        """The coefficients, as a table by (stage, term) with `estimate`, `se`, `lower` and `upper`.

        Stages 1, 2, ... are log rates of wear. Those such as "repair 3 to 1" are log rates too, and "misrating 2 as 1"
        and "first state 2" are log odds. -30 stands for a repair rate or chance of 0, which has an upper limit but no
        standard error. After `sample` these are the posterior's mean, standard deviation and quantiles. A coefficient
        that the data cannot estimate is NaN.
        """
        table, estimate, spread = super().coef, self.record.estimate, self.forecaster.details.spread
        others = {s for s, role in self.record.predictors.roles.items() if role in EXTRA_ROLES}
        is_bound = ~estimate.known & table.index.get_level_values("stage").isin(others - set(self.not_estimable))
        table.loc[is_bound, "estimate"] = estimate.point[is_bound]
        table.loc[spread > 0, "lower"] = -np.inf
        table.loc[spread > 0, "upper"] = np.log(spread[spread > 0] * NormalDist().inv_cdf(estimate.tail) ** 2)
        return table

    @property
    def _parts(self) -> Parts:
        return self.forecaster.parts(self.record.estimate.point[None])

    @property
    def misrating(self) -> pd.DataFrame:
        """A table of the chance that each true state (row) is recorded as each state (column)."""
        axes = [pd.Index(self.states, name=name) for name in ("true", "recorded")]
        return pd.DataFrame(self._parts.misrating[0], *axes)

    @property
    def repair_rates(self) -> pd.DataFrame:
        """A table of the yearly rate of unrecorded repairs from each true state (row) to each better one (column)."""
        axes = [pd.Index(self.states, name=name) for name in ("from", "to")]
        return pd.DataFrame(self._parts.repair_rates[0], *axes)

    @property
    def first_state(self) -> pd.Series:
        """A Series of the chance of each true state where a history begins. If all begin as new, that is the best."""
        is_estimated = self.record.predictors.stages(Role.FIRST_STATE)
        shares = self._parts.first_state[0] if is_estimated else np.eye(len(self.states))[0]
        return pd.Series(shares, pd.Index(self.states, name="state"), name="probability")

    @property
    def assumptions(self) -> pd.DataFrame:
        """The life without repairs, at average covariates, under this fit's assumptions (first) and under others.

        The table is indexed by (misrating, repairs), and has `life`, `loglik` and `plausible`. Those that are plausible
        fit about as well as the best. "No misratings" is judged more strictly, since misratings leave a direct sign: a
        rise straight after a fall. So it may be implausible where a choice with a lower `loglik` is plausible.

        All are fitted without heterogeneity. Clocks advance through the life, and an age starts at 0.
        """
        return self.forecaster.details.rivals.set_index(["misrating", "repairs"])

    def at(self, /, **covariates: Any) -> HazardProcess:
        """The process of wear alone at the estimate, for one asset.

        Args:
            **covariates: One value for each covariate in the formulas, by its column's name. A clock's value is that at
                time 0. With `heterogeneity`, the group's column may be given too; without it the asset is of a new
                group.

        Returns:
            A `HazardProcess` of true states without repairs, whose forecasts are plain numbers without intervals.
        """
        return HazardProcess.from_ensemble(self.forecaster.ensemble_at(covariates), self.states)

    @property
    def mixed_fit(self) -> MixedFit | None:
        """Its wear, if it has heterogeneity."""
        wear = self.forecaster.wear
        return MixedFit(self.model, wear, None) if isinstance(wear, MixedForecaster) else None

    def _grouped(self, name: str) -> MixedFit:
        if self.mixed_fit is None:
            raise AttributeError(f'{name} needs a model with heterogeneity="<column>".')
        return self.mixed_fit

    @property
    def variance(self) -> float:
        """The variance of the groups' multiplier; after `sample`, its posterior mean. Only with `heterogeneity`."""
        return self._grouped("variance").variance

    @property
    def variance_interval(self) -> tuple[float, float]:
        """The lower and upper limits of `variance`. Only with `heterogeneity`.

        They are by profile likelihood where the variance is uncertain, so they may start at 0. After `sample` they are
        posterior quantiles.
        """
        return self._grouped("variance_interval").variance_interval

    @property
    def groups(self) -> pd.DataFrame:
        """A table by group, fastest first, of its posterior mean `multiplier` with `lower` and `upper` limits.

        Only with `heterogeneity`. `pairs` counts the group's data. `expected_life` is the life at that multiplier and
        at the group's average covariates. With clocks it is left out, since it depends on where they stand; ask the
        method `expected_life` for a group.
        """
        return self._grouped("groups").groups

    def true_states(self, data: Histories | None = None) -> pd.DataFrame:
        """The chance of each true state at each inspection.

        The chances are given the asset's whole history, later ratings included.

        Args:
            data: `Histories` in memory, built as the fitted ones were. By default those fitted, which a loaded fit does
                not have.

        Returns:
            A table with a row for each inspection, indexed by its position in the source table. It has the columns of
            the id and the date, the `recorded` rating, and a column for each true state.
        """
        return Inspected.of(self.forecaster, in_memory(self.observed(data))).true_states()

    def mistakes(self, data: Histories | None = None, *, probability: float = 0.5) -> pd.DataFrame:
        """The ratings that are likely to be wrong, given each asset's whole history.

        Args:
            data: `Histories` in memory, built as the fitted ones were. By default those fitted, which a loaded fit does
                not have.
            probability: How likely to be wrong a rating must at least be, strictly between 0 and 1.

        Returns:
            A table, likeliest mistake first, indexed by position in the source table. It has the columns of the id and
            the date, the `recorded` rating, the `likely` true state, and the `probability` that the rating is wrong.
        """
        least = float(one(probabilities(probability), "probability"))
        return Inspected.of(self.forecaster, in_memory(self.observed(data))).mistakes(least)

    def _assuming(self, repairs_go_on: bool) -> Self:
        if not isinstance(repairs_go_on, bool | np.bool_):
            raise DataError(f"repairs_go_on must be True or False, not {repairs_go_on!r}.")
        if repairs_go_on and not self.forecaster.assumes_repairs:
            raise DataError("This model was fitted without repairs, so none can go on. Fit one that has them.")
        return replace(self, forecaster=replace(self.forecaster, repairs_go_on=True)) if repairs_go_on else self

    def state_distribution(
        self,
        t: Any,
        start: Any = None,
        *,
        repairs_go_on: bool = False,
        at: At = None,
        draws: int = DRAWS,
        seed: Any = 0,
        **covariates: Any,
    ) -> pd.DataFrame:
        """The probability of each true state in the years ahead, with or without repairs.

        Args:
            t: Years from now: a number or a list.
            start: The true state now, or amounts by state: a list, best first, or a dict or Series. By default new.
            repairs_go_on: Whether unrecorded repairs go on at `repair_rates`, which needs a model that has repairs. By
                default nothing is repaired from year 0.
            at: Covariates as a dict, for names that clash with an argument or are not valid keywords.
            draws: How many sets of coefficients the interval rests on: posterior draws after `sample`, and otherwise
                random ones around the estimate. 0 leaves out `lower` and `upper`.
            seed: The seed of those random draws.
            **covariates: One value for each covariate in the formulas, by its column's name.

        Returns:
            A table with a row for each `year` and `state`, and the probability as `estimate`, `lower` and `upper`. The
            last column, `scenario`, says what is assumed of repairs.
        """
        return StateFit.state_distribution(
            self._assuming(repairs_go_on), t, start, at=at, draws=draws, seed=seed, **covariates
        )

    def forecast(
        self,
        assets: Any,
        years: Any = 20,
        *,
        repairs_go_on: bool = False,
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
        """The expected amount of a network in each true state by year, with or without repairs.

        Each asset starts from the chances of its true state. They are given its whole history if `assets` are
        observations, or a table with `id` and `time`; otherwise given its one rating. An asset whose history ends
        before year 0 is carried to it with repairs going on. An asset that lacks a condition or a covariate is left
        out, with a warning.

        Args:
            assets: A table with a row for each asset, holding its covariates and latest condition; with `id` and
                `time`, a table of inspections; or observations from `from_inspections`, which bring their own columns
                and dates.
            years: A horizon, which gives every year from 0 to it, or a list of years.
            repairs_go_on: Whether unrecorded repairs go on at `repair_rates`, which needs a model that has repairs. By
                default nothing is repaired from year 0.
            condition: The column of the latest rating. Leave it out to reuse the keywords that read the fitted table,
                such as `id`, `time` and `cut`, where this table has their columns. A keyword that you give here
                overrides the one remembered.
            id: The column that identifies an asset, or a list of columns.
            time: The column of inspection dates. With `id`, each asset's inspections are read as its history, and year
                0 is the latest of all.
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
            total: Only where `condition` lists columns of amounts by state, in place of a rating: a row's whole amount,
                as a column or a number. The best state is then the remainder.
            cell_size: Only for such amounts: the size of a cell, by which they are divided. By default 1.
            missing: Further values that mean a missing cell, such as `[99, "not seen"]`.
            dates: How to read dates that are ambiguous: "day-first", "month-first", "year-first", "excel", "yyyymm" or
                "years".
            draws: How many sets of coefficients to take intervals from, at up to that many times the cost. By default
                there are no intervals.
            seed: The seed of those draws, unless they come from a posterior.
            threads: How many threads to use. By default the environment's `HAZARDCORE_NUM_THREADS`, or else every CPU
                available.

        Returns:
            A table with a row for each group of `by`, `year` and `state`, and the expected number of assets, times
            `amount`, as `estimate`. With `draws` it also has `lower` and `upper`. Its `attrs["scenario"]` says in words
            what is assumed of repairs. With `time`, `attrs["assets"]` is the number of assets, and
            `attrs["inspections"]` is text that gives the date of year 0 and how old the inspections are. The last
            column, `scenario`, says what is assumed of repairs.
        """
        return StateFit.forecast(
            self._assuming(repairs_go_on),
            assets,
            years,
            condition=condition,
            id=id,
            time=time,
            built=built,
            repaired=repaired,
            renewed_by=renewed_by,
            cut=cut,
            wide=wide,
            along=along,
            register=register,
            by=by,
            amount=amount,
            since=since,
            total=total,
            cell_size=cell_size,
            missing=missing,
            dates=dates,
            draws=draws,
            seed=seed,
            threads=threads,
        )

    def repair_table(
        self,
        assets: Any,
        *,
        repairs_go_on: bool = False,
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
        """Each asset's risk of truly being in a poor state, and the years until its repair is due.

        Repair is due when the chance of `state` or a worse one first reaches `probability`. If repairs go on, it may
        never do so.

        Each asset starts from the chances of its true state. They are given its whole history if `assets` are
        observations, or a table with `id` and `time`; otherwise given its one rating. An asset whose history ends
        before year 0 is carried to it with repairs going on. An asset that lacks a condition or a covariate gets NaN,
        with a warning.

        Args:
            assets: A table with a row for each asset, holding its covariates and latest condition; with `id` and
                `time`, a table of inspections; or observations from `from_inspections`, which bring their own columns
                and dates.
            repairs_go_on: Whether unrecorded repairs go on at `repair_rates`, which needs a model that has repairs. By
                default nothing is repaired from year 0.
            id: The column that identifies an asset, or a list of columns.
            time: The column of inspection dates. With `id`, each asset's inspections are read as its history, and year
                0 is the latest of all.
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
            condition: The column of the latest rating. Leave it out to reuse the keywords that read the fitted table,
                such as `id`, `time` and `cut`, where this table has their columns. A keyword that you give here
                overrides the one remembered.
            at_least: Must be 1, since a rated asset is one cell.
            probability: The risk at which repair is due, strictly between 0 and 1.
            state: The true state that counts as damage, along with any worse one. By default the worst.
            horizon: The years from year 0 at which `risk` and `expected_damage` are given.
            since: The years from each asset's inspection to year 0: a column, a number, or two columns of dates. By
                default 0, or as `time` implies.
            total: Only where `condition` lists columns of amounts by state, in place of a rating: a row's whole amount,
                as a column or a number. The best state is then the remainder.
            cell_size: Only for such amounts: the size of a cell, by which they are divided. By default 1.
            round_cells: Has no effect on this model.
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

            - `risk`: the probability of being in `state` or worse `horizon` years from year 0.
            - `expected_damage`: the same, since an asset is one cell.
            - `years_until_due`: from year 0; 0 if repair is due already, and infinite if it never will be.
            - With `draws`, the limits of each, such as `risk_lower` and `risk_upper`.
            - With `time`, `last_inspected` in years, and `stale`, true for an asset that has missed an inspection.
            - `scenario`: what is assumed of repairs.

            A Dask table of assets gives a lazy Dask table, and cannot take `time` or `ranked`.
        """
        return StateFit.repair_table(
            self._assuming(repairs_go_on),
            assets,
            id=id,
            time=time,
            built=built,
            repaired=repaired,
            renewed_by=renewed_by,
            cut=cut,
            wide=wide,
            along=along,
            register=register,
            condition=condition,
            at_least=at_least,
            probability=probability,
            state=state,
            horizon=horizon,
            since=since,
            total=total,
            cell_size=cell_size,
            round_cells=round_cells,
            ranked=ranked,
            missing=missing,
            dates=dates,
            draws=draws,
            seed=seed,
            threads=threads,
        )

    def check(self, data: Observed | None = None) -> Check:
        """Set each recorded rating beside what was expected of it, given the asset's earlier ones.

        Args:
            data: `Histories` in memory, built as the fitted ones were. By default those fitted, which a loaded fit does
                not have.

        Returns:
            A `Check`, which is true if no misfit was found. Its `table` counts each rating by the one before it,
            improvements included, and `spread` all that fell and all that rose. Print it for the verdict in plain
            words.
        """
        data = in_memory(self.observed(data))
        self.forecaster.check_states(data)
        return check_histories(self.forecaster, self.rebound(data), len(data))

    def outset(self, assets: Any, components: int, **reading: Any) -> Outset:
        return StateFit.outset(self._assuming(reading.pop("repairs_go_on", False)), assets, components, **reading)

    def report_life(self, asset: Asset) -> pd.Series:
        """Its range takes in the other assumptions that fit about as well."""
        life, rivals = super().report_life(asset).copy(), self.assumptions
        ratios = rivals["life"][rivals["plausible"]] / rivals["life"].iloc[0]
        if "lower" in life and len(ratios) and np.isfinite(ratios).all():
            life["lower"] = min(life["lower"], life["estimate"] * ratios.min())
            life["upper"] = max(life["upper"], life["estimate"] * ratios.max())
        return life

    def report_remarks(self) -> list[str]:
        return self.mixed_fit.report_lines() if self.mixed_fit else []

    def report_facts(self) -> dict[str, object]:
        return {"variance": self.variance, "variance_interval": self.variance_interval} if self.mixed_fit else {}

    def report_meaning(self) -> str:
        return (
            f"{super().report_meaning()} Repairs are log rates too, and misratings and first states are log odds; "
            "-30 stands for 0."
        )

    def _own_sections(self) -> list[Section]:
        assumed, parts = self.forecaster.details.assumptions, []
        if assumed.misrating:
            parts.append(sections.misratings(self.misrating, Figure("How true states are rated.", "misrating", self)))
        parts += [sections.repairs(self.repair_rates)] * self.forecaster.assumes_repairs
        parts.append(sections.lives(self.assumptions))
        if isinstance(self.training, Histories):
            with collecting_warnings():  # Fitting has given those of the data.
                found, figure = self.mistakes(), None
            if len(found):
                figure = Figure("The asset with the likeliest mistake.", "history", self, {"id": found.iloc[0, 0]})
            parts.append(sections.mistakes(found, figure))
        return parts

    def report_sections(self) -> list[Section]:
        return [*(self.mixed_fit.report_sections() if self.mixed_fit else ()), *self._own_sections()]

    def report_tables(self) -> list[Table]:
        tables = [section.table for section in self._own_sections() if section.table]
        tables += self.mixed_fit.report_tables() if self.mixed_fit else []
        if isinstance(data := self.training, Histories):
            for name, go_on in [("without_repairs", False), ("with_repairs", True)][
                : 1 + self.forecaster.assumes_repairs
            ]:
                # No asset's last inspection may have its covariates.
                with collecting_warnings(), suppress(DataError):
                    tables.append(Table(name, "", self.forecast(data, repairs_go_on=go_on)))
        return tables

    def report_asset(self, asset: Asset) -> AssetForecast:
        """With both kinds of forecast, the one asked for first."""
        self._assuming(asset.repairs_go_on)
        tables, figures = super().report_asset(asset)
        unrepaired = next(table.frame for table in tables if table.name == "state_distribution")
        times, start, shares, pictures = unrepaired["year"].unique(), asset.first_state, [], []
        kinds = [asset.repairs_go_on, not asset.repairs_go_on][: 1 + self.forecaster.assumes_repairs]
        for name, go_on in zip(("state_distribution", "other_state_distribution"), kinds, strict=False):
            frame = self.state_distribution(times, start, repairs_go_on=True, **asset.options) if go_on else unrepaired
            title = f"Probability of the {frame.attrs['scenario']}"
            shares.append(Table(name, title, frame, by_state(frame, self.states), holds_chances=True))
            drawn = {"years": float(times.max()) or None, "start": start, "at": asset.at, "repairs_go_on": go_on}
            pictures.append(Figure(f"{title}.", "state_shares", self, drawn))
        wear = ", if nothing is repaired"
        return AssetForecast(
            shares + [t._replace(title=t.title + wear) for t in tables if t.frame is not unrepaired],
            pictures + [f._replace(caption=f"{f.caption[:-1]}{wear}.") for f in figures if f.plot != "state_shares"],
        )

    @property
    def _rivals_title(self) -> str:
        aside = ", from new as clocks advance" * bool(self.forecaster.clocks)
        aside += ", without heterogeneity" * bool(self.forecaster.details.mixed)
        return f"Life without repairs at average covariates{aside}, by assumptions"

    @property
    def _rivals_in_words(self) -> pd.DataFrame:
        return self.assumptions.assign(plausible=lambda table: table["plausible"].map({True: "yes", False: "no"}))

    def card_content(self) -> Card:
        card, assumed, roles = super().card_content(), self.forecaster.details.assumptions, self.record.predictors.roles
        if assumed.misrating:
            caption, chances = "Chance of each rating (columns), by true state", dict.fromkeys(self.states, ".1%")
            card.tables.append(notebook.table(caption, self.misrating, formats=chances))
        if assumed.repairs:
            rates = self.repair_rates.map(lambda rate: notebook.number(rate) if rate else "none found")
            rates = rates.where(np.tri(len(rates), k=-1, dtype=bool), "")
            caption = "Unrecorded repairs a year, to each better state (columns)"
            card.tables.append(notebook.table(caption, rates.iloc[1:, : 1 if assumed.repairs == "best" else -1]))
        formats: notebook.Formats = {"life": self.card_years(), "loglik": ",.1f"}
        card.tables.append(notebook.table(self._rivals_title, self._rivals_in_words, formats=formats))
        card.notes[0] += " The rest, such as those of misratings and repairs, are in fit.coef."
        card.notes.append(
            "Assumptions are plausible if they fit about as well as the best. Having no misratings is judged more "
            "strictly, since misratings leave a direct sign: a rise straight after a fall."
        )
        return card._replace(stages={k: name for k, name in card.stages.items() if roles[k] not in EXTRA_ROLES})

    def report_lines(self) -> list[str]:
        assumed, lines = self.forecaster.details.assumptions, []
        for title, table, is_shown in (
            ("Chance of each recorded state (columns), by true state:", self.misrating, assumed.misrating),
            (
                "Unrecorded repairs a year, from each state to each better one (columns):",
                self.repair_rates,
                assumed.repairs,
            ),
        ):
            if is_shown:
                shown = table.map(lambda value: f"{value:.4f}" if value else "0").rename_axis(index=None, columns=None)
                lines += [title, shown.to_string(), ""]
        rivals = text_table(self._rivals_in_words, {"life": ".1f", "loglik": ".1f"})
        return [*lines, f"{self._rivals_title}:", rivals, *self.report_remarks()]
