"""The effects of covariates, as comparisons between two assets that differ in nothing else.

Comparing assets, and not reading coefficients, gives one meaning to categories, splines and interactions alike.
"""

import contextlib
import math
from collections.abc import Hashable, Iterator
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import DataError
from ..estimation.predictors import Role, Stage
from ..fitting.fit import Fit
from ..states.fit import StateFit
from . import rounding
from .grid import Column, as_written, in_order
from .page import Page
from .typical import Spreads, is_category, quantile, usual_values
from .words import Words

_ROLES = (Role.RATE, Role.SCALE, Role.DELAY, Role.SHARE)
_TIMES, _MOST_TIMES = 2, 100  # From the first on, a ratio is not given in percent.
_NONE = 1e-9  # Of a log ratio.


class Effect(NamedTuple):
    variable: Hashable
    value: Any
    reference: Any
    stage: Stage | None  # None for every stage of wear.
    role: Role
    ratios: Array  # The estimate and its limits.


def _two_values(spread: pd.Series) -> list[float]:
    """A low and a high one, rounded but within the range seen."""
    least, most = spread.index.min(), spread.index.max()
    low, high = quantile(spread, 0.25), quantile(spread, 0.75)
    low, high = (low, high) if low < high else (least, most)
    if low == high or len(spread) == 2:
        return list(dict.fromkeys([float(least), float(most)]))
    digits = -math.floor(math.log10((high - low) / 2))
    return [own if least <= (own := round(value, digits)) <= most else value for value in (low, high)]


def _columns(fit: Fit, usual: dict[Any, Any], spreads: Spreads, name: Hashable, values: list[Any]) -> Array:
    own = {other: values if other == name else [value] * len(values) for other, value in usual.items()}
    covariates = {
        other: pd.Categorical(cells, spreads[other].index.categories)
        if is_category(spreads[other])
        else np.array(cells, float)
        for other, cells in own.items()
    }
    return fit.record.predictors.columns(covariates, len(values))


def _of_variable(fit: Fit, spreads: Spreads, name: Hashable) -> Iterator[Effect]:
    predictors, estimate, spread = fit.record.predictors, fit.record.estimate, spreads[name]
    values = spread.index.tolist() if is_category(spread) else _two_values(spread)
    count = (
        0 if fit.record.posterior is None else fit.draws[..., 0].size
    )  # So that limits agree with the coefficients'.
    columns, draws = _columns(fit, usual_values(spreads), spreads, name, values), fit.forecaster.draws(count, 0)
    base = int(np.count_nonzero(columns, axis=0).argmin()) if is_category(spread) else 0
    stages = [s for s, role in predictors.roles.items() if role in _ROLES]
    uses = {s: any(name in predictors.designs[part].levels for part in predictors.parts(s)) for s in stages}
    found = {}
    for stage in filter(uses.__getitem__, stages):
        logs, matrix, places = (
            predictors.linear(stage, columns, draws),
            predictors.matrix(stage, columns),
            predictors.places(stage),
        )
        logs, contrasts = logs - logs[:, [base]], (matrix - matrix[:, [base]]).T
        logs[:, ~estimate.supports(contrasts, places)] = np.nan
        if len(draws) > 1:
            limits = fit.forecaster.limits(logs)
        else:
            variances = (contrasts @ estimate.covariance[np.ix_(places, places)] * contrasts).sum(axis=1)
            limits = logs + NormalDist().inv_cdf(estimate.tail) * np.sqrt(np.maximum(variances, 0)) * [[1], [-1]]
        found[stage] = np.exp(np.clip(np.vstack([logs[0], limits]), -50, 50))
    rates = predictors.stages(Role.RATE)
    if len(rates) > 1 and all(s in found and np.allclose(found[s], found[rates[0]], _NONE, 0, True) for s in rates):
        found = {None: found[rates[0]]} | {s: own for s, own in found.items() if s not in rates}  # type: ignore[assignment]
    for k, value in enumerate(values):
        for stage, ratios in found.items() if k != base else ():
            yield Effect(name, value, values[base], stage, predictors.roles.get(stage, Role.RATE), ratios[:, k])


def effects(fit: Fit, spreads: Spreads) -> list[Effect]:
    found: list[Effect] = []
    for name in spreads:
        with contextlib.suppress(DataError):  # A term without a value there, which the coefficients still show.
            found += _of_variable(fit, spreads, name)
    return found


def _change(say: Words, role: Role, ratio: float) -> str:
    if ratio >= _TIMES:
        times = rounding.rounded(ratio) if ratio <= _MOST_TIMES else say("over {years}", years=_MOST_TIMES)
        others = {
            Role.SCALE: say("lasts {times} times as long", times=times),
            Role.SHARE: say("odds {times} times as high", times=times),
        }
        return others.get(role) or say("{times} times as fast", times=times)
    by = rounding.percent(abs(ratio - 1))
    more, less = {
        Role.SCALE: (say("{by} longer life", by=by), say("{by} shorter life", by=by)),
        Role.SHARE: (say("{by} higher odds", by=by), say("{by} lower odds", by=by)),
    }.get(role, (say("{by} faster", by=by), say("{by} slower", by=by)))
    return more if ratio >= 1 else less


def _value(value: Any) -> str:
    if not isinstance(value, float):
        return as_written(value)
    return rounding.rounded(value, 6) if abs(value) >= 10_000 else f"{value:.6g}"  # A year has no comma.


def _sentence(say: Words, effect: Effect) -> str:
    ratio, reference = effect.ratios[0], _value(effect.reference)
    if isinstance(effect.reference, float):
        reference = say("at {value}", value=reference)
    elif reference.isdigit():  # A bare code would read as a quantity.
        reference = f"“{reference}”"
    if np.isnan(ratio):
        return say("cannot be compared with {reference}", reference=_value(effect.reference))
    change = _change(say, effect.role, ratio)
    if ratio >= _TIMES:
        return say("{change} as {reference}", change=change, reference=reference)
    return say("{change} than {reference}", change=change, reference=reference)


def _certainty(say: Words, effect: Effect) -> str:
    ratio, lower, upper = effect.ratios
    if np.isnan(ratio):
        return rounding.DASH
    span = say("{lower} to {upper}", lower=_change(say, effect.role, lower), upper=_change(say, effect.role, upper))
    return say("May be chance: {span}", span=span) if lower < 1 < upper else span


def stage_words(say: Words, fit: Fit, stage: Stage | None) -> str:
    role = Role.RATE if stage is None else fit.record.predictors.roles[stage]
    if stage is None or role is Role.SHARED:
        return say("every stage")
    if role is Role.PROBABILITY and isinstance(fit, StateFit):
        return say.state(fit.states[int(stage) - 1])
    if isinstance(stage, int):
        return (
            " → ".join(map(say.state, fit.states[stage - 1 : stage + 1]))
            if isinstance(fit, StateFit)
            else say("service life")
        )
    names = {Role.DELAY: say("start of wear"), Role.SHARE: say("early deterioration")}
    return names.get(role) or say.plain(stage)


def add_effects(page: Page, fit: Fit, spreads: Spreads) -> None:
    if not (found := effects(fit, spreads)):
        return
    say = page.say
    page.section(say("What makes a difference"))
    page.paragraph(
        say(
            "Each row compares two assets that are typical in every other way. A number is compared at a high and a "
            "low value of the records. These are associations, and need not be causes."
        )
    )
    sentences = [_sentence(say, effect) for effect in found]
    by_size = [sentences[k] for k in np.argsort([effect.ratios[0] for effect in found])]
    columns = [
        Column(say("With"), in_order([f"{effect.variable} = {_value(effect.value)}" for effect in found]), None, True),
        Column(say("Stage"), in_order([stage_words(say, fit, effect.stage) for effect in found]), None, True),
        Column(say("Effect"), pd.Categorical(sentences, in_order(by_size).categories)),
        Column(say("Range"), [_certainty(say, effect) for effect in found]),
    ]
    page.grid(say("Effects"), columns)
