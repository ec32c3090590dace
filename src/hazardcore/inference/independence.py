"""Independence Metropolis–Hastings, as a rule with a Student t proposal at the mode.

Proposals do not depend on the chain, so they are all evaluated in batches before any is accepted.
"""

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..kernels.lanes import WIDTH
from .pacing import paced
from .target import Plan, Run, Target

_TRIAL_PROPOSALS = 400
_LEAST_EFFICIENCY = 0.5  # The importance-sampling efficiency below which gradients pay.
_HEAVIEST_WEIGHT = 12.0  # A chain stays about this long at a proposal of this many times the mean weight.


Proposal = Callable[[np.random.Generator, int], tuple[Array, Array]]  # So many points, and their log density.


def student(size: int, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
    """Standard t points, and their log density less a constant."""
    freedom = 6 + size  # Fixed degrees of freedom would fit a normal posterior ever worse as coefficients are added.
    offsets = rng.standard_normal((count, size)) / np.sqrt(rng.chisquare(freedom, (count, 1)) / freedom)
    return offsets, -0.5 * (freedom + size) * np.log1p((offsets**2).sum(axis=1) / freedom)


def at_mode(target: Target) -> Proposal:
    def draw(rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        offsets, density = student(len(target.mode), rng, count)
        return target.mode + np.einsum("pk,ck->pc", offsets, target.root), density

    return draw


def _propose(target: Target, plan: Plan, proposal: Proposal, count: int, shown: int) -> tuple[Array, Array]:
    """Proposals (chain, count, coefficient) and their log importance weights."""
    size, chains = len(target.mode), len(plan.generators)
    thetas, density = map(np.concatenate, zip(*(proposal(rng, count) for rng in plan.generators), strict=True))
    weights = -density
    weights += target.prior.log_density(thetas)[0]
    likelihood = target.likelihood
    for first, last in paced(0, -(-len(thetas) // WIDTH), -(-likelihood.least_batch // WIDTH)):
        start, stop = first * WIDTH, min(last * WIDTH, len(thetas))
        weights[start:stop] += likelihood.many_values(thetas[start:stop])
        plan.bar.update(stop * shown // len(thetas) - start * shown // len(thetas))
    return thetas.reshape(chains, count, size), np.nan_to_num(weights, nan=-np.inf).reshape(chains, count)


def _fits(log_weights: Array) -> bool:
    weights = np.exp(log_weights - log_weights.max())
    return bool(weights.mean() ** 2 > _LEAST_EFFICIENCY * (weights**2).mean() and weights.mean() * _HEAVIEST_WEIGHT > 1)


def walk(log_weights: Array, rng: np.random.Generator) -> list[int]:
    """Which proposal the chain holds after each is offered."""
    weights, held, path = log_weights.tolist(), 0, []
    for offered, slack in enumerate(rng.standard_exponential(len(weights)).tolist()):
        if weights[offered] + slack > weights[held]:
            held = offered
        path.append(held)
    return path


def sample_independence(target: Target, plan: Plan, proposal: Proposal, insist: bool) -> Run | None:
    """Sample; or unless `insist`, return None where the proposal turns out to fit the posterior poorly."""
    # Nothing adapts, so warm-up only has to judge the proposal and forget the start.
    warmup = max(-(-_TRIAL_PROPOSALS // len(plan.generators)), 25)
    trial, trial_weights = _propose(target, plan, proposal, warmup, 0)
    if not (insist or _fits(trial_weights)):
        return None
    proposals, weights = _propose(target, plan, proposal, plan.draws, plan.warmup + plan.draws)
    proposals, weights = np.concatenate([trial, proposals], axis=1), np.hstack([trial_weights, weights])
    if not (insist or _fits(weights)):
        return None
    paths = np.array([walk(row, rng) for row, rng in zip(weights, plan.generators, strict=True)])[:, warmup:]
    acceptance = (paths == np.arange(warmup, warmup + plan.draws)).mean(axis=1)
    thetas = np.take_along_axis(proposals, paths[:, :, None], axis=1)
    return Run("independence", thetas, np.repeat(acceptance[:, None], len(target.mode), axis=1))
