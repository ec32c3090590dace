"""Reads recorded repairs, and finds the inspection that first saw each."""

import contextlib
import dataclasses
import re
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import DataError, collecting_warnings, listed, rows_at, warn
from .columns import Columns
from .findings import Fault, Findings
from .labels import match_labels
from .pairing import History, Wear
from .work_kinds import Kinds, WorkCounts

CALENDAR_YEARS = (1800, 2200)
_DATE_NAME = re.compile("date|year|日|年", re.IGNORECASE)


class Sources(NamedTuple):
    """The columns that inspections are read from."""

    id: Hashable
    time: Hashable
    outcomes: list[Any]
    built: Hashable | None
    sampling_weight: Hashable | None = None


class Works(NamedTuple):
    """The arguments that tell of repairs."""

    repaired: Any
    renewed_by: Any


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


def _holds_dates(works: Columns, name: Hashable) -> bool:
    try:
        with collecting_warnings():
            years = works.years(name)
    except DataError:
        return False
    known = years[~np.isnan(years)]
    return bool(len(known)) and CALENDAR_YEARS[0] <= known.min() and known.max() <= CALENDAR_YEARS[1]


def _date_column(works: Columns, others: list[Hashable], time: Hashable) -> Hashable | None:
    """The only one, or that named as the inspections' is, or the only one of dates by its cells and then its name."""
    if len(others) == 1:
        return others[0]
    with contextlib.suppress(DataError):
        return works.find(time)
    dated = [name for name in others if _holds_dates(works, name)]
    named = [name for name in dated or others if _DATE_NAME.search(str(name))]
    return next((names[0] for names in (dated, named) if len(names) == 1), None)


def repair_columns(
    table: Any, id: Hashable, time: Hashable, like: Columns, kinds: Kinds | None
) -> tuple[Columns, Hashable]:
    """A table of works, spelt as the inspections are and with only the columns needed; and its column of dates."""
    try:
        works = Columns.of(table, like.missing, like.dates)
        needed = [works.find(id)]
    except DataError as error:
        raise DataError(f"repaired must be a column, or a table of ids and dates. {error}") from None
    try:
        needed += [works.find(kinds.column)] if kinds else []
    except DataError as error:
        raise DataError(f"renewed_by= must name a column of the table of repairs. {error}") from None
    others = [name for name in works.frame.columns if name not in needed]
    if (name := _date_column(works, others, time)) is None:
        raise DataError(
            f"The table of repairs has the columns {listed([*needed, *others], 12)}. "
            f"Keep only {listed(needed)} and the dates, or name the dates {time!r}."
        )
    return dataclasses.replace(works, frame=works.frame[list(dict.fromkeys([*needed, name]))]), name


def _renewing(works: Columns, kinds: Kinds | None, asset: Array, date: Array, findings: Findings | None) -> Array:
    """Whether each row's work is of a kind that renews. The works are counted in `findings`, each once."""
    if kinds is None:
        return np.ones(len(date), bool)
    codes, labels = works.labels(kinds.column)
    if findings is not None and not kinds.is_judged:
        known = pd.DataFrame({"asset": asset, "date": date, "kind": codes})[(asset >= 0) & ~np.isnan(date)]
        counts = np.bincount(known.drop_duplicates()["kind"] + 1, minlength=len(labels) + 1)
        findings.works = WorkCounts(kinds, dict(zip([None, *labels.tolist()], counts.tolist(), strict=True)))
    return np.array([*map(kinds.renews, labels.tolist()), False])[codes]


def read_repairs(
    columns: Columns, sources: Sources, works: Works, when: Array, asset: Array, ids: pd.Index
) -> Events | None:
    """From a column of each row's last work, or from a table with a row for each work."""
    id, repaired, kinds = sources.id, works.repaired, Kinds.of(works.renewed_by)
    if repaired is None:
        if kinds is not None:
            raise DataError("renewed_by= says which works renew an asset. Pass their dates as repaired= too.")
        return None
    if isinstance(repaired, Hashable):
        date = columns.event_years(repaired, when)
        renews = _renewing(columns, kinds, asset, date, columns.findings)
        if kinds is not None:
            undated = Fault(f"record(s) name a renewal but lack its date {repaired!r},", "They renew nothing.")
            columns.flag(renews & np.isnan(date), undated)
        return Events(asset, np.where(renews, date, np.nan), columns.whole_years(repaired, date))
    repairs, name = repair_columns(repaired, id, sources.time, columns, kinds)
    (codes, labels), date = repairs.labels(id), repairs.event_years(name, when)
    found = np.append(match_labels(ids, labels), -1)[codes]
    renews = _renewing(repairs, kinds, found, date, columns.findings)
    if len(blank := np.flatnonzero(renews & ((codes < 0) | np.isnan(date)))):
        raise DataError(f"The table of repairs lacks {id!r} or {name!r} in {rows_at(blank)}. Fill in or remove them.")
    unknown = labels[pd.unique(codes[renews & (found < 0)])].tolist()
    if unknown and columns.samples is None:  # A partition lacks most assets.
        warn(f"{len(unknown):,} repaired asset(s) have no inspection, so their repairs are unused: {listed(unknown)}.")
    return Events(found, np.where(renews, date, np.nan), repairs.whole_years(name, date))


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
    events: Events, history: History, asset: Array, time: Array, worn: Wear, is_year: Array | None = None
) -> tuple[Array, Array]:
    """For each inspection of `history`, the latest event since the one before it, and any after an asset's last.

    Where the dates leave open whether an inspection came before an event, its rating decides. The other arrays are
    by row of the table: `is_year` marks the times that name only a year.
    """
    rows, follows = history
    events, firsts = _distinct(events, rows, len(asset)), np.flatnonzero(~follows)
    low, high = np.zeros((2, asset.max(initial=0) + 1), np.int64)
    low[asset[rows[firsts]]], high[asset[rows[firsts]]] = firsts, np.append(firsts[1:], len(rows))[: len(firsts)]
    events = events.take(np.flatnonzero(high[events.asset] > 0))
    low, high, time, wear = low[events.asset], high[events.asset], time[rows], worn.level[rows]
    has_risen = follows & worn.has_risen(np.roll(rows, 1), rows)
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
