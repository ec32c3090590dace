"""The multi-stage exponential hazard models: of ratings, and of counts of cells (Mizutani et al.)."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Self

from ...data.clocks import checked_clocks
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
from .stages import checked_formulas, checked_shared, stage_formulas


class _Staged(Model[StatePairs, HazardFit]):
    """A model in which stage s has the rate exp(x·β_s), perhaps times a multiplier for each group."""

    formula: str | Sequence[str]
    heterogeneity: Hashable | None
    clocks: Sequence[str]
    shared: str | None

    takes_partitions = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "formula", checked_formulas(self.formula))
        object.__setattr__(self, "clocks", checked_clocks(self.clocks))
        object.__setattr__(self, "shared", checked_shared(self.shared))
        if not isinstance(self.heterogeneity, Hashable) or isinstance(self.heterogeneity, bool):
            raise DataError(f"heterogeneity must name one column of group labels, not {self.heterogeneity!r}.")

    def __repr__(self) -> str:
        given = {name: value for name, value in self.arguments.items() if value not in (None, "auto", ())}
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in given.items())})"

    @property
    def group(self) -> Hashable | None:
        return self.heterogeneity

    def formulas(self, states: int) -> Formulas:
        rates = stage_formulas(self.formula, states, self.shared, self.clocks)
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
    """The multi-stage hazard model of condition ratings. Fit it to `Ratings`.

    An asset passes through every state in turn. It stays in each for an exponential time, whose log rate is linear in
    its covariates. A stage is the move from one state to the next. The model is immutable, and keeps its arguments as
    attributes of the same names.

    Args:
        formula: The covariates of the log rates, such as `"bridge + np.log(traffic)"`: one formula for all stages, or a
            list with one for each. The default has none. In any formula, `offset(0.3 * x)` fixes the coefficient of x
            at 0.3.
        heterogeneity: A column of groups, such as the asset or its route. Each group has a gamma multiplier of mean 1
            on all its rates. By default there are no groups.
        clocks: The covariates that grow by one a year, such as `["age"]`. They advance within each interval and through
            every forecast; other covariates are held still.
        shared: A formula of effects that are the same for all stages. They add to each stage's own, and are listed
            under the stage "shared".

    Example:
        >>> table = hc.datasets.simulate_ratings(500, seed=1)
        >>> data = hc.Ratings.from_inspections(table, id="asset", time="year", state="rating", states=range(1, 7))
        >>> fit = hc.MarkovHazard(shared="coastal + traffic").fit(data)
        >>> fit.coef.loc["shared", "estimate"].round(1).tolist()
        [0.3, 0.2]
    """

    formula: str | Sequence[str] = "1"
    heterogeneity: Hashable | None = None
    clocks: Sequence[str] = ()
    shared: str | None = None

    kind = MARKOV
    observations = Ratings


@dataclass(frozen=True, repr=False)
class AggregatedHazard(_Staged):
    """The hazard model of sections whose cells are counted by state. Fit it to `Counts`.

    Every cell of a section follows the model of `MarkovHazard`, but only the counts are seen. The model is immutable,
    and keeps its arguments as attributes of the same names.

    Args:
        formula: The covariates of the log rates, such as `"bridge + np.log(traffic)"`: one formula for all stages, or a
            list with one for each. The default has none. In any formula, `offset(0.3 * x)` fixes the coefficient of x
            at 0.3.
        likelihood: "exact"; "sequential", a quasi-likelihood for areas and other fractional or huge amounts; "auto",
            which is exact where it can be and sequential otherwise; "multinomial", a quasi-likelihood that overlooks
            what was already damaged; or "truncated", that of Mizutani et al., which is biased.
        heterogeneity: A column of groups, such as the asset or its route. Each group has a gamma multiplier of mean 1
            on all its rates. By default there are no groups.
        clocks: The covariates that grow by one a year, such as `["age"]`. They advance within each interval and through
            every forecast; other covariates are held still.
        shared: A formula of effects that are the same for all stages. They add to each stage's own, and are listed
            under the stage "shared".

    Example:
        >>> survey = hc.datasets.simulate_survey(500, seed=1)
        >>> counts = ["sound", "linear", "alligator", "pothole"]
        >>> data = hc.Counts.from_inspections(survey, id="pitch", time="date", counts=counts)
        >>> fit = hc.AggregatedHazard(["bridge", "bridge", "heavy"]).fit(data)
        >>> fit.likelihood
        'exact'
        >>> round(fit.at(bridge=0, heavy=1).time_to_damage(cells=40, at_least=2, probability=0.1), 1)
        8.1
    """

    formula: str | Sequence[str] = "1"
    likelihood: str = "auto"
    heterogeneity: Hashable | None = None
    clocks: Sequence[str] = ()
    shared: str | None = None

    kind = AGGREGATED
    observations = Counts

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.likelihood not in LIKELIHOODS:
            raise DataError(f"likelihood must be one of {LIKELIHOODS}, not {self.likelihood!r}.")

    def as_fitted(self, details: Details) -> Self:
        assert isinstance(details, HazardDetails)
        return replace(self, likelihood=details.likelihood or "auto") if details.is_quasi else self
