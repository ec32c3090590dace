"""Shows the findings, after trying the proposed command as far as its observations."""

import contextlib
import io
import textwrap
import unicodedata
from collections.abc import Iterator

import click
import pandas as pd

from ...errors import DataError, collecting_warnings, listed, warn
from ...io.spelling import YEAR
from ..console import reworded
from ..fit import chosen_model
from ..observations import choose_form, observe
from ..options import Options
from ..output import show
from ..reading import Source
from .candidates import Table
from .forms import proposals
from .opening import opened, other_layers, table_of
from .proposal import Proposal

_MOST_COLUMNS = 60
_WIDTH = 110
_Try = tuple[Proposal, Table, str | None]  # With why `fit` refuses it.


def _refusal(proposal: Proposal, fit: click.Command) -> str | None:
    """Why `fit` would stop before fitting, if it would."""
    try:
        with fit.make_context("fit", proposal.arguments) as context, collecting_warnings():
            context.meta["options"] = {parameter.name for parameter in fit.params}
            try:
                with contextlib.redirect_stderr(io.StringIO()):
                    chosen_model(context.params, form := choose_form(context.params))
                    data = observe(form, context.params, Source(context.params))
            except DataError as error:
                return reworded(str(error))
    except click.UsageError as error:
        return error.format_message()
    reasons = [f"{rows:,} {why}" for why, rows in data.excluded["reason"].value_counts().items() if rows]
    proposal.findings["Usable"] = f"{len(data):,} {data.noun}" + f"; left out: {', '.join(reasons)}" * bool(reasons)
    return None


def _candidates(start: Proposal, tables: list[Table]) -> Iterator[tuple[Proposal, Table]]:
    for table in tables:
        base = start.copy()
        if "year_from_name" in table.columns.frame.attrs:
            base.add("year_from_name")
            base.findings["Files"] = "the year is in the name of each file or sheet"
        for proposal in proposals(base, table):
            yield proposal, table


def _padded(text: str, width: int) -> str:
    return text + " " * (width - len(text) - sum(unicodedata.east_asian_width(letter) in "WF" for letter in text))


def _show_columns(table: Table, command: list[str]) -> None:
    named = {part for word in command for part in (word, *word.split(","))}
    fields = [one for k, one in enumerate(table.fields) if k < _MOST_COLUMNS or one.name in named]
    width = min(max(len(one.name.encode("cp932", "replace")) for one in fields), 32) + 2
    show(f"{len(table.columns.frame):,} rows, {len(table.fields):,} columns\n")
    show(f"{_padded('Column', max(width, 8))}Filled  Distinct  Holds")
    for one in fields:
        strays = f"; also {listed(one.strays, 3)}" * bool(one.strays)
        holds = " ".join(f"{one.holds}{strays}".split())
        show(f"{_padded(one.name, max(width, 8))}{one.filled:6.0%}{len(one.cells):10,}  {holds}")
    if rest := len(table.fields) - len(fields):
        show(f"... and {rest:,} more")


def _paragraph(head: str, text: str) -> None:
    show(textwrap.fill(text, _WIDTH, initial_indent=head, subsequent_indent=" " * len(head), break_on_hyphens=False))


def _lacking(table: Table) -> str:
    conditions = [family.states[0].name + " and its neighbours" for family in table.amounts[:1]]
    conditions += [one.name for one, score in table.conditions.items() if score >= 1]
    if not conditions:
        return "No column looks like a condition or a lifetime. See 'hazardcore fit --help' to name them."
    return (
        f"The condition may be {conditions[0]}, but no asset was found twice with a date, nor with its age. "
        "A fit needs one or the other. Give the files of other years too, or a register with the year built."
    )


def _is_undated(table: Table, yearly: pd.DataFrame) -> bool:
    return not any(len(one.cells) >= min(yearly[YEAR].nunique(), 2) for one in table.times)


def _tried(options: Options, fit: click.Command) -> tuple[list[_Try], Proposal, Table]:
    """The proposals, with the one to show first; and the flags and table to show if there is none."""
    start, frame, yearly = opened(options)
    if frame.empty:
        raise DataError("The table has no rows.")
    with collecting_warnings():
        tables = [table_of(frame, options)]
        # A date in the rows is better than the year in a name, unless that brings more sheets.
        if yearly is not None and (len(yearly) > len(frame) or _is_undated(tables[0], yearly)):
            yearly.attrs["year_from_name"] = True
            tables.insert(int(yearly[YEAR].nunique() == 1), table_of(yearly, options))
        tried = []
        for proposal, table in _candidates(start, tables):
            tried.append((proposal, table, refusal := _refusal(proposal, fit)))
            if refusal is None:
                tried.reverse()
                break
    return tried, start, tables[0]


def run(options: Options, fit: click.Command) -> None:
    with collecting_warnings() as said:
        tried, start, first = _tried(options, fit)
    for layer in () if tried or start.has("format") else other_layers(options):
        with contextlib.suppress(DataError), collecting_warnings() as of_layer:
            if tried := _tried(options | {"sheet": layer}, fit)[0]:
                said = of_layer
                break
    for message in said:
        warn(message)
    proposal, table, refusal = tried[0] if tried else (start, first, None)
    _show_columns(table, proposal.arguments)
    show("")
    for title, text in proposal.findings.items():
        _paragraph(f"{title:<15}", text)
    doubts = proposal.doubts + [f"As it stands the command is refused: {refusal}"] * bool(refusal)
    doubts += [
        f"Taking a row as {other.findings['A row is']} failed: {why}" for other, _, why in tried[1:] if not refusal
    ]
    if doubts:
        show("\nUnsure:")
    for doubt in doubts:
        _paragraph("- ", doubt)
    if tried:
        show(f"\nThis is a suggestion. Check it, then run:\n\n{proposal.command}")
    else:
        _paragraph("", f"Unsure what to fit, so no command is proposed. {_lacking(table)}")
