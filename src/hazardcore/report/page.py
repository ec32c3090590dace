"""Builds an HTML page that needs no other file and no network. All text is escaped on its way in."""

import base64
import contextlib
import hashlib
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from importlib import resources
from typing import Any

import pandas as pd

from ..errors import DataError, collecting_warnings
from ..fitting.content import Figure, Table
from ..io.sheet_rows import SheetRows
from ..storage.replacing import Output, replacing
from ..version import __version__
from . import rounding
from .charts import Bars, can_plot, picture
from .grid import Column, as_written, escaped, grid
from .origin import TECHNICAL_FACTS, Caution, Origin
from .tables import label_count
from .words import Words

GOOD, DOUBTFUL, BAD = "good", "doubtful", "bad"

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
REPORT = Output(
    "a hazardcore report", re.compile(rb"\A<!DOCTYPE html>\s+<html [^\n]*\s+<meta [^>]*" + _POLICY.encode()).match
)
_FAILED_CHECK = "This fit failed its check"
# Of the warnings that undo a headline, and so stand beside it.
_GRAVE = re.compile("The budget starts in|too old or noisy|lives several times too long|suit the next survey or two")
_CAUTIONS = "<!-- cautions -->"


def _resource(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text("utf-8")


def _folded(title: str, content: str) -> str:
    return f"<details><summary>{escaped(title)}</summary>{content}</details>"


class Page:
    """The answer, on the first screen, and then sections. Methods take finished text unless they say otherwise."""

    def __init__(
        self, origin: Origin, language: str = "en", unit: str | None = None, currency: str | None = None
    ) -> None:
        self.say, self.origin = Words(language), origin
        self.title, self.subtitle = "", [origin.name]
        self.own_names: set[str] = set()  # The user's labels, which are never translated.
        self.aliases: dict[str, str] = {}  # The report's own names for some of the library's, keyed without spaces.
        self.years: Callable[[float], str] = rounding.rounded  # How a life or a wait is shown.
        self.unit, self.currency = unit, currency  # What the user calls a unit of the amount, and one of money.
        self.recipe = [origin.command, *(f"{n}: {origin.facts[n]}" for n in TECHNICAL_FACTS if n in origin.facts)]
        self._cautions = list(origin.cautions)
        self._said = [_FAILED_CHECK]
        self._answers: list[str] = []
        self._notices: list[str] = []
        self._charts: list[str] = []
        self._sections: list[str] = []
        self._body: list[str] = []
        self._plots, self._lacks_pictures = can_plot(), False

    def plain(self, text: object) -> str:
        """The library's words as the report's."""
        if str(text) in self.own_names:
            return self.say.state(text)
        return self.aliases.get("".join(str(text).split())) or self.say.plain(text)

    def caution(self, messages: Iterable[str], rows: SheetRows | None) -> None:
        self._cautions += [Caution(message, rows) for message in messages]

    @contextlib.contextmanager
    def listening(self, rows: SheetRows) -> Iterator[None]:
        """The library's warnings go on the page."""
        with collecting_warnings() as messages:
            yield
        self.caution(messages, rows)

    def answer(self, question: str, headline: str, text: str, tone: str = "") -> None:
        self._answers.append(
            f'<section class="{f"answer {tone}".strip()}"><h2>{escaped(question)}</h2>'
            f'<p class="headline">{escaped(headline)}</p><p>{escaped(text)}</p></section>'
        )

    def notice(self, text: str) -> None:
        """What the answers cannot be read without."""
        self._notices.append(text)

    def lead_chart(self, bars: Bars) -> None:
        self._charts.append(bars.html())

    def section(self, title: str) -> None:
        self._sections.append(title)
        self._body.append(f'<h2 id="s{len(self._sections)}">{escaped(title)}</h2>')

    def heading(self, title: str) -> None:
        self._body.append(f"<h3>{escaped(title)}</h3>")

    def paragraph(self, text: str, style: str = "") -> None:
        """`style` is "note" or a tone."""
        if text:
            self._body.append(f'<p class="{style}">{escaped(text)}</p>' if style else f"<p>{escaped(text)}</p>")

    def facts(self, facts: dict[str, Any]) -> None:
        pairs = (f"<dt>{escaped(name)}</dt><dd>{escaped(value)}</dd>" for name, value in facts.items())
        self._body.append(f"<dl>{''.join(pairs)}</dl>")

    def chart(self, bars: Bars) -> None:
        self._body.append(bars.html())

    def grid(self, title: str, columns: Sequence[Column], *, folded: bool = False) -> None:
        table = grid(self.say, columns)
        self._body.append(_folded(title, table) if folded else f"<h3>{escaped(title)}</h3>{table}")

    def _shown(self, table: Table, place: int) -> Callable[[Any], str] | None:
        name, kind = table.shown.columns[place], table.shown.dtypes.iloc[place].kind
        is_label, is_own = place < label_count(table.shown), str(name) in self.own_names
        if kind == "b":
            return {True: self.say("yes"), False: self.say("no")}.__getitem__
        if kind == "O":
            return as_written if is_own else self.plain
        if name in table.years:
            return self.years
        if kind == "f" and (name == "probability" or (table.holds_chances and not is_label)):
            return rounding.percent
        return as_written if is_label or (is_own and kind != "f") else None

    def table(self, table: Table, *, folded: bool = False) -> None:
        """One of the library's tables, put in the report's words."""
        columns = []
        for k, (name, values) in enumerate(table.shown.items()):
            title = self.say("Year") if name == "year" else self.plain(name)
            title = title if str(name) in self.own_names else title[:1].upper() + title[1:]
            columns.append(Column(title, values, self._shown(table, k), values.dtype.kind in "Ob"))
        self.grid(self.plain(table.title), columns, folded=folded)

    def own_table(self, title: str, frame: pd.DataFrame, before: Sequence[Column] = (), folded: bool = False) -> None:
        """The user's table, as it is."""
        self.grid(title, [*before, *(Column(name, v, as_written) for name, v in frame.items())], folded=folded)

    def figure(self, figure: Figure, first_year: int | None = None, *, is_worded: bool = False) -> None:
        """One of `hc.plot`'s pictures, or why it cannot be drawn. `first_year` dates an axis of years from 0."""
        caption = figure.caption if is_worded else self.plain(figure.caption)
        if not self._plots:
            self._lacks_pictures = True
            return
        try:
            image = f'<img src="{picture(figure, self.plain, first_year)}" alt="{escaped(caption)}">'
        except DataError as error:
            self.paragraph(self.say.join(self.say("Not drawn:"), caption, self.plain(error)), "note")
            return
        self._body.append(f"<figure>{image}<figcaption>{escaped(caption)}</figcaption></figure>")

    def place_cautions(self, said: Iterable[str] = ()) -> None:
        """Here go all the warnings, those still to come too, but for what has been `said` already."""
        self._said += said
        self._body.append(_CAUTIONS)

    def _cautions_html(self) -> tuple[str, str]:
        """The gravest and a pointer to the others, for the first screen; and the list of those."""
        firsts: dict[str, Caution] = {}
        for caution in self._cautions:
            if not caution.text.startswith(tuple(self._said)):
                firsts.setdefault(caution.text, caution)
        is_grave = {
            self.say.plain(caution.with_sheet_rows).replace("....", "..."): bool(_GRAVE.search(text))
            for text, caution in firsts.items()
        }
        notices = [*self._notices, *filter(is_grave.get, is_grave)]
        lead = "".join(f'<p class="{DOUBTFUL} notice">{escaped(text)}</p>' for text in notices)
        if not (texts := [text for text in is_grave if text and not is_grave[text]]):
            return lead, ""
        pointer = escaped(self.say("See {n} caution[|s] about the data and the model.", n=len(texts)))
        items = "".join(f"<li>{escaped(text)}</li>" for text in texts)
        return (
            f'{lead}<p class="pointer"><a href="#cautions">{pointer}</a></p>',
            f'<h3 id="cautions">{escaped(self.say("Cautions"))}</h3><ul class="{DOUBTFUL}">{items}</ul>',
        )

    def _footer(self) -> str:
        say, recipe = self.say, "\n".join(filter(None, self.recipe))
        made = say("Made by hazardcore {version}.", version=__version__)
        lacking = say("Some pictures are left out, because hazardcore was installed without its plot extra.")
        note = escaped(say.join(made, lacking if self._lacks_pictures else ""))
        how = _folded(say("How this page was made"), f"<pre>{escaped(recipe)}</pre>") if recipe else ""
        return f"<footer><p>{note}</p>{how}</footer>"

    def write(self, path: str | os.PathLike[str], title: str | None = None) -> None:
        self.title = title or self.title
        script, (pointer, cautions) = _resource("grid.js"), self._cautions_html()
        digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
        links = "".join(f'<a href="#s{k}">{escaped(title)}</a>' for k, title in enumerate(self._sections, 1))
        body = self._body if _CAUTIONS in self._body else [_CAUTIONS, *self._body]
        parts = [
            f'<!DOCTYPE html>\n<html lang="{self.say.language}"><head><meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}; script-src \'sha256-{digest}\'">',
            '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">',
            f"<title>{escaped(self.title)}</title><style>{_resource('style.css')}</style></head><body><main>",
            f"<header><h1>{escaped(self.title)}</h1><p>{escaped(' · '.join(filter(None, self.subtitle)))}</p></header>",
            f'<div class="answers">{"".join(self._answers)}</div>{pointer}',
            f'<div class="charts">{"".join(self._charts)}</div><nav>{links}</nav>',
            *(cautions if part is _CAUTIONS else part for part in body),
            f"{self._footer()}</main><script>{script}</script></body></html>\n",
        ]
        with replacing(path, REPORT) as file:
            file.write("\n".join(parts).encode())
