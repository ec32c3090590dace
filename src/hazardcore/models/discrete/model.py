"""A chain's one-period matrix from ratings at uneven intervals (Sugisaki, Kaito and Kobayashi)."""

from dataclasses import dataclass

from ...arrays import Array
from ...data.partitioned import Observed
from ...data.ratings import Ratings
from ...errors import DataError
from ...estimation.predictors import Formulas, Predictor, Predictors, Role
from ...estimation.record import Record, Result
from ...fitting.model import Model
from ...forecast.chain import checked_period
from ...forecast.ensemble import nearest_periods
from ...inference.sampling import check_count
from ...storage.fields import Fields
from . import DISCRETE
from .details import MAX_PERIODS, ChainDetails
from .fit import DiscreteFit
from .problem import ChainProblem


@dataclass(frozen=True)
class DiscreteMarkov(Model[Ratings, DiscreteFit]):
    """A Markov chain of ratings, estimated from inspections at uneven intervals. Fit it to `Ratings`.

    An asset moves once a period by one matrix, and may skip states. There are no covariates. The model is immutable,
    and keeps its arguments as attributes of the same names.

    In `sample`, `prior` is None for Jeffreys' prior on each row; `hc.Normal` on the coefficients, cut off where they
    stop being probabilities; or an earlier fit, whose pairs and prior then count along with these data.

    Args:
        period: The length of one step, in years or else in the unit of the intervals. Each interval is rounded to the
            nearest whole number of periods, at least one.
        max_step: The most states that an asset can fall in one period; by default any number. Pairs that fall further
            than that allows in their time are excluded and reported.

    Example:
        >>> table = hc.datasets.simulate_ratings(500, seed=1)
        >>> data = hc.Ratings.from_inspections(table, id="asset", time="year", state="rating", states=range(1, 7))
        >>> fit = hc.DiscreteMarkov(period=1, max_step=2).fit(data)
        >>> fit.at().matrix.diagonal().round(2).tolist()
        [0.75, 0.81, 0.89, 0.9, 0.92, 1.0]
    """

    period: float = 1
    max_step: int | None = None

    kind = DISCRETE
    observations = Ratings

    def __post_init__(self) -> None:
        period = checked_period(self.period)
        object.__setattr__(self, "period", int(period) if period.is_integer() else period)
        if self.max_step is not None:
            check_count("max_step", self.max_step, 1)
            object.__setattr__(self, "max_step", int(self.max_step))

    def formulas(self, states: int) -> Formulas:
        return dict.fromkeys(range(1, states), Predictor(Role.PROBABILITY, "1"))

    def _periods(self, data: Ratings) -> Array:
        if not (longest := data.interval.max()) <= MAX_PERIODS * self.period:
            raise DataError(
                f"The longest interval, {longest:g}, is more than {MAX_PERIODS:,} periods of {self.period:g}. "
                "Use a longer period, in the unit of the intervals."
            )
        return nearest_periods(data.interval, self.period)

    def pose(self, data: Ratings, threads: int, known: Predictors | None) -> ChainProblem:
        if self.max_step is not None:
            too_far = data.after - data.before > min(self.max_step, len(data.states)) * self._periods(data)
            data = data.without(too_far, "impossible under max_step").reported(since=data, holder="fit")
        return ChainProblem.of(data, self._periods(data), float(self.period), self.max_step, threads)

    def fit_of(self, result: Result, data: Observed | None) -> DiscreteFit:
        return DiscreteFit.of(self, result, data)

    def read_details(self, saved: Fields, record: Record) -> ChainDetails:
        return ChainDetails.read(saved, record, float(self.period), self.max_step)
