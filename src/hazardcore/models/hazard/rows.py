"""Prepares the rows of a table, or of one partition, for the hazard kernels."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...arrays import Array
from ...data.cells import net_flows
from ...data.clocks import at_start, midway
from ...data.design import Covariates
from ...data.limits import check_dense_coefficients
from ...data.observations import StatePairs
from ...data.scaling import Moments
from ...data.strata import Constants, Strata
from ...errors import DataError, rows_at
from ...estimation.predictors import Predictors
from ...inference.grouped import GroupedLikelihood
from ...inference.likelihood import Likelihood
from ...inference.stratified import StratifiedLikelihood
from ...inference.tied import tied
from ...inference.tiled import TiledLikelihood
from ...kernels.clocked import clocked, node_shares
from ...kernels.exact import MAX_TABLES_A_PAIR, flow_tables
from ...kernels.groups import Guide
from ...kernels.multinomial import multinomial_counts
from ...kernels.normaliser import MAX_CELLS
from ...kernels.ratings import rating_pairs
from ...kernels.sequential import sequential_counts
from ...kernels.tiles import Layout, Rows
from .details import Groups
from .stages import Flows, log_years, movements

_INSTEAD = "Use likelihood='sequential'"


def _count_kernel(data: StatePairs, patterns: tuple[Array, Array, Array], wanted: str) -> tuple[Any, str]:
    """The outcomes for `kernels.likelihood.terms`, and the likelihood that they are of."""
    pattern, before, after = patterns
    fractional: Any = ((before % 1 > 0) | (after % 1 > 0)).any(axis=1)
    if data.is_noisy and wanted not in ("auto", "sequential"):
        raise DataError(
            f"likelihood={wanted!r} cannot take pairs that improved. {_INSTEAD}, or leave out keep_improved."
        )
    wanted = "sequential" if data.is_noisy else wanted
    if wanted in ("exact", "truncated") and fractional.any():
        raise DataError(
            f"likelihood={wanted!r} needs whole cells, unlike {rows_at(data.rows[fractional[pattern]])}. "
            f"{_INSTEAD}, or build the data with round_cells=True."
        )
    if wanted == "truncated" and (large := before.sum(axis=1) > MAX_CELLS).any():
        raise DataError(
            f"likelihood='truncated' takes at most {MAX_CELLS:,} cells a section, unlike "
            f"{rows_at(data.rows[large[pattern]])}. {_INSTEAD}, or a larger cell_size."
        )
    if wanted in ("auto", "exact") and not fractional.any():
        if tables := flow_tables(before, after):
            return tables, "exact"
        if wanted == "exact":
            raise DataError(
                f"likelihood='exact' is beyond its work limit: these counts allow more than {MAX_TABLES_A_PAIR:,} "
                f"tables of flows for one pair, or too many for all pairs. {_INSTEAD}, or a larger cell_size."
            )
    if wanted in ("auto", "sequential"):
        return sequential_counts(before, after, net_flows(before, after), data.is_noisy), "sequential"
    return multinomial_counts(before, after, wanted == "truncated"), wanted


def _clock_inputs(data: StatePairs, start: Covariates, predictors: Predictors, steps: int) -> list[Array]:
    """Those that `kernels.clocked` reads before the log interval."""
    if (clocks := predictors.clocks) is None:
        return []
    bend = np.ones(len(data))
    if sudden := clocks.sudden(start):
        age = np.maximum(np.min([start[name] for name in sudden], axis=0), 0)
        bend = np.sqrt(np.sqrt((age + 1e-300) / (age + data.interval + 1e-300)))
    years = node_shares(steps, bend if sudden else bend[:1]) * data.interval
    return [*clocks.values(start, years, data.rows).reshape(-1, len(data)), bend]


class Totals(NamedTuple):
    """What the rows add up to."""

    moments: Moments
    flows: Flows
    likelihood: str | None  # That of counts.
    groups: Groups | None


class Prepared(NamedTuple):
    """Rows that are ready once their columns' scaling is known."""

    rows: Rows
    amounts: tuple[Array, Array]  # Before and after, (pattern, state).
    group: Array | None
    totals: Totals
    moving: Array  # As `Predictors.moving`.
    steps: int
    constants: Constants | None  # The design columns that the rows do not hold.

    @classmethod
    def of(
        cls,
        data: StatePairs,
        covariates: Covariates,
        predictors: Predictors,
        wanted: str | None,
        by: Hashable | None,
        steps: int,
    ) -> "Prepared":
        """`wanted` is the likelihood for counts, `by` the column of any groups, and `steps` those of any clock."""
        pattern, before, after = patterns = data.patterns()
        kernel, name = _count_kernel(data, patterns, wanted) if wanted else (rating_pairs(data.state_count), None)
        start = at_start(covariates, clocks := predictors.clock_names, data)
        inputs = [*_clock_inputs(data, start, predictors, steps), log_years(data.interval)]
        middle, constants = midway(start, clocks, data.interval), None
        if by is None and (strata := Strata.of({name: middle[name] for name in predictors.variables})):
            columns, constants = predictors.stratified_columns(middle, strata, inputs, data.rows)
            check_dense_coefficients(int((~np.append(constants.is_constant, False))[predictors.column_of].sum()))
            moments = Moments.of_strata(columns[1 : -len(inputs)], data.weight, constants)
        else:
            check_dense_coefficients(len(predictors.index))
            columns = predictors.columns(middle, len(data), inputs, data.rows)
            moments = Moments.of(columns[: -len(inputs)], data.weight)
        group = groups = None
        if by is not None:
            group, labels = data.columns.labels(by)
            sizes = np.bincount(group, data.weight)
            means = np.array([np.bincount(group, column * data.weight) / sizes for column in columns[: -len(inputs)]])
            groups = Groups(pd.DataFrame({"label": labels, "pairs": sizes}), means.reshape(-1, len(sizes)))
        totals = Totals(moments, Flows.of(data, *patterns), name, groups)
        return cls(
            Rows(columns, pattern, data.weight, kernel, constants.stratum if constants else None),
            (before, after),
            group,
            totals,
            predictors.moving,
            steps,
            constants,
        )

    def in_lumps(self, size: float) -> "Prepared":
        """With so many cells counting as one."""
        return self if size == 1 else self._replace(rows=self.rows._replace(weight=self.rows.weight / size))

    def likelihood(self, layout: Layout, threads: int, plain: bool) -> Likelihood:
        """With `plain`, without any heterogeneity."""
        rows, (before, after) = self.rows, self.amounts
        layout, stages = layout.without_last() if self.group is not None and plain else layout, before.shape[1] - 1
        firsts = np.arange(stages + 1)
        if (self.moving >= 0).any():
            outcomes, layout = clocked(rows.outcomes, before, layout, self.moving, stages, self.steps)
            rows, firsts = rows._replace(outcomes=outcomes), outcomes.first_predictor
        if self.constants is not None:
            return tied(StratifiedLikelihood(rows, layout, *self.constants[1:], threads), layout)
        if self.group is None or plain:
            return tied(TiledLikelihood(rows, layout, threads), layout)
        (passed, present), presence = movements(before, after), np.zeros((len(before), firsts[-1]))
        moves, presence[:, firsts[:-1]] = np.maximum(passed, 0).sum(axis=1), present
        name = self.totals.likelihood
        guide = Guide(
            moves, presence, firsts[:-1].copy(), name in (None, "exact"), name in ("multinomial", "truncated")
        )
        return tied(GroupedLikelihood(rows, layout, self.group, guide, threads), layout)
