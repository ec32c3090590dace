"""What is due for repair, and when."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array
from ..data.grouping import as_list
from ..forecast.arguments import state_number
from ..states.fit import StateFit
from . import rounding
from .charts import DISTINCT, Bars
from .grid import Column
from .page import Page
from .rounding import percent
from .standing import DECADE, Standing, poor_name
from .words import Words

_ALREADY = -1  # In place of a year.
_FAR_MORE = 1.5


@dataclass(frozen=True)
class Rule:
    """When a repair is due, as `repair_table` has it."""

    state: Any = None
    at_least: float = 1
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
            return say("at least {n} of its cells [is|are] {poor}", n=rounding.exact(float(self.at_least)), poor=name)
        size = rounding.exact(float(self.at_least * (fit.forecaster.scale.cell_size or 1)))
        return say("at least {size} of it, in the file's unit, is {poor}", size=size, poor=name)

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


@dataclass(frozen=True, eq=False)
class _Due:
    page: Page
    standing: Standing
    table: pd.DataFrame  # The repair table, in the order of `standing`.
    longest: float  # The furthest year that is named.
    poor: str
    expected: Array | None  # As `totals`: what is expected to become poor, where that compares with the list.

    @property
    def year(self) -> Array:
        waits = self.table["years_until_due"].to_numpy()
        return np.where(waits == 0, _ALREADY, np.minimum(self.standing.calendar.year_of(waits), self.longest + 1))

    def label(self, year: float) -> str:
        say, calendar = self.page.say, self.standing.calendar
        if year > self.longest:
            return say("After {year}", year=calendar.year(self.longest))
        return say("Now") if year == _ALREADY else calendar.year(year)

    @property
    def years(self) -> Array:
        """Those of the totals. Without dates, year 0 is only an instant."""
        return np.array([_ALREADY, *range(self.standing.calendar.now is None, DECADE + 1)])

    def totals(self, sizes: Array) -> Array:
        """(group, year)"""
        codes, groups = self.standing.groups()
        year = self.year
        return np.array([np.bincount(codes, sizes * (year == k), len(groups)) for k in self.years]).T

    def _bars(self, caption: str, amounts: Array) -> Bars:
        totals = amounts.sum(axis=0)
        marks = [rounding.amount(total.round() if totals.max() >= 100 else total) for total in totals]
        bars = Bars(caption, list(map(self.label, self.years)), amounts, marks, rounding.amount)
        return stacked_by_group(self.page.say, bars, self.standing.groups()[1])

    @property
    def _expected_title(self) -> str:
        unit = self.standing.listing.unit
        return self.page.say("Expected to end up {poor}", poor=self.poor) + f" ({unit})" * bool(unit)

    def add_answer(self, rule: str) -> None:
        page, say, standing, unit = self.page, self.page.say, self.standing, self.standing.listing.unit
        question, lost = say("What is due, and when?"), int(np.isnan(self.year).sum())
        if lost == len(standing):
            page.answer(question, say("The data cannot forecast this"), rule)
            return
        counts, sizes = self.totals(np.ones(len(standing))), self.totals(standing.sizes)
        n, more, within = int(counts[:, 0].sum()), int(counts[:, 1:].sum()), standing.calendar.within(say, DECADE)
        unknown = say("{n} asset[|s] cannot be forecast.", n=lost) if lost else ""
        # Where many assets each have a modest chance, the list names few, though many will fail.
        if self.expected is not None and (later := self.expected[:, 1:].sum()) > _FAR_MORE * sizes[:, 1:].sum():
            about = rounding.rounded(later if unit else round(later))
            headline = (
                say("{n} asset[|s] now, and about {more} in {unit} {within}", n=n, more=about, unit=unit, within=within)
                if unit
                else say("{n} asset[|s] now, about {more} more {within}", n=n, more=about, within=within)
            )
            named = say("The model can say which for only {n} of the later ones.", n=more)
            page.answer(question, headline, say.join(named, rule, unknown))
            page.lead_chart(self._bars(self._expected_title, self.expected))
            return
        first, later = (rounding.amount(part.sum()) for part in (sizes[:, 0], sizes[:, 1:]))
        measured = say("Their total {unit} is {first} now, and {more} later.", unit=unit, first=first, more=later)
        headline = say("{n} asset[|s] now, {more} more {within}", n=n, more=more, within=within)
        page.answer(question, headline, say.join(measured if unit else "", rule, unknown))
        caption = say("{unit} falling due", unit=unit) if unit else say("Assets falling due")
        page.lead_chart(self._bars(say("{caption}; like assets fall due together", caption=caption), sizes))

    def add_totals(self) -> None:
        page, say, standing = self.page, self.page.say, self.standing
        counts, sizes, unit = self.totals(np.ones(len(standing))), self.totals(standing.sizes), standing.listing.unit
        columns = [self.column(self.years), Column(say("Assets"), counts.sum(axis=0))]
        notes = [say("Assets that are alike fall due in the same year, so the list comes in waves.")]
        if unit:
            columns.append(Column(unit, sizes.sum(axis=0), rounding.amount))
        if self.expected is not None:
            columns.append(Column(self._expected_title, self.expected.sum(axis=0), rounding.amount))
            notes.append(
                say("The last column adds up every asset's chance, and is the better guide to a yearly budget.")
            )
        page.grid(say("Due by year"), columns)
        page.paragraph(say.join(*notes), "note")
        if by := as_list(standing.listing.by):
            shown = counts if unit is None else sizes
            order = np.argsort(-shown.sum(axis=1), kind="stable")
            columns = [Column(" / ".join(map(str, by)), np.array(standing.groups()[1], object)[order])]
            columns += [
                Column(self.label(k), own[order], rounding.amount) for k, own in zip(self.years, shown.T, strict=True)
            ]
            columns.append(Column(say("Total"), shown.sum(axis=1)[order], rounding.amount))
            page.grid(say("Due by group, in {unit}", unit=unit or say("assets")), columns)

    def column(self, years: Array) -> Column:
        say = self.page.say
        return Column(
            say("Due within (years)") if self.standing.calendar.now is None else say("Due"), years, self.label, True
        )

    def add_list(self, rule: Rule, poor: int) -> None:
        page, say, standing, table = self.page, self.page.say, self.standing, self.table
        columns = standing.identity(say)
        if by := as_list(standing.listing.by):
            codes, groups = standing.groups()
            columns.append(Column(" / ".join(map(str, by)), np.array(groups, object)[codes], None, True))
        columns += [*standing.last_seen(page, poor), self.column(self.year)]
        for title, name in ((say("Earliest"), "years_until_due_lower"), (say("Latest"), "years_until_due_upper")):
            if name in table:
                columns.append(
                    Column(title, replace(self, table=table.assign(years_until_due=table[name])).year, self.label)
                )
        when = say("in {n} year[|s]", n=f"{rule.horizon:g}")
        when = standing.calendar.when(say, int(rule.horizon)) if rule.horizon % 1 == 0 else when
        columns.append(Column(say("Chance {when}", when=when), table["risk"].to_numpy(), percent))
        columns += [Column(unit, standing.sizes, as_size) for unit in filter(None, [standing.listing.unit])]
        if "stale" in table and table["stale"].any():
            words = {True: say("yes"), False: say("no")}
            columns.append(Column(say("Missed an inspection"), table["stale"].to_numpy(), words.__getitem__, True))
        order = np.lexsort([-table["risk"].to_numpy(), table["years_until_due"].to_numpy()])
        page.grid(say("The repair list, soonest first"), [c._replace(values=c.values[order]) for c in columns])
        if (self.year > DECADE).any():
            page.paragraph(say("Dates more than ten years ahead are extrapolations, and only rank the assets."), "note")


def as_size(size: float) -> str:
    return f"{size:,.0f}" if size >= 1000 else f"{size:.4g}"


def add_repairs(page: Page, fit: StateFit, standing: Standing, rule: Rule, poor: Array, longest: float) -> None:
    """`poor` is the amount (group, year) that is expected to be so, if nothing is repaired."""
    say, listing = page.say, standing.listing
    table, expected = fit.repair_table(listing.table, **rule.keywords, **listing.reading), None
    if fit.forecaster.scale.is_rated and not rule.repairs_go_on and not np.isnan(poor).any():
        expected = np.maximum(np.diff(poor, prepend=0), 0)
        expected = expected if standing.calendar.now is None else np.insert(expected, 1, 0, axis=1)
    name = poor_name(say, fit.states, state_number(rule.state, fit.states))
    due = _Due(page, standing, table, longest, name, expected)
    described = rule.described(say, fit, not fit.forecaster.scale.is_rated)
    due.add_answer(described)
    page.section(say("Repairs due"))
    scenario = (
        say("Repairs are taken to go on as before.")
        if rule.repairs_go_on
        else say("Each asset is counted once, as if nothing were repaired until then.")
    )
    page.paragraph(
        say.join(
            described,
            scenario,
            say("“Now” means that this was so by the latest inspection of all.")
            if standing.outset.inventory.latest is not None
            else "",
        )
    )
    due.add_totals()
    due.add_list(rule, state_number(rule.state, fit.states))
