"""Matches sections that each survey cuts differently, by their distances along the route.

The sections are those of the latest survey of each stretch. Every other survey is laid over them.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import DataError, rows_at, warn
from ..io.spelling import DISTANCES, OF_REGISTER
from .columns import Columns
from .distances import distances
from .frames import has_column
from .grouping import id_labels
from .labels import match_labels
from .repairs import repair_columns
from .work_kinds import Kinds

UNMATCHED, LENGTH = "no matching section", "length"

_HALF = 0.5 - 1e-7  # Of a section, which a survey or a repair must cover.
_ONE_VISIT = 31 / 365.25  # Records or works of a section that are no further apart, in years.
_ONE_SEASON = 0.75  # Visits to different parts of a section within this time are one survey.
_SLIGHT = 0.1  # Of the shorter of two such visits, which the other may cover too.
_MOST_OVERLAPS, _FREE_OVERLAPS = 50, 1_000_000  # For each row, and in any table.
_DECIMALS = 9  # Of a distance. Sums of lengths differ beyond them.


class Stretches(NamedTuple):
    """Complex numbers sort by route and then by distance. They are NaN for a row that has no place or no length."""

    start: Array
    end: Array

    @classmethod
    def of(cls, table: Columns, route: Array, along: list[Any]) -> "Stretches":
        ends = np.sort([distances(table, name).round(_DECIMALS) for name in along], axis=0)
        return cls(*np.where((route >= 0) & (ends[0] < ends[1]), route + 1j * ends, np.nan))

    @property
    def length(self) -> Array:
        return (self.end - self.start).imag

    def are_apart(self) -> bool:
        start, end = (np.sort(ends[~np.isnan(ends)]) for ends in self)
        return bool((start[1:] >= end[:-1]).all())

    def overlaps(self, sections: "Stretches") -> tuple[Array, Array, Array]:
        """The row, the section and the length of each overlap with sections that are sorted and apart."""
        first, last = sections.end.searchsorted(self.start, "right"), sections.start.searchsorted(self.end)
        count = np.where(np.isnan(self.start), 0, last - first)
        if count.sum() > max(_MOST_OVERLAPS * len(count), _FREE_OVERLAPS):
            raise DataError(
                f"With along=, each row lies over {count.mean():,.0f} of the latest sections; the limit is "
                f"{_MOST_OVERLAPS}. Check that id= names the route, or merge the shortest sections first."
            )
        rows = np.repeat(np.arange(len(count)), count)
        own = np.arange(len(rows)) + (first - count.cumsum() + count)[rows]
        ends = np.minimum(self.end.imag[rows], sections.end.imag[own])
        return rows, own, ends - np.maximum(self.start.imag[rows], sections.start.imag[own])


class Parts(NamedTuple):
    """Where overlaps lie in their sections, from 0 to 1. A `group` numbers them in order, from 0."""

    low: Array
    high: Array

    @classmethod
    def of(cls, given: Stretches, rows: Array, sections: Stretches, section: Array) -> "Parts":
        start, length = sections.start.imag[section], sections.length[section]
        return cls(*(((ends.imag[rows] - start) / length).clip(0, 1) for ends in given))

    def take(self, places: Array) -> "Parts":
        return Parts(self.low[places], self.high[places])

    def covered(self, group: Array) -> Array:
        """The share of its section that each group covers. What it covers twice counts once."""
        order = np.lexsort((self.low, group))
        low, high = (ends[order] + 2 * group[order] for ends in self)
        reached = np.append(0, np.maximum.accumulate(high))[:-1]
        return np.bincount(group[order], np.maximum(high - np.maximum(low, reached), 0))

    def shared(self, group: Array) -> tuple[Array, Array]:
        """`covered`, and for all groups but the last the share that the next one covers too."""
        own, twice = self.covered(group), Parts(*np.tile(self, 2))
        return own, own[:-1] + own[1:] - twice.covered(np.append(group, group + 1))[1:-1]


def _visits(section: Array, when: Array) -> Array:
    """Whether each overlap is the first of its visit. They are sorted by section and date."""
    return (np.diff(section, prepend=-1) != 0) | ~(np.diff(when, prepend=-np.inf) <= _ONE_VISIT)


def _surveys(section: Array, when: Array, parts: Parts) -> Array:
    """As `_visits`, but a visit that goes on to other parts of the section belongs to the survey before it."""
    is_first = _visits(section, when)
    while True:
        starts = np.flatnonzero(is_first)
        joins = (np.diff(section[starts]) == 0) & (np.diff(when[starts]) < _ONE_SEASON)
        if joins.any():
            own, both = parts.shared(is_first.cumsum() - 1)
            joins &= both <= _SLIGHT * np.minimum(own[:-1], own[1:])
        if not joins.any():
            return is_first
        is_first[starts[1:][joins & ~np.append(False, joins[:-1])]] = False


def _comparable(section: Array, is_first: Array, parts: Parts) -> Array:
    """Whether each overlap's survey covers half of the section, and the next such survey covers half of that."""
    is_kept = (parts.covered(survey := is_first.cumsum() - 1) >= _HALF)[survey]
    while True:
        own, both = parts.take(is_kept).shared(survey := is_first[is_kept].cumsum() - 1)
        is_apart = np.append((np.diff(section[is_kept & is_first]) == 0) & (both < _HALF * own[:-1]), False)
        if not is_apart.any():
            return is_kept
        is_kept[is_kept] = ~(is_apart & ~np.roll(is_apart, -1))[survey]


def _jobs(group: Array, date: Array, parts: Parts, needed: Array) -> tuple[Array, Array]:
    """The overlaps of the works of one visit that together cover what is `needed`, and the last of each visit."""
    order = np.lexsort((date, group))
    job = _visits(group[order], date[order]).cumsum() - 1
    is_enough = parts.take(order).covered(job)[job] >= needed[order]
    return order[is_enough], order[is_enough & (np.diff(job, append=-1) != 0)]


def _renews(table: Columns, kinds: Kinds | None) -> Array:
    if kinds is None:
        return np.ones(len(table.frame), bool)
    codes, labels = table.labels(kinds.column)
    return np.array([*map(kinds.renews, labels.tolist()), False])[codes]


class Sizes(NamedTuple):
    """For each row of a matched table, its section's length as a share of its record's, and of its route's."""

    of_record: Array
    of_route: Array

    def applied(self, table: Columns, name: Hashable) -> Columns:
        """With a column such as an area made the section's. Its length is so already."""
        if table.is_constant(name) or (name := table.find(name)) == table.find(LENGTH):
            return table
        frame, is_routes = table.frame.copy(deep=False), name in table.frame.attrs.get(OF_REGISTER, ())
        frame[name] = table.numbers(name) * (self.of_route if is_routes else self.of_record)
        return replace(table, frame=frame)


def _last_over(low: Array, high: Array, places: int) -> Array:
    """For each place, the last of the ranges `low:high` that holds it, or -1. Each is two blocks of a power of two."""
    last, levels = np.full(places, -1), np.frexp(high - low)[1] - 1
    for level in range(levels.max(), -1, -1):
        width, own = 1 << level, np.flatnonzero(levels == level)
        last[width:] = np.maximum(last[width:], last[:-width])
        for starts in (low[own], high[own] - width):
            np.maximum.at(last, starts, own)
    return last


def _latest_sections(given: Stretches, rows: Array) -> tuple[Stretches, Array]:
    """The stretches that no later one of `rows` covers, and the record of each."""
    edges, places = np.unique(np.concatenate([given.start[rows], given.end[rows]]), return_inverse=True)
    last = _last_over(places[: len(rows)], places[len(rows) :], len(edges))
    turns = np.flatnonzero(np.diff(last, prepend=-1))
    sections, last = Stretches(edges[turns[:-1]], edges[turns[1:]]), last[turns[:-1]]
    is_kept = last >= 0
    return Stretches(sections.start[is_kept], sections.end[is_kept]), rows[last[is_kept]]


@dataclass(frozen=True, eq=False)
class Matching:
    """A result is one survey of one section. The overlaps are sorted by result."""

    id: list[Any]
    along: list[Any]
    routes: pd.Index
    given: Stretches
    sections: Stretches
    section: Array  # Of each result.
    main: Array  # The row that covers most of each result, and gives its other columns.
    latest: Array  # The row that each result's section was taken from.
    is_whole: Array  # Whether the main row is the section itself.
    result: Array  # Of each overlap, as are the next three.
    rows: Array
    parts: Parts
    weight: Array  # Those of a result add up to 1.
    unmatched: Array  # Rows with a place, a date and a condition that are in no result.
    left: Array  # All the rows that are in none.

    @classmethod
    def of(cls, table: Columns, id: list[Any], along: list[Any], time: Hashable, is_rated: Array) -> "Matching":
        if len(along) != 2 or not id:
            raise DataError("along= must name the two columns of distances, from and to, and id= the route.")
        (route, routes), when = id_labels(table, id), table.inspection_years(time)
        given = Stretches.of(table, np.where(is_rated & ~np.isnan(when), route, -1), along)
        if not len(usable := np.flatnonzero(~np.isnan(given.start))):
            raise DataError(f"No row has a route, a date, a condition, and a length between {along!r}.")
        by_time = usable[np.lexsort((given.start.imag[usable], -given.length[usable], when[usable]))]
        sections, owners = _latest_sections(given, by_time)
        rows, section, length = given.overlaps(sections)
        order = np.lexsort((given.start.imag[rows], when[rows], section))
        rows, section, length = rows[order], section[order], length[order]
        parts = Parts.of(given, rows, sections, section)
        is_first = _surveys(section, when[rows], parts)
        result = is_first.cumsum() - 1
        covered = np.bincount(result, length)
        is_doubled = covered / sections.length[section[is_first]] > parts.covered(result) + 0.01
        is_copy = ~is_first & (given.start[rows] == given.start[np.roll(rows, 1)])
        if len(twice := np.unique(rows[is_doubled[result] | is_copy])):
            warn(
                f"{len(twice):,} records of one survey lie over each other, and are averaged: {rows_at(twice)}. "
                "If they are of different lanes or directions, add that column to id=."
            )
        is_kept = _comparable(section, is_first, parts)
        rows, section, length, weight = (v[is_kept] for v in (rows, section, length, length / covered[result]))
        starts, result = np.flatnonzero(is_first[is_kept]), is_first[is_kept].cumsum() - 1
        longest = np.flatnonzero(length == np.maximum.reduceat(length, starts)[result])
        main, section = rows[longest[np.diff(result[longest], prepend=-1) > 0]], section[starts]
        is_whole = (given.start[main] == sections.start[section]) & (given.end[main] == sections.end[section])
        used = np.bincount(rows, length, len(when))
        unmatched = np.flatnonzero((used == 0) & is_rated & (route >= 0) & ~np.isnan(when))
        lost = given.length[usable] - used[usable]
        if len(unplaced := np.setdiff1d(unmatched, usable)):
            warn(f"{len(unplaced):,} row(s) have no length between {along!r}, and are left out: {rows_at(unplaced)}.")
        if len(short := usable[lost > 1e-6 * given.length[usable]]):
            warn(
                f"Of the {given.length[usable].sum():,.6g} in length surveyed, {lost.sum():,.6g} could not be matched "
                f"to the latest sections, in {rows_at(short)}. {len(unmatched) - len(unplaced):,} row(s) are left out "
                "altogether."
            )
        overlaps = result, rows, parts.take(is_kept), weight, unmatched, np.flatnonzero(used == 0)
        return cls(id, along, routes, given, sections, section, main, owners[section], is_whole, *overlaps)

    def mean(self, values: Array) -> Array:
        """Taken around the main row's value, so that equal values stay exactly on their side of a limit."""
        centre = values[self.main]
        means = centre + np.bincount(self.result, self.weight * (values[self.rows] - centre[self.result]))
        return np.where(means == centre, centre, means.round(_DECIMALS))

    def median(self, states: Array) -> Array:
        """The worst state that at least half of the length is in, or worse."""
        worse = (np.bincount(self.result, self.weight * (states[self.rows] > k)) for k in range(states.max()))
        return sum((share >= _HALF for share in worse), np.zeros(len(self.main), np.int64))

    def are_shares(self, amounts: Array) -> bool:
        """Whether amounts are such as percentages, whose total does not depend on the length."""
        size, length = amounts.sum(axis=0)[self.rows], self.given.length[self.rows]
        is_usual = np.isclose(size[0], [1, 100], 0.02).any()
        return bool(np.allclose(size, size[0], 0.02) and (is_usual or not np.allclose(length, length[0], 0.05)))

    def amounts(self, amounts: Array, are_shares: bool) -> Array:
        """(state, result): the mean shares, of the section's latest size unless a row gives its own."""
        size = amounts.sum(axis=0)
        part = 1 if are_shares else self.sections.length[self.section] / self.given.length[self.latest]
        shares = np.array([np.bincount(self.result, self.weight * own[self.rows] / size[self.rows]) for own in amounts])
        is_alone = self.is_whole & (np.bincount(self.result) == 1)
        return np.where(is_alone, amounts[:, self.main], shares * size[self.latest] * part)

    @property
    def origins(self) -> Array:
        return np.concatenate([self.main, self.left])

    @property
    def sizes(self) -> Sizes:
        length, route, rest = self.sections.length, self.sections.start.real.astype(int), np.ones(len(self.left))
        of_route = (length / np.bincount(route, length)[route])[self.section]
        return Sizes(np.append(length[self.section] / self.given.length[self.main], rest), np.append(of_route, rest))

    def table(self, given: Columns, values: dict[Hashable, Array]) -> pd.DataFrame:
        """The results with these `values` and their lengths, and then the rows that are in none, without theirs."""
        frame, blank = given.frame.take(self.origins).copy(deep=False), np.full(len(self.left), np.nan)
        for name, ends in zip(self.along, self.sections, strict=True):
            frame[name] = np.concatenate([ends.imag[self.section], distances(given, name)[self.left]])
        for name, own in values.items():
            frame[name] = np.concatenate([own, blank])
        frame.attrs[DISTANCES] = self.along
        if has_column(frame, LENGTH) and (name := given.find(LENGTH)) in frame.attrs.get(OF_REGISTER, ()):
            frame = frame.rename(columns={name: (renamed := f"{name} (register)")})  # It is the whole route's.
            frame.attrs[OF_REGISTER] = [*frame.attrs[OF_REGISTER], renamed]
        if not has_column(frame, LENGTH):
            frame[LENGTH] = (frame[self.along[1]] - frame[self.along[0]]).abs()
        elif pd.api.types.is_numeric_dtype(frame[name := given.find(LENGTH)]):  # In the user's own unit.
            frame[name] = given.numbers(name)[self.origins] * self.sizes.of_record
        return frame

    def _cells(self, given: Columns, name: Hashable, rows: Array) -> Any:
        """A column for `table`, from one of `rows` for each result. It is empty at -1."""
        rows = np.append(rows, self.left)
        return given.frame[name].take(rows).mask(rows < 0).array

    def built(self, given: Columns, name: Hashable) -> dict[Hashable, Any]:
        """The latest date by which at least half of the length was still to be built."""
        dates = np.nan_to_num(replace(given, is_reread=True).noting().years(name), nan=-np.inf)[self.rows]
        order = np.lexsort((-dates, self.result))
        past = order[self.weight[order].cumsum() - self.result[order] >= _HALF]
        rows = self.rows[past[np.diff(self.result[past], prepend=-1) > 0]]
        return {(name := given.find(name)): self._cells(given, name, rows)}

    def repaired(self, given: Columns, name: Hashable, kinds: Kinds | None) -> dict[Hashable, Any]:
        """The date and the kind of the latest renewal of at least half of the length surveyed."""
        dates = np.where(_renews(given, kinds), replace(given, is_reread=True).noting().years(name), np.nan)
        rows, own = np.where(np.isnan(dates[self.main]), self.main, -1), np.flatnonzero(~np.isnan(dates[self.rows]))
        needed = _HALF * self.parts.covered(self.result)[self.result[own]]
        last = own[_jobs(self.result[own], dates[self.rows[own]], self.parts.take(own), needed)[1]]
        last = last[np.diff(self.result[last], append=-1) != 0]
        rows[self.result[last]] = self.rows[last]
        return {n: self._cells(given, n, rows) for n in map(given.find, [name, kinds.column] if kinds else [name])}

    def works(self, works: Columns, time: Hashable, kinds: Kinds | None) -> pd.DataFrame:
        """A table of works along the routes, with a row for each section that those of one date cover half of."""
        try:
            codes, labels = id_labels(works, self.id)
            given = Stretches.of(works, np.append(match_labels(self.routes, labels), -1)[codes], self.along)
        except DataError as error:
            raise DataError(f"With along=, the table of repairs needs the route and both distances. {error}") from None
        others = works.frame.drop(columns=[works.find(name) for name in (*self.id[1:], *self.along)])
        dates = replace(works, is_reread=True).years(repair_columns(others, self.id[0], time, works, kinds)[1])
        rows, section, _ = given.overlaps(self.sections)
        group, parts = 2 * section + _renews(works, kinds)[rows], Parts.of(given, rows, self.sections, section)
        used, last = _jobs(group, dates[rows], parts, np.full(len(rows), _HALF))
        if len(unused := np.flatnonzero(np.bincount(rows[used], minlength=len(codes)) == 0)):
            warn(f"{len(unused):,} repair(s) cover half of no section, and are unused: {rows_at(unused)}.")
        frame = works.frame.take(rows[last]).reset_index(drop=True)
        frame.attrs[DISTANCES] = [works.find(name) for name in self.along]
        for name, ends in zip(self.along, self.sections, strict=True):
            frame[works.find(name)] = ends.imag[section[last]]
        return frame
