"""What a hazard model's fit keeps, and how it is saved."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...arrays import Array
from ...estimation.record import Record
from ...inference.grouped import Multipliers
from ...states.forecaster import StateDetails
from ...storage.fields import Fields, require
from ...storage.records import read_scale, scale_fields
from . import LIKELIHOODS, QUASI


class Groups(NamedTuple):
    table: pd.DataFrame  # Each one's `label`, and its weight of `pairs`.
    columns: Array  # The means (column, group) of the design.


@dataclass(frozen=True, eq=False, kw_only=True)
class HazardDetails(StateDetails):
    likelihood: str | None  # That used for counts.
    dispersion: Array | None = None  # As an `Ensemble` has it; None if cells are independent.

    @property
    def is_quasi(self) -> bool:
        return self.likelihood in QUASI

    @property
    def lump_advice(self) -> str:
        if self.dispersion is None or 0.5 < (times := float(self.dispersion[0])) < 2:
            return ""
        return (
            f"Damage varies {times:.3g} times as much as independent cells would, so every row counts that many "
            f"times over. Build the data with cell_size={times * (self.scale.cell_size or 1):.3g} to correct that."
        )

    def saved(self) -> dict[str, object]:
        own = {"likelihood": self.likelihood, "dispersion": self.dispersion}
        return scale_fields(self.scale) | {name: value for name, value in own.items() if value is not None}


@dataclass(frozen=True, eq=False, kw_only=True)
class MixedDetails(HazardDetails):
    column: Hashable  # Of the groups' labels.
    groups: Groups
    variance: list[float]  # With its limits.
    multipliers: Multipliers

    @property
    def lump_advice(self) -> str:
        """The sequential likelihood of groups counts in lumps already."""
        return "" if self.likelihood == "sequential" else super().lump_advice

    def saved(self) -> dict[str, object]:
        return super().saved() | {
            "group_table": self.groups.table,
            "group_columns": self.groups.columns,
            "variance": self.variance,
            "group_term": self.multipliers.term,
            "group_posterior": self.multipliers.posterior,
            "group_moves": self.multipliers.moves,
            "group_mean": self.multipliers.mean,
            "group_sensitivity": self.multipliers.sensitivity,
        }


def read_details(saved: Fields, record: Record, rated: bool, column: Hashable | None) -> HazardDetails:
    scale, likelihood = read_scale(saved, rated), None if rated else saved.choice("likelihood", *LIKELIHOODS[1:])
    by_group = column is not None and record.basis.unit_loglik is not None  # Not if partitioned.
    require(by_group == (record.basis.groups is not None), "row_units")
    saved.sizes["stage"] = len(scale.names) - 1
    dispersion = saved.optional("dispersion", "stage")
    require(dispersion is None or ((dispersion > 0) & (dispersion < np.inf)).all(), "dispersion")
    if column is None:
        return HazardDetails(scale=scale, likelihood=likelihood, dispersion=dispersion)
    table, variance = saved.get("group_table", pd.DataFrame), saved.items("variance", float)
    groups = Groups(table, saved.array("group_columns", "column unit"))
    require(list(table.columns) == ["label", "pairs"] and table["label"].is_unique, "group_table")
    posterior = saved.array("group_posterior", "term node")
    require(len(variance) == 3 and len(table) == saved.sizes["unit"] and saved.sizes["node"] >= 10, "a group's results")
    multipliers = Multipliers(
        term=saved.indices("group_term", "unit", len(posterior)),
        posterior=posterior,
        moves=saved.array("group_moves", "term"),
        mean=saved.array("group_mean", "term"),
        sensitivity=saved.array("group_sensitivity", "term coefficient"),
    )
    return MixedDetails(
        scale=scale,
        likelihood=likelihood,
        dispersion=dispersion,
        column=column,
        groups=groups,
        variance=variance,
        multipliers=multipliers,
    )
