"""Warns of covariates that should be clocks, and of clocks that do nothing or that ignore renewals."""

from collections.abc import Callable, Sequence
from typing import Any

from ..data.clocks import among, is_age
from ..data.growing import growing_covariates, misnamed_clocks
from ..data.inspections import Inspections
from ..data.observations import StatePairs
from ..data.partitioned import Observed, Partitioned
from ..data.states import Scale
from ..data.supplied import DAMAGE, is_among
from ..errors import listed
from ..estimation.predictors import Predictors

DAMAGE_HELD = (
    "Forecasts hold 'damage' at its surveyed value, so they suit the next survey or two. Further ahead, and for the "
    "life of a sound section, they overlook the change of pace as damage spreads."
)


def uses_damage(predictors: Predictors, scale: Scale) -> bool:
    """Whether a covariate of that name is a share of a section, and not some other column."""
    ranges = [ends for name, ends in predictors.ranges.items() if is_among(DAMAGE, [name])]
    return bool(ranges) and not scale.is_rated and all(low >= 0 and high <= 1 for low, high in ranges)


def _found(find: Callable[[Any, list[str]], list[str]], data: Observed, names: list[str]) -> list[str]:
    if names and isinstance(data, Partitioned):
        return data.workers.gather(data.submit(find, names, where=data.first_with_rows()))[0]
    return names and find(data, names)


def clock_warnings(predictors: Predictors, data: Observed, declared: Sequence[str]) -> list[str]:
    clocks, warnings = predictors.clock_names, []
    if growing := _found(growing_covariates, data, [name for name in predictors.ranges if name not in clocks]):
        warnings.append(
            f"{listed(growing)} seems to grow by one a year, but is held still within each interval and in every "
            f"forecast, which can make lives several times too long. Pass clocks={[*clocks, *growing]!r}."
        )
    if idle := [name for name in declared if not among(predictors.variables, [name])]:
        warnings.append(f"The clock {listed(idle)} is in no formula, so it has no effect.")
    misnamed = _found(misnamed_clocks, data, list(clocks))
    if others := [name for name in misnamed if not is_age(name)]:
        warnings.append(
            f"The clock {listed(others)} counts from construction or repair, but a forecast or plan lets it run on "
            "through any later repair. For it to start again, put the word 'age' in its name."
        )
    if ages := list(filter(is_age, misnamed)):
        warnings.append(
            f"The clock {listed(ages)} does not start again at the recorded repairs, though a forecast or plan starts "
            "it again at any later one. For the years since the last renewal, remove the table's own column 'age' "
            "and use that name; for the years since building, give the clock a name that is not an age's."
        )
    assert isinstance(data, StatePairs | Inspections | Partitioned)
    return warnings + [DAMAGE_HELD] * uses_damage(predictors, data.scale)
