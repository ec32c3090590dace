"""Binds a hazard model to the partitions of a Dask table."""

import dataclasses
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Array
from ...data.observations import StatePairs
from ...data.partitioned import Partitioned
from ...data.scaling import Moments
from ...data.workers import Held
from ...estimation.partitions import usable_partitions
from ...estimation.predictors import Predictors
from ...inference.grouped import GroupedLikelihood
from ...inference.likelihood import Likelihood, Probe
from ...inference.remote import SummedLikelihood
from ...inference.tiled import TiledLikelihood
from ...kernels.threads import thread_count
from ...kernels.tiles import Layout
from .binding import Binding
from .details import Groups
from .problem import HazardProblem
from .rows import Prepared, Totals
from .stages import Flows
from .stepping import Stepping, choose_steps

_GATHER_ROWS = 100_000  # Distinct rows up to which a fit is finished on the client.
_FAN_IN = 16


def _prepared(part: StatePairs, binding: Binding, predictors: Predictors) -> Prepared:
    return binding.prepared(part, predictors.read(part.columns), predictors)


def _stepping(part: StatePairs, binding: Binding, predictors: Predictors) -> Stepping:
    return choose_steps(part, predictors.read(part.columns), predictors, binding.wanted)


def _totals(part: StatePairs, binding: Binding, predictors: Predictors) -> Totals:
    return _prepared(part, binding, predictors).totals


def _pooled(parts: list[Totals]) -> Totals:
    moments, flows, names, groups = zip(*parts, strict=True)
    name = "sequential" if "sequential" in names else names[0]  # Exact only if every partition allows it.
    joined = groups[0] and Groups(
        pd.concat([part.table for part in groups], ignore_index=True), np.hstack([part.columns for part in groups])
    )
    return Totals(Moments.pooled(list(moments)), Flows._make(map(sum, zip(*flows, strict=True))), name, joined)


def _bound(part: StatePairs, binding: Binding, predictors: Predictors, layout: Layout, plain: bool) -> Held:
    likelihood = _prepared(part, binding, predictors).likelihood(layout, thread_count(), plain)
    return Held(likelihood.without_rows())


def _on_held(held: Held, call: Callable[..., Any], given: tuple[Any, ...]) -> Any:
    return call(held.value, *given)


def _cluster_products(
    part: StatePairs,
    binding: Binding,
    predictors: Predictors,
    layout: Layout,
    by_asset: bool,
    theta: Array,
    probe: Probe | None,
) -> Array:
    likelihood = _prepared(part, binding, predictors).likelihood(layout, thread_count(), False)
    return likelihood.score_products(theta, part.assets() if by_asset else np.arange(len(part)), probe)


def _merged_part(part: StatePairs, group: Hashable | None, predictors: Predictors, most: int) -> StatePairs | None:
    """The distinct rows, as far as the model can tell them apart; None if there are too many."""
    covariates: dict[Any, Any] = predictors.read(part.columns)
    if group is not None and group not in covariates:
        codes, labels = part.columns.labels(group)
        covariates |= {group: labels.take(codes)}
    frame = pd.DataFrame(covariates, pd.RangeIndex(len(part)))
    return dataclasses.replace(part, columns=dataclasses.replace(part.columns, frame=frame, missing=())).merged(most)


def _merged_together(*merged: StatePairs | None, most: int) -> StatePairs | None:
    if len(parts := [part for part in merged if part is not None]) < len(merged):
        return None
    return parts[0].with_row_table(pd.concat([part.row_table() for part in parts])).merged(most)


def _gathered(data: Partitioned, group: Hashable | None, predictors: Predictors) -> StatePairs | None:
    """All rows merged, if few enough are distinct."""
    workers, most = data.workers, data.workers.setting("gather-rows", _GATHER_ROWS)
    # One partition with too many settles it, and spares the others the work.
    if workers.gather(data.submit(_merged_part, group, predictors, most, where=data.first_with_rows()))[0] is None:
        return None
    parts = data.submit(_merged_part, group, predictors, most)
    while len(parts) > 1:
        parts = [
            workers.submit(_merged_together, *parts[k : k + _FAN_IN], most=most) for k in range(0, len(parts), _FAN_IN)
        ]
    return workers.gather(parts)[0]


def partitioned_problem(binding: Binding, data: Partitioned) -> HazardProblem:
    kept, predictors = usable_partitions(data, binding.formulas, binding.known, binding.group)
    local = _gathered(kept, binding.group, predictors)
    if predictors.clocks is not None:
        trials = kept.map(_stepping, binding, predictors) if local is None else [_stepping(local, binding, predictors)]
        binding = replace(binding, stepping=max(trials))
    prepared = None if local is None else _prepared(local, binding, predictors)
    mixed = binding.group is not None
    spread = kept.grouped_by(binding.group) if mixed and prepared is None else kept
    totals = _pooled(spread.map(_totals, binding, predictors) if prepared is None else [prepared.totals])
    agreed = replace(binding, wanted=totals.likelihood)

    def likelihood(layout: Layout, threads: int, plain: bool) -> Likelihood:
        whole = None if prepared is None else prepared.likelihood(layout, threads, plain)
        held = spread.submit(_bound, agreed, predictors, layout, plain) if whole is None else []

        def on_parts(call: Callable[..., Any], *given: Any) -> list[Any]:
            return [call(whole, *given)] if whole else kept.workers.run(_on_held, held, call=call, given=given)

        def cluster_products(theta: Array, probe: Probe | None, regrouped: Partitioned, by_asset: bool) -> Array:
            return np.sum(regrouped.map(_cluster_products, agreed, predictors, layout, by_asset, theta, probe), axis=0)

        noise = (GroupedLikelihood if mixed and not plain else TiledLikelihood).noise
        return SummedLikelihood(layout.size - (mixed and plain), on_parts, cluster_products, whole, noise)

    return binding.posed(kept, predictors, totals, likelihood)
