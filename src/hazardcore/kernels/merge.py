"""Find identical rows, and sort by small whole numbers, in linear time."""

import numpy as np

from ..arrays import Array, kernel_array
from .jit import kernel
from .lanes import prefetch

_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
_HALF = np.uint64(32)
_LOW_HALF = np.uint64(0xFFFFFFFF)
_LOOK_AHEAD = 24
_FEW_DISTINCT = 40_000


@kernel
def _mix_in(bits: Array, hashes: Array) -> None:
    for row in range(len(hashes)):
        mixed = (hashes[row] ^ bits[row] ^ (bits[row] >> _HALF)) * _MULTIPLIER
        mixed = (mixed ^ (mixed >> _HALF)) * _MULTIPLIER
        hashes[row] = mixed ^ (mixed >> _HALF)


@kernel
def _number_rows(bits: Array, hashes: Array, table: Array, shift: int, labels: Array, firsts: Array) -> int:
    """Open addressing. A slot holds half of a hash beside a label, so few misses touch the rows.

    Returns how many rows are distinct, or -1 once that is more than `firsts` holds.
    """
    count, rows, wrap = 0, len(hashes), len(table) - 1
    for row in range(rows):
        prefetch(table, np.int64(hashes[min(row + _LOOK_AHEAD, rows - 1)] >> np.uint64(shift)))
        slot = np.int64(hashes[row] >> np.uint64(shift))
        tag = hashes[row] << _HALF
        while True:
            if table[slot] == 0:
                if count == len(firsts):
                    return -1
                firsts[count], labels[row] = row, count
                count += 1
                table[slot] = tag | np.uint64(count)
                break
            if table[slot] & ~_LOW_HALF == tag:
                label = np.int64(table[slot] & _LOW_HALF) - 1
                same = True
                for column in range(len(bits)):
                    same &= bits[column, row] == bits[column, firsts[label]]
                if same:
                    labels[row] = label
                    break
            slot = (slot + 1) & wrap
    return count


def row_hashes(columns: Array | list[Array]) -> Array:
    """A 64-bit hash of each row of equally long columns of numbers."""
    hashes = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        _mix_in(kernel_array(column).view(np.uint64), hashes)
    return hashes


def distinct_rows(columns: Array) -> tuple[Array, Array]:
    """Label the rows of a (column, row) array in order of first appearance.

    Returns each row's label, and each label's first row.
    """
    columns = kernel_array(columns)
    rows, hashes, bits = columns.shape[1], row_hashes(columns), columns.view(np.uint64)
    labels = np.empty(rows, np.int32)
    for most in (min(rows, _FEW_DISTINCT), rows):  # A table that stays in the cache is tried first.
        table_bits, firsts = max(int(most * 1.5).bit_length(), 4), np.empty(most, np.int32)
        count = _number_rows(bits, hashes, np.zeros(1 << table_bits, np.uint64), 64 - table_bits, labels, firsts)
        if count >= 0:
            break
    return labels, firsts[:count]


def sorted_distinct_rows(columns: Array) -> tuple[Array, Array]:
    """Each row's label, and the distinct rows (row, column) in lexical order."""
    labels, firsts = distinct_rows(columns)
    distinct = columns[:, firsts]
    order = np.lexsort(distinct[::-1])
    rank = np.empty(len(order), np.int32)
    rank[order] = np.arange(len(order))
    return rank.take(labels), np.ascontiguousarray(distinct.T[order])


@kernel
def _counting_sort(keys: Array, starts: Array, order: Array) -> None:
    for key in keys:
        starts[key + 2] += 1
    for key in range(2, len(starts)):
        starts[key] += starts[key - 1]
    for row in range(len(keys)):
        order[starts[keys[row] + 1]] = row
        starts[keys[row] + 1] += 1


def order_by(keys: Array, count: int) -> tuple[Array, Array]:
    """The stable order of keys in `range(count)`, and where each key starts in it (count + 1 values)."""
    starts, order = np.zeros(count + 2, np.int64), np.empty(len(keys), np.int32)
    _counting_sort(kernel_array(keys, np.int32), starts, order)
    return order, starts[:-1]


@kernel
def sort_runs(starts: Array, keys: Array, rows: Array) -> None:
    """Sort `keys`, and `rows` with them, within each run `starts[r]:starts[r + 1]`.

    Shell's method is insertion sort on the few inspections of an asset, and is not quadratic on many.
    """
    for run in range(len(starts) - 1):
        start, stop, gap = starts[run], starts[run + 1], 1
        while 9 * gap < stop - start:
            gap = 3 * gap + 1
        while gap:
            for place in range(start + gap, stop):
                key, row, hole = keys[place], rows[place], place
                while hole - gap >= start and keys[hole - gap] > key:
                    keys[hole], rows[hole] = keys[hole - gap], rows[hole - gap]
                    hole -= gap
                keys[hole], rows[hole] = key, row
            gap //= 3
