"""Turns text files into UTF-8 with one kind of line end.

Statistical detectors need more text than the few accents or grades in a table of numbers, so the two legacy
encodings that are read unasked have rules of their own, and charset-normalizer only advises on the others.
"""

import codecs
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np

from ..errors import DataError, listed
from ..kernels.threads import run_split, thread_count
from .files import Bytes

DAMAGE = "\ufffd"

_BOMS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SUPERSETS = {"shift_jis": "cp932", "utf-8-sig": "utf-8"}  # What Windows calls Shift-JIS has Ⅱ and ①.
_STEP = 2**18  # Bytes checked at a time, which stay in the processor's cache.
_NUL_PADDING = re.compile(rb'(?<!\x00)\x00++(?=[\s,;|"])')
_RUN = re.compile(r"[^\x00-\x7f]+")
_WESTERN = re.compile(r"[À-ÿŒœŠšŽžŸ€£¥¢§©®°±²³µ·¼½¾ºª«»¿¡´‘’“”„–—…•™‰\xa0\xad]{1,3}|\xa0+")
_CELL_END = re.compile(r'[,;\t|\r\n"]')
_FEW_BYTES = 4  # Damage that needs no sound text beside it to be told from another encoding.
_HALF_WIDTH = re.compile("[\uff61-\uff9f]")


def as_utf8(raw: Bytes, encoding: str | None = None) -> Bytes:
    """A file's text with no byte-order mark, and with lines that end in LF or CR LF."""
    named = None if encoding is None else named_codec(encoding)
    if named in (None, "utf-8") and _is_ready(raw):
        return raw
    data = raw[:]
    encoding = _marked(data) or named or detected_encoding(data)
    if not (encoding in ("utf-8", "cp932", "cp1252") and data.isascii()):
        try:
            text = data.decode(encoding)
        except UnicodeError as error:
            raise DataError(f"{_place(data, error)} is not valid {encoding}. Correct it, or check encoding=.") from None
        if encoding != "utf-8" or "\ufeff" in text:  # Joined files have marks in the middle.
            data = text.replace("\ufeff", "").encode()
    data = data.rstrip(b"\x00\x1a")  # DOS's end of file.
    if b"\x00" in data and b"\x00" in (data := _NUL_PADDING.sub(b"", data)):
        raise DataError("It is not text, Excel or Parquet: it holds NUL bytes. Save it as CSV, or check encoding=.")
    if b"\r" in data and data.count(b"\r") != data.count(b"\r\n"):
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data


def despite_damage(raw: Bytes, encoding: str | None = None) -> Iterator[Bytes]:
    """As `as_utf8`, with DAMAGE for each invalid byte, in each encoding that the rest of the text bears out."""
    data = raw[:]
    known = _marked(data) or (encoding and named_codec(encoding))
    for candidate in [known] if known else ["utf-8", "cp932", "cp1252"]:
        text = data.decode(candidate, errors="replace")
        if not 0 <= (last := text.rfind(DAMAGE)) < _STEP:
            continue
        sound = "".join(cell for cell in _CELL_END.split(text[: last + 1000]) if DAMAGE not in cell)
        if text.count(DAMAGE) <= _FEW_BYTES or not (sound + text[last + 1000 :]).isascii():
            with suppress(DataError):
                if (
                    known
                    or detected_encoding(text.replace(DAMAGE, "").encode(candidate, errors="replace")) == candidate
                ):
                    yield as_utf8(text.encode(), "utf-8")


def _marked(data: bytes) -> str | None:
    return next((name for mark, name in _BOMS.items() if data.startswith(mark)), None)


def _is_ready(data: Bytes) -> bool:
    """Whether a file needs no change, found without copying it."""
    values = np.frombuffer(data, np.uint8)
    faults, beyond_ascii = [data[-1:] in (b"\x1a", b"\r")], []

    def check(first: int, last: int) -> None:
        for start in range(first * _STEP, last * _STEP, _STEP):
            window = values[start : start + _STEP + 1]
            is_return = window[:-1] == ord("\r")
            faults.append(not window.min() or bool(is_return.any() and (is_return & (window[1:] != ord("\n"))).any()))
            if window.max() >= 0x80:
                beyond_ascii.append(start)

    run_split(check, -(-len(data) // _STEP), thread_count(), least=8)
    if any(faults):
        return False
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in sorted(beyond_ascii):
            is_last = start + _STEP >= len(data) or data[start + _STEP] < 0x80
            if "\ufeff" in decoder.decode(data[start : start + _STEP], is_last):
                return False
    except UnicodeError:
        return False
    return True


def named_codec(encoding: str) -> str:
    try:
        "".encode(encoding)
    except (LookupError, TypeError):
        raise DataError(f"encoding={encoding!r} is unknown. Use a name such as 'utf-8' or 'cp932'.") from None
    name = codecs.lookup(encoding).name
    return _SUPERSETS.get(name, name)


def _place(data: bytes, error: UnicodeError) -> str:
    line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
    return f"Line {line:,}"


def _decoded(data: bytes, encoding: str) -> str | None:
    try:
        return data.decode(encoding)
    except UnicodeError:
        return None


def detected_encoding(data: bytes) -> str:
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > max(len(head) // 16, 4 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    if data.isascii() or b"\x00" in head or _is_mostly_utf8(data):
        return "utf-8"
    if _is_japanese(data):
        return "cp932"
    if (text := _decoded(data, "cp1252")) and _most([bool(_WESTERN.fullmatch(run[0])) for run in _runs(text)]):
        return "cp1252"
    from charset_normalizer import from_bytes

    foreign = b"\n".join(islice((line for line in data.splitlines() if not line.isascii()), 500))
    likely = [match.encoding for match in from_bytes(foreign)]
    hint = f" It may be one of {listed(likely, 4)}." if likely else ""
    raise DataError(f"It is not in UTF-8, UTF-16, Shift-JIS or Windows-1252. Name its encoding with encoding=.{hint}")


def _runs(text: str) -> list[re.Match[str]]:
    """The first stretches of characters outside ASCII."""
    return list(islice(_RUN.finditer(text), 2000))


def _most(votes: list[bool]) -> bool:
    return sum(votes) >= 0.8 * len(votes)


def _is_mostly_utf8(data: bytes) -> bool:
    """Whether the text is UTF-8, even damaged: another encoding would garble the rest without an error."""
    if _decoded(data, "utf-8") is not None:
        return True
    whole = [DAMAGE not in run[0] for run in _runs(data.decode(errors="replace"))]
    return 2 * sum(whole) >= len(whole) and not _is_japanese(data)


def _is_japanese(data: bytes) -> bool:
    if (text := _decoded(data, "cp932")) is None:
        return False
    runs = _runs(text)
    letters = "".join(run[0] for run in runs)
    kana = _HALF_WIDTH.findall(letters)
    # EUC-JP, Chinese and Korean decode as half-width kana, but mixed with punctuation and rare kanji.
    odd = sum(letter in "｡｢｣､･" or letter.encode("cp932", errors="replace")[0] >= 0xE0 for letter in letters)
    if 2 * len(kana) > len(letters) and 10 * odd > len(letters) and _decoded(data, "gbk") is not None:
        return False
    if _decoded(data, "cp1252") is None:
        return 2 * sum(map(_is_japanese_run, runs)) >= len(runs)
    return 2 * sum(map(_is_japanese_run, runs)) > len(runs)


def _is_japanese_run(run: re.Match[str]) -> bool:
    """Western accents decode as rare kanji or single half-width kana, and curly quotes as kanji inside words."""
    raw = run[0].encode("cp932", errors="replace")
    if len(_HALF_WIDTH.findall(run[0])) >= 3:
        return True
    common = sum(0x81 <= letter.encode("cp932", errors="replace")[0] <= 0x98 for letter in run[0])
    if len(run[0]) > 1:
        return 2 * common >= len(run[0]) and not (common == 1 and raw[0] in b"\x84\x91\x93" and raw[1] < 0x80)
    if not common or raw[1] >= 0x80 or raw[0] not in b"\x84\x85\x8a\x8c\x8e\x91\x92\x93\x94\x96\x97":
        return bool(common)
    around = run.string[max(run.start() - 1, 0) : run.start()] + run.string[run.end() : run.end() + 1]
    return not any(letter.isalpha() or letter == " " for letter in around)
