"""Each survey of each section, as counts of cells by state."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..arrays import Array
from .cells import read_amounts, state_columns
from .columns import Columns
from .inspections import Inspections, numbered
from .observations import Sieve, Weights, shared_fields
from .pairing import History, sort_inspections, usable_inspections
from .partitioned import constructor
from .states import Scale

NO_CELLS = "no cells"


def state_names(columns: list[Hashable], total: Any) -> list[str]:
    return ["undamaged"] * (total is not None) + [str(name) for name in columns]


class SortedSurveys(NamedTuple):
    """Arrays are by row of the table."""

    names: list[Hashable]
    asset: Array
    time: Array
    amounts: Array  # (state, row)
    weights: Weights
    sieve: Sieve
    history: History

    @classmethod
    def read(
        cls, columns: Columns, id: Hashable, time: Hashable, counts: Sequence[Hashable], total: Any, weight: Hashable
    ) -> "SortedSurveys":
        names = state_columns(counts, total, "counts")
        asset, when, states = columns.labels(id)[0], columns.years(time), len(state_names(names, total))
        amounts = np.empty((states, len(asset)))
        read_amounts(columns, names, total, amounts)
        damage = np.einsum("s,sr->r", np.arange(1.0, states + 1), amounts)
        weights = Weights.of(columns, None, weight)
        sieve = usable_inspections(columns, id, time, [*names, total], asset, when, damage)
        return cls(names, asset, when, amounts, weights, sieve, sort_inspections(columns, asset, when, damage, sieve))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Surveys(Inspections):
    """What `Counts` are paired from, improvements included."""

    states: list[str]
    cell_size: float
    _amounts: Array  # (state, row of the table)

    row_fields: ClassVar[tuple[str, ...]] = ("asset", "time")

    @classmethod
    @constructor
    def from_inspections(
        cls,
        table: Any,
        *,
        id: Hashable,
        time: Hashable,
        counts: Sequence[Hashable],
        total: Any = None,
        cell_size: float = 1,
        sampling_weight: Hashable | None = None,
        dates: str | None = None,
        missing: Any = (),
        **pairing: Any,
    ) -> "Surveys":
        """From the arguments of `Counts.from_inspections`. Those that concern only pairs are ignored."""
        columns = Columns.of(table, missing, dates)
        read = SortedSurveys.read(columns, id, time, counts, total, sampling_weight)
        sieve = Sieve(rows := read.history.rows, read.sieve)
        sieve.drop(read.amounts.sum(axis=0)[rows] == 0, NO_CELLS)
        read.weights.sift(sieve, rows)
        return cls(
            asset=numbered(sieve.kept(read.asset[rows])),
            time=sieve.kept(read.time[rows]),
            states=state_names(read.names, total),
            cell_size=float(cell_size),
            _amounts=read.amounts,
            **read.weights.fields(sieve, rows),
            **shared_fields(columns, sieve, used=read.names, rows=rows, id=id),
        )

    @property
    def scale(self) -> Scale:
        return Scale(self.states, cell_size=self.cell_size)

    def amounts(self, rows: Array) -> Array:
        return self._amounts.T[self.rows[rows]]
