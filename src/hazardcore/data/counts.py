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
    """Pairs of surveys: how many cells of a section are in each state, at two times.

    A cell is a small piece of a section, such as a square of pavement; an area or a length may stand for a number of
    them. Make them with `from_inspections` or `from_pairs`. They cannot be changed. `len()` is the number of pairs
    kept, `excluded` lists the rows left out, and `covariates` has the other columns.

    A formula may use `damage`, the share of a section that is past the best state at the start of a pair.

    Attributes:
        interval: The years between each pair's two surveys, as an array.
        states: The states' names, best first.
        cell_size: The size of one cell, in the table's unit.
    """

    states: list[str]
    cell_size: float
    _pattern: Array
    _pairs: Array  # (pattern, 2 × state), in lexical order.

    row_fields: ClassVar[tuple[str, ...]] = ("_pattern", "interval", "from_new")

    @property
    def before(self) -> Array:
        """The cells in each state at the earlier survey, as an array of shape (pairs, states)."""
        return self._pairs[:, : len(self.states)].take(self._pattern, axis=0)

    @property
    def after(self) -> Array:
        """The cells in each state at the later survey, as an array of shape (pairs, states)."""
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
        amounts = np.bincount(self._pattern, self.weight, len(self._pairs)) @ self._pairs * self.cell_size
        totals = pd.DataFrame(amounts.reshape(2, -1).T, pd.Index(self.states, name="state"), ["before", "after"])
        return notebook.table("Amounts in the table's unit, over all pairs", totals)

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
        """Pair each section's consecutive surveys.

        The other columns become covariates, taken from the earlier survey. With `built` or `repaired`, the time from
        such a date to the next survey is a pair too, and a formula may use `age` though the table has no such column.

        Args:
            table: A pandas, Polars, Arrow or Dask table, or a dict of columns, with a row for each survey of a section,
                in any order. `wide`, `along` and `register` need it in memory.
            id: The column that identifies the section, or a list of columns that do so together.
            time: The column of survey dates or years. With `wide` it names the column to be made, and may be left out
                for "year".
            counts: The columns of the amount in each state, best first.
            total: A column or a number: the section's whole amount. With it, name only the damaged states, and the best
                is the remainder.
            cell_size: The size of one cell, in the table's unit. The amounts and the total are divided by it.
            built: The column of construction dates. A section is wholly sound then, and no pair spans that date.
            repaired: When sections were made wholly sound: a column with the date of the last repair, or a table of ids
                and dates.
            renewed_by: The column of the kinds of work, and the only kinds that renew an asset, as in
                `{"work": ["overlay"]}`. By default every repair does.
            sampling_weight: For a sample, the column of how many assets of the network each row represents. A pair
                takes that of its earlier inspection.
            round_cells: Whether to round to whole cells, keeping the total and any cell in the worst state.
            shares: Whether to keep a pair whose total was re-measured, by scaling its later amounts to its earlier
                total. By default it is left out.
            keep_improved: Whether to keep the pairs that improved, as errors of measurement that offset those in other
                pairs. By default they are left out.
            wide: Whether the table has a row for each section, with its amounts in columns named as in `cracked_2019`.
            along: The two columns of distances, from and to, along the route `id`. They match sections that each survey
                cuts differently.
            register: A table with a row for each asset, whose columns are joined on `id`.
            dates: How to read dates that could mean two things: "day-first", "month-first", "year-first", "excel",
                "yyyymm" or "years". By default the column must settle it.
            missing: Further spellings of a missing value, such as `[-999, "not seen"]`. One written as "rating=0"
                applies to that column alone.

        Returns:
            The pairs. Those that improve or change their total are listed in `excluded` by default, as are rows that
            cannot be used, with a warning.

        Example:
            >>> table = {"section": ["A", "A"], "year": [2018, 2021], "cracked": [2, 5], "potholed": [0, 1]}
            >>> damage = ["cracked", "potholed"]
            >>> data = hc.Counts.from_inspections(table, id="section", time="year", counts=damage, total=40)
            >>> data.before.tolist(), data.after.tolist()
            ([[38.0, 2.0, 0.0]], [[34.0, 5.0, 1.0]])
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
        """Read a table that has a row for each pair of surveys.

        Args:
            table: A pandas, Polars, Arrow or Dask table, or a dict of columns, with a row for each pair. Its other
                columns become covariates.
            before: The columns of the amount in each state at the earlier survey, best first.
            after: Those of the later survey, in the same order.
            interval: The years between the two: a column, a number, or a list of the two columns of dates, earlier
                first.
            total: A column or a number: the section's whole amount. With it, name only the damaged states, and the best
                is the remainder.
            cell_size: The size of one cell, in the table's unit. The amounts and the total are divided by it.
            id: The column that identifies the section, or a list of them. It is needed for `register`, and for a fit
                with `errors="cluster"`.
            weight: The column of how many identical rows each stands for; by default 1. Give this or `sampling_weight`,
                not both.
            sampling_weight: For a sample, the column of how many assets of the network each row represents.
            round_cells: Whether to round to whole cells, keeping the total and any cell in the worst state.
            shares: Whether to keep a pair whose total was re-measured, by scaling its later amounts to its earlier
                total. By default it is left out.
            keep_improved: Whether to keep the pairs that improved, as errors of measurement that offset those in other
                pairs. By default they are left out.
            register: A table with a row for each asset, whose columns are joined on `id`.
            dates: How to read dates that could mean two things: "day-first", "month-first", "year-first", "excel",
                "yyyymm" or "years". By default the column must settle it.
            missing: Further spellings of a missing value, such as `[-999, "not seen"]`. One written as "rating=0"
                applies to that column alone.

        Returns:
            The pairs. Those that improve or change their total are listed in `excluded` by default, as are rows that
            cannot be used, with a warning.

        Example:
            >>> table = {"then": [0, 4], "now": [3, 9]}
            >>> hc.Counts.from_pairs(table, before=["then"], after=["now"], interval=3, total=40).after.tolist()
            [[37.0, 3.0], [31.0, 9.0]]
        """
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
