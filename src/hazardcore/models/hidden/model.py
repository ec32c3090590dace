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
    """The hazard model with misratings and unrecorded repairs. Fit it to `Histories`.

    The true state wears as in `MarkovHazard` and may be repaired, and a rating may differ from it. Use it when ratings
    often improve without a recorded repair, and assets have three or more inspections each. The model is immutable, and
    keeps its arguments as attributes of the same names.

    Args:
        formula: The covariates of the log rates of wear, such as `"bridge + np.log(traffic)"`: one formula for all
            stages, or a list with one for each. The default has none. In any formula, `offset(0.3 * x)` fixes the
            coefficient of x at 0.3.
        misrating: "neighbours", which estimates each state's chances of being recorded one better and one worse; None,
            if every rating is right; or a known matrix (true × recorded), best first.
        repairs: Where unrecorded repairs lead: to "any" better state, to the "best", or None if there are none.
        heterogeneity: A column of groups of assets, such as the id. Each group has a gamma multiplier of mean 1 on its
            wear, but not on its repairs. By default there are no groups.
        clocks: The covariates that grow by one a year, such as `["age"]`. They advance within each interval and through
            every forecast; other covariates are held still. An unrecorded repair resets no clock.
        shared: A formula of effects that are the same for all stages of wear. They add to each stage's own, and are
            listed under the stage "shared".

    Example:
        >>> table = hc.datasets.simulate_ratings(500, inspections=6, rates=(0.12, 0.08), seed=1)
        >>> slip = np.random.default_rng(1).choice([-1, 0, 1], len(table), p=[0.05, 0.9, 0.05])
        >>> table["rating"] = (table["rating"] + slip).clip(1, 3)
        >>> data = hc.Histories.from_inspections(table, id="asset", time="year", state="rating", states=[1, 2, 3])
        >>> fit = hc.HiddenMarkovHazard(repairs="best").fit(data)
        >>> fit.misrating.loc[2].round(2).tolist()
        [0.07, 0.88, 0.05]

    Notes:
        An asset's likelihood is a D(y₁) exp(Q z₂) D(y₂) ⋯ 1, where Q is the generator of wear and repairs, D(y) the
        diagonal matrix of the chances of recording y, z the intervals, and a the chances of the first state.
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
