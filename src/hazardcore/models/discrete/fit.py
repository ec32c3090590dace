"""A fitted chain."""

from typing import Any

import numpy as np
import pandas as pd

from ...errors import DataError, listed, warn
from ...fitting.fit import check_level
from ...fitting.summary import text_table
from ...forecast.arguments import not_negative, one
from ...forecast.chain import ChainEnsemble, MarkovChain
from ...kernels.threads import thread_count
from ...states.fit import StateFit
from .forecaster import ChainForecaster
from .study import Consistency, SampleSizeStudy, consistency, interval_counts, row_proportions, sample_size_study


class DiscreteFit(StateFit):
    """A fit of `DiscreteMarkov`. Coefficients are the one-period probabilities of moving to each worse state."""

    forecaster: ChainForecaster
    forecaster_class = ChainForecaster

    @property
    def coef(self) -> pd.DataFrame:
        """The rows of `transitions` off the diagonal, by (stage, term): the earlier state's number, and "to …"."""
        values = self.forecaster.entries[self.forecaster.details.tally.band.moves]
        return pd.DataFrame(values, self.record.predictors.index, ["estimate", "se", "lower", "upper"])

    @property
    def transitions(self) -> pd.DataFrame:
        """The one-period matrix by (before, after), with standard errors and profile-likelihood intervals.

        An estimate of exactly 0 or 1 has an interval but no standard error. Of a posterior: mean, deviation and
        quantiles.
        """
        band = self.forecaster.details.tally.band
        index = pd.MultiIndex([self.states, self.states], [band.row, band.column], names=["before", "after"])
        return pd.DataFrame(self.forecaster.entries.copy(), index, ["estimate", "se", "lower", "upper"])

    def report_meaning(self) -> str:
        return "Each estimate is the probability of moving from a state to a worse one in one period."

    def report_lines(self) -> list[str]:
        matrix = pd.DataFrame(self._chain().matrix, self.states, [str(name) for name in self.states])
        lines = ["One-period matrix", text_table(matrix, dict.fromkeys(matrix.columns, ".4f"))]
        if self.record.posterior is None:
            lines += ["", "Intervals are from the profile likelihood. An estimate of 0 or 1 has no standard error."]
        return lines

    def _chain(self) -> MarkovChain:
        ensemble = self.forecaster.ensemble(np.empty((0, 1)), self.record.estimate.point[None])
        return MarkovChain.from_ensemble(ensemble, self.states)

    def at(self, /, **covariates: Any) -> MarkovChain:
        """The chain at the estimate. The model has no covariates."""
        self.forecaster.columns_at(covariates)
        return self._chain()

    def proportions(self, interval: float) -> MarkovChain:
        """The baseline: plain row proportions of the pairs that round to one interval, which is the chain's period."""
        periods, counts = interval_counts(self.forecaster.details.tally)
        years = periods * self.forecaster.period
        match = np.flatnonzero(np.isclose(years, one(not_negative(interval, "interval"), "interval")))
        if not len(match):
            raise DataError(f"No pairs have the interval {interval!r}. After rounding they have {listed(years, 12)}.")
        shares = row_proportions(counts[match])
        if empty := [name for name, row in zip(self.states, shares[0], strict=True) if np.isnan(row).any()]:
            warn(f"No pair of this interval starts in state {listed(empty)}, so whatever depends on it is NaN.")
        return MarkovChain.from_ensemble(ChainEnsemble(shares, float(years[match[0]])), self.states)

    def consistency(self, *, repeats: int = 999, seed: Any = 0, threads: int | None = None) -> Consistency:
        """Compare each interval's plain proportions with the powers of one matrix.

        The p-value is the share of `repeats` simulations from the fitted chain, each refitted, whose deviance is
        as large. It treats the pairs as independent.
        """
        return consistency(self.forecaster.details, repeats, seed, thread_count(threads))

    def sample_size_study(
        self,
        sizes: Any,
        *,
        repeats: int = 1000,
        level: float = 0.95,
        seed: Any = 0,
        threads: int | None = None,
        progress: bool | None = None,
    ) -> SampleSizeStudy:
        """Draw `repeats` subsamples of each size without replacement, and refit each by maximum likelihood.

        Sizes count the pairs that carry information. `hc.plot.sample_size` draws the result.
        """
        check_level(level)
        return sample_size_study(self.forecaster.details, sizes, repeats, level, seed, thread_count(threads), progress)
