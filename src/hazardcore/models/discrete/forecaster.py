"""The matrices of a fitted chain, with their uncertainty."""

from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Array
from ...data.columns import Columns
from ...errors import listed, warn
from ...forecast.chain import ChainEnsemble
from ...inference.sampling import check_count, check_seed
from ...states.forecaster import StateForecaster
from .details import ChainDetails
from .uncertainty import point_draws, profile_intervals


class ChainForecaster(StateForecaster):
    details: ChainDetails

    @property
    def period(self) -> float:
        return self.details.period

    @property
    def _known(self) -> Array:
        """Whether each entry's row is estimable."""
        return ~np.isin(self.details.tally.band.row + 1, list(self.record.not_estimable))

    @property
    def _entry_covariance(self) -> Array:
        chain = self.details.tally.band.from_coefficients
        return chain @ self.estimate.covariance @ chain.T

    @cached_property
    def entries(self) -> Array:
        """Estimate, standard error and limits of each entry. Profiles take many refits, so they wait until asked."""
        band, level = self.details.tally.band, self.estimate.level
        point = band.points(self.estimate.point[None])[0]
        se = np.sqrt(np.maximum(self._entry_covariance.diagonal(), 0))
        if (inflation := self.details.inflation) is None:
            assert self.record.posterior is not None
            drawn = band.points(self.record.posterior.draws.reshape(-1, len(self.estimate.point)))
            limits = np.quantile(drawn, [(1 - level) / 2, (1 + level) / 2], axis=0).T
        else:
            wanted = self._known & self.estimate.converged
            limits = profile_intervals(self.details.tally, point, se, inflation, level, wanted)
            se[(point == 0) | (point == 1)] = np.nan
        return np.where(self._known[:, None], np.column_stack([point, se, limits]), np.nan)

    def columns_of(self, table: Columns) -> Array:
        if lost := self.record.not_estimable:
            warn(f"The data could not estimate stage {listed(lost)}, so whatever depends on it is NaN.")
        return np.empty((0, len(table.frame)))

    def draws(self, count: int, seed: Any) -> Array:
        if (inflation := self.details.inflation) is None:
            return super().draws(count, seed)
        check_count("draws", count, 0)
        check_seed(seed)
        band = self.details.tally.band
        normals = np.random.default_rng(seed).standard_normal((-(-count // 2), len(band.row)))
        normals = np.vstack([normals, -normals])[:count]
        drawn = point_draws(self.details.tally, self.details.maximum, self._entry_covariance, inflation, normals)
        return np.vstack([self.estimate.point, drawn[:, band.moves]])

    def ensemble(self, columns: Array, coefficients: Array) -> ChainEnsemble:
        band = self.details.tally.band
        matrices = band.matrices(np.where(self._known, np.maximum(band.points(coefficients), 0), np.nan))
        return ChainEnsemble(np.repeat(matrices, columns.shape[1], axis=0), self.period)
