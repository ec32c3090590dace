"""What a plan must keep to: budgets, targets and commitments."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Array
from ..data.columns import Columns
from ..data.labels import label_index, label_key, match_labels
from ..data.states import Scale
from ..errors import DataError, listed, rows_at, warn
from ..forecast.arguments import not_negative
from .plan_assets import Assets
from .policy_result import so_many
from .treatments import NO_POT, StateNames, Treatments, as_table, checked_state_costs

MOST_YEARS = 200
_CALENDAR = range(1900, 2400)


class Projects(NamedTuple):
    """Works that the user lists: committed, or done."""

    asset: Array
    year: Array
    option: Array  # In the treatments.
    cost: Array

    def among(self, rows: Array, assets: int) -> "Projects":
        place = np.full(assets, -1)
        place[rows] = np.arange(len(rows))
        kept = place[self.asset] >= 0
        return Projects(place[self.asset[kept]], self.year[kept], self.option[kept], self.cost[kept])


@dataclass(frozen=True, eq=False)
class Terms:
    factor: float  # Of a year's discount.
    state_costs: Array
    terminal: Array | None  # The cost of each state after the last year; None for the steady state's.
    budget: Array  # (year, pot)
    committed: Array  # (year, pot)
    enough: float  # A year's money that no plan could spend.
    carry_over: bool
    total: float  # The assets' amount.
    counted: Array  # (target, state): 1 where it counts against the target.
    limit: Array  # (target,): a share.
    target_from: int
    confidence: float | None

    @property
    def years(self) -> int:
        return len(self.budget)

    @property
    def pots(self) -> int:
        return self.budget.shape[1]

    @property
    def worth(self) -> Array:
        return self.factor ** np.arange(self.years)

    @property
    def free(self) -> Array:
        """The money (year, pot) that is not committed, nor saved for later commitments."""
        free = np.minimum(self.budget - self.committed, self.enough * (self.years if self.carry_over else 1))
        if self.carry_over:
            free = np.diff(np.minimum.accumulate(free.cumsum(axis=0)[::-1])[::-1], axis=0, prepend=0)
        return np.maximum(free, 0)

    @property
    def usual(self) -> Array:
        """The budget (pot,) of the years after the plan."""
        mean = np.maximum(
            self.budget.mean(axis=0), self.budget.min(axis=0)
        )  # Rounding must not bar a project that fits.
        return np.minimum(mean, self.enough)

    @property
    def later_allowed(self) -> Array:
        """The money and the amounts (limit,) that each year after the plan allows."""
        return np.append(self.usual, self.limit * self.total)

    @property
    def ceiling(self) -> Array:
        """The dearest project (year + 1, pot) that could be paid for."""
        if self.carry_over:
            return np.vstack([self.free.cumsum(axis=0), self.usual * MOST_YEARS])
        return np.vstack([self.free, self.usual])

    @property
    def shortfall(self) -> Array:
        """Whether the commitments (year, pot) are beyond the budget."""
        if self.carry_over:
            return self.committed.cumsum(axis=0) > self.budget.cumsum(axis=0) * (1 + 1e-12)
        return self.committed > self.budget * (1 + 1e-12)

    def level(self, budget: float) -> "Terms":
        """The same each year, split among the pots as the present budget is."""
        split = self.usual / self.usual.sum() if self.usual.any() else np.full(self.pots, 1 / self.pots)
        return replace(self, budget=np.tile(budget * split, (self.years, 1)))

    def untargeted(self) -> "Terms":
        return replace(self, counted=self.counted[:0], limit=self.limit[:0])


def _years_of(budget: Any) -> list[int] | None:
    """The keys of a dict or Series, if all are whole numbers, however they are spelt."""
    if not isinstance(budget, Mapping | pd.Series) or not len(budget):
        return None
    keys = [label_key(key) for key, _ in budget.items()]
    return list(map(int, keys)) if all(key.isdecimal() for key in keys) else None


def first_calendar_year(budget: Any) -> int | None:
    """Of a budget, or of any pot's, that is given by calendar year."""
    pots = [own for _, own in budget.items()] if isinstance(budget, Mapping | pd.DataFrame) else []
    return next((min(keys) for own in (budget, *pots) if (keys := _years_of(own)) and min(keys) in _CALENDAR), None)


def _in_order(budget: Any, years: int, name: str) -> Any:
    """A dict by year as a list. A Series is one already, since its index may only number the rows."""
    if (keys := _years_of(budget)) is None:
        return budget
    wanted = list(range(min(keys), min(keys) + years))
    if isinstance(budget, pd.Series):
        if len(keys) == years and keys != wanted and all(key in _CALENDAR for key in keys):
            warn(f"{name} is taken in the order given, though its years are {listed(keys)}. Sort it, and fill any gap.")
        return budget
    if sorted(keys) != wanted:
        lacking = [year for year in wanted if year not in keys]
        fault = f"lacks {listed(lacking)}" if lacking else f"has {len(keys)}"
        raise DataError(
            f"{name} must give one amount for each year of the plan, which has {so_many(years, 'year')} from "
            f"{wanted[0]}, but it {fault}. Change it, or years=."
        )
    return list(map(dict(zip(keys, budget.values(), strict=True)).get, wanted))


def _yearly(budget: Any, years: int, name: str) -> Array:
    budget = _in_order(budget, years, name)
    try:
        values = np.array(budget, float)
    except (TypeError, ValueError):
        raise DataError(f"{name} must be a number, or a list with one for each year, not {budget!r}.") from None
    if values.shape not in ((), (years,)):
        sizes = f"{so_many(values.size, 'amount')} for {so_many(years, 'year')}"
        raise DataError(f"{name} lists {sizes}. Give one number, or one for each year.")
    if len(bad := np.flatnonzero(~(values >= 0))):
        raise DataError(f"{name} must be 0 or more" + f" in every year, unlike year {listed(bad)}" * values.ndim + ".")
    return np.broadcast_to(values, years)


def read_budget(budget: Any, years: int, treatments: Treatments) -> tuple[Array, list[Any], Treatments]:
    """The money (year, pot), the pots' names if it has any, and the treatments with their pots numbered likewise."""
    if isinstance(budget, pd.Series) and len(treatments.pots) and budget.index.dtype.kind not in "iu":
        budget = budget.to_dict()
    # Pots may be numbered too, and then the keys are theirs.
    is_by_year = _years_of(budget) and {*map(label_key, budget.keys())}.isdisjoint(map(label_key, treatments.pots))
    if is_by_year or not isinstance(budget, Mapping | pd.DataFrame):
        shared = replace(treatments, pot=np.zeros(len(treatments), np.int64))
        return _yearly(np.inf if budget is None else budget, years, "budget")[:, None].copy(), [], shared
    names = list(budget)
    if len(bad := np.unique(treatments.row[treatments.pot == NO_POT])) or not names:
        raise DataError(
            f"budget has the pots {listed(names)}, but the treatments name none in {rows_at(bad)}. "
            "Give each a 'pot', or pass one budget: a number, or a list by year."
        )
    pot = match_labels(label_index(names), treatments.pots)[treatments.pot] if len(treatments) else treatments.pot
    if len(bad := np.unique(treatments.row[pot < 0])):
        raise DataError(f"budget lacks the pot of {rows_at(bad)} of the treatments. It has {listed(names, 12)}.")
    if unused := [name for k, name in enumerate(names) if k not in pot]:
        warn(f"No treatment is paid from the pot {listed(unused)}, so its money is not spent.")
    dated = (_years_of(budget[name]) for name in names if isinstance(budget[name], Mapping))
    if len(firsts := sorted({min(own) for own in dated if own})) > 1:
        raise DataError(f"The pots' budgets start in different years, {listed(firsts)}. Give each from the first.")
    money = np.column_stack([_yearly(budget[name], years, f"The budget of {name!r}") for name in names])
    return money, names, replace(treatments, pot=pot.astype(np.int64))


def read_targets(target: Any, scale: Scale) -> tuple[Array, Array]:
    """Which states (target, state) count against each, and its limit."""
    states = np.arange(len(scale.names))
    if target is None:
        return np.zeros((0, len(states))), np.zeros(0)
    limits = dict(target.items()) if isinstance(target, Mapping | pd.Series) else {scale.names[-1]: target}
    first = np.array([StateNames(scale).one(label, "target") for label in limits], int)
    shares = not_negative(list(limits.values()), "target")
    if (shares >= 1).any() or (first == 0).any():
        raise DataError(
            f"target gives the largest share in a state or worse, such as {{{listed(scale.names[-1:])}: 0.1}} for 10%. "
            f"It must be below 1, and not of the best state, unlike {target!r}."
        )
    return (states >= first[:, None]).astype(float), shares


def read_terminal(terminal: Any, scale: Scale, discount: float) -> Array | None:
    if not isinstance(terminal, str):
        is_one = not isinstance(terminal, Mapping) and np.ndim(terminal) == 0
        values = not_negative(terminal, "terminal") if is_one else checked_state_costs(terminal, scale, False)
        return np.broadcast_to(values, len(scale.names))
    if terminal != "steady":
        raise DataError(f"terminal must be 'steady', 0 or a cost for each state, not {terminal!r}.")
    if discount < 1e-6:
        raise DataError("Costs for ever have no sum without a discount. Pass one, such as 0.04, or terminal=0.")
    return None


def _asset_rows(table: Columns, assets: Assets, role: str) -> Array:
    codes = []
    for name in assets.ids.columns:
        (own, known), (given, labels) = Columns(assets.ids).labels(name), table.labels(name)
        codes.append((own, np.append(match_labels(known, labels), -1).take(given)))
    own_keys, given_keys = (pd.MultiIndex.from_arrays(side) for side in zip(*codes, strict=True))
    is_single = ~own_keys.duplicated(keep=False)
    found = np.append(np.flatnonzero(is_single), -1).take(own_keys[is_single].get_indexer(given_keys))
    if len(bad := np.flatnonzero(found < 0)):
        raise DataError(
            f"{role} names no single planned asset in {rows_at(bad)}. Use the assets' {listed(assets.ids.columns)}."
        )
    return found


def read_projects(given: Any, role: str, assets: Assets, treatments: Treatments, shares: Array) -> Projects:
    """From a table with the ids, `year`, `treatment`, and optionally `cost` and `condition`.

    Each takes the option of its `condition`, or else of its likeliest state in `shares`, or of the nearest listed.
    """
    if given is None or not len((table := as_table(given)).frame):
        return Projects._make([*np.zeros((3, 0), np.int64), np.zeros(0)])
    asset, year, (codes, names) = _asset_rows(table, assets, role), table.numbers("year"), table.labels("treatment")
    if len(bad := np.flatnonzero(~((year >= 0) & (year < assets.years) & (year % 1 == 0)))):
        raise DataError(f"{role} must give years from 0 to {assets.years - 1}, unlike {rows_at(bad)}.")
    treatment, state = np.append(match_labels(treatments.names, names), -1).take(codes), shares[:, asset].argmax(axis=0)
    if "condition" in table.frame.columns and assets.cells is None:
        found = state_codes(table, "condition", assets.forecaster.scale)
        state = np.where(found < 0, state, found)
    option, cost = np.full(len(asset), -1), np.zeros(len(asset))
    for kind, name in set(zip(assets.asset_class[asset], treatment, strict=True)):
        own = np.flatnonzero(treatments.offered(kind) & (treatments.treatment == name))
        if len(own):
            rows = (assets.asset_class[asset] == kind) & (treatment == name)
            option[rows] = own[np.abs(treatments.state[own] - state[rows, None] - 0.1).argmin(axis=1)]
            cost[rows] = treatments.cost[option[rows]]
            if assets.cells is not None and not treatments.renews[own].all():
                cost[rows] = treatments.cost[own] @ shares[treatments.state[own]][:, asset[rows]]
    if len(bad := np.flatnonzero(option < 0)):
        raise DataError(
            f"{role} names a treatment that is unknown, or not for that asset's class, in {rows_at(bad)}. "
            f"The treatments are {listed(treatments.names, 12)}."
        )
    cost *= assets.amount[asset]
    if "cost" in table.frame.columns:
        if len(bad := np.flatnonzero((stated := table.numbers("cost")) < 0)):
            raise DataError(f"{role} has a negative cost in {rows_at(bad)}. Give the whole project's, or none.")
        cost = np.where(np.isnan(stated), cost, stated)
    if len(bad := np.flatnonzero(pd.Index(asset * assets.years + year).duplicated(keep=False))):
        raise DataError(f"{role} gives an asset two treatments in one year, in {rows_at(bad)}. Keep one.")
    return Projects(asset, year.astype(np.int64), option, cost)


def state_codes(table: Columns, name: Any, scale: Scale) -> Array:
    """From states' names or the labels that they merge; -1 where missing."""
    (codes, labels), states = table.labels(name), StateNames(scale)
    return np.array([*(states.one(label, f"column {name!r}") for label in labels), -1]).take(codes)


def spending(projects: Projects, treatments: Treatments, shape: tuple[int, ...]) -> Array:
    """(year, pot)"""
    total = np.zeros(shape)
    np.add.at(total, (projects.year, treatments.pot[projects.option]), projects.cost)
    return total


def check_commitments(terms: Terms, projects: Projects, treatments: Treatments, pots: list[Any]) -> None:
    for year, pot in np.argwhere(terms.shortfall)[:1]:
        years = np.arange(0 if terms.carry_over else year, year + 1)
        rows = np.flatnonzero(np.isin(projects.year, years) & (treatments.pot[projects.option] == pot))
        raise DataError(
            f"The committed projects {'up to' if terms.carry_over else 'of'} year {year} cost "
            f"{terms.committed[years, pot].sum():,.6g}, but the budget{f' of {pots[pot]!r}' if pots else ''} is "
            f"{terms.budget[years, pot].sum():,.6g}: {rows_at(rows)}. Raise it, or move a project."
        )


def warn_of_idle_works(terms: Terms, projects: Projects, treatments: Treatments, assets: Assets, shares: Array) -> None:
    """Of commitments that go against the table of treatments, and of treatments that no year can pay for."""
    order = np.lexsort([projects.year, treatments.treatment[projects.option], projects.asset])
    asset, year, option = (values[order] for values in projects[:3])
    is_repeat = (np.diff(asset) == 0) & (np.diff(treatments.treatment[option]) == 0)
    if len(soon := order[1:][is_repeat & (np.diff(year) < treatments.repeat_after[option[:-1]])]):
        warn(f"committed repeats a treatment before its repeat_after in {rows_at(np.sort(soon))}. It is made anyway.")
    is_unlisted = (projects.year == 0) & (shares[treatments.state[projects.option], projects.asset] == 0)
    if assets.cells is None and len(odd := np.flatnonzero(is_unlisted)):
        warn(f"committed treats an asset in a state that the treatment does not list, in {rows_at(odd)}. Check them.")
    dearest, barred = terms.ceiling[:-1].max(axis=0)[treatments.pot], set()
    for kind in np.unique(assets.asset_class):
        is_beyond = treatments.cost * assets.amount[assets.asset_class == kind].max() > dearest
        is_whole = treatments.renews | (assets.cells is None)
        barred |= set(treatments.treatment[treatments.offered(kind) & is_beyond & is_whole & (dearest > 0)])
    if barred:
        remedy = "" if terms.carry_over else " Pass carry_over=True to save up for it, or split the largest assets."
        names = listed(treatments.names[sorted(barred)])
        warn(f"No year's money can pay for {names} on some assets, so it is barred there.{remedy}")
