"""Each survey of each section, as counts of cells by state."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..arrays import Array
from .building import renewal_column
from .cells import read_amounts, state_columns
from .columns import Columns
from .inspections import Inspections, numbered
from .observations import MISSING, ZERO_WEIGHT, Sieve, shared_fields
from .pairing import Wear
from .partitioned import constructor
from .repairs import Sources, Works
from .states import Scale
from .supplied import DAMAGE, damaged_share
from .timeline import Timeline

NO_CELLS = "no cells"
_NOISE = 0.5  # Measured areas shrink a little by chance, so only a fall by more than this share shows a repair.


def state_names(columns: list[Hashable], total: Any) -> list[str]:
    return ["undamaged"] * (total is not None) + [str(name) for name in columns]


def damage(amounts: Array) -> Array:
    """How bad each of the amounts (state, row) is, in the order by which a fit chooses among rows of one date."""
    return np.einsum("s,sr->r", np.arange(1.0, len(amounts) + 1), amounts)


def timeline_of(columns: Columns, sources: Sources, works: Works, amounts: Array, is_rated: bool = False) -> Timeline:
    """Of amounts (state, row). Wear is the average number of states by which a section is past the best."""
    order = wear = damage(amounts)
    if sources.built is not None or works.repaired is not None or renewal_column(columns) is not None:
        wear = damage(amounts[1:]) / np.maximum(amounts.sum(axis=0), np.finfo(float).tiny)
    return Timeline.read(columns, sources, works, order, Wear(wear, 0 if is_rated else _NOISE))


def survey_amounts(columns: Columns, names: list[Hashable], total: Any) -> Array:
    """(state, row)"""
    read_amounts(columns, names, total, amounts := np.empty((len(state_names(names, total)), len(columns.frame))))
    return amounts


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Surveys(Inspections):
    """What `Counts` are paired from, improvements included."""

    states: list[str]
    cell_size: float
    _amounts: Array  # (state, row of the table)

    row_fields: ClassVar[tuple[str, ...]] = ("asset", "time", "renewed", "renewed_after")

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
        built: Hashable | None = None,
        repaired: Any = None,
        renewed_by: Mapping[Hashable, Any] | None = None,
        sampling_weight: Hashable | None = None,
        dates: str | None = None,
        missing: Any = (),
        **pairing: Any,
    ) -> "Surveys":
        """From the arguments of `Counts.from_inspections`. Those that concern only pairs are ignored."""
        columns = Columns.of(table, missing, dates)
        amounts = survey_amounts(columns, names := state_columns(counts, total, "counts"), total)
        sources = Sources(id, time, [*names, total], built, sampling_weight)
        line = timeline_of(columns, sources, Works(repaired, renewed_by), amounts)
        sieve, (renewed, after) = Sieve(rows := line.history.rows, line.sieve), line.renewals()
        surveys = cls(
            asset=numbered(line.asset[rows]),
            time=line.time[rows],
            renewed=renewed,
            renewed_after=after,
            states=state_names(names, total),
            cell_size=float(cell_size),
            _amounts=amounts,
            **line.weights.fields(sieve, rows),
            **shared_fields(
                line.columns.supplying(DAMAGE, damaged_share(amounts)), sieve, used=names, rows=rows, id=id
            ),
        )
        # Only now, so that these rows hand their renewals on.
        surveys = surveys.without(amounts.sum(axis=0)[rows] == 0, NO_CELLS)
        surveys = surveys.without(np.isnan(surveys.weight), MISSING)
        return surveys.without(surveys.weight == 0, ZERO_WEIGHT)

    @property
    def scale(self) -> Scale:
        return Scale(self.states, cell_size=self.cell_size)

    def amounts(self, rows: Array) -> Array:
        return self._amounts.T[self.rows[rows]]
