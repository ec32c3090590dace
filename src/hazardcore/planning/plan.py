"""A programme of works for a network, under a budget or for a target."""

import functools
from collections.abc import Callable, Hashable, Mapping
from typing import Any, ParamSpec

import numpy as np
import pandas as pd

from ..data.clocks import is_age
from ..errors import DataError, collecting_warnings, listed, warn
from ..forecast.arguments import one, probabilities
from ..forecast.process import Process
from ..inference.sampling import check_count, check_seed
from ..kernels.threads import thread_count
from ..states.fit import StateFit
from ..states.network import Outset
from .plan_assets import assets_of, read_outset
from .plan_portfolio import Portfolio
from .plan_rated import RatedPortfolio
from .plan_result import Given, Plan
from .plan_search import Search, Solution
from .plan_sections import SectionPortfolio
from .plan_terms import (
    MOST_YEARS,
    Terms,
    check_commitments,
    first_calendar_year,
    read_budget,
    read_projects,
    read_targets,
    read_terminal,
    spending,
    warn_of_idle_works,
)
from .treatments import checked_discount, checked_state_costs, read_treatments

Arguments = ParamSpec("Arguments")

_LEAST_CERTAINTY = 0.6


def _miss(solution: Solution) -> str:
    terms, names = solution.terms, solution.portfolio.assets.forecaster.scale.names
    reached = solution.reached[0][terms.target_from :]
    year, target = np.unravel_index((reached - terms.limit).argmax(), reached.shape)
    return (
        f"the share in state {names[terms.counted[target].argmax()]} or worse is {reached[year, target]:.2%} in year "
        f"{year + terms.target_from}, against a target of {terms.limit[target]:.2%}"
    )


def _warn_of_other_year(first: int | None, outset: Outset) -> None:
    """A survey may well come the year before the budget that it serves."""
    latest = outset.inventory.latest
    if first is not None and latest is not None and outset.where.since == 0 and not -1 < first - latest.now <= 1:
        warn(
            f"The budget starts in {first}, but the plan starts from the condition in {int(latest.now)}, with no wear "
            "between them. Pass since= with each asset's years from its inspection to the start."
        )


def _warn_of_unknown_states(portfolio: Portfolio) -> None:
    if (chance := np.average(portfolio.shares.max(axis=0), weights=portfolio.assets.amount)) < _LEAST_CERTAINTY:
        warn(
            "The inspections are too old or noisy to tell each asset's state in year 0: the likeliest has a chance of "
            f"{chance:.0%} on average. That year's works are chosen for the likeliest state, so they may be few or "
            "misplaced, and money may go unspent. Inspect again before ordering them."
        )


def _as_it_stands(table: Any) -> Any:
    """So that a report shows what was planned, if the user's table gains or loses rows. No cell is copied."""
    return table.copy(deep=False) if isinstance(table, pd.DataFrame) else table


def _keeping_warnings(make: Callable[Arguments, Plan]) -> Callable[Arguments, Plan]:
    @functools.wraps(make)
    def made(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Plan:
        try:
            with collecting_warnings() as messages:
                result = make(*arguments, **keywords)
        finally:
            for message in messages:
                warn(message)
        result.warnings = tuple(messages)
        return result

    return made


@_keeping_warnings
def plan(
    source: StateFit | Process,
    assets: Any,
    treatments: Any,
    *,
    condition: Any = None,
    state_costs: Any = None,
    budget: Any = None,
    years: int,
    discount: float,
    amount: Any = None,
    id: Any = None,
    terminal: Any = "steady",
    seed: Any = None,
    target: Any = None,
    target_from: int = 0,
    confidence: float | None = None,
    carry_over: bool = False,
    committed: Any = None,
    asset_class: Hashable | None = None,
    threads: int | None = None,
    time: Hashable | None = None,
    since: Any = 0,
    total: Any = None,
    cell_size: float | None = None,
    built: Hashable | None = None,
    repaired: Any = None,
    renewed_by: Mapping[Hashable, Any] | None = None,
    cut: Any = None,
    wide: bool | None = None,
    along: Any = None,
    register: Any = None,
    age: Any = None,
    missing: Any = (),
    dates: str | None = None,
) -> Plan:
    """The works that keep a network at the least expected discounted cost, with a bound that no plan can beat.

    Each year an asset's state is seen and perhaps treated, the treatment and a year in the treated state are paid for,
    per unit of its `amount`, and it wears. Each year's budget goes to the works that save most for their cost, allowing
    for how scarce money will be in later years.

    The assets are read as `fit.forecast` reads them. Leave out `condition` to reuse the keywords that read the fitted
    table, such as `id`, `time` and `cut`, where the assets have their columns. A keyword that you give here overrides
    the one remembered.

    Args:
        source: A fit over states, or a process.
        assets: A table in memory with each asset's condition and covariates, or observations from `from_inspections`.
        treatments: A table or a list of dicts, with each treatment's `name`, the `state` or states where it applies,
            the state that it leads `to`, and its `cost` per unit of amount. Optional columns are the `probability` of
            that outcome, the years before it may be repeated (`repeat_after`), whether it `renews` the asset's age, the
            `pot` that pays for it, and the `class` of asset that it is for.
        condition: The column of the latest rating, or the columns of counts, best first. With counts, costs are by the
            cell.
        state_costs: A year's cost of each state per unit of amount: a list, best first, or a dict by state. With a
            target, it may be left out.
        budget: The money for each year: a number, a list with one for each year, or a dict by year such as
            `{2027: 100, 2028: 120}`, whose earliest is year 0. A Series is taken in its order. For separate pots, a
            dict of any of these by the treatments' `pot`. Leave it out for the least level budget that meets the
            target.
        years: How many years to plan, at most 200. They count from 0.
        discount: The yearly discount rate, such as 0.04 for 4%.
        amount: Each asset's area or length, as a column or a number; by default 1.
        id: The column that identifies the asset, or a list of them. Without one, the results have the table's index as
            `asset`.
        terminal: What counts after the last year: "steady" for going on for ever with the average budget, 0 for
            nothing, or a cost for each state.
        seed: The seed of the simulated futures; None is 0.
        target: The largest share of the amount in a state or worse, such as `{4: 0.1}`, after each year's works. A
            number alone is for the worst state.
        target_from: The first year in which the target must hold.
        confidence: The chance, such as 0.9, with which the target must hold in each year. By default it is met on
            average.
        carry_over: Whether money that is not spent is kept for later years, without interest.
        committed: A table of projects that are made whatever is found, with the ids, `year` (from 0), `treatment` and
            optionally the whole `cost`.
        asset_class: The assets' column that the treatments' `class` refers to.
        threads: How many threads to use. By default `HAZARDCORE_NUM_THREADS`, or else every available core. The plan is
            the same on any number.
        time: The column of inspection dates. With it and `id`, the table may hold many inspections of an asset: its
            latest counts, and year 0 is the latest of all.
        since: The years from each asset's inspection to year 0: a column, a number, or a list of two columns of dates.
        total: For counts, the section's whole amount, as a column or a number. `condition` then names only the damaged
            states.
        cell_size: For counts, the size of one cell in the table's unit. By default the fit's, or 1.
        built: With `time`, the column of construction dates, which supplies `age` to a formula.
        repaired: With `time`, a column with the date of the last repair, or a table of ids and dates. An asset renewed
            since its last inspection starts new from that date.
        renewed_by: The column of the kinds of work, and the only kinds that renew an asset, as in
            `{"work": ["overlay"]}`. By default every repair does.
        cut: The limits, from best to worst, that cut a measure in `condition` into states.
        wide: Whether the inspections are in columns named by years or dates.
        along: The two columns of distances, from and to, along the route `id`. They match sections that each survey
            cuts differently.
        register: A table with a row for each asset, whose columns are joined on `id`.
        age: Only for a fit of `EarlyDeterioration`: each asset's age at its latest inspection, as a column or a number.
            Without it, those in the best state are taken to be new.
        missing: Further spellings of a missing value, such as `[-999, "not seen"]`. One written as "rating=0" applies
            to that column alone.
        dates: How to read dates that could mean two things: "day-first", "month-first", "year-first", "excel", "yyyymm"
            or "years". By default the column must settle it.

    Returns:
        A `Plan`, with the `programme` of works, the `yearly` spending and condition, its `cost` and the `bound`.

    Example:
        >>> works = [{"name": "replace", "state": [2, 3], "to": 1, "cost": 100}]
        >>> roads = {"road": ["A", "B", "C"], "rating": [1, 3, 2]}
        >>> terms = dict(state_costs=[0, 2, 50], budget=100, years=10, discount=0.04)
        >>> plan = hc.plan(hc.HazardProcess([0.1, 0.2]), roads, works, condition="rating", id="road", **terms)
        >>> first = plan.programme.iloc[0]
        >>> first["road"], int(first["year"]), first["treatment"], float(first["cost"])
        ('B', 0, 'replace', 100.0)
    """
    check_count("years", years, 1)
    check_count("target_from", target_from, 0)
    check_seed(seed)
    if years > MOST_YEARS or target_from >= years:
        raise DataError(f"years must be at most {MOST_YEARS}, and target_from less than it. Years count from 0.")
    if not isinstance(carry_over, bool | np.bool_):
        raise DataError(f"carry_over must be True or False, not {carry_over!r}.")
    rate, workers = checked_discount(discount), thread_count(threads)
    reading = {"condition": condition, "id": id, "time": time, "since": since, "total": total, "cell_size": cell_size}
    reading |= {"built": built, "repaired": repaired, "renewed_by": renewed_by, "missing": missing, "dates": dates}
    reading |= {"cut": cut, "wide": wide, "along": along, "register": register, "threads": threads}
    reading |= {name: value for name, value in {"age": age, "amount": amount}.items() if value is not None}
    outset = read_outset(source, assets, reading)
    _warn_of_other_year(first_year := first_calendar_year(budget), outset)
    given = Given(
        source, _as_it_stands(assets), reading, amount, _as_it_stands(treatments), _as_it_stands(committed), first_year
    )
    scale, clocks = outset.forecaster.scale, outset.forecaster.clocks
    if clocks and not any(map(is_age, clocks)):
        warn(f"No renewal sets back the clock {listed(clocks)}. If one should, put the word 'age' in its name.")
    money, pots, options = read_budget(budget, years, read_treatments(treatments, scale))
    counted, limit = read_targets(target, scale)
    if not len(limit) and (budget is None or state_costs is None or confidence is not None):
        lacking = "budget=" if budget is None else "state_costs=" if state_costs is None else "no confidence="
        raise DataError(f"Pass {lacking}, or a target such as target={{{scale.names[-1]!r}: 0.1}}.")
    network = assets_of(outset, options, years, amount, asset_class)
    del outset
    shares = network.shares if network.chances is None else network.chances.sum(axis=0)
    projects = read_projects(committed, "committed", network, options, shares)
    terms = Terms(
        factor=1 / (1 + rate),
        state_costs=np.zeros(len(scale.names)) if state_costs is None else checked_state_costs(state_costs, scale),
        terminal=read_terminal(terminal, scale, rate),
        budget=money,
        committed=spending(projects, options, money.shape),
        enough=2 * float(network.amount.sum() * options.cost.max(initial=0)) or 1.0,
        carry_over=bool(carry_over),
        total=float(network.amount.sum()),
        counted=counted,
        limit=limit,
        target_from=int(target_from),
        confidence=None if confidence is None else float(one(probabilities(confidence), "confidence")),
    )
    check_commitments(terms, projects, options, pots)
    warn_of_idle_works(terms, projects, options, network, shares)
    kind = RatedPortfolio if network.cells is None else SectionPortfolio
    number = int(np.random.default_rng(0 if seed is None else seed).integers(2**62))
    search = Search(portfolio := kind(network, options, projects, workers), number)
    if network.cells is None:
        _warn_of_unknown_states(portfolio)

    if budget is not None and not (solution := search.best(terms)).excess:
        return Plan(search, solution, pots, given)
    least = search.least(terms)
    if least.excess:
        reason = f"No budget meets the target: with unlimited money {_miss(least)}."
        reason += " Raise the limit, add a treatment, or start it later with target_from=."
        if budget is None:
            raise DataError(reason)
        warn(f"{reason} This plan comes as near as it can.")
    elif budget is None:
        solution = least
    elif (least.terms.budget <= terms.budget).all():  # Near the least, chance decides which budgets just do.
        if (least.terms.budget < terms.budget).any():
            warn(f"This plan is that of the least budget that meets the target, {least.terms.budget[0].sum():,.12g}.")
        solution = least
    else:
        warn(
            f"This budget cannot meet the target: {_miss(solution)}. The least level budget that would do is "
            f"{least.terms.budget[0].sum():,.12g} a year. This plan comes as near as it can."
        )
    return Plan(search, solution, pots, given, least)
