"""The layout in which the heterogeneity kernel reads rows that share a multiplier.

Identical groups are merged. A *bundle* is a set of groups integrated on one grid of multipliers, so that
they share the work on a setting: groups with one setting and a like number of moves, or else a lone group.
A *run* is a bounded list of a bundle's entries that have one setting; an *entry* is a group's pattern.
The lone groups that `bands` can take come first, with like ones together and a run for each entry.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .merge import distinct_rows, order_by, row_hashes
from .tiles import BLOCK_ENTRIES, Layout, Rows, standardising

BUNDLE_GROUPS = 256
BAND_ROWS = 16  # The most distinct rows of a group in a band.
BAND_RUN = 128  # Groups whose bands are always integrated in one go.
_FEWEST_SHARING = 12  # With fewer groups to a setting, bands are quicker than bundles.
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
    levels: Array  # The predictors that the multiplier raises.
    banded: int  # How many bundles are in bands.
    may_peak_twice: bool

    def thinned(self, step: int) -> "Groups":
        """Every so many bundles, standing for all."""
        keep = np.arange(len(self.bundle_group) - 1) % step == step // 2
        sizes, runs, entries = np.diff(self.bundle_group), np.diff(self.bundle_run), np.diff(self.run_entry)
        group, run = keep.repeat(sizes), keep.repeat(runs)
        entry = run.repeat(entries)
        return self._replace(
            bundle_group=np.append(0, sizes[keep].cumsum()),
            bundle_run=np.append(0, runs[keep].cumsum()),
            run_setting=self.run_setting[run],
            run_entry=np.append(0, entries[run].cumsum()),
            entry_pattern=self.entry_pattern[entry],
            entry_weight=self.entry_weight[entry],
            entry_group=(group.cumsum(dtype=np.int32) - 1).take(self.entry_group[entry]),
            repeats=self.repeats[group] * step,
            moves=self.moves[group],
            banded=int(keep[: self.banded].sum()),
        )


class Guide(NamedTuple):
    """What is known of the integrands' shapes."""

    moves: Array  # (pattern,): stages passed.
    presence: Array  # As in `Groups`.
    levels: Array
    is_exact: bool  # Whether a pattern's likelihood starts as the multiplier to the power of its moves.
    may_peak_twice: bool


def _stable_order(*keys: Array) -> Array:
    """As `np.lexsort`, for small whole numbers: the last key is the most significant."""
    order = np.arange(len(keys[0]))
    for key in keys:
        if (count := int(key.max(initial=0)) + 1) > 1:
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


def _extremes(values: Array, starts: Array) -> list[Array]:
    """The largest and the least of each run, if they can differ."""
    return [values] if len(starts) == len(values) else [f.reduceat(values, starts) for f in (np.maximum, np.minimum)]


def pack_groups(rows: Rows, layout: Layout, group: Array, guide: Guide) -> tuple[Groups, Array]:
    """Merge rows, given each one's group from 0. Also returns each group's merged one."""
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

    total_moves = np.add.reduceat(weight * guide.moves[pattern], starts)
    own_setting = setting[starts]
    alone = (np.maximum.reduceat(setting, starts) > own_setting) | (total_moves >= _MOST_SHARED_MOVES)
    lengths = np.diff(starts, append=len(group))
    banded = (total_moves < _MOST_SHARED_MOVES) & (total_moves % 1 == 0) & (lengths <= BAND_ROWS) & guide.is_exact
    banded &= alone | (np.bincount(own_setting).take(own_setting) < _FEWEST_SHARING)
    kind = np.where(alone | banded, len(setting_rows) + np.arange(len(starts)), own_setting)
    size = np.ceil(np.log2(1 + total_moves) / 2).astype(np.int32)
    placed = np.concatenate(
        [
            part.take(_stable_order(*(key.take(part) for key in keys)))
            for part, keys in (
                (np.flatnonzero(banded), (*_extremes(pattern, starts), total_moves.astype(np.int32), lengths)),
                (np.flatnonzero(~banded), (pattern[starts], size, kind)),
            )
        ]
    )
    bundle_group = np.append(_starts(kind[placed], size[placed], most=BUNDLE_GROUPS), len(placed))
    place = np.empty(len(placed), np.int32)
    place[placed] = np.arange(len(placed))
    bundle = np.repeat(np.arange(len(bundle_group) - 1), np.diff(bundle_group))[place[group]]

    within = np.where(banded.take(group), 0, setting)  # A band's rows are ordered by pattern, so that they line up.
    order = _stable_order(pattern, within, bundle) if len(group) > len(placed) else placed
    own_run = np.where(banded.take(group), np.arange(len(group)), within)
    runs = _starts(bundle[order], own_run[order], most=BLOCK_ENTRIES)
    run_setting = setting[order[runs]]
    if len(setting_rows) > len(runs) // 2:  # Then storing them in order beats looking them up.
        setting_rows, run_setting = setting_rows.take(run_setting), np.arange(len(runs), dtype=run_setting.dtype)
    centre, scale = standardising(layout, len(rows.columns))
    groups = Groups(
        settings=np.ascontiguousarray((rows.columns[:, setting_rows].T - centre) / scale),
        bundle_group=bundle_group,
        bundle_run=np.append(_starts(bundle[order[runs]]), len(runs)),
        run_setting=run_setting,
        run_entry=np.append(runs, len(order)),
        entry_pattern=pattern[order].astype(np.int32),
        entry_weight=weight[order],
        entry_group=place[group[order]],
        repeats=np.bincount(merged)[placed].astype(float),
        moves=total_moves[placed],
        presence=np.ascontiguousarray(guide.presence),
        levels=guide.levels,
        banded=int(banded.sum()),
        may_peak_twice=guide.may_peak_twice,
    )
    return groups, place.take(merged)
