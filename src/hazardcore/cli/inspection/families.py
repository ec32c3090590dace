"""Finds a condition that is spread over several columns: as a mark in one of them, or as amounts by state."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...data.columns import Columns
from ...data.grades import is_marked
from ...kernels.transition import MAX_STATES
from .fields import Field
from .words import parts_of, usual_order


def find_marks(columns: Columns, fields: list[Field]) -> tuple[list[Field], Field] | None:
    """Neighbouring columns of which nearly every row marks one, and their place as a column of its own."""
    marks = {one: is_marked(columns, [one.name])[0] for one in fields if len(one.cells) <= 3 and one.years is None}
    found = []
    for first in range(len(fields)):
        run: list[Field] = []
        count = np.zeros(len(columns.frame), int)
        for one in fields[first : first + MAX_STATES]:
            if one not in marks or np.mean(count + marks[one] > 1) > 0.05 or marks[one].all():
                break
            run, count = [*run, one], count + marks[one]
        while len(run) > 1 and not (usual_order([one.name for one in run]) or run[0].cells and run[-1].cells):
            run = run[:-1] if run[0].cells else run[1:]
        if sum(marks[one].any() for one in run) > 1 and np.mean(count == 1) >= 0.8:
            is_scale = bool(usual_order([one.name for one in run])) or all(one.means("condition") for one in run)
            # Zeros and ones with other names are the dummies of a category.
            if is_scale or all(one.numbers is None for one in run):
                found.append((is_scale, len(run), -first, run))
    if not found:
        return None
    is_scale, *_, run = max(found, key=lambda scored: scored[:3])
    marked = np.array([marks[one] for one in run])
    codes = np.where(marked.sum(axis=0) == 1, marked.argmax(axis=0), -1)
    place = Field(", ".join(one.name for one in run), codes, [one.name for one in run], is_worded=is_scale)
    place.values = place.per_row(usual_order(place.cells) or range(len(run)))
    return run, place


class Amounts(NamedTuple):
    """Columns of amounts by state."""

    states: list[Field]
    total: Field | None  # A column that they add up to.
    is_whole_section: bool  # Whether the sound part is among them.

    @property
    def table(self) -> Array:
        return np.array([one.numbers for one in self.states], float)

    @property
    def wear(self) -> Array:
        """The mean state; if the total is not known, a multiple of it."""
        table = self.table
        weighted = (np.arange(len(table)) + (not self.is_whole_section)) @ table
        return weighted / np.where((sums := table.sum(axis=0)) > 0, sums, np.nan) if self.is_whole_section else weighted


def _is_amount(one: Field) -> bool:
    return one.numbers is not None and not np.any(one.numbers < 0) and not one.means("id", "age", "date")


def find_amounts(fields: list[Field]) -> list[Amounts]:
    """Neighbours that add up to a total, or that one name divides by severity. The most telling come first."""
    found, first = [], 0
    totals = [one for one in fields if _is_amount(one) and one.means("total")]
    while first < len(fields):
        run: list[Field] = []
        for one in fields[first : first + MAX_STATES]:
            if not _is_amount(one) or one.means("total", "other measure") and not one.means("damage", "condition"):
                break
            run.append(one)
        family = next(filter(None, (_family(run[:size], totals) for size in range(len(run), 1, -1))), None)
        found += [_trimmed(family)] if family else []
        first += len(family.states) if family else 1
    return sorted(found, key=lambda family: (not family.is_whole_section, -np.mean(family.wear > 0)))


def _trimmed(family: Amounts) -> Amounts:
    """Without covariates at its ends, which are told by the sum's having fewer values without them."""

    def sums(states: list[Field]) -> int:
        return len(np.unique(family._replace(states=states).table.sum(axis=0).round(6)))

    while family.is_whole_section and not family.total and len(states := family.states) > 2:
        fewer = min(states[:-1], states[1:], key=sums)
        if sums(fewer) >= sums(states) or usual_order([one.name for one in states]):
            break
        family = family._replace(states=fewer)
    return family


def _family(run: list[Field], totals: list[Field]) -> Amounts | None:
    table = np.array([one.numbers for one in run], float)
    sums, words = table.sum(axis=0), [parts_of(one.name) for one in run]
    differing = [column for column in zip(*words, strict=False) if len(set(column)) > 1]
    order = usual_order(list(differing[0])) if len(differing) == 1 and len(set(map(len, words))) == 1 else None
    order = order or usual_order([one.name for one in run])
    is_scale = order is not None and order == sorted(set(order))
    if np.isnan(sums).all() or np.nanmax(sums) <= 1 and all(one.is_whole for one in run):
        return None
    if is_scale or (len(run[0].cells) > 1 and np.any(table[-1] == 0) and np.any(table[-1] > 0)):
        known = sums[~np.isnan(sums)]
        for total in totals:
            if total not in run and np.mean(np.isclose(sums, np.asarray(total.numbers), 0.01)) > 0.9:
                return Amounts(run, total, True)
        # A section's size is the same at its next survey, whatever has become of its parts.
        is_steady = (
            len(known) > 3 and np.median(known) > 0 and np.mean(np.isclose(known, np.median(known), 0.005)) > 0.9
        )
        is_alike = np.isclose(np.diff(sums), 0)[(np.diff(table) != 0).any(axis=0)]
        is_sound_first = np.nanmean(table[0]) > np.nanmean(table[-1]) and np.mean(table[0] > 0) > 0.7
        is_parted = np.mean(table[-1] == 0) > 0.3 if is_scale else len(is_alike) > 5 and is_alike.mean() > 0.45
        if is_steady or (is_sound_first and is_parted):
            return Amounts(run, None, True)
    if is_scale and np.mean(table == 0) > 0.3:
        is_named = bool(differing) and differing[0][0] in ("1", "i", "sound", "good", "none") and np.all(sums != 0)
        covering = (t for t in totals if t not in run and np.mean(np.asarray(t.numbers) >= sums) > 0.95)
        return Amounts(run, next(covering, None), bool(is_named))
    return None
