"""The processes of a fitted early-deterioration model, and each asset's chance of being early."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from ...arrays import Array
from ...data.columns import Columns
from ...data.histories import Histories
from ...data.inspections import Inspections
from ...data.latest import elapsed_years
from ...data.partitioned import Observed
from ...data.ratings import Ratings
from ...errors import DataError, rows_at
from ...estimation.predictors import Role, Stage, usable_rows
from ...forecast.early import AgedEnsemble, EarlyEnsemble
from ...inference.sampling import check_count
from ...kernels.early import levelled_shape
from ...kernels.merge import distinct_rows
from ...states.forecaster import StateForecaster
from .details import EarlyDetails
from .ridge import EDGE, Ridge

_AGE = "hazardcore age"
_MEMBERS_AT_ONCE = 2**16
_AT_ONCE = 8.0  # The log exposure over the oldest age from which a stay has no length to speak of.


def from_new(data: object) -> Ratings:
    if not isinstance(data, Ratings):
        raise DataError("EarlyDeterioration needs hc.Ratings held in memory. Use hc.Ratings.from_ages on a table.")
    if len(bad := data.rows[data.before > 0]):
        raise DataError(
            f"EarlyDeterioration follows assets from new, but the pair does not start in the best state in "
            f"{rows_at(bad)}. Use hc.Ratings.from_ages with one inspection of each asset, or MarkovHazard."
        )
    return data


@dataclass(frozen=True, eq=False)
class EarlyForecaster(StateForecaster):
    details: EarlyDetails
    age: Any = None  # A column or a number. If given, an asset's last column is its age when last inspected.

    @property
    def ridge(self) -> Ridge | None:
        return self.details.profile.ridge if self.details.profile else None

    def draws(self, count: int, seed: Any) -> Array:
        if (profile := self.details.profile) is None:
            return super().draws(count, seed)
        check_count("draws", count, 0)
        point = self.estimate.point
        offsets = profile.ridge.draws(count, np.random.default_rng(seed)) - point
        return np.vstack([point, point + offsets * profile.stretch])

    def _predictor(self, stage: Stage, columns: Array, coefficients: Array) -> Array:
        """One predictor (point, row), whether or not it is estimable."""
        return coefficients[:, self.predictors.slices[stage]] @ self.predictors.matrix(stage, columns)

    def supported(self, stage: Stage, columns: Array) -> Array:
        """Infinite coefficients have no estimate, but a share of 0 or 1 is one, and so is a stay of no length."""
        supported = super().supported(stage, columns)
        if supported.all() or stage not in ("share", 1):
            return supported
        value = self._predictor(stage, columns, self.estimate.point[None])[0]
        if stage == "share":
            return supported | (np.abs(value) > EDGE)
        return supported | (value + np.log(self.details.oldest) > _AT_ONCE)

    def _shares(self, columns: Array, coefficients: Array) -> Array:
        """The early share (point, row)."""
        if "share" not in self.predictors.designs:
            return np.full((len(coefficients), columns.shape[1]), self.details.fixed_share)
        log_odds = self._predictor("share", columns, coefficients)
        at_edge = ~super().supported("share", columns) & (np.abs(log_odds) > EDGE)
        shares = np.where(at_edge, log_odds > 0, special.expit(log_odds))
        return np.where(self.supported("share", columns), shares, np.nan)

    def ensemble(self, columns: Array, coefficients: Array) -> EarlyEnsemble:
        linear = self.linear(columns, coefficients)
        log_rates = np.column_stack([linear[stage].ravel() for stage in self.predictors.stages(Role.RATE)])
        log_delay, log_shape = (self._predictor(name, columns, coefficients).ravel() for name in ("delay", "shape"))
        share, wait_known = self._shares(columns, coefficients).ravel(), ~np.isnan(linear["delay"] + linear["shape"])
        # Parameters that the data cannot pin down still agree on the ages seen, if any asset waits at all.
        horizon = np.where(wait_known.ravel(), np.inf, np.where(share < 1, self.details.oldest, 0.0))
        shape = levelled_shape(log_shape)[0]
        new = EarlyEnsemble(np.exp(np.minimum(log_rates, 200)), log_delay, shape, share, horizon)
        return AgedEnsemble(new, np.tile(columns[-1], len(coefficients))) if self.age is not None else new

    def renewed(self, columns: Array, after: Array) -> Array:
        return columns if self.age is None else np.vstack([columns[:-1], np.zeros(columns.shape[1])])

    def lacks_covariate(self, table: Columns) -> Array:
        lacks = super().lacks_covariate(table)
        return lacks if self.age is None else lacks | np.isnan(elapsed_years(table, self.age, "age", "age"))

    def columns_of(self, table: Columns) -> Array:
        columns = super().columns_of(table)
        return columns if self.age is None else np.vstack([columns, elapsed_years(table, self.age, "age", "age")])

    def predicted(self, data: Inspections, time: Array) -> Array:
        """An asset's age says how likely it is to be delayed."""
        assert isinstance(data, Histories)
        built = np.fmax.reduceat(data.renewed, data.starts[:-1])
        if np.isnan(built).any():
            raise DataError("EarlyDeterioration needs each asset's age. Pass built= with a date for every asset.")
        age = np.where(data.renewed_after[data.lasts] <= time, 0, data.time[data.lasts] - built)
        columns = replace(data.columns, frame=data.columns.frame.assign(**{_AGE: age[data.asset]}))
        return StateForecaster.predicted(replace(self, age=_AGE), replace(data, columns=columns), time)

    def average_share(self) -> Array:
        """The share at average covariates, with its limits."""
        columns, estimate = self.details.average[:, None], self.estimate
        share, tail = self._shares(columns, estimate.point[None])[0, 0], estimate.tail
        if "share" not in self.predictors.designs:
            return np.full(3, share)
        if (ridge := self.ridge) is not None and estimate.errors == "model":
            return np.append(share, special.expit(ridge.share_limits(estimate.level)))
        draws = self.draws(4000, 0)[1:]
        return np.append(share, np.quantile(self._shares(columns, draws), [tail, 1 - tail]))

    def early_probabilities(self, observed: Observed, draws: int) -> tuple[Ratings, Array]:
        """The rows that have every covariate, and each one's probability of being early."""
        self.scale.check_same((data := from_new(observed)).scale)
        kept = usable_rows(data, self.predictors.formulas, self.predictors)[0]
        settings = np.vstack([self.columns_of(kept.columns), kept.interval, kept.after])
        labels, firsts = distinct_rows(settings)
        check_count("draws", draws, 0)
        sampled = self.record.posterior is not None and draws > 0
        points = self.draws(draws, 0)[1:] if sampled else self.estimate.point[None]
        means, step = np.empty(len(firsts)), max(_MEMBERS_AT_ONCE // len(points), 1)
        for start in range(0, len(firsts), step):
            part = settings[:, firsts[start : start + step]]
            ages, found = np.tile(part[-2:], len(points))[:, :, None]
            chances = self.ensemble(part[:-2], points).early_probability(ages, found.astype(np.int64))
            means[start : start + step] = chances.reshape(len(points), -1).mean(axis=0)
        return kept, means.take(labels)
