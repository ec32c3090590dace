"""Samples the early-deterioration posterior in coordinates that straighten the wait's part of the ridge."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...estimation.coordinates import Coordinates
from ...estimation.predictors import Stage
from ...estimation.problem import Problem
from ...estimation.record import Estimate, Posterior
from ...inference.diagnostics import diagnose
from ...inference.independence import at_mode, sample_independence
from ...inference.mixture import Mixture, sample_mixture
from ...inference.newton import Optimum, maximise
from ...inference.priors import Gaussian
from ...inference.sampling import Sampling
from ...inference.target import Plan, Run, Target
from ...progress import progress_bar
from .coordinates import Scaled, level_gauge
from .profile import ROUGH

_LOG_ODDS = (-3.0, -2.0, -1.0, 0.0, 1.0, 2.0, 3.0)  # Where the first proposal is spread along the ridge.
_NEGLIGIBLE = 12.0  # A log density this far below the mode's.
_PRIOR_SHAPE = 1.5
_PRIOR_SDS: dict[Stage, float] = {"shape": 0.6, "share": 1.5}
_STAGE_SD = 2.5  # Narrower than in other models, because the likelihood levels off as the first rate grows.
_SCALE_SD = 1.0  # Of the log of the wait's scale. A wait far shorter than any age would be no wait at all.
_DELAY_SD = 10.0  # Stands in for it where a prior has to be on log θ itself.


def default_prior(coordinates: Coordinates, log_rate: float, delay_sd: float = _DELAY_SD) -> Gaussian:
    """Around `log_rate`, that of one move in an average age."""
    stages = coordinates.predictors.designs
    levels = {**dict.fromkeys(stages, log_rate), "shape": np.log(_PRIOR_SHAPE), "share": 0.0}
    return coordinates.default_prior(levels, {**dict.fromkeys(stages, _STAGE_SD), **_PRIOR_SDS, "delay": delay_sd})


def central_point(problem: Problem, estimate: Estimate, posterior: Posterior) -> Array:
    """The posterior mean; or if the ridge bends so that it fits worse than most draws, a good point near it."""
    draws, standardised = posterior.draws.reshape(-1, len(estimate.point)), problem.coordinates.standardised
    scaled, thetas = Scaled(problem, None), standardised(draws)
    typical = np.median(problem.likelihood.values(thetas[:: -(-len(draws) // 50)]))
    by_scale = problem.coordinates.to_reported @ scaled.outward(scaled.inward(thetas).mean(axis=0)[None])[0]
    for point in (estimate.point, by_scale):
        if problem.likelihood.values(standardised(point[None]))[0] >= typical:
            return point
    distances = (((draws - estimate.point) / np.maximum(draws.std(axis=0), 1e-300)) ** 2).sum(axis=1)
    near = draws[np.argsort(distances, kind="stable")[: max(len(draws) // 40, 1)]]
    return near[problem.likelihood.values(standardised(near)).argmax()]


def _root(found: Optimum) -> Array:
    return found.axes / np.sqrt(np.maximum(np.abs(found.information), 0.1))


def _first_proposal(problem: Problem, target: Target, modes: list[Optimum]) -> Mixture:
    """Normal approximations at the modes, and at points drawn along the ridge by a tight prior on the share."""
    prior, found = target.prior, [(mode.theta, _root(mode)) for mode in modes]
    if level := level_gauge(problem, "share"):
        precision = prior.precision + 8 * np.outer(level[1], level[1])
        for log_odds in _LOG_ODDS:
            held = Gaussian(prior.mean + (log_odds - level[1] @ prior.mean) * level[0], precision)
            start = min((theta for theta, _ in found), key=lambda theta: abs(level[1] @ theta - log_odds))
            peak = maximise(target.likelihood, start, problem.geometry, held, 30, ROUGH)
            found.append((peak.theta, _root(peak)))
    centres, roots = map(np.array, zip(*found, strict=True))
    heights = target.log_density(centres)
    kept = heights > heights.max() - _NEGLIGIBLE
    return Mixture(np.full(kept.sum(), 1 / kept.sum()), centres[kept], roots[kept])


@dataclass(frozen=True)
class EarlySampling(Sampling):
    """The default prior is normal in the sampler's coordinates; any other is on the coefficients."""

    problem: Problem

    def run(self, target: Target) -> Run:
        problem, is_default = self.problem, target.prior is self.problem.prior
        scaled = Scaled(problem, None if is_default else target.prior)
        prior = problem.prior._replace(
            precision=default_prior(problem.coordinates, 0.0, _SCALE_SD).precision * is_default
        )
        starts = scaled.inward(np.array([target.mode, *problem.starts * (problem.likelihood.pilot() is None)]))
        modes: list[Optimum] = []
        for start in starts:
            found = maximise(scaled, start, problem.geometry, prior, 60, ROUGH)
            if all(abs(found.value - other.value) > 0.01 for other in modes):
                modes.append(found)
        best = max(modes, key=lambda found: found.value)
        run = self._run(Target(scaled, prior, best.theta, _root(best)), modes)
        return run._replace(thetas=scaled.outward(run.thetas.reshape(-1, scaled.size)).reshape(run.thetas.shape))

    def _run(self, target: Target, modes: list[Optimum]) -> Run:
        if self.sampler in ("hmc", "gibbs"):
            return super().run(target)
        generators = np.random.default_rng(self.seed).spawn(self.chains)
        first = _first_proposal(self.problem, target, modes)
        with progress_bar(self.warmup + self.draws, "Sampling", self.progress) as bar:
            plan = Plan(int(self.draws), int(self.warmup), generators, bar)
            # One proposal at the mode cannot notice a long ridge that it never visits.
            alone = (np.linalg.norm(np.linalg.solve(target.root, (first.centres - target.mode).T), axis=0) < 6).all()
            run = sample_independence(target, plan, at_mode(target), insist=False) if alone else None
            if run is not None and not diagnose(run.thetas)["ess_bulk"].min() > 0.3 * self.draws * self.chains:
                run = None  # It stuck in a tail.
            if run := run or sample_mixture(target, plan, first, insist=self.sampler != "auto"):
                return run
        return Sampling.run(dataclasses.replace(self, sampler="hmc"), target)
