"""What an early-deterioration fit keeps, and how it is saved."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...states.forecaster import StateDetails
from ...storage.fields import Fields, require
from ...storage.records import read_scale, scale_fields
from .ridge import Ridge


class Profile(NamedTuple):
    ridge: Ridge
    limits: Array  # (2, coefficient)
    stretch: Array  # Of each interval, by a sandwich.


@dataclass(frozen=True, eq=False, kw_only=True)
class EarlyDetails(StateDetails):
    fixed_share: float | None
    average: Array  # Of each design column.
    oldest: float  # Of the ages seen.
    gain: float  # In log-likelihood, over the model without a wait.
    profile: Profile | None  # Of the share.

    def saved(self) -> dict[str, object]:
        fields = scale_fields(self.scale) | {"average": self.average, "oldest": self.oldest, "gain": self.gain}
        if self.profile is None:
            return fields
        ridge, limits, stretch = self.profile
        return fields | {
            "limits": limits,
            "stretch": stretch,
            "ridge_log_odds": ridge.log_odds,
            "ridge_loglik": ridge.loglik,
            "ridge_points": ridge.points,
            "ridge_axes": ridge.axes,
            "ridge_joined": ridge.joined,
        }

    @classmethod
    def read(cls, saved: Fields, fixed_share: float | None) -> "EarlyDetails":
        return cls(
            scale=read_scale(saved),
            fixed_share=fixed_share,
            average=saved.array("average", "column"),
            oldest=saved.number("oldest"),
            gain=saved.number("gain"),
            profile=_read_profile(saved) if saved.has("limits") or saved.has("ridge_loglik") else None,
        )


def _read_profile(saved: Fields) -> Profile:
    require((np.diff(log_odds := saved.array("ridge_log_odds", "slice")) > 0).all(), "ridge_log_odds")
    ridge = Ridge(
        log_odds=log_odds,
        loglik=saved.array("ridge_loglik", "slice"),
        points=saved.array("ridge_points", "slice coefficient"),
        axes=saved.array("ridge_axes", "slice 2 coefficient direction"),
        joined=saved.array("ridge_joined", f"{max(len(log_odds) - 1, 1)} coefficient", "b"),
    )
    return Profile(ridge, saved.array("limits", "2 coefficient"), saved.array("stretch", "coefficient"))
