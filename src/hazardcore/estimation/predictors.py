"""Linear predictors: their designs, and the standardised coordinates in which they are fitted."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from ..arrays import Array
from ..data.columns import Columns
from ..data.design import INTERCEPT, Covariates, Design, missing_rows, read_covariates
from ..data.limits import MAX_COEFFICIENTS
from ..data.observations import MISSING, Observations
from ..data.scaling import Moments, whitening
from ..errors import DataError, rows_at
from ..inference.priors import Gaussian
from ..kernels.tiles import Layout

Stage = int | str  # A stage's number, or the name of another predictor such as "shape".
Data = TypeVar("Data", bound=Observations)

LEVEL_SD = 5.0  # The default prior's, on a predictor at average covariates.
SLOPE_SD = 2.5  # On the effect of one standard deviation of a covariate.


@dataclass(frozen=True)
class Predictors:
    """The design of each linear predictor, in the order of the coefficients."""

    designs: dict[Stage, Design]

    @classmethod
    def learn(cls, formulas: dict[Stage, str], covariates: Covariates, rows: int) -> "Predictors":
        designs = {text: Design.learn(text, covariates, rows) for text in dict.fromkeys(formulas.values())}
        predictors = cls({stage: designs[text] for stage, text in formulas.items()})
        if len(predictors.index) > MAX_COEFFICIENTS:
            raise DataError(f"The model has {len(predictors.index)} coefficients; the limit is {MAX_COEFFICIENTS}.")
        return predictors

    @cached_property
    def index(self) -> pd.MultiIndex:
        terms = [term for design in self.designs.values() for term in design.terms]
        term_codes, term_levels = pd.factorize(np.array(terms, object))
        stage_codes = np.repeat(np.arange(len(self.designs)), [len(d.terms) for d in self.designs.values()])
        return pd.MultiIndex([list(self.designs), term_levels], [stage_codes, term_codes], names=["stage", "term"])

    @cached_property
    def slices(self) -> dict[Stage, slice]:
        """Where each predictor's coefficients are."""
        ends = np.cumsum([len(design.terms) for design in self.designs.values()]).tolist()
        return {s: slice(end - len(d.terms), end) for (s, d), end in zip(self.designs.items(), ends, strict=True)}

    @cached_property
    def column_keys(self) -> list[tuple[str, bool]]:
        """The distinct columns: a term, and whether an intercept lets it be centred."""
        keys = [(term, INTERCEPT in design.terms) for design in self.designs.values() for term in design.terms]
        return [key for key in dict.fromkeys(keys) if key[0] != INTERCEPT]

    @cached_property
    def column_of(self) -> Array:
        """Each coefficient's column, -1 for an intercept."""
        place = {key: k for k, key in enumerate(self.column_keys)}
        return np.array([place.get((t, INTERCEPT in d.terms), -1) for d in self.designs.values() for t in d.terms])

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(name for design in self.designs.values() for name in design.levels))

    def read(self, columns: Columns) -> Covariates:
        return read_covariates(columns, [d.formula for d in self.designs.values()], self.designs.values())

    def columns(self, covariates: Covariates, rows: int, inputs: Iterable[Array] = (), positions: Any = None) -> Array:
        """The distinct design columns, then `inputs`, as (column, row)."""
        terms: dict[str, Array] = {}
        for design in {design.formula: design for design in self.designs.values()}.values():
            terms.update(design.columns(covariates, rows, positions))
        values = [*(terms[term] for term, _ in self.column_keys), *inputs]
        return np.array(values, np.float64).reshape(len(values), rows)

    def columns_of_table(self, table: Columns) -> Array:
        """The design columns of new assets, none of which may lack a covariate."""
        covariates = self.read(table)
        for name, values in covariates.items():
            if len(bad := np.flatnonzero(pd.isna(values))):
                raise DataError(f"Covariate {name!r} is missing in {rows_at(bad)}. Fill it in or remove the row.")
        return self.columns(covariates, len(table.frame))

    def matrix(self, stage: Stage, columns: Array) -> Array:
        """One predictor's design matrix (term, row), from the distinct columns."""
        ones = np.ones(columns.shape[1])
        return np.array([columns[k] if k >= 0 else ones for k in self.column_of[self.slices[stage]]])

    def layout(self, centre: Array | None = None, scale: Array | None = None) -> Layout:
        """For kernels; by default of coefficients as reported."""
        count = len(self.column_keys)
        starts = np.array([0, *(part.stop for part in self.slices.values())])
        return Layout(
            starts,
            self.column_of,
            np.zeros(count) if centre is None else centre,
            np.ones(count) if scale is None else scale,
        )


def complete_rows(data: Data, formulas: dict[Stage, str], known: Predictors | None) -> tuple[Data, Covariates]:
    """The observations without rows that lack a covariate, and their covariates."""
    covariates = known.read(data.columns) if known else read_covariates(data.columns, formulas.values())
    missing = missing_rows(covariates, len(data))
    if missing.any():
        covariates = {name: values[~missing] for name, values in covariates.items()}
    return data.without(missing, MISSING), covariates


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
            (level_sds or {}).get(stage, LEVEL_SD) ** 2 * np.outer(level, level)
            + SLOPE_SD**2 * self._slopes[stage] @ self._slopes[stage].T
            for stage, level in self._level.items()
        ]
        return Gaussian(self.at_levels(levels), block_diag(*(np.linalg.inv(block) for block in blocks)))
