"""A fitted early-deterioration model."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ...arrays import Array
from ...data.partitioned import Observed
from ...errors import DataError, warn
from ...fitting.content import Asset, AssetForecast, Figure
from ...forecast.arguments import one, probabilities, start_mix
from ...forecast.early import EarlyEnsemble, EarlyProcess
from ...forecast.ensemble import Ensemble
from ...states.fit import StateFit
from ...states.network import Outset
from .factors import Factors, regress
from .forecaster import EarlyForecaster

_CLASSIFYING_DRAWS = 400


class EarlyFit(StateFit):
    """A fit of `EarlyDeterioration`. After `fit`, intervals follow the profile likelihood of the share."""

    forecaster: EarlyForecaster
    forecaster_class = EarlyForecaster

    @property
    def coef(self) -> pd.DataFrame:
        """Estimate, standard error and interval by (stage, term). Of a posterior: mean, deviation, quantiles."""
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

    def forecast(self, assets: Any, years: Any = 20, *, age: Any = None, **options: Any) -> pd.DataFrame:  # type: ignore[override]
        """As for other fits. `age`, a column or a number, is each asset's at its latest inspection.

        The older an asset in the best state, the likelier it is to be delayed, and to be near the end of its wait.
        """
        return StateFit.forecast(self._aged(age), assets, years, **options)

    def repair_table(self, assets: Any, *, age: Any = None, **options: Any) -> pd.DataFrame:  # type: ignore[override]
        """As for other fits, with `age` as in `forecast`."""
        return StateFit.repair_table(self._aged(age), assets, **options)

    def outset(self, assets: Any, components: int, **reading: Any) -> Outset:
        return StateFit.outset(self._aged(reading.pop("age", None)), assets, components, **reading)

    def at(self, /, **covariates: Any) -> EarlyProcess:
        """The process at the estimate, for one value of each covariate in the formulas."""
        return EarlyProcess.from_ensemble(self.forecaster.ensemble_at(covariates), self.states)

    def early_share(self, **options: Any) -> pd.DataFrame:
        """The share of new assets that are early."""
        table = self.tabulate({}, lambda e: e.weights[:, 0], **options)
        if (
            "lower" in table
            and self.forecaster.ridge is not None
            and not self.record.predictors.designs["share"].levels
        ):
            table["lower"], table["upper"] = self.forecaster.average_share()[1:]
        return table

    def mean_wait(self, **options: Any) -> pd.DataFrame:
        """The mean wait of the assets that do wait."""
        return self.tabulate({}, EarlyEnsemble.mean_wait, **options)  # type: ignore[arg-type]

    def group_paths(self, **options: Any) -> pd.DataFrame:
        """The expected age at which an early asset, and a delayed one, reaches each state."""
        new = start_mix(None, self.states)

        def paths(ensemble: Ensemble) -> Array:
            assert isinstance(ensemble, EarlyEnsemble)
            return np.stack([ensemble.with_share(share).path(new) for share in (1.0, 0.0)], axis=1)

        return self.tabulate({"group": ["early", "delayed"], "state": self.states}, paths, **options)

    def share_profile(self) -> pd.DataFrame:
        """The highest log-likelihood at each of some shares, those of an asset with average covariates."""
        if (ridge := self.forecaster.ridge) is None:
            raise DataError(
                "This fit has no profile of the share. model.fit(data) traces one unless the share is fixed, "
                "or so precise that its standard error describes it."
            )
        deviance = 2 * (ridge.loglik.max() - ridge.loglik)
        return pd.DataFrame({"share": special.expit(ridge.log_odds), "loglik": ridge.loglik, "deviance": deviance})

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
        """Each asset's `probability` of being early, given its age and state, and whether it reaches `threshold`.

        The index is the row's position in the source table. After `sample`, the probability is the mean over
        `draws` posterior draws; after `fit`, or with `draws=0`, it is that at the estimate.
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

        `candidates` are formula terms. Those that minimise AIC are kept, or all if `select` is false. With
        `significance`, the weakest is then dropped until each passes a likelihood-ratio test at that level.
        The odds ratios are shrunk toward 1; covariates in the model's `share` formula estimate them in full.
        """
        kept, chances = self.forecaster.early_probabilities(self.observed(data), _CLASSIFYING_DRAWS)
        return regress(kept, chances, candidates, select, significance, self.record.estimate.level)

    def report_figures(self) -> list[Figure]:
        caption = "How well each early share fits. Those below the line are in its interval."
        return [Figure(caption, "share_profile", self)] if self.forecaster.ridge else []

    def report_asset(self, asset: Asset) -> AssetForecast:
        tables, figures = super().report_asset(asset)
        paths = Figure("The expected paths of early and delayed assets.", "group_paths", self, asset.options)
        return AssetForecast(tables, [*figures, paths])
