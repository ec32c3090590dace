"""The life of an average asset while its clocks advance."""

import numpy as np

from ...arrays import Array
from ...data.clocks import Clocks
from ...data.design import Covariates
from ...errors import DataError
from ...forecast.ageing import AgeingEnsemble, gauss_nodes, time_grid
from ...kernels.merge import distinct_rows

_MOST_KINDS = 500


def average_ageing(clocks: Clocks | None, start: Covariates, weight: Array) -> Array:
    """The moving terms (term, time) from a renewal on, averaged over intervals. NaN if they have no value somewhere."""
    if clocks is None:
        return np.empty((0, 0))
    times = gauss_nodes(time_grid(True))
    if not len(weight):
        return np.zeros((len(clocks.terms), len(times)))
    new, moving = clocks.renewed(start, np.zeros(1)), {name for d in clocks.designs for name in d.moving_variables}
    keys = clocks.packed(new)[[name in moving for name in clocks.levels]]
    kind, firsts = distinct_rows(keys)
    shares: Array = np.bincount(kind, weight)
    if len(firsts) > _MOST_KINDS:  # Then at even quantiles.
        order, marks = np.lexsort(keys[:, firsts]), (np.arange(_MOST_KINDS) + 0.5) / _MOST_KINDS * shares.sum()
        firsts, shares = firsts[order[shares[order].cumsum().searchsorted(marks)]], np.ones(_MOST_KINDS)
    try:
        values = clocks.values({n: new[n].take(firsts) for n in clocks.levels}, times[:, None].repeat(len(firsts), 1))
    except DataError:  # Beyond the data, which is no reason to refuse the fit.
        return np.full((len(clocks.terms), len(times)), np.nan)
    return np.average(values, 2, shares)


def ageing_life(log_rates: Array) -> float:
    """From log rates (time, stage) at the times of `average_ageing`."""
    if np.isnan(log_rates).any():
        return np.nan
    times, stages = gauss_nodes(time_grid(True)), log_rates.shape[1]
    ensemble = AgeingEnsemble(np.ones((1, stages)), None, lambda at: log_rates[None, times.searchsorted(at)], True)
    return float(ensemble.occupancy()[0, 0].sum())
