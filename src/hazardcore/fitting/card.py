"""A fit as a card in a notebook."""

import math
from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from ..data.observations import counted
from ..estimation.predictors import Stage, stage_name
from ..estimation.record import Record
from ..notebook import beside, card, cautions, facts, notes, number, table
from .summary import method_lines

_DIAGNOSTICS = {"R-hat": ".3f", "ESS bulk": ",.0f"}
_CENTURY = 100
FAR = 2  # Times the oldest age seen. A longer life is an extrapolation.


class Card(NamedTuple):
    """What a kind of fit puts on its card."""

    answer: dict[str, str]  # The facts that lead it.
    tables: list[str]  # From `notebook.table`.
    stages: dict[Stage, str]  # The name to show for each. The coefficients of any other are left out.
    notes: list[str]


def longest_shown(oldest: float) -> int:
    """A time beyond a century and about twice the `oldest` age seen is not given as a number."""
    return math.floor(FAR * oldest / 50) * 50 if FAR * oldest > _CENTURY else _CENTURY


def years_shown(oldest: float = 0) -> Callable[[float], str]:
    longest = longest_shown(oldest)
    return lambda years: f"over {longest:,}" if years > longest else number(years)


def life_text(life: pd.Series, years: Callable[[float], str], meaning: str) -> str:
    """Of an `estimate` with its `lower` and `upper` limits."""
    if math.isnan(life["estimate"]):
        return "not estimable"
    estimate, lower, upper = (years(life[name]) for name in ("estimate", "lower", "upper"))
    limits = f" ({lower} to {upper})" * (lower != upper)
    return f"{estimate} years{limits} {meaning}" + "; this is an extrapolation" * (estimate != number(life["estimate"]))


def depends_on(record: Record, method: str) -> str:
    """How to ask for a life that the covariates decide."""
    names = record.predictors.variables
    is_plain = all(name.isidentifier() for name in names)
    given = ", ".join(f"{name}=…" if is_plain else f"{name!r}: …" for name in names)
    return f"depends on the covariates: ask fit.{method}({given if is_plain else f'at={{{given}}}'})"


def fit_card(model: str, record: Record, coef: pd.DataFrame, own: Card, verdict: str | None) -> str:
    exclusions, (method, *more, scores) = record.basis.exclusions, method_lines(record)
    if record.posterior is not None:
        coef = coef.rename(columns={"estimate": "mean", "se": "sd"})
        diagnostics = record.posterior.table(coef.index).to_numpy()
        coef[list(_DIAGNOSTICS)] = diagnostics[:, : len(_DIAGNOSTICS)]
    coef = coef[coef.index.get_level_values("stage").isin(list(own.stages))].rename(index=own.stages, level="stage")
    about = {
        "Check": verdict,
        "Not estimable": ", ".join(map(stage_name, record.not_estimable)),
        "Data": record.basis.described,
        "Notes": ". ".join(note.removesuffix(".") for note in record.notes),
        "Rows excluded": f"{sum(exclusions.values()):,} ({counted(exclusions)})" if exclusions else None,
    }
    return card(
        model,
        facts(own.answer | about),
        cautions(record.warnings),
        beside(*own.tables),
        table("Coefficients", coef, "fit.coef", _DIAGNOSTICS),
        notes(own.notes),
        facts({"Method": ". ".join([method, *more]), "Scores": scores}),
    )
