"""Finds numbers such as -1, 0 and 9999 that stand for a missing value, far outside the rest of a measure."""

from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import warn

_NINES = [*(10.0**digits - 1 for digits in range(2, 10)), 999.9, 9999.9]
_USUAL = [0.0, -1.0, -9.0, -99.9, *_NINES, *(-nines for nines in _NINES)]
_CANDIDATES = sorted({*_USUAL, *np.array(_USUAL, np.float32).tolist()})
_SAMPLED = 1000  # Rows that give the shape of the rest.
# In widths of the middle 80% of the rest: the distance from that middle, or the gap to the nearest value.
_FAR, _VERY_FAR, _GAP = 1.5, 10, 0.75
_HIGHEST_GRADE = 20  # Whole numbers up to this are a scale, which may well start at 0.
_FEWEST_LEVELS = 5  # With fewer distinct values beside them, 0 and -1 are codes like the others.
_MOST_ZEROS = 0.15  # A larger share of zeros means "none of it".


def extremes(values: Array) -> tuple[float, float]:
    """The lowest and highest value; NaN if there is none."""
    return (np.fmin.reduce(values), np.fmax.reduce(values)) if len(values) else (np.nan, np.nan)


class Spread(NamedTuple):
    """As much of a column's numbers as shows its stand-ins. Those of several partitions can be pooled."""

    low: float
    high: float
    counts: Counter[float]  # Of the candidates, if either extreme is one.
    is_signed: bool  # Whether any other value is negative.
    sample: Array
    weight: Array  # The rows that each value of the sample stands for.

    @classmethod
    def of(cls, values: Array, low: float, high: float) -> "Spread":
        suspect = low in _CANDIDATES or high in _CANDIDATES
        counts = Counter({c: int(np.count_nonzero(values == c)) for c in _CANDIDATES if suspect and low <= c <= high})
        is_signed: Any = low < 0
        if is_signed and suspect:
            is_signed = np.count_nonzero(values < 0) > sum(count for c, count in counts.items() if c < 0)
        step = len(values) // _SAMPLED + 1
        sample = values[::step][~np.isnan(values[::step])]
        return cls(low, high, +counts, bool(is_signed), sample, np.full(len(sample), step))

    @classmethod
    def pooled(cls, parts: Sequence["Spread"]) -> "Spread":
        lows, highs, counts, signs, samples, weights = zip(*parts, strict=True)
        low, high = extremes(np.array([*lows, *highs]))
        return cls(low, high, sum(counts, Counter()), any(signs), np.concatenate(samples), np.concatenate(weights))

    def stand_ins(self) -> list[float]:
        """From each end inwards, the candidates up to the first that could be a real value."""
        if not self.counts or not (others := np.flatnonzero(~np.isin(self.sample, list(self.counts)))).size:
            return []
        others = others[self.sample[others].argsort()]
        rest, weight, found = self.sample[others], self.weight[others], []
        for end, inwards in ((self.low, sorted(self.counts)), (self.high, sorted(self.counts, reverse=True))):
            for candidate in inwards if end == inwards[0] else ():
                if not self._is_stand_in(candidate, rest, weight):
                    break
                found.append(candidate)
        return sorted(set(found))

    def _is_stand_in(self, candidate: float, rest: Array, weight: Array) -> bool:
        count = self.counts[candidate]
        if candidate in (0, -1) and len(np.unique(rest)) < _FEWEST_LEVELS:
            return False
        is_whole = not (rest % 1).any()
        if candidate < 0 and not self.is_signed:
            return bool(candidate < -1 or not is_whole or rest[0] > 1 or count > 2 * self.counts[0])
        if candidate == 0 and is_whole and rest[-1] <= _HIGHEST_GRADE:
            return False
        lower, upper = rest[weight.cumsum().searchsorted(np.array([0.1, 0.9]) * weight.sum())]
        distance, width = max(lower - candidate, candidate - upper), upper - lower
        gap = max(rest[0] - candidate, candidate - rest[-1])
        if distance <= abs(candidate) / 2 or (distance <= _FAR * width and gap <= _GAP * width):
            return False
        # A real tail has more values on the way to its end than at it.
        tail = weight[rest < lower - distance / 2 if candidate < lower else rest > upper + distance / 2].sum()
        if distance > _VERY_FAR * width and not tail:
            return True
        if candidate == 0 and count > _MOST_ZEROS * self.weight.sum():
            return False
        return bool(count >= tail + weight.max() + (candidate == 99))  # One 99 may well be real.


def warn_of_stand_ins(name: Hashable, spread: Spread, only_positive: bool = False) -> None:
    """`only_positive` is for times, in which 0 is a start and a negative value is dealt with otherwise."""
    if found := [value for value in spread.stand_ins() if value > 0 or not only_positive]:
        shown = {f"{value:.0f}" if value % 1 == 0 else f"{value:.1f}": spread.counts[value] for value in found}
        holds = " and ".join(f"{text} in {count:,} row{'s' * (count > 1)}" for text, count in shown.items())
        caveat = f" That applies to every column, so if 0 is real in another, add '{name}=0' instead." * (0 in found)
        warn(
            f"Column {name!r} holds {holds}, far outside its other values. They were used as they are. "
            f"If they stand for no value, add {' and '.join(shown)} to missing.{caveat}"
        )
