"""Turns a table of inspections into pairs of consecutive inspections of one asset."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Array, kernel_array
from ..kernels.merge import order_by, sort_runs
from .columns import Columns
from .findings import Fault
from .observations import Sieve

IMPROVED = "improvement (repair)"
REPEATED = "repeated date"
SINGLE = "single inspection"
NO_TIME = "zero interval"

_DISAGREEING = Fault(
    "record(s) repeat an asset's date and condition, but differ in another column,",
    "The one whose values sort first is used. If the difference matters, remove the wrong one.",
)


class History(NamedTuple):
    """Usable inspections, by asset and then by time."""

    rows: Array
    follows: Array  # Whether each is of the same asset as the one before it.


class Wear(NamedTuple):
    """How worn each row of the table is, which decides whether it followed a renewal where the dates cannot."""

    level: Array  # 0 when new.
    noise: float = 0.0  # The share by which a level may fall without any repair.

    def has_risen(self, earlier: Array, later: Array) -> Array:
        return self.level[later] < self.level[earlier] * (1 - self.noise)


def usable_inspections(columns: Columns, id: Hashable, time: Hashable, outcomes: list[Any], *values: Array) -> Sieve:
    """The rows that are possible and lack none of `values`, which were read from these columns."""
    sieve = Sieve.of(columns)
    sieve.drop_missing(*values, columns=[id, time, *outcomes])
    sieve.trace(SINGLE, id)
    sieve.trace(REPEATED, time)
    return sieve


def _by_content(columns: Columns, rows: Array, tie: Array) -> Array:
    """Order each run of tied rows by their cells, with empty ones last, so that the table's order never decides."""
    is_next = np.append(False, tie[1:] == tie[:-1])
    places = np.flatnonzero(is_next | np.append(is_next[1:], False))
    frame, own, is_next = columns.frame, rows[places], is_next[places]
    keys, differs = [], np.zeros(len(frame), bool)
    for k in np.argsort(frame.columns.astype(str), kind="stable"):
        cells = frame.iloc[:, k].take(own)
        codes = pd.factorize(cells if cells.dtype.kind in "biufmM" else cells.astype(str), sort=True)[0]
        codes = np.where(cells.isna(), len(codes), codes)
        if (is_unlike := is_next & (codes != np.roll(codes, 1))).any():
            keys.append(codes)
            differs[own[is_unlike]] = True
    columns.flag(differs, _DISAGREEING)
    rows = rows.copy()
    rows[places] = own[np.lexsort([*reversed(keys), tie[places]])]
    return rows


def sort_inspections(columns: Columns, asset: Array, time: Array, damage: Array, sieve: Sieve) -> History:
    """Sort the rows that `sieve` keeps. Of an asset's rows with one date, the most damaged is used."""
    rows = np.flatnonzero(sieve.keep)
    order, starts = order_by(sieve.kept(asset), int(asset.max(initial=0)) + 1)
    rows = order.astype(np.int64) if len(rows) == len(asset) else rows.take(order)
    times = kernel_array(time.take(rows))
    sort_runs(starts, times, rows)
    follows = np.ones(len(rows) + 1, bool)
    follows[starts] = False
    follows = follows[:-1]
    repeated = follows & np.append(False, times[1:] == times[:-1])[: len(rows)]
    if repeated.any():
        places = np.flatnonzero(repeated | np.append(repeated[1:], False))
        tied, is_first = rows[places], ~repeated[places]
        tied = tied[np.lexsort((tied, -damage[tied], is_first.cumsum()))]
        is_first |= damage[tied] != np.roll(damage[tied], 1)
        rows[places] = _by_content(columns, tied, is_first.cumsum())
        Sieve(rows, sieve).drop(repeated, REPEATED)
        rows, follows = rows[~repeated], follows[~repeated]
    return History(rows, follows)


def consecutive(history: History, sieve: Sieve) -> tuple[Array, Array]:
    """The earlier and the later row of each pair. An asset's only inspection is reported as left out."""
    rows, follows = history
    Sieve(rows, sieve).drop(~follows & ~np.append(follows[1:], False)[: len(rows)], SINGLE)
    later = np.flatnonzero(follows)
    return rows[later - 1], rows[later]
