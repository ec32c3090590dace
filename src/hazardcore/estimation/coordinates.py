"""The standardised coordinates in which coefficients are fitted, and the default prior."""

import numpy as np
from scipy.linalg import block_diag

from ..arrays import Array
from ..data.scaling import Moments, whitening
from ..inference.priors import Gaussian
from .predictors import Predictors, Stage

_LEVEL_SD = 5.0  # The default prior's, on a predictor at average covariates.
_SLOPE_SD = 2.5  # On the effect of one standard deviation of a covariate.


class Coordinates:
    """Standardised coefficients `theta`, those of centred and scaled columns; reported = `to_reported @ theta`."""

    def __init__(self, predictors: Predictors, moments: Moments, identified: bool = True) -> None:
        """Unless `identified`, an earlier fit supplies what these data lack, and collinear columns pass."""
        self.predictors = predictors
        centred = np.array([has_intercept for _, has_intercept in predictors.column_keys], bool)
        centre = np.where(centred, moments.mean, 0.0)
        deviation = moments.deviation
        scale = np.hypot(deviation, moments.mean - centre)
        scale = np.where(scale > 0, scale, np.maximum(np.abs(centre), 1.0))
        self.layout = predictors.layout(centre, scale)

        # Each array gains a last element for the intercept's column, -1.
        mean = np.append((moments.mean - centre) / scale, 1.0)
        products = block_diag(moments.covariance / np.outer(scale, scale), 0.0)[-len(mean) :, -len(mean) :] + np.outer(
            mean, mean
        )
        spread, centre, scale = (np.append(deviation / scale, 0.0), np.append(centre, 0.0), np.append(scale, 1.0))
        to_reported, whiten, self._level, self._slopes = [], [], {}, {}
        for stage, design in predictors.designs.items():
            own = predictors.column_of[predictors.slices[stage]]
            ridge = 0 if identified else 1e-6 * np.eye(len(own))
            whiten.append(whitening(products[np.ix_(own, own)] + ridge, design.terms, design.formula))
            to_reported.append(np.diag(1 / scale[own]) - np.outer(own < 0, centre[own] / scale[own]))
            # Directions that raise the predictor by 1 everywhere, and by 1 for each deviation of a column.
            level = self._level[stage] = whiten[-1] @ whiten[-1].T @ mean[own]
            slopes = (np.eye(len(own)) - np.outer(level, mean[own])) / np.where(spread[own] > 0, spread[own], 1)
            self._slopes[stage] = slopes[:, own >= 0]
        self.to_reported, self.whitening = block_diag(*to_reported), block_diag(*whiten)

    def standardised(self, reported: Array) -> Array:
        return np.linalg.solve(self.to_reported, np.transpose(reported)).T

    def at_levels(self, levels: dict[Stage, float]) -> Array:
        """The point at which each predictor has the given value for every row."""
        return np.concatenate([direction * levels[stage] for stage, direction in self._level.items()])

    def default_prior(self, levels: dict[Stage, float], level_sds: dict[Stage, float] | None = None) -> Gaussian:
        """Normal around `levels` at average covariates, and around no effect of each covariate."""
        blocks = [
            (level_sds or {}).get(stage, _LEVEL_SD) ** 2 * np.outer(level, level)
            + _SLOPE_SD**2 * self._slopes[stage] @ self._slopes[stage].T
            for stage, level in self._level.items()
        ]
        return Gaussian(self.at_levels(levels), block_diag(*(np.linalg.inv(block) for block in blocks)))
