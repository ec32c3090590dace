"""Sets what was observed beside what a fit expects, and says in words whether they agree."""

import dataclasses

import numpy as np
import pandas as pd

from ..arrays import Array
from ..data.observations import StatePairs
from ..data.ratings import Ratings
from ..estimation.problem import LogLikelihood, Problem
from ..estimation.record import Record
from ..fitting.bands import Bands, covariate_remedy, judge_bands
from ..fitting.verdict import Check, against, amount, clearest, misfits
from ..kernels.merge import distinct_rows
from .check_totals import Pairs, Sums, estimation_error, totals
from .forecaster import StateForecaster

_SPREAD_TOLERANCE = 0.2  # Of a variance.
_VARIANCE = "variance a section"
_FEWEST_MOVES = 5  # Seen or expected.
_SMALL_GROUP = 20  # Pairs, on average.


_BY_TIME = (
    "Rates may change with age or differ between assets, or assets may have been repaired, removed, or inspected "
    "sooner because they were worn."
)


def _remedy(forecaster: StateForecaster) -> str:
    if forecaster.group is not None:
        return "The model's heterogeneity does not cover it: try a finer grouping, or more covariates."
    return (
        'Add the covariates that set them apart, or fit a hazard model with heterogeneity="<column>", '
        "naming the column that identifies each."
    )


def _judge_ratings(forecaster: StateForecaster, sums: Sums) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    states, names = len(forecaster.scale.names), np.array(forecaster.scale.names, object)
    sums = {name: values[:, states - 1 :] for name, values in sums.items()}
    observed, expected, variance = (sums[name][:, :states] for name in ("observed", "expected", "variance"))
    starts = observed.sum(axis=1, keepdims=True)
    verdict = misfits(observed, expected, variance, starts)
    shown = np.triu(np.broadcast_to(starts > 0, verdict.shape))
    shown[-1] &= not shown[:-1].any()  # The worst state is never left, which is no news.
    before, after = np.nonzero(shown)
    values = {"observed": observed[shown], "expected": expected[shown], "misfit": verdict[shown] != 0}
    table = pd.DataFrame({"before": names[before], "after": names[after], **values}).infer_objects()

    fell, due, noise = (sums[name][:, states:].sum(axis=0) for name in ("observed", "expected", "variance"))
    falls, movable = np.arange(1, states), starts[:-1].sum()
    pace = misfits(fell, due, noise, movable)[0]
    # If more assets fell at all, long falls are commoner for that reason alone.
    allowance = (np.clip(fell[0] / due[0], 1, 100) if due[0] > 0 else 1.0) ** falls
    jumps = (misfits(fell, due * allowance, noise * allowance, movable) > 0) & (falls > 1) & (pace <= 0)
    flagged = jumps | ((falls == 1) & (pace != 0))
    spread = pd.DataFrame({"fell_at_least": falls, "observed": fell, "expected": due, "misfit": flagged})

    messages = []
    if pace:
        messages.append(
            f"Deterioration is {'faster' if pace > 0 else 'slower'} than the model says. "
            f"Ratings that fell: {against(fell[0], due[0])}."
        )
    if jumps.any():
        k = int(np.argmax(np.where(jumps, (fell - due) / np.sqrt(noise + 1), -np.inf)))
        messages.append(
            f"There are too many long jumps. Falls of {k + 1} or more states: {against(fell[k], due[k])}. "
            f"Some assets deteriorate much faster than others that look alike. {_remedy(forecaster)}"
        )
    if verdict.any():
        i, j = clearest(verdict, observed, expected, variance)
        messages.append(
            f"{np.count_nonzero(verdict)} of {len(table)} transitions differ from the model. The clearest is "
            f"from {names[i]} to {names[j]}: {against(observed[i, j], expected[i, j])}."
        )
    return table, spread, messages


def _judge_counts(
    forecaster: StateForecaster, sums: Sums, pairs: Pairs, bias: str
) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    names, rows, total = (
        forecaster.scale.names[1:],
        pairs.weight.sum(),
        {name: values[0] for name, values in sums.items()},
    )
    (cells, hit), (due, due_hit), (noise, hit_noise) = (
        np.split(total[name], 2) for name in ("observed", "expected", "variance")
    )
    # Spread is measured about the means scaled to the observed total, so that a wrong pace is not taken for it.
    pace = np.divide(cells, due, out=np.ones(len(due)), where=due > 1e-9)
    squares = np.maximum(total["seen_seen"] - 2 * pace * total["seen_mean"] + pace**2 * total["mean_mean"], 0)
    squares[np.isnan(due)] = np.nan
    allowed = total["spread"] * np.maximum(pace, 1) + total.get("blur", 0)
    scatter = total["spread_variance"] * np.maximum(pace, 1) ** 2
    clustered = misfits(squares, allowed, scatter, rows, _SPREAD_TOLERANCE) > 0
    inflation = np.fmax(squares / np.maximum(allowed, 1e-12), 1)
    verdict = misfits(cells, due, noise * inflation, rows)
    table = pd.DataFrame({"reached": names, "observed": cells, "expected": due, "misfit": verdict != 0})
    measures = {_VARIANCE: (squares / rows, total["spread"] / rows, clustered)}
    hits = np.zeros(len(names), int)
    if not ((pairs.before % 1).any() or (pairs.after % 1).any()):
        hits = misfits(hit, due_hit, hit_noise, rows)
        measures["sections with any"] = (hit, due_hit, hits != 0)
    spread = pd.concat(
        [
            pd.DataFrame({"measure": measure, "reached": names, "observed": seen, "expected": mean, "misfit": flag})
            for measure, (seen, mean, flag) in measures.items()
        ],
        ignore_index=True,
    )

    messages = [
        f"Deterioration is {'faster' if verdict[k] > 0 else 'slower'} than the model says. "
        f"Cells that reached {names[k]!r}: {against(cells[k], due[k])}."
        for k in np.flatnonzero(verdict)
    ]
    if (verdict > 0).any() and bias:
        messages.append(bias)
    if clustered.any():
        k = int(np.argmax(clustered * inflation))
        limit = "independent cells allow" if forecaster.group is None else "the model allows"
        ratio = squares[k] / max(total["spread"][k], 1e-12)
        messages.append(
            f"Damage is more clustered than {limit}: "
            f"the number of cells that reached {names[k]!r} varies between sections "
            f"{amount(round(ratio, 1))} times as much as it should, so the risk of one section is "
            f"misjudged. Some sections deteriorate much faster than others that look alike. {_remedy(forecaster)}"
        )
    if len(odd := np.flatnonzero(hits * (verdict == 0))):
        messages.append(
            f"Sections in which any cell reached {names[odd[-1]]!r}: {against(hit[odd[-1]], due_hit[odd[-1]])}."
        )
    return table, spread, messages


def _has_small_groups(problem: Problem) -> bool:
    return problem.groups is not None and len(problem.data) <= _SMALL_GROUP * (problem.groups.max() + 1)


def _pairs(forecaster: StateForecaster, problem: Problem, held_out: bool) -> tuple[Pairs, list[str], list[str]]:
    """The pairs to compare, advice for a misfit along each axis of bands, and a note if they are not all.

    A large group is judged at its own multiplier. A small one's would merely echo the pairs it was fitted to, so
    there the group counts as new. Only first pairs can then count, as a later start betrays the multiplier.
    """
    data, groups, notes = problem.data, problem.groups, []
    assert isinstance(data, StatePairs)
    table, used = data.columns, np.ones(len(data), bool)
    if groups is not None and _has_small_groups(problem):
        assets = groups if data.id is None else table.labels(data.id)[0]
        used = ~pd.Series(assets).duplicated().to_numpy() | (assets < 0)
        if not held_out:
            table = dataclasses.replace(
                table, frame=table.frame[[table.find(v) for v in forecaster.predictors.variables]]
            )
    if not used.all():
        notes.append(
            f"Under heterogeneity an asset's later pairs depend on its earlier ones, so the tables count only "
            f"its first: {used.sum():,} of {len(used):,} pairs. The log score counts them all."
        )
    time = "age" if isinstance(data, Ratings) and not data.before.any() else "interval"
    covariates = forecaster.predictors.read(data.columns)
    time = f"{time} (the time passed)" if time in covariates else time
    axes = {time: data.interval.round(9), **covariates}
    bands = [Bands.of(name, values, data.weight) for name, values in axes.items()]
    remedies = [_BY_TIME, *(covariate_remedy(name, values) for name, values in list(axes.items())[1:])]
    return Pairs.of(data, forecaster.columns_of_pairs(data, table), used, groups, bands), remedies, notes


def _scatter(spread: pd.DataFrame) -> Array:
    """How many times as much as the model says the counts of each state scatter; at least 1."""
    variances = spread[spread["measure"] == _VARIANCE]
    return np.fmax(variances["observed"].to_numpy() / np.maximum(variances["expected"].to_numpy(), 1e-12), 1)


def _obstacles(pairs: Pairs, moves: Array, record: Record, held_out: bool) -> list[str]:
    """Why these pairs could show no misfit, given the moves (observed or expected, state)."""
    if np.isnan(moves[1]).all() or len(record.not_estimable) == len(record.predictors.designs):
        return ["Nothing could be compared, since the fit has no estimates. Fit a simpler model, or use more data."]
    if np.nansum(moves, axis=1).max() < _FEWEST_MOVES:
        return ["Too little deterioration was seen or expected to tell a good model from a bad one."]
    if held_out or pairs.counted:
        return []
    starts = pairs.strata[distinct_rows(np.vstack([pairs.columns, pairs.interval, pairs.strata]))[1]]
    if (pairs.before.shape[1] - 1 - starts).sum() <= len(record.estimate.point):
        return [
            "The model has a coefficient for every share in these data, so it matches them whatever they are. "
            "Check it on a later survey, or on pairs with other intervals."
        ]
    return []


def check_states(forecaster: StateForecaster, problem: Problem, rows: int) -> Check:
    """Check a fit against the data of a problem, which were given as `rows` pairs."""
    record = forecaster.record
    if not (held_out := problem.data.fingerprint() != record.basis.fingerprint):
        # Its own rows have fitted values even where a coefficient has no estimate.
        forecaster = dataclasses.replace(forecaster, record=dataclasses.replace(record, not_estimable={}))
    pairs, remedies, notes = _pairs(forecaster, problem, held_out)
    if left_out := rows - len(problem.data):
        notes.append(f"The model cannot use {left_out:,} of the pairs, which are neither compared nor scored.")
    sums, by_band = totals(forecaster, pairs)
    if held_out:
        errors = estimation_error(forecaster, pairs)
        sums["variance"] += errors["expected"] * sums["expected"] ** 2
        if pairs.counted:
            sums["blur"] = errors["rows"][:, : len(forecaster.scale.names) - 1]
            sums["spread_variance"] += errors["spread"] * sums["spread"] ** 2 + 2 * sums["blur"] ** 2
    table, spread, faults = (
        _judge_counts(forecaster, sums, pairs, problem.bias) if pairs.counted else _judge_ratings(forecaster, sums)
    )
    moves = by_band[0][:2].sum(axis=1)
    # A band's own error of estimation is about that of a fit to it alone.
    widening = 1 + held_out * problem.data.total_weight() / record.basis.weight
    for total in by_band:
        total[2] *= widening * (_scatter(spread) if pairs.counted else 1)
    reached = [f"{'cells' if pairs.counted else 'assets'} that reached {name}" for name in forecaster.scale.names[1:]]
    bands, by_axis = judge_bands(pairs.bands, by_band, reached, remedies)
    faults += by_axis
    if faults and not held_out and _has_small_groups(problem) and pairs.before[pairs.pattern, 1:].any():
        notes.append(
            "The model takes an asset's first condition to say nothing of its multiplier, though worn assets tend "
            "to be the fast ones. A check on a later survey tests the forecasts made with each asset's own history."
        )

    log_score = LogLikelihood(problem)(record.estimate.point) / problem.data.total_weight()
    if table["expected"].isna().any():
        log_score = np.nan if held_out else log_score
        notes.append("What depends on a stage that the fit could not estimate is not compared.")
    if problem.family != record.basis.family:
        log_score = np.nan
        notes.append('These counts are beyond the fit\'s likelihood. For a score, fit with likelihood="sequential".')
    data = problem.data
    assert isinstance(data, StatePairs)
    obstacles = _obstacles(pairs, moves, record, held_out)
    if data.reversals.look_reversed:
        faults, obstacles = [], data.doubts()
    elif faults := data.doubts() + faults:
        obstacles = []
    unit = "cells" if pairs.counted else "pairs"
    return Check.of(
        faults, obstacles, notes, table=table, spread=spread, bands=bands, log_score=float(log_score), unit=unit
    )
