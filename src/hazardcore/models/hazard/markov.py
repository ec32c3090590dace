"""The multi-stage exponential hazard model of condition ratings."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...data.ratings import Ratings
from ...kernels.ratings import rating_pairs
from .model import Flows, Outcomes, StagedModel


def rating_outcomes(data: Ratings) -> Outcomes:
    states = len(data.states)
    pattern = data.before.astype(np.int32) * states + data.after
    before, after = np.eye(states)[np.array(np.divmod(np.arange(states * states), states))]
    return Outcomes(pattern, rating_pairs(states), Flows.of(data, pattern, before, after), (before, after))


def rating_details(data: Ratings) -> dict[str, Any]:
    """What a fit keeps about the states: each one's labels, and its name in tables."""
    names = [group[0] if len(group) == 1 else "/".join(map(str, group)) for group in data.states]
    return {"labels": data.states, "states": names}


@dataclass(frozen=True, repr=False)
class MarkovHazard(StagedModel):
    """An asset stays in each state for an exponential time, whose log rate is linear in its covariates.

    `formula` is one formula for all stages, or a list with one for each. Fit it to `Ratings`. `heterogeneity`
    names a column of groups, each of which has a gamma multiplier of mean 1 on all its rates.
    """

    formula: str | Sequence[str] = "1"
    heterogeneity: Hashable | None = None

    _observations = Ratings

    def _outcomes(self, data: Ratings) -> Outcomes:
        return rating_outcomes(data)

    def _describe(self, data: Ratings, likelihood: str | None) -> dict[str, Any]:
        return {"family": "ratings", "details": rating_details(data), "notes": ()}
