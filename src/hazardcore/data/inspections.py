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


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Inspections(Observations, ABC):
    """Sorted by asset and then by time."""

    asset: Array  # Counted from 0.
    time: Array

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
        return self.time[self.lasts], self.shares(self.lasts)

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
        """Some of these rows, with what the others hand on to them."""
        return dataclasses.replace(kept, asset=numbered(kept.asset))

    def with_row_table(self, table: pd.DataFrame, in_order: bool = False) -> Self:
        moved = super().with_row_table(table, in_order)
        asset = moved.columns.labels(self.id)[0].astype(np.int32)  # Each partition had numbered its own.
        order = np.lexsort((moved.time, asset))
        return Observations._taken(dataclasses.replace(moved, asset=asset), order, moved.left_out)

    def merged(self, most: int) -> None:
        return None
