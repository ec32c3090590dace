"""Priors from an earlier fit."""

import numpy as np

from ..arrays import Array
from ..inference.priors import Gaussian
from .problem import Problem
from .record import Estimate


def prior_from_fit(problem: Problem, earlier: Estimate) -> Gaussian:
    """The normal approximation of an earlier fit, with the default prior where that fit knew nothing."""
    inverse = np.linalg.inv(earlier.axes)
    known = inverse[~earlier.flat]
    information = np.linalg.inv(known @ earlier.covariance @ known.T)
    rows = known @ problem.coordinates.to_reported
    precision, pull = rows.T @ information @ rows, rows.T @ information @ known @ earlier.point
    if earlier.flat.any():
        precision, pull = (precision + problem.prior.precision, pull + problem.prior.precision @ problem.prior.mean)
    return Gaussian(np.linalg.solve(precision, pull), precision)


def flat_in_both(axes: Array, flat: Array, earlier: Estimate) -> tuple[Array, Array]:
    """Turn the flat axes so as to part those that an earlier fit knew from those it did not know either."""
    seen = np.linalg.solve(earlier.axes, axes[:, flat])
    seen /= np.linalg.norm(seen, axis=0).max()
    shares, turn = np.linalg.eigh(seen[~earlier.flat].T @ seen[~earlier.flat])
    axes, still = axes.copy(), flat.copy()
    axes[:, flat], still[flat] = axes[:, flat] @ turn, shares < 1e-8
    return axes, still
