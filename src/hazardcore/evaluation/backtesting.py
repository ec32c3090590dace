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
    """Would a model have been right? Fit it to the past, and score it on what was found later.

    Each model is fitted to the inspections up to and including `cut`, and forecasts each asset's last inspection within
    `horizon` years of it. Every model is scored on the same assets, beside two baselines.

    The keywords from `id` on are for a table, which they read as `Histories.from_inspections` does, or with `counts` as
    `Counts.from_inspections` does. None leaves that method's default. A measure must be cut by that method beforehand,
    since `cut` is the date here.

    Args:
        models: One model over states, a list of them, or a dict of them by name.
        table_or_observations: `Histories`, `Ratings` or `Counts` from `from_inspections`, or a table of inspections.
            Either must be in memory.
        cut: The last year or date that the fits may know, or a list of them. Beside dated inspections, 2009 is the
            start of that year.
        horizon: How many years after the cut are forecast.
        threads: How many threads to use. By default `HAZARDCORE_NUM_THREADS`, or else every available core.
        id: The column that identifies the asset, or a list of columns that do so together.
        time: The column of inspection dates or years.
        state: The column of ratings; or a list of columns, best first, one of which holds a mark.
        states: The labels from best to worst. An inner list merges labels.
        counts: In place of `state`, the columns of the amount in each state, best first.
        total: With `counts`, the section's whole amount, as a column or a number. The best state is then the remainder.
        cell_size: With `counts`, the size of one cell in the table's unit; by default 1.
        round_cells: With `counts`, whether to round to whole cells.
        shares: With `counts`, whether to keep a pair whose total was re-measured.
        keep_improved: With `counts`, whether to fit to the pairs that improved too.
        built: The column of construction dates.
        repaired: A column with the date of the last repair, or a table of ids and dates.
        renewed_by: The column of the kinds of work, and the only kinds that renew an asset, as in
            `{"work": ["overlay"]}`. By default every repair does.
        sampling_weight: For a sample, the column of how many assets of the network each row represents.
        wide: Whether the inspections are in columns named by years or dates.
        along: The two columns of distances, from and to, along the route `id`. They match sections that each survey
            cuts differently.
        register: A table with a row for each asset, whose columns are joined on `id`.
        dates: How to read dates that could mean two things: "day-first", "month-first", "year-first", "excel", "yyyymm"
            or "years". By default the column must settle it.
        missing: Further spellings of a missing value, such as `[-999, "not seen"]`. One written as "rating=0" applies
            to that column alone.

    Returns:
        A `Backtest`. Print it for the scores and a verdict.

    Example:
        >>> table = hc.datasets.simulate_ratings(500, seed=1)
        >>> keys = dict(id="asset", time="year", state="rating", states=[1, 2, 3, 4, 5, 6])
        >>> result = hc.backtest(hc.MarkovHazard(), table, cut=2016, horizon=6, **keys)
        >>> result.table.index.tolist()
        ['MarkovHazard', 'no change', 'proportions']
        >>> round(float(result.table["rps"]["MarkovHazard"]), 2)
        0.31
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
