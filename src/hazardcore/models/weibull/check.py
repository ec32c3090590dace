"""Sets observed renewals beside those that a Weibull fit expects."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...arrays import Array
from ...data.life_tables import band_edges, renewals_by_band
from ...data.lifetimes import Lifetimes
from ...estimation.problem import LogLikelihood, Problem
from ...fitting.bands import Bands, covariate_remedy, judge_bands
from ...fitting.verdict import TOLERANCE, Check, against, misfits
from ...forecast.weibull import Weibull
from .forecaster import LifeForecaster
from .groups import FEWEST_RENEWALS

_ERROR_DRAWS, _ERROR_ROWS = 100, 2000  # Enough for the relative error of a total.


class _Totals(NamedTuple):
    """Each is (point, band), with a last column for all ages."""

    expected: Array  # The hazard borne, which has the same mean as the renewals.
    placed: Array  # The failures found at inspections, shared among the ages of their ranges as the law says.
    blurred: Array  # How much less those tell of the band's hazard than as many failures at known ages.


def is_seen_once(data: Lifetimes) -> bool:
    """Whether every failure was found at a first inspection, so that no row's last age depends on its life."""
    return data.is_inspected and bool(((data.age == data.entry) & (data.latest > data.age))[data.event].all())


def _hazard(laws: Weibull, ages: Array) -> Array:
    return np.minimum(laws.cumulative_hazard(ages), 1e100)


def _seen_until(data: Lifetimes) -> tuple[Array, Array]:
    """The age up to which each row was at risk for sure, and the rows that failed unseen after it."""
    if data.is_inspected:
        return data.age, np.flatnonzero(data.latest > data.age)
    return data.exit_age, np.empty(0, np.intp)


def _unseen(gain: Array, whole: Array) -> tuple[Array, Array]:
    """Given a failure within a range of hazard `whole`: the mean hazard borne in its first `gain`, and the chance."""
    chance = np.expm1(-gain) / np.expm1(-whole)
    return np.maximum(chance + gain * np.exp(-whole) / np.expm1(-whole), 0), chance


def _totals(forecaster: LifeForecaster, data: Lifetimes, columns: Array, edges: Array, coefficients: Array) -> _Totals:
    shapes, log_scales = forecaster.parameters(columns, coefficients)
    laws, (until, rows) = Weibull.unchecked(shapes[:, None], np.exp(log_scales)), _seen_until(data)
    borne = np.array([_hazard(laws, np.clip(edge, data.entry, until)) @ data.weight for edge in edges])
    placed, told = np.zeros_like(borne), np.zeros_like(borne)
    if len(rows):
        laws = Weibull.unchecked(shapes[:, None], np.exp(log_scales[:, rows]))
        age, latest, weight = data.age[rows], data.latest[rows], data.weight[rows]
        base = _hazard(laws, age)
        whole, earlier = np.maximum(_hazard(laws, latest) - base, 1e-100), np.zeros_like(base)
        information = np.exp(-whole) / np.expm1(-whole) ** 2
        for k, edge in enumerate(edges[1:]):
            gain = np.where(edge >= latest, whole, _hazard(laws, np.clip(edge, age, latest)) - base)
            unseen, chance = _unseen(gain, whole)
            borne[k + 1] += unseen @ weight
            placed[k + 1], told[k], earlier = chance @ weight, (gain - earlier) ** 2 * information @ weight, gain
        told[-1] = whole**2 * information @ weight
    expected, placed = (
        np.column_stack([*np.diff(so_far, axis=0), so_far[-1] - so_far[0]]) for so_far in (borne, placed)
    )
    return _Totals(expected, placed, np.maximum(placed - told.T, 0))


def _relative_variance(forecaster: LifeForecaster, data: Lifetimes, columns: Array, edges: Array) -> Array:
    """Of the expected renewals, from the error of the estimate."""
    rows = np.arange(0, len(data), len(data) // _ERROR_ROWS + 1)
    totals = _totals(forecaster, data.subset(rows), columns[:, rows], edges, forecaster.draws(_ERROR_DRAWS, 0))
    return (totals.expected - totals.placed)[1:].var(axis=0) / np.maximum(totals.expected[0], 1e-100) ** 2


def _faults(table: pd.DataFrame, observed: Array, expected: Array, verdict: Array, fixed_shape: bool) -> list[str]:
    faults = []
    if verdict[-1]:
        faults.append(
            f"Assets are renewed {'sooner' if verdict[-1] > 0 else 'later'} than the model says. "
            f"Renewals: {against(observed[-1], expected[-1])}."
        )
    if len(odd := table[table["misfit"]]):
        worst = odd.loc[((odd["observed"] - odd["expected"]) ** 2 / (odd["expected"] + 1)).idxmax()]
        remedy = "free the shape" if fixed_shape else "add covariates or fit groups apart"
        faults.append(
            f"{len(odd)} of {len(table)} age bands differ from the model. The clearest is ages {worst['ages']}: "
            f"{against(worst['observed'], worst['expected'])}."
            + f" One Weibull curve does not describe these ages: {remedy}, and check the recording window."
            * (not verdict[-1])
        )
    return faults


def _along_covariates(
    forecaster: LifeForecaster, data: Lifetimes, columns: Array, widening: float
) -> tuple[pd.DataFrame | None, list[str]]:
    shapes, log_scales = forecaster.parameters(columns, forecaster.estimate.point[None])
    laws, covariates = Weibull.unchecked(shapes[0], np.exp(log_scales[0])), forecaster.predictors.read(data.columns)
    until, rows = _seen_until(data)
    borne = _hazard(laws, until) - _hazard(laws, data.entry)
    if len(rows):
        whole = np.maximum(_hazard(laws, data.latest) - _hazard(laws, data.age), 1e-100)[rows]
        borne[rows] += _unseen(whole, whole)[0]
    values = np.column_stack([data.event, borne, borne * widening, data.event]) * data.weight[:, None]
    bands = [Bands.of(name, column, data.weight) for name, column in covariates.items()]
    remedies = [covariate_remedy(name, column) for name, column in covariates.items()]
    if is_seen_once(data):
        bands.append(Bands.of("age when inspected", data.latest, data.weight))
        remedies.append("Free the shape if it is fixed, add covariates or fit groups apart.")
    return judge_bands(bands, [axis.totals(values).T[:, :, None] for axis in bands], ["renewals"], remedies)


def check_lives(forecaster: LifeForecaster, problem: Problem, bands: Any) -> Check:
    data, point = problem.data, forecaster.estimate.point
    assert isinstance(data, Lifetimes)
    held_out = data.fingerprint() != forecaster.record.basis.fingerprint
    edges, columns = band_edges(bands, data.latest.max()), forecaster.columns_of(data.columns)
    unknown = ~(forecaster.supported(1, columns) & ("shape" not in forecaster.record.not_estimable))
    if unknown.all():
        message = "Nothing could be compared: the fit has no estimate for these assets."
        table = pd.DataFrame(columns=["ages", "observed", "expected", "misfit"])
        return Check.of([], [message], [], table=table, log_score=np.nan, unit="renewals")
    notes = []
    if unknown.any():
        notes.append(f"{unknown.sum():,} assets for which the fit has no estimate are not compared or scored.")
        data, columns = data.subset(np.flatnonzero(~unknown)), columns[:, ~unknown]
    expected, placed, blurred = (part[0] for part in _totals(forecaster, data, columns, edges, point[None]))
    lives = data.lives
    if data.is_inspected:
        lives = lives._replace(event=data.event & (data.latest == data.age))
        notes.append("A failure found at an inspection is shared among the ages of its range as the model says.")
    observed = np.append(renewals_by_band(lives, edges) + placed[:-1], data.renewals)
    sharpness = 1 - blurred / (observed + 1)  # Sharing by the model shrinks both chance and a real difference.
    variance = expected * sharpness
    variance += expected**2 * _relative_variance(forecaster, data, columns, edges) if held_out else 0
    verdict = misfits(observed, expected, variance, data.renewals, TOLERANCE * sharpness)
    names = [f"{start:g}-{stop:g}" for start, stop in zip(edges[:-1], edges[1:], strict=True)]
    table = pd.DataFrame({"ages": names, "observed": observed[:-1], "expected": expected[:-1]})
    table = table.assign(misfit=verdict[:-1] != 0)[(observed + expected)[:-1] > 0].reset_index(drop=True)
    faults = _faults(table, observed, expected, verdict, forecaster.details.fixed_shape is not None)
    log_score = float(np.average(LogLikelihood(problem).pointwise(point)[~unknown], weights=data.weight))
    along, more = _along_covariates(
        forecaster, data, columns, 1 + held_out * data.total_weight() / forecaster.record.basis.weight
    )
    few = ["Too few renewals were seen or expected to tell a good model from a bad one."]
    obstacles = few if max(observed[-1], expected[-1]) < FEWEST_RENEWALS and not faults else []
    return Check.of(faults + more, obstacles, notes, table=table, bands=along, log_score=log_score, unit="renewals")
