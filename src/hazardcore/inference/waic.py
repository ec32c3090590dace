"""The widely applicable information criterion (Watanabe 2010), accumulated a few draws at a time."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..kernels.lanes import WIDTH, aligned
from ..kernels.threads import run_split
from ..kernels.waic import add_draws

_LARGEST_VARIANCE = 0.4  # Of a unit's log-likelihood over the draws (Vehtari, Gelman and Gabry 2017).
_VALUES_AT_ONCE = 1 << 20


class Waic(NamedTuple):
    """On the deviance scale."""

    value: float
    se: float
    parameters: float
    by_unit: Array | None
    unstable: float = 0.0  # How many units make it unreliable.


def sum_se(values: Array, weight: Array) -> float:
    """The standard error of a weighted sum of independent values, where weights count repeats."""
    mean = np.einsum("i,i", values, weight) / weight.sum()
    return float(np.sqrt(np.einsum("i,i", (values - mean) ** 2, weight)))


def stream_waic(
    terms: Callable[[Array], Array], thetas: Array, term: Array, weight: Array, threads: int, are_draws: bool = True
) -> Waic:
    """WAIC from a function of points that gives log-likelihoods (point, term), and each unit's term and weight.

    Points that are not draws have exactly the posterior's mean and covariance.
    """
    first = terms(thetas[:1])[0]
    count, tiles = len(first), -(-len(first) // WIDTH)
    state = aligned(5, tiles)
    largest, likelihood, origin, total, squares = (part.ravel()[:count] for part in state)
    largest[:] = origin[:] = first
    batch = int(np.clip(_VALUES_AT_ONCE // count, 1, 128))
    batch -= batch % WIDTH * (batch > WIDTH)
    likelihood[:] = 1
    for start in range(1, len(thetas), batch):
        values = np.ascontiguousarray(terms(thetas[start : start + batch]))
        run_split(lambda a, b, values=values: add_draws(values, state, a, b), tiles, threads, 8192 // batch)  # type: ignore[misc]
    draws = len(thetas)
    variance = np.maximum(squares - total**2 / draws, 0) / (draws - are_draws)
    deviance = -2 * (largest + np.log(likelihood / draws) - variance)
    term_weight = np.bincount(term, weight, count)
    return Waic(
        float((deviance * term_weight).sum()),
        sum_se(deviance, term_weight),
        float((variance * term_weight).sum()),
        deviance.take(term),
        float(term_weight[variance > _LARGEST_VARIANCE].sum()),
    )
