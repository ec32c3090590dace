"""Reads recorded repairs, and finds the inspection that first saw each."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import DataError, listed, rows_at, warn
from .columns import Columns
from .labels import match_labels
from .pairing import History


class Events(NamedTuple):
    """Dates at which assets became new, in any order. `is_year` marks those that name only a year."""

    asset: Array
    date: Array
    is_year: Array

    @classmethod
    def exact(cls, asset: Array, date: Array) -> "Events":
        return cls(asset, date, np.zeros(len(date), bool))

    def take(self, rows: Array) -> "Events":
        return Events(*(values[rows] for values in self))


def repair_columns(table: Any, id: Hashable, time: Hashable, like: Columns) -> tuple[Columns, Hashable]:
    """A table of repairs, spelt as the inspections are, and its column of dates."""
    try:
        repairs = Columns.of(table, like.missing, like.dates)
        own = repairs.find(id)
    except DataError as error:
        raise DataError(f"repaired must be a column, or a table of ids and dates. {error}") from None
    others = [name for name in repairs.frame.columns if name != own]
    try:
        return repairs, others[0] if len(others) == 1 else repairs.find(time)
    except DataError:
        raise DataError(
            f"The table of repairs has the columns {listed([own, *others], 12)}. "
            f"Keep only {own!r} and the dates, or name the dates {time!r}."
        ) from None


def read_repairs(
    columns: Columns, repaired: Any, id: Hashable, time: Hashable, when: Array, asset: Array, ids: pd.Index
) -> Events:
    """From a column of each row's last repair, or from a table with a row for each repair."""
    if isinstance(repaired, Hashable):
        return Events(asset, date := columns.event_years(repaired, when), columns.whole_years(repaired, date))
    repairs, name = repair_columns(repaired, id, time, columns)
    (codes, labels), date = repairs.labels(id), repairs.event_years(name, when)
    if len(blank := np.flatnonzero((codes < 0) | np.isnan(date))):
        raise DataError(f"The table of repairs lacks {id!r} or {name!r} in {rows_at(blank)}. Fill in or remove them.")
    found = match_labels(ids, labels)
    if columns.samples is None and (unknown := labels[found < 0].tolist()):  # A partition lacks most assets.
        warn(f"{len(unknown):,} repaired asset(s) have no inspection, so their repairs are unused: {listed(unknown)}.")
    return Events(found[codes], date, repairs.whole_years(name, date))


def _first_from(time: Array, low: Array, high: Array, date: Array) -> Array:
    """The first place in each sorted run `low:high` whose time is not before the date, or else `high`."""
    low, high = low.copy(), high.copy()
    while len(open := np.flatnonzero(low < high)):
        middle = (low[open] + high[open]) // 2
        is_before = time[middle] < date[open]
        low[open[is_before]], high[open[~is_before]] = middle[is_before] + 1, middle[~is_before]
    return low


def _distinct(events: Events, rows: Array, assets: int) -> Events:
    """Without blanks, and without most repeats: a column gives one repair at many inspections."""
    is_used = (events.asset >= 0) & ~np.isnan(events.date)
    if len(is_used) == assets:
        asset, date = events.asset[rows], events.date[rows]
        is_used[rows[1:][(asset[1:] == asset[:-1]) & (date[1:] == date[:-1])]] = False
    return events.take(np.flatnonzero(is_used))


def placed(
    events: Events, history: History, asset: Array, time: Array, wear: Array, is_year: Array | None = None
) -> tuple[Array, Array]:
    """For each inspection of `history`, the latest event since the one before it, and any after an asset's last.

    Where the dates leave open whether an inspection came before an event, its rating decides. The other arrays are
    by row of the table: `wear` is 0 when new, and `is_year` marks the times that name only a year.
    """
    rows, follows = history
    events, firsts = _distinct(events, rows, len(asset)), np.flatnonzero(~follows)
    low, high = np.zeros((2, asset.max(initial=0) + 1), np.int64)
    low[asset[rows[firsts]]], high[asset[rows[firsts]]] = firsts, np.append(firsts[1:], len(rows))[: len(firsts)]
    events = events.take(np.flatnonzero(high[events.asset] > 0))
    low, high, time, wear = low[events.asset], high[events.asset], time[rows], wear[rows]
    has_risen = follows & (wear < np.roll(wear, 1))
    place, date = _first_from(time, low, high, events.date), events.date.copy()
    if is_year is not None:
        last = place - 1
        saw = (place > low) & is_year[rows[last]] & (date < time[last] + 1) & has_risen[last] & (wear[last] == 0)
        place[saw], date[saw] = last[saw], time[last[saw]]
    open = np.arange(len(place))
    while len(open := open[place[open] < high[open]]):
        own, given = place[open], events.date[open]
        is_within = events.is_year[open] & (time[own] < given + 1) & ~has_risen[own]
        open = open[(wear[own] > 0) & ((time[own] == given) | is_within)]
        date[open] = np.nextafter(time[place[open]], np.inf)
        place[open] += 1
    before, after, is_seen = np.full(len(rows), np.nan), np.full(len(rows), np.nan), place < high
    np.fmax.at(before, place[is_seen], date[is_seen])
    np.fmax.at(after, place[~is_seen] - 1, date[~is_seen])
    return before, after
