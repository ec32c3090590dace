"""The multi-stage exponential hazard models: of ratings, and of counts of cells (Mizutani et al.)."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Self

from ...data.counts import Counts
from ...data.observations import StatePairs
from ...data.partitioned import Observed, Partitioned
from ...data.ratings import Ratings
from ...errors import DataError
from ...estimation.predictors import Formulas, Predictor, Predictors, Role
from ...estimation.record import Details, Record, Result
from ...estimation.solving import Estimator
from ...fitting.model import Model
from ...storage.fields import Fields
from . import AGGREGATED, LIKELIHOODS, MARKOV
from .binding import Binding
from .details import HazardDetails, read_details
from .fit import HazardFit
from .heterogeneity import HETEROGENEITY
from .mixed_fit import MixedFit
from .partitions import partitioned_problem
from .stages import checked_formulas, stage_formulas


class _Staged(Model[StatePairs, HazardFit]):
    """A model in which stage s has the rate exp(x·β_s), perhaps times a multiplier for each group."""

    formula: str | Sequence[str]
    heterogeneity: Hashable | None

    takes_partitions = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "formula", checked_formulas(self.formula))
        if not isinstance(self.heterogeneity, Hashable) or isinstance(self.heterogeneity, bool):
            raise DataError(f"heterogeneity must name one column of group labels, not {self.heterogeneity!r}.")

    def __repr__(self) -> str:
        given = {name: value for name, value in self.arguments.items() if value not in (None, "auto")}
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in given.items())})"

    @property
    def group(self) -> Hashable | None:
        return self.heterogeneity

    def formulas(self, states: int) -> Formulas:
        rates = stage_formulas(self.formula, states)
        return rates if self.group is None else {**rates, HETEROGENEITY: Predictor(Role.VARIANCE, "1")}

    def _binding(self, states: int, threads: int, known: Predictors | None) -> Binding:
        return Binding(self.formulas(states), known, self.arguments.get("likelihood"), self.group, threads)

    def pose(self, data: StatePairs, threads: int, known: Predictors | None) -> Estimator:
        return self._binding(data.state_count, threads, known).in_memory(data)

    def pose_partitions(self, data: Partitioned, threads: int, known: Predictors | None) -> Estimator:
        return partitioned_problem(self._binding(data.state_count, threads, known), data)

    def fit_of(self, result: Result, data: Observed | None) -> HazardFit:
        return (HazardFit if self.group is None else MixedFit).of(self, result, data)

    def read_details(self, saved: Fields, record: Record) -> HazardDetails:
        return read_details(saved, record, self.observations is Ratings, self.group)


@dataclass(frozen=True, repr=False)
class MarkovHazard(_Staged):
    """An asset stays in each state for an exponential time, whose log rate is linear in its covariates.

    `formula` is one formula for all stages, or a list with one for each. Fit it to `Ratings`. `heterogeneity`
    names a column of groups, each of which has a gamma multiplier of mean 1 on all its rates.
    """

    formula: str | Sequence[str] = "1"
    heterogeneity: Hashable | None = None

    kind = MARKOV
    observations = Ratings


@dataclass(frozen=True, repr=False)
class AggregatedHazard(_Staged):
    """Every cell of a section follows the hazard model, but only counts by state are seen. Fit it to `Counts`.

    `formula` is one formula for all stages, or a list with one for each. `likelihood` is "exact"; "truncated",
    the paper's, which is biased; "multinomial", a quasi-likelihood for fractional or huge counts; or "auto",
    which is exact where it can be and multinomial otherwise. `heterogeneity` names a column of groups, each of
    which has a gamma multiplier of mean 1 on all its rates.
    """

    formula: str | Sequence[str] = "1"
    likelihood: str = "auto"
    heterogeneity: Hashable | None = None

    kind = AGGREGATED
    observations = Counts

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.likelihood not in LIKELIHOODS:
            raise DataError(f"likelihood must be one of {LIKELIHOODS}, not {self.likelihood!r}.")

    def as_fitted(self, details: Details) -> Self:
        return replace(self, likelihood="multinomial") if details.is_quasi else self
