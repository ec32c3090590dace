"""Covariates that grow by one a year, and the design columns that move with them."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import DataError, rows_at
from .columns import Columns
from .design import Covariates, Design
from .distinct import match_key
from .observations import StatePairs
from .supplied import DAMAGE

_VALUES_AT_ONCE = 1 << 18
_INSTANT = 1e-15  # Years. No time passes in it, but the logarithm of an age is finite.
TYPICAL = 0.5  # Years ahead at which an asset's columns are typical.
_AGE_NAME = re.compile(
    r"(?<![a-z])(age|years?[\W_]*(since(?![\W_]*\d)|old|in[\W_]*service))(?![a-z])|年齢|[橋管材]齢|(経過|供用)年"
)


def checked_clocks(clocks: Any) -> tuple[str, ...]:
    names = [clocks] if isinstance(clocks, str) else () if clocks is None else clocks
    if not isinstance(names, Iterable) or not all(isinstance(name, str) for name in names):
        raise DataError(f"clocks must list the covariates that grow by one a year, such as ['age'], not {clocks!r}.")
    return tuple(dict.fromkeys(names))


def among(clocks: Collection[str], variables: Iterable[str]) -> tuple[str, ...]:
    """The variables that are clocks."""
    keys = {match_key(name) for name in clocks}
    return tuple(name for name in variables if match_key(name) in keys)


def _numeric(covariates: Covariates, clocks: Collection[str]) -> dict[str, Array]:
    for name in (names := among(clocks, covariates)):
        if isinstance(covariates[name], pd.Categorical):
            raise DataError(f"The clock {name!r} must be a number of years, but is read as a category.")
    return {name: covariates[name] for name in names}


def advanced(covariates: Covariates, clocks: Collection[str], years: Any) -> Covariates:
    return covariates | {name: values + years for name, values in _numeric(covariates, clocks).items()}


def moved_back(covariates: Covariates, clocks: Collection[str], years: Array) -> Covariates:
    """An age in whole years may fall short of the time since building, and is then 0."""
    earlier = {name: (values, values - years) for name, values in _numeric(covariates, clocks).items()}
    return covariates | {
        n: np.where((now >= 0) & (then < 0) & (then > -1), 0, then) for n, (now, then) in earlier.items()
    }


def at_start(covariates: Covariates, clocks: Collection[str], data: StatePairs) -> Covariates:
    """A pair that starts from new has the covariates of its end."""
    return moved_back(covariates, clocks, data.interval * data.from_new) if clocks else covariates


def midway(start: Covariates, clocks: Collection[str], interval: Array) -> Covariates:
    return advanced(start, clocks, 0.5 * np.maximum(interval, 0.1)) if clocks else start


def spanning(start: Covariates, clocks: Collection[str], interval: Array) -> Covariates:
    """What a design learns from: the middles of the intervals, but the very ends of the first and the last."""
    middle = midway(start, clocks, interval)
    for name, values in _numeric(start, clocks).items() if len(interval) > 1 else ():
        first, last = values.argmin(), (values + interval).argmax()
        middle[name][[first, last]] = values[first] + 1e-6, values[last] + interval[last]
    return middle


def is_age(name: str) -> bool:
    """Whether a name is plainly that of an age, which a renewal sets back to 0."""
    return bool(_AGE_NAME.search(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def renewed_table(table: Columns, clocks: Collection[str], years: Array) -> Columns:
    """The covariates on the day of a renewal so many years after each row's inspection; NaN for no renewal."""
    table = table.as_new(is_new := ~np.isnan(years))
    for name in clocks if is_new.any() else ():
        if isinstance(values := table.covariate(name, False), np.ndarray):
            frame = table.frame.copy(deep=False)
            frame[table.find(name)] = np.where(is_new, 0 if is_age(name) else values + years, values)
            table = replace(table, frame=frame)
    return table


@dataclass(frozen=True)
class Clocks:
    """The moving terms of some designs."""

    designs: list[Design]

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for design in self.designs for name in design.clocks))

    @cached_property
    def terms(self) -> list[str]:
        return list(dict.fromkeys(term for design in self.designs for term in design.moving_terms))

    @cached_property
    def levels(self) -> dict[str, list[Any] | None]:
        return {name: levels for design in self.designs for name, levels in design.levels.items()}

    def values(self, start: Covariates, years: Array, positions: Array | None = None) -> Array:
        """The terms (term, time, row) at years (time, row) after the start."""
        out = self._values(start, np.maximum(years, _INSTANT))
        if not np.isfinite(out.sum()):
            term, _, rows = np.nonzero(~np.isfinite(out))
            where = rows_at(np.unique(rows if positions is None else positions[rows]))
            raise DataError(
                f"The term {self.terms[term[0]]!r} is not finite as the clock advances in {where}. "
                "Change the formula or those rows."
            )
        return out

    def _values(self, start: Covariates, years: Array) -> Array:
        out, example = np.empty((len(self.terms), *years.shape)), {name: start[name][:1] for name in self.levels}
        needed = {name for design in self.designs for name in design.moving_variables}
        for first in range(0, years.shape[1], step := max(_VALUES_AT_ONCE // len(years), 1)):
            part = years[:, first : first + step]
            rows = np.tile(np.arange(first, first + part.shape[1]), len(years))
            then = advanced({name: start[name].take(rows) for name in needed}, self.names, part.ravel())
            for design in (design for design in self.designs if design.clocks):
                for term, values in design.moving_columns(then, len(rows), example).items():
                    out[self.terms.index(term), :, first : first + step] = values.reshape(part.shape)
        return out

    def sudden(self, start: Covariates) -> list[str]:
        """The clocks with a term that has no slope at 0, as a logarithm or a root has none."""
        found = []
        for name in self.names:
            example = {own: values[:1] for own, values in self.typical(start).items()} | {name: np.zeros(1)}
            first, second, third = self._values(example, np.array([[0.0], [1e-3], [2e-3]]))[..., 0].T
            with np.errstate(invalid="ignore"):
                if not (np.abs(second - first) <= 1.1 * np.abs(third - second) + 1e-9).all():
                    found.append(name)
        return found

    def typical(self, start: Covariates) -> Covariates:
        """A little later, where every term is finite."""
        return advanced(start, self.names, TYPICAL)

    def packed(self, start: Covariates) -> Array:
        """The variables as numbers (variable, row), so that they can travel with an asset's design columns."""
        return np.array(
            [
                start[name] if levels is None else pd.Categorical(start[name], levels).codes
                for name, levels in self.levels.items()
            ],
            np.float64,
        )

    def unpacked(self, packed: Array) -> Covariates:
        return {
            name: values if levels is None else pd.Categorical.from_codes(values.astype(np.int64), levels)
            for (name, levels), values in zip(self.levels.items(), packed, strict=False)
        }

    def renewed(self, start: Covariates, years: Array) -> Covariates:
        """So many years later, with no damage, and with the ages at 0."""
        ages = list(filter(is_age, self.names))
        return advanced(start, self.names, years) | {
            name: np.zeros(len(start[name])) for name in [*ages, *among([DAMAGE], start)]
        }
