"""Looks through the bytes of a CSV file for what pandas would misread: leading zeros and padding.

Reading every column as text to find out takes several times as long as parsing the file.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .layout import SPACES

_STEP = 2**18  # Bytes: the masks stay in the processor's cache.
_NEWLINE, _SPACE, _QUOTE, _ZERO = b'\n "0'
_WIDE_SPACES = ("\xa0".encode(), "\u3000".encode())


class Findings(NamedTuple):
    is_padded: bool  # Whether some cell may start or end with a space.
    zero_padded: set[int]  # The columns in which a cell may start with a zero and a digit; all, if in doubt.


def scan(block: bytes, separator: str, width: int) -> Findings:
    """Scan whole lines, which have a line end before and after them."""
    values, mark = np.frombuffer(block, np.uint8), ord(separator)
    padded, has_spaces = separator != "\t" and b"\t" in block, b" " in block
    wide_spaces = [space for space in _WIDE_SPACES if space[:1] in block]
    found = [np.empty(0, np.intp)]
    for start in range(0, len(values) - 2, _STEP):
        window = values[start : start + _STEP + 2]  # Windows overlap, so that any three bytes lie in one.
        is_edge = window <= _QUOTE  # Line ends, tabs, spaces and quotes all sort low.
        is_edge |= window == mark
        if has_spaces and not padded and (touching := is_edge[1:] & is_edge[:-1]).any():
            is_space = window == _SPACE
            padded = bool((touching & (is_space[1:] | is_space[:-1])).any())
        padded = padded or any(_holds(window, space) for space in wide_spaces)
        starts = window[1:-1] == _ZERO
        starts &= is_edge[:-2]
        if starts.any():
            starts &= window[2:] - np.uint8(_ZERO) < 10
            found.append(start + np.flatnonzero(starts))
    if not len(places := np.concatenate(found)):
        return Findings(padded, set())
    columns = None if separator == SPACES else _columns_at(block, places, mark)
    return Findings(padded, set(range(width) if columns is None else np.flatnonzero(np.bincount(columns)).tolist()))


def _holds(window: Array, letter: bytes) -> bool:
    found = [window[k : len(window) - len(letter) + k + 1] == byte for k, byte in enumerate(letter)]
    return bool(np.logical_and.reduce(found).any())


def _columns_at(block: bytes, places: Array, mark: int) -> Array | None:
    """The column of the byte after each place, or None if stray quotes make that uncertain."""
    values = np.frombuffer(block, np.uint8)
    ends = (values == mark) | (values == _NEWLINE)
    if b'"' in block:
        is_quote = values == _QUOTE
        quotes = np.flatnonzero(is_quote)
        if len(quotes) % 2 or not np.isin(values[quotes[::2] - 1], [mark, _NEWLINE, _QUOTE, _SPACE]).all():
            return None
        ends &= ~np.logical_xor.accumulate(is_quote)
    edges = np.flatnonzero(ends)
    cells = np.searchsorted(edges, places, side="right") - 1
    firsts = np.flatnonzero(values[edges] == _NEWLINE)
    return cells - firsts[np.searchsorted(firsts, cells, side="right") - 1]
