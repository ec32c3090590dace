"""The result of fitting any model."""

import dataclasses
import os
from dataclasses import dataclass
from importlib import import_module
from numbers import Real
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array
from ..data.columns import Columns
from ..data.distinct import match_key
from ..errors import DataError, listed, warn
from ..estimation.predictors import Predictors, Stage
from ..estimation.record import Basis, Estimate, Posterior
from ..inference.sampling import check_count, check_seed
from .summary import Summary, summarise

DRAWS = 2000  # For the interval of a forecast.

At = dict[str, Any] | None  # The covariates of one asset.


def check_level(level: float) -> None:
    if not isinstance(level, Real) or not 0 < level < 1:
        raise DataError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit:
    """Estimates with their uncertainty.

    `not_estimable` gives the cause for each stage that has coefficients the data cannot estimate; those are
    NaN in `coef`, as is whatever depends on them. `warnings` repeats what fitting warned of.
    """

    model: Any
    not_estimable: dict[Stage, str]
    warnings: tuple[str, ...]
    _notes: tuple[str, ...]
    _predictors: Predictors
    _estimate: Estimate
    _posterior: Posterior | None
    _basis: Basis
    _details: dict[str, Any]
    _data: Any = None  # A reference to the training data, which is neither saved nor pickled.

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.model!r} on {self._basis.rows:,} {self._basis.noun}>"

    def __getstate__(self) -> dict[str, Any]:
        return {**{field.name: getattr(self, field.name) for field in dataclasses.fields(self)}, "_data": None}

    @property
    def coef(self) -> pd.DataFrame:
        """Estimate, standard error and interval by (stage, term). Of a posterior: mean, deviation, quantiles."""
        estimate = self._estimate
        se, tail = np.sqrt(np.maximum(estimate.covariance.diagonal(), 0)), (1 - estimate.level) / 2
        if self._posterior is None:
            lower, upper = estimate.point + NormalDist().inv_cdf(tail) * np.array([se, -se])
        else:
            lower, upper = np.quantile(self._posterior.draws, [tail, 1 - tail], axis=(0, 1))
        values = np.where(estimate.known, [estimate.point, se, lower, upper], np.nan)
        return pd.DataFrame(values.T, self._predictors.index, ["estimate", "se", "lower", "upper"])

    @property
    def covariance(self) -> pd.DataFrame:
        known, index = self._estimate.known, self._predictors.index
        return pd.DataFrame(np.where(np.outer(known, known), self._estimate.covariance, np.nan), index, index)

    @property
    def loglik(self) -> float:
        """The maximum of the log-likelihood, constants included; after `sample` too."""
        return self._estimate.loglik

    @property
    def aic(self) -> float:
        return 2 * self._parameter_count - 2 * self.loglik

    @property
    def _parameter_count(self) -> int:
        return len(self._estimate.point)

    @property
    def converged(self) -> bool:
        """Whether the optimiser found a maximum; after `sample`, whether every R-hat is at most 1.05."""
        return self._estimate.converged

    @property
    def excluded(self) -> pd.DataFrame:
        """The data's excluded rows, and those that this model left out, such as for a missing covariate."""
        return self._basis.excluded.copy()

    def _sampled(self, name: str) -> Posterior:
        if self._posterior is None:
            raise AttributeError(f"{name} needs a posterior. Use model.sample(data) in place of model.fit(data).")
        return self._posterior

    @property
    def draws(self) -> Array:
        """Posterior draws (chain, draw, coefficient)."""
        return self._sampled("draws").draws.copy()

    @property
    def sampler(self) -> str:
        """Which sampler ran: "independence", "hmc" or "gibbs"."""
        return self._sampled("sampler").sampler

    @property
    def diagnostics(self) -> pd.DataFrame:
        """R-hat, bulk and tail effective sample size, Geweke's z and the acceptance rate, by coefficient."""
        posterior = self._sampled("diagnostics")
        return pd.DataFrame(
            {**posterior.diagnostics, "acceptance": posterior.acceptance.mean(axis=0)}, self._predictors.index
        )

    @property
    def waic(self) -> float:
        """WAIC on the deviance scale: lower is better."""
        return self._sampled("waic").waic.value

    @property
    def waic_se(self) -> float:
        return self._sampled("waic_se").waic.se

    @property
    def p_waic(self) -> float:
        """WAIC's effective number of parameters."""
        return self._sampled("p_waic").waic.parameters

    def summary(self) -> Summary:
        """The fit as text: data, exclusions, coefficients, diagnostics and warnings."""
        return summarise(self)

    def _summary_lines(self) -> list[str]:
        """What a model adds below the coefficients."""
        return []

    def to_arviz(self) -> Any:
        """The draws as ArviZ data, with one variable `coef` along the dimension `coefficient`."""
        posterior = {"coef": self._sampled("to_arviz").draws.copy()}
        try:
            arviz = import_module("arviz")
        except ImportError:
            raise ImportError("to_arviz() needs ArviZ: pip install arviz") from None
        labels = {
            "coords": {"coefficient": [f"{stage}:{term}" for stage, term in self._predictors.index]},
            "dims": {"coef": ["coefficient"]},
        }
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior=posterior, **labels)
        return arviz.from_dict({"posterior": posterior}, **labels)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to a file that `hc.load` reads."""
        from ..storage.file import save

        save(self, path)

    def at(self, /, **covariates: Any) -> Any:
        """The process at the estimate, for one value of each covariate in the formulas."""
        raise NotImplementedError

    def _columns_at(self, covariates: dict[str, Any]) -> Array:
        """The design columns (column, 1) of one asset."""
        needed, group = self._predictors.variables, getattr(self.model, "heterogeneity", None)
        given, used = ({match_key(name) for name in names} for names in (covariates, [*needed, group]))
        if absent := [name for name in needed if match_key(name) not in given]:
            raise DataError(f"Give a value for the covariate {listed(absent)}. The model uses {listed(needed, 12)}.")
        if unknown := [name for name in covariates if match_key(name) not in used]:
            warn(f"Ignored {listed(unknown)}: the model uses {listed(needed, 12) or 'no covariates'}.")
        if several := [name for name, value in covariates.items() if np.ndim(value)]:
            raise DataError(f"Give one value for the covariate {listed(several)}, not several.")
        row = pd.DataFrame({name: [value] for name, value in covariates.items()}, index=[0])
        return self._columns_of(Columns(row))

    def _columns_of(self, table: Columns) -> Array:
        """The design columns (column, row) of assets, with a warning if the fit says nothing of some."""
        columns = self._predictors.columns_of_table(table)
        if lost := [stage for stage in self.not_estimable if not self._supported(stage, columns).all()]:
            warn(f"The data could not estimate stage {listed(lost)}, so whatever depends on it is NaN.")
        return columns

    def _supported(self, stage: Stage, columns: Array) -> Array:
        """Whether a predictor is estimable for each row."""
        if stage not in self.not_estimable:
            return np.ones(columns.shape[1], bool)
        return self._estimate.supports(self._predictors.matrix(stage, columns).T, self._predictors.slices[stage])

    def _linear(self, columns: Array, coefficients: Array) -> dict[Stage, Array]:
        """Each predictor (point, row) for coefficients (point, coefficient); NaN where it is not estimable."""
        linear = {}
        for stage, part in self._predictors.slices.items():
            linear[stage] = np.einsum("pk,kr->pr", coefficients[:, part], self._predictors.matrix(stage, columns))
            linear[stage][:, ~self._supported(stage, columns)] = np.nan
        return linear

    def _coefficient_draws(self, count: int, seed: Any) -> Array:
        """The estimate, then up to `count` draws from the posterior or from the estimate's covariance."""
        check_count("draws", count, 0)
        check_seed(seed)
        point, covariance = self._estimate.point, self._estimate.covariance
        if self._posterior is not None:
            pooled = self._posterior.draws.reshape(-1, len(point))
            return np.vstack([point, pooled[np.linspace(0, len(pooled) - 1, min(count, len(pooled))).astype(int)]])
        se = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
        variances, axes = np.linalg.eigh(covariance / se[:, None] / se)
        normals = np.random.default_rng(seed).standard_normal((-(-count // 2), len(point)))
        offsets = np.vstack([normals, -normals])[:count] * np.sqrt(np.maximum(variances, 0)) @ axes.T * se
        return np.vstack([point, point + offsets])

    def _with_interval(self, labels: dict[str, Any], values: Array) -> pd.DataFrame:
        """A tidy table from values (point, ...) at `_coefficient_draws`, with labels for each later axis."""
        flat = values.reshape(len(values), -1)
        table = (
            pd.MultiIndex.from_product(list(labels.values()), names=list(labels)).to_frame(index=False)
            if labels
            else pd.DataFrame(index=[0])
        )
        table["estimate"] = flat[0]
        if len(flat) > 1:
            table["lower"], table["upper"] = self._limits(flat)
        return table

    def _limits(self, values: Array) -> Array:
        """An interval's two limits, from values at the estimate and then at draws along the first axis."""
        tail = (1 - self._estimate.level) / 2
        limits = np.quantile(values[1:], [tail, 1 - tail], axis=0, method="inverted_cdf")  # Keeps an infinity.
        limits[1, np.isposinf(values[0])] = np.inf
        return limits

    def _check_same_specification(self, model: Any, data: Any) -> None:
        """Refuse to serve as the prior of a model whose coefficients mean something else."""
        if type(model) is not type(self.model) or model._formulas(data) != {
            stage: design.formula for stage, design in self._predictors.designs.items()
        }:
            raise DataError(
                f"An earlier fit as the prior must have the same model, formulas and states, but is of {self.model!r}."
            )

    def _observed(self, data: Any) -> Any:
        """The given observations, or else the training data."""
        if data is None and self._data is None:
            raise DataError("This fit was loaded or copied without its data. Pass the observations as data.")
        return self._data if data is None else data
