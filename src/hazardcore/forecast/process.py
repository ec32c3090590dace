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
    """Deterioration through ordered states, with known parameters.

    Times are called years, but may be in any unit that the parameters share.

    Attributes:
        states: The names of the states, best first, as a tuple.
    """

    states: tuple[Any, ...]
    ensemble: Ensemble  # This process as an ensemble of one.

    @classmethod
    def from_ensemble(cls, ensemble: Ensemble, states: Sequence[Any]) -> Self:
        process = cls.__new__(cls)
        process.ensemble, process.states = ensemble, tuple(states)
        return process

    def transition_matrix(self, t: Any) -> Array:
        """The probability of each state after `t` years, from each state.

        Args:
            t: Years from now: a number, or a list.

        Returns:
            An array (state now, state then), best first, whose rows add up to 1. A list of times adds a first axis.

        Example:
            >>> hc.HazardProcess([0.07, 0.2]).transition_matrix(5).round(2).tolist()
            [[0.7, 0.18, 0.11], [0.0, 0.37, 0.63], [0.0, 0.0, 1.0]]
        """
        times = not_negative(t, "time")
        return _shaped(self.ensemble.transition(np.atleast_1d(times)), times)

    def state_distribution(self, t: Any, start: Any = None) -> Array:
        """The share of assets in each state after `t` years without repair.

        For one asset, these are the probabilities of its states.

        Args:
            t: Years from now: a number, or a list.
            start: The present state, or a mix given as amounts by state: a list, best first, or a dict or Series. By
                default the asset is new.

        Returns:
            An array of shares by state, best first, which add up to 1. For a list of times it is (time, state).

        Example:
            >>> road = hc.HazardProcess([0.07, 0.2, 0.1])
            >>> road.state_distribution(10).round(2).tolist()
            [0.5, 0.19, 0.21, 0.1]
            >>> road.state_distribution(10, start=[60, 30, 10, 0]).round(2).tolist()
            [0.3, 0.16, 0.3, 0.24]
        """
        times = not_negative(t, "time")
        return _shaped(self.ensemble.distribution(np.atleast_1d(times), start_mix(start, self.states)), times)

    def expected_stay(self) -> Array:
        """The expected years spent in each state, once an asset is in it.

        Returns:
            An array with a value for each state but the worst, best first. It is infinite for a state that is never
            left.
        """
        return self.ensemble.occupancy()[0].diagonal().copy()

    def expected_path(self, start: Any = None) -> Array:
        """The expected years until each state, or a worse one, is reached.

        Args:
            start: The present state, or a mix given as amounts by state: a list, best first, or a dict or Series. By
                default the asset is new.

        Returns:
            An array with a value for each state, best first. It is 0 for the states reached already.

        Example:
            >>> hc.HazardProcess([0.07, 0.2, 0.1]).expected_path().round(1).tolist()
            [0.0, 14.3, 19.3, 29.3]
        """
        return self.ensemble.path(start_mix(start, self.states))[0]

    def expected_life(self) -> float:
        """The expected years from the best state to the worst, without repair.

        Returns:
            A number. It is infinite if the worst state may never be reached, or if the slowest assets are so slow that
            there is no mean. `time_to_state(0.5)` gives the median.

        Example:
            >>> round(hc.HazardProcess([0.07, 0.2, 0.1]).expected_life(), 1)
            29.3
        """
        return self.remaining_life(None)

    def remaining_life(self, start: Any) -> float:
        """The expected years from the present state to the worst, without repair.

        Args:
            start: The present state, or a mix given as amounts by state: a list, best first, or a dict or Series. None
                means new.

        Returns:
            A number; for a mix, the mean over it.

        Example:
            >>> road = hc.HazardProcess([0.07, 0.2], states=["good", "fair", "poor"])
            >>> round(road.remaining_life("fair"), 1)
            5.0
        """
        return float(self.expected_path(start)[-1])

    def reach_probability(self, t: Any, *, state: Any = None, start: Any = None) -> Any:
        """The probability that an asset has reached a state within `t` years.

        Args:
            t: Years from now: a number, or a list.
            state: The state to reach; any worse one counts too. By default the worst.
            start: The present state, or a mix given as amounts by state: a list, best first, or a dict or Series. By
                default the asset is new.

        Returns:
            A probability, or an array of them for a list of times.

        Example:
            >>> round(hc.HazardProcess([0.07, 0.2, 0.1]).reach_probability(20, state=3), 2)
            0.63
        """
        times, target = not_negative(t, "time"), state_number(state, self.states)
        return _shaped(
            self.ensemble.expected_damage(np.atleast_1d(times), start_mix(start, self.states), target), times
        )

    def time_to_state(self, probability: Any, *, state: Any = None, start: Any = None) -> Any:
        """The years within which an asset reaches a state with a given probability.

        Args:
            probability: A number strictly between 0 and 1, or a list of them. 0.5 gives the median.
            state: The state to reach; any worse one counts too. By default the worst.
            start: The present state, or a mix given as amounts by state: a list, best first, or a dict or Series. By
                default the asset is new.

        Returns:
            The years, or an array of them for a list of probabilities. It is 0 if the probability is met already, and
            infinity if it never will be.

        Example:
            >>> hc.HazardProcess([0.07, 0.2, 0.1]).time_to_state([0.1, 0.5, 0.9]).round(1).tolist()
            [10.1, 25.5, 53.4]
        """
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
        """The probability that a section has at least so many damaged cells after `t` years.

        A section is a length of road, or any asset, that is surveyed as a number of equal cells.

        Args:
            t: Years from now: a number, or a list.
            cells: The number of cells of a new section, or its cells in each state at the last survey: a list, best
                first, or a dict or Series by state.
            at_least: How many damaged cells call for repair, those damaged already included.
            state: The state that counts as damaged, together with all worse ones. By default the worst.

        Returns:
            A probability, or an array of them for a list of times.

        Example:
            >>> road = hc.datasets.pavement_process()
            >>> road.damage_probability([15, 20], cells=40).round(3).tolist()
            [0.873, 0.965]
            >>> round(road.damage_probability(5, cells=[34, 3, 2, 1], at_least=3), 2)
            0.75
        """
        times = not_negative(t, "time")
        return _shaped(
            self.ensemble.damage_probability(np.atleast_1d(times), *self._criterion(cells, at_least, state)), times
        )

    def expected_damage(self, t: Any, *, cells: Any, state: Any = None) -> Any:
        """The expected number of damaged cells in a section after `t` years.

        Args:
            t: Years from now: a number, or a list.
            cells: The number of cells of a new section, or its cells in each state at the last survey: a list, best
                first, or a dict or Series by state.
            state: The state that counts as damaged, together with all worse ones. By default the worst.

        Returns:
            A number of cells, those damaged already included, or an array of them for a list of times.

        Example:
            >>> round(hc.datasets.pavement_process().expected_damage(20, cells=40), 1)
            3.2
        """
        times, (counts, _, target) = not_negative(t, "time"), self._criterion(cells, 0, state)
        return _shaped(self.ensemble.expected_damage(np.atleast_1d(times), counts, target), times)

    def time_to_damage(self, *, cells: Any, at_least: float = 1, probability: Any, state: Any = None) -> Any:
        """Years until repair is due on one section.

        Repair is due when the risk of `at_least` damaged cells, which `damage_probability` gives, reaches
        `probability`.

        Args:
            cells: The number of cells of a new section, or its cells in each state at the last survey: a list, best
                first, or a dict or Series by state.
            at_least: How many damaged cells call for repair, those damaged already included.
            probability: The risk that is tolerated, strictly between 0 and 1, or a list of such risks.
            state: The state that counts as damaged, together with all worse ones. By default the worst.

        Returns:
            The years, or an array of them for a list of probabilities. It is 0 if repair is due already, and infinity
            if it never will be.

        Example:
            >>> road = hc.datasets.pavement_process()
            >>> round(road.time_to_damage(cells=40, at_least=2, probability=0.1), 1)
            7.6
        """
        levels = probabilities(probability)
        return _shaped(
            self.ensemble.time_to_damage(np.atleast_1d(levels), *self._criterion(cells, at_least, state)), levels
        )

    def crack_ratio(self, t: Any, *, cells: Any, crack: CrackRatio | None = None) -> Any:
        """A section's expected crack ratio after `t` years: the weighted percentage of its area that is damaged.

        Args:
            t: Years from now: a number, or a list.
            cells: The number of cells of a new section, or its cells in each state at the last survey: a list, best
                first, or a dict or Series by state.
            crack: An `hc.CrackRatio` with a weight for each state. By default that of Mizutani et al., for four states.

        Returns:
            A percentage, or an array of them for a list of times.

        Example:
            >>> round(hc.datasets.pavement_process().crack_ratio(10, cells=40), 1)
            5.9
        """
        times, counts = not_negative(t, "time"), section_counts(cells, self.states)
        return _shaped(crack_index(crack).expected(self.ensemble, np.atleast_1d(times), counts), times)

    def rank_distribution(self, t: Any, *, cells: Any, crack: CrackRatio | None = None) -> Array:
        """The probability of each rank of a section's crack ratio after `t` years.

        Args:
            t: Years from now: a number, or a list.
            cells: The number of cells of a new section, or its cells in each state at the last survey: a list, best
                first, or a dict or Series by state.
            crack: An `hc.CrackRatio` with a weight for each state. By default that of Mizutani et al., for four states.

        Returns:
            An array of probabilities by rank, best first. By default there are six ranks, which break at 1, 5, 10, 15
            and 20%. For a list of times it is (time, rank).
        """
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
        """Simulate surveys that count cells, following each section through the times.

        Args:
            t: Years from now at which to inspect: a number, or a list in rising order.
            cells: The number of cells of a new section, or its cells in each state at the last survey: a list, best
                first, or a dict or Series by state.
            sections: How many sections to simulate. All start from `cells`.
            seed: A whole number or a NumPy generator, to make the result repeatable. By default each call differs.

        Returns:
            An array (section, time, state) of numbers of cells, or (section, state) if `t` is one number.
        """
        counts = np.tile(section_counts(cells, self.states), (int(one(whole(sections, "sections"), "sections")), 1))
        return self._simulate(t, counts, np.random.default_rng(seed))

    def simulate_ratings(self, t: Any, *, assets: int = 1, start: Any = None, seed: Any = None) -> Array:
        """Simulate inspections that give ratings, following each asset through the times.

        Args:
            t: Years from now at which to inspect: a number, or a list in rising order.
            assets: How many assets to simulate.
            start: The present state, or amounts by state from which each asset's is drawn: a list, best first, or a
                dict or Series. By default the assets are new.
            seed: A whole number or a NumPy generator, to make the result repeatable. By default each call differs.

        Returns:
            An array (asset, time) of the states' names, or one name for each asset if `t` is one number.
        """
        rng = np.random.default_rng(seed)
        first = rng.multinomial(1, start_mix(start, self.states), int(one(whole(assets, "assets"), "assets")))
        numbers = all(isinstance(name, int) for name in self.states)
        return np.array(self.states, None if numbers else object)[self._simulate(t, first, rng).argmax(axis=-1)]
