"""A likelihood of some of another's parameters, each through a link, with a Hessian from differences of gradients."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from ..arrays import Array
from .likelihood import Likelihood, Probe
from .waic import Waic

ZERO = -30.0  # The log, or log odds, that stands for 0.
_LARGEST_LOG = 40.0
_STEP = 2e-7


class Link(IntEnum):
    SAME = 0
    LOG = 1
    LOGIT = 2


class Links(NamedTuple):
    """How coefficients give the parameters."""

    base: Array  # The parameters that no coefficient sets.
    place: Array  # Of each coefficient among the parameters.
    link: Array

    def parameters(self, thetas: Array) -> tuple[Array, Array]:
        """(point, parameter), and the slope (point, coefficient) of each by its coefficient."""
        is_log, is_logit = self.link == Link.LOG, self.link == Link.LOGIT
        values, slopes = np.array(thetas, float), np.ones(thetas.shape)
        values[:, is_log] = np.exp(np.minimum(thetas[:, is_log], _LARGEST_LOG))
        values[:, is_logit] = expit(thetas[:, is_logit])
        slopes[:, is_log] = values[:, is_log] * (thetas[:, is_log] < _LARGEST_LOG)
        slopes[:, is_logit] = values[:, is_logit] * expit(-thetas[:, is_logit])
        points = np.tile(self.base, (len(thetas), 1))
        points[:, self.place] = values
        return points, slopes

    def coefficients(self, point: Array) -> Array:
        """The inverse, with `ZERO` or minus it at the bounds."""
        values = point[self.place]
        with np.errstate(all="ignore"):
            logs = np.log(np.where(self.link == Link.LOGIT, values / (1 - values), values))
        return np.where(self.link == Link.SAME, values, np.clip(logs, ZERO, -ZERO))


class LinkedLikelihood(Likelihood):
    def __init__(self, inner: Likelihood, links: Links, bounds: tuple[Array, Array] | None = None) -> None:
        """Outside any `bounds` on the coefficients the value is minus infinity."""
        self.inner, self.links, self._bounds = inner, links, bounds
        self.size, self.threads, self.noise = len(links.place), inner.threads, inner.noise
        self.least_batch = inner.least_batch

    @classmethod
    def within(cls, inner: Likelihood, point: Array, free: Array, bounds: tuple[Array, Array]) -> "LinkedLikelihood":
        """Of the parameters `free` as they are, with the others held at a point."""
        return cls(inner, Links(point, free, np.full(len(free), Link.SAME)), bounds)

    @property
    def term_count(self) -> int:
        return self.inner.term_count

    def _chained(self, by_parameter: Array, slopes: Array) -> Array:
        return np.concatenate([by_parameter[..., :1], by_parameter[..., 1 + self.links.place] * slopes], axis=-1)

    def sums(self, thetas: Array, order: int) -> Array:
        if order == 2:
            return np.array([self._with_hessian(theta) for theta in thetas])
        inside = thetas if self._bounds is None else np.clip(thetas, *self._bounds)
        points, slopes = self.links.parameters(inside)
        sums = self.inner.sums(points, order)
        sums[(inside != thetas).any(axis=1), 0] = -np.inf
        return self._chained(sums, slopes) if order else sums

    def _with_hessian(self, theta: Array) -> Array:
        steps = np.full(self.size, _STEP)
        if self._bounds is not None:
            steps *= np.clip(10 * (theta - self._bounds[0]), 0.01, 1) * np.where(theta + _STEP > self._bounds[1], -1, 1)
        sums = self.sums(np.vstack([theta, theta + np.diag(steps)]), 1)
        hessian = (sums[1:, 1:] - sums[0, 1:]) / steps[:, None]
        return np.append(sums[0], (hessian + hessian.T) / 2)

    def terms(self, thetas: Array, gradient: bool = False) -> Array:
        points, slopes = self.links.parameters(thetas)
        terms = self.inner.terms(points, gradient)
        return self._chained(terms, slopes[:, None]) if gradient else terms

    def units(self) -> tuple[Array, Array]:
        return self.inner.units()

    def unit_values(self, theta: Array) -> Array | None:
        return self.inner.unit_values(self.links.parameters(theta[None])[0][0])

    def score_products(self, theta: Array, clusters: Any, probe: Probe | None = None) -> Array:
        (point,), (slopes,) = self.links.parameters(theta[None])
        if probe is not None:  # The links' own curvature is not a unit's leverage.
            chain = np.eye(len(point))[:, self.links.place] * slopes
            probe = Probe(chain @ probe.step, chain @ probe.gauge)
        products = self.inner.score_products(point, clusters, probe)[np.ix_(self.links.place, self.links.place)]
        return products * np.outer(slopes, slopes)

    def waic(self, thetas: Array, are_draws: bool = True) -> Waic:
        return self.inner.waic(self.links.parameters(thetas)[0], are_draws)
