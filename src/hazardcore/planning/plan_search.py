"""The best policy for a budget, one that also meets targets, and the least budget that does."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from .plan_portfolio import Futures, Policy, Portfolio
from .plan_prices import Limits, Pricing, find_prices
from .plan_terms import Terms

_TAIL_YEARS, _TAIL_SAMPLE, _FIRST_SAMPLE, LARGE = 80, 384, 8192, 20_000
_DRAWS, _RUNS_A_DRAW = 64, 4
_ROUNDS, _BEYOND_REACH = 6, 2e-3
_BUDGET_STEP = 0.005


def _limits(terms: Terms, aims: Array | None = None) -> Limits:
    """`aims` (year, target) are shares, by default the targets' own."""
    aims = np.tile(terms.limit, (terms.years, 1)) if aims is None else aims
    is_open = np.ones((terms.years, terms.pots + len(terms.limit)), bool)
    is_open[: terms.target_from, terms.pots :] = False
    return Limits(np.hstack([terms.free, aims * terms.total]), is_open, terms.years)


def _steady_prices(sample: Portfolio, terms: Terms) -> Pricing:
    """Those of a longer plan, in which all later years share their prices. Money's come first, then the targets'."""
    allowed, is_open, years = _limits(terms)
    allowed = np.vstack([allowed, np.append(terms.usual, terms.limit * terms.total)])
    is_open, is_money = np.vstack([is_open, is_open[-1]]), np.arange(allowed.shape[1]) < terms.pots
    portfolio = sample.under(terms)
    found = find_prices(portfolio, Limits(allowed, is_open & is_money, years + _TAIL_YEARS), close=1e-3)
    if len(terms.limit):  # Apart, so that a target which this budget cannot sustain still has a price.
        limits = Limits(allowed, is_open & ~is_money, years + _TAIL_YEARS)
        found = find_prices(portfolio, limits, found._replace(softness=0), close=1e-3)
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
        allowed = np.append(terms.usual, terms.limit * terms.total)
        return fixed - tail @ allowed * terms.factor**terms.years / (1 - terms.factor)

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
        runs = np.clip(2 ** (16 + 2 * bool(len(self.terms.limit))) // len(self.portfolio.assets), 4, 4096)
        return self.portfolio.futures(self.policy, int(runs), self.seed)

    @cached_property
    def cost(self) -> tuple[float, float]:
        """With its standard error, by the steadiest estimator."""
        costs = min(self.futures.costs, key=np.std)
        return float(costs.mean() + self._fixed), float(costs.std(ddof=len(costs) > 1) / np.sqrt(len(costs)))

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
        return self._first_sample.sample(_TAIL_SAMPLE)

    @cached_property
    def reduced(self) -> "Search":
        """For questions that take many plans."""
        return self if self._first_sample is self.portfolio else Search(self._first_sample, self.seed)

    def _priced(self, terms: Terms) -> tuple[Portfolio, Pricing]:
        tail = start = None
        if terms.terminal is None:
            steady = _steady_prices(self._tail_sample, terms)
            tail, start = steady.prices[-1], steady._replace(prices=steady.prices[:-1])
            start = start._replace(softness=0) if len(terms.limit) else start
        if self._first_sample is not self.portfolio:
            start = find_prices(self._first_sample.under(terms, tail), _limits(terms), start)
        portfolio = self.portfolio.under(terms, tail)
        return portfolio, find_prices(portfolio, _limits(terms), start)

    def best(self, terms: Terms) -> Solution:
        """Its `excess` says whether it meets the targets."""
        portfolio, pricing = self._priced(terms)
        bound, margin, tried = pricing.bound, np.zeros((terms.years, len(terms.limit))), []
        for attempt in range(1, _ROUNDS + 1):
            solution = Solution(portfolio, Policy(pricing.prices, pricing.softness), self.seed, bound)
            if not solution.excess:
                return solution
            tried.append(solution)
            planned = pricing.used[:, terms.pots :] / terms.total
            if attempt == _ROUNDS or (planned - terms.limit)[terms.target_from :].max() > _BEYOND_REACH:
                break
            # Whole projects and chance take the policy off its prices' course, so it aims lower by as much.
            reached, error = solution.reached
            is_near = reached + error > terms.limit
            margin = np.maximum(
                margin, (reached - np.minimum(planned, terms.limit - margin) + attempt * error) * is_near
            )
            margin += 2e-5 * attempt**2 * (reached > terms.limit)
            pricing = find_prices(portfolio, _limits(terms, terms.limit - margin), pricing)
        return min(tried, key=lambda solution: solution.excess)

    def least(self, terms: Terms) -> Solution:
        """The plan of the least level budget found to meet the targets; if none does, that of an unlimited one."""

        def meeting(budget: float) -> Solution | None:
            level = terms.level(budget)
            return None if level.shortfall.any() or (found := self.best(level)).excess else found

        most = _rounded_up((terms.enough + terms.committed.sum()) * terms.pots * 100)
        if self.reduced is not self:
            guess = self.reduced.least(terms)
            low, high, step = 0.0, float(guess.terms.budget[0].sum()), 0.02
            if guess.excess or not high:
                return self.best(guess.terms)
        else:
            if (ample := self.best(terms.level(most))).excess:
                return ample
            if (best := meeting(0.0)) is not None:
                return best
            spend = (ample.futures.spend.mean(axis=0) + terms.committed).sum(axis=1)
            low, high, step = 0.0, _rounded_up(spend.mean() or most), 0.5
        while (best := meeting(high)) is None:
            if high >= most:
                return self.best(terms.level(most))
            low, high, step = high, min(_rounded_up(high * (1 + step)), most), 2 * step
        while high - low > _BUDGET_STEP * high:
            middle = _rounded_up(np.sqrt(low * high) if low else high / (1 + step))
            if middle >= high or middle < 1e-12 * most:
                break
            if (found := meeting(middle)) is None:
                low = middle
            else:
                high, best, step = middle, found, 2 * step
        return best


def _rounded_up(budget: float) -> float:
    """To three significant digits."""
    power = int(np.floor(np.log10(budget))) - 2
    return float(f"{np.ceil(budget / 10.0**power - 1e-9):.0f}e{power}")
