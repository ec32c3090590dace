"""What the hazard models share: a log rate for each stage, and crude rates to start from."""

from abc import abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...data.design import Covariates
from ...data.formula import parse
from ...data.observations import MISSING
from ...data.partitioned import Partitioned
from ...data.scaling import Moments
from ...errors import DataError
from ...estimation.partitions import usable_partitions
from ...estimation.predictors import Coordinates, Predictors, Stage, complete_rows
from ...estimation.problem import Problem
from ...estimation.record import Estimate, Posterior
from ...fitting.model import Model
from ...inference.grouped import LOG_VARIANCES, GroupedLikelihood
from ...inference.likelihood import Likelihood
from ...inference.newton import Optimum
from ...inference.tiled import TiledLikelihood
from ...kernels.tiles import Layout, Rows
from ...kernels.transition import LOG_ZERO
from .fit import HazardFit
from .heterogeneity import (
    HETEROGENEITY,
    PRIOR_LEVEL,
    PRIOR_SD,
    check_group_count,
    describe_groups,
    maximise_mixed,
    review_mixed,
)
from .mixed_fit import MixedFit
from .partitions import partitioned_problem

_NEVER = -35.0  # A log exposure at which a stage is as good as never left.


def checked_formulas(formula: str | Sequence[str]) -> str | tuple[str, ...]:
    """One formula or a tuple of them, each of which parses."""
    is_list = isinstance(formula, list | tuple)
    for text in formula if is_list else [formula]:
        parse(text)  # type: ignore[arg-type]
    return tuple(formula) if is_list else formula  # type: ignore[return-value]


def stage_formulas(formula: str | Sequence[str], states: int) -> dict[Stage, str]:
    formulas = [formula] * (states - 1) if isinstance(formula, str) else formula
    if len(formulas) != states - 1:
        raise DataError(
            f"{states} states have {states - 1} stages, not {len(formulas)}. Give one formula, or one a stage."
        )
    return dict(enumerate(formulas, start=1))


def log_years(years: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.maximum(np.log(years), LOG_ZERO)


def movements(before: Array, after: Array) -> tuple[Array, Array]:
    """For patterns of amounts by state: how much passed each stage, and roughly how much was there on average."""
    passed = (before - after).cumsum(axis=1)[:, :-1]
    passed[passed < 1e-9 * before.sum(axis=1, keepdims=True)] = 0
    return passed, 0.5 * (before + after)[:, :-1] + 0.2 * np.maximum(passed - before[:, :-1], 0)


class Flows(NamedTuple):
    """Weighted totals, which add across partitions."""

    passed: Array  # Through each stage.
    stayed: Array  # Found in each stage's state at the later inspection.
    time: Array  # Roughly, spent in that state.
    totals: Array  # Of the weight, of weight × interval, and of the weight that starts in the worst state.

    @classmethod
    def of(cls, data: Any, pattern: Array, before: Array, after: Array) -> "Flows":
        """From each row's pattern, and the patterns' amounts by state."""
        weight = np.bincount(pattern, data.weight, len(before))
        years = np.bincount(pattern, data.weight * data.interval, len(before))
        passed, present = movements(before, after)
        idle = weight[before[:, :-1].sum(axis=1) == 0].sum()
        return cls(
            np.einsum("p,ps->s", weight, passed),
            np.einsum("p,ps->s", weight, after[:, :-1]),
            np.einsum("p,ps->s", years, present),
            np.array([weight.sum(), years.sum(), idle]),
        )

    @property
    def one_an_interval(self) -> float:
        """The log rate of one move in an average interval."""
        if not self.totals[1]:
            raise DataError("Every interval is 0, so no rate can be estimated.")
        return float(np.log(self.totals[0] / self.totals[1]))

    @property
    def crude_log_rates(self) -> dict[Stage, float]:
        return {
            stage: float(np.log(passed / time)) if passed and time else self.one_an_interval + _NEVER
            for stage, (passed, time) in enumerate(zip(self.passed, self.time, strict=True), start=1)
        }

    @property
    def causes(self) -> dict[Stage, str]:
        causes: dict[Stage, str] = {}
        for stage, (passed, stayed) in enumerate(zip(self.passed, self.stayed, strict=True), start=1):
            if not passed:
                causes[stage] = f"state {stage} is never {'left' if stayed else 'reached'}"
            elif not stayed:
                causes[stage] = f"state {stage} is always left at once"
        return causes


class Outcomes(NamedTuple):
    """A model's view of what was observed."""

    pattern: Array
    kernel: Any  # For `kernels.likelihood.terms`.
    flows: Flows
    amounts: tuple[Array, Array]  # Before and after, (pattern, state).
    likelihood: str | None = None


class Prepared(NamedTuple):
    """Rows of one table or partition, ready for the kernels once their columns' scaling is known."""

    rows: Rows
    outcomes: Outcomes
    moments: Moments
    group: Array | None
    details: dict[str, Any]

    def plain(self, layout: Layout, threads: int) -> Likelihood:
        """The likelihood without heterogeneity."""
        if self.group is not None:
            layout = layout._replace(first_coefficient=layout.first_coefficient[:-1], column=layout.column[:-1])
        return TiledLikelihood(self.rows, layout, threads)

    def likelihood(self, layout: Layout, threads: int) -> Likelihood:
        if self.group is None:
            return self.plain(layout, threads)
        passed, present = movements(*self.outcomes.amounts)
        return GroupedLikelihood(self.rows, layout, self.group, np.maximum(passed, 0).sum(axis=1), present, threads)


class StagedModel(Model[HazardFit]):
    """A model in which stage s has the rate exp(x·β_s), perhaps times a multiplier for each group."""

    formula: str | Sequence[str]
    heterogeneity: Hashable | None

    _takes_partitions = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "formula", checked_formulas(self.formula))
        if not isinstance(self.heterogeneity, Hashable) or isinstance(self.heterogeneity, bool):
            raise DataError(f"heterogeneity must name one column of group labels, not {self.heterogeneity!r}.")

    def __repr__(self) -> str:
        given = {name: value for name, value in vars(self).items() if value not in (None, "auto")}
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in given.items())})"

    @property
    def _fit_class(self) -> type:  # type: ignore[override]
        return HazardFit if self.heterogeneity is None else MixedFit

    @abstractmethod
    def _outcomes(self, data: Any) -> Outcomes: ...

    @abstractmethod
    def _describe(self, data: Any, likelihood: str | None) -> dict[str, Any]:
        """The problem's family, details, notes, and whether it is a quasi-likelihood."""

    def _formulas(self, data: Any) -> dict[Stage, str]:
        formulas = stage_formulas(self.formula, len(data.states))
        return formulas if self.heterogeneity is None else {**formulas, HETEROGENEITY: "1"}

    def _usable(self, data: Any, known: Predictors | None) -> tuple[Any, Covariates]:
        """The rows that have a group and every covariate, and their covariates."""
        if self.heterogeneity is not None:
            data = data.without(data.columns.labels(self.heterogeneity)[0] < 0, MISSING)
        return complete_rows(data, self._formulas(data), known)

    def _complete(self, data: Any) -> Any:
        if isinstance(data, Partitioned):
            return usable_partitions(self, data, None)[0]
        return self._usable(data, None)[0].reported(since=data, holder="fit")

    def _prepare(self, data: Any, covariates: Covariates, predictors: Predictors) -> Prepared:
        outcomes = self._outcomes(data)
        columns = predictors.columns(covariates, len(data), [log_years(data.interval)], data.rows)
        group, details = None, {}
        if self.heterogeneity is not None:
            group, labels = data.columns.labels(self.heterogeneity)
            details = describe_groups(labels, group, columns[:-1], data.weight)
        rows = Rows(columns, outcomes.pattern, data.weight, outcomes.kernel)
        return Prepared(rows, outcomes, Moments.of(columns[:-1], data.weight), group, details)

    def _problem(self, data: Any, threads: int, known: Predictors | None) -> Problem:
        if isinstance(data, Partitioned):
            return partitioned_problem(self, data, threads, known)
        kept, covariates = self._usable(data, known)
        kept.reported(since=data, holder="fit")
        predictors = known or Predictors.learn(self._formulas(data), covariates, len(kept))
        prepared = self._prepare(kept, covariates, predictors)
        coordinates = Coordinates(predictors, prepared.moments, identified=known is None)
        problem = self._posed(
            kept,
            prepared.likelihood(coordinates.layout, threads),
            coordinates,
            prepared.outcomes.flows,
            prepared.outcomes.likelihood,
        )
        if prepared.group is None:
            return problem
        if known is None:
            check_group_count(self.heterogeneity, len(prepared.details["group_table"]))
        nested = partial(prepared.plain, coordinates.layout, threads)
        return replace(problem, groups=prepared.group, nested=nested, details=problem.details | prepared.details)

    def _posed(
        self, data: Any, likelihood: Likelihood, coordinates: Coordinates, flows: Flows, name: str | None
    ) -> Problem:
        described = self._describe(data, name)
        if idle := flows.totals[2]:
            rest = flows.totals[0] - idle
            note = f"{idle:,.10g} start in the worst state and carry no information, which leaves {rest:,.10g}"
            described["notes"] = (note, *described["notes"])
        rates = flows.crude_log_rates
        levels = dict.fromkeys(rates, flows.one_an_interval)
        return Problem(
            data=data,
            likelihood=likelihood,
            coordinates=coordinates,
            starts=[coordinates.at_levels({**rates, HETEROGENEITY: PRIOR_LEVEL})],
            prior=coordinates.default_prior({**levels, HETEROGENEITY: PRIOR_LEVEL}, {HETEROGENEITY: PRIOR_SD}),
            causes={**flows.causes, HETEROGENEITY: "the data do not tell the groups' multipliers from the rates"},
            **described,
        )

    def _maximise(self, problem: Problem, max_iterations: int) -> Optimum:
        return (super()._maximise if self.heterogeneity is None else maximise_mixed)(problem, max_iterations)

    def _not_estimable(self, problem: Problem, estimate: Estimate) -> dict[Stage, str]:
        found = super()._not_estimable(problem, estimate)
        if estimate.point[-1] <= LOG_VARIANCES[0]:  # A variance of 0 is an estimate, though its log is not.
            found.pop(HETEROGENEITY, None)
        return found

    def _review(
        self, problem: Problem, estimate: Estimate, posterior: Posterior | None
    ) -> tuple[dict[str, Any], list[str]]:
        return ({}, []) if self.heterogeneity is None else review_mixed(problem, estimate, posterior)
