"""The forecasts that every process over ordered states offers."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from ..arrays import Array
from ..errors import DataError
from .arguments import damaged_cells, not_negative, one, probabilities, section_counts, start_mix, state_number, whole
from .crack import CrackRatio, crack_index
from .ensemble import Ensemble


def state_names(states: Sequence[Any] | None, count: int) -> tuple[Any, ...]:
    names = tuple(range(1, count + 1) if states is None else states)
    if len(names) != count:
        raise DataError(f"states must name {count} states, not {len(names)}.")
    if len(set(map(str, names))) < count:
        raise DataError(f"states lists a name twice: {list(names)!r}.")
    return names


def _shaped(values: Array, argument: Array) -> Any:
    """The only member's values, without the axis of an argument that was one number."""
    values = values[0] if argument.ndim else values[0, 0]
    return values if values.ndim else float(values)


class Process:
    """Deterioration through `states`, best first, which by default are numbered from 1.

    A time `t` or a `probability` is a number, or a list that adds a first axis to the result. `start` is a
    state or amounts by state, and by default new. `cells` is the size of a new section, or its counts by state
    at its last survey. Amounts and counts are a list, best first, or a dict or Series by state. `state` means
    that state or worse, and is by default the worst.
    """

    states: tuple[Any, ...]
    ensemble: Ensemble  # This process as an ensemble of one.

    @classmethod
    def from_ensemble(cls, ensemble: Ensemble, states: Sequence[Any]) -> Self:
        process = cls.__new__(cls)
        process.ensemble, process.states = ensemble, tuple(states)
        return process

    def transition_matrix(self, t: Any) -> Array:
        times = not_negative(t, "time")
        return _shaped(self.ensemble.transition(np.atleast_1d(times)), times)

    def state_distribution(self, t: Any, start: Any = None) -> Array:
        """The share in each state after time `t`."""
        times = not_negative(t, "time")
        return _shaped(self.ensemble.distribution(np.atleast_1d(times), start_mix(start, self.states)), times)

    def expected_stay(self) -> Array:
        """The expected time in each state but the worst, once in it."""
        return self.ensemble.occupancy()[0].diagonal().copy()

    def expected_path(self, start: Any = None) -> Array:
        """The expected time until each state, or a worse one, is reached."""
        return self.ensemble.path(start_mix(start, self.states))[0]

    def expected_life(self) -> float:
        """The expected time from the best state to the worst."""
        return self.remaining_life(None)

    def remaining_life(self, start: Any) -> float:
        """The expected time from a state, or a mix of them, to the worst."""
        return float(self.expected_path(start)[-1])

    def reach_probability(self, t: Any, *, state: Any = None, start: Any = None) -> Any:
        """The probability of having reached `state` by time `t`."""
        times, target = not_negative(t, "time"), state_number(state, self.states)
        return _shaped(
            self.ensemble.expected_damage(np.atleast_1d(times), start_mix(start, self.states), target), times
        )

    def time_to_state(self, probability: Any, *, state: Any = None, start: Any = None) -> Any:
        """Quantiles of the time to reach `state`."""
        levels, target = probabilities(probability), state_number(state, self.states)
        return _shaped(
            self.ensemble.time_to_state(np.atleast_1d(levels), start_mix(start, self.states), target), levels
        )

    def _criterion(self, cells: Any, at_least: Any, state: Any) -> tuple[Array, float, int]:
        counts = section_counts(cells, self.states, is_whole := self.ensemble.dispersion is None)
        return (
            counts,
            float(one(damaged_cells(at_least, counts, is_whole), "at_least")),
            state_number(state, self.states),
        )

    def damage_probability(self, t: Any, *, cells: Any, at_least: float = 1, state: Any = None) -> Any:
        """The probability that a section has `at_least` cells in `state` after time `t`."""
        times = not_negative(t, "time")
        return _shaped(
            self.ensemble.damage_probability(np.atleast_1d(times), *self._criterion(cells, at_least, state)), times
        )

    def expected_damage(self, t: Any, *, cells: Any, state: Any = None) -> Any:
        """The expected number of a section's cells in `state` after time `t`."""
        times, (counts, _, target) = not_negative(t, "time"), self._criterion(cells, 0, state)
        return _shaped(self.ensemble.expected_damage(np.atleast_1d(times), counts, target), times)

    def time_to_damage(self, *, cells: Any, at_least: float = 1, probability: Any, state: Any = None) -> Any:
        """The time until `damage_probability` reaches `probability`: 0 if it has, infinity if it never will."""
        levels = probabilities(probability)
        return _shaped(
            self.ensemble.time_to_damage(np.atleast_1d(levels), *self._criterion(cells, at_least, state)), levels
        )

    def crack_ratio(self, t: Any, *, cells: Any, crack: CrackRatio | None = None) -> Any:
        """A section's expected crack ratio in percent."""
        times, counts = not_negative(t, "time"), section_counts(cells, self.states)
        return _shaped(crack_index(crack).expected(self.ensemble, np.atleast_1d(times), counts), times)

    def rank_distribution(self, t: Any, *, cells: Any, crack: CrackRatio | None = None) -> Array:
        """The probability of each rank of the crack ratio."""
        times, counts = not_negative(t, "time"), section_counts(cells, self.states)
        return _shaped(crack_index(crack).rank_chances(self.ensemble, np.atleast_1d(times), counts), times)

    def _simulate(self, t: Any, counts: Array, rng: np.random.Generator) -> Array:
        times = not_negative(t, "time")
        if (np.diff(np.atleast_1d(times)) < 0).any():
            raise DataError("The times of a simulation must be in rising order.")
        if np.isnan(self.transition_matrix(self.ensemble.period or 1.0)).any():
            raise DataError("A process with a stage that is not known cannot be simulated.")
        history = self.ensemble.simulate(np.atleast_1d(times), counts, rng)
        return history if times.ndim else history[:, 0]

    def simulate_counts(self, t: Any, *, cells: Any, sections: int = 1, seed: Any = None) -> Array:
        """Simulated counts (section, time, state), following each section through the times."""
        counts = np.tile(section_counts(cells, self.states), (int(one(whole(sections, "sections"), "sections")), 1))
        return self._simulate(t, counts, np.random.default_rng(seed))

    def simulate_ratings(self, t: Any, *, assets: int = 1, start: Any = None, seed: Any = None) -> Array:
        """Simulated states (asset, time), following each asset through the times."""
        rng = np.random.default_rng(seed)
        first = rng.multinomial(1, start_mix(start, self.states), int(one(whole(assets, "assets"), "assets")))
        numbers = all(isinstance(name, int) for name in self.states)
        return np.array(self.states, None if numbers else object)[self._simulate(t, first, rng).argmax(axis=-1)]
