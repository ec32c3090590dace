"""Finds the separator and the header from the first rows of a file."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from ..errors import DataError, listed, warn
from .spelling import MISSING_VALUE, folded, is_number, tidy

SPACES = " "  # As a separator: any run of spaces and tabs.
SAMPLE_ROWS = 200

_SEPARATORS = ("\t", ";", ",", "|", SPACES)
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": SPACES, "whitespace": SPACES}
_LINE = re.compile(r"[^\n]*\n|[^\n]+")
_SPACED_CELL = re.compile(r'"([^"]*)"|([^ \t\r\n]+)')
_UNSPLIT = re.compile(r"\t|[;,|](?! )|^[\d.,-]+(?: +[\d.,-]+)+$")
_DATE_OR_NUMBER = re.compile(r"[-+]?\d[-\d.,/:+ TZ]*|\D{0,2}\d+年\d+月.*")
_YEAR = re.compile(r"(?:19|20)\d\d")

Rows = Sequence[Sequence[str]]


@dataclass(frozen=True)
class Options:
    """The options of `read_table`, checked."""

    header: bool | int | None = None  # None: find it, and doubt it.
    names: tuple[str, ...] | None = None
    sheet: str | int | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None


class Head(NamedTuple):
    """The first rows of a text file."""

    rows: list[list[str]]
    lines: list[int]  # How many lines lie above each row, and then above the rest of the file.


def checked_separator(separator: str) -> str:
    found = _SEPARATOR_NAMES.get(separator, SPACES if separator == r"\s+" else separator)
    if not isinstance(found, str) or len(found) != 1 or not found.isascii() or found in '"\r\n\0' or found.isalnum():
        raise DataError(f"separator must be one character such as ';', or 'tab' or 'space', not {separator!r}.")
    return found


def split(text: str, separator: str, most: int | None = SAMPLE_ROWS) -> Head:
    lines = (line[0] for line in _LINE.finditer(text))
    if separator == SPACES:
        rows = [[quoted or bare for quoted, bare in _SPACED_CELL.findall(line)] for line in islice(lines, most)]
        return Head(rows, list(range(len(rows) + 1)))
    head, reader = Head([], [0]), csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for row in islice(reader, most):
            head.rows.append([cell.strip() for cell in row])
            head.lines.append(reader.line_num)
    except csv.Error:  # A cell past the csv module's limit, which pandas may still read.
        pass
    return head


def find_separator(text: str) -> str:
    """The separator that leaves the least text looking unsplit, and then gives the most rows of one width."""
    scores, widths = {}, {}
    for separator in _SEPARATORS:
        rows = [row for row in split(text, separator, 40).rows if any(row)]
        widths[separator] = Counter(len(row) for row in rows)
        regular = [count for width, count in widths[separator].items() if width > 1]
        if regular and (sum(regular) >= min(3, len(rows)) or 3 * sum(regular) > len(rows) > sum(regular) + 1):
            cells = (cell for row in rows if len(row) > 1 or 2 * sum(regular) < len(rows) for cell in row)
            others = (cell.replace(separator, "x") if separator != SPACES else cell for cell in cells)
            unsplit = sum(len(cell) for cell in others if _UNSPLIT.search(cell) and not is_number(cell))
            scores[separator] = (2 * sum(regular) < len(rows), unsplit, -max(regular))
    if "\t" in scores and not len(widths[SPACES]) == 1 < len(widths["\t"]):
        scores.pop(SPACES, None)  # Empty cells would shift their neighbours.
    return min(scores, key=scores.__getitem__, default=",")


def _is_value(cell: str) -> bool:
    return bool(_DATE_OR_NUMBER.fullmatch(tidy(cell))) or is_number(cell)


def _is_data(rows: Rows, at: int) -> bool:
    """Whether a row holds numbers or dates, or a label that comes again further down."""
    if values := {k: cell for k, cell in enumerate(rows[at]) if _is_value(cell)}:
        under = [cell for row in rows[at + 1 : at + 2] for k, cell in enumerate(row) if k in values and cell]
        names_years = len(values) > 1 and all(map(_YEAR.fullmatch, values.values()))  # A column for each survey.
        return not (names_years and under and not any(map(_YEAR.fullmatch, under)))
    below = {(k, cell) for row in rows[at + 1 :] if row != rows[at] for k, cell in enumerate(row) if cell}
    return not below.isdisjoint(enumerate(rows[at]))


def _find_header(rows: Rows, spaced: bool) -> int:
    """The first row that has a cell over every column of the data, or failing that over most."""
    filled = [k for k, row in enumerate(rows) if any(row)]
    body = [rows[k] for k in filled[len(filled) // 2 :]]
    if spaced:
        width = max((count, width) for width, count in Counter(map(len, body)).items())[1]
        cover = [len(row) if len(row) <= width and row[:1] != ["#"] else 0 for row in rows]
    else:
        used = {k for row in body for k, cell in enumerate(row) if cell}
        cover = [sum(bool(cell) for k, cell in enumerate(row) if k in used) for row in rows]
    widest = max(cover)
    full = [k for k in filled if cover[k] == widest]
    first = full[0]
    for k in full[1:11]:  # Notes as wide as the table, with an empty row below.
        if not _is_data(rows, k) and not any(rows[k - 1]) and k + 1 < len(rows) and any(rows[k + 1]):
            return k if rows[k] != rows[first] and _is_data(rows, k + 1) else first
        if _is_data(rows, k) and widest > 2:  # Narrower notes may be a key and a value.
            break
    if not _is_data(rows, first):
        return first
    partial = [
        k
        for k in filled
        if k < first and 2 * cover[k] >= widest and cover[k] > 1 and not any(c.endswith(":") for c in rows[k])
    ]
    named = [k for k in partial[-20:] if not _is_data(rows, k)]
    if named:
        return max(reversed(named), key=cover.__getitem__)
    return partial[0] if partial else first  # Never pass over what may be data.


def _doubt_header(rows: Rows, at: int, file: str) -> None:
    cells = [cell for cell in rows[at] if cell and folded(cell) not in MISSING_VALUE]
    remedy = "If there is no header, pass names= or header=False; else give the number of rows above it as header=."
    if cells and all(map(_is_value, cells)):
        raise DataError(f"Its first row, {listed(cells)}, looks like data. {remedy}")
    below = next((row for row in rows[at + 1 :] if any(row)), [])
    over_values = [name for name, cell in zip(rows[at], below, strict=False) if name and _is_value(cell)]
    if over_values and all(map(_is_value, over_values)) and not all(map(_YEAR.fullmatch, over_values)):
        warn(f"{file}: Took {listed(cells)} as the header, though it looks like data. {remedy}")


def header_row(rows: Rows, options: Options, file: str, *, spaced: bool = False) -> int | None:
    """Which row holds the names, or None."""
    if not any(map(any, rows)):
        raise DataError("It is empty.")
    header = options.header
    if header is False or (header is None and options.names is not None):
        return None
    if header is None or header is True:
        at = _find_header(rows, spaced)
        if header is None:
            _doubt_header(rows, at, file)
        return at
    if header >= len(rows) or not any(rows[header]):
        raise DataError(f"header={header} points at an empty row. It is the number of rows above the header.")
    return header


def column_names(header: Sequence[str], has_data: Sequence[bool], options: Options, file: str) -> dict[int, str]:
    """The name of each column that has a name or a cell."""
    given = {k: " ".join(name.split()) for k, name in enumerate(header) if name.strip()}
    kept = [k for k, used in enumerate(has_data) if used or k in given]
    if options.names is not None:
        if len(options.names) != len(kept):
            if not max(kept, default=0) < len(options.names) <= len(has_data):
                raise DataError(f"It has {len(kept)} columns, but names lists {len(options.names)}.")
            kept = list(range(len(options.names)))  # Some of the named columns are empty.
        return dict(zip(kept, options.names, strict=True))
    names = {k: given.get(k, f"column{place}") for place, k in enumerate(kept, 1)}
    taken, copies, renamed = set(names.values()), Counter[str](), []
    for k, name in names.items():
        copies[name] += 1
        if copies[name] > 1:
            while (new := f"{name}_{copies[name]}") in taken:
                copies[name] += 1
            names[k] = new
            renamed.append(new)
    if renamed:
        warn(f"{file}: The header repeats a name, so the later columns are called {listed(renamed)}.")
    return names
