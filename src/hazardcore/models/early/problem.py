"""Estimating the early-deterioration model along its ridge."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from ...arrays import Array
from ...data.ratings import Ratings
from ...data.scaling import Moments
from ...estimation.coordinates import Coordinates
from ...estimation.predictors import Formulas, Predictors, Role, Stage, stage_name, usable_rows
from ...estimation.problem import Problem
from ...estimation.record import Estimate, Result
from ...estimation.solving import MAX_ITERATIONS, Chains, Estimator, Prior, Solution
from ...inference.newton import Optimum, maximise
from ...inference.sampling import Sampling
from ...inference.tiled import TiledLikelihood
from ...kernels.early import SHAPE_KNEE, early_ratings
from ...kernels.tiles import Rows
from ..hazard.binding import Binding
from ..hazard.stages import Flows, log_years
from .condensed import condensed
from .coordinates import Scaled
from .details import EarlyDetails, Profile
from .forecaster import EarlyForecaster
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


@dataclass(frozen=True, kw_only=True)
class EarlyProblem(Estimator):
    data: Ratings
    rows: Rows
    share: float | None  # If fixed.
    average: Array  # Of each design column.

    is_mixture = True

    @classmethod
    def of(cls, data: Ratings, formulas: Formulas, share: float | None, threads: int, known: Predictors | None) -> Self:
        kept, covariates, predictors = usable_rows(data, formulas, known)
        columns = predictors.columns(covariates, len(kept), [log_years(kept.interval)], kept.rows)
        coordinates = Coordinates(predictors, Moments.of(columns[:-1], kept.weight), identified=known is None)
        outcomes = early_ratings(len(kept.states), share)
        rows = Rows(columns, kept.after, kept.weight, outcomes)
        likelihood = TiledLikelihood(rows, coordinates.layout, threads)
        likelihood.noise = 1e-11  # That of the quadrature.
        flows = Flows.of(kept, *kept.patterns())
        return cls(
            data=kept,
            likelihood=likelihood,
            coordinates=coordinates,
            starts=_starts(flows, coordinates),
            prior=default_prior(coordinates, flows.one_an_interval),
            family="ratings",
            rows=rows,
            share=share,
            average=columns[:-1] @ kept.weight / kept.weight.sum(),
            causes={**_CAUSES, **flows.causes(kept.scale.names)},
            notes=(
                "Coefficients: delay is log theta, shape is log alpha, share is log odds, and stages are log rates",
            ),
        )

    def maximise(self, max_iterations: int) -> Optimum:
        likelihood, geometry = self.likelihood, self.geometry
        if likelihood.pilot() is not None:
            return _confined(self, super().maximise(max_iterations))
        # By the wait's scale, the way to a wait of fixed length is straight. Only the best climb is finished.
        scaled = Scaled(self, None)
        starts = scaled.inward(np.array(self.starts))
        rough = [maximise(scaled, start, geometry, None, max_iterations, ROUGH) for start in starts]
        best = rough[np.nan_to_num(scaled.values(np.array([found.theta for found in rough])), nan=-np.inf).argmax()]
        best = maximise(scaled, best.theta, geometry, None, max_iterations * best.converged)
        optimum = maximise(
            likelihood, scaled.outward(best.theta[None])[0], geometry, None, max_iterations * best.converged
        )
        return _confined(self, optimum if optimum.converged else optimum._replace(iterations=max_iterations))

    def fit(self, errors: str = "auto", level: float = 0.95, max_iterations: int = MAX_ITERATIONS) -> Result:
        quick = replace(self, likelihood=condensed(self.likelihood, self.rows, self.coordinates.layout))
        result = Estimator.fit(quick, errors, level, max_iterations)
        assert isinstance(result.details, EarlyDetails)
        profile = result.details.profile
        if profile is None or not (ridge := profile.ridge).loglik.max() > result.record.estimate.loglik + 0.01:
            return result
        higher = self.coordinates.standardised(ridge.points[ridge.loglik.argmax()])  # The ridge led to another peak.
        return Estimator.fit(replace(quick, starts=[*self.starts[:2], higher]), errors, level, max_iterations)

    def explore(self, optimum: Optimum, prior: Prior, sampling: Sampling) -> Chains:
        return super().explore(optimum, prior, EarlySampling(**vars(sampling), problem=self))

    def review(self, solution: Solution) -> Result:
        optimum, estimate, posterior, warnings = solution
        gain, profile = estimate.loglik - self._plain_loglik(), None
        if posterior is not None:
            estimate, leaning = self._bounded_by_prior(estimate)
            estimate, warnings = replace(estimate, point=central_point(self, estimate, posterior)), warnings + leaning
        elif optimum.converged:
            profile = _profile(self, optimum, estimate, search=gain < _DECISIVE_GAIN)
        details = EarlyDetails(
            scale=self.data.scale,
            fixed_share=self.share,
            average=self.average,
            oldest=float(self.data.interval.max()),
            gain=gain,
            profile=profile,
        )
        record = self.record(Solution(optimum, estimate, posterior, warnings))
        separation = _separation_warnings(EarlyForecaster(record, details))
        return Result(replace(record, warnings=(*record.warnings, *separation)), details)

    def _bounded_by_prior(self, estimate: Estimate) -> tuple[Estimate, list[str]]:
        """Keep the posterior of the mixture's coefficients where the likelihood only peaks at an end of the ridge."""
        if not estimate.flat.any() or self.causes[1] != _CAUSES[1] or self.share == 1:
            return estimate, []
        later = estimate.axes[self.coordinates.predictors.slices[1].stop :]
        elsewhere = np.linalg.norm(later, axis=0) > 1e-3 * np.linalg.norm(estimate.axes, axis=0)
        kept = replace(estimate, flat=estimate.flat & elsewhere)
        stages = self.coordinates.predictors.index.get_level_values("stage")[kept.known & ~estimate.known].unique()
        named = ", ".join(map(stage_name, stages))
        return kept, [
            f"The likelihood alone does not bound {named}, so there the posterior leans on the prior."
        ] * bool(named)

    def _plain_loglik(self) -> float:
        """The maximum when every asset is early."""
        predictors = self.coordinates.predictors
        stages = predictors.stages(Role.RATE)
        rates = Predictors({stage: predictors.designs[stage] for stage in stages}, dict.fromkeys(stages, Role.RATE))
        plain = Binding(rates.formulas, rates, None, None, self.likelihood.threads).in_memory(self.data)
        return float(plain.maximise(MAX_ITERATIONS).value)


def _confined(problem: Problem, optimum: Optimum) -> Optimum:
    """Make the wait's flat directions, as when it tends to a fixed length, mark just the wait as not estimable."""
    slices, axes = problem.coordinates.predictors.slices, optimum.axes.copy()
    shape, rest = slices["shape"].start, slice(slices["shape"].stop, None)
    own = optimum.flat & (np.linalg.norm(axes[rest], axis=0) < 0.01 * np.linalg.norm(axes, axis=0))
    axes[rest, own] = 0
    if optimum.theta[shape] > SHAPE_KNEE:  # Had the shape not levelled off, log θ would have grown with it.
        axes[slices["delay"], own] += np.outer(optimum.theta[slices["delay"]], axes[shape, own])
    return optimum._replace(axes=axes)


def _profile(problem: Problem, optimum: Optimum, estimate: Estimate, search: bool) -> Profile | None:
    if (traced := trace_ridge(problem, optimum, estimate.level, search)) is None:
        return None
    (ridge, limits), stretch = traced, np.ones(len(estimate.point))
    if estimate.errors != "model":  # A sandwich widens the profile's intervals as it does the standard errors.
        to_reported = problem.coordinates.to_reported
        variance = np.maximum((to_reported @ optimum.covariance @ to_reported.T).diagonal(), 1e-300)
        stretch = np.where(estimate.known, np.sqrt(np.abs(estimate.covariance.diagonal()) / variance), 1.0)
    return Profile(ridge, limits, stretch)


def _separation_warnings(forecaster: EarlyForecaster) -> list[str]:
    predictors = forecaster.predictors
    extra = sum(
        len(predictors.designs[stage].terms) for stage, role in predictors.roles.items() if role is not Role.RATE
    )
    if (gain := forecaster.details.gain) <= extra:
        return [
            f"The data cannot separate the two groups: the wait gains {max(gain, 0):.2f} in log-likelihood for "
            f"{extra} more coefficients, so by AIC MarkovHazard fits as well. Prefer that model."
        ]
    _, lower, upper = forecaster.average_share()
    if not upper - lower <= _WIDEST_SHARE:
        span = (
            "cannot be estimated" if np.isnan(upper - lower) else f"could be anywhere from {lower:.2f} to {upper:.2f}"
        )
        return [
            f"The data cannot separate the two groups well: the early share {span}, and which assets count as "
            "early depends on it. Add young assets, or fix share from other knowledge."
        ]
    return []
