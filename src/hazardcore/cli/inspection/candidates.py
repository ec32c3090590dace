"""A table's likely conditions and dates, before it is known what a row is."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ...arrays import Array
from ...data.columns import Columns
from .families import Amounts, find_amounts, find_marks
from .fields import Field, field_of
from .scale import plausibility
from .words import parts_of

_CANDIDATES = 8


class Table:
    """The columns, with the likely conditions and dates among them."""

    def __init__(self, columns: Columns, fields: list[Field] | None = None) -> None:
        self.columns = columns
        self.fields = fields or [field_of(columns, name) for name in columns.frame]

    @cached_property
    def marks(self) -> tuple[list[Field], Field] | None:
        return find_marks(self.columns, self.fields)

    @cached_property
    def amounts(self) -> list[Amounts]:
        return find_amounts(self.fields)

    @cached_property
    def conditions(self) -> dict[Field, float]:
        run, place = self.marks or ([], None)
        scores = {one: plausibility(one) for one in self.fields if one not in run}
        scores |= {place: 5 if place.is_worded else 2} if place else {}
        ranked = sorted((one for one in scores if scores[one] > -1.5), key=lambda one: -scores[one])
        return {one: scores[one] for one in ranked[:_CANDIDATES]}

    @cached_property
    def times(self) -> list[Field]:
        """Those that may date an inspection, the likeliest first."""

        def score(one: Field) -> float:
            other = one.means("built", "work", "failure") and not one.means("seen")
            is_planned = one.means("before") or any(word in one.name.lower() for word in ("next", "due", "次回"))
            return (
                2 * one.means("seen")
                + one.means("date")
                + (not _is_yearly(one)) / 2
                + one.filled
                - 9 * other
                - 2 * is_planned
            )

        dated = [one for one in self.fields if one.years is not None and score(one) > 0]
        counted = [
            one for one in self.fields if one.numbers is not None and parts_of(one.name) in (["time"], ["year"], ["t"])
        ]
        return sorted(dated, key=score, reverse=True)[:3] + [replace(one, years=one.values) for one in counted]

    def dated(self, *meanings: str) -> list[Field]:
        return [one for one in self.fields if one.years is not None and one.means(*meanings)]


def _is_yearly(one: Field) -> bool:
    return not np.any(years_of(one) % 1 > 0)


def years_of(one: Field) -> Array:
    assert one.years is not None
    return one.years


def rough_scale(one: Field) -> Array:
    return np.where(one.codes < 0, np.nan, one.codes) if one.values is None else one.values
