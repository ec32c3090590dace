"""What GDAL leaves open in a dBASE table: whether it is one, whether it is whole, and its encoding."""

import codecs
import re
import struct
from contextlib import suppress

import pandas as pd

from ..errors import DataError, listed, warn
from .cells import spread
from .encoding import detected_encoding, named_codec
from .files import Bytes

# A version, a date, three sizes, two reserved bytes, and the type of the first field.
_START = re.compile(
    rb"[\x03\x04\x05\x30-\x32\x43\x63\x83\x8b\xcb\xf5\xfb].[\0-\x0c][\0-\x1f].{8}\0\0.{29}[A-Z@+]", re.S
)
# Other encodings read as Shift-JIS give stray letters inside Latin words.
_JAPANESE = re.compile(r"(?<![a-z])[\u3040-\u9fff\uff01-\uff5e](?![a-z])")
# The language byte. Programs write those of Windows-1252 and "ANSI" whatever the text is, so they are not here.
_LANGUAGES = {
    **{0x01: 437, 0x02: 850, 0x13: 932, 0x7B: 932, 0x4D: 936, 0x7A: 936, 0x4E: 949, 0x79: 949, 0x4F: 950, 0x78: 950},
    **{0x50: 874, 0x7C: 874, 0x1F: 852, 0x22: 852, 0x23: 852, 0x40: 852, 0x64: 852, 0x87: 852, 0x26: 866, 0x65: 866},
    **{0x08: 865, 0x17: 865, 0x66: 865, 0x24: 860, 0x67: 861, 0x1C: 863, 0x6C: 863, 0x6A: 737, 0x6B: 857, 0x88: 857},
    **{0xC8: 1250, 0xC9: 1251, 0xCA: 1254, 0xCB: 1253, 0xCC: 1257, 0x7D: 1255, 0x7E: 1256},
    **dict.fromkeys((0x09, 0x0B, 0x0D, 0x0F, 0x11, 0x15, 0x18, 0x19, 0x1B), 437),
    **dict.fromkeys((0x0A, 0x0E, 0x10, 0x12, 0x14, 0x16, 0x1A, 0x1D, 0x25, 0x37), 850),
}


def is_dbase(data: Bytes) -> bool:
    return bool(_START.match(data))


def check_whole(data: Bytes) -> None:
    if not is_dbase(data):
        raise DataError("Its .dbf is not a dBASE table. Export it again.")
    rows, start, width = struct.unpack("<IHH", data[4:12])
    if len(data) < start + rows * max(width, 1):
        raise DataError(f"It is cut short: its header promises {rows:,} rows. Export or fetch it again.")


def _declared(page: bytes) -> str | None:
    """The encoding that a .cpg file names, as in 'UTF-8', '932', 'ANSI 1251', '88591' or 'SJIS'."""
    name = re.sub(r"^(?:ANSI|OEM) *", "", page[:40].decode("ascii", "ignore").strip().upper())
    name = re.sub(r"^8859-?", "iso8859-", name).replace("65001", "utf-8")
    with suppress(DataError, ValueError):
        return named_codec(f"cp{name}" if name.isdigit() else name)
    return None


def _decoded(cell: bytes, encoding: str) -> tuple[str, bool]:
    """A field's width is in bytes, so its last letter may be cut in two. Also whether it was."""
    decoder = codecs.getincrementaldecoder(encoding)()
    return decoder.decode(cell), bool(decoder.getstate()[0])


def _encoding(cells: list[bytes], language: int) -> str:
    for encoding in ("utf-8", f"cp{_LANGUAGES.get(language, 932)}"):
        with suppress(UnicodeError):
            whole = "\n".join(_decoded(cell, encoding)[0] for cell in cells)
            if encoding != "utf-8" and language in _LANGUAGES:
                return encoding
            if not whole.isascii() and detected_encoding(whole.encode(encoding)) == encoding:
                return encoding
    return detected_encoding(b"\n".join(cells))


def recoded(frame: pd.DataFrame, data: Bytes, encoding: str | None, page: bytes, file: str) -> pd.DataFrame:
    """A table that was read as Latin-1, which keeps every byte, in its own encoding."""
    texts = {k: pd.factorize(column) for k, (_, column) in enumerate(frame.items()) if column.dtype.kind == "O"}
    cells = [*frame.columns, *(cell for _, distinct in texts.values() for cell in distinct.tolist())]
    raw = {cell: cell.encode("latin-1") for cell in cells if isinstance(cell, str) and not cell.isascii()}
    declared = named_codec(encoding) if encoding else _declared(page)
    encoding = declared or _encoding(list(raw.values()), data[29])
    try:
        read = {cell: _decoded(value, encoding) for cell, value in raw.items()}
    except UnicodeError:
        raise DataError(f"Its text is not valid {encoding}. Name its encoding with encoding=.") from None
    words = [text for text, _ in read.values()]
    is_evident = codecs.lookup(encoding).name == "utf-8" or 2 * sum(map(bool, map(_JAPANESE.search, words))) > len(
        words
    )
    if words and not declared and data[29] not in _LANGUAGES and not is_evident:
        warn(
            f"{file}: It names no encoding, so its text was read as {encoding}: {listed(words, 3)}. If that is wrong, "
            "name it with encoding=, such as cp850, or zip the table with its .cpg."
        )
    if cut := [text for text, is_cut in read.values() if is_cut]:
        warn(f"{file}: {listed(cut)} end(s) in half a letter, which was left out. The field was too narrow for it.")
    for k, (codes, distinct) in texts.items():
        frame.isetitem(k, spread([read.get(cell, [cell])[0] for cell in distinct.tolist()], codes))
    return frame.set_axis([read.get(name, [name])[0] for name in frame.columns], axis=1)
