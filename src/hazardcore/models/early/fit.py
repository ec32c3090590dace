"""A fitted early-deterioration model."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ...arrays import Array
from ...data.columns import Columns
from ...data.ratings import Ratings
from ...errors import DataError, rows_at, warn
from ...estimation.predictors import Stage, complete_rows
from ...forecast.arguments import one, probabilities, start_mix
from ...forecast.early import AgedEnsemble, EarlyEnsemble, EarlyProcess
from ...inference.sampling import check_count
from ...kernels.early import levelled_shape
from ...kernels.merge import distinct_rows
from ...states.fit import StateFit
from .factors import Factors, regress
from .ridge import EDGE, Ridge

_MEMBERS_AT_ONCE = 2**16
_CLASSIFYING_DRAWS = 400
_AT_ONCE = 8.0  # The log exposure over the oldest age from which a stay has no length to speak of.


def check_from_new(data: Any) -> None:
    if not isinstance(data, Ratings):
        raise DataError("EarlyDeterioration needs hc.Ratings held in memory. Use hc.Ratings.from_ages on a table.")
    if len(bad := data.rows[data.before > 0]):
        raise DataError(
            f"EarlyDeterioration follows assets from new, but the pair does not start in the best state in "
            f"{rows_at(bad)}. Use hc.Ratings.from_ages with one inspection of each asset, or MarkovHazard."
        )


class EarlyFit(StateFit):
    """A fit of `EarlyDeterioration`. After `fit`, intervals follow the profile likelihood of the share."""

    @property
    def _ridge(self) -> Ridge | None:
        if "ridge_loglik" not in self._details:
            return None
        return Ridge(*(self._details[f"ridge_{name}"] for name in Ridge._fields))

    @property
    def coef(self) -> pd.DataFrame:
        """Estimate, standard error and interval by (stage, term). Of a posterior: mean, deviation, quantiles."""
        table, estimate = super().coef, self._estimate
        if self._posterior is not None:
            table["estimate"] = np.where(estimate.known, self._posterior.draws.mean(axis=(0, 1)), np.nan)
        elif "limits" in self._details:
            limits = estimate.point + (self._details["limits"] - estimate.point) * self._details["stretch"]
            table[["lower", "upper"]] = np.where(estimate.known, limits, np.nan).T
        return table

    def _coefficient_draws(self, count: int, seed: Any) -> Array:
        if (ridge := self._ridge) is None:
            return super()._coefficient_draws(count, seed)
        check_count("draws", count, 0)
        point = self._estimate.point
        offsets = ridge.draws(count, np.random.default_rng(seed)) - point
        return np.vstack([point, point + offsets * self._details["stretch"]])

    def _predictor(self, stage: Stage, columns: Array, coefficients: Array) -> Array:
        """One predictor (point, row), whether or not it is estimable."""
        return coefficients[:, self._predictors.slices[stage]] @ self._predictors.matrix(stage, columns)

    def _supported(self, stage: Stage, columns: Array) -> Array:
        """Infinite coefficients have no estimate, but a share of 0 or 1 is one, and so is a stay of no length."""
        supported = super()._supported(stage, columns)
        if supported.all() or stage not in ("share", 1):
            return supported
        value = self._predictor(stage, columns, self._estimate.point[None])[0]
        if stage == "share":
            return supported | (np.abs(value) > EDGE)
        return supported | (value + np.log(self._details["oldest"]) > _AT_ONCE)

    def _shares(self, columns: Array, coefficients: Array) -> Array:
        """The early share (point, row)."""
        if "share" not in self._predictors.designs:
            return np.full((len(coefficients), columns.shape[1]), self.model.share)
        log_odds = self._predictor("share", columns, coefficients)
        at_edge = ~super()._supported("share", columns) & (np.abs(log_odds) > EDGE)
        shares = np.where(at_edge, log_odds > 0, special.expit(log_odds))
        return np.where(self._supported("share", columns), shares, np.nan)

    def _ensemble(self, columns: Array, coefficients: Array) -> EarlyEnsemble:
        linear = self._linear(columns, coefficients)
        log_rates = np.column_stack([values.ravel() for stage, values in linear.items() if isinstance(stage, int)])
        log_delay, log_shape = (self._predictor(name, columns, coefficients).ravel() for name in ("delay", "shape"))
        share, wait_known = self._shares(columns, coefficients).ravel(), ~np.isnan(linear["delay"] + linear["shape"])
        # Parameters that the data cannot pin down still agree on the ages seen, if any asset waits at all.
        horizon = np.where(wait_known.ravel(), np.inf, np.where(share < 1, self._details["oldest"], 0.0))
        shape = levelled_shape(log_shape)[0]
        new = EarlyEnsemble(np.exp(np.minimum(log_rates, 200)), log_delay, shape, share, horizon)
        return AgedEnsemble(new, np.tile(columns[-1], len(coefficients))) if "age" in self._details else new

    def _columns_of(self, table: Columns) -> Array:
        columns = super()._columns_of(table)
        if "age" not in self._details:
            return columns
        ages = table.amounts(self._details["age"], "age")
        if np.isnan(ages).any():
            raise DataError(f"Column {self._details['age']!r} lacks {np.isnan(ages).sum():,} age(s). Fill them in.")
        return np.vstack([columns, ages])

    def _aged(self, age: Any) -> "EarlyFit":
        """This fit, reading each asset's age along with its covariates."""
        if age is None:
            warn("Assets in the best state are taken to be new. Pass their age at that inspection as age=.")
            return self
        return dataclasses.replace(self, _details={**self._details, "age": age})

    def forecast(self, assets: Any, years: Any = 20, *, age: Any = None, **options: Any) -> pd.DataFrame:  # type: ignore[override]
        """As for other fits. `age`, a column or a number, is each asset's at its latest inspection.

        The older an asset in the best state, the likelier it is to be delayed, and to be near the end of its wait.
        """
        return StateFit.forecast(self._aged(age), assets, years, **options)

    def repair_table(self, assets: Any, *, age: Any = None, **options: Any) -> pd.DataFrame:  # type: ignore[override]
        """As for other fits, with `age` as in `forecast`."""
        return StateFit.repair_table(self._aged(age), assets, **options)

    def at(self, /, **covariates: Any) -> EarlyProcess:
        """The process at the estimate, for one value of each covariate in the formulas."""
        return EarlyProcess.from_ensemble(
            self._ensemble(self._columns_at(covariates), self._estimate.point[None]), self.states
        )

    def early_share(self, **options: Any) -> pd.DataFrame:
        """The share of new assets that are early."""
        table = self._table({}, lambda e: e.weights[:, 0], **options)
        if "lower" in table and self._ridge is not None and not self._predictors.designs["share"].levels:
            table["lower"], table["upper"] = self._average_share()[1:]
        return table

    def mean_wait(self, **options: Any) -> pd.DataFrame:
        """The mean wait of the assets that do wait."""
        return self._table({}, EarlyEnsemble.mean_wait, **options)  # type: ignore[arg-type]

    def group_paths(self, **options: Any) -> pd.DataFrame:
        """The expected age at which an early asset, and a delayed one, reaches each state."""
        new = start_mix(None, self.states)

        def paths(ensemble: Any) -> Array:
            return np.stack([ensemble.with_share(share).path(new) for share in (1.0, 0.0)], axis=1)

        return self._table({"group": ["early", "delayed"], "state": self.states}, paths, **options)

    def share_profile(self) -> pd.DataFrame:
        """The highest log-likelihood at each of some shares, those of an asset with average covariates."""
        if (ridge := self._ridge) is None:
            raise DataError(
                "This fit has no profile of the share. model.fit(data) traces one unless the share is fixed, "
                "or so precise that its standard error describes it."
            )
        deviance = 2 * (ridge.loglik.max() - ridge.loglik)
        return pd.DataFrame({"share": special.expit(ridge.log_odds), "loglik": ridge.loglik, "deviance": deviance})

    def _average_share(self) -> Array:
        """The share at average covariates, with its limits."""
        columns, estimate = self._details["average"][:, None], self._estimate
        share, tail = self._shares(columns, estimate.point[None])[0, 0], (1 - estimate.level) / 2
        if "share" not in self._predictors.designs:
            return np.full(3, share)
        if (ridge := self._ridge) is not None and estimate.errors == "model":
            return np.append(share, special.expit(ridge.share_limits(estimate.level)))
        draws = self._coefficient_draws(4000, 0)[1:]
        return np.append(share, np.quantile(self._shares(columns, draws), [tail, 1 - tail]))

    def _summary_lines(self) -> list[str]:
        share, lower, upper = self._average_share()
        ensemble = self._ensemble(self._details["average"][:, None], self._estimate.point[None])

        def shown(value: float, style: str) -> str:
            return "not estimable" if np.isnan(value) else format(value, style)

        span = f"{shown(lower, '.3f')} to {shown(upper, '.3f')}" if "share" in self._predictors.designs else "fixed"
        where = " at average covariates" * bool(self._predictors.variables)
        off_ridge = self._posterior is not None and not np.allclose(self.draws.mean(axis=(0, 1)), self._estimate.point)
        return [
            *["The means lie off the ridge, so forecasts use a well-fitting point near them"] * off_ridge,
            f"Early share{where}: {shown(share, '.3f')} ({span})",
            f"Mean wait of the others{where}: {shown(ensemble.mean_wait()[0], '.4g')}",
            f"Log-likelihood gained over MarkovHazard: {max(self._details['gain'], 0):.2f}",
            *["Intervals follow the profile likelihood of the share"] * (self._ridge is not None),
        ]

    def _early_probabilities(self, data: Any, draws: int) -> tuple[Ratings, Array]:
        """The rows that have every covariate, and each one's probability of being early."""
        data = self._observed(data)
        check_from_new(data)
        if data.states != self._details["labels"]:
            raise DataError(f"The data's states {data.states} are not the fit's, {self._details['labels']}.")
        kept, _ = complete_rows(data, self.model._formulas(data), self._predictors)
        kept.reported(since=data, holder="fit")
        settings = np.vstack([self._columns_of(kept.columns), kept.interval, kept.after])
        labels, firsts = distinct_rows(settings)
        check_count("draws", draws, 0)
        sampled = self._posterior is not None and draws > 0
        points = self._coefficient_draws(draws, 0)[1:] if sampled else self._estimate.point[None]
        means, step = np.empty(len(firsts)), max(_MEMBERS_AT_ONCE // len(points), 1)
        for start in range(0, len(firsts), step):
            part = settings[:, firsts[start : start + step]]
            ages, found = np.tile(part[-2:], len(points))[:, :, None]
            chances = self._ensemble(part[:-2], points).early_probability(ages, found.astype(np.int64))
            means[start : start + step] = chances.reshape(len(points), -1).mean(axis=0)
        return kept, means.take(labels)

    def classify(self, data: Any = None, *, threshold: float = 0.5, draws: int = _CLASSIFYING_DRAWS) -> pd.DataFrame:
        """Each asset's `probability` of being early, given its age and state, and whether it reaches `threshold`.

        The index is the row's position in the source table. After `sample`, the probability is the mean over
        `draws` posterior draws; after `fit`, or with `draws=0`, it is that at the estimate.
        """
        return self._classified(data, threshold, draws)[1]

    def _classified(self, data: Any, threshold: float, draws: int = _CLASSIFYING_DRAWS) -> tuple[Ratings, pd.DataFrame]:
        limit = one(probabilities(threshold), "threshold")
        kept, chances = self._early_probabilities(data, draws)
        early = pd.arrays.BooleanArray(chances >= limit, np.isnan(chances))
        return kept, pd.DataFrame({"probability": chances, "early": early}, pd.Index(kept.rows, name="row"))

    def explain(
        self, candidates: Sequence[str], data: Any = None, *, select: bool = True, significance: float | None = None
    ) -> Factors:
        """Regress the probabilities of being early on attributes, by logistic regression, as Ueno (2021) does.

        `candidates` are formula terms. Those that minimise AIC are kept, or all if `select` is false. With
        `significance`, the weakest is then dropped until each passes a likelihood-ratio test at that level.
        The odds ratios are shrunk toward 1; covariates in the model's `share` formula estimate them in full.
        """
        kept, chances = self._early_probabilities(data, _CLASSIFYING_DRAWS)
        return regress(kept, chances, candidates, select, significance, self._estimate.level)
