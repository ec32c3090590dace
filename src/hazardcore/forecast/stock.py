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
    """Each year a share `deterioration` of the sound assets deteriorates, and a share `recovery` of the rest recovers.

    A rate is a number, a function of age, a list by age from 0 whose last value holds from then on, or a dict
    or Series of the rate from each age on.
    """

    deterioration: Any
    recovery: Any
    _evidence: tuple[pd.DataFrame, pd.DataFrame] | None = field(default=None, repr=False, init=False)

    def __post_init__(self) -> None:
        for name in RATES:
            object.__setattr__(self, name, checked_rate(getattr(self, name), name))

    @classmethod
    def abe_sugisaki(cls) -> "StockModel":
        """The paper's assumed rates for bridges: 0.0005 × age and 1 - 0.01 × age, kept within [0, 1]."""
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
        """Count yearly rates by age band from each asset's consecutive inspections. Improvements are recoveries.

        `states` is the sound labels and the deteriorated ones: `[[9, 8, 7, 6], [5, 4, 3, 2, 1, 0]]`. `bands` is a
        width, or the ages at which bands start. Intervals may be of any length, and a long one allows for
        changes that came and went unseen. A rate that rests on fewer than `min_pairs` pairs is borrowed from
        the nearest band. See `counted` and `excluded`. The table may have any shape that `Ratings` reads.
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
        """By age band: pairs that began `sound` and `worsened`, began `deteriorated` and `recovered`, and the rates."""
        return self._from_evidence(0)

    @property
    def excluded(self) -> pd.DataFrame:
        """The inspections left out, indexed by their position in the source table, with a `reason` column."""
        return self._from_evidence(1)

    def rates(self, oldest: int = 100) -> pd.DataFrame:
        """Both rates at each `age` up to `oldest`."""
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
        """The expected stock and its flows in each year from `start` to `until`, and by age too if `by_age`.

        `built` is the number of new, sound assets by year, as a dict or Series, or one number for every year.
        `stock` is a table of the assets in the year `start`, with the columns `age`, `stock` and `deteriorated`.
        Give either or both. `start` defaults to the first year built, or with `stock` to 0.

        An asset that reaches the age `rejuvenate_at` returns sound, younger by the share `effect`. The policy
        applies from the year `rejuvenate_from`, and with `backlog` also treats all older assets in that year.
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
        """`simulate` without rejuvenation and with each age and effect: a row a policy, or a year if `by_year`.

        Work is summed, and the deteriorated share's final, mean and peak value taken, over the years in which
        the policies apply. `costs` prices a "recovery", a "rejuvenation" (a number, or a dict by effect) and a year
        spent "deteriorated", and adds their present value `cost` at the yearly rate `discount`.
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
