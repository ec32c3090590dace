"""The kernels as checked array functions, for pipelines that bring their own inference."""

from typing import Any

import numpy as np

from ..arrays import Array, kernel_array
from ..data.limits import check_state_count
from ..errors import DataError, rows_at
from ..kernels.lanes import aligned
from ..kernels.merge import distinct_rows, order_by
from ..kernels.normaliser import (
    MAX_CELLS,
    fill_repair_probabilities,
    log_factorials,
    normaliser_work,
    small_log_normaliser,
)
from ..kernels.threads import run_split, thread_count
from ..kernels.transition import fill_matrices

_PIECE = 4096  # Rows are always cut at the same places, so the last digit is the same on any thread count.
_LARGEST_SAFE_FAILURE = 0.9  # Past it, 1 - failure would lose more than a digit.


def non_negative(values: Any, name: str, dimensions: int) -> Array:
    """A contiguous float array of finite values of at least 0."""
    try:
        array = kernel_array(values)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must be an array of numbers: {error}") from None
    if array.ndim != dimensions:
        raise DataError(f"{name} must have {dimensions} dimension(s), but its shape is {array.shape}.")
    if array.size and not (array.min() >= 0 and array.max() < np.inf):
        bad = np.unique(np.nonzero(~(np.isfinite(array) & (array >= 0)))[0])
        raise DataError(f"{name} must be finite and not negative, unlike {rows_at(bad)}.")
    return array


def transition_matrices(rates: Any, intervals: Any, *, threads: int | None = None) -> Array:
    """Transition matrices of the multi-stage hazard model, for many assets at once.

    Entries above 1e-280 have a relative error below 1e-10, whether the rates are equal, close or far apart.

    Args:
        rates: An array (n, I - 1) of each asset's yearly rate of leaving each state but the worst. The number of
            states, I, is from 2 to 12.
        intervals: An array (n,) of years.
        threads: How many threads to use. By default the environment's `HAZARDCORE_NUM_THREADS`, or else every CPU
            available, but one inside a Dask task.

    Returns:
        An array (n, I, I) in which `[k, i, j]` is the probability that asset k, now in state i, is in state j after its
        interval. States count from 0, the best.

    Example:
        >>> matrices = hc.transition_matrices([[0.07, 0.2], [0.1, 0.1]], [5, 10])
        >>> matrices[:, 0].round(2).tolist()
        [[0.7, 0.18, 0.11], [0.37, 0.37, 0.26]]
    """
    rates, intervals = non_negative(rates, "rates", 2), non_negative(intervals, "intervals", 1)
    rows, states = len(rates), rates.shape[1] + 1
    check_state_count(states)
    if len(intervals) != rows:
        raise DataError(f"There are {rows} rows of rates but {len(intervals)} intervals.")
    out = np.empty((rows, states, states))

    def fill(start: int, stop: int) -> None:
        fill_matrices(rates, intervals, out, start * _PIECE, min(stop * _PIECE, rows))

    run_split(fill, -(-rows // _PIECE), thread_count(threads))
    return out


def log_normaliser(before: Any, probabilities: Any, *, threads: int | None = None) -> Array:
    """The log probability that multinomial counts of cells are no better than the counts before.

    "No better" means that no cumulative sum, from the best state on, exceeds that of `before`. Dividing a multinomial
    likelihood by this probability rules out repairs. The result is within 1e-10 of enumeration.

    Args:
        before: An array (n, I) of each section's cells in each of I states, best first: whole numbers, with up to 5,000
            cells a row.
        probabilities: An array (n, I) of the chance that a cell is later in each state. Each row adds up to 1.
        threads: How many threads to use. By default the environment's `HAZARDCORE_NUM_THREADS`, or else every CPU
            available, but one inside a Dask task.

    Returns:
        An array (n,) of natural logarithms, each 0 or less.

    Example:
        >>> logs = hc.log_normaliser([[1, 1]], [[0.5, 0.5]])  # Only two sound cells would be better.
        >>> np.exp(logs).round(2).tolist()
        [0.75]
    """
    before, probabilities = non_negative(before, "before", 2), non_negative(probabilities, "probabilities", 2)
    if before.shape != probabilities.shape:
        raise DataError(f"before has shape {before.shape} but probabilities has {probabilities.shape}.")
    check_state_count(before.shape[1])
    sums = np.einsum("ij->i", probabilities)
    if len(off := np.flatnonzero(np.abs(sums - 1) > 1e-6)):
        raise DataError(f"probabilities must sum to 1 in each row, unlike {rows_at(off)}.")
    if len(sums) and np.abs(sums - 1).max() > 1e-15:
        probabilities = probabilities / sums[:, None]
    labels, firsts = distinct_rows(before.T)
    sections = before[firsts]
    if len(bad := firsts[(sections % 1 > 0).any(axis=1) | (sections.sum(axis=1) > MAX_CELLS)]):
        raise DataError(f"before must be whole counts of at most {MAX_CELLS:,} cells, unlike {rows_at(bad)}.")
    order, starts = order_by(labels, len(firsts))
    log_factorial = log_factorials(sections.sum(axis=1).max(initial=0))
    failure = np.zeros(len(before))

    def fill(start: int, stop: int) -> None:
        groups, work = (order, starts[start : stop + 1]), aligned(normaliser_work(sections[start:stop]))
        fill_repair_probabilities(sections[start:stop], groups, probabilities, log_factorial, work, failure)

    run_split(fill, len(sections), thread_count(threads), least=64)
    result = np.log1p(0.0 - np.minimum(failure, _LARGEST_SAFE_FAILURE))
    for row in np.flatnonzero(failure > _LARGEST_SAFE_FAILURE):
        with np.errstate(divide="ignore"):
            logs = np.log(probabilities[row])
        work = np.empty((2, int(before[row].sum()) + 1))
        result[row] = small_log_normaliser(before[row], logs, log_factorial, work)
    return result
