"""Each asset's inspections in order, with its renewals: what pairs and whole histories are both made from."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .building import REBUILT, TOO_EARLY, Built, renewal_column, span_building, starts_from_new, without_old_structures
from .columns import Columns
from .observations import Sieve, Weights
from .pairing import SINGLE, History, Wear, consecutive, sort_inspections, usable_inspections
from .repairs import Events, Sources, Works, placed, read_repairs
from .supplied import AGE

UNPAIRED = np.inf  # In `new_since`: rebuilt, by a record that cannot vouch for a fresh start.


class Pairs(NamedTuple):
    """Candidates, as rows of the table."""

    sieve: Sieve
    earlier: Array  # That which gives the covariates: from new, the later.
    later: Array
    from_new: Array
    interval: Array


@dataclass(frozen=True, eq=False)
class Timeline:
    """Arrays are by row of the table, but for `new_since` and `repaired_after`, which follow `history`."""

    columns: Columns  # With the age, if there are dates to supply it from.
    sieve: Sieve
    weights: Weights
    history: History
    asset: Array
    time: Array
    wear: Wear
    new_since: Array | None  # Where the pair that ends here starts from new; NaN if at the inspection before.
    repaired_after: Array | None = None  # On an asset's last inspection, its latest repair since.
    rebuildings: tuple[Array, ...] = ()  # Columns of dates that no pair may span.
    built: Built | None = None
    repairs: Events | None = None

    @classmethod
    def read(cls, columns: Columns, sources: Sources, works: Works, damage: Array, wear: Wear) -> "Timeline":
        """`damage` is missing where the condition is, and decides between an asset's rows of one date."""
        id, time, outcomes, built, sampling_weight = sources
        (asset, ids), when = columns.labels(id), columns.inspection_years(time)
        weights, origin = Weights.of(columns, None, sampling_weight), None
        if built is not None:
            origin = Built(years := columns.event_years(built, when), columns.whole_years(built, years))
        repairs = read_repairs(columns, sources, works, when, asset, ids)
        sieve = usable_inspections(columns, id, time, outcomes, asset, when, damage)
        if origin is not None:
            sieve.drop(when < origin.date, TOO_EARLY, time, built)
        history, new_since, after = sort_inspections(columns, asset, when, damage, sieve), None, None
        if origin is not None:
            history = without_old_structures(history, asset, when, wear, origin, sieve)
            new_since = starts_from_new(history, when, origin)
        if repairs is not None:
            before, after = placed(repairs, history, asset, when, wear, columns.whole_years(time, when))
            new_since = before if new_since is None else np.fmax(new_since, before)
        mark, repaired = renewal_column(columns), works.repaired
        is_read = isinstance(repaired, Hashable) and repaired is not None and columns.find(repaired) == mark
        rebuildings = [] if mark is None or is_read else [columns.years(mark)]
        if origin is not None or rebuildings:
            rows, follows = history
            new_since = np.full(len(rows), np.nan) if new_since is None else new_since
            start = np.where(np.isnan(new_since) & follows, when[np.roll(rows, 1)], new_since)
            if rebuildings:
                new_since[rebuildings[0][rows] > start] = UNPAIRED
            if origin is not None:
                new_since[span_building(asset, origin, rows, start, when[rows])] = UNPAIRED
                rebuildings.append(origin.date)
        line = cls(
            columns, sieve, weights, history, asset, when, wear, new_since, after, (*rebuildings,), origin, repairs
        )
        if (origin is None and repairs is None) or columns.has_own(AGE):
            return line
        return replace(line, columns=columns.supplying(AGE, line._ages()))

    def _ages(self) -> Array:
        """At each row's own inspection, the years since the latest construction or renewal."""
        assert self.new_since is not None
        (rows, follows), ages = self.history, np.full(len(self.time), np.nan)
        dates = np.where(self.new_since == UNPAIRED, self.renewals()[0], self.new_since)
        dates = dates[np.maximum.accumulate(np.where(follows & np.isnan(dates), 0, np.arange(len(rows))))]
        ages[rows] = self.time[rows] - (dates if self.built is None else np.fmax(dates, self.built.date[rows]))
        return ages

    def pairs(self, built: Hashable | None) -> Pairs:
        """From each inspection or renewal to the next inspection. `built` is the column, if one was given."""
        if self.new_since is None:
            earlier, later = consecutive(self.history, self.sieve)
            interval = self.time[later] - self.time[earlier]
            return Pairs(Sieve(later, self.sieve), earlier, later, np.zeros(len(later), bool), interval)
        rows, follows = self.history
        is_new = ~np.isnan(self.new_since) | (~follows & (built is not None))
        Sieve(rows, self.sieve).drop(~(is_new | follows | np.append(follows[1:], False)[: len(rows)]), SINGLE)
        ends = np.flatnonzero(is_new | follows)
        later, is_new, since = rows[ends], is_new[ends], self.new_since[ends]
        earlier, sieve = np.where(is_new, later, rows[ends - 1]), Sieve(later, self.sieve)
        interval = self.time[later] - np.where(is_new, since, self.time[earlier])
        sieve.drop_missing(interval, columns=[built])
        sieve.drop(since == UNPAIRED, REBUILT, built, renewal_column(self.columns))
        return Pairs(sieve, earlier, later, is_new, interval)

    def renewals(self) -> tuple[Array, Array]:
        """The latest renewal since the inspection before each, and any after an asset's last."""
        rows, follows = self.history
        if self.new_since is None:
            return (none := np.full(len(rows), np.nan)), none
        is_unpaired = self.new_since == UNPAIRED
        renewed = np.where(is_unpaired, np.nan, self.new_since)
        after = np.full(len(rows), np.nan) if self.repaired_after is None else self.repaired_after
        for dates in self.rebuildings if is_unpaired.any() else ():
            before, later = placed(Events.exact(self.asset, dates), self.history, self.asset, self.time, self.wear)
            renewed = np.where(is_unpaired, np.fmax(renewed, before), renewed)
            after = np.where(is_unpaired, np.fmax(after, later), after)
        # A year of building may begin before an inspection that still saw the old structure.
        places = np.flatnonzero(follows & ~np.isnan(renewed))
        renewed[places] = np.maximum(renewed[places], np.nextafter(self.time[rows[places - 1]], np.inf))
        return renewed, after
