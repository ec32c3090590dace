"""A fitted hazard model with a multiplier for each group."""

from functools import cached_property
from statistics import NormalDist

import numpy as np
import pandas as pd

from ...arrays import Array
from ...data.columns import Columns
from ...errors import DataError
from ...forecast.hazard import HazardEnsemble
from ...forecast.multiplier import Multiplier
from .fit import HazardFit

_GROUPS_AT_ONCE = 4096
_NEW = -1


class MixedFit(HazardFit):
    """A fit with `heterogeneity`.

    A forecast uses a group's posterior when the group's column, or a keyword of that name, holds a label seen
    in the fit. Otherwise the asset is of a new group, and the forecast averages over the gamma distribution.
    """

    @property
    def variance(self) -> float:
        """The variance of the multiplier; after `sample`, its posterior mean."""
        return self._details["variance"][0]

    @property
    def variance_interval(self) -> tuple[float, float]:
        """By profile likelihood where the variance is uncertain, so it may start at 0; or posterior quantiles."""
        return self._details["variance"][1], self._details["variance"][2]

    @property
    def groups(self) -> pd.DataFrame:
        """Each group's posterior mean multiplier with an interval, fastest first.

        `expected_life` is the life at that multiplier and at the group's average covariates.
        """
        details, estimate = self._details, self._estimate
        tail, described = (1 - estimate.level) / 2, details["group_posterior"]
        parts = range(0, len(described), _GROUPS_AT_ONCE)
        levels = [tail, 0.5, 1 - tail]
        logs = np.hstack([Multiplier.posterior(described[k : k + _GROUPS_AT_ONCE]).quantiles(levels) for k in parts])
        lower, middle, upper = np.log(np.maximum(logs, 1e-300))
        # The posterior is given the coefficients, so their own uncertainty is added.
        sensitivity = details["group_sensitivity"].astype(float)
        extra = NormalDist().inv_cdf(tail) ** 2 * np.maximum(
            (sensitivity @ estimate.covariance * sensitivity).sum(axis=1), 0
        )
        by_term = {
            "multiplier": details["group_mean"],
            "lower": np.exp(middle - np.sqrt((middle - lower) ** 2 + extra)),
            "upper": np.exp(np.minimum(middle + np.sqrt((upper - middle) ** 2 + extra), 700)),
        }
        table = pd.DataFrame({name: values.take(details["group_term"]) for name, values in by_term.items()})
        if self.variance == 0:
            table[:] = 1.0
        table["expected_life"] = (1 / self._rates(details["group_columns"], estimate.point[None])).sum(
            axis=1
        ) / table.multiplier
        table["pairs"] = details["group_table"]["pairs"].to_numpy()
        table.index = self._labels.rename(self.model.heterogeneity)
        return table.sort_values("multiplier", ascending=False, kind="stable")

    @cached_property
    def _labels(self) -> pd.Index:
        return pd.Index(self._details["group_table"]["label"])

    def _summary_lines(self) -> list[str]:
        lower, upper = self.variance_interval
        lines = [
            f"Multiplier variance over {len(self._labels):,} groups: {self.variance:.4g} ({lower:.4g} to {upper:.4g})"
        ]
        return lines + ["The groups differ no more than chance allows, so the plain model will do."] * (lower == 0)

    def _terms_of(self, table: Columns) -> Array:
        """Each row's posterior, or -1 for a new group."""
        try:
            table.find(self.model.heterogeneity)
        except DataError:
            return np.full(len(table.frame), _NEW)
        codes, labels = table.labels(self.model.heterogeneity)
        place = self._labels.get_indexer(labels)
        if len(place) and (place < 0).all():  # One table may hold as text what the other held as numbers.
            known = self._labels.astype(str)
            place = known.get_indexer(labels.astype(str)) if known.is_unique else place
        return np.append(np.where(place < 0, _NEW, self._details["group_term"][place]), _NEW).take(codes)

    def _columns_of(self, table: Columns) -> Array:
        return np.vstack([super()._columns_of(table), self._terms_of(table)])

    def _ensemble(self, columns: Array, coefficients: Array) -> HazardEnsemble:
        rates = self._rates(columns, coefficients)
        if self.variance == 0:
            return HazardEnsemble(rates)
        terms, which = np.unique(columns[-1].astype(np.int64), return_inverse=True)
        variance = np.exp(np.minimum(coefficients[:, -1], 10))[:, None]
        new, known = Multiplier.gamma(variance[:, 0]), Multiplier.posterior(self._details["group_posterior"][terms])
        # Under other coefficients, a group's multiplier shifts to keep explaining its own data.
        shift = np.exp(
            np.clip((coefficients - self._estimate.point) @ self._details["group_sensitivity"][terms].T, -30, 30)
        )
        finite = self._details["group_moves"][terms] + 1 / variance > 1
        is_new = terms == _NEW
        multiplier = Multiplier(
            np.where(is_new[:, None], new.values[:, None], known.values * shift[..., None]),
            np.where(is_new[:, None], new.weights[:, None], known.weights),
            np.where(is_new, new.mean_inverse[:, None], np.where(finite, known.mean_inverse / shift, np.inf)),
        )
        return HazardEnsemble(
            rates, Multiplier(*(part[:, which].reshape(len(rates), *part.shape[2:]) for part in multiplier))
        )
