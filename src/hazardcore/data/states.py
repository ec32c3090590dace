"""The ordered states of some observations, and the matching of a column's cells to their labels."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import DataError
from ..io.spelling import MISSING_VALUE
from .distinct import Distinct, match_key
from .labels import label_key

_MISSING, _UNKNOWN = -1, -2
_LOOKUP_SIZE = 256


@dataclass(frozen=True)
class Scale:
    """Ordered states, best first: either ratings, with `labels`, or counts of cells of `cell_size`."""

    names: list[Any]  # As tables show them.
    labels: list[list[Any]] | None = None  # Those that each state merges.
    cell_size: float | None = None

    @classmethod
    def of_ratings(cls, labels: list[list[Any]]) -> "Scale":
        return cls([group[0] if len(group) == 1 else "/".join(map(str, group)) for group in labels], labels)

    @property
    def is_rated(self) -> bool:
        return self.labels is not None

    @property
    def _keys(self) -> list[set[str]]:
        return [set(map(label_key, group)) for group in self.labels or ()]

    def check_same(self, given: "Scale") -> None:
        """Refuse data whose states mean something else. Columns of counts may be named differently."""
        if len(given.names) != len(self.names) or given._keys != self._keys:
            theirs, own = given.labels or given.names, self.labels or self.names
            raise DataError(f"The data have the states {theirs}, but the fit has {own}. Build them the same way.")
        if given.cell_size != self.cell_size:
            raise DataError(f"The data must be built with the fit's cell_size={self.cell_size}.")


def merged_states(states: Sequence[Any] | None) -> list[list[Any]]:
    """The labels of each state, best first."""
    if isinstance(states, str) or not isinstance(states, Iterable):
        raise DataError(f"states must list the labels from best to worst, such as [1, 2, 3], not {states!r}.")
    groups = [list(s) if isinstance(s, list | tuple | range | np.ndarray) else [s] for s in states]
    if not all(groups):
        raise DataError("states holds an empty list.")
    return [[label.item() if isinstance(label, np.generic) else label for label in group] for group in groups]


class StateLabels:
    """A cell takes the state of the label spelt exactly like it, or else of the only one that it resembles."""

    def __init__(self, states: list[list[Any]]) -> None:
        try:
            self._exact = {label: state for state, group in enumerate(states) for label in group}
        except TypeError:
            raise DataError(f"states may hold labels and lists of labels, but nothing deeper: {states!r}.") from None
        if len(self._exact) < sum(map(len, states)):
            raise DataError(f"states lists a label twice: {states!r}.")
        self._alike: dict[Any, int] = {}
        for label, state in self._exact.items():
            key = match_key(label)
            self._alike[key] = state if self._alike.get(key, state) == state else _UNKNOWN

    def _state(self, cell: Any) -> int:
        if cell in self._exact:
            return self._exact[cell]
        key = match_key(cell)
        return self._alike.get(key, _MISSING if key in MISSING_VALUE else _UNKNOWN)

    def of_cells(self, found: Distinct) -> Array:
        states = np.array([self._state(cell) for cell in found.cells], np.int8)
        if (unknown := states == _UNKNOWN).any():
            raise DataError(f"{found.holds(unknown)}, which states does not list. Add it to states, or to missing.")
        return found.per_row(states, _MISSING, np.int8)

    def of_small_integers(self, values: Array) -> Array | None:
        """By a lookup, which is quicker than hashing. None if that does not apply, or some value is unknown."""
        if not len(values) or values.min() < 0 or (highest := int(values.max())) >= _LOOKUP_SIZE:
            return None
        lookup = np.array([self._state(value) for value in range(highest + 1)], np.int8)
        states = lookup.take(values.astype(np.intp, copy=False), mode="clip")
        return None if states.min() == _UNKNOWN else states
