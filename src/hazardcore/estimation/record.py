"""The plain data that a fit holds."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Array
from ..data.reading import Reading
from ..inference.diagnostics import Diagnostics
from ..inference.waic import Waic
from .predictors import Predictors, Stage, stage_name

PASSED, MISFIT, UNCHECKED = OUTCOMES = ("no misfit found", "MISFIT", "cannot be checked")
NEVER_REACHED = "is never reached"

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
    def aic(self) -> float:
        return 2 * len(self.point) - 2 * self.loglik

    @property
    def tail(self) -> float:
        """The probability beyond each end of an interval."""
        return (1 - self.level) / 2

    @property
    def known(self) -> Array:
        """Whether each coefficient is estimable."""
        return self.supports(np.eye(len(self.point)))

    def supports(self, contrasts: Array, part: slice | Array = slice(None)) -> Array:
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
    diagnostics: Diagnostics
    waic: Waic
    prior: str

    def table(self, index: pd.Index) -> pd.DataFrame:
        return pd.DataFrame({**self.diagnostics, "acceptance": self.acceptance.mean(axis=0)}, index)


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
    id: Hashable | None  # The column that identified the assets.
    reading: Reading

    @property
    def described(self) -> str:
        return f"{self.rows:,} {self.noun}" + f", of total weight {self.weight:,.10g}" * (self.weight != self.rows)


class Verdict(NamedTuple):
    """What the check of a fit on its own data found."""

    outcome: str  # One of `OUTCOMES`.
    messages: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Record:
    """What every model's fit has."""

    predictors: Predictors
    estimate: Estimate
    posterior: Posterior | None
    basis: Basis
    not_estimable: dict[Stage, str]  # The cause, for each stage that has a coefficient without an estimate.
    warnings: tuple[str, ...]
    notes: tuple[str, ...]  # Lines for the summary.
    verdict: Verdict | None = None  # A loaded fit's.

    @property
    def one_sided(self) -> list[Stage]:
        """The stages without an estimate, other than for want of any data."""
        return [stage for stage, cause in self.not_estimable.items() if NEVER_REACHED not in cause]

    @property
    def waic_doubt(self) -> str:
        """Why WAIC is unreliable, or nothing."""
        if self.posterior is None:
            return ""
        if self.one_sided:
            return f"the data do not bound {', '.join(map(stage_name, self.one_sided))}"
        units = "row(s)" if self.basis.groups is None else "group(s)"
        count = self.posterior.waic.unstable
        return f"{count:,.0f} {units} each have too much influence on the fit" * bool(count)


@dataclass(frozen=True, eq=False, kw_only=True)
class Details(ABC):
    """The results that one kind of model adds."""

    @abstractmethod
    def saved(self) -> dict[str, object]:
        """By their names in a saved file, which never change."""

    @property
    def is_quasi(self) -> bool:
        """Whether they come from a quasi-likelihood."""
        return False

    @property
    def lump_advice(self) -> str:
        """How to make a quasi-likelihood's criteria and posterior allow for the scatter that was measured."""
        return ""


class Result(NamedTuple):
    record: Record
    details: Details
