"""When to renew a whole section of cells: at so many damaged cells, or at an age.

Each renewal starts a like cycle. With A its discounted cost, K that of the renewal, L its discounted length and r
the discount rate as a share of a year's start, the cycle ends with the factor 1 - rL and costs (A + K) / L - rK a year.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ..arrays import Array
from ..data.labels import label_index
from ..data.states import Scale
from ..errors import DataError, listed, rows_at
from .policy_result import BEST, NOTHING, ON_FAILURE, Policy, compared, money, so_many
from .policy_wear import OLDEST, Wear
from .treatments import Treatments

MOST_CELLS = 2000

_MOST_YEARS, _NEGLIGIBLE = 3000, 1e-10


class _Renewal(NamedTuple):
    name: Any
    cost: float  # Of a cell.
    earliest: int
    state: int  # Cells in it or worse count as damaged.


def _renewals(treatments: Treatments) -> Iterator[_Renewal]:
    for treatment in np.unique(treatments.treatment[treatments.renews]):
        own, name = treatments.take(treatments.treatment == treatment), treatments.names[treatment]
        if own.outcome[:, 1:].any() or not own.renews.all() or np.ptp(own.cost):
            raise DataError(
                f"{listed([name])} renews the whole section, so it must lead to the best state at one cost a cell, "
                f"unlike {rows_at(np.unique(own.row))} of the treatments. For a patch, set 'renews' to no."
            )
        state = own.state.min() or treatments.outcome.shape[1] - 1
        yield _Renewal(name, float(own.cost[0]), int(own.repeat_after.max()), int(state))


class _Cycles:
    """Of one cell, from new. The last year stands for all later ones."""

    def __init__(self, wear: Wear, state_costs: Array, discount: float) -> None:
        years = int(np.clip(-np.log(_NEGLIGIBLE) / np.log1p(discount), OLDEST + 2, _MOST_YEARS))
        self._wear, self._state_costs, self._rate = wear, state_costs, discount / (1 + discount)
        self._worth = (1 + discount) ** -np.arange(float(years))
        self._worth[-1] /= self._rate
        self._shares = self._followed(None)[0]

    def _followed(self, patch: Treatments | None) -> tuple[Array, Array]:
        """Shares (component, year, state) and costs (component, year), if a patch is made as often as it may be."""
        wear, states = self._wear, len(self._state_costs)
        moves, pay, every = np.eye(states), np.zeros(states), 1
        if patch is not None:
            moves[patch.state], pay[patch.state], every = patch.outcome, patch.cost, patch.repeat_after.max()
        shares = np.empty((len(wear.weights), len(self._worth), states))
        now, costs, phase = np.eye(states)[[0] * len(shares)], np.zeros(shares.shape[:2]), wear.restart[0]
        for year in range(len(self._worth)):
            if year and year % every == 0:
                costs[:, year], now = now @ pay, now @ moves
            shares[:, year] = now
            now, phase = np.einsum("cs,csn->cn", now, wear.matrices[:, phase]), wear.following[phase]
        return shares, costs + shares @ self._state_costs

    def _annual(self, cost: Array, length: Array, renewal: float) -> Array:
        return self._wear.weights @ ((cost + renewal) / length - self._rate * renewal)

    def by_age(self, patch: Treatments | None, renewal: float) -> Array:
        """The annual cost of renewing at each age from 1, and last of never renewing."""
        costs = (self._followed(patch)[1] * self._worth).cumsum(axis=1)
        return self._annual(costs, self._worth.cumsum(), renewal)

    def by_threshold(self, renewal: _Renewal, cells: int) -> Array:
        """The annual cost of renewing at 1, 2, … damaged cells. Damage never heals, so a binomial tells who is left."""
        others, parts = np.arange(cells), []
        ways = -np.log(cells) - special.betaln(cells - others, others + 1)
        for shares in self._shares:
            chance = np.clip(shares[:, renewal.state :].sum(axis=1, keepdims=True), 0, 1)
            terms = np.exp(ways + special.xlogy(others, chance) + special.xlog1py(cells - 1 - others, -chance))
            # The chance that the section is still below each threshold, if one given cell is sound or is damaged.
            if_sound = terms.cumsum(axis=1)
            if_damaged = if_sound - terms
            if_sound[: renewal.earliest] = if_damaged[: renewal.earliest] = 1
            sound, damaged = np.split(np.array([shares * self._state_costs, shares]), [renewal.state], axis=2)
            parts.append(sound.sum(axis=2) * self._worth @ if_sound + damaged.sum(axis=2) * self._worth @ if_damaged)
        cost, length = np.swapaxes(parts, 0, 1)
        return self._annual(cost, length, renewal.cost)


def _candidates(cycles: _Cycles, treatments: Treatments, renewals: list[_Renewal], cells: int) -> pd.DataFrame:
    patches: dict[Any, Treatments | None] = {None: None}
    for treatment in np.unique(treatments.treatment[~treatments.renews]):
        patches[treatments.names[treatment]] = treatments.take(treatments.treatment == treatment)
    rows = [(None, name, np.nan, np.inf, cycles.by_age(patch, 0)[-1]) for name, patch in patches.items()]
    for renewal in renewals:
        for name, patch in patches.items():
            by_age = enumerate(cycles.by_age(patch, renewal.cost)[:OLDEST], 1)
            rows += [(renewal.name, name, np.nan, age, cost) for age, cost in by_age if age >= renewal.earliest]
        rows += [(renewal.name, None, k, np.nan, cost) for k, cost in enumerate(cycles.by_threshold(renewal, cells), 1)]
    table = pd.DataFrame(rows, columns=["renewal", "patch", "at_least", "age", "annual_cost"], dtype=object)
    table = table.astype(dict.fromkeys(["at_least", "age", "annual_cost"], float))
    return table.assign(annual_cost=table["annual_cost"] * cells)


def _cheapest(rows: pd.DataFrame) -> pd.Series:
    """Among ties the first, which does least."""
    return rows[rows["annual_cost"] <= rows["annual_cost"].min() * (1 + 1e-9)].iloc[0]


def _own(name: Any, rule: Mapping[Any, Any], table: pd.DataFrame) -> float:
    asked = {"patch": None, **rule}
    if set(rule) - {"renewal", "patch"} not in ({"at_least"}, {"age"}) or any(map(np.ndim, rule.values())):
        raise DataError(f"For a section, the rule {name!r} must be like {{'at_least': 2}} or {{'age': 12}}.")
    rows = table[np.all([table[k].isna() if v is None else table[k] == v for k, v in asked.items()], axis=0)]
    if not len(rows):
        raise DataError(
            f"The rule {name!r} cannot be followed. at_least is at most the cells, age is whole years from the "
            f"renewal's 'repeat_after' to {OLDEST}, and only a rule by age may name a patch."
        )
    return float(rows["annual_cost"].min())


def _described(row: pd.Series, renewals: list[_Renewal], names: list[Any]) -> str:
    patching = "" if row["patch"] is None else f"{row['patch']} cell by cell"
    if row["renewal"] is None:
        return f"{patching}, and never renew" if patching else "do nothing"
    if np.isnan(row["at_least"]):
        wait = "year" if row["age"] == 1 else f"{row['age']:g} years"
        return f"{row['renewal']} every {wait}" + f", and {patching} in between" * bool(patching)
    state = next(renewal.state for renewal in renewals if renewal.name == row["renewal"])
    worse = " or worse" * (state < len(names) - 1)
    return f"{row['renewal']} once {row['at_least']:g} or more cells are in state {names[state]}{worse}"


def section_policy(
    wear: Wear,
    treatments: Treatments,
    scale: Scale,
    state_costs: Array,
    discount: float,
    rules: Mapping[Any, Mapping[Any, Any]],
    cells: int,
) -> Policy:
    if wear.has_wait:
        raise DataError("cells= needs cells that wear independently, but these share their wait. Leave it out.")
    renewals = list(_renewals(treatments))
    table = _candidates(_Cycles(wear, state_costs, discount), treatments, renewals, cells)
    best, rivals = _cheapest(table), {}
    if renewals:
        rivals["best threshold"] = _cheapest(table[table["at_least"].notna()])
        rivals["best age"] = _cheapest(table[np.isfinite(table["age"])])
    annual = {name: row["annual_cost"] for name, row in ({BEST: best} | rivals).items()}
    if renewals:
        annual[ON_FAILURE] = _own(ON_FAILURE, {"at_least": 1}, table)
    annual |= {name: _own(name, rule, table) for name, rule in rules.items()} | {NOTHING: table["annual_cost"][0]}
    comparison, states = compared(annual, discount), label_index(scale.names).rename("state")
    actions, values = pd.Series(None, states, object, "action"), pd.Series(np.nan, states, name="value")
    values.iloc[0] = comparison["life_cycle_cost"][BEST]
    for name in filter(pd.notna, best[["renewal", "patch"]]):
        actions.iloc[treatments.state[treatments.names[treatments.treatment] == name]] = name
    notes = [f"The {name} is to {_described(row, renewals, scale.names)}." for name, row in rivals.items()]
    notes += ["Repair on failure renews the section at its first damaged cell."] * bool(renewals)
    notes += ["The section starts new, and each renewal starts a like cycle."] * (len(wear.following) > 1)
    notes += ["Sections differ in speed, and each keeps its own through renewals."] * (len(wear.weights) > 1)
    answer = f"Cheapest for {so_many(cells, 'cell')}: {_described(best, renewals, scale.names)}."
    return Policy(
        actions=actions,
        values=values,
        comparison=comparison,
        table=table,
        messages=(f"{answer} It costs {money(best['annual_cost'])} a year.", *notes),
        at_least=None if np.isnan(best["at_least"]) else int(best["at_least"]),
        age=None if np.isnan(best["age"]) else float(best["age"]),
    )
