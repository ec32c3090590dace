"""Sets each rating beside what the fit expected of it, given the asset's earlier ratings."""

import numpy as np
import pandas as pd

from ...arrays import Array
from ...data.histories import Histories
from ...data.reversals import Reversals
from ...estimation.predictors import Role
from ...estimation.problem import LogLikelihood, Problem
from ...fitting.bands import Bands, covariate_remedy, judge_bands
from ...fitting.verdict import Check, against, clearest, misfits
from ...forecast.multiplier import Multiplier
from ...kernels.merge import distinct_rows
from .beliefs import smoothers
from .forecaster import HiddenForecaster
from .inspected import allowed_states, in_memory
from .smoothing import Smoother
from .steps import Course, complete
from .wear import multipliers_given

_SMALL_GROUP = 40  # Intervals, on average.
_PRIOR_NODES = 16
_FEWEST_MOVES = 5
_MOVES = ["ratings that fell", "ratings that rose"]
_BEFORE = ["worse", "none", "better", "unknown"]
_REMEDIES = {
    "interval": "Assets may have been inspected sooner because they were worn, or removed.",
    "years of history": "Rates or inspectors' habits may change with time. Try age or the year as a clock.",
    "previous change": (
        "Ratings may be wrong or repairs be made in ways that the model leaves out, or assets may differ: try "
        "heterogeneity= or more covariates."
    ),
}


def _ahead(smoother: Smoother, point: Array, values: Array, weights: Array, learns: bool) -> Array:
    """Chances (inspection, true state) given the earlier ratings, from which the multiplier `learns` or not."""
    data, total, mass = smoother.data, 0.0, 0.0
    for node, weight in zip(values.T, weights.T, strict=True):
        found, own = smoother.true_states(point, node), weight[data.asset]
        if learns:
            logs = np.log(np.maximum(found.forward_chance, 1e-300))
            earlier = logs.cumsum() - logs
            own = own * np.exp(np.maximum(earlier - earlier[data.starts[data.asset]], -600))
        total, mass = total + found.predicted * own[:, None], mass + own[:, None]
    return np.asarray(total / mass)


def _expected(forecaster: HiddenForecaster, data: Histories) -> Array:
    """Chances (inspection, recorded state).

    A large group is judged at its own multiplier. A small one's would echo the very ratings that are judged, so there
    each asset starts as one of a new group.
    """
    point, mixed, assumptions = forecaster.estimate.point, forecaster.details.mixed, forecaster.details.assumptions
    learns = bool(mixed and mixed.variance[0] > 0 and mixed.groups.table["pairs"].mean() <= _SMALL_GROUP)
    if learns:
        prior = Multiplier.gamma(np.exp(point[-1:])).condensed(_PRIOR_NODES)
        values, weights = (np.broadcast_to(part, (len(data.lasts), _PRIOR_NODES)) for part in prior[:2])
    else:
        values, weights = multipliers_given(forecaster.wear, assumptions, data)
    blocks = smoothers(data, forecaster.predictors, assumptions)
    true = np.vstack([_ahead(smoother, point, values[block], weights[block], learns) for block, smoother in blocks])
    return np.einsum("rt,ts->rs", true, forecaster.parts(point[None]).misrating[0])


def _sums(by: Bands, observed: Array, expected: Array, weight: Array, widening: float) -> Array:
    """(4, band, quantity), as `judge_bands` takes them."""
    parts = observed, expected, expected * (1 - expected) * widening, np.ones_like(expected)
    return np.array([by.totals(part * weight[:, None]) for part in parts])


def _transitions(sums: Array, states: list[object], remedy: str) -> tuple[pd.DataFrame, list[str]]:
    """From sums by the rating before, of which the last is a renewal."""
    (observed, expected, variance, rows), names = sums, np.array([*states, "new"], object)
    verdict = misfits(observed, expected, variance, rows)
    before, after = np.nonzero(rows > 0)
    values = {"observed": observed, "expected": expected, "misfit": verdict != 0}
    table = pd.DataFrame({"before": names[before], "after": names[after]} | {n: v[rows > 0] for n, v in values.items()})
    if not verdict.any():
        return table.infer_objects(), []
    i, j = clearest(verdict, observed, expected, variance)
    return table.infer_objects(), [
        f"{np.count_nonzero(verdict)} of {len(table)} transitions differ from the model. The clearest is from "
        f"{names[i]} to {names[j]}: {against(observed[i, j], expected[i, j])}.{remedy}"
    ]


def _obstacles(forecaster: HiddenForecaster, moves: Array, settings: int | None) -> list[str]:
    """`settings` counts the distinct intervals and covariates, where the fit's own histories are mere pairs."""
    predictors, states = forecaster.predictors, len(forecaster.scale.names)
    if set(predictors.stages(Role.RATE)) <= set(forecaster.record.not_estimable):
        return ["Nothing could be compared, since the fit has no estimates. Fit a simpler model, or use more data."]
    if moves.sum(axis=1).max() < _FEWEST_MOVES:
        return ["Too few ratings changed, or were expected to, to tell a good model from a bad one."]
    free = len(forecaster.estimate.point) - len(predictors.stages(Role.FIRST_STATE))
    shares = states * (states - 1) // (1 if any(forecaster.details.assumptions) else 2)
    if settings is not None and settings * shares <= free:
        return [
            "No asset was inspected three times, and the model has a coefficient for every share in these data. "
            "Check it on longer histories."
        ]
    return []


def check_histories(forecaster: HiddenForecaster, problem: Problem, given: int) -> Check:
    """Check a fit against the histories of a problem, which were `given` as so many inspections."""
    record, assumptions, predictors = forecaster.record, forecaster.details.assumptions, forecaster.predictors
    data, covariates = complete(in_memory(problem.data), predictors.formulas, predictors, None)
    course, states = Course.of(data, assumptions), data.state_count
    before, after = np.divmod(course.moves(states), states)
    is_used = before < states  # Neither a first rating nor an impossible one.
    rows, is_renewed = np.flatnonzero(is_used), ~np.isnan(data.renewed)
    expected, weight = _expected(forecaster, data)[rows], data.weight[rows]
    # A rating known only as a set is shared out as the model would.
    observed = allowed_states(data)[rows] * np.maximum(expected, 1e-300)
    observed /= observed.sum(axis=1, keepdims=True)
    held_out = data.fingerprint() != record.basis.fingerprint
    widening = 1 + held_out * data.total_weight() / record.basis.weight  # For the error of estimation.

    starts = Bands("", np.where(is_renewed, states, before)[rows], [""] * (states + 1))
    remedy = "" if assumptions == ("neighbours", "any") else " Try the default misratings and repairs."
    table, faults = _transitions(_sums(starts, observed, expected, weight, widening), data.scale.names, remedy)
    if misfits(impossible := data.weight[course.cuts].sum(), np.zeros(()), np.zeros(()), weight.sum()):
        faults.insert(0, f"{impossible:,.0f} rating(s) improve in a way that this model holds impossible.{remedy}")

    change = np.arange(states) - before[rows, None]
    seen, due = (
        np.column_stack([(part * side).sum(axis=1) for side in (change > 0, change < 0)])
        for part in (observed, expected)
    )
    earlier = np.where(is_used, 1 - np.sign(after - before), 3)[rows - 1]
    origin = np.where(is_renewed, data.renewed, data.time)[data.starts[data.asset[rows]]]
    axes = {
        "interval": course.interval[rows].round(9),
        "years of history": (data.time[rows] - origin).round(9),
        "previous change": pd.Categorical.from_codes(np.where(is_renewed[rows], 3, earlier), _BEFORE),
    }
    at_start = course.at_start(covariates, forecaster.clocks)
    own = [(name, values[is_used[course.has_interval]]) for name, values in at_start.items()]
    bands = [Bands.of(name, values, weight) for name, values in [*axes.items(), *own] if len(rows)]
    remedies = [*_REMEDIES.values(), *(covariate_remedy(*pair) for pair in own)][: len(bands)]
    by_band = [_sums(band, seen, due, weight, widening) for band in bands]
    by_axis, band_faults = judge_bands(bands, by_band, _MOVES, remedies)
    moves = _sums(starts, seen, due, weight, widening).sum(axis=1)
    pace = misfits(*moves)
    spread = pd.DataFrame({"move": _MOVES, "observed": moves[0], "expected": moves[1], "misfit": pace != 0})
    faults += [f"{_MOVES[k].capitalize()}: {against(*moves[:2, k])}." for k in np.flatnonzero(pace)] + band_faults

    settings = None
    if not held_out and len(rows) and (earlier == 3).all():
        columns = course.columns(data, covariates, predictors)
        settings = len(distinct_rows(np.vstack([columns, course.interval[course.has_interval].round(9)]))[1])
    obstacles = [] if faults else _obstacles(forecaster, moves[:2], settings)
    if (reversals := Reversals(moves[0, 1], moves[0, 0])).look_reversed:
        faults, obstacles = [], reversals.doubts(rated=False)
    notes = [f"The model cannot use {given - len(data):,} of the inspections."] * (given > len(data))
    log_score = float(LogLikelihood(problem)(record.estimate.point) / data.total_weight())
    if len(course.cuts):
        log_score = np.nan
        notes.append(f"The {len(course.cuts):,} impossible rating(s) are not in the tables, and leave no log score.")
    return Check.of(
        faults, obstacles, notes, table=table, spread=spread, bands=by_axis, log_score=log_score, unit="ratings"
    )
