"""Binds a hidden model to the partitions of a Dask table, each of which holds whole histories."""

import dataclasses
from collections.abc import Callable
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Array
from ...data.clocks import among
from ...data.design import Covariates
from ...data.histories import Histories
from ...data.observations import Observations
from ...data.partitioned import Partitioned, Tally, tally
from ...data.workers import Held
from ...estimation.partitions import usable_partitions
from ...estimation.predictors import Predictors, Ranges, clocks_of
from ...inference.grouped_histories import GroupedHistories
from ...inference.histories import HistoryLikelihood, pilot_stride
from ...inference.likelihood import Likelihood
from ...inference.remote import OnParts, SummedLikelihood
from ...kernels.hidden import UNKNOWN, point_parts
from ...kernels.threads import thread_count
from ...kernels.tiles import Layout
from ..hazard.details import Groups
from .assumptions import wear_count
from .binding import Binding, Likelihoods, check_intervals
from .fineness import Fineness
from .prepared import Prepared, Totals
from .problem import HiddenProblem
from .steps import Course, asset_groups, complete, covariate_rows


def _kept(part: Histories, binding: Binding) -> Histories:
    return complete(part, binding.formulas, binding.known, binding.group)[0]


def _seen(part: Histories, binding: Binding) -> tuple[Covariates, list[Ranges]]:
    covariates = complete(part, binding.formulas, binding.known, None)[1]
    return Course.of(part, binding.assumptions).seen_by_designs(covariates, clocks_of(binding.formulas))


def _clock_ranges(part: Histories, binding: Binding) -> list[Ranges]:
    return [{name: own[name] for name in among(clocks_of(binding.formulas), own)} for own in _seen(part, binding)[1]]


def _intervals(part: Histories, binding: Binding) -> Observations:
    """A row for each interval, to learn designs from."""
    rows = covariate_rows(part)
    frame = part.columns.frame.take(rows).reset_index(drop=True)
    if (clocks := clocks_of(binding.formulas)) and len(rows):
        seen = _seen(part, binding)[0]
        for name in clocks:
            frame[part.columns.find(name)] = seen[name]
    columns = dataclasses.replace(part.columns, frame=frame)
    return Observations(
        columns=columns, left_out=part.left_out[:0], id=None, rows=part.rows[rows], weight=part.weight[rows]
    )


def _survey(part: Histories, binding: Binding) -> tuple[Tally, bool, bool]:
    """What is usable, whether any time passes, and whether any first state is unknown."""
    if not len(kept := _kept(part, binding)):
        return tally(kept), False, False
    if binding.group is not None:
        asset_groups(kept, binding.group)  # Before regrouping could tear an asset apart.
    course = Course.of(kept, binding.assumptions)
    return tally(kept), bool(course.interval.any()), bool(course.code.max() >= UNKNOWN)


def _interval_tally(part: Histories) -> Tally:
    return tally(part)._replace(rows=len(covariate_rows(part)), exclusions={})


def _prepared(part: Histories, binding: Binding, predictors: Predictors) -> Prepared:
    covariates = complete(part, binding.formulas, predictors, None)[1]
    return binding.prepared(part, Course.of(part, binding.assumptions), covariates, predictors)


def _fineness(part: Histories, binding: Binding, predictors: Predictors) -> Fineness:
    return binding.tried(part, Course.of(part, binding.assumptions), predictors)


def _totals(part: Histories, binding: Binding, predictors: Predictors) -> Totals:
    return _prepared(part, binding, predictors).totals


def _bound(part: Histories, binding: Binding, predictors: Predictors, layout: Layout, totals: Totals) -> Held:
    return Held(_prepared(part, binding, predictors).likelihoods(layout, binding.assumptions, thread_count(), totals))


def _on_held(held: Held, is_grouped: bool, stride: int, call: Callable[..., Any], given: tuple[Any, ...]) -> Any:
    likelihood = held.value[is_grouped]
    return call(likelihood.thinned(stride) if stride > 1 else likelihood, *given)


class _Summed(SummedLikelihood):
    def __init__(self, size: int, on_parts: Callable[[int], OnParts], noise: float, stride: int = 1) -> None:
        """`on_parts` takes the stride by which to thin them."""
        super().__init__(size, on_parts(1), _no_clusters, None, noise)
        self._pilot = SummedLikelihood(size, on_parts(stride), _no_clusters, None, noise) if stride > 1 else None

    def pilot(self) -> Likelihood | None:
        return self._pilot


def _no_clusters(*_: Any) -> Array:
    raise NotImplementedError("A history is a cluster already.")


def partitioned_problem(binding: Binding, data: Partitioned) -> HiddenProblem:
    tallies, timed, unknown = zip(*data.map(_survey, binding), strict=True)
    kept = data.after(partial(_kept, binding=binding), list(tallies)).reported(since=data, holder="fit")
    check_intervals(any(timed))
    intervals = kept.after(partial(_intervals, binding=binding), kept.map(_interval_tally))
    predictors = usable_partitions(intervals, binding.needed(any(unknown)), binding.known, None)[1]
    if predictors.clocks is not None:
        predictors = predictors.widened(*chain(*kept.map(_clock_ranges, binding)))
        binding = dataclasses.replace(binding, fineness=max(kept.map(_fineness, binding, predictors)))
    spread = kept if binding.group is None else kept.grouped_by(binding.group)
    totals = Totals.pooled(spread.map(_totals, binding, predictors))
    # Workers need only the number of groups.
    light = totals._replace(groups=totals.groups and Groups(pd.DataFrame(index=totals.groups.table.index), np.empty(0)))

    def likelihoods(layout: Layout) -> Likelihoods:
        held = spread.submit(_bound, binding, predictors, layout, light)

        def on_parts(is_grouped: bool, stride: int) -> OnParts:
            task = {"is_grouped": is_grouped, "stride": stride}
            return lambda call, *given: kept.workers.run(_on_held, held, **task, call=call, given=given)

        size = point_parts(kept.state_count, wear_count(predictors))[3]
        plain = _Summed(size, partial(on_parts, False), HistoryLikelihood.noise, pilot_stride(len(kept)))
        return plain, None if binding.group is None else _Summed(
            size + 1, partial(on_parts, True), GroupedHistories.noise
        )

    return binding.posed(kept, predictors, totals, likelihoods)
