"""Finds the highest maximum, with repair rates and chances on their own scale, on which 0 is within reach."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from ...arrays import Array
from ...inference.bounded import Box, Summit, climb
from ...inference.likelihood import Likelihood
from ...inference.linked import ZERO, LinkedLikelihood
from ...inference.newton import Geometry, Optimum, maximise
from ...kernels.hidden import point_parts
from .assumptions import Assumptions

_EXACT = 2e-9
_ROUGH_ITERATIONS = 60
_FASTEST_REPAIR = 1e9  # Times the unit.
_LIFT = 0.01  # Of its unit: where a parameter starts that was 0 under other assumptions or for other data.


@dataclass(frozen=True, kw_only=True)
class Search:
    """Over points as `kernels.hidden` describes them, with a log variance at the end if the likelihood has one."""

    likelihood: Likelihood
    assumptions: Assumptions
    rivals: list[Assumptions]
    start: Array  # With every repair and misrating possible.
    first_state: Array  # The places of the weights that are free. That of the commonest first rating is not.
    states: int
    geometry: Geometry  # Of the wear's coefficients.
    interval: float  # An average one.

    @property
    def wear(self) -> int:
        return len(self.geometry.whitening)

    @cached_property
    def box(self) -> Box:
        (repairs, odds, first, end), size = point_parts(self.states, self.wear), len(self.start)
        lower, upper, unit = np.full(size, -np.inf), np.full(size, np.inf), np.ones(size)
        lower[repairs:end], unit[repairs:end] = 0, 0.2
        unit[repairs:odds] /= self.interval
        # No rating is likelier than the right one, so the states cannot swap their labels.
        upper[repairs:odds], upper[odds:first] = _FASTEST_REPAIR * unit[repairs:odds], 1
        return Box(lower, upper, unit, self.geometry.weight)

    def free(self, assumptions: Assumptions) -> Array:
        own, end = assumptions.places(self.states, self.wear), point_parts(self.states, self.wear)[3]
        return np.concatenate([np.arange(self.wear), own, self.first_state, np.arange(end, len(self.start))])

    def placed(self, point: Array, assumptions: Assumptions, lift: float = _LIFT) -> Array:
        """A start near a point, inside the bounds and with nothing that the assumptions rule out."""
        (repairs, _, first, _), free, box = point_parts(self.states, self.wear), self.free(assumptions), self.box
        start = point.copy()
        start[repairs:first] = 0
        start[free] = np.maximum(point, box.lower + lift * box.unit)[free]
        return start

    def rescaled(self, point: Array) -> Array:
        """The same point, with the largest weight of a first state at 1."""
        first, end = point_parts(self.states, self.wear)[2:]
        weights = np.maximum(point[first:end] / point[first:end].max(), np.exp(ZERO))
        return np.concatenate([point[:first], weights, point[end:]])

    def _rough(self, likelihood: Likelihood, start: Array, assumptions: Assumptions, tolerance: float) -> Summit:
        found = climb(likelihood, start, self.free(assumptions), self.box, tolerance, _ROUGH_ITERATIONS)
        return found._replace(value=found.value + found.remaining)

    @cached_property
    def _scouted(self) -> tuple[dict[Assumptions, Summit], bool]:
        """Rough maxima under the model's assumptions and its rivals, and whether they are only those of a pilot.

        The rivals explain improvements in the most unlike ways, so their maxima are the further starts.
        """
        pilot, own = self.likelihood.pilot(), self.assumptions

        def rough(point: Array, assumptions: Assumptions) -> Summit:
            return self._rough(
                pilot or self.likelihood, self.placed(point, assumptions), assumptions, 10 if pilot else 0.1
            )

        found = {assumptions: rough(self.start, assumptions) for assumptions in [own, *self.rivals]}
        for rival in self.rivals:
            for target, source in ((own, rival), (rival, own)):
                is_wider = set(self.free(target)) > set(self.free(source))
                if is_wider and (target == own or found[source].value > found[target].value + 0.1):
                    again = rough(found[source].point, target)
                    found[target] = max(found[target], again, key=lambda summit: summit.value)
        return found, pilot is not None

    def best_start(self, assumptions: Assumptions) -> Array:
        found, is_pilot = self._scouted
        point, wear = found[assumptions].point.copy(), slice(self.wear)
        if not is_pilot:
            return point
        # A pilot may miss the few histories that need a misrating, a repair or any wear in some category.
        pull = self.geometry.weight * np.eye(self.wear)
        point[wear] += np.linalg.solve(
            found[assumptions].products[wear, wear] + pull, pull @ (self.start - point)[wear]
        )
        return self.placed(point, assumptions, _LIFT / 10)

    def summit(self, assumptions: Assumptions) -> Summit:
        """A rough maximum of all the data."""
        found, is_pilot = self._scouted
        return (
            self._rough(self.likelihood, self.best_start(assumptions), assumptions, 1)
            if is_pilot
            else found[assumptions]
        )

    def _tidied(self, summit: Summit) -> Array:
        """With 0 for what is next to it, and for what has no best value since its state is never reached."""
        (lower, _, unit, weight), point, free = self.box, summit.point, self.free(self.assumptions)
        is_idle = (summit.products.diagonal() * unit**2 < 1e-9 * weight) | (point < 1e-9 * unit)
        least = summit.value - 1e-7 * weight - self.likelihood.noise * abs(summit.value)
        for place in free[(is_idle & (point > lower) & np.isfinite(lower))[free]]:
            (trial := point.copy())[place] = 0
            point = trial if self.likelihood.values(trial[None])[0] >= least else point
        return point

    def finish(self, start: Array, most: int) -> tuple[Optimum, Array]:
        """The maximum near a start, and the places of the parameters that are not at a bound, which its axes are of."""
        free, (lower, upper, unit, _), iterations = self.free(self.assumptions), self.box, 0
        for _ in range(3):
            tolerance = max(_EXACT, 100 * self.likelihood.noise)
            summit = climb(self.likelihood, start, free, self.box, tolerance, most - iterations)
            point = self._tidied(summit)
            inside = free[((point > lower) & (point < upper))[free]]
            view = LinkedLikelihood.within(self.likelihood, point, inside, (lower[inside], upper[inside]))
            geometry = self.geometry._replace(
                whitening=block_diag(self.geometry.whitening, np.diag(unit[inside[self.wear :]]))
            )
            iterations += summit.iterations
            found = maximise(view, point[inside], geometry, None, min(most - iterations, 10), 5 * tolerance)
            start, iterations = point.copy(), iterations + found.iterations
            start[inside] = np.clip(found.theta, lower[inside], upper[inside])
            if found.converged or iterations >= most:
                break
        return found._replace(theta=start, iterations=iterations), inside
