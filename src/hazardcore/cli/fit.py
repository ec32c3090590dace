"""hazardcore fit"""

import dataclasses
import os
import sys
import textwrap
from importlib import import_module
from typing import Any

import click

from ..data.safe_formula import check_formula
from ..errors import DataError, warn
from ..models.catalogue import KINDS
from ..models.hazard.mixed_fit import MixedFit
from ..report import fit as sections
from ..report.asset import add_asset, asset_tables, typical
from ..report.page import Page
from ..report.tables import Table
from ..states.check import Check
from ..storage.file import load
from .console import command_line, reworded, say
from .forecast import asked_asset
from .observations import Form, choose_form, observe
from .options import Options, check_outputs, given, refuse
from .output import print_for_programs, show, write_csv, write_report
from .reading import Source, as_number

_MODELS = {name.partition("-")[0]: kind for name, kind in KINDS.items()}
_DEFAULTS = {"Ratings": "markov", "Counts": "aggregated", "Lifetimes": "weibull"}
_MAXIMISING = ("errors", "max_iterations")
_SAMPLING = ("draws", "chains", "warmup", "sampler", "seed", "prior")


def _model(options: Options, form: Form) -> Any:
    kind = _MODELS[name := options["model"] or _DEFAULTS[form.kind.__name__]]
    model = getattr(import_module("..", __package__), kind.model)
    if model._observations is not form.kind:
        wanted = model._observations.__name__.lower()
        raise click.UsageError(f"--model {name} needs {wanted}, but these flags say that a row is {form.row}.")
    others = {argument: None for other in _MODELS.values() for argument in other.arguments}
    refuse(options, [argument for argument in others if argument not in kind.arguments], f"with --model {name}")
    arguments = given(options, kind.arguments)
    if len(formulas := arguments.get("formula", ())) == 1:
        arguments["formula"] = formulas[0]
    elif formulas and name == "weibull":
        raise click.UsageError("--model weibull has no stages, so give --formula once.")
    # "1" is the formula of a share that is estimated; "1.0" fixes it.
    if arguments.get("share", "1") != "1" and as_number(arguments["share"]) is not None:
        arguments["share"] = as_number(arguments["share"])
    if options["save"]:  # Refused now, and not after a long fit.
        for text in [*formulas, *given(arguments, ("delay", "share")).values()]:
            if isinstance(text, str):
                check_formula(text)
    return model(**arguments)


def _check_flags(options: Options, form: Form) -> None:
    check_outputs(options, [*options["files"], *options["nbi"]])
    if options["sample"]:
        refuse(options, _MAXIMISING, "with --sample")
    else:
        refuse(options, _SAMPLING, "without --sample")
    if not options["report"]:
        refuse(options, ("at", "cells", "years"), "without --report; see 'hazardcore forecast'")
    if not options["heterogeneity"]:
        refuse(options, ["groups"], "without --heterogeneity")
    if form.kind.__name__ == "Lifetimes":
        refuse(options, ["cells"], "with lifetimes")


def _estimate(model: Any, data: Any, options: Options) -> Any:
    settings = given(options, (*_MAXIMISING, *_SAMPLING, "level", "threads"))
    if "prior" in settings:
        settings["prior"] = load(settings["prior"])
    say(f"{'Sampling' if options['sample'] else 'Fitting'} {model!r} on {len(data):,} {data.noun}")
    return (model.sample if options["sample"] else model.fit)(data, **settings)


def _check(fit: Any) -> Check | None:
    try:
        return fit.check()
    except DataError as error:
        warn(f"The fit could not be checked. {error}")
        return None


def show_verdict(check: Check) -> None:
    show(f"\nCheck of fit: {'no misfit found' if check.ok else 'MISFIT'}")
    for message in check.messages:
        show(textwrap.fill(reworded(message), 100, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False))


def _facts(fit: Any, check: Check | None) -> dict[str, Any]:
    facts = {
        "model": {"name": type(fit.model).__name__, **dataclasses.asdict(fit.model)},
        "states": getattr(fit, "states", None),
        "rows": fit._basis.rows,
        "excluded": fit._basis.exclusions,
        "level": fit._estimate.level,
    }
    for name in ("converged", "not_estimable", "loglik", "aic", "likelihood", "sampler", "waic", "waic_se", "p_waic"):
        facts[name] = getattr(fit, name, None)
    if isinstance(fit, MixedFit):
        facts.update(variance=fit.variance, variance_interval=fit.variance_interval)
    facts["check"] = None
    if check is not None:
        messages = [reworded(message) for message in check.messages]
        facts["check"] = {"ok": bool(check.ok), "messages": messages, "log_score": check.log_score}
        facts["check"].update(table=check.table, spread=check.spread)
    return facts


def _report(fit: Any, data: Any, check: Check | None, source: Source, options: Options) -> Page:
    files = ", ".join(os.path.basename(path) for path in options["files"][:3]) + ", ..." * (len(options["files"]) > 3)
    page, basis = Page(f"{type(fit.model).__name__} fitted to {files}", command_line()), fit._basis
    page.section("What was read")
    states = {"States, best first": ", ".join(map(str, fit.states))} if hasattr(fit, "states") else {}
    weighted = "" if basis.weight == basis.rows else f", of total weight {basis.weight:,.10g}"
    page.facts({**source.facts, **states, "Fitted to": f"{basis.rows:,} {basis.noun}{weighted}"})
    sections.add_excluded(page, source.as_read(fit.excluded))
    sections.add_estimates(page, fit)
    sections.add_groups(page, fit)
    sections.add_diagnostics(page, fit)
    if check is not None:
        sections.add_check(page, check, reworded)
    page.section("Forecast")
    asset = typical(asked_asset(fit, {**options, "draws": None, "seed": None, "state": None}), fit, data)
    if set(asset.at) - set(dict(options["at"])):
        page.paragraph("Covariates not given with --at are the data's median, or its commonest category.", "note")
    add_asset(page, fit, asset, asset_tables(fit, asset))
    return page


def run(options: Options) -> None:
    form = choose_form(options)
    _check_flags(options, form)
    model, source = _model(options, form), Source(options)
    if options["heterogeneity"]:
        model = dataclasses.replace(model, heterogeneity=source.key(options["heterogeneity"]))
    data = observe(form, options, source)
    fit = _estimate(model, data, options)
    if options["save"]:
        fit.save(options["save"])
        say(f"Saved the fit to {options['save']}")
    check = _check(fit) if options["report"] or not options["csv"] else None
    if options["excluded"]:
        write_csv(sections.excluded_rows(source.as_read(fit.excluded)), options["excluded"])
    if options["groups"]:
        write_csv(sections.groups(fit), options["groups"])
    if options["report"]:
        write_report(_report(fit, data, check, source, options), options["report"])
    tables = [Table("coef", "Coefficients", sections.coefficients(fit))]
    if options["json"] and isinstance(fit, MixedFit):
        tables.append(Table("groups", "Groups", sections.groups(fit)))
    if not print_for_programs(options, _facts(fit, check), tables):
        # A terminal has just shown the warnings; a file needs its own copy.
        kept = () if sys.stdout.isatty() else tuple(map(reworded, fit.warnings))
        show(dataclasses.replace(fit, warnings=kept).summary())
        if check is not None:
            show_verdict(check)
