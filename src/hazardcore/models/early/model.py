"""Early deterioration: a mixture of assets that deteriorate from new and assets that wait first."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

from ...data.formula import parse
from ...data.grouping import as_list
from ...data.partitioned import Observed
from ...data.ratings import Ratings
from ...errors import DataError
from ...estimation.predictors import Formulas, Predictor, Predictors, Role
from ...estimation.record import Record, Result
from ...fitting.model import Model
from ...storage.fields import Fields
from ..hazard.stages import checked_formulas, stage_formulas
from . import EARLY
from .details import EarlyDetails
from .fit import EarlyFit
from .forecaster import from_new
from .problem import EarlyProblem


@dataclass(frozen=True)
class EarlyDeterioration(Model[Ratings, EarlyFit]):
    """A mixture of assets that deteriorate from new and assets that wait first. Fit it to `Ratings.from_ages`.

    A share of assets are early, and deteriorate from new as in `MarkovHazard`. The others first wait in the best state
    for a Weibull time u, with survival exp(-θ u^α). No formula may have an `offset`. The model is immutable, and keeps
    its arguments as attributes of the same names.

    Args:
        formula: The covariates of the log rates, such as `"bridge + np.log(traffic)"`: one formula for all stages, or a
            list with one for each. The default has none.
        delay: The formula of log θ. A higher value means a shorter wait.
        share: The formula of the log odds of being early, or a number from 0 to 1 that fixes the share itself. 0.5 is
            the model of Ueno (2021).

    Example:
        >>> truth = hc.EarlyProcess([0.2, 0.05], delay_rate=1e-5, shape=3, share=0.4)
        >>> ages = np.arange(5, 65, 5)
        >>> found = np.concatenate([truth.simulate_ratings(age, assets=300, seed=age) for age in ages])
        >>> pipes = {"age": ages.repeat(300), "state": found}
        >>> data = hc.Ratings.from_ages(pipes, age="age", state="state", states=[1, 2, 3])
        >>> round(float(hc.EarlyDeterioration().fit(data).at().share), 1)
        0.4
    """

    formula: str | Sequence[str] = "1"
    delay: str = "1"
    share: str | float = "1"

    kind = EARLY
    observations = Ratings

    def __post_init__(self) -> None:
        object.__setattr__(self, "formula", checked_formulas(self.formula))
        parse(self.delay)
        if isinstance(self.share, str):
            parse(self.share)
        elif isinstance(self.share, Real) and not isinstance(self.share, bool) and 0 <= self.share <= 1:
            object.__setattr__(self, "share", float(self.share))
        else:
            raise DataError(f"share must be a formula such as '1', or a number from 0 to 1, not {self.share!r}.")
        if any(
            parse(text).offsets for text in [*as_list(self.formula), self.delay, self.share] if isinstance(text, str)
        ):
            raise DataError("EarlyDeterioration takes no offset(). Leave the coefficient free, or give it a prior.")

    @property
    def _fixed_share(self) -> float | None:
        return None if isinstance(self.share, str) else self.share

    def formulas(self, states: int) -> Formulas:
        mixture: Formulas = {"delay": Predictor(Role.DELAY, self.delay), "shape": Predictor(Role.SHAPE, "1")}
        if isinstance(self.share, str):
            mixture["share"] = Predictor(Role.SHARE, self.share)
        return mixture | stage_formulas(self.formula, states)

    def pose(self, data: Ratings, threads: int, known: Predictors | None) -> EarlyProblem:
        return EarlyProblem.of(from_new(data), self.formulas(data.state_count), self._fixed_share, threads, known)

    def fit_of(self, result: Result, data: Observed | None) -> EarlyFit:
        return EarlyFit.of(self, result, data)

    def read_details(self, saved: Fields, record: Record) -> EarlyDetails:
        return EarlyDetails.read(saved, self._fixed_share)
