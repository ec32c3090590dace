"""Wear with repairs that go on at constant rates."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .ageing import END
from .carrying import Ageing, carried
from .hazard import HazardEnsemble
from .multiplier import Multiplier

_EXTREMES = (1e-9, 1e3)  # Of a rate that is not known.
_IMMATERIAL = 1e-6
_MOST_STEPS, _GROWTH, _HALVINGS = 100, 1.35, 18
_SETTLED, _TOLERANCE = 1e-7, 1e-9
_LAST_YEAR = 1000.0  # Up to which a due date is looked for, if clocks advance and repairs go on.


def _whatever_the_unknown(rates: Array, result: Callable[[Array], Array]) -> Array:
    """A result of some rates, NaN wherever it depends on one that is NaN."""
    if not np.isnan(rates).any():
        return result(rates)
    slow, fast = (result(np.where(np.isnan(rates), rate, rates)) for rate in _EXTREMES)
    return np.where(np.isclose(slow, fast, _IMMATERIAL, _IMMATERIAL), slow, np.nan)


class Outlook(NamedTuple):
    """Assets whose true state and multiplier are known only as chances. Repairs go on at least until year 0."""

    rates: Array  # (asset, node, stage): of wear, at each value of the multiplier. NaN where not known.
    chances: Array  # (asset, node, state): of that value and that state, `since` years before year 0.
    since: Array
    repairs: Array  # (1, from, to)
    repairs_go_on: bool
    ageing: Ageing | None = None  # Its clocks were read with the chances.

    def of(self, rows: Array, amount: Array) -> "Outlook":
        """Some of the assets, each counted `amount` times."""
        chances = self.chances.take(rows, axis=0) * amount[:, None, None]
        own = self._replace(rates=self.rates.take(rows, axis=0), chances=chances, since=self.since.take(rows))
        return own._replace(ageing=self.ageing and self.ageing.of(rows))

    def _moved(
        self, rates: Array, chances: Array, steps: Array, start: Array, rows: Array | None = None, is_past: bool = False
    ) -> Array:
        """(asset, node, step, state), after successive steps (asset, step) from `start` years on the clocks.

        The arguments are those of the assets `rows`, or of all.
        """
        (assets, nodes, states), repairs = chances.shape, self.repairs * (is_past or self.repairs_go_on)
        if self.ageing is not None:
            return (self.ageing if rows is None else self.ageing.of(rows)).carried(
                rates, repairs, chances, start, steps
            )
        steps = steps if nodes == 1 else steps.repeat(nodes, axis=0)
        moved = carried(rates.reshape(-1, states - 1), repairs, chances.reshape(-1, states), steps)
        return moved.reshape(assets, nodes, steps.shape[1], states)

    def _now(self, rates: Array) -> Array:
        if not self.since.any():
            return self.chances
        return self._moved(rates, self.chances, self.since[:, None], 0 * self.since, is_past=True)[:, :, 0]

    def in_year_zero(self) -> Array:
        return _whatever_the_unknown(self.rates, self._now)

    def distribution(self, times: Array) -> Array:
        """Chances (asset, time, state) at rising times."""
        steps = np.tile(np.diff(times, prepend=0), (len(self.since), 1))

        def result(rates: Array) -> Array:
            moved = self._moved(rates, self._now(rates), steps, self.since)
            return moved[:, 0] if moved.shape[1] == 1 else moved.sum(axis=1)

        return _whatever_the_unknown(self.rates, result)

    def risk_and_due(self, state: int, probability: float, horizon: float) -> Array:
        """(2, asset): the chance of `state` or worse at the horizon, and when it first reaches `probability`."""

        def result(rates: Array) -> Array:
            now = self._now(rates)
            risk = self._moved(rates, now, np.full((len(now), 1), horizon), self.since)[..., state:].sum(axis=(1, 2, 3))
            return np.array([np.minimum(risk, 1), self._first_time(rates, now, state, probability)])

        return _whatever_the_unknown(self.rates, result)

    def _first_time(self, rates: Array, now: Array, state: int, probability: float) -> Array:
        """With repairs the chance may fall again, so the crossing is bracketed by growing steps from year 0."""
        is_bad = (np.arange(now.shape[2]) >= state).astype(float)

        def excess(chances: Array) -> Array:
            return np.einsum("ans,s->a", chances, is_bad) - probability

        def after(rows: Array, step: Array) -> Array:
            own, start = (rates.take(rows, axis=0), now.take(rows, axis=0)), self.since[rows] + time[rows]
            return self._moved(*own, step[:, None], start, rows)[:, :, 0]

        def slope(rows: Array, chances: Array, step: Array | float) -> Array:
            repairs, wear = self.repairs[0] @ (1 - is_bad) * is_bad, rates[rows, :, state - 1]
            if self.ageing is not None:
                years = self.since[rows] + time[rows] + step
                wear = wear * self.ageing.of(rows).factors(years[None])[0, :, state - 1, None]
            return (wear * chances[..., state - 1] - chances @ repairs).sum(axis=1)

        def stop_at_peaks(rows: Array, later: Array) -> None:
            """Shorten the steps within which the chance rises past its mark and falls back."""
            is_near = low[rows] + 2 * slope(rows, now[rows], 0) * step[rows] > 0
            rows = rows[is_near & (high[rows] < 0) & (slope(rows, later, step[rows]) < 0)]
            peak = step[rows] / 2
            for halving in range(2, _HALVINGS * bool(len(rows))):
                peak += np.sign(slope(rows, after(rows, peak), peak)) * step[rows] / 2**halving
            if len(rows):
                is_past = (found := excess(after(rows, peak))) >= 0
                step[rows[is_past]], high[rows[is_past]] = peak[is_past], found[is_past]

        now, low, high = now.copy(), excess(now), np.full(len(now), np.nan)
        time, rows = np.zeros(len(now)), np.flatnonzero(low < 0)
        step = 0.25 / np.clip(rates.mean(axis=1).max(axis=1) + self.repairs.sum(axis=2).max(), 1e-3, 10)
        never = low < 0
        for _ in range(_MOST_STEPS):
            if not len(rows):
                break
            later = after(rows, step[rows])
            high[rows] = excess(later)
            if self.repairs_go_on:
                stop_at_peaks(rows, later)
            crossed = high[rows] >= 0
            never[rows[crossed]] = False
            if self.ageing is None:
                change = np.einsum("ans->a", np.abs(later - now.take(rows, axis=0)))
                goes_on = ~crossed & ((change > _SETTLED * -high[rows]) | (step[rows] < 10))
            else:  # Chances that have settled may move again.
                goes_on = ~crossed & (time[rows] + step[rows] < (_LAST_YEAR if self.repairs_go_on else END))
            rows = rows[goes_on]
            now[rows], low[rows] = later[goes_on], high[rows]
            time[rows] += step[rows]
            step[rows] *= _GROWTH
        # The Illinois form of false position, within the last step.
        rows = np.flatnonzero((low < 0) & ~never)
        older, newer, by_older, by_newer = np.zeros(len(rows)), step[rows], low[rows], high[rows]
        for _ in range(_MOST_STEPS):
            if not len(rows):
                break
            guess = newer - by_newer * (newer - older) / (by_newer - by_older)
            found = excess(after(rows, guess))
            flips = found * by_newer < 0
            older, by_older = np.where(flips, newer, older), np.where(flips, by_newer, by_older / 2)
            is_open = np.abs(found) > _TOLERANCE * probability
            time[rows[~is_open]] += guess[~is_open]
            rows, older, newer = rows[is_open], older[is_open], guess[is_open]
            by_older, by_newer = by_older[is_open], found[is_open]
        time[rows] += newer
        return np.where(never, np.inf, time)


class RepairedEnsemble(HazardEnsemble):
    """Its transitions have repairs at rates (member, from, to). Its stays and lives are still of wear alone."""

    def __init__(self, rates: Array, repairs: Array, multiplier: Multiplier) -> None:
        super().__init__(rates, multiplier)
        self.repairs = repairs

    def matrices(self, times: Array) -> Array:
        shape, states = (*self.weights.shape, times.shape[1], self.states), self.states

        def each(values: Array, *last: int) -> Array:
            return np.broadcast_to(values, (*shape, *last)).reshape(-1, *last)

        repairs, start = each(self.repairs[:, None, None, None], states, states), each(np.eye(states), states)
        steps = each(times[:, None, :, None, None], 1)

        def result(rates: Array) -> Array:
            return carried(each(rates[:, :, None, None], states - 1), repairs, start, steps).reshape(*shape, states)

        return _whatever_the_unknown(self.rates[:, None] * self.multiplier.values[..., None], result)


class RepairedAgeingEnsemble(RepairedEnsemble):
    """The same with clocks, which no repair resets. `wear` is the ensemble without repairs."""

    ages = True
    log_times = (-40.0, float(np.log(END)))

    def __init__(
        self, wear: HazardEnsemble, rates: Array, repairs: Array, multiplier: Multiplier, ageing: Ageing
    ) -> None:
        super().__init__(rates, repairs, multiplier)
        self._wear, self._ageing = wear, ageing

    def _from(self, start: Array, steps: Array) -> Array:
        """The matrices from the years `start` to the end of each of the successive steps (member, step)."""
        (members, components), states = self.weights.shape, self.states
        chances = np.tile(np.eye(states), (members, components, 1))

        def result(rates: Array) -> Array:
            moved = self._ageing.carried(rates.repeat(states, axis=1), self.repairs, chances, start, steps)
            return moved.reshape(members, components, states, -1, states).swapaxes(2, 3)

        return _whatever_the_unknown(self.rates[:, None] * self.multiplier.values[..., None], result)

    def matrices(self, times: Array) -> Array:
        order = np.argsort(times, axis=1)
        rising = self._from(np.zeros(len(times)), np.diff(np.take_along_axis(times, order, axis=1), prepend=0))
        return np.take_along_axis(rising, order.argsort(axis=1)[:, None, :, None, None], axis=2)

    def steps(self, edges: Array) -> Array:
        edges = np.broadcast_to(edges, (len(self.weights), np.shape(edges)[-1]))
        spans = zip(edges.T, np.diff(edges).T, strict=False)
        return np.concatenate([self._from(start, years[:, None]) for start, years in spans], axis=2)

    def occupancy(self) -> Array:
        return self._wear.occupancy()
