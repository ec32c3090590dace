"""Would a model have been right? Fit it to the past, and score it on what was found later."""

import inspect
from collections.abc import Hashable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from ..data.counts import Counts
from ..data.histories import Histories
from ..data.observations import Observations, Recipe
from ..data.partitioned import Partitioned
from ..data.rereading import in_years, read_inspections, recipe_of
from ..data.shapes import wide_names
from ..data.workers import is_dask_frame
from ..errors import DataError, listed, warn
from ..fitting.model import Model
from .backtest_result import FOUND, Backtest, unscored
from .baselines import BASELINES
from .trial import Models, run_trial


def _name(model: Model[Any, Any]) -> str:
    """As it would be typed, without the arguments that were left alone."""
    usual = type(model)().arguments
    given = [f"{name}={value!r}" for name, value in model.arguments.items() if repr(value) != repr(usual[name])]
    return type(model).__name__ + f"({', '.join(given)})" * bool(given)


def _named(models: Any) -> Models:
    each = list(
        models.values() if isinstance(models, Mapping) else models if isinstance(models, list | tuple) else [models]
    )
    if not each or not all(isinstance(model, Model) for model in each):
        raise DataError(f"models must be a model such as hc.MarkovHazard(), or a list or dict of them, not {models!r}.")
    names: list[Hashable] = list(models if isinstance(models, Mapping) else map(_name, each))
    if taken := [name for k, name in enumerate(names) if name in (FOUND, *BASELINES, *names[:k])]:
        raise DataError(f"The name {listed(taken)} is used twice in the results. Pass a dict of models by other names.")
    return dict(zip(names, each, strict=True))


def _recipe(data: object, keywords: dict[str, Any]) -> Recipe:
    if isinstance(data, Observations | Partitioned):
        if keywords:
            raise DataError(f"{listed(keywords)} cannot be given with observations, which have been read already.")
        return recipe_of(data)
    if is_dask_frame(data):
        raise DataError("A back-test needs its inspections in memory. Call .compute() on the Dask table first.")
    build: Any = (Counts if "counts" in keywords else Histories).from_inspections
    keywords = keywords | (wide_names(keywords) if keywords.get("wide") else {})
    try:
        inspect.signature(build).bind(data, **keywords)
    except TypeError as error:
        raise DataError(f"A table needs the keywords of hc.{build.__qualname__}: {error}.") from None
    return build(data, **keywords).recipe


def backtest(
    models: Any,
    table_or_observations: Any,
    *,
    cut: Any,
    horizon: float,
    threads: int | None = None,
    id: Any = None,
    time: Hashable | None = None,
    state: Any = None,
    states: Sequence[Any] | None = None,
    counts: Sequence[Hashable] | None = None,
    total: Any = None,
    cell_size: float | None = None,
    round_cells: bool | None = None,
    shares: bool | None = None,
    keep_improved: bool | None = None,
    built: Hashable | None = None,
    repaired: Any = None,
    renewed_by: Mapping[Hashable, Any] | None = None,
    sampling_weight: Hashable | None = None,
    wide: bool | None = None,
    along: Sequence[Hashable] | None = None,
    register: Any = None,
    dates: str | None = None,
    missing: Any = None,
) -> Backtest:
    """Fit to the inspections up to and including `cut`, and forecast each asset's last within `horizon` years of it.

    `models` is one model over states, a list, or a dict by name. `cut` is a year or a date, or a list of them. The
    data are `Histories`, `Ratings` or `Counts` from `from_inspections`, or a table with that method's keywords.
    A measure must be cut by that method, since `cut` is the date here.
    Every model is scored on the same assets, beside two baselines. Print the result for a verdict.
    """
    named = _named(models)
    if isinstance(horizon, bool) or not isinstance(horizon, Real) or not horizon > 0:  # type: ignore[operator]
        raise DataError(f"horizon must be a positive number of years, not {horizon!r}.")
    given = {"id": id, "time": time, "state": state, "states": states, "counts": counts, "total": total}
    given |= {"cell_size": cell_size, "round_cells": round_cells, "shares": shares, "keep_improved": keep_improved}
    given |= {"built": built, "repaired": repaired, "renewed_by": renewed_by, "sampling_weight": sampling_weight}
    given |= {"wide": wide, "along": along, "register": register, "dates": dates, "missing": missing}
    keywords = {name: value for name, value in given.items() if value is not None}
    whole = read_inspections(recipe := _recipe(table_or_observations, keywords))
    labels = list(cut) if np.ndim(cut) else [cut]
    cuts = np.array([in_years("cut", [label], whole.columns)[0] for label in labels])
    if not len(cuts) or np.isnan(cuts).any() or len(set(cuts)) < len(cuts):
        raise DataError(f"cut must be a year or a date, or a list of different ones, not {cut!r}.")
    trials = {
        label: run_trial(named, recipe, whole, year, float(horizon), label, threads)
        for label, year in zip(labels, cuts, strict=True)
    }
    result = Backtest.of(trials, whole, float(horizon))
    if len(result.excluded):
        warn(f"{unscored(result.excluded)} They are listed in result.excluded.")
    return result
