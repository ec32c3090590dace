"""How much of a network is poor, now and later."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..data.grouping import as_list
from ..states.fit import StateFit
from . import rounding
from .charts import Bars, state_colours
from .grid import Column
from .page import Page
from .rounding import percent
from .standing import DECADE, Calendar, Standing, group_names, poor_name


def condition_bars(caption: str, calendar: Calendar, shares: Array, states: list[Any], poor: int) -> Bars:
    """Of shares (year, state), marked with the poor share."""
    labels, marks = [calendar.year(k) for k in range(len(shares))], list(map(percent, shares[:, poor:].sum(axis=1)))
    return Bars(caption, labels, shares.T, marks, percent, list(map(str, states)), state_colours(len(states), poor))


def share_columns(states: Sequence[Any], shares: Array) -> list[Column]:
    return [Column(state, own, percent) for state, own in zip(states, shares.T, strict=True)]


def measured_by(page: Page, standing: Standing) -> str:
    if (unit := standing.listing.unit) is not None:
        return page.say("Shares are by {unit}.", unit=unit)
    is_rated = standing.outset.forecaster.scale.is_rated
    return (
        page.say("Shares are by number of assets.") if is_rated else page.say("Shares are of the sections' total size.")
    )


def _totals(fit: StateFit, standing: Standing, **scenario: Any) -> tuple[list[str], Array]:
    """The groups, and their amounts (group, year, state) over ten years."""
    listing, size = standing.listing, (DECADE + 1) * len(fit.states)
    table = fit.forecast(listing.table, list(range(DECADE + 1)), by=listing.by, **listing.totalled(draws=0, **scenario))
    groups = group_names(table.iloc[::size, : len(as_list(listing.by))])
    return groups, table["estimate"].to_numpy().reshape(-1, DECADE + 1, len(fit.states))


def _shares(amounts: Array) -> Array:
    """A state that the fit cannot forecast leaves the others known, since the total never changes."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return amounts / np.fmax.reduce(amounts.sum(axis=-1, keepdims=True), axis=-2, keepdims=True)


def add_condition(page: Page, fit: StateFit, standing: Standing, poor: int) -> Array:
    """It gives back the poor amount (group, year)."""
    say, calendar, states = page.say, standing.calendar, fit.states
    groups, amounts = _totals(fit, standing)
    shares, name = _shares(amounts.sum(axis=0)), poor_name(say, states, poor)
    unrepaired, kept_up = shares[:, poor:].sum(axis=1), None
    if fit.forecaster.assumes_repairs:
        kept_up = _shares(_totals(fit, standing, repairs_go_on=True)[1].sum(axis=0))[:, poor:].sum(axis=1)
    now, later = calendar.when(say, 0), calendar.when(say, DECADE)
    found = standing.found * standing.sizes
    inspected = np.nansum(found[poor:]) / (np.nansum(found) or np.nan)
    as_found = say("At their last inspection, {share} were found {poor}.", share=percent(inspected), poor=name)

    question = say("How much is {poor}?", poor=name)
    if np.isnan(unrepaired[-1]):
        page.answer(question, say("The data cannot forecast this"), as_found)
    else:
        headline = say(
            "{first} {now}, {last} {later}",
            first=percent(unrepaired[0]),
            now=now,
            last=percent(unrepaired[-1]),
            later=later,
        )
        otherwise = "" if kept_up is None else say("If repairs go on as before, {share}.", share=percent(kept_up[-1]))
        page.answer(
            question, headline, say.join(say("That is if nothing is repaired."), otherwise, measured_by(page, standing))
        )
        caption = say("Condition if nothing is repaired, with the share that is {poor}", poor=name)
        page.lead_chart(condition_bars(caption, calendar, shares, states, poor))

    page.section(say("Condition"))
    moved = say("The first row differs, because it allows for the wear since then and for any misratings.")
    page.paragraph(
        say.join(measured_by(page, standing), as_found, moved if percent(inspected) != percent(unrepaired[0]) else "")
    )
    columns = [calendar.column(say, np.arange(DECADE + 1)), *share_columns(states, shares)]
    if poor < len(states) - 1:
        columns.append(Column(name, unrepaired, percent))
    if kept_up is not None:
        columns.append(Column(say("{poor}, if repairs go on as before", poor=name), kept_up, percent))
    page.grid(say("Share in each state, if nothing is repaired"), columns)
    if by := as_list(standing.listing.by):
        own, size = _shares(amounts)[:, :, poor:].sum(axis=2), np.fmax.reduce(amounts.sum(axis=2), axis=1)
        order = np.argsort(-own[:, -1], kind="stable")
        columns = [
            Column(" / ".join(map(str, by)), np.array(groups, object)[order]),
            Column(standing.listing.unit or say("Size"), size[order], rounding.amount),
            *(Column(calendar.when(say, k), own[order, k], percent) for k in (0, DECADE // 2, DECADE)),
        ]
        page.grid(say("Share that is {poor} by group, if nothing is repaired", poor=name), columns)
    return amounts[:, :, poor:].sum(axis=2)
