"""Warns of covariates that should be clocks, and of clocks that do nothing."""

from collections.abc import Sequence

from ..data.clocks import among
from ..data.growing import growing_covariates
from ..data.partitioned import Partitioned
from ..data.supplied import DAMAGE
from ..errors import listed
from ..estimation.problem import Problem

_DAMAGE = (
    "Forecasts hold 'damage' at its surveyed value, so they suit the next survey or two. Further ahead, and for the "
    "life of a sound section, they overlook the change of pace as damage spreads."
)


def clock_warnings(problem: Problem, declared: Sequence[str]) -> list[str]:
    predictors, data = problem.coordinates.predictors, problem.data
    levels = {name: own for design in predictors.designs.values() for name, own in design.levels.items()}
    growing, still = [], [name for name, own in levels.items() if own is None and name not in predictors.clock_names]
    if still and isinstance(data, Partitioned):
        (growing,) = data.workers.gather(data.submit(growing_covariates, still, where=data.first_with_rows()))
    elif still:
        growing = growing_covariates(data, still)  # type: ignore[arg-type]
    frozen = (
        f"{listed(growing)} seems to grow by one a year, but is held still within each interval and in every forecast, "
        f"which can make lives several times too long. Pass clocks={[*declared, *growing]!r}."
    )
    idle = [name for name in declared if not among(predictors.variables, [name])]
    unused = f"The clock {listed(idle)} is in no formula, so it has no effect."
    return [frozen] * bool(growing) + [unused] * bool(idle) + [_DAMAGE] * bool(among([DAMAGE], still))
