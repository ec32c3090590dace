"""The uncertainty of a stochastic matrix whose estimate may lie on the boundary."""

import functools
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from scipy import special

from ...arrays import Array
from ...inference.roots import first_root
from .tally import Tally

_LAST = 1 - 1e-12
_LEAST_VISITS = 0.5
_LEAST_SLOPE = 1e-3  # An entry at 0 with less is not held there by the data.


class Curvature(NamedTuple):
    axes: Array  # (entry, axis): the principal directions within the face that the estimate lies on.
    information: Array  # Along each axis.
    unknown: Array  # Whether the data fail to determine each state's row.
    unvisited: Array  # Whether that is because no period begins in the state.


def curvature(tally: Tally, point: Array, unit: float) -> Curvature:
    """`unit` is the weight of a typical row, at most 1."""
    band = tally.band
    gradient, hessian, _ = tally.second_order(point)
    trades = band.trades(band.largest(point))
    movable = trades.any(axis=0)

    def principal(free: Array) -> tuple[Array, Array]:
        information, directions = np.linalg.eigh(-trades[:, free].T @ hessian @ trades[:, free])
        return trades[:, free] @ directions, np.abs(information)

    # A ridge of equally good matrices may end at the boundary, so zeros that nothing holds count as free here.
    axes, information = principal(movable & ((point > 0) | (gradient @ trades > -_LEAST_SLOPE * unit)))
    vague = (axes**2 / np.maximum(information, 1e-8 * unit)).sum(axis=1) > 1 / unit  # A standard error above 1.
    visits = band.row_sums(point * gradient)
    if (idle := visits == 0).any():
        # The row of a state that is never visited could be anything, and some choice may make a detour free.
        for step in range(1, band.states):
            moving = band.column == np.minimum(band.row + step, band.column[band.largest(band.column)][band.row])
            slopes = tally.evaluate(np.where(idle, moving, point)[None], 1).gradients[0] @ trades
            vague |= (point == 0) & (slopes > -_LEAST_SLOPE * unit) & np.isin(band.column, band.row[idle])
    unvisited = (visits < _LEAST_VISITS * min(unit, tally.weight.min()))[~band.moves]
    return Curvature(*principal(movable & (point > 0)), unvisited | band.row_sums(vague)[~band.moves], unvisited)


def profile_limit(tally: Tally, point: Array, entry: int, edge: float, drop: float, guess: float) -> float:
    """The value between the entry's estimate and `edge` at which the best log-likelihood has fallen by `drop`."""
    band, top = tally.band, tally.evaluate(point[None]).values[0]
    others = band.same_row[entry] & (np.arange(len(point)) != entry)
    both = np.array([0.999 * point + 0.001 * tally.starts[0], tally.starts[0]])

    def excess(value: float, count: int) -> float:
        starts = both[:count].copy()
        starts[:, others] *= (1 - value) / starts[:, others].sum(axis=1, keepdims=True)
        starts[:, entry] = value
        fall = np.clip(top - tally.climb(starts, held=entry).values.max(), 0, 100 * drop)
        return float(np.sqrt(fall) - np.sqrt(drop))  # The root makes it nearly linear.

    def limit_from(near: float, count: int) -> float:
        found = first_root(functools.partial(excess, count=count), min(near, _LAST), min(edge, _LAST), guess, 1, 1e-5)
        return edge if found is None else found

    # The crude start is slow, so it joins the search only if it finds a higher maximum at the limit.
    limit = limit_from(float(point[entry]), 1)
    return limit_from(limit, 2) if limit != edge and excess(limit, 2) < -1e-3 else limit


def profile_intervals(tally: Tally, point: Array, se: Array, inflation: Array, level: float, wanted: Array) -> Array:
    """Limits (entry, 2) from the profile likelihood, whose allowed fall is multiplied by `inflation`.

    For an estimate of 0 or 1 the fall is -log(1 - level), which gives the exact one-sided bound of a binomial
    (the rule of three); the usual half of a chi-square would cover as little as 85% of the time.
    """
    usual = NormalDist().inv_cdf((1 + level) / 2) ** 2 / 2
    drops = np.where((point > 0) & (point < 1), usual, max(usual, -np.log1p(-level))) * inflation
    limits, visits = np.full((len(point), 2), np.nan), tally.visits(point)
    for k in np.flatnonzero(wanted).tolist():
        guess = 2.5 * se[k] + drops[k] / visits[k]
        limits[k] = [profile_limit(tally, point, k, edge, drops[k], guess) for edge in (0.0, 1.0)]
    return limits


def point_draws(tally: Tally, point: Array, covariance: Array, inflation: Array, normals: Array) -> Array:
    """Stochastic matrices around an estimate, as points, from standard normals (draw, entry).

    Each entry is a gamma variable, tied to the others by a normal copula, and each row is then divided by its
    sum. Every row gains one stay and one move, shared among its later states, so that zeros vary too. With
    one-period pairs alone the result is exactly the Dirichlet distribution of those counts; with many pairs it
    tends to the normal with the given covariance.
    """
    band = tally.band
    visits = np.maximum(tally.visits(point), 1e-12 * tally.weight.sum()) / inflation
    added = np.where(band.moves, 1 / band.row_sums(1.0 * band.moves), 1) / visits
    mean = point + added
    # Dividing by the row's sum removes this added scatter in the direction of the row itself.
    spread = covariance + band.same_row * np.outer(point, point) / visits + np.diag(added / visits)
    sd = np.sqrt(spread.diagonal())
    variances, axes = np.linalg.eigh(spread / np.outer(sd, sd))
    correlated = normals @ (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T
    shape = (mean / sd) ** 2
    gammas = special.gammaincinv(shape, special.ndtr(np.clip(correlated, -7, 7))) / shape * mean
    return band.normalised(gammas + 1e-300 * ~band.moves)
