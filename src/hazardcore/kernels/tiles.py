"""The layout in which likelihood kernels read merged rows.

A row is a *setting* (its covariates and interval) with a *pattern* (its discrete outcome, such as the
states before and after). A *tile* holds WIDTH distinct settings, one a lane. An *entry* is a pattern that
occurs in a tile, with a weight for each lane. So work on a setting is done once, identical rows become one
weight, and all lanes take the same branches. Settings are ordered by pattern, which leaves most tiles with a
single entry when no two rows are alike. A *block* is a bounded run of one tile's entries.
"""

from typing import Any, NamedTuple

import numpy as np

from .._types import Array, kernel_array
from .jit import kernel
from .lanes import WIDTH, aligned
from .merge import distinct_rows, order_by

BLOCK_ENTRIES = 512


class Rows(NamedTuple):
    """What a model hands to the shared likelihood code."""

    columns: Array  # (column, row): the design's columns, then inputs that the kernel reads directly.
    pattern: Array  # (row,) int32
    weight: Array  # (row,), positive
    outcomes: Any  # A named tuple that describes the patterns; see `likelihood.terms`.


class Layout(NamedTuple):
    """How coefficients and columns make the linear predictors."""

    first_coefficient: Array  # (predictor + 1,)
    column: Array  # (coefficient,): -1 for an intercept.
    centre: Array  # (design column,): kernels see (column - centre) / scale.
    scale: Array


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
def _fill_columns(columns: Array, rows: Array, centre: Array, scale: Array, place: Array, out: Array) -> None:
    """Scatter settings to their lanes. Spare lanes repeat the last setting, so they stay finite."""
    for setting in range(len(rows)):
        tile, lane = place[setting] // WIDTH, place[setting] % WIDTH
        for column in range(len(columns)):
            out[tile, column, lane] = (columns[column, rows[setting]] - centre[column]) / scale[column]
    for lane in range((len(rows) - 1) % WIDTH + 1, WIDTH):
        for column in range(len(columns)):
            out[-1, column, lane] = out[-1, column, lane - 1]


@kernel
def _place_settings(lead_pattern: Array, free: Array, place: Array) -> None:
    for setting in range(len(place)):
        place[setting] = free[lead_pattern[setting]]
        free[lead_pattern[setting]] += 1


@kernel
def _number_entries(order: Array, pattern: Array, place: Array, latest: Array, counts: Array, slot: Array) -> None:
    """Visit rows by pattern, numbering each tile's entries from 0."""
    for row in order:
        tile = place[row] // WIDTH
        if latest[tile] != pattern[row]:
            latest[tile] = pattern[row]
            counts[tile] += 1
        slot[row] = counts[tile] - 1


@kernel
def _fill_entries(
    rows: tuple[Array, Array, Array], first_entry: Array, slot: Array, patterns: Array, weights: Array
) -> None:
    pattern, weight, place = rows
    for row in range(len(slot)):
        entry, lane = first_entry[place[row] // WIDTH] + slot[row], place[row] % WIDTH
        patterns[entry] = pattern[row]
        weights[entry, lane] += weight[row]
        slot[row] = entry * WIDTH + lane


def standardising(layout: Layout, columns: int) -> tuple[Array, Array]:
    """The centre and scale of every column, with the inputs left as they are."""
    inputs = columns - len(layout.centre)
    return np.append(layout.centre, np.zeros(inputs)), np.append(layout.scale, np.ones(inputs))


def pack(rows: Rows, layout: Layout) -> tuple[Tiles, Array]:
    """Merge rows into tiles. Also returns each row's slot, `entry * WIDTH + lane`."""
    pattern, weight = kernel_array(rows.pattern, np.int32), kernel_array(rows.weight)
    patterns = len(rows.outcomes.span)
    setting, first_rows = distinct_rows(rows.columns)
    all_distinct = len(first_rows) == len(pattern)
    by_pattern, starts = order_by(pattern, patterns)
    lead = pattern if all_distinct else pattern.take(first_rows)
    place = np.empty(len(lead), np.int32)
    _place_settings(lead, starts if all_distinct else order_by(lead, patterns)[1], place)

    tile_count = -(-len(lead) // WIDTH)
    columns = aligned(tile_count, len(rows.columns))
    _fill_columns(rows.columns, first_rows, *standardising(layout, len(rows.columns)), place, columns)

    row_place = place if all_distinct else place.take(setting)
    counts, slot = np.zeros(tile_count, np.int64), np.empty(len(pattern), np.int64)
    _number_entries(by_pattern, pattern, row_place, np.full(tile_count, -1, np.int32), counts, slot)
    first_entry = np.append(0, counts.cumsum())
    entry_pattern, entry_weight = np.empty(first_entry[-1], np.int32), aligned(first_entry[-1])
    _fill_entries((pattern, weight, row_place), first_entry, slot, entry_pattern, entry_weight)

    blocks = -(-counts // BLOCK_ENTRIES)
    block_tile = np.repeat(np.arange(tile_count), blocks)
    within = np.arange(len(block_tile)) - (blocks.cumsum() - blocks)[block_tile]
    block_entry = np.append(first_entry[block_tile] + within * BLOCK_ENTRIES, first_entry[-1])
    inputs = len(rows.columns) - len(layout.centre)
    return Tiles(
        columns, block_tile, block_entry, entry_pattern, entry_weight, layout.first_coefficient, layout.column, inputs
    ), slot
