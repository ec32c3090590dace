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
    """The states of assets at two times. `before` and `after` count from 0, the best state.

    In every constructor `states` lists the labels from best to worst, and an inner list merges labels.
    `missing` names further spellings of a missing value. `sampling_weight` is a column of how many assets of the
    network each row of a sample represents; a pair takes that of its earlier inspection.

    `id` may list several columns, and `interval` or `age` two columns of dates. `state` may list columns from best
    to worst, one of which holds a mark. `cut` lists the limits, from best to worst, that cut a measure into states.
    With marks or `cut`, `states` may be left out. `register` is a table of the assets, to be joined on `id`.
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
        return notebook.table(caption, pd.DataFrame(moves, names, names))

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
        """Pair each asset's consecutive inspections, from a table with a row for each, in any order.

        With `built`, a column of construction dates, an asset also counts as in the best state then, and no
        pair spans such a date. `repaired` does the same for repairs: it is a column with the date of the last one, or
        a table of ids and dates. A worn rating in the year of a repair counts as before it, unless it has risen.
        `renewed_by={"work": ["overlay"]}` names the column of the kinds of work, and the only kinds that count.
        With such dates, a formula may use `age` though the table has no such column.

        With `wide=True` the ratings are in columns named by years or dates, and `time` and `state` name the two
        columns to be made of them. `along=[from, to]` matches sections that each survey cuts differently, by their
        distances along the route `id`.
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
        """Read a table with a row for each pair. `interval` is a column or a number; `weight` counts rows."""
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
        """Read assets that were inspected once, and were in the best state at age 0."""
        columns, groups = Columns.of(table, missing, dates), checked_states(states)
        pairs = {"after": columns.states(state, groups), "interval": columns.amounts(age, "age")}
        weights, sieve = Weights.of(columns, weight, sampling_weight), Sieve.of(columns)
        sieve.drop_missing(*pairs.values(), columns=[state, age])
        weights.sift(sieve)
        pairs["before"], pairs["from_new"] = np.zeros_like(pairs["after"]), np.ones(len(sieve.keep), bool)
        sieve.drop((pairs["interval"] == 0) & (pairs["after"] > 0), WORN_WHEN_NEW, age, state)
        fields = shared_fields(columns, sieve, used=[state], id=id) | weights.fields(sieve)
        return cls._of(sieve, pairs, states=groups, **fields)
