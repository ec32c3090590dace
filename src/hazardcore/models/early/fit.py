"""A fitted early-deterioration model."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ...arrays import Array
from ...data.partitioned import Observed
from ...errors import DataError, warn
from ...fitting.card import Card, years_shown
from ...fitting.content import Asset, AssetForecast, Figure
from ...fitting.forecaster import DRAWS, At
from ...forecast.arguments import one, probabilities, start_mix
from ...forecast.early import EarlyEnsemble, EarlyProcess
from ...forecast.ensemble import Ensemble
from ...states.fit import StateFit
from ...states.network import Outset
from .factors import Factors, regress
from .forecaster import EarlyForecaster

_CLASSIFYING_DRAWS = 400


class EarlyFit(StateFit):
    """A fit of `EarlyDeterioration`. After `fit`, intervals follow the profile likelihood of the share.

    In its forecasts of one asset, a start in the best state means a new asset.
    """

    forecaster: EarlyForecaster
    forecaster_class = EarlyForecaster

    @property
    def coef(self) -> pd.DataFrame:
        """The coefficients, as a table by (stage, term) with `estimate`, `se`, `lower` and `upper`.

        The stage "delay" is log θ, "shape" is log α, "share" is the log odds of being early, and 1, 2, ... are log
        rates. After `fit`, intervals that follow the profile of the share can be lopsided or infinite. After `sample`
        these are the posterior's mean, standard deviation and quantiles. A coefficient that the data cannot estimate is
        NaN.
        """
        table, estimate = super().coef, self.record.estimate
        if self.record.posterior is not None:
            table["estimate"] = np.where(estimate.known, self.record.posterior.draws.mean(axis=(0, 1)), np.nan)
        elif profile := self.forecaster.details.profile:
            limits = estimate.point + (profile.limits - estimate.point) * profile.stretch
            table[["lower", "upper"]] = np.where(estimate.known, limits, np.nan).T
        return table

    def _aged(self, age: Any) -> "EarlyFit":
        """This fit, reading each asset's age along with its covariates."""
        if age is None:
            warn("Assets in the best state are taken to be new. Pass their age at that inspection as age=.")
            return self
        return replace(self, forecaster=replace(self.forecaster, age=age))

    def forecast(
        self,
        assets: Any,
        years: Any = 20,
        *,
        age: Any = None,
        condition: Any = None,
        id: Any = None,
        time: Hashable | None = None,
        built: Hashable | None = None,
        repaired: Any = None,
        renewed_by: Mapping[Hashable, Any] | None = None,
        cut: Any = None,
        wide: bool | None = None,
        along: Any = None,
        register: Any = None,
        by: Any = None,
        amount: Any = 1,
        since: Any = 0,
        total: Any = None,
        cell_size: float | None = None,
        missing: Any = (),
        dates: str | None = None,
        draws: int = 0,
        seed: Any = 0,
        threads: int | None = None,
    ) -> pd.DataFrame:
        """The expected amount of a network in each state by year, if nothing is repaired.

        The older an asset in the best state, the likelier it is to be delayed, and to be near the end of its wait. An
        asset that lacks a condition or a covariate is left out, with a warning.

        Args:
            assets: A table with a row for each asset, holding its covariates and latest condition; with `id` and
                `time`, a table of inspections; or observations from `from_inspections`, which bring their own columns
                and dates.
            years: A horizon, which gives every year from 0 to it, or a list of years.
            age: Each asset's age in years at its latest inspection: a column, a number, or two columns of dates.
                Without it, assets in the best state are taken to be new, with a warning.
            condition: The column of the latest rating. Leave it out to reuse the keywords that read the fitted table,
                such as `id`, `time` and `cut`, where this table has their columns. A keyword that you give here
                overrides the one remembered.
            id: The column that identifies an asset, or a list of columns.
            time: The column of inspection dates. With `id`, each asset's latest valid inspection counts, chosen as a
                fit would choose, and year 0 is the latest of all.
            built: The column of construction dates, which needs `id` and `time`. It supplies the covariate `age`, and
                an asset renewed since its last inspection starts new from that date.
            repaired: The column of the last repair's date, or a table of works with ids and dates. A repair renews an
                asset, as for `built`.
            renewed_by: The column of the kind of work and the kinds that renew an asset, such as
                `{"work": ["overlay"]}`. By default every repair does.
            cut: Limits, from best to worst, that cut a measure in `condition` into the fit's states.
            wide: Whether the table has one column for each year's ratings.
            along: The two columns of distances, from and to, where surveys cut a route into different sections. `id`
                then names the route.
            register: A table with a row for each asset, whose columns are joined on `id`.
            by: A column, or a list of columns, to give totals by. By default there is one total.
            amount: A column or a number that multiplies each row, as a length would.
            since: The years from each asset's inspection to year 0: a column, a number, or two columns of dates. By
                default 0, or as `time` implies.
            total: Only where `condition` lists columns of amounts by state, in place of a rating: a row's whole amount,
                as a column or a number. The best state is then the remainder.
            cell_size: Only for such amounts: the size of a cell, by which they are divided. By default 1.
            missing: Further values that mean a missing cell, such as `[99, "not seen"]`.
            dates: How to read dates that are ambiguous: "day-first", "month-first", "year-first", "excel", "yyyymm" or
                "years".
            draws: How many sets of coefficients to take intervals from, at up to that many times the cost. By default
                there are no intervals.
            seed: The seed of those draws, unless they come from a posterior.
            threads: How many threads to use. By default the environment's `HAZARDCORE_NUM_THREADS`, or else every CPU
                available.

        Returns:
            A table with a row for each group of `by`, `year` and `state`, and the expected number of assets, times
            `amount`, as `estimate`. With `draws` it also has `lower` and `upper`. Its `attrs["scenario"]` says in words
            what is assumed of repairs. With `time`, `attrs["assets"]` is the number of assets, and
            `attrs["inspections"]` is text that gives the date of year 0 and how old the inspections are.
        """
        return StateFit.forecast(
            self._aged(age),
            assets,
            years,
            condition=condition,
            id=id,
            time=time,
            built=built,
            repaired=repaired,
            renewed_by=renewed_by,
            cut=cut,
            wide=wide,
            along=along,
            register=register,
            by=by,
            amount=amount,
            since=since,
            total=total,
            cell_size=cell_size,
            missing=missing,
            dates=dates,
            draws=draws,
            seed=seed,
            threads=threads,
        )

    def repair_table(
        self,
        assets: Any,
        *,
        age: Any = None,
        id: Any = None,
        time: Hashable | None = None,
        built: Hashable | None = None,
        repaired: Any = None,
        renewed_by: Mapping[Hashable, Any] | None = None,
        cut: Any = None,
        wide: bool | None = None,
        along: Any = None,
        register: Any = None,
        condition: Any = None,
        at_least: float = 1,
        probability: float = 0.1,
        state: Any = None,
        horizon: float = 5,
        since: Any = 0,
        total: Any = None,
        cell_size: float | None = None,
        round_cells: bool = False,
        ranked: bool = False,
        missing: Any = (),
        dates: str | None = None,
        draws: int = 0,
        seed: Any = 0,
        threads: int | None = None,
    ) -> pd.DataFrame:
        """Each asset's risk of damage, and the years until its repair is due.

        Repair is due when, with `probability`, `at_least` cells are in `state` or a worse one. The older an asset in
        the best state, the likelier it is to be delayed, and to be near the end of its wait. An asset that lacks a
        condition or a covariate gets NaN, with a warning.

        Args:
            assets: A table with a row for each asset, holding its covariates and latest condition; with `id` and
                `time`, a table of inspections; or observations from `from_inspections`, which bring their own columns
                and dates.
            age: Each asset's age in years at its latest inspection: a column, a number, or two columns of dates.
                Without it, assets in the best state are taken to be new, with a warning.
            id: The column that identifies an asset, or a list of columns.
            time: The column of inspection dates. With `id`, each asset's latest valid inspection counts, chosen as a
                fit would choose, and year 0 is the latest of all.
            built: The column of construction dates, which needs `id` and `time`. It supplies the covariate `age`, and
                an asset renewed since its last inspection starts new from that date.
            repaired: The column of the last repair's date, or a table of works with ids and dates. A repair renews an
                asset, as for `built`.
            renewed_by: The column of the kind of work and the kinds that renew an asset, such as
                `{"work": ["overlay"]}`. By default every repair does.
            cut: Limits, from best to worst, that cut a measure in `condition` into the fit's states.
            wide: Whether the table has one column for each year's ratings.
            along: The two columns of distances, from and to, where surveys cut a route into different sections. `id`
                then names the route.
            register: A table with a row for each asset, whose columns are joined on `id`.
            condition: The column of the latest rating. Leave it out to reuse the keywords that read the fitted table,
                such as `id`, `time` and `cut`, where this table has their columns. A keyword that you give here
                overrides the one remembered.
            at_least: How many damaged cells make repair due. A rated asset is one cell.
            probability: The risk at which repair is due, strictly between 0 and 1.
            state: The state that counts as damage, along with any worse one. By default the worst.
            horizon: The years from year 0 at which `risk` and `expected_damage` are given.
            since: The years from each asset's inspection to year 0: a column, a number, or two columns of dates. By
                default 0, or as `time` implies.
            total: Only where `condition` lists columns of amounts by state, in place of a rating: a row's whole amount,
                as a column or a number. The best state is then the remainder.
            cell_size: Only for such amounts: the size of a cell, by which they are divided. By default 1.
            round_cells: Whether to round the amounts to whole cells. After a fit to whole cells, fractions are
                otherwise an error.
            ranked: Whether to sort the rows into a repair list: soonest first, with ties by risk and then by the worse
                condition.
            missing: Further values that mean a missing cell, such as `[99, "not seen"]`.
            dates: How to read dates that are ambiguous: "day-first", "month-first", "year-first", "excel", "yyyymm" or
                "years".
            draws: How many sets of coefficients to take intervals from, at up to that many times the cost. By default
                there are no intervals.
            seed: The seed of those draws, unless they come from a posterior.
            threads: How many threads to use. By default the environment's `HAZARDCORE_NUM_THREADS`, or else every CPU
                available.

        Returns:
            A table with a row for each asset. It keeps the index of `assets` and, unless `ranked`, their order. Its
            first columns are those of any `id`, and the others are these:

            - `risk`: the probability of that much damage `horizon` years from year 0.
            - `expected_damage`: the expected number of damaged cells then.
            - `years_until_due`: from year 0; 0 if repair is due already, and infinite if it never will be.
            - With `draws`, the limits of each, such as `risk_lower` and `risk_upper`.
            - With `time`, `last_inspected` in years, and `stale`, true for an asset that has missed an inspection.

            A Dask table of assets gives a lazy Dask table, and cannot take `time` or `ranked`.
        """
        return StateFit.repair_table(
            self._aged(age),
            assets,
            id=id,
            time=time,
            built=built,
            repaired=repaired,
            renewed_by=renewed_by,
            cut=cut,
            wide=wide,
            along=along,
            register=register,
            condition=condition,
            at_least=at_least,
            probability=probability,
            state=state,
            horizon=horizon,
            since=since,
            total=total,
            cell_size=cell_size,
            round_cells=round_cells,
            ranked=ranked,
            missing=missing,
            dates=dates,
            draws=draws,
            seed=seed,
            threads=threads,
        )

    def outset(self, assets: Any, components: int, **reading: Any) -> Outset:
        return StateFit.outset(self._aged(reading.pop("age", None)), assets, components, **reading)

    def at(self, /, **covariates: Any) -> EarlyProcess:
        """The process at the estimate, for one asset.

        Args:
            **covariates: One value for each covariate in the formulas, by its column's name.

        Returns:
            An `EarlyProcess`, whose forecasts are plain numbers without intervals.
        """
        return EarlyProcess.from_ensemble(self.forecaster.ensemble_at(covariates), self.states)

    def early_share(self, *, at: At = None, draws: int = DRAWS, seed: Any = 0, **covariates: Any) -> pd.DataFrame:
        """The share of new assets that are early.

        Args:
            at: Covariates as a dict, for names that clash with an argument or are not valid keywords.
            draws: How many sets of coefficients the interval rests on: posterior draws after `sample`, and otherwise
                random ones around the estimate. 0 leaves out `lower` and `upper`.
            seed: The seed of those random draws.
            **covariates: One value for each covariate in the formulas, by its column's name.

        Returns:
            A table of one row, with the share as `estimate`, `lower` and `upper`.
        """
        table = self.tabulate({}, lambda e: e.weights[:, 0], at, draws, seed, covariates)
        if (
            "lower" in table
            and self.forecaster.ridge is not None
            and not self.record.predictors.designs["share"].levels
        ):
            table["lower"], table["upper"] = self.forecaster.average_share()[1:]
        return table

    def mean_wait(self, *, at: At = None, draws: int = DRAWS, seed: Any = 0, **covariates: Any) -> pd.DataFrame:
        """The mean wait of the assets that do wait.

        Args:
            at: Covariates as a dict, for names that clash with an argument or are not valid keywords.
            draws: How many sets of coefficients the interval rests on: posterior draws after `sample`, and otherwise
                random ones around the estimate. 0 leaves out `lower` and `upper`.
            seed: The seed of those random draws.
            **covariates: One value for each covariate in the formulas, by its column's name.

        Returns:
            A table of one row, with the years as `estimate`, `lower` and `upper`.
        """
        return self.tabulate({}, EarlyEnsemble.mean_wait, at, draws, seed, covariates)  # type: ignore[arg-type]

    def group_paths(self, *, at: At = None, draws: int = DRAWS, seed: Any = 0, **covariates: Any) -> pd.DataFrame:
        """The expected age at which an early asset, and a delayed one, reaches each state.

        Args:
            at: Covariates as a dict, for names that clash with an argument or are not valid keywords.
            draws: How many sets of coefficients the interval rests on: posterior draws after `sample`, and otherwise
                random ones around the estimate. 0 leaves out `lower` and `upper`.
            seed: The seed of those random draws.
            **covariates: One value for each covariate in the formulas, by its column's name.

        Returns:
            A table with a row for each `group` ("early" or "delayed") and `state`, and the age in years as `estimate`,
            `lower` and `upper`.
        """
        new = start_mix(None, self.states)

        def paths(ensemble: Ensemble) -> Array:
            assert isinstance(ensemble, EarlyEnsemble)
            return np.stack([ensemble.with_share(share).path(new) for share in (1.0, 0.0)], axis=1)

        return self.tabulate({"group": ["early", "delayed"], "state": self.states}, paths, at, draws, seed, covariates)

    def share_profile(self) -> pd.DataFrame:
        """The highest log-likelihood at each of some shares, those of an asset with average covariates.

        Returns:
            A table with the `share`, its `loglik`, and the `deviance`, which is twice the fall from the highest.

        Raises:
            DataError: If the fit has no profile: after `sample`, or if the share is fixed or so precise that its
                standard error describes it.
        """
        if (ridge := self.forecaster.ridge) is None:
            raise DataError(
                "This fit has no profile of the share. model.fit(data) traces one unless the share is fixed, "
                "or so precise that its standard error describes it."
            )
        deviance = 2 * (ridge.loglik.max() - ridge.loglik)
        return pd.DataFrame({"share": special.expit(ridge.log_odds), "loglik": ridge.loglik, "deviance": deviance})

    def card_years(self) -> Callable[[float], str]:
        return years_shown(self.forecaster.details.oldest)

    def card_content(self) -> Card:
        card = super().card_content()
        card.notes[0] += " Those of the share are log odds." * ("share" in card.stages)
        return card

    def report_lines(self) -> list[str]:
        share, lower, upper = self.forecaster.average_share()
        ensemble = self.forecaster.ensemble(self.forecaster.details.average[:, None], self.record.estimate.point[None])

        def shown(value: float, style: str) -> str:
            return "not estimable" if np.isnan(value) else format(value, style)

        span = (
            f"{shown(lower, '.3f')} to {shown(upper, '.3f')}" if "share" in self.record.predictors.designs else "fixed"
        )
        where = " at average covariates" * bool(self.record.predictors.variables)
        off_ridge = self.record.posterior is not None and not np.allclose(
            self.draws.mean(axis=(0, 1)), self.record.estimate.point
        )
        return [
            *["The means lie off the ridge, so forecasts use a well-fitting point near them"] * off_ridge,
            f"Early share{where}: {shown(share, '.3f')} ({span})",
            f"Mean wait of the others{where}: {shown(ensemble.mean_wait()[0], '.4g')}",
            f"Log-likelihood gained over MarkovHazard: {max(self.forecaster.details.gain, 0):.2f}",
            *["Intervals follow the profile likelihood of the share"] * (self.forecaster.ridge is not None),
        ]

    def classify(
        self, data: Observed | None = None, *, threshold: float = 0.5, draws: int = _CLASSIFYING_DRAWS
    ) -> pd.DataFrame:
        """Each asset's probability of being early, given its age and state.

        Args:
            data: `Ratings.from_ages` with the fit's states. By default those fitted, which a loaded fit does not have.
            threshold: The probability from which an asset counts as early, strictly between 0 and 1.
            draws: After `sample`, how many posterior draws to average over. After `fit`, or with 0, the probability is
                that at the estimate.

        Returns:
            A table indexed by the row's position in the source table, with its `probability`, and `early`, which says
            whether that reaches `threshold`. Rows that lack a covariate are left out.
        """
        limit = one(probabilities(threshold), "threshold")
        kept, chances = self.forecaster.early_probabilities(self.observed(data), draws)
        early = pd.arrays.BooleanArray(chances >= limit, np.isnan(chances))
        return pd.DataFrame({"probability": chances, "early": early}, pd.Index(kept.rows, name="row"))

    def explain(
        self,
        candidates: Sequence[str],
        data: Observed | None = None,
        *,
        select: bool = True,
        significance: float | None = None,
    ) -> Factors:
        """Regress the probabilities of being early on attributes, by logistic regression, as Ueno (2021) does.

        The odds ratios are shrunk toward 1; covariates in the model's `share` formula estimate them in full.

        Args:
            candidates: A list of formula terms, such as `["diameter", "ground"]`.
            data: `Ratings.from_ages` with the fit's states. By default those fitted, which a loaded fit does not have.
            select: Whether to keep only the terms that minimise AIC, or else all.
            significance: A level such as 0.05. The weakest term is then dropped until each passes a likelihood-ratio
                test at that level. By default there is no test.

        Returns:
            A `Factors`, with the chosen regression's odds ratios in `coef` and every regression tried in `table`.
        """
        kept, chances = self.forecaster.early_probabilities(self.observed(data), _CLASSIFYING_DRAWS)
        return regress(kept, chances, candidates, select, significance, self.record.estimate.level)

    def report_figures(self) -> list[Figure]:
        caption = "How well each early share fits. Those below the line are in its interval."
        return [Figure(caption, "share_profile", self)] if self.forecaster.ridge else []

    def report_asset(self, asset: Asset) -> AssetForecast:
        tables, figures = super().report_asset(asset)
        paths = Figure(
            "The expected paths of early and delayed assets.", "group_paths", self, asset.options, spans_the_life=True
        )
        return AssetForecast(tables, [*figures, paths])
