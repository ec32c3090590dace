"""Carries chances of states forward through wear and repairs, at rates that are steady or follow a clock."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Array, kernel_array
from ..kernels.carrying import carry, carrying_work
from ..kernels.magnus import GAUSS_NODES, LOG_GAUSS_WEIGHTS, TILT

_FASTEST = 1e9  # A rate at which a state is left at once.
_LARGEST_CHANGE = 300.0
_SHORTEST, _LONGEST = 0.125, 1.0  # Years: the bounds of an ordinary step.


def carried(rates: Array, repairs: Array, start: Array, steps: Array) -> Array:
    """At steady rates, as `kernels.carrying.carry`."""
    rates, repairs, start, steps = map(kernel_array, (np.minimum(rates, _FASTEST), repairs, start, steps))
    out = np.empty((*steps.shape, start.shape[1]))
    carry(rates, repairs, start, steps, carrying_work(start.shape[1]), out)
    return out


class Ageing(NamedTuple):
    """How the clocks of some assets multiply their rates of wear."""

    log_change: Callable[[Array, Array], Array]  # (time, asset, stage), from members and years (time, asset).
    members: Array
    age: Array  # At year 0, of a clock at whose 0 the rates change without limit; otherwise infinite.

    def of(self, rows: Array) -> "Ageing":
        return self._replace(members=self.members.take(rows), age=self.age.take(rows))

    def factors(self, years: Array) -> Array:
        """(time, asset, stage), at years (time, asset)."""
        return np.exp(self.log_change(self.members, years).clip(-_LARGEST_CHANGE, _LARGEST_CHANGE))

    def _halves(self, start: Array, length: Array) -> tuple[Array, Array]:
        """Steady factors for the halves of a step, which match it to fourth order as in `kernels.magnus`."""
        nodes = self.factors(start + GAUSS_NODES[:, None] * length)
        total, ratio = np.einsum("t,tas->as", 2 * np.exp(LOG_GAUSS_WEIGHTS), nodes), (nodes[2] / nodes[0]) ** TILT
        return total / (1 + ratio), total / (1 + 1 / ratio)

    def _lengths(self, now: Array, left: Array, repair: Array) -> Array:
        """Of the next steps. They grow with the time passed, but shrink where a young asset's rates are steep.

        With repairs they shrink towards the end too, since the chances then settle at the latest rates.
        """
        grown, age = np.minimum(0.1 * now, np.where(repair > 0, 0.25 * left, np.inf)), self.age + now
        young = np.maximum(age * np.where(age < 1e-3, 3, 0.4), 1e-12)
        ordinary = 1 / np.clip(2 * repair, 1 / _LONGEST, 1 / _SHORTEST)
        return np.minimum(np.minimum(np.maximum(grown, ordinary), young), left)

    def carried(self, rates: Array, repairs: Array, chances: Array, start: Array, steps: Array) -> Array:
        """Chances (asset, node, step, state) after successive steps (asset, step), from those at the years `start`.

        `rates` are (asset, node, stage). `repairs` are (asset, from, to), or have one row for all.
        """
        (assets, nodes, states), chances = chances.shape, chances.copy()
        out, repair = np.empty((assets, nodes, steps.shape[1], states)), repairs.sum(axis=2).max(axis=1)
        now, repair = start.astype(float), np.broadcast_to(repair, assets)
        for step, left in enumerate(steps.T.astype(float)):
            while len(rows := np.flatnonzero(left > 0)):
                own, moved = self.of(rows), chances[rows].reshape(-1, states)
                length = own._lengths(now[rows], left[rows], repair[rows])
                mended = repairs if len(repairs) == 1 else repairs[rows].repeat(nodes, axis=0)
                for factor in own._halves(now[rows], length):
                    wear = (rates[rows] * factor[:, None]).reshape(-1, states - 1)
                    moved = carried(wear, mended, moved, length.repeat(nodes)[:, None] / 2)[:, 0]
                chances[rows] = moved.reshape(-1, nodes, states)
                now[rows] += length
                left[rows] -= length
            out[:, :, step] = chances
        return out
