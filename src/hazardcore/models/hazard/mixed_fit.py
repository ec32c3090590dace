"""A fitted hazard model with a multiplier for each group."""

from statistics import NormalDist

import numpy as np
import pandas as pd

from ...fitting.content import Figure, Section, Table, with_index
from ...forecast.multiplier import Multiplier
from .fit import HazardFit
from .forecaster import MixedForecaster

_GROUPS_AT_ONCE = 4096
_RANKED = 30


class MixedFit(HazardFit):
    """A fit of `MarkovHazard` or `AggregatedHazard` with `heterogeneity`.

    A forecast uses a group's posterior when the group's column, or a keyword of that name, holds a label seen in the
    fit. Otherwise the asset is of a new group, and the forecast averages over the gamma distribution.
    """

    forecaster: MixedForecaster
    forecaster_class = MixedForecaster

    @property
    def variance(self) -> float:
        """The variance of the groups' multiplier; after `sample`, its posterior mean."""
        return self.forecaster.details.variance[0]

    @property
    def variance_interval(self) -> tuple[float, float]:
        """The lower and upper limits of `variance`.

        They are by profile likelihood where the variance is uncertain, so they may start at 0. After `sample` they are
        posterior quantiles.
        """
        return self.forecaster.details.variance[1], self.forecaster.details.variance[2]

    @property
    def groups(self) -> pd.DataFrame:
        """A table by group, fastest first, of its posterior mean `multiplier` with `lower` and `upper` limits.

        `pairs` counts the group's data. `expected_life` is the life at that multiplier and at the group's average
        covariates. With clocks it is left out, since it depends on where they stand; ask the method `expected_life` for
        a group.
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
        if not self.forecaster.clocks:
            lives = (1 / self.forecaster.rates(groups.columns, estimate.point[None])).sum(axis=1)
            table["expected_life"] = lives / table.multiplier
        table["pairs"] = groups.table["pairs"].to_numpy()
        table.index = self.forecaster.labels.rename(self.forecaster.group)
        return table.sort_values("multiplier", ascending=False, kind="stable")

    def report_lines(self) -> list[str]:
        (lower, upper), count = self.variance_interval, len(self.forecaster.labels)
        lines = super().report_lines()
        lines += [f"Multiplier variance over {count:,} groups: {self.variance:.4g} ({lower:.4g} to {upper:.4g})"]
        return lines + ["The groups differ no more than chance allows, so the plain model will do."] * (lower == 0)

    def report_facts(self) -> dict[str, object]:
        return super().report_facts() | {"variance": self.variance, "variance_interval": self.variance_interval}

    def report_tables(self) -> list[Table]:
        return [Table("groups", "Groups, fastest first", with_index(self.groups), years=("expected_life",))]

    def report_sections(self) -> list[Section]:
        group, (table,) = self.forecaster.group, self.report_tables()
        if not self.variance_interval[0] > 0:
            text = (
                f"The records show no difference between the groups of {group} beyond chance, so they are not ranked."
            )
            return [Section("Groups", text, None, None)]
        text = (
            f"All the rates of each group of {group} are multiplied by one number, of mean 1. "
            "A multiplier of 2 halves the expected life"
            + ", or shortens it less if rates rise with age" * bool(self.forecaster.clocks)
            + "."
        )
        height = 1.2 + 0.2 * min(len(table.frame), _RANKED)
        figure = Figure("The groups that deteriorate fastest.", "group_ranking", self, {"most": _RANKED}, height)
        return [Section("Groups", text, figure, table)]
