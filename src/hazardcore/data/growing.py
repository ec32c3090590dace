"""Tells, from a sample of the rows, which covariates grow by one a year."""

import dataclasses
from collections.abc import Iterable

import numpy as np

from ..arrays import Array
from ..errors import collecting_warnings
from .clocks import is_age
from .columns import Columns
from .inspections import Inspections
from .observations import StatePairs
from .supplied import AGE, KEPT_AS

_RUNS, _RUN = 20, 200  # Runs of neighbouring rows, since an asset's rows lie together.
_FEWEST = 3  # Comparisons that are evidence.
_MOST = 0.6  # The share that must agree. A pair that was left out hides some of the time between its neighbours.
_RARE = 0.01
_LEEWAY = 0.1  # Years, for ages in months or to one decimal.


def _sample(rows: int) -> Array:
    if rows <= _RUNS * _RUN:
        return np.arange(rows)
    return (np.linspace(0, rows - _RUN, _RUNS).astype(np.int64)[:, None] + np.arange(_RUN)).ravel()


def _years_to_next(data: StatePairs | Inspections, rows: Array, sample: Columns) -> Array:
    """From each row's covariates to the next row's; NaN unless they are of one asset, with no known renewal between."""
    if isinstance(data, Inspections):
        asset, years, is_new = data.asset[rows], np.diff(data.time[rows]), ~np.isnan(data.renewed[rows])
    else:
        asset, is_new = np.full(len(rows), -1) if data.id is None else sample.labels(data.id)[0], data.from_new[rows]
        years = np.where(is_new, 0, data.interval[rows])[:-1]
    return np.where((np.diff(rows) == 1) & (np.diff(asset) == 0) & (asset[1:] >= 0) & ~is_new[1:], years, np.nan)


def _keeps_pace(rise: Array, years: Array) -> bool | None:
    """Whether values rose by the years that passed, but for some resets. None if too few can be compared."""
    is_known = ~np.isnan(rise) & (years > 0)
    if is_known.sum() < _FEWEST:
        return None
    rise, years = rise[is_known], years[is_known]
    agrees = (rise >= 0) & (np.abs(rise - years) < (1 if (rise % 1 == 0).all() else _LEEWAY))
    if agrees.sum() < max(_FEWEST, _MOST * (rise >= 0).sum()) or 2 * (rise < 0).sum() > (rise > 0).sum():
        return False
    return bool(0.75 < rise[agrees].sum() / years[agrees].sum() < 1.25)  # Rounding alone would let a constant agree.


def growing_covariates(data: StatePairs | Inspections, names: Iterable[str]) -> list[str]:
    """Those of some covariates that evidently grow by one a year. Where the rows cannot show it, the name decides."""
    rows, growing = _sample(len(data)), []
    sample = dataclasses.replace(data.columns, frame=data.columns.frame.take(rows), findings=None, is_reread=True)
    between, since_new = _years_to_next(data, rows, sample), np.zeros(len(rows))
    if isinstance(data, StatePairs):
        since_new = data.interval[rows] * data.from_new[rows]
    for name in names:
        with collecting_warnings():  # Reading all the rows gives them.
            values = sample.covariate(name, False)
        if not isinstance(values, np.ndarray):
            continue
        grows = _keeps_pace(np.diff(values), between)
        if grows is None:
            grows = is_age(name)
        if grows or sample.find(name) == KEPT_AS[AGE] or _keeps_pace(values, since_new):
            growing.append(name)
    return growing


def misnamed_clocks(data: StatePairs | Inspections, names: Iterable[str]) -> list[str]:
    """The ages that run on through known constructions or renewals, and the other clocks that start again at them."""
    since = (
        data.time - data.renewed if isinstance(data, Inspections) else np.where(data.from_new, data.interval, np.nan)
    )
    rows = (rows := np.flatnonzero(~np.isnan(since)))[_sample(len(rows))]
    sample = dataclasses.replace(data.columns, frame=data.columns.frame.take(rows), findings=None, is_reread=True)
    with collecting_warnings():
        apart = {name: (np.abs(sample.covariate(name, False) - since[rows]) > 1 + _LEEWAY).sum() for name in names}
    runs_on = {name: count >= max(_FEWEST, _RARE * len(rows)) for name, count in apart.items() if len(rows) >= _FEWEST}
    return [name for name in runs_on if runs_on[name] == is_age(name)]
