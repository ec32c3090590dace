"""The stages between states: their formulas, and crude rates to start from."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...data.cells import net_flows
from ...data.clocks import among
from ...data.formula import parse
from ...data.observations import StatePairs
from ...errors import DataError
from ...estimation.predictors import SHARED, Formulas, Predictor, Role, Stage
from ...estimation.record import NEVER_REACHED
from ...kernels.transition import LOG_ZERO

_NEVER = -35.0  # A log exposure at which a stage is as good as never left.


def checked_formulas(formula: str | Sequence[str]) -> str | tuple[str, ...]:
    """One formula or a tuple of them, each of which parses."""
    is_list = isinstance(formula, list | tuple)
    for text in formula if is_list else [formula]:
        parse(text)  # type: ignore[arg-type]
    return tuple(formula) if is_list else formula  # type: ignore[return-value]


def checked_shared(shared: str | None) -> str | None:
    return shared if shared is not None and parse(shared).factors else None


def stage_formulas(
    formula: str | Sequence[str], states: int, shared: str | None = None, clocks: Sequence[str] = ()
) -> Formulas:
    """Those of the rates, followed by any that they share."""
    formulas = [formula] * (states - 1) if isinstance(formula, str) else formula
    if len(formulas) != states - 1:
        raise DataError(
            f"{states} states have {states - 1} stages, not {len(formulas)}. Give one formula, or one a stage."
        )

    def predictor(role: Role, text: str) -> Predictor:
        return Predictor(role, text, among(clocks, parse(text).variables))

    rates: Formulas = {stage: predictor(Role.RATE, text) for stage, text in enumerate(formulas, start=1)}
    return rates if shared is None else rates | {SHARED: predictor(Role.SHARED, shared)}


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
    undone: Array  # By pairs that improved.

    @classmethod
    def of(cls, data: StatePairs, pattern: Array, before: Array, after: Array) -> "Flows":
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
            weight @ np.maximum(-net_flows(before, after), 0) if data.is_noisy else np.zeros(passed.shape[1]),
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

    def causes(self, names: list[Any]) -> dict[Stage, str]:
        causes: dict[Stage, str] = {}
        for stage, (passed, stayed, name) in enumerate(zip(self.passed, self.stayed, names, strict=False), start=1):
            if not passed:
                causes[stage] = f"state {name} {'is never left' if stayed else NEVER_REACHED}"
            elif not stayed:
                causes[stage] = f"state {name} is always left at once"
        return causes
