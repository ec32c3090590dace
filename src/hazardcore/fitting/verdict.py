"""The result of checking a fit against data, and the rule for what counts as a misfit."""

import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .. import notebook
from ..arrays import Array
from ..estimation.record import MISFIT, PASSED, UNCHECKED

# A difference is a misfit only if chance cannot explain it and it is large enough to matter.
_CHANCE = 1e-4
TOLERANCE = 0.1
_FEWEST = 5
_SMALLEST_SHARE = 1e-3  # Of the pairs.

_AGREE = "The data agree with the model: no difference is both beyond chance and large enough to matter."


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Check:
    """How well a fit describes some data, as `fit.check` finds. It is true if `ok`.

    A difference is a misfit only if chance cannot explain it and it is large enough to matter. Each table has columns
    of labels, then `observed`, `expected` and whether that row is a `misfit`.

    Attributes:
        ok: Whether the data could have shown a misfit, and showed none.
        messages: The findings in words, with what to try.
        table: The main comparison: ratings by state `before` and `after`, cells by the state `reached`, or renewals by
            `ages`.
        spread: How far or how unevenly the assets moved, such as the ratings that fell by at least so many states. None
            for service lives.
        bands: The same comparison by interval or age, and along each covariate, labelled by `along`, `band` and
            `quantity`. It is empty, or for service lives None, if there is nothing to compare along.
        log_score: The mean log-likelihood of a row at the fit's coefficients: higher is better. NaN if there is none.
    """

    table: pd.DataFrame
    log_score: float
    ok: bool
    messages: tuple[str, ...]
    spread: pd.DataFrame | None = None
    unit: str = "assets"  # What `table` counts.
    bands: pd.DataFrame | None = None
    is_possible: bool = True  # Whether the data could have shown a misfit.

    @classmethod
    def of(cls, faults: list[str], obstacles: list[str], notes: list[str], **fields: Any) -> "Check":
        """`obstacles` say why the data can show no misfit."""
        messages = (*(faults + obstacles or [_AGREE]), *notes)
        return cls(ok=not faults + obstacles, is_possible=bool(faults) or not obstacles, messages=messages, **fields)

    @property
    def outcome(self) -> str:
        """One of "no misfit found", "MISFIT" and "cannot be checked"."""
        return PASSED if self.ok else MISFIT if self.is_possible else UNCHECKED

    def __bool__(self) -> bool:
        return bool(self.ok)

    @property
    def _score(self) -> str:
        score = round(self.log_score, 12) + 0.0  # A perfect score is 0 but for rounding errors.
        return "not available" if np.isnan(score) else f"{score:.5g} a row (higher is better)"

    @property
    def _odd_bands(self) -> pd.DataFrame | None:
        return None if self.bands is None else self.bands[self.bands["misfit"]]

    def _repr_html_(self) -> str:
        return notebook.card(
            f"Check: {self.outcome}",
            notebook.notes(self.messages),
            notebook.facts({"Log score": self._score}),
            notebook.beside(
                _html(self.unit.capitalize(), self.table, "check.table"),
                _html("Spread", self.spread, "check.spread"),
                _html("Bands that misfit", self._odd_bands, "check.bands"),
            ),
        )

    def __repr__(self) -> str:
        odd = self._odd_bands
        parts = [
            f"Check: {self.outcome}",
            "\n".join(textwrap.fill(text, 100, initial_indent="- ", subsequent_indent="  ") for text in self.messages),
            f"{self.unit.capitalize()}:\n{_text(self.table)}",
            f"Spread:\n{_text(self.spread)}" if self.spread is not None and len(self.spread) else "",
            f"Bands that misfit:\n{_text(odd)}" if odd is not None and len(odd) else "",
            f"Log score: {self._score}",
        ]
        return "\n\n".join(part for part in parts if part)


def amount(value: float) -> str:
    return "-" if np.isnan(value) else f"{value:,.0f}" if value >= 100 else f"{round(value, 6):.3g}"


def _text(table: pd.DataFrame) -> str:
    shown = {name: table[name].map(amount) for name in ("observed", "expected") if name in table}
    if "misfit" in table:
        shown["misfit"] = table["misfit"].map({True: "*", False: ""})
    return "\n".join(line.rstrip() for line in table.assign(**shown).to_string(index=False).splitlines())


def _html(caption: str, table: pd.DataFrame | None, whole: str) -> str:
    if table is None or table.empty:
        return ""
    if len(table) > notebook.MOST_ROWS and 0 < table["misfit"].sum() < len(table):  # The cut must not hide them.
        caption, table = f"{caption}, misfits first", table.sort_values("misfit", ascending=False, kind="stable")
    table = table.assign(misfit=table["misfit"].map({True: "yes", False: ""}))
    table = table.rename(columns=lambda name: name.replace("_", " "))
    labels = list(table.columns[: table.columns.get_loc("observed")])
    return notebook.table(caption, table.set_index(labels), whole, dict.fromkeys(["observed", "expected"], amount))


def misfits(observed: Array, expected: Array, variance: Array, rows: Any, tolerance: Any = TOLERANCE) -> Array:
    """1 where a total over `rows` is too high, -1 where it is too low, and 0 elsewhere or if NaN.

    Totals are skewed to the right, so a gamma tail above and a normal tail below both err towards 0.
    """
    excess, mean, variance = observed - expected, np.maximum(expected, 1e-12), np.maximum(variance, 1e-12)
    above = special.gammaincc(mean**2 / variance, np.maximum(observed, 0) * mean / variance)
    chance = np.where(excess > 0, above, special.ndtr(excess / np.sqrt(variance)))
    matters = np.abs(excess) >= np.maximum(tolerance * expected, np.maximum(_FEWEST, _SMALLEST_SHARE * rows))
    return np.where(matters & (chance < _CHANCE), np.sign(excess), 0).astype(int)


def clearest(verdict: Array, observed: Array, expected: Array, variance: Array) -> tuple[np.intp, ...]:
    """The place of the misfit that lies furthest beyond chance."""
    size = np.where(verdict != 0, np.abs(observed - expected) / np.sqrt(variance + 1), -1)
    return np.unravel_index(size.argmax(), size.shape)


def against(observed: float, expected: float) -> str:
    return f"{amount(observed)} where the model expects {amount(expected)}"
