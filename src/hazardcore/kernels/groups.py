"""The layout in which the heterogeneity kernel reads rows that share a multiplier.

Identical groups are merged. A *bundle* is a set of groups integrated on one grid of multipliers, so that
they share the work on a setting: groups with one setting and a like number of moves, or else a lone group.
A *run* is a bounded list of a bundle's entries that have one setting; an *entry* is a group's pattern.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .merge import distinct_rows, order_by, row_hashes
from .tiles import BLOCK_ENTRIES, Layout, Rows, standardising

BUNDLE_GROUPS = 256
_MOST_SHARED_MOVES = 256  # Beyond it, posteriors are too narrow to share a grid.


class Groups(NamedTuple):
    settings: Array  # (setting, column), standardised; the last column is the log interval.
    bundle_group: Array  # (bundle + 1,)
    bundle_run: Array  # (bundle + 1,)
    run_setting: Array
    run_entry: Array  # (run + 1,)
    entry_pattern: Array
    entry_weight: Array
    entry_group: Array
    repeats: Array  # (group,): how many identical groups each stands for.
    moves: Array  # (group,): stages passed, in all.
    presence: Array  # (pattern, stage): roughly, the share of the interval spent there, times the cells.


def _stable_order(*keys: Array) -> Array:
    """As `np.lexsort`, for small whole numbers: the last key is the most significant."""
    order = np.arange(len(keys[0]))
    for key in keys:
        if (count := int(key.max()) + 1) > 1:
            order = order.take(order_by(key.take(order), count)[0])
    return order


def _starts(*keys: Array, most: int | None = None) -> Array:
    """Where any of the sorted keys changes, and again after `most` rows."""
    changes = np.zeros(len(keys[0]), bool)
    changes[0] = True
    for key in keys:
        changes[1:] |= key[1:] != key[:-1]
    if most is not None:
        place = np.arange(len(changes))
        changes = (place - np.maximum.accumulate(place * changes)) % most == 0
    return np.flatnonzero(changes)


def pack_groups(rows: Rows, layout: Layout, group: Array, moves: Array, presence: Array) -> tuple[Groups, Array]:
    """Merge rows, given each one's group from 0 and each pattern's moves. Also returns each group's merged one."""
    setting, setting_rows = distinct_rows(rows.columns)
    pattern, weight = rows.pattern, rows.weight
    if (np.diff(group) != 1).any():  # Unless each row is a group, and they are in order.
        order = _stable_order(pattern, setting, group)
        starts = _starts(group[order], setting[order], pattern[order])
        weight = np.add.reduceat(weight[order], starts)
        group, setting, pattern = (key[order[starts]] for key in (group, setting, pattern))

    # Two independent sums of hashes identify a group's contents.
    starts = _starts(group)
    hashes = [row_hashes([setting, pattern, weight]), row_hashes([weight, pattern + 0.5, setting])]
    merged, firsts = distinct_rows(np.array([np.add.reduceat(part, starts) for part in hashes]).view(np.float64))
    if len(firsts) < len(starts):
        keep = (firsts.take(merged) == np.arange(len(starts))).take(group)
        group, setting, pattern, weight = merged.take(group[keep]), setting[keep], pattern[keep], weight[keep]
        starts = _starts(group)

    total_moves = np.add.reduceat(weight * moves[pattern], starts)
    own_setting = setting[starts]
    alone = (np.maximum.reduceat(setting, starts) > own_setting) | (total_moves >= _MOST_SHARED_MOVES)
    kind = np.where(alone, len(setting_rows) + np.arange(len(starts)), own_setting)
    size = np.ceil(np.log2(1 + total_moves) / 2).astype(np.int32)
    placed = _stable_order(pattern[starts], size, kind)
    bundle_group = np.append(_starts(kind[placed], size[placed], most=BUNDLE_GROUPS), len(placed))
    place = np.empty(len(placed), np.int32)
    place[placed] = np.arange(len(placed))
    bundle = np.repeat(np.arange(len(bundle_group) - 1), np.diff(bundle_group))[place[group]]

    order = _stable_order(pattern, setting, bundle)
    runs = _starts(bundle[order], setting[order], most=BLOCK_ENTRIES)
    centre, scale = standardising(layout, len(rows.columns))
    groups = Groups(
        settings=np.ascontiguousarray((rows.columns[:, setting_rows].T - centre) / scale),
        bundle_group=bundle_group,
        bundle_run=np.append(_starts(bundle[order[runs]]), len(runs)),
        run_setting=setting[order[runs]],
        run_entry=np.append(runs, len(order)),
        entry_pattern=pattern[order].astype(np.int32),
        entry_weight=weight[order],
        entry_group=place[group[order]],
        repeats=np.bincount(merged)[placed].astype(float),
        moves=total_moves[placed],
        presence=np.ascontiguousarray(presence),
    )
    return groups, place.take(merged)
