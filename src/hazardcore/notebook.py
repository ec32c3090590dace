"""The cards that results show in a notebook. Each function escapes the text that it is given, and returns HTML."""

from collections.abc import Callable, Iterable, Mapping
from html import escape
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

MOST_ROWS = 30
DASH = "\N{EN DASH}"

Formats = Mapping[Any, str | Callable[[float], str]]

# Text keeps the notebook's own colour, and lines and tints are translucent, so any theme will do.
_STYLE = "".join(
    f".hazardcore-card{selector}{{{rules}}}"
    for selector, rules in {
        "": "display:inline-block;box-sizing:border-box;max-width:min(100%,64em);padding:.7em 1em;"
        "border:1px solid #8886;border-radius:6px;line-height:1.4;overflow-wrap:break-word",
        ">div+div": "margin-top:.6em",
        " .hc-title": "font-size:1.1em;font-weight:600",
        " .hc-facts": "display:grid;grid-template-columns:auto minmax(0,1fr);gap:.1em 1em",
        " .hc-quiet": "opacity:.75",
        " .hc-tables": "display:flex;flex-wrap:wrap;gap:.6em 2.5em;align-items:flex-start",
        " .hc-table": "max-width:100%;overflow-x:auto",
        " .hc-warning": "padding:.2em .6em;border-left:3px solid #d90;background:#d902",
        " table": "margin:.2em 0;border:0;border-collapse:collapse;table-layout:auto;font-size:inherit;color:inherit",
        " table tbody tr:nth-child(n)": "background:none",
        " tr>*": "padding:.1em .6em;border:0;border-bottom:1px solid #8883;text-align:right;white-space:nowrap;"
        "font-variant-numeric:tabular-nums",
        " tr>.hc-text": "text-align:left",
        " tbody th": "font-weight:400",
    }.items()
)


def number(value: float) -> str:
    """Three significant digits, but every digit before the point, and none after it in a whole number."""
    size = abs(value := float(value) + 0.0)
    if not np.isfinite(value):
        return DASH if np.isnan(value) else "-" * (value < 0) + "∞"
    return f"{value:,.0f}" if size < 1e15 and (size >= 99.95 or value.is_integer()) else f"{value:#.3g}"


def _shown(value: Any, style: str | Callable[[float], str] = number) -> str:
    if not isinstance(value, Real):
        return DASH if value is None or value is pd.NA else escape(str(value))
    if not np.isfinite(figure := float(value)):
        return number(figure)
    return format(figure, f"z{style}") if isinstance(style, str) else style(figure)


def _block(content: str, kind: str = "") -> str:
    return content and (f'<div class="hc-{kind}">' if kind else "<div>") + f"{content}</div>"


def facts(named: Mapping[str, Any]) -> str:
    """Names beside their values. One that is None or empty is left out."""
    given = {name: text for name, value in named.items() if value is not None and (text := _shown(value))}
    return _block("".join(_block(escape(name), "quiet") + _block(text) for name, text in given.items()), "facts")


def table(caption: str, frame: pd.DataFrame | None, whole: str = "", formats: Formats | None = None) -> str:
    """Nothing if it is empty. The index holds labels, which are never rounded. `whole` says where all its rows are."""
    if frame is None or frame.empty:
        return ""
    head = frame.iloc[:MOST_ROWS]
    columns = [
        ("" if name is None else name, "th", True, [escape(str(label)) for label in head.index.get_level_values(k)])
        for k, name in enumerate(head.index.names)
    ]
    for name, values in head.items():
        style = (formats or {}).get(name, number)
        columns.append((name, "td", values.dtype.kind not in "iuf", [_shown(value, style) for value in values]))

    def cell(tag: str, is_text: bool, content: str) -> str:
        return f"<{tag}" + ' class="hc-text"' * is_text + f">{content}</{tag}>"

    header = "".join(cell("th", is_text, escape(str(name))) for name, _, is_text, _ in columns)
    rows = ("".join(cell(tag, is_text, cells[k]) for _, tag, is_text, cells in columns) for k in range(len(head)))
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    cut = f"The first {len(head)} of {len(frame):,} rows." + f" All are in {whole}." * bool(whole)
    return _block(
        f"<b>{escape(caption)}</b><table><thead><tr>{header}</tr></thead><tbody>{body}</tbody></table>"
        + _block(escape(cut) * (len(head) < len(frame)), "quiet"),
        "table",
    )


def beside(*tables: str) -> str:
    """Tables side by side, as far as there is room."""
    return _block("".join(tables), "tables")


def notes(messages: Iterable[str]) -> str:
    """A paragraph for each."""
    return "".join(_block(escape(text)) for text in messages)


def cautions(messages: Iterable[str]) -> str:
    return "".join(_block(f"<b>Warning:</b> {escape(text)}", "warning") for text in messages)


def card(title: str, *parts: str) -> str:
    """Of parts that the other functions made. The further classes keep MathJax from reading dollar signs."""
    content = _block(escape(title), "title") + "".join(parts)
    return f'<style>{_STYLE}</style><div class="hazardcore-card tex2jax_ignore mathjax_ignore">{content}</div>'
