"""hazardcore backtest"""

import textwrap
from typing import Any

import click

from ..data.histories import Histories
from ..data.ratings import Ratings
from ..evaluation.backtest_result import Backtest
from ..evaluation.backtesting import backtest
from ..fitting.fit import Fit
from ..fitting.model import Model
from ..models.catalogue import CATALOGUE
from ..report.backtest import add_backtest, backtest_tables
from ..report.fit import add_facts
from . import flags as declared
from .console import say
from .fit import chosen_model
from .observations import Form, choose_form, implied, observe
from .options import Options, given, label, refuse
from .output import (
    check_outputs,
    excluded_rows,
    new_page,
    print_for_programs,
    show,
    show_table,
    write_csv,
    write_report,
    writing_afterwards,
)
from .reading import Source


def _models(options: Options, forms: list[Form]) -> list[Model[Any, Fit]]:
    """By default, the usual model of each form. Each takes those of the flags that are its own."""
    entries = {entry.kind.short_name: entry for entry in CATALOGUE}
    usual = [name for name, e in entries.items() if e.kind.default_for in [form.kind.__name__ for form in forms]]
    owned = {name: [argument.name for argument in entries[name].kind.arguments] for name in options["model"] or usual}
    flags = declared.names(declared.FIT["Model"][1:])
    unused = [flag for flag in flags if not any(flag in own for own in owned.values())]
    refuse(options, unused, f"with --model {' or '.join(owned)}")
    return [
        chosen_model(
            options | dict.fromkeys(set(flags) - set(own)) | {"model": name},
            next((form for form in forms if form.kind is entries[name].model().observations), forms[0]),
        )
        for name, own in owned.items()
    ]


def _report(result: Backtest, source: Source, options: Options) -> None:
    add_backtest(page := new_page(options, source.facts), result, options["poor"])
    page.section(page.say("The data"))
    add_facts(page, {})
    write_report(page, options)


def run(options: Options) -> None:
    unused = dict.fromkeys(name for section in declared.FIT.values() for name in declared.names(section))
    options = unused | options
    if not (options["id"] and (options["time"] or "time" in implied(options))):
        raise click.UsageError("A back-test needs a row for each inspection. Give --id and --time.")
    forms = [choose_form(options | {"model": None})]
    if forms[0].kind is Ratings:
        forms.append(forms[0]._replace(build=Histories.from_inspections))
    check_outputs(options, [*options["files"], *options["nbi"]])
    models, source = _models(options, forms), Source(options)
    for k, model in enumerate(models):
        keys = given(options, (argument.name for argument in model.kind.arguments if argument.form == "column"))
        models[k] = type(model)(**model.arguments | {name: source.key(text) for name, text in keys.items()})
    data, cuts = observe(forms[-1], options, source), [label(text) for text in options["until"]]
    say(f"Fitting {len(models)} model(s) up to {', '.join(options['until'])}")
    result = backtest(models, data, cut=cuts, horizon=options["horizon"], threads=options["threads"])
    facts, tables = {"cuts": cuts, "horizon": options["horizon"], "messages": result.messages}, backtest_tables(result)
    with writing_afterwards() as later:
        if options["excluded"]:
            later(lambda: write_csv(excluded_rows(source.as_read(data.excluded)), options, "excluded"))
        if options["report"]:
            later(lambda: _report(result, source, options))
        if not print_for_programs(options, facts, tables):
            for message in result.messages:
                show(textwrap.fill(message, 100, initial_indent="- ", subsequent_indent="  "))
            for table in tables[:2]:
                show_table(table)
