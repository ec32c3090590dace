"""A plan for the terminal and for programs, with the answer first."""

import numpy as np
import pandas as pd

from ..fitting.content import Table, by_state
from ..planning.plan_portfolio import FAILURES_ONLY, NOTHING, WORST_FIRST
from ..planning.plan_result import PLAN, Plan
from ..planning.policy_result import money

_FIGURES = {"cost": "discounted cost", "spend": "spending a year", "mean_poor": "mean poor", "final_poor": "final poor"}
_SHARES = ("poor", "limit", "share", "chance")


def _poor(result: Plan) -> str:
    return f"in state {result.poor[0]}{' or worse' * (len(result.poor) > 1)}"


def _digest(frame: pd.DataFrame) -> pd.DataFrame:
    """With shares in percent."""
    shares = [name for name in frame.columns if any(word in _SHARES for word in name.replace("_", " ").split()[:2])]
    names = {name: name.replace("_", " ") + " (%)" * (name in shares) for name in frame.columns}
    return frame.assign(**{name: 100 * frame[name] for name in shares}).rename(columns=names)


def _yearly_digest(yearly: pd.DataFrame) -> pd.DataFrame:
    """With each range in one column."""
    spend, poor = (yearly[[f"{name}_lower", f"{name}_upper"]].to_numpy() for name in ("spend", "poor"))
    ranges = {
        "spend_lower": [f"{money(lower)} to {money(upper)}" for lower, upper in spend],
        "poor_lower": [f"{lower:.1%} to {upper:.1%}" for lower, upper in poor],
    }
    short = yearly.assign(**ranges).drop(columns=["spend_upper", "poor_upper"])
    return _digest(short.rename(columns={"spend_lower": "range of spend", "poor_lower": "range of poor"}))


def _target_text(result: Plan) -> str:
    targets, budget = result.targets, result.yearly["budget"].mean()
    limits = targets.drop_duplicates("state")[["state", "limit"]].itertuples(index=False)
    aims = (f"{100 * limit:g}% in state {state}{' or worse' * (state != result.states[-1])}" for state, limit in limits)
    text = (
        f"The target of at most {' and '.join(aims)}, from year {targets['year'].min()}, is "
        f"{'met' if result.meets_target else 'not met'}. In its hardest year, the chance that it holds is "
        f"{targets['chance'].min():.0%}."
    )
    if np.isinf(least := result.least_budget or 0):
        return f"{text} No budget meets it."
    own = "This is" if np.isclose(least, budget) else f"{money(least)} a year is"
    return f"{text} {own} the least level budget found to meet it."


def answer(result: Plan) -> list[str]:
    """In plain words, the most important first."""
    yearly, rivals, first = result.yearly, result.comparison, result.programme.query("year == 0")
    budget, last, poor = yearly["budget"], yearly.iloc[-1], rivals["final_poor"]
    funds = f"{money(budget.mean())} a year{' on average' * (budget.nunique() > 1)}"
    now = f"Do {len(first):,} work{'s' * (len(first) != 1)} in year 0, for {money(first['cost'].sum())}."
    now = now if len(first) else "Do nothing in year 0."
    lines = [
        f"With {funds if np.isfinite(budget).all() else 'this budget'}, {last['poor']:.1%} of the network is expected "
        f"to be {_poor(result)} in year {yearly.index[-1]} (range {last['poor_lower']:.1%} to "
        f"{last['poor_upper']:.1%}). The same budget leaves {poor[WORST_FIRST]:.1%} if it is spent worst first, and "
        f"{poor[FAILURES_ONLY]:.1%} if only on failures. Doing nothing leaves {poor[NOTHING]:.1%}.",
        f"{now} That is firm; later years depend on what inspections find. "
        f"Spending averages {money(rivals['spend'][PLAN])} a year.",
        f"The expected discounted cost is {money(result.cost)}, against {money(rivals['cost'][WORST_FIRST])} for worst "
        f"first. Under this model no plan can cost less than {money(result.bound)}"
        + f", so this one is within {result.gap:.2%} of the best possible" * bool(np.isfinite(result.gap))
        + f". {result.caveat}".rstrip(),
    ]
    if result.meets_target is not None:
        lines.insert(1, _target_text(result))
    return lines


def plan_tables(result: Plan, curve: pd.DataFrame | None = None) -> dict[str, Table]:
    """The main one first."""
    works, yearly, rivals = result.programme, result.yearly.reset_index(), result.comparison.reset_index()
    first = works[works["year"] == 0]
    totals = first.groupby("treatment", observed=True)["cost"].agg(works="size", cost="sum").reset_index()
    shares = by_state(result.condition.assign(estimate=100 * result.condition["estimate"]), result.states)
    tables = [
        Table("programme", "The works of year 0, best value first", works, first.drop(columns=["status", "chance"])),
        Table("first_year", "Year 0 by treatment", totals),
        Table("yearly", "Spending and condition by year", yearly, _yearly_digest(yearly)),
        Table("comparison", "The same budget, spent in other ways", rivals, _digest(rivals.rename(columns=_FIGURES))),
        Table("condition", "Share of the network in each state (%)", result.condition, shares),
    ]
    if result.meets_target is not None:
        tables.append(Table("targets", "The chance that each target holds", result.targets, _digest(result.targets)))
    if curve is not None:
        levels = curve.reset_index()
        tables.append(
            Table("curve", "The best plan at each level budget", levels, _digest(levels.rename(columns=_FIGURES)))
        )
    return {table.name: table for table in tables}
