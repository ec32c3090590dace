"""Ratings that may be known only as a set of states, as bit masks."""

import dataclasses
from collections import Counter
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import DataError
from .columns import Columns

_SETS = (list, set, frozenset, tuple, np.ndarray)


def best_allowed(recorded: Array) -> Array:
    """The best state that each mask allows; -1 if none."""
    masks = np.arange(int(recorded.max(initial=0)) + 1)
    return (np.frexp(masks & -masks)[1] - 1).astype(np.int8).take(recorded)


def read_sets(columns: Columns, name: Hashable, groups: list[list[Any]]) -> tuple[Array, list[list[Any]]]:
    """Each row's mask, 0 where missing, and the labels that are each state's alone."""
    counts = Counter(label for group in groups for label in group if isinstance(label, Hashable))
    shared = [label for label, count in counts.items() if count > 1]
    own = [[label for label in group if label not in shared] for group in groups]
    if not all(own) or any(group.count(label) > 1 for group in groups for label in shared):
        raise DataError(f"states lists a label twice: {groups!r}. Each state needs a label of its own.")
    masks = [1 << state for state in range(len(groups))]
    masks += [sum(1 << state for state, group in enumerate(groups) if label in group) for label in shared]
    lookup, labels = np.array([*masks, 0], np.uint16), own + [[label] for label in shared]
    column = columns.frame[columns.find(name)]
    if not _holds_sets(column):
        return lookup.take(columns.states(name, labels)), own
    members = pd.Series([list(cell) if isinstance(cell, _SETS) else cell for cell in column], dtype=object).explode()
    # Read a member of every cell at a time, so that a message names the table's own rows.
    recorded, turn = np.zeros(len(column), np.uint16), members.groupby(level=0).cumcount().to_numpy()
    for k in range(turn.max() + 1):
        frame = members[turn == k].reindex(range(len(column))).to_frame(name)
        recorded |= lookup.take(dataclasses.replace(columns, frame=frame).states(name, labels))
    return recorded, own


def _holds_sets(column: pd.Series) -> bool:
    if column.dtype == object:
        return any(issubclass(kind, _SETS) for kind in set(map(type, column.to_numpy())))
    return isinstance(column.dtype, pd.ArrowDtype) and column.dtype.type is list
