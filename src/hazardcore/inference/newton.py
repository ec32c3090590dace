"""Newton's method, made safe for flat and non-concave likelihoods."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .likelihood import Likelihood
from .priors import Gaussian

_TOLERANCE = 1e-8  # On the squared step in standard errors. The last step is still taken.
_FINAL = 1e-5  # A looser tolerance only finds a start or a limit.
_FLAT = 1e-4  # Information below this means a standard error above 100 on a standardised coefficient.
_TINY_STEP = 4e-5
_RUNAWAY = 0.1  # A predictor on its way to infinity moves by about 1 a step, and surely by more than this.
_MANY = 100  # Coefficients.
_HESSIAN_ERROR = 2e-7
_FIRST_RADIUS, _LARGEST_RADIUS = 1.0, 4.0


class Geometry(NamedTuple):
    """Makes the optimiser's tests independent of units."""

    whitening: Array  # From coordinates in which the design is orthonormal, to standardised ones.
    weight: float  # A typical row's, at most 1.
    to_reported: Array | None = None  # If given, a step that is tiny in every sense can end the climb.
    rows: float = 0.0  # In typical weights. A unit step moves no row's predictor by more than its root.


class Optimum(NamedTuple):
    theta: Array
    value: float
    converged: bool
    iterations: int
    axes: Array  # Columns: the principal directions of the information.
    information: Array  # Along each axis.
    flat: Array  # Whether the data say nothing along each axis.

    @property
    def covariance(self) -> Array:
        """The inverse information, within the directions that are not flat."""
        axes = self.axes[:, ~self.flat]
        return axes / np.abs(self.information[~self.flat]) @ axes.T


def _objective(likelihood: Likelihood, prior: Gaussian | None) -> tuple[Callable, Callable]:
    def value(theta: Array) -> float:
        return likelihood.values(theta[None])[0] + (prior.log_density(theta)[0] if prior else 0)

    def derivatives(theta: Array) -> tuple[float, Array, Array]:
        value, gradient, hessian = likelihood.derivatives(theta)
        if prior is None:
            return value, gradient, hessian
        density, slope = prior.log_density(theta)
        return value + float(density), gradient + slope, hessian - prior.precision

    return value, derivatives


def _is_tiny(step: Array, axes: Array, geometry: Geometry) -> bool:
    """Whether a step leaves an error of about its square, and the Hessian as good as it is now."""
    if geometry.to_reported is None:
        return False
    return bool(max(np.abs(step).max(), np.abs(geometry.to_reported @ (axes @ step)).max()) < _TINY_STEP)


def refine(likelihood: Likelihood, rough: Optimum) -> Array:
    """Approach the maximum by gradients alone, with the curvature that a pilot found."""
    theta, best, best_value = rough.theta, rough.theta, -np.inf
    for _ in range(4):
        (value,), (gradient,) = likelihood.gradients(theta[None])
        if not value > best_value:
            return best
        step = rough.covariance @ gradient
        best, best_value, theta = theta, value, theta + step
        if np.abs(step).max() < 10 * _TINY_STEP:
            return theta
    return best


def maximise(
    likelihood: Likelihood,
    start: Array,
    geometry: Geometry,
    prior: Gaussian | None = None,
    max_iterations: int = 200,
    tolerance: float = _TOLERANCE,
) -> Optimum:
    """Climb to a maximum of the log-likelihood, plus the log prior if given.

    Where the maximum is at infinity, the climb ends once nothing is left to gain, and the direction is flat.
    """
    value_at, derivatives_at = _objective(likelihood, prior)
    theta, radius, converged, iteration, weakest = start, _FIRST_RADIUS, False, 0, np.inf
    value, gradient, hessian = derivatives_at(theta)
    while True:
        if not np.isfinite(hessian).all():
            hessian, gradient = np.zeros_like(hessian), np.full_like(gradient, np.nan)
        curvature = -geometry.whitening.T @ hessian @ geometry.whitening
        information, directions = np.linalg.eigh(curvature)
        axes = geometry.whitening @ directions
        doubt = _HESSIAN_ERROR * (np.abs(curvature.diagonal()) @ directions**2)
        flat = np.abs(information) < _FLAT * geometry.weight + doubt
        slope = gradient @ axes
        floor = 1e-8 * geometry.weight + 1e-14 * np.abs(information).max() + 1e-3 * doubt
        step = slope / np.maximum(np.abs(information), floor)
        rising = (information < 0) & ~flat
        gain = float(slope @ step)
        settled = gain < tolerance * geometry.weight or (
            gain < 1e-3 and not flat.any() and _is_tiny(step, axes, geometry)
        )
        if settled and prior is None and tolerance < _FINAL and not flat.all():
            # A few rows among millions gain next to nothing by running off to infinity. Their information keeps
            # falling as they do, so go on until it is flat or holds.
            is_long = np.abs(step[~flat]).max() ** 2 * geometry.rows > max(1e4 * tolerance, _RUNAWAY**2)
            earlier, weakest = weakest, np.abs(information[~flat]).min()
            settled = not is_long or 0.7 * earlier < weakest <= earlier / 0.7 or iteration == max_iterations
        if settled and not rising.any():
            theta, value, converged = theta + axes[:, ~flat] @ step[~flat], value + gain / 2, True
            break
        if iteration == max_iterations or np.isnan(gain):
            break
        iteration += 1
        step = np.where(rising, np.copysign(np.maximum(np.abs(step), 0.1), step), step)  # Leaves a saddle.
        move = axes @ np.clip(step, -radius, radius)
        least = value - likelihood.noise * max(abs(value), float(np.abs(information).max()))
        trial = derivatives_at(theta + move)  # The full step is usually good, so its Hessian is not wasted.
        if trial[0] >= least:
            radius = min(2 * radius, _LARGEST_RADIUS)
        else:
            share = next((0.5**k for k in range(1, 30) if value_at(theta + 0.5**k * move) >= least), None)
            if share is None:
                break
            move, radius = share * move, max(share * min(radius, np.abs(step).max()), 0.05)
            trial = derivatives_at(theta + move)
        theta, (value, gradient, hessian) = theta + move, trial
    return Optimum(theta, value, converged, iteration, axes, information, flat)


def _plunge(likelihood: Likelihood, theta: Array, most: int) -> Array:
    """Plain Newton steps while all goes well. With many coefficients, the safe ones cost more than the rows."""
    best, best_value = theta, -np.inf
    for _ in range(min(most, 8)):
        value, gradient, hessian = likelihood.derivatives(theta)
        if not value > best_value:
            return best
        try:
            step = np.linalg.solve(-hessian, gradient)  # SciPy's would wake a second pool of threads to fight NumPy's.
        except np.linalg.LinAlgError:
            return theta
        if not step @ gradient > 0:
            return theta
        best, best_value, theta = theta, value, theta + step / max(np.abs(step).max() / _FIRST_RADIUS, 1)
        if step @ gradient < 0.5:
            return theta
    return best


def approach(
    likelihood: Likelihood, starts: list[Array], geometry: Geometry, precision: Array, most: int
) -> list[Array]:
    """Starts close to the maximum, where there is a cheap way to them; else the same starts.

    A prior of that `precision` keeps a coefficient finite when the pilot happens to miss its few events.
    """
    if not (pilot := likelihood.pilot()):
        return [_plunge(likelihood, start, most) for start in starts] if likelihood.size > _MANY else starts
    anchors = [Gaussian(start, precision * geometry.weight) for start in starts]
    rough = [maximise(pilot, anchor.mean, geometry, anchor, most, tolerance=1) for anchor in anchors]
    return [refine(likelihood, max(rough, key=lambda optimum: optimum.value))]
