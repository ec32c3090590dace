"""Robust covariances that hold up where a few clusters carry a coefficient.

In coordinates where the information is the identity, cluster g holds a share A of it. Fitting shrinks the scores, so
the plain sandwich misses the share B = Σ A² of the variance (Mancl and DeRouen 2001): all of it, along a coefficient
that rests on one cluster. That share is restored, from the direction's own scores where B is small and from the
scatter pooled over all directions where it is large. Each direction is then widened by Student's t.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..arrays import Array
from .likelihood import Likelihood, Probe
from .newton import Optimum

_NEGLIGIBLE = 0.04  # Of B. With 25 effective clusters the plain sandwich will do.
_SMALL_SHARE = 0.04  # Of one cluster.
_STEP = 1e-3  # In standard errors.
_WORK = 5e7  # Rows × coefficients² up to which every direction is probed.
_MOST_PROBES = 12  # Beyond that work.


class Sandwich(NamedTuple):
    covariance: Array
    leverage: Array  # `leverage / optimum.covariance` along any contrast is one over its effective clusters.


def _probed(scatter: Array, rows: float, count: float) -> Array:
    """The directions in which to measure B. With many clusters, only too little scatter can betray leverage."""
    sizes, axes = np.linalg.eigh(scatter)
    if rows * len(sizes) ** 2 <= _WORK or count * _NEGLIGIBLE < len(sizes) <= 4 * _MOST_PROBES:
        return axes
    return axes[:, sizes < 0.5 * np.median(sizes)][:, :_MOST_PROBES]


def sandwich(
    likelihood: Likelihood, optimum: Optimum, clusters: Any, count: float, rows: float, level: float
) -> Sandwich:
    """`clusters` is as `score_products` takes it, and `count` their number: infinite if they are the units.

    Infinite `rows` ask for no more probing than a huge table gets.
    """
    root = optimum.axes[:, ~optimum.flat] / np.sqrt(np.abs(optimum.information[~optimum.flat]))
    if not root.size:
        return Sandwich(optimum.covariance, optimum.covariance)

    def products(probe: Probe | None) -> Array:
        return root.T @ likelihood.score_products(optimum.theta, clusters, probe) @ root

    scatter = products(None)
    # The many small shares of a weakly determined direction are of both signs, and are no leverage.
    gauge = root / (_STEP * _SMALL_SHARE)
    changes = [products(Probe(_STEP * root @ direction, gauge)) for direction in _probed(scatter, rows, count).T]
    shares, axes = np.linalg.eigh(np.nan_to_num(sum(changes, np.zeros_like(scatter))) / _STEP**2)
    shares, scatter, root = np.clip(shares, 1e-12, 1 - 1e-9), axes.T @ scatter @ axes, root @ axes
    matters, kept = shares >= _NEGLIGIBLE, 1 - shares
    # One row says nothing of its scatter, and then the model's is all there is.
    pooled = scatter.trace() / kept.sum() if kept.sum() > 0.25 else 1.0
    own = np.sqrt(np.where(matters, 1 + shares, 1 / (1 - 1 / count)))
    freedom = np.maximum(np.minimum(kept.sum() ** 2 / (kept @ shares), 1 / (shares * kept) - 2), 1)
    quantile = (1 + level) / 2
    root_t = root * np.where(matters, special.stdtrit(freedom, quantile) / special.ndtri(quantile), 1)
    middle = own * scatter * own[:, None] + np.diag(pooled * matters * shares**2)
    return Sandwich(root_t @ middle @ root_t.T, root * shares @ root.T)
