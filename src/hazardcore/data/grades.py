"""Ratings that a table gives as a measure to be cut into bands, or as a mark in one of several columns."""

import re
from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import DataError, listed, rows_at, warn
from ..io.spelling import MISSING_VALUE
from .columns import Columns
from .distinct import Distinct, match_key
from .states import merged_states

_BAND = re.compile(r"under [-\d.e+]+|[-\d.e+]+ (to [-\d.e+]+|or more)")  # That of another cut.
_NO_MARK = {*MISSING_VALUE, 0, "no", "□", "☐", "・", "無", "なし"}
_CROSSES, _TICKS = {"x", "×", "✕", "✗", "✘"}, {"○", "◯", "〇", "●", "◎", "✓", "✔", "レ"}
_USUAL_MARKS = {*_CROSSES, *_TICKS, 1, "yes", "y", "☑", "■", "有", "あり"}
_MOST_DOUBLE = 0.25  # Of the rows. Past it, the columns hold something other than one grade.


def checked_limits(cut: Any) -> list[float]:
    try:
        values = np.atleast_1d(np.array(cut, float))
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim > 1 or not len(values) or not np.isfinite(values).all():
        raise DataError(f"cut= must list the limits between the states, such as [85, 70, 55], not {cut!r}.")
    if not ((np.diff(values) > 0).all() or (np.diff(values) < 0).all()):
        raise DataError("cut= must rise, or fall, all the way from the best state to the worst.")
    return [int(value) if value.is_integer() else value for value in values.tolist()]


def band_names(limits: list[float]) -> list[str]:
    """From best to worst."""
    rising = sorted(limits)
    bands = [f"under {rising[0]}", *map("{} to {}".format, rising, rising[1:]), f"{rising[-1]} or more"]
    return bands if limits == rising else bands[::-1]


def band_codes(values: Array, limits: list[float]) -> Array:
    """Counted from the best; -1 where missing. A value at a limit goes to the band above it."""
    above = np.searchsorted(sorted(limits), values, side="right")
    return np.where(np.isnan(values), -1, above if limits == sorted(limits) else len(limits) - above)


def grade_labels(own: list[Any], states: Sequence[Any] | None, what: str, is_ordered: bool = True) -> list[Any]:
    """What each band or column is called: as `states` spells it, or else by its place there."""
    if states is None:
        return own
    labels = [label for group in merged_states(states) for label in group]
    spelt = {match_key(label): label for label in labels}
    if all(match_key(name) in spelt for name in own):
        return [spelt[match_key(name)] for name in own]
    is_new = spelt.keys().isdisjoint(map(match_key, own)) and not any(_BAND.fullmatch(str(name)) for name in labels)
    if is_ordered and is_new and len(set(labels)) == len(labels) == len(own):
        return labels
    if is_new and len(labels) == len(own) == 2 and not is_ordered:
        raise DataError(
            f"One limit shows no direction, so states= cannot rename {listed(own)} as {listed(labels)}. "
            f"List the bands from best to worst: {listed(own)} if low is good, or {listed(own[::-1])} if high is."
        )
    renaming = ", or give a new name for each" * is_ordered
    raise DataError(
        f"{what} makes the states {listed(own, 12)}, but states= lists {listed(labels, 12)}. "
        f"It must list the former from best to worst{renaming}."
    )


def check_fitted_bands(cut: Any, states: list[list[Any]]) -> None:
    bands = band_names(checked_limits(cut))
    try:
        grade_labels(bands, states, "cut=", is_ordered=len(bands) > 2)
    except DataError:
        fitted = listed((label for group in states for label in group), 12)
        raise DataError(f"cut= makes the states {listed(bands, 12)}, but the fit has {fitted}.") from None


def is_marked(columns: Columns, names: list[Hashable]) -> Array:
    """(column, row). Beside circles or ticks, a cross means no."""
    found = [Distinct.of(name, columns.series(name)) for name in names]
    keys = [[match_key(cell) for cell in column.cells] for column in found]
    blank = _NO_MARK | (_CROSSES if any(key in _TICKS for own in keys for key in own) else set())
    return np.array(
        [c.per_row([key not in blank for key in own], False, np.bool_) for c, own in zip(found, keys, strict=True)]
    )


def _strays(columns: Columns, names: list[Hashable], marked: Array) -> Array:
    """(column, row): the remarks and stand-ins among the marks, each kind of which is warned of."""
    found = [Distinct.of(name, columns.series(name).where(own)) for name, own in zip(names, marked, strict=True)]
    keys, counts = [[match_key(cell) for cell in column.cells] for column in found], Counter[Any]()
    for column, own in zip(found, keys, strict=True):
        for key, count in zip(own, column.row_counts().tolist(), strict=True):
            counts[key] += count
    usual = _USUAL_MARKS | {key for key, count in counts.items() if 2 * count > counts.total()}
    positive = {key for key in counts if isinstance(key, int | float) and key > 0}
    if len(positive) > 3 and 2 * sum(counts[key] for key in positive) > counts.total():  # Numbers of defects, say.
        usual |= positive
    odd = [[key not in usual and key not in (match_key(names[k]), k + 1) for key in own] for k, own in enumerate(keys)]
    strays = np.array([column.per_row(own, False, np.bool_) for column, own in zip(found, odd, strict=True)])
    if 2 * strays.sum() >= marked.sum():  # There is no usual mark.
        return np.zeros_like(marked)
    for column, own in zip(found, odd, strict=True):
        if any(own):
            warn(
                f"{column.holds(own)}, which is unlike the other marks, so those rows have no rating. "
                "Write it as the others are if it is a mark, or else add it to missing."
            )
    return strays


def mark_codes(columns: Columns, names: list[Hashable]) -> tuple[Array, dict[str, Array]]:
    """The place of each row's one mark, or else -1; and the rows that have a doubtful one, by cause."""
    if len(set(names)) < len(names):
        raise DataError(f"state lists a column twice: {names!r}.")
    marked = is_marked(columns, names)
    count = marked.sum(axis=0)
    if len(double := np.flatnonzero(count > 1)) > _MOST_DOUBLE * len(count):
        raise DataError(
            f"Several of the columns {listed(names, 12)} are marked in {rows_at(double)}, and {len(double):,} rows in "
            "all. If some cell stands for no mark, list it in missing=. If they hold amounts, pass them as counts=."
        )
    if len(double):
        warn(f"{len(double):,} row(s) have a mark in several columns, and so no rating: {rows_at(double)}.")
    is_odd = _strays(columns, names, marked).any(axis=0)
    reasons = {"several marks": double, "unknown mark": np.flatnonzero(is_odd)}
    return np.where((count == 1) & ~is_odd, marked.argmax(axis=0), -1), reasons
