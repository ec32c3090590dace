"""Prepares the histories of a table, or of one partition, for the kernels."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...arrays import Array, kernel_array
from ...data.clocks import advanced, midway, moved_back, spanning
from ...data.design import Covariates, missing_rows
from ...data.histories import Histories
from ...data.observations import MISSING
from ...data.rating_sets import best_allowed
from ...errors import DataError, rows_at
from ...estimation.predictors import Formulas, Predictors, Ranges, grouped_rows, ranges_of
from ...kernels.hidden import RENEWED, UNKNOWN, Steps, find_impossible
from .assumptions import Assumptions
from .pieces import in_pieces

FINE = 4.0  # The fineness where histories are followed just once, and not for a search.


def _beginnings(data: Histories) -> tuple[Array, Array]:
    """Whether each inspection is the first after a renewal, and whether nothing at all is known before it."""
    is_renewed, is_unknown = ~np.isnan(data.renewed), np.zeros(len(data), bool)
    is_unknown[data.starts[:-1]] = True
    return is_renewed, is_unknown & ~is_renewed


def covariate_rows(data: Histories) -> Array:
    """For each interval, the inspection whose covariates it has: the earlier, or after a renewal the later."""
    is_renewed, is_unknown = _beginnings(data)
    return (np.arange(len(data)) - ~is_renewed)[~is_unknown]


def complete(
    data: Histories, formulas: Formulas, known: Predictors | None, group: Hashable | None
) -> tuple[Histories, Covariates]:
    """Without inspections that lack a group, or a covariate that an interval needs; and the intervals' covariates."""
    data, covariates = grouped_rows(data, formulas, known, group)
    if not covariates:
        return data, {}
    rows, lacking = covariate_rows(data), missing_rows(covariates, len(data))
    while lacking.any() and lacking[rows].any():  # A renewal is handed on to an inspection that may lack one too.
        lost = lacking & (np.bincount(rows, minlength=len(data)) > 0)
        data = data.without(lost, MISSING, {name: int(pd.isna(v)[lost].sum()) for name, v in covariates.items()})
        covariates, lacking = {name: values[~lost] for name, values in covariates.items()}, lacking[~lost]
        rows = covariate_rows(data)
    return data, {name: values.take(rows) for name, values in covariates.items()}


def asset_groups(data: Histories, column: Hashable) -> tuple[Array, pd.Index]:
    codes, labels = data.columns.labels(column)
    group = codes.take(data.starts[:-1])
    if len(bad := data.rows[codes != group.take(data.asset)]):
        raise DataError(
            f"heterogeneity needs each asset to stay in one group, but column {column!r} changes within an asset in "
            f"{rows_at(bad)}. Give all its inspections one label."
        )
    return group, labels


def impossible(interval: Array, code: Array, assumptions: Assumptions, states: int) -> Array:
    """Whether each rating cannot follow those before it, whatever the coefficients."""
    bits = 1 << np.arange(states)
    sources = (np.arange(1 << states)[:, None] & (assumptions.possible_ratings(states) @ bits) > 0) @ bits
    find_impossible(interval, code, sources, assumptions.repairs is not None, found := np.empty(len(code), bool))
    return found


class Course(NamedTuple):
    """Histories as the kernels follow them, but for the covariates."""

    interval: Array
    code: Array
    has_interval: Array  # Whether each step is among those of `covariate_rows`.
    cuts: Array  # The steps that are impossible under the assumptions, at which a history starts afresh.

    @classmethod
    def of(cls, data: Histories, assumptions: Assumptions) -> "Course":
        states, (is_renewed, is_unknown) = data.state_count, _beginnings(data)
        recordable = assumptions.possible_ratings(states).any(axis=0) @ (1 << np.arange(states))
        if recordable < (1 << states) - 1 and len(bad := data.rows[data.recorded & recordable == 0]):
            raise DataError(f"misrating gives no chance to the rating in {rows_at(bad)}. Make its column positive.")
        interval = np.diff(data.time, prepend=0.0)
        interval[is_unknown], interval[is_renewed] = 0, data.time[is_renewed] - data.renewed[is_renewed]
        code = data.recorded | is_renewed * np.uint16(RENEWED) | is_unknown * np.uint16(UNKNOWN)
        cuts = np.flatnonzero(impossible(interval, code, assumptions, states))
        interval[cuts], code[cuts] = 0, data.recorded[cuts] | UNKNOWN
        return cls(interval, code, ~is_unknown, cuts)

    @property
    def interval_count(self) -> int:
        return int(np.count_nonzero(self.has_interval))

    def at_start(self, covariates: Covariates, clocks: tuple[str, ...]) -> Covariates:
        """From those of the intervals, which after a renewal are those of the end."""
        if not clocks:
            return covariates
        return moved_back(covariates, clocks, (self.interval * (self.code & RENEWED > 0))[self.has_interval])

    def seen_by_designs(self, covariates: Covariates, clocks: tuple[str, ...]) -> tuple[Covariates, list[Ranges]]:
        """What designs learn from, and the ranges of the numbers. A clock covers the whole of each interval."""
        if not clocks:
            return covariates, [ranges_of(covariates)]
        start, years = self.at_start(covariates, clocks), self.interval[self.has_interval]
        return spanning(start, clocks, years), [ranges_of(start), ranges_of(advanced(start, clocks, years))]

    def columns(self, data: Histories, covariates: Covariates, predictors: Predictors) -> Array:
        """The design (column, interval) from the intervals' covariates, with any clocks halfway through."""
        if not (count := self.interval_count) or not predictors.column_keys:
            return np.empty((len(predictors.column_keys), count))
        if clocks := predictors.clock_names:
            covariates = midway(self.at_start(covariates, clocks), clocks, self.interval[self.has_interval])
        return predictors.columns(covariates, count, (), data.rows.take(covariate_rows(data)))

    def steps(
        self, data: Histories, covariates: Covariates, predictors: Predictors, columns: Array, fineness: float = FINE
    ) -> tuple[Steps, Array | slice]:
        """With which of them end at an inspection."""
        setting = np.where(self.has_interval, self.has_interval.cumsum(dtype=np.int32) - 1, -1)
        steps = Steps(kernel_array(data.starts, np.int64), self.interval, self.code, setting, columns)
        if not (clocks := predictors.clock_names):
            return steps, slice(None)
        start, positions = self.at_start(covariates, clocks), data.rows.take(covariate_rows(data))
        return in_pieces(steps, start, predictors, fineness, data.state_count, positions)

    def moves(self, states: int) -> Array:
        """Each step's rating before (`states` for none) × states + its own. A set counts as its best state."""
        after = best_allowed(self.code & np.uint16(RENEWED - 1)).astype(np.int16)
        before = np.where(self.code >= RENEWED, np.int16(states) * (self.code >= UNKNOWN), np.roll(after, 1))
        return before * np.int16(states) + after
