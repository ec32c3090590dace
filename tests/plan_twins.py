"""Slow, obvious twins of `hc.plan`: the linear programme, exhaustive search and a simulation."""

import functools
import itertools

import numpy as np
import pandas as pd
from scipy import optimize, sparse

RATES, STATE_COSTS = np.array([0.12, 0.10, 0.09, 0.10]), np.array([0, 3, 12, 45, 140.0])
TREATMENTS = pd.DataFrame(
    [
        *[("preserve", 2, 40, 1, 0.8), ("preserve", 2, 40, 2, 0.2), ("preserve", 3, 70, 2, 0.6)],
        *[("preserve", 3, 70, 3, 0.4), ("rehabilitate", 3, 180, 1, 0.6), ("rehabilitate", 3, 180, 2, 0.4)],
        *[("rehabilitate", 4, 300, 1, 0.2), ("rehabilitate", 4, 300, 2, 0.6), ("rehabilitate", 4, 300, 3, 0.2)],
        *[("replace", 4, 900, 1, 1), ("replace", 5, 900, 1, 1)],
    ],
    columns=["name", "state", "cost", "to", "probability"],
)


def options_of(treatments, states):
    """(name, state, cost, outcome), with doing nothing first. States count from 0."""
    nothing = [(None, state, 0.0, np.eye(states)[state]) for state in range(states)]
    return nothing + [
        (name, state - 1, rows.cost.iloc[0], np.bincount(rows.to - 1, rows.probability, states))
        for (name, state), rows in treatments.groupby(["name", "state"])
    ]


def linear_programme(matrices, state, amount, treatments, state_costs, budget, discount, **terms):
    """The least cost if the budgets (year, pot) hold on average, and the prices. Nothing counts after the last year.

    `terms` may have `pots` (a number by name), `carry_over`, `bars` and `target` (first state, share, first year).
    """
    (assets, states, _), (years, pots) = matrices.shape, budget.shape
    names, own, cost, outcome = map(np.array, zip(*options_of(treatments, states), strict=True))
    pot = np.array([terms.get("pots", {}).get(name, 0) for name in names])
    here = sparse.kron(sparse.eye(years * assets), own == np.arange(states)[:, None])
    moved = sparse.kron(sparse.eye(years, k=-1), sparse.block_diag(list((outcome @ matrices).swapaxes(1, 2))))
    start = np.append(np.eye(states)[state].ravel(), np.zeros((years - 1) * assets * states))
    worth, summing = (1 + discount) ** -np.arange(years), np.tri(years) if terms.get("carry_over") else np.eye(years)
    rows = sparse.kron(summing, np.kron(amount, cost * (pot == np.arange(pots)[:, None])))
    allowed = summing @ budget
    is_open = amount[:, None] * cost * terms.get("bars", True) <= allowed[:, None, pot]
    if "target" in terms:
        first, share, year = terms["target"]
        counted = sparse.kron(np.eye(years)[year:], np.kron(amount, outcome[:, first:].sum(axis=1)))
        rows, allowed = sparse.vstack([rows, counted]), np.append(allowed, [share * amount.sum()] * (years - year))
    prices = np.kron(worth, np.kron(amount, cost + outcome @ state_costs))
    bounds = np.column_stack([np.zeros(len(prices)), np.where(is_open.ravel(), np.inf, 0)])
    found = optimize.linprog(prices, rows, allowed.ravel(), here - moved, start, bounds)
    return (found.fun, -found.ineqlin.marginals[: years * pots : pots] / worth) if found.success else (np.inf, None)


def exhaustive(matrices, state, amount, treatments, state_costs, budget, years, discount):
    """The least expected cost of any policy that keeps each year's budget."""
    options, states = options_of(treatments, len(state_costs)), len(state_costs)
    later = np.zeros((states,) * len(state))
    for _ in range(years):
        now = np.full(later.shape, np.inf)
        for joint in np.ndindex(*later.shape):
            for chosen in itertools.product(*([o for o in options if o[1] == s] for s in joint)):
                if (paid := amount @ [o[2] for o in chosen]) <= budget:
                    worn = [o[3] @ matrix for o, matrix in zip(chosen, matrices, strict=True)]
                    onward = functools.reduce(lambda values, chances: np.tensordot(chances, values, 1), worn, later)
                    living = amount @ [o[3] @ state_costs for o in chosen]
                    now[joint] = min(now[joint], paid + living + onward / (1 + discount))
        later = now
    return later[tuple(state)]


def followed(plan, matrices, state, treatments, state_costs, years, discount):
    """A tiny network's exact expected cost under `plan.decide`, over every course of events.

    `matrices(year, renewed)` gives each asset's, from the year of its last renewal or -1.
    """
    outcomes = {(name, s): outcome for name, s, _, outcome in options_of(treatments, len(state_costs))}
    amount = plan.assets.amount.to_numpy()

    @functools.cache
    def cost(year, joint, done):
        if year == years:
            return 0.0
        earlier = pd.DataFrame(list(done), columns=["asset", "year", "treatment", "cost", "condition"])
        works = plan.decide(year, np.add(joint, 1), earlier).iloc[:, :5]
        names, done = dict(zip(works.asset, works.treatment, strict=True)), (*done, *works.itertuples(index=False))
        treated = np.array([outcomes[names.get(asset), s] for asset, s in enumerate(joint)])
        renewed = [max([w[1] for w in done if w[0] == k and w[2] == "replace"], default=-1) for k in range(len(joint))]
        worn = np.einsum("as,ast->at", treated, matrices(year, np.array(renewed)))
        courses = itertools.product(*map(np.flatnonzero, worn))
        onward = sum(worn[range(len(joint)), after].prod() * cost(year + 1, after, done) for after in courses)
        return works.cost.sum() + amount @ treated @ state_costs + onward / (1 + discount)

    return cost(0, tuple(state), ())
