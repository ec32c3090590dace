"""Find identical rows, and sort by small whole numbers, in linear time."""

import numpy as np

from ..arrays import Array, kernel_array
from .jit import inlined, kernel
from .lanes import prefetch

_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
_HALF = np.uint64(32)
_LOW_HALF = np.uint64(0xFFFFFFFF)
_LOOK_AHEAD = 24
_FEW_DISTINCT = 40_000
_HASHED_AT_ONCE, _BLOCK = 2048, 2**15


@kernel
def _mix_in(bits: Array, hashes: Array) -> None:
    for row in range(len(hashes)):
        mixed = (hashes[row] ^ bits[row] ^ (bits[row] >> _HALF)) * _MULTIPLIER
        mixed = (mixed ^ (mixed >> _HALF)) * _MULTIPLIER
        hashes[row] = mixed ^ (mixed >> _HALF)


@inlined
def _home(hashed: int, slots: int) -> int:
    return np.int64((hashed >> _HALF) * np.uint64(slots) >> _HALF)  # type: ignore[return-value]


@kernel
def _number_rows(bits: Array, room: Array, table: Array, labels: Array, firsts: Array) -> int:
    """Open addressing. A slot holds half of a hash beside a label, so few misses touch the rows.

    Rows are hashed a block at a time, in `room`. Returns how many are distinct, or -1 if more than `firsts` holds.
    """
    count, slots = 0, len(table)
    for start in range(0, len(labels), len(room)):
        hashes = room[: len(labels) - start]
        for k in range(len(hashes)):
            hashes[k] = 0
        for column in range(len(bits)):
            _mix_in(bits[column][start:], hashes)
        for k in range(len(hashes)):
            prefetch(table, _home(hashes[min(k + _LOOK_AHEAD, len(hashes) - 1)], slots))
            row, slot, tag = start + k, _home(hashes[k], slots), hashes[k] << _HALF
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
                slot = slot + 1 if slot + 1 < slots else 0
    return count


def row_blocks(rows: int) -> list[slice]:
    """Runs of rows whose temporaries stay in the cache. Whole ones would be fresh pages from the system each time."""
    return [slice(start, start + _BLOCK) for start in range(0, rows, _BLOCK)]


def gathered(values: Array, rows: Array) -> Array:
    """`values[rows]` of flat arrays, without NumPy's copy of all the rows as 64-bit numbers."""
    out = np.empty(len(rows), values.dtype)
    for block in row_blocks(len(rows)):
        out[block] = values.take(rows[block])
    return out


def row_hashes(columns: Array | list[Array]) -> Array:
    """A 64-bit hash of each row of equally long columns of numbers."""
    hashes = np.zeros(len(columns[0]), np.uint64)
    for block in row_blocks(len(hashes)):
        for column in columns:
            _mix_in(kernel_array(column[block]).view(np.uint64), hashes[block])
    return hashes


def distinct_rows(columns: Array) -> tuple[Array, Array]:
    """Label the rows of a (column, row) array in order of first appearance.

    Returns each row's label, and each label's first row.
    """
    bits = kernel_array(columns).view(np.uint64)
    labels, room = np.empty(rows := bits.shape[1], np.int32), np.empty(_HASHED_AT_ONCE, np.uint64)
    for most in (min(rows, _FEW_DISTINCT), rows):  # A table that stays in the cache is tried first.
        firsts = np.empty(most, np.int32)
        if (count := _number_rows(bits, room, np.zeros(2 * most + 1, np.uint64), labels, firsts)) >= 0:
            break
    return labels, firsts[:count]


def sorted_distinct_rows(columns: Array) -> tuple[Array, Array]:
    """Each row's label, and the distinct rows (row, column) in lexical order."""
    labels, firsts = distinct_rows(columns)
    distinct = columns[:, firsts]
    order = np.lexsort(distinct[::-1])
    rank = np.empty(len(order), np.int32)
    rank[order] = np.arange(len(order))
    return gathered(rank, labels), np.ascontiguousarray(distinct.T[order])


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
