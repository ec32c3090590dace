"""The standardised coordinates in which coefficients are fitted, and the default prior."""

import numpy as np
from scipy.linalg import block_diag

from ..arrays import Array
from ..data.scaling import Moments, whitening
from ..errors import DataError, listed
from ..inference.priors import Gaussian
from .predictors import SHARED, Predictors, Role, Stage

_LEVEL_SD = 5.0  # The default prior's, on a predictor at average covariates.
_SLOPE_SD = 2.5  # On the effect of one standard deviation of a covariate.


def _check_shared(predictors: Predictors, products: Array) -> None:
    """Refuse a shared effect that every stage's own terms can stand in for."""
    shared = predictors.column_of[predictors.slices[SHARED]]
    unexplained = np.zeros((len(shared), len(shared)))
    for stage in predictors.stages(Role.RATE):
        own = predictors.column_of[predictors.slices[stage]]
        cross = products[np.ix_(own, shared)]
        unexplained += products[np.ix_(shared, shared)] - cross.T @ np.linalg.solve(products[np.ix_(own, own)], cross)
    sizes, directions = np.linalg.eigh(unexplained)
    if len(lost := np.flatnonzero(np.abs(directions[:, sizes < 1e-9]).sum(axis=1) > 1e-6)):
        names = listed(predictors.terms(SHARED)[k] for k in lost)
        raise DataError(
            f"The shared term {names} is collinear with the terms of every stage. Remove it from shared, or from the "
            "formula of one stage, which is then the reference for the others."
        )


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
        offsets = {stage: predictors.offset_columns(stage) for stage in predictors.designs}
        scale[[column for own in offsets.values() for column in own]] = 1.0
        self._offset = {stage: moments.mean[own].sum() for stage, own in offsets.items()}
        self.layout = predictors.layout(centre, scale)

        # Each array gains a last element for the intercept's column, -1.
        mean = np.append((moments.mean - centre) / scale, 1.0)
        products = block_diag(moments.covariance / np.outer(scale, scale), 0.0)[-len(mean) :, -len(mean) :] + np.outer(
            mean, mean
        )
        centre, scale = np.append(centre, 0.0), np.append(scale, 1.0)
        to_reported, self._whiten, self._level = [], {}, {}
        for stage, design in predictors.designs.items():
            own = predictors.column_of[predictors.slices[stage]]
            terms = tuple(predictors.terms(stage))
            ridge = 0 if identified else 1e-6 * np.eye(len(own))
            whiten = self._whiten[stage] = whitening(products[np.ix_(own, own)] + ridge, terms, design.formula)
            to_reported.append(np.diag(1 / scale[own]) - np.outer(own < 0, centre[own] / scale[own]))
            self._level[stage] = whiten @ whiten.T @ mean[own]  # The direction that raises the predictor by 1.
        self.to_reported, self.whitening = block_diag(*to_reported), block_diag(*self._whiten.values())
        self.moments = moments
        is_intercept = predictors.column_of < 0
        if SHARED in predictors.designs:
            part = predictors.slices[SHARED]
            own, self._level[SHARED] = predictors.column_of[part], np.zeros(part.stop - part.start)
            intercepts = [k for s in predictors.stages(Role.RATE) for k in predictors.places(s) if is_intercept[k]]
            self.to_reported[intercepts, part] = -centre[own] / scale[own]
            if identified:
                _check_shared(predictors, products)

    def standardised(self, reported: Array) -> Array:
        return np.linalg.solve(self.to_reported, np.transpose(reported)).T

    def at_levels(self, levels: dict[Stage, float]) -> Array:
        """The point at which each predictor has the given value for every row."""
        return np.concatenate([d * (0 if s == SHARED else levels[s] - self._offset[s]) for s, d in self._level.items()])

    def default_prior(self, levels: dict[Stage, float], level_sds: dict[Stage, float] | None = None) -> Gaussian:
        """Normal around `levels` at average covariates, and around no effect of any covariate.

        It is stated on orthonormal columns (Zellner's g-prior), so no origin, unit or reference category matters.
        """
        blocks = []
        for stage, whiten in self._whiten.items():
            inverse = np.linalg.inv(whiten)
            unit, level_sd = inverse @ self._level[stage], (level_sds or {}).get(stage, _LEVEL_SD)
            covariance = _SLOPE_SD**2 * np.eye(len(unit)) + (level_sd**2 - _SLOPE_SD**2) * np.outer(unit, unit)
            blocks.append(inverse.T @ np.linalg.solve(covariance, inverse))
        return Gaussian(self.at_levels(levels), block_diag(*blocks))
