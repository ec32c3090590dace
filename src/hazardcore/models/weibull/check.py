"""Sets observed renewals beside those that a Weibull fit expects."""

from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Array
from ...data.life_tables import band_edges, renewals_by_band
from ...data.lifetimes import Lifetimes
from ...estimation.problem import LogLikelihood, Problem
from ...fitting.verdict import AGREE, Check, against, misfits
from ...forecast.weibull import Weibull
from .forecaster import LifeForecaster

_ERROR_DRAWS, _ERROR_ROWS = 100, 2000  # Enough for the relative error of a total.


def _expected(forecaster: LifeForecaster, data: Lifetimes, columns: Array, edges: Array, coefficients: Array) -> Array:
    """The hazard borne (point, band), which has the same mean as the renewals. A last column is the total."""
    shapes, log_scales = forecaster.parameters(columns, coefficients)
    laws, exit_age = Weibull.unchecked(shapes[:, None], np.exp(log_scales)), data.exit_age
    so_far = [
        np.minimum(laws.cumulative_hazard(np.clip(edge, data.entry, exit_age)), 1e100) @ data.weight for edge in edges
    ]
    return np.column_stack([*np.diff(so_far, axis=0), so_far[-1] - so_far[0]])


def _relative_variance(forecaster: LifeForecaster, data: Lifetimes, columns: Array, edges: Array) -> Array:
    """Of the expected renewals, from the error of the estimate."""
    rows = np.arange(0, len(data), len(data) // _ERROR_ROWS + 1)
    totals = _expected(forecaster, data.subset(rows), columns[:, rows], edges, forecaster.draws(_ERROR_DRAWS, 0))
    return totals[1:].var(axis=0) / np.maximum(totals[0], 1e-100) ** 2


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


def check_lives(forecaster: LifeForecaster, problem: Problem, bands: Any) -> Check:
    data, point = problem.data, forecaster.estimate.point
    assert isinstance(data, Lifetimes)
    held_out = data.fingerprint() != forecaster.record.basis.fingerprint
    edges, columns = band_edges(bands, data.latest.max()), forecaster.columns_of(data.columns)
    unknown = ~(forecaster.supported(1, columns) & ("shape" not in forecaster.record.not_estimable))
    if unknown.all():
        message = "Nothing could be compared: the fit has no estimate for these assets."
        table = pd.DataFrame(columns=["ages", "observed", "expected", "misfit"])
        return Check(table=table, log_score=np.nan, ok=False, messages=(message,), unit="renewals")
    notes = []
    if unknown.any():
        notes.append(f"{unknown.sum():,} assets for which the fit has no estimate are not compared or scored.")
        data, columns = data.subset(np.flatnonzero(~unknown)), columns[:, ~unknown]
    observed = np.append(renewals_by_band(data.lives, edges), data.renewals)
    expected = _expected(forecaster, data, columns, edges, point[None])[0]
    variance = expected + (expected**2 * _relative_variance(forecaster, data, columns, edges) if held_out else 0)
    verdict = misfits(observed, expected, variance, data.renewals)
    names = [f"{start:g}-{stop:g}" for start, stop in zip(edges[:-1], edges[1:], strict=True)]
    table = pd.DataFrame({"ages": names, "observed": observed[:-1], "expected": expected[:-1]})
    table = table.assign(misfit=verdict[:-1] != 0)[(observed + expected)[:-1] > 0].reset_index(drop=True)
    faults = _faults(table, observed, expected, verdict, forecaster.details.fixed_shape is not None)
    log_score = float(np.average(LogLikelihood(problem).pointwise(point)[~unknown], weights=data.weight))
    return Check(
        table=table, log_score=log_score, ok=not faults, messages=(*(faults or [AGREE]), *notes), unit="renewals"
    )
