"""Forecasts for a whole network: expected amounts by year, and each asset's repair date."""

import copy
import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..arrays import Array
from ..data.cells import in_cells, rounded
from ..data.columns import Columns
from ..data.workers import Workers, is_dask_frame
from ..errors import DataError, rows_at
from ..forecast.arguments import not_negative, whole
from ..forecast.network import expected_totals, repair_figures
from ..inference.pacing import paced
from ..kernels.merge import distinct_rows, order_by
from ..kernels.network import Criterion
from ..kernels.threads import run_split, thread_count
from .inventory import Condition, Inventory, read_inventory, report_lacking

if TYPE_CHECKING:
    from .fit import StateFit

_CHUNK = 8192  # Assets at a time, which bounds the memory beside the output.
_FIGURES = ("risk", "expected_damage", "years_until_due")


def forecast_years(years: Any) -> Array:
    """0 to `years`, or the listed years in order."""
    if np.ndim(years) == 0:
        return np.arange(int(whole(years, "years")) + 1.0)
    if not len(years):
        raise DataError("years is empty.")
    return np.unique(not_negative(years, "years"))


def as_list(names: Any) -> list[Any]:
    return [] if names is None else list(names) if isinstance(names, list | tuple) else [names]


def group_rows(table: Columns, by: Any) -> tuple[Array, pd.DataFrame]:
    """Each row's group, and the groups' labels. A missing label is a group too."""
    names = [table.find(name) for name in as_list(by)]
    if not names or not len(table.frame):
        return np.zeros(len(table.frame), np.int32), table.frame[names].iloc[:0].reindex(range(not names))
    codes, firsts = distinct_rows(np.array([table.labels(name)[0] for name in names], float))
    return codes, table.frame[names].take(firsts).reset_index(drop=True)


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


def totals_by_group(
    fit: "StateFit", inventory: Inventory, group: Array, groups: int, times: Array, coefficients: Array, threads: int
) -> Array:
    """Expected amounts (point, group, time, state)."""
    _, columns, amounts, since = inventory
    totals = np.zeros((len(coefficients), groups, len(times), len(amounts)))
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
        for point, values in enumerate(coefficients):
            part = expected_totals(fit._ensemble(columns[:, rows], values[None]), held, since[rows], starts, times)
            # The first group may go on from the chunk before, so it is added afterwards, in a fixed order.
            border[point], totals[point, own[starts[1:-1]]] = part[0], part[1:]

    _each_chunk(add, len(since), threads)
    for start in sorted(borders):
        totals[:, group[order[start]]] += borders[start]
    return totals


def tidy_totals(fit: "StateFit", labels: pd.DataFrame, times: Array, totals: Array) -> pd.DataFrame:
    table = fit._with_interval({"group": range(len(labels)), "year": times, "state": fit.states}, totals)
    named = labels.take(table.pop("group")).reset_index(drop=True)
    named = named.rename(columns={name: f"{name} (group)" for name in table.columns})
    return pd.concat([named, table], axis=1)


def _network_totals(
    assets: Any,
    fit: "StateFit",
    missing: Any,
    where: Condition,
    by: Any,
    times: Array,
    coefficients: Array,
    threads: int | None,
) -> tuple[pd.DataFrame, Array, Array, int]:
    """The groups' labels, their totals (point, group, time, state), the rows left out, and how many rows there are."""
    table = Columns.of(assets, missing)
    inventory, (group, labels) = read_inventory(fit, table, where), group_rows(table, by)
    totals = totals_by_group(
        fit, inventory, group[inventory.usable], len(labels), times, coefficients, thread_count(threads)
    )
    return labels, totals, np.flatnonzero(~inventory.usable), len(group)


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


def repair_rows(
    assets: Any,
    *,
    fit: "StateFit",
    missing: Any,
    where: Condition,
    id: Any,
    criterion: Criterion,
    round_cells: bool,
    coefficients: Array,
    threads: int | None,
) -> tuple[pd.DataFrame, Array]:
    """A row of figures for each row of the table, and the rows that lack a value."""
    table = Columns.of(assets, missing)
    inventory = read_inventory(fit, table, where)
    columns, since, counts = (
        inventory.columns,
        inventory.since,
        _whole_cells(inventory, criterion.at_least, round_cells),
    )
    if merged := len(since) and _merged([*columns, since, *counts]):
        columns, since, counts = columns[:, merged[1]], since[merged[1]], counts[:, merged[1]]
    names = [f"{name}{end}" for end in ("", "_lower", "_upper")[: 1 + 2 * (len(coefficients) > 1)] for name in _FIGURES]
    figures = np.empty((len(names), len(since)))

    def fill(chunk: slice) -> None:
        own, held = columns[:, chunk], np.ascontiguousarray(counts[:, chunk].T)
        found = [
            repair_figures(lambda rows, v=values: fit._ensemble(own[:, rows], v[None]), held, since[chunk], criterion)  # type: ignore[misc]
            for values in coefficients
        ]
        figures[:, chunk] = np.vstack([found[0], *fit._limits(np.array(found))]) if len(found) > 1 else found[0]

    _each_chunk(fill, len(since), thread_count(threads))
    if merged:
        figures = figures.take(merged[0], axis=1)
    if not inventory.usable.all():
        known, figures = figures, np.full((len(names), len(inventory.usable)), np.nan)
        figures[:, inventory.usable] = known
    result = pd.DataFrame(figures.T, table.frame.index, names, copy=False)
    for place, name in enumerate(table.find(name) for name in as_list(id)):
        result.insert(place, name, table.frame[name].array.copy())
    return result, np.flatnonzero(~inventory.usable)


def forecast_network(
    fit: "StateFit",
    assets: Any,
    missing: Any,
    where: Condition,
    by: Any,
    years: Any,
    coefficients: Array,
    threads: int | None,
) -> pd.DataFrame:
    times = forecast_years(years)
    if not is_dask_frame(assets):
        labels, totals, lacking, rows = _network_totals(assets, fit, missing, where, by, times, coefficients, threads)
    else:
        workers, arguments = Workers.current(), (copy.copy(fit), missing, where, by, times, coefficients, threads)
        parts = workers.gather(workers.from_partitions(assets, _network_totals, lambda _: arguments))
        named, part_totals, gaps, sizes = zip(*parts, strict=True)
        lacking = np.concatenate([gap + offset for gap, offset in zip(gaps, np.cumsum([0, *sizes]), strict=False)])
        group, labels = group_rows(Columns.of(pd.concat(named), missing), by)
        totals, rows = np.zeros((len(coefficients), len(labels), len(times), len(fit.states))), sum(sizes)
        np.add.at(totals.swapaxes(0, 1), group, np.concatenate(part_totals, axis=1).swapaxes(0, 1))
    report_lacking(lacking, rows, "they are left out of the totals")
    return tidy_totals(fit, labels, times, totals)


def _repair_partition(frame: pd.DataFrame, job: Callable[[pd.DataFrame], Any]) -> pd.DataFrame:
    return job(frame)[0]


def repair_table(fit: "StateFit", assets: Any, **options: Any) -> Any:
    job: Any = functools.partial(repair_rows, fit=copy.copy(fit) if is_dask_frame(assets) else fit, **options)
    if is_dask_frame(assets):
        each = functools.partial(_repair_partition, job=job)
        return assets.map_partitions(each, meta=each(assets._meta))
    result, lacking = job(assets)
    report_lacking(lacking, len(result), "their figures are NaN")
    return result
