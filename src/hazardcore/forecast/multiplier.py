"""The distribution of a multiplier on all of an asset's rates, as nodes and weights."""

from typing import NamedTuple

import numpy as np

from .._types import Array

_NODES = 192
_NEGLIGIBLE = 1e-9  # A variance that changes no forecast.


class Multiplier(NamedTuple):
    """For each member of an ensemble."""

    values: Array  # (member, node)
    weights: Array
    mean_inverse: Array  # (member,): it scales every expected time, and may be infinite.

    @classmethod
    def none(cls, members: int) -> "Multiplier":
        return cls(np.ones((members, 1)), np.ones((members, 1)), np.ones(members))

    @classmethod
    def gamma(cls, variance: Array, nodes: int = _NODES) -> "Multiplier":
        """Gamma distributions of mean 1, by the trapezoid rule in the logarithm."""
        if (variance <= _NEGLIGIBLE).all():
            return cls.none(len(variance))
        shape = 1 / np.clip(variance, _NEGLIGIBLE, 1e3)[:, None]
        top = np.log1p(8 / np.sqrt(shape) + 30 / shape)
        # Even steps where forecasts change; below `bend`, steps that grow to cover the long left tail.
        bend = np.maximum(-7 / np.sqrt(shape) - 10 / shape, -9.0)
        reach = np.minimum(0.1 * (top - bend), 1.0)
        lowest = bend - reach * np.log1p(30 / shape / reach)
        grid = lowest + (top - lowest) * np.linspace(0, 1, nodes)
        stretch = np.exp((bend - grid) / reach)
        logs = grid - reach * stretch
        weights = np.exp(shape * (logs - np.expm1(logs))) * (1 + stretch)
        with np.errstate(divide="ignore"):
            mean_inverse = 1 / np.maximum(1 - variance, 0)
        return cls(np.exp(logs), weights / weights.sum(axis=1, keepdims=True), mean_inverse)
