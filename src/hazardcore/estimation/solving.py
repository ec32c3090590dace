"""Maximum likelihood and posterior sampling of a bound model."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import DataError, listed
from ..inference.diagnostics import diagnose, mixing_advice
from ..inference.newton import Optimum, approach, maximise
from ..inference.priors import Normal
from ..inference.sampling import Sampling
from ..inference.sandwich import sandwich
from ..inference.target import Run, Target
from ..inference.waic import Waic
from .predictors import Role, Stage, stage_name
from .problem import Problem
from .record import Basis, Estimate, Posterior, Record, Result
from .updating import check_approximation, check_nothing_forgotten, flat_in_both, prior_from_fit

ERRORS = ("auto", "model", "robust", "cluster")
MAX_ITERATIONS = 200

Prior = Normal | Result | None  # The second is an earlier fit's.

_FEW_CLUSTERS, _MANY_ROWS = 10, 200
_SAMPLED = (
    "With sampling weights this posterior is approximate: it counts the rows by their effective number. "
    "fit() gives robust intervals."
)
_UNEXPLAINED = "the likelihood has no maximum there, as when a category never or always changes"
_QUASI = (
    "This is a quasi-likelihood: the posterior's intervals assume independent cells, "
    "and are too narrow if damage clusters. fit() gives robust intervals."
)


class Chains(NamedTuple):
    run: Run
    draws: Array  # As reported.
    waic: Waic
    prior: str
    axes: Array  # As in `Estimate`.
    flat: Array
    warnings: tuple[str, ...] = ()


class Solution(NamedTuple):
    optimum: Optimum
    estimate: Estimate
    posterior: Posterior | None
    warnings: list[str]


@dataclass(frozen=True, kw_only=True)
class Estimator(Problem, ABC):
    """The steps from a problem to its result. A model supplies `review`, and overrides what it does otherwise."""

    simpler: ClassVar[str] = "simplify the formula"
    is_mixture: ClassVar[bool] = False  # Then a row can hold negative information, which looks like leverage.

    @abstractmethod
    def review(self, solution: Solution) -> Result:
        """The solution's `record`, with the model's own details and warnings."""

    def maximise(self, max_iterations: int) -> Optimum:
        """The highest maximum of the likelihood reached from the starts."""
        starts = approach(self.likelihood, self.starts, self.geometry, self.prior.precision, max_iterations)
        optima = [maximise(self.likelihood, start, self.geometry, None, max_iterations) for start in starts]
        return max(optima, key=lambda optimum: optimum.value + 1e-6 * optimum.converged)

    def clusters(self, by_asset: bool) -> tuple[Any, float]:
        """What `score_products` takes for errors by asset or else by unit, and the number of clusters."""
        return self.data.clusters(by_asset) if by_asset or self.data.is_sample else (None, np.inf)

    def _robust(self, optimum: Optimum, by_asset: bool, level: float) -> tuple[Array, list[str]]:
        """The covariance, and a warning if some of it rests on few clusters."""
        rows = np.inf if self.is_mixture and len(self.data) > _MANY_ROWS else len(self.data)
        covariance, leverage = sandwich(self.likelihood, optimum, *self.clusters(by_asset), rows, level)
        to_reported, index = self.coordinates.to_reported, self.coordinates.predictors.index
        own, whole = (
            np.einsum("pa,ab,pb->p", to_reported, part, to_reported) for part in (leverage, optimum.covariance)
        )
        if not len(thin := index[own * _FEW_CLUSTERS > whole]):
            return covariance, []
        names = listed(f"{stage_name(stage)}: {term}" for stage, term in thin)
        return covariance, [
            f"The robust errors of {names} rest on fewer than {_FEW_CLUSTERS} independent rows, assets or groups in "
            "effect. They were widened for that, and lean on the scatter seen elsewhere in the data."
        ]

    def fit(self, errors: str = "auto", level: float = 0.95, max_iterations: int = MAX_ITERATIONS) -> Result:
        if errors == "model" and self.data.is_sample:
            raise DataError("Sampling weights need errors='robust', which is their default, or errors='cluster'.")
        if errors == "auto":
            errors = "robust" if self.quasi or self.data.is_sample else "model"
        optimum, to_reported = self.maximise(max_iterations), self.coordinates.to_reported
        reported = optimum._replace(axes=to_reported @ optimum.axes)
        if errors == "model":
            covariance, warnings = reported.covariance, list[str]()
        else:
            covariance, warnings = self._robust(optimum, errors == "cluster", level)
            covariance = to_reported @ covariance @ to_reported.T
        estimate = Estimate(
            point=to_reported @ optimum.theta,
            covariance=covariance,
            axes=reported.axes,
            flat=optimum.flat,
            loglik=float(optimum.value),
            converged=optimum.converged,
            errors=errors,
            level=level,
        )
        failure = (
            f"The fit did not converge in {optimum.iterations} iterations, so its estimates are not to be "
            f"trusted. Raise max_iterations or {self.simpler}."
        )
        return self.review(Solution(optimum, estimate, None, [failure] * (not optimum.converged) + warnings))

    def unbounded(self, optimum: Optimum) -> Array:
        """Whether a posterior has only its prior to go by along each of the optimum's axes."""
        return optimum.flat

    def steepness(self, theta: Array) -> dict[Stage, float]:
        """The change in the log of the expected events for a unit change in each predictor, where that is not 1."""
        return {}

    def explore(self, optimum: Optimum, prior: Prior, sampling: Sampling) -> Chains:
        to_reported = self.coordinates.to_reported
        gaussian, name, axes, flat = self.prior, "default", to_reported @ optimum.axes, self.unbounded(optimum)
        if isinstance(prior, Normal):
            gaussian, name, flat = prior.standardised(to_reported), "normal", np.zeros_like(flat)
        elif prior is not None:
            gaussian, name = prior_from_fit(self, prior.record.estimate), "earlier fit"
            axes, flat = flat_in_both(axes, flat, prior.record.estimate) if flat.any() else (axes, flat)
            check_nothing_forgotten(prior.record, replace(prior.record.estimate, axes=axes, flat=flat))
        starts = [optimum.theta, *self.starts] if optimum.flat.any() else [optimum.theta]
        mode = max((maximise(self.likelihood, s, self.geometry, gaussian) for s in starts), key=lambda m: m.value)
        warnings: tuple[str, ...] = ()
        if isinstance(prior, Result):
            warnings = check_approximation(self, prior.record, mode, self.steepness(mode.theta))
        root = mode.axes / np.sqrt(np.maximum(np.abs(mode.information), 1e-12))
        ends_in_variance = [*self.coordinates.predictors.roles.values()][-1] is Role.VARIANCE
        run = sampling.run(Target(self.likelihood, gaussian, mode.theta, root, ends_in_variance))
        waic = None if run.cubature is None else self.likelihood.waic(run.cubature, are_draws=False)
        if waic is None or waic.unstable:
            waic = self.likelihood.waic(run.thetas.reshape(-1, len(root)))
        return Chains(run, np.einsum("cdk,pk->cdp", run.thetas, to_reported), waic, name, axes, flat, warnings)

    def sample(self, sampling: Sampling, prior: Prior = None, level: float = 0.95) -> Result:
        optimum = self.maximise(MAX_ITERATIONS)
        run, draws, waic, name, axes, flat, own = self.explore(optimum, prior, sampling)
        pooled, diagnostics = draws.reshape(-1, draws.shape[2]), diagnose(draws)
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
        posterior = Posterior(
            draws=draws,
            sampler=run.sampler,
            acceptance=run.acceptance,
            diagnostics=diagnostics,
            waic=waic,
            prior=name,
            error=run.error,
        )
        advice = mixing_advice(diagnostics, run.sampler, run.divergences, len(pooled))
        warnings = [*own, *filter(None, [advice]), *[_QUASI] * self.quasi, *[_SAMPLED] * self.data.is_sample]
        return self.review(Solution(optimum, estimate, posterior, warnings))

    def not_estimable(self, estimate: Estimate) -> dict[Stage, str]:
        found, predictors = {}, self.coordinates.predictors
        for stage, part in predictors.slices.items():
            terms = predictors.terms(stage)
            if lost := [term for term, known in zip(terms, estimate.known[part], strict=True) if not known]:
                cause = self.causes.get(stage, _UNEXPLAINED)
                found[stage] = cause if len(lost) == len(terms) else f"{cause} (terms {', '.join(lost)})"
        return found

    def record(self, solution: Solution, *warnings: str) -> Record:
        data, values = self.data, self.likelihood.unit_values(solution.optimum.theta)
        weight = None if values is None else self.likelihood.units()[1]
        basis = Basis(
            rows=len(data),
            weight=data.total_weight(),
            noun=data.noun,
            fingerprint=data.fingerprint(),
            family=self.family,
            excluded=data.as_given(data.left_out),
            exclusions=data.exclusions(),
            unit_loglik=values,
            unit_weight=None if weight is None or (weight == 1).all() else weight,
            groups=self.groups,
            id=data.id,
            reading=data.reading,
        )
        not_estimable = self.not_estimable(solution.estimate)
        named = "; ".join(f"{stage_name(stage)}: {cause}" for stage, cause in not_estimable.items())
        lost = [f"The data cannot estimate {named}. Those coefficients are NaN."] * bool(named)
        return Record(
            predictors=self.coordinates.predictors,
            estimate=solution.estimate,
            posterior=solution.posterior,
            basis=basis,
            not_estimable=not_estimable,
            warnings=(*data.doubts(), *self.doubts, *lost, *solution.warnings, *warnings),
            notes=self.notes,
        )
