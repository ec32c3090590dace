"""Forecasts for many assets, each a member of an ensemble. Hazard processes go through the kernels."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array, kernel_array
from ..kernels.lanes import aligned
from ..kernels.network import Assets, Criterion, add_amounts, fill_due
from .ensemble import Ensemble
from .hazard import HazardEnsemble


def _assets(ensemble: HazardEnsemble, amounts: Array, since: Array) -> Assets:
    rates = ensemble.rates
    if np.isnan(rates).any():
        rates = np.nan_to_num(rates, nan=1.0)
    return Assets(*map(kernel_array, (rates, amounts, since[:, None], ensemble.multiplier.values, ensemble.weights)))


def _unknown_from(ensemble: HazardEnsemble, amounts: Array) -> Array | None:
    """Whether each asset has an amount that can meet an unknown stage up to each stage; None if none can."""
    if not (unknown := np.isnan(ensemble.rates)).any():
        return None
    return np.logical_or.accumulate(unknown & (amounts.cumsum(axis=1)[:, :-1] > 0), axis=1)


def expected_totals(ensemble: Ensemble, amounts: Array, since: Array, starts: Array, times: Array) -> Array:
    """Expected amounts (group, time, state), where group g is the assets `starts[g]:starts[g + 1]`."""
    if not isinstance(ensemble, HazardEnsemble):
        matrices = ensemble.transition(since[:, None] + times)
        present = amounts[:, None, :, None]
        return np.add.reduceat(np.where(present > 0, present * matrices, 0).sum(axis=2), starts[:-1])
    out = np.empty((len(starts) - 1, len(times), ensemble.states))
    work = aligned(2 * ensemble.weights.shape[1] + out[0].size)
    add_amounts(_assets(ensemble, amounts, since), starts, times, work, out)
    if (unknown := _unknown_from(ensemble, amounts)) is not None:
        lost = np.logical_or.reduceat(np.column_stack([unknown, unknown[:, -1]]), starts[:-1])
        moved = np.maximum.reduceat(since, starts[:-1])[:, None] + times > 0
        out[moved[:, :, None] & lost[:, None, :]] = np.nan
    return out


def repair_figures(
    ensemble_of: Callable[[slice | Array], Ensemble], counts: Array, since: Array, criterion: Criterion
) -> Array:
    """(3, asset): the risk and the expected damage at the horizon, and the time until repair is due.

    `ensemble_of` gives the ensemble of some of the assets.
    """
    out, (state, at_least, probability, horizon) = np.empty((3, len(counts))), criterion
    if isinstance(ensemble := ensemble_of(slice(None)), HazardEnsemble):
        work = aligned(2 * ensemble.weights.shape[1] + 2 * max(at_least, 1))
        fill_due(_assets(ensemble, counts, since), criterion, work, out)
        if state and (unknown := _unknown_from(ensemble, counts)) is not None:
            out[1, unknown[:, state - 1]] = np.nan
            out[:, unknown[:, state - 1] & (counts[:, state:].sum(axis=1) < at_least)] = np.nan
        return out
    sections, kind = np.unique(counts, axis=0, return_inverse=True)
    for k, section in enumerate(sections):
        rows = np.flatnonzero(kind == k)
        ensemble, times = ensemble_of(rows), since[rows, None] + horizon
        out[0, rows] = ensemble.damage_probability(times, section, at_least, state)[:, 0]
        out[1, rows] = ensemble.expected_damage(times, section, state)[:, 0]
        due = ensemble.time_to_damage(np.array([probability]), section, at_least, state)[:, 0]
        out[2, rows] = np.maximum(due - since[rows], 0)
    return out
