"""Puts the library's own sentences and labels in a manager's words, in English or Japanese.

The files in `catalogue` hold tables of `"template" = "Japanese"` or `"template" = ["Japanese", "plainer English"]`.
A text is looked up in the tables `sentence` and `label`; the others hold phrases. In a table the first match wins.

- `{n}`, or any single letter, is a number. `row(s)` and `[is|are]` agree with `{n}`.
- `{cause}` or `{cause2}`, named after a table, must be one of that table's phrases, and is reworded too.
- Any other placeholder is the user's own text, and passes unchanged.
- A sentence that is reworded as "" is dropped.
"""

import re
import tomllib
import unicodedata
from collections.abc import Iterator
from functools import cache, lru_cache
from importlib import resources
from typing import NamedTuple

from .rounding import cell

PLACEHOLDER = re.compile(r"\{(\w+)\}")

_CHOICE = re.compile(r"\[([\w ']*)\|([\w ']*)\]")
_NUMBER = re.compile(r"[-+]?(?:\d+(?:,\d{3})*(?:\.\d*)?(?:e[-+]\d+)?|inf|nan)%?|-")
_QUOTED = r"""(?<!\w)(?:'(?:[^'\\\n]|\\.){0,200}'|"[^"\n]{0,200}")(?!\w)"""
_FILE = r"\brows? [\d, .]{1,80} of (?!the list)[^\n:]{1,200}?\.[A-Za-z]\w+"
# What parts sentences, or the lines and cells of a table in text.
_GAP = re.compile(rf"{_QUOTED}|{_FILE}|(?P<gap>\s{{2,}}|\n|(?<=[.?])(?<![,;] \.\.\.) )")
_CODE = re.compile(rf"{_QUOTED}|(?P<code>--[a-z][\w-]*|\b[a-z_]+=|\b(?:hc|fit|data|model|result)\.[a-z_A-Z]+|\w+_\w+)")
_ADVICE = re.compile(r"(?:Add|Call|Choose|Give|Name|Pass|Raise|See|Set|Try|Use) ")
_NO_NUMBER = {"inf": ("infinity", "無限大"), "nan": ("unknown", "不明"), "-": ("unknown", "不明")}
_MOST_STOPS = 12  # In the user's unquoted names within one sentence.
_SHORT = 5  # Characters of a number that needs no rounding.
_LONGEST = 3000  # No message is longer, and matching takes more than linear time.


class Template(NamedTuple):
    source: str
    en: str
    ja: str
    fixed: tuple[tuple[str, ...], ...]  # The spellings of the words before, between and after the placeholders.
    names: tuple[str, ...]


def _agreeing(text: str, is_one: bool) -> str:
    return _CHOICE.sub(r"\1" if is_one else r"\2", text).replace("(s)", "" if is_one else "s")


def _template(source: str, wording: str | list[str]) -> Template:
    ja, en = (wording, source) if isinstance(wording, str) else wording
    parts = PLACEHOLDER.split(source)
    fixed = (dict.fromkeys([_CHOICE.sub(r"\2", p), _agreeing(p, False), _agreeing(p, True)]) for p in parts[::2])
    return Template(source, en, ja, tuple(map(tuple, fixed)), tuple(parts[1::2]))


@cache
def catalogue() -> dict[str, list[Template]]:
    tables: dict[str, list[Template]] = {}
    for file in sorted(resources.files(__package__).joinpath("catalogue").iterdir(), key=lambda file: file.name):
        for kind, entries in tomllib.loads(file.read_text("utf-8")).items() if file.name.endswith(".toml") else ():
            tables.setdefault(kind, []).extend(_template(*entry) for entry in entries.items())
    return tables


def _value(name: str, text: str, language: str) -> str | None:
    """What a placeholder shows, or None if it cannot stand for this text."""
    if (kind := name.rstrip("0123456789")) in catalogue():
        return _reworded(kind, text, language)
    if len(name) > 1:
        return text or None
    if not _NUMBER.fullmatch(text):
        return None
    if words := _NO_NUMBER.get(text.strip("+-%") or text):
        return words[language == "ja"]
    is_short = "%" in text or len(text.strip("-+")) <= _SHORT or (text.isdigit() and int(text) < 10_000)
    if is_short or "," in text:
        return text
    return f"{float(text):.0f}" if 1800 <= float(text) <= 2200 else cell(float(text))  # A year has no comma.


def _values(template: Template, text: str, language: str) -> dict[str, str] | None:
    @cache  # Each piece is tried once at each place, so a failure cannot take exponential time.
    def after(piece: int, start: int) -> dict[str, str] | None:
        for begin in (start + len(words) for words in template.fixed[piece] if text.startswith(words, start)):
            if piece == len(template.names):
                if begin == len(text):
                    return {}
                continue
            name, following = template.names[piece], template.fixed[piece + 1]
            first = len(text) - max(map(len, following)) if piece == len(template.names) - 1 else begin
            for end in (end for end in range(max(begin, first), len(text) + 1) if text.startswith(following, end)):
                rest = after(piece + 1, end)
                if rest is not None and (value := _value(name, text[begin:end], language)) is not None:
                    return rest | {name: value}
        return None

    return after(0, 0)


@lru_cache(maxsize=8192)
def _reworded(kind: str, text: str, language: str) -> str | None:
    for template in catalogue()[kind]:
        fits = text.startswith(template.fixed[0]) and text.endswith(template.fixed[-1])
        fits = fits and all(any(words in text for words in piece) for piece in template.fixed[1:-1])
        if fits and (values := _values(template, text, language)) is not None:
            if kind == "span" and len(set(values.values())) == 1:  # Its ends may be rounded to one number.
                return values["x"]
            parts = PLACEHOLDER.split(template.ja if language == "ja" else template.en)
            is_one = values.get("n") == "1"
            return "".join(values[part] if k % 2 else _agreeing(part, is_one) for k, part in enumerate(parts))
    return None


def _sentence(text: str, language: str) -> str | None:
    """A note or label may have been given a full stop."""
    if len(text) > _LONGEST:
        return None
    if (found := _reworded("sentence", text, language)) is not None:
        return found
    if not text.endswith(".") or text.endswith(" ..."):
        return _reworded("label", text, language)
    found = _reworded("label", text[:-1], language)
    return found and found + ("。" if language == "ja" else ".")


def _sentences(text: str, language: str) -> Iterator[tuple[str, str | None, str]]:
    """Each sentence, its rewording, and the gap after it. A name may hold a full stop, so longer spans are tried."""
    gaps = [*(found.span() for found in _GAP.finditer(text) if found["gap"]), (len(text), len(text))]
    start = 0
    for k, first in enumerate(gaps):
        if first[0] < start:
            continue
        tried = ((gap, _sentence(text[start : gap[0]], language)) for gap in gaps[k : k + _MOST_STOPS])
        (end, following), found = next((pair for pair in tried if pair[1] is not None), (first, None))
        yield text[start:end], found, text[end:following]
        start = following


def _width(text: str) -> int:
    return sum(1 + (unicodedata.east_asian_width(letter) in "WF") for letter in text)


def _unmatched(text: str) -> str:
    """A label is taken for the user's. A sentence keeps its facts, and loses what only a programmer can read."""
    if not text.endswith(".") or " " not in text:
        return text
    if _ADVICE.match(text) and any(found["code"] for found in _CODE.finditer(text)):
        return ""
    text = _CODE.sub(lambda found: re.sub(r"[-_.=]+", " ", found[0]).lstrip() if found["code"] else found[0], text)
    text = re.sub(r"(?<![\d,.])1 ([\w ]+?)\(s\)", r"1 \1", text).replace("(s)", "s")
    return re.sub(r"\binf\b", "infinite", re.sub(r"\bNaN\b", "unknown", text))


def plain(text: str, language: str) -> str:
    """A label, or one or more sentences, of the library's. `language` is "en" or "ja"."""
    parts = []
    for source, found, gap in _sentences(text, language):
        words = _unmatched(source) if found is None else found
        if gap.startswith("  ") and found:  # A table's columns stay in line.
            gap = " " * max(1, len(gap) + _width(source) - _width(words))
        if words or not source:
            parts += [words, "" if gap == " " and words.endswith("。") else gap]
    return "".join(parts[:-1])


def untranslated(text: str) -> list[str]:
    """The sentences, or the label, that no template matches."""
    return [source for source, found, _ in _sentences(text, "ja") if found is None and re.search(r"[^\W\d]", source)]
