"""The sections of a report that describe a fit."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from ..data.design import INTERCEPT
from ..fitting.summary import _method_lines
from ..models.discrete.fit import DiscreteFit
from ..models.early.fit import EarlyFit
from ..models.hazard.mixed_fit import MixedFit
from ..models.weibull.fit import WeibullFit
from ..states.check import Check
from .page import Page
from .tables import Table

_RANKED = 30
_MOST_PLOTTED = 60  # Coefficients.


def coefficients(fit: Any) -> pd.DataFrame:
    """With a posterior's diagnostics."""
    return (fit.coef if fit._posterior is None else fit.coef.join(fit.diagnostics)).reset_index()


def groups(fit: MixedFit) -> pd.DataFrame:
    return _with_index(fit.groups)


def excluded_rows(excluded: pd.DataFrame) -> pd.DataFrame:
    """With the position and the reason first."""
    reason = excluded.get("reason", pd.Series(dtype=object))
    return _with_index(pd.concat([reason.rename("reason"), excluded.drop(columns="reason", errors="ignore")], axis=1))


def _with_index(frame: pd.DataFrame) -> pd.DataFrame:
    name = frame.index.name
    return frame.rename(columns={name: f"{name} (original)"}).reset_index()


def add_excluded(page: Page, excluded: pd.DataFrame) -> None:
    page.section("What was excluded")
    if excluded.empty:
        page.paragraph("No row was excluded.")
        return
    counts = excluded["reason"].value_counts().rename("rows").reset_index()
    page.table(Table("exclusions", f"{len(excluded):,} row(s) were left out", counts))
    rows = Table("excluded", "The rows, by their position in the data, counting from 0", excluded_rows(excluded))
    page.table(rows, exact=True, folded=True, more="--excluded FILE")


def _meaning(fit: Any) -> str:
    if isinstance(fit, WeibullFit):
        return "A positive coefficient lengthens the life: 0.1 adds about 10%."
    if isinstance(fit, DiscreteFit):
        return "Each estimate is the probability of moving from a state to a worse one in one period."
    stages = "; ".join(f"{k}: {a} → {b}" for k, (a, b) in enumerate(zip(fit.states, fit.states[1:], strict=False), 1))
    return (
        f"A stage is the move from one state to the next ({stages}). Its coefficients are on the logarithm of its "
        "yearly rate, so a positive effect means faster deterioration: 0.1 adds about 10%."
    )


def add_estimates(page: Page, fit: Any, title: str = "Estimates") -> None:
    page.section(title)
    method, scores = _method_lines(fit)
    page.facts({"Model": repr(fit.model), "Method": method, "Scores": scores})
    page.paragraph(" ".join([*(f"{note}." for note in fit._notes), _meaning(fit)]))
    table = fit.coef.reset_index()
    if fit.not_estimable:
        lost = table["estimate"].isna()
        table["not estimable because"] = table["stage"].map(fit.not_estimable).where(lost).fillna("")
    page.table(Table("coef", "Coefficients", table))
    if lines := fit._summary_lines():
        page.preformatted("\n".join(lines))
    effects = int((table["term"] != INTERCEPT).sum())
    if fit._predictors.variables and effects <= _MOST_PLOTTED:
        page.figure("The effects, with their intervals.", "coefficients", fit, height=1.2 + 0.28 * effects)
    if isinstance(fit, EarlyFit) and fit._ridge is not None:
        page.figure("How well each early share fits. Those below the line are in its interval.", "share_profile", fit)


def add_groups(page: Page, fit: Any) -> None:
    if not isinstance(fit, MixedFit):
        return
    page.section("Groups")
    page.paragraph(
        f"All the rates of each group of {fit.model.heterogeneity} are multiplied by one number, of mean 1. "
        "A multiplier of 2 halves the expected life."
    )
    table = groups(fit)
    height = 1.2 + 0.2 * min(len(table), _RANKED)
    page.figure("The groups that deteriorate fastest.", "group_ranking", fit, most=_RANKED, height=height)
    page.table(Table("groups", "Groups, fastest first", table), more="--groups FILE")


def add_diagnostics(page: Page, fit: Any) -> None:
    page.section("Diagnostics")
    if fit._posterior is None:
        good, bad = "The optimiser converged to a maximum of the likelihood.", "The optimiser did not converge."
    else:
        good, bad = "The chains agree: every R-hat is at most 1.05.", "The chains do not agree."
    page.paragraph(*((good, "good") if fit.converged else (f"{bad} Do not rely on the estimates.", "warning")))
    for stage, cause in fit.not_estimable.items():
        page.paragraph(f"Not estimable: {'stage ' * isinstance(stage, int)}{stage}, because {cause}.", "warning")
    if fit._posterior is not None:
        page.paragraph("R-hat should be close to 1, and both effective sample sizes (ess) at least 400.")
        table = fit.diagnostics.round({"ess_bulk": 0, "ess_tail": 0}).reset_index()
        page.table(Table("diagnostics", "Mixing of the chains", table))
        page.figure("The draws of the coefficient with the highest R-hat.", "trace", fit, height=2.8)


def add_check(page: Page, check: Check, reworded: Callable[[str], str], title: str = "Check of fit") -> None:
    """`reworded` puts the library's advice in the terms of the command line."""
    page.section(title)
    verdict = "No misfit was found." if check.ok else "The model does not describe these data well."
    page.paragraph(verdict, "good" if check.ok else "warning")
    for message in check.messages:
        page.paragraph(reworded(message))
    page.figure("What was observed, against what the fit expects.", "observed_expected", check)
    page.table(
        Table("check", f"Observed and expected {check.unit}", check.table.round(6)), folded=len(check.table) > 10
    )
    if check.spread is not None and len(check.spread):
        page.table(Table("spread", "Observed and expected spread", check.spread.round(6)))
