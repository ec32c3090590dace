"""hazardcore forecast"""

import inspect
from typing import Any

import click
import pandas as pd

from ..data.columns import Columns
from ..data.reading import recalled
from ..errors import DataError, listed, warn
from ..fitting.content import Asset, Table, by_state
from ..fitting.fit import Fit
from ..forecast.arguments import state_number
from ..models.catalogue import load
from ..report.forecast import add_forecast
from ..report.life import describe
from ..report.repairs import Rule
from ..report.standing import Listing
from ..report.words import Words
from ..states.fit import StateFit
from . import flags as declared
from .console import say
from .maps import geometry_files, map_writer
from .options import Options, described, given, refuse
from .output import check_outputs, new_page, print_tables, write_report, writing_afterwards
from .reading import Source

_ONE_ASSET, _NETWORK, _REPAIR, _READING = (
    declared.names(declared.FORECAST[title]) for title in ("One asset", "A network", "Repair", "Reading")
)
_PROBABILITY = 0.1  # Of a repair list.
_OF_LIVES = ("age", "by", "amount", "repeat", "id", "time")


def _covariates(fit: Fit, pairs: tuple[tuple[str, Any], ...]) -> dict[str, Any]:
    """`--at`, with each name as the fit spells it."""
    group = fit.model.group
    known = Columns(
        pd.DataFrame(columns=list(dict.fromkeys([*fit.record.predictors.variables, *[group] * bool(group)])))
    )
    at: dict[Any, Any] = {}
    for name, value in pairs:
        try:
            found = known.find(name)
        except DataError:
            uses = listed(known.frame.columns, 12) or "no covariates"
            raise DataError(f"--at names {name!r}, but the model uses {uses}.") from None
        if found in at:
            raise click.UsageError(f"--at gives {name!r} twice.")
        at[found] = value
    return at


def asked_asset(fit: Fit, options: Options) -> Asset:
    asked = given(options, ("years", "start", "cells", "at_least", "probability", "state", "repairs_go_on"))
    return Asset(_covariates(fit, options.get("at", ())), sampling=given(options, ("draws", "seed")), **asked)


def _one_asset(fit: Fit, options: Options) -> tuple[str, list[Table]]:
    refuse(
        options,
        [*_NETWORK, *_READING, "repairs", "map", "horizon", "round_cells", "threads"],
        "without a FILE of assets",
    )
    if options["cells"] is None:
        refuse(options, ["at_least"], "without --cells")
    else:
        refuse(options, ["start"], "with --cells, which can list the cells in each state")
    asset = asked_asset(fit, options)
    if lacking := [name for name in fit.record.predictors.variables if name not in asset.at]:
        raise DataError(f"The model uses {listed(lacking, 12)}. Give each a value, as in --at {lacking[0]}=VALUE.")
    return describe(Words(), fit, asset), fit.report_asset(asset).tables


def _register_arguments(options: Options, source: Source) -> Options:
    if isinstance(options["years"], list):
        raise click.UsageError("Renewals are given for every year, so --years must be one horizon.")
    arguments = given(options, ("repeat", "time", "missing", "dates", "draws", "seed", "threads"))
    arguments.update(
        register=options["register"],
        age=source.span(options["age"] or "age"),
        id=source.names(options["id"]) if options["id"] else [],
    )
    if options["amount"]:
        arguments["amount"] = source.column_or_number(options["amount"])
    return arguments


def _renewals(fit: Fit, options: Options, source: Source, arguments: Options) -> tuple[str, list[Table]]:
    found = fit.forecast(source.frame, **given(options, ("years", "by")), **arguments)
    table = Table("forecast", "Expected renewals in each year", found)
    lead = f"The table lists {table.frame.attrs['assets']:,} assets, all taken to be in service now."
    return lead, [table]


def _condition(fit: StateFit, options: Options, source: Source) -> Any:
    text, rated = options["condition"], fit.forecaster.scale.is_rated
    if not rated or (text is None and "cut" not in fit.forecaster.reading):
        refuse(options, ["cut"], "without the one column of a measure as --condition")
    if text is None:
        return None
    return source.one_or_more(text) if rated and options["total"] is None else source.names(text)


def _repairs(fit: StateFit, options: Options, source: Source, arguments: Options) -> tuple[str, Table, pd.DataFrame]:
    refuse(options, ["years", *("by", "amount") * (not options["report"])], "with --repairs")
    arguments = {name: value for name, value in arguments.items() if name != "amount"}
    probability = (options["probability"] or [_PROBABILITY])[0]
    rule = {"at_least": 1, "horizon": 5, **given(options, ("at_least", "horizon", "state", "round_cells"))}
    table = found = fit.repair_table(source.frame, probability=probability, ranked=True, **rule, **arguments)
    table = table if arguments["id"] else source.as_read(table).reset_index()
    subject = "an asset is" if fit.forecaster.scale.is_rated else f"{rule['at_least']:.10g} or more cells are"
    target = fit.states[state_number(options["state"], fit.states)]
    lead = (
        f"Repair is due when, with probability {probability:g}, {subject} in state {target}"
        f"{' or worse' * (target != fit.states[-1])}. The risk is that probability in year {rule['horizon']:g}."
    )
    return lead, Table("repair_table", "Assets by the years until repair is due", table), found


def network_arguments(fit: StateFit, options: Options, source: Source) -> Options:
    """The keywords that say how to read a table of assets."""
    arguments = given(options, ("time", "cell_size", "missing", "dates", "draws", "seed", "threads"))
    arguments.update(given(options, ("built", "renewed_by", "repairs_go_on", "cut", "along")))
    if options["repaired"]:
        arguments["repaired"] = source.works(options["repaired"])
    arguments.update(
        id=source.names(options["id"]) if options["id"] else None, condition=_condition(fit, options, source)
    )
    if options["since"]:
        arguments["since"] = source.span(options["since"])
    arguments.update({n: source.column_or_number(text) for n, text in given(options, ("total", "amount")).items()})
    if options["age"]:
        arguments["age"] = source.span(options["age"])
    filled = recalled(fit.forecaster.reading, source.columns, arguments, fit.forecaster.scale)
    if taken := source.recalled | {n: value for n, value in filled.items() if arguments.get(n) is None and value}:
        taken |= {"renewed_by": taken["renewed_by"][:2]} if "renewed_by" in taken else {}
        say(f"Read as the fit was: {described(taken)}")
        source.facts["Read as the fit was"] = described(taken)
    if filled.get("time") and not filled.get("id"):
        raise click.UsageError("--time needs --id, to tell which inspections are of one asset.")
    return filled | {"id": filled.get("id") or []}


def _states(fit: StateFit, options: Options, source: Source, arguments: Options) -> tuple[str, list[Table]]:
    rule = ""
    if len(options["probability"] or ()) > 1:
        raise click.UsageError("A repair list takes one --probability.")
    if options["repairs"]:
        rule, table, found = _repairs(fit, options, source, arguments)
    else:
        refuse(options, ["map"] if options["report"] else _REPAIR, "for a network without --repairs")
        found = totals = fit.forecast(source.frame, **given(options, ("years", "by")), **arguments)
        unit = options["amount"] or ("assets" if fit.forecaster.scale.is_rated else "cells")
        digest = None if "lower" in totals else by_state(totals, fit.states)
        table = Table("forecast", f"Expected amount in each state ({unit})", totals, digest)
    now = "Year 0 is now." if options["since"] else found.attrs.get("inspections", "Year 0 is now.")
    count = found.attrs.get("assets", len(source.frame))
    is_chosen = found.columns[-1] == "scenario"
    assumed = f"The forecast is of {found.attrs['scenario']}." if is_chosen else "No repairs are assumed."
    lead = f"The table lists {count:,} assets. {now} {assumed} {rule}".strip()
    return lead, [table]


def _report(fit: Fit, options: Options, source: Source | None, reading: Options, table: Table) -> None:
    page, listing = new_page(options, source.facts if source else {}), None
    due = given(options, ("state", "at_least", "horizon", "round_cells", "repairs_go_on"))
    if len(chances := options["probability"] or [_PROBABILITY] * bool(options["repairs"])) == 1:
        due["probability"] = chances[0]
    if options["repairs"] or not source:  # As the command's own output has it.
        due.setdefault("at_least", 1)
    asset = asked_asset(fit, given(options, ("draws", "seed")) if source else options)
    if source:
        own = {name: value for name, value in reading.items() if name not in ("amount", "repairs_go_on")}
        listing = Listing(source.frame, own, reading.get("amount"), options["by"])
    has_more = source and not options["repairs"] and given(options, ("years", "draws", "repairs_go_on"))
    add_forecast(page, fit, listing, asset, Rule(**due), not options["no_backtest"], [table] * bool(has_more))
    write_report(page, options)


def run(options: Options) -> None:
    check_outputs(options, [options["fit"], *options["files"], *options["nbi"]])
    fit = load(options["fit"])
    say(f"Loaded {fit.model!r}, fitted to {fit.record.basis.rows:,} {fit.record.basis.noun}")
    for message in fit.warnings:
        warn(message)
    if not isinstance(fit, StateFit):
        of_states = [*_NETWORK, *_REPAIR, "start", "cells", "repairs_go_on"]
        allowed = (*_OF_LIVES, *["probability"] * (not options["files"]))
        refuse(options, [name for name in of_states if name not in allowed], "with a service life")
    else:
        taken = inspect.signature(fit.forecast).parameters
        untaken = [name for name in ("repeat", "age", "repairs_go_on") if name not in taken]
        refuse(options, untaken, f"with {type(fit.model).__name__}")
    source, reading = None, {}
    if options["files"]:
        refuse(options, _ONE_ASSET, "with a FILE of assets, which describes them")
        geometry, source = geometry_files(options), Source(options, fit.record.basis.reading)
        if isinstance(fit, StateFit):
            lead, tables = _states(fit, options, source, reading := network_arguments(fit, options, source))
        else:
            lead, tables = _renewals(fit, options, source, reading := _register_arguments(options, source))
    else:
        lead, tables = _one_asset(fit, options)
    with writing_afterwards() as later:
        if source and options["map"]:
            later(map_writer(tables[0].frame, options["map"], geometry, source, reading))
        if options["report"]:
            later(lambda: _report(fit, options, source, reading, tables[0]))
        print_tables(options, {"description": lead, "check": fit.verdict}, lead, tables)
