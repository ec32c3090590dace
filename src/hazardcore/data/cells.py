"""Reads amounts by state, such as cracked areas, as counts of cells."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import DataError
from .columns import Columns
from .findings import Fault
from .limits import check_state_count

TOLERANCE = 1e-6  # Relative to a section's total: above the rounding of float32 and of dividing by a cell's size.


def state_columns(names: Sequence[Hashable], total: Any, role: str) -> list[Hashable]:
    if isinstance(names, str) or not isinstance(names, Iterable):
        raise DataError(f"{role} must be a list of columns from best to worst, not {names!r}.")
    columns = list(names)
    if len(set(columns)) < len(columns):
        raise DataError(f"{role} lists a column twice: {columns!r}.")
    check_state_count(len(columns) + (total is not None))
    return columns


def check_cell_size(cell_size: float) -> None:
    if not isinstance(cell_size, int | float | np.number) or not 0 < cell_size < np.inf:
        raise DataError(f"cell_size must be a positive number, not {cell_size!r}.")


def read_amounts(columns: Columns, names: list[Hashable], total: Any, out: Array) -> None:
    """Fill `out` (state, row). With `total`, the best state is what the named columns leave of it.

    An impossible row is an error, or is NaN if `columns` has findings.
    """
    for row, name in zip(out[-len(names) :], names, strict=True):
        row[:] = columns.amounts(columns.find(name), "count")
    if total is not None:
        whole = columns.amounts(total, "total")
        np.subtract(whole, out[1:].sum(axis=0), out=out[0])
        slack = TOLERANCE * whole
        if (over := out[0] < -slack).any():
            problem = f"The columns {names!r} add up to more than the total {total!r}"
            columns.flag(over, Fault(problem, "Correct them or the total.", "more than the total"))
            out[:, over] = np.nan
        out[0, np.abs(out[0]) <= np.minimum(slack, 1e-3)] = 0
        np.maximum(out[0], 0, out=out[0])


def in_cells(amounts: Array, cell_size: float) -> Array:
    """Amounts (row, state) in cells, with whole numbers restored where only rounding error hides them."""
    cells = amounts / cell_size
    whole = np.rint(cells)
    slack = np.minimum(TOLERANCE * cells.sum(axis=1, keepdims=True), 1e-3)
    return np.where((np.abs(cells - whole) <= slack).all(axis=1, keepdims=True), whole, cells)


def at_or_worse(cells: Array) -> Array:
    return cells[:, ::-1].cumsum(axis=1)[:, ::-1]


def net_flows(before: Array, after: Array) -> Array:
    """How much more is past each stage after than before (row, stage), without the rounding error."""
    flows = at_or_worse(after - before)[:, 1:]
    return np.where(np.abs(flows) > 2 * TOLERANCE * before.sum(axis=1, keepdims=True) * (flows % 1 > 0), flows, 0.0)


def rounded(cells: Array) -> Array:
    """Whole cells with the nearest whole total, and at least one in the worst state if it had any.

    What is rounded is the amount in each state or worse, so rounding cannot make a pair look repaired.
    """
    tails = np.floor(at_or_worse(cells) + 0.5)
    tails = np.maximum(tails, cells[:, -1:] > 0)
    return tails - np.column_stack([tails[:, 1:], np.zeros(len(tails))])
