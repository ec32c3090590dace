"""A proposal for a posterior whose last coefficient is the log of a variance near 0.

The likelihood is then nearly quadratic in the variance itself, however skewed it is in the logarithm.
"""

import numpy as np
from scipy import special

from ..arrays import Array
from .independence import Proposal, student
from .target import Target

_CELLS = 2000
_TEMPER = 0.85  # Widens the variance's marginal.
_GUARD, _GUARD_SCALE = 0.04, 2.0  # The share drawn from a Cauchy distribution, which reaches everywhere.


def along_variance(target: Target) -> Proposal | None:
    """None unless that quadratic has a peak."""
    mode, precision, variance = target.mode, target.prior.precision, np.exp(target.mode[-1])
    _, gradient, hessian = target.likelihood.derivatives(mode)
    try:
        root = np.linalg.inv(np.linalg.cholesky((precision - hessian)[:-1, :-1])).T
    except np.linalg.LinAlgError:
        return None
    drift = root @ root.T @ hessian[:-1, -1]  # Of the other coefficients, as the variance doubles.
    bend = hessian[-1, -1] - gradient[-1] + hessian[:-1, -1] @ drift
    if not (bend < 0 and 0 < variance < np.inf):
        return None
    highest = np.log1p(abs(gradient[-1] / bend) + 9 / np.sqrt(-bend))
    edges, width = np.linspace(-min(9 / np.sqrt(precision[-1, -1]), 100), highest, _CELLS + 1, retstep=True)
    middles = edges[:-1] + width / 2  # As changes in the log variance.
    growth, prior_slope = np.expm1(middles), target.prior.log_density(mode)[1][-1]
    logs = growth * (gradient[-1] + 0.5 * bend * growth) + middles * (prior_slope - 0.5 * precision[-1, -1] * middles)
    chances = special.softmax(_TEMPER * logs)

    def draw(rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        change = edges[rng.choice(_CELLS, count, p=chances)] + width * rng.random(count)
        change = np.where(rng.random(count) < _GUARD, _GUARD_SCALE * rng.standard_cauchy(count), change)
        tabulated = np.pad(chances, 1)[edges.searchsorted(change, "right")] / width
        marginal = (1 - _GUARD) * tabulated + _GUARD * _GUARD_SCALE / (np.pi * (_GUARD_SCALE**2 + change**2))
        offsets, density = student(len(mode) - 1, rng, count)
        others = offsets @ root.T + np.expm1(np.minimum(change, highest))[:, None] * drift
        return mode + np.column_stack([others, change]), density + np.log(marginal)

    return draw
