"""The distribution of a multiplier on all of an asset's rates, as nodes and weights."""

import functools
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..arrays import Array, kernel_array
from ..kernels.grid import BEND
from ..kernels.lanes import WIDTH
from ..kernels.repair_lattice import Mixtures

_NODES = 160  # Whole vectors.
_NEGLIGIBLE = 1e-12  # A variance that changes no forecast.


class Multiplier(NamedTuple):
    """For each member of an ensemble."""

    values: Array  # (member, node)
    weights: Array
    mean_inverse: Array  # (member,): it scales every expected time, and may be infinite.

    @classmethod
    def none(cls, members: int) -> "Multiplier":
        return cls(np.ones((members, 1)), np.ones((members, 1)), np.ones(members))

    @classmethod
    def gamma(cls, variance: Array) -> "Multiplier":
        """Gamma distributions of mean 1, by the trapezoid rule in the logarithm."""
        shape = 1 / np.clip(variance, _NEGLIGIBLE, 1e3)[:, None]
        top = np.log1p(8 / np.sqrt(shape) + 30 / shape)
        # Even steps where forecasts change; below `bend`, steps that grow to cover the long left tail.
        bend = np.maximum(-7 / np.sqrt(shape) - 10 / shape, -9.0)
        reach = np.minimum(0.1 * (top - bend), 1.0)
        lowest = bend - reach * np.log1p(30 / shape / reach)
        grid = lowest + (top - lowest) * np.linspace(0, 1, _NODES)
        stretch = np.exp((bend - grid) / reach)
        logs = grid - reach * stretch
        weights = np.exp(shape * (logs - np.expm1(logs))) * (1 + stretch)
        with np.errstate(divide="ignore"):
            mean_inverse = 1 / np.maximum(1 - variance, 0)
        return cls(np.exp(logs), weights / weights.sum(axis=1, keepdims=True), mean_inverse)

    @classmethod
    def posterior(cls, described: Array) -> "Multiplier":
        """From posteriors (member, ·) as `kernels.grid.resample` describes them. The mean inverse is the nodes'."""
        low, step, first, last = described[:, :4].astype(float).T[:, :, None]
        index = first + (last - first) * np.linspace(0, 1, _NODES)
        values = np.exp(np.maximum(low + step * (index - BEND * np.exp(-index / BEND)), -700))
        weights = np.exp(np.minimum(described[:, 4:] @ _refinement(described.shape[1] - 4), 5))
        weights /= weights.sum(axis=1, keepdims=True)
        return cls(values, weights, (weights / values).sum(axis=1))

    def condensed(self, nodes: int) -> "Multiplier":
        """Gauss's rule of so many nodes, in the cube root, in which a gamma is nearly normal."""
        if self.values.shape[1] <= nodes:
            return self
        roots, jacobi = np.cbrt(self.values), np.zeros((len(self.values), nodes, nodes))
        earlier, vector, norm = np.zeros_like(roots), np.sqrt(self.weights), np.zeros((len(roots), 1))
        for k in range(nodes):  # Lanczos's recurrence.
            jacobi[:, k, k - 1] = norm[:, 0]
            jacobi[:, k, k] = np.einsum("mn,mn,mn->m", roots, vector, vector)
            rest = (roots - jacobi[:, k, k, None]) * vector - norm * earlier
            norm = np.linalg.norm(rest, axis=1, keepdims=True)
            earlier, vector = vector, rest / np.maximum(norm, 1e-300)
        places, vectors = np.linalg.eigh(jacobi)
        return Multiplier(np.maximum(places, 0) ** 3, vectors[:, 0] ** 2, self.mean_inverse)

    def quantiles(self, levels: list[float]) -> Array:
        """(level, member), interpolated between nodes on the scale of normal scores."""
        below = ndtri(np.clip(self.weights.cumsum(axis=1) - self.weights / 2, 1e-300, 1 - 1e-16))
        logs, rows, found = np.log(np.maximum(self.values, 1e-300)), np.arange(len(self.values)), []
        for score in ndtri(levels):
            upper = np.clip((below < score).sum(axis=1), 1, below.shape[1] - 1)
            share = (score - below[rows, upper - 1]) / (below[rows, upper] - below[rows, upper - 1])
            found.append(np.exp(logs[rows, upper - 1] + share * (logs[rows, upper] - logs[rows, upper - 1])))
        return np.array(found)


def mixtures(term: Array, described: Array, variance: float) -> Mixtures:
    """Each asset's multiplier, for a kernel to expand: the posterior `described[term]`, or for -1 a gamma."""
    prior, refinement = Multiplier.gamma(np.array([variance])), _refinement(described.shape[1] - 4)
    used = np.abs(refinement).reshape(len(refinement), -1, WIDTH).max(axis=2) > 0
    bands = np.column_stack([used.argmax(axis=0), len(used) - used[::-1].argmax(axis=0)])
    nodes = np.vstack([np.log(np.maximum(prior.values, 1e-300)), prior.weights])
    return Mixtures(kernel_array(term, np.int64), kernel_array(described), refinement, bands, nodes)


@functools.cache
def _refinement(coarse: int) -> Array:
    """The matrix that interpolates evenly spaced values onto the finer nodes, through the six nearest."""
    places = np.linspace(0, coarse - 1, _NODES)
    starts = np.clip(places.astype(int) - 2, 0, coarse - 6)
    matrix = np.zeros((coarse, _NODES))
    for k in range(6):
        basis = np.prod([(places - starts - other) / (k - other) for other in range(6) if other != k], axis=0)
        matrix[starts + k, np.arange(_NODES)] = basis
    return matrix
