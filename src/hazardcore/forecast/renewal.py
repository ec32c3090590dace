"""Expected renewals of a stock of assets, for any number of draws of the parameters."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array, kernel_array
from ..errors import DataError
from ..kernels.lanes import WIDTH, aligned
from ..kernels.merge import sorted_distinct_rows
from ..kernels.renewal import Cohorts, add_renewals
from ..kernels.threads import run_split, thread_count
from .arguments import not_negative, one, whole

MAX_YEARS = 2000
_STEPS_A_SPREAD = 25  # In scale / shape years, roughly a standard deviation: about four digits.
_MOST_STEPS_A_YEAR = 64
_SHORTEST_SCALE = 0.25

Laws = Callable[[Array, Array], tuple[Array, Array]]  # Draws and assets → shapes (draw,), log scales (draw, asset).


def horizon(years: Any) -> int:
    count = int(one(whole(years, "years"), "years"))
    if not 1 <= count <= MAX_YEARS:
        raise DataError(f"years is how many years to forecast, from 1 to {MAX_YEARS:,}, not {years!r}.")
    return count


def ages_and_counts(ages: Any, counts: Any) -> tuple[Array, Array]:
    values = np.atleast_1d(not_negative(ages, "ages"))
    numbers = not_negative(1 if counts is None else counts, "counts")
    if numbers.ndim and numbers.shape != values.shape:
        raise DataError(f"counts must be one number, or one for each of the {len(values)} ages, not {len(numbers)}.")
    return values, np.broadcast_to(numbers, values.shape)


def construction(built: Any) -> tuple[Array, Array]:
    """The years and the numbers built, from a dict or Series by year, or a list that starts in year 0."""
    by_year = pd.Series(built, dtype=object) if isinstance(built, Mapping) else built
    counts = not_negative(by_year, "The numbers built")
    if not counts.ndim or not len(counts):
        raise DataError(f"built must give the number built by year, such as {{1970: 120, 1971: 95}}, not {built!r}.")
    labels = by_year.index if isinstance(by_year, pd.Series) else np.arange(len(counts))
    years = whole(labels, "The years of construction")
    like_years = np.mean((counts > 1700) & (counts < 2200)) > 0.9 and counts.min() < counts.max()
    if like_years and years.min() < 1000 and not isinstance(built, Mapping):
        raise DataError(
            "built looks like each asset's year of construction. Count them first, with column.value_counts(); "
            "or if these are counts, pass a dict by year."
        )
    return years, counts


def _steps_a_year(shape: float, log_scales: Array) -> int:
    """Enough to follow the narrowest law, and the spike at age 0 of a shape below 1."""
    scale = np.exp(np.fmin.reduce(log_scales, initial=100.0))
    if scale < _SHORTEST_SCALE:
        raise DataError(f"repeat=True needs a scale of at least {_SHORTEST_SCALE} years, not {scale:.3g}.")
    wanted = _STEPS_A_SPREAD * max(shape, max(shape, 0.1) ** -4) / scale
    return int(np.ceil(np.fmin(wanted, _MOST_STEPS_A_YEAR)))


def expected_renewals(
    laws: Laws,
    draws: int,
    assets: tuple[Array, Array, Array, Array],
    years: int,
    repeat: bool,
    threads: int | None = None,
) -> Array:
    """Renewals (draw, group, year) of `assets`: their group, law number, age and count. Draw 0 sets the step."""
    group, law, age, count = assets
    if not len(age):
        return np.zeros((draws, 1, years))
    cohort, distinct = sorted_distinct_rows(np.array([group, law, age], float))
    first = np.flatnonzero(np.append(True, np.diff(distinct[:, :2], axis=0).any(axis=1)))
    groups, kinds = (distinct[first, column].astype(np.int64) for column in (0, 1))
    cohorts = Cohorts(np.append(first, len(distinct)), groups, kernel_array(distinct[:, 2]), np.bincount(cohort, count))
    shapes, log_scales = laws(np.zeros(1, int), kinds)
    steps = _steps_a_year(shapes[0], log_scales[0]) if repeat else 1
    out = aligned(-(-draws // WIDTH), groups[-1] + 1, years)

    def run(start: int, stop: int) -> None:
        work = aligned(2 * years * steps)
        for batch in range(start, stop):
            shapes, log_scales = laws(np.minimum(batch * WIDTH + np.arange(WIDTH), draws - 1), kinds)
            add_renewals(cohorts, kernel_array(shapes), kernel_array(log_scales.T), steps, repeat, work, out[batch])

    run_split(run, len(out), thread_count(threads))
    return np.moveaxis(out, -1, 1).reshape(-1, *out.shape[1:3])[:draws]
