"""The mathematics of forecasts, for many sets of parameters at once.

A process is an ensemble of one member, and an interval comes from an ensemble of posterior draws. A member
may be a mixture of components, one of which holds for all the cells of a section.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..kernels.network import Criterion
from .risk import clumped_risk, independent_risk
from .thresholds import first_crossing

_BISECTIONS = 56
_MATRICES_AT_ONCE = 1 << 19


def nearest_periods(intervals: Array, period: float) -> Array:
    """Observed intervals in whole periods: at least one, unless no time passed at all."""
    return np.maximum((intervals / period + (0.5 + 1e-9)).astype(np.int32), intervals > 0)


class Ensemble(ABC):
    """Every method returns an array whose first axis is the member. States count from 0.

    Times are (time,), or (member, time). NaN marks whatever depends on a stage that is not known.
    """

    states: int
    weights: Array  # (member, component), summing to 1.
    period: float | None = None  # If set, nothing changes between its multiples.
    has_wait = False  # Whether the best state hides a wait, so that `steps` do not describe it.
    log_times: tuple[float, float] = (-40.0, 60.0)  # Where thresholds are looked for.
    ages = False  # Whether the matrix of a year depends on which year it is.
    dispersion: Array | None = None  # By stage, how many times as much as with independent cells the damage varies.

    def __init_subclass__(cls) -> None:
        # A fast path is right only for the matrices that it was written for, so new matrices do not inherit it.
        if "matrices" in vars(cls):
            for name in {"expected_totals", "repair_figures"} - set(vars(cls)):
                setattr(cls, name, vars(Ensemble)[name])

    @abstractmethod
    def matrices(self, times: Array) -> Array:
        """Transition matrices (member, component, time, state, state) for times (member, time)."""

    @abstractmethod
    def occupancy(self) -> Array:
        """The expected time (member, from, in) spent in each state but the worst, by starting state."""

    def _each(self, times: Array) -> Array:
        return self.matrices(np.broadcast_to(times, (len(self.weights), np.shape(times)[-1])))

    def steps(self, edges: Array) -> Array:
        """Transition matrices (member, component, step, state, state) between rising times (member, step + 1)."""
        whole = edges if self.period is None else self.whole_periods(edges) * self.period
        return self._each(np.diff(whole))

    def condensed(self, components: int) -> "Ensemble":
        """Nearly the same, with a multiplier of at most so many values."""
        return self

    def mixed(self, values: Array) -> Array:
        return np.einsum("mc,mc...->m...", self.weights, values)

    def transition(self, times: Array) -> Array:
        return self.mixed(self._each(times))

    def distribution(self, times: Array, start: Array) -> Array:
        return np.einsum("i,mtij->mtj", start[start > 0], self.transition(times)[:, :, start > 0])

    def _at_or_worse(self, times: Array, state: int) -> Array:
        """The chance (member, component, time, starting state) of being in `state` or worse."""
        matrices = self._each(times)
        tail = matrices[..., state:].sum(axis=-1)
        tail = np.where(np.isnan(tail), 1 - matrices[..., :state].sum(axis=-1), tail)
        tail[..., state:] = 1
        return np.clip(tail, 0, 1)

    def expected_damage(self, times: Array, amounts: Array, state: int) -> Array:
        """`amounts` are (state,), or (member, state)."""
        amounts = amounts[..., None, None, :]
        return self.mixed((np.where(amounts > 0, self._at_or_worse(times, state), 0) * amounts).sum(axis=-1))

    def damage_probability(self, times: Array, counts: Array, needed: float, state: int) -> Array:
        counts, chances = counts[..., None, None, :], self._at_or_worse(times, state)[..., :state]
        short, exposed = needed - counts[..., state:].sum(axis=-1), counts[..., :state]
        chances = np.where(exposed > 0, chances, 0)
        if self.dispersion is None:
            return self.mixed(independent_risk(short, exposed, chances))
        return self.mixed(clumped_risk(short, exposed, chances, self.dispersion[state - 1]))

    def stays(self, start: Array) -> Array:
        """The expected time (member, stage) spent in each state but the worst."""
        present = start[:-1] > 0
        return np.einsum("i,mij->mj", start[:-1][present], self.occupancy()[:, present])

    def path(self, start: Array) -> Array:
        """The expected time (member, state) until each state or a worse one is reached."""
        stays = self.stays(start)
        with np.errstate(over="ignore"):
            return np.column_stack([np.zeros(len(stays)), stays.cumsum(axis=1)])

    def first_time(self, rising: Callable[[Array], Array], thresholds: Array) -> Array:
        """When a probability that rises with time first reaches each threshold: 0 if at once, inf if never."""
        shape = len(self.weights), len(thresholds)
        low, high = np.full(shape, self.log_times[0]), np.full(shape, self.log_times[1])
        at_once, in_the_end = rising(np.zeros(shape)), rising(np.exp(high))
        for _ in range(_BISECTIONS):
            middle = 0.5 * (low + high)
            reached = rising(np.exp(middle)) >= thresholds
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        times = np.exp(high) if self.period is None else np.rint(np.exp(high) / self.period) * self.period
        # In continuous time a limit is approached but never reached, though rounding gets there.
        passed = in_the_end > thresholds if self.period is None else in_the_end >= thresholds
        times = np.where(passed, times, np.where(np.isnan(in_the_end), np.nan, np.inf))
        return np.where(at_once >= thresholds, 0.0, times)

    def first_smooth_time(self, rising: Callable[[Array], Array], thresholds: Array) -> Array:
        """The same, in far fewer steps, for a probability without jumps."""
        return first_crossing(rising, np.broadcast_to(thresholds, (len(self.weights), len(thresholds))), self.log_times)

    def time_to_state(self, thresholds: Array, start: Array, state: int) -> Array:
        return self.first_time(lambda times: self.expected_damage(times, start, state), thresholds)

    def time_to_damage(self, thresholds: Array, counts: Array, needed: float, state: int) -> Array:
        find = self.first_time if self.dispersion is None else self.first_smooth_time
        return find(lambda times: self.damage_probability(times, counts, needed, state), thresholds)

    def expected_totals(self, amounts: Array, since: Array, starts: Array, times: Array) -> Array:
        """Expected amounts (group, time, state) of assets, one a member. Group g is `starts[g]:starts[g + 1]`."""
        present, totals = amounts[:, None, :, None], []
        for part in np.array_split(times, min(len(times), 1 + self.weights.size * len(times) // _MATRICES_AT_ONCE)):
            matrices = self.transition(since[:, None] + part)
            totals.append(np.add.reduceat(np.where(present > 0, present * matrices, 0).sum(axis=2), starts[:-1]))
        return np.hstack(totals)

    def repair_figures(self, counts: Array, since: Array, criterion: Criterion) -> Array:
        """(3, asset): the risk and the expected damage at the horizon, and the time until repair is due."""
        (state, at_least, probability, _), times = criterion, since[:, None] + criterion.horizon
        risk, damage = (
            self.damage_probability(times, counts, at_least, state),
            self.expected_damage(times, counts, state),
        )
        due = self.time_to_damage(np.array([probability]), counts, at_least, state)
        return np.hstack([risk, damage, np.maximum(due - since[:, None], 0)]).T

    def score_distribution(self, times: Array, counts: Array, scores: Array, edges: Array) -> Array:
        """The chance (member, time, bin) that the cells' whole-number scores add up to a value in each bin.

        The sum's generating function is a product of powers, inverted by FFT: the error is about 1e-14.
        """
        matrices, size = self._each(times), int(counts.sum() * scores.max()) + 1
        rows = matrices[..., counts > 0, :].reshape(-1, np.count_nonzero(counts), self.states)
        waves = np.exp(-2j * np.pi * np.outer(scores, np.arange(size // 2 + 1)) / size)
        below, step = np.empty((len(rows), len(edges))), max(1, 2**20 // size)
        for first in range(0, len(rows), step):
            transform = ((rows[first : first + step] @ waves) ** counts[counts > 0, None]).prod(axis=1)
            cumulative = np.fft.irfft(transform, size).cumsum(axis=1)
            below[first : first + step] = np.where(edges > 0, cumulative[:, np.clip(edges, 1, size) - 1], 0)
        bins = np.clip(np.diff(below, prepend=0, append=1), 0, 1)
        return self.mixed(bins.reshape(*matrices.shape[:3], len(edges) + 1))

    def simulate(self, times: Array, counts: Array, rng: np.random.Generator) -> Array:
        """Counts (section, time, state) of the first member at rising times, from counts (section, state) at 0."""
        steps = self.steps(np.append(0.0, times)[None])[0]
        component = rng.choice(len(steps), len(counts), p=self.weights[0])
        history = np.empty((len(counts), len(times), self.states), np.int64)
        for k in range(len(times)):
            moved = np.zeros_like(counts)
            for state in range(self.states):
                chances = steps[:, k, state] / steps[:, k, state].sum(axis=1, keepdims=True)
                moved += rng.multinomial(counts[:, state], chances[component])
            history[:, k] = counts = moved
        return history

    def whole_periods(self, times: Array) -> Array:
        """How many periods have been completed."""
        return np.floor(times / self.period + 1e-9)
