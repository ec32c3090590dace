"""The first screen of a plan's report."""

import numpy as np
import pandas as pd

from ..planning.plan_assets import read_outset
from ..planning.plan_portfolio import NOTHING, WORST_FIRST
from ..planning.plan_result import PLAN, Plan
from . import rounding
from .charts import Bars
from .network import condition_bars, measured_by, staleness
from .page import BAD, DOUBTFUL, GOOD, Page
from .repairs import stacked_by_group
from .rounding import percent
from .standing import Calendar, Listing, Standing, poor_name

_LIKELY = 0.8  # With a lower chance in some year, a target is met on average only.


def money(value: float) -> str:
    return rounding.rounded(value, 3)


class PlanAnswers:
    def __init__(self, page: Page, result: Plan) -> None:
        self.page, self.say, self.result, given = page, page.say, result, result.given
        self.listing = Listing(given.assets, given.reading, given.amount)
        self.rows, self.unit = self.listing.rows(page.origin.rows), self.listing.unit(page)
        with page.listening(self.rows):
            self.standing = Standing(read_outset(given.source, given.assets, given.reading), self.listing, self.rows)
        self.calendar = self.standing.calendar if given.first_year is None else Calendar(given.first_year)
        self.poor, self.last = len(result.states) - len(result.poor), len(result.yearly) - 1
        self.poor_name = poor_name(self.say, result.states, self.poor)
        self.shares = result.condition["estimate"].to_numpy().reshape(-1, len(result.states))
        self.labels = list(map(self.calendar.year, range(self.last + 1)))
        page.own_names |= set(map(str, result.states))

    def by_treatment(self, total: str) -> pd.DataFrame:
        """The "sum" of the works' costs, or their "size", by (treatment, year)."""
        totals = self.result.programme.groupby(["treatment", "year"], observed=True)["cost"].agg(total)
        return totals.unstack(fill_value=0).reindex(columns=range(self.last + 1), fill_value=0)

    def _target(self) -> None:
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
        start, chance, least = int(targets["year"].min()), targets["chance"].min(), result.least_budget or 0
        year = say("year {year}", year=start) if self.calendar.now is None else say("{year}", year=self.labels[start])
        enough = say(
            "The least fixed budget found to meet it is {least} a year; holding it after the plan may take more.",
            least=f"{least:,.12g}",
        )
        text = say.join(
            say("The target is {aims}, from {year} on.", aims=aims, year=year),
            say("In its hardest year, the chance that it holds is {chance}.", chance=percent(chance)),
            say("No budget meets it.") if np.isinf(least) else enough,
        )
        headline, tone = (say("Yes"), GOOD) if chance >= _LIKELY else (say("On average only"), DOUBTFUL)
        headline, tone = (headline, tone) if result.meets_target else (say("No"), BAD)
        self.page.answer(say("Is the target met?"), headline, text, tone)

    def _condition(self) -> None:
        say, result, left = self.say, self.result, self.result.comparison["final_poor"].map(percent)
        first, last = percent(result.opening[self.poor :].sum()), result.yearly.iloc[-1].map(percent)
        later = self.calendar.when(say, self.last) if self.last else say("after the works")
        text = say.join(
            say(
                "That is with this plan, and could be {lower} to {upper}.",
                lower=last["poor_lower"],
                upper=last["poor_upper"],
            ),
            say(
                "Without repairs it would be {nothing}, and with the worst repaired first {worst}.",
                nothing=left[NOTHING],
                worst=left[WORST_FIRST],
            ),
            measured_by(self.page, self.standing),
            staleness(say, self.standing),
        )
        headline = say("{first} {now}, {last} {later}", first=first, now=say("now"), last=last["poor"], later=later)
        self.page.answer(say("How much is {poor}?", poor=self.poor_name), headline, text)
        caption = say("Condition after each year's works, with the share that is {poor}", poor=self.poor_name)
        self.page.lead_chart(condition_bars(say, caption, self.labels, self.shares, result.states, self.poor))

    def _works(self) -> None:
        say, result, works = self.say, self.result, self.result.programme
        first, sentences = works[works["year"] == 0], []
        if len(first):
            counts = first["treatment"].value_counts()
            kinds = say.listed(say("{n} × {name}", n=n, name=name) for name, n in counts.items() if n)
            sentences.append(say("They are {kinds}, and cost {cost}.", cost=money(first["cost"].sum()), kinds=kinds))
            on_poor, poor = (table["condition"].isin(result.poor).sum() for table in (first, result.assets))
            if 2 * on_poor < min(len(first), poor):
                sentences.append(
                    say("Most assets that are already {poor} wait, since prevention saves more.", poor=self.poor_name)
                )
        text = say.join(*sentences, say("Later years depend on what inspections find."))
        headline = say("{n} work[|s] {when}", n=len(first), when=self.calendar.when(say, 0))
        self.page.answer(say("What is due, and when?"), headline, text)
        if len(works):
            spend, caption = self.by_treatment("sum"), say("Spending by treatment, in one possible future")
            names, marks = list(map(str, spend.index)), list(map(money, spend.sum()))
            bars = Bars(caption, self.labels, spend.to_numpy(), marks, rounding.amount, names)
            self.page.lead_chart(stacked_by_group(say, bars, names))

    def _money(self) -> None:
        say, result, budget, sentences = self.say, self.result, self.result.yearly["budget"], []
        if self.page.currency:
            sentences.append(say("Money is in {currency}.", currency=self.page.currency))
        if np.isfinite(budget).all():
            fixed = say("The budget is {budget} a year.", budget=rounding.amount(budget.mean()))
            varied = say("The budget averages {budget} a year.", budget=money(budget.mean()))
            sentences.append(fixed if budget.nunique() == 1 else varied)
        saving = 1 - result.cost / (result.comparison["cost"][WORST_FIRST] or np.nan)
        if saving >= 0.0005 and result.terms.state_costs.any():
            sentences.append(
                say(
                    "In the long run, counting works and the cost of poor condition, it is {saving} cheaper than "
                    "repairing the worst first.",
                    saving=percent(saving),
                )
            )
        headline = say(
            "{spend} a year for {n} year[|s]", spend=money(result.comparison["spend"][PLAN]), n=self.last + 1
        )
        self.page.answer(say("What does it cost?"), headline, say.join(*sentences))

    def add_answers(self) -> None:
        if self.result.meets_target is not None:
            self._target()
        self._condition()
        self._works()
        self._money()
