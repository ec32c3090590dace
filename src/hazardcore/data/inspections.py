"""Observations with a row for each inspection, whether of ratings or of counts."""

import dataclasses
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from ..arrays import Array
from .observations import Observations
from .states import Scale


def numbered(asset: Array) -> Array:
    """Sorted codes, without gaps."""
    return (np.diff(asset, prepend=asset[:1]) != 0).cumsum(dtype=np.int32)


def _carried(dates: Array, asset: Array, rows: Array) -> Array:
    """For each kept row, the last date that it or a row dropped just before it holds."""
    latest = np.maximum.accumulate(np.where(np.isnan(dates), -1, np.arange(len(dates))))[rows]
    is_own = (latest > np.append(-1, rows[:-1])) & (asset[latest] == asset[rows])
    return np.where(is_own, dates[latest], np.nan)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Inspections(Observations, ABC):
    """Sorted by asset and then by time."""

    asset: Array  # Counted from 0.
    time: Array
    renewed: Array  # The latest construction or recorded repair since the inspection before; NaN if none.
    renewed_after: Array  # On an asset's last row, its latest recorded repair since; else NaN.

    handed_on: ClassVar[tuple[str, ...]] = ("renewed",)  # The dates that a dropped row leaves to the next.
    noun: ClassVar[str] = "inspections"

    @property
    @abstractmethod
    def scale(self) -> Scale: ...

    @abstractmethod
    def amounts(self, rows: Array) -> Array:
        """What some inspections found (row, state). A rating is one cell, spread evenly over the states it allows."""

    def shares(self, rows: Array) -> Array:
        return (amounts := self.amounts(rows)) / amounts.sum(axis=1, keepdims=True)

    def is_exact(self) -> Array:
        """Whether each inspection says just what it found."""
        return np.ones(len(self), bool)

    def last_known(self, time: Array) -> tuple[Array, Array]:
        """When each asset's condition was last known, by its own `time`, and its shares (asset, state) then."""
        shares, repaired = self.shares(self.lasts), self.renewed_after[self.lasts]
        shares[repaired <= time] = np.eye(self.state_count)[0]
        return np.where(repaired <= time, repaired, self.time[self.lasts]), shares

    def as_of(self, time: Array) -> Self:
        """Without the renewals after each asset's own `time`, which would hide those before it."""
        dates = {name: getattr(self, name) for name in ("renewed", "renewed_after")}
        known = {name: np.where(own > time[self.asset], np.nan, own) for name, own in dates.items()}
        return dataclasses.replace(self, **known)  # type: ignore[arg-type]

    def restarted(self) -> Self:
        """With a further row for each renewal after an asset's last inspection, to hold the covariates of that day."""
        rows = np.repeat(np.arange(len(self)), 1 + ~np.isnan(self.renewed_after))
        if len(rows) == len(self):
            return self
        longer, is_added = Observations._taken(self, rows, self.left_out), np.diff(rows, prepend=-1) == 0
        return dataclasses.replace(
            longer,
            columns=longer.columns.as_new(is_added),
            time=np.where(is_added, longer.renewed_after, longer.time),
            renewed=np.where(is_added, longer.renewed_after, longer.renewed),
            renewed_after=np.where(is_added, longer.renewed_after, np.nan),
        )

    @property
    def state_count(self) -> int:
        return len(self.scale.names)

    @cached_property
    def starts(self) -> Array:
        """Asset k has the rows `starts[k]:starts[k + 1]`."""
        starts = np.append(np.flatnonzero(np.diff(self.asset, prepend=-1)), len(self))
        starts.flags.writeable = False
        return starts

    @property
    def lasts(self) -> Array:
        return self.starts[1:] - 1

    def ids(self) -> pd.Index:
        """Each asset's label."""
        frame = self.columns.frame[[self.id]].take(self.lasts)
        return dataclasses.replace(self.columns, frame=frame).labels(self.id)[1].rename(self.id)

    def assets(self) -> Array:
        return self.asset

    def _taken(self, rows: Array, excluded: pd.DataFrame) -> Self:
        """The order stays as it is, whatever that of `rows`."""
        is_kept = np.zeros(len(self), bool)
        is_kept[rows] = True
        rows = np.flatnonzero(is_kept)
        return self._inheriting(super()._taken(rows, excluded), rows)

    def _inheriting(self, kept: Self, rows: Array) -> Self:
        """Some of these rows, with the renewals that the others hand on to them."""
        kept = dataclasses.replace(kept, asset=numbered(kept.asset))
        if all(np.isnan(getattr(self, name)).all() for name in (*self.handed_on, "renewed_after")):
            return kept
        lasts, after = kept.lasts, np.full(len(rows), np.nan)
        latest = np.fmax.reduceat(np.fmax(self.renewed, self.renewed_after), self.starts[:-1])[self.asset[rows[lasts]]]
        after[lasts] = np.where(latest > kept.time[lasts], latest, np.nan)
        carried = {name: _carried(getattr(self, name), self.asset, rows) for name in self.handed_on}
        return dataclasses.replace(kept, renewed_after=after, **carried)  # type: ignore[arg-type]

    def with_row_table(self, table: pd.DataFrame, in_order: bool = False) -> Self:
        moved = super().with_row_table(table, in_order)
        asset = moved.columns.labels(self.id)[0].astype(np.int32)  # Each partition had numbered its own.
        order = np.lexsort((moved.time, asset))
        return Observations._taken(dataclasses.replace(moved, asset=asset), order, moved.left_out)

    def merged(self, most: int) -> None:
        return None
