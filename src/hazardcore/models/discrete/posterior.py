"""The posterior of a stochastic matrix, in coordinates without bounds for the shared samplers."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...estimation.solving import Chains
from ...inference.likelihood import Likelihood
from ...inference.newton import Geometry, maximise
from ...inference.priors import Gaussian
from ...inference.sampling import Sampling
from ...inference.target import Target
from ...kernels.discrete import workspace
from .tally import Tally, TallyLikelihood

_DIFFERENCE = 1e-6


class Belief(NamedTuple):
    """A prior: Jeffreys' on each row, or else a normal cut off at the boundary; updated by any earlier pairs."""

    name: str
    normal: Gaussian | None
    earlier: Tally | None


class RootPosterior(Likelihood):
    """The log posterior of the square roots of the entries' ratios to their row's pivot.

    Jeffreys' prior is flat near a root of 0, so an entry that is never seen has a normal posterior there, in
    place of the long tail that its logarithm would have.
    """

    def __init__(self, tally: Tally, normal: Gaussian | None, pivots: Array) -> None:
        band = tally.band
        self.tally, self.normal, self.threads = tally, normal, 1
        self.others = ~np.isin(np.arange(len(band.row)), pivots)
        self.size = int(self.others.sum())
        # The Jacobian and the prior are each a product of powers of the entries.
        self._powers = ~self.others * band.same_row.sum(axis=1) / 2 + (0.0 if normal is None else 0.5)
        self._work = workspace(tally.cells, band.states)

    def points(self, thetas: Array) -> Array:
        ratios = np.ones((len(thetas), len(self.others)))
        ratios[:, self.others] = thetas**2 + 1e-300
        return self.tally.band.normalised(ratios)

    def sums(self, thetas: Array, order: int) -> Array:
        band, points = self.tally.band, self.points(thetas)
        values, gradients, _ = self.tally.evaluate(points, min(order, 1), self._work)
        with np.errstate(all="ignore"):
            values, gradients = values + np.log(points) @ self._powers, gradients + self._powers / points
            if self.normal is not None:
                density, slope = self.normal.log_density(points[:, band.moves])
                values += density
                gradients[:, band.moves] += slope
            if order == 0:
                return values[:, None]
            along = (gradients - band.row_sums(points * gradients)) * band.row_sums(points * ~self.others)
            sums = np.column_stack([values, 2 * thetas * along[:, self.others]])
        if order == 1:
            return sums
        steps = _DIFFERENCE * np.eye(self.size)
        hessians = [(self.gradients(t + steps)[1] - self.gradients(t - steps)[1]) / (2 * _DIFFERENCE) for t in thetas]
        return np.hstack([sums, np.reshape(hessians, (len(thetas), -1))])

    def terms(self, thetas: Array, gradient: bool = False) -> Array:
        return self.sums(thetas, int(gradient))[:, None]

    def units(self) -> tuple[Array, Array]:
        """With the prior in it, the whole is one unit."""
        return np.zeros(1, np.int64), np.ones(1)


def sample_matrices(
    likelihood: TallyLikelihood, evidence: Tally, point: Array, belief: Belief, sampling: Sampling
) -> Chains:
    """Sample given `evidence`, whose likelihood is highest at `point`."""
    band, visits = evidence.band, evidence.visits(point)
    start = band.normalised(point * visits + 0.25 + ~band.moves)
    if belief.normal is not None:
        start = _toward_normal(evidence, start, visits, belief.normal)
    pivots = band.largest(start)
    density = RootPosterior(evidence, belief.normal, pivots)
    theta = np.sqrt(start / start[pivots][band.row])[density.others]
    mode = maximise(density, theta, Geometry(np.eye(density.size), 1.0))
    root = mode.axes / np.sqrt(np.maximum(np.abs(mode.information), 1.0))
    flat = Gaussian(np.zeros(density.size), np.zeros((density.size, density.size)))
    run = sampling.run(Target(density, flat, mode.theta, root))

    pooled = density.points(run.thetas.reshape(-1, density.size))[:, band.moves]
    draws = pooled.reshape(run.thetas.shape)
    size = pooled.shape[1]
    return Chains(run, draws, likelihood.waic(pooled), belief.name, np.eye(size), np.zeros(size, bool))


def _toward_normal(evidence: Tally, point: Array, visits: Array, normal: Gaussian) -> Array:
    """A rough compromise between data and prior, so that each pivot is an entry that the posterior keeps large."""
    band = evidence.band
    ours, theirs = 4 * (visits[band.moves] + 1), normal.precision.diagonal()
    blend = (ours * point[band.moves] + theirs * normal.mean) / (ours + theirs)
    return band.normalised(np.maximum(band.points(blend[None])[0], 1e-3))
