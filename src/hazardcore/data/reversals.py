"""Pairs that improve. The plain models leave them out, which biases the rates once they are common."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..kernels.transition import MAX_STATES

_FEWEST = 5
_COMMON = 0.1  # As a share of the pairs that worsen.
_BEYOND_CHANCE = 3.0  # Standard deviations.

_MISRATED = (
    "Ratings rise straight after a fall more often than repairs explain, so many are misratings. Leaving those pairs "
    "out keeps the mistakes that look like wear, so the rates are too high and lives too short."
)
_REPAIRED = (
    "They look like repairs. Leaving them out drops the assets that wore fastest, so the rates are too low and lives "
    "too long."
)
_EITHER = "Leaving them out makes the rates too high if they are misratings, and too low if they are repairs."


class Reversals(NamedTuple):
    """Totals over all pairs, those left out too. They add across partitions."""

    rises: float = 0.0
    falls: float = 0.0
    # Pairs that follow another, by their first state, whether the one before fell or stayed, and whether they rose.
    sequels: Array = np.zeros((MAX_STATES, 2, 2))

    @classmethod
    def of(cls, before: Array, after: Array, kept: Array, weight: Array | None, follows: Array | None) -> "Reversals":
        """`follows` is whether each pair starts where the one before it ends."""
        if not (rose := (after < before) & kept).any():
            return cls()
        fell, sequels = (after > before) & kept, cls().sequels
        if follows is not None:
            later = np.flatnonzero(follows[1:] & kept[1:] & kept[:-1] & ~rose[:-1]) + 1
            cells = 4 * before[later].astype(np.intp) + 2 * ~fell[later - 1] + rose[later]
            sequels = np.bincount(cells, minlength=sequels.size).reshape(sequels.shape)
        rises, falls = (float(moved.sum() if weight is None else weight[moved].sum()) for moved in (rose, fell))
        return cls(rises, falls, sequels)

    @classmethod
    def pooled(cls, parts: list["Reversals"]) -> "Reversals":
        return cls._make(map(sum, zip(*parts, strict=True)))

    @property
    def look_reversed(self) -> bool:
        return self.rises > 2 * self.falls

    def _cause(self) -> str:
        """A repair depends on the state alone, but a misrating undoes itself (a Mantel-Haenszel test by state)."""
        total, risen = np.maximum(self.sequels.sum(axis=(1, 2)), 1), self.sequels[:, :, 1].sum(axis=1)
        after_fall, bounced = self.sequels[:, 0].sum(axis=1), self.sequels[:, 0, 1].sum()
        variance = (after_fall * (total - after_fall) * risen * (total - risen) / total**3).sum()
        excess = bounced - after_fall @ (risen / total)
        if variance < _FEWEST:  # Too few stays to compare with.
            return _MISRATED if bounced >= max(_FEWEST, after_fall.sum() / 2) else _EITHER
        return _MISRATED if excess > _BEYOND_CHANCE * np.sqrt(variance) else _REPAIRED

    def doubts(self, rated: bool) -> list[str]:
        counts = f"{self.rises:,.0f} pairs improve and {self.falls:,.0f} worsen."
        if self.look_reversed:
            return [f"{counts} Are the states reversed? They must be listed from best to worst."]
        if not rated or self.rises < _FEWEST or (self.rises < _COMMON * self.falls and self._cause() != _MISRATED):
            return []
        return [f"{counts} {self._cause()} HiddenMarkovHazard allows for both misratings and repairs."]
