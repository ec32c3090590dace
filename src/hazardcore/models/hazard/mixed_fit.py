"""A fitted hazard model with a multiplier for each group."""

from collections.abc import Hashable
from functools import cached_property
from statistics import NormalDist

import numpy as np
import pandas as pd

from ...arrays import Array
from ...data.columns import Columns
from ...data.labels import match_labels
from ...errors import DataError, listed, warn
from ...fitting.content import Figure, Section, Table, with_index
from ...forecast.hazard import HazardEnsemble
from ...forecast.multiplier import Multiplier
from .details import MixedDetails
from .fit import HazardFit, HazardForecaster

_GROUPS_AT_ONCE = 4096
_RANKED = 30
_NEW = -1


class MixedForecaster(HazardForecaster):
    """An asset's last column is its group's posterior."""

    details: MixedDetails

    @property
    def group(self) -> Hashable:
        return self.details.column

    @cached_property
    def labels(self) -> pd.Index:
        return pd.Index(self.details.groups.table["label"])

    def labelled(self, table: Columns) -> tuple[Array, Array]:
        """Each row's label as a code, and its place among the fit's groups; -1 where it has none."""
        try:
            table.find(self.group)
        except DataError:
            return np.full(len(table.frame), _NEW), np.full(len(table.frame), _NEW)
        codes, labels = table.labels(self.group)
        return codes, np.append(match_labels(self.labels, labels), _NEW).take(codes)

    def terms_of(self, table: Columns) -> Array:
        """Each row's posterior, or -1 for a new group."""
        return np.append(self.details.multipliers.term, _NEW).take(self.labelled(table)[1])

    def warn_of_new_groups(self, table: Columns) -> None:
        try:
            codes, labels = table.labels(self.group)
        except DataError:
            warn(f"The assets have no column {self.group!r}, so each is forecast as one of a new group.")
            return
        unseen = match_labels(self.labels, labels) < 0
        if count := np.count_nonzero(np.append(unseen, True).take(codes)):
            examples = f" It has not seen the group {listed(labels[unseen], 3)}." * bool(unseen.any())
            warn(
                f"{count:,} asset(s) are in no group of {self.group!r} that the fit has seen, "
                f"so each is forecast as one of a new group.{examples}"
            )

    def columns_of(self, table: Columns) -> Array:
        return np.vstack([super().columns_of(table), self.terms_of(table)])

    def ensemble(self, columns: Array, coefficients: Array) -> HazardEnsemble:
        rates, found = self.rates(columns, coefficients), self.details.multipliers
        if self.details.variance[0] == 0:
            return HazardEnsemble(rates)
        terms, which = np.unique(columns[-1].astype(np.int64), return_inverse=True)
        variance = np.exp(np.minimum(coefficients[:, -1], 10))[:, None]
        new, known = Multiplier.gamma(variance[:, 0]), Multiplier.posterior(found.posterior[terms])
        # Under other coefficients, a group's multiplier shifts to keep explaining its own data.
        shift = np.exp(np.clip((coefficients - self.estimate.point) @ found.sensitivity[terms].T, -30, 30))
        finite = found.moves[terms] + 1 / variance > 1
        is_new = terms == _NEW
        multiplier = Multiplier(
            np.where(is_new[:, None], new.values[:, None], known.values * shift[..., None]),
            np.where(is_new[:, None], new.weights[:, None], known.weights),
            np.where(is_new, new.mean_inverse[:, None], np.where(finite, known.mean_inverse / shift, np.inf)),
        )
        return HazardEnsemble(
            rates, Multiplier(*(part[:, which].reshape(len(rates), *part.shape[2:]) for part in multiplier))
        )


class MixedFit(HazardFit):
    """A fit with `heterogeneity`.

    A forecast uses a group's posterior when the group's column, or a keyword of that name, holds a label seen
    in the fit. Otherwise the asset is of a new group, and the forecast averages over the gamma distribution.
    """

    forecaster: MixedForecaster
    forecaster_class = MixedForecaster

    @property
    def variance(self) -> float:
        """The variance of the multiplier; after `sample`, its posterior mean."""
        return self.forecaster.details.variance[0]

    @property
    def variance_interval(self) -> tuple[float, float]:
        """By profile likelihood where the variance is uncertain, so it may start at 0; or posterior quantiles."""
        return self.forecaster.details.variance[1], self.forecaster.details.variance[2]

    @property
    def groups(self) -> pd.DataFrame:
        """Each group's posterior mean multiplier with an interval, fastest first.

        `expected_life` is the life at that multiplier and at the group's average covariates.
        """
        groups, found = self.forecaster.details.groups, self.forecaster.details.multipliers
        estimate = self.record.estimate
        tail, described = estimate.tail, found.posterior
        parts = range(0, len(described), _GROUPS_AT_ONCE)
        levels = [tail, 0.5, 1 - tail]
        logs = np.hstack([Multiplier.posterior(described[k : k + _GROUPS_AT_ONCE]).quantiles(levels) for k in parts])
        lower, middle, upper = np.log(np.maximum(logs, 1e-300))
        # The posterior is given the coefficients, so their own uncertainty is added.
        sensitivity = found.sensitivity.astype(float)
        extra = NormalDist().inv_cdf(tail) ** 2 * np.maximum(
            (sensitivity @ estimate.covariance * sensitivity).sum(axis=1), 0
        )
        by_term = {
            "multiplier": found.mean,
            "lower": np.exp(middle - np.sqrt((middle - lower) ** 2 + extra)),
            "upper": np.exp(np.minimum(middle + np.sqrt((upper - middle) ** 2 + extra), 700)),
        }
        table = pd.DataFrame({name: values.take(found.term) for name, values in by_term.items()})
        if self.variance == 0:
            table[:] = 1.0
        lives = (1 / self.forecaster.rates(groups.columns, estimate.point[None])).sum(axis=1)
        table["expected_life"] = lives / table.multiplier
        table["pairs"] = groups.table["pairs"].to_numpy()
        table.index = self.forecaster.labels.rename(self.forecaster.group)
        return table.sort_values("multiplier", ascending=False, kind="stable")

    def report_lines(self) -> list[str]:
        (lower, upper), count = self.variance_interval, len(self.forecaster.labels)
        lines = [f"Multiplier variance over {count:,} groups: {self.variance:.4g} ({lower:.4g} to {upper:.4g})"]
        return lines + ["The groups differ no more than chance allows, so the plain model will do."] * (lower == 0)

    def report_facts(self) -> dict[str, object]:
        return super().report_facts() | {"variance": self.variance, "variance_interval": self.variance_interval}

    def report_sections(self) -> list[Section]:
        text = (
            f"All the rates of each group of {self.forecaster.group} are multiplied by one number, of mean 1. "
            "A multiplier of 2 halves the expected life."
        )
        table = Table("groups", "Groups, fastest first", with_index(self.groups))
        height = 1.2 + 0.2 * min(len(table.frame), _RANKED)
        figure = Figure("The groups that deteriorate fastest.", "group_ranking", self, {"most": _RANKED}, height)
        return [Section("Groups", text, figure, table)]
