"""hazardcore plan"""

import inspect
import os
import textwrap
from typing import Any

import click
import numpy as np

from ..data.columns import Columns
from ..data.repairs import CALENDAR_YEARS
from ..errors import DataError, listed, rows_at, warn
from ..io.spelling import folded
from ..io.table import read_table
from ..models.catalogue import load
from ..planning.plan import plan
from ..report.plan import add_plan
from ..states.fit import StateFit
from .console import say
from .forecast import network_arguments
from .maps import geometry_files, map_writer
from .options import Options, given, refuse, split
from .output import (
    check_outputs,
    new_page,
    print_for_programs,
    show,
    show_table,
    write_csv,
    write_report,
    writing_afterwards,
)
from .plan_text import answer, plan_tables
from .reading import Source, as_number

_PASSED_ON = ("state_costs", "years", "discount", "carry_over", "target_from", "confidence", "asset_class")


def _amounts(text: str) -> Any:
    """A number or a list of them; None if the text is neither."""
    parts = split(text)
    if None in (values := [as_number(part) for part in parts]):
        return None
    if any(len(part) == 3 and part.startswith("0") and part.isdigit() for part in parts[1:]):
        raise click.UsageError(f"Commas separate the years of a budget. Write {text!r} without separating thousands.")
    return values if len(values) > 1 else values[0]


def _budget_file(path: str) -> Any:
    """A row for each year, with a column `budget` or one for each pot; or a row for each year and `pot`."""
    table = Columns.of(read_table(path))
    names = {folded(str(name)): name for name in table.frame.columns}
    year, pot = names.pop("year", None), names.pop("pot", None)
    if year is None or not names or (pot is not None and "budget" not in names):
        raise DataError(f"{path} needs the columns 'year' and 'budget', or 'year' and one for each pot.")
    years, everything = table.numbers(year), np.arange(len(table.frame))
    parts = {name: (name, everything) for name in ([names["budget"]] if "budget" in names else names.values())}
    if pot is not None:
        codes, labels = table.labels(pot)
        if len(bad := np.flatnonzero(codes < 0)):
            raise DataError(f"{path} names no pot in {rows_at(bad)}.")
        parts = {label: (names["budget"], np.flatnonzero(codes == k)) for k, label in enumerate(labels)}
    money = {}
    for name, (column, rows) in parts.items():
        rows = rows[np.argsort(years[rows])]
        if not len(rows) or not np.array_equal(years[rows], years.min() + np.arange(len(rows))):
            raise DataError(
                f"{path} must give {name!r} once for each year, without gaps, unlike {listed(years[rows])}."
            )
        amounts = table.numbers(column)[rows].tolist()
        is_dated = CALENDAR_YEARS[0] <= years.min() <= CALENDAR_YEARS[1]
        money[name] = dict(enumerate(amounts, int(years.min()))) if is_dated else amounts
    if years.min():
        say(f"Year 0 is the budget's year {years.min():g}")
    return money[names["budget"]] if pot is None and "budget" in names else money


def _budget(texts: tuple[str, ...]) -> Any:
    if len(texts) == 1 and ("=" not in texts[0] or os.path.exists(texts[0])):
        return _budget_file(texts[0]) if (amounts := _amounts(texts[0])) is None else amounts
    pots = {name.strip(): _amounts(amounts) for name, _, amounts in (text.rpartition("=") for text in texts)}
    if len(pots) < len(texts) or "" in pots or None in pots.values():
        raise click.UsageError("Give --budget once, or once for each pot, as in --budget capital=5000.")
    return pots or None


def _target(texts: tuple[str, ...], worst: Any) -> dict[Any, float] | None:
    limits = {}
    for text in texts:
        state, _, share = (part.strip() for part in text.rpartition("="))
        if (value := as_number(share.removesuffix("%"))) is None or (state or str(worst)) in limits:
            raise click.UsageError(f"--target takes a share once for each state, as in poor=0.1 or 10%, not {text!r}.")
        limits[state or str(worst)] = value / 100 if share.endswith("%") else value
    return limits or None


def _terminal(text: str | None) -> Any:
    return text or "steady" if text is None or (costs := _amounts(text)) is None else costs


def _check_flags(options: Options) -> None:
    if not options["target"]:
        refuse(options, ["target_from", "confidence"], "without --target")
        if not (options["budget"] and options["state_costs"]):
            raise click.UsageError("Give --budget with --state-costs, or a --target.")


def run(options: Options) -> None:
    _check_flags(options)
    files = given(options, ("treatments", "committed"))
    check_outputs(options, [options["fit"], *options["files"], *options["nbi"], *files.values(), *options["budget"]])
    if not isinstance(fit := load(options["fit"]), StateFit):
        raise DataError("A plan needs a fit over states. For a service life, use hc.best_policy in Python.")
    say(f"Loaded {fit.model!r}, fitted to {fit.record.basis.rows:,} {fit.record.basis.noun}")
    for message in fit.warnings:
        warn(message)
    if "age" not in inspect.signature(fit.forecast).parameters:
        refuse(options, ["age"], f"with {type(fit.model).__name__}")
    geometry = geometry_files(options)
    tables = {name: read_table(path) for name, path in files.items()}
    terms = given(options, _PASSED_ON) | {
        "budget": _budget(options["budget"]),
        "terminal": _terminal(options["terminal"]),
    }
    terms["target"], source = _target(options["target"], fit.states[-1]), Source(options, fit.record.basis.reading)
    reading = network_arguments(fit, options, source)
    # Without --id, an asset goes by its position among the rows read.
    result = plan(fit, source.frame.set_axis(source.positions), **tables, **terms, **reading)
    curve = result.curve(options["curve"]) if options["curve"] else None
    shown, lines = plan_tables(result, curve), answer(result)
    figures = {name: getattr(result, name) for name in ("cost", "bound", "gap", "meets_target", "least_budget")}

    def report() -> None:
        add_plan(page := new_page(options, source.facts), result, curve, not options["no_backtest"])
        write_report(page, options)

    with writing_afterwards() as later:
        if options["works"]:
            later(lambda: write_csv(result.programme, options, "works"))
        if options["map"]:
            later(map_writer(result.programme, options["map"], geometry, source, reading))
        if options["report"]:
            later(report)
        if not print_for_programs(options, {"messages": lines, **figures, "check": fit.verdict}, list(shown.values())):
            show("\n\n".join(textwrap.fill(line, 100) for line in lines))
            for name in ("first_year", "yearly", "comparison", *["curve"] * (curve is not None)):
                show_table(shown[name])
