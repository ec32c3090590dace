"""A fitted chain."""

from typing import Any

import numpy as np
import pandas as pd

from ... import notebook
from ...errors import DataError, listed, warn
from ...fitting.card import Card
from ...fitting.fit import check_level
from ...fitting.summary import text_table
from ...forecast.arguments import not_negative, one
from ...forecast.chain import ChainEnsemble, MarkovChain
from ...kernels.threads import thread_count
from ...states.fit import StateFit
from .forecaster import ChainForecaster
from .study import Consistency, SampleSizeStudy, consistency, interval_counts, row_proportions, sample_size_study


class DiscreteFit(StateFit):
    """A fit of `DiscreteMarkov`. Coefficients are the one-period probabilities of moving to each worse state.

    The model has no covariates, so its forecasts need none. In them, nothing changes between multiples of the period.
    """

    forecaster: ChainForecaster
    forecaster_class = ChainForecaster

    @property
    def coef(self) -> pd.DataFrame:
        """The rows of `transitions` off the diagonal, as a table with `estimate`, `se`, `lower` and `upper`.

        The index is (stage, term): the earlier state's number from 1, and the later state's name, as in (1, "to 2").
        """
        values = self.forecaster.entries[self.forecaster.details.tally.band.moves]
        return pd.DataFrame(values, self.record.predictors.index, ["estimate", "se", "lower", "upper"])

    @property
    def transitions(self) -> pd.DataFrame:
        """The one-period matrix, as a table by (before, after) with `estimate`, `se`, `lower` and `upper`.

        Intervals are from the profile likelihood. An estimate of exactly 0 or 1 has an interval but no standard error.
        After `sample` the columns are the posterior's mean, standard deviation and quantiles.
        """
        band = self.forecaster.details.tally.band
        index = pd.MultiIndex([self.states, self.states], [band.row, band.column], names=["before", "after"])
        return pd.DataFrame(self.forecaster.entries.copy(), index, ["estimate", "se", "lower", "upper"])

    def card_content(self) -> Card:
        card, matrix = super().card_content(), pd.DataFrame(self._chain().matrix, self.states, self.states)
        card.tables.append(notebook.table("Chance in one period, from each state (rows) to each (columns)", matrix))
        card.stages.update({k: f"{k}: from {name}" for k, name in enumerate(self.states[:-1], 1)})
        return card._replace(notes=[self.report_meaning(), *self.report_remarks()])

    def report_meaning(self) -> str:
        return "Each estimate is the probability of moving from a state to a worse one in one period."

    def report_lines(self) -> list[str]:
        matrix = pd.DataFrame(self._chain().matrix, self.states, [str(name) for name in self.states])
        lines = ["One-period matrix", text_table(matrix, dict.fromkeys(matrix.columns, ".4f"))]
        if self.record.posterior is None:
            lines += ["", "Intervals are from the profile likelihood. An estimate of 0 or 1 has no standard error."]
        return lines

    def report_remarks(self) -> list[str]:
        """The coefficients are the matrix."""
        return self.report_lines()[3:]

    def _chain(self) -> MarkovChain:
        ensemble = self.forecaster.ensemble(np.empty((0, 1)), self.record.estimate.point[None])
        return MarkovChain.from_ensemble(ensemble, self.states)

    def at(self, /, **covariates: Any) -> MarkovChain:
        """The chain at the estimate.

        Args:
            **covariates: The model has none, so any that are given are ignored with a warning.

        Returns:
            A `MarkovChain`, with its `matrix` and `period`. Its forecasts are plain numbers without intervals.
        """
        self.forecaster.columns_at(covariates)
        return self._chain()

    def proportions(self, interval: float) -> MarkovChain:
        """The baseline to compare with: the plain row proportions of the pairs that span one interval.

        Args:
            interval: The interval in years, after rounding to whole periods. Some pairs must have it.

        Returns:
            A `MarkovChain` whose period is that interval. A row in which no such pair starts is NaN, with a warning.
        """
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

        The p-value is the share of simulations from the fitted chain, each refitted, whose deviance is as large. It
        treats the pairs as independent. The data need at least two different intervals.

        Args:
            repeats: The number of simulations. 0 leaves the p-value NaN.
            seed: The seed of the simulations.
            threads: How many threads to use. By default the environment's `HAZARDCORE_NUM_THREADS`, or else every CPU
                available.

        Returns:
            A `Consistency`, with the tables `intervals` and `transitions`, the `deviance` and its `p_value`.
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
        """How closely surveys of other sizes would estimate the expected life.

        It draws subsamples of the pairs without replacement, and refits each by maximum likelihood.

        Args:
            sizes: The numbers of pairs to try. They count the pairs that carry information, so not those that start in
                the worst state, and cannot exceed the data's.
            repeats: The number of subsamples of each size.
            level: The share of the refitted lives that each range holds.
            seed: The seed of the subsamples.
            threads: How many threads to use. By default the environment's `HAZARDCORE_NUM_THREADS`, or else every CPU
                available.
            progress: Whether to show a progress bar. By default only on a terminal or in a notebook.

        Returns:
            A `SampleSizeStudy`, whose `table` has the life's range by size. `hc.plot.sample_size` draws it.
        """
        check_level(level)
        return sample_size_study(self.forecaster.details, sizes, repeats, level, seed, thread_count(threads), progress)
