"""Slow, obvious twins of the hidden model: a simulation event by event, and the forward algorithm with `expm`."""

import numpy as np
import pandas as pd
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
