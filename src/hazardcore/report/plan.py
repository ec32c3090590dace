"""The report of a plan: after its answers, the works, the comparisons, and what the plan rests on."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from ..errors import DataError
from ..evaluation.backtest_result import Backtest
from ..fitting.content import Asset, Figure
from ..planning.plan_portfolio import FAILURES_ONLY, NOTHING, WORST_FIRST
from ..planning.plan_result import PLAN, Plan
from ..planning.treatments import as_table
from ..states.fit import StateFit
from . import fit as method
from . import rounding
from .forecast import begin, introduce
from .grid import Column, as_written
from .life import add_life_answer
from .network import share_columns
from .page import DOUBTFUL, Page
from .plan_answers import PlanAnswers, money
from .repairs import size_column
from .rounding import percent
from .trust import add_trust, add_trust_answer, trial_of
from .typical import section_sizes, spreads, typical, usual_damage
from .words import Words


def _strategies(say: Words) -> dict[str, str]:
    return {
        PLAN: say("This plan"),
        WORST_FIRST: say("Worst first"),
        FAILURES_ONLY: say("Failures only"),
        NOTHING: say("No repairs until afterwards"),
    }


class PlanReport(PlanAnswers):
    @property
    def has_costs(self) -> bool:
        """Without costs of condition, strategies that miss a target cannot be compared by cost."""
        return bool(self.result.terms.state_costs.any())

    def _years(self, values: object) -> Column:
        return self.calendar.column(self.say, values)

    def _figures(self, table: pd.DataFrame) -> list[Column]:
        say, poor = self.say, self.poor_name
        columns = [
            Column(say("Cost of works and condition, discounted"), table["cost"].to_numpy(), money),
            Column(say("Spending a year"), table["spend"].to_numpy(), money),
            Column(say("{poor}, on average", poor=poor), table["mean_poor"].to_numpy(), percent),
            Column(say("{poor}, in the last year", poor=poor), table["final_poor"].to_numpy(), percent),
        ]
        return columns if self.has_costs else columns[1:]

    def _work_columns(self) -> list[Column]:
        say, works, places = self.say, self.result.programme, self.standing.places(self.result.positions)

        def of_works(columns: list[Column]) -> list[Column]:
            return [column._replace(values=column.values[places]) for column in columns]

        return [
            *of_works(self.standing.identity(say)),
            self._years(works["year"]),
            Column(say("Treatment"), works["treatment"], as_written, True),
            Column(say("Cost"), works["cost"], rounding.amount),
            *([Column(say("Pot"), works["pot"], as_written, True)] if "pot" in works else []),
            *of_works([*size_column(self.page, self.standing), *self.standing.last_seen(self.page, self.poor)]),
            Column(say("Condition then"), works["condition"], say.state),
        ]

    def add_works(self) -> None:
        page, say = self.page, self.say
        page.section(say("The works"))
        if not len(self.result.programme):
            page.paragraph(say("The plan has no works."))
            return
        page.paragraph(
            say(
                "The first year's works follow from the records. Those of later years are one possible future, "
                "which later inspections will change. Plan again after each survey."
            )
        )
        for title, total in ((say("Number of works"), "size"), (say("Cost of works"), "sum")):
            table = self.by_treatment(total)
            columns = [Column(name, own.to_numpy(), rounding.amount) for name, own in table.iterrows()]
            columns.append(Column(say("Total"), table.sum().to_numpy(), rounding.amount))
            page.grid(title, [self._years(table.columns), *columns], folded=total == "sum")
        page.grid(say("The list of works, by year and best value first"), self._work_columns())

    def _figure(self, caption: str, show: str, height: float = 3.2) -> None:
        self.page.figure(
            Figure(caption, "plan", self.result, {"show": show}, height), self.calendar.first, is_worded=True
        )

    def add_comparison(self) -> None:
        page, say, result = self.page, self.say, self.result
        page.section(say("The same budget, spent in other ways"))
        names = Column("", result.comparison.index, _strategies(say).__getitem__)
        page.grid(say("Four strategies"), [names, *self._figures(result.comparison)])
        bound = say(
            "Under this model no plan can cost less than {bound}, so this one is within {gap} of the best possible.",
            bound=money(result.bound),
            gap=percent(max(result.gap, 0.001)),
        )
        meaning = say(
            "The cost is that of works and of condition, with whatever is counted after the last year. The "
            "strategies differ only until then, so the cost of no repairs is that of starting good work late."
        )
        if self.has_costs:
            page.paragraph(say.join(meaning, bound if np.isfinite(result.gap) else "", say.plain(result.caveat)))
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
            ends = zip(yearly[f"{name}_lower"].map(shown), yearly[f"{name}_upper"].map(shown), strict=True)
            return Column(say("Range"), [say("{lower} to {upper}", lower=a, upper=b) if a != b else a for a, b in ends])

        columns = [self._years(yearly.index), Column(say("Budget"), yearly["budget"], rounding.amount)]
        columns += [Column(say("Spending"), yearly["spend"], money), ranges("spend", money)]
        for pot in (name.removeprefix("budget_") for name in yearly.columns if name.startswith("budget_")):
            columns.append(Column(say("Budget of {pot}", pot=pot), yearly[f"budget_{pot}"], rounding.amount))
            columns.append(Column(say("Spending of {pot}", pot=pot), yearly[f"spend_{pot}"], money))
        columns += [Column(self.poor_name, yearly["poor"], percent), ranges("poor", percent)]
        price = yearly["price"].where(
            (yearly["spend"] > 0) & (result.meets_target is not False)
        )  # Else it means nothing.
        columns.append(Column(say("Worth of more money"), price, rounding.rounded))
        page.grid(say("Spending and condition"), columns)
        worth = say(
            "The worth of more money is what one more unit of that year's budget would save, beyond its own cost."
        )
        page.paragraph(worth, "note")
        page.grid(
            say("Share in each state"),
            [self._years(yearly.index), *share_columns(say, result.states, self.shares)],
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
        page.grid(say("The best plan at each fixed yearly budget"), [budgets, *self._figures(curve)])
        if self.result.terms.terminal is None and self.has_costs:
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
            say("Costs are counted by"): self.unit
            or (say("asset") if self.standing.outset.forecaster.scale.is_rated else say("cell")),
            say("Discount rate"): say("{rate} a year", rate=f"{100 * (1 / terms.factor - 1):.6g}%"),
            say("Money not spent"): say("is carried over") if terms.carry_over else say("lapses"),
            say("After the last year"): say("the average budget goes on for ever")
            if terms.terminal is None
            else say("each state costs {costs}", costs=by_state(terms.terminal)),
        }
        page.facts(facts)
        titles = {"name": say("Treatment"), "state": say("In state"), "to": say("Leads to"), "cost": say("Cost")}
        titles |= {"treatment": say("Treatment"), "probability": say("Chance"), "pot": say("Pot")}
        for title, table in (
            (say("The treatments"), given.treatments),
            (say("Projects already committed"), given.committed),
        ):
            if table is not None:
                page.own_table(title, as_table(table).frame.rename(columns=titles))


def add_plan(page: Page, result: Plan, curve: pd.DataFrame | None = None, backtest: Backtest | bool = True) -> None:
    say, fit, report = page.say, result.given.source, PlanReport(page, result)
    page.title = say("A plan of works for {n} year[|s]", n=len(result.yearly))
    introduce(page, len(result.assets), report.standing)
    page.caution(result.warnings, report.rows)
    report.add_answers()
    with page.listening(report.rows):
        if isinstance(fit, StateFit):
            reach, standing = begin(page, fit), report.standing
            sizes, covariates = section_sizes(fit, standing), spreads(fit, standing.outset.inventory.table)
            asset = typical(Asset(state=result.poor[0], at_least=usual_damage(fit, sizes)), fit, covariates, sizes)
            add_life_answer(page, fit, asset, reach, True)
            add_trust_answer(page, fit, trial := trial_of(say, fit, report.listing, backtest, report.poor), standing)
        else:
            if isinstance(backtest, Backtest):
                raise DataError("backtest= needs a plan that was made from a fit.")
            untested = say("The rates of wear were given, not fitted, so nothing here tests them.")
            page.answer(say("How far can this be trusted?"), say("It is not fully tested"), untested, DOUBTFUL)
        report.add_works()
        report.add_comparison()
        report.add_years()
        if len(curve := result.curve() if curve is None else curve) > 1:
            report.add_curve(curve)
        report.add_assumptions()
        if isinstance(fit, StateFit):
            add_trust(page, fit, trial)
            method.add_data(page, fit)
            method.add_method(page, fit)
        else:
            page.place_cautions()
