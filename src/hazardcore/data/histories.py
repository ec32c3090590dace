"""Whole histories of condition ratings."""

import dataclasses
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from ..arrays import Array
from .columns import Columns
from .findings import Fault
from .observations import MISSING, ZERO_WEIGHT, Observations, Sieve, Weights, joined_exclusions, shared_fields
from .pairing import History
from .partitioned import constructor
from .rating_sets import best_allowed, read_sets
from .ratings import Ratings, checked_states
from .states import Scale
from .timeline import Sources, Timeline

INEXACT = "rating known only as a set"


def _asset_weights(line: Timeline, sieve: Sieve, asset: Array) -> Array:
    """Each inspection's weight: the first that its asset has. Assets with none are dropped."""
    name, own = line.weights.column, line.weights.values[line.history.rows]
    weight, usable = np.full(len(asset), np.nan), np.flatnonzero(own >= 0)
    for places in (usable, usable[own[usable] > 0]):
        firsts = places[np.diff(asset[places], prepend=-1) > 0]
        weight[asset[firsts]] = own[firsts]
    weight = weight[asset]
    sieve.drop(np.isnan(weight), MISSING, name)
    sieve.drop(weight == 0, ZERO_WEIGHT, name)
    differs = np.zeros(len(line.time), bool)
    differs[line.history.rows] = sieve.keep & (own != weight)
    fault = Fault(f"weight(s) in column {name!r} differ from the asset's first", "A whole history takes that one.")
    line.columns.flag(differs, fault)
    return sieve.kept(weight)


def _numbered(asset: Array) -> Array:
    """Sorted codes, without gaps."""
    return (np.diff(asset, prepend=asset[:1]) != 0).cumsum(dtype=np.int32)


def _carried(dates: Array, asset: Array, rows: Array) -> Array:
    """For each kept row, the last date that it or a row dropped just before it holds."""
    latest = np.maximum.accumulate(np.where(np.isnan(dates), -1, np.arange(len(dates))))[rows]
    is_own = (latest > np.append(-1, rows[:-1])) & (asset[latest] == asset[rows])
    return np.where(is_own, dates[latest], np.nan)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Histories(Observations):
    """Every usable inspection of each asset, improvements included, by asset and then by time.

    Models of `Ratings` accept it too, and take its `pairs()`.
    """

    asset: Array  # Counted from 0.
    time: Array
    recorded: Array  # Bit s is set if the rating allows state s.
    renewed: Array  # The latest construction or recorded repair since the inspection before; NaN if none.
    renewed_after: Array  # On an asset's last row, its latest recorded repair since; else NaN.
    states: list[list[Any]]
    _new_since: Array  # As a `Timeline` has it.
    _sources: Sources

    row_fields: ClassVar[tuple[str, ...]] = ("asset", "time", "recorded", "renewed", "renewed_after", "_new_since")
    noun: ClassVar[str] = "inspections"

    @classmethod
    @constructor
    def from_inspections(
        cls,
        table: Any,
        *,
        id: Hashable,
        time: Hashable,
        state: Hashable,
        states: Sequence[Any],
        built: Hashable | None = None,
        repaired: Any = None,
        sampling_weight: Hashable | None = None,
        dates: str | None = None,
        missing: Any = (),
    ) -> "Histories":
        """Read a table with a row for each inspection, in any order, as `Ratings.from_inspections` does.

        A rating may be known only as a set of states: list its label under each of them, as in
        `states=[1, [2, "2-3"], [3, "2-3"]]`, or put a list or set of labels in its cell.
        """
        columns, sources = Columns.of(table, missing, dates), Sources(id, time, state, built, sampling_weight)
        recorded, groups = read_sets(columns, state, checked_states(states))
        line = Timeline.read(columns, sources, best_allowed(recorded), repaired)
        rows, follows = line.history
        sieve, asset = Sieve(rows, line.sieve), (~follows).cumsum(dtype=np.int32) - 1
        weight = np.ones(len(rows)) if sampling_weight is None else _asset_weights(line, sieve, asset)
        renewed, after = line.renewals()
        own = {"asset": asset, "time": line.time[rows], "recorded": recorded[rows], "renewed": renewed}
        own |= {"renewed_after": after, "_new_since": renewed if line.new_since is None else line.new_since}
        if not sieve.keep.all():
            own = {name: sieve.kept(values) for name, values in own.items()} | {"asset": _numbered(sieve.kept(asset))}
        fields = shared_fields(columns, sieve, used=[state], rows=rows, id=id) | own
        return cls(weight=weight, is_sample=line.weights.is_sample, states=groups, _sources=sources, **fields)

    @property
    def scale(self) -> Scale:
        return Scale.of_ratings(self.states)

    @property
    def state_count(self) -> int:
        return len(self.states)

    @cached_property
    def starts(self) -> Array:
        """Asset k has the rows `starts[k]:starts[k + 1]`."""
        starts = np.append(np.flatnonzero(np.diff(self.asset, prepend=-1)), len(self))
        starts.flags.writeable = False
        return starts

    def assets(self) -> Array:
        return self.asset

    def pairs(self) -> Ratings:
        """The `Ratings` of the same table. They pass over any rating that is known only as a set."""
        return self.paired().reported(since=self)

    def paired(self) -> Ratings:
        exact = self.without(self.recorded & (self.recorded - 1) > 0, INEXACT)
        columns = dataclasses.replace(exact.columns, findings=None, is_reread=True)
        history = History(np.arange(len(exact)), np.diff(exact.asset, prepend=-1) == 0)
        rating, state = best_allowed(exact.recorded), self._sources.state
        weights = Weights.of(columns, None, self._sources.sampling_weight)
        new_since = None if self._sources.built is None and np.isnan(exact._new_since).all() else exact._new_since
        line = Timeline(
            columns, Sieve(history.rows), weights, history, exact.asset, exact.time, rating, [], new_since, None
        )
        pairs = Ratings.of_timeline(line, self._sources, self.states, used=[])
        places = pairs.left_out.index.to_numpy()
        lost = pairs.left_out.set_axis(pd.Index(exact.rows[places], name="row"))
        lost.insert(len(lost.columns) - 1, state, pd.Index(self.scale.names).take(rating[places]), True)
        return dataclasses.replace(
            pairs,
            columns=dataclasses.replace(self.columns, frame=pairs.columns.frame),
            rows=exact.rows[pairs.rows],
            left_out=joined_exclusions(exact.left_out, lost),
        )

    def _taken(self, rows: Array, excluded: pd.DataFrame) -> Self:
        """The order stays that of the histories, and a dropped row hands its renewal on."""
        is_kept = np.zeros(len(self), bool)
        is_kept[rows] = True
        rows = np.flatnonzero(is_kept)
        kept = super()._taken(rows, excluded)
        kept = dataclasses.replace(kept, asset=_numbered(kept.asset))
        if np.isnan(self._new_since).all() and np.isnan(self.renewed_after).all():
            return kept
        lasts, after = kept.starts[1:] - 1, np.full(len(rows), np.nan)
        latest = np.fmax.reduceat(np.fmax(self.renewed, self.renewed_after), self.starts[:-1])[self.asset[rows[lasts]]]
        after[lasts] = np.where(latest > kept.time[lasts], latest, np.nan)
        carried = {name: _carried(getattr(self, name), self.asset, rows) for name in ("renewed", "_new_since")}
        return dataclasses.replace(kept, renewed_after=after, **carried)  # type: ignore[arg-type]

    def with_row_table(self, table: pd.DataFrame, in_order: bool = False) -> Self:
        moved = super().with_row_table(table, in_order)
        asset = moved.columns.labels(self.id)[0].astype(np.int32)  # Each partition had numbered its own.
        order = np.lexsort((moved.time, asset))
        return Observations._taken(dataclasses.replace(moved, asset=asset), order, moved.left_out)

    def merged(self, most: int) -> None:
        return None

    def outcome_columns(self) -> list[Array]:
        follows = np.diff(self.asset, prepend=-1) == 0
        return [self.time, self.recorded + 0.5 * follows, np.nan_to_num(self.renewed, nan=np.inf)]
