"""Parses the rows of a text file with pandas, in blocks on several threads.

The result is that of one pass: a column is of numbers only if it is in every block, and nothing is lost by that.
"""

import io
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from ..kernels.threads import run_split, thread_count
from .cells import EXACT_INTEGERS, stripped
from .files import Bytes
from .layout import SPACES
from .scan import scan
from .spelling import ERROR_CELLS

BLOCK = 3 * 2**20  # Bytes.
_MOST_THREADS = 6
_MISSING_WORD = ["", *ERROR_CELLS]
_MISSING_NUMBER = [*_MISSING_WORD, "NA", "N/A", "NaN", "nan", "NULL", "null"]

Span = tuple[int, int]
Result = TypeVar("Result")


def count_of(letter: str, data: Bytes, start: int, stop: int) -> int:
    if data.find(letter.encode(), start, stop) < 0:
        return 0
    values = np.frombuffer(data, np.uint8)[start:stop]
    return sum(int(np.count_nonzero(values[k : k + 2**18] == ord(letter))) for k in range(0, len(values), 2**18))


def _spans(data: Bytes, start: int) -> list[Span]:
    """Blocks of whole lines, which hold an even number of quotes if a few more lines can make that so."""
    spans: list[Span] = []
    while start < len(data) or not spans:
        stop = data.find(b"\n", start + BLOCK) + 1 or len(data)
        if count_of('"', data, start, stop) % 2:
            longer, quotes = stop, 1
            for _ in range(100):
                previous, longer = longer, data.find(b"\n", longer) + 1 or len(data)
                if (quotes := quotes + data[previous:longer].count(b'"')) % 2 == 0:
                    stop = longer
                    break
        spans.append((start, stop))
        start = stop
    return spans


def _mapped(task: Callable[[int], Result], count: int) -> list[Result]:
    results: dict[int, Result] = {}
    threads = min(thread_count(), _MOST_THREADS)
    run_split(lambda start, stop: results.update({k: task(k) for k in range(start, stop)}), count, threads)
    return [results[k] for k in range(count)]


class _Block(NamedTuple):
    columns: list[pd.Series]
    misread: set[int]  # Columns that must be text, whatever pandas made of them.


@dataclass(frozen=True)
class RowParser:
    data: Bytes
    separator: str
    width: int
    words: Collection[int]  # Columns of text in which even NA is text.
    codes: Collection[int] = ()  # Further columns known to be text.
    truths: Collection[int] = ()  # Columns that start with true and false.
    decimal: str | None = "."  # None if it is not known, so that no fraction can be trusted.
    keep_zeros: bool = True

    def parse(self, start: int) -> pd.DataFrame:
        """The rows from a byte on, with columns numbered from 0 and text stripped of padding."""
        spans = _spans(self.data, start)
        try:
            return self._parse(spans)
        except pd.errors.ParserError:
            if len(spans) == 1:
                raise
        return self._parse([(start, len(self.data))])  # A block may have ended inside a quoted cell.

    def _parse(self, spans: list[Span]) -> pd.DataFrame:
        known = {*self.words, *self.codes}
        blocks = _mapped(lambda k: self._block(spans[k], known), len(spans))
        text = known.union(*(block.misread for block in blocks))
        for k in range(self.width):
            if (kinds := {block.columns[k].dtype.kind for block in blocks}) - {"i", "f"} and kinds != {"b"}:
                text.add(k)

        def as_text(k: int) -> _Block:
            is_ready = all(_is_text(blocks[k].columns[column]) for column in text - known)
            return blocks[k] if is_ready else self._block(spans[k], text)

        final = _mapped(as_text, len(spans)) if text - known else blocks
        if len(final) == 1:
            return pd.DataFrame(dict(enumerate(c.reset_index(drop=True) for c in final[0].columns)), copy=False)
        joined = _mapped(lambda k: pd.concat([block.columns[k] for block in final], ignore_index=True), self.width)
        return pd.DataFrame(dict(enumerate(joined)), copy=False)

    def _block(self, span: Span, text: Collection[int]) -> _Block:
        # A first row of our own fixes the width and makes columns text, which dtype=str does three times as slowly.
        first = self.separator.join(
            "x" if k in text else "true" if k in self.truths else "0" for k in range(self.width)
        )
        block = b"".join([f"\n{first}\n".encode(), memoryview(self.data)[span[0] : span[1]], b"\n"])
        padded, zero_padded = scan(block, self.separator, self.width)
        frame = pd.read_csv(
            io.BytesIO(block),
            sep=r"\s+" if self.separator == SPACES else self.separator,
            header=None,
            keep_default_na=False,
            na_values={k: _MISSING_WORD if k in self.words else _MISSING_NUMBER for k in range(self.width)},
            decimal=self.decimal or ".",
            skipinitialspace=padded,
            low_memory=False,
        )
        columns = [column.iloc[1:] for _, column in frame.items()]
        numeric = [k for k, column in enumerate(columns) if k not in text and not _is_text(column)]
        misread = {k for k in numeric if self._may_be_misread(columns[k].to_numpy())}
        if self.keep_zeros:
            misread |= zero_padded
        return _Block([stripped(column) if padded and _is_text(column) else column for column in columns], misread)

    def _may_be_misread(self, values: np.ndarray) -> bool:
        """Whether pandas may have rounded a long identifier, or taken 1.234 for a fraction."""
        if values.dtype.kind == "f":
            largest = np.fmax.reduce(values, initial=-np.inf)
            return bool(largest >= EXACT_INTEGERS or (self.decimal is None and largest > -np.inf))
        return values.dtype.kind == "i" and values.max(initial=0) >= 10**15


def _is_text(column: pd.Series) -> bool:
    """pandas also makes objects of huge integers, and of true and false with gaps."""
    if column.dtype != object:
        return column.dtype.kind == "O"
    return isinstance(next((cell for cell in column.to_numpy() if cell == cell), ""), str)
