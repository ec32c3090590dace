"""The crack ratio, the conventional index of a pavement's condition."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import DataError
from .arguments import not_negative, one
from .arrays import non_negative
from .ensemble import Ensemble

_ROUNDING = 1e-9  # Two cells of 40 are 5%, not a hair less.
_LARGEST_LATTICE = 4_000_000


@dataclass(frozen=True)
class CrackRatio:
    """The weighted percentage of a section's area that is damaged, and its rank (Mizutani et al., eq. 1).

    The defaults are the paper's, for cells that are sound, or have a linear crack, alligator cracks or a pothole.

    Args:
        weights: The share of a cell's area that counts as damaged in each state, best first.
        limits: The rising percentages at which ranks 2, 3 and so on begin. A ratio on a limit is in the higher rank.
        cell_size: The area of one cell, in the unit of `area`. It matters only if `area` is given.
        area: The area of the section. By default that of its cells.

    Attributes:
        weights: As given, as a tuple.
        limits: As given, as a tuple.
        cell_size: As given.
        area: As given, or None.

    Example:
        >>> crack = hc.CrackRatio()
        >>> round(float(crack.ratio([34, 3, 2, 1])), 1), int(crack.rank([34, 3, 2, 1]))
        (10.0, 4)
    """

    weights: Sequence[float] = (0, 1 / 3, 1, 1)
    limits: Sequence[float] = (1, 5, 10, 15, 20)
    cell_size: float = 0.875
    area: float | None = None

    def __post_init__(self) -> None:
        for name in ("weights", "limits"):
            object.__setattr__(self, name, tuple(np.atleast_1d(not_negative(getattr(self, name), name)).tolist()))
        if not any(self.weights):
            raise DataError("The crack weights must not all be 0.")
        if not len(self.limits) or (np.diff(self.limits) <= 0).any():
            raise DataError(f"limits must rise, unlike {self.limits!r}.")
        for name, size in (("cell_size", self.cell_size), ("area", 1 if self.area is None else self.area)):
            if not one(not_negative(size, name), name):
                raise DataError(f"{name} must be positive.")

    def _percent_a_cell(self, cells: Any, states: int) -> Any:
        if states != len(self.weights):
            raise DataError(
                f"There are {states} states but {len(self.weights)} crack weights. Pass CrackRatio(weights=...)."
            )
        if not np.all(cells):
            raise DataError("A section with no cells has no crack ratio.")
        return 100 / cells if self.area is None else 100 * self.cell_size / self.area

    def ratio(self, counts: Any) -> Any:
        """The crack ratio of surveyed sections.

        Args:
            counts: A section's cells in each state, best first, or an array of sections whose last axis is the state.

        Returns:
            A percentage, or an array with one for each section.
        """
        cells = non_negative(counts, "counts", max(np.ndim(counts), 1))
        return self._percent_a_cell(cells.sum(axis=-1), cells.shape[-1]) * (cells @ np.array(self.weights))

    def rank(self, counts: Any) -> Any:
        """The rank of the crack ratio of surveyed sections.

        Args:
            counts: A section's cells in each state, best first, or an array of sections whose last axis is the state.

        Returns:
            A whole number from 1, the best, or an array with one for each section.
        """
        return np.searchsorted(self.limits, self.ratio(counts) + _ROUNDING, side="right") + 1

    def expected(self, ensemble: Ensemble, times: Array, counts: Array) -> Array:
        percent = self._percent_a_cell(counts.sum(), ensemble.states)
        return percent * ensemble.distribution(times, counts) @ np.array(self.weights)

    def rank_chances(self, ensemble: Ensemble, times: Array, counts: Array) -> Array:
        percent = self._percent_a_cell(counts.sum(), ensemble.states)
        steps = math.lcm(*(Fraction(weight).limit_denominator(10_000).denominator for weight in self.weights))
        if steps * max(self.weights) * counts.sum() > _LARGEST_LATTICE:
            raise DataError("The section is too large for such finely divided crack weights. Round the weights.")
        scores = np.rint(np.array(self.weights) * steps).astype(np.int64)
        edges = np.ceil((np.array(self.limits) - _ROUNDING) / percent * steps).astype(np.int64)
        return ensemble.score_distribution(times, counts, scores, edges)


def crack_index(crack: Any) -> CrackRatio:
    """The given index, by default the paper's."""
    if not isinstance(crack, CrackRatio | None):
        raise DataError(f"crack must be an hc.CrackRatio, such as hc.CrackRatio(weights=...), not {crack!r}.")
    return crack or CrackRatio()
