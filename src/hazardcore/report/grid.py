"""Tables as HTML. A long one carries all its rows as data, which grid.js sorts, filters and shows."""

import html
import json
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Array
from . import rounding
from .tables import printable
from .words import Words

MOST_ROWS = 100_000  # More would make the page too large to send.
FIRST_ROWS = 25  # Of a long table. One of up to twice as many is shown whole.

_MOST_CHOICES = 150
_MOST_COLUMNS = 9  # That fit on paper as they are.
_WIDEST = 18  # Letters, beyond which a column of text wraps.


def escaped(value: object) -> str:
    return html.escape(printable(value))


class Column(NamedTuple):
    title: object
    values: Any
    shown: Callable[[Any], str] | None = None  # By default numbers are rounded, and anything else is as it is.
    is_choice: bool = False  # Whether a reader may want to pick one of its values.


class _Coded(NamedTuple):
    """A column as its distinct texts, in the order of their values, so that a code is also a rank."""

    texts: list[str]
    codes: Array
    is_number: bool

    @classmethod
    def of(cls, column: Column) -> "_Coded":
        values = pd.Series(column.values).iloc[:MOST_ROWS]
        try:
            codes, distinct = pd.factorize(values, sort=True)
        except TypeError:  # Labels of mixed kinds.
            codes, distinct = pd.factorize(values.map(str, na_action="ignore"), sort=True)
        is_whole = values.dtype.kind in "iu" or (values.dtype.kind == "f" and not (distinct % 1 > 0).any())
        usual = rounding.amount if is_whole else rounding.cell if values.dtype.kind == "f" else as_written
        texts = [printable((column.shown or usual)(value)) for value in distinct.tolist()]
        merged, kept = pd.factorize(np.array([*texts, rounding.DASH], object))
        return cls(kept.tolist(), merged[codes], values.dtype.kind in "iuf")

    @property
    def style(self) -> str:
        return "n" if self.is_number else "w" if max(map(len, self.texts)) > _WIDEST else ""


def as_written(value: object) -> str:
    """The user's own value."""
    return rounding.exact(value) if isinstance(value, float) else str(value).removesuffix(" 00:00:00")


def in_order(texts: list[str]) -> pd.Categorical:
    """Labels that sort as they first appear."""
    return pd.Categorical(texts, list(dict.fromkeys(texts)))


def _classed(tag: str, style: str, text: str) -> str:
    return f'<{tag} class="{style}">{text}</{tag}>' if style else f"<{tag}>{text}</{tag}>"


def _data(say: Words, columns: Sequence[Column], coded: list[_Coded], first: int) -> str:
    used = [[own.texts[k] for k in np.unique(own.codes)] for own in coded]
    data = {
        "texts": [own.texts for own in coded],
        "codes": [own.codes.tolist() for own in coded],
        "styles": [own.style for own in coded],
        "choices": [k for k, c in enumerate(columns) if c.is_choice and 1 < len(used[k]) <= _MOST_CHOICES],
        "first": first,
        "dash": rounding.DASH,
        "search": say("Search this table"),
        "any": say("Any"),
        "more": say("Show more"),
        "all": say("Show all"),
        "shown": say("Showing {shown} of {rows} rows.", shown="{shown}", rows="{rows}"),
        "filtered": say(
            "Showing {shown} of the {matching} rows that match the filter, out of {rows}.",
            **{name: f"{{{name}}}" for name in ("shown", "matching", "rows")},
        ),
    }
    text = json.dumps(data, ensure_ascii=False, separators=(",", ":")).replace("<", "\\u003c")
    return f'<script type="application/json">{text}</script>'


def grid(say: Words, columns: Sequence[Column]) -> str:
    coded, rows = [_Coded.of(column) for column in columns], len(columns[0].values)
    first = rows if rows <= 2 * FIRST_ROWS else FIRST_ROWS
    head = "".join(_classed("th", own.style, escaped(c.title)) for c, own in zip(columns, coded, strict=True))
    body = "\n".join(
        f"<tr>{''.join(_classed('td', own.style, escaped(own.texts[own.codes[row]])) for own in coded)}</tr>"
        for row in range(first)
    )
    table = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
    parts = [f'<div class="table{" many" * (len(columns) > _MOST_COLUMNS)}" tabindex="0">{table}</div>']
    notes = []
    if rows > FIRST_ROWS:
        shown = say("Showing {shown} of {rows} rows.", shown=first, rows=min(rows, MOST_ROWS))
        parts += [f'<p class="note status" aria-live="polite">{escaped(shown)}</p>', _data(say, columns, coded, first)]
    if rows > MOST_ROWS:
        notes.append(say("This page holds only the first {most} of all {rows} rows.", most=MOST_ROWS, rows=rows))
    used = {own.texts[k] for own in coded if own.is_number for k in np.unique(own.codes)}
    if rounding.DASH in used:
        notes.append(say("A dash marks a number that the data cannot give, or that does not apply."))
    if used & {"∞", "-∞"}:
        notes.append(say("∞ stands for a number without limit."))
    parts += [f'<p class="note">{escaped(say.join(*notes))}</p>'] * bool(notes)
    return f'<div class="grid">{"".join(parts)}</div>'
