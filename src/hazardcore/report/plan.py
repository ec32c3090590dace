"""The report of a plan: what the money buys, the works, and what the plan rests on."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from ..errors import DataError
from ..evaluation.backtest_result import Backtest
from ..fitting.content import Asset, Figure
from ..planning.plan_assets import read_outset
from ..planning.plan_portfolio import FAILURES_ONLY, NOTHING, WORST_FIRST
from ..planning.plan_result import PLAN, Plan
from ..planning.treatments import as_table
from ..states.fit import StateFit
from . import fit as method
from . import rounding
from .charts import DISTINCT, Bars
from .forecast import begin, introduce
from .grid import Column, as_written
from .life import add_life_answer
from .network import condition_bars, measured_by, share_columns
from .page import BAD, DOUBTFUL, GOOD, Page
from .repairs import as_size, stacked_by_group
from .rounding import percent
from .standing import Calendar, Listing, Standing, poor_name
from .trust import add_trust, add_trust_answer, trial_of
from .typical import spreads, typical
from .words import Words


def _money(value: float) -> str:
    return rounding.rounded(value, 3)


def _strategies(say: Words) -> dict[str, str]:
    return {
        PLAN: say("This plan"),
        WORST_FIRST: say("Worst first"),
        FAILURES_ONLY: say("Failures only"),
        NOTHING: say("No repairs"),
    }


def _figures(say: Words, table: pd.DataFrame, poor: str) -> list[Column]:
    return [
        Column(say("Cost of works and condition, discounted"), table["cost"].to_numpy(), _money),
        Column(say("Spending a year"), table["spend"].to_numpy(), _money),
        Column(say("{poor}, on average", poor=poor), table["mean_poor"].to_numpy(), percent),
        Column(say("{poor}, in the last year", poor=poor), table["final_poor"].to_numpy(), percent),
    ]


class PlanReport:
    def __init__(self, page: Page, result: Plan) -> None:
        self.page, self.say, self.result, given = page, page.say, result, result.given
        self.listing = Listing(given.assets, given.reading, given.amount)
        self.rows = self.listing.rows(page.origin.rows)
        with page.listening(self.rows):
            self.standing = Standing(read_outset(given.source, given.assets, given.reading), self.listing, self.rows)
        self.calendar: Calendar = self.standing.calendar
        self.poor = len(result.states) - len(result.poor)
        self.poor_name, self.last = poor_name(self.say, result.states, self.poor), len(result.yearly) - 1
        self.shares = result.condition["estimate"].to_numpy().reshape(-1, len(result.states))
        page.own_names |= set(map(str, result.states))

    def _years(self, values: object) -> Column:
        return self.calendar.column(self.say, values)

    def _answer_condition(self) -> None:
        say, result, left = self.say, self.result, self.result.comparison["final_poor"]
        before, last = result.opening[self.poor :].sum(), result.yearly.iloc[-1]
        headline = say(
            "{first} {now}, {last} {later}",
            first=percent(before),
            now=say("now"),
            last=percent(last["poor"]),
            later=self.calendar.when(say, self.last),
        )
        text = say.join(
            say(
                "That is with this plan, and could be {lower} to {upper}.",
                lower=percent(last["poor_lower"]),
                upper=percent(last["poor_upper"]),
            ),
            say(
                "Without repairs it would be {nothing}, and with the worst repaired first {worst}.",
                nothing=percent(left[NOTHING]),
                worst=percent(left[WORST_FIRST]),
            ),
            measured_by(self.page, self.standing),
        )
        self.page.answer(say("How much is {poor}?", poor=self.poor_name), headline, text)
        caption = say("Condition after each year's works, with the share that is {poor}", poor=self.poor_name)
        self.page.lead_chart(condition_bars(caption, self.calendar, self.shares, result.states, self.poor))

    def _answer_money(self) -> None:
        say, result, cost = self.say, self.result, self.result.comparison["cost"]
        budget = result.yearly["budget"].mean()
        funds = (
            say("The budget is {budget} a year.", budget=rounding.amount(budget))
            if result.yearly["budget"].nunique() == 1
            else say("The budget averages {budget} a year.", budget=_money(budget))
        )
        saving, saved = 1 - result.cost / (cost[WORST_FIRST] or np.nan), ""
        if saving >= 0.0005:
            saved = say(
                "Counting works and the cost of poor condition, the plan is {saving} cheaper than repairing the "
                "worst first.",
                saving=percent(saving),
            )
        headline = say(
            "{spend} a year for {n} year[|s]", spend=_money(result.comparison["spend"][PLAN]), n=self.last + 1
        )
        self.page.answer(say("What does it cost?"), headline, say.join(funds if np.isfinite(budget) else "", saved))

    def _answer_target(self) -> None:
        say, result, targets = self.say, self.result, self.result.targets
        limits = targets.drop_duplicates("state")[["state", "limit"]].itertuples(index=False)
        aims = say.listed(
            say(
                "at most {limit} {poor}",
                limit=f"{100 * limit:g}%",
                poor=poor_name(say, result.states, result.states.index(state)),
            )
            for state, limit in limits
        )
        least = result.least_budget or 0
        text = say.join(
            say("It is {aims}, from {year} on.", aims=aims, year=self._label(targets["year"].min())),
            say("In its hardest year, the chance that it holds is {chance}.", chance=percent(targets["chance"].min())),
            say("No budget meets it.")
            if np.isinf(least)
            else say("The least level budget found to meet it is {least} a year.", least=f"{least:,.12g}"),
        )
        headline, tone = (say("Yes"), GOOD) if result.meets_target else (say("No"), BAD)
        self.page.answer(say("Is the target met?"), headline, text, tone)

    def _label(self, year: int) -> str:
        return self.say("year {year}", year=int(year)) if self.calendar.now is None else self.calendar.year(year)

    def _answer_works(self) -> None:
        say, works = self.say, self.result.programme
        first = works[works["year"] == 0]
        kinds = say.listed(f"{name} {count:,}" for name, count in first["treatment"].value_counts().items() if count)
        text = say.join(
            say("They cost {cost}: {kinds}.", cost=_money(first["cost"].sum()), kinds=kinds) if len(first) else "",
            say("Later years depend on what inspections find."),
        )
        self.page.answer(
            say("What is due, and when?"),
            say("{n} work[|s] {when}", n=len(first), when=self.calendar.when(say, 0)),
            text,
        )
        spend = self._by_treatment("cost")
        marks = list(map(_money, spend.sum()))
        caption = say("Spending by treatment, in one possible future")
        bars = Bars(
            caption,
            list(map(self.calendar.year, spend.columns)),
            spend.to_numpy(),
            marks,
            rounding.amount,
            list(map(str, spend.index)),
            DISTINCT,
        )
        if len(works):
            self.page.lead_chart(stacked_by_group(say, bars, list(bars.series)))

    def _by_treatment(self, what: str) -> pd.DataFrame:
        """The `what` of the works (treatment, year): "cost" or "number"."""
        groups = self.result.programme.groupby(["treatment", "year"], observed=True)["cost"]
        totals = groups.sum() if what == "cost" else groups.size()
        return totals.unstack(fill_value=0).reindex(columns=range(self.last + 1), fill_value=0)

    def add_answers(self) -> None:
        if self.result.meets_target is not None:
            self._answer_target()
        self._answer_condition()
        self._answer_works()
        self._answer_money()

    def _work_columns(self) -> list[Column]:
        say, result, works = self.say, self.result, self.result.programme
        places = self.standing.places(result.positions)
        own = [*self.standing.identity(say), *self.standing.last_seen(self.page, self.poor)]
        own += [Column(unit, self.standing.sizes, as_size) for unit in filter(None, [self.listing.unit])]
        columns = [column._replace(values=column.values[places]) for column in own]
        columns += [
            self._years(works["year"]),
            Column(say("Treatment"), works["treatment"], as_written, True),
            Column(say("Cost"), works["cost"], rounding.amount),
            Column(say("Condition then"), works["condition"], as_written),
            Column(say("Reason"), works["reason"], say.plain),
            Column(say("Chance"), works["chance"], percent),
        ]
        return columns + ([Column(say("Pot"), works["pot"], as_written, True)] if "pot" in works else [])

    def add_works(self) -> None:
        page, say = self.page, self.say
        page.section(say("The works"))
        if not len(self.result.programme):
            page.paragraph(say("The plan has no works."))
            return
        page.paragraph(
            say(
                "The first year's works are firm. Those of later years are one possible future, and each has the "
                "chance shown of being needed in that year. Plan again after each survey."
            )
        )
        for title, what in ((say("Number of works"), "number"), (say("Cost of works"), "cost")):
            table = self._by_treatment(what)
            columns = [Column(name, own.to_numpy(), rounding.amount) for name, own in table.iterrows()]
            total = Column(say("Total"), table.sum().to_numpy(), rounding.amount)
            page.grid(title, [self._years(table.columns), *columns, total], folded=what == "cost")
        page.grid(say("The list of works, by year and best value first"), self._work_columns())

    def _figure(self, caption: str, show: str, height: float = 3.2) -> None:
        self.page.figure(
            Figure(caption, "plan", self.result, {"show": show}, height), self.calendar.first, is_worded=True
        )

    def add_comparison(self) -> None:
        page, say, result = self.page, self.say, self.result
        page.section(say("The same budget, spent in other ways"))
        names = Column("", result.comparison.index, _strategies(say).__getitem__)
        page.grid(say("Four strategies"), [names, *_figures(say, result.comparison, self.poor_name)])
        bound = say(
            "Under this model no plan can cost less than {bound}, so this one is within {gap} of the best possible.",
            bound=_money(result.bound),
            gap=percent(max(result.gap, 0)),
        )
        page.paragraph(
            say.join(
                say(
                    "The cost is that of works and of condition, with whatever is counted after the last year. The "
                    "strategies differ only until then, so the cost of no repairs is that of starting good work late."
                ),
                bound if np.isfinite(result.gap) else "",
                say.plain(result.caveat),
            ),
            "note",
        )
        self._figure(say("The share that is {poor}, under each strategy.", poor=self.poor_name), "strategies", 3.8)

    def add_years(self) -> None:
        page, say, result, yearly = self.page, self.say, self.result, self.result.yearly
        page.section(say("Year by year"))
        page.paragraph(
            say("Ranges hold 90% of simulated futures, which differ by chance and by the uncertainty of the fit.")
        )
        is_saved = (yearly["spend_upper"] > yearly["budget"] * (1 + 1e-9)).any()
        self._figure(
            say.join(
                say("Expected spending, beside the budget."),
                say("Above it, earlier years' savings are spent.") if is_saved else "",
            ),
            "spending",
        )
        self._figure(say("The share that is {poor}.", poor=self.poor_name), "condition")

        def ranges(name: str, shown: Callable[[float], str]) -> Column:
            ends = zip(yearly[f"{name}_lower"], yearly[f"{name}_upper"], strict=True)
            return Column(say("Range"), [say("{lower} to {upper}", lower=shown(a), upper=shown(b)) for a, b in ends])

        columns = [self._years(yearly.index), Column(say("Budget"), yearly["budget"], rounding.amount)]
        columns += [Column(say("Spending"), yearly["spend"], _money), ranges("spend", _money)]
        for pot in (name.removeprefix("budget_") for name in yearly.columns if name.startswith("budget_")):
            columns.append(Column(say("Budget of {pot}", pot=pot), yearly[f"budget_{pot}"], rounding.amount))
            columns.append(Column(say("Spending of {pot}", pot=pot), yearly[f"spend_{pot}"], _money))
        columns += [Column(self.poor_name, yearly["poor"], percent), ranges("poor", percent)]
        columns.append(Column(say("Worth of more money"), yearly["price"], lambda price: f"{price:,.2f}"))
        page.grid(say("Spending and condition"), columns)
        worth = say(
            "The worth of more money is what one more unit of that year's budget would save, beyond its own cost."
        )
        penalty = say("It includes a penalty for missing the target, so it only ranks the years.")
        page.paragraph(say.join(worth, penalty if result.meets_target is False else ""), "note")
        page.grid(
            say("Share in each state"),
            [self._years(yearly.index), *share_columns(result.states, self.shares)],
            folded=True,
        )
        if result.meets_target is not None:
            targets = result.targets
            columns = [Column(say("State or worse"), targets["state"], as_written), self._years(targets["year"])]
            titles = {"limit": say("Target"), "share": say("Expected"), "chance": say("Chance that it holds")}
            page.grid(
                say("The targets"),
                columns + [Column(title, targets[name], percent) for name, title in titles.items()],
                folded=True,
            )

    def add_curve(self, curve: pd.DataFrame) -> None:
        page, say = self.page, self.say
        page.section(say("How much is enough?"))
        caption = say("Condition under the best plan for each budget.")
        page.figure(Figure(caption, "plan", self.result, {"show": "budget", "curve": curve}), is_worded=True)
        budgets = Column(say("Budget"), curve.index.to_numpy(), rounding.amount)
        page.grid(say("The best plan at each level budget"), [budgets, *_figures(say, curve, self.poor_name)])
        if self.result.terms.terminal is None:
            later = say(
                "Each budget is taken to go on after the last year too, so the costs differ from those of "
                "the strategies."
            )
            page.paragraph(later, "note")

    def add_assumptions(self) -> None:
        page, say, given, terms = self.page, self.say, self.result.given, self.result.terms
        page.section(say("What the plan assumes"))

        def by_state(costs: np.ndarray) -> str:
            return say.listed(f"{state}: {cost:,.12g}" for state, cost in zip(self.result.states, costs, strict=True))

        facts = {
            say("A year in each state costs"): by_state(terms.state_costs),
            say("Costs are for each"): self.listing.unit
            or (say("asset") if self.standing.outset.forecaster.scale.is_rated else say("cell")),
            say("Discount rate"): say("{rate} a year", rate=f"{100 * (1 / terms.factor - 1):.6g}%"),
            say("Money not spent"): say("is carried over") if terms.carry_over else say("lapses"),
            say("After the last year"): say("the average budget goes on for ever")
            if terms.terminal is None
            else say("each state costs {costs}", costs=by_state(terms.terminal)),
        }
        page.facts(facts)
        for title, table in (
            (say("The treatments"), given.treatments),
            (say("Projects already committed"), given.committed),
        ):
            if table is not None:
                page.own_table(title, as_table(table).frame)


def add_plan(page: Page, result: Plan, curve: pd.DataFrame | None = None, backtest: Backtest | bool = True) -> None:
    say, fit, report = page.say, result.given.source, PlanReport(page, result)
    page.title = say("A plan of works for {n} year[|s]", n=len(result.yearly))
    introduce(page, len(result.assets), report.calendar)
    page.caution(result.warnings, report.rows)
    report.add_answers()
    with page.listening(report.rows):
        if isinstance(fit, StateFit):
            reach = begin(page, fit)
            asset = typical(Asset(state=result.poor[0]), fit, spreads(fit, report.standing.outset.inventory.table))
            add_life_answer(page, fit, asset, reach, True)
            add_trust_answer(page, fit, trial := trial_of(say, fit, report.listing, backtest, report.poor))
        else:
            if isinstance(backtest, Backtest):
                raise DataError("backtest= needs a plan that was made from a fit.")
            untested = say("The rates of wear were given, not fitted, so nothing here tests them.")
            page.answer(say("How far can this be trusted?"), say("It is not fully tested"), untested, DOUBTFUL)
        report.add_works()
        report.add_comparison()
        report.add_years()
        report.add_curve(result.curve() if curve is None else curve)
        report.add_assumptions()
        if isinstance(fit, StateFit):
            add_trust(page, fit, trial)
            method.add_data(page, fit)
            method.add_method(page, fit)
        else:
            page.place_cautions()
