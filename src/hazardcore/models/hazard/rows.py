"""Prepares the rows of a table, or of one partition, for the hazard kernels."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...arrays import Array
from ...data.design import Covariates
from ...data.observations import StatePairs
from ...data.scaling import Moments
from ...errors import DataError, rows_at
from ...estimation.predictors import Predictors
from ...inference.grouped import GroupedLikelihood
from ...inference.likelihood import Likelihood
from ...inference.tiled import TiledLikelihood
from ...kernels.exact import MAX_TABLES_A_PAIR, flow_tables
from ...kernels.multinomial import multinomial_counts
from ...kernels.normaliser import MAX_CELLS
from ...kernels.ratings import rating_pairs
from ...kernels.tiles import Layout, Rows
from .details import Groups
from .stages import Flows, log_years, movements

_INSTEAD = "Use likelihood='multinomial'"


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
    name = "truncated" if wanted == "truncated" else "multinomial"
    return multinomial_counts(before, after, name == "truncated"), name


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

    @classmethod
    def of(
        cls, data: StatePairs, covariates: Covariates, predictors: Predictors, wanted: str | None, by: Hashable | None
    ) -> "Prepared":
        """`wanted` is the likelihood for counts, and `by` the column of any groups."""
        pattern, before, after = patterns = data.patterns()
        kernel, name = _count_kernel(data, patterns, wanted) if wanted else (rating_pairs(data.state_count), None)
        columns = predictors.columns(covariates, len(data), [log_years(data.interval)], data.rows)
        group = groups = None
        if by is not None:
            group, labels = data.columns.labels(by)
            sizes = np.bincount(group, data.weight)
            means = np.array([np.bincount(group, column * data.weight) / sizes for column in columns[:-1]])
            groups = Groups(pd.DataFrame({"label": labels, "pairs": sizes}), means.reshape(-1, len(sizes)))
        totals = Totals(Moments.of(columns[:-1], data.weight), Flows.of(data, *patterns), name, groups)
        return cls(Rows(columns, pattern, data.weight, kernel), (before, after), group, totals)

    def likelihood(self, layout: Layout, threads: int, plain: bool) -> Likelihood:
        """With `plain`, without any heterogeneity."""
        if self.group is not None and not plain:
            passed, present = movements(*self.amounts)
            return GroupedLikelihood(self.rows, layout, self.group, np.maximum(passed, 0).sum(axis=1), present, threads)
        if self.group is not None:
            layout = layout._replace(first_coefficient=layout.first_coefficient[:-1], column=layout.column[:-1])
        return TiledLikelihood(self.rows, layout, threads)
