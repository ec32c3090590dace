"""Reads JSON a piece at a time, so that a file may be larger than the memory."""

import codecs
import mmap
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..errors import DataError
from .encoding import as_utf8
from .files import Bytes, File
from .limits import MAX_JSON_DEPTH

_BLOCK = 2**18
_START = re.compile(r'\s*(?:\{\s*"[^"]*"\s*:|\[\s*(?:[\[{]\s*["\[\]{}]|\]\s*$))')
_STRAY = re.compile("[\udc80-\udcff]")
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))
_STEPS = np.zeros(256, np.int8)
_STEPS[list(b"[{")], _STEPS[list(b"]}")] = 1, -1


def json_opening(file: File) -> str:
    """'[' or '{' if a file starts as JSON does, in any encoding, and otherwise nothing."""
    head = file.data[:4096].replace(b"\x00", b"").lstrip(b"\xef\xbb\xbf\xff\xfe").decode("latin-1")
    return head.lstrip()[0] if _START.match(head) else ""


class _Stream:
    """Gives the parser blocks whose nesting is within the limit: its work for a value grows with the depth."""

    def __init__(self, data: Bytes) -> None:
        self.data, self.at = data, 3 * (data[:3] == codecs.BOM_UTF8)
        self.depth, self.quotes, self.escape = 0, 0, b""
        self.decoder = codecs.getincrementaldecoder("utf-8")("surrogateescape")

    def read(self, size: int) -> bytes:
        if not size:
            return b""
        block = self.data[self.at : self.at + size]
        self.at += len(block)
        if isinstance(self.data, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
            self.data.madvise(mmap.MADV_DONTNEED)  # Or the pages that were read would count as memory in use.
        text = (self.escape + block).replace(b"\\\\", b"").replace(b'\\"', b"")
        self.escape = b"\\" * text.endswith(b"\\")
        if len(marks := np.frombuffer(text.translate(None, _NOT_STRUCTURE), np.uint8)):
            quotes = self.quotes + np.cumsum(marks == ord('"'))
            depths = self.depth + np.cumsum(_STEPS[marks] * (quotes % 2 == 0))
            if depths.max() > MAX_JSON_DEPTH:
                raise DataError(f"Its JSON is nested over {MAX_JSON_DEPTH} deep, which is the limit. Export it again.")
            self.depth, self.quotes = depths[-1], quotes[-1]
        if block.isascii() and not self.decoder.getstate()[0]:
            return block
        # Stray bytes turn up in place names, which identify nothing. They are taken for Latin-1.
        return _STRAY.sub(lambda byte: chr(ord(byte[0]) - 0xDC00), self.decoder.decode(block, not block)).encode()


def json_values(file: File, path: str) -> Iterator[Any]:
    """The values at a path such as 'features.item'. Fractions are `Decimal`. UTF-16 is held whole."""
    import ijson

    data = as_utf8(file.data) if b"\x00" in file.data[:4] else file.data
    try:
        yield from ijson.items(_Stream(data), path, buf_size=_BLOCK)
    except DataError:
        raise
    except (ijson.JSONError, ValueError, ArithmeticError) as error:
        cause = error.args[0].decode(errors="replace") if isinstance(error.args[0], bytes) else str(error)
        raise DataError(
            f"Its JSON is damaged ({cause.splitlines()[0].rstrip('.')}). Export or fetch it again."
        ) from None
