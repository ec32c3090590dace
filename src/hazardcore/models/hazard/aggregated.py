"""The aggregated Markov hazard model of cell counts (Mizutani et al.)."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

from ...data.counts import Counts
from ...errors import DataError, rows_at
from ...kernels.exact import MAX_TABLES_A_PAIR, flow_tables
from ...kernels.multinomial import multinomial_counts
from ...kernels.normaliser import MAX_CELLS
from .model import Flows, Outcomes, StagedModel

LIKELIHOODS = ("auto", "exact", "truncated", "multinomial")
_INSTEAD = "Use likelihood='multinomial'"


@dataclass(frozen=True, repr=False)
class AggregatedHazard(StagedModel):
    """Every cell of a section follows the hazard model, but only counts by state are seen. Fit it to `Counts`.

    `formula` is one formula for all stages, or a list with one for each. `likelihood` is "exact"; "truncated",
    the paper's, which is biased; "multinomial", a quasi-likelihood for fractional or huge counts; or "auto",
    which is exact where it can be and multinomial otherwise. `heterogeneity` names a column of groups, each of
    which has a gamma multiplier of mean 1 on all its rates.
    """

    formula: str | Sequence[str] = "1"
    likelihood: str = "auto"
    heterogeneity: Hashable | None = None

    _observations = Counts

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.likelihood not in LIKELIHOODS:
            raise DataError(f"likelihood must be one of {LIKELIHOODS}, not {self.likelihood!r}.")

    def _outcomes(self, data: Counts) -> Outcomes:
        pattern, before, after = data.patterns()
        flows, wanted = Flows.of(data, pattern, before, after), self.likelihood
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
                return Outcomes(pattern, tables, flows, (before, after), "exact")
            if wanted == "exact":
                raise DataError(
                    f"likelihood='exact' is beyond its work limit: these counts allow more than {MAX_TABLES_A_PAIR:,} "
                    f"tables of flows for one pair, or too many for all pairs. {_INSTEAD}, or a larger cell_size."
                )
        name = "truncated" if wanted == "truncated" else "multinomial"
        return Outcomes(pattern, multinomial_counts(before, after, name == "truncated"), flows, (before, after), name)

    def _describe(self, data: Counts, likelihood: str | None) -> dict[str, Any]:
        remark = {"truncated": " (the paper's; it underestimates rates)", "multinomial": " (a quasi-likelihood)"}
        return {
            "family": f"{likelihood} counts",
            "details": {"states": data.states, "cell_size": data.cell_size, "likelihood": likelihood},
            "notes": (f"Likelihood: {likelihood}{remark.get(str(likelihood), '')}",),
            "quasi": likelihood == "multinomial",
        }
