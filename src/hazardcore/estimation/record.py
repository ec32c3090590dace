"""The plain data that a fit holds."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array
from ..inference.waic import Waic

_LARGEST_FLAT_SHARE = 1e-4


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """Coefficients as reported. `point` is finite even where the data support no estimate."""

    point: Array
    covariance: Array
    axes: Array  # Columns: directions of equal size for the design.
    flat: Array  # Whether the data say nothing along each axis.
    loglik: float
    converged: bool
    errors: str  # "model", "robust", "cluster" or "posterior".
    level: float

    @property
    def known(self) -> Array:
        """Whether each coefficient is estimable."""
        return self.supports(np.eye(len(self.point)))

    def supports(self, contrasts: Array, part: slice = slice(None)) -> Array:
        """Whether each combination (combination, coefficient) of the coefficients in `part` is estimable."""
        if not self.flat.any():
            return np.ones(len(contrasts), bool)
        loadings = (contrasts @ self.axes[part]) ** 2
        return loadings[:, self.flat].sum(axis=1) <= _LARGEST_FLAT_SHARE**2 * loadings.sum(axis=1)


@dataclass(frozen=True, kw_only=True)
class Posterior:
    draws: Array  # (chain, draw, coefficient)
    sampler: str
    acceptance: Array  # (chain, coefficient)
    diagnostics: dict[str, Array]
    waic: Waic
    prior: str


@dataclass(frozen=True, kw_only=True)
class Basis:
    """The rows that a fit rests on."""

    rows: int
    weight: float
    noun: str
    fingerprint: int
    family: str
    excluded: pd.DataFrame
    exclusions: dict[str, int]
    unit_loglik: Array | None  # At the maximum of the likelihood; None for partitioned data.
    unit_weight: Array | None  # None where all are 1.
    groups: Array | None  # Each row's unit, where a unit is more than a row.


def text_table(frame: pd.DataFrame, formats: dict[str, str] | None = None) -> str:
    """A table of numbers for a summary, with a dash where there is none."""

    def cell(value: Any, column: str) -> str:
        if isinstance(value, str):
            return value
        return "-" if np.isnan(value) else format(value, (formats or {}).get(column, "#.5g"))

    return pd.DataFrame({c: [cell(v, c) for v in frame[c]] for c in frame.columns}, index=frame.index).to_string()
