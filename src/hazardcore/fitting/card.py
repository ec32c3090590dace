"""A fit as a card in a notebook."""

import pandas as pd

from ..data.observations import counted
from ..estimation.predictors import stage_name
from ..estimation.record import Record
from ..notebook import card, cautions, facts, notes, table
from .summary import method_lines

_DIAGNOSTICS = {"R-hat": ".3f", "ESS bulk": ",.0f"}


def fit_card(model: str, record: Record, coef: pd.DataFrame, extra: list[str]) -> str:
    """Around the table of coefficients and the model's `extra` lines. Only a loaded fit's check is known already."""
    exclusions, (method, *more, scores) = record.basis.exclusions, method_lines(record)
    if record.posterior is not None:
        coef = coef.rename(columns={"estimate": "mean", "se": "sd"})
        diagnostics = record.posterior.table(coef.index).to_numpy()
        coef[list(_DIAGNOSTICS)] = diagnostics[:, : len(_DIAGNOSTICS)]
    about = {
        "Data": record.basis.described,
        "Excluded": f"{sum(exclusions.values()):,} ({counted(exclusions)})" if exclusions else None,
        "Notes": ". ".join(note.removesuffix(".") for note in record.notes),
        "Method": ". ".join([method, *more]),
        "Scores": scores,
        "Not estimable": ", ".join(map(stage_name, record.not_estimable)),
        "Check": record.verdict and record.verdict.outcome,
    }
    return card(
        model,
        facts(about),
        cautions(record.warnings),
        table("Coefficients", coef, "fit.coef", _DIAGNOSTICS),
        notes(extra),
    )
