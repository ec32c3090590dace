"""The layout in which likelihood kernels read merged rows.

A row is a *setting* (its covariates and interval) with a *pattern* (its discrete outcome, such as the
states before and after). A *tile* holds WIDTH distinct settings, one a lane. An *entry* is a pattern that
occurs in a tile, with a weight for each lane. So work on a setting is done once, identical rows become one
weight, and all lanes take the same branches. Settings are ordered by pattern, which leaves most tiles with a
single entry when no two rows are alike. A *block* is a bounded run of one tile's entries.

Rows may be divided into *strata*, each evaluated with coefficients of its own. A block then has one stratum.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, kernel_array
from .jit import kernel
from .lanes import WIDTH, aligned, prefetch, view
from .merge import distinct_rows, gathered, order_by
from .threads import run_each

BLOCK_ENTRIES = 512
_FEW_ROWS = 50_000  # Not worth a second thread.


class Rows(NamedTuple):
    """What a model hands to the shared likelihood code."""

    columns: Array  # (column, row): the design's columns, then inputs that the kernel reads directly.
    pattern: Array  # (row,) int32
    weight: Array  # (row,), positive
    outcomes: Any  # A named tuple that describes the patterns; see `likelihood.terms`.
    stratum: Array | None = None  # (row,) from 0. The columns must tell strata apart.


class Layout(NamedTuple):
    """How coefficients and columns make the linear predictors."""

    first_coefficient: Array  # (predictor + 1,)
    column: Array  # (coefficient,): -1 for an intercept.
    centre: Array  # (design column,): kernels see (column - centre) / scale.
    scale: Array
    source: Array | None = None  # If given, each is really that of a shorter list, or is fixed at 1 where -1.

    @property
    def size(self) -> int:
        """How many coefficients are free."""
        return len(self.column) if self.source is None else int(self.source.max()) + 1

    def without_last(self) -> "Layout":
        """Without a last predictor that has one coefficient."""
        source = None if self.source is None else self.source[:-1]
        return self._replace(first_coefficient=self.first_coefficient[:-1], column=self.column[:-1], source=source)


class Tiles(NamedTuple):
    columns: Array  # (tile, column, lane), standardised.
    block_tile: Array  # (block,)
    block_entry: Array  # (block + 1,)
    pattern: Array  # (entry,)
    weight: Array  # (entry, lane)
    first_coefficient: Array
    column: Array
    inputs: int  # How many trailing columns are inputs.


@kernel
def _fill_columns(columns: Array, rows: Array, centre: Array, scale: Array, out: Array) -> None:
    """Gather tiles from the settings' rows, in order. Spare lanes repeat the last setting, so they stay finite."""
    for tile in range(len(out)):
        for column in range(len(columns)):
            values = columns[column]
            for lane in range(WIDTH):
                prefetch(values, rows[min((tile + 2) * WIDTH + lane, len(rows) - 1)])
                out[tile, column, lane] = values[rows[min(tile * WIDTH + lane, len(rows) - 1)]]
            place = tile * len(columns) + column
            view(out)[place] = (view(out)[place] - centre[column]) / scale[column]


@kernel
def _invert(order: Array, place: Array) -> None:
    for position in range(len(order)):
        place[order[position]] = position


@kernel
def _number_entries(pattern: Array, place: Array, latest: Array, counts: Array, slot: Array) -> None:
    """Number each tile's entries from 0, given rows ordered by pattern."""
    for k in range(len(slot)):
        tile = place[k] // WIDTH
        if latest[tile] != pattern[k]:
            latest[tile] = pattern[k]
            counts[tile] += 1
        slot[k] = counts[tile] - 1


@kernel
def _fill_entries(
    rows: tuple[Array, Array, Array], first_entry: Array, slot: Array, patterns: Array, weights: Array
) -> None:
    pattern, weight, place = rows
    for k in range(len(slot)):
        entry, lane = first_entry[place[k] // WIDTH] + slot[k], place[k] % WIDTH
        patterns[entry] = pattern[k]
        weights[entry, lane] += weight[k]
        slot[k] = entry * WIDTH + lane


def standardising(layout: Layout, columns: int) -> tuple[Array, Array]:
    """The centre and scale of every column, with the inputs left as they are."""
    inputs = columns - len(layout.centre)
    return np.append(layout.centre, np.zeros(inputs)), np.append(layout.scale, np.ones(inputs))


class Packed(NamedTuple):
    tiles: Tiles
    order: Array  # Of the rows.
    slot: Array  # `entry * WIDTH + lane` of each, in that order.
    stratum_block: Array  # (stratum + 1,)


def _stratified(rows: Rows) -> tuple[Array, Array, Array]:
    """Number the pairs of a stratum and a pattern, in that order. Gives each row's, and each one's two parts."""
    patterns = len(rows.outcomes.span)
    if rows.stratum is None:
        return rows.pattern, np.zeros(patterns, np.int32), np.arange(patterns, dtype=np.int32)
    key = rows.stratum * np.int64(patterns) + rows.pattern
    keys = np.arange(most) if (most := int(key.max()) + 1) <= len(key) else None
    keys, key = np.unique(key, return_inverse=True) if keys is None else (keys, key)
    return key, *np.divmod(keys.astype(np.int32 if most < 2**31 else np.int64), patterns)


def _blocks(first_entry: Array, stratum: Array) -> tuple[Array, Array]:
    """Each block's tile, and where its entries start (block + 1,), given where each tile's do and their strata."""
    starts = first_entry
    if stratum[0] != stratum[-1]:
        starts = np.union1d(first_entry, np.flatnonzero(np.diff(stratum)) + 1)
    blocks = -(-np.diff(starts) // BLOCK_ENTRIES)
    run = np.repeat(np.arange(len(blocks)), blocks)
    block_entry = starts[run] + (np.arange(len(run)) - (blocks.cumsum() - blocks)[run]) * BLOCK_ENTRIES
    tile = run if starts is first_entry else first_entry.searchsorted(block_entry, "right") - 1
    return tile, np.append(block_entry, first_entry[-1])


def pack(rows: Rows, layout: Layout, threads: int = 1) -> Packed:
    """Merge rows into tiles."""
    key, key_stratum, key_pattern = _stratified(rows)
    patterns, threads = len(key_pattern), threads if len(rows.weight) > _FEW_ROWS else 1
    (setting, first_rows), (order, starts) = run_each(
        [lambda: distinct_rows(rows.columns), lambda: order_by(key, patterns)], threads
    )
    if len(first_rows) == len(order):
        setting_rows, place = order, np.arange(len(order), dtype=np.int32)
    else:
        by_lead, place = order_by(key.take(first_rows), patterns)[0], np.empty(len(first_rows), np.int32)
        _invert(by_lead, place)
        setting_rows, place = first_rows.take(by_lead), place.take(setting).take(order)
    tile_count = -(-len(first_rows) // WIDTH)

    columns, standard = aligned(tile_count, len(rows.columns)), standardising(layout, len(rows.columns))

    def gather_columns(start: int, stop: int) -> None:
        _fill_columns(rows.columns, setting_rows[start * WIDTH : stop * WIDTH], *standard, columns[start:stop])

    def gather_entries() -> tuple[Array, ...]:
        pattern = np.repeat(np.arange(patterns, dtype=np.int32), np.diff(starts))
        counts, slot = np.zeros(tile_count, np.int64), np.empty(len(order), np.int64)
        _number_entries(pattern, place, np.full(tile_count, -1, np.int32), counts, slot)
        first_entry = np.append(0, counts.cumsum())
        entry_pattern, entry_weight = np.empty(first_entry[-1], np.int32), aligned(first_entry[-1])
        weight = kernel_array(gathered(rows.weight, order))
        _fill_entries((pattern, weight, place), first_entry, slot, entry_pattern, entry_weight)
        return first_entry, entry_pattern, entry_weight, slot

    middle = tile_count // 3  # The entries take about as long as a third of the columns.
    tasks: list[Any] = [partial(gather_columns, middle, tile_count), gather_entries, partial(gather_columns, 0, middle)]
    first_entry, entry_key, entry_weight, slot = run_each(tasks, threads)[1]
    block_tile, block_entry = _blocks(first_entry, stratum := key_stratum.take(entry_key))
    entries = key_pattern.take(entry_key).astype(np.int32, copy=False), entry_weight
    inputs = len(rows.columns) - len(layout.centre)
    tiles = Tiles(columns, block_tile, block_entry, *entries, layout.first_coefficient, layout.column, inputs)
    return Packed(tiles, order, slot, stratum.take(block_entry[:-1]).searchsorted(np.arange(stratum[-1] + 2)))
