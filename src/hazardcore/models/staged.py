"""What the hazard models share: a log rate for each stage, and crude rates to start from."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._errors import DataError
from .._types import Array
from ..data.formula import parse
from ..data.scaling import Moments
from ..inference.likelihood import Likelihood
from ..inference.tiled import TiledLikelihood
from ..kernels.tiles import Rows
from ..kernels.transition import LOG_ZERO
from .hazard_fit import HazardFit
from .model import Model
from .problem import Problem
from .regression import Coordinates, Predictors, Stage, complete_rows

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


class Flows(NamedTuple):
    """Weighted totals, which add across partitions."""

    passed: Array  # Through each stage.
    stayed: Array  # Found in each stage's state at the later inspection.
    time: Array  # Roughly, spent in that state.
    totals: Array  # Of the weight, of weight × interval, and the number of rows that start in the worst state.

    @classmethod
    def of(cls, data: Any, pattern: Array, before: Array, after: Array) -> "Flows":
        """From each row's pattern, and the patterns' amounts by state."""
        weight = np.bincount(pattern, data.weight, len(before))
        years = np.bincount(pattern, data.weight * data.interval, len(before))
        passed = (before - after).cumsum(axis=1)[:, :-1]
        passed[passed < 1e-9 * before.sum(axis=1, keepdims=True)] = 0
        present = 0.5 * (before + after)[:, :-1] + 0.2 * np.maximum(passed - before[:, :-1], 0)
        idle = np.count_nonzero((before[:, :-1].sum(axis=1) == 0).take(pattern))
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
    likelihood: str | None = None


@dataclass(frozen=True)
class StagedModel(Model[HazardFit]):
    """A model in which stage s has the rate exp(x·β_s)."""

    formula: str | Sequence[str] = "1"

    _fit_class = HazardFit

    def __post_init__(self) -> None:
        object.__setattr__(self, "formula", checked_formulas(self.formula))

    @abstractmethod
    def _outcomes(self, data: Any) -> Outcomes: ...

    @abstractmethod
    def _describe(self, data: Any, likelihood: str | None) -> dict[str, Any]:
        """The problem's family, details, notes, and whether it is a quasi-likelihood."""

    def _formulas(self, data: Any) -> dict[Stage, str]:
        return stage_formulas(self.formula, len(data.states))

    def _problem(self, data: Any, threads: int, known: Predictors | None) -> Problem:
        formulas = self._formulas(data)
        kept, covariates = complete_rows(data, formulas, known)
        kept._reported(since=data, holder="fit")
        outcomes = self._outcomes(kept)
        predictors = known or Predictors.learn(formulas, covariates, len(kept))
        columns = predictors.columns(covariates, len(kept), [log_years(kept.interval)], kept.rows)
        coordinates = Coordinates(predictors, Moments.of(columns[:-1], kept.weight), identified=known is None)
        rows = Rows(columns, outcomes.pattern, kept.weight, outcomes.kernel)
        likelihood = TiledLikelihood(rows, coordinates.layout, threads)
        return self._posed(kept, likelihood, coordinates, outcomes.flows, outcomes.likelihood)

    def _posed(
        self, data: Any, likelihood: Likelihood, coordinates: Coordinates, flows: Flows, name: str | None
    ) -> Problem:
        described = self._describe(data, name)
        if idle := int(flows.totals[2]):
            note = f"{idle:,} start in the worst state and carry no information, which leaves {len(data) - idle:,}"
            described["notes"] = (note, *described["notes"])
        rates = flows.crude_log_rates
        return Problem(
            data=data,
            likelihood=likelihood,
            coordinates=coordinates,
            starts=[coordinates.at_levels(rates)],
            prior=coordinates.default_prior(dict.fromkeys(rates, flows.one_an_interval)),
            causes=flows.causes,
            **described,
        )
