"""How a table's cells are shown on a terminal."""

import math
import re
from typing import Any

import pandas as pd

NO_NUMBER = "-"

_FIRST_RESULTS = ("true", "estimate", "risk", "multiplier")
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


def printable(text: Any) -> str:
    """Without the control characters that would steer a terminal or break a page."""
    return _CONTROL.sub("\ufffd", str(text))


def number(value: float) -> str:
    """Four significant digits, but every digit before the point."""
    if math.isnan(value):
        return NO_NUMBER
    if math.isinf(value):
        return "inf" if value > 0 else "-inf"
    if value == 0 or 999.5 <= abs(value) < 1e12:
        return f"{value + 0.0:.0f}"
    return f"{value:#.4g}"


def _cell_texts(column: pd.Series, exact: bool) -> list[str]:
    if column.dtype.kind == "b":
        return [NO_NUMBER if value is pd.NA else "yes" if value else "no" for value in column.tolist()]
    if column.dtype.kind != "f":
        texts = column.astype(str) if column.dtype.kind == "M" else column
        return [NO_NUMBER if lacking else printable(text) for text, lacking in zip(texts, column.isna(), strict=True)]
    values = column.to_numpy(float, na_value=math.nan).tolist()
    if exact or all(value.is_integer() for value in values if math.isfinite(value)):
        return [f"{value:.15g}" if math.isfinite(value) else number(value) for value in values]
    return [number(value) for value in values]


def label_count(frame: pd.DataFrame) -> int:
    """Labels, which are never rounded, come before the first result or else up to the year."""
    names = list(frame.columns)
    ends = [names.index(name) for name in _FIRST_RESULTS if name in names]
    return min(ends) if ends else names.index("year") + 1 if "year" in names else 0


def as_text(frame: pd.DataFrame) -> str:
    if frame.empty:
        return "(no rows)"
    cells = pd.DataFrame({k: _cell_texts(own, k < label_count(frame)) for k, (_, own) in enumerate(frame.items())})
    return cells.set_axis([f" {printable(name)}" for name in frame.columns], axis=1).to_string(index=False)
