"""Pairs of condition ratings."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from .. import notebook
from ..arrays import Array
from .building import WORN_WHEN_NEW
from .columns import Columns, merged_states
from .limits import check_state_count
from .observations import Sieve, StatePairs, Weights, shared_fields
from .pairing import IMPROVED, NO_TIME, Wear
from .partitioned import constructor
from .repairs import Sources, Works
from .reversals import Reversals
from .states import Scale
from .timeline import Timeline


def checked_states(states: Sequence[Any] | None) -> list[list[Any]]:
    groups = merged_states(states)
    check_state_count(len(groups))
    return groups


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Ratings(StatePairs):
    """Pairs of condition ratings: the state of an asset at two times, and the years between.

    Make them with `from_inspections`, `from_pairs` or `from_ages`. They cannot be changed. `len()` is the number of
    pairs kept, `excluded` lists the rows left out, and `covariates` has the other columns.

    Attributes:
        before: Each pair's earlier state, as an array that counts from 0, the best state.
        after: Each pair's later state, likewise.
        interval: The years between the two, as an array.
        states: For each state, best first, the list of its labels.
    """

    before: Array
    after: Array
    states: list[list[Any]]

    row_fields: ClassVar[tuple[str, ...]] = ("before", "after", "interval", "from_new")

    @property
    def scale(self) -> Scale:
        return Scale.of_ratings(self.states)

    def patterns(self) -> tuple[Array, Array, Array]:
        states = len(self.states)
        before, after = np.eye(states)[np.array(np.divmod(np.arange(states * states), states))]
        return self.before.astype(np.int32) * states + self.after, before, after

    def outcome_columns(self) -> list[Array]:
        return [self.before, self.after, self.interval]

    def card_table(self) -> str:
        names = self.scale.names
        moves = np.bincount(self.patterns()[0], self.weight, len(names) ** 2).reshape(len(names), -1)
        caption = "Pairs, from each state (rows) to each (columns)"
        return notebook.table(caption, pd.DataFrame(moves, names, names)[moves.any(axis=1)])

    @classmethod
    def _of(cls, sieve: Sieve, pairs: dict[str, Array], **fields: Any) -> "Ratings":
        fields.update({name: sieve.kept(values) for name, values in pairs.items()})
        return cls(**fields)

    @classmethod
    @constructor
    def from_inspections(
        cls,
        table: Any,
        *,
        id: Any,
        time: Hashable,
        state: Any,
        states: Sequence[Any] | None = None,
        built: Hashable | None = None,
        repaired: Any = None,
        renewed_by: Mapping[Hashable, Any] | None = None,
        sampling_weight: Hashable | None = None,
        cut: Any = None,
        wide: bool = False,
        along: Sequence[Hashable] | None = None,
        register: Any = None,
        dates: str | None = None,
        missing: Any = (),
    ) -> "Ratings":
        """Pair each asset's consecutive inspections.

        The other columns become covariates, taken from the earlier inspection. With `built` or `repaired`, the time
        from such a date to the next inspection is a pair too, and a formula may use `age` though the table has no such
        column.

        Args:
            table: A pandas, Polars, Arrow or Dask table, or a dict of columns, with a row for each inspection, in any
                order. `wide`, `along` and `register` need it in memory.
            id: The column that identifies the asset, or a list of columns that do so together.
            time: The column of inspection dates or years. With `wide` it names the column to be made, and may be left
                out for "year".
            state: The column of ratings, or of a measure to `cut`; or a list of columns, best first, one of which holds
                a mark. With `wide` it chooses among columns such as `pci_2019`, and may be left out.
            states: The labels from best to worst. An inner list merges labels, as in `[9, 8, 7, [6, 5, 4]]`. With marks
                or `cut` it may be left out.
            built: The column of construction dates. An asset is in the best state then, and no pair spans that date.
            repaired: When assets were restored to the best state: a column with the date of the last repair, or a table
                of ids and dates. A worn rating in the year of a repair counts as before it, unless it has risen.
            renewed_by: The column of the kinds of work, and the only kinds that renew an asset, as in
                `{"work": ["overlay"]}`. By default every repair does.
            sampling_weight: For a sample, the column of how many assets of the network each row represents. A pair
                takes that of its earlier inspection.
            cut: The limits, from best to worst, that cut a measure into states, such as `[85, 70]`. A value at a limit
                goes to the band above it.
            wide: Whether the table has a row for each asset, with its ratings in columns named by years or dates.
            along: The two columns of distances, from and to, along the route `id`. They match sections that each survey
                cuts differently.
            register: A table with a row for each asset, whose columns are joined on `id`.
            dates: How to read dates that could mean two things: "day-first", "month-first", "year-first", "excel",
                "yyyymm" or "years". By default the column must settle it.
            missing: Further spellings of a missing value, such as `[-999, "not seen"]`. One written as "rating=0"
                applies to that column alone.

        Returns:
            The pairs. Those that improve, and rows that cannot be used, are listed in `excluded`, with a warning.

        Example:
            >>> table = {"bridge": ["A", "A", "B", "B"], "year": [2014, 2019, 2015, 2021], "grade": [1, 2, 2, 2]}
            >>> data = hc.Ratings.from_inspections(table, id="bridge", time="year", state="grade", states=[1, 2, 3])
            >>> data
            <Ratings: 2 pairs, 0 excluded>
            >>> data.interval.tolist()
            [5.0, 6.0]
        """
        columns, groups = Columns.of(table, missing, dates), checked_states(states)
        sources, rating = Sources(id, time, [state], built, sampling_weight), columns.states(state, groups)
        line = Timeline.read(columns, sources, Works(repaired, renewed_by), rating, Wear(rating))
        return cls.of_timeline(line, sources, groups, used=[state])

    @classmethod
    def of_timeline(cls, line: Timeline, sources: Sources, states: list[list[Any]], used: list[Hashable]) -> "Ratings":
        """The pairs of checked inspections. The columns `used` are not covariates."""
        (sieve, earlier, later, is_new, interval), rating, weights = (
            line.pairs(sources.built),
            line.wear.level,
            line.weights,
        )
        before = rating[earlier]
        before[is_new] = 0
        after = rating[later]
        weights.sift(sieve, earlier)
        reversals = Reversals.of(before, after, sieve.keep, None, earlier == np.roll(later, 1))
        sieve.drop(after < before, IMPROVED)
        fields = shared_fields(line.columns, sieve, used=used, rows=earlier, id=sources.id)
        fields |= weights.fields(sieve, earlier) | {"reversals": reversals}
        pairs = {"before": before, "after": after, "interval": interval, "from_new": is_new}
        return cls._of(sieve, pairs, states=states, **fields)

    @classmethod
    @constructor
    def from_pairs(
        cls,
        table: Any,
        *,
        before: Hashable,
        after: Hashable,
        interval: Any,
        states: Sequence[Any] | None = None,
        id: Any = None,
        weight: Hashable | None = None,
        sampling_weight: Hashable | None = None,
        cut: Any = None,
        register: Any = None,
        dates: str | None = None,
        missing: Any = (),
    ) -> "Ratings":
        """Read a table that has a row for each pair of ratings.

        Args:
            table: A pandas, Polars, Arrow or Dask table, or a dict of columns, with a row for each pair. Its other
                columns become covariates.
            before: The column of the earlier rating, or of a measure to `cut`.
            after: The column of the later one.
            interval: The years between the two: a column, a number, or a list of the two columns of dates, earlier
                first.
            states: The labels from best to worst. An inner list merges labels, as in `[9, 8, 7, [6, 5, 4]]`. With `cut`
                it may be left out.
            id: The column that identifies the asset, or a list of them. It is needed for `register`, and for a fit with
                `errors="cluster"`.
            weight: The column of how many identical rows each stands for; by default 1. Give this or `sampling_weight`,
                not both.
            sampling_weight: For a sample, the column of how many assets of the network each row represents.
            cut: The limits, from best to worst, that cut a measure into states, such as `[85, 70]`. A value at a limit
                goes to the band above it.
            register: A table with a row for each asset, whose columns are joined on `id`.
            dates: How to read dates that could mean two things: "day-first", "month-first", "year-first", "excel",
                "yyyymm" or "years". By default the column must settle it.
            missing: Further spellings of a missing value, such as `[-999, "not seen"]`. One written as "rating=0"
                applies to that column alone.

        Returns:
            The pairs. Those that improve or have an interval of 0, and rows that cannot be used, are listed in
            `excluded`, with a warning.

        Example:
            >>> table = {"first": ["good", "good", "fair"], "second": ["good", "fair", "poor"]}
            >>> states = ["good", "fair", "poor"]
            >>> hc.Ratings.from_pairs(table, before="first", after="second", interval=5, states=states).after.tolist()
            [0, 1, 2]
        """
        columns, groups = Columns.of(table, missing, dates), checked_states(states)
        pairs = {
            "before": columns.states(before, groups),
            "after": columns.states(after, groups),
            "interval": columns.amounts(interval, "interval"),
        }
        weights, sieve = Weights.of(columns, weight, sampling_weight), Sieve.of(columns)
        sieve.drop_missing(*pairs.values(), columns=[before, after, interval])
        weights.sift(sieve)
        counts = None if weight is None else weights.values
        reversals = Reversals.of(pairs["before"], pairs["after"], sieve.keep, counts, None)
        sieve.drop(pairs["after"] < pairs["before"], IMPROVED)
        sieve.drop(pairs["interval"] == 0, NO_TIME, interval)
        fields = shared_fields(columns, sieve, used=[before, after], id=id) | weights.fields(sieve)
        pairs["from_new"] = np.zeros(len(sieve.keep), bool)
        return cls._of(sieve, pairs, states=groups, reversals=reversals, **fields)

    @classmethod
    @constructor
    def from_ages(
        cls,
        table: Any,
        *,
        age: Any,
        state: Any,
        states: Sequence[Any] | None = None,
        id: Any = None,
        weight: Hashable | None = None,
        sampling_weight: Hashable | None = None,
        cut: Any = None,
        register: Any = None,
        dates: str | None = None,
        missing: Any = (),
    ) -> "Ratings":
        """Read assets that were inspected once, and were in the best state at age 0.

        Args:
            table: A pandas, Polars, Arrow or Dask table, or a dict of columns, with a row for each asset. Its other
                columns become covariates.
            age: The age in years at the inspection: a column, a number, or a list of the columns of the dates of
                construction and of inspection.
            state: The column of ratings, or of a measure to `cut`; or a list of columns, best first, one of which holds
                a mark.
            states: The labels from best to worst. An inner list merges labels, as in `[9, 8, 7, [6, 5, 4]]`. With marks
                or `cut` it may be left out.
            id: The column that identifies the asset, or a list of them. It is needed for `register`, and for a fit with
                `errors="cluster"`.
            weight: The column of how many identical rows each stands for; by default 1. Give this or `sampling_weight`,
                not both.
            sampling_weight: For a sample, the column of how many assets of the network each row represents.
            cut: The limits, from best to worst, that cut a measure into states, such as `[85, 70]`. A value at a limit
                goes to the band above it.
            register: A table with a row for each asset, whose columns are joined on `id`.
            dates: How to read dates that could mean two things: "day-first", "month-first", "year-first", "excel",
                "yyyymm" or "years". By default the column must settle it.
            missing: Further spellings of a missing value, such as `[-999, "not seen"]`. One written as "rating=0"
                applies to that column alone.

        Returns:
            A pair for each asset, from new to its inspection. Assets that are worn at age 0, and rows that cannot be
            used, are listed in `excluded`, with a warning.

        Example:
            >>> pipes = {"age": [12, 35, 48], "grade": ["A", "B", "C"]}
            >>> hc.Ratings.from_ages(pipes, age="age", state="grade", states=["A", "B", "C"])
            <Ratings: 3 pairs, 0 excluded>
        """
        columns, groups = Columns.of(table, missing, dates), checked_states(states)
        pairs = {"after": columns.states(state, groups), "interval": columns.amounts(age, "age")}
        weights, sieve = Weights.of(columns, weight, sampling_weight), Sieve.of(columns)
        sieve.drop_missing(*pairs.values(), columns=[state, age])
        weights.sift(sieve)
        pairs["before"], pairs["from_new"] = np.zeros_like(pairs["after"]), np.ones(len(sieve.keep), bool)
        sieve.drop((pairs["interval"] == 0) & (pairs["after"] > 0), WORN_WHEN_NEW, age, state)
        fields = shared_fields(columns, sieve, used=[state], id=id) | weights.fields(sieve)
        return cls._of(sieve, pairs, states=groups, **fields)
