"""Rewrites the US Federal Highway Administration's quoting as standard CSV.

Its files quote text with apostrophes, and escape neither the apostrophes nor the double quotes inside.
"""

import re

_WITHOUT_COMMAS = re.compile(rb"(?<![^,])'([^,]*)'(?![^,])")
_SHORTEST = re.compile(rb"(?<![^,])'(.{0,500}?)'(?![^,])")
_NBI_WIDTHS = re.compile(rb"(?<![^,])'(.{18}|.{24}|.{25})'(?![^,])")  # Items 7, 6A and 9.
_QUOTED = re.compile(rb"(?<![^,\n])'[^\n]{0,500}?'(?![^,\r\n])")


def is_single_quoted(head: bytes) -> bool:
    """Whether nearly every one of the first lines has a cell in apostrophes."""
    if b"'" not in head:
        return False
    lines = [line for line in head.splitlines()[1:200] if b"," in line]
    return sum(bool(_QUOTED.search(line)) and b',"' not in line for line in lines) > 0.8 * len(lines)


def _standard(cell: re.Match[bytes]) -> bytes:
    return b'"' + cell[1].replace(b'"', b'""') + b'"'


def double_quoted(data: bytes) -> bytes:
    """Each line is read in the way that gives it as many cells as the header has."""
    lines = data.splitlines()
    commas = next((line.count(b",") for line in lines if b"," in line), 0)
    for number, line in enumerate(lines):
        if line.count(b",") == commas:
            quoted = _WITHOUT_COMMAS
        else:
            fitting = (way for way in (_SHORTEST, _NBI_WIDTHS) if way.sub(b"", line).count(b",") == commas)
            quoted = next(fitting, _SHORTEST)
        lines[number] = quoted.sub(_standard, line)
    return b"\n".join(lines)
