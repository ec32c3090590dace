"""Binds a hazard model to its rows, wherever they are held."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...arrays import Array
from ...data.design import Covariates
from ...data.observations import StatePairs
from ...data.pairing import IMPROVED
from ...data.partitioned import Partitioned
from ...errors import DataError, collecting_warnings
from ...estimation.coordinates import Coordinates
from ...estimation.predictors import Formulas, Predictor, Predictors, Role, usable_rows
from ...inference.likelihood import Likelihood
from ...kernels.tiles import Layout
from . import QUASI
from .dispersion import Scatter, consistent_size, some_groups
from .forecaster import MixedForecaster
from .heterogeneity import HETEROGENEITY, PRIOR_LEVEL, PRIOR_SD, MixedProblem
from .problem import HazardProblem
from .rows import Prepared, Totals
from .stepping import Stepping, choose_steps

_REMARKS = {
    "exact": "",
    "truncated": " (the paper's; it underestimates rates)",
    **dict.fromkeys(QUASI, " (a quasi-likelihood)"),
}
_TRUNCATED = 'The truncated likelihood underestimates rates. Fit with likelihood="exact".'
_NOISY_GROUPS = (
    "Errors of measurement hide differences between groups, so their variance is understated: by half, in simulations "
    "with errors of a fifth of each area."
)
_MANY_IMPROVED, _FEWEST_IMPROVED = 0.05, 30


def _improvement_warnings(data: StatePairs | Partitioned) -> list[str]:
    count = data.exclusions().get(IMPROVED, 0)
    return [
        f"{count:,} pairs improved and were left out. If they are errors of measurement, the rates are too high: "
        "pass keep_improved=True. If they are repairs, pass their dates as repaired=."
    ] * (count >= max(_FEWEST_IMPROVED, _MANY_IMPROVED * len(data)))


@dataclass(frozen=True)
class Binding:
    formulas: Formulas
    known: Predictors | None  # An earlier fit's designs.
    wanted: str | None  # The likelihood for counts.
    group: Hashable | None
    threads: int
    stepping: Stepping = Stepping()
    lump: float | None = None  # Once known, how many cells count as one; see `lump_size`.

    def prepared(self, data: StatePairs, covariates: Covariates, predictors: Predictors) -> Prepared:
        return Prepared.of(data, covariates, predictors, self.wanted, self.group, self.stepping.steps).in_lumps(
            self.lump or 1
        )

    def needs_lump(self, totals: Totals) -> bool:
        return self.lump is None and totals.groups is not None and totals.likelihood == "sequential"

    def lump_size(self, data: StatePairs) -> float:
        """The size at which damage scatters about each group's own rates just as independent cells would.

        In smaller cells, chance would pass for differences between groups, and their variance would depend on the
        unit of area. It is found without covariates, so that the fits of different formulas can be compared.
        """
        data = some_groups(data, self.group)
        formulas = {s: Predictor(p.role, "1") for s, p in self.formulas.items() if p.role is not Role.SHARED}
        if data.columns.labels(self.group)[0].max() < 1:
            return 1.0

        def scatter(lump: float) -> Scatter:
            problem = Binding(formulas, None, "sequential", self.group, self.threads, lump=lump).in_memory(data)
            return Scatter.of(MixedForecaster(*problem.fit()), data)

        with collecting_warnings():
            return consistent_size(scatter, float(np.median(data.patterns()[1].sum(axis=1))) / 20)

    def in_memory(self, data: StatePairs) -> HazardProblem:
        kept, covariates, predictors = usable_rows(data, self.formulas, self.known, self.group, dense=False)
        agreed = replace(self, stepping=choose_steps(kept, covariates, predictors, self.wanted))
        prepared = agreed.prepared(kept, covariates, predictors)
        if self.needs_lump(prepared.totals):
            agreed = replace(agreed, lump=(lump := self.lump_size(kept)))
            prepared = prepared.in_lumps(lump)
        return agreed.posed(kept, predictors, prepared.totals, prepared.likelihood, prepared.group)

    def posed(
        self,
        data: StatePairs | Partitioned,
        predictors: Predictors,
        totals: Totals,
        likelihood: Callable[[Layout, int, bool], Likelihood],
        row_groups: Array | None = None,
    ) -> HazardProblem:
        """`likelihood` is as `Prepared.likelihood`."""
        moments, flows, name, groups = totals
        coordinates, notes = (
            Coordinates(predictors, moments, identified=self.known is None),
            self.stepping.notes(predictors),
        )
        if idle := flows.totals[2]:
            rest = flows.totals[0] - idle
            notes.append(f"{idle:,.10g} start in the worst state and carry no information, which leaves {rest:,.10g}")
        if flows.undone.any():
            notes.append("Pairs that improved were kept, so the rates are net of errors and of unrecorded repairs")
            if len(lost := np.flatnonzero((flows.undone > 0) & (flows.undone >= flows.passed))):
                raise DataError(
                    f"In all, no more passed stage {lost[0] + 1} than came back through it, so it has no rate. Declare "
                    "the repairs with repaired=, merge states, or build the data without keep_improved=True."
                )
        lumps = f" in lumps of {self.lump:.4g} cells" if self.lump not in (None, 1) else ""
        rates = flows.crude_log_rates
        levels = dict.fromkeys(rates, flows.one_an_interval)
        fields: dict[str, Any] = {
            "data": data,
            "likelihood": likelihood(coordinates.layout, self.threads, False),
            "coordinates": coordinates,
            "starts": [coordinates.at_levels({**rates, HETEROGENEITY: PRIOR_LEVEL})],
            "prior": coordinates.default_prior({**levels, HETEROGENEITY: PRIOR_LEVEL}, {HETEROGENEITY: PRIOR_SD}),
            "family": f"{name} counts{lumps}" if name else "ratings",
            "causes": {
                **flows.causes(data.scale.names),
                HETEROGENEITY: "the data do not tell the groups' multipliers from the rates",
            },
            "notes": (*notes, f"Likelihood: {name}{lumps}{_REMARKS[name]}") if name else tuple(notes),
            "quasi": name in QUASI,
            "fits_scatter": name == "sequential",
            "bias": _TRUNCATED * (name == "truncated"),
            "doubts": (
                *self.stepping.warnings(),
                *_improvement_warnings(data) * bool(name),
                *[_NOISY_GROUPS] * bool(groups and flows.undone.any()),
            ),
            "scale": data.scale,
            "counted_by": name,
        }
        if groups is None:
            return HazardProblem(**fields)
        if data.is_sample:
            raise DataError("Sampling weights cannot be used with heterogeneity. Use errors='cluster' instead of it.")
        if len(groups.table) < 2 and self.known is None:
            raise DataError(
                f"Column {self.group!r} has a single group, but heterogeneity needs at least two to compare."
            )
        plain = partial(likelihood, coordinates.layout, self.threads, True)
        return MixedProblem(**fields, groups=row_groups, plain=plain, column=self.group, described=groups)
