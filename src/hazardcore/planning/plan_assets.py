"""The assets of a plan, and the matrices by which each wears from year to year."""

import inspect
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Array
from ..data.columns import Columns
from ..data.grouping import as_list
from ..data.reading import Reading
from ..data.states import Scale
from ..errors import DataError, listed, rows_at, warn
from ..forecast.ensemble import Ensemble
from ..forecast.process import Process
from ..states.fit import StateFit
from ..states.forecaster import StateForecaster
from ..states.inventory import report_lacking
from ..states.network import Outset, outset_of
from .policy_wear import LEAST_SOUND, from_best_state
from .treatments import ALL_CLASSES, Treatments

COMPONENTS = 4  # Values of a multiplier, by Gauss's rule.


class _KnownProcess(StateForecaster):
    """One process for all assets, without uncertainty."""

    _process: Process

    def __init__(self, process: Process) -> None:
        object.__setattr__(self, "_process", process)

    @property
    def scale(self) -> Scale:
        names = list(self._process.states)
        return Scale(names, [[name, *str(name).split("/")] if "/" in str(name) else [name] for name in names])

    @property
    def clocks(self) -> tuple[str, ...]:
        return ()

    @property
    def uses_damage(self) -> bool:
        return False

    @property
    def fitted_id(self) -> None:
        return None

    @property
    def reading(self) -> Reading:
        return {}

    def warn_of_misfit(self) -> None:
        """It has no data to misfit."""

    def lacks_covariate(self, table: Columns) -> Array:
        return np.zeros(len(table.frame), bool)

    def columns_of(self, table: Columns) -> Array:
        return np.empty((0, len(table.frame)))

    def draws(self, count: int, seed: Any) -> Array:
        return np.empty((1, 0))

    def renewed(self, columns: Array, after: Array) -> Array:
        return columns

    def ensemble(self, columns: Array, coefficients: Array) -> Ensemble:
        """Its one member stands for all."""
        return self._process.ensemble


class Wear(NamedTuple):
    matrices: Array  # (asset, component, matrix, state, state)
    weights: Array  # (asset, component)
    start: Array  # (asset, component, state): joint chances in year 0.


class Calendar(NamedTuple):
    """Which matrix holds when. The year after the plan's last stands for all later ones."""

    years: int
    varies: bool  # From year to year.
    ages: bool  # Whether a renewal changes the wear.
    cohorts: bool  # Whether the year of that renewal matters, beside the age.

    def matrix(self, year: Array | int, age: Array) -> Array:
        """`age` is the years since a renewal within the plan, or -1."""
        age, rows = np.minimum(age, year), self.years + 1
        renewed = (year - age) * self.cohorts
        return np.where(age < 0, year * self.varies, rows * (1 + renewed) - renewed * (renewed - 1) // 2 + age)


def _waiting(ensemble: Ensemble, edges: Array) -> Array:
    """The best state's row depends on age."""
    shares, year = ensemble.transition(edges)[:, :, 0], ensemble.transition(np.ones(1))
    stayed = from_best_state(shares, year[:, 0])
    matrices, total = year.repeat(stayed.shape[1], axis=1), stayed.sum(axis=2, keepdims=True)
    begun = ensemble.matrices(np.ones((len(edges), 1)))[:, 0, :, 0]
    matrices[:, :, 0] = np.where(total < LEAST_SOUND, begun, stayed / np.maximum(total, LEAST_SOUND))
    return matrices[:, None]


def _steps(ensemble: Ensemble, edges: Array) -> Array:
    """(asset, component, step, state, state). An ensemble of one member stands for every asset."""
    step = _waiting if ensemble.has_wait else type(ensemble).steps
    if len(ensemble.weights) == len(edges):
        return step(ensemble, edges)
    _, distinct, which = np.unique(edges[:, -1], return_index=True, return_inverse=True)
    return np.concatenate([step(ensemble, edges[[row]]) for row in distinct])[which]


def _until(ensemble: Ensemble, since: Array) -> Array:
    """(asset, component, state, state), from each asset's inspection to year 0."""
    times = since.reshape(len(ensemble.weights), -1)
    matrices = ensemble.transition(times)[:, None] if ensemble.has_wait else ensemble.matrices(times)
    return matrices.swapaxes(1, 2).reshape(len(since), -1, ensemble.states, ensemble.states)


@dataclass(frozen=True, eq=False)
class Assets:
    """Every array has the asset as its last axis."""

    forecaster: StateForecaster
    years: int
    ids: pd.DataFrame
    positions: Array  # In the user's table.
    columns: Array
    since: Array
    shares: Array  # (state, asset), at the last inspection.
    chances: Array | None  # (component, state, asset), if the model gives year 0's.
    amount: Array
    cells: Array | None  # Of each section; None for assets that are rated whole.
    asset_class: Array
    group: Array  # Those of one group share their multiplier.

    def __len__(self) -> int:
        return len(self.amount)

    def take(self, rows: Array) -> "Assets":
        arrays: dict[str, Any] = {
            k: value[..., rows] for k, value in vars(self).items() if isinstance(value, np.ndarray)
        }
        return replace(self, ids=self.ids.take(rows), **arrays)

    @property
    def point(self) -> Array:
        return self.forecaster.draws(0, 0)[0]

    @cached_property
    def calendar(self) -> Calendar:
        columns, since = self.columns[:, :64], self.since[:64]
        ensemble = self.forecaster.ensemble(columns, self.point[None])
        if self.forecaster.clocks or ensemble.ages or ensemble.has_wait:
            now, later = (self.forecaster.renewed(columns, since + wait) for wait in (0, 1))
            return Calendar(self.years, True, True, not np.array_equal(now, later, equal_nan=True))
        periods = 1 / (ensemble.period or 1)
        return Calendar(self.years, abs(periods - round(periods)) > 1e-9, False, False)

    def wear(self, rows: slice, point: Array) -> Wear:
        def ensemble(columns: Array) -> Ensemble:
            return self.forecaster.ensemble(columns, point[None]).condensed(COMPONENTS)

        columns, since, calendar = self.columns[:, rows], self.since[rows], self.calendar
        now, years = ensemble(columns), np.arange(self.years + 2.0 if calendar.varies else 2.0)
        lives = [_steps(now, since[:, None] * calendar.varies + years)]
        if calendar.varies and now.period:  # After the plan, each year has its share of a period's wear.
            cycle = years[-2] + np.arange(10 * np.ceil(now.period) + 1)
            lives[0][:, :, -1] = _steps(now, np.tile(cycle, (len(since), 1))).mean(axis=2)
        for year in range(self.years + 1 if calendar.cohorts else calendar.ages):
            renewed = ensemble(self.forecaster.renewed(columns, since + year))
            lives.append(_steps(renewed, np.tile(years[: len(years) - year], (len(since), 1))))
        matrices = np.concatenate(lives, axis=2) if len(lives) > 1 else lives[0]
        if self.chances is not None:
            start = np.moveaxis(self.chances[..., rows], -1, 0)
        else:
            start = self.shares[:, rows].T[:, None]
            if since.any():
                start = np.einsum("as,acsn->acn", start[:, 0], _until(now, since))
            start = start if now.has_wait else start * now.weights[:, :, None]
        if len(bad := self.positions[rows][np.isnan(matrices.sum(axis=(1, 2, 3, 4)) + start.sum(axis=(1, 2)))]):
            raise DataError(
                f"A plan needs the wear of every state, but the data could not estimate it for {rows_at(bad)}. "
                "See fit.not_estimable. Merge that state with a neighbour, fit a simpler formula, or leave them out."
            )
        return Wear(matrices, start.sum(axis=2), start)


def _classes(table: Columns, column: Hashable | None, treatments: Treatments) -> Array:
    if column is None:
        if len(treatments.classes):
            raise DataError(
                f"Some treatments are for the class {listed(treatments.classes)}. Pass the assets' column of classes "
                "as asset_class=."
            )
        return np.full(len(table.frame), ALL_CLASSES)
    codes, labels = table.labels(column)
    found = treatments.classes_of(labels)
    if len(unused := treatments.classes.delete(found[found >= 0])):
        warn(f"No asset has the class {listed(unused)} in column {column!r}, so its treatments are not used.")
    return np.append(found, ALL_CLASSES).take(codes)


def read_outset(source: StateFit | Process, assets: Any, reading: dict[str, Any]) -> Outset:
    """`reading` has the keywords of a forecast."""
    takes_age = isinstance(source, StateFit) and "age" in inspect.signature(source.forecast).parameters
    if "age" in reading and not takes_age:
        raise DataError("Only a fit of EarlyDeterioration takes age=. Leave it out: a formula finds its own columns.")
    if isinstance(source, StateFit):
        return source.outset(assets, COMPONENTS, **reading)
    if isinstance(source, Process):
        return outset_of(_KnownProcess(source), assets, COMPONENTS, reading)
    raise DataError(
        f"source must be a fit or a process over states, such as hc.HazardProcess, not {type(source).__name__}."
        " For a Weibull life, see hc.best_policy."
    )


def assets_of(outset: Outset, treatments: Treatments, years: int, amount: Any, asset_class: Hashable | None) -> Assets:
    """The outset's amounts must be cells or ratings, not yet multiplied by `amount`."""
    (table, usable, _, counts, *_), forecaster, where = outset.inventory, outset.forecaster, outset.where
    sizes = table.amounts(1 if amount is None else amount, "amount")
    cells = counts.sum(axis=0)
    kept = ~np.isnan(sizes[usable]) & (cells > 0)
    rows = np.flatnonzero(usable)[kept]
    is_planned = np.zeros(len(usable), bool)
    is_planned[rows] = True
    needs = f"a condition, a covariate or {amount!r}" if np.isnan(sizes).any() else "a condition or a covariate"
    report_lacking(outset.inventory.positions(~is_planned), len(usable), "they are left out of the plan", needs)
    if not sizes[rows].any():
        raise DataError("Every asset's amount is 0.")
    names = [table.find(name) for name in as_list(where.id)]
    ids = table.frame[names] if names else pd.DataFrame({"asset": table.frame.index.to_flat_index()})
    group = np.arange(len(usable))
    if forecaster.group is not None and forecaster.group in table.frame.columns:
        codes = table.labels(forecaster.group)[0]
        group = np.where(codes < 0, len(codes) + group, codes)
    is_rated = forecaster.scale.is_rated and not isinstance(where.condition, list | tuple)
    return Assets(
        forecaster=forecaster,
        years=years,
        ids=ids.take(rows).reset_index(drop=True),
        positions=outset.inventory.positions(is_planned),
        columns=outset.columns[:, kept],
        since=outset.since[kept],
        shares=counts[:, kept] / cells[kept],
        chances=None if outset.chances is None else np.moveaxis(outset.chances[kept], 0, -1),
        amount=sizes[rows] * cells[kept],
        cells=None if is_rated else cells[kept],
        asset_class=_classes(table, asset_class, treatments)[rows],
        group=group[rows],
    )
