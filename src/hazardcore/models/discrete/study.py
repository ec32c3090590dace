"""Two studies of Sugisaki et al.: whether the intervals agree, and how many inspections are enough."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...arrays import Array
from ...errors import DataError, listed, warn
from ...forecast.arguments import whole
from ...forecast.chain import ChainEnsemble
from ...inference.pacing import paced
from ...inference.sampling import check_count, check_seed
from ...progress import progress_bar
from .details import ChainDetails
from .tally import Climb, Tally
from .uncertainty import curvature

_MOST_PAIRS = 10**9  # NumPy's limit for drawing without replacement.
_CELLS_AT_ONCE = 1 << 21


class Consistency(NamedTuple):
    """How far the plain proportions of each interval are from the powers of one matrix.

    `DiscreteFit.consistency` returns it.

    Attributes:
        intervals: A table by interval of its `pairs`, the `expected_life` by its proportions alone, and its part of the
            `deviance`.
        transitions: A table by (interval, before, after) of the `pairs`, their `proportion`, the power of the shortest
            interval's proportions (`from_shortest`), and the `fitted` probability.
        deviance: Twice the log-likelihood that separate proportions gain over the fitted chain.
        p_value: The share of simulations from the fitted chain with as large a deviance; NaN if there were none. A
            small one says that no single chain describes all the intervals.
    """

    intervals: pd.DataFrame
    transitions: pd.DataFrame
    deviance: float
    p_value: float


class SampleSizeStudy(NamedTuple):
    """The expected life over refits to subsamples. `DiscreteFit.sample_size_study` returns it.

    Attributes:
        table: A table by size of the life's `mean`, `median`, and range from `lower` to `upper`, and the shares of
            refits in which it was `infinite` or `unknown`. The unknown are left out of the other figures.
        lives: A table of every refit's life, with a column for each size.
        expected_life: The life from all the pairs, in years.
        level: The share of the refitted lives that each range holds.
    """

    table: pd.DataFrame
    lives: pd.DataFrame
    expected_life: float
    level: float


def _lives(matrices: Array, period: float) -> Array:
    return ChainEnsemble(matrices, period).path(np.eye(matrices.shape[1])[0])[:, -1]


def _generator(seed: Any) -> np.random.Generator:
    check_seed(seed)
    return np.random.default_rng(seed)


def _refits(tally: Tally, point: Array, weights: Array, threads: int) -> Climb:
    """The maximum for each row of weights, from near the estimate and from the crude start."""
    crude = tally.starts[0]
    one, other = (tally.climb(start[None], weights, threads=threads) for start in (0.99 * point + 0.01 * crude, crude))
    better = other.values + 1e-6 * other.converged > one.values + 1e-6 * one.converged
    return Climb(*(np.where(better, b.T, a.T).T for a, b in zip(one, other, strict=True)))


def _batches(repeats: int, cells: int) -> Any:
    """Ranges that are short enough to show progress and to fit in memory."""
    most = max(_CELLS_AT_ONCE // cells, 1)
    return ((k, min(k + most, stop)) for start, stop in paced(0, repeats) for k in range(start, stop, most))


def interval_counts(tally: Tally) -> tuple[Array, Array]:
    """The numbers of periods that informative pairs span, and the pairs (interval, before, after) of each."""
    used, states = tally.only(tally.informative), tally.band.states
    periods, interval = np.unique(used.cells.periods, return_inverse=True)
    counts = np.zeros((len(periods), states, states))
    counts[interval, used.cells.before, used.cells.after] = used.weight
    return periods, counts


def row_proportions(counts: Array) -> Array:
    """NaN in a row without pairs."""
    with np.errstate(invalid="ignore"):
        shares = counts / counts.sum(axis=-1, keepdims=True)
    shares[..., -1, :] = np.eye(counts.shape[-1])[-1]
    return shares


def _saturated(counts: Array) -> Array:
    """The log-likelihood (..., interval) of the plain proportions."""
    return (counts * np.log(np.where(counts > 0, row_proportions(counts), 1))).sum(axis=(-2, -1))


def _simulated_deviances(tally: Tally, point: Array, fitted: Array, repeats: int, seed: Any, threads: int) -> Array:
    """Of refits to pairs drawn from the fitted chain, with the same intervals and earlier states."""
    rng, (periods, counts), states = _generator(seed), interval_counts(tally), tally.band.states
    starting = np.rint(counts.sum(axis=2)).astype(np.int64)
    possible = np.nonzero((fitted > 0) & (starting > 0)[:, :, None])
    keys = (periods[possible[0]] * states + possible[1]) * states + possible[2]
    cells, deviances = Tally(tally.band, keys, (fitted * starting[:, :, None])[possible]), np.empty(repeats)
    for first, last in _batches(repeats, counts.size):
        drawn = rng.multinomial(starting, fitted / fitted.sum(axis=2, keepdims=True), (last - first, *starting.shape))
        refits = _refits(
            cells, point, drawn.reshape(last - first, -1)[:, np.ravel_multi_index(possible, counts.shape)], threads
        )
        deviances[first:last] = 2 * (_saturated(drawn).sum(axis=1) - refits.values)
    return deviances


def _check_whole(tally: Tally, purpose: str) -> None:
    if np.abs(tally.weight - np.rint(tally.weight)).max() > 1e-6:
        raise DataError(f"{purpose} draws whole pairs, but the weights are not whole numbers. Fit without weight=.")


def consistency(chain: ChainDetails, repeats: int, seed: Any, threads: int) -> Consistency:
    tally, point, period, names = chain.tally, chain.maximum, chain.period, chain.scale.names
    check_count("repeats", repeats, 0)
    periods, counts = interval_counts(tally)
    if len(periods) < 2:
        raise DataError("All pairs span the same number of periods, so there are no intervals to compare.")
    shares = row_proportions(counts)
    fitted = ChainEnsemble(tally.band.matrices(point[None]), 1).transition(periods)[0]
    from_shortest = ChainEnsemble(shares[:1], periods[0]).transition(periods)[0]
    from_shortest[periods % periods[0] > 0] = np.nan
    deviances = 2 * (_saturated(counts) - (counts * np.log(np.where(counts > 0, fitted, 1))).sum(axis=(1, 2)))
    p_value = np.nan
    if repeats:
        _check_whole(tally, "The p-value, which repeats=0 leaves out,")
        simulated = _simulated_deviances(tally, point, fitted, repeats, seed, threads)
        p_value = (1 + np.count_nonzero(simulated >= deviances.sum() - 1e-6)) / (1 + repeats)

    years = pd.Index(periods * period, name="interval")
    intervals = {"pairs": counts.sum(axis=(1, 2)), "expected_life": _lives(shares, 1) * years, "deviance": deviances}
    shown = (np.triu(np.ones_like(counts)) * counts.sum(axis=2, keepdims=True)) > 0
    index = pd.MultiIndex([years, names, names], np.nonzero(shown), names=["interval", "before", "after"])
    columns = {"pairs": counts, "proportion": shares, "from_shortest": from_shortest, "fitted": fitted}
    transitions = pd.DataFrame({name: values[shown] for name, values in columns.items()}, index)
    return Consistency(pd.DataFrame(intervals, years), transitions, float(deviances.sum()), float(p_value))


def _refitted_lives(tally: Tally, point: Array, weights: Array, period: float, threads: int) -> Array:
    band, refits = tally.band, _refits(tally, point, weights, threads)
    matrices = band.matrices(refits.points)
    starting = weights @ (tally.cells.before[:, None] == np.arange(band.states - 1))
    # Pairs that start in every state determine the matrix. The other refits need a closer look.
    for k in np.flatnonzero((starting == 0).any(axis=1) & refits.converged):
        own = Tally(band, tally.keys, weights[k].astype(float)).only(weights[k] > 0)
        matrices[k, :-1][curvature(own, refits.points[k], 1.0).unknown] = np.nan
    return np.where(refits.converged, _lives(matrices, period), np.nan)


def _spread(lives: Array, level: float) -> list[float]:
    known = lives[~np.isnan(lives)]
    if not len(known):
        return [np.nan] * 4
    return [known.mean(), *np.quantile(known, [0.5, (1 - level) / 2, (1 + level) / 2], method="inverted_cdf")]


def sample_size_study(
    chain: ChainDetails, sizes: Any, repeats: int, level: float, seed: Any, threads: int, progress: bool | None
) -> SampleSizeStudy:
    tally, point, period = chain.tally, chain.maximum, chain.period
    check_count("repeats", repeats, 1)
    tally, rng, wanted = tally.only(tally.informative), _generator(seed), np.unique(whole(sizes, "sizes"))
    _check_whole(tally, "The study")
    pairs = np.rint(tally.weight).astype(np.int64)
    if pairs.sum() >= _MOST_PAIRS:
        raise DataError(f"The study can draw from fewer than {_MOST_PAIRS:,} pairs, not {pairs.sum():,}.")
    if len(bad := wanted[(wanted < 1) | (wanted > pairs.sum())]) or not len(wanted):
        raise DataError(
            f"sizes must be from 1 to the {pairs.sum():,} pairs that carry information, unlike {listed(bad) or '[]'}."
        )
    lives = np.empty((len(wanted), repeats))
    with progress_bar(lives.size, "Refitting", progress) as bar:
        for found, size in zip(lives, wanted, strict=True):
            for first, last in _batches(repeats, len(pairs)):
                drawn = rng.multivariate_hypergeometric(pairs, size, last - first)
                found[first:last] = _refitted_lives(tally, point, drawn, period, threads)
                bar.update(last - first)
    index = pd.Index(wanted, name="size")
    table = pd.DataFrame([_spread(found, level) for found in lives], index, ["mean", "median", "lower", "upper"])
    table["infinite"], table["unknown"] = np.isinf(lives).mean(axis=1), np.isnan(lives).mean(axis=1)
    if len(bad := wanted[table["unknown"] > 0]):
        warn(
            f"Some subsamples of size {listed(bad)} cannot estimate the life. The ranges are of the others; "
            "the column 'unknown' gives their share."
        )
    whole_life = _refitted_lives(tally, point, pairs[None], period, 1)[0]
    return SampleSizeStudy(table, pd.DataFrame(lives.T, columns=index), float(whole_life), level)
