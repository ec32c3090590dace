"""A stock of assets that deteriorate, recover and are rejuvenated (Abe and Sugisaki)."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..data.columns import Columns
from ..data.observations import at_origins
from ..data.shapes import keyed, shaped
from ..errors import DataError
from .arguments import not_negative, whole
from .renewal import MAX_YEARS
from .stock_counting import RATES, count_rates, read_pairs
from .stock_flow import Policy, ages_passed, evolve, first_policy_year, tidy
from .stock_inputs import Scenario, checked_rate, rates_by_age, whole_number
from .stock_policies import POLICY, totals, yearly_cost


def _paper_deterioration(age: int) -> float:
    return min(0.0005 * age, 1.0)


def _paper_recovery(age: int) -> float:
    return max(1 - 0.01 * age, 0.0)


@dataclass(frozen=True, eq=False)
class StockModel:
    """A whole stock of assets, each sound or deteriorated, that ages and is repaired (Abe and Sugisaki).

    Each rate is a share from 0 to 1, given as a number, a function of age, a list by age from 0 whose last value holds
    from then on, or a dict or Series of the rate from each age on, starting at 0.

    Args:
        deterioration: The share of the sound assets that deteriorates each year.
        recovery: The share of the deteriorated assets that is made sound each year.

    Attributes:
        deterioration: That rate, as a number, a function or an array by age. `rates()` tabulates it.
        recovery: Likewise.

    Example:
        >>> model = hc.StockModel(deterioration={0: 0.005, 40: 0.03}, recovery=0.1)
        >>> table = model.simulate({1970: 500, 1990: 300}, until=2030)
        >>> round(float(table["deteriorated_share"].iloc[-1]), 2)
        0.15
    """

    deterioration: Any
    recovery: Any
    _evidence: tuple[pd.DataFrame, pd.DataFrame] | None = field(default=None, repr=False, init=False)

    def __post_init__(self) -> None:
        for name in RATES:
            object.__setattr__(self, name, checked_rate(getattr(self, name), name))

    def __repr__(self) -> str:
        rates = {name: getattr(self, name) for name in RATES}
        if self.deterioration is _paper_deterioration and self.recovery is _paper_recovery:
            return "StockModel.abe_sugisaki()"
        shown = (f"{name}={'<function of age>' if callable(rate) else repr(rate)}" for name, rate in rates.items())
        return f"StockModel({', '.join(shown)})"

    @classmethod
    def abe_sugisaki(cls) -> "StockModel":
        """The model with the rates that Abe and Sugisaki assume for bridges.

        Returns:
            A `StockModel` whose deterioration is 0.0005 × age and whose recovery is 1 - 0.01 × age, both kept between 0
            and 1.
        """
        return cls(_paper_deterioration, _paper_recovery)

    @classmethod
    def from_inspections(
        cls,
        table: Any,
        *,
        id: Any,
        time: Hashable,
        state: Any,
        states: Sequence[Any] | None = None,
        built: Hashable,
        bands: Any = 10,
        min_pairs: int = 10,
        cut: Any = None,
        wide: bool = False,
        along: Sequence[Hashable] | None = None,
        register: Any = None,
        dates: str | None = None,
        missing: Any = (),
    ) -> "StockModel":
        """Count the yearly rates by age band, from each asset's consecutive inspections.

        Improvements are recoveries. Intervals may be of any length, and a long one allows for changes that came and
        went unseen. A pair of inspections belongs to the band of its age midway between them.

        Args:
            table: A pandas, Polars or Arrow table, or a dict of columns, with a row for each inspection.
            id: The column, or list of columns, that names an asset.
            time: The column of the inspection's date or year.
            state: The column of the rating, or of a measure for `cut`; or a list of columns, best first, of which each
                row marks one.
            states: The sound labels and then the deteriorated ones, such as `[[9, 8, 7, 6], [5, 4, 3, 2, 1, 0]]`. It
                may be left out if `cut` or the marks make just two states.
            built: The column of the date or year of construction. A pair across which the asset was rebuilt is left
                out.
            bands: The width of the age bands in years, or a list of the ages at which they start.
            min_pairs: A rate that rests on fewer pairs than this is borrowed from the nearest band, with a warning.
            cut: The limits, from best to worst, that divide a measure into states. With one limit low values are sound,
                unless `states` says otherwise, as `["70 or more", "under 70"]` does.
            wide: Whether the table has a column for each year. `time` and `state` then name the two columns to be made.
            along: The two columns of a section's start and end, if surveys cut a route differently. `id` then names the
                route.
            register: A table with a row for each asset, whose columns are joined on `id`.
            dates: How to read ambiguous dates: "day-first", "month-first", "year-first", "excel", "yyyymm" or "years".
                By default they are an error.
            missing: Further values that mean a missing cell, such as `[-999, "unknown"]`.

        Returns:
            A `StockModel` with the rates counted. Its `counted` shows the evidence, and `excluded` the rows left out.

        Example:
            >>> table = hc.datasets.simulate_ratings(2_000, seed=1)  # Simulated, without repairs.
            >>> columns = {"id": "asset", "time": "year", "state": "rating", "built": "built"}
            >>> model = hc.StockModel.from_inspections(table, **columns, states=[[1, 2, 3], [4, 5, 6]], bands=20)
            >>> model.counted["deterioration"].round(2).tolist()
            [0.08, 0.11]
        """
        fewest = max(whole_number(min_pairs, "min_pairs"), 1)
        roles = {"id": id, "time": time, "state": state, "states": states}
        shape = {"cut": cut, "wide": wide, "along": along, "register": register, "built": built}
        tidy = keyed(shaped(Columns.of(table, missing, dates), roles | shape))
        with tidy.counting_rows():
            pairs, excluded = read_pairs(tidy.columns, built=built, **{role: tidy.options[role] for role in roles})
        excluded = at_origins(tidy.explained(excluded), tidy.origins)
        if pairs.age.max() > MAX_YEARS / 2:
            raise DataError(f"Column {built!r} makes an asset {pairs.age.max():,.0f} years old. It must hold dates.")
        counted = count_rates(pairs, bands, fewest)
        model = cls(*(counted.set_index("from_age")[name] for name in RATES))
        object.__setattr__(model, "_evidence", (counted, excluded))
        return model

    def _from_evidence(self, part: int) -> pd.DataFrame:
        if self._evidence is None:
            raise AttributeError("Only a model from StockModel.from_inspections has counted and excluded.")
        return self._evidence[part].copy()

    @property
    def counted(self) -> pd.DataFrame:
        """The evidence of a model from `from_inspections`, as a table with a row for each age band.

        The columns are `from_age`; the pairs of inspections that began `sound`, and how many of them `worsened`; those
        that began `deteriorated`, and how many `recovered`; the yearly rates `deterioration` and `recovery`; and
        `borrowed`, which names any rate taken from another band, or says "both".
        """
        return self._from_evidence(0)

    @property
    def excluded(self) -> pd.DataFrame:
        """The inspections that `from_inspections` left out, by position in the source table, with a `reason` column."""
        return self._from_evidence(1)

    def rates(self, oldest: int = 100) -> pd.DataFrame:
        """Both yearly rates at each age.

        Args:
            oldest: The last age to list, in whole years.

        Returns:
            A table with the columns `age`, from 0, `deterioration` and `recovery`.
        """
        count = whole_number(oldest, "oldest") + 1
        return pd.DataFrame({"age": range(count), **{n: rates_by_age(getattr(self, n), n, count) for n in RATES}})

    def _run(self, scenario: Scenario, policy: Policy | None, by_age: bool = False) -> pd.DataFrame:
        deterioration, recovery = (rates_by_age(getattr(self, n), n, ages_passed(scenario, policy)) for n in RATES)
        return tidy(scenario.years, evolve(scenario, deterioration, recovery, policy), by_age)

    def simulate(
        self,
        built: Any = None,
        *,
        stock: Any = None,
        start: int | None = None,
        until: int | None = None,
        rejuvenate_at: int | None = None,
        effect: float = 1.0,
        rejuvenate_from: int | None = None,
        backlog: bool = True,
        by_age: bool = False,
    ) -> pd.DataFrame:
        """The expected stock and its flows in each year, with or without a policy of rejuvenation.

        Each year, assets first deteriorate or recover and grow a year older; then those due are rejuvenated; then new
        ones are added. No asset leaves the stock, and nothing is drawn at random.

        Args:
            built: The number of new, sound assets by year, as a dict or Series, or one number for every year. From a
                column of construction years, pass `column.value_counts()`. One number, or a list, begins in the year
                `start`, or with `stock` in the year after.
            stock: The assets in the year `start`: a table with the columns `age`, in completed years, `stock`, how many
                there are, and `deteriorated`, how many of those are. Give `built`, `stock` or both.
            start: The first year. By default the first of a dict or Series `built` if there is no `stock`, and
                otherwise 0.
            until: The last year. By default the last of `built`, if that lists years.
            rejuvenate_at: The age at which an asset is made sound and younger. By default none is.
            effect: The share of that age which it loses, from 0 to 1. 1 is a replacement.
            rejuvenate_from: The first year of the policy. By default the one after `start`.
            backlog: Whether that first year also treats every asset that is past the age already.
            by_age: Whether to give a row for each year and age, with a column `age`.

        Returns:
            A table with a row for each `year`. It has the whole `stock`, the assets `built` in that year, those that
            are `deteriorated`, the `deteriorated_share`, and the year's `deteriorations`, `recoveries` and
            `rejuvenations`.

        Example:
            >>> model = hc.StockModel.abe_sugisaki()
            >>> table = model.simulate({1970: 500, 1990: 300}, until=2040, rejuvenate_at=60)
            >>> round(float(table["rejuvenations"].sum()))
            500
        """
        scenario = Scenario.of(built, stock, start, until)
        if rejuvenate_at is None:
            if effect != 1 or rejuvenate_from is not None:
                raise DataError("effect and rejuvenate_from need an age of rejuvenation. Give rejuvenate_at.")
            return self._run(scenario, None, by_age)
        policy = Policy.of(rejuvenate_at, effect, first_policy_year(scenario, rejuvenate_from), backlog)
        return self._run(scenario, policy, by_age)

    def compare_policies(
        self,
        built: Any = None,
        *,
        stock: Any = None,
        start: int | None = None,
        until: int | None = None,
        rejuvenate_at: Any = (30, 40, 50, 60, 70, 80),
        effect: Any = (1.0, 0.5),
        rejuvenate_from: int | None = None,
        backlog: bool = True,
        costs: dict[str, Any] | None = None,
        discount: float = 0.0,
        by_year: bool = False,
    ) -> pd.DataFrame:
        """Compare no rejuvenation with rejuvenation at each of several ages and effects.

        Each policy is run as by `simulate`.

        Args:
            built: The number of new, sound assets by year, as a dict or Series, or one number for every year. From a
                column of construction years, pass `column.value_counts()`. One number, or a list, begins in the year
                `start`, or with `stock` in the year after.
            stock: The assets in the year `start`: a table with the columns `age`, in completed years, `stock`, how many
                there are, and `deteriorated`, how many of those are. Give `built`, `stock` or both.
            start: The first year. By default the first of a dict or Series `built` if there is no `stock`, and
                otherwise 0.
            until: The last year. By default the last of `built`, if that lists years.
            rejuvenate_at: The age, or ages, to try, at which an asset is made sound and younger.
            effect: The share, or shares, of that age which it loses. 1 is a replacement. Each is tried with each age.
            rejuvenate_from: The first year of the policy. By default the one after `start`.
            backlog: Whether that first year also treats every asset that is past the age already.
            costs: A dict with the price of any of a "recovery", a "rejuvenation" (a number, or a dict by effect) and a
                year that an asset spends "deteriorated". By default nothing is priced.
            discount: The yearly discount rate of those costs, such as 0.04.
            by_year: Whether to give a row for each policy and year, in place of totals.

        Returns:
            A table with a row for each policy, "none" first, named by the columns `policy`, `rejuvenate_at` and
            `effect`. Over the years from `rejuvenate_from`, it has the total `recoveries` and `rejuvenations`, and the
            `final_share`, `mean_share` and `peak_share` of deteriorated assets. With `costs`, `cost` is their present
            value in the year before.

            With `by_year`, the three naming columns are followed by those of `simulate`, and by each year's discounted
            `cost` if there are `costs`.

        Example:
            >>> model = hc.StockModel.abe_sugisaki()
            >>> table = model.compare_policies({1970: 500, 1990: 300}, until=2060, rejuvenate_at=[40, 60], effect=1)
            >>> table["policy"].tolist()
            ['none', 'age 40, effect 1', 'age 60, effect 1']
            >>> table["peak_share"].round(3).tolist()
            [0.176, 0.022, 0.05]
        """
        scenario = Scenario.of(built, stock, start, until)
        if (first_year := first_policy_year(scenario, rejuvenate_from)) > scenario.years[-1]:
            raise DataError(f"Policies cannot differ within the one year {scenario.years[0]}. Give a later until.")
        if costs is None and discount:
            raise DataError("discount needs costs, such as costs={'recovery': 1, 'rejuvenation': 5}.")
        ages = dict.fromkeys(np.atleast_1d(whole(rejuvenate_at, "rejuvenate_at")).tolist())
        effects = dict.fromkeys(np.atleast_1d(not_negative(effect, "effect")).tolist())
        options = [(f"age {age}, effect {share:g}", age, share) for share in effects for age in ages]
        tables = []
        for name, age, share in [("none", np.nan, np.nan), *options]:
            table = self._run(scenario, None if np.isnan(age) else Policy.of(age, share, first_year, backlog))
            if costs is not None:
                table["cost"] = yearly_cost(table, share, costs, discount, first_year)
            tables.append(table.assign(policy=name, rejuvenate_at=age, effect=share)[[*POLICY, *table.columns]])
        return pd.concat(tables, ignore_index=True) if by_year else pd.DataFrame(totals(t, first_year) for t in tables)
