"""The report of a fit: its four answers, what lies behind each, and then the method."""

from collections.abc import Sequence
from dataclasses import replace

from ..data.grouping import as_list
from ..data.observations import counted
from ..errors import DataError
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
from .origin import Caution
from .page import DOUBTFUL, Page
from .renewals import add_renewals
from .repairs import Repairs, Rule
from .standing import MOSTLY, Listing, Standing, end_of, poor_state
from .trust import add_trust, add_trust_answer, trial_of
from .typical import Reach, are_seen, section_sizes, spreads, typical, usual_damage

_STRAY = 0.5  # Years after the ordinary end of the records.


def begin(page: Page, fit: Fit) -> Reach:
    """Tell the page of the fit's warnings, the user's own names, and how far ahead the records speak."""
    reach, predictors, basis = Reach.of(page.say, fit), fit.record.predictors, fit.record.basis
    page.years = reach.years
    names = [*predictors.variables, fit.model.group, *(fit.states if isinstance(fit, StateFit) else ())]
    page.own_names |= set(map(str, [*names, basis.id, *basis.reading.get("id", ()), basis.reading.get("time")]))
    if basis.exclusions and not page.origin.command:  # A command has heard the reading's own warning.
        page.caution([f"Left out {sum(basis.exclusions.values()):,} row(s): {counted(basis.exclusions)}."], None)
    page.caution(fit.warnings, None if fit.training is None else page.origin.rows)
    return reach


def introduce(page: Page, assets: int, standing: Standing) -> None:
    """Which assets the page is of, and when."""
    say, first, (inventory, where, *_) = page.say, standing.calendar.first, standing.outset
    dated = say("as of the latest inspection, in {year}", year=str(first)) if first is not None else ""
    if isinstance(where.since, int | float) and where.since:
        dated = say("as forecast {n} year[|s] after each was inspected", n=f"{where.since:g}")
    page.subtitle[:0] = [say("{n} asset[|s]", n=assets), dated]
    if standing.listing.may_repeat:
        page.notice(say("Each row is taken for one asset. If an asset has several rows, the totals are too large."))
    if first is not None and inventory.latest is not None and standing.stale_share <= MOSTLY:
        ordinary = end_of(when := inventory.latest.when)
        if when.max() - ordinary > _STRAY:
            page.notice(
                say(
                    "“Now” is set by {n} asset[|s], last inspected up to {months} months after all the others. "
                    "Check the latest dates, since every other asset is worn forward to them.",
                    n=int((when > ordinary).sum()),
                    months=round(12 * (when.max() - ordinary)),
                )
            )


def _standing(fit: StateFit, listing: Listing, rows: SheetRows, **scenario: bool) -> Standing:
    reading = {name: value for name, value in listing.totalled(**scenario).items() if name not in ("draws", "seed")}
    return Standing(fit.outset(listing.table, 1, **reading), listing, rows)


def _add_network(page: Page, fit: StateFit, standing: Standing, rule: Rule, reach: Reach, is_own_rule: bool) -> None:
    say, maintained = page.say, None
    introduce(page, round(standing.numbers.sum()), standing)
    standing.report_lacking()
    if fit.forecaster.assumes_repairs:
        maintained = _standing(fit, standing.listing, standing.rows, repairs_go_on=True)
    add_condition(page, standing, maintained, state_number(rule.state, fit.states))
    try:
        repairs = Repairs(page, fit, standing, rule, reach.longest)
    except DataError as error:
        if is_own_rule:
            raise
        page.answer(say("What is due, and when?"), say("The data cannot forecast this"), page.plain(error), DOUBTFUL)
    else:
        repairs.add_answer()
        repairs.add_section()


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
    say, reach, standing, obstacle = page.say, begin(page, fit), None, ""
    page.title = say("Deterioration and repair forecast")
    rows = listing.rows(page.origin.rows) if listing else page.origin.rows
    poor = poor_state(rule.state, fit.states) if isinstance(fit, StateFit) else 0
    with page.listening(rows):
        if listing and isinstance(fit, StateFit):
            page.own_names |= set(map(str, as_list(listing.by)))
            try:
                standing = _standing(fit, listing, rows)
            except DataError as error:
                if listing.is_asked_for:
                    raise
                listing, obstacle = None, page.plain(Caution(str(error), rows).with_sheet_rows)
        covariates = spreads(fit, standing.outset.inventory.table if standing else listing and listing.table)
        sizes, is_own_rule = section_sizes(fit, standing), replace(rule, state=None) != Rule()
        at_least = usual_damage(fit, sizes) if rule.at_least is None else rule.at_least
        asset = typical(replace(asked, state=rule.state, at_least=at_least), fit, covariates, sizes)
        is_of_many = listing is not None or fit.training is not None or asset.at != asked.at
        add_life_answer(page, fit, asset, reach, is_of_many and not asked.at and are_seen(covariates))
        if isinstance(fit, StateFit) and standing:
            _add_network(page, fit, standing, replace(rule, at_least=at_least), reach, is_own_rule)
        elif isinstance(fit, StateFit):
            add_one_asset_answers(page, fit, asset, reach, rule.probability)
        elif listing:
            add_renewals(page, fit, listing)
        if asked_tables:
            page.section(say("The forecast in full"))
        for table in asked_tables:
            page.table(table)
        add_trust_answer(page, fit, trial := trial_of(say, fit, listing, backtest, poor), standing)

        page.section(say("How long an asset lasts"))
        if listing is None and is_of_many:
            page.subtitle.insert(0, say("for one asset, not the network"))
            lack = say("There is no usable list of the assets with their latest condition.")
            page.paragraph(say.join(lack, obstacle), DOUBTFUL)
        if asset.at != asked.at and are_seen(covariates):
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
