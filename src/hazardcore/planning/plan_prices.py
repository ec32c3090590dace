"""Finds the prices of money and of targets at which the assets' own best choices keep the limits on average.

At any prices, the least priced cost less the price of all that is allowed is a lower bound on every plan's cost. It is
concave, and is maximised by damped Newton steps on a softened version, which is hardened until the two agree.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from ..arrays import Array
from .plan_portfolio import Portfolio, Priced

CLOSE = 1e-4  # How near the best bound to come, as a share of it.
DEAR = 30.0  # The price of money at which a least budget is bought, beside which other costs hardly count.
_HARDENING, _STAGES, _MOST_STEPS = 4.0, 14, 40
_ELASTIC = 1e-5  # The share by which a target gives way, at a price of one treatment. It keeps prices finite.


class Limits(NamedTuple):
    """By (row, limit). A row is a year, except that the last may stand for several."""

    allowed: Array  # A year's money or amount.
    is_open: Array  # Whether the price is to be found.
    years: int
    give: Array | None = None  # (pot,): if set, a level budget is bought as well, this much for each unit of price.


class Pricing(NamedTuple):
    prices: Array  # (row, limit)
    softness: float
    used: Array  # (row, limit), in a year.
    bound: float
    bought: float  # The level budget, with `Limits.give`.


def unit_cost(portfolio: Portfolio) -> float:
    costs = portfolio.treatments.cost
    return float(costs.mean() if costs.any() else portfolio.terms.state_costs.max() or 1)


class _Dual:
    def __init__(self, portfolio: Portfolio, limits: Limits) -> None:
        terms, (rows, width) = portfolio.terms, limits.allowed.shape
        self.portfolio, self.limits = portfolio, limits
        worth = terms.factor ** np.arange(limits.years)
        self.worth = np.append(worth[: rows - 1], worth[rows - 1 :].sum()).repeat(width)
        is_money = np.tile(np.arange(width) < terms.pots, rows)
        self.unit = np.where(is_money, 1, unit_cost(portfolio))
        usual = np.minimum(limits.allowed[:, : terms.pots].mean(), terms.total * unit_cost(portfolio))
        usual = usual if limits.give is None else DEAR * limits.give.sum()
        self.size = self.worth * np.where(is_money, usual or 1, 0.1 * terms.total)
        self.elastic = np.diag(self.worth * ~is_money * terms.total * _ELASTIC / self.unit)
        self.allowed, self.is_open = self.worth * limits.allowed.ravel(), limits.is_open.ravel()
        self.spread = np.eye(rows * width)  # From the unknowns to the prices.
        if terms.carry_over:  # Money is worth at least what it will be next year.
            for k in range((terms.years - 1) * width - 1, -1, -1):
                self.spread[k] += is_money[k] * terms.factor * self.spread[k + width]
        self.buying = np.zeros(rows * width)
        if limits.give is not None:
            self.buying[is_money] = np.tile(limits.give, rows) * self.worth[is_money] / worth.sum()
            self.buying = self.buying @ self.spread
            self.elastic += np.outer(self.buying, self.buying) * worth.sum() / limits.give.sum()

    def at(self, unknowns: Array, softness: float) -> Priced:
        prices = self.spread @ unknowns
        value, usage, curvature = self.portfolio.priced(
            prices.reshape(self.limits.allowed.shape), self.limits.years, softness
        )
        return Priced(value - prices @ self.allowed, usage, cache(curvature))

    def climb(self, x: Array, softness: float, damping: float, close: float) -> tuple[Array, float, Array, float]:
        """The unknowns, the value and usage there, and the damping to go on with."""
        free, (value, usage, curvature) = self.is_open, self.at(x, softness)
        for _ in range(_MOST_STEPS):
            slope = (self.spread.T @ (usage - self.allowed) - self.elastic @ x)[free]
            reach = (self.unit + self.spread @ x)[free]
            if (
                np.abs(slope) @ np.where(slope > 0, reach, x[free])
                <= close * abs(value) + 1e-12 * self.size @ self.unit
            ):
                break
            bent = (self.spread.T @ curvature() @ self.spread + self.elastic)[np.ix_(free, free)]
            matrix = bent + np.diag(damping * self.size[free] / reach + 1e-12 * bent.diagonal())
            scale = matrix.diagonal() ** -0.5
            root = linalg.cholesky(matrix * scale * scale[:, None], check_finite=False)
            aim = root @ (x[free] / scale) + linalg.solve_triangular(root, slope * scale, "T", check_finite=False)
            trial = x.copy()
            trial[free] = optimize.nnls(root, aim, maxiter=100 * len(aim))[0] * scale
            step = (trial - x)[free]
            if (hoped := slope @ step - step @ bent @ step / 2) <= 1e-13 * abs(value):
                break
            found = self.at(trial, softness)
            gained = found[0] - value - (trial - x) @ self.elastic @ (trial + x) / 2
            damping = max(damping * (0.2 if gained > 0.6 * hoped else 1 if gained > 0.2 * hoped else 6), 1e-9)
            if gained > 0:
                x, (value, usage, curvature) = trial, found
        return x, value, usage, damping


def find_prices(portfolio: Portfolio, limits: Limits, start: Pricing | None = None, close: float = CLOSE) -> Pricing:
    """Prices that are not open stay as in `start`."""
    dual, shape = _Dual(portfolio, limits), limits.allowed.shape
    x, softness, damping = np.zeros(limits.allowed.size), 0.05 * unit_cost(portfolio), 1.0
    if start is not None:
        x = np.maximum(linalg.solve_triangular(dual.spread, start.prices.ravel()), 0)
        softness, damping = start.softness or softness, 0.1
    for stage in range(_STAGES):
        x, value, usage, damping = dual.climb(x, softness, damping, 100 * close)
        if (bound := dual.at(x, 0.0)[0]) - value <= close * abs(bound) or stage == _STAGES - 1:
            break
        softness /= np.clip(
            1.2 * np.sqrt((bound - value) / max(close * abs(bound), 1e-12 * (bound - value))), 2, _HARDENING
        )
    nearer, _, usage, _ = dual.climb(x, softness, damping, 5 * close)
    if nearer is not x:
        bound = max(bound, dual.at(nearer, 0.0)[0])
    prices = (dual.spread @ nearer).reshape(shape)
    return Pricing(
        prices, float(softness), (usage / dual.worth).reshape(shape), float(bound), float(dual.buying @ nearer)
    )
