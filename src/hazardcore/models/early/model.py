"""Early deterioration: a mixture of assets that deteriorate from new and assets that wait first."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from scipy import special

from ...arrays import Array
from ...data.formula import parse
from ...data.ratings import Ratings
from ...data.scaling import Moments
from ...errors import DataError
from ...estimation.predictors import Coordinates, Predictors, Stage, complete_rows
from ...estimation.problem import Problem
from ...estimation.record import Estimate, Posterior
from ...estimation.solving import best_optimum
from ...fitting.model import Model
from ...inference.newton import Optimum, maximise
from ...inference.sampling import Sampling
from ...inference.tiled import TiledLikelihood
from ...kernels.early import SHAPE_KNEE, early_ratings
from ...kernels.tiles import Rows
from ..hazard.markov import MarkovHazard, rating_details, rating_outcomes
from ..hazard.model import Flows, checked_formulas, log_years, stage_formulas
from .coordinates import Scaled
from .fit import EarlyFit, check_from_new
from .posterior import EarlySampling, central_point, default_prior
from .profile import ROUGH, trace_ridge

# The share, the wait's scale in average ages, its shape, and how much faster than crude the first stage is.
_STARTS = ((0.4, 1.0, 1.5, 2.5), (0.1, 0.5, 1.0, 4.0), (0.8, 1.5, 3.0, 1.5), (0.2, 0.6, 4.0, 2.0), (0.5, 3.0, 0.7, 5.0))
_WIDEST_SHARE = 0.3  # A wider interval says that the groups are not separated.
_DECISIVE_GAIN = 50.0  # Over the model without a wait. Below it, the ridge can have rival branches.
_CAUSES: dict[Stage, str] = {
    "delay": "the likelihood is highest with no wait, one of fixed length, or one that outlasts the ages seen",
    "shape": "the data do not show how the waits are spread",
    "share": "the likelihood is highest with one group only, or the same for any share",
    1: "the time in the best state is explained as well by the wait alone",
}


def _starts(flows: Flows, coordinates: Coordinates) -> list[Array]:
    crude, starts = flows.crude_log_rates, []
    for share, scale, shape, faster in _STARTS:
        levels = {**crude, 1: crude[1] + np.log(faster), "share": special.logit(share), "shape": np.log(shape)}
        starts.append(coordinates.at_levels({**levels, "delay": shape * (flows.one_an_interval - np.log(scale))}))
    return starts


@dataclass(frozen=True)
class EarlyDeterioration(Model[EarlyFit]):
    """A share of assets deteriorate from new, as in `MarkovHazard`. The others first wait a Weibull time.

    `formula` gives the stages' log rates, as one formula or one for each. `delay` gives log θ of the wait's
    survival exp(-θ u^α), and `share` the log odds of being early. A number for `share` fixes the share itself;
    0.5 is the model of Ueno (2021). Fit it to `Ratings.from_ages`.
    """

    formula: str | Sequence[str] = "1"
    delay: str = "1"
    share: str | float = "1"

    _observations = Ratings
    _fit_class = EarlyFit

    def __post_init__(self) -> None:
        object.__setattr__(self, "formula", checked_formulas(self.formula))
        parse(self.delay)
        if isinstance(self.share, str):
            parse(self.share)
        elif isinstance(self.share, Real) and not isinstance(self.share, bool) and 0 <= self.share <= 1:
            object.__setattr__(self, "share", float(self.share))
        else:
            raise DataError(f"share must be a formula such as '1', or a number from 0 to 1, not {self.share!r}.")

    def _formulas(self, data: Any) -> dict[Stage, str]:
        share: dict[Stage, str] = {"share": self.share} if isinstance(self.share, str) else {}
        return {"delay": self.delay, "shape": "1", **share, **stage_formulas(self.formula, len(data.states))}

    def _problem(self, data: Any, threads: int, known: Predictors | None) -> Problem:
        check_from_new(data)
        formulas = self._formulas(data)
        kept, covariates = complete_rows(data, formulas, known)
        kept.reported(since=data, holder="fit")
        predictors = known or Predictors.learn(formulas, covariates, len(kept))
        columns = predictors.columns(covariates, len(kept), [log_years(kept.interval)], kept.rows)
        coordinates = Coordinates(predictors, Moments.of(columns[:-1], kept.weight), identified=known is None)
        outcomes = early_ratings(len(kept.states), None if isinstance(self.share, str) else self.share)
        likelihood = TiledLikelihood(Rows(columns, kept.after, kept.weight, outcomes), coordinates.layout, threads)
        likelihood.noise = 1e-11  # That of the quadrature.
        flows = rating_outcomes(kept).flows
        return Problem(
            data=kept,
            likelihood=likelihood,
            coordinates=coordinates,
            starts=_starts(flows, coordinates),
            prior=default_prior(coordinates, flows.one_an_interval),
            family="ratings",
            details={
                **rating_details(kept),
                "average": columns[:-1] @ kept.weight / kept.weight.sum(),
                "oldest": float(kept.interval.max()),
            },
            causes={**_CAUSES, **flows.causes},
            notes=("Coefficients: delay is log θ, shape is log α, share is log odds, and stages are log rates",),
        )

    def _maximise(self, problem: Problem, max_iterations: int) -> Optimum:
        likelihood, geometry = problem.likelihood, problem.geometry
        if likelihood.pilot() is not None:
            return _confined(problem, best_optimum(problem, max_iterations))
        # By the wait's scale, the way to a wait of fixed length is straight. Only the best climb is finished.
        scaled = Scaled(problem, None)
        starts = scaled.inward(np.array(problem.starts))
        rough = [maximise(scaled, start, geometry, None, max_iterations, ROUGH) for start in starts]
        best = rough[np.nan_to_num(scaled.values(np.array([found.theta for found in rough])), nan=-np.inf).argmax()]
        best = maximise(scaled, best.theta, geometry, None, max_iterations * best.converged)
        optimum = maximise(
            likelihood, scaled.outward(best.theta[None])[0], geometry, None, max_iterations * best.converged
        )
        return _confined(problem, optimum if optimum.converged else optimum._replace(iterations=max_iterations))

    def _fit(self, problem: Problem, errors: str = "auto", level: float = 0.95, max_iterations: int = 200) -> EarlyFit:
        fit = super()._fit(problem, errors, level, max_iterations)
        ridge = fit._ridge
        if ridge is not None and ridge.loglik.max() > fit.loglik + 0.01:  # The ridge led to a higher peak.
            starts = [*problem.starts[:2], problem.coordinates.standardised(ridge.points[ridge.loglik.argmax()])]
            fit = super()._fit(dataclasses.replace(problem, starts=starts), errors, level, max_iterations)
        return fit

    def _sample(self, problem: Problem, sampling: Sampling, prior: Any = None, level: float = 0.95) -> EarlyFit:
        return super()._sample(problem, EarlySampling(**vars(sampling), problem=problem), prior, level)

    def _assemble(
        self, problem: Problem, optimum: Optimum, estimate: Estimate, posterior: Posterior | None, cautions: list[str]
    ) -> EarlyFit:
        gain = estimate.loglik - self._plain_loglik(problem)
        details = {**problem.details, "gain": gain}
        if posterior is not None:
            estimate, leaning = self._bounded_by_prior(problem, estimate)
            cautions = [*cautions, *leaning]
            estimate = dataclasses.replace(estimate, point=central_point(problem, estimate, posterior))
        elif optimum.converged:
            details.update(_ridge_details(problem, optimum, estimate, search=gain < _DECISIVE_GAIN))
        fit = super()._assemble(dataclasses.replace(problem, details=details), optimum, estimate, posterior, cautions)
        return dataclasses.replace(fit, warnings=(*fit.warnings, *_separation_warnings(fit)))

    def _bounded_by_prior(self, problem: Problem, estimate: Estimate) -> tuple[Estimate, list[str]]:
        """Keep the posterior of the mixture's coefficients where the likelihood only peaks at an end of the ridge."""
        if not estimate.flat.any() or problem.causes[1] != _CAUSES[1] or self.share == 1:
            return estimate, []
        later = estimate.axes[problem.coordinates.predictors.slices[1].stop :]
        elsewhere = np.linalg.norm(later, axis=0) > 1e-3 * np.linalg.norm(estimate.axes, axis=0)
        kept = dataclasses.replace(estimate, flat=estimate.flat & elsewhere)
        stages = problem.coordinates.predictors.index.get_level_values("stage")[kept.known & ~estimate.known].unique()
        named = ", ".join(f"{'stage ' * (stage == 1)}{stage}" for stage in stages)
        return kept, [
            f"The likelihood alone does not bound {named}, so there the posterior leans on the prior."
        ] * bool(named)

    def _plain_loglik(self, problem: Problem) -> float:
        """The maximum when every asset is early."""
        designs = problem.coordinates.predictors.designs
        stages: dict[Stage, Any] = {stage: designs[stage] for stage in designs if isinstance(stage, int)}
        plain = MarkovHazard(self.formula)._problem(problem.data, problem.likelihood.threads, Predictors(stages))
        return float(best_optimum(plain).value)


def _confined(problem: Problem, optimum: Optimum) -> Optimum:
    """Make the wait's flat directions, as when it tends to a fixed length, mark just the wait as not estimable."""
    slices, axes = problem.coordinates.predictors.slices, optimum.axes.copy()
    shape, rest = slices["shape"].start, slice(slices["shape"].stop, None)
    own = optimum.flat & (np.linalg.norm(axes[rest], axis=0) < 0.01 * np.linalg.norm(axes, axis=0))
    axes[rest, own] = 0
    if optimum.theta[shape] > SHAPE_KNEE:  # Had the shape not levelled off, log θ would have grown with it.
        axes[slices["delay"], own] += np.outer(optimum.theta[slices["delay"]], axes[shape, own])
    return optimum._replace(axes=axes)


def _ridge_details(problem: Problem, optimum: Optimum, estimate: Estimate, search: bool) -> dict[str, Array]:
    if (traced := trace_ridge(problem, optimum, estimate.level, search)) is None:
        return {}
    (ridge, limits), stretch = traced, np.ones(len(estimate.point))
    if estimate.errors != "model":  # A sandwich widens the profile's intervals as it does the standard errors.
        to_reported = problem.coordinates.to_reported
        variance = np.maximum((to_reported @ optimum.covariance @ to_reported.T).diagonal(), 1e-300)
        stretch = np.where(estimate.known, np.sqrt(np.abs(estimate.covariance.diagonal()) / variance), 1.0)
    return {"limits": limits, "stretch": stretch, **{f"ridge_{name}": v for name, v in ridge._asdict().items()}}


def _separation_warnings(fit: EarlyFit) -> list[str]:
    extra = sum(len(design.terms) for stage, design in fit._predictors.designs.items() if isinstance(stage, str))
    if (gain := fit._details["gain"]) <= extra:
        return [
            f"The data cannot separate the two groups: the wait gains {max(gain, 0):.2f} in log-likelihood for "
            f"{extra} more coefficients, so by AIC MarkovHazard fits as well. Prefer that model."
        ]
    _, lower, upper = fit._average_share()
    if not upper - lower <= _WIDEST_SHARE:
        span = (
            "cannot be estimated" if np.isnan(upper - lower) else f"could be anywhere from {lower:.2f} to {upper:.2f}"
        )
        return [
            f"The data cannot separate the two groups well: the early share {span}, and which assets count as "
            "early depends on it. Add young assets, or fix share from other knowledge."
        ]
    return []
