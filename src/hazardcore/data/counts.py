"""Pairs of counts of cells by state."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from .. import notebook
from ..arrays import Array
from ..errors import DataError
from ..kernels.merge import row_hashes, sorted_distinct_rows
from .cells import TOLERANCE, at_or_worse, check_cell_size, in_cells, read_amounts, rounded, state_columns
from .columns import Columns
from .observations import MISSING, Sieve, StatePairs, Weights, shared_fields
from .pairing import IMPROVED, NO_TIME
from .partitioned import constructor
from .repairs import Sources, Works
from .reversals import Reversals
from .states import Scale
from .supplied import DAMAGE, damaged_share, packed
from .surveys import NO_CELLS, state_names, survey_amounts, timeline_of


def _check_pairs(
    amounts: Array, sieve: Sieve, cell_size: float, round_cells: bool, shares: bool, keep_improved: bool
) -> tuple[dict[str, Any], Any]:
    """The fields that hold the pairs in cells, and each pair's damage at its start, from amounts (2 × state, row).

    Surveys repeat a few thousand patterns millions of times, so rows are merged before they are checked.
    """
    check_cell_size(cell_size)
    labels, distinct = sorted_distinct_rows(amounts)
    states = len(amounts) // 2

    def drop(mask: Any, reason: str) -> None:
        if mask.any():
            sieve.drop(mask.take(labels), reason)

    drop(np.isnan(distinct).any(axis=1), MISSING)
    before, after = (in_cells(np.nan_to_num(part), cell_size) for part in np.split(distinct, 2, axis=1))
    total, later_total = before.sum(axis=1), after.sum(axis=1)
    drop((total == 0) | (later_total == 0), NO_CELLS)
    whole = ((before % 1 == 0) & (after % 1 == 0)).all(axis=1) & (total == later_total if shares else True)
    slack = np.where(whole, 0, TOLERANCE * total)
    if not shares:
        drop(np.abs(total - later_total) > 2 * slack, "changed total")  # Each total may have used its slack.
    after = in_cells(after * np.divide(total, later_total, out=np.ones(len(total)), where=later_total > 0)[:, None], 1)
    change = at_or_worse(after) - at_or_worse(before)
    rose, fell = (change < -slack[:, None]).any(axis=1), (change > slack[:, None]).any(axis=1)
    repeats = np.bincount(labels, sieve.keep, len(change)) if rose.any() else np.zeros(len(change))
    reversals = Reversals(float(repeats[rose & ~fell].sum()), float(repeats[fell].sum()))
    drop(rose & (not keep_improved), IMPROVED)
    after[(before.cumsum(axis=1) == 0) & ~np.reshape(rose, (-1, 1))] = 0  # Only what the slack let through.
    if round_cells:
        before, after = rounded(before), rounded(after)
        tails = np.maximum(
            at_or_worse(before) * ~np.reshape(rose, (-1, 1)), at_or_worse(after)
        )  # For a tie within the slack.
        tails[:, 0] = before.sum(axis=1)
        after = -np.diff(np.minimum(tails, tails[:, :1]), append=0)
        drop(tails[:, 0] == 0, NO_CELLS)
    pairs = np.hstack([before, after]).reshape(-1, 2 * states) + 0.0
    used = np.flatnonzero(np.bincount(kept := sieve.kept(labels), minlength=len(pairs)))
    relabel = np.zeros(len(pairs), np.int32)
    relabel[used], pairs = sorted_distinct_rows(pairs[used].T)
    damage = packed(damaged_share(distinct.T[:states]), kept)  # As measured, which is how a forecast finds it.
    return {
        "_pattern": relabel.take(kept),
        "_pairs": pairs,
        "reversals": reversals,
        "is_noisy": bool(keep_improved),
    }, damage


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Counts(StatePairs):
    """How many cells of each section are in each state, at two times.

    In every constructor, columns are listed from best to worst. With `total`, a column or a number, they
    name only the damaged states and the best is the remainder. Amounts and the total are divided by
    `cell_size`. `round_cells=True` rounds to whole cells, keeping the total and any cell in the worst state.
    `shares=True` keeps a pair whose total was re-measured, by scaling its later amounts to its earlier total.
    `keep_improved=True` keeps the pairs that improved, as errors of measurement that offset those in other pairs.
    `missing` names further spellings of a missing value. `sampling_weight` is a column of how many assets of the
    network each row of a sample represents; a pair takes that of its earlier inspection.
    A formula may use `damage`, the share of a section that is past the best state at the start of a pair.
    """

    states: list[str]
    cell_size: float
    _pattern: Array
    _pairs: Array  # (pattern, 2 × state), in lexical order.

    row_fields: ClassVar[tuple[str, ...]] = ("_pattern", "interval", "from_new")

    @property
    def before(self) -> Array:
        """Cells (row, state) at the earlier survey."""
        return self._pairs[:, : len(self.states)].take(self._pattern, axis=0)

    @property
    def after(self) -> Array:
        """Cells (row, state) at the later survey."""
        return self._pairs[:, len(self.states) :].take(self._pattern, axis=0)

    @property
    def scale(self) -> Scale:
        return Scale(self.states, cell_size=self.cell_size)

    def patterns(self) -> tuple[Array, Array, Array]:
        used = np.bincount(self._pattern, minlength=len(self._pairs)) > 0
        labels = self._pattern if used.all() else (used.cumsum() - 1).astype(np.int32).take(self._pattern)
        before, after = (np.ascontiguousarray(part) for part in np.split(self._pairs[used], 2, axis=1))
        return labels, before, after

    def row_values(self) -> dict[str, Array]:
        values = super().row_values()
        cells = self._pairs[values.pop("_pattern")].T
        return values | {str(k): column for k, column in enumerate(cells)}

    def fields_from(self, values: dict[str, Array]) -> dict[str, Any]:
        pattern, pairs = sorted_distinct_rows(np.array([values.pop(str(k)) for k in range(2 * len(self.states))]))
        return {**values, "_pattern": pattern, "_pairs": pairs}

    def outcome_columns(self) -> list[Array]:
        return [row_hashes(self._pairs.T).view(np.float64).take(self._pattern), self.interval]

    def card_table(self) -> str:
        cells = np.bincount(self._pattern, self.weight, len(self._pairs)) @ self._pairs
        totals = pd.DataFrame(cells.reshape(2, -1).T, pd.Index(self.states, name="state"), ["before", "after"])
        return notebook.table("Cells, over all pairs", totals)

    def _with_damage(self, source: Columns, damage: Any) -> "Counts":
        """A column of that name rules it out even if it is one of the counts, since a forecast's table has it too."""
        return self if source.has_own(DAMAGE) else replace(self, columns=self.columns.supplying(DAMAGE, damage))

    @classmethod
    @constructor
    def from_inspections(
        cls,
        table: Any,
        *,
        id: Any,
        time: Hashable,
        counts: Sequence[Hashable],
        total: Any = None,
        cell_size: float = 1,
        built: Hashable | None = None,
        repaired: Any = None,
        renewed_by: Mapping[Hashable, Any] | None = None,
        sampling_weight: Hashable | None = None,
        round_cells: bool = False,
        shares: bool = False,
        keep_improved: bool = False,
        wide: bool = False,
        along: Sequence[Hashable] | None = None,
        register: Any = None,
        dates: str | None = None,
        missing: Any = (),
    ) -> "Counts":
        """Pair each section's consecutive surveys, from a table with a row for each, in any order.

        `built`, `repaired` and `renewed_by` are as for `Ratings`: a section is wholly sound at such a date, no pair
        spans it, and the time from it to the next survey is a pair. So are `wide`, `along` and `register`; with `wide`,
        the columns are named as in cracked_2019.
        """
        columns = Columns.of(table, missing, dates)
        amounts = survey_amounts(columns, names := state_columns(counts, total, "counts"), total)
        sources = Sources(id, time, [*names, total], built, sampling_weight)
        line = timeline_of(columns, sources, Works(repaired, renewed_by), amounts)
        (sieve, earlier, later, from_new, interval), weights, columns = line.pairs(built), line.weights, line.columns
        del line
        paired = np.empty((2, len(amounts), len(later)))
        for rows, out in zip((earlier, later), paired, strict=True):
            amounts.take(rows, axis=1, out=out, mode="clip")
        del amounts
        if len(new := np.flatnonzero(from_new)):
            paired[0][:, new] = np.eye(len(out), 1) * out[:, new].sum(axis=0)
            sieve.drop(interval == 0, NO_TIME, time)
        weights.sift(sieve, earlier)
        checked, damage = _check_pairs(
            paired.reshape(2 * len(out), -1), sieve, cell_size, round_cells, shares, keep_improved
        )
        del paired, out
        return cls(
            **checked,
            interval=sieve.kept(interval),
            from_new=sieve.kept(from_new),
            states=state_names(names, total),
            cell_size=float(cell_size),
            **weights.fields(sieve, earlier),
            **shared_fields(columns, sieve, used=names, rows=earlier, id=id),
        )._with_damage(columns, damage)

    @classmethod
    @constructor
    def from_pairs(
        cls,
        table: Any,
        *,
        before: Sequence[Hashable],
        after: Sequence[Hashable],
        interval: Any,
        total: Any = None,
        cell_size: float = 1,
        id: Any = None,
        weight: Hashable | None = None,
        sampling_weight: Hashable | None = None,
        round_cells: bool = False,
        shares: bool = False,
        keep_improved: bool = False,
        register: Any = None,
        dates: str | None = None,
        missing: Any = (),
    ) -> "Counts":
        """Read a table with a row for each pair. `interval` is a column or a number; `weight` counts rows."""
        columns = Columns.of(table, missing, dates)
        earlier, later = state_columns(before, total, "before"), state_columns(after, total, "after")
        if len(earlier) != len(later):
            raise DataError(f"before lists {len(earlier)} columns but after lists {len(later)}.")
        states = state_names(later, total)
        paired = np.empty((2, len(states), len(columns.frame)))
        for names, out in zip((earlier, later), paired, strict=True):
            read_amounts(columns, names, total, out)
        years, weights = columns.amounts(interval, "interval"), Weights.of(columns, weight, sampling_weight)
        sieve = Sieve.of(columns)
        sieve.drop_missing(years, columns=[interval, *earlier, *later, total])
        weights.sift(sieve)
        sieve.drop(years == 0, NO_TIME, interval)
        checked, damage = _check_pairs(
            paired.reshape(2 * len(states), -1), sieve, cell_size, round_cells, shares, keep_improved
        )
        del paired, out
        return cls(
            **checked,
            interval=sieve.kept(years),
            from_new=np.zeros(len(damage), bool),
            states=states,
            cell_size=float(cell_size),
            **weights.fields(sieve),
            **shared_fields(columns, sieve, used=[*earlier, *later], id=id),
        )._with_damage(columns, damage)
