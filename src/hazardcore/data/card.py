"""Observations as a card in a notebook."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from ..arrays import Array
from ..notebook import beside, card, cautions, facts, number, table
from .states import Scale

_MOST_NAMES = 12


def first_names(labels: list[Any]) -> str:
    more = len(labels) - _MOST_NAMES
    return ", ".join(map(str, labels[:_MOST_NAMES])) + f" and {more:,} more" * (more > 0)


def _brief(value: float) -> str:
    return number(value) if value >= 100 else f"{value:.3g}"


def span(values: Array, shown: Callable[[float], str] = _brief) -> str:
    """From the least to the greatest."""
    return " to ".join(dict.fromkeys(map(shown, (values.min(), values.max())))) if len(values) else ""


def size_facts(noun: str, rows: int, weight: float, scale: Scale | None) -> dict[str, Any]:
    about: dict[str, Any] = {noun.capitalize(): rows, "Total weight": weight if weight != rows else None}
    if scale is not None:
        about["States, best first"] = first_names(scale.names)
        about["Cell size"] = None if scale.cell_size in (None, 1) else f"{scale.cell_size:g}"
    return about


def observations_card(
    kind: str, about: dict[str, Any], found: str, exclusions: dict[str, int], doubts: list[str]
) -> str:
    """`found` is a table of what was observed."""
    reasons = pd.Index([reason.removesuffix(" (repair)") for reason in exclusions], name="reason")
    left_out = table("Excluded", pd.DataFrame({"rows": list(exclusions.values())}, reasons), "data.excluded")
    return card(kind, facts(about), cautions(doubts), beside(found, left_out))
