"""Slow, obvious twins of the early-deterioration model, and pipes simulated without the library."""

import naive
import numpy as np
import pandas as pd
from scipy import integrate, linalg

import hazardcore as hc

# Table 2 of Ueno (2021), and the share that the paper classifies as early.
DELAY, SHAPE, LOG_RATES, SHARE = -4.758, 1.344, np.array([-2.338, -3.321, -5.191]), 0.382
TRUTH = np.array([DELAY, np.log(SHAPE), np.log(SHARE / (1 - SHARE)), *LOG_RATES])


def early(rates, age):
    generator = np.diag(rates, 1) - np.diag(np.append(rates, 0))
    return linalg.expm(generator * age)[0]


def delayed(rates, delay_rate, shape, age):
    """Adaptive quadrature of the model's own formula over the log of the wait, which has no singularity."""

    def integrand(log_wait):
        hazard = delay_rate * np.exp(shape * log_wait)
        return shape * hazard * np.exp(-hazard) * early(rates, max(age - np.exp(log_wait), 0))

    end = np.log(age)
    bulk = min(end, -np.log(delay_rate) / shape)
    points = [*(bulk + np.array([-8, -2, 0, 1, 2, 4]) / shape), *(end - 0.1 ** np.arange(1, 7))]
    start = bulk - 36 / shape
    points = [point for point in points if start < point < end]
    begun = integrate.quad_vec(integrand, start, end, epsabs=1e-14, epsrel=1e-12, points=points)[0]
    return begun + np.eye(len(begun))[0] * np.exp(-delay_rate * age**shape)


def states_at(ages, rng, *, share=SHARE, delay=DELAY, shape=SHAPE, log_rates=LOG_RATES):
    """Each pipe's state from 1, and whether it is early. Parameters may differ from pipe to pipe."""
    is_early = rng.random(len(ages)) < share
    wait = np.where(is_early, 0, rng.weibull(shape, len(ages)) * np.exp(-np.asarray(delay) / shape))
    return 1 + naive.advance(np.zeros(len(ages), int), np.exp(log_rates), ages - wait, rng), is_early


def pipe_table(rows=4343, seed=0, **parameters):
    """Pipes inspected once, at a whole age from 1 to 70 years."""
    rng = np.random.default_rng(seed)
    ages = rng.integers(1, 71, rows).astype(float)
    state, is_early = states_at(ages, rng, **parameters)
    return pd.DataFrame({"age": ages, "state": state, "is_early": is_early})


def pipes(table, states=(1, 2, 3, 4), **options):
    return hc.Ratings.from_ages(table, age="age", state="state", states=states, **options)
