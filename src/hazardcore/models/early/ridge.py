"""The likelihood along the ridge of the early share, as plain data.

The share trades off against the first rate and the wait along a curved ridge, which one normal approximation
misses. So the likelihood is described by a slice at each of some shares, with its own peak and spread.
"""

from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.interpolate import PchipInterpolator

from ...arrays import Array

EDGE = 7.0  # Log odds beyond which a share is as good as 0 or 1.
_FINE = 4001


def critical_root(level: float) -> float:
    """The root deviance at the limit of a profile interval."""
    return float(special.ndtri((1 + level) / 2))


class Ridge(NamedTuple):
    """Slices in order of the share. Coefficients are as reported."""

    log_odds: Array  # (slice,): of being early, at average covariates.
    loglik: Array  # (slice,)
    points: Array  # (slice, coefficient)
    axes: Array  # (slice, side, coefficient, direction): one standard deviation within a slice, down and up.
    joined: Array  # (slice - 1, coefficient): whether to interpolate, or else the ridge jumps to another branch.

    def _fine(self) -> tuple[Array, Array]:
        """A fine grid of log odds, and the deviance on it."""
        best = self.loglik.argmax()
        signed = np.sqrt(2 * (self.loglik[best] - self.loglik)) * np.sign(self.log_odds - self.log_odds[best])
        grid = np.union1d(np.linspace(self.log_odds[0], self.log_odds[-1], _FINE), self.log_odds)
        return grid, PchipInterpolator(self.log_odds, signed)(grid) ** 2

    def _at(self, log_odds: Array) -> tuple[Array, Array]:
        """The point on the ridge at each of the log odds, and the nearest slice."""
        place = np.interp(log_odds, self.log_odds, np.arange(len(self.log_odds)))
        left, nearest = np.minimum(place.astype(int), len(self.joined) - 1), np.rint(place).astype(int)
        between = self.points[left] + (place - left)[:, None] * (self.points[left + 1] - self.points[left])
        return np.where(self.joined[left], between, self.points[nearest]), nearest

    def share_limits(self, level: float) -> Array:
        """Of the log odds at average covariates; infinite where the data do not rule out a share of 0 or 1."""
        grid, deviance = self._fine()
        limits = grid[deviance <= critical_root(level) ** 2][[0, -1]]
        return np.where(limits * [-1, 1] >= EDGE, [-np.inf, np.inf], limits)

    def limits(self, level: float) -> Array:
        """Limits (2, coefficient): the extremes of the slices' ellipses at the critical deviance."""
        grid, deviance = self._fine()
        room = critical_root(level) ** 2 - deviance
        (centres, nearest), radius = self._at(grid[room >= 0]), np.sqrt(room[room >= 0])[:, None]
        down, up = (np.linalg.norm(np.maximum(sign * self.axes, 0).max(axis=1), axis=2)[nearest] for sign in (-1, 1))
        return np.array([(centres - radius * down).min(axis=0), (centres + radius * up).max(axis=0)])

    def draws(self, count: int, rng: np.random.Generator) -> Array:
        """Coefficients spread over the shares in proportion to the profile likelihood, and normal across them."""
        grid, deviance = self._fine()
        mass = np.cumsum(np.exp(-deviance / 2) * np.gradient(special.expit(grid)))
        draws, nearest = self._at(
            np.interp(rng.permutation(np.arange(count) + 0.5) / max(count, 1), mass / mass[-1], grid)
        )
        across = rng.standard_normal((count, self.axes.shape[3]))
        for k in np.unique(nearest):
            own, (down, up) = across[nearest == k], self.axes[k]
            draws[nearest == k] += np.maximum(-own, 0) @ down.T + np.maximum(own, 0) @ up.T
        return draws
