"""Slow and obvious versions of rates that change with age, and of the likelihoods that use them."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import gammaln, xlogy


def matrix(rates_at, start, end):
    """By the forward equations, in the sixth root of age so that a Weibull hazard is smooth."""
    states = len(rates_at(1.0)) + 1

    def slope(root, flat):
        rates = np.append(rates_at(max(root**6, 1e-300)), 0) * 6 * root**5
        return (flat.reshape(states, states) @ (np.diag(-rates) + np.diag(rates[:-1], 1))).ravel()

    span = start ** (1 / 6), end ** (1 / 6)
    if start == end:
        return np.eye(states)
    return solve_ivp(slope, span, np.eye(states).ravel(), "DOP853", rtol=1e-10, atol=1e-14).y[:, -1].reshape(states, -1)


def sequential(before, after, chances):
    tails, total, carried = chances[:, ::-1].cumsum(axis=1)[:, ::-1], 0.0, np.zeros(len(before))
    for s in range(len(before) - 1):
        carried[s], passed, stayed = before[s], after[s + 1 :].sum() - before[s + 1 :].sum(), after[s]
        if carried.sum() > 1e-9:
            passing = carried[: s + 1] * tails[: s + 1, s + 1] / tails[: s + 1, s]
            share, passed = passing.sum() / carried.sum(), max(passed, 0)
            ways = gammaln(passed + stayed + 1) - gammaln(passed + 1) - gammaln(stayed + 1)
            total += ways + xlogy(passed, share) + xlogy(stayed, 1 - share)
            carried[: s + 1] = passed * passing / passing.sum()
    return total


def arrivals(rng, level, slope, weibull=False):
    """The simulated ages (..., stage) at which each stage is passed, by inverting its cumulative hazard.

    The log rate is `level + slope * age`, or with `weibull` `level + slope * log(age)`.
    """
    age, out = np.zeros(level.shape[:-1]), np.empty(level.shape)
    for s, own in enumerate(slope):
        wait = rng.exponential(size=age.shape) / np.exp(level[..., s])
        if weibull:
            age = (age ** (own + 1) + (own + 1) * wait) ** (1 / (own + 1))
        else:
            age = np.log(np.exp(own * age) + own * wait) / own
        out[..., s] = age
    return out
