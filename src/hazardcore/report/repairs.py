"""What is due for repair, and when."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..data.grouping import as_list
from ..forecast.arguments import state_number
from ..states.fit import StateFit
from . import rounding
from .charts import DISTINCT, Bars
from .grid import Column
from .network import left_out
from .page import DOUBTFUL, Page
from .rounding import percent
from .standing import DECADE, MOST_OMITTED, Standing, poor_name
from .words import Words

_ALREADY = -1  # In place of a year.
_FAR_MORE = 1.5


@dataclass(frozen=True)
class Rule:
    """When a repair is due, as `repair_table` has it."""

    state: Any = None
    at_least: float | None = None  # A report settles it before use.
    probability: float = 0.5
    horizon: float = 5
    round_cells: bool = False
    repairs_go_on: bool = False

    @property
    def keywords(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not False}

    def event(self, say: Words, fit: StateFit, is_section: bool) -> str:
        name = poor_name(say, fit.states, state_number(self.state, fit.states))
        if not is_section:
            return say("it is {poor}", poor=name)
        if fit.forecaster.dispersion is None and fit.forecaster.scale.cell_size in (None, 1):
            return say(
                "at least {n} of its cells [is|are] {poor}", n=rounding.exact(float(self.at_least or 1)), poor=name
            )
        size = rounding.exact(float((self.at_least or 1) * (fit.forecaster.scale.cell_size or 1)))
        return say("at least {size} of it (in the file's unit) is {poor}", size=size, poor=name)

    def described(self, say: Words, fit: StateFit, is_section: bool) -> str:
        event = self.event(say, fit, is_section)
        if self.probability == 0.5:
            return say("An asset is due once it is more likely than not that {event}.", event=event)
        return say(
            "An asset is due once there is a {chance} chance that {event}.",
            chance=f"{100 * self.probability:g}%",
            event=event,
        )


def stacked_by_group(say: Words, bars: Bars, groups: list[str]) -> Bars:
    """With the largest groups apart, and the rest as one."""
    if len(groups) < 2:
        return bars
    order = np.argsort(-bars.values.sum(axis=1), kind="stable")
    named, rest = np.split(order, [len(DISTINCT) - (len(groups) > len(DISTINCT))])
    values = np.vstack([bars.values[named], *[bars.values[rest].sum(axis=0)] * bool(len(rest))])
    return bars._replace(values=values, series=[*(groups[k] for k in named), *[say("Others")] * bool(len(rest))])


def size_column(page: Page, standing: Standing) -> list[Column]:
    unit = standing.listing.unit(page)
    return (
        [Column(unit, standing.sizes, lambda size: f"{size:,.0f}" if size >= 1000 else f"{size:.4g}")] if unit else []
    )


class Repairs:
    def __init__(self, page: Page, fit: StateFit, standing: Standing, rule: Rule, longest: float) -> None:
        """`longest` is the furthest year that is named."""
        self.page, self.say, self.standing, self.rule, self.longest = page, page.say, standing, rule, longest
        self.table = fit.repair_table(standing.listing.table, **rule.keywords, **standing.listing.reading)
        self.poor, self.is_rated = state_number(rule.state, fit.states), fit.forecaster.scale.is_rated
        self.poor_name, self.unit = poor_name(self.say, fit.states, self.poor), standing.listing.unit(page)
        self.described, self.calendar = rule.described(self.say, fit, not self.is_rated), standing.calendar
        self.year, (years, ends) = self._year_of("years_until_due"), self.calendar.decade
        self.years, (self.group, self.groups) = np.array([_ALREADY, *years]), standing.groups()
        self.numbers, self.sizes = self._totals(standing.numbers), self._totals(np.nan_to_num(standing.sizes))
        self.expected, self.omitted = None, 0  # (group, year): what becomes poor, where that compares with the list.
        if self.is_rated and not rule.repairs_go_on:
            totals, self.omitted = standing.totals(np.array([0, *ends]))
            poor = np.diff(totals[:, :, self.poor :].sum(axis=2), prepend=0)
            self.expected = None if np.isnan(poor).any() else poor

    def _year_of(self, column: str) -> Array:
        waits = self.table[column].to_numpy()
        return np.where(waits == 0, _ALREADY, np.minimum(self.calendar.year_of(waits), self.longest + 1))

    def _totals(self, sizes: Array) -> Array:
        """(group, year)"""
        return np.array([np.bincount(self.group, sizes * (self.year == k), len(self.groups)) for k in self.years]).T

    def _label(self, year: float) -> str:
        if year > self.longest:
            return self.say("After {year}", year=self.calendar.year(self.longest))
        return self.say("Now") if year == _ALREADY else self.calendar.year(year)

    def _due(self, years: Array) -> Column:
        title = self.say("Due within (years)") if self.calendar.now is None else self.say("Due")
        return Column(title, years, self._label, True)

    def _measured(self, title: str) -> str:
        return self.say("{title}, in {unit}", title=title, unit=self.unit) if self.unit else title

    def _lead_chart(self, caption: str, amounts: Array) -> None:
        totals = amounts.sum(axis=0)
        marks = [rounding.headline(total.round() if totals.max() >= 100 else total) for total in totals]
        bars = Bars(self._measured(caption), list(map(self._label, self.years)), amounts, marks, rounding.amount)
        self.page.lead_chart(stacked_by_group(self.say, bars, self.groups))

    def _add_expected(self, question: str, expected: Array, within: str, n: int, more: int) -> None:
        """Where many assets each have a modest chance, the list names few that will fail: `n` now, `more` later."""
        say, first = self.say, expected[:, 0].sum()
        ahead = {"more": self._about(expected[:, 1:].sum()), "within": within}
        headline = say("{n} asset[|s] now, about {more} more {within}", n=round(first), **ahead)
        if self.unit:
            first = rounding.headline(first)
            headline = say("{first} {unit} now, about {more} more {within}", first=first, unit=self.unit, **ahead)
        named = say("The repair list names only the likeliest: {n} asset[|s] now, and {more} later.", n=n, more=more)
        text = say.join(
            say("That is how much is expected to be {poor}.", poor=self.poor_name),
            left_out(say, self.omitted),
            named if more else say("The model cannot tell which assets the later ones will be."),
        )
        self.page.answer(question, headline, text)
        self._lead_chart(say("Expected to end up {poor}", poor=self.poor_name), expected)

    def _about(self, size: float) -> str:
        return rounding.rounded(size if self.unit else round(size))

    def add_answer(self) -> None:
        say, unit, question = self.say, self.unit, self.say("What is due, and when?")
        lost = round(self.standing.numbers[np.isnan(self.year)].sum())
        n, more = round(self.numbers[:, 0].sum()), round(self.numbers[:, 1:].sum())
        within = self.calendar.within(say, int(self.years[-1]))
        rule = say.join(self.described, say("No date can be given for {n} asset[|s].", n=lost) if lost else "")
        listed, expected = self.sizes[:, 1:].sum(), np.nan if self.expected is None else self.expected[:, 1:].sum()
        if np.isnan(self.year).mean() >= MOST_OMITTED:
            headline = say("{n} asset[|s] now; later years cannot be forecast", n=n)
            self.page.answer(question, headline if n else say("The data cannot forecast this"), rule, DOUBTFUL)
        elif self.expected is not None and expected > _FAR_MORE * listed:
            self._add_expected(question, self.expected, within, n, more)
        else:
            first, later = rounding.headline(self.sizes[:, 0].sum()), rounding.headline(listed)
            measured = say("That is {first} {unit} now, and {more} later.", unit=unit, first=first, more=later)
            fewer = ""
            if listed > _FAR_MORE * expected:
                fewer = say(
                    "Far less is expected to become {poor} in those years: about {size} {unit}.",
                    poor=self.poor_name,
                    size=self._about(expected),
                    unit=unit or say("assets"),
                )
            headline = say("{n} asset[|s] now, {more} more {within}", n=n, more=more, within=within)
            self.page.answer(question, headline, say.join(measured if unit else "", rule, fewer))
            self._lead_chart(say("Falling due") if unit else say("Assets falling due"), self.sizes)

    def _add_totals(self) -> None:
        page, say = self.page, self.say
        columns = [self._due(self.years), Column(say("Assets"), self.numbers.sum(axis=0), rounding.amount)]
        notes = [say("Assets that are alike fall due in the same year, so the list comes in waves.")]
        if self.unit:
            columns.append(Column(self.unit, self.sizes.sum(axis=0), rounding.amount))
        if self.expected is not None:
            title = self._measured(say("Expected to end up {poor}", poor=self.poor_name))
            columns.append(Column(title, self.expected.sum(axis=0), rounding.amount))
            notes.append(
                say("The last column adds up every asset's chance, and is the better guide to a yearly budget.")
            )
        page.grid(say("Due by year"), columns)
        page.paragraph(say.join(*notes), "note")
        if by := as_list(self.standing.listing.by):
            order = np.argsort(-self.sizes.sum(axis=1), kind="stable")
            years = zip(map(self._label, self.years), self.sizes[order].T, strict=True)
            columns = [Column(" / ".join(map(str, by)), np.array(self.groups, object)[order])]
            columns += [Column(year, own, rounding.amount) for year, own in years]
            columns.append(Column(say("Total"), self.sizes.sum(axis=1)[order], rounding.amount))
            page.grid(say("Due by group, in {unit}", unit=self.unit or say("assets")), columns)

    def _list_columns(self) -> list[Column]:
        say, standing, table, horizon = self.say, self.standing, self.table, self.rule.horizon
        columns = [*standing.identity(say), self._due(self.year)]
        for title, name in ((say("Earliest"), "years_until_due_lower"), (say("Latest"), "years_until_due_upper")):
            if name in table:
                columns.append(Column(title, self._year_of(name), self._label))
        columns += standing.last_seen(self.page, self.poor)
        when = say("in {n} year[|s]", n=f"{horizon:g}") if horizon % 1 else self.calendar.when(say, int(horizon))
        risk = say("Chance of being {poor} {when}", poor=self.poor_name, when=when)
        columns.append(
            Column(
                risk if self.is_rated else say("Chance of that damage {when}", when=when),
                table["risk"].to_numpy(),
                percent,
            )
        )
        columns += size_column(self.page, standing)
        if (by := " / ".join(map(str, as_list(standing.listing.by)))) and by not in [c.title for c in columns]:
            columns.append(Column(by, np.array(self.groups, object)[self.group], None, True))
        if "stale" in table and table["stale"].any():
            words = {True: say("yes"), False: say("no")}
            columns.append(Column(say("Missed an inspection"), table["stale"].to_numpy(), words.__getitem__, True))
        return columns

    def add_section(self) -> None:
        page, say, table = self.page, self.say, self.table
        page.section(say("Repairs due"))
        scenario = say("Each asset is counted once, as if nothing were repaired until then.")
        if self.rule.repairs_go_on:
            scenario = say("Repairs are taken to go on as before.")
        now = say("“Now” means that this was so by the latest inspection of all, and not in the rest of that year.")
        if not self.calendar.part:
            now = say("The records give only years, so an asset is due in the first year whose survey would show it.")
        page.paragraph(say.join(self.described, scenario, "" if self.calendar.now is None else now))
        if np.isnan(self.year).mean() < MOST_OMITTED:
            self._add_totals()
        order = np.lexsort([-table["risk"].to_numpy(), table["years_until_due"].to_numpy()])
        columns = [column._replace(values=column.values[order]) for column in self._list_columns()]
        page.grid(say("The repair list, soonest first"), columns)
        if (self.year > DECADE).any():
            page.paragraph(say("Dates more than ten years ahead are extrapolations, and only rank the assets."), "note")
