"""Expected renewals by year of assets with Weibull lives. Each lane is one draw of the parameters."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .jit import helper, kernel
from .lanes import LaneArray, Lanes, broadcast, exp, maximum, minimum, view
from .weibull import LOG_INFINITY, decay

_LOG_LARGEST = 700.0
_GAUSS = 0.5 / 3**0.5  # The two-point rule's nodes, either side of the middle of a step.


class Cohorts(NamedTuple):
    """Assets in runs: a *kind* shares a law and a group, and a *cohort* within it an age too."""

    first: Array  # (kind + 1,): where each kind's cohorts start.
    group: Array  # (kind,)
    age: Array  # (cohort,)
    size: Array


@helper
def _cumulative_hazard(shape: Lanes, log_scale: Lanes, log_age: float) -> Lanes:
    return exp(minimum(shape * (log_age - log_scale), _LOG_LARGEST))


@helper
def _add_first_renewals(
    shape: Lanes, log_scale: Lanes, age: float, count: float, step: float, steps: int, flow: LaneArray
) -> None:
    left, log_age = broadcast(count), np.log(age)
    for k in range(steps):
        start = age + k * step
        growth = np.log1p(step / start) if start > 1e-200 else LOG_INFINITY
        log_age = log_age + growth if start > 1e-200 else np.log(step)
        spared, renewed = decay(_cumulative_hazard(shape, log_scale, log_age) * decay(shape * growth)[1])
        flow[k] += left * renewed
        left *= spared


@helper
def _add_later_renewals(
    shape: Lanes, log_scale: Lanes, step: float, steps: int, flow: LaneArray, gap: LaneArray
) -> None:
    """Solve the renewal equation. `gap[k]` is the chance that a life begun anywhere in a step ends k steps on.

    That is a difference of mean survivals over steps, which keeps the mean life and so the long-run rate.
    """
    earlier = outlasts_step = broadcast(1.0)
    for k in range(steps):
        survival = 0.5 * (
            exp(-_cumulative_hazard(shape, log_scale, np.log((k + 0.5 - _GAUSS) * step)))
            + exp(-_cumulative_hazard(shape, log_scale, np.log((k + 0.5 + _GAUSS) * step)))
        )
        gap[k], earlier = earlier - survival, survival
        if k == 0:
            outlasts_step = maximum(survival, 1e-6)
    for k in range(steps):
        total = flow[k]
        for j in range(k):
            total += flow[j] * gap[k - j]
        flow[k] = total / outlasts_step


@kernel
def add_renewals(
    cohorts: Cohorts, shapes: Array, log_scales: Array, steps_a_year: int, repeat: bool, work: Array, out: Array
) -> None:
    """Add to `out[group, year, lane]`, from shapes (lane,) and log scales (kind, lane). `work` holds two flows."""
    years, step = out.shape[1], 1 / steps_a_year
    steps, shape, flow = years * steps_a_year, view(shapes)[0], view(work)
    for kind in range(len(cohorts.group)):
        log_scale = view(log_scales)[kind]
        for k in range(steps):
            flow[k] = 0.0
        for cohort in range(cohorts.first[kind], cohorts.first[kind + 1]):
            _add_first_renewals(shape, log_scale, cohorts.age[cohort], cohorts.size[cohort], step, steps, flow)
        if repeat:
            _add_later_renewals(shape, log_scale, step, steps, flow, flow[steps:])
        totals = view(out)[cohorts.group[kind] * years :]
        for k in range(steps):
            totals[k // steps_a_year] += flow[k]
