"""Agrees covariates and designs across the partitions of a Dask table."""

import dataclasses
from collections.abc import Hashable
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from ..data.design import Covariates, Design, levels_of
from ..data.formula import parse
from ..data.formula_statistics import pooled_statistics
from ..data.observations import Observations
from ..data.partitioned import Partitioned, Tally, tally
from ..errors import DataError
from .predictors import Formulas, Predictors, Ranges, complete_rows, seen_by_designs


def _survey(
    part: Observations, formulas: Formulas, known: Predictors | None, group: Hashable | None
) -> tuple[Tally, dict[str, Any], list[Ranges]]:
    """What is usable, and for each categorical variable the levels that it lists and those that it uses."""
    kept, covariates = complete_rows(part, formulas, known, group)
    found = {
        name: (values.categories.tolist(), levels_of(values)) if isinstance(values, pd.Categorical) else None
        for name, values in covariates.items()
    }
    return tally(kept), found if len(kept) else {}, seen_by_designs(kept, covariates, formulas)[1]


def _kept(part: Observations, known: Predictors, group: Hashable | None) -> Observations:
    return complete_rows(part, known.formulas, known, group)[0]


def _union(listed: list[list[Any]], used: list[list[Any]]) -> list[Any]:
    """The levels used anywhere: in the order that all partitions list them in, or else sorted."""
    levels = {level for part in used for level in part}
    if all(part == listed[0] for part in listed):
        return [level for level in listed[0] if level in levels]
    return sorted(levels, key=lambda level: (isinstance(level, str), level))


def _reading(formulas: Formulas, levels: dict[str, Any]) -> Predictors:
    """Predictors that know no more than how to read each variable."""
    return Predictors.of(formulas, lambda text: Design(text, (), {v: levels[v] for v in parse(text).variables}, {}, {}))


def _learn(part: Observations, reading: Predictors) -> tuple[int, dict[str, Design]]:
    covariates = seen_by_designs(part, reading.read(part.columns), reading.formulas)[0]
    designs = {design.formula: design for design in reading.designs.values()}
    return len(part), {text: Design.learn(text, covariates, len(part), d.levels) for text, d in designs.items()}


def _pooled_transform(code: str, states: list[dict[str, Any]], rows: list[int]) -> dict[str, Any]:
    """What a stateful transform or a factor's statistics would have learnt from all rows at once."""
    if "statistics" in states[0]:
        return pooled_statistics(states)
    if set(states[0]) != {"ddof", "center", "scale"}:
        if any(repr(state) != repr(states[0]) for state in states):
            raise DataError(
                f"{code} learns from all rows at once, which a partitioned table does not allow. Give its knots and "
                "bounds explicitly, or write powers as I(x**2)."
            )
        return states[0]
    pooled, counts, ddof = dict(states[0]), np.array(rows), states[0]["ddof"]
    centres = np.array([state["center"] or 0.0 for state in states], float)
    centre = centres @ counts / counts.sum()
    if pooled["center"] is not None:
        pooled["center"] = centre
    if isinstance(pooled["scale"], np.floating):  # One that the formula gives is an array.
        within = np.nan_to_num(np.array([state["scale"] for state in states], float)) ** 2 @ (counts - ddof)
        pooled["scale"] = np.sqrt((within + (centres - centre) ** 2 @ counts) / (counts.sum() - ddof))
    return pooled


def _first_row(part: Observations, reading: Predictors) -> Covariates:
    return {name: values[:1] for name, values in reading.read(part.columns).items()}


def _pooled_predictors(data: Partitioned, reading: Predictors) -> Predictors:
    rows, learnt = zip(*data.map(_learn, reading), strict=True)
    (example,) = data.workers.gather(data.submit(_first_row, reading, where=data.first_with_rows()))
    pooled = {}
    for text, first in learnt[0].items():
        parts = [designs[text] for designs in learnt]
        listed = {factor: [part.categories[factor] for part in parts] for factor in first.categories}
        pooled[text] = dataclasses.replace(
            first,
            transforms={
                c: _pooled_transform(c, [p.transforms[c] for p in parts], list(rows)) for c in first.transforms
            },
            categories={factor: _union(levels, levels) for factor, levels in listed.items()},
        ).with_terms(example)
    return Predictors.of(reading.formulas, pooled.__getitem__)


def usable_partitions(
    data: Partitioned, formulas: Formulas, known: Predictors | None, group: Hashable | None
) -> tuple[Partitioned, Predictors]:
    """The rows that lack nothing, and designs that every partition shares."""
    reading = known
    tallies, found, ranges = zip(*data.map(_survey, formulas, reading, group), strict=True)
    if reading is None:
        names = dict.fromkeys(name for predictor in formulas.values() for name in parse(predictor.formula).variables)
        kinds = {name: {part[name] is None for part in found if part} for name in names}
        reading = _reading(formulas, {name: [] if False in kinds[name] else None for name in names})
        if any(len(kind) > 1 for kind in kinds.values()):  # Text that looks like numbers in some partitions only.
            tallies, found, ranges = zip(*data.map(_survey, formulas, reading, group), strict=True)
    kept = data.after(partial(_kept, known=reading, group=group), list(tallies)).reported(since=data, holder="fit")
    if known is not None:
        return kept, known.widened(*chain(*ranges))
    seen = {name: [part[name] for part in found if part and part[name]] for name in names}
    levels = {name: _union(*map(list, zip(*parts, strict=True))) if parts else None for name, parts in seen.items()}
    return kept, _pooled_predictors(kept, _reading(formulas, levels)).widened(*chain(*ranges))
