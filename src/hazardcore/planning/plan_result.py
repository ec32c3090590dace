"""What `hc.plan` returns."""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import notebook
from ..arrays import Array
from ..data.columns import Columns
from ..data.labels import label_index, match_labels
from ..errors import DataError, listed, rows_at
from ..forecast.arguments import not_negative, one, whole
from ..forecast.process import Process
from ..states.fit import StateFit
from .plan_portfolio import RIVALS, Works
from .plan_search import Search, Solution
from .plan_terms import read_projects, spending, state_codes
from .policy_result import money, so_many

PLAN = "plan"
_RANGE = [0.05, 0.95]
_REASONS = ["committed", "prevents worse wear", "restores the worst state", "serves the target"]
_STATUSES = ["firm", "depends on inspections"]
_CURVE = np.array([0, 0.25, 0.5, 0.75, 1, 1.5, 2])
_DIGITS = 14  # Of a cost. Those beyond are left by binary arithmetic, as in 301.75000000000006.


def _tidied(cost: Array) -> Array:
    """Rounded to significant digits, but never before the point."""
    power = 10.0 ** np.clip(_DIGITS - 1 - np.floor(np.log10(np.maximum(cost, 1e-300))), 0, 22)
    return np.rint(cost * power) / power


class Given(NamedTuple):
    """What a plan was made from, for its report."""

    source: StateFit | Process
    assets: Any
    reading: dict[str, Any]
    amount: Any
    treatments: Any
    committed: Any
    first_year: int | None  # Of a budget by calendar year.


class Plan:
    """A policy for a network, with its first year's works and what may be expected of it.

    `hc.plan` gives it. The tables are worked out when they are first asked for, and years count from 0. Ranges hold 90%
    of simulated futures, which differ by chance and by draws of the fit's coefficients. Condition is a share of the
    amount, after each year's works.

    Attributes:
        cost: The policy's expected discounted cost, of works and of condition, at the fit's estimate. Unless
            `terminal=0`, it includes the years after the plan. It is simulated.
        cost_error: The standard error of `cost`, from the simulation.
        cost_within: The part of `cost` that falls in the planned years. The rest is valued as the bound values it.
        bound: A cost below which no policy can come that keeps the budget, and on average any target that is met.
        gap: How far the plan can be from the best possible: `cost / bound - 1`.
        meets_target: Whether every target is met. None without a target.
    """

    def __init__(
        self, search: Search, solution: Solution, pots: list[Any], given: Given, least: Solution | None = None
    ) -> None:
        self._search, self._solution, self._pots, self._least = search, solution, pots, least
        self._portfolio, self.terms = solution.portfolio, solution.terms
        self.given, self.warnings = given, tuple[str, ...]()
        self.bound: float = solution.bound
        self.cost: float = max(solution.cost[0], self.bound)  # Only the simulation's error could put it below.
        self.cost_error: float = solution.cost[1]
        self.cost_within: float = self.cost if self._ends_at_nothing else solution.cost_within
        self.gap: float = (self.cost - self.bound) / abs(self.bound) if self.bound else np.inf if self.cost else 0.0
        self.meets_target: bool | None = not solution.excess if len(self.terms.limit) else None

    @property
    def _ends_at_nothing(self) -> bool:
        return self.terms.terminal is not None and not self.terms.terminal.any()

    @property
    def caveat(self) -> str:
        """A sentence on how much of the cost falls after the plan, which the gap leaves out; or empty text."""
        if self.terms.terminal is not None or self.cost <= self.cost_within:
            return ""
        share = 1 - self.cost_within / self.cost
        return (
            f"{share:.0%} of that cost falls after the plan. "
            "That part is likely to be an underestimate, which the gap does not allow for."
        )

    @property
    def states(self) -> list[Any]:
        """The states' names, best first."""
        return list(self._portfolio.assets.forecaster.scale.names)

    @property
    def poor(self) -> list[Any]:
        """The poor states of `yearly`, `comparison` and `curve`. They are the first target's, or the worst."""
        return [state for state, counts in zip(self.states, self._is_poor, strict=True) if counts]

    @property
    def _is_poor(self) -> Array:
        return self.terms.counted[0] if len(self.terms.limit) else np.eye(len(self.states))[-1]

    @property
    def _years(self) -> pd.Index:
        return pd.RangeIndex(self.terms.years, name="year")

    @cached_property
    def least_budget(self) -> float | None:
        """The least level budget found to meet the targets. It is infinite if none does, and None without a target."""
        if self.meets_target is None:
            return None
        least = self._least or self._search.least(self.terms)
        return np.inf if least.excess else float(least.terms.budget[0].sum())

    def _named(self, states: Array) -> pd.Categorical:
        return pd.Categorical.from_codes(states, label_index(self.states), ordered=True)

    def _with_ids(self, assets: Array, columns: dict[str, Any]) -> pd.DataFrame:
        ids = self._portfolio.assets.ids.take(assets).reset_index(drop=True)
        ids = ids.rename(columns={name: f"{name} (id)" for name in columns})
        return pd.concat([ids, pd.DataFrame(columns, copy=False)], axis=1)

    @cached_property
    def assets(self) -> pd.DataFrame:
        """The planned assets' ids, likeliest `condition` in year 0 and `amount`, in the order that `decide` takes."""
        amount, likeliest = self._portfolio.assets.amount.copy(), self._portfolio.shares.argmax(axis=0)
        return self._with_ids(np.arange(len(amount)), {"condition": self._named(likeliest), "amount": amount})

    def _listed(self, works: Works, firm: int) -> tuple[Array, dict[str, Any]]:
        """The asset of each work, and the other columns."""
        treatments, committed, terms = self._portfolio.treatments, self._portfolio.committed, self.terms
        is_committed, cost = np.isnan(works.benefit), works.cost.copy()
        if is_committed.any():
            keys = [pd.MultiIndex.from_arrays([part.asset, part.year]) for part in (committed, works)]
            cost[is_committed] = committed.cost[keys[0].get_indexer(keys[1][is_committed])]
        is_patch = (self._portfolio.assets.cells is not None) & ~treatments.renews[works.option]
        state = np.where(is_patch, treatments.state[works.option], works.state)
        lowers = terms.counted[:, state] > terms.counted @ treatments.outcome[works.option].T
        is_priced = self._solution.policy.prices[works.year, terms.pots :].T > 0
        serves = (lowers & is_priced).any(axis=0) | (not terms.state_costs.any())
        reason = np.select([is_committed, serves, state == len(self.states) - 1], [0, 3, 2], 1)
        columns = {
            "year": works.year,
            "treatment": pd.Categorical.from_codes(treatments.treatment[works.option], treatments.names),
            "cost": _tidied(cost),
            "condition": self._named(works.state),
            "reason": pd.Categorical.from_codes(reason, _REASONS),
            "benefit": works.benefit,
            "status": pd.Categorical.from_codes(((works.year > firm) & ~is_committed).astype(np.int8), _STATUSES),
            "chance": works.chance,
        }
        if self._pots:
            columns["pot"] = pd.Categorical.from_codes(treatments.pot[works.option], label_index(self._pots))
        order = np.lexsort([-np.nan_to_num(works.benefit / np.maximum(cost, 1e-100), nan=np.inf), works.year])
        return works.asset[order], {name: column[order] for name, column in columns.items()}

    def _programmed(self) -> tuple[Array, dict[str, Any]]:
        assert self._solution.futures.works is not None
        return self._listed(self._solution.futures.works, 0)

    @property
    def opening(self) -> Array:
        """The share in each state before year 0's works."""
        return self._portfolio.shares @ self._portfolio.assets.amount / self.terms.total

    @property
    def positions(self) -> Array:
        """In the table of assets, of each row of `programme`."""
        return self._portfolio.assets.positions[self._programmed()[0]]

    @cached_property
    def programme(self) -> pd.DataFrame:
        """The works by year, with commitments and then the best value for money first.

        Its columns are the ids, `year`, `treatment`, the whole `cost`, the `condition` treated, the `reason`,
        `benefit`, `status`, `chance`, and with several pots the `pot`. `benefit` is what the work saves against waiting
        a year, and NaN for a commitment.

        `reason` is the first of these that holds:

        - "committed": the work was promised.
        - "serves the target": it helps a target that binds in that year, or there are no `state_costs`.
        - "restores the worst state": it treats the worst state.
        - "prevents worse wear": any other work.

        `status` is "firm" for year 0 and commitments. The rest is one possible future, and "depends on inspections".
        `chance` is the share of futures with that work in that year. Unless the work is firm, it is NaN for sections of
        cells, and for networks of over about 1,300 assets (2,600 with a target), for which few futures are simulated.
        """
        return self._with_ids(*self._programmed())

    def decide(self, year: int, condition: Any = None, done: Any = None) -> pd.DataFrame:
        """The policy's works in a year, given what inspections have found.

        Args:
            year: The year of the plan, counted from 0.
            condition: Each asset's state, or a row of amounts by state for each section, in the order of `assets` or
                indexed by their id. Year 0 needs none.
            done: The earlier years' works, as this method returns them. It is needed for waits, ages and carry-over;
                pass an empty list if there were none.

        Returns:
            That year's works, with the columns of `programme`.
        """
        portfolio, terms, found = self._portfolio, self.terms, self._portfolio.shares
        if (year := int(one(whole(year, "year"), "year"))) >= terms.years:
            raise DataError(f"The plan has the years 0 to {terms.years - 1}, not {year}.")
        if year:
            found = self._found(self._in_order(condition))
            has_past = (
                terms.carry_over or portfolio.assets.calendar.ages or (portfolio.treatments.repeat_after > 1).any()
            )
            if done is None and has_past:
                raise DataError(
                    "This plan's savings, waits or ages depend on earlier works. Pass them as done=, or []."
                )
        done = None if isinstance(done, list) and not done else done
        earlier = read_projects(done, "done", portfolio.assets, portfolio.treatments, portfolio.shares)
        if len(bad := np.flatnonzero(earlier.year >= year)):
            raise DataError(f"done must hold only works before year {year}, unlike {rows_at(bad)}.")
        allowance = terms.free[year]
        if terms.carry_over:
            spent = spending(earlier, portfolio.treatments, terms.budget.shape) - terms.committed
            allowance = terms.free[: year + 1].sum(axis=0) - np.maximum(spent[:year], 0).sum(axis=0)
        return self._with_ids(
            *self._listed(portfolio.decide(self._solution.policy, year, found, earlier, allowance), year)
        )

    def _in_order(self, condition: Any) -> Any:
        """A Series or table goes by its index, unless that only numbers the rows."""
        if not isinstance(condition, pd.Series | pd.DataFrame):
            return condition
        index, ids = condition.index, self._portfolio.assets.ids
        if isinstance(index, pd.RangeIndex) and index.name is None and index.start == 0 and index.step == 1:
            return condition
        if index.nlevels == ids.shape[1] and index.is_unique:
            own = pd.MultiIndex.from_frame(ids) if index.nlevels > 1 else pd.Index(ids.iloc[:, 0])
            if ((rows := index.get_indexer(own) if index.nlevels > 1 else match_labels(index, own)) >= 0).all():
                return condition.take(rows)
        raise DataError(
            f"condition must be indexed by {listed(ids.columns)}, with every planned asset once. To go by the order of "
            "plan.assets instead, pass condition.to_numpy()."
        )

    def _found(self, condition: Any) -> Array:
        assets, states = self._portfolio.assets, len(self.states)
        shape = (len(assets),) if assets.cells is None else (len(assets), states)
        if np.shape(condition) != shape:
            raise DataError(f"condition must have the shape {shape}, in the order of plan.assets.")
        if assets.cells is not None:
            counts = not_negative(np.ravel(condition), "condition").reshape(shape).T
            found = counts / np.maximum(counts.sum(axis=0), 1e-300)
        else:
            table = Columns(pd.DataFrame({"condition": pd.Series(condition).array}))
            found = state_codes(table, "condition", assets.forecaster.scale) == np.arange(states)[:, None]
        if len(bad := np.flatnonzero(~found.any(axis=0))):
            raise DataError(f"condition is missing in {rows_at(bad)}. Give the last one known.")
        return found

    @staticmethod
    def _ranged(name: str, expected: Array, drawn: Array) -> dict[str, Array]:
        lower, upper = np.quantile(drawn, _RANGE, axis=0)
        return {name: expected, f"{name}_lower": lower, f"{name}_upper": upper}

    @cached_property
    def yearly(self) -> pd.DataFrame:
        """Each year's `budget`, expected `spend` and `poor` share with their ranges, and `price` of money.

        The ranges are `spend_lower`, `spend_upper`, `poor_lower` and `poor_upper`. `price` is what one more unit of
        that year's budget would save, in that year's money, beyond its own cost. With several pots, each has its own
        budget, spend and price too, such as `spend_capital`, and `price` is the highest.
        """
        terms, own, spread = self.terms, self._solution.futures, self._solution.spread
        spend, prices = own.spend.mean(axis=0) + terms.committed, self._solution.policy.prices[:, : terms.pots]
        drawn = spread.spend + terms.committed
        if not terms.carry_over:  # Sums may round upward.
            spend, drawn = np.minimum(spend, terms.budget), np.minimum(drawn, terms.budget)
        columns = {"budget": terms.budget.sum(axis=1)} | self._ranged("spend", spend.sum(axis=1), drawn.sum(axis=2))
        columns |= self._ranged("poor", own.shares.mean(axis=0) @ self._is_poor, spread.shares @ self._is_poor)
        columns["price"] = prices.max(axis=1)
        for k, pot in enumerate(self._pots):
            columns |= {f"budget_{pot}": terms.budget[:, k], f"spend_{pot}": spend[:, k], f"price_{pot}": prices[:, k]}
        return pd.DataFrame(columns, self._years)

    @cached_property
    def condition(self) -> pd.DataFrame:
        """The share in each `state` by `year`, as an `estimate` with its range from `lower` to `upper`."""
        table = pd.MultiIndex.from_product([self._years, self.states], names=["year", "state"]).to_frame(index=False)
        lower, upper = np.quantile(self._solution.spread.shares, _RANGE, axis=0)
        expected = self._solution.futures.shares.mean(axis=0)
        return table.assign(estimate=expected.ravel(), lower=lower.ravel(), upper=upper.ravel())

    @cached_property
    def targets(self) -> pd.DataFrame:
        """Each target's `limit`, expected `share` and `chance` of holding, by its `state` and `year`."""
        terms = self.terms
        year, target = np.mgrid[terms.target_from : terms.years, : len(terms.limit)].reshape(2, -1)
        share = self._solution.futures.shares.mean(axis=0) @ terms.counted.T
        holds = self._solution.spread.shares @ terms.counted.T <= terms.limit + 1e-12
        named = {"state": self._named(terms.counted.argmax(axis=1)[target]), "year": year, "limit": terms.limit[target]}
        return pd.DataFrame(named | {"share": share[year, target], "chance": holds.mean(axis=0)[year, target]})

    @cached_property
    def _rivals(self) -> dict[str, Solution]:
        own = self._solution
        return {PLAN: own} | {name: replace(own, policy=replace(own.policy, rival=name)) for name in RIVALS}

    def _figures(self, solution: Solution) -> dict[str, float]:
        spend = solution.futures.spend.mean(axis=0) + solution.terms.committed
        poor = solution.futures.shares.mean(axis=0) @ self._is_poor
        cost = self.cost if solution is self._solution else solution.cost[0]
        return {"cost": cost, "spend": spend.sum(axis=1).mean(), "mean_poor": poor.mean(), "final_poor": poor[-1]}

    @cached_property
    def comparison(self) -> pd.DataFrame:
        """This plan beside the same budget spent worst first, on failures only, and not at all.

        Each has a row with its `cost`, its average yearly `spend`, and the poor share on average (`mean_poor`) and in
        the last year (`final_poor`).

        The rules differ only during the plan. By default, the years after it are costed for each as if the network were
        then well managed, on the plan's average budget. So "nothing" is the cost of starting late. For the cost of
        never repairing, make a plan with `budget=0`.
        """
        rows = {name: self._figures(solution) for name, solution in self._rivals.items()}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("policy")

    @cached_property
    def comparison_by_year(self) -> pd.DataFrame:
        """The expected poor share by year, with a column for each policy of `comparison`."""
        poor = {name: solution.futures.shares.mean(axis=0) @ self._is_poor for name, solution in self._rivals.items()}
        return pd.DataFrame(poor, self._years).rename_axis(columns="policy")

    def curve(self, budgets: Any = None) -> pd.DataFrame:
        """What more or less money would buy: the best plan at each of several level budgets.

        Each budget is planned afresh. A network of over 20,000 assets is judged by a sample.

        Args:
            budgets: The yearly budgets to try. By default seven, from none to twice this plan's average. Those below
                the commitments are left out.

        Returns:
            A row for each `budget`, with `cost`, `spend`, `mean_poor` and `final_poor`, as in `comparison`.
        """
        terms = self.terms
        if budgets is None:
            usual = terms.budget.sum(axis=1).mean()
            budgets = _CURVE * (usual if usual < terms.enough else self._figures(self._solution)["spend"])
        levels = {budget: terms.level(budget) for budget in np.unique(not_negative(budgets, "budgets"))}
        best = self._search.reduced.best
        rows = {budget: self._figures(best(level)) for budget, level in levels.items() if not level.shortfall.any()}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("budget")

    @property
    def _title(self) -> str:
        return f"Plan for {so_many(len(self._portfolio.assets), 'asset')} over {so_many(self.terms.years, 'year')}"

    @property
    def _target_outcome(self) -> str:
        confidence = self.terms.confidence
        sense = "on average" if confidence is None else f"with {confidence:.0%} confidence"
        return f"{'met' if self.meets_target else 'not met'} {sense}"

    @property
    def _least_found(self) -> str:
        """The least budget, if making the plan has found one already."""
        is_known = self._least is not None and np.isfinite(self.least_budget or 0)
        return f"{money(self.least_budget or 0)} a year" if is_known else ""

    def summary(self) -> str:
        """The plan in a few lines.

        Returns:
            Text with the cost and its bound, the works of year 0, the average spending, the last year's poor share, and
            whether any target is met.
        """
        terms, works, figures = self.terms, self._solution.futures.works, self._figures(self._solution)
        assert works is not None
        first = self._solution.futures.spend[0, 0].sum() + terms.committed[0].sum()
        lines = [
            f"{self._title}.",
            f"Expected discounted cost: {money(self.cost)}."
            f" No plan can cost less than {money(self.bound)} (gap {self.gap:.2%}).",
            *filter(None, [self.caveat]),
            f"Year 0 is firm: {so_many(np.count_nonzero(works.year == 0), 'work')} for {money(first)}. "
            "Later years depend on what inspections find.",
            f"Average spending: {money(figures['spend'])} a year. Share in state {self.poor[0]}"
            f"{' or worse' * (len(self.poor) > 1)} in the last year: {figures['final_poor']:.1%}.",
        ]
        if self.meets_target is not None:
            lines.append(
                f"The target is {self._target_outcome}. "
                f"In its hardest year, the chance that it holds is {self.targets['chance'].min():.0%}."
            )
        if self._least_found:
            lines.append(f"The least level budget found to meet it is {self._least_found}.")
        return "\n".join(lines)

    def __repr__(self) -> str:
        size = f"{so_many(len(self._portfolio.assets), 'asset')}, {so_many(self.terms.years, 'year')}"
        return f"<Plan: {size}, cost {money(self.cost)}, gap {self.gap:.2%}>"

    def _repr_html_(self) -> str:
        """From the futures that gave the cost. Ranges and rivals would each need another simulation."""
        terms, futures = self.terms, self._solution.futures
        assert futures.works is not None
        is_first = futures.works.year == 0
        first = self._with_ids(*self._listed(Works(*(values[is_first] for values in futures.works)), 0))
        totals = first.groupby("treatment", observed=True)["cost"].agg(works="size", cost="sum")
        poor = f"in state {self.poor[0]}" + " or worse" * (len(self.poor) > 1)
        targets = " and ".join(
            f"{100 * limit:.3g}% in state {self.states[counted.argmax()]}" + " or worse" * bool(counted.sum() > 1)
            for limit, counted in zip(terms.limit, terms.counted, strict=True)
        )
        yearly = {
            "budget": terms.budget.sum(axis=1),
            "spend": (futures.spend.mean(axis=0) + terms.committed).sum(axis=1),
            poor: futures.shares.mean(axis=0) @ self._is_poor,
        }
        about = {
            "Expected discounted cost": money(self.cost),
            "No plan can cost less than": f"{money(self.bound)} (gap {self.gap:.2%})",
            "Target": targets and f"at most {targets}, from year {terms.target_from}: {self._target_outcome}",
            "Least budget that meets it": self._least_found,
        }
        formats: notebook.Formats = {"budget": money, "spend": money, "cost": money, poor: ".1%"}
        return notebook.card(
            self._title,
            notebook.facts(about),
            notebook.notes([self.caveat, "Year 0 has no works." * totals.empty]),
            notebook.beside(
                notebook.table("Expected by year", pd.DataFrame(yearly, self._years), "plan.yearly", formats),
                notebook.table("Year 0, which is firm", totals, "plan.programme", formats),
            ),
        )
