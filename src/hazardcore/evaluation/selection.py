"""Searches candidate covariates, stage by stage."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Generic, NamedTuple

import numpy as np
import pandas as pd

from .. import notebook
from ..data.partitioned import Observed, Partitioned
from ..errors import DataError
from ..estimation.partitions import usable_partitions
from ..estimation.predictors import Role, Stage, complete_rows
from ..estimation.subsets import EXHAUSTIVE_LIMIT, search
from ..fitting.fit import Fit
from ..fitting.model import Model, ModelFit, announced
from ..inference.sampling import Sampling
from ..inference.waic import sum_se
from ..progress import progress_bar
from .comparison import check_criterion, warn_if_quasi, warn_if_unreliable

_MOST_VALUES_KEPT = 50_000_000  # Models × rows. Past it, the worst models lose their difference's standard error.

Choice = frozenset[tuple[Stage, str]]  # The candidates included, each with its stage.


class Selection(NamedTuple, Generic[ModelFit]):
    """Every model that `hc.select` tried, and the best one's fit. It unpacks as `table, best`.

    Attributes:
        table: A row for each model, best first: each stage's formula under `stage 1` and so on, `waic` or `aic`, the
            `difference` from the best with its standard error `difference_se`, `parameters`, `loglik`, and a `note` of
            any warning. A model whose terms are collinear scores infinity.
        best: The fit of the best model.
    """

    table: pd.DataFrame
    best: ModelFit

    def _repr_html_(self) -> str:
        table = self.table.drop(columns="note").rename(columns={"difference_se": "difference se"})
        table = table.set_axis(pd.RangeIndex(1, len(table) + 1, name="rank"))
        formats = dict.fromkeys(["waic", "aic", "difference", "difference se", "loglik"], ",.1f")
        noted = int((self.table["note"] != "").sum())
        about = {
            "Best": repr(self.best.model),
            "Data": self.best.record.basis.described,
            "Models tried": len(table),
            "With a note": f"{noted:,}; see selection.table['note']" * bool(noted),
        }
        return notebook.card(
            "Selection",
            notebook.facts(about),
            notebook.cautions(self.best.warnings),
            notebook.table("Models, best first", table, "selection.table", formats),
        )


def _options(candidates: Any, stages: list[Stage]) -> list[tuple[Stage, str]]:
    if isinstance(candidates, str) or not len(candidates):
        raise DataError(f"candidates must list terms, such as ['bridge', 'traffic'], not {candidates!r}.")
    lists = [candidates] * len(stages) if all(isinstance(term, str) for term in candidates) else candidates
    if len(lists) != len(stages) or any(isinstance(terms, str) for terms in lists):
        raise DataError(f"candidates must be one list of terms, or one list for each of the {len(stages)} stages.")
    return [(stage, term) for stage, terms in zip(stages, lists, strict=True) for term in dict.fromkeys(terms)]


def _complete(model: Model[Any, ModelFit], data: Observed) -> Observed:
    """The observations without the rows that lack a covariate, which are reported."""
    formulas = model.formulas(data.state_count)
    if isinstance(data, Partitioned):
        return usable_partitions(data, formulas, None, model.group)[0]
    return complete_rows(data, formulas, None, model.group)[0].reported(since=data, holder="fit")


def select(
    model: Model[Any, ModelFit],
    data: Observed,
    candidates: Sequence[Any],
    *,
    criterion: str = "waic",
    exhaustive: bool | None = None,
    draws: int = 1000,
    chains: int = 4,
    seed: Any = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> Selection[ModelFit]:
    """Choose which candidate terms to add to each stage of a model.

    Rows that lack any candidate are left out of every fit, so that all are scored on the same rows.

    Args:
        model: A model with a formula, such as `hc.MarkovHazard()`. Its own terms always stay.
        data: The observations to fit.
        candidates: One list of terms for all stages, such as `["bridge", "traffic"]`, or a list for each stage.
        criterion: "waic", which samples each model, or the much quicker "aic".
        exhaustive: Whether to try every combination, or else to add, drop or swap one term at a time. By default the
            search is exhaustive up to 64 models.
        draws: For WAIC, the posterior draws of each chain, after warm-up.
        chains: For WAIC, the number of chains.
        seed: A whole number that makes the sampling repeatable. By default each call differs.
        threads: How many threads to use. By default `HAZARDCORE_NUM_THREADS`, or else every available core.
        progress: Whether to show a progress bar. By default it shows on a terminal or in a notebook.

    Returns:
        A `Selection`, with the `table` of the models tried and the `best` one's fit.

    Example:
        >>> table = hc.datasets.simulate_ratings(3000, seed=1)
        >>> data = hc.Ratings.from_inspections(table, id="asset", time="year", state="rating", states=range(1, 7))
        >>> candidates = [[], ["traffic"], ["traffic"], [], []]
        >>> ranked, best = hc.select(hc.MarkovHazard(), data, candidates, criterion="aic")
        >>> len(ranked), ranked["stage 2"][0]
        (4, 'traffic')
    """
    check_criterion(criterion, ("waic", "aic"))
    if not isinstance(model, Model) or "formula" not in model.arguments:
        raise DataError(f"select needs a model with a formula, such as hc.MarkovHazard(), not {model!r}.")
    data = model.accepted(data)
    base = {s: p.formula for s, p in model.formulas(data.state_count).items() if p.role in (Role.RATE, Role.SCALE)}
    stages = list(base)
    options = _options(candidates, stages)
    if exhaustive is None:
        exhaustive = 2 ** len(options) <= EXHAUSTIVE_LIMIT
    # One seed for all models makes their Monte Carlo errors alike, so that less of it reaches the differences.
    sampling = Sampling("auto", draws, chains, 500, int(np.random.default_rng(seed).integers(2**62)), False)

    def formulas(choice: Choice) -> dict[Stage, str]:
        added = {stage: [term for s, term in options if s == stage and (s, term) in choice] for stage in stages}
        return {s: " + ".join([base[s]] * (base[s] != "1") + added[s]) or "1" for s in stages}

    def specified(choice: Choice) -> Model[Any, ModelFit]:
        texts = list(formulas(choice).values())
        return dataclasses.replace(model, formula=texts if len(texts) > 1 else texts[0])  # type: ignore[type-var]

    common = _complete(specified(frozenset(options)), data)
    rows: dict[Choice, dict[str, Any]] = {}
    leader: list[ModelFit] = []
    by_unit: dict[Choice, Any] = {}
    doubts: dict[Choice, str] = {}

    def score(choice: Choice) -> float:
        if choice not in rows:
            rows[choice] = {f"stage {stage}": text for stage, text in formulas(choice).items()}
            candidate = specified(choice)
            try:
                problem = candidate.problem(common, threads)
            except DataError as error:
                if "collinear" not in str(error) or len(choice) < 2:
                    raise
                rows[choice].update({criterion: np.inf, "note": str(error)})
                return np.inf
            fit = candidate.fit_of(problem.sample(sampling) if criterion == "waic" else problem.fit(), problem.data)
            estimate, posterior = fit.record.estimate, fit.record.posterior
            value, parameters = (posterior.waic.value, fit.p_waic) if posterior else (fit.aic, len(estimate.point))
            values = posterior.waic.by_unit if posterior else fit.record.basis.unit_loglik
            by_unit[choice] = None if values is None else (values if posterior else -2 * values).astype(np.float32)
            if values is not None and len(by_unit) > 2 and len(by_unit) * len(values) > _MOST_VALUES_KEPT:
                del by_unit[max(by_unit.keys() - {choice}, key=score)]
            if not leader or value < min(row.get(criterion, np.inf) for row in rows.values()):
                leader[:] = [fit]
            doubts[choice] = doubt = fit.record.waic_doubt
            note = " ".join([*[f"WAIC is unreliable, as {doubt}."] * bool(doubt), *fit.warnings])
            rows[choice].update({criterion: value, "parameters": parameters, "loglik": fit.loglik, "note": note})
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
    warn_if_unreliable({repr(specified(choice)): doubts[choice] for choice in order if choice in doubts})
    return Selection(table, announced(leader[0], data))


def _gap_se(values: Any, best: ModelFit, fit: Fit) -> float:
    if values is None:
        return np.nan
    weight = fit.record.basis.unit_weight
    return sum_se(values.astype(float) - best, np.ones(len(values)) if weight is None else weight)
