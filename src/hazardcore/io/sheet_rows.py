"""The numbers that a spreadsheet gives to the rows that were read, which are not their positions in the table."""

import contextlib
import os
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..arrays import Array

FIRST_ROW = 2  # Under a header of one row.

_NOTED: ContextVar["Sheets | None"] = ContextVar("sheets read", default=None)


@dataclass(eq=False)
class Sheets:
    """Each file or sheet of a table: its name, how many rows it gave, and a way to number them."""

    parts: list[tuple[str, int, Callable[[], Array]]] = field(default_factory=list)

    @cached_property
    def numbered(self) -> tuple[Array, Array] | None:
        """Each row's file and number. It takes a second pass over the text, so it waits until a row is named."""
        numbers = [number() for _, _, number in self.parts]
        if not numbers or [len(own) for own in numbers] != [rows for _, rows, _ in self.parts]:
            return None
        names = np.array([os.path.basename(name) for name, _, _ in self.parts], object)
        return names.repeat([len(own) for own in numbers]), np.concatenate(numbers)


@contextlib.contextmanager
def noting_sheets() -> Iterator[Sheets]:
    token = _NOTED.set(sheets := Sheets())
    try:
        yield sheets
    finally:
        _NOTED.reset(token)


def note_sheet(name: str, rows: int, number: Callable[[], Array]) -> None:
    if (sheets := _NOTED.get()) is not None:
        sheets.parts.append((name, rows, number))


@dataclass(frozen=True, eq=False)
class SheetRows:
    """From positions in a table to rows of its files. Without `sheets`, the table is one sheet with a header."""

    sheets: Sheets | None = None
    positions: Array | None = None  # Among the rows read, if the table has been filtered or rearranged.

    @property
    def are_known(self) -> bool:
        """Whether they are those of the files themselves."""
        return self.sheets is not None and self.sheets.numbered is not None

    def through(self, origins: Array | None) -> "SheetRows":
        """For a table whose rows came from those positions in this one."""
        if origins is None:
            return self
        return replace(self, positions=origins if self.positions is None else self.positions[origins])

    def of(self, positions: Array) -> tuple[Array | None, Array]:
        """The files, if there are several, and the row numbers."""
        positions = np.asarray(positions, np.int64)
        positions = positions if self.positions is None else self.positions[positions]
        if self.sheets is None or not len(positions) or self.sheets.numbered is None:
            return None, positions + FIRST_ROW
        files, numbers = self.sheets.numbered
        return files[positions] if len(self.sheets.parts) > 1 else None, numbers[positions]
