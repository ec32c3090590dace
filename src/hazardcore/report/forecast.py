"""The report of a fit: its four answers, what lies behind each, and then the method."""

from collections.abc import Sequence
from dataclasses import replace

from ..data.grouping import as_list
from ..errors import DataError, warn
from ..evaluation.backtest_result import Backtest
from ..fitting.content import Asset, Table
from ..fitting.fit import Fit
from ..forecast.arguments import state_number
from ..io.sheet_rows import SheetRows
from ..states.fit import StateFit
from . import fit as method
from .effects import add_effects
from .life import add_asset, add_life_answer, add_one_asset_answers
from .network import add_condition
from .page import DOUBTFUL, Page
from .renewals import add_renewals
from .repairs import Rule, add_repairs
from .standing import Calendar, Listing, Standing
from .trust import add_trust, add_trust_answer, trial_of
from .typical import Reach, spreads, typical


def begin(page: Page, fit: Fit) -> Reach:
    """Tell the page of the fit's warnings, the user's own names, and how far ahead the records speak."""
    reach, predictors, reading = Reach.of(page.say, fit), fit.record.predictors, fit.record.basis.reading
    page.years = reach.years
    names = [*predictors.variables, fit.model.group, *(fit.states if isinstance(fit, StateFit) else ())]
    page.own_names |= set(map(str, [*names, fit.record.basis.id, *reading.get("id", ()), reading.get("time")]))
    page.caution(fit.warnings, SheetRows() if fit.training is None else page.origin.rows)
    return reach


def introduce(page: Page, assets: int, calendar: Calendar) -> None:
    say, first = page.say, calendar.first
    dated = say("as of the latest inspection, in {year}", year=str(first)) if first is not None else ""
    page.subtitle[:0] = [say("{n} asset[|s]", n=assets), dated]


def _add_network(page: Page, fit: StateFit, standing: Standing, rule: Rule, reach: Reach) -> None:
    introduce(page, len(standing), standing.calendar)
    poor = add_condition(page, fit, standing, state_number(rule.state, fit.states))
    try:
        add_repairs(page, fit, standing, rule, poor, reach.longest)
    except DataError as error:
        if replace(rule, state=None) != Rule():  # The user's own rule must hold.
            raise
        page.answer(
            page.say("What is due, and when?"), page.say("The data cannot forecast this"), page.plain(error), DOUBTFUL
        )


def add_forecast(
    page: Page,
    fit: Fit,
    listing: Listing | None,
    asked: Asset,
    rule: Rule,
    backtest: Backtest | bool = True,
    asked_tables: Sequence[Table] = (),
) -> None:
    """Of the `listing`, or without one of the asset `asked` for. A typical asset fills in what that leaves open."""
    say, reach = page.say, begin(page, fit)
    page.title = say("Deterioration and repair forecast")
    rows = listing.rows(page.origin.rows) if listing else page.origin.rows
    poor, standing = state_number(rule.state, fit.states) if isinstance(fit, StateFit) else 0, None
    with page.listening(rows):
        if listing and isinstance(fit, StateFit):
            page.own_names |= set(map(str, as_list(listing.by)))
            reading = {name: value for name, value in listing.totalled().items() if name not in ("draws", "seed")}
            try:
                standing = Standing(fit.outset(listing.table, 1, **reading), listing, rows)
            except DataError as error:
                if listing.is_asked_for:
                    raise
                warn(str(error))
                listing = None
        covariates = spreads(fit, standing.outset.inventory.table if standing else None)
        asset = typical(replace(asked, state=rule.state, at_least=rule.at_least), fit, covariates)
        is_typical = listing is not None or fit.training is not None or asset.at != asked.at
        add_life_answer(page, fit, asset, reach, is_typical)
        if isinstance(fit, StateFit):
            if standing:
                _add_network(page, fit, standing, rule, reach)
            else:
                add_one_asset_answers(page, fit, asset, reach, rule.probability)
        elif listing:
            add_renewals(page, fit, listing)
        if asked_tables:
            page.section(say("The forecast in full"))
        for table in asked_tables:
            page.table(table)
        add_trust_answer(page, fit, trial := trial_of(say, fit, listing, backtest, poor))

        page.section(say("How long an asset lasts"))
        if listing is None and is_typical:
            page.paragraph(
                say("No list of today's assets was given, so this report cannot speak of the network."), DOUBTFUL
            )
        if asset.at != asked.at:
            page.paragraph(
                say("A typical asset has the middle value of each number, and the commonest of each category.")
            )
        add_asset(page, fit, asset, reach)
        add_effects(page, fit, covariates)
        add_trust(page, fit, trial)
        method.add_sections(page, fit)
        method.add_data(page, fit)
        method.add_method(page, fit)
        method.add_check(page, fit)
