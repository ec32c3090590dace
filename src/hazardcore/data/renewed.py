"""For forecasts: which assets have been renewed between their last inspection and year 0."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import rows_at, warn
from .columns import Columns
from .grouping import as_list
from .shapes import Shaped, keyed
from .timeline import Timeline


def with_one_id(table: Columns, id: Any, repaired: Any) -> tuple[Columns, Hashable, Any]:
    """The inspections, their column of ids and any table of works, with an id of several columns joined in both."""
    joined = keyed(Shaped(table, {"id": as_list(id), "repaired": repaired}))
    return joined.columns, joined.options["id"], joined.options["repaired"]


def end_of(now: Array) -> Array:
    """A bare year lasts to its end."""
    return now + np.where(now % 1 == 0, 0.99, 1e-9)


def made_by(dates: Array, now: Array, rows: Array) -> Array:
    """The dates of repairs, but for those after each asset's year 0. `rows` are the positions to warn of."""
    if (is_later := dates > end_of(now)).any():
        warn(
            f"{is_later.sum():,} asset(s) have a last repair that is dated after year 0, so it is ignored: "
            f"{rows_at(np.sort(rows[is_later]))}. If it has been made, move year 0 on with since=."
        )
    return np.where(is_later, np.nan, dates)


def renewed_since(line: Timeline, rows: Array, now: Array) -> Array:
    """The latest renewal between each asset's last inspection, in `rows`, and its year 0; NaN if none."""
    assets, seen = line.asset[rows], line.time[rows]
    after = np.full(len(line.time), np.nan)
    after[line.history.rows] = line.renewals()[1]
    after, events = after[rows], [] if line.repairs is None else [line.repairs[:2]]
    if line.built is not None:  # A history leaves out an inspection of what stood there before.
        built = line.built.date[rows]
        is_old = (seen < built + 1) & ~np.isin(rows, line.history.rows)
        after[is_old] = np.fmax(after, np.maximum(built, seen))[is_old]
        events.append((line.asset, line.built.date))
    start, end = np.full((2, line.asset.max() + 2), np.nan)
    start[assets], end[assets] = seen, end_of(now)
    made = np.full(len(start), np.nan)  # A repair after year 0 must not hide one before it.
    for asset, date in events:
        is_within = (date > start[asset]) & (date <= end[asset])
        np.fmax.at(made, asset[is_within], date[is_within])
    return np.fmax(made[assets], made_by(after, now, rows))
