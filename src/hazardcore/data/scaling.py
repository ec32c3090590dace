"""Moments of design columns, which add across partitions, and the check for collinearity."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import DataError, listed
from .strata import Constants

_BLOCK = 8192  # Rows at a time, to stay in the cache.
_COLLINEAR = 1e-11  # The share of a column's variance that the earlier columns must leave unexplained.


class Moments(NamedTuple):
    weight: float
    mean: Array
    covariance: Array

    @classmethod
    def of(cls, columns: Array, weight: Array) -> "Moments":
        """Weighted moments of (column, row)."""
        total = float(weight.sum())
        if not total or not len(columns):
            return cls(total, np.zeros(len(columns)), np.zeros((len(columns),) * 2))
        mean = np.einsum("cr,r->c", columns, weight) / total
        shift, products = np.zeros(len(columns)), np.zeros((len(columns),) * 2)
        for start in range(0, len(weight), _BLOCK):
            centred = columns[:, start : start + _BLOCK] - mean[:, None]
            weighted = centred * weight[start : start + _BLOCK]
            products += weighted @ centred.T
            shift += weighted.sum(axis=1) / total
        return cls(total, mean + shift, products / total - np.outer(shift, shift))

    @classmethod
    def of_strata(cls, columns: Array, weight: Array, constants: Constants) -> "Moments":
        """As `of`, with further columns that are constant in each stratum."""
        stratum, values, is_constant = constants
        varying, fixed = cls.of(columns, weight), cls.of(values.T, np.bincount(stratum, weight))
        sums = [
            np.bincount(stratum, (column - mean) * weight) for column, mean in zip(columns, varying.mean, strict=True)
        ]
        cross = np.reshape(sums, (-1, len(values))) @ (values - fixed.mean) / varying.weight
        place = np.argsort(np.argsort(is_constant, kind="stable"))
        covariance = np.block([[varying.covariance, cross], [cross.T, fixed.covariance]])
        return cls(varying.weight, np.append(varying.mean, fixed.mean)[place], covariance[np.ix_(place, place)])

    @classmethod
    def pooled(cls, parts: list["Moments"]) -> "Moments":
        total = sum(part.weight for part in parts)
        mean = sum(part.weight / total * part.mean for part in parts)
        spread = sum(p.weight / total * (p.covariance + np.outer(p.mean - mean, p.mean - mean)) for p in parts)
        return cls(total, np.asarray(mean), np.asarray(spread))

    @property
    def deviation(self) -> Array:
        """Standard deviations, 0 where a column varies by rounding error alone."""
        deviation = np.sqrt(np.maximum(self.covariance.diagonal(), 0))
        return np.where(deviation > 1e-13 * np.abs(self.mean), deviation, 0)


def whitening(products: Array, terms: tuple[str, ...], formula: str) -> Array:
    """The matrix that makes columns orthonormal, given their mean products. Refuses collinear columns."""
    root = np.zeros_like(products)
    for k, term in enumerate(terms):
        root[k:, k] = products[k:, k] - root[k:, :k] @ root[k, :k]
        if root[k, k] <= _COLLINEAR:
            weights = np.linalg.solve(root[:k, :k].T, root[k, :k]) if k else np.empty(0)
            partners = [terms[j] for j, weight in enumerate(weights) if abs(weight) > 1e-6]
            cause = (
                f"is collinear with {listed(partners)}" if partners else "is constant, so collinear with the intercept"
            )
            raise DataError(f"In the formula {formula!r}, {term!r} {cause}. Remove it.")
        root[k:, k] /= np.sqrt(root[k, k])
    return np.linalg.inv(root).T
