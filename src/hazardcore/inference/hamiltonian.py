"""Hamiltonian Monte Carlo with an adapted dense metric and step, and random trajectory lengths.

Chains move in step with each other, so each leapfrog step is one batch of gradients on all cores.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .target import Plan, Run, Target

_TARGET_ACCEPTANCE = 0.9
_DURATION = (0.7, 2.6)  # Around a quarter orbit of a standard normal, at which draws decorrelate.
_MOST_STEPS = 96
_DIVERGENT = 1000.0  # An error in the energy that only an unstable trajectory makes.
_METRIC_WINDOWS = ((0.1, 0.2), (0.2, 0.4), (0.4, 0.8))  # Shares of warm-up.


class _Points(NamedTuple):
    thetas: Array
    density: Array
    gradient: Array


def _evaluate(target: Target, thetas: Array) -> _Points:
    values, gradients = target.likelihood.gradients(thetas)
    density, slope = target.prior.log_density(thetas)
    return _Points(thetas, values + density, gradients + slope)


class _StepTuner:
    """Dual averaging (Hoffman and Gelman 2014, section 3.2)."""

    def __init__(self, step: float) -> None:
        self.step = self.settled = step
        self._anchor, self._count, self._shortfall = math.log(2 * step), 0, 0.0

    def learn(self, acceptance: float) -> None:
        self._count += 1
        self._shortfall += (_TARGET_ACCEPTANCE - acceptance - self._shortfall) / (self._count + 10)
        self.step = math.exp(min(max(self._anchor - math.sqrt(self._count) * self._shortfall / 0.1, -12), 0.5))
        self.settled *= (self.step / self.settled) ** self._count**-0.75


def _transition(target: Target, plan: Plan, here: _Points, root: Array, step: float) -> tuple[_Points, Array]:
    """Move every chain once. Returns the new points and each trajectory's gain in log density."""
    steps = min(math.ceil(plan.generators[0].uniform(*_DURATION) / step), _MOST_STEPS)
    # An occasional short step lets a chain out of a narrow place.
    sizes = step * np.array([[min(1.2, 0.2 + 2 * rng.random())] for rng in plan.generators])
    momentum = np.array([rng.standard_normal(len(root)) for rng in plan.generators])
    energy, there = here.density - 0.5 * (momentum**2).sum(axis=1), here
    with np.errstate(all="ignore"):
        for _ in range(steps):
            momentum = momentum + 0.5 * sizes * (there.gradient @ root)
            there = _evaluate(target, there.thetas + sizes * (momentum @ root.T))
            momentum = momentum + 0.5 * sizes * (there.gradient @ root)
        gain = np.nan_to_num(there.density - 0.5 * (momentum**2).sum(axis=1) - energy, nan=-np.inf, posinf=-np.inf)
    accept = gain > [-rng.standard_exponential() for rng in plan.generators]
    kept = (np.where(accept, new.T, old.T).T for new, old in zip(there, here, strict=True))
    return _Points(*kept), gain


def _learn_metric(thetas: Array, root: Array) -> Array:
    """The root of the draws' covariance, shrunk toward the present one as far as the draws are few."""
    whitened = np.linalg.solve(root, thetas.reshape(-1, len(root)).T)
    share = whitened.shape[1] / (whitened.shape[1] + 5 * len(root) + 10)
    return root @ np.linalg.cholesky(share * np.atleast_2d(np.cov(whitened)) + (1 - share) * np.eye(len(root)))


def sample_hamiltonian(target: Target, plan: Plan) -> Run:
    here, root = _evaluate(target, target.scattered_starts(plan.generators, 1.0)), target.root
    thetas = np.empty((plan.warmup + plan.draws, *here.thetas.shape))
    gains = np.empty(thetas.shape[:2])
    windows = {int(end * plan.warmup): int(begin * plan.warmup) for begin, end in _METRIC_WINDOWS if plan.warmup >= 50}
    tuner = _StepTuner(0.4)
    for iteration in range(len(thetas)):
        if iteration in windows:
            root, tuner = (_learn_metric(thetas[windows[iteration] : iteration], root), _StepTuner(tuner.settled))
        warming = iteration < plan.warmup
        here, gains[iteration] = _transition(target, plan, here, root, tuner.step if warming else tuner.settled)
        thetas[iteration] = here.thetas
        if warming:
            tuner.learn(float(np.exp(np.minimum(gains[iteration], 0)).mean()))
        plan.bar.update(1)
    gains = gains[plan.warmup :]
    acceptance = np.repeat(np.exp(np.minimum(gains, 0)).mean(axis=0)[:, None], len(root), axis=1)
    return Run("hmc", thetas[plan.warmup :].swapaxes(0, 1), acceptance, int((gains < -_DIVERGENT).sum()))
