"""Prepares the rows of a table, or of one partition, for the hazard kernels."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...arrays import Array
from ...data.clocks import at_start, midway
from ...data.design import Covariates
from ...data.observations import StatePairs
from ...data.scaling import Moments
from ...errors import DataError, rows_at
from ...estimation.predictors import Predictors
from ...inference.grouped import GroupedLikelihood
from ...inference.likelihood import Likelihood
from ...inference.tied import tied
from ...inference.tiled import TiledLikelihood
from ...kernels.clocked import clocked, node_shares
from ...kernels.exact import MAX_TABLES_A_PAIR, flow_tables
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
        return sequential_counts(before, after), "sequential"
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
        columns = predictors.columns(midway(start, clocks, data.interval), len(data), inputs, data.rows)
        design = columns[: -len(inputs)]
        group = groups = None
        if by is not None:
            group, labels = data.columns.labels(by)
            sizes = np.bincount(group, data.weight)
            means = np.array([np.bincount(group, column * data.weight) / sizes for column in design])
            groups = Groups(pd.DataFrame({"label": labels, "pairs": sizes}), means.reshape(-1, len(sizes)))
        totals = Totals(Moments.of(design, data.weight), Flows.of(data, *patterns), name, groups)
        return cls(
            Rows(columns, pattern, data.weight, kernel), (before, after), group, totals, predictors.moving, steps
        )

    def likelihood(self, layout: Layout, threads: int, plain: bool) -> Likelihood:
        """With `plain`, without any heterogeneity."""
        rows, (before, after) = self.rows, self.amounts
        layout, stages = layout.without_last() if self.group is not None and plain else layout, before.shape[1] - 1
        firsts = np.arange(stages + 1)
        if (self.moving >= 0).any():
            outcomes, layout = clocked(rows.outcomes, before, layout, self.moving, stages, self.steps)
            rows, firsts = rows._replace(outcomes=outcomes), outcomes.first_predictor
        if self.group is None or plain:
            return tied(TiledLikelihood(rows, layout, threads), layout)
        (passed, present), presence = movements(before, after), np.zeros((len(before), firsts[-1]))
        moves, presence[:, firsts[:-1]] = np.maximum(passed, 0).sum(axis=1), present
        return tied(GroupedLikelihood(rows, layout, self.group, moves, presence, threads), layout)
