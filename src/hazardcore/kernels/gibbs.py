"""Random-walk Metropolis–Hastings within Gibbs: one coefficient moves at a time."""

import math
from typing import Any, NamedTuple

from ..arrays import Array
from .jit import kernel
from .lanes import lane_sum, view
from .likelihood import sum_blocks
from .tiles import Tiles

_TARGET_ACCEPTANCE = 0.44  # Optimal for a random walk in one dimension.


class Chain(NamedTuple):
    """One chain's state. Update u moves coefficient `u % size` in sweep `u // size`."""

    theta: Array  # The proposal that awaits its log-likelihood.
    current: Array  # The log posterior of the current point, and the value that the proposal replaced.
    log_scale: Array
    normals: Array  # One for each update, and a spare.
    log_uniforms: Array
    prior_mean: Array
    prior_precision: Array
    warmup: int
    draws: Array
    accepted: Array  # By coefficient, after warm-up.


@kernel
def settle(chain: Chain, update: int, loglik: float) -> None:
    """Accept or reject an update given its log-likelihood, then propose the next. Update -1 is the start."""
    theta, size = chain.theta, len(chain.theta)
    density = loglik
    for a in range(size):
        for b in range(size):
            gap = theta[b] - chain.prior_mean[b]
            density -= 0.5 * (theta[a] - chain.prior_mean[a]) * chain.prior_precision[a, b] * gap
    if update < 0:
        chain.current[0] = density
    else:
        sweep, moved = update // size, update % size
        accept = density - chain.current[0] > chain.log_uniforms[update]
        if accept:
            chain.current[0] = density
        else:
            theta[moved] = chain.current[1]
        if sweep < chain.warmup:
            chain.log_scale[moved] += (accept - _TARGET_ACCEPTANCE) / math.sqrt(sweep + 2)
        else:
            chain.accepted[moved] += accept
            chain.draws[sweep - chain.warmup, moved] = theta[moved]
    following = (update + 1) % size
    chain.current[1] = theta[following]
    theta[following] += math.exp(chain.log_scale[following]) * chain.normals[update + 1]


@kernel
def run_updates(tiles: Tiles, outcomes: Any, chain: Chain, start: int, stop: int, work: Array) -> None:
    for update in range(start, stop):
        view(work)[0] = 0.0
        sum_blocks(tiles, outcomes, chain.theta, range(len(tiles.block_tile)), 0, view(work))
        settle(chain, update, lane_sum(view(work)[0]))
