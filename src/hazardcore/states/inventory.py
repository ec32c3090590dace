"""Reads a table of assets with their covariates and latest condition."""

import dataclasses
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Array
from ..data.along import UNMATCHED
from ..data.cells import check_cell_size, read_amounts, state_columns
from ..data.clocks import renewed_table
from ..data.columns import Columns
from ..data.grades import check_fitted_bands
from ..data.grouping import as_list
from ..data.histories import Histories
from ..data.inspections import Inspections
from ..data.latest import Latest, elapsed_years, warn_of_repeats
from ..data.observations import Observations, StatePairs
from ..data.partitioned import Partitioned
from ..data.rating_sets import best_allowed, read_sets
from ..data.ratings import checked_states
from ..data.reading import recalled
from ..data.renewed import renewed_since, with_one_id
from ..data.repairs import Sources, Works
from ..data.rereading import recipe_of
from ..data.shapes import SHAPES, Options, shaped, shaped_partitions, with_groups
from ..data.states import Scale
from ..data.supplied import DAMAGE, damaged_share
from ..data.surveys import damage, timeline_of
from ..data.work_kinds import judged
from ..data.workers import is_dask_frame
from ..errors import DataError, listed, rows_at, warn
from .forecaster import StateForecaster

RATING = "hazardcore rating"
_OF_OBSERVATIONS = ("condition", "id", "time", "total", "cell_size", "built", "repaired", "renewed_by", *SHAPES)


class Condition(NamedTuple):
    """Where a table has the latest condition; see `StateFit.forecast`."""

    id: Any
    time: Hashable | None
    condition: Any
    total: Any
    cell_size: float | None
    since: Any
    amount: Any = 1
    built: Hashable | None = None
    repaired: Any = None
    renewed_by: Any = None
    cut: Any = None
    wide: bool | None = None
    along: Any = None
    register: Any = None

    @property
    def is_dated(self) -> bool:
        """Whether it tells of constructions or repairs."""
        return any(source is not None for source in (self.built, self.repaired, self.renewed_by))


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


def tidy_assets(forecaster: StateForecaster, assets: Any, given: Options) -> tuple[Any, Options]:
    """A table of any shape as a tidy one, and a forecast's keywords for that. The fit's reading fills them in."""
    scale, reading, is_lazy = forecaster.scale, forecaster.reading, is_dask_frame(assets)
    if is_lazy:  # Each of its rows is an asset.
        reading = {name: value for name, value in reading.items() if name != "time"}
    options = recalled(reading, Columns.of(assets._meta if is_lazy else assets), given, scale)
    condition = options["condition"]
    is_marks = len(marks := reading.get("state", [])) > 1 and list(map(str, as_list(condition))) == list(
        map(str, marks)
    )
    role = "state" if scale.is_rated and (is_marks or not isinstance(condition, list | tuple)) else "counts"
    if options["cut"] is not None and (role != "state" or (condition is None and not options["wide"])):
        raise DataError("cut= needs the one column of a measure as condition=.")
    if options["cut"] is not None:
        check_fitted_bands(options["cut"], scale.labels or [])
    if options["along"] is not None and condition is None:
        raise DataError("along= needs the assets' condition as condition=.")
    asked = {name: options[name] for name in (*SHAPES, "time", "total", "missing", "dates")}
    asked |= {role: condition, "states": scale.labels}
    if is_lazy:
        table, tidy = shaped_partitions(assets, asked)
    else:
        columns = Columns.of(assets, options["missing"], options["dates"])
        found = shaped(columns, asked | {name: options[name] for name in ("id", "built", "repaired", "renewed_by")})
        columns = found.sizes.applied(found.columns, options["amount"]) if found.sizes else found.columns
        if len(unmatched := found.reasons.get(UNMATCHED, ())):  # Their road belongs to other sections.
            kept = np.delete(np.arange(len(columns.frame)), unmatched)
            columns = dataclasses.replace(columns, frame=columns.frame.take(kept))
        table, tidy = with_groups(columns, forecaster.group), found.options
    changed = {name: tidy[name] for name in ("id", "time", "repaired") if name in tidy}
    return table, options | changed | dict.fromkeys(SHAPES) | {"condition": tidy[role]}


def observed_assets(scale: Scale, assets: Observations | Partitioned, where: Condition) -> tuple[Columns, Condition]:
    """Observations as the table that they were made from, and where its condition is."""
    recipe = recipe_of(assets)
    assert isinstance(assets, StatePairs | Inspections)
    check_observations(scale, assets, where)
    options: dict[str, Any] = (
        recipe.options | recipe.unjoined | {"renewed_by": judged(recipe.options.get("renewed_by"))}
    )
    table = Columns.of(recipe.table, options.get("missing", ()), options.get("dates"))
    if sizes := options.get("sizes"):
        table = sizes.applied(table, where.amount)
    condition: Any = options["state"] if scale.is_rated else list(options["counts"])
    if recipe.kind is Histories:  # As in its pairs, a rating that is known only as a set is passed over.
        recorded = read_sets(table, condition, checked_states(options["states"]))[0]
        rating = np.where(recorded & (recorded - 1) == 0, best_allowed(recorded), -1)
        table, condition = dataclasses.replace(table, frame=with_rating(table.frame, scale, rating)), RATING
    read: dict[str, Any] = {name: options.get(name) for name in _OF_OBSERVATIONS}
    return table, where._replace(**read)._replace(condition=condition)


def check_observations(scale: Scale, assets: StatePairs | Inspections, where: Condition) -> None:
    if extra := [name for name in _OF_OBSERVATIONS if getattr(where, name) is not None]:
        kind = type(assets).__name__
        raise DataError(f"{kind} have their conditions, ids and dates already. Leave out {extra[0]}=.")
    scale.check_same(assets.scale)


def with_rating(frame: pd.DataFrame, scale: Scale, rating: Array) -> pd.DataFrame:
    """With states, counted from 0, as labels in the column `RATING`."""
    return frame.assign(**{RATING: pd.Categorical.from_codes(rating, [group[0] for group in scale.labels or ()])})


def _at_latest(
    forecaster: StateForecaster, table: Columns, where: Condition, amounts: Array, since: Array
) -> tuple[Columns, Array, Array, Latest]:
    """Each asset's row, amounts and years until year 0, from its latest inspection or else a later renewal."""
    latest = Latest.of(table, where.id, where.time, damage(amounts), (where.built, where.repaired))
    rows, renewed = latest.rows, np.full(len(latest.rows), np.nan)
    since = latest.since if np.ndim(where.since) == 0 and where.since == 0 else since[rows]
    if where.is_dated:
        table, id, repaired = with_one_id(table, where.id, where.repaired)
        sources, works = Sources(id, where.time, [], where.built), Works(repaired, where.renewed_by)
        line = timeline_of(table, sources, works, amounts, forecaster.scale.is_rated)
        table, renewed = line.columns, renewed_since(line, rows, latest.when + since)
    amounts, is_new = amounts[:, rows], ~np.isnan(renewed)
    amounts[:, is_new] = np.eye(len(amounts), 1) * amounts[:, is_new].sum(axis=0)
    since = np.where(is_new, np.maximum(latest.when + since - renewed, 0), since)
    latest.warn_if_stale("Their condition at year 0 is itself a forecast, without repairs.")
    table = dataclasses.replace(table, frame=table.frame.take(rows))
    return (
        renewed_table(table, forecaster.clocks, renewed - latest.when),
        amounts,
        since,
        latest._replace(is_renewed=is_new),
    )


def read_inventory(forecaster: StateForecaster, table: Columns, where: Condition) -> Inventory:
    """Impossible rows count as lacking a value. `table` must be `noting` them, to be judged afterwards."""
    amounts, since = (
        _read_amounts(forecaster.scale, table, where),
        elapsed_years(table, where.since, "interval", "since"),
    )
    given, latest = table, None
    if where.time is not None:
        table, amounts, since, latest = _at_latest(forecaster, table, where, amounts, since)
    elif where.is_dated:
        raise DataError("built=, repaired= and renewed_by= need each inspection's date. Pass id= and time= too.")
    else:
        warn_of_repeats(table, where.id, forecaster.fitted_id, "Pass id= and time= to keep each one's latest.")
    if forecaster.uses_damage:
        table = table.supplying(DAMAGE, damaged_share(amounts))
    if not isinstance(where.amount, int) or where.amount != 1:
        amounts *= given.amounts(where.amount, "amount")[slice(None) if latest is None else latest.rows]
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


def report_lacking(lacking: Array, rows: int, consequence: str, needs: str = "a condition or a covariate") -> None:
    """Refuse a table with no usable asset, and warn of the positions of those that lack a value."""
    if len(lacking) == rows:
        raise DataError("No asset has a condition and every covariate." if rows else "The table of assets is empty.")
    if len(lacking):
        warn(
            f"{len(lacking):,} asset(s) lack {needs}, or have an impossible one, so {consequence}: {rows_at(lacking)}."
        )
