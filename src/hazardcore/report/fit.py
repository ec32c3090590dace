"""The method behind a report: the data, the model, its coefficients and its diagnostics."""

import contextlib

import numpy as np
import pandas as pd

from ..errors import DataError
from ..fitting.content import Figure, Table
from ..fitting.fit import Fit
from ..fitting.summary import method_lines
from ..io.sheet_rows import SheetRows
from ..states.fit import StateFit
from .effects import stage_words
from .grid import Column, in_order
from .origin import TECHNICAL_FACTS
from .page import Page
from .standing import row_columns
from .words import Words


def model_name(say: Words, fit: Fit) -> str:
    return say.plain(fit.model.kind.model)


def add_excluded(page: Page, excluded: pd.DataFrame, rows: SheetRows) -> None:
    say = page.say
    page.paragraph(
        say("Rows are numbered as a spreadsheet numbers them when it opens the file.")
        if rows.are_known
        else say("Rows are numbered in the table as it was read, with its header as row 1."),
        "note",
    )
    if excluded.empty:
        page.paragraph(say("No row was left out."))
        return
    counts = excluded["reason"].value_counts()
    columns = [Column(say("Reason"), counts.index, say.plain), Column(say("Rows"), counts.to_numpy())]
    page.grid(say("{n} row[|s] [was|were] left out of the fit", n=len(excluded)), columns)
    before = [
        *row_columns(say, rows, excluded.index.to_numpy()),
        Column(say("Reason"), excluded["reason"], say.plain, True),
    ]
    page.own_table(say("Those rows"), excluded.drop(columns="reason"), before, folded=True)


def add_facts(page: Page, facts: dict[str, str]) -> None:
    read = {name: value for name, value in page.origin.facts.items() if name not in TECHNICAL_FACTS}
    page.facts({page.say.plain(name): page.say.plain(value) for name, value in read.items()} | facts)


def add_data(page: Page, fit: Fit) -> None:
    """A fit that was loaded counts its rows in a file that this page knows nothing of."""
    say = page.say
    page.section(say("The data"))
    states = {say("States, best first"): say.listed(fit.states)} if isinstance(fit, StateFit) else {}
    add_facts(page, states | {say("Fitted to"): say.plain(fit.record.basis.described)})
    reading = fit.record.basis.reading
    made = [",".join(map(str, reading["id"]))] if len(reading.get("id", ())) > 1 else []
    made += [f"{name} band" for name in reading.get("state", ()) if "cut" in reading]
    add_excluded(
        page,
        fit.excluded.drop(columns=made, errors="ignore"),
        SheetRows() if fit.training is None else page.origin.rows,
    )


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
    page.paragraph(say.join(*(say.plain(f"{note}.") for note in fit.record.notes), say.plain(fit.report_meaning())))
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
                page.table(Table("check", title, table), folded=True)
