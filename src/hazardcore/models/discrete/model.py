"""A chain's one-period matrix from ratings at uneven intervals (Sugisaki, Kaito and Kobayashi)."""

import dataclasses
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from ...arrays import Array
from ...data.design import Design
from ...data.ratings import Ratings
from ...errors import DataError
from ...estimation.predictors import Coordinates, Predictors, Stage
from ...estimation.problem import Problem
from ...estimation.record import Estimate, Posterior
from ...estimation.solving import ml_estimate
from ...fitting.fit import Fit
from ...fitting.model import Model
from ...forecast.chain import checked_period
from ...forecast.ensemble import nearest_periods
from ...inference.diagnostics import mixing_advice
from ...inference.newton import Optimum
from ...inference.priors import Gaussian, Normal
from ...inference.sampling import Sampling, check_count
from ..hazard.markov import rating_details
from .fit import DiscreteFit
from .posterior import Belief, sample_matrices
from .tally import Band, Tally, TallyLikelihood
from .uncertainty import Curvature, curvature

MAX_PERIODS = 5000  # In one interval.
TOO_FAR = "impossible under max_step"


class _Entries(Coordinates):
    """The coefficients need no standardising: they are probabilities."""

    def __init__(self, band: Band, names: list[Any]) -> None:
        terms = [band.column[band.moves & (band.row == row)] for row in range(band.states - 1)]
        self.predictors = Predictors(
            {s: Design("1", tuple(f"to {names[j]}" for j in later), {}, {}, {}) for s, later in enumerate(terms, 1)}
        )
        self.to_reported = self.whitening = np.eye(band.moves.sum())


def _tally_of(problem: Problem) -> Tally:
    return cast(TallyLikelihood, problem.likelihood).tally


def _notes(tally: Tally, rows: Array, stretched: int) -> tuple[str, ...]:
    """From the number of rows in each cell."""
    periods, notes = tally.cells.periods[tally.informative], []
    if idle := int(rows[~tally.informative].sum()):
        kinds = "start in the worst state" + " or are of age 0" * int(tally.cells.periods[0] == 0)
        notes.append(f"{idle:,} {kinds} and carry no information, which leaves {rows.sum() - idle:,}")
    spans = np.bincount(periods, rows[tally.informative]).astype(int)
    spanned = ", ".join(f"{n} ({spans[n]:,})" for n in np.flatnonzero(spans))
    notes.append(
        f"Periods in an interval: {spanned if np.count_nonzero(spans) <= 6 else f'{periods[0]} to {periods[-1]}'}"
    )
    if stretched:
        notes.append(f"{stretched:,} intervals of under half a period count as one period")
    return tuple(notes)


def _causes(shape: Curvature, names: list[Any]) -> dict[Stage, str]:
    return {
        int(row) + 1: f"no asset is known to spend a period in state {names[row]}"
        if shape.unvisited[row]
        else f"very different rows for state {names[row]} fit equally well (lower max_step, or merge states)"
        for row in np.flatnonzero(shape.unknown)
    }


def _inflation(band: Band, model: Array, sandwich: Array, point: Array) -> Array:
    """Each entry's sandwich variance over its model variance. On the boundary, the mean ratio if above 1."""
    plain, robust = ((band.from_coefficients @ c @ band.from_coefficients.T).diagonal() for c in (model, sandwich))
    inside = (point > 0) & (point < 1) & (plain > 0) & (robust > 0)
    ratios = robust[inside] / plain[inside]
    inflation = np.full(len(point), max(ratios.mean(), 1.0) if len(ratios) else 1.0)
    inflation[inside] = ratios
    return inflation


@dataclass(frozen=True)
class DiscreteMarkov(Model[DiscreteFit]):
    """An asset moves once a `period` by one matrix, down at most `max_step` states. Fit it to `Ratings`.

    Each interval is rounded to the nearest whole number of periods, at least one. Pairs that fall further than
    `max_step` allows in that time are excluded and reported.
    """

    period: float = 1
    max_step: int | None = None

    _observations = Ratings
    _fit_class = DiscreteFit

    def __post_init__(self) -> None:
        period = checked_period(self.period)
        object.__setattr__(self, "period", int(period) if period.is_integer() else period)
        if self.max_step is not None:
            check_count("max_step", self.max_step, 1)
            object.__setattr__(self, "max_step", int(self.max_step))

    def _formulas(self, data: Any) -> dict[Stage, str]:
        return dict.fromkeys(range(1, len(data.states)), "1")

    def _periods(self, data: Ratings) -> Array:
        if not (longest := data.interval.max()) <= MAX_PERIODS * self.period:
            raise DataError(
                f"The longest interval, {longest:g}, is more than {MAX_PERIODS:,} periods of {self.period:g}. "
                "Use a longer period, in the unit of the intervals."
            )
        return nearest_periods(data.interval, self.period)

    def _complete(self, data: Any) -> Ratings:
        if not isinstance(data, Ratings):
            raise DataError(
                "DiscreteMarkov needs the pairs in memory. Count them first, and pass the counts as weight."
            )
        if self.max_step is None:
            return data
        too_far = data.after - data.before > min(self.max_step, len(data.states)) * self._periods(data)
        return data.without(too_far, TOO_FAR).reported(since=data, holder="fit")

    def _problem(self, data: Any, threads: int, known: Predictors | None) -> Problem:
        kept = self._complete(data)
        band, details = Band(len(kept.states), self.max_step), rating_details(kept)
        keys = ((self._periods(kept) * band.states + kept.before) * band.states + kept.after).astype(np.intp)
        tally = Tally.of(band, keys, kept.weight)
        if not tally.informative.any():
            raise DataError(
                "Every pair starts in the worst state or has an interval of 0, so nothing can be estimated."
            )
        stretched = np.count_nonzero((kept.interval > 0) & (kept.interval < self.period / 2))
        size = int(band.moves.sum())
        return Problem(
            data=kept,
            likelihood=TallyLikelihood(tally, keys, kept.weight, threads),
            coordinates=_Entries(band, details["states"]),
            starts=[],  # The tally has its own, as `Belief` has the prior.
            prior=Gaussian(np.zeros(size), np.zeros((size, size))),
            family="ratings",
            details={**details, "cells": tally.keys, "pairs": tally.weight},
            notes=_notes(tally, np.bincount(keys)[tally.keys], int(stretched)),
        )

    def _maximise(self, problem: Problem, max_iterations: int) -> Optimum:
        """The axes span only the face of the boundary that the maximum lies on."""
        tally, unit = _tally_of(problem), problem.geometry.weight
        (point,), (value,), (converged,), (iterations,) = tally.maximum(max_iterations, problem.likelihood.threads)
        if not np.isfinite(value):
            raise DataError("Some pair is too improbable to compute. Check the longest intervals, or lengthen period.")
        axes, information, *_ = curvature(tally, point, unit)
        moves = tally.band.moves
        flat = information < 1e-6 * unit
        return Optimum(point[moves], value, bool(converged), int(iterations), axes[moves], information, flat)

    def _fit(
        self, problem: Problem, errors: str = "auto", level: float = 0.95, max_iterations: int = 200
    ) -> DiscreteFit:
        tally, optimum = _tally_of(problem), self._maximise(problem, max_iterations)
        estimate, point = ml_estimate(problem, optimum, errors, level), tally.band.points(optimum.theta[None])[0]
        cautions = []
        if not optimum.converged:
            cautions.append(
                f"The fit did not converge in {optimum.iterations} iterations, so its estimates are not to be "
                "trusted. Raise max_iterations or lower max_step."
            )
        details = {"inflation": _inflation(tally.band, optimum.covariance, estimate.covariance, point)}
        causes = _causes(curvature(tally, point, problem.geometry.weight), problem.details["states"])
        never = "so the expected life beyond it is infinite; rely on the lower limit"
        cautions += _never_left(problem, point, causes, never)
        return self._finish(problem, optimum, estimate, None, causes, details, cautions)

    def sample(self, data: Any, *, prior: Any = None, **options: Any) -> DiscreteFit:
        """Sample the posterior, with the options of every model's `sample`.

        `prior` is None for Jeffreys' prior on each row; `hc.Normal` on the coefficients, cut off where they stop
        being probabilities; or an earlier fit, whose pairs and prior then count along with these data.
        """
        self._check_kind(data)
        if isinstance(prior, Fit):
            if prior.model != self or prior._details["states"] != rating_details(data)["states"]:
                raise DataError(
                    f"An earlier fit as the prior must have the same model and states, but is of {prior.model!r}."
                )
            kept, band = prior._details, cast(DiscreteFit, prior)._tally.band
            normal = Gaussian(kept["prior_mean"], kept["prior_precision"]) if "prior_mean" in kept else None
            earlier = Tally(band, kept.get("all_cells", kept["cells"]), kept.get("all_pairs", kept["pairs"]))
            prior = Belief("earlier fit", normal, earlier)
        return super().sample(data, prior=prior, **options)

    def _sample(self, problem: Problem, sampling: Sampling, prior: Any = None, level: float = 0.95) -> DiscreteFit:
        belief, tally, optimum = _belief(problem, prior), _tally_of(problem), self._maximise(problem, 200)
        point = tally.band.points(optimum.theta[None])[0]
        if (earlier := belief.earlier) is not None:
            tally = Tally.of(tally.band, np.r_[tally.keys, earlier.keys], np.r_[tally.weight, earlier.weight])
            point = tally.maximum().points[0]
        likelihood = cast(TallyLikelihood, problem.likelihood)
        posterior, divergences = sample_matrices(likelihood, tally, point, belief, sampling)
        pooled = posterior.draws.reshape(-1, likelihood.size)
        estimate = dataclasses.replace(
            ml_estimate(problem, optimum, "model", level),
            point=pooled.mean(axis=0),
            covariance=np.atleast_2d(np.cov(pooled.T)),
            converged=bool((posterior.diagnostics["rhat"] <= 1.05).all()),
            errors="posterior",
        )
        advice = mixing_advice(posterior.diagnostics, posterior.sampler, divergences, len(pooled))
        cautions, causes = [advice] if advice else [], {}
        details = {"all_cells": tally.keys, "all_pairs": tally.weight}
        if belief.normal is None:
            causes = _causes(curvature(tally, point, problem.geometry.weight), problem.details["states"])
            cautions += _never_left(problem, point, causes, "so the time spent in it rests on the prior")
        else:
            details.update(prior_mean=belief.normal.mean, prior_precision=belief.normal.precision)
        return self._finish(problem, optimum, estimate, posterior, causes, details, cautions)

    def _finish(
        self,
        problem: Problem,
        optimum: Optimum,
        estimate: Estimate,
        posterior: Posterior | None,
        causes: dict[Stage, str],
        details: dict[str, Any],
        cautions: list[str],
    ) -> DiscreteFit:
        """A row is estimable as a whole or not at all."""
        band = _tally_of(problem).band
        lost = np.isin(band.row[band.moves] + 1, list(causes))
        details = {**problem.details, **details, "maximum": band.points(optimum.theta[None])[0]}
        problem = dataclasses.replace(problem, causes=causes, details=details)
        estimate = dataclasses.replace(estimate, axes=np.eye(len(lost)), flat=lost)
        return self._assemble(problem, optimum, estimate, posterior, cautions)


def _never_left(problem: Problem, point: Array, causes: dict[Stage, str], consequence: str) -> list[str]:
    staying = point[~_tally_of(problem).band.moves]
    return [
        f"State {problem.details['states'][row]} is never left in these data, {consequence}."
        for row in np.flatnonzero(staying == 1)
        if row + 1 not in causes
    ]


def _belief(problem: Problem, prior: Any) -> Belief:
    if prior is None:
        return Belief("Jeffreys", None, None)
    if isinstance(prior, Normal):
        return Belief("normal", prior.standardised(problem.coordinates.to_reported), None)
    if isinstance(prior, Belief):
        return prior
    raise DataError(f"prior must be None, hc.Normal(mean, sd) or an earlier fit, not {type(prior).__name__}.")
