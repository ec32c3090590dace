"""Independent draws from an expansion of a large posterior at its mode, if exact evaluations bear it out.

Where the posterior is a standard normal but for the third derivatives T of its log, the map

    u → u + T[u, u, ·] / 6 + T[·, k, k] / 3

takes normal draws to it, up to terms that fall as one over the rows. The density of the mapped draws is known, so
its log ratio to the exact posterior can be measured. The standard deviation of that ratio is the *error*: to first
order, no posterior mean of anything is off by more than that many of its own standard deviations.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .pacing import paced
from .target import Plan, Run, Target

_SHARE_OF_NOISE = 0.2  # The error allowed, as a share of the Monte Carlo error of the draws.
_TRIAL_POINTS, _CHECK_POINTS = 8, 32
_SPREAD = 1.2  # Of the points checked, beyond the posterior's own, so that they see its tails.
_FAR, _FAR_ERROR = 5.0, 1.0  # In standard deviations, and in log density.
_HOPELESS = 10.0  # The map leaves about the square of the normal's error; by this factor it is surely too much.
_STEP = 0.25  # In standard deviations, for differences of Hessians.
_MOST_COEFFICIENTS = 160  # A Hessian for each would then cost nearly as much as exact sampling.


class _Map(NamedTuple):
    target: Target
    third: Array  # (coefficient,) * 3, where the normal approximation is standard; or empty, for none.

    def bent(self, normals: Array) -> Array:
        """T[u, ·, ·] for each point."""
        return np.tensordot(normals, self.third, 1)

    def thetas(self, normals: Array) -> Array:
        moved = normals.copy()
        for start in range(0, len(normals) * bool(self.third.size), 256):
            part = normals[start : start + 256]
            moved[start : start + 256] += (self.bent(part) @ part[:, :, None])[:, :, 0] / 6 + self.third.trace() / 3
        return self.target.mode + moved @ self.target.root.T

    def log_ratios(self, normals: Array) -> Array:
        """Of the exact density to that of the draws, less a constant."""
        thetas, ratios = self.thetas(normals), 0.5 * (normals**2).sum(axis=1)
        for start, stop in paced(0, len(normals), self.target.likelihood.least_batch):
            ratios[start:stop] += self.target.log_density(thetas[start:stop])
        if self.third.size:
            sign, log_size = np.linalg.slogdet(np.eye(normals.shape[1]) + self.bent(normals) / 3)
            ratios += np.where(sign > 0, log_size, np.nan)
        return ratios

    def error(self, count: int) -> float:
        """Measured at the same points whatever the seed, so that the choice of sampler does not depend on it."""
        size = len(self.target.mode)
        normals = np.random.default_rng(0).standard_normal((count, size)) * (1 + (_SPREAD - 1) * min(1, 10 / size))
        with np.errstate(all="ignore"):
            return float(np.nan_to_num(self.log_ratios(normals).std(ddof=1), nan=np.inf))

    def holds_in_tails(self) -> bool:
        """Whether it holds far out along each coefficient, where one outlying row can cut a posterior off."""
        axes = _FAR * self.target.root / np.linalg.norm(self.target.root, axis=1, keepdims=True)
        ratios = self.log_ratios(np.vstack([np.zeros(len(axes)), axes, -axes]))
        with np.errstate(all="ignore"):
            return bool(np.abs(ratios - ratios[0]).max() < _FAR_ERROR)

    def cubature(self) -> Array:
        """Twice as many points as coefficients, with the posterior's mean and covariance.

        They are turned at random, so that along any one row's gradient they look like normal draws.
        """
        size = len(self.target.mode)
        axes = np.sqrt(size) * np.linalg.qr(np.random.default_rng(0).standard_normal((size, size)))[0]
        mean = self.third.trace() / 2 if self.third.size else 0
        return self.target.mode + (mean + np.vstack([axes, -axes])) @ self.target.root.T


def _third_derivatives(target: Target) -> Array:
    root = target.root
    hessians = np.array([target.likelihood.derivatives(target.mode + _STEP * axis)[2] for axis in root.T])
    third = (root.T @ (hessians - target.prior.precision) @ root + np.eye(len(root))) / _STEP
    return (third + third.transpose(1, 2, 0) + third.transpose(2, 0, 1)) / 3


def sample_expansion(target: Target, plan: Plan) -> Run | None:
    """Sample; or return None if the error is not far below the Monte Carlo error of so many draws."""
    size, chains = len(target.mode), len(plan.generators)
    allowed, found = _SHARE_OF_NOISE / np.sqrt(chains * plan.draws), _Map(target, np.empty(0))
    trial = found.error(_TRIAL_POINTS)
    if trial > allowed / 2 or (error := found.error(_CHECK_POINTS)) > allowed:
        if trial**2 > _HOPELESS * allowed or size > _MOST_COEFFICIENTS:
            return None
        found = _Map(target, _third_derivatives(target))
        if (error := found.error(_CHECK_POINTS)) > allowed:
            return None
    if not found.holds_in_tails():
        return None
    thetas = np.array([found.thetas(rng.standard_normal((plan.draws, size))) for rng in plan.generators])
    plan.bar.update(plan.warmup + plan.draws)
    return Run("expansion", thetas, np.ones((chains, size)), error=error, cubature=found.cubature())
