"""A mixture of assets that deteriorate from new and assets that wait first."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from ..arrays import Array, kernel_array
from ..errors import DataError
from ..kernels.early import fill_groups
from ..kernels.lanes import aligned
from ..kernels.transition import LOG_ZERO
from ..kernels.wait import wait_work
from .arguments import not_negative, one, state_number
from .ensemble import Ensemble
from .hazard import HazardEnsemble, HazardProcess
from .process import Process, state_names

_LEAST_SOUND = 1e-7
_SHAPES = (0.01, 100.0)  # The range that a process accepts.


def _log(values: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.maximum(np.log(values), LOG_ZERO)


class EarlyEnsemble(Ensemble):
    """Component 0 is early and component 1 delayed. An asset that starts in the best state is new."""

    has_wait = True

    def __init__(self, rates: Array, log_delay: Array, shape: Array, share: Array, horizon: Any = np.inf) -> None:
        """From rates (member, stage) and the rest (member,). Rates and shares are NaN where not known.

        A finite `horizon` says that the wait's parameters are not known, but do describe the ages up to it.
        """
        self.begun, self.log_delay, self.shape = HazardEnsemble(rates), log_delay, shape
        self.states, self.weights = self.begun.states, np.column_stack([share, 1 - share])
        self.horizon = np.broadcast_to(horizon, len(share))

    def with_share(self, share: float) -> "EarlyEnsemble":
        return EarlyEnsemble(
            self.begun.rates, self.log_delay, self.shape, np.full(len(self.shape), share), self.horizon
        )

    def if_wait_known(self, values: Array) -> Array:
        return np.where(np.isinf(self.horizon), values, np.nan)

    def from_new(self, ages: Array) -> Array:
        """State probabilities (member, component, age, state) at ages (member, age)."""
        parameters = np.column_stack([self.log_delay, np.log(self.shape), _log(self.begun.rates)])
        rows = np.column_stack([_log(ages).ravel(), np.nan_to_num(parameters).repeat(ages.shape[1], axis=0)])
        out = np.empty((len(rows), 2, self.states))
        fill_groups(kernel_array(rows), aligned(wait_work(self.states)), out)
        out /= out.sum(axis=2, keepdims=True)
        out = out.reshape(*ages.shape, 2, self.states).swapaxes(1, 2)
        if (unknown := np.isnan(self.begun.rates)).any():
            lost = np.logical_or.accumulate(np.column_stack([unknown, unknown[:, -1]]), axis=1)
            out = np.where(lost[:, None, None] & (ages > 0)[:, None, :, None], np.nan, out)
        out[:, 1][ages > self.horizon[:, None]] = np.nan
        return out

    def matrices(self, times: Array) -> Array:
        matrices = self.begun.matrices(times).repeat(2, axis=1)
        matrices[:, 1, :, 0] = self.from_new(times)[:, 1]
        return matrices

    def mixed(self, values: Array) -> Array:
        # What the groups have in common is known whatever the share, and an empty group need not be known.
        early, delayed = values[:, 0], values[:, 1]
        all_early = (self.weights[:, 1] == 0).reshape(-1, *[1] * (early.ndim - 1))
        return np.where((early == delayed) | all_early, early, super().mixed(values))

    def mean_wait(self) -> Array:
        with np.errstate(over="ignore"):
            return self.if_wait_known(np.exp(special.gammaln(1 + 1 / self.shape) - self.log_delay / self.shape))

    def occupancy(self) -> Array:
        stays, delayed = self.begun.occupancy(), self.weights[:, 1]
        stays[:, 0, 0] += delayed * np.where(delayed == 0, 0.0, self.mean_wait())
        return stays

    def early_probability(self, ages: Array, found: Array) -> Array:
        """The chance (member, age) of being early, given the state found at each age."""
        chances = np.take_along_axis(self.from_new(ages), found[:, None, :, None], axis=3)[..., 0]
        joint = np.where(self.weights[:, :, None] == 0, 0.0, self.weights[:, :, None] * chances)
        with np.errstate(invalid="ignore"):
            return joint[:, 0] / joint.sum(axis=1)

    def simulate(self, times: Array, counts: Array, rng: np.random.Generator) -> Array:
        """Waiting is a hidden extra state, whose chances of being left depend on the age."""
        if self.weights[0, 1] == 0:
            return self.begun.simulate(times, counts, rng)
        ages = np.append(0.0, times)
        if ages[-1] > self.horizon[0]:
            raise DataError(f"The wait is not known past the age of {self.horizon[0]:g}, so cannot be simulated there.")
        steps = self.begun.matrices(np.diff(ages)[None])[0, 0]
        with np.errstate(over="ignore"):
            waiting = np.exp(-np.exp(self.log_delay[0] + self.shape[0] * _log(ages)))
        begun = self.from_new(ages[None])[0, 1]
        begun[:, 0] -= waiting
        delayed = rng.random(len(counts)) >= self.weights[0, 0]
        counts = np.column_stack([counts[:, 0] * delayed, counts[:, 0] * ~delayed, counts[:, 1:]])
        history = np.empty((len(counts), len(times), self.states), np.int64)
        for k, step in enumerate(steps):
            chances = np.zeros((self.states + 1, self.states + 1))
            chances[0] = np.maximum(np.append(waiting[k + 1], begun[k + 1] - begun[k] @ step), 0)
            chances[0, 0] += not chances[0].any()
            chances[1:, 1:] = step
            counts = rng.multinomial(counts, chances / chances.sum(axis=1, keepdims=True)).sum(axis=1)
            history[:, k] = counts[:, 1:]
            history[:, k, 0] += counts[:, 0]
        return history


class AgedEnsemble(EarlyEnsemble):
    """For forecasts of a network: an asset that starts in the best state was found in it at a known age."""

    def __init__(self, new: EarlyEnsemble, ages: Array) -> None:
        super().__init__(new.begun.rates, new.log_delay, new.shape, new.weights[:, 0], new.horizon)
        self._ages, self._then = ages[:, None], new.from_new(ages[:, None])[:, 1, 0]
        early = new.early_probability(self._ages, np.zeros((len(ages), 1), int))[:, 0]
        self.weights = np.column_stack([early, 1 - early])

    def matrices(self, times: Array) -> Array:
        matrices = self.begun.matrices(times).repeat(2, axis=1)
        # Of the delayed assets at the later age, take away those that had already left the best state.
        gone = np.einsum("mi,mtij->mtj", self._then[:, 1:], matrices[:, 0, :, 1:])
        later = np.maximum(self.from_new(self._ages + times)[:, 1] - gone, 0)
        # An asset that outlasted all reasonable waits is lost in that difference; its wait is as good as over.
        sound = self._then[:, None, :1]
        matrices[:, 1, :, 0] = np.where(
            sound < _LEAST_SOUND, matrices[:, 0, :, 0], later / np.maximum(sound, _LEAST_SOUND)
        )
        return matrices


class EarlyProcess(Process):
    """Deterioration in two groups: early assets wear from new, and delayed ones first wait in the best state.

    The wait outlasts an age u with probability `exp(-delay_rate * u**shape)`. After it, both groups wear at the same
    rates. In a forecast, a start in the best state means a new asset; from any other state the wait is over. All the
    cells of a section belong to one group.

    Args:
        rates: The yearly rate of leaving each state but the worst, from the best state on.
        delay_rate: How soon the wait ends: a positive number. For a published coefficient b, it is `exp(b)`.
        shape: The Weibull shape of the wait, from 0.01 to 100. Above 1, it grows likelier to end with age.
        share: The share of new assets that are early, from 0 to 1.
        states: The names of the states, best first. By default they are numbered from 1.

    Attributes:
        states: The names of the states, best first, as a tuple.

    Example:
        >>> pipes = hc.EarlyProcess([0.1, 0.04], delay_rate=0.01, shape=1.3, share=0.4)
        >>> round(pipes.early.expected_life()), round(pipes.delayed.expected_life())
        (35, 67)
    """

    ensemble: EarlyEnsemble

    def __init__(
        self, rates: Any, *, delay_rate: float, shape: float, share: float = 0.5, states: Sequence[Any] | None = None
    ) -> None:
        values = HazardProcess(rates).rates
        given = {"delay_rate": delay_rate, "shape": shape, "share": share}
        delay, power, early = (one(not_negative(value, name), name)[None] for name, value in given.items())
        if not delay:
            raise DataError("delay_rate must be positive. For a published coefficient b, it is exp(b).")
        if not _SHAPES[0] <= power <= _SHAPES[1]:
            raise DataError(f"shape must lie between {_SHAPES[0]:g} and {_SHAPES[1]:g}, not {shape!r}.")
        if early > 1:
            raise DataError(f"share must lie between 0 and 1, such as 0.382, not {share!r}.")
        self.ensemble = EarlyEnsemble(values[None], np.log(delay), power, early)
        self.states = state_names(states, len(values) + 1)

    @property
    def rates(self) -> Array:
        """The yearly rate of leaving each state but the worst, in both groups."""
        return self.ensemble.begun.rates[0].copy()

    @property
    def delay_rate(self) -> float:
        """The rate in the wait's survival, `exp(-delay_rate * age**shape)`. NaN if a fit could not estimate it."""
        return float(np.exp(self.ensemble.if_wait_known(self.ensemble.log_delay)[0]))

    @property
    def shape(self) -> float:
        """The Weibull shape of the wait. NaN if a fit could not estimate it."""
        return float(self.ensemble.if_wait_known(self.ensemble.shape)[0])

    @property
    def share(self) -> float:
        """The share of new assets that are early."""
        return float(self.ensemble.weights[0, 0])

    @property
    def early(self) -> HazardProcess:
        """The `HazardProcess` of an asset known to be early."""
        return HazardProcess.from_ensemble(self.ensemble.begun, self.states)

    @property
    def delayed(self) -> "EarlyProcess":
        """The process of an asset known to wait, which is this one with a `share` of 0."""
        return self.from_ensemble(self.ensemble.with_share(0.0), self.states)

    def mean_wait(self) -> float:
        """The mean wait of the delayed assets before they start to wear.

        Returns:
            The years, or NaN if a fit could not estimate the wait.
        """
        return float(self.ensemble.mean_wait()[0])

    def early_probability(self, age: Any, *, state: Any) -> Any:
        """The probability that an inspected asset belongs to the early group.

        Args:
            age: Its age in years at the inspection: a number, or a list.
            state: The state that it was found in; exactly that one, not a worse one.

        Returns:
            A probability, or an array of them for a list of ages.

        Example:
            >>> hc.datasets.sewer_process().early_probability([10, 50], state=3).round(2).tolist()
            [0.92, 0.56]
        """
        ages, found = not_negative(age, "age"), state_number(state, self.states)
        if found and (ages == 0).any():
            raise DataError(f"An asset of age 0 is in the best state, so it cannot be in state {state!r}.")
        values = self.ensemble.early_probability(ages.reshape(1, -1), np.full((1, ages.size), found))[0]
        return values if ages.ndim else float(values[0])

    def __repr__(self) -> str:
        rates = np.array2string(self.rates, precision=4, separator=", ")
        return f"<EarlyProcess: rates {rates}, share {self.share:.3g}, mean wait {self.mean_wait():.4g}>"
