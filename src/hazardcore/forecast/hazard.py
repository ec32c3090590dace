"""The multi-stage exponential hazard process."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array, kernel_array
from ..data.limits import check_state_count
from ..errors import DataError
from ..kernels.lanes import WIDTH, aligned
from ..kernels.network import Assets, Criterion, add_amounts, fill_due
from ..kernels.repair_lattice import POINTS, Mixtures, Workspace, fill_mixed_due
from ..kernels.repair_limits import Draws, fill_limits, limits_work
from .arguments import not_negative, one
from .arrays import transition_matrices
from .ensemble import Ensemble
from .multiplier import Multiplier
from .process import Process, state_names


def mark_unknown(matrices: Array, rates: Array, years: Array) -> Array:
    """With NaN for whatever may meet a stage whose rate is not known, once any time (member, time) has passed."""
    for member, stage in zip(*np.nonzero(np.isnan(rates)), strict=True):
        matrices[member, :, years[member] > 0, : stage + 1, stage:] = np.nan
    return matrices


class HazardEnsemble(Ensemble):
    def __init__(self, rates: Array, multiplier: Multiplier | None = None) -> None:
        """From rates (member, stage), NaN where not known."""
        self.rates, self.states = rates, rates.shape[1] + 1
        self.multiplier = multiplier or Multiplier.none(len(rates))
        self.weights = self.multiplier.weights

    def matrices(self, times: Array) -> Array:
        intervals = np.minimum(self.multiplier.values[:, :, None] * times[:, None, :], 1e100)
        rates = np.repeat(np.nan_to_num(self.rates, nan=1.0, posinf=1e100), intervals[0].size, axis=0)
        matrices = transition_matrices(rates, intervals.ravel()).reshape(*intervals.shape, self.states, self.states)
        return mark_unknown(matrices, self.rates, times)

    def condensed(self, components: int) -> Ensemble:
        fewer = copy.copy(self)
        fewer.multiplier = self.multiplier.condensed(components)
        fewer.weights = fewer.multiplier.weights
        return fewer

    def occupancy(self) -> Array:
        with np.errstate(divide="ignore", over="ignore"):
            stays = self.multiplier.mean_inverse[:, None] / self.rates
        return np.where(np.tri(self.states - 1, dtype=bool).T, stays[:, None, :], 0.0)

    def _assets(self, amounts: Array, since: Array) -> Assets:
        rates = np.nan_to_num(self.rates, nan=1.0) if np.isnan(self.rates).any() else self.rates
        return Assets(*map(kernel_array, (rates, amounts, since[:, None], self.multiplier.values, self.weights)))

    def _unknown_from(self, amounts: Array) -> Array | None:
        """Whether each asset has an amount that can meet an unknown stage up to each stage; None if none can."""
        if not (unknown := np.isnan(self.rates)).any():
            return None
        return np.logical_or.accumulate(unknown & (amounts.cumsum(axis=1)[:, :-1] > 0), axis=1)

    def expected_totals(self, amounts: Array, since: Array, starts: Array, times: Array) -> Array:
        out = np.empty((len(starts) - 1, len(times), self.states))
        add_amounts(self._assets(amounts, since), starts, times, aligned(2 * self.weights.shape[1] + out[0].size), out)
        if (unknown := self._unknown_from(amounts)) is not None:
            lost = np.logical_or.reduceat(np.column_stack([unknown, unknown[:, -1]]), starts[:-1])
            moved = np.maximum.reduceat(since, starts[:-1])[:, None] + times > 0
            out[moved[:, :, None] & lost[:, None, :]] = np.nan
        return out

    def repair_figures(self, counts: Array, since: Array, criterion: Criterion) -> Array:
        if self.dispersion is not None:
            return super().repair_figures(counts, since, criterion)
        return self._from_now(self._due(counts, since, criterion), counts, since, criterion)

    def _due(self, counts: Array, since: Array, criterion: Criterion) -> Array:
        out, work = np.empty((3, len(counts))), aligned(2 * self.weights.shape[1] + 2 * max(int(criterion.at_least), 1))
        fill_due(self._assets(counts, since), criterion, work, out)
        return out

    def _from_now(self, figures: Array, counts: Array, since: Array, criterion: Criterion) -> Array:
        """A kernel's figures (..., 3, asset), with times that count from now and NaN for what is not known."""
        state, at_least, _, _ = criterion
        figures[..., 2, :] = np.maximum(figures[..., 2, :] - since, 0)
        if state and (unknown := self._unknown_from(counts)) is not None:
            figures[..., 1, unknown[:, state - 1]] = np.nan
            figures[..., unknown[:, state - 1] & (counts[:, state:].sum(axis=1) < at_least)] = np.nan
        return figures

    def repair_limits(self, counts: Array, since: Array, criterion: Criterion, draws: Draws) -> Array:
        """(9, asset): the figures, then their lower and upper limits. For constant rates without a multiplier."""
        out, vectors = np.empty((3, 3, len(counts))), draws.offsets.shape[1]
        out[0], work = self._due(counts, since, criterion), limits_work(self.states, vectors, criterion.at_least)
        chosen = np.empty(vectors * WIDTH + 1, np.int64)
        fill_limits(self._assets(counts, since), draws, criterion, aligned(work), chosen, out)
        out[2, np.isposinf(out[0])] = np.inf
        return self._from_now(out, counts, since, criterion).reshape(9, -1)

    def mixed_repair_figures(
        self, counts: Array, since: Array, criterion: Criterion, mixtures: Mixtures
    ) -> tuple[Array, Array]:
        """The figures of constant rates under these multipliers, and the assets that need `repair_figures` instead."""
        out, assets = np.empty((3, len(counts))), self._assets(counts, since)
        risks, damage, weights = aligned(3, POINTS // WIDTH).reshape(3, POINTS)
        sums = aligned(2 * max(int(criterion.at_least), 1))
        work = Workspace(np.empty_like(mixtures.prior), risks, damage, weights, sums)
        fill_mixed_due(assets.rates, assets.amounts, kernel_array(since), mixtures, criterion, work, out)
        unsolved = np.flatnonzero(np.isnan(out[2]))
        return self._from_now(out, counts, since, criterion), unsolved


class HazardProcess(Process):
    """Deterioration in which an asset leaves each state but the worst at a constant rate.

    The move from one state to the next is a stage, and the mean stay before it is 1 / rate years. Build a process from
    published rates, or get one from `fit.at(...)`. Times are called years, but follow the unit of the rates.

    Args:
        rates: The yearly rate of each stage, from the best state on: a list of 1 to 11 numbers, one fewer than there
            are states.
        variance: How much assets differ. All the rates of an asset or section are multiplied by one gamma variable of
            mean 1 and this variance; with 0 all are alike. Expected times are infinite from a variance of 1 on;
            `time_to_state(0.5)` gives the median.
        states: The names of the states, best first. By default they are numbered from 1.

    Attributes:
        states: The names of the states, best first, as a tuple.

    Example:
        >>> road = hc.HazardProcess([0.07, 0.2, 0.1], states=["sound", "linear", "alligator", "pothole"])
        >>> round(road.expected_life(), 1)
        29.3
        >>> round(road.reach_probability(10, state="alligator"), 2)
        0.31
    """

    ensemble: HazardEnsemble

    def __init__(self, rates: Any, *, variance: float = 0, states: Sequence[Any] | None = None) -> None:
        values = not_negative(rates, "rates")
        if not values.ndim:
            raise DataError(f"rates must be a list with a rate for each stage, such as [{rates}].")
        check_state_count(len(values) + 1)
        spread = one(not_negative(variance, "variance"), "variance")
        self.ensemble = HazardEnsemble(values[None], Multiplier.gamma(spread[None]) if spread else None)
        self.states = state_names(states, len(values) + 1)

    @property
    def rates(self) -> Array:
        """The yearly rate of each stage, before any multiplier. If rates change with age, those at time 0."""
        return self.ensemble.rates[0].copy()

    def __repr__(self) -> str:
        mixed = " with a multiplier" if self.ensemble.weights.size > 1 else ""
        mixed += ", which change with time" * self.ensemble.ages
        return f"<HazardProcess: rates {np.array2string(self.rates, precision=4, separator=', ')}{mixed}>"
