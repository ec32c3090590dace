"""Pairs of condition ratings."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..arrays import Array
from .building import (
    REBUILT,
    TOO_EARLY,
    WORN_WHEN_NEW,
    Built,
    drop_renewed,
    pairs_from_new,
    span_building,
    without_old_structures,
)
from .columns import Columns, merged_states
from .limits import check_state_count
from .observations import Sieve, StatePairs, Weights, shared_fields
from .pairing import IMPROVED, NO_TIME, consecutive, sort_inspections, usable_inspections
from .partitioned import constructor
from .reversals import Reversals
from .states import Scale


def _checked_states(states: Sequence[Any]) -> list[list[Any]]:
    groups = merged_states(states)
    check_state_count(len(groups))
    return groups


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Ratings(StatePairs):
    """The states of assets at two times. `before` and `after` count from 0, the best state.

    In every constructor `states` lists the labels from best to worst, and an inner list merges labels.
    `missing` names further spellings of a missing value. `sampling_weight` is a column of how many assets of the
    network each row of a sample represents; a pair takes that of its earlier inspection.
    """

    before: Array
    after: Array
    states: list[list[Any]]

    row_fields: ClassVar[tuple[str, ...]] = ("before", "after", "interval")

    @property
    def scale(self) -> Scale:
        return Scale.of_ratings(self.states)

    def patterns(self) -> tuple[Array, Array, Array]:
        states = len(self.states)
        before, after = np.eye(states)[np.array(np.divmod(np.arange(states * states), states))]
        return self.before.astype(np.int32) * states + self.after, before, after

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
        id: Hashable,
        time: Hashable,
        state: Hashable,
        states: Sequence[Any],
        built: Hashable | None = None,
        sampling_weight: Hashable | None = None,
        dates: str | None = None,
        missing: Any = (),
    ) -> "Ratings":
        """Pair each asset's consecutive inspections, from a table with a row for each, in any order.

        With `built`, a column of construction dates, an asset also counts as in the best state then, and no
        pair spans such a date.
        """
        columns, groups = Columns.of(table, missing, dates), _checked_states(states)
        asset, when, rating = columns.labels(id)[0], columns.years(time), columns.states(state, groups)
        weights, origin = Weights.of(columns, None, sampling_weight), None
        if built is not None:
            origin = Built(years := columns.years(built), columns.whole_years(built, years))
        inspections = usable_inspections(columns, id, time, [state], asset, when, rating)
        if origin is not None:
            inspections.drop(when < origin.date, TOO_EARLY, time, built)
        history = sort_inspections(columns, asset, when, rating, inspections)
        if origin is None:
            earlier, later = consecutive(history, inspections)
            sieve, before, interval = Sieve(later, inspections), rating[earlier], when[later] - (start := when[earlier])
        else:
            history = without_old_structures(history, asset, when, rating, origin, inspections)
            earlier, later, is_new = pairs_from_new(history, when, origin)
            sieve, before = Sieve(later, inspections), np.where(is_new, 0, rating[earlier]).astype(np.int8)
            start = np.where(is_new, origin.date[later], when[earlier])
            interval = when[later] - start
            sieve.drop_missing(interval, columns=[built])
            sieve.drop(span_building(asset, origin, later, start, when[later]), REBUILT, built)
        after = rating[later]
        drop_renewed(columns, sieve, later, start)
        weights.sift(sieve, earlier)
        reversals = Reversals.of(before, after, sieve.keep, None, earlier == np.roll(later, 1))
        sieve.drop(after < before, IMPROVED)
        fields = shared_fields(columns, sieve, used=[state], rows=earlier, id=id) | weights.fields(sieve, earlier)
        return cls._of(
            sieve,
            {"before": before, "after": after, "interval": interval},
            states=groups,
            reversals=reversals,
            **fields,
        )

    @classmethod
    @constructor
    def from_pairs(
        cls,
        table: Any,
        *,
        before: Hashable,
        after: Hashable,
        interval: Any,
        states: Sequence[Any],
        id: Hashable | None = None,
        weight: Hashable | None = None,
        sampling_weight: Hashable | None = None,
        dates: str | None = None,
        missing: Any = (),
    ) -> "Ratings":
        """Read a table with a row for each pair. `interval` is a column or a number; `weight` counts rows."""
        columns, groups = Columns.of(table, missing, dates), _checked_states(states)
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
        return cls._of(sieve, pairs, states=groups, reversals=reversals, **fields)

    @classmethod
    @constructor
    def from_ages(
        cls,
        table: Any,
        *,
        age: Hashable,
        state: Hashable,
        states: Sequence[Any],
        id: Hashable | None = None,
        weight: Hashable | None = None,
        sampling_weight: Hashable | None = None,
        dates: str | None = None,
        missing: Any = (),
    ) -> "Ratings":
        """Read assets that were inspected once, and were in the best state at age 0."""
        columns, groups = Columns.of(table, missing, dates), _checked_states(states)
        pairs = {"after": columns.states(state, groups), "interval": columns.amounts(age, "age")}
        weights, sieve = Weights.of(columns, weight, sampling_weight), Sieve.of(columns)
        sieve.drop_missing(*pairs.values(), columns=[state, age])
        weights.sift(sieve)
        pairs["before"] = np.zeros_like(pairs["after"])
        sieve.drop((pairs["interval"] == 0) & (pairs["after"] > 0), WORN_WHEN_NEW, age, state)
        fields = shared_fields(columns, sieve, used=[state], id=id) | weights.fields(sieve)
        return cls._of(sieve, pairs, states=groups, **fields)
