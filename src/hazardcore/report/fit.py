"""The sections of a report that describe a fit."""

from collections.abc import Callable

import pandas as pd

from ..data.design import INTERCEPT
from ..estimation.predictors import stage_name
from ..estimation.record import MISFIT, PASSED, UNCHECKED, Verdict
from ..fitting.content import Figure, Table, with_index
from ..fitting.fit import Fit
from ..fitting.summary import method_lines
from ..fitting.verdict import Check
from .page import Page

_VERDICTS = {
    PASSED: "No misfit was found.",
    MISFIT: "The model does not describe these data well.",
    UNCHECKED: "The fit cannot be checked on these data.",
}
_MOST_PLOTTED = 60  # Coefficients.


def coefficients(fit: Fit) -> pd.DataFrame:
    """With a posterior's diagnostics."""
    return (fit.coef if fit.record.posterior is None else fit.coef.join(fit.diagnostics)).reset_index()


def excluded_rows(excluded: pd.DataFrame) -> pd.DataFrame:
    """With the position and the reason first."""
    reason = excluded.get("reason", pd.Series(dtype=object))
    return with_index(pd.concat([reason.rename("reason"), excluded.drop(columns="reason", errors="ignore")], axis=1))


def add_excluded(page: Page, excluded: pd.DataFrame) -> None:
    page.section("What was excluded")
    if excluded.empty:
        page.paragraph("No row was excluded.")
        return
    counts = excluded["reason"].value_counts().rename("rows").reset_index()
    page.table(Table("exclusions", f"{len(excluded):,} row(s) were left out", counts))
    rows = Table("excluded", "The rows, by their position in the data, counting from 0", excluded_rows(excluded))
    page.table(rows, exact=True, folded=True, more="--excluded FILE")


def add_estimates(page: Page, fit: Fit, title: str = "Estimates") -> None:
    page.section(title)
    method, scores = method_lines(fit.record)
    page.facts({"Model": repr(fit.model), "Method": method, "Scores": scores})
    page.paragraph(" ".join([*(f"{note}." for note in fit.record.notes), fit.report_meaning()]))
    table = fit.coef.reset_index()
    if fit.not_estimable:
        lost = table["estimate"].isna()
        table["not estimable because"] = table["stage"].map(fit.not_estimable).where(lost).fillna("")
    page.table(Table("coef", "Coefficients", table))
    if lines := fit.report_remarks():
        page.preformatted("\n".join(lines))
    effects = int((table["term"] != INTERCEPT).sum())
    if fit.record.predictors.variables and effects <= _MOST_PLOTTED:
        page.figure(Figure("The effects, with their intervals.", "coefficients", fit, height=1.2 + 0.28 * effects))
    for figure in fit.report_figures():
        page.figure(figure)


def add_sections(page: Page, fit: Fit) -> None:
    for title, text, figure, table in fit.report_sections():
        page.section(title)
        page.paragraph(text)
        if figure:
            page.figure(figure)
        page.table(table, more=f"--{table.name} FILE")


def add_diagnostics(page: Page, fit: Fit) -> None:
    page.section("Diagnostics")
    if fit.record.posterior is None:
        good, bad = "The optimiser converged to a maximum of the likelihood.", "The optimiser did not converge."
    else:
        good, bad = "The chains agree: every R-hat is at most 1.05.", "The chains do not agree."
    page.paragraph(*((good, "good") if fit.converged else (f"{bad} Do not rely on the estimates.", "warning")))
    for stage, cause in fit.not_estimable.items():
        page.paragraph(f"Not estimable: {stage_name(stage)}, because {cause}.", "warning")
    if fit.record.posterior is not None:
        page.paragraph("R-hat should be close to 1, and both effective sample sizes (ess) at least 400.")
        table = fit.diagnostics.round({"ess_bulk": 0, "ess_tail": 0}).reset_index()
        page.table(Table("diagnostics", "Mixing of the chains", table))
        page.figure(Figure("The draws of the coefficient with the highest R-hat.", "trace", fit, height=2.8))


def add_verdict(
    page: Page, verdict: Verdict | None, reworded: Callable[[str], str], title: str = "Check of fit"
) -> None:
    """`reworded` puts the library's advice in the terms of the command line."""
    page.section(title)
    if verdict is None:
        page.paragraph("This fit was saved without the verdict of its check. Fit it again to have one.", "warning")
        return
    page.paragraph(_VERDICTS[verdict.outcome], "good" if verdict.outcome == PASSED else "warning")
    for message in verdict.messages:
        page.paragraph(reworded(message))


def add_check(page: Page, check: Check, reworded: Callable[[str], str], title: str = "Check of fit") -> None:
    add_verdict(page, Verdict(check.outcome, check.messages), reworded, title)
    page.figure(Figure("What was observed, against what the fit expects.", "observed_expected", check))
    page.table(
        Table("check", f"Observed and expected {check.unit}", check.table.round(6)), folded=len(check.table) > 10
    )
    if check.spread is not None and len(check.spread):
        page.table(Table("spread", "Observed and expected spread", check.spread.round(6)))
    if check.bands is not None and len(check.bands):
        page.table(Table("bands", "Observed and expected, band by band", check.bands.round(6)), folded=True)
