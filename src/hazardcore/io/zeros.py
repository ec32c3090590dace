"""Finds the columns of a CSV file in which some cell starts with a zero and a digit.

pandas would read 007 as 7, and reading every column as text to find out takes several times as long.
"""

import numpy as np

from .._types import Array
from .layout import SPACES

_BLOCK = 2**18  # Bytes: the masks stay in the processor's cache.
_NEWLINE, _QUOTE, _SPACE, _ZERO = b'\n" 0'


def zero_padded_columns(data: bytes, start: int, separator: str, width: int) -> set[int]:
    """The columns that may have leading zeros from byte `start` on: all of them where that is hard to tell."""
    found: set[int] = set()
    mark = ord(separator)
    while start < len(data):
        stop = data.find(b"\n", start + _BLOCK) + 1 or len(data)
        has_quotes = data.find(b'"', start, stop) >= 0
        if has_quotes and data.count(b'"', start, stop) % 2:  # End the block outside a cell of several lines.
            while (quote := data.find(b'"', stop)) >= 0:
                previous, stop = stop, data.find(b"\n", quote) + 1 or len(data)
                if data.count(b'"', previous, stop) % 2:
                    break
        block = np.frombuffer(b"\n" + data[start:stop] + b"\n", np.uint8)
        before = block[:-2]
        starts = (before <= _QUOTE) | (before == mark)  # Line ends, tabs, spaces and quotes all sort low.
        starts &= block[1:-1] == _ZERO
        starts &= block[2:] - np.uint8(_ZERO) < 10
        if starts.any():
            columns = None if separator == SPACES else _columns_at(block, np.flatnonzero(starts), mark, has_quotes)
            if columns is None:
                return set(range(width))
            found.update(np.flatnonzero(np.bincount(columns)).tolist())
        start = stop
    return found


def _columns_at(block: Array, places: Array, mark: int, has_quotes: bool) -> Array | None:
    """The column of the byte after each place, or None if stray quotes make that uncertain."""
    ends = (block == mark) | (block == _NEWLINE)
    if has_quotes:
        is_quote = block == _QUOTE
        quotes = np.flatnonzero(is_quote)
        if len(quotes) % 2 or not np.isin(block[quotes[::2] - 1], [mark, _NEWLINE, _QUOTE, _SPACE]).all():
            return None
        ends &= ~np.logical_xor.accumulate(is_quote)
    edges = np.flatnonzero(ends)
    cells = np.searchsorted(edges, places, side="right") - 1
    firsts = np.flatnonzero(block[edges] == _NEWLINE)
    return cells - firsts[np.searchsorted(firsts, cells, side="right") - 1]
