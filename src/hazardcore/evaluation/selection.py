"""Searches candidate covariates, stage by stage."""

import dataclasses
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import DataError
from ..estimation.predictors import Stage
from ..fitting.fit import Fit
from ..fitting.model import Model, announced
from ..inference.sampling import Sampling
from ..inference.waic import sum_se
from ..progress import progress_bar
from .comparison import check_criterion, warn_if_quasi

EXHAUSTIVE_LIMIT = 64  # Models.
_MOST_VALUES_KEPT = 50_000_000  # Models × rows. Past it, the worst models lose their difference's standard error.

Choice = frozenset[tuple[Stage, str]]  # The candidates included, each with its stage.


class Selection(NamedTuple):
    """Every model tried, best first, and the best one's fit."""

    table: pd.DataFrame
    best: Any


def search(options: Sequence[Any], score: Callable[[frozenset[Any]], float], exhaustive: bool) -> None:
    """Score every subset of the options, or climb from the empty set by adding, dropping or swapping one.

    `score` is lower for better subsets, and should remember its answers.
    """
    if exhaustive:
        for size in range(len(options) + 1):
            for subset in itertools.combinations(options, size):
                score(frozenset(subset))
        return
    current: frozenset[Any] = frozenset()
    score(current)
    while True:
        best = min([current, *(current ^ {option} for option in options)], key=score)
        if best == current:
            swaps = [current ^ {old, new} for old in options if old in current for new in options if new not in current]
            if (best := min([current, *swaps], key=score)) == current:
                return
        current = best


def _options(candidates: Any, stages: list[Stage]) -> list[tuple[Stage, str]]:
    if isinstance(candidates, str) or not len(candidates):
        raise DataError(f"candidates must list terms, such as ['bridge', 'traffic'], not {candidates!r}.")
    lists = [candidates] * len(stages) if all(isinstance(term, str) for term in candidates) else candidates
    if len(lists) != len(stages) or any(isinstance(terms, str) for terms in lists):
        raise DataError(f"candidates must be one list of terms, or one list for each of the {len(stages)} stages.")
    return [(stage, term) for stage, terms in zip(stages, lists, strict=True) for term in dict.fromkeys(terms)]


def select(
    model: Model[Any],
    data: Any,
    candidates: Sequence[Any],
    *,
    criterion: str = "waic",
    exhaustive: bool | None = None,
    draws: int = 1000,
    chains: int = 4,
    seed: Any = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> Selection:
    """Choose which candidate terms to add to each stage of `model`, whose own terms always stay.

    `candidates` is one list of terms for all stages, or a list for each. The search is exhaustive up to 64
    models and stepwise beyond, unless `exhaustive` says otherwise. Rows that lack any candidate are left out
    of every fit. `criterion` is "waic", which samples each model, or the much quicker "aic".
    """
    check_criterion(criterion, ("waic", "aic"))
    if not isinstance(model, Model) or not hasattr(model, "formula"):
        raise DataError(f"select needs a model with a formula, such as hc.MarkovHazard(), not {model!r}.")
    model._check_kind(data)
    base = model._formulas(data)
    stages: list[Stage] = [stage for stage in base if isinstance(stage, int)]
    options = _options(candidates, stages)
    if exhaustive is None:
        exhaustive = 2 ** len(options) <= EXHAUSTIVE_LIMIT
    # One seed for all models makes their Monte Carlo errors alike, so that less of it reaches the differences.
    sampling = Sampling("auto", draws, chains, 500, int(np.random.default_rng(seed).integers(2**62)), False)

    def formulas(choice: Choice) -> dict[Stage, str]:
        added = {stage: [term for s, term in options if s == stage and (s, term) in choice] for stage in stages}
        return {s: " + ".join([base[s]] * (base[s] != "1") + added[s]) or "1" for s in stages}

    def specified(choice: Choice) -> Model[Any]:
        texts = list(formulas(choice).values())
        return dataclasses.replace(model, formula=texts if len(texts) > 1 else texts[0])  # type: ignore[type-var]

    common = specified(frozenset(options))._complete(data)
    rows: dict[Choice, dict[str, Any]] = {}
    leader: list[Fit] = []
    by_unit: dict[Choice, Any] = {}

    def score(choice: Choice) -> float:
        if choice not in rows:
            rows[choice] = {f"stage {stage}": text for stage, text in formulas(choice).items()}
            candidate = specified(choice)
            try:
                problem = candidate._bind(common, threads)
            except DataError as error:
                if "collinear" not in str(error) or len(choice) < 2:
                    raise
                rows[choice].update({criterion: np.inf, "note": str(error)})
                return np.inf
            fit = candidate._sample(problem, sampling) if criterion == "waic" else candidate._fit(problem)
            value, parameters = (fit.waic, fit.p_waic) if criterion == "waic" else (fit.aic, fit._parameter_count)
            values = fit._posterior.waic.by_unit if criterion == "waic" else fit._basis.unit_loglik
            by_unit[choice] = (
                None if values is None else (values if criterion == "waic" else -2 * values).astype(np.float32)
            )
            if values is not None and len(by_unit) > 2 and len(by_unit) * len(values) > _MOST_VALUES_KEPT:
                del by_unit[max(by_unit.keys() - {choice}, key=score)]
            if not leader or value < min(row.get(criterion, np.inf) for row in rows.values()):
                leader[:] = [fit]
            rows[choice].update(
                {criterion: value, "parameters": parameters, "loglik": fit.loglik, "note": " ".join(fit.warnings)}
            )
            bar.update(1)
        return rows[choice][criterion]

    with progress_bar(2 ** len(options) if exhaustive else None, "Selecting", progress) as bar:
        search(options, score, exhaustive)
    order = sorted(rows, key=score)
    table = pd.DataFrame([rows[choice] for choice in order])
    table.insert(len(stages) + 1, "difference", table[criterion] - table[criterion].iloc[0])
    table.insert(
        len(stages) + 2, "difference_se", [_gap_se(by_unit.get(c), by_unit[order[0]], leader[0]) for c in order]
    )
    warn_if_quasi(leader[0])
    return Selection(table, announced(leader[0]))


def _gap_se(values: Any, best: Any, fit: Fit) -> float:
    if values is None:
        return np.nan
    weight = fit._basis.unit_weight
    return sum_se(values.astype(float) - best, np.ones(len(values)) if weight is None else weight)
