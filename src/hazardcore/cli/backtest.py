"""hazardcore backtest"""

import textwrap
from typing import Any

import click

from ..evaluation.backtest_result import Backtest
from ..evaluation.backtesting import backtest
from ..fitting.fit import Fit
from ..fitting.model import Model
from ..models.catalogue import CATALOGUE
from ..report.backtest import add_backtest, backtest_tables
from ..report.page import Page
from . import flags as declared
from .console import command_line, say
from .fit import chosen_model
from .observations import Form, choose_form, observe
from .options import Options, given, label, refuse
from .output import check_outputs, print_for_programs, show, show_table, write_report, writing_afterwards
from .reading import Source


def _models(options: Options, form: Form) -> list[Model[Any, Fit]]:
    """Each takes those of the flags that are its own."""
    names = [name for name in declared.names(declared.FIT["Model"]) if name != "model"]
    owned = {entry.kind.short_name: [argument.name for argument in entry.kind.arguments] for entry in CATALOGUE}
    if not (asked := list(dict.fromkeys(options["model"]))):
        return [chosen_model(options | {"model": None}, form)]
    unused = [name for name in names if not any(name in owned[model] for model in asked)]
    refuse(options, unused, f"with --model {' or '.join(asked)}")
    others = {model: dict.fromkeys(name for name in names if name not in owned[model]) for model in asked}
    return [chosen_model(options | others[model] | {"model": model}, form) for model in asked]


def _report(result: Backtest, source: Source, options: Options) -> Page:
    page = Page(f"Back-test up to {', '.join(options['until'])}", command_line())
    add_backtest(page, result)
    page.section("What was read")
    page.facts(source.facts)
    return page


def run(options: Options) -> None:
    unused = dict.fromkeys(name for section in declared.FIT.values() for name in declared.names(section))
    options = unused | options
    if not (options["id"] and options["time"]):
        raise click.UsageError("A back-test needs a row for each inspection. Give --id and --time.")
    form = choose_form(options)
    check_outputs(options, [*options["files"], *options["nbi"]])
    models, source = _models(options, form), Source(options)
    for k, model in enumerate(models):
        keys = given(options, (argument.name for argument in model.kind.arguments if argument.form == "column"))
        models[k] = type(model)(**model.arguments | {name: source.key(text) for name, text in keys.items()})
    data, cuts = observe(form, options, source), [label(text) for text in options["until"]]
    say(f"Fitting {len(models)} model(s) up to {', '.join(options['until'])}")
    result = backtest(models, data, cut=cuts, horizon=options["horizon"], threads=options["threads"])
    facts, tables = {"cuts": cuts, "horizon": options["horizon"], "messages": result.messages}, backtest_tables(result)
    with writing_afterwards() as later:
        if options["report"]:
            later(lambda: write_report(_report(result, source, options), options["report"]))
        if not print_for_programs(options, facts, tables):
            for message in result.messages:
                show(textwrap.fill(message, 100, initial_indent="- ", subsequent_indent="  "))
            for table in tables[:2]:
                show_table(table)
