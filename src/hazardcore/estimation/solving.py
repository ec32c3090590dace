"""Maximum likelihood and posterior sampling of a bound model."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import DataError
from ..inference.diagnostics import diagnose
from ..inference.grouped import LOG_VARIANCES
from ..inference.newton import Optimum, maximise, refine
from ..inference.priors import Gaussian, Normal
from ..inference.sampling import Sampling
from ..inference.target import Target
from .problem import Problem
from .record import Basis, Estimate, Posterior

ERRORS = ("auto", "model", "robust", "cluster")


def best_optimum(problem: Problem, max_iterations: int = 200) -> Optimum:
    """The highest maximum of the likelihood reached from the problem's starts."""
    starts, geometry = problem.starts, problem.geometry
    if pilot := problem.likelihood.pilot():
        # The prior keeps a coefficient finite when the pilot happens to miss its few events.
        anchors = [Gaussian(start, problem.prior.precision * geometry.weight) for start in starts]
        rough = [maximise(pilot, anchor.mean, geometry, anchor, max_iterations, tolerance=1.0) for anchor in anchors]
        starts = [refine(problem.likelihood, max(rough, key=lambda optimum: optimum.value))]
    optima = [maximise(problem.likelihood, start, geometry, None, max_iterations) for start in starts]
    return max(optima, key=lambda optimum: optimum.value + 1e-6 * optimum.converged)


def _covariance(problem: Problem, optimum: Optimum, errors: str) -> Array:
    if errors == "model":
        return optimum.covariance
    by_asset = errors == "cluster" and problem.nested is None  # A heterogeneity group is a cluster already.
    clusters, count = problem.data.clusters() if by_asset else (None, np.inf)
    products = problem.likelihood.score_products(optimum.theta, clusters) / (1 - 1 / count)
    return optimum.covariance @ products @ optimum.covariance


def ml_estimate(problem: Problem, optimum: Optimum, errors: str, level: float) -> Estimate:
    if errors == "auto":
        errors = "robust" if problem.quasi else "model"
    to_reported = problem.coordinates.to_reported
    return Estimate(
        point=to_reported @ optimum.theta,
        covariance=to_reported @ _covariance(problem, optimum, errors) @ to_reported.T,
        axes=to_reported @ optimum.axes,
        flat=optimum.flat,
        loglik=float(optimum.value),
        converged=optimum.converged,
        errors=errors,
        level=level,
    )


def basis_of(problem: Problem, theta: Array) -> Basis:
    data, values = problem.data, problem.likelihood.unit_values(theta)
    weight = None if values is None else problem.likelihood.units()[1]
    return Basis(
        rows=len(data),
        weight=data.total_weight(),
        noun=data.noun,
        fingerprint=data.fingerprint(),
        family=problem.family,
        excluded=data.left_out,
        exclusions=data.exclusions(),
        unit_loglik=values,
        unit_weight=None if weight is None or (weight == 1).all() else weight,
        groups=problem.groups,
    )


def _prior_from_fit(problem: Problem, earlier: Estimate) -> Gaussian:
    """The normal approximation of an earlier fit, with the default prior where that fit knew nothing."""
    inverse = np.linalg.inv(earlier.axes)
    known = inverse[~earlier.flat]
    information = np.linalg.inv(known @ earlier.covariance @ known.T)
    rows = known @ problem.coordinates.to_reported
    precision, pull = rows.T @ information @ rows, rows.T @ information @ known @ earlier.point
    if earlier.flat.any():
        precision, pull = (precision + problem.prior.precision, pull + problem.prior.precision @ problem.prior.mean)
    return Gaussian(np.linalg.solve(precision, pull), precision)


def _resolve_prior(problem: Problem, prior: Any) -> tuple[Gaussian, str]:
    if prior is None:
        return problem.prior, "default"
    if isinstance(prior, Normal):
        return prior.standardised(problem.coordinates.to_reported), "normal"
    if isinstance(prior, Estimate):
        return _prior_from_fit(problem, prior), "earlier fit"
    raise DataError(f"prior must be None, hc.Normal(mean, sd) or an earlier fit, not {type(prior).__name__}.")


def sample_posterior(
    problem: Problem, optimum: Optimum, prior: Any, sampling: Sampling, level: float
) -> tuple[Estimate, Posterior, int]:
    """The posterior's summary, its draws, and how many trajectories diverged."""
    gaussian, prior_name = _resolve_prior(problem, prior)
    starts = [optimum.theta, *problem.starts] if optimum.flat.any() else [optimum.theta]
    modes = [maximise(problem.likelihood, start, problem.geometry, gaussian) for start in starts]
    mode = max(modes, key=lambda found: found.value)
    root = mode.axes / np.sqrt(np.maximum(np.abs(mode.information), 1e-12))
    run = sampling.run(Target(problem.likelihood, gaussian, mode.theta, root))

    to_reported = problem.coordinates.to_reported
    draws = np.einsum("cdk,pk->cdp", run.thetas, to_reported)
    pooled, diagnostics = draws.reshape(-1, len(root)), diagnose(draws)
    flat = np.zeros_like(optimum.flat) if isinstance(prior, Normal) else optimum.flat
    axes = to_reported @ optimum.axes
    if problem.nested is not None and optimum.theta[-1] <= LOG_VARIANCES[0]:
        flat = np.append(flat[:-1], False)  # The data bound the variance from above, which is an estimate.
    if isinstance(prior, Estimate) and flat.any():
        axes, flat = _flat_in_both(axes, flat, prior)
    estimate = Estimate(
        point=pooled.mean(axis=0),
        covariance=np.atleast_2d(np.cov(pooled.T)),
        axes=axes,
        flat=flat,
        loglik=float(optimum.value),
        converged=bool((diagnostics["rhat"] <= 1.05).all()),
        errors="posterior",
        level=level,
    )
    waic = problem.likelihood.waic(run.thetas.reshape(-1, len(root)))
    posterior = Posterior(
        draws=draws,
        sampler=run.sampler,
        acceptance=run.acceptance,
        diagnostics=diagnostics,
        waic=waic,
        prior=prior_name,
    )
    return estimate, posterior, run.divergences


def _flat_in_both(axes: Array, flat: Array, earlier: Estimate) -> tuple[Array, Array]:
    """Turn the flat axes so as to part those that an earlier fit knew from those it did not know either."""
    seen = np.linalg.solve(earlier.axes, axes[:, flat])
    seen /= np.linalg.norm(seen, axis=0).max()
    shares, turn = np.linalg.eigh(seen[~earlier.flat].T @ seen[~earlier.flat])
    axes, still = axes.copy(), flat.copy()
    axes[:, flat], still[flat] = axes[:, flat] @ turn, shares < 1e-8
    return axes, still
