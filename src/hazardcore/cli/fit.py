"""hazardcore fit"""

import functools
import inspect
import sys
import textwrap
from typing import Any

import click
import pandas as pd

from ..data.along import LENGTH
from ..data.grouping import as_list
from ..data.inspections import Inspections
from ..data.observations import Observations, StatePairs
from ..data.safe_formula import check_formula
from ..errors import DataError, warn
from ..fitting.content import Table
from ..fitting.fit import Fit
from ..fitting.kind import Argument
from ..fitting.model import Model
from ..fitting.verdict import Check
from ..models.catalogue import CATALOGUE, load
from ..report.forecast import add_forecast
from ..report.repairs import Rule
from ..report.standing import Listing, poor_state
from ..report.writing import fitted_listing
from ..states.fit import StateFit
from . import flags as declared
from .console import flag, reworded, say
from .forecast import asked_asset
from .observations import Form, choose_form, constructor_arguments, observe
from .options import Options, given, refuse
from .output import (
    check_outputs,
    excluded_rows,
    new_page,
    print_for_programs,
    show,
    write_csv,
    write_report,
    writing_afterwards,
)
from .reading import Source, as_number

_MAXIMISING = ("errors", "max_iterations")
_SAMPLING = ("draws", "chains", "warmup", "sampler", "seed", "prior")


def _argument(argument: Argument, value: Any, model: str) -> Any:
    if argument.form == "columns":
        return value
    if isinstance(value, tuple):  # A flag that can be repeated.
        if len(value) > 1 and argument.form == "formula":
            raise click.UsageError(f"--model {model} has no stages, so give {flag(argument.name)} once.")
        return value if len(value) > 1 else value[0]
    # "1" is the formula of a number that is estimated; "1.0" fixes it.
    is_fixed = argument.form == "formula or number" and value != "1" and as_number(value) is not None
    return as_number(value) if is_fixed else value


def chosen_model(options: Options, form: Form) -> Model[Any, Fit]:
    asked, default = options["model"], form.kind.__name__
    entry = next(e for e in CATALOGUE if (e.kind.short_name == asked if asked else e.kind.default_for == default))
    model, name, own = entry.model(), entry.kind.short_name, {a.name: a for a in entry.kind.arguments}
    if model.observations is not form.kind:
        wanted = model.observations.__name__.lower()
        raise click.UsageError(f"--model {name} needs {wanted}, but these flags say that a row is {form.row}.")
    refuse(
        options, [n for n in declared.names(declared.FIT["Model"]) if n not in ("model", *own)], f"with --model {name}"
    )
    arguments = {n: _argument(own[n], value, name) for n, value in given(options, own).items()}
    for n, value in arguments.items():
        if options["save"] and own[n].is_formula and not isinstance(value, float):  # Now, and not after a long fit.
            for text in as_list(value):
                check_formula(text)
    return model(**arguments)


def _check_flags(options: Options, form: Form) -> None:
    check_outputs(options, [*options["files"], *options["nbi"], *given(options, ["prior"]).values()])
    if options["sample"]:
        refuse(options, _MAXIMISING, "with --sample")
    else:
        refuse(options, _SAMPLING, "without --sample")
    if not options["report"]:
        refuse(
            options,
            ("at", "cells", "years", "amount", "by", "at_least", "probability"),
            "without --report; see 'hazardcore forecast'",
        )
    if not options["heterogeneity"]:
        refuse(options, ["groups"], "without --heterogeneity")
    if form.kind.__name__ != "Histories":
        refuse(options, ["mistakes"], "with a model that takes ratings as exact")
    if form.kind.__name__ == "Lifetimes":
        refuse(options, ("cells", "poor", "at_least", "probability"), "with lifetimes")


def _estimate(model: Model[Any, Fit], data: Observations, options: Options) -> Fit:
    settings = given(options, (*_MAXIMISING, *_SAMPLING, "level", "threads"))
    if "prior" in settings:
        settings["prior"] = load(settings["prior"])
    say(f"{'Sampling' if options['sample'] else 'Fitting'} {model!r} on {len(data):,} {data.noun}")
    return (model.sample if options["sample"] else model.fit)(data, **settings)


def _check(fit: Fit) -> Check | None:
    try:
        return fit.own_check
    except DataError as error:
        warn(f"The fit could not be checked. {error}")
        return None


def show_verdict(check: Check) -> None:
    show(f"\nCheck of fit: {check.outcome}")
    for message in check.messages:
        show(textwrap.fill(reworded(message), 100, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False))


def _coefficients(fit: Fit) -> pd.DataFrame:
    """With a posterior's diagnostics."""
    return (fit.coef if fit.record.posterior is None else fit.coef.join(fit.diagnostics)).reset_index()


def _facts(fit: Fit, check: Check | None) -> dict[str, Any]:
    record, posterior = fit.record, fit.record.posterior
    facts: dict[str, Any] = {
        "model": {"name": type(fit.model).__name__, **fit.model.arguments},
        "states": fit.states if isinstance(fit, StateFit) else None,
        "rows": record.basis.rows,
        "excluded": record.basis.exclusions,
        "level": record.estimate.level,
        "converged": fit.converged,
        "not_estimable": fit.not_estimable,
        "loglik": fit.loglik,
        "aic": fit.aic,
        "likelihood": None,
        "sampler": posterior and fit.sampler,
        "sampler_error": posterior and fit.sampler_error,
        "waic": posterior and posterior.waic.value,
        "waic_se": posterior and fit.waic_se,
        "p_waic": posterior and fit.p_waic,
        **fit.report_facts(),
    }
    facts["check"] = None
    if check is not None:
        messages = [reworded(message) for message in check.messages]
        facts["check"] = {
            "ok": bool(check.ok),
            "outcome": check.outcome,
            "messages": messages,
            "log_score": check.log_score,
        }
        facts["check"].update(table=check.table, spread=check.spread, bands=check.bands)
    return facts


def _listing(fit: Fit, form: Form, source: Source, options: Options) -> Listing | None:
    """Undated rows are taken for assets, at their later condition, unless their ids repeat."""
    amount, by = options["amount"], options["by"]
    if (listing := fitted_listing(fit, amount, by)) or not isinstance(fit, StateFit):
        return listing
    given_as = constructor_arguments(options, source, form.arguments, not fit.forecaster.scale.is_rated)
    id = as_list(given_as.get("id"))
    if id and source.frame.duplicated(id).any():
        refuse(options, ("amount", "by"), "with pairs that repeat an asset, whose latest condition is unknown")
        return None
    reading = given(given_as, ("total", "cell_size", "missing", "dates")) | {"id": id}
    reading["condition"] = given_as.get("after") if not fit.forecaster.scale.is_rated else None
    if "age" in inspect.signature(fit.forecast).parameters:
        reading["age"] = given_as.get("age")
    weight = given_as.get("weight") or given_as.get("sampling_weight")
    return Listing(source.frame, reading, amount, by, bool(amount or by), weight, not id and "after" in given_as)


def _report(fit: Fit, form: Form, source: Source, options: Options) -> None:
    page, asked = new_page(options, source.facts), asked_asset(fit, given(options, ("at", "cells", "years")))
    rule = Rule(options["poor"], **given(options, ("at_least", "probability", "round_cells")))
    add_forecast(page, fit, _listing(fit, form, source, options), asked, rule, not options["no_backtest"])
    write_report(page, options)


def _save(fit: Fit, path: str) -> None:
    fit.save(path)
    say(f"Saved the fit to {path}")


def run(options: Options) -> None:
    form = choose_form(options)
    _check_flags(options, form)
    model, source = chosen_model(options, form), Source(options)
    keys = given(options, (argument.name for argument in model.kind.arguments if argument.form == "column"))
    model = type(model)(**model.arguments | {name: source.key(text) for name, text in keys.items()})
    data = observe(form, options, source)
    for name in (*(options["by"] or ()), *filter(None, [options["amount"]])):  # Now, and not after a long fit.
        if not (options["along"] and name == LENGTH):
            source.columns.find(name)
    if options["poor"] is not None and isinstance(data, StatePairs | Inspections):
        poor_state(options["poor"], data.scale.names)
    fit = _estimate(model, data, options)
    with writing_afterwards() as later:
        if options["save"]:
            later(lambda: _save(fit, options["save"]))
        check = _check(fit) if not options["csv"] else None
        own = fit.report_tables() if given(options, ("json", "groups", "mistakes")) else []
        if options["excluded"]:
            later(lambda: write_csv(excluded_rows(source.as_read(fit.excluded)), options, "excluded"))
        for table in own:
            if options.get(table.name):
                later(functools.partial(write_csv, table.frame, options, table.name))
        if options["report"]:
            later(lambda: _report(fit, form, source, options))
        tables = [Table("coef", "Coefficients", _coefficients(fit)), *own]
        if not print_for_programs(options, _facts(fit, check), tables):
            # A terminal has just shown the warnings; a file needs its own copy.
            show(fit.report_text(() if sys.stdout.isatty() else tuple(map(reworded, fit.warnings))))
            if check is not None:
                show_verdict(check)
