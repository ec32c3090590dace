"""Each asset's rated inspections in order, with its renewals: what pairs and whole histories are both made from."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from .building import TOO_EARLY, Built, renewal_column, span_building, starts_from_new, without_old_structures
from .columns import Columns
from .observations import Sieve, Weights
from .pairing import History, sort_inspections, usable_inspections
from .repairs import Events, placed, read_repairs

UNPAIRED = np.inf  # In `new_since`: rebuilt, by a record that cannot vouch for a fresh start.


class Sources(NamedTuple):
    """The columns that inspections are read from."""

    id: Hashable
    time: Hashable
    state: Hashable
    built: Hashable | None
    sampling_weight: Hashable | None


@dataclass(frozen=True, eq=False)
class Timeline:
    """Arrays are by row of the table, but for the last two, which are by inspection of `history`."""

    columns: Columns
    sieve: Sieve
    weights: Weights
    history: History
    asset: Array
    time: Array
    rating: Array
    rebuildings: list[Array]  # Columns of dates that no pair may span.
    new_since: Array | None  # Where the pair that ends here starts from new; NaN if at the inspection before.
    repaired_after: Array | None  # On an asset's last inspection, its latest repair since.

    @classmethod
    def read(cls, columns: Columns, sources: Sources, rating: Array, repaired: Any) -> "Timeline":
        id, time, state, built, sampling_weight = sources
        (asset, ids), when = columns.labels(id), columns.years(time)
        weights, origin = Weights.of(columns, None, sampling_weight), None
        if built is not None:
            origin = Built(years := columns.event_years(built, when), columns.whole_years(built, years))
        repairs = None if repaired is None else read_repairs(columns, repaired, id, time, when, asset, ids)
        sieve = usable_inspections(columns, id, time, [state], asset, when, rating)
        if origin is not None:
            sieve.drop(when < origin.date, TOO_EARLY, time, built)
        history, new_since, after = sort_inspections(columns, asset, when, rating, sieve), None, None
        if origin is not None:
            history = without_old_structures(history, asset, when, rating, origin, sieve)
            new_since = starts_from_new(history, when, origin)
        if repairs is not None:
            before, after = placed(repairs, history, asset, when, rating, columns.whole_years(time, when))
            new_since = before if new_since is None else np.fmax(new_since, before)
        mark = renewal_column(columns)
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
        return cls(columns, sieve, weights, history, asset, when, rating, rebuildings, new_since, after)

    def renewals(self) -> tuple[Array, Array]:
        """The latest renewal since the inspection before each, and any after an asset's last."""
        rows, follows = self.history
        if self.new_since is None:
            return (none := np.full(len(rows), np.nan)), none
        is_unpaired = self.new_since == UNPAIRED
        renewed = np.where(is_unpaired, np.nan, self.new_since)
        after = np.full(len(rows), np.nan) if self.repaired_after is None else self.repaired_after
        for dates in self.rebuildings if is_unpaired.any() else ():
            before, later = placed(Events.exact(self.asset, dates), self.history, self.asset, self.time, self.rating)
            renewed = np.where(is_unpaired, np.fmax(renewed, before), renewed)
            after = np.where(is_unpaired, np.fmax(after, later), after)
        # A year of building may begin before an inspection that still saw the old structure.
        places = np.flatnonzero(follows & ~np.isnan(renewed))
        renewed[places] = np.maximum(renewed[places], np.nextafter(self.time[rows[places - 1]], np.inf))
        return renewed, after
