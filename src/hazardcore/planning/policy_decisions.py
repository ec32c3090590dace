"""The Markov decision process of one asset, solved by policy iteration.

A situation is a state and a memory: the phase of its life, and the years until each treatment may be repeated.
The options are doing nothing in each state, then the treatments. A choice gives each situation its option.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ..arrays import Array
from ..errors import DataError
from .policy_wear import Wear
from .treatments import Treatments

_MOST_MEMORIES = 100_000
_MOST_UNKNOWNS, _FEWEST_COMPONENTS = 100_000, 4
_MOST_ROUNDS, _SWITCHES = 200, 8
_MOST_DIRECT, _MOST_YEARS = 10_000, 5000  # With more unknowns, factors fill in and adding up the years is quicker.
_TIE = 1e-11
_MANY, _SLIGHT = 200, 1e-6  # Among so many situations, a change must promise this share of the cost.
_ELSEWHERE = 1e-4  # The weight of starting in any other situation than the best state now.


def _memories(wear: Wear, treatments: Treatments, waiting: Array) -> tuple[Array, Array]:
    """Those that can arise (memory, 1 + waiting), and the next after nothing or each treatment; -1 if it is barred."""
    places = {treatment: place for place, treatment in enumerate(waiting.tolist())}
    columns = treatments.treatment.tolist(), treatments.repeat_after.tolist(), treatments.renews.tolist()
    effects = [(-1, 1, False), *((places.get(t, -1), *rest) for t, *rest in zip(*columns, strict=True))]
    distinct, following, restart = list(dict.fromkeys(effects)), wear.following.tolist(), wear.restart.tolist()
    found = [(phase, *[0] * len(waiting)) for phase in range(len(following))]
    numbers, nexts = {memory: k for k, memory in enumerate(found)}, []
    for phase, *waits in found:  # It grows meanwhile.
        later = [max(wait - 1, 0) for wait in waits]
        for place, years, renews in distinct:
            if place >= 0 and waits[place]:
                nexts.append(-1)
                continue
            own = later if place < 0 else [*later[:place], years - 1, *later[place + 1 :]]
            memory = (following[restart[phase] if renews else phase], *own)
            nexts.append(numbers.setdefault(memory, len(found)))
            if len(numbers) > len(found):
                found.append(memory)
        if len(found) > _MOST_MEMORIES:
            raise DataError(
                f"The years before {len(waiting)} treatments may be repeated make over {_MOST_MEMORIES:,} cases. "
                "Leave 'repeat_after' empty for the treatments that are seldom repeated so soon."
            )
    return np.array(found), np.reshape(nexts, (len(found), -1))[:, [distinct.index(effect) for effect in effects]]


class Decisions:
    def __init__(self, wear: Wear, treatments: Treatments, state_costs: Array, discount: float) -> None:
        self.states = states = len(state_costs)
        self._years = int(-np.log(_TIE / 10) / np.log1p(discount))
        self.waiting = np.unique(treatments.treatment[treatments.repeat_after > 1])
        self.memories, nexts = _memories(wear, treatments, self.waiting)
        most = max(_MOST_UNKNOWNS // (states * len(nexts)), _FEWEST_COMPONENTS)
        self.is_merged = len(wear.weights) > most
        wear = wear.merged(most) if self.is_merged else wear
        self.weights, self._next = (
            wear.weights,
            nexts[:, np.append(np.zeros(states, int), 1 + np.arange(len(treatments)))],
        )
        self.state, self.allowed = np.append(np.arange(states), treatments.state), self._next >= 0
        outcome, phases = np.vstack([np.eye(states), treatments.outcome]), np.arange(len(wear.restart))
        self._pay = np.append(np.zeros(states), treatments.cost) + outcome @ state_costs
        phase = np.where(np.append(np.zeros(states, bool), treatments.renews), wear.restart[:, None], phases[:, None])
        # (component, phase, option, next year's state), discounted.
        self._landing = np.einsum("os,cposn->cpon", outcome, wear.matrices[:, phase]) / (1 + discount)

    def _summed(self, moves: sparse.sparray, side: Array) -> Array:
        """The solution of x = side + moves x."""
        total = flat = side.ravel()
        if side.size <= _MOST_DIRECT or self._years > _MOST_YEARS:
            return spsolve(sparse.csc_array(sparse.identity(side.size) - moves), flat).reshape(side.shape)
        for _ in range(self._years):
            total = moves @ total
            total += flat
        return total.reshape(side.shape)

    def _equations(self, choice: Array) -> tuple[sparse.sparray, Array]:
        """Those of a choice's values: the discounted moves and a year's cost."""
        components, memories, states = shape = len(self.weights), len(self.memories), self.states
        choice, component = np.broadcast_to(choice, shape), np.arange(components)[:, None, None]
        chances = self._landing[component, self.memories[:, :1], choice]
        ends = (component * memories + self._next[np.arange(memories)[:, None], choice])[..., None] * states
        size = choice.size
        rows = chances.ravel(), (ends + np.arange(states)).ravel(), np.arange(size + 1) * states
        moves = sparse.csr_array(rows, shape=(size, size))
        moves.eliminate_zeros()
        return moves, self._pay[choice]

    def values(self, choice: Array) -> Array:
        """(component, memory, state), under a choice ([component,] memory, state)."""
        return self._summed(*self._equations(choice))

    def _costs(self, values: Array) -> Array:
        """Of each option (component, memory, option), if `values` hold from next year on."""
        phase = self.memories[:, 0]
        later = [(self._landing[:, phase, k] * values[:, own]).sum(axis=2) for k, own in enumerate(self._next.T)]
        return self._pay + np.stack(later, axis=2)

    def cheapest(self, costs: Array, allowed: Array) -> Array:
        """The choice (..., memory, state) by costs (..., memory, option). Ties go to nothing, then the earlier row."""
        choices = []
        for state in range(self.states):
            own = np.flatnonzero(self.state == state)
            offers = np.where(allowed[:, own], costs[..., own], np.inf)
            least = offers.min(axis=-1, keepdims=True)
            choices.append(own[(offers <= least + _TIE * np.abs(least)).argmax(axis=-1)])
        return np.stack(choices, axis=-1)

    def informed(self, allowed: Array) -> tuple[Array, Array]:
        """The best choice of each component, were it known, with its values."""
        values = np.zeros((len(self.weights), len(self.memories), self.states))
        choice = self.cheapest(self._costs(values), allowed)
        for _ in range(_MOST_ROUNDS):
            costs = self._costs(values := self.values(choice))
            better = self.cheapest(costs, allowed)
            if (np.take_along_axis(costs, better, 2) >= values - 10 * _TIE * values.max()).all():
                return better, values
            choice = better
        return choice, values

    def _tried(self, choice: Array) -> tuple[float, Array, Array]:
        """A choice's cost over all components, its values, and the discounted visits to each situation."""
        moves, pay = self._equations(choice)
        start = np.full(pay.shape, _ELSEWHERE / choice.size)
        start[:, 0, 0] = 1
        visits = self._summed(moves.T, start * self.weights[:, None, None])
        return float((visits * pay).sum()), self._summed(moves, pay), np.maximum(visits, 1e-300)

    def shared(self, allowed: Array, starts: list[Array]) -> Array:
        """One choice for all components, by local search from the best of some.

        Each situation weighs the components by how often they are found in it. A change is kept only if it pays.
        """
        distinct = {start.tobytes(): start for start in starts}.values()
        (cost, values, visits), choice = min(((self._tried(c), c) for c in distinct), key=lambda pair: pair[0][0])
        least = _TIE if choice.size < _MANY else _SLIGHT
        for _ in range(_MOST_ROUNDS):
            costs = (self._costs(values) * visits[..., self.state]).sum(axis=0)
            wanted = self.cheapest(costs, allowed)
            gain = (np.take_along_axis(costs, choice, 1) - np.take_along_axis(costs, wanted, 1)).ravel()
            order = np.argsort(-gain, kind="stable")[: np.count_nonzero(gain > least * cost)]
            halves = [order[: len(order) >> k] for k in range(len(order).bit_length())]
            for switched in [*halves, *order[1:_SWITCHES, None]]:
                trial = choice.copy()
                trial.flat[switched] = wanted.flat[switched]
                if (tried := self._tried(trial))[0] < cost * (1 - _TIE):
                    (cost, values, visits), choice = tried, trial
                    break
            else:
                break
        return choice
