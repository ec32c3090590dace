"""Chooses how many steps the clocks take within each interval, by trial on some of the rows."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...data.clocks import at_start
from ...data.design import Covariates
from ...data.observations import StatePairs
from ...errors import DataError
from ...estimation.coordinates import Coordinates
from ...estimation.predictors import Predictors, Role, Stage
from ...inference.newton import Geometry, maximise
from ...kernels.likelihood import MAX_LINEAR, MAX_PREDICTORS
from .rows import Prepared

TOLERANCE = 1e-5  # On the rows' summed errors, as a share of the log-likelihood.

_TRIAL_ROWS, _FEW_ROWS = 2000, 10_000
_MOST_STEPS = 32
_NOTABLE = 1e-3


class Stepping(NamedTuple):
    steps: int = 1
    error: float = 0.0

    def notes(self, predictors: Predictors) -> list[str]:
        spans = [
            f"{name} from {predictors.ranges[name][0]:.4g} to {predictors.ranges[name][1]:.4g}"
            for name in predictors.clock_names
        ]
        accuracy = f"{self.steps} step(s) an interval, with a relative error of {self.error:.0e} in the log-likelihood"
        return [f"Clocks: {', '.join(spans)}; {accuracy}"] * bool(spans)

    def warnings(self) -> list[str]:
        return [
            f"The rates change so abruptly with the clock that the log-likelihood may be off by {self.error:.1%}. "
            "Use a smooth curve of the clock in place of bands."
        ] * (self.error > _NOTABLE)


def _most_steps(predictors: Predictors) -> int:
    """That the kernel has room for."""
    assert predictors.clocks is not None
    layout = predictors.layout()
    count = len(layout.first_coefficient) + np.count_nonzero(np.append(predictors.moving, -1)[layout.column] >= 0)
    if count > MAX_PREDICTORS:
        raise DataError(
            f"The stages have {count - len(layout.first_coefficient)} terms that change with a clock, which is too "
            f"many; about {MAX_PREDICTORS - 12} will do. Cross the clock with fewer categories."
        )
    return min(_MOST_STEPS, (MAX_LINEAR - MAX_PREDICTORS - 2) // (3 * len(predictors.clocks.terms)))


def _trial_rows(data: StatePairs, start: Covariates, clock: str) -> Array:
    """Evenly spread along the table, with the hardest: the longest interval and the youngest asset."""
    spread = np.linspace(0, len(data) - 1, min(len(data), _TRIAL_ROWS)).astype(np.int64)
    return np.unique([*spread, data.interval.argmax(), start[clock].argmin()])


def choose_steps(data: StatePairs, covariates: Covariates, predictors: Predictors, wanted: str | None) -> Stepping:
    """Double them until doubling again hardly changes any term, at a rough estimate without heterogeneity."""
    if predictors.clocks is None:
        return Stepping()
    most, steps = _most_steps(predictors), 1 if len(data) > _FEW_ROWS else 2
    rows = _trial_rows(data, at_start(covariates, predictors.clock_names, data), predictors.clock_names[0])
    data, covariates = data.subset(rows), {name: values.take(rows) for name, values in covariates.items()}
    kept: dict[Stage, Role] = {stage: role for stage, role in predictors.roles.items() if role is not Role.VARIANCE}
    rates = Predictors({stage: predictors.designs[stage] for stage in kept}, kept)
    first = Prepared.of(data, covariates, rates, wanted, None, min(4, most))
    coordinates, flows = Coordinates(rates, first.totals.moments, identified=False), first.totals.flows
    if not len(rates.index) or not data.interval.any():
        return Stepping(min(4, most))
    prior = coordinates.default_prior(flows.crude_log_rates | dict.fromkeys(flows.causes(data.scale.names), -5.0))
    likelihood, geometry = first.likelihood(coordinates.layout, 1, False), Geometry(coordinates.whitening, 1.0)
    theta = maximise(likelihood, prior.mean, geometry, prior, 50, tolerance=0.1).theta

    def terms(steps: int) -> Array:
        prepared = Prepared.of(data, covariates, rates, first.totals.likelihood, None, steps)
        return np.asarray(prepared.likelihood(coordinates.layout, 1, False).unit_values(theta)) * data.weight

    rough, error = terms(steps := min(steps, most)), 0.0
    while 2 * steps <= most:
        fine = terms(2 * steps)
        if (error := float(np.abs(fine - rough).sum() / max(np.abs(fine).sum(), 1e-300))) <= TOLERANCE:
            break
        steps, rough = 2 * steps, fine
    return Stepping(steps, error)
