"""Pairs of ratings that start from an asset's construction, and never span its rebuilding."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..io.spelling import RENEWALS
from .columns import Columns
from .observations import Sieve
from .pairing import History, Wear

TOO_EARLY = "inspected before it was built"
WORN_WHEN_NEW = "not in the best state at age 0"
REBUILT = "rebuilt between inspections"


class Built(NamedTuple):
    """Each row's date of construction. `is_year` marks those that name only a year."""

    date: Array
    is_year: Array

    def is_by(self, rows: Array, time: Array) -> Array:
        """Whether the building that some rows give was surely over at these times."""
        return np.where(self.is_year[rows], self.date[rows] + 1 <= time, self.date[rows] < time)


def without_old_structures(
    history: History, asset: Array, time: Array, wear: Wear, built: Built, sieve: Sieve
) -> History:
    """Leave out worn ratings from the year of building that are of what stood there before.

    They are if the asset is worn at age 0, was also inspected before it was built, or is better the next time.
    """
    rows, follows = history
    old = (wear.level[rows] > 0) & (time[rows] < built.date[rows] + 1)
    if not len(places := np.flatnonzero(old)):
        return history
    own, next_place = rows[places], np.minimum(places + 1, len(rows) - 1)
    first_seen = np.full(asset.max() + 2, np.inf)
    np.fmin.at(first_seen, asset, time)
    is_doubtful = first_seen[asset[own]] < built.date[own]
    is_doubtful |= follows[next_place] & wear.has_risen(own, rows[next_place])
    old[places] = (time[own] == built.date[own]) | (built.is_year[own] & is_doubtful)
    Sieve(rows, sieve).drop(old, WORN_WHEN_NEW)
    rows = rows[~old]
    return History(rows, np.diff(asset[rows], prepend=-1) == 0)


def starts_from_new(history: History, time: Array, built: Built) -> Array:
    """For each inspection, the date of a construction since the one before it, or else NaN."""
    later = history.rows
    earlier = np.roll(later, 1)
    date, former, seen = built.date[later], built.date[earlier], time[earlier]
    is_new = ~history.follows | (date > seen)
    # A new date in the very year of the earlier inspection: that one saw the old structure.
    moved = np.flatnonzero(~(date <= former) & ~np.isnan(date))
    is_new[moved] |= ~built.is_by(later[moved], seen[moved])
    return np.where(is_new, date, np.nan)


def span_building(asset: Array, built: Built, later: Array, start: Array, end: Array) -> Array:
    """Whether another record of each pair's asset dates a building within the pair, as when records lag."""
    first = np.full(asset.max(initial=0) + 2, np.inf)
    np.fmin.at(first, asset, built.date)
    spans = np.zeros(len(later), bool)
    varies = np.zeros(len(first), bool)
    varies[asset[(built.date > first[asset]) | np.isnan(built.date)]] = True
    places = np.flatnonzero(varies[asset[later]] & ~np.isnan(start))
    if len(places) and len(rows := np.flatnonzero(varies[asset] & ~np.isnan(built.date))):
        # Complex numbers sort by asset and then by date.
        rows = rows[np.lexsort((built.date[rows], asset[rows]))]
        own = asset[later[places]]
        following = (asset[rows] + 1j * built.date[rows]).searchsorted(own + 1j * start[places], side="right")
        row = rows[np.minimum(following, len(rows) - 1)]
        spans[places] = (following < len(rows)) & (asset[row] == own) & built.is_by(row, end[places])
    return spans


def renewal_column(columns: Columns) -> Hashable | None:
    """The column of dates of rebuilding, if the table's reader has marked one."""
    name = columns.frame.attrs.get(RENEWALS)
    return name if name in columns.frame.columns else None
