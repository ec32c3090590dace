"""The hazard model of whole histories, in which ratings may be wrong and repairs may go unrecorded."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

from ...data.clocks import checked_clocks
from ...data.histories import Histories
from ...data.partitioned import Observed, Partitioned
from ...errors import DataError
from ...estimation.predictors import Formulas, Predictor, Predictors, Role
from ...estimation.record import Record, Result
from ...estimation.solving import Estimator
from ...fitting.model import Model
from ...storage.fields import Fields
from ..hazard.heterogeneity import HETEROGENEITY
from ..hazard.stages import checked_formulas, checked_shared, stage_formulas
from . import HIDDEN
from .assumptions import Assumptions
from .binding import Binding
from .details import HiddenDetails, read_details
from .fit import HiddenFit
from .partitions import partitioned_problem


@dataclass(frozen=True, repr=False)
class HiddenMarkovHazard(Model[Histories, HiddenFit]):
    """The true state wears as in `MarkovHazard` and may be repaired, and a rating may differ from it.

    Fit it to `Histories`. With Q the generator of wear and repairs, D(y) the diagonal matrix of the chances of
    recording y, and a the chances of the first state, an asset's likelihood is a D(y₁) exp(Q z₂) D(y₂) ⋯ 1.

    `formula` is for the wear: one for all stages, or a list with one for each. `misrating` is "neighbours", which
    estimates each state's chances of being recorded one better and one worse; None; or a known matrix (true ×
    recorded). `repairs` says where unrecorded repairs lead: "any" better state, the "best", or None.
    `heterogeneity` names a column of groups of assets, each with a gamma multiplier of mean 1 on its wear.
    `clocks`, `shared` and `offset(...)` are as for `MarkovHazard`. An unrecorded repair resets no clock.
    """

    formula: str | Sequence[str] = "1"
    misrating: Any = "neighbours"
    repairs: str | None = "any"
    heterogeneity: Hashable | None = None
    clocks: Sequence[str] = ()
    shared: str | None = None

    kind = HIDDEN
    observations = Histories
    takes_partitions = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "formula", checked_formulas(self.formula))
        object.__setattr__(self, "clocks", checked_clocks(self.clocks))
        object.__setattr__(self, "shared", checked_shared(self.shared))
        for name, value in Assumptions.checked(self.misrating, self.repairs)._asdict().items():
            object.__setattr__(self, name, value)
        if not isinstance(self.heterogeneity, Hashable) or isinstance(self.heterogeneity, bool):
            raise DataError(f"heterogeneity must name one column of group labels, not {self.heterogeneity!r}.")

    def __repr__(self) -> str:
        given = {name: v for name, v in self.arguments.items() if name == "formula" or v != getattr(type(self), name)}
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in given.items())})"

    @property
    def group(self) -> Hashable | None:
        return self.heterogeneity

    @property
    def assumptions(self) -> Assumptions:
        return Assumptions(self.misrating, self.repairs)

    def formulas(self, states: int) -> Formulas:
        variance: Formulas = {} if self.group is None else {HETEROGENEITY: Predictor(Role.VARIANCE, "1")}
        wear = stage_formulas(self.formula, states, self.shared, self.clocks)
        return wear | self.assumptions.formulas(states, True) | variance

    def as_estimated(self, states: int, stages: Sequence[object]) -> Formulas:
        """Histories that all begin at a construction date have no first state to estimate."""
        return self._binding(states, 1, None).needed(any(str(stage).startswith("first state") for stage in stages))

    def _binding(self, states: int, threads: int, known: Predictors | None) -> Binding:
        return Binding(self.formulas(states), known, self.assumptions, self.group, threads)

    def pose(self, data: Histories, threads: int, known: Predictors | None) -> Estimator:
        return self._binding(data.state_count, threads, known).in_memory(data)

    def pose_partitions(self, data: Partitioned, threads: int, known: Predictors | None) -> Estimator:
        return partitioned_problem(self._binding(data.state_count, threads, known), data)

    def fit_of(self, result: Result, data: Observed | None) -> HiddenFit:
        return HiddenFit.of(self, result, data)

    def read_details(self, saved: Fields, record: Record) -> HiddenDetails:
        return read_details(saved, record, self.assumptions, self.group)
