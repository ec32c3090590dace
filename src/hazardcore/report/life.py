"""How long an asset lasts, and the forecast for one asset."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..fitting.content import Asset
from ..fitting.fit import Fit
from ..forecast.arguments import state_number
from ..states.fit import StateFit
from . import rounding
from .grid import as_written
from .network import unrepaired_bars
from .page import DOUBTFUL, Page
from .repairs import Rule
from .standing import DECADE, Calendar, poor_name, state_name
from .typical import Reach
from .words import Words

_WIDE = 1.1  # A narrower range is not worth a manager's time.


def _values(say: Words, asset: Asset) -> str:
    return say.listed(
        f"{name} = {f'{v:.6g}' if isinstance(v, float) else as_written(v)}" for name, v in asset.at.items()
    )


def describe(say: Words, fit: Fit, asset: Asset) -> str:
    """Which asset a forecast is for."""
    if np.ndim(asset.cells):
        subject = say("a section with {counts} cells by state", counts=say.listed(f"{n:g}" for n in asset.cells))
    elif asset.cells is not None:
        subject = say("a new section of {n} cells", n=f"{asset.cells:g}")
    else:
        subject = (
            say("a new asset") if asset.start is None else say("an asset now in state {state}", state=str(asset.start))
        )
    given = _values(say, asset)
    group, level = fit.model.group, f"{100 * fit.record.estimate.level:g}%"
    return say.join(
        say("The forecast is for {subject}, with {given}.", subject=subject, given=given)
        if given
        else say("The forecast is for {subject}.", subject=subject),
        say("It averages over the groups of {group}.", group=str(group))
        if group is not None and group not in asset.at
        else "",
        say("Limits are {level} intervals.", level=level) if asset.sampling.get("draws") != 0 else "",
    )


def _meaning(say: Words, fit: Fit, asset: Asset, is_median: bool) -> str:
    if not isinstance(fit, StateFit):
        return say("That is the average age at renewal.")
    if asset.cells is not None:
        event = Rule(asset.state, asset.at_least).event(say, fit, True)
        return say("By then, without repairs, a section has an even chance that {event}.", event=event)
    start, poor = fit.states[0] if asset.start is None else asset.start, state_number(asset.state, fit.states)
    names = {"start": state_name(say, start), "poor": poor_name(say, fit.states, poor, is_noun=True)}
    if is_median:
        return say("That is the time in which half go from {start} to {poor}, without repairs.", **names)
    if fit.forecaster.scale.is_rated:
        return say("That is the average time from {start} to {poor}, without repairs.", **names)
    return say("That is the average time for any one spot to go from {start} to {poor}, without repairs.", **names)


def _scatter(say: Words, fit: Fit, asset: Asset, reach: Reach) -> str:
    """How far single assets differ, which is far more than their average is in doubt."""
    forecast = fit.report_asset(replace(asset, years=[0], probability=(0.1, 0.9), sampling={"draws": 0}))
    ends = next(table.frame["estimate"] for table in forecast.tables if table.years and "probability" in table.frame)
    if ends.isna().any() or not 0 < ends.iloc[0] <= reach.longest:
        return ""
    lower, upper = (reach.years(end, 2 + (end >= 100)) for end in ends)
    return say("Assets differ: eight in ten take {lower} to {upper} years.", lower=lower, upper=upper)


def _time(say: Words, reach: Reach, years: pd.Series) -> tuple[str, str]:
    """A headline, and its range and its doubt."""
    if np.isnan(estimate := years["estimate"]):
        return say("The data cannot say"), ""
    if estimate > reach.longest:
        return say("Over {n} years", n=reach.longest), reach.doubt(estimate)
    lower, upper = (reach.years(years.get(end, np.nan), 2) for end in ("lower", "upper"))
    is_range = years.get("upper", np.nan) > _WIDE * years.get("lower", np.nan) and lower != upper
    span = say("It could be {lower} to {upper} years.", lower=lower, upper=upper) if is_range else ""
    return say("About {n} year[|s]", n=reach.years(estimate, 2)), say.join(span, reach.doubt(estimate))


def add_life_answer(page: Page, fit: Fit, asset: Asset, reach: Reach, is_typical: bool) -> None:
    say, life = page.say, fit.report_life(asset)
    headline, remark = _time(say, reach, life)
    question = say("How long do the assets last?") if is_typical else say("How long does it last?")
    whose = say("It is for a typical asset.") if is_typical else say("It is for {values}.", values=_values(say, asset))
    meaning = say.join(_meaning(say, fit, asset, "probability" in life), whose if asset.at else "")
    text = say.join(meaning, remark, _scatter(say, fit, asset, reach))
    is_doubtful = np.isnan(life["estimate"]) or reach.doubt(life["estimate"])
    page.answer(question, headline, text, DOUBTFUL if is_doubtful else "")


def add_one_asset_answers(page: Page, fit: StateFit, asset: Asset, reach: Reach, probability: float) -> None:
    """Its risk and its repair date, where there is no network to speak of."""
    say, options, poor = page.say, {"state": asset.state, **asset.options}, state_number(asset.state, fit.states)
    is_section, rule = asset.cells is not None, Rule(asset.state, asset.at_least, probability)
    if is_section:
        section = asset.section | asset.options
        risk, due = (
            fit.damage_probability([0, DECADE], **section),
            fit.time_to_damage(probability=probability, **section),
        )
    else:
        risk = fit.reach_probability([0, DECADE], start=asset.start, **options)
        due = fit.time_to_state(probability, start=asset.start, **options)
    (first, last), calendar = risk["estimate"], Calendar()
    figures = {"first": rounding.percent(first), "last": rounding.percent(last)}
    is_new = asset.start is None and not np.ndim(asset.cells)
    now = say("when new") if is_new else calendar.when(say, 0)
    page.answer(
        say("What is the chance that {event}?", event=rule.event(say, fit, is_section)),
        say("The data cannot forecast this")
        if np.isnan(last)
        else say("{first} {now}, {last} {later}", now=now, later=calendar.when(say, DECADE), **figures),
        say.join(
            say("That is if nothing is repaired."),
            describe(say, fit, Asset(asset.at, None, asset.start, asset.cells, sampling={"draws": 0})),
        ),
    )
    headline, remark = _time(say, reach, due.iloc[0])
    headline = say("Now") if due["estimate"].iloc[0] == 0 else headline
    page.answer(say("How long until repair is due?"), headline, say.join(rule.described(say, fit, is_section), remark))
    shares = fit.state_distribution(np.arange(2 * DECADE + 1), asset.first_state, at=asset.at, draws=0)["estimate"]
    if shares.notna().all():
        page.lead_chart(
            unrepaired_bars(say, calendar, shares.to_numpy().reshape(-1, len(fit.states)), fit.states, poor)
        )


def add_asset(page: Page, fit: Fit, asset: Asset, reach: Reach) -> None:
    forecast = fit.report_asset(asset)
    page.paragraph(describe(page.say, fit, asset))
    if reach.oldest is None and "time" in fit.record.basis.reading:
        page.paragraph(page.say("A whole life is pieced together from the changes between inspections."))
    durations = [table.frame[name] for table in forecast.tables for name in table.years if name == "estimate"]
    is_far = any((own > reach.longest).any() for own in durations)
    for table in sorted(forecast.tables, key=lambda table: not table.years):
        page.table(table, folded=not table.years)
    if is_far:
        page.paragraph(
            page.say("A time of over {n} years is an extrapolation, so no number is given.", n=reach.longest), "note"
        )
    for figure in forecast.figures:
        if not (is_far and figure.spans_the_life):
            page.figure(figure)
