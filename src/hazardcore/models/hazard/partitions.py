"""Binds a hazard model to the partitions of a Dask table."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...arrays import Array
from ...data.observations import Observations
from ...data.partitioned import Partitioned
from ...data.scaling import Moments
from ...data.workers import Held
from ...estimation.partitions import usable_partitions
from ...estimation.predictors import Coordinates, Predictors
from ...estimation.problem import Problem
from ...inference.grouped import GroupedLikelihood
from ...inference.likelihood import Likelihood
from ...inference.remote import SummedLikelihood
from ...inference.tiled import TiledLikelihood
from ...kernels.threads import thread_count
from ...kernels.tiles import Layout
from .heterogeneity import check_group_count

if TYPE_CHECKING:
    from .model import StagedModel

GATHER_ROWS = 100_000  # Distinct rows up to which a fit is finished on the client.
_FAN_IN = 16


def _prepared(part: Any, model: "StagedModel", predictors: Predictors) -> Any:
    return model._prepare(part, predictors.read(part.columns), predictors)


def _statistics(part: Any, model: "StagedModel", predictors: Predictors) -> tuple[Any, ...]:
    prepared = _prepared(part, model, predictors)
    return prepared.moments, prepared.outcomes.flows, prepared.outcomes.likelihood, prepared.details


def _bound(part: Any, model: "StagedModel", predictors: Predictors, layout: Layout, plain: bool) -> Held:
    prepared = _prepared(part, model, predictors)
    likelihood = (prepared.plain if plain else prepared.likelihood)(layout, thread_count())
    return Held(likelihood.without_rows() if isinstance(likelihood, TiledLikelihood) else likelihood)


def _on_held(held: Held, call: Callable[..., Any], given: tuple[Any, ...]) -> Any:
    return call(held.value, *given)


def _cluster_products(part: Any, model: "StagedModel", predictors: Predictors, layout: Layout, theta: Array) -> Array:
    return _prepared(part, model, predictors).likelihood(layout, thread_count()).score_products(theta, part.assets())


def _merged_part(part: Observations, model: "StagedModel", predictors: Predictors, most: int) -> Observations | None:
    """The distinct rows, as far as the model can tell them apart; None if there are too many."""
    covariates = predictors.read(part.columns)
    if model.heterogeneity is not None and model.heterogeneity not in covariates:
        codes, labels = part.columns.labels(model.heterogeneity)
        covariates[model.heterogeneity] = labels.take(codes)  # type: ignore[index]
    frame = pd.DataFrame(covariates, pd.RangeIndex(len(part)))
    return dataclasses.replace(part, columns=dataclasses.replace(part.columns, frame=frame, missing=())).merged(most)


def _merged_together(*parts: Any, most: int) -> Observations | None:
    if any(part is None for part in parts):
        return None
    return parts[0].with_row_table(pd.concat([part.row_table() for part in parts])).merged(most)


def _gathered(data: Partitioned, model: "StagedModel", predictors: Predictors) -> Observations | None:
    """All rows merged, if few enough are distinct."""
    workers, most = data.workers, data.workers.setting("gather-rows", GATHER_ROWS)
    # One partition with too many settles it, and spares the others the work.
    if workers.gather(data.submit(_merged_part, model, predictors, most, where=data.first_with_rows()))[0] is None:
        return None
    parts = data.submit(_merged_part, model, predictors, most)
    while len(parts) > 1:
        parts = [
            workers.submit(_merged_together, *parts[k : k + _FAN_IN], most=most) for k in range(0, len(parts), _FAN_IN)
        ]
    return workers.gather(parts)[0]


def partitioned_problem(model: "StagedModel", data: Partitioned, threads: int, known: Predictors | None) -> Problem:
    kept, predictors = usable_partitions(model, data, known)
    local = _gathered(kept, model, predictors)
    prepared = None if local is None else _prepared(local, model, predictors)
    mixed = model.heterogeneity is not None
    spread = kept.grouped_by(model.heterogeneity) if mixed and prepared is None else kept
    if prepared is None:
        statistics = spread.map(_statistics, model, predictors)
    else:
        statistics = [(prepared.moments, prepared.outcomes.flows, prepared.outcomes.likelihood, prepared.details)]
    moments, flows, names, details = zip(*statistics, strict=True)
    name = "multinomial" if "multinomial" in names else names[0]  # Exact only if every partition allows it.
    agreed = model if name is None else dataclasses.replace(model, likelihood=name)  # type: ignore[type-var]
    coordinates = Coordinates(predictors, Moments.pooled(list(moments)), identified=known is None)
    layout = coordinates.layout

    def cluster_products(theta: Array, regrouped: Partitioned) -> Array:
        return np.sum(regrouped.map(_cluster_products, agreed, predictors, layout, theta), axis=0)

    def likelihood(plain: bool) -> Likelihood:
        whole = None if prepared is None else (prepared.plain if plain else prepared.likelihood)(layout, threads)
        held = spread.submit(_bound, agreed, predictors, layout, plain) if whole is None else []

        def on_parts(call: Callable[..., Any], *given: Any) -> list[Any]:
            return [call(whole, *given)] if whole else kept.workers.run(_on_held, held, call=call, given=given)

        noise = (GroupedLikelihood if mixed and not plain else TiledLikelihood).noise
        return SummedLikelihood(len(layout.column) - (mixed and plain), on_parts, cluster_products, whole, noise)

    problem = model._posed(
        kept, likelihood(False), coordinates, type(flows[0])(*map(sum, zip(*flows, strict=True))), name
    )
    if not mixed:
        return problem
    groups = {
        "group_table": pd.concat([part["group_table"] for part in details], ignore_index=True),
        "group_columns": np.hstack([part["group_columns"] for part in details]),
    }
    check_group_count(model.heterogeneity, len(groups["group_table"]))
    return dataclasses.replace(problem, nested=partial(likelihood, True), details=problem.details | groups)
