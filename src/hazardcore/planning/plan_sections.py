"""A network of sections of cells, planned in expected amounts. A section gets at most one treatment a year.

A treatment that renews is paid for on every cell. Any other is a patch, of the cells in the states that it lists.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import Array, kernel_array
from ..errors import DataError, listed, rows_at
from ..kernels.lanes import aligned
from ..kernels.plan_knapsack import room_for_offers, spend
from ..kernels.plan_sections import Cycles, Paths, Query, add_paths, fill_onward, path_shapes
from ..kernels.plan_values import Prices
from ..kernels.threads import run_each
from .plan_assets import Assets
from .plan_portfolio import FAILURES_ONLY, NOTHING, Futures, Policy, Portfolio, Priced, Works, buffers, tiled, untiled
from .plan_terms import Projects
from .treatments import Treatments

_LATER_RENEWALS = np.array([1, 2, 4, 7, 10, 14, 19, 26, 36, 50])  # The years after the plan that are tried.
_LONGEST_TAIL, _NEGLIGIBLE = 300, 1e-3
_CURVED_TILES = 48  # The curvature is by differences, on so many at most.


class _Actions(NamedTuple):
    """Doing nothing, and then each treatment as a class of section gets it."""

    option: Array  # (action,): its worst state's, in the treatments.
    cost: Array  # (action, state)
    effect: Array  # (action, state, new state)
    is_whole: Array
    is_open: Array  # (action, section)


def _actions(assets: Assets, treatments: Treatments) -> _Actions:
    states = len(assets.shares)
    found: dict[tuple[int, ...], Array] = {(): np.ones(len(assets), bool)}
    for kind in np.unique(assets.asset_class):
        for name in np.unique(treatments.treatment[offered := treatments.offered(kind)]):
            key = tuple(np.flatnonzero(offered & (treatments.treatment == name)).tolist())
            found[key] = found.get(key, False) | (assets.asset_class == kind)
    option, is_whole = np.full(len(found), -1), np.zeros(len(found), bool)
    cost, effect = np.zeros((len(found), states)), np.tile(np.eye(states), (len(found), 1, 1))
    for k, key in list(enumerate(found))[1:]:
        own = treatments.take(np.array(key))
        option[k], is_whole[k] = key[own.state.argmax()], own.renews.any()
        if np.ptp(own.pot) or (is_whole[k] and (own.outcome[:, 1:].any() or not own.renews.all() or np.ptp(own.cost))):
            raise DataError(
                f"For sections, {listed([treatments.names[own.treatment[0]]])} must have one pot. If it renews, it "
                f"must lead to the best state at one cost a cell, unlike {rows_at(np.unique(own.row))} of the "
                "treatments. For a patch, set 'renews' to no."
            )
        rows, own = (slice(None), own.take(np.array([0]))) if is_whole[k] else (own.state, own)
        cost[k, rows], effect[k, rows] = own.cost, own.outcome
    return _Actions(option, cost, effect, is_whole, np.array([*found.values()]))


class _Course(NamedTuple):
    """What has been done to each section."""

    origin: Array  # 1 + the year of its last renewal, or 0.
    ready: Array  # (action, section): the year from which it may be repeated.


class SectionPortfolio(Portfolio):
    tail_years, tail_sample = 30, 64

    def __init__(self, assets: Assets, treatments: Treatments, committed: Projects, threads: int) -> None:
        super().__init__(assets, treatments, committed, threads)
        self._actions = actions = _actions(assets, treatments)
        self._name, self._pot, self._wait = (
            np.append(values, nothing)[actions.option]
            for values, nothing in [(treatments.treatment, -1), (treatments.pot, 0), (treatments.repeat_after, 1)]
        )
        source, state = self.choices.source, self.choices.state
        effect = self.rules.effect.copy()
        for option in np.flatnonzero(self.choices.timers.is_committed):  # A patch leaves other cells alone.
            holder = committed.asset[committed.option == source[option]][:1]
            effect[option] = actions.effect[self._action(source[[option]], holder)[0]]
        self.rules = self.rules._replace(effect=effect)
        self._is_whole = np.append(treatments.renews, False)[source]
        self._renewals = np.flatnonzero(self._is_whole & ((state == 0) | ~self.choices.timers.is_committed))
        ways = actions.is_open & actions.is_whole[:, None]
        wait = np.where(ways.sum(axis=0) == 1, self._wait @ ways, 1.0)
        wait[committed.asset] = 1
        self._waits = tiled(wait)

    def _action(self, option: Array, section: Array) -> Array:
        is_named = self._name[:, None] == self.treatments.treatment[option]
        return (is_named & self._actions.is_open[:, section]).argmax(axis=0)

    def _problem(self, prices: Array, years: int, softness: float) -> tuple[Prices, Cycles]:
        terms, calendar = self.terms, self.assets.calendar
        years += 0 if self.tail is None else len(self.tail) - 1
        ends = np.arange(1, years + 1)
        if self.tail is not None:
            never = int(np.clip(np.log(_NEGLIGIBLE) / np.log(terms.factor), 60, _LONGEST_TAIL))
            ends, prices = np.append(ends, years + np.append(_LATER_RENEWALS, never)), np.vstack([prices, self.tail])
        year, origin = np.arange(ends[-1]), np.arange(years + 2 if calendar.ages else 1)[:, None]
        age = np.where(origin > 0, np.maximum(year - origin + 1, 0), -1)
        matrix = kernel_array(calendar.matrix(np.minimum(year, terms.years), age), np.int64)
        terminal = np.zeros(len(self.shares)) if terms.terminal is None else kernel_array(terms.terminal)
        worth = terms.factor ** np.arange(ends[-1] + 1.0)
        cycles = Cycles(self._is_whole, self._renewals, ends, years, matrix, self._waits, terminal, worth)
        return self.kernel_prices(prices, ends[-1], softness), cycles

    def _work(self, cycles: Cycles) -> Paths:
        return Paths(*buffers(path_shapes(self.rules, cycles)))

    def _sums(self, prices: Array, years: int, softness: float, some: Array) -> Array:
        """The value, and then its slopes."""
        given, cycles = self._problem(prices, years, softness)
        usage = aligned(given.slot[-1] + prices.shape[1])
        value = add_paths(self.tiles, self.rules, given, cycles, some, self._work(cycles), usage)
        return np.append(value, usage[: prices.size].sum(axis=1)) / self.fraction

    def priced(self, prices: Array, years: int, softness: float) -> Priced:
        every, found = np.arange(len(self.tiles.amount)), {}
        self.each_chunk(lambda chunk: found.update({chunk.start: self._sums(prices, years, softness, every[chunk])}))
        sums = np.sum([found[start] for start in sorted(found)], axis=0)

        def curvature() -> Array:
            some = every[:: -(-len(every) // _CURVED_TILES)].copy()
            unit = np.where(np.arange(prices.shape[1]) < self.terms.pots, self.treatments.cost.max(initial=1e-9), 1)
            steps = np.append(0, np.tile(1e-3 * softness / unit, len(prices)))
            moved = prices + (np.diag(steps)[:, 1:]).reshape(-1, *prices.shape)
            slopes = np.array(run_each([partial(self._sums, p, years, softness, some) for p in moved], self.threads))
            matrix = (slopes[0, 1:] - slopes[1:, 1:]) / steps[1:, None]
            values, axes = np.linalg.eigh(matrix + matrix.T)
            return axes * np.maximum(values, 0) @ axes.T * (len(every) / len(some) / 2)

        return Priced(float(sums[0]), sums[1:], curvature)

    def _choose(self, policy: Policy, year: int, shares: Array, course: _Course, allowance: Array) -> tuple[Array, ...]:
        """From shares (section, component, state): each section's action, its cost, its benefit and the cost onward.

        The allowance and the course are brought up to date.
        """
        actions, amount, sections = self._actions, self.assets.amount, np.arange(len(self.assets))
        origin = np.where(actions.is_whole, year + 1.0, course.origin[:, None])
        ask = Query(year, tiled(np.einsum("ncs,ast->nact", shares, actions.effect)), tiled(origin), tiled(0 * origin))
        given, every = self._problem(policy.prices, self.terms.years, policy.softness), np.arange(len(ask.out))
        self.each_chunk(
            lambda part: fill_onward(self.tiles, self.rules, *given, every[part], self._work(given[1]), ask)
        )
        onward = untiled(ask.out, len(amount)) * (amount / self.terms.factor**year)[:, None]
        mixed = shares.sum(axis=1)
        cost, benefit = mixed @ actions.cost.T * amount[:, None], onward[:, :1] - onward
        cost[:, actions.is_whole] = amount[:, None] * actions.cost[actions.is_whole, 0]
        is_open = (actions.is_open & (course.ready <= year)).T
        fixed, chosen = self.committed, np.zeros(len(amount), int)
        action = self._action(fixed.option, fixed.asset)
        soon = (fixed.year > year) & (fixed.year < year + self._wait[action])
        is_open[fixed.asset[soon], action[soon]] = is_open[fixed.asset[now := fixed.year == year]] = False
        if policy.rival is None:
            gain = benefit - cost * self.hurdle(policy.prices, year)[self._pot]
            if len(nudge := self.nudge(policy, year, len(actions.cost))):
                gain += (nudge[:, :1] - nudge) * amount[:, None]
        elif policy.rival == FAILURES_ONLY:
            failed = mixed[:, -1:] * self.assets.cells[:, None]  # type: ignore[index]
            is_open &= (actions.effect[:, -1, -1] < 1) & (failed >= 0.5 * actions.is_whole)
            is_open &= cost <= np.where(is_open, cost, np.inf).min(axis=1, keepdims=True)
            gain = cost * mixed[:, -1:]
        else:
            gain = cost * (mixed @ np.arange(mixed.shape[1]))[:, None] * (policy.rival != NOTHING)
        pots, offers = self.terms.pots, room_for_offers(len(amount), cost.size)
        offers.first[:], offers.cost[:] = np.arange(len(amount) + 1) * cost.shape[1], cost.ravel()
        for turn in range(2 * pots if pots > 1 else 1):
            own = np.where(is_open & (self._pot == turn % pots) & (chosen == 0)[:, None], gain, 0)
            later = is_open & (self._pot > turn) & (policy.rival is None)
            own[:, 0] = np.where(later, gain - cost * policy.prices[year, self._pot], 0).max(axis=1)
            offers.gain[:] = own.ravel()
            spend(offers, len(amount), max(allowance[turn % pots], 0.0), policy.rival is None)
            taken = offers.taken[:-1] - offers.first[:-1]
            chosen += taken
            allowance[turn % pots] -= cost[sections, taken].sum()
        paid, benefit = cost[sections, chosen], benefit[sections, chosen]
        chosen[fixed.asset[now]], benefit[fixed.asset[now]] = action[now], np.nan
        self._note(course, year, sections, chosen)
        return chosen, paid, benefit, onward[sections, chosen]

    def _note(self, course: _Course, year: Array | int, section: Array, action: Array) -> None:
        np.maximum.at(course.origin, section, (year + 1) * self._actions.is_whole[action])
        np.maximum.at(course.ready, (action, section), year + self._wait[action])

    def _course(self) -> _Course:
        return _Course(np.zeros(len(self.assets), int), np.zeros(self._actions.is_open.shape, int))

    def _works(self, year: int, shares: Array, chosen: Array, cost: Array, benefit: Array) -> Works:
        own = np.flatnonzero(chosen)
        state = np.rint(shares[own].sum(axis=1) @ np.arange(shares.shape[2])).astype(int)
        option, years = self._actions.option[chosen[own]], np.full(len(own), year)
        return Works(own, years, option, state, cost[own], benefit[own], np.where(years > 0, np.nan, 1))

    def _matrices(self, wear: Array, year: int, origin: Array) -> Array:
        """(section, component, state, state)"""
        calendar, states, (tile, lane) = self.assets.calendar, len(self.shares), self.places
        matrix = calendar.matrix(year, np.where(calendar.ages & (origin > 0), year + 1 - origin, -1))
        full = np.zeros((len(origin), wear.shape[1], states, states))
        full[(..., *np.triu_indices(states))] = wear[tile, :, matrix, :, lane]
        return full

    def futures(self, policy: Policy, runs: int, seed: int, point: Array | None = None) -> Futures:
        if point is not None:
            return self._by_chance(policy, runs, seed, point)
        terms, amount, course = self.terms, self.assets.amount / self.fraction, self._course()
        shares, allowance, works = untiled(self.tiles.start, len(amount)), np.zeros(terms.pots), []
        spent, amounts = np.zeros((terms.years, terms.pots)), np.zeros((terms.years, len(self.shares)))
        for year, money in enumerate(terms.free * self.fraction):
            allowance = allowance * terms.carry_over + money
            chosen, cost, benefit, onward = self._choose(policy, year, shares, course, allowance)
            works.append(self._works(year, shares, chosen, cost, benefit))
            policy.values[year] = np.array([chosen, course.origin, np.nan_to_num(benefit / (cost + 1e-100), nan=-1)])
            shares = shares @ self._actions.effect[chosen]
            spent[year] = np.bincount(self._pot[chosen], cost, terms.pots) / self.fraction
            amounts[year] = np.einsum("n,ncs->s", amount, shares)
            shares = np.einsum("ncs,ncst->nct", shares, self._matrices(self.tiles.wear, year, course.origin))
        after = onward.sum() / self.fraction - amounts[-1] @ self.living(policy.prices)[-1]
        total = (spent.sum(axis=1) + amounts @ terms.state_costs) @ terms.worth
        total += after * terms.worth[-1] * (self.tail is not None or bool(np.any(terms.terminal)))
        return Futures(spent[None], amounts[None] / terms.total, np.array([[total]]), Works.joined(works))

    def _by_chance(self, policy: Policy, runs: int, seed: int, point: Array) -> Futures:
        """The programme on simulated cells. If patches cost more than expected, the least useful are dropped."""
        if not policy.values:
            self.futures(policy, 1, seed)
        terms, rng, actions, count = self.terms, np.random.default_rng(seed), self._actions, len(self.assets)
        wear, weights, start = self.worn(point) if point.size else self.tiles[:3]
        weights, start, sections = untiled(weights, count), untiled(start, count), np.arange(count)
        level = rng.random((runs, count))[:, np.unique(self.assets.group, return_inverse=True)[1], None]
        part = (weights.cumsum(axis=1)[:, :-1] < level).sum(axis=2)
        cells = np.maximum(np.rint(self.assets.cells), 1).astype(np.int64)  # type: ignore[arg-type]
        share = _summing(start[sections, part])
        counts = np.floor(share * cells[:, None] + 1e-9).astype(np.int64)
        known = np.where((self.assets.since > 0)[:, None], 0, counts)
        counts = known + rng.multinomial(cells - known.sum(axis=2), _summing(share * cells[:, None] - known))
        each, allowance = self.assets.amount / cells, np.zeros((runs, terms.pots))
        spent, amounts = np.zeros((runs, terms.years, terms.pots)), np.zeros((runs, terms.years, share.shape[2]))
        for year, money in enumerate(terms.free * self.fraction):
            (chosen, origin), ratio = policy.values[year][:2].astype(int), policy.values[year][2]
            allowance, is_made = allowance * terms.carry_over + money, np.ones((runs, count), bool)
            cost = np.einsum("rns,ns->rn", counts, actions.cost[chosen]) * each * (ratio != -1)
            order = np.lexsort([-ratio, ~actions.is_whole[chosen]])
            for pot in range(terms.pots):
                own = order[(self._pot[chosen] == pot)[order] & (ratio != -1)[order]]
                is_made[:, own] = cost[:, own].cumsum(axis=1) <= allowance[:, [pot]] * (1 + 1e-12)
                spent[:, year, pot] = (cost * is_made)[:, own].sum(axis=1)
            allowance -= spent[:, year]
            run, section = np.nonzero(is_made & (chosen > 0))
            counts[run, section] = rng.multinomial(counts[run, section], actions.effect[chosen[section]]).sum(axis=1)
            amounts[:, year] = np.einsum("n,rns->rs", each, counts)
            counts = rng.multinomial(counts, _summing(self._matrices(wear, year, origin))[sections, part]).sum(axis=2)
        return Futures(spent / self.fraction, amounts / self.fraction / terms.total, np.empty((0, runs)), None)

    def decide(self, policy: Policy, year: int, found: Array, done: Projects, allowance: Array) -> Works:
        course, start = self._course(), untiled(self.tiles.start, len(self.assets))
        self._note(course, done.year, done.asset, self._action(done.option, done.asset))
        shares = start.sum(axis=2, keepdims=True) * found.T[:, None] if year else start
        return self._works(year, shares, *self._choose(policy, year, shares, course, allowance.copy())[:3])


def _summing(chances: Array) -> Array:
    """To at most 1 along the last axis, as NumPy's multinomial needs."""
    chances = np.maximum(chances, 0)
    return chances / (chances.sum(axis=-1, keepdims=True) * (1 + 1e-13) + 1e-300)
