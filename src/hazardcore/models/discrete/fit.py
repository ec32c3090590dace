"""A fitted chain."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Array
from ...data.columns import Columns
from ...errors import DataError, listed, warn
from ...estimation.record import text_table
from ...fitting.fit import check_level
from ...forecast.arguments import not_negative, one
from ...forecast.chain import ChainEnsemble, MarkovChain
from ...inference.sampling import check_count, check_seed
from ...kernels.threads import thread_count
from ...states.fit import StateFit
from . import study as discrete_study
from .tally import Band, Tally
from .uncertainty import point_draws, profile_intervals


class DiscreteFit(StateFit):
    """A fit of `DiscreteMarkov`. Coefficients are the one-period probabilities of moving to each worse state."""

    @cached_property
    def _tally(self) -> Tally:
        band = Band(len(self.states), self.model.max_step)
        return Tally(band, np.array(self._details["cells"], np.int64), np.array(self._details["pairs"], float))

    @property
    def _maximum(self) -> Array:
        """The point of highest likelihood; after `sample` too."""
        return np.array(self._details["maximum"], float)

    @property
    def _known(self) -> Array:
        """Whether each entry's row is estimable."""
        return ~np.isin(self._tally.band.row + 1, list(self.not_estimable))

    @property
    def _entry_covariance(self) -> Array:
        chain = self._tally.band.from_coefficients
        return chain @ self._estimate.covariance @ chain.T

    @cached_property
    def _entries(self) -> Array:
        """Estimate, standard error and limits of each entry. Profiles take many refits, so they wait until asked."""
        band, level = self._tally.band, self._estimate.level
        point = band.points(self._estimate.point[None])[0]
        se = np.sqrt(np.maximum(self._entry_covariance.diagonal(), 0))
        if self._posterior is not None:
            drawn = band.points(self._posterior.draws.reshape(-1, len(self._estimate.point)))
            limits = np.quantile(drawn, [(1 - level) / 2, (1 + level) / 2], axis=0).T
        else:
            wanted = self._known & self.converged
            limits = profile_intervals(self._tally, point, se, np.asarray(self._details["inflation"]), level, wanted)
            se[(point == 0) | (point == 1)] = np.nan
        return np.where(self._known[:, None], np.column_stack([point, se, limits]), np.nan)

    @property
    def coef(self) -> pd.DataFrame:
        """The rows of `transitions` off the diagonal, by (stage, term): the earlier state's number, and "to …"."""
        values = self._entries[self._tally.band.moves]
        return pd.DataFrame(values, self._predictors.index, ["estimate", "se", "lower", "upper"])

    @property
    def transitions(self) -> pd.DataFrame:
        """The one-period matrix by (before, after), with standard errors and profile-likelihood intervals.

        An estimate of exactly 0 or 1 has an interval but no standard error. Of a posterior: mean, deviation and
        quantiles.
        """
        band = self._tally.band
        index = pd.MultiIndex([self.states, self.states], [band.row, band.column], names=["before", "after"])
        return pd.DataFrame(self._entries.copy(), index, ["estimate", "se", "lower", "upper"])

    def _summary_lines(self) -> list[str]:
        matrix = pd.DataFrame(self._chain().matrix, self.states, [str(name) for name in self.states])
        lines = ["One-period matrix", text_table(matrix, dict.fromkeys(matrix.columns, ".4f"))]
        if self._posterior is None:
            lines += ["", "Intervals are from the profile likelihood. An estimate of 0 or 1 has no standard error."]
        return lines

    def _columns_of(self, table: Columns) -> Array:
        if self.not_estimable:
            warn(f"The data could not estimate stage {listed(self.not_estimable)}, so whatever depends on it is NaN.")
        return np.empty((0, len(table.frame)))

    def _coefficient_draws(self, count: int, seed: Any) -> Array:
        if self._posterior is not None:
            return super()._coefficient_draws(count, seed)
        check_count("draws", count, 0)
        check_seed(seed)
        band, inflation = self._tally.band, np.asarray(self._details["inflation"])
        normals = np.random.default_rng(seed).standard_normal((-(-count // 2), len(band.row)))
        normals = np.vstack([normals, -normals])[:count]
        drawn = point_draws(self._tally, self._maximum, self._entry_covariance, inflation, normals)
        return np.vstack([self._estimate.point, drawn[:, band.moves]])

    def _ensemble(self, columns: Array, coefficients: Array) -> ChainEnsemble:
        band = self._tally.band
        matrices = band.matrices(np.where(self._known, np.maximum(band.points(coefficients), 0), np.nan))
        return ChainEnsemble(np.repeat(matrices, columns.shape[1], axis=0), float(self.model.period))

    def _chain(self) -> MarkovChain:
        return MarkovChain.from_ensemble(self._ensemble(np.empty((0, 1)), self._estimate.point[None]), self.states)

    def at(self, /, **covariates: Any) -> MarkovChain:
        """The chain at the estimate. The model has no covariates."""
        self._columns_at(covariates)
        return self._chain()

    def proportions(self, interval: float) -> MarkovChain:
        """The baseline: plain row proportions of the pairs that round to one interval, which is the chain's period."""
        periods, counts = discrete_study.interval_counts(self._tally)
        years = periods * float(self.model.period)
        match = np.flatnonzero(np.isclose(years, one(not_negative(interval, "interval"), "interval")))
        if not len(match):
            raise DataError(f"No pairs have the interval {interval!r}. After rounding they have {listed(years, 12)}.")
        shares = discrete_study.row_proportions(counts[match])
        if empty := [name for name, row in zip(self.states, shares[0], strict=True) if np.isnan(row).any()]:
            warn(f"No pair of this interval starts in state {listed(empty)}, so whatever depends on it is NaN.")
        return MarkovChain.from_ensemble(ChainEnsemble(shares, float(years[match[0]])), self.states)

    def consistency(
        self, *, repeats: int = 999, seed: Any = 0, threads: int | None = None
    ) -> discrete_study.Consistency:
        """Compare each interval's plain proportions with the powers of one matrix.

        The p-value is the share of `repeats` simulations from the fitted chain, each refitted, whose deviance is
        as large. It treats the pairs as independent.
        """
        period = float(self.model.period)
        return discrete_study.consistency(
            self._tally, self._maximum, period, self.states, repeats, seed, thread_count(threads)
        )

    def sample_size_study(
        self,
        sizes: Any,
        *,
        repeats: int = 1000,
        level: float = 0.95,
        seed: Any = 0,
        threads: int | None = None,
        progress: bool | None = None,
    ) -> discrete_study.SampleSizeStudy:
        """Draw `repeats` subsamples of each size without replacement, and refit each by maximum likelihood.

        Sizes count the pairs that carry information. `hc.plot.sample_size` draws the result.
        """
        check_level(level)
        return discrete_study.sample_size_study(
            self._tally,
            self._maximum,
            float(self.model.period),
            sizes,
            repeats=repeats,
            level=level,
            seed=seed,
            threads=thread_count(threads),
            progress=progress,
        )
