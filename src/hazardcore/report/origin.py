"""Where a report's data came from, and its messages with rows counted as the user's spreadsheet counts them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ..data.shapes import REARRANGED, ROWS
from ..io.sheet_rows import SheetRows

TECHNICAL_FACTS = ("Read with", "Read as the fit was")  # They go with the command.

# These name rows of a small table that came with the assets.
_OF_OTHER_TABLES = re.compile(r"^(committed|The treatment|The register repeats)|of the register are|repair\(s\) cover")


class Caution(NamedTuple):
    """A warning, and the table in which it counts rows."""

    text: str
    rows: SheetRows | None = SheetRows()  # None if it is a file that this page knows nothing of.

    @property
    def with_sheet_rows(self) -> str:
        if self.rows is None or REARRANGED in self.text:  # No number is better than a wrong one.
            return ROWS.sub("rows ...", self.text.replace(REARRANGED, "").strip())
        rows = SheetRows() if _OF_OTHER_TABLES.search(self.text) else self.rows

        def renumbered(found: re.Match[str]) -> str:
            positions = np.array(found[1].split(", "), np.int64)
            try:
                files, numbers = rows.of(positions)
            except IndexError:
                files, numbers = SheetRows().of(positions)
            # Several records of a wide table share a row.
            places = list(dict.fromkeys(zip([""] * len(numbers) if files is None else files, numbers, strict=True)))
            parts = [(file, [str(row) for _, row in own]) for file, own in groupby(places, lambda place: place[0])]
            parts[-1][1].extend(["..."] * bool(found[2]))
            return " and ".join(
                f"row{'s' * (len(own) > 1)} {', '.join(own)}" + f" of {file}" * bool(file) for file, own in parts
            )

        return ROWS.sub(renumbered, self.text)


@dataclass(frozen=True)
class Origin:
    name: str = ""  # Of the files.
    facts: dict[str, str] = field(default_factory=dict)  # Of how they were read.
    command: str = ""
    rows: SheetRows = SheetRows()
    cautions: Sequence[Caution] = ()
