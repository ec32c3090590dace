"""Forecasts for a whole network: expected amounts by year, and each asset's repair date."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array
from ..data.cells import in_cells, rounded
from ..data.columns import Columns
from ..data.grouping import as_list, group_rows
from ..data.workers import Workers, is_dask_frame
from ..errors import DataError, rows_at
from ..inference.pacing import paced
from ..kernels.merge import distinct_rows, order_by
from ..kernels.network import Criterion
from ..kernels.threads import run_split, thread_count
from .forecaster import StateForecaster
from .inventory import Condition, Inventory, read_inventory, report_lacking

_CHUNK = 8192  # Assets at a time, which bounds the memory beside the output.
_FIGURES = ("risk", "expected_damage", "years_until_due")


def _each_chunk(task: Callable[[slice], None], rows: int, threads: int) -> None:
    """Run a task on fixed chunks of rows, returning to Python often enough for Ctrl-C."""
    chunks = [slice(start, min(start + _CHUNK, rows)) for start in range(0, rows, _CHUNK)]

    def run(offset: int, start: int, stop: int) -> None:
        for chunk in chunks[offset + start : offset + stop]:
            task(chunk)

    for first, last in paced(0, len(chunks), threads):
        run_split(functools.partial(run, first), last - first, threads)


def _merged(keys: list[Array]) -> tuple[Array, Array] | None:
    """Each row's label and each label's first row; None if a sample shows that few rows are alike."""
    step = len(keys[0]) // 20_000
    if step > 1 and len(distinct_rows(sample := np.array([key[::step] for key in keys]))[1]) > 0.99 * sample.shape[1]:
        return None
    return distinct_rows(np.array(keys, float))


def _whole_cells(inventory: Inventory, at_least: int, round_cells: bool) -> Array:
    counts = inventory.amounts
    if (np.rint(counts) != counts).any():
        cells = in_cells(counts.T, 1)
        counts = (rounded(cells) if round_cells else cells).T
        if len(bad := np.flatnonzero(inventory.usable)[(counts % 1 > 0).any(axis=0)]):
            raise DataError(f"A risk needs whole cells, unlike {rows_at(bad)}. Pass round_cells=True.")
    if len(bad := np.flatnonzero(inventory.usable)[counts.sum(axis=0) < at_least]):
        raise DataError(f"at_least={at_least} is more damaged cells than the section has in {rows_at(bad)}.")
    return counts


def _figures_alone(frame: pd.DataFrame, job: Callable[[pd.DataFrame], tuple[pd.DataFrame, Array]]) -> pd.DataFrame:
    return job(frame)[0]


@dataclass(frozen=True, eq=False)
class Network:
    """Forecasts tables of assets, under the estimate and then each further point of `coefficients`."""

    forecaster: StateForecaster
    where: Condition
    coefficients: Array
    threads: int | None

    def _totals(self, inventory: Inventory, group: Array, groups: int, times: Array) -> Array:
        """Expected amounts (point, group, time, state)."""
        _, columns, amounts, since = inventory
        totals = np.zeros((len(self.coefficients), groups, len(times), len(amounts)))
        if not len(since):
            return totals
        if merged := _merged([*columns, since, group]):  # The forecast is linear in the amounts.
            labels, firsts = merged
            columns, since, group = columns[:, firsts], since[firsts], group[firsts]
            amounts = np.array([np.bincount(labels, amount) for amount in amounts])
        order = order_by(group, groups)[0]
        borders: dict[int, Array] = {}

        def add(chunk: slice) -> None:
            rows = order[chunk] if groups > 1 else chunk
            own, held = group[rows], np.ascontiguousarray(amounts[:, rows].T)
            starts = np.flatnonzero(np.diff(own, prepend=-1, append=-1))
            border = borders[chunk.start] = np.empty(totals[:, 0].shape)
            for point, values in enumerate(self.coefficients):
                ensemble = self.forecaster.ensemble(columns[:, rows], values[None])
                part = ensemble.expected_totals(held, since[rows], starts, times)
                # The first group may go on from the chunk before, so it is added afterwards, in a fixed order.
                border[point], totals[point, own[starts[1:-1]]] = part[0], part[1:]

        _each_chunk(add, len(since), thread_count(self.threads))
        for start in sorted(borders):
            totals[:, group[order[start]]] += borders[start]
        return totals

    def _table_totals(self, assets: Any, by: Any, times: Array) -> tuple[pd.DataFrame, Array, Array, int]:
        """The groups' labels, their totals, the rows left out, and how many rows there are."""
        table = Columns.of(assets, self.where.missing)
        inventory, (group, labels) = read_inventory(self.forecaster, table, self.where), group_rows(table, by)
        totals = self._totals(inventory, group[inventory.usable], len(labels), times)
        return labels, totals, np.flatnonzero(~inventory.usable), len(group)

    def forecast(self, assets: Any, by: Any, times: Array) -> pd.DataFrame:
        states = self.forecaster.scale.names
        if not is_dask_frame(assets):
            labels, totals, lacking, rows = self._table_totals(assets, by, times)
        else:
            workers = Workers.current()
            parts = workers.gather(workers.from_partitions(assets, self._table_totals, lambda _: (by, times)))
            named, part_totals, gaps, sizes = zip(*parts, strict=True)
            lacking = np.concatenate([gap + offset for gap, offset in zip(gaps, np.cumsum([0, *sizes]), strict=False)])
            group, labels = group_rows(Columns.of(pd.concat(named), self.where.missing), by)
            totals, rows = np.zeros((len(self.coefficients), len(labels), len(times), len(states))), sum(sizes)
            np.add.at(totals.swapaxes(0, 1), group, np.concatenate(part_totals, axis=1).swapaxes(0, 1))
        report_lacking(lacking, rows, "they are left out of the totals")
        return self.forecaster.grouped_table(labels, {"year": times, "state": states}, totals)

    def _figures(self, columns: Array, counts: Array, since: Array, criterion: Criterion, point: Array) -> Array:
        ensemble = functools.partial(self.forecaster.ensemble, coefficients=point[None])
        return ensemble(columns).repair_figures(counts, since, criterion, lambda rows: ensemble(columns[:, rows]))

    def _repairs(self, assets: Any, id: Any, criterion: Criterion, round_cells: bool) -> tuple[pd.DataFrame, Array]:
        """A row of figures for each row of the table, and the rows that lack a value."""
        table = Columns.of(assets, self.where.missing)
        usable, columns, _, since = inventory = read_inventory(self.forecaster, table, self.where)
        counts = _whole_cells(inventory, criterion.at_least, round_cells)
        if merged := len(since) and _merged([*columns, since, *counts]):
            columns, since, counts = columns[:, merged[1]], since[merged[1]], counts[:, merged[1]]
        ends = ("", "_lower", "_upper") if len(self.coefficients) > 1 else ("",)
        names = [name + end for end in ends for name in _FIGURES]
        figures = np.empty((len(names), len(since)))

        def fill(chunk: slice) -> None:
            own, held = columns[:, chunk], np.ascontiguousarray(counts[:, chunk].T)
            found = [self._figures(own, held, since[chunk], criterion, point) for point in self.coefficients]
            figures[:3, chunk] = found[0]
            if len(found) > 1:
                figures[3:, chunk] = np.vstack([*self.forecaster.limits(np.array(found))])

        _each_chunk(fill, len(since), thread_count(self.threads))
        if merged:
            figures = figures.take(merged[0], axis=1)
        if not usable.all():
            known, figures = figures, np.full((len(names), len(usable)), np.nan)
            figures[:, usable] = known
        result = pd.DataFrame(figures.T, table.frame.index, names, copy=False)
        for place, name in enumerate(table.find(name) for name in as_list(id)):
            result.insert(place, name, table.frame[name].array.copy())
        return result, np.flatnonzero(~usable)

    def repair_table(self, assets: Any, id: Any, criterion: Criterion, round_cells: bool) -> Any:
        job = functools.partial(self._repairs, id=id, criterion=criterion, round_cells=round_cells)
        if is_dask_frame(assets):
            each = functools.partial(_figures_alone, job=job)
            return assets.map_partitions(each, meta=each(assets._meta))
        result, lacking = job(assets)
        report_lacking(lacking, len(result), "their figures are NaN")
        return result
