"""The papers' sampler: random-walk Metropolis–Hastings within Gibbs."""

import numpy as np

from ..kernels.gibbs import Chain
from .pacing import paced
from .target import Plan, Run, Target


def sample_gibbs(target: Target, plan: Plan) -> Run:
    size = len(target.mode)
    updates = (plan.warmup + plan.draws) * size
    conditional_sd = 1 / np.linalg.norm(np.linalg.inv(target.root), axis=0)
    chains = [
        Chain(
            theta=start.copy(),
            current=np.zeros(2),
            log_scale=np.log(2.4 * conditional_sd),
            normals=rng.standard_normal(updates + 1),
            log_uniforms=-rng.standard_exponential(updates),
            prior_mean=np.ascontiguousarray(target.prior.mean),
            prior_precision=np.ascontiguousarray(target.prior.precision),
            warmup=plan.warmup,
            draws=np.empty((plan.draws, size)),
            accepted=np.zeros(size),
        )
        for start, rng in zip(target.scattered_starts(plan.generators, 2.0), plan.generators, strict=True)
    ]
    for start, stop in paced(-1, updates):
        target.likelihood.run_gibbs(chains, start, stop)
        plan.bar.update(stop // size - max(start, 0) // size)
    return Run("gibbs", np.array([c.draws for c in chains]), np.array([c.accepted for c in chains]) / plan.draws)
