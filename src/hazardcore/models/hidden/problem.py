"""Estimating a hidden model."""

import dataclasses
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from ...arrays import Array
from ...data.observations import check_cluster_count
from ...data.states import Scale
from ...estimation.predictors import Role, Stage
from ...estimation.record import Estimate, Record, Result
from ...estimation.solving import Chains, Estimator, Prior, Solution
from ...inference.linked import ZERO, Link, LinkedLikelihood
from ...inference.newton import Optimum
from ...inference.sampling import Sampling
from ...kernels.hidden import point_parts
from ..hazard.details import MixedDetails
from .assumptions import EXTRA_ROLES, WEAR_ROLES
from .details import HiddenDetails
from .lives import ageing_life
from .prepared import Totals
from .rivals import rival_table, rival_warnings
from .search import Search

AT_BOUND = -ZERO - 9  # A coefficient beyond it stands for a bound, or for a first state's odds against 0.
_AT_ONCE = 8.0  # The log of a rate times an average interval.


def _off_zero(estimate: Estimate, spread: Array, is_log: Array) -> Estimate:
    """A normal approximation that keeps what a fit knew of rates and odds near 0, whose logs it does not bound."""
    is_zero, error = spread > 0, np.sqrt(np.maximum(estimate.covariance.diagonal(), 0))
    shrink = np.where(is_log, 1 / np.hypot(1, error), 1)
    point = np.where(is_zero, np.log(np.maximum(spread, 1e-300) / 2), estimate.point - np.log(shrink) / 2)
    covariance = estimate.covariance * np.outer(shrink, shrink) + np.diag(1.5 * is_zero)
    return dataclasses.replace(
        estimate, point=point, covariance=covariance, flat=estimate.flat & estimate.axes[~is_zero].any(axis=0)
    )


@dataclass(frozen=True, kw_only=True)
class HiddenProblem(Estimator):
    likelihood: LinkedLikelihood
    search: Search  # Without heterogeneity.
    scale: Scale
    totals: Totals
    warnings: tuple[str, ...]

    simpler: ClassVar[str] = "assume less, as with repairs='best'"

    def coefficients(self, point: Array) -> Array:
        """Standardised, from a point whose first states may have any weights."""
        first, end = point_parts(self.search.states, self.search.wear)[2:]
        point = self.search.rescaled(point)
        point[first:end] /= point[first]
        return self.likelihood.links.coefficients(point)

    def linked(self, search: Search, found: Optimum, inside: Array) -> Optimum:
        """A maximum in terms of the coefficients. Each at a bound gets a flat axis, of no information at all."""
        links, theta = self.likelihood.links, self.coefficients(found.theta)
        first, end = point_parts(search.states, search.wear)[2:]
        by_link = np.eye(len(found.theta))[links.place]  # Of each coefficient, by each parameter's log or logit.
        by_link[(links.place > first) & (links.place < end), first] = -1
        link = np.full(len(found.theta), Link.LOG)
        link[links.place] = links.link
        slope = np.choose(link, [1.0, found.theta, found.theta * (1 - found.theta)])[inside]
        bound = np.setdiff1d(search.free(search.assumptions), inside)
        axes = by_link[:, np.append(inside, bound)] @ block_diag(
            found.axes / np.maximum(slope, 1e-13)[:, None], np.eye(len(bound))
        )
        information, flat = np.append(found.information, np.zeros(len(bound))), np.append(found.flat, bound >= 0)
        return self._without_instants(found._replace(theta=theta, axes=axes, information=information, flat=flat))

    def _without_instants(self, found: Optimum) -> Optimum:
        """Wear that takes no time has no estimate, though the Hessian is too noisy there to show it."""
        predictors = self.coordinates.predictors
        offsets = -self.coordinates.at_levels(dict.fromkeys(predictors.roles, 0.0))
        is_fast = found.theta + offsets + np.log(self.search.interval) > _AT_ONCE
        rates = [predictors.slices[s] for s, role in predictors.roles.items() if role in (Role.RATE, Role.REPAIR)]
        is_fast &= np.isin(np.arange(len(is_fast)), np.r_[*rates]) & (predictors.column_of < 0)
        loadings = found.axes[np.flatnonzero(is_fast[: self.search.wear])] ** 2
        if not len(loadings := loadings[loadings @ found.flat < 0.01 * loadings.sum(axis=1)]):
            return found
        axes, information, flat = found.axes.copy(), found.information.copy(), found.flat.copy()
        weakest = np.argmax(loadings.max(axis=0) / (np.abs(information) + 1e-12))
        axes[:, weakest], information[weakest], flat[weakest] = is_fast, 0, True
        return found._replace(axes=axes, information=information, flat=flat)

    def maximise(self, max_iterations: int) -> Optimum:
        search = self.search
        start = (
            search.best_start(search.assumptions) if max_iterations else search.placed(search.start, search.assumptions)
        )
        return self.linked(search, *search.finish(start, max_iterations))

    def clusters(self, by_asset: bool) -> tuple[None, float]:
        """A history is a cluster already."""
        check_cluster_count(self.totals.assets)
        return None, self.totals.assets

    def steepness(self, theta: Array) -> dict[Stage, float]:
        """Only the wear need agree closely with an earlier fit's normal approximation."""
        return {stage: 0.0 for stage, role in self.coordinates.predictors.roles.items() if role in EXTRA_ROLES}

    def explore(self, optimum: Optimum, prior: Prior, sampling: Sampling) -> Chains:
        if isinstance(prior, Result) and isinstance(prior.details, HiddenDetails) and prior.record.posterior is None:
            estimate = _off_zero(prior.record.estimate, prior.details.spread, self.likelihood.links.link != Link.SAME)
            prior = prior._replace(record=dataclasses.replace(prior.record, estimate=estimate))
        return super().explore(optimum, prior, sampling)

    def unbounded(self, optimum: Optimum) -> Array:
        """What is 0 at best, the data bound from above."""
        on_wear = np.abs(optimum.axes[: self.search.wear]).max(axis=0) > 0
        return optimum.flat & ((optimum.information != 0) | on_wear)

    def not_estimable(self, estimate: Estimate) -> dict[Stage, str]:
        """A bound is an estimate, though its log is not."""
        predictors = self.coordinates.predictors
        others = [stage for stage, role in predictors.roles.items() if role not in WEAR_ROLES]
        values = {stage: estimate.point[predictors.slices[stage].start] for stage in others}
        bound = {stage for stage in others if abs(values[stage]) > AT_BOUND}
        if any(values[stage] > AT_BOUND for stage in predictors.stages(Role.FIRST_STATE)):
            bound |= set(predictors.stages(Role.FIRST_STATE))
        return {stage: cause for stage, cause in super().not_estimable(estimate).items() if stage not in bound}

    def record(self, solution: Solution, *warnings: str) -> Record:
        """Its rows are whole histories, which are what is independent."""
        record = super().record(solution, *warnings)
        basis = dataclasses.replace(record.basis, rows=self.totals.assets, weight=self.totals.weight, noun="histories")
        return dataclasses.replace(record, basis=basis)

    def _life(self, point: Array) -> float:
        """Without repairs, at average covariates."""
        predictors, wear, mean = self.coordinates.predictors, self.search.wear, self.totals.moments.mean
        stages, reported = predictors.stages(Role.RATE), (self.coordinates.to_reported[:, :wear] @ point[:wear])[None]
        if predictors.clocks is None:
            logs = np.array([predictors.linear(stage, mean[:, None], reported)[0, 0] for stage in stages])
            is_never = logs + np.log(self.totals.years.sum() / self.geometry.weight) < -3
            return np.inf if is_never.any() else float(np.exp(-logs).sum())
        columns, is_moving = mean[:, None].repeat(self.totals.ageing.shape[1], axis=1), predictors.moving >= 0
        columns[is_moving] = self.totals.ageing[predictors.moving[is_moving]]
        return ageing_life(np.column_stack([predictors.linear(stage, columns, reported)[0] for stage in stages]))

    def _rivals(self, optimum: Optimum | None) -> pd.DataFrame:
        """`optimum` is the finished maximum under the model's own assumptions, if it is that of the search."""
        own = self.search.assumptions
        found = {own: self.search.summit(own)[:2] if optimum is None else optimum[:2]}
        found |= {rival: self.search.summit(rival)[:2] for rival in self.search.rivals}
        fits = {key: (self._life(point), float(value)) for key, (point, value) in found.items()}
        return rival_table(fits, self.totals.moves[:-1].sum(), self.totals.weight / self.totals.assets)

    def _spread(self, theta: Array) -> Array:
        """For a coefficient that stands for 0: the rise in its parameter that costs half a unit of log-likelihood."""
        links, spread = self.likelihood.links, np.zeros(len(theta))
        if (is_zero := (theta < -AT_BOUND) & (links.link != Link.SAME)).any():
            _, slope, products = self.likelihood.inner.derivatives(links.parameters(theta[None])[0][0])
            fall, information = np.maximum(-slope, 0), -products.diagonal()
            rise = 1 / np.maximum(fall + np.sqrt(fall**2 + information), 0.2 / self.search.box.unit.max())
            spread[is_zero] = rise[links.place[is_zero]]
        return spread

    def mixed_details(self, solution: Solution) -> tuple[MixedDetails | None, list[str]]:
        """With any warnings."""
        return None, []

    def review(self, solution: Solution) -> Result:
        (mixed, warnings), predictors = self.mixed_details(solution), self.coordinates.predictors
        rivals = self._rivals(None if mixed else solution.optimum)
        if not solution.estimate.known[: self.search.wear].all():  # Then each life is just where its climb ended.
            rivals["life"] = np.nan
        if swapped := [
            s for s in predictors.stages(Role.MISRATING) if solution.optimum.theta[predictors.slices[s]] > AT_BOUND
        ]:
            warnings.append(
                f"A wrong rating is as likely as the right one ({', '.join(map(str, swapped))}), which is the most "
                "that the model allows. Ratings hardly tell those states apart, so consider merging them."
            )
        details = HiddenDetails(
            scale=self.scale,
            assumptions=self.search.assumptions,
            rivals=rivals,
            spread=self._spread(self.coordinates.standardised(solution.estimate.point)),
            mixed=mixed,
        )
        warnings += rival_warnings(rivals, not {"repaired", "works"}.isdisjoint(self.data.reading))
        return Result(self.record(solution, *self.warnings, *warnings), details)
