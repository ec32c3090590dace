"""The chances of each inspection's true state, by the forward and backward algorithms."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...data.histories import Histories
from ...estimation.predictors import Predictors
from ...inference.histories import HistoryLikelihood, Passes, tied_wear
from ...kernels.threads import thread_count
from .assumptions import Assumptions, Parts, links_of
from .prepared import wear_layout
from .steps import Course, complete


class TrueStates(NamedTuple):
    """Chances (inspection, true state), for the inspections of `data`."""

    data: Histories  # Without any that lack a covariate; the caller reports those.
    predicted: Array  # Given the asset's earlier ratings.
    filtered: Array  # Given those and its own.
    smoothed: Array  # Given all its ratings.
    left_out: Array  # Given all but its own.
    chance: Array  # (inspection,): of what was recorded, given all the asset's other ratings.
    forward_chance: Array  # The same, given the earlier ratings. Its logs add up to the log-likelihood.


class Smoother:
    """Histories bound to a fit's designs, to be followed under any coefficients."""

    def __init__(
        self, data: Histories, predictors: Predictors, assumptions: Assumptions, threads: int | None = None
    ) -> None:
        self.data, covariates = complete(data, predictors.formulas, predictors, None)
        states, self._links = data.state_count, links_of(predictors)
        course = Course.of(self.data, assumptions)
        columns = course.columns(self.data, covariates, predictors)
        steps, self._inspections = course.steps(self.data, covariates, predictors, columns)
        self._known, layout = assumptions.known_matrix(states), wear_layout(predictors.layout(), states)
        self._predictors, weight = predictors, np.ones(len(steps.starts) - 1)
        likelihood = HistoryLikelihood(steps, weight, layout, self._known, thread_count(threads), merge=False)
        self._likelihood = tied_wear(likelihood, layout)

    def _passes(self, coefficients: Array, multiplier: Array | None) -> Passes:
        point = self._links.parameters(coefficients[None])[0][0, : self._likelihood.size]
        found = self._likelihood.passes(point, None if multiplier is None else np.log(np.maximum(multiplier, 1e-300)))
        return Passes._make(part[self._inspections] for part in found)

    def latest(self, coefficients: Array, multiplier: Array | None = None) -> Array:
        """The chances (asset, true state) at each last inspection."""
        predicted, rating, _ = self._passes(coefficients, multiplier)
        return predicted[self.data.lasts] * rating[self.data.lasts]

    def true_states(self, coefficients: Array, multiplier: Array | None = None) -> TrueStates:
        """Under coefficients as reported, and given any `multiplier` on each asset's wear.

        To average over a multiplier, weight each value by its prior times the asset's product of `forward_chance`.
        """
        predicted, rating, future = self._passes(coefficients, multiplier)
        misrating = Parts.of(self._predictors, self._known, coefficients[None], exact=False).misrating[0]
        allowed = np.arange(1 << len(misrating))[:, None] >> np.arange(len(misrating)) & 1
        seen = (allowed @ misrating.T).take(self.data.recorded, axis=0)
        others = predicted * future
        others /= others.sum(axis=1, keepdims=True)
        chances = [np.einsum("rs,rs->r", states, seen) for states in (others, predicted)]
        return TrueStates(self.data, predicted, predicted * rating, predicted * rating * future, others, *chances)
