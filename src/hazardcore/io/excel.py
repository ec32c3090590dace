"""Reads a sheet of an Excel or OpenDocument workbook."""

import datetime
import io
import re
import zipfile
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, listed, warn
from .cells import EXACT_INTEGERS, TextColumn, as_numeral
from .files import DAMAGED_ZIP, ZIP, File, optional
from .layout import SAMPLE_ROWS, Options, column_names, header_row
from .limits import MAX_SHEET_CELLS
from .sheet_rows import note_sheet
from .spelling import ERROR_CELLS, folded

SIGNATURES = (ZIP, b"\xd0\xcf\x11\xe0")
_EMPTY = frozenset({"", *ERROR_CELLS})


def read_excel(file: File, options: Options) -> pd.DataFrame:
    calamine = optional("python_calamine", "Reading Excel files")
    try:
        rows = _sheet_rows(calamine.CalamineWorkbook.from_filelike(io.BytesIO(file.data)), options.sheet, file.name)
    except DataError:
        raise
    except (calamine.CalamineError, *DAMAGED_ZIP) as error:
        if "Cell limit" in str(error):
            raise _too_large(_far_corner(file.data[:])) from None
        raise DataError(f"Cannot read it as a workbook ({error}). Save it again, without a password.") from None
    head = [[_as_text(cell) for cell in row] for row in rows[: SAMPLE_ROWS + (options.header or 0)]]
    at = header_row(head, options, file.name)
    header, first = ([], 0) if at is None else (head[at], at + 1)
    kept = [k for k in range(first, len(rows)) if any(map(_is_filled, rows[k])) and (at is None or rows[k] != rows[at])]
    sheet = f", sheet {options.sheet}" * (options.sheet is not None)
    note_sheet(file.name + sheet, len(kept), lambda: np.array(kept, np.int64) + 1)
    body = [rows[k] for k in kept]
    cells: list[Sequence[Any]] = list(zip(*body, strict=True)) if body else [()] * len(header)
    names = column_names(header, [any(map(_is_filled, column)) for column in cells], options, file.name)
    columns = {name: _column(cells[k]) for k, name in names.items()}
    texts = {name: TextColumn(column) for name, column in columns.items() if column.dtype == object}
    marks = set().union(*(column.marks for column in texts.values()))
    columns.update({name: column.typed(name, marks, options.decimal, ".,") for name, column in texts.items()})
    return pd.DataFrame(columns)


def sheet_names(file: File) -> list[str]:
    """Those that are shown. A damaged workbook has none, and reading it says why."""
    calamine = optional("python_calamine", "Reading Excel files")
    try:
        return _shown(calamine.CalamineWorkbook.from_filelike(io.BytesIO(file.data)))
    except (calamine.CalamineError, *DAMAGED_ZIP):
        return []


def _shown(book: Any) -> list[str]:
    return [about.name for about in book.sheets_metadata if str(about.visible).endswith(".Visible")]


def _too_large(corner: str) -> DataError:
    return DataError(
        f"A sheet reaches {f'to {corner}' if corner else 'too far'}; the limit is {MAX_SHEET_CELLS:,} cells. "
        "Delete the stray values far from the table, choose another sheet with sheet=, or save it as CSV."
    )


def _far_corner(data: bytes) -> str:
    """The corner that an oversized sheet declares. It counts empty, formatted cells, so it only serves a message."""
    if data.startswith(ZIP):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            for name in filter(re.compile(r"xl/worksheets/.*\.xml").fullmatch, archive.namelist()):
                with archive.open(name) as sheet:
                    corner = re.search(rb'dimension ref="(?:\w+:)?([A-Z]{1,3})(\d{1,9})"', sheet.read(4096))
                if corner:
                    columns = sum((letter - 64) * 26**k for k, letter in enumerate(reversed(corner[1])))
                    if columns * int(corner[2]) > MAX_SHEET_CELLS:
                        return f"cell {(corner[1] + corner[2]).decode()}"
    return ""


def _rows(sheet: Any) -> list[list[Any]]:
    """From A1 on, so that header= counts as the user does. calamine's own limit leaves out the empty margins."""
    rows, columns = (last + 1 for last in sheet.end or (0, 0))
    if rows * columns > MAX_SHEET_CELLS:
        raise _too_large(f"row {rows:,} and column {columns:,}")
    return sheet.to_python(skip_empty_area=False)


def _sheet_rows(book: Any, sheet: str | int | None, file: str) -> list[list[Any]]:
    names = book.sheet_names
    if sheet is None:
        used = [found for found in map(book.get_sheet_by_name, _shown(book)) if found.height]
        if not used:
            raise DataError("It is empty.")
        first = next((found for found in used if min(found.height, found.width) > 1), used[0])  # Not a cover note.
        if others := [other.name for other in used if other is not first]:
            warn(f"{file}: Read the sheet {first.name!r} and not {listed(others)}. Choose one with sheet=.")
        return _rows(first)
    matches = [name for name in names if name == str(sheet)] or [n for n in names if folded(n) == folded(str(sheet))]
    if (isinstance(sheet, int) or not matches) and str(sheet).isdecimal() and int(sheet) < len(names):
        matches = [names[int(sheet)]]
    if not matches:
        raise DataError(f"It has no sheet {sheet!r}. Set sheet= to one of {listed(names, 12)}.")
    return _rows(book.get_sheet_by_name(matches[0]))


def _is_filled(cell: Any) -> bool:
    """calamine empties error cells, but not those that were pasted as text."""
    return not isinstance(cell, str) or cell.strip() not in _EMPTY


def _as_text(cell: Any) -> str:
    return as_numeral(cell).strip()


def _column(cells: Sequence[Any]) -> pd.Series:
    """Numbers or dates if every cell is one, and otherwise objects."""
    values = [cell if _is_filled(cell) else None for cell in cells]
    kinds = set(map(type, values)) - {type(None)}
    if kinds <= {int, float}:
        numbers = np.array(values, np.float64)
        is_whole = ((np.floor(numbers) == numbers) & (np.abs(numbers) < EXACT_INTEGERS)).all()
        return pd.Series(numbers.astype(np.int64) if is_whole else numbers)
    if kinds <= {datetime.date, datetime.datetime}:
        return pd.Series(np.array(values, "datetime64[us]"))
    whole = (int(value) if isinstance(value, float) and value.is_integer() else value for value in values)
    return pd.Series(list(whole), dtype=object)
