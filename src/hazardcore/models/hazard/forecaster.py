"""From a hazard model's results to the processes of any assets."""

from collections.abc import Hashable
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ...arrays import Array, kernel_array
from ...data.columns import Columns
from ...data.labels import match_labels
from ...errors import DataError, listed, warn
from ...estimation.predictors import Role
from ...forecast.ageing import AgeingEnsemble
from ...forecast.hazard import HazardEnsemble
from ...forecast.multiplier import Multiplier, mixtures
from ...kernels.lanes import WIDTH, aligned
from ...kernels.network import Criterion
from ...kernels.repair_limits import Draws
from ...states.forecaster import StateForecaster
from .details import HazardDetails, MixedDetails

_NEW = -1
_FEW_ASSETS = 128  # Not worth a lattice.
_FEW_DRAWS = 8  # Quicker to solve one by one.


class HazardForecaster(StateForecaster):
    details: HazardDetails

    @property
    def dispersion(self) -> Array | None:
        return self.details.dispersion

    def log_rates(self, columns: Array, coefficients: Array, years: Array) -> Array:
        """(point × row, time, stage), at years (time,) or (time, row) after the clocks were read."""
        predictors, linear = self.predictors, self.linear(columns, coefficients)
        years = np.broadcast_to(years.reshape(len(years), -1), (len(years), columns.shape[1]))
        out = np.empty((len(coefficients), columns.shape[1], len(years), len(stages := predictors.stages(Role.RATE))))
        for k, stage in enumerate(stages):
            out[..., k] = linear[stage][..., None]
        if predictors.clocks is not None:
            typical = columns[[np.argmax(predictors.moving == k) for k in range(len(predictors.clocks.terms))]]
            change = predictors.clocks.values(predictors.clock_covariates(columns), years) - typical[:, None]
            slopes = np.stack([predictors.clock_slopes(stage, coefficients) for stage in stages], axis=-1)
            for term, values in enumerate(change):
                out += values.T[..., None] * slopes[:, None, None, term]
        return out.reshape(-1, *out.shape[2:])

    def rates(self, columns: Array, coefficients: Array) -> Array:
        """(point × row, stage), at time 0."""
        if self.clocks:
            return np.exp(np.minimum(self.log_rates(columns, coefficients, np.zeros(1))[:, 0], 200))
        linear = self.linear(columns, coefficients)
        return np.exp(np.minimum(np.column_stack([linear[s].ravel() for s in self.predictors.stages(Role.RATE)]), 200))

    def multiplier(self, columns: Array, coefficients: Array) -> Multiplier | None:
        return None

    def ensemble(self, columns: Array, coefficients: Array) -> HazardEnsemble:
        rates, multiplier = self.rates(columns, coefficients), self.multiplier(columns, coefficients)
        if (clocks := self.predictors.clocks) is None:
            ensemble = HazardEnsemble(rates, multiplier)
        else:
            is_sudden = bool(clocks.sudden(self.predictors.clock_covariates(columns)))
            ensemble = AgeingEnsemble(rates, multiplier, partial(self.log_rates, columns, coefficients), is_sudden)
        ensemble.dispersion = self.dispersion
        return ensemble

    @property
    def has_multiplier(self) -> bool:
        return False

    def repair_limits(self, columns: Array, counts: Array, since: Array, criterion: Criterion, draws: Array) -> Array:
        if self.clocks or self.dispersion is not None or self.has_multiplier or (count := len(draws) - 1) <= _FEW_DRAWS:
            return super().repair_limits(columns, counts, since, criterion, draws)
        stages = self.predictors.stages(Role.RATE)
        places = [self.predictors.places(stage) for stage in stages]
        stage_of = np.repeat(np.arange(len(stages)), [len(own) for own in places])
        offsets = aligned(len(stage_of), -(-count // WIDTH))
        offsets.reshape(len(stage_of), offsets.shape[1] * WIDTH)[:, :count] = (draws[1:] - draws[0]).T[
            np.concatenate(places)
        ]
        design = kernel_array(np.vstack([self.predictors.matrix(stage, columns) for stage in stages]).T)
        ranks = self.limits(np.arange(-1.0, count)[:, None])[:, 0].astype(np.int64)
        shifts = Draws(design, stage_of, offsets, count, ranks, ndtri((ranks + 0.5) / count))
        return self.ensemble(columns, draws[:1]).repair_limits(counts, since, criterion, shifts)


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

    @property
    def has_multiplier(self) -> bool:
        return self.details.variance[0] != 0

    def _shifts(self, terms: Array, coefficients: Array) -> Array:
        """(point, term): under other coefficients, a group's multiplier shifts to keep explaining its own data."""
        change = (coefficients - self.estimate.point) @ self.details.multipliers.sensitivity[terms].T
        return np.exp(np.clip(change, -30, 30))

    def repair_figures(self, columns: Array, counts: Array, since: Array, criterion: Criterion, point: Array) -> Array:
        if self.clocks or self.dispersion is not None or not self.has_multiplier or len(since) <= _FEW_ASSETS:
            return super().repair_figures(columns, counts, since, criterion, point)
        terms = columns[-1].astype(np.int64)
        is_new, described = terms == _NEW, self.details.multipliers.posterior[terms]
        rates = self.rates(columns, point[None]) * np.where(is_new, 1, self._shifts(terms, point[None])[0])[:, None]
        own = mixtures(np.where(is_new, _NEW, np.arange(len(terms))), described, np.exp(min(point[-1], 10)))
        figures, rest = HazardEnsemble(rates).mixed_repair_figures(counts, since, criterion, own)
        if len(rest):
            figures[:, rest] = super().repair_figures(columns[:, rest], counts[rest], since[rest], criterion, point)
        return figures

    def multiplier(self, columns: Array, coefficients: Array) -> Multiplier | None:
        if not self.has_multiplier:
            return None
        found, members = self.details.multipliers, len(coefficients) * columns.shape[1]
        terms, which = np.unique(columns[-1].astype(np.int64), return_inverse=True)
        variance = np.exp(np.minimum(coefficients[:, -1], 10))[:, None]
        new, known = Multiplier.gamma(variance[:, 0]), Multiplier.posterior(found.posterior[terms])
        shift = self._shifts(terms, coefficients)
        finite = found.moves[terms] + 1 / variance > 1
        is_new = terms == _NEW
        multiplier = Multiplier(
            np.where(is_new[:, None], new.values[:, None], known.values * shift[..., None]),
            np.where(is_new[:, None], new.weights[:, None], known.weights),
            np.where(is_new, new.mean_inverse[:, None], np.where(finite, known.mean_inverse / shift, np.inf)),
        )
        return Multiplier(*(part[:, which].reshape(members, *part.shape[2:]) for part in multiplier))
