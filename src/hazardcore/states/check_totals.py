"""Adds up what was observed and what a fit expects, with the variance that chance allows."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..data.cells import net_flows
from ..data.observations import StatePairs
from ..fitting.bands import Bands
from ..forecast.ensemble import nearest_periods
from ..kernels.merge import distinct_rows
from .forecaster import StateForecaster

_ENTRIES_AT_ONCE = 2**21  # Of transition matrices.
_DRAWS = 100
_MIXTURE_DRAWS = 40  # Each costs hundreds of components.
_SAMPLED_ROWS = 240

Sums = dict[str, Array]


@dataclass(frozen=True)
class Pairs:
    """Distinct pairs. A rating is a section of one cell."""

    columns: Array  # (column, pair)
    interval: Array
    pattern: Array
    weight: Array
    company: Array  # How many pairs share each one's component of a mixture, itself included.
    before: Array  # (pattern, state)
    after: Array
    counted: bool
    bands: list[Bands]

    @classmethod
    def of(cls, data: StatePairs, columns: Array, used: Array, groups: Array | None, bands: list[Bands]) -> "Pairs":
        (pattern, before, after), counted = data.patterns(), not data.scale.is_rated
        weight = company = data.weight * used
        if groups is not None:  # The weight of a group of one row counts separate assets.
            company = weight * np.where(np.bincount(groups, used) > 1, np.bincount(groups, weight), 1)[groups]
        labels, firsts = distinct_rows(
            np.vstack([columns, data.interval, pattern, *(axis.codes for axis in bands[1:])])
        )
        weight, company = np.bincount(labels, weight), np.bincount(labels, company)
        rows, kept = firsts[weight > 0], weight > 0
        size = company[kept] / weight[kept]
        bands = [axis._replace(codes=axis.codes[rows]) for axis in bands]
        return cls(
            columns[:, rows], data.interval[rows], pattern[rows], weight[kept], size, before, after, counted, bands
        )

    @property
    def strata(self) -> Array:
        """Each pair's row in the totals: a rating's starting state, and 0 for counts."""
        return self.before.argmax(axis=1)[self.pattern] * (not self.counted)


def _matrices(forecaster: StateForecaster, pairs: Pairs, rows: Array, point: Array) -> tuple[Array, Array]:
    """The weights (row, component) and transition matrices (row, component, state, state)."""
    labels, firsts = distinct_rows(np.vstack([pairs.columns[:, rows], pairs.interval[rows]]))
    ensemble, years = forecaster.ensemble(pairs.columns[:, rows[firsts]], point[None]), pairs.interval[rows[firsts]]
    if ensemble.period is not None:  # As in fitting; a forecast would round down.
        years = nearest_periods(years, ensemble.period) * ensemble.period
    matrices = ensemble.matrices(years[:, None])[:, :, 0]
    return (ensemble.weights, matrices) if len(firsts) == len(rows) else (ensemble.weights[labels], matrices[labels])


def _at_or_worse(chances: Array) -> Array:
    """Of each state but the best. Adding up the better states keeps a later, unknown stage out of it."""
    return np.clip(1 - chances[..., :-1].cumsum(axis=-1), 0, 1)


def _rating_terms(matrices: Array, before: Array, after: Array) -> tuple[Array, Array, Array]:
    """Whether each asset newly reached each state or a worse one, ended in each, and fell by at least 1, 2, ….

    Returns what was seen (row, quantity), and its mean and variance (row, component, quantity).
    """
    start, states = before.argmax(axis=1), before.shape[1]
    chances = matrices[np.arange(len(start)), :, start]
    target = start[:, None] + np.arange(states - 1)
    falls = np.take_along_axis(_at_or_worse(chances), np.minimum(target, states - 2)[:, None], axis=2)
    ahead, end = np.arange(states - 1) >= start[:, None], after.argmax(axis=1)[:, None]
    reached = np.where(ahead[:, None], _at_or_worse(chances), 0)
    mean = np.concatenate([reached, chances, np.where(target[:, None] < states - 1, falls, 0)], axis=2)
    return np.hstack([ahead & (end > np.arange(states - 1)), after, end > target]), mean, mean * (1 - mean)


def _count_terms(matrices: Array, before: Array, after: Array) -> tuple[Array, ...]:
    """How many cells newly reached each state or a worse one, and whether any did.

    As `_rating_terms`, followed by the third and fourth cumulants of the numbers of cells.
    """
    states = before.shape[1]
    exposed = (before[:, :, None] > 0) & (np.arange(states)[:, None] <= np.arange(states - 1))
    chance = np.where(exposed[:, None], _at_or_worse(matrices), 0)
    spread = chance * (1 - chance)
    mean, variance, third, fourth, log_none = (
        np.einsum("ri,rcij->rcj", before, term)
        for term in (
            chance,
            spread,
            spread * (1 - 2 * chance),
            spread * (1 - 6 * spread),
            np.log1p(-np.minimum(chance, 1 - 1e-16)),
        )
    )
    gained, some = net_flows(before, after), -np.expm1(log_none)
    return (
        np.hstack([gained, gained > 0.5]),
        np.concatenate([mean, some], axis=2),
        np.concatenate([variance, some * (1 - some)], axis=2),
        third,
        fourth,
    )


def _terms(forecaster: StateForecaster, pairs: Pairs, rows: Array, point: Array) -> Sums:
    """Each row's contribution (row, quantity) to the totals, with the components mixed."""
    weights, matrices = _matrices(forecaster, pairs, rows, point)
    before, after = pairs.before[pairs.pattern[rows]], pairs.after[pairs.pattern[rows]]
    seen, means, variances, *higher = (_count_terms if pairs.counted else _rating_terms)(matrices, before, after)

    def mixed(values: Array) -> Array:
        return np.einsum("rc,rcq->rq", weights, values)

    mean, within, company = mixed(means), mixed(variances), pairs.company[rows, None]
    offset = means - mean[:, None]
    between = mixed(offset**2)
    # Pairs that share a component move together, at worst in step.
    terms = {"observed": seen, "expected": mean, "variance": within + company * between}
    if pairs.counted:
        third, fourth = higher
        seen, mean, spread, offset, second = (
            values[..., : third.shape[-1]] for values in (seen, mean, within + between, offset, variances)
        )
        moment = mixed(fourth + 3 * second**2 + offset * (4 * third + offset * (6 * second + offset**2)))
        terms.update(seen_seen=seen**2, seen_mean=seen * mean, mean_mean=mean**2)
        terms.update(spread=spread, spread_variance=company * (moment - spread**2))
    return terms


def _components(forecaster: StateForecaster, pairs: Pairs) -> int:
    return forecaster.ensemble(pairs.columns[:, :1], forecaster.estimate.point[None]).weights.shape[1]


def _chunks(forecaster: StateForecaster, pairs: Pairs, count: int) -> Iterator[slice]:
    step = min(max(_ENTRIES_AT_ONCE // (_components(forecaster, pairs) * len(forecaster.scale.names) ** 2), 1), 8192)
    return (slice(first, first + step) for first in range(0, count, step))


def _summed(values: Array, strata: Array, weight: Array, size: int) -> Array:
    return np.column_stack([np.bincount(strata, weight * column, size) for column in values.T])


def totals(forecaster: StateForecaster, pairs: Pairs) -> tuple[Sums, list[Array]]:
    """Weighted sums (stratum, quantity) at the estimate; NaN where they depend on a stage that is not known.

    Also those of what newly reached each state, as `judge_bands` takes them.
    """
    sums: Sums = {}
    rows, strata, states = np.arange(len(pairs.weight)), pairs.strata, len(forecaster.scale.names)
    by_band = [np.zeros((4, len(axis.names), states - 1)) for axis in pairs.bands]
    for part in _chunks(forecaster, pairs, len(rows)):
        terms, weight = _terms(forecaster, pairs, rows[part], forecaster.estimate.point), pairs.weight[part]
        for name, values in terms.items():
            sums[name] = sums.get(name, 0) + _summed(values, strata[part], weight, 1 if pairs.counted else states)
        reached = [terms[name][:, : states - 1] * weight[:, None] for name in ("observed", "expected", "variance")]
        for axis, total in zip(pairs.bands, by_band, strict=True):
            for out, values in zip(total, [*reached, weight[:, None]], strict=True):
                out += axis.totals(values, part)
    return sums, by_band


def _sample(pairs: Pairs) -> tuple[Array, Array]:
    """Rows, with weights, that stand for all the pairs of each worst starting state."""
    worst = (pairs.before > 0).cumsum(axis=1).argmax(axis=1)[pairs.pattern]
    found, rows, weights = np.unique(worst), [], []
    count = max(_SAMPLED_ROWS // len(found), 20)
    for state in found:
        members = np.flatnonzero(worst == state)
        if len(members) <= count:
            rows.append(members)
            weights.append(pairs.weight[members])
        else:
            ends = pairs.weight[members].cumsum()
            rows.append(members[np.searchsorted(ends, (np.arange(count) + 0.5) / count * ends[-1])])
            weights.append(np.full(count, ends[-1] / count))
    return np.concatenate(rows), np.concatenate(weights)


def estimation_error(forecaster: StateForecaster, pairs: Pairs) -> Sums:
    """What the uncertainty of the coefficients adds, on data that they were not fitted to.

    `expected` and `spread` are the relative variances of those totals. `rows` is the sum of the variances of
    each row's own mean, which looks like spread.
    """
    (rows, weight), size = _sample(pairs), 1 if pairs.counted else len(forecaster.scale.names)
    strata, parts = pairs.strata[rows], list(_chunks(forecaster, pairs, len(rows)))
    names = ["expected", "spread"] if pairs.counted else ["expected"]
    draws: dict[str, list[Array]] = {name: [] for name in names}
    for point in forecaster.draws(_DRAWS if _components(forecaster, pairs) < 10 else _MIXTURE_DRAWS, 0):
        terms = [_terms(forecaster, pairs, rows[part], point) for part in parts]
        for name in names:
            draws[name].append(np.concatenate([part[name] for part in terms]))
    squares = ((np.array(draws["expected"][1:]) - draws["expected"][0]) ** 2).mean(axis=0)
    errors = {"rows": _summed(squares, strata, weight, size)}
    for name in names:
        sums = np.array([_summed(values, strata, weight, size) for values in draws[name]])
        errors[name] = (((sums[1:] - sums[0]) / np.maximum(sums[0], 1e-9)) ** 2).mean(axis=0)
    return errors
