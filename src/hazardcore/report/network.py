"""How much of a network is poor, now and later."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..data.grouping import as_list
from . import rounding
from .charts import Bars, state_colours
from .grid import Column
from .page import Page
from .rounding import percent
from .standing import DECADE, Calendar, Standing, poor_name
from .words import Words

_YEARS = np.arange(DECADE + 1)
_MANY_STALE = 0.1


def condition_bars(say: Words, caption: str, labels: list[str], shares: Array, states: list[Any], poor: int) -> Bars:
    """Of shares (label, state), marked with the poor share."""
    marks = list(map(percent, shares[:, poor:].sum(axis=1)))
    return Bars(
        caption, labels, shares.T, marks, percent, list(map(say.state, states)), state_colours(len(states), poor)
    )


def unrepaired_bars(say: Words, calendar: Calendar, shares: Array, states: list[Any], poor: int) -> Bars:
    caption = say("Condition if nothing is repaired, with the share that is {poor}", poor=poor_name(say, states, poor))
    return condition_bars(say, caption, list(map(calendar.year, range(len(shares)))), shares, states, poor)


def share_columns(say: Words, states: Sequence[Any], shares: Array) -> list[Column]:
    return [Column(say.state(state), own, percent) for state, own in zip(states, shares.T, strict=True)]


def measured_by(page: Page, standing: Standing) -> str:
    if (unit := standing.listing.unit(page)) is not None:
        return page.say("Shares are measured in {unit}.", unit=unit)
    if standing.outset.forecaster.scale.is_rated:
        return page.say("Shares are by number of assets.")
    return page.say("Shares are of the sections' total size.")


def staleness(say: Words, standing: Standing) -> str:
    if standing.stale_share < _MANY_STALE:
        return ""
    share = percent(standing.stale_share)
    return say("{share} of the assets have no recent inspection, so even the present is a forecast.", share=share)


def left_out(say: Words, omitted: int) -> str:
    return say("This leaves out {n} asset[|s] of a kind that cannot be forecast.", n=omitted) if omitted else ""


def _shares(amounts: Array) -> Array:
    """Of amounts (..., year, state). A state that cannot be forecast leaves the others known: the total is fixed."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return amounts / np.fmax.reduce(amounts.sum(axis=-1, keepdims=True), axis=-2, keepdims=True)


def _as_found(say: Words, standing: Standing, poor: int) -> tuple[str, float]:
    found, latest = standing.found * standing.sizes, standing.outset.inventory.latest
    share = np.nansum(found[poor:]) / (np.nansum(found) or np.nan)
    figures = {"share": percent(share), "poor": poor_name(say, standing.states, poor)}
    is_renewed = latest is not None and latest.is_renewed is not None and latest.is_renewed.any()
    if is_renewed and standing.outset.chances is None:
        return say(
            "{share} were found {poor} at their last inspection, and have not been repaired since.", **figures
        ), share
    return say("At their last inspection, {share} were found {poor}.", **figures), share


def add_condition(page: Page, standing: Standing, maintained: Standing | None, poor: int) -> None:
    """`maintained` is the same network with its repairs going on, if the model has them."""
    say, calendar, states = page.say, standing.calendar, standing.states
    (amounts, omitted), name = standing.totals(_YEARS), poor_name(say, states, poor)
    shares = _shares(amounts.sum(axis=0))
    unrepaired = shares[:, poor:].sum(axis=1)
    kept_up = None if maintained is None else _shares(maintained.totals(_YEARS)[0].sum(axis=0))[:, poor:].sum(axis=1)
    as_found, found = _as_found(say, standing, poor)
    basis = say.join(measured_by(page, standing), left_out(say, omitted), staleness(say, standing))

    question = say("How much is {poor}?", poor=name)
    if np.isnan(unrepaired[-1]):
        page.answer(question, say("The data cannot forecast this"), as_found)
    else:
        first, last = percent(unrepaired[0]), percent(unrepaired[-1])
        now, later = calendar.when(say, 0), calendar.when(say, DECADE)
        headline = say("{first} {now}, {last} {later} without repairs", first=first, now=now, last=last, later=later)
        otherwise = ""
        if kept_up is not None:
            otherwise = say("If repairs go on as before, {share} {later}.", share=percent(kept_up[-1]), later=later)
        page.answer(question, headline, say.join(otherwise, basis))
        page.lead_chart(unrepaired_bars(say, calendar, shares, states, poor))

    page.section(say("Condition"))
    moved = say("The first row differs, because it allows for the wear since then.")
    if standing.outset.chances is not None:
        moved = say("The first row differs, because it allows for the wear since then and for any misratings.")
    page.paragraph(say.join(basis, as_found, moved if percent(found) != percent(unrepaired[0]) and not omitted else ""))
    columns = [calendar.column(say, _YEARS), *share_columns(say, states, shares)]
    if poor < len(states) - 1:
        columns.append(Column(name, unrepaired, percent))
    if kept_up is not None:
        columns.append(Column(say("{poor}, if repairs go on as before", poor=name), kept_up, percent))
    page.grid(say("Share in each state, if nothing is repaired"), columns)
    if by := as_list(standing.listing.by):
        own, size = _shares(amounts)[:, :, poor:].sum(axis=2), np.fmax.reduce(amounts.sum(axis=2), axis=1)
        order = np.argsort(-own[:, -1], kind="stable")
        columns = [
            Column(" / ".join(map(str, by)), np.array(standing.groups()[1], object)[order]),
            Column(standing.listing.unit(page) or say("Size"), size[order], rounding.amount),
            *(Column(calendar.when(say, k), own[order, k], percent) for k in (0, DECADE // 2, DECADE)),
        ]
        page.grid(say("Share that is {poor} by group, if nothing is repaired", poor=name), columns)
