"""Slow, obvious twins of the hidden model: a simulation event by event, and the forward algorithm with `expm`."""

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import hazardcore as hc

RATES = np.array([0.12, 0.08, 0.06, 0.05])
LIFE = 57.5


def one_step_off(states, share):
    """`share` of the ratings are one step off, half each way, but none beyond the ends."""
    matrix = share / 2 * (np.eye(states, k=1) + np.eye(states, k=-1))
    return matrix + np.diag(1 - matrix.sum(axis=1))


def to_best(rates):
    matrix = np.zeros((len(rates) + 1,) * 2)
    matrix[1:, 0] = rates
    return matrix


def simulate(assets, *, rates=RATES, off=0.0, repairs=None, visits=8, gap=2.0, jitter=0.0, pace=1.0, new=False, seed=0):
    """Inspections with the columns id, year, built, rating and true. `pace` multiplies each asset's wear."""
    rng, states = np.random.default_rng(seed), len(rates) + 1
    repairs = np.zeros((states, states)) if repairs is None else repairs
    pace, shares = np.broadcast_to(pace, assets), np.arange(states, 0, -1) / (states * (states + 1) / 2)
    state = np.zeros(assets, int) if new else rng.choice(states, assets, p=shares)
    gaps = gap * (1 + jitter * rng.uniform(-1, 1, (assets, visits)))
    gaps[:, 0] *= new
    true = np.empty((assets, visits), int)
    for visit in range(visits):
        left, moving = gaps[:, visit].copy(), np.arange(assets)
        while len(moving):  # Every possible move has a clock, and the first to ring happens.
            speeds = repairs[state[moving]] + np.diag(rates, 1)[state[moving]] * pace[moving, None]
            with np.errstate(divide="ignore"):
                clocks = rng.exponential(size=speeds.shape) / speeds
            left[moving] -= clocks.min(axis=1)
            in_time = left[moving] > 0
            moving = moving[in_time]
            state[moving] = clocks.argmin(axis=1)[in_time]
        true[:, visit] = state
    rating = (rng.random((*true.shape, 1)) > one_step_off(states, off).cumsum(axis=1)[true, :-1]).sum(axis=2)
    columns = {"id": np.arange(assets).repeat(visits), "year": 2000 + gaps.cumsum(axis=1).ravel(), "built": 2000.0}
    return pd.DataFrame(columns | {"rating": rating.ravel() + 1, "true": true.ravel() + 1})


def histories(table, states=5, **options):
    labels = list(range(1, states + 1))
    return hc.Histories.from_inspections(table, id="id", time="year", state="rating", states=labels, **options)


def chance(steps, repairs, misrating, first):
    """Of one history. A step is its start ("unknown", "renewed" or None), interval, wear rates and allowed states."""
    vector = np.ones(1)
    for start, interval, wear, allowed in steps:
        if start:
            vector = vector.sum() * (first if start == "unknown" else np.eye(len(first))[0])
        generator = repairs + np.diag(wear, 1)
        vector = vector @ expm((generator - np.diag(generator.sum(axis=1))) * interval) * (misrating @ allowed)
    return vector.sum()


def carried(vector, wear, repairs, start, end):
    """By the forward equations, where `wear(age)` gives the rates. In the root of the age, so that 0 is no trouble."""

    def slope(root, chances):
        generator = repairs + np.diag(wear(max(root, 1e-12) ** 4), 1)
        return 4 * root**3 * chances @ (generator - np.diag(generator.sum(axis=1)))

    span = start**0.25, end**0.25
    return solve_ivp(slope, span, vector, "LSODA", rtol=1e-9, atol=1e-12).y[:, -1] if end > start + 1e-9 else vector


def simulate_ageing(assets, scales, shapes, *, effect=0.0, off=0.0, repair=0.0, variance=0.0, visits=5, seed=0):
    """Stage s has by any age the exposure (age / scale)^shape × exp(effect × x). The worst state may be repaired."""
    rng, states = np.random.default_rng(seed), len(scales) + 1
    x = rng.integers(2, size=assets)
    pace = np.exp(effect * x) * (rng.gamma(1 / variance, variance, assets) if variance else 1)
    ages = rng.uniform(0.5, 25, (assets, 1)) + np.cumsum(rng.uniform(1, 4, (assets, visits)), axis=1) - 1
    age, state, true = np.zeros(assets), np.zeros(assets, int), np.zeros((assets, visits), int)
    while (age < ages[:, -1]).any():
        scale, shape = (np.append(values, 1.0)[state] for values in (scales, shapes))
        wait = rng.exponential(size=assets)
        worn = scale * ((age / scale) ** shape + wait / pace) ** (1 / shape)
        age, state = np.where(state < states - 1, worn, age + wait / max(repair, 1e-9)), (state + 1) % states
        true = np.where(ages >= age[:, None], state[:, None], true)
    rating = (rng.random((*true.shape, 1)) > one_step_off(states, off).cumsum(axis=1)[true, :-1]).sum(axis=2)
    built = (2020 - ages[:, -1] - rng.uniform(0, 1, assets)).repeat(visits)
    columns = {"id": np.arange(assets).repeat(visits), "year": built + ages.ravel(), "built": built}
    return pd.DataFrame(columns | {"age": ages.ravel(), "x": x.repeat(visits), "rating": rating.ravel() + 1})
