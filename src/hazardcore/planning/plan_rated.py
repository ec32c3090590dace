"""A network of assets that are each in one state, and are treated by the state that is found."""

from functools import partial

import numpy as np

from ..arrays import Array
from ..inference.likelihood import Spares
from ..kernels.lanes import aligned
from ..kernels.plan_knapsack import Offers, room_for_offers
from ..kernels.plan_runs import Runs, Tally, Year, advance, begin_runs, decide, fill_benefits
from ..kernels.plan_values import Prices, Sums, Tiles, Work, add_priced, fill_steady, fill_values
from ..kernels.threads import run_split
from .plan_portfolio import FAILURES_ONLY, NOTHING, Futures, Policy, Portfolio, Priced, Works, buffers
from .plan_terms import Projects
from .treatments import Treatments

_KEPT_BYTES = 2**28  # Of the values of all years.


def _priorities(treatments: Treatments, rival: str) -> Array:
    """By option of the treatments: worse states first, then the better outcome, then the lower cost. 0 is never."""
    states = treatments.outcome.shape[1]
    after = treatments.outcome @ np.arange(states)
    rank = 1.0 + np.lexsort([-treatments.cost, -after.round(9), treatments.state]).argsort()
    least = {NOTHING: states, FAILURES_ONLY: states - 1}.get(rival, 0)
    return rank * (treatments.state >= least) * (after < treatments.state)


_FEWEST_FOR_A_CHANCE = 50  # Futures. Among fewer, the one that is listed is much of its own evidence.


class RatedPortfolio(Portfolio):
    tail_years, tail_sample = 70, 256

    def later_years(self, years: int) -> int:
        return max(30 - years, 10)

    def _work(self, years: int = 1, size: int = 0) -> Work:
        parts, conditions = self.tiles.last.shape[1:3]
        memories, options = self.rules.follow.shape
        shapes = [(2, conditions), (parts, conditions), (options,), (options,), (parts, years, memories, options)]
        shapes += [(parts, years + 1, conditions), (2, conditions, size), (options + 2, size)]
        return Work(*buffers(shapes))

    def prepare(self) -> None:
        super().prepare()
        (count, parts, states, _), memories = self.tiles.start.shape, len(self.rules.follow)
        self.tiles = self.tiles._replace(last=aligned(count, parts, memories * states))
        if self.terms.terminal is not None:
            self.tiles.last[:] = np.tile(self.terms.terminal, memories)[:, None]
        elif self.tail is not None:
            years = self.terms.years
            prices = np.vstack([self.tail[[0] * years], self.tail])
            self.each_chunk(partial(self._fill_last, self.kernel_prices(prices, len(prices), 0.0)))

    def _fill_last(self, prices: Prices, chunk: slice) -> None:
        work, last = self._work(), self.tiles.last[chunk]
        fill_steady(self.tiles, self.rules, prices, chunk.start, chunk.stop, work)
        out = aligned(len(last), 2, *last.shape[1:3])
        fill_values(self.tiles, self.rules, prices, self.terms.years, chunk.start, work, out)
        last[:] = out[:, 0]

    def priced(self, prices: Array, years: int, softness: float) -> Priced:
        given, size, found = self.kernel_prices(prices, years, softness), prices.size * (softness > 0), {}

        def add(chunk: slice) -> None:
            sums, work = Sums(np.zeros(1), aligned(size), aligned(size, size)), self._work(years if size else 1, size)
            add_priced(self.tiles, self.rules, given, chunk.start, chunk.stop, work, sums)
            found[chunk.start] = sums.value[0], sums.usage.sum(axis=-1), sums.curvature.sum(axis=-1)

        self.each_chunk(add)
        value, usage, upper = (sum(parts) / self.fraction for parts in zip(*map(found.get, sorted(found)), strict=True))
        return Priced(float(value), np.asarray(usage), lambda: upper + np.triu(upper, 1).T)

    def _year(self, policy: Policy, prices: Prices, year: int, allowance: Array, spare: Array | None = None) -> Year:
        """`spare` is an earlier year's values, which are overwritten unless they are kept."""
        terms, options = self.terms, len(self.rules.cost)
        if (values := policy.values.get(year)) is None:
            is_kept = 2 * self.tiles.last.nbytes * terms.years < _KEPT_BYTES
            shape = len(self.tiles.last), 2, *self.tiles.last.shape[1:3]
            values = out = aligned(*shape) if is_kept or spare is None else spare
            given = self.tiles, self.rules, prices, year
            self.each_chunk(lambda chunk: fill_values(*given, chunk.start, self._work(), out[chunk]))
            if is_kept:
                policy.values[year] = values
        priority = np.empty(0)
        if policy.rival is not None:
            priority = np.append(_priorities(self.treatments, policy.rival), 0)[self.choices.source]
        return Year(
            year, values, allowance, self.hurdle(policy.prices, year), self.nudge(policy, year, options), priority
        )

    def _runs(self, keys: Array) -> Runs:
        shape = len(keys), len(self.assets)
        state, memory, part, choice = np.zeros((4, *shape), np.int32)
        return Runs(
            state, memory, part, choice, np.zeros((*shape, self.choices.timers.timer.max() + 1), np.int16), keys
        )

    def _offers(self) -> Offers:
        return room_for_offers(len(self.assets), len(self.assets) * np.diff(self.rules.first).max())

    def _decide(self, prices: Prices, year: Year, runs: Runs, span: tuple[int, int], room: Spares) -> None:
        with room.borrowed() as offers:
            decide(self.tiles, self.rules, prices, self.choices.timers, year, runs, span, offers)

    def _works(self, year: Year, runs: Runs) -> Works:
        choices = self.choices
        asset = np.flatnonzero((choices.source >= 0)[runs.choice[0]])
        option, benefit, amount = runs.choice[0, asset], np.empty(len(asset)), self.assets.amount[asset]
        fill_benefits(self.tiles, self.rules, year, runs, asset, benefit)
        cost, is_committed = self.rules.cost[option] * amount, choices.timers.is_committed[option]
        names = np.append(self.treatments.treatment, -1)[choices.source]
        chance = (names[runs.choice[:, asset]] == names[option]).mean(axis=0)
        if year.number and len(runs.choice) < _FEWEST_FOR_A_CHANCE:
            chance[~is_committed] = np.nan
        benefit = np.where(is_committed, np.nan, benefit * amount)
        years = np.full(len(asset), year.number)
        return Works(asset, years, choices.source[option], choices.state[option], cost, benefit, chance)

    def futures(self, policy: Policy, runs: int, seed: int, point: Array | None = None) -> Futures:
        terms, tiles, count = self.terms, self.tiles, len(self.assets)
        if point is not None and point.size:
            tiles = Tiles._make([*self.worn(point), *tiles[3:]])
        prices = self.kernel_prices(policy.prices, terms.years, policy.softness)
        state = self._runs(np.random.SeedSequence(seed).generate_state(runs, np.uint64))
        begin_runs(tiles, self.assets.group, state)
        spend, amounts = np.zeros((terms.years, runs, terms.pots)), np.zeros((terms.years, runs, len(self.shares)))
        regret, allowance, works = np.zeros((terms.years, runs)), np.zeros((runs, terms.pots)), []
        room, spare = Spares(self._offers), None

        def step(year: Year, begin: int, end: int) -> None:
            t = year.number
            if t:
                self._decide(prices, year, state, (begin, end), room)
            if not begin and point is None:
                before.append(state._replace(state=state.state[:1].copy(), memory=state.memory[:1].copy()))
            tally = Tally(spend[t], amounts[t], regret[t])
            advance(tiles, self.rules, prices, self.choices.timers, year, state, (begin, end), tally)

        for t, money in enumerate(terms.free * self.fraction):
            allowance = allowance * terms.carry_over + money
            year, before = self._year(policy, prices, t, allowance, spare), list[Runs]()
            spare = year.values
            if not t:
                self._decide(prices, year, state, (0, 1), room)
                state.choice[:], allowance[:] = state.choice[0], allowance[0]
            run_split(partial(step, year), runs, self.threads, -(-8192 // count))
            works += [self._works(year, first) for first in before]

        spend, amounts = spend.swapaxes(0, 1) / self.fraction, amounts.swapaxes(0, 1) / self.fraction
        if point is not None:
            return Futures(spend, amounts / terms.total, np.empty((0, runs)), None)
        tile, lane = self.places
        ends = zip(state.part, state.memory * len(self.shares) + state.state, strict=True)
        left = np.array([(tiles.last[tile, part, end, lane] * self.assets.amount).sum() for part, end in ends])
        direct = (spend.sum(axis=2) + amounts @ terms.state_costs) @ terms.worth
        direct += terms.factor**terms.years * left / self.fraction
        # The least priced cost is known, so only the regrets beyond it need simulating.
        used = np.concatenate([spend, amounts @ terms.counted.T], axis=2)
        by_regret = (regret.T / self.fraction - (used * policy.prices).sum(axis=2)) @ terms.worth
        return Futures(spend, amounts / terms.total, np.array([by_regret, direct]), Works.joined(works))

    def decide(self, policy: Policy, year: int, found: Array, done: Projects, allowance: Array) -> Works:
        choices, runs = self.choices, self._runs(np.zeros(1, np.uint64))
        own = np.flatnonzero((choices.source >= 0) & ~choices.timers.is_committed)
        option = own[choices.source[own].argsort()][done.option]
        for earlier in range(year):
            choice, rows = np.zeros(len(self.assets), int), done.year == earlier
            choice[done.asset[rows]] = option[rows]
            runs.memory[0] = choices.follow[runs.memory[0], choice]
        timed = choices.timers.timer[option] >= 0
        ready = (done.year + choices.timers.wait[option])[timed].astype(np.int16)
        np.maximum.at(runs.ready[0], (done.asset[timed], choices.timers.timer[option[timed]]), ready)
        runs.state[0] = found.argmax(axis=0)
        prices = self.kernel_prices(policy.prices, self.terms.years, policy.softness)
        now = self._year(policy, prices, year, allowance[None].copy())
        self._decide(prices, now, runs, (0, 1), Spares(self._offers))
        return self._works(now, runs)
