"""The findings of `inspect`, and the flags that follow from them."""

import re
import shlex
from dataclasses import dataclass, field, replace
from typing import Any

from ...arrays import Array
from ...data.columns import Columns
from ...errors import listed
from ..console import flag
from .fields import Field
from .words import units_a_year

_MOST_STRAYS = 30


def spelt(item: Any, separators: str = ",") -> str:
    """As a part of a flag's list."""
    text = str(int(item)) if isinstance(item, float) and item.is_integer() else str(item)
    return re.sub(f"[{separators}]", r"\\\g<0>", text) if separators else text


def names(fields: list[Field]) -> str:
    return fields[0].name if len(fields) == 1 else ",".join(spelt(field.name) for field in fields)


@dataclass
class Proposal:
    files: list[str]
    flags: list[tuple[str, str | None]] = field(default_factory=list)
    findings: dict[str, str] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)
    works: tuple[Columns, Array] | None = None  # A file of repairs, and their dates.

    def copy(self) -> "Proposal":
        return Proposal(self.files, [*self.flags], {**self.findings}, [*self.doubts], self.works)

    def add(self, name: str, value: Any = None) -> None:
        if (pair := (name, None if value is None else str(value))) not in self.flags:
            self.flags.append(pair)

    def has(self, name: str) -> bool:
        return any(name == own for own, _ in self.flags)

    def use(self, name: str, title: str, *fields: Field, why: str = "") -> None:
        """Give a flag its columns, with what it takes to read them."""
        self.add(name, names(list(fields)))
        self.findings[title] = ", ".join(field.name for field in fields) + f" ({why})" * bool(why)
        for one in fields if name != "id" else ():
            self.prepare(one if name == "time" else replace(one, strays=one.strays + one.unread))

    def prepare(self, one: Field, *others: Field) -> None:
        """Stand-ins are named for this column, and `others` that it was read with: elsewhere they may be real."""
        if one.dates and not self.has("dates"):
            self.add("dates", one.dates)
            self.doubts.append(f"The dates of {one.name} can be read in several ways; --dates {one.dates} is a guess.")
        if one.strays:
            rows = sum(count for cell, count in zip(one.cells, one.counts, strict=True) if cell in one.strays)
            note = f"{listed(one.strays, _MOST_STRAYS)} in {one.name} ({rows:,} rows)"
            self.findings["Stand-ins"] = "; ".join(filter(None, [self.findings.pop("Stand-ins", ""), note]))
        for cell in one.strays[:_MOST_STRAYS]:
            for column in (*others, one):
                self.add("missing", f"{column.name}={spelt(cell, '')}")

    def use_span(self, name: str, title: str, one: Field) -> None:
        """An age or an interval, in years whatever unit its name gives."""
        self.prepare(one)
        per_year = units_a_year(one.name)
        self.add(name, one.name + f"/{per_year:g}" * (per_year != 1))
        self.findings[title] = one.name + f" (divided by {per_year:g}, for years)" * (per_year != 1)

    @property
    def arguments(self) -> list[str]:
        files = [f"./{file}" if file.startswith("-") else file for file in self.files]
        ordered = sorted(self.flags, key=lambda pair: pair[0] == "missing")
        return [*files, *(word for name, value in ordered for word in (flag(name), value) if word is not None)]

    @property
    def command(self) -> str:
        words = (word if re.fullmatch(r"[\w@%+=:,./-]+", word) else shlex.quote(word) for word in self.arguments)
        return f"hazardcore fit {' '.join(words)}"
