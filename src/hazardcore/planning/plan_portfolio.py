"""What the search for a plan needs of a network, whether its assets are rated whole or are sections of cells."""

import copy
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from ..arrays import Array
from .plan_assets import Assets
from .plan_terms import Projects, Terms
from .treatments import Treatments

WORST_FIRST, FAILURES_ONLY, NOTHING = RIVALS = ("worst first", "failures only", "nothing")


@dataclass(frozen=True, eq=False)
class Policy:
    """Each year, spend the budget for the greatest saving at these prices; or by a rival's rule."""

    prices: Array  # (year, limit): of each pot's money and then of each target, in the money of that year.
    softness: float
    rival: str | None = None
    values: dict[int, Array] = field(default_factory=dict)  # By year, if a portfolio keeps them.


class Priced(NamedTuple):
    """The least cost at some prices, and its derivatives in them."""

    value: float
    usage: Array
    curvature: Array  # Minus the Hessian.


class Works(NamedTuple):
    asset: Array
    year: Array
    option: Array  # In the treatments.
    state: Array
    cost: Array
    benefit: Array  # Against waiting a year. NaN for a commitment.
    chance: Array

    @classmethod
    def joined(cls, parts: "list[Works]") -> "Works":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class Futures(NamedTuple):
    """Simulated futures. Commitments are in neither `spend` nor `costs`."""

    spend: Array  # (run, year, pot)
    shares: Array  # (run, year, state), after the year's works.
    costs: Array  # (estimator, run): each has the expected discounted cost as its mean.
    works: Works | None  # Those of the first run.


class Portfolio(ABC):
    """A sample of a network stands for the whole: it gets its `fraction` of the money, and its sums are scaled up."""

    terms: Terms
    tail: Array | None = None  # (limit,): the steady prices after the plan.

    def __init__(self, assets: Assets, treatments: Treatments, committed: Projects, threads: int) -> None:
        self.assets, self.treatments, self.committed, self.threads = assets, treatments, committed, threads
        self.fraction = 1.0

    @property
    @abstractmethod
    def shares(self) -> Array:
        """(state, asset) in year 0."""

    def sample(self, size: int) -> Self:
        """Evenly spaced by class, condition and amount. It has no terms yet, unless it is the whole."""
        if len(self.assets) <= size:
            return self
        order = np.lexsort([self.assets.amount, self.shares.argmax(axis=0), self.assets.asset_class])
        order = order[self.assets.amount[order] > 0]
        rows = np.unique(order[((np.arange(size) + 0.5) * len(order) / size).astype(int)])
        committed = self.committed.among(rows, len(self.assets))
        part = type(self)(self.assets.take(rows), self.treatments, committed, self.threads)
        part.fraction = self.fraction * part.assets.amount.sum() / self.assets.amount.sum()
        return part

    def under(self, terms: Terms, tail: Array | None = None) -> Self:
        """Without `tail` or a terminal cost in the terms, nothing counts after the last year."""
        other = copy.copy(self)
        other.terms, other.tail = terms, tail
        other.prepare()
        return other

    @abstractmethod
    def prepare(self) -> None:
        """Work out what depends on the terms."""

    def living(self, prices: Array) -> Array:
        """A year's cost (year, state), with the prices of the targets."""
        return self.terms.state_costs + prices[:, self.terms.pots :] @ self.terms.counted

    def hurdle(self, prices: Array, year: int) -> Array:
        """What a unit of each pot is worth if it is not spent this year."""
        is_kept = self.terms.carry_over and year + 1 < self.terms.years
        return 1 + is_kept * self.terms.factor * prices[year + is_kept, : self.terms.pots]

    @abstractmethod
    def priced(self, prices: Array, years: int, softness: float) -> Priced:
        """The last row of prices holds for any further years. Without softness, only the value is found."""

    @abstractmethod
    def futures(self, policy: Policy, runs: int, seed: int, point: Array | None = None) -> Futures:
        """At the estimate, with costs and works; or under other coefficients, for ranges."""

    @abstractmethod
    def decide(self, policy: Policy, year: int, found: Array, done: Projects, allowance: Array) -> Works:
        """The works of a year, given the shares (state, asset) that were found."""
