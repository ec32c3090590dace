"""The early-deterioration likelihood in other coordinates: on a plane, and by the wait's scale."""

from abc import abstractmethod

import numpy as np

from ...arrays import Array
from ...estimation.problem import Problem
from ...inference.likelihood import Likelihood
from ...inference.priors import Gaussian
from ...kernels.early import levelled_shape


def level_gauge(problem: Problem, name: str) -> tuple[Array, Array] | None:
    """The direction that raises a predictor by 1 for every asset, and the combination that is its average.

    None if its formula has no such direction.
    """
    coordinates = problem.coordinates
    along = coordinates.at_levels({stage: float(stage == name) for stage in coordinates.predictors.designs})
    unit = np.linalg.solve(coordinates.whitening, along)
    return (along, np.linalg.solve(coordinates.whitening.T, unit) / (unit @ unit)) if unit @ unit > 0.999 else None


class Mapped(Likelihood):
    """A likelihood in other coordinates."""

    def __init__(self, whole: Likelihood, size: int) -> None:
        self._whole, self.size, self.threads, self.noise = whole, size, whole.threads, whole.noise

    @abstractmethod
    def outward(self, points: Array) -> Array:
        """The standardised coefficients (point, coefficient)."""

    @abstractmethod
    def jacobians(self, points: Array) -> Array:
        """The derivatives (point, coefficient, coordinate) of `outward`."""

    def _hessian(self, point: Array, slope: Array, hessian: Array) -> Array:
        """From the derivatives by the coefficients. A map that is not linear adds its own curvature."""
        (jacobian,) = self.jacobians(point[None])
        return jacobian.T @ hessian @ jacobian

    def terms(self, thetas: Array, gradient: bool = False) -> Array:
        terms = self._whole.terms(self.outward(thetas), gradient)
        return np.dstack([terms[..., :1], terms[..., 1:] @ self.jacobians(thetas)]) if gradient else terms

    def sums(self, thetas: Array, order: int) -> Array:
        if order == 0:
            return self._whole.sums(self.outward(thetas), 0)
        if order == 1:
            values, slopes = self._whole.gradients(self.outward(thetas))
            return np.column_stack([values, np.einsum("pa,pab->pb", slopes, self.jacobians(thetas))])
        rows = []
        for point, theta, jacobian in zip(thetas, self.outward(thetas), self.jacobians(thetas), strict=True):
            value, slope, hessian = self._whole.derivatives(theta)
            rows.append([value, *slope @ jacobian, *self._hessian(point, slope, hessian).ravel()])
        return np.array(rows)

    def units(self) -> tuple[Array, Array]:
        return self._whole.units()


class Plane(Mapped):
    """A likelihood on the plane `origin + basis @ point`."""

    def __init__(self, whole: Likelihood, origin: Array, basis: Array) -> None:
        super().__init__(whole, basis.shape[1])
        self._origin, self._basis = origin, basis

    def outward(self, points: Array) -> Array:
        return self._origin + points @ self._basis.T

    def jacobians(self, points: Array) -> Array:
        return np.broadcast_to(self._basis, (len(points), *self._basis.shape))


class Scaled(Mapped):
    """The likelihood with the wait's level as log θ / α, which is minus the log of its scale in years.

    Any `prior` on the coefficients themselves is included, with the Jacobian.
    """

    def __init__(self, problem: Problem, prior: Gaussian | None) -> None:
        super().__init__(problem.likelihood, problem.likelihood.size)
        level = level_gauge(problem, "delay") or (np.zeros(self.size), np.zeros(self.size))
        self._along: Array = level[0]
        self._gauge: Array = level[1]
        self._shape, self._prior = problem.coordinates.predictors.slices["shape"].start, prior

    def _shapes(self, points: Array) -> Array:
        return levelled_shape(points[:, self._shape])[0]

    def outward(self, points: Array) -> Array:
        return points + np.outer((self._shapes(points) - 1) * (points @ self._gauge), self._along)

    def inward(self, thetas: Array) -> Array:
        return thetas + np.outer((1 / self._shapes(thetas) - 1) * (thetas @ self._gauge), self._along)

    def jacobians(self, points: Array) -> Array:
        shapes, levelling = levelled_shape(points[:, self._shape])
        slopes = np.outer(shapes - 1, self._gauge)
        slopes[:, self._shape] += shapes * levelling * (points @ self._gauge)
        return np.eye(self.size) + self._along[:, None] * slopes[:, None]

    def _hessian(self, point: Array, slope: Array, hessian: Array) -> Array:
        bend, (shape, levelling) = np.zeros_like(hessian), levelled_shape(point[self._shape])
        bend[self._shape] = self._gauge
        bend[self._shape, self._shape] = (
            point @ self._gauge * (levelling - (levelling < 1) * np.sign(point[self._shape])) / 2
        )
        own = (slope @ self._along) * shape * levelling * (bend + bend.T)
        return super()._hessian(point, slope, hessian) + own

    def sums(self, thetas: Array, order: int) -> Array:
        sums = super().sums(thetas, order)
        if self._prior is None:
            return sums
        (density, slope), stretched = self._prior.log_density(self.outward(thetas)), self._gauge @ self._along
        sums[:, 0] += density + stretched * np.log(self._shapes(thetas))
        if order:
            jacobians = self.jacobians(thetas)
            sums[:, 1 : 1 + self.size] += np.einsum("pa,pab->pb", slope, jacobians)
            sums[:, 1 + self._shape] += stretched * levelled_shape(thetas[:, self._shape])[1]
            if order > 1:
                sums[:, 1 + self.size :] -= (jacobians.mT @ self._prior.precision @ jacobians).reshape(len(sums), -1)
        return sums
