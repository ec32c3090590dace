"""Reads the table behind some observations again: as inspections, or as it stood at a date."""

import dataclasses
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import DataError, collecting_warnings
from .building import renewal_column
from .columns import Columns
from .counts import Counts
from .histories import Histories
from .inspections import Inspections
from .observations import Observations, Recipe
from .partitioned import Partitioned
from .repairs import repair_columns
from .surveys import Surveys
from .work_kinds import judged

ROUNDING = 1e-9  # Of a time in years.
_YEAR = 0.99  # From a year's start to its last days, which lie a little either side of the next whole number.


def in_years(name: str, dates: Any, like: Columns) -> Array:
    """Years or dates that were given as an argument, read as the table's own are."""
    years = Columns(pd.DataFrame({name: pd.Series(dates).reset_index(drop=True)}), (), like.dates, is_reread=True)
    return years.years(name)


def recipe_of(data: object) -> Recipe:
    if isinstance(data, Partitioned):
        raise DataError("This needs the inspections in memory. Call .compute() on the Dask table first.")
    if not isinstance(data, Observations) or data.recipe is None:
        given = f"these {type(data).__name__}" if isinstance(data, Observations) else type(data).__name__
        raise DataError(
            f"This needs each asset's dated inspections, which {given} cannot give. "
            "Pass hc.Histories, hc.Ratings or hc.Counts as from_inspections made them."
        )
    # Without pandas' copy-on-write, an edit to the user's table reaches the recipe's.
    again = _read(data.recipe, data.recipe.kind)
    if (again if type(again) is type(data) else again.paired()).fingerprint() != data.fingerprint():
        raise DataError("The table has been changed since these observations were made from it. Make them again.")
    return data.recipe


def _read(recipe: Recipe, kind: Any) -> Observations:
    with collecting_warnings():  # They were given when the table was first read.
        return kind.from_inspections(recipe.table, **recipe.options)


def read_inspections(recipe: Recipe) -> Inspections:
    assert isinstance(data := _read(recipe, Surveys if recipe.kind is Counts else Histories), Inspections)
    return data


def read_for_fit(recipe: Recipe, inspections: Inspections) -> Observations:
    """What any model of such inspections accepts."""
    return _read(recipe, Counts) if recipe.kind is Counts else inspections


def inspections_of(data: object) -> Inspections:
    return data if isinstance(data, Inspections) else read_inspections(recipe_of(data))


def _is_later(columns: Columns, name: Hashable, cut: float, by_year: bool) -> Array:
    """Whether each date may lie after the cut. Beside dated inspections, a bare year must have ended by then."""
    dates = columns.years(name)
    return dates + _YEAR * (columns.whole_years(name, dates) & (not by_year)) > cut + ROUNDING


def until(recipe: Recipe, cut: float) -> Recipe:
    """Without the inspections after the cut, and without any date of building or repair after it."""
    options = dict(recipe.options)
    kinds = options["renewed_by"] = judged(options.get("renewed_by"))
    id, time, repaired = options["id"], options["time"], options.get("repaired")
    columns = Columns.of(recipe.table, options.get("missing", ()), options.get("dates")).noting()
    times = dataclasses.replace(columns, is_reread=True).inspection_years(time)
    is_past = times <= cut + ROUNDING
    by_year, past = bool(columns.whole_years(time, times)[is_past].all()), recipe.table[is_past].copy()
    if not isinstance(repaired, Hashable):
        repairs, name = repair_columns(repaired, id, time, columns, kinds)
        options["repaired"], repaired = repairs.frame[~_is_later(repairs, name, cut, by_year)], None
    for name in {columns.find(n) for n in (options.get("built"), repaired, renewal_column(columns)) if n is not None}:
        if np.any(is_later := _is_later(columns, name, cut, by_year)[is_past]):
            past[name] = past[name].mask(is_later)
    return dataclasses.replace(recipe, table=past, options=options)
