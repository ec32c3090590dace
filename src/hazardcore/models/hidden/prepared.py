"""The histories of a table or of one partition, ready for a likelihood, and what they add up to."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...arrays import Array
from ...data.design import Covariates
from ...data.histories import Histories
from ...data.reversals import Reversals
from ...data.scaling import Moments
from ...estimation.predictors import Predictors
from ...inference.grouped_histories import GroupedHistories
from ...inference.histories import HistoryLikelihood, TiedHistories, tied_wear
from ...kernels.hidden import Steps
from ...kernels.tiles import Layout
from ..hazard.details import Groups
from .assumptions import Assumptions
from .lives import average_ageing
from .steps import Course, asset_groups, impossible


class Totals(NamedTuple):
    moments: Moments  # Of the intervals' design.
    moves: Array  # Weights by rating before (or none) and rating after.
    years: Array  # The same, times the interval.
    assets: int
    weight: float  # Of the assets.
    cuts: Array  # The rows of the table at which a history starts afresh.
    barred: Array  # Whether some rating is impossible under each rival assumption.
    groups: Groups | None
    pieces: Array  # How many there are, and how many intervals.
    ageing: Array  # As `average_ageing`.

    @classmethod
    def pooled(cls, parts: list["Totals"]) -> "Totals":
        moments, moves, years, assets, weight, cuts, barred, groups, pieces, ageing = zip(*parts, strict=True)
        joined = groups[0] and Groups(
            pd.concat([part.table for part in groups], ignore_index=True), np.hstack([part.columns for part in groups])
        )
        sums = np.sum(moves, axis=0), np.sum(years, axis=0), sum(assets), sum(weight)
        found = np.sort(np.concatenate(cuts)), np.any(barred, axis=0), joined, np.sum(pieces, axis=0)
        return cls(Moments.pooled(list(moments)), *sums, *found, np.average(ageing, 0, [m.weight for m in moments]))

    @property
    def reversals(self) -> Reversals:
        return Reversals(np.tril(self.moves[:-1], -1).sum(), np.triu(self.moves[:-1], 1).sum())

    @property
    def crossings(self) -> tuple[Array, Array, Array]:
        """By stage: how often ratings fell past it, how often they rose by just that step, and the years before it."""
        moves, years = self.moves[:-1], self.years[:-1]
        fell = np.array([moves[: stage + 1, stage + 1 :].sum() for stage in range(len(moves) - 1)])
        spent = 0.5 * (years.sum(axis=0) + years.sum(axis=1))[:-1]
        return fell, moves.diagonal(-1), np.maximum(spent, 0.1 * years.sum() / moves.sum() * np.maximum(fell, 1e-3))


class Prepared(NamedTuple):
    steps: Steps
    weight: Array  # By asset.
    moves: Array  # As `Course.moves`.
    interval: Array  # By inspection.
    starts: Array  # Of each asset's inspections.
    group: Array | None  # By asset.
    totals: Totals

    @classmethod
    def of(
        cls,
        data: Histories,
        course: Course,
        covariates: Covariates,
        predictors: Predictors,
        assumptions: Assumptions,
        by: Hashable | None,
        fineness: float,
    ) -> "Prepared":
        states, columns, weight = data.state_count, course.columns(data, covariates, predictors), data.weight
        steps = course.steps(data, covariates, predictors, columns, fineness)[0]
        moves, own = course.moves(states), weight[course.has_interval]
        tallies = [np.bincount(moves, values, states * (states + 1)) for values in (weight, weight * course.interval)]
        group = groups = None
        if by is not None:
            group, labels = asset_groups(data, by)
            of_interval = group.take(data.asset[course.has_interval])
            sizes = np.bincount(of_interval, own, len(labels))
            sums = np.array([np.bincount(of_interval, column * own, len(labels)) for column in columns])
            sums = sums.reshape(-1, len(labels))
            average = sums.sum(axis=1, keepdims=True) / max(sizes.sum(), 1e-300)
            means = np.where(sizes > 0, sums / np.maximum(sizes, 1e-300), average)
            groups = Groups(pd.DataFrame({"label": labels, "pairs": sizes}), means)
        # Rivals have repairs, so only a rating on the day of a renewal can be impossible.
        is_instant = not course.interval[course.has_interval].all()
        barred = [is_instant and impossible(*course[:2], rival, states).any() for rival in assumptions.rivals()]
        by_asset = weight.take(data.starts[:-1])
        totals = Totals(
            Moments.of(columns, own),
            tallies[0].reshape(-1, states),
            tallies[1].reshape(-1, states),
            len(by_asset),
            float(by_asset.sum()),
            data.rows[course.cuts],
            np.array(barred),
            groups,
            np.array([len(steps.code) - len(data), 0]) + course.interval_count,
            average_ageing(predictors.clocks, course.at_start(covariates, predictors.clock_names), own),
        )
        return cls(steps, by_asset, moves, course.interval, data.starts[:-1], group, totals)

    def _grouped(self, plain: HistoryLikelihood, pooled: Totals) -> GroupedHistories:
        """`pooled` are the totals of all partitions."""
        assert self.group is not None and pooled.groups is not None
        (fell, rose, years), (before, after) = pooled.crossings, np.divmod(self.moves, plain.chain.states)
        real = np.append(np.maximum(1 - rose / np.maximum(fell, 1e-300), 0.3), [0, 0])  # The share that is wear.
        moves = np.maximum(after - before, 0) * real[before]
        rates = np.append(fell / years, [0, 0]) * real
        exposure = 0.5 * (rates[before] + rates[after]) * self.interval
        by_asset = [np.add.reduceat(values, self.starts) for values in (moves, exposure)]
        return GroupedHistories(plain, self.group, by_asset, len(pooled.groups.table) == pooled.assets)

    def likelihoods(
        self, layout: Layout, assumptions: Assumptions, threads: int, pooled: Totals
    ) -> tuple[HistoryLikelihood | TiedHistories, GroupedHistories | TiedHistories | None]:
        """Without heterogeneity, and with any. `layout` is that of all coefficients."""
        wear = wear_layout(layout, states := self.totals.moves.shape[1])
        plain = HistoryLikelihood(self.steps, self.weight, wear, assumptions.known_matrix(states), threads)
        return tied_wear(plain, wear), None if self.group is None else tied_wear(self._grouped(plain, pooled), wear)


def wear_layout(layout: Layout, states: int) -> Layout:
    starts = layout.first_coefficient[:states]
    source = None if layout.source is None else layout.source[: starts[-1]]
    return layout._replace(first_coefficient=starts, column=layout.column[: starts[-1]], source=source)
