"""Which kinds of work renew an asset, and how many works there were of each."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from ..errors import DataError, listed, warn
from ..io.spelling import folded
from .distinct import match_key

_LETTER = r"[^\W_\u2e80-\U0003ffff]"  # Of a script that puts spaces between its words.
_GAP = r"[\s_-]+"
_MOST_NAMED = 8


def _is_of(kind: Any, cell: Any) -> bool:
    """A number is the whole cell or an item that it lists. Words may be anywhere in it."""
    if (key := match_key(kind)) == match_key(cell):
        return True
    if not isinstance(cell, str):
        return False
    if not isinstance(key, str):
        return key in map(match_key, re.split(r"[,;/|+、]", folded(cell)))
    start, end = (bool(re.match(_LETTER, letter)) for letter in (key[0], key[-1]))
    phrase = _GAP.join(map(re.escape, re.split(_GAP, key)))
    return bool(re.search(f"(?<!{_LETTER})" * start + phrase + f"(?!{_LETTER})" * end, folded(cell)))


class Kinds(NamedTuple):
    """The argument `renewed_by`."""

    column: Hashable
    listed: tuple[Any, ...]
    is_judged: bool = False  # On the whole table. A part of it may well lack a kind.

    @classmethod
    def of(cls, renewed_by: Any) -> "Kinds | None":
        if renewed_by is None or isinstance(renewed_by, Kinds):
            return renewed_by
        if isinstance(renewed_by, Mapping) and len(renewed_by) == 1:
            ((column, given),) = renewed_by.items()
            kinds = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
            if kinds and all(isinstance(k, Hashable) and k is not None and match_key(k) != "" for k in kinds):
                return cls(column, tuple(dict.fromkeys(kinds)))
        raise DataError(
            "renewed_by must name one column and the kinds of work in it that renew an asset, as in "
            f"{{'work': ['overlay', 'reconstruction']}}, not {renewed_by!r}."
        )

    def renews(self, cell: Any) -> bool:
        return any(_is_of(kind, cell) for kind in self.listed)


def judged(renewed_by: Any) -> Kinds | None:
    """For reading a table again, or a part of it."""
    return (kinds := Kinds.of(renewed_by)) and kinds._replace(is_judged=True)


class WorkCounts(NamedTuple):
    kinds: Kinds
    by_cell: dict[Any, int]  # None stands for no kind.


def _named(counts: Mapping[Any, int]) -> str:
    named = [f"{n:,} {'of no kind' if cell is None else listed([cell])}" for cell, n in Counter(counts).most_common()]
    return ", ".join(named[:_MOST_NAMED]) + ", ..." * (len(named) > _MOST_NAMED)


def judge_works(parts: Sequence[WorkCounts]) -> None:
    """Refuse a kind that matches nothing, and say which works counted. The parts are of different assets."""
    kinds, counts = parts[0].kinds, Counter[Any]()
    for part in parts:
        counts.update(part.by_cell)
    present = [cell for cell, _ in counts.most_common() if cell is not None]
    matches = {kind: [cell for cell in present if _is_of(kind, cell)] for kind in kinds.listed}
    if absent := [kind for kind, cells in matches.items() if not cells]:
        raise DataError(
            f"renewed_by= lists {listed(absent)}, but no work in column {kinds.column!r} is of that kind. "
            f"It holds {listed(present, 20) or 'nothing'}. Give whole words or codes from those."
        )
    renewing = {cell for cells in matches.values() for cell in cells}
    others = {cell: count for cell, count in counts.items() if count and cell not in renewing}
    by_kind = {kind: sum(counts[cell] for cell in cells) for kind, cells in matches.items()}
    warn(
        f"{counts.total() - sum(others.values()):,} of {counts.total():,} work(s) count as renewals: {_named(by_kind)}."
        + f" The others renew nothing: {_named(others)}." * bool(others)
    )
