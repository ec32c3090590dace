"""A network of assets that are each in one state, and are treated by the state that is found."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from ..arrays import Array, kernel_array
from ..kernels.lanes import WIDTH, aligned
from ..kernels.plan_knapsack import room_for_offers
from ..kernels.plan_runs import Runs, Tally, Year, advance, begin_runs, decide, fill_benefits
from ..kernels.plan_values import Prices, Sums, Tiles, Work, add_priced, fill_steady, fill_values
from ..kernels.threads import run_split
from ..states.network import each_chunk
from .plan_assets import Assets
from .plan_portfolio import Futures, Policy, Portfolio, Priced, Works
from .plan_rules import choices_of, priorities
from .plan_terms import Projects
from .treatments import Treatments

_ENTRIES_AT_ONCE = 2**20  # Of matrices.
_FEWEST_TILES, _CHUNKS = 32, 64
_KEPT_BYTES = 2**28  # Of the values of all years.


def _tiled(values: Array) -> Array:
    """From (asset, ...) to (tile, ..., lane), padded with zeros."""
    if spare := -len(values) % WIDTH:
        values = np.concatenate([values, np.zeros((spare, *values.shape[1:]), values.dtype)])
    return np.ascontiguousarray(np.moveaxis(values.reshape(-1, WIDTH, *values.shape[1:]), 1, -1))


class RatedPortfolio(Portfolio):
    def __init__(self, assets: Assets, treatments: Treatments, committed: Projects, threads: int) -> None:
        super().__init__(assets, treatments, committed, threads)
        self._choices = choices_of(assets, treatments, committed)
        self._rules = self._choices.rules
        wear, weights, start = self._worn(assets.point)
        seen = start.sum(axis=1).argmax(axis=1).astype(float)
        self._tiles = Tiles(wear, weights, start, _tiled(assets.amount), seen, _tiled(self._choices.menu), np.empty(0))
        size = max(_FEWEST_TILES, -(-len(wear) // _CHUNKS))
        self._chunks = [slice(first, min(first + size, len(wear))) for first in range(0, len(wear), size)]

    def _worn(self, point: Array) -> list[Array]:
        """The wear, weights and start of `Tiles`."""
        upper = np.triu_indices(len(self.assets.shares))

        def tiles(rows: slice) -> list[Array]:
            matrices, weights, start = self.assets.wear(rows, point)
            return [_tiled(matrices[..., upper[0], upper[1]]), _tiled(weights), _tiled(start)]

        def fill(rows: slice) -> None:
            for whole, part in zip(out, tiles(rows), strict=True):
                whole[rows.start // WIDTH : rows.stop // WIDTH] = part

        out = [aligned(-(-len(self.assets) // WIDTH), *part.shape[1:-1]) for part in tiles(slice(0, 1))]
        size = WIDTH * int(np.clip(_ENTRIES_AT_ONCE // out[0][0].size, 1, 512))
        each_chunk(fill, [slice(first, first + size) for first in range(0, len(self.assets), size)], self.threads)
        return out

    @cached_property
    def shares(self) -> Array:  # type: ignore[override]
        by_state = self._tiles.start.sum(axis=1).swapaxes(0, 1)
        return by_state.reshape(len(by_state), -1)[:, : len(self.assets)]

    def _prices(self, prices: Array, years: int, softness: float) -> Prices:
        rows, terms = np.minimum(np.arange(years), len(prices) - 1), self.terms
        money, living = kernel_array(1 + prices[rows, : terms.pots]), kernel_array(self.living(prices)[rows])
        return Prices(money, living, kernel_array(terms.counted), rows * prices.shape[1], terms.factor, softness)

    def _work(self, years: int = 1, size: int = 0) -> Work:
        parts, conditions = self._tiles.last.shape[1:3]
        memories, options = self._rules.follow.shape
        shapes = [(2, conditions), (parts, conditions), (options,), (options,), (parts, years, memories, options)]
        shapes += [(parts, years + 1, conditions), (2, conditions, size), (options + 2, size)]
        return Work(*(aligned(*shape) for shape in shapes))

    def _each(self, task: Callable[[slice], None]) -> None:
        each_chunk(task, self._chunks, self.threads)

    def prepare(self) -> None:
        self._rules = self._rules._replace(ceiling=kernel_array(self.terms.ceiling))
        (count, parts, states, _), memories = self._tiles.start.shape, len(self._rules.follow)
        self._tiles = self._tiles._replace(last=aligned(count, parts, memories * states))
        if self.terms.terminal is not None:
            self._tiles.last[:] = np.tile(self.terms.terminal, memories)[:, None]
        elif self.tail is not None:
            given = self._tiles, self._rules, self._prices(self.tail[None], self.terms.years + 1, 0.0)
            self._each(lambda chunk: fill_steady(*given, chunk.start, chunk.stop, self._work()))

    def priced(self, prices: Array, years: int, softness: float) -> Priced:
        given, size, found = self._prices(prices, years, softness), prices.size * (softness > 0), {}

        def add(chunk: slice) -> None:
            sums, work = Sums(np.zeros(1), aligned(size), aligned(size, size)), self._work(years if size else 1, size)
            add_priced(self._tiles, self._rules, given, chunk.start, chunk.stop, work, sums)
            found[chunk.start] = sums.value[0], sums.usage.sum(axis=-1), sums.curvature.sum(axis=-1)

        self._each(add)
        value, usage, upper = (sum(parts) / self.fraction for parts in zip(*map(found.get, sorted(found)), strict=True))
        return Priced(float(value), usage, upper + np.triu(upper, 1).T)

    def _year(self, policy: Policy, prices: Prices, year: int, allowance: Array) -> Year:
        terms, options = self.terms, len(self._rules.cost)
        if (values := policy.values.get(year)) is None:
            values = out = aligned(len(self._tiles.last), 2, *self._tiles.last.shape[1:3])
            given = self._tiles, self._rules, prices, year
            self._each(lambda chunk: fill_values(*given, chunk.start, self._work(), out[chunk]))
            if values.nbytes * terms.years < _KEPT_BYTES:
                policy.values[year] = values
        nudge, priority = np.empty((0, options)), np.empty(0)
        if policy.rival is not None:
            priority = np.append(priorities(self.treatments, policy.rival), 0)[self._choices.source]
        elif policy.prices.any() and (policy.prices.shape[1] > 1 or terms.carry_over):
            # Prices alone would flip like assets together. Gumbel noise splits them as the softened problem does.
            nudge = np.random.default_rng(year).gumbel(size=(len(self.assets), options)) * -policy.softness
        return Year(year, values, allowance, self.hurdle(policy.prices, year), nudge, priority)

    def _runs(self, keys: Array) -> Runs:
        shape = len(keys), len(self.assets)
        state, memory, part, choice = np.zeros((4, *shape), np.int32)
        return Runs(
            state, memory, part, choice, np.zeros((*shape, self._choices.timers.timer.max() + 1), np.int16), keys
        )

    def _decide(self, prices: Prices, year: Year, runs: Runs, begin: int, end: int) -> None:
        offers = room_for_offers(len(self.assets), len(self.assets) * np.diff(self._rules.first).max())
        decide(self._tiles, self._rules, prices, self._choices.timers, year, runs, (begin, end), offers)

    def _works(self, year: Year, runs: Runs) -> Works:
        choices = self._choices
        asset = np.flatnonzero((choices.source >= 0)[runs.choice[0]])
        option, benefit, amount = runs.choice[0, asset], np.empty(len(asset)), self.assets.amount[asset]
        fill_benefits(self._tiles, self._rules, year, runs, asset, benefit)
        cost, is_committed = self._rules.cost[option] * amount, choices.timers.is_committed[option]
        names = np.append(self.treatments.treatment, -1)[choices.source]
        chance = (names[runs.choice[:, asset]] == names[option]).mean(axis=0)
        benefit = np.where(is_committed, np.nan, benefit * amount)
        years = np.full(len(asset), year.number)
        return Works(asset, years, choices.source[option], choices.state[option], cost, benefit, chance)

    def futures(self, policy: Policy, runs: int, seed: int, point: Array | None = None) -> Futures:
        terms, tiles, count = self.terms, self._tiles, len(self.assets)
        if point is not None and point.size:
            tiles = Tiles(*self._worn(point), *tiles[3:])
        prices = self._prices(policy.prices, terms.years, policy.softness)
        state = self._runs(np.random.SeedSequence(seed).generate_state(runs, np.uint64))
        begin_runs(tiles, self.assets.group, state)
        spend, amounts = np.zeros((terms.years, runs, terms.pots)), np.zeros((terms.years, runs, len(self.shares)))
        regret, allowance, works = np.zeros((terms.years, runs)), np.zeros((runs, terms.pots)), []

        def step(year: Year, begin: int, end: int) -> None:
            t = year.number
            if t:
                self._decide(prices, year, state, begin, end)
            if not begin and point is None:
                before.append(state._replace(state=state.state[:1].copy(), memory=state.memory[:1].copy()))
            tally = Tally(spend[t], amounts[t], regret[t])
            advance(tiles, self._rules, prices, self._choices.timers, year, state, (begin, end), tally)

        for t, money in enumerate(terms.free * self.fraction):
            allowance = allowance * terms.carry_over + money
            year, before = self._year(policy, prices, t, allowance), list[Runs]()
            if not t:
                self._decide(prices, year, state, 0, 1)
                state.choice[:], allowance[:] = state.choice[0], allowance[0]
            run_split(partial(step, year), runs, self.threads, -(-8192 // count))
            works += [self._works(year, first) for first in before]

        spend, amounts = spend.swapaxes(0, 1) / self.fraction, amounts.swapaxes(0, 1) / self.fraction
        if point is not None:
            return Futures(spend, amounts / terms.total, np.empty((0, runs)), None)
        tile, lane = np.divmod(np.arange(count), WIDTH)
        ends = zip(state.part, state.memory * len(self.shares) + state.state, strict=True)
        left = np.array([(tiles.last[tile, part, end, lane] * self.assets.amount).sum() for part, end in ends])
        direct = (spend.sum(axis=2) + amounts @ terms.state_costs) @ terms.worth
        direct += terms.factor**terms.years * left / self.fraction
        # The least priced cost is known, so only the regrets beyond it need simulating.
        used = np.concatenate([spend, amounts @ terms.counted.T], axis=2)
        by_regret = (regret.T / self.fraction - (used * policy.prices).sum(axis=2)) @ terms.worth
        return Futures(spend, amounts / terms.total, np.array([by_regret, direct]), Works.joined(works))

    def decide(self, policy: Policy, year: int, found: Array, done: Projects, allowance: Array) -> Works:
        choices, runs = self._choices, self._runs(np.zeros(1, np.uint64))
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
        prices = self._prices(policy.prices, self.terms.years, policy.softness)
        now = self._year(policy, prices, year, allowance[None].copy())
        self._decide(prices, now, runs, 0, 1)
        return self._works(now, runs)
