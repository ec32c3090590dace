"""Reads CSV and its relatives. The first rows say how to parse the rest."""

import functools
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import DataError, listed, warn
from .blocks import RowParser, count_of
from .cells import EXACT_INTEGERS, TextColumn, is_identifier, is_wordy
from .encoding import DAMAGE, as_utf8, despite_damage
from .files import Bytes, File
from .layout import SAMPLE_ROWS, SPACES, Options, column_names, find_separator, header_row, split
from .limits import check_column_count
from .quoting import double_quoted, is_single_quoted
from .sheet_rows import note_sheet
from .spelling import TRUTHS, Numerals, tidy

_SAMPLE_BYTES = 2**20
_TYPED_ROWS = 50  # The rows that give a first idea of each column.
_EXCEL_HINT = re.compile(rb'"?sep=([^\w\r\n"])"?[^\w\n]*\n')
_EXCEL_TEXT = re.compile(rb'(?<![^,;\t\n])(?:="(\d+)"|"=""(\d+)""")')  # ="007" keeps Excel from dropping zeros.
_USUAL_MARK = {",": ".", ";": ""}  # Semicolons hint at decimal commas, but prove nothing.


@dataclass(frozen=True)
class Body:
    """A text file, and where in it the rows of data are."""

    data: Bytes
    separator: str
    header: list[str]
    sample: list[list[str]]  # The first rows of data.
    start: int  # In bytes.
    lines_above: int

    @classmethod
    def of(cls, file: File, options: Options, *, single_quoted: bool = False) -> "Body":
        encoding = file.encoding or options.encoding
        try:
            data = as_utf8(file.data, encoding)
        except DataError:
            # A damaged name changes no value, and is often that of a column that nobody uses.
            bodies = (
                cls._of_text(file.name, text, options, single_quoted) for text in despite_damage(file.data, encoding)
            )
            if not (body := next((b for b in bodies if b.data.find(DAMAGE.encode(), b.start) < 0), None)):
                raise
            names = [name for name in body.header if DAMAGE in name]
            warn(
                f"{file.name}: {f'The name {listed(names)}' if names else 'The text above the header'} has invalid "
                f"bytes, read as {DAMAGE!r}. If other text looks wrong too, name the encoding with encoding=."
            )
            return body
        return cls._of_text(file.name, data, options, single_quoted)

    @classmethod
    def _of_text(cls, file: str, data: Bytes, options: Options, single_quoted: bool) -> "Body":
        separator = options.separator
        if hint := _EXCEL_HINT.match(data):
            data, separator = data[hint.end() - 1 :], separator or hint[1].decode()
        if re.match(rb"\s*(<\?xml|<!doctype|<html|<table|[\[{]\s*[\"{])", data[:200], re.IGNORECASE):
            raise DataError("It is XML, HTML or JSON. Save it as CSV; for bridge elements, use read_nbe.")
        if data.find(b"=", 0, 2**16) >= 0 and _EXCEL_TEXT.search(data[: 2**16]):
            data = _EXCEL_TEXT.sub(rb"\1\2", data)
        if separator in (None, ",") and (single_quoted or is_single_quoted(data[: 2**16])):
            data = double_quoted(data[:])
        text = data[: data.find(b"\n", _SAMPLE_BYTES) + 1 or None][: 8 * _SAMPLE_BYTES].decode(errors="ignore")
        separator = separator or find_separator(text)
        rows, lines = split(text, separator, SAMPLE_ROWS + (options.header or 0))
        if not rows and text.strip():
            raise DataError("Its first row has a very long cell. Look for a quote that is never closed.")
        check_column_count(max(map(len, rows), default=0))
        at = header_row(rows, options, file, spaced=separator == SPACES)
        first = 0 if at is None else at + 1
        start = 0
        for _ in range(lines[first]):
            start = data.find(b"\n", start) + 1 or len(data)
        return cls(data, separator, [] if at is None else rows[at], rows[first:], start, lines[first])

    @property
    def width(self) -> int:
        return max(map(len, [self.header, *self.sample]))

    def parse(self, words: Collection[int], **options: Any) -> pd.DataFrame:
        """The rows, with columns numbered from 0. The arguments are those of `RowParser`."""
        try:
            return RowParser(self.data, self.separator, self.width, words, **options).parse(self.start)
        except pd.errors.ParserError as error:
            if quote := re.search(r"EOF inside string starting at row (\d+)", str(error)):
                line = self.lines_above + int(quote[1]) - 1
                raise DataError(f"A quote near line {line:,} is never closed. Close or remove it.") from None
            self.refuse_long_rows(self.width)
            raise DataError(f"Cannot read it as a table ({str(error).strip()}). Check separator=.") from None

    def _lines_where(self, test: Callable[[list[str]], bool]) -> list[int]:
        """Line numbers, as an editor shows them. This is slow, and only runs once a fault is known."""
        rows, lines = split(self.data[self.start :].decode(), self.separator, None)
        return [self.lines_above + line + 1 for row, line in zip(rows, lines, strict=False) if test(row)]

    def row_numbers(self, count: int) -> Array:
        """Of the `count` rows of data, as in a spreadsheet: empty rows count, and line breaks in a cell do not."""
        first = len(split(self.data[: self.start].decode(errors="replace"), self.separator, None).rows) + 1
        if count_of("\n", self.data, self.start, len(self.data) - 1) + 1 == count:
            return np.arange(first, first + count)
        rows = split(self.data[self.start :].decode(errors="replace"), self.separator, None).rows
        return np.array([k for k, row in enumerate(rows, first) if any(row) and row != self.header], np.int64)

    def refuse_long_rows(self, width: int) -> None:
        long = self._lines_where(lambda row: any(row[width:])) or self._lines_where(lambda row: len(row) > width)
        if long:
            raise DataError(
                f"There are more than {width} cells in line {listed(long)}. "
                "Put quotes round cells that hold the separator, or check separator= and header=."
            )

    def without_long_rows(self, file: str) -> "Body":
        """Nothing tells which cell holds a stray separator, and so which were shifted. Rows are one line each."""
        lines, mark = self.data[self.start :].split(b"\n"), self.separator.encode()
        # Some programs end every row, but not the header, with a separator.
        width = max(len(self.header), min((len(row) for row in self.sample if any(row)), default=0))
        long = [
            k
            for k, line in enumerate(lines)
            if line.count(mark) >= width and any(len(row) > width for row in split(line.decode(), self.separator).rows)
        ]
        if not long or 2 * len(long) >= sum(mark in line for line in lines):
            return self
        numbers = listed([self.lines_above + k + 1 for k in long])
        warn(
            f"{file}: Left out {len(long):,} row(s) with more than {width} cells, in line {numbers}. "
            "To keep them, put quotes round the cells that hold the separator."
        )
        for k in long:
            lines[k] = b""
        sample = [row for row in self.sample if len(row) <= width]
        return replace(self, data=self.data[: self.start] + b"\n".join(lines), sample=sample)

    def check_rows(self, frame: pd.DataFrame, file: str) -> None:
        """Rows that are too long or too short have probably had their cells shifted."""
        width = len(self.header) or self.width
        if frame.iloc[:, width:].notna().any(axis=None):
            self.refuse_long_rows(width)
        extra = [bool(row[width - 1]) for row in self.sample if len(row) > width]
        if any(extra) and 2 * len(extra) < len(self.sample) and frame[width - 1].hasnans:
            # A stray separator pushes an empty last cell off the end.
            long = self._lines_where(lambda row: len(row) > width and bool(row[width - 1]))
            warn(f"{file}: Line {listed(long)} has an extra, empty cell. Check that no cell holds the separator.")
        while width > 1 and self.header and not self.header[width - 1]:
            width -= 1
        if not frame[width - 1].hasnans:
            return
        separators = count_of(self.separator, self.data, self.start, len(self.data))
        if self.separator != SPACES and separators >= len(frame) * (width - 1):
            return
        if short := self._lines_where(lambda row: any(row) and len(row) < width):
            problem = f"There are fewer than {width} cells in line {listed(short)}"
            if self.separator == SPACES:
                raise DataError(f"{problem}, and spaces do not show which are missing. Write NA, or check separator=.")
            warn(f"{file}: {problem}. The last cells were taken as missing.")


def read_delimited(file: File, options: Options) -> pd.DataFrame:
    body = Body.of(file, options)
    sample = [{row[k] for row in body.sample[:_TYPED_ROWS] if k < len(row)} for k in range(body.width)]
    wordy = {k for k, cells in enumerate(sample) if is_wordy(cells)}
    numerals = {k: [tidy(cell) for cell in cells] for k, cells in enumerate(sample) if k not in wordy}
    codes = {k for k, texts in numerals.items() if any(map(is_identifier, texts))}
    truths = {k for k, texts in numerals.items() if any(text.lower() in TRUTHS for text in texts)}
    marks = Numerals.of([text for k, texts in numerals.items() if k not in codes for text in texts]).marks
    usual = _USUAL_MARK.get(body.separator, ".,")
    decimal = options.decimal or (next(iter(marks)) if len(marks) == 1 else "." if usual == "." and not marks else None)
    frame = body.parse(wordy, codes=codes, truths=truths, decimal=None if decimal == body.separator else decimal)
    texts = [k for k in frame if frame[k].dtype.kind == "O"]
    body.check_rows(frame, file.name)
    frame = _rows_of_data(frame, body.header)
    note_sheet(file.name, len(frame), functools.partial(body.row_numbers, len(frame)))

    has_data = [len(frame) > 0 and (pd.notna(frame[k].iat[0]) or frame[k].notna().any()) for k in frame]
    names = column_names(body.header, has_data, options, file.name)
    parsed = {k: TextColumn(frame[k]) for k in texts if k in names and not _stays_text(frame[k], k in wordy)}
    marks = marks.union(*(column.marks for column in parsed.values()))
    columns = {k: column.typed(names[k], marks, options.decimal, usual) for k, column in parsed.items()}
    return pd.DataFrame({name: columns[k] if k in columns else frame[k] for k, name in names.items()}, copy=False)


def _stays_text(column: pd.Series, starts_wordy: bool) -> bool:
    """A quick look, which saves parsing each of a million names or identifiers."""
    spaced = column.iloc[:: max(len(column) // _TYPED_ROWS, 1)].dropna().tolist()
    return is_wordy(spaced) if starts_wordy else any(is_identifier(cell) and cell.isdigit() for cell in spaced)


def _rows_of_data(frame: pd.DataFrame, header: list[str]) -> pd.DataFrame:
    """The frame without empty rows, and without the headers that joining files leaves in the middle."""
    keep = np.ones(len(frame), bool)
    columns = sorted((frame[k] for k in frame), key=lambda column: "ibfO".find(column.dtype.kind))
    for column in columns:
        keep &= column.isna().to_numpy()
        if not keep.any():
            break
    keep = ~keep
    named = {k: name for k, name in enumerate(header) if name}
    if len(named) > 1 and all(frame[k].dtype.kind == "O" for k in named):
        keep &= ~np.logical_and.reduce([(frame[k] == name).to_numpy(bool) for k, name in named.items()])
    if keep.all():
        return frame
    frame = frame[keep].reset_index(drop=True)
    for k in frame:  # Only the empty rows made these floats.
        if frame[k].dtype.kind == "f" and frame[k].abs().lt(EXACT_INTEGERS).all() and (frame[k] % 1 == 0).all():
            frame[k] = frame[k].astype(np.int64)
    return frame
