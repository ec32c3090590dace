"""Estimating a chain's one-period matrix, whose maximum may lie on the boundary."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ...arrays import Array
from ...data.design import Design
from ...data.ratings import Ratings
from ...errors import DataError
from ...estimation.coordinates import Coordinates
from ...estimation.predictors import Predictors, Role, Stage
from ...estimation.record import Result
from ...estimation.solving import Chains, Estimator, Prior, Solution
from ...inference.newton import Optimum
from ...inference.priors import Gaussian, Normal
from ...inference.sampling import Sampling
from .details import ChainDetails
from .posterior import Belief, sample_matrices
from .tally import Band, Tally, TallyLikelihood
from .uncertainty import Curvature, curvature

_INFINITE = "the expected life beyond it is infinite; rely on the lower limit"
_RESTS_ON_PRIOR = "the time spent in it rests on the prior"


class _Entries(Coordinates):
    """The coefficients need no standardising: they are probabilities."""

    def __init__(self, band: Band, names: list[Any]) -> None:
        terms = [band.column[band.moves & (band.row == row)] for row in range(band.states - 1)]
        designs: dict[Stage, Design] = {
            s: Design("1", tuple(f"to {names[j]}" for j in later), {}, {}, {}) for s, later in enumerate(terms, 1)
        }
        self.predictors = Predictors(designs, dict.fromkeys(designs, Role.PROBABILITY))
        self.to_reported = self.whitening = np.eye(band.moves.sum())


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


@dataclass(frozen=True, kw_only=True)
class ChainProblem(Estimator):
    data: Ratings
    likelihood: TallyLikelihood
    period: float
    belief: Belief = Belief("Jeffreys", None, None)

    simpler = "lower max_step"

    @classmethod
    def of(cls, data: Ratings, periods: Array, period: float, max_step: int | None, threads: int) -> Self:
        band = Band(len(data.states), max_step)
        keys = ((periods * band.states + data.before) * band.states + data.after).astype(np.intp)
        tally = Tally.of(band, keys, data.weight)
        if not tally.informative.any():
            raise DataError(
                "Every pair starts in the worst state or has an interval of 0, so nothing can be estimated."
            )
        stretched = np.count_nonzero((data.interval > 0) & (data.interval < period / 2))
        size = int(band.moves.sum())
        return cls(
            data=data,
            likelihood=TallyLikelihood(tally, keys, data.weight, threads),
            coordinates=_Entries(band, data.scale.names),
            starts=[],  # The tally has its own, as `Belief` has the prior.
            prior=Gaussian(np.zeros(size), np.zeros((size, size))),
            family="ratings",
            period=period,
            notes=_notes(tally, np.bincount(keys)[tally.keys], int(stretched)),
        )

    def maximise(self, max_iterations: int) -> Optimum:
        """The axes span only the face of the boundary that the maximum lies on."""
        tally, unit = self.likelihood.tally, self.geometry.weight
        (point,), (value,), (converged,), (iterations,) = tally.maximum(max_iterations, self.likelihood.threads)
        if not np.isfinite(value):
            raise DataError("Some pair is too improbable to compute. Check the longest intervals, or lengthen period.")
        axes, information, *_ = curvature(tally, point, unit)
        moves = tally.band.moves
        flat = information < 1e-6 * unit
        return Optimum(point[moves], value, bool(converged), int(iterations), axes[moves], information, flat)

    @cached_property
    def _updated(self) -> tuple[Tally, Array] | None:
        """The pairs together with an earlier fit's, and their point of highest likelihood."""
        if (earlier := self.belief.earlier) is None:
            return None
        own = self.likelihood.tally
        both = Tally.of(own.band, np.r_[own.keys, earlier.keys], np.r_[own.weight, earlier.weight])
        return both, both.maximum().points[0]

    def _own(self, optimum: Optimum) -> tuple[Tally, Array]:
        return self.likelihood.tally, self.likelihood.tally.band.points(optimum.theta[None])[0]

    def sample(self, sampling: Sampling, prior: Prior = None, level: float = 0.95) -> Result:
        belief = self.belief
        if isinstance(prior, Normal):
            belief = Belief("normal", prior.standardised(self.coordinates.to_reported), None)
        elif prior is not None:
            earlier = prior.details
            assert isinstance(earlier, ChainDetails)
            belief = Belief("earlier fit", earlier.normal, earlier.evidence or earlier.tally)
        return Estimator.sample(replace(self, belief=belief), sampling, None, level)

    def explore(self, optimum: Optimum, prior: Prior, sampling: Sampling) -> Chains:
        return sample_matrices(self.likelihood, *self._updated or self._own(optimum), self.belief, sampling)

    def review(self, solution: Solution) -> Result:
        """A row is estimable as a whole or not at all."""
        optimum, estimate, posterior, warnings = solution
        (tally, maximum), names = self._own(optimum), self.data.scale.names
        (evidence, point), band, causes = self._updated or (tally, maximum), tally.band, {}
        if self.belief.normal is None:
            causes = _causes(curvature(evidence, point, self.geometry.weight), names)
            consequence = _RESTS_ON_PRIOR if posterior else _INFINITE
            never_left = [row for row in np.flatnonzero(point[~band.moves] == 1) if row + 1 not in causes]
            warnings += [f"State {names[row]} is never left in these data, so {consequence}." for row in never_left]
        details = ChainDetails(
            scale=self.data.scale,
            period=self.period,
            tally=tally,
            maximum=maximum,
            inflation=None if posterior else _inflation(band, optimum.covariance, estimate.covariance, point),
            evidence=evidence if posterior else None,
            normal=self.belief.normal,
        )
        lost = np.isin(band.row[band.moves] + 1, list(causes))
        estimate = replace(estimate, axes=np.eye(len(lost)), flat=lost)
        return Result(replace(self, causes=causes).record(Solution(optimum, estimate, posterior, warnings)), details)
