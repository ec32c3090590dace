"""The method behind a report: the data, the model, its coefficients and its diagnostics."""

import contextlib
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..data.grouping import as_list
from ..data.observations import reason_counts
from ..errors import DataError
from ..fitting.content import Figure, Table
from ..fitting.fit import Fit
from ..fitting.summary import method_lines
from ..states.fit import StateFit
from .effects import stage_words
from .grid import Column, in_order
from .origin import TECHNICAL_FACTS
from .page import Page
from .rounding import cell
from .standing import row_columns
from .words import Words

_MOST_COLUMNS = 7  # Of the rows left out, so that they fit on paper.
_LONG_NUMBER = re.compile(r"\d+\.\d{3,}(?:e[-+]\d+)?|\d\.?\d*e[-+]\d+")


def model_name(say: Words, fit: Fit) -> str:
    return say.plain(fit.model.kind.model)


def _add_reasons(page: Page, counts: dict[str, int]) -> None:
    say = page.say
    if not counts:
        page.paragraph(say("No row was left out."))
        return
    columns = [Column(say("Reason"), list(counts), say.plain), Column(say("Rows"), list(counts.values()))]
    page.grid(say("{n} row[|s] [was|were] left out of the fit", n=sum(counts.values())), columns)


def add_excluded(page: Page, excluded: pd.DataFrame, used: Sequence[object] = ()) -> None:
    """With the columns that were `used` first."""
    say, rows = page.say, page.origin.rows
    _add_reasons(page, reason_counts(excluded))
    note = say("Rows are counted in the table as it was given, after any filtering, with its header as row 1.")
    if rows.are_known:
        note = say("Rows are numbered as a spreadsheet numbers them when it opens the file.")
    if len(excluded):
        others = excluded.drop(columns="reason")
        is_unused = ~others.columns.isin(used)
        shown = others.iloc[:, np.sort(is_unused.argsort(kind="stable")[:_MOST_COLUMNS])]
        reason = Column(say("Reason"), excluded["reason"], say.plain, True)
        page.own_table(say("Those rows"), shown, [*row_columns(say, rows, excluded.index.to_numpy()), reason], True)
        if others.shape[1] > _MOST_COLUMNS:
            cut = say("The table shows {n} of their {columns} columns.", n=_MOST_COLUMNS, columns=others.shape[1])
            note = say.join(note, cut)
    page.paragraph(note, "note")


def add_facts(page: Page, facts: dict[str, str]) -> None:
    read = {name: value for name, value in page.origin.facts.items() if name not in TECHNICAL_FACTS}
    page.facts({page.say.plain(name): page.say.plain(value) for name, value in read.items()} | facts)


def add_data(page: Page, fit: Fit) -> None:
    say, basis, facts = page.say, fit.record.basis, {}
    reading = basis.reading
    page.section(say("The data"))
    if isinstance(fit, StateFit):
        facts[say("States, best first")] = say.listed(map(say.state, fit.states))
        if "cut" in reading and "state" in reading:
            facts[say("Their limits")] = f"{reading['state'][0]}: {say.listed(reading['cut'])}"
    add_facts(page, facts | {say("Fitted to"): say.plain(basis.described)})
    page.paragraph(say.join(*(say.plain(f"{note}.") for note in fit.record.notes)))
    if fit.training is None:
        _add_reasons(page, basis.exclusions)
        page.paragraph(say("Those counts are of the fit's own data, whose rows the fit's own report lists."), "note")
        return
    made = [",".join(map(str, reading["id"]))] if len(reading.get("id", ())) > 1 else []
    made += [f"{name} band" for name in reading.get("state", ()) if "cut" in reading]
    used = [name for value in reading.values() for name in as_list(value)] + fit.record.predictors.variables
    add_excluded(page, fit.excluded.drop(columns=made, errors="ignore"), used)


def add_sections(page: Page, fit: Fit) -> None:
    for title, text, figure, table in fit.report_sections():
        page.section(page.plain(title))
        page.paragraph(page.plain(text))
        if figure:
            page.figure(figure)
        if table:
            page.table(table)


def _coefficients(page: Page, fit: Fit) -> list[Column]:
    say, table = page.say, fit.coef.reset_index()
    stages = [stage_words(say, fit, stage) for stage in table["stage"]]
    titles = {"estimate": say("Estimate"), "se": say("Standard error"), "lower": say("Lower"), "upper": say("Upper")}
    columns = [
        Column(say("Stage"), in_order(stages), None, True),
        Column(say("Term"), list(map(page.plain, table["term"]))),
    ]
    columns += [Column(title, table[name]) for name, title in titles.items()]
    if fit.record.posterior is not None:
        mixing = fit.diagnostics
        columns.append(Column("R-hat", mixing["rhat"].to_numpy(), "{:.3f}".format))
        columns.append(
            Column(say("Effective draws"), np.minimum(mixing["ess_bulk"], mixing["ess_tail"]).round().to_numpy())
        )
    return columns


def add_method(page: Page, fit: Fit) -> None:
    say = page.say
    page.section(say("Method and coefficients"))
    method, *_, scores = method_lines(fit.record)
    page.recipe.append(repr(fit.model))
    page.facts({say("Model"): model_name(say, fit), say("Method"): say.plain(method), say("Scores"): say.plain(scores)})
    page.paragraph(say.plain(fit.report_meaning()))
    page.grid(say("Coefficients"), _coefficients(page, fit))
    for line in fit.report_remarks():
        page.paragraph(say.plain(line))
    for figure in fit.report_figures():
        page.figure(figure)
    if fit.record.posterior is not None:
        page.paragraph(
            say("The sampler has done its work if each R-hat is close to 1, with at least 400 effective draws.")
        )
        page.figure(
            Figure(say("The draws of the coefficient with the highest R-hat."), "trace", fit, height=2.8),
            is_worded=True,
        )


def _with_round_numbers(band: object) -> str:
    return _LONG_NUMBER.sub(lambda found: cell(float(found[0])), str(band))


def add_check(page: Page, fit: Fit) -> None:
    """Its tables, which only a fit that still has its data can give."""
    with contextlib.suppress(DataError):  # The verdict says why there are none.
        say, check = page.say, fit.own_check
        page.section(say("The check in detail"))
        caption = say("What was observed, against what the fit expects.")
        page.figure(Figure(caption, "observed_expected", check), is_worded=True)
        tables = {
            say("Observed and expected {unit}", unit=say.plain(check.unit)): check.table,
            say("Observed and expected spread"): check.spread,
            say("Observed and expected, band by band"): check.bands,
        }
        for title, table in tables.items():
            if table is not None and len(table):
                shown = table.assign(band=table["band"].map(_with_round_numbers)) if "band" in table else table
                page.table(Table("check", title, shown), folded=True)
