"""Builds an HTML page that needs no other file, no network and no script. All text is escaped here."""

import base64
import html
import io
import os
import re
import warnings
from importlib import import_module, resources
from typing import Any

import pandas as pd

from ..errors import DataError, HazardcoreWarning
from ..fitting.content import Figure, Table
from ..storage.replacing import Output, replacing
from ..version import __version__
from .tables import NO_NUMBER, column_texts, printable

MOST_ROWS = 200
NO_PLOTS = "Plots need the plot extra: install hazardcore with it, as in pip install '.[plot]', and run this again."

_MOST_UNSCROLLED = 40
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
REPORT = Output(
    "a hazardcore report", re.compile(rb"\A<!DOCTYPE html>\s+<html [^\n]*\s+<meta [^>]*" + _POLICY.encode()).match
)
# The browser sets the text, with whichever font has the letters.
_SVG = {"svg.fonttype": "none", "svg.hashsalt": "hazardcore"}


def _text(value: Any) -> str:
    return html.escape(printable(value))


def _can_plot() -> bool:
    try:
        import_module("matplotlib.figure")
    except ImportError:
        return False
    return True


def _svg(wanted: Figure) -> str:
    """Drawn without pyplot, so that no window or backend is needed."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure as Canvas

    from .. import plot as plots

    figure, out = Canvas((7.5, wanted.height), layout="constrained"), io.StringIO()
    with warnings.catch_warnings(), rc_context(_SVG):  # type: ignore[arg-type]
        warnings.simplefilter("ignore", HazardcoreWarning)  # The tables have given the same ones.
        warnings.filterwarnings("ignore", "Glyph|constrained_layout")
        getattr(plots, wanted.plot)(wanted.subject, ax=figure.subplots(), **wanted.options)
        figure.savefig(out, format="svg", metadata={"Date": None})
    return printable(out.getvalue())


class Page:
    def __init__(self, title: str, command: str) -> None:
        self._title, self._command = title, command
        self._sections: list[str] = []
        self._body: list[str] = []
        self._plots = _can_plot()

    def section(self, title: str) -> None:
        self._sections.append(title)
        self._body.append(f'<h2 id="s{len(self._sections)}">{_text(title)}</h2>')

    def paragraph(self, text: str, style: str = "") -> None:
        """`style` is "", "note", "good" or "warning"."""
        self._body.append(f'<p class="{style}">{_text(text)}</p>' if style else f"<p>{_text(text)}</p>")

    def preformatted(self, text: str) -> None:
        self._body.append(f"<pre>{_text(text)}</pre>")

    def facts(self, facts: dict[str, Any]) -> None:
        pairs = (f"<dt>{_text(name)}</dt><dd>{_text(value)}</dd>" for name, value in facts.items())
        self._body.append(f"<dl>{''.join(pairs)}</dl>")

    def table(self, table: Table, *, exact: bool = False, folded: bool = False, more: str = "--csv") -> None:
        """`exact` leaves numbers unrounded. `more` is the flag that gives the rows for which there is no room."""
        frame = table.shown.head(MOST_ROWS)
        columns = [column for _, column in frame.items()]
        styles = [' class="n"' * (pd.api.types.is_numeric_dtype(c) and c.dtype.kind != "b") for c in columns]
        texts = column_texts(frame, exact)
        head = "".join(f'<th scope="col"{s}>{_text(name)}</th>' for name, s in zip(frame, styles, strict=True))
        rows = "\n".join(
            f"<tr>{''.join(f'<td{style}>{_text(cell)}</td>' for cell, style in zip(row, styles, strict=True))}</tr>"
            for row in zip(*texts, strict=True)
        )
        title = _text(table.title)
        self._body += [
            f"<details><summary>{title}</summary>" if folded else f"<h3>{title}</h3>",
            f'<div class="table{" long" * (len(frame) > _MOST_UNSCROLLED)}" tabindex="0">',
            f"<table><thead><tr>{head}</tr></thead><tbody>{rows}</tbody></table></div>",
        ]
        if len(table.shown) > MOST_ROWS:
            self.paragraph(f"These are the first {MOST_ROWS} of {len(table.shown):,} rows; {more} gives all.", "note")
        if not exact and any(NO_NUMBER in cells for cells in texts):
            self.paragraph("A dash marks a number that the data cannot give, or that does not apply.", "note")
        if not exact and any("inf" in cells for cells in texts):
            self.paragraph("inf means that the fit sets no finite bound on the number.", "note")
        self._body += ["</details>"] * folded

    def figure(self, figure: Figure) -> None:
        """Add one of `hc.plot`'s pictures, or the reason why it cannot be drawn."""
        if not self._plots:
            return
        try:
            data = base64.b64encode(_svg(figure).encode()).decode()
        except DataError as error:
            self.paragraph(f"Not drawn: {figure.caption} {error}", "note")
            return
        image = f'<img src="data:image/svg+xml;base64,{data}" alt="{_text(figure.caption)}">'
        self._body.append(f"<figure>{image}<figcaption>{_text(figure.caption)}</figcaption></figure>")

    def write(self, path: str | os.PathLike[str], cautions: list[str]) -> None:
        """`cautions` go at the top, where no reader of the numbers can miss them."""
        links = "".join(f'<a href="#s{k}">{_text(title)}</a>' for k, title in enumerate(self._sections, 1))
        parts = [
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">',
            f"<title>{_text(self._title)}</title>",
            f"<style>{resources.files(__package__).joinpath('style.css').read_text('utf-8')}</style></head>",
            f"<body><main><h1>{_text(self._title)}</h1><nav>{links}</nav>",
            *(f'<p class="warning"><b>Warning.</b> {_text(caution)}</p>' for caution in cautions),
            *[f'<p class="note">{_text(NO_PLOTS)}</p>'] * (not self._plots),
            *self._body,
            f"<footer>Made by hazardcore {__version__} with<pre>{_text(self._command)}</pre></footer>",
            "</main></body></html>\n",
        ]
        with replacing(path, REPORT) as file:
            file.write("\n".join(parts).encode())
