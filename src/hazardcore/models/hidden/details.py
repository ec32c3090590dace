"""What a hidden model's fit keeps, and how it is saved."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...arrays import Array
from ...estimation.record import Record
from ...states.forecaster import StateDetails
from ...storage.fields import Fields, require
from ...storage.records import scale_fields
from ..hazard.details import MixedDetails
from ..hazard.details import read_details as read_hazard_details
from .assumptions import Assumptions

RIVAL_COLUMNS = ["misrating", "repairs", "life", "loglik", "plausible"]


@dataclass(frozen=True, eq=False, kw_only=True)
class HiddenDetails(StateDetails):
    assumptions: Assumptions  # The model's, which are saved with it.
    rivals: pd.DataFrame  # The life and log-likelihood under those assumptions, then under others.
    spread: Array  # By coefficient: the standard error, on its own scale, of a repair rate or of odds that are 0.
    mixed: MixedDetails | None  # With heterogeneity.

    def saved(self) -> dict[str, object]:
        shared = self.mixed.saved() if self.mixed else scale_fields(self.scale)
        return shared | {"assumptions": self.rivals, "error_at_zero": self.spread}


def read_details(saved: Fields, record: Record, assumptions: Assumptions, column: Hashable | None) -> HiddenDetails:
    shared, rivals = read_hazard_details(saved, record, True, column), saved.get("assumptions", pd.DataFrame)
    assumptions.known_matrix(len(shared.scale.names))
    require(list(rivals.columns) == RIVAL_COLUMNS and len(rivals), "assumptions")
    require([rivals[name].dtype.kind for name in RIVAL_COLUMNS[2:]] == ["f", "f", "b"], "assumptions")
    require(tuple(rivals.iloc[0, :2]) == assumptions.words, "assumptions")
    require(
        np.isfinite(spread := saved.array("error_at_zero", "coefficient")).all() and spread.min() >= 0, "error_at_zero"
    )
    mixed = shared if isinstance(shared, MixedDetails) else None
    return HiddenDetails(scale=shared.scale, assumptions=assumptions, rivals=rivals, spread=spread, mixed=mixed)
