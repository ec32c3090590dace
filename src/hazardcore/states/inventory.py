"""Reads a table of assets with their covariates and latest condition."""

import dataclasses
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..data.cells import check_cell_size, read_amounts, state_columns
from ..data.columns import Columns
from ..data.latest import Latest, elapsed_years, warn_of_repeats
from ..data.states import Scale
from ..errors import DataError, listed, rows_at, warn
from .forecaster import StateForecaster


class Condition(NamedTuple):
    """Where a table has the latest condition; see `StateFit.forecast`."""

    id: Any
    time: Hashable | None
    condition: Any
    total: Any
    cell_size: float | None
    since: Any
    amount: Any = 1


class Inventory(NamedTuple):
    """A row for each asset. The arrays are of those that lack nothing."""

    table: Columns
    usable: Array  # Of the table's rows.
    columns: Array  # (design column, asset)
    amounts: Array  # (state, asset)
    since: Array
    latest: Latest | None  # Which rows of the given table those are, if it was one of inspections.

    def positions(self, chosen: Array) -> Array:
        """In the given table."""
        return np.flatnonzero(chosen) if self.latest is None else self.latest.rows[chosen]


def _read_amounts(scale: Scale, table: Columns, where: Condition) -> Array:
    """Amounts (state, row), NaN where the condition is missing."""
    states, condition = len(scale.names), where.condition
    fitted = scale.names[where.total is not None :]
    if condition is None and not scale.is_rated and all(name in table.frame.columns for name in fitted):
        condition = fitted
    if condition is None:
        kind = "the column of their latest rating" if scale.is_rated else "the columns of their counts, best first"
        raise DataError(f"Say where the assets' latest condition is: pass {kind}, as condition=.")
    if scale.labels is not None and not isinstance(condition, list | tuple):
        rating = table.states(condition, scale.labels)
        return np.where(rating < 0, np.nan, rating == np.arange(states)[:, None])
    names = state_columns(condition, where.total, "condition")
    if len(names) + (where.total is not None) != states:
        raise DataError(f"condition lists {listed(names, 12)}, but the fit has the {states} states {scale.names}.")
    cell_size = (scale.cell_size or 1) if where.cell_size is None else where.cell_size
    check_cell_size(cell_size)
    amounts = np.empty((states, len(table.frame)))
    read_amounts(table, names, where.total, amounts)
    return amounts if cell_size == 1 else amounts / cell_size


def damage(amounts: Array) -> Array:
    """How bad each of the amounts (state, row) is, in the order by which a fit chooses among rows of one date."""
    return np.einsum("s,sr->r", np.arange(1.0, len(amounts) + 1), amounts)


def read_inventory(forecaster: StateForecaster, table: Columns, where: Condition) -> Inventory:
    """Impossible rows count as lacking a value. `table` must be `noting` them, to be judged afterwards."""
    amounts, since = (
        _read_amounts(forecaster.scale, table, where),
        elapsed_years(table, where.since, "interval", "since"),
    )
    latest = None if where.time is None else Latest.of(table, where.id, where.time, damage(amounts))
    if not isinstance(where.amount, int) or where.amount != 1:
        amounts *= table.amounts(where.amount, "amount")
    if latest is None:
        warn_of_repeats(table, where.id, forecaster.fitted_id, "Pass id= and time= to keep each one's latest.")
    else:
        table, amounts = dataclasses.replace(table, frame=table.frame.take(latest.rows)), amounts[:, latest.rows]
        since = latest.since if np.ndim(where.since) == 0 and where.since == 0 else since[latest.rows]
        latest.warn_if_stale("Their condition at year 0 is itself a forecast, without repairs.")
    lacking = np.isnan(amounts.sum(axis=0) + since) | forecaster.lacks_covariate(table)
    known = table
    if lacking.any():
        known = dataclasses.replace(table, frame=table.frame[~lacking])
        amounts, since = amounts[:, ~lacking], since[~lacking]
    columns = np.empty((0, 0))
    if len(since):
        forecaster.warn_of_new_groups(known)
        columns = forecaster.columns_of(known)
    return Inventory(table, ~lacking, columns, amounts, since, latest)


def report_lacking(lacking: Array, rows: int, consequence: str) -> None:
    """Refuse a table with no usable asset, and warn of the positions of those that lack a value."""
    if len(lacking) == rows:
        raise DataError("No asset has a condition and every covariate." if rows else "The table of assets is empty.")
    if len(lacking):
        warn(
            f"{len(lacking):,} asset(s) lack a condition or a covariate, or have an impossible one, "
            f"so {consequence}: {rows_at(lacking)}."
        )
