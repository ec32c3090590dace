"""What the search for a plan needs of a network, whether its assets are rated whole or are sections of cells."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from math import prod
from typing import NamedTuple, Self

import numpy as np

from ..arrays import Array, kernel_array
from ..kernels.lanes import WIDTH, aligned
from ..kernels.plan_values import Prices, Tiles
from ..states.network import each_chunk
from .plan_assets import Assets
from .plan_rules import choices_of
from .plan_terms import Projects, Terms
from .treatments import Treatments

WORST_FIRST, FAILURES_ONLY, NOTHING = RIVALS = ("worst first", "failures only", "nothing")
_ENTRIES_AT_ONCE = 2**20  # Of matrices.
_FEWEST_TILES, _CHUNKS = 32, 64


def tiled(values: Array) -> Array:
    """From (asset, ...) to (tile, ..., lane), padded with zeros."""
    if spare := -len(values) % WIDTH:
        values = np.concatenate([values, np.zeros((spare, *values.shape[1:]), values.dtype)])
    return np.ascontiguousarray(np.moveaxis(values.reshape(-1, WIDTH, *values.shape[1:]), 1, -1))


def untiled(values: Array, assets: int) -> Array:
    return np.moveaxis(values, -1, 1).reshape(-1, *values.shape[1:-1])[:assets]


def buffers(shapes: list[tuple[int, ...]]) -> list[Array]:
    """Lanes of these shapes, from one allocation."""
    whole, parts = aligned(sum(map(prod, shapes))), []
    for shape in shapes:
        parts.append(whole[: prod(shape)].reshape(*shape, WIDTH))
        whole = whole[prod(shape) :]
    return parts


@dataclass(frozen=True, eq=False)
class Policy:
    """Each year, spend the budget for the greatest saving at these prices; or by a rival's rule."""

    prices: Array  # (year, limit): of each pot's money and then of each target, in the money of that year.
    softness: float
    rival: str | None = None
    values: dict[int, Array] = field(default_factory=dict)  # What a portfolio keeps of each year.


class Priced(NamedTuple):
    """The least cost at some prices, and its derivatives in them."""

    value: float
    usage: Array
    curvature: Callable[[], Array]  # Minus the Hessian.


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

    tail_years: int  # Over how many years, and on how many assets, the steady prices are found.
    tail_sample: int
    terms: Terms
    tail: Array | None = None  # (year, limit): the prices after the plan. The last hold for ever.

    def __init__(self, assets: Assets, treatments: Treatments, committed: Projects, threads: int) -> None:
        self.assets, self.treatments, self.committed, self.threads = assets, treatments, committed, threads
        self.fraction, self.places = 1.0, np.divmod(np.arange(len(assets)), WIDTH)
        self.choices = choices_of(assets, treatments, committed)
        self.rules = self.choices.rules
        wear, weights, start = self.worn(assets.point)
        seen = start.sum(axis=1).argmax(axis=1).astype(float)
        self.tiles = Tiles(wear, weights, start, tiled(assets.amount), seen, tiled(self.choices.menu), np.empty(0))
        size = max(_FEWEST_TILES, -(-len(wear) // _CHUNKS))
        self._chunks = [slice(first, min(first + size, len(wear))) for first in range(0, len(wear), size)]

    def worn(self, point: Array) -> list[Array]:
        """The wear, weights and start of `Tiles`."""
        upper = np.triu_indices(len(self.assets.shares))

        def tiles(rows: slice) -> list[Array]:
            matrices, weights, start = self.assets.wear(rows, point)
            return [tiled(matrices[..., upper[0], upper[1]]), tiled(weights), tiled(start)]

        def fill(rows: slice) -> None:
            for whole, part in zip(out, tiles(rows), strict=True):
                whole[rows.start // WIDTH : rows.stop // WIDTH] = part

        out = [aligned(-(-len(self.assets) // WIDTH), *part.shape[1:-1]) for part in tiles(slice(0, 1))]
        size = WIDTH * int(np.clip(_ENTRIES_AT_ONCE // out[0][0].size, 1, 512))
        each_chunk(fill, [slice(first, first + size) for first in range(0, len(self.assets), size)], self.threads)
        return out

    @cached_property
    def shares(self) -> Array:
        """(state, asset) in year 0."""
        by_state = self.tiles.start.sum(axis=1).swapaxes(0, 1)
        return by_state.reshape(len(by_state), -1)[:, : len(self.assets)]

    def kernel_prices(self, prices: Array, years: int, softness: float) -> Prices:
        rows, terms = np.minimum(np.arange(years), len(prices) - 1), self.terms
        money, living = kernel_array(1 + prices[rows, : terms.pots]), kernel_array(self.living(prices)[rows])
        return Prices(money, living, kernel_array(terms.counted), rows * prices.shape[1], terms.factor, softness)

    def each_chunk(self, task: Callable[[slice], None]) -> None:
        each_chunk(task, self._chunks, self.threads)

    def later_years(self, years: int) -> int:
        """How many after a plan have prices of their own."""
        return 10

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

    def prepare(self) -> None:
        """Work out what depends on the terms."""
        self.rules = self.rules._replace(ceiling=kernel_array(self.terms.ceiling))

    def living(self, prices: Array) -> Array:
        """A year's cost (year, state), with the prices of the targets."""
        return self.terms.state_costs + prices[:, self.terms.pots :] @ self.terms.counted

    def hurdle(self, prices: Array, year: int) -> Array:
        """What a unit of each pot is worth if it is not spent this year."""
        is_kept = self.terms.carry_over and year + 1 < self.terms.years
        return 1 + is_kept * self.terms.factor * prices[year + is_kept, : self.terms.pots]

    def nudge(self, policy: Policy, year: int, options: int) -> Array:
        """Prices alone would flip like assets together. Gumbel noise splits them as the softened problem does.

        It is (asset, option), or empty where ranking within one budget is enough.
        """
        if policy.rival is None and policy.prices.any() and (policy.prices.shape[1] > 1 or self.terms.carry_over):
            return np.random.default_rng(year).gumbel(size=(len(self.assets), options)) * -policy.softness
        return np.empty((0, options))

    @abstractmethod
    def priced(self, prices: Array, years: int, softness: float) -> Priced:
        """The last row of prices holds for any further years. Without softness, only the value is found."""

    @abstractmethod
    def futures(self, policy: Policy, runs: int, seed: int, point: Array | None = None) -> Futures:
        """At the estimate, with costs and works; or under other coefficients, for ranges."""

    @abstractmethod
    def decide(self, policy: Policy, year: int, found: Array, done: Projects, allowance: Array) -> Works:
        """The works of a year, given the shares (state, asset) that were found."""
