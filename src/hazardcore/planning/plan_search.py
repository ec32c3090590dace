"""The best policy for a budget, one that also meets targets, and the least budget that does."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from .plan_portfolio import NOTHING, Futures, Policy, Portfolio
from .plan_prices import DEAR, Limits, Pricing, find_prices, unit_cost
from .plan_terms import Terms

_FIRST_SAMPLE, LARGE = 8192, 20_000
_DRAWS, _RUNS_A_DRAW = 64, 4
_ROUNDS, _BEYOND_REACH, _NEAR = 5, 1e-3, 3e-4
_BUDGET_STEP = 0.01
_DIVERGING = 100  # A target's price, in treatments, that only one which cannot be held reaches.


def _limits(terms: Terms, aims: Array | None = None) -> Limits:
    """`aims` (year, target) are shares, by default the targets' own."""
    aims = np.tile(terms.limit, (terms.years, 1)) if aims is None else aims
    is_open = np.ones((terms.years, terms.pots + len(terms.limit)), bool)
    is_open[: terms.target_from, terms.pots :] = False
    return Limits(np.hstack([terms.free, aims * terms.total]), is_open, terms.years)


def _later_prices(sample: Portfolio, terms: Terms) -> Pricing:
    """Those of a longer plan, whose last years share theirs. Money's are found first, and then the targets'.

    One steady price straight after the plan would let a backlog be cleared at once, so the next years have their own.
    """
    allowed, is_open, *_ = _limits(terms)
    rows = np.minimum(np.arange(terms.years + sample.later_years(terms.years) + 1), terms.years)
    allowed, is_open = np.vstack([allowed, terms.later_allowed])[rows], np.vstack([is_open, is_open[-1]])[rows]
    portfolio, is_money = sample.under(terms), np.arange(allowed.shape[1]) < terms.pots
    limits = Limits(allowed, is_open & is_money, len(rows) + sample.tail_years)
    found = find_prices(portfolio, limits, close=1e-3)
    if len(terms.limit):  # Apart, so that a target which this budget cannot sustain still has a price.
        held = find_prices(portfolio, limits._replace(is_open=is_open & ~is_money), found._replace(softness=0), 1e-3)
        is_impossible = held.prices[terms.years :, terms.pots :].max() > _DIVERGING * unit_cost(portfolio)
        return found if is_impossible else held  # Such a price would swamp the cost.
    return found


@dataclass(frozen=True, eq=False)
class Solution:
    """A policy on a portfolio that has its terms."""

    portfolio: Portfolio
    policy: Policy
    seed: int
    priced_bound: float = -np.inf

    @property
    def terms(self) -> Terms:
        return self.portfolio.terms

    @property
    def _fixed(self) -> float:
        """What no choice changes: commitments, less the price of what the years after the plan allow."""
        terms, tail = self.terms, self.portfolio.tail
        fixed = float(terms.committed.sum(axis=1) @ terms.worth)
        if tail is None:
            return fixed
        worth = terms.factor ** (terms.years + np.arange(len(tail)))
        worth[-1] /= 1 - terms.factor
        return fixed - float(worth @ tail @ terms.later_allowed)

    @cached_property
    def bound(self) -> float:
        """If the targets are missed, that of the budget alone."""
        if not self.excess:
            return float(self.priced_bound + self._fixed)
        limits = _limits(self.terms)
        limits.is_open[:, self.terms.pots :] = False
        return float(find_prices(self.portfolio, limits).bound + self._fixed)

    @cached_property
    def futures(self) -> Futures:
        """At the estimate. A large network needs few, and a target more."""
        runs = np.clip(2 ** (16 + bool(len(self.terms.limit))) // len(self.portfolio.assets), 4, 4096)
        return self.portfolio.futures(self.policy, int(runs), self.seed)

    @cached_property
    def cost(self) -> tuple[float, float]:
        """With its standard error, by the steadiest estimator."""
        costs = min(self.futures.costs, key=np.std)
        return float(costs.mean() + self._fixed), float(costs.std(ddof=len(costs) > 1) / np.sqrt(len(costs)))

    @property
    def cost_within(self) -> float:
        """The part of the cost that falls in the planned years."""
        terms, (spend, shares) = self.terms, (values.mean(axis=0) for values in self.futures[:2])
        return float(((spend + terms.committed).sum(axis=1) + terms.total * shares @ terms.state_costs) @ terms.worth)

    @cached_property
    def spread(self) -> Futures:
        """Futures under draws of the coefficients. For a large network, a sample shows how far each draw moves them."""
        whole, policy = self.portfolio, self.policy
        points = whole.assets.forecaster.draws(_DRAWS, self.seed)
        runs = max(_RUNS_A_DRAW, min(2**12 // len(whole.assets), 64)) * _DRAWS // max(len(points) - 1, 1)
        sample = whole.sample(LARGE // 2) if len(whole.assets) > LARGE else whole
        if sample is not whole:
            sample, policy = sample.under(self.terms, whole.tail), replace(policy, values={})
        parts = []
        for k, point in enumerate(points[len(points) > 1 :], 1):
            found = sample.futures(policy, runs, self.seed + k, point)[:2]
            if sample is not whole:
                # Chance moves a network less than its sample, by the root of the fraction sampled.
                plain, shrink = (
                    sample.futures(policy, runs, self.seed + k, points[0])[:2],
                    np.sqrt(sample.fraction / whole.fraction),
                )
                found = (*found, *plain)  # type: ignore[assignment]
            parts.append(found)
        spend, shares, *plain_parts = map(np.concatenate, zip(*parts, strict=True))
        if plain_parts:
            spend, shares = (
                own.mean(axis=0) + drawn - plain + shrink * (plain - plain.mean(axis=0))
                for own, drawn, plain in zip(self.futures[:2], (spend, shares), plain_parts, strict=True)
            )
            spend, shares = np.clip(spend, 0, self.terms.ceiling[:-1]), np.clip(shares, 0, 1)
        return Futures(spend, shares, np.empty((0, 0)), None)

    @cached_property
    def reached(self) -> tuple[Array, Array]:
        """The shares (year, target) that must keep the limits: on average, or at the confidence. With their errors."""
        terms = self.terms
        shares = (self.futures if terms.confidence is None else self.spread).shares @ terms.counted.T
        error = shares.std(axis=0) / np.sqrt(len(shares))
        if terms.confidence is None:
            return shares.mean(axis=0), error
        return np.quantile(shares, terms.confidence, axis=0, method="higher"), 2 * error

    @property
    def excess(self) -> float:
        """The most by which a target is missed."""
        if not len(self.terms.limit):
            return 0.0
        return float(max((self.reached[0] - self.terms.limit)[self.terms.target_from :].max() - 1e-12, 0))


class Search:
    def __init__(self, portfolio: Portfolio, seed: int) -> None:
        self.portfolio, self.seed = portfolio, seed

    @cached_property
    def _first_sample(self) -> Portfolio:
        return self.portfolio.sample(_FIRST_SAMPLE) if len(self.portfolio.assets) > LARGE else self.portfolio

    @cached_property
    def _tail_sample(self) -> Portfolio:
        return self._first_sample.sample(self.portfolio.tail_sample)

    @cached_property
    def reduced(self) -> "Search":
        """For questions that take many plans."""
        return self if self._first_sample is self.portfolio else Search(self._first_sample, self.seed)

    def _priced(self, terms: Terms) -> tuple[Portfolio, Pricing]:
        tail = start = None
        if terms.terminal is None:
            steady = _later_prices(self._tail_sample, terms)
            tail, start = steady.prices[terms.years :], steady._replace(prices=steady.prices[: terms.years])
            start = start._replace(softness=0) if len(terms.limit) else start
        if self._first_sample is not self.portfolio:
            start = find_prices(self._first_sample.under(terms, tail), _limits(terms), start)
        portfolio = self.portfolio.under(terms, tail)
        return portfolio, find_prices(portfolio, _limits(terms), start)

    def best(self, terms: Terms, margin: Array | None = None) -> Solution:
        """Its `excess` says whether it meets the targets. `margin` (year, target) is how far below to aim first."""
        portfolio, pricing = self._priced(terms)
        bound, tried = pricing.bound, list[Solution]()
        margin = np.zeros((terms.years, len(terms.limit))) if margin is None else margin
        for attempt in range(1, _ROUNDS + 1):
            if margin.any():
                pricing = find_prices(portfolio, _limits(terms, terms.limit - margin), pricing, _NEAR)
            tried.append(solution := Solution(portfolio, Policy(pricing.prices, pricing.softness), self.seed, bound))
            if not solution.excess or _is_beyond_reach(terms, pricing, margin):
                break
            margin = _wider(margin, solution, pricing, attempt)
        return min(tried, key=lambda solution: solution.excess)

    def _guess(self, terms: Terms) -> tuple[float, Array]:
        """The least level budget, and its margin, when the budget is itself priced and any project is affordable."""
        terms = replace(terms, terminal=np.zeros(len(terms.state_costs)), state_costs=0 * terms.state_costs)
        budget, split = 0.05 * terms.total * unit_cost(self.portfolio), terms.level(1.0).budget[0]
        ample, pricing = self.portfolio.under(terms.level(1e3 * terms.enough)), None
        margin = np.zeros((terms.years, len(terms.limit)))
        for attempt in range(1, _ROUNDS + 1):
            limits = _limits(terms, terms.limit - margin)._replace(give=budget * split / DEAR)
            limits.allowed[:, : terms.pots] = -terms.committed
            pricing = find_prices(ample, limits, pricing, _NEAR)
            if _is_beyond_reach(terms, pricing, margin) or not pricing.bought:
                break
            budget = pricing.bought
            policy = Policy(pricing.prices, pricing.softness)
            if not (solution := Solution(self.portfolio.under(terms.level(budget)), policy, self.seed)).excess:
                break
            margin = _wider(margin, solution, pricing, attempt)
        return budget, margin

    def least(self, terms: Terms) -> Solution:
        """The plan of the least level budget found to meet the targets; if none does, that of an unlimited one."""
        nothing = Policy(np.zeros((terms.years, terms.pots + len(terms.limit))), 0.0, NOTHING)
        none = replace(terms.level(0.0), terminal=np.zeros(len(terms.state_costs)))
        if not terms.committed.any() and not Solution(self.portfolio.under(none), nothing, self.seed).excess:
            return self.best(terms.level(0.0))
        guess, margin = self.reduced._guess(terms)
        if self.reduced is not self:  # Chance moves the whole less than its sample.
            margin = margin * (1.0 if terms.confidence else np.sqrt(self._first_sample.fraction))
        most, low, step, best = _rounded_up(100 * (terms.enough + terms.committed.sum())), 0.0, _BUDGET_STEP, None
        budget = high = _rounded_up(guess)
        while True:
            level = terms.level(budget)
            found = None if level.shortfall.any() else self.best(level, margin if step < 0.1 else None)
            if found is not None and not found.excess:
                high, best = budget, found
            elif best is None and step == 4 * _BUDGET_STEP and (ample := self.best(terms.level(most))).excess:
                return ample
            elif budget >= most:
                return self.best(level)
            else:
                low = budget
            if best is None:
                budget = min(_rounded_up(budget * (1 + step)), most)
            elif (budget := _rounded_up(np.sqrt(low * high) if low else high / (1 + 1.5 * step))) >= high or (
                high - low <= 1.5 * _BUDGET_STEP * high or budget < 1e-9 * most
            ):
                return best
            step *= 4


def _is_beyond_reach(terms: Terms, pricing: Pricing, margin: Array) -> bool:
    """Whether even the prices' own course misses the aims. An aim below 0 only presses harder."""
    planned = pricing.used[:, terms.pots :] / terms.total
    return bool((planned - np.maximum(terms.limit - margin, 0))[terms.target_from :].max() > _BEYOND_REACH)


def _wider(margin: Array, solution: Solution, pricing: Pricing, attempt: int) -> Array:
    """Whole projects and chance take a policy off its prices' course, so it aims lower by as much."""
    terms, (reached, error) = solution.terms, solution.reached
    planned = np.minimum(pricing.used[:, terms.pots :] / terms.total, terms.limit - margin)
    needed = (reached - planned + attempt * error) * (reached + error > terms.limit)
    return np.maximum(margin, needed) + 2e-5 * attempt**2 * (reached > terms.limit)


def _rounded_up(budget: float) -> float:
    """To three significant digits."""
    power = int(np.floor(np.log10(budget))) - 2
    return float(f"{np.ceil(budget / 10.0**power - 1e-9):.0f}e{power}")
