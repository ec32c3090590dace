"""The mathematics of forecasts, for many sets of parameters at once.

A process is an ensemble of one member, and an interval comes from an ensemble of posterior draws. A member
may be a mixture of components, one of which holds for all the cells of a section.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy import special

from ..arrays import Array
from ..kernels.network import Criterion

_BISECTIONS = 56


def _binomial_tail(needed: Array, cells: int, chance: Array) -> Array:
    """P(at least `needed` of `cells`), for needed of at least 1."""
    return np.where(needed > cells, 0 * chance, special.betainc(needed, np.maximum(cells - needed + 1, 1), chance))


def _binomial_terms(below: int, cells: int, chance: Array) -> Array:
    """P(0), …, P(below - 1) along a new last axis."""
    hits, chance = np.arange(min(below, cells + 1)), chance[..., None]
    ways = -np.log(cells + 1) - special.betaln(cells - hits + 1, hits + 1)
    return np.exp(ways + special.xlogy(hits, chance) + special.xlog1py(cells - hits, -chance))


def _at_least(needed: int, counts: Array, chances: Array) -> Array:
    """P(a sum of binomials is at least `needed`), from chances (..., binomial).

    Only positive terms are added, so small probabilities keep their digits.
    """
    total = np.full(chances.shape[:-1], float(needed <= 0))
    short = np.ones((*total.shape, 1))  # The chance of each sum so far that is still too small.
    sources = np.flatnonzero(counts * (needed > 0))
    for source in sources:
        cells, chance = int(counts[source]), chances[..., source]
        total += (short * _binomial_tail(needed - np.arange(short.shape[-1]), cells, chance[..., None])).sum(axis=-1)
        if source != sources[-1]:
            narrow, wide = sorted([short, _binomial_terms(needed, cells, chance)], key=lambda terms: terms.shape[-1])
            short = np.zeros((*total.shape, min(needed, narrow.shape[-1] + wide.shape[-1] - 1)))
            for hits in range(narrow.shape[-1]):
                part = short[..., hits : hits + wide.shape[-1]]
                part += narrow[..., hits, None] * wide[..., : part.shape[-1]]
    return np.minimum(total, 1)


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
    log_times: tuple[float, float] = (-40.0, 60.0)  # Where thresholds are looked for.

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
        return self.mixed(self._at_or_worse(times, state)[..., amounts > 0] @ amounts[amounts > 0])

    def damage_probability(self, times: Array, counts: Array, needed: int, state: int) -> Array:
        already = int(counts[state:].sum())
        return self.mixed(_at_least(needed - already, counts[:state], self._at_or_worse(times, state)))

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

    def time_to_state(self, thresholds: Array, start: Array, state: int) -> Array:
        return self.first_time(lambda times: self.expected_damage(times, start, state), thresholds)

    def time_to_damage(self, thresholds: Array, counts: Array, needed: int, state: int) -> Array:
        return self.first_time(lambda times: self.damage_probability(times, counts, needed, state), thresholds)

    def expected_totals(self, amounts: Array, since: Array, starts: Array, times: Array) -> Array:
        """Expected amounts (group, time, state) of assets, one a member. Group g is `starts[g]:starts[g + 1]`."""
        matrices, present = self.transition(since[:, None] + times), amounts[:, None, :, None]
        return np.add.reduceat(np.where(present > 0, present * matrices, 0).sum(axis=2), starts[:-1])

    def repair_figures(self, counts: Array, since: Array, criterion: Criterion, part: "Part") -> Array:
        """(3, asset): the risk and the expected damage at the horizon, and the time until repair is due."""
        out, (state, at_least, probability, horizon) = np.empty((3, len(counts))), criterion
        sections, kind = np.unique(counts, axis=0, return_inverse=True)
        for k, section in enumerate(sections):
            rows = np.flatnonzero(kind == k)
            ensemble, times = part(rows), since[rows, None] + horizon
            out[0, rows] = ensemble.damage_probability(times, section, at_least, state)[:, 0]
            out[1, rows] = ensemble.expected_damage(times, section, state)[:, 0]
            due = ensemble.time_to_damage(np.array([probability]), section, at_least, state)[:, 0]
            out[2, rows] = np.maximum(due - since[rows], 0)
        return out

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


Part = Callable[[Array], Ensemble]  # Gives the ensemble of some of the members.
