"""Binds a hazard model to its rows, wherever they are held."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ...arrays import Array
from ...data.design import Covariates
from ...data.observations import StatePairs
from ...data.partitioned import Partitioned
from ...errors import DataError
from ...estimation.coordinates import Coordinates
from ...estimation.predictors import Formulas, Predictors, usable_rows
from ...inference.likelihood import Likelihood
from ...kernels.tiles import Layout
from . import QUASI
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


@dataclass(frozen=True)
class Binding:
    formulas: Formulas
    known: Predictors | None  # An earlier fit's designs.
    wanted: str | None  # The likelihood for counts.
    group: Hashable | None
    threads: int
    stepping: Stepping = Stepping()

    def prepared(self, data: StatePairs, covariates: Covariates, predictors: Predictors) -> Prepared:
        return Prepared.of(data, covariates, predictors, self.wanted, self.group, self.stepping.steps)

    def in_memory(self, data: StatePairs) -> HazardProblem:
        kept, covariates, predictors = usable_rows(data, self.formulas, self.known, self.group)
        agreed = replace(self, stepping=choose_steps(kept, covariates, predictors, self.wanted))
        prepared = agreed.prepared(kept, covariates, predictors)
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
        rates = flows.crude_log_rates
        levels = dict.fromkeys(rates, flows.one_an_interval)
        fields: dict[str, Any] = {
            "data": data,
            "likelihood": likelihood(coordinates.layout, self.threads, False),
            "coordinates": coordinates,
            "starts": [coordinates.at_levels({**rates, HETEROGENEITY: PRIOR_LEVEL})],
            "prior": coordinates.default_prior({**levels, HETEROGENEITY: PRIOR_LEVEL}, {HETEROGENEITY: PRIOR_SD}),
            "family": f"{name} counts" if name else "ratings",
            "causes": {
                **flows.causes(data.scale.names),
                HETEROGENEITY: "the data do not tell the groups' multipliers from the rates",
            },
            "notes": (*notes, f"Likelihood: {name}{_REMARKS[name]}") if name else tuple(notes),
            "quasi": name in QUASI,
            "bias": _TRUNCATED * (name == "truncated"),
            "doubts": tuple(self.stepping.warnings()),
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
