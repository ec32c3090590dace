"""Pairs of condition ratings."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..arrays import Array
from .columns import Columns, merged_states
from .limits import check_state_count
from .observations import Sieve, StatePairs, read_weight, shared_fields
from .pairing import IMPROVED, NO_TIME, History, consecutive, sort_inspections
from .partitioned import constructor
from .states import Scale

_WORN_WHEN_NEW = "not in the best state at age 0"


def _checked_states(states: Sequence[Any]) -> list[list[Any]]:
    groups = merged_states(states)
    check_state_count(len(groups))
    return groups


def _pairs_from_new(history: History, time: Array, built: Array) -> tuple[Array, Array, Array]:
    """The earlier and later row of each pair, and whether it starts at construction instead."""
    later = history.rows
    earlier = np.roll(later, 1)
    is_new = ~history.follows | (built[later] > time[earlier])  # The latter has been rebuilt.
    return np.where(is_new, later, earlier), later, is_new


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Ratings(StatePairs):
    """The states of assets at two times. `before` and `after` count from 0, the best state.

    In every constructor `states` lists the labels from best to worst, and an inner list merges labels.
    `missing` names further spellings of a missing value.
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
        dates: str | None = None,
        missing: Any = (),
    ) -> "Ratings":
        """Pair each asset's consecutive inspections, from a table with a row for each, in any order.

        With `built`, a column of construction dates, an asset also counts as in the best state then.
        """
        columns, groups = Columns.of(table, missing, dates), _checked_states(states)
        asset, when, rating = columns.labels(id)[0], columns.years(time), columns.states(state, groups)
        inspections = Sieve(np.arange(len(asset)))
        inspections.drop_missing(asset, when, rating)
        origin = None if built is None else columns.years(built)
        if origin is not None:
            inspections.drop(when < origin, "inspected before it was built")
        history = sort_inspections(asset, when, rating, inspections)
        if origin is None:
            earlier, later = consecutive(history, inspections)
            before, interval = rating[earlier], when[later] - when[earlier]
        else:
            earlier, later, is_new = _pairs_from_new(history, when, origin)
            before = np.where(is_new, 0, rating[earlier]).astype(np.int8)
            interval = when[later] - np.where(is_new, origin[later], when[earlier])
        sieve, after = Sieve(later, inspections), rating[later]
        sieve.drop_missing(interval)
        sieve.drop(after < before, IMPROVED)
        sieve.drop((interval == 0) & (after > 0), _WORN_WHEN_NEW)
        pairs = {"before": before, "after": after, "interval": interval, "weight": np.ones(len(later))}
        fields = shared_fields(columns, sieve, used=[state], rows=earlier, id=id)
        return cls._of(sieve, pairs, states=groups, **fields)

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
        sieve = Sieve(np.arange(len(columns.frame)))
        sieve.drop_missing(*pairs.values())
        pairs["weight"] = read_weight(columns, weight, sieve)
        sieve.drop(pairs["after"] < pairs["before"], IMPROVED)
        sieve.drop(pairs["interval"] == 0, NO_TIME)
        return cls._of(sieve, pairs, states=groups, **shared_fields(columns, sieve, used=[before, after], id=id))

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
        dates: str | None = None,
        missing: Any = (),
    ) -> "Ratings":
        """Read assets that were inspected once, and were in the best state at age 0."""
        columns, groups = Columns.of(table, missing, dates), _checked_states(states)
        pairs = {"after": columns.states(state, groups), "interval": columns.amounts(age, "age")}
        sieve = Sieve(np.arange(len(columns.frame)))
        sieve.drop_missing(*pairs.values())
        pairs.update(weight=read_weight(columns, weight, sieve), before=np.zeros_like(pairs["after"]))
        sieve.drop((pairs["interval"] == 0) & (pairs["after"] > 0), _WORN_WHEN_NEW)
        return cls._of(sieve, pairs, states=groups, **shared_fields(columns, sieve, used=[state], id=id))
