"""Forecasts for a whole network: expected amounts by year, and each asset's repair date."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Array
from ..data.cells import in_cells, rounded
from ..data.columns import Columns
from ..data.findings import Digest, judge
from ..data.grouping import as_list, group_rows
from ..data.latest import Latest
from ..data.observations import Observations
from ..data.partitioned import Partitioned
from ..data.settling import partition_columns, settle
from ..data.surveys import damage
from ..data.workers import Workers, is_dask_frame
from ..errors import DataError, collecting_warnings, rows_at, warn
from ..inference.pacing import paced
from ..kernels.merge import distinct_rows, order_by
from ..kernels.network import Criterion
from ..kernels.threads import run_split, thread_count
from .forecaster import StateForecaster
from .inventory import Condition, Inventory, observed_assets, read_inventory, report_lacking, tidy_assets

_CHUNK = 8192  # Assets at a time, which bounds the memory beside the output.
_FIGURES = ("risk", "expected_damage", "years_until_due")


def _chunks(rows: int, forecaster: StateForecaster) -> list[slice]:
    is_heavy = forecaster.group is not None and (forecaster.clocks or forecaster.dispersion is not None)
    size = _CHUNK // 16 if is_heavy else _CHUNK  # Such ensembles hold a matrix for each node of each multiplier.
    return [slice(start, min(start + size, rows)) for start in range(0, rows, size)]


def each_chunk(task: Callable[[slice], None], chunks: list[slice], threads: int) -> None:
    """Run a task on fixed chunks of rows, returning to Python often enough for Ctrl-C."""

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


def _cells(inventory: Inventory, at_least: float, round_cells: bool, must_be_whole: bool) -> Array:
    counts = inventory.amounts
    if (must_be_whole or round_cells) and (np.rint(counts) != counts).any():
        cells = in_cells(counts.T, 1)
        counts = (rounded(cells) if round_cells else cells).T
        if len(bad := inventory.positions(inventory.usable)[(counts % 1 > 0).any(axis=0)]):
            raise DataError(f"A risk needs whole cells, unlike {rows_at(bad)}. Pass round_cells=True.")
    if len(bad := inventory.positions(inventory.usable)[counts.sum(axis=0) < at_least * (1 - 1e-9)]):
        raise DataError(f"at_least={at_least:.10g} is more damaged cells than the section has in {rows_at(bad)}.")
    return counts


class _Part(NamedTuple):
    """The forecast of one table or partition."""

    labels: pd.DataFrame  # Of its groups.
    totals: Array
    lacking: Array
    unknown: Array  # The assets of which the fit says nothing, at some stage.
    assets: int
    digest: Digest
    latest: Latest | None


def _in_whole_table(positions: Sequence[Array], sizes: Sequence[int]) -> Array:
    """From positions within partitions of these sizes."""
    return np.concatenate([own + start for own, start in zip(positions, np.cumsum([0, *sizes]), strict=False)])


def _quietly(
    job: Callable[..., pd.DataFrame], settled: Columns, rule: tuple[Any, ...], frame: pd.DataFrame
) -> pd.DataFrame:
    with collecting_warnings():
        return job(frame, settled, *rule)


def _ranked(table: pd.DataFrame, inventory: Inventory, ids: int) -> pd.DataFrame:
    """Soonest first. Ties go by risk, the worse state, the later inspection, and last by the first `ids` columns."""
    severity, since = np.full((2, len(table)), np.nan)
    severity[inventory.usable] = damage(inventory.amounts) / inventory.amounts.sum(axis=0)
    since[inventory.usable] = inventory.since
    figures = table.iloc[:, ids:]
    labels = [table.iloc[:, k] for k in range(ids)]
    labels = [pd.factorize(c if c.dtype.kind in "biuf" else c.astype(str), sort=True)[0] for c in reversed(labels)]
    return table.take(np.lexsort([*labels, since, -severity, -figures["risk"], figures["years_until_due"]]))


class Outset(NamedTuple):
    """Where a plan or a report starts from."""

    inventory: Inventory
    where: Condition
    forecaster: StateForecaster  # Of wear alone, as are the usable assets' `columns`.
    columns: Array
    since: Array  # The years from the columns' date to year 0.
    chances: Array | None = None  # (asset, component, state) in year 0, unless the last inspection and wear give them.
    network: "Network | None" = None  # That which read the inventory, and can total it.


def _dated(table: pd.DataFrame, latest: Latest | None) -> pd.DataFrame:
    table.attrs.update({} if latest is None else {"assets": len(latest.rows), "inspections": latest.ages})
    return table


@dataclass(frozen=True, eq=False)
class Network:
    """Forecasts tables of assets, under the estimate and then each further point of `coefficients`."""

    forecaster: StateForecaster
    where: Condition
    coefficients: Array
    threads: int | None
    missing: Any
    dates: str | None

    def reading(self, assets: Any) -> "tuple[Network, Any]":
        """The table that `assets` stand for, and the network that reads it."""
        if isinstance(assets, Observations | Partitioned):
            table, where = observed_assets(self.forecaster.scale, assets, self.where)
            return replace(self, where=where), table
        given = self.where._asdict() | {"missing": self.missing, "dates": self.dates}
        table, tidy = tidy_assets(self.forecaster, assets, given)
        return replace(self, missing=tidy.pop("missing"), dates=tidy.pop("dates"), where=Condition(**tidy)), table

    def inventory(self, table: Columns) -> Inventory:
        return read_inventory(self.forecaster, table, self.where)

    def totals(self, inventory: Inventory, group: Array, groups: int, times: Array) -> Array:
        """Expected amounts (point, group, time, state)."""
        columns, amounts, since = inventory.columns, inventory.amounts, inventory.since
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

        each_chunk(add, _chunks(len(since), self.forecaster), thread_count(self.threads))
        for start in sorted(borders):
            totals[:, group[order[start]]] += borders[start]
        return totals

    def _settled(self, assets: Any) -> Columns:
        """How to read the table, or each of its partitions."""
        self.forecaster.warn_of_misfit()
        if not is_dask_frame(assets):
            return Columns.of(assets, self.missing, self.dates)
        if (where := self.where).time is not None:
            raise DataError("time= needs the table in memory. Compute it, or keep each asset's latest row first.")
        counted = not self.forecaster.scale.is_rated or isinstance(where.condition, list | tuple)
        counts = (where.condition or self.forecaster.scale.names) if counted else None
        sources = [self.forecaster.predictors.variables, counts, where.total, where.since, where.amount]
        return settle(
            Workers.current(optional=True), assets, Columns.of(assets._meta, self.missing, self.dates), sources
        )

    def outset(self, assets: Any, components: int) -> Outset:
        """For a plan, which tells apart at most so many values of a multiplier."""
        if is_dask_frame(assets):
            raise DataError("A plan or a report needs the table in memory. Compute it first.")
        inventory = self.inventory(table := self._settled(assets).noting())
        judge([table.digest()])
        return Outset(inventory, self.where, self.forecaster, inventory.columns, inventory.since)

    def _table_totals(self, frame: pd.DataFrame, settled: Columns, by: Any, times: Array) -> _Part:
        table = partition_columns(frame, settled)
        inventory = self.inventory(table)
        group, labels = group_rows(inventory.table, by)
        totals = self.totals(inventory, group[inventory.usable], len(labels), times)
        lacking, usable = inventory.positions(~inventory.usable), inventory.positions(inventory.usable)
        unknown = usable[self.forecaster.is_unknown(inventory.columns)] if len(usable) else usable
        return _Part(labels, totals, lacking, unknown, len(group), table.digest(), inventory.latest)

    def forecast(self, assets: Any, by: Any, times: Array) -> pd.DataFrame:
        states, settled = self.forecaster.scale.names, self._settled(assets)
        if not is_dask_frame(assets):
            labels, totals, lacking, unknown, rows, digest, latest = self._table_totals(
                settled.frame, settled, by, times
            )
            judge([digest])
        else:
            workers, latest = Workers.current(optional=True), None
            parts = workers.gather(workers.from_partitions(assets, self._table_totals, lambda _: (settled, by, times)))
            named, part_totals, gaps, unknowns, sizes, digests, _ = zip(*parts, strict=True)
            judge(digests)
            lacking, unknown = _in_whole_table(gaps, sizes), _in_whole_table(unknowns, sizes)
            group, labels = group_rows(Columns.of(pd.concat(named), self.missing), by)
            totals, rows = np.zeros((len(self.coefficients), len(labels), len(times), len(states))), sum(sizes)
            np.add.at(totals.swapaxes(0, 1), group, np.concatenate(part_totals, axis=1).swapaxes(0, 1))
        report_lacking(lacking, rows, "they are left out of the totals")
        if 0 < len(unknown) < rows - len(lacking) and np.isnan(totals).any():
            warn(
                f"The fit cannot forecast the covariates of {len(unknown):,} asset(s), so any total that includes "
                f"them is NaN: {rows_at(unknown)}. Leave them out, or get the totals of the others with by=."
            )
        table = self.forecaster.grouped_table(labels, {"year": times, "state": states}, totals)
        return _dated(self.forecaster.with_scenario(table), latest)

    def figures(self, inventory: Inventory, criterion: Criterion, round_cells: bool) -> Array:
        """(figure, usable asset): those at the estimate, then any lower limits and upper limits."""
        columns, since = inventory.columns, inventory.since
        counts = _cells(inventory, criterion.at_least, round_cells, self.forecaster.dispersion is None)
        if merged := len(since) and _merged([*columns, since, *counts]):
            columns, since, counts = columns[:, merged[1]], since[merged[1]], counts[:, merged[1]]
        figures = np.empty((9 if len(self.coefficients) > 1 else 3, len(since)))

        def fill(chunk: slice) -> None:
            assets = columns[:, chunk], np.ascontiguousarray(counts[:, chunk].T), since[chunk]
            if len(self.coefficients) > 1:
                figures[:, chunk] = self.forecaster.repair_limits(*assets, criterion, self.coefficients)
            else:
                figures[:, chunk] = self.forecaster.repair_figures(*assets, criterion, self.coefficients[0])

        each_chunk(fill, _chunks(len(since), self.forecaster), thread_count(self.threads))
        return figures.take(merged[0], axis=1) if merged else figures

    def _repairs(self, inventory: Inventory, criterion: Criterion, round_cells: bool) -> pd.DataFrame:
        table, usable, *_, latest = inventory
        figures = self.figures(inventory, criterion, round_cells)
        names = [name + end for end in ("", "_lower", "_upper") for name in _FIGURES][: len(figures)]
        if not usable.all():
            known, figures = figures, np.full((len(names), len(usable)), np.nan)
            figures[:, usable] = known
        result = pd.DataFrame(figures.T, table.frame.index, names, copy=False)
        if latest is not None:
            result["last_inspected"], result["stale"] = latest.when, latest.stale
        for place, name in enumerate(table.find(name) for name in as_list(self.where.id)):
            result.insert(place, name, table.frame[name].array.copy())
        return self.forecaster.with_scenario(result)

    def _partition_repairs(self, frame: pd.DataFrame, settled: Columns, *rule: Any) -> pd.DataFrame:
        return self._repairs(self.inventory(partition_columns(frame, settled)), *rule)

    def _review(self, frame: pd.DataFrame, settled: Columns) -> tuple[Array, Digest]:
        inventory = self.inventory(table := partition_columns(frame, settled))
        return inventory.positions(~inventory.usable), table.digest()

    def _lazy_repairs(self, assets: Any, settled: Columns, *rule: Any) -> Any:
        """The table is read once now, since warnings from a lazy result would stay on the workers."""
        workers = Workers.current(optional=True)
        gaps, digests = zip(
            *workers.gather(workers.from_partitions(assets, self._review, lambda _: (settled,))), strict=True
        )
        judge(digests)
        sizes = [digest.rows for digest in digests]
        report_lacking(_in_whole_table(gaps, sizes), sum(sizes), "their figures are NaN")
        each = functools.partial(_quietly, self._partition_repairs, settled, rule)
        return assets.map_partitions(each, meta=each(assets._meta))

    def repair_table(self, assets: Any, criterion: Criterion, round_cells: bool, ranked: bool) -> Any:
        settled = self._settled(assets)
        if is_dask_frame(assets):
            if ranked:
                raise DataError("ranked=True needs the table in memory. Sort the result by years_until_due instead.")
            return self._lazy_repairs(assets, settled, criterion, round_cells)
        inventory = self.inventory(table := settled.noting())
        judge([table.digest()])
        report_lacking(inventory.positions(~inventory.usable), len(inventory.usable), "their figures are NaN")
        result = self._repairs(inventory, criterion, round_cells)
        return _dated(_ranked(result, inventory, len(as_list(self.where.id))) if ranked else result, inventory.latest)


def outset_of(
    forecaster: StateForecaster, assets: Any, components: int, reading: dict[str, Any], kind: type[Network] = Network
) -> Outset:
    """`reading` has any of a forecast's keywords that say how to read the table."""
    where = Condition(None, None, None, None, None, 0)
    if unknown := [name for name in reading if name not in (*where._fields, "missing", "dates", "threads")]:
        raise TypeError(f"plan() got an unexpected keyword argument {unknown[0]!r}")
    where = where._replace(**{name: value for name, value in reading.items() if name in where._fields})
    options = reading.get("threads"), reading.get("missing", ()), reading.get("dates")
    network, table = kind(forecaster, where, forecaster.draws(0, 0), *options).reading(assets)
    # `amount` has served to share a route's area among its sections. The caller multiplies by it.
    network = replace(network, where=network.where._replace(amount=1))
    return network.outset(table, components)._replace(network=network)
