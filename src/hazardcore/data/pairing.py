"""Turns a table of inspections into pairs of consecutive inspections of one asset."""

from typing import NamedTuple

import numpy as np

from .._types import Array
from ..kernels.merge import order_by
from .observations import Sieve

IMPROVED = "improvement (repair)"
REPEATED = "repeated date"
SINGLE = "single inspection"
NO_TIME = "zero interval"


class History(NamedTuple):
    """Usable inspections, by asset and then by time."""

    rows: Array
    follows: Array  # Whether each is of the same asset as the one before it.


def sort_inspections(asset: Array, time: Array, damage: Array, sieve: Sieve) -> History:
    """Sort the rows that `sieve` keeps. Of an asset's rows with one date, the most damaged is used."""
    rows = np.flatnonzero(sieve.keep)
    if len(rows):
        rows = rows[order_by(asset[rows], int(asset.max()) + 1)[0]]
    assets = asset[rows]
    follows = np.append(False, assets[1:] == assets[:-1])[: len(rows)]
    if len(unsorted := np.flatnonzero(follows[1:] & (np.diff(time[rows]) <= 0))):
        # Only the assets that are out of order pay for a full sort.
        affected = np.zeros(int(asset.max()) + 1, bool)
        affected[assets[unsorted]] = True
        places = np.flatnonzero(affected[assets])
        part = rows[places]
        rows[places] = part[np.lexsort((-damage[part], time[part], asset[part]))]
        repeated = follows & np.append(False, np.diff(time[rows]) == 0)
        Sieve(rows, sieve).drop(repeated, REPEATED)
        rows, follows = rows[~repeated], follows[~repeated]
    return History(rows, follows)


def consecutive(history: History, sieve: Sieve) -> tuple[Array, Array]:
    """The earlier and the later row of each pair. An asset's only inspection is reported as left out."""
    rows, follows = history
    Sieve(rows, sieve).drop(~follows & ~np.append(follows[1:], False)[: len(rows)], SINGLE)
    later = np.flatnonzero(follows)
    return rows[later - 1], rows[later]
