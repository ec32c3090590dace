"""Independence Metropolis–Hastings for a curved or many-peaked posterior, with a learnt mixture as proposal.

Warm-up is population Monte Carlo (Cappé et al. 2008): it fits Student t components to importance-weighted
proposals. The proposal is then fixed, so the chains are ordinary Markov chains with the exact posterior as target.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..arrays import Array
from .independence import walk
from .pacing import paced
from .target import Plan, Run, Target

_FREEDOM = 6
_ROUNDS = 8
_PROPOSALS_A_COEFFICIENT = 600  # In each round.
_MOST_COMPONENTS = 24
_LEAST_EFFICIENCY = 0.02  # Below it, gradients pay.
_MOST_THINNING = 40
_BATCH = 4096


class Mixture(NamedTuple):
    weights: Array  # (component,)
    centres: Array  # (component, coefficient)
    roots: Array  # (component, coefficient, coefficient), of the scale matrices.

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        member = rng.choice(len(self.weights), count, p=self.weights)
        points = rng.standard_normal((count, self.centres.shape[1]))
        points /= np.sqrt(rng.chisquare(_FREEDOM, (count, 1)) / _FREEDOM)
        for k, (centre, root) in enumerate(zip(self.centres, self.roots, strict=True)):
            points[member == k] = centre + points[member == k] @ root.T
        return points

    def log_parts(self, points: Array) -> Array:
        """Each component's share (component, point) of the density, as a logarithm less a constant."""
        offsets = np.linalg.inv(self.roots) @ (points.T - self.centres[:, :, None])
        parts = -0.5 * (_FREEDOM + points.shape[1]) * np.log1p(np.einsum("kcp,kcp->kp", offsets, offsets) / _FREEDOM)
        return parts + (np.log(self.weights) - np.linalg.slogdet(self.roots)[1])[:, None]

    def log_density(self, points: Array) -> Array:
        parts = self.log_parts(points)
        return parts.max(axis=0) + np.log(np.exp(parts - parts.max(axis=0)).sum(axis=0))

    def refitted(self, points: Array, weights: Array) -> "Mixture":
        """One step of EM, on weights that sum to their effective number. The present fit acts as a prior."""
        shares, prior = special.softmax(self.log_parts(points), axis=0) * weights, points.shape[1] + 2
        totals = shares.sum(axis=1)
        centres = (shares @ points + prior * self.centres) / (totals + prior)[:, None]
        offsets = points.T - centres[:, :, None]
        scatter = (offsets * shares[:, None]) @ offsets.mT + prior * self.roots @ self.roots.mT
        # No component is allowed to die, since thinly covered parts are what make a chain stick.
        mixing = 0.8 * totals / totals.sum() + 0.2 / len(totals)
        return Mixture(mixing, centres, np.linalg.cholesky(scatter / (totals + prior)[:, None, None]))

    def regrown(self, points: Array, weights: Array, count: int, rng: np.random.Generator) -> "Mixture":
        """With up to three more components, where the proposal falls shortest of the posterior."""
        new = points[rng.choice(len(points), min(3, count - len(self.weights)), p=weights**2 / (weights @ weights))]
        mixing = np.append(self.weights, np.full(len(new), 0.05))
        roots = self.roots[self.log_parts(new).argmax(axis=0)]
        return Mixture(mixing / mixing.sum(), np.vstack([self.centres, new]), np.concatenate([self.roots, roots]))


def _log_weights(target: Target, mixture: Mixture, points: Array) -> Array:
    out = np.empty(len(points))
    for start, stop in paced(0, len(points)):
        for first in range(start, stop, _BATCH):
            part = slice(first, min(first + _BATCH, stop))
            out[part] = target.log_density(points[part]) - mixture.log_density(points[part])
    return out


def _effective(weights: Array) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))


def _learn(target: Target, plan: Plan, mixture: Mixture) -> tuple[Mixture, float]:
    """The proposal, and about its importance-sampling efficiency."""
    rng, count = plan.generators[0], _PROPOSALS_A_COEFFICIENT * len(target.mode)
    most = max(_MOST_COMPONENTS, len(mixture.weights))
    for done in range(_ROUNDS):
        points = mixture.draw(count, rng)
        raw = special.softmax(_log_weights(target, mixture, points))
        weights = np.minimum(raw, np.sort(raw)[-int(np.sqrt(count) / 4)]) + 1e-300  # A few must not decide the fit.
        weights /= weights.sum()
        weights *= _effective(weights)
        mixture = mixture.regrown(points, raw, most, rng)
        useful = weights > 1e-3
        for _ in range(3):
            mixture = mixture.refitted(points[useful], weights[useful])
        plan.bar.update(plan.warmup * (done + 1) // _ROUNDS - plan.warmup * done // _ROUNDS)
    # Wider copies guard the tails that the rounds happened not to see.
    weights, roots = (
        np.append(0.85 * mixture.weights, 0.15 * mixture.weights),
        np.vstack([mixture.roots, 2.5 * mixture.roots]),
    )
    return Mixture(weights, np.tile(mixture.centres, (2, 1)), roots), 0.85 * _effective(raw) / count


def sample_mixture(target: Target, plan: Plan, first: Mixture, insist: bool) -> Run | None:
    """Sample, learning from the proposal `first`; or unless `insist`, return None if the result fits poorly."""
    mixture, efficiency = _learn(target, plan, first)
    if efficiency < _LEAST_EFFICIENCY and not insist:
        return None
    thinning, chains, accepted = int(min(np.ceil(2 / efficiency), _MOST_THINNING)), [], []
    for chain, rng in enumerate(plan.generators):
        points = mixture.draw((plan.draws + 25) * thinning, rng)
        path = np.array(walk(_log_weights(target, mixture, points), rng))
        chains.append(points[path[26 * thinning - 1 :: thinning]])
        accepted.append(np.full(len(target.mode), np.mean(path == np.arange(len(path)))))
        plan.bar.update(plan.draws * (chain + 1) // len(plan.generators) - plan.draws * chain // len(plan.generators))
    return Run("independence", np.array(chains), np.array(accepted))
