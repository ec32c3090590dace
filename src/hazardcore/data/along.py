"""Matches sections that each survey cuts differently, by their distances along the route.

The sections are those of the latest survey of each stretch. Every other survey is laid over them.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import DataError, rows_at, warn
from .columns import Columns
from .grouping import id_labels
from .labels import match_labels

UNMATCHED, LENGTH = "no matching section", "length"

_HALF = 0.5 - 1e-9  # Of a section, which a survey or a repair must cover.
_ONE_SURVEY = 31 / 365.25  # Records of a section that are no further apart, in years.
_MOST_OVERLAPS, _FREE_OVERLAPS = 50, 1_000_000  # For each row, and in any table.
_DECIMALS = 9  # Of a distance. Sums of lengths differ beyond them.


class Stretches(NamedTuple):
    """Complex numbers sort by route and then by distance. They are NaN for a row that has no place or no length."""

    start: Array
    end: Array

    @classmethod
    def of(cls, table: Columns, route: Array, along: list[Any]) -> "Stretches":
        ends = np.sort([table.numbers(name).round(_DECIMALS) for name in along], axis=0)
        return cls(*np.where((route >= 0) & (ends[0] < ends[1]), route + 1j * ends, np.nan))

    @property
    def length(self) -> Array:
        return (self.end - self.start).imag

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
    """The stretches that no later one of `rows` covers, if they are most of a record; and the record of each."""
    edges, places = np.unique(np.concatenate([given.start[rows], given.end[rows]]), return_inverse=True)
    last = _last_over(places[: len(rows)], places[len(rows) :], len(edges))
    turns = np.flatnonzero(np.diff(last, prepend=-1))
    sections, last = Stretches(edges[turns[:-1]], edges[turns[1:]]), last[turns[:-1]]
    is_kept = (last >= 0) & (sections.length >= _HALF * given.length[rows[last]])
    return Stretches(sections.start[is_kept], sections.end[is_kept]), rows[last[is_kept]]


@dataclass(frozen=True, eq=False)
class Matching:
    """A result is one survey of one section. The overlaps are sorted by result."""

    id: list[Any]
    along: list[Any]
    routes: pd.Index
    sections: Stretches
    section: Array  # Of each result.
    main: Array  # The row that covers most of each result, and gives its other columns.
    latest: Array  # The row that each result's section was taken from.
    is_whole: Array  # Whether the main row is the section itself.
    result: Array  # Of each overlap, as are the next two.
    rows: Array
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
        is_first = (np.diff(section, prepend=-1) != 0) | (np.diff(when[rows], prepend=-np.inf) > _ONE_SURVEY)
        result = is_first.cumsum() - 1
        covered = np.bincount(result, length)
        share = covered / sections.length[section[is_first]]
        is_copy = ~is_first & (given.start[rows] == given.start[np.roll(rows, 1)])
        if len(twice := np.unique(rows[(share > 1.01)[result] | is_copy])):
            warn(
                f"{len(twice):,} records of one survey lie over each other, and are averaged: {rows_at(twice)}. "
                "If they are of different lanes or directions, add that column to id=."
            )
        is_kept = (share >= _HALF)[result]
        rows, section, length, weight = (v[is_kept] for v in (rows, section, length, length / covered[result]))
        starts, result = np.flatnonzero(is_first[is_kept]), is_first[is_kept].cumsum() - 1
        longest = np.flatnonzero(length == np.maximum.reduceat(length, starts)[result])
        main, section = rows[longest[np.diff(result[longest], prepend=-1) > 0]], section[starts]
        is_whole = (given.start[main] == sections.start[section]) & (given.end[main] == sections.end[section])
        used = np.bincount(rows, length, len(when))
        unmatched = np.flatnonzero((used == 0) & is_rated & (route >= 0) & ~np.isnan(when))
        lost = given.length[usable] - used[usable]
        if len(short := np.union1d(unmatched, usable[lost > 1e-6 * given.length[usable]])):
            warn(
                f"Of the {given.length[usable].sum():,.6g} in length surveyed, {lost.sum():,.6g} could not be matched "
                f"to the latest sections, in {rows_at(short)}. {len(unmatched):,} row(s) are left out altogether."
            )
        overlaps = result, rows, weight, unmatched, np.flatnonzero(used == 0)
        return cls(id, along, routes, sections, section, main, owners[section], is_whole, *overlaps)

    def mean(self, values: Array) -> Array:
        """Taken around the main row's value, so that equal values stay exactly on their side of a limit."""
        centre = values[self.main]
        means = centre + np.bincount(self.result, self.weight * (values[self.rows] - centre[self.result]))
        return np.where(means == centre, centre, means.round(_DECIMALS))

    def median(self, states: Array) -> Array:
        """The worst state that at least half of the length is in, or worse."""
        worse = (np.bincount(self.result, self.weight * (states[self.rows] > k)) for k in range(states.max()))
        return sum((share >= _HALF for share in worse), np.zeros(len(self.main), np.int64))

    def amounts(self, amounts: Array) -> Array:
        """(state, result): the mean shares, of the section's latest size unless a row gives its own."""
        size = amounts.sum(axis=0)
        shares = np.array([np.bincount(self.result, self.weight * own[self.rows] / size[self.rows]) for own in amounts])
        is_alone = self.is_whole & (np.bincount(self.result) == 1)
        return np.where(is_alone, amounts[:, self.main], shares * size[self.latest])

    @property
    def origins(self) -> Array:
        return np.concatenate([self.main, self.left])

    def table(self, given: Columns, values: dict[Hashable, Array]) -> pd.DataFrame:
        """The results with these `values`, and then the rows that are in none, without theirs."""
        frame, blank = given.frame.take(self.origins).copy(deep=False), np.full(len(self.left), np.nan)
        for name, ends in zip(self.along, self.sections, strict=True):
            frame[given.find(name)] = np.concatenate([ends.imag[self.section], given.numbers(name)[self.left]])
        for name, own in values.items():
            frame[name] = np.concatenate([own, blank])
        return frame

    def works(self, works: Columns) -> pd.DataFrame:
        """A table of works along the routes, with a row for each section that a work covers at least half of."""
        try:
            codes, labels = id_labels(works, self.id)
            given = Stretches.of(works, np.append(match_labels(self.routes, labels), -1)[codes], self.along)
        except DataError as error:
            raise DataError(f"With along=, the table of repairs needs the route and both distances. {error}") from None
        rows, section, length = given.overlaps(self.sections)
        rows, section = (values[length >= _HALF * self.sections.length[section]] for values in (rows, section))
        if len(unused := np.flatnonzero(np.bincount(rows, minlength=len(codes)) == 0)):
            warn(f"{len(unused):,} repair(s) cover half of no section, and are unused: {rows_at(unused)}.")
        frame = works.frame.take(rows).reset_index(drop=True)
        for name, ends in zip(self.along, self.sections, strict=True):
            frame[works.find(name)] = ends.imag[section]
        return frame
