"""From a fit's results to the predictors of any assets, and to tables with intervals."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array
from ..data.columns import Columns
from ..data.design import missing_rows
from ..data.distinct import match_key
from ..data.partitioned import Observed
from ..errors import DataError, listed, warn
from ..estimation.predictors import SHARED, Predictors, Stage
from ..estimation.record import MISFIT, Details, Estimate, Record
from ..inference.sampling import check_count, check_seed

DRAWS = 2000  # For the interval of a forecast.

At = dict[str, Any] | None  # The covariates of one asset.


@dataclass(frozen=True, eq=False)
class Forecaster:
    """All that a forecast needs of a fit. It holds no observations, so it is cheap to send to a worker."""

    record: Record
    details: Details

    @property
    def predictors(self) -> Predictors:
        return self.record.predictors

    @property
    def estimate(self) -> Estimate:
        return self.record.estimate

    @property
    def group(self) -> Hashable | None:
        """The column of the groups that have results of their own, if any have."""
        return None

    def check_states(self, data: Observed) -> None:
        """Refuse observations of the right kind whose states mean something else."""

    def warn_of_new_groups(self, table: Columns) -> None:
        """Of the assets that lack such results."""

    def warn_of_misfit(self) -> None:
        if (verdict := self.record.verdict) is not None and verdict.outcome == MISFIT:
            warn(f"This fit failed its check, so its forecasts are in doubt. {verdict.messages[0]}")

    def columns_at(self, covariates: dict[str, Any]) -> Array:
        """The design columns (column, 1) of one asset."""
        needed, group = self.predictors.variables, self.group
        given, used = ({match_key(name) for name in names} for names in (covariates, [*needed, group]))
        if absent := [name for name in needed if match_key(name) not in given]:
            raise DataError(f"Give a value for the covariate {listed(absent)}. The model uses {listed(needed, 12)}.")
        if unknown := [name for name in covariates if match_key(name) not in used]:
            warn(f"Ignored {listed(unknown)}: the model uses {listed(needed, 12) or 'no covariates'}.")
        if several := [name for name, value in covariates.items() if np.ndim(value)]:
            raise DataError(f"Give one value for the covariate {listed(several)}, not several.")
        row = pd.DataFrame({name: [value] for name, value in covariates.items()}, index=[0])
        self.warn_of_misfit()
        if self.group is not None and match_key(self.group) in given:
            self.warn_of_new_groups(Columns(row))
        return self.columns_of(Columns(row))

    def lacks_covariate(self, table: Columns) -> Array:
        return missing_rows(self.predictors.read(table), len(table.frame))

    def is_unknown(self, columns: Array) -> Array:
        """Whether each row has a predictor that is not estimable."""
        known = [self.supported(stage, columns) for stage in self.record.not_estimable]
        return ~np.all(known, axis=0) if known else np.zeros(columns.shape[1], bool)

    def columns_of(self, table: Columns) -> Array:
        """The design columns (column, row) of assets, with a warning if the fit says nothing of some."""
        columns = self.predictors.columns_of_table(table)
        if lost := [stage for stage in self.record.not_estimable if not self.supported(stage, columns).all()]:
            warn(f"The data could not estimate stage {listed(lost)}, so whatever depends on it is NaN.")
        return columns

    def supported(self, stage: Stage, columns: Array) -> Array:
        """Whether a predictor is estimable for each row."""
        if stage not in self.record.not_estimable and SHARED not in self.record.not_estimable:
            return np.ones(columns.shape[1], bool)
        return self.estimate.supports(self.predictors.matrix(stage, columns).T, self.predictors.places(stage))

    def linear(self, columns: Array, coefficients: Array) -> dict[Stage, Array]:
        """Each predictor (point, row) for coefficients (point, coefficient); NaN where it is not estimable."""
        linear = {}
        for stage in self.predictors.designs:
            linear[stage] = self.predictors.linear(stage, columns, coefficients)
            linear[stage][:, ~self.supported(stage, columns)] = np.nan
        return linear

    def draws(self, count: int, seed: Any) -> Array:
        """The estimate, then up to `count` draws from the posterior or from the estimate's covariance."""
        check_count("draws", count, 0)
        check_seed(seed)
        point, covariance = self.estimate.point, self.estimate.covariance
        if self.record.posterior is not None:
            pooled = self.record.posterior.draws.reshape(-1, len(point))
            return np.vstack([point, pooled[np.linspace(0, len(pooled) - 1, min(count, len(pooled))).astype(int)]])
        se = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
        variances, axes = np.linalg.eigh(covariance / se[:, None] / se)
        root = axes * np.sqrt(np.maximum(variances, 0)) @ axes.T  # Symmetric, since the axes' signs are arbitrary.
        normals = np.random.default_rng(seed).standard_normal((-(-count // 2), len(point)))
        offsets = np.vstack([normals, -normals])[:count] @ root * se
        return np.vstack([point, point + offsets])

    def table(self, labels: dict[str, Any], values: Array) -> pd.DataFrame:
        """A tidy table from values (point, ...) at `draws`, with labels for each later axis."""
        flat = values.reshape(len(values), -1)
        table = (
            pd.MultiIndex.from_product(list(labels.values()), names=list(labels)).to_frame(index=False)
            if labels
            else pd.DataFrame(index=[0])
        )
        table["estimate"] = flat[0]
        if len(flat) > 1:
            table["lower"], table["upper"] = self.limits(flat)
        return table

    def limits(self, values: Array) -> Array:
        """An interval's two limits, from values at the estimate and then at draws along the first axis."""
        tail = self.estimate.tail
        limits = np.quantile(values[1:], [tail, 1 - tail], axis=0, method="inverted_cdf")  # Keeps an infinity.
        limits[1, np.isposinf(values[0])] = np.inf
        return limits

    def grouped_table(self, groups: pd.DataFrame, labels: dict[str, Any], values: Array) -> pd.DataFrame:
        """As `table`, from values (point, group, ...) and a row of labels for each group."""
        table = self.table({"group": range(len(groups)), **labels}, values)
        named = groups.take(table.pop("group")).reset_index(drop=True)
        return pd.concat([named.rename(columns={name: f"{name} (group)" for name in table.columns}), table], axis=1)
