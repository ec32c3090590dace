"""The asset that stands for a network, and the ages that the records cover."""

import dataclasses
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array
from ..data.clocks import among, is_age
from ..data.columns import Columns
from ..data.counts import Counts
from ..data.design import Covariates
from ..data.lifetimes import Lifetimes
from ..data.observations import Observations, StatePairs
from ..data.supplied import AGE, DAMAGE, KEPT_AS
from ..errors import DataError
from ..fitting.card import FAR, longest_shown
from ..fitting.content import Asset
from ..fitting.fit import Fit
from ..states.fit import StateFit
from . import rounding
from .standing import Standing
from .words import Words

_MOST_CELLS = 4000  # A larger section is a quantity, for which the first damaged cell means nothing.
_UNSEEN = 1e-300  # The weight of a value that stands in for rows.
_FEW_DRAWS = 400  # Where each takes a quadrature. They are enough for limits of two or three digits.

Spreads = dict[Hashable, pd.Series]  # Of each covariate, the weight of each of its values, in their order.


def is_category(spread: pd.Series) -> bool:
    return isinstance(spread.index, pd.CategoricalIndex)


def _covariates(fit: Fit, assets: object) -> Covariates:
    try:
        return {} if assets is None else fit.record.predictors.read(Columns.of(assets))
    except DataError:  # They are in a register.
        return {}


def spreads(fit: Fit, assets: object) -> Spreads:
    """Among the rows fitted, or else in a table of assets; or else evenly over what the fit remembers."""
    predictors, data = fit.record.predictors, fit.training
    table, weight = (data.columns, data.weight) if isinstance(data, Observations) else (assets, 1.0)
    covariates, found = _covariates(fit, table), Spreads()
    for name, levels in (item for design in predictors.designs.values() for item in design.levels.items()):
        values = covariates.get(name, np.empty(0))
        weights = pd.Series(weight, range(len(values))).groupby(values, observed=True).sum()
        if levels is not None:
            seen = weights.to_dict()
            weights = pd.Series([seen.get(level, 0.0) for level in levels], pd.CategoricalIndex(levels, levels))
        elif weights.empty:
            ends = predictors.ranges.get(name, (0, 1))
            weights = pd.Series(_UNSEEN, np.linspace(*ends, 2 if ends == (0, 1) else 5))
        found[name] = weights
    return found


def are_seen(spreads: Spreads) -> bool:
    """Whether they come from any rows."""
    return all(own.max() > _UNSEEN for own in spreads.values())


def quantile(spread: pd.Series, share: float) -> float:
    return float((spread.cumsum() >= share * spread.sum()).idxmax())


def usual_values(spreads: Spreads) -> dict[Any, Any]:
    """The median of a number, and the commonest category."""
    return {
        name: own.index.tolist()[own.argmax()] if is_category(own) else _tidy(quantile(own, 0.5), own)
        for name, own in spreads.items()
    }


def _tidy(value: float, spread: pd.Series) -> float:
    """Four significant digits, if that stays among the values seen."""
    return short if spread.index.min() <= (short := float(f"{value:.4g}")) <= spread.index.max() else value


def section_sizes(fit: Fit, standing: Standing | None) -> Array:
    """In cells; none for assets that are rated whole."""
    if isinstance(fit.training, Counts):
        return fit.training.before.sum(axis=1)
    if standing is None or standing.outset.forecaster.scale.is_rated:
        return np.empty(0)
    return standing.outset.inventory.amounts.sum(axis=0)


def usual_damage(fit: Fit, sizes: Array) -> float:
    """What makes a section due. The first damaged cell means nothing in an area, so there it is a tenth."""
    if not len(sizes) or not isinstance(fit, StateFit) or fit.forecaster.dispersion is None:
        return 1
    return min(float(f"{np.median(sizes) / 10:.3g}"), float(sizes[sizes > 0].min()))


def typical(asset: Asset, fit: Fit, spreads: Spreads, sizes: Array) -> Asset:
    """Fill in what was not asked. A new asset has no age and no damage."""
    at, predictors, cells = usual_values(spreads), fit.record.predictors, asset.cells
    if asset.start is None and not np.ndim(cells):
        is_counted = isinstance(fit, StateFit) and not fit.forecaster.scale.is_rated
        new = [*filter(is_age, predictors.clock_names), *among([DAMAGE] * is_counted, predictors.ranges)]
        at |= dict.fromkeys(new, 0)
    if cells is None and len(sizes) and isinstance(fit, StateFit):
        size, is_area = round(float(np.median(sizes))), fit.forecaster.dispersion is not None
        cells = size if asset.at_least <= size and (is_area or size <= _MOST_CELLS) else None
    sampling = {"draws": _FEW_DRAWS} if fit.model.group is not None or predictors.clocks else {}
    return dataclasses.replace(asset, at=at | asset.at, cells=cells, sampling=sampling | asset.sampling)


@dataclass(frozen=True)
class Reach:
    """How far ahead the records can speak."""

    say: Words
    oldest: float | None  # The highest age in them, if they have ages.

    @classmethod
    def of(cls, say: Words, fit: Fit) -> "Reach":
        ages, data = [high for name, (_, high) in fit.record.predictors.ranges.items() if is_age(name)], fit.training
        if isinstance(data, Lifetimes):
            ages = [data.age.max()]
        elif isinstance(data, Observations) and KEPT_AS[AGE] in data.columns.frame:
            ages.append(data.columns.frame[KEPT_AS[AGE]].astype(float).max())
        if isinstance(data, StatePairs) and data.from_new.any():
            ages.append(data.interval[data.from_new].max())
        return cls(say, max((float(age) for age in ages if age > 0), default=None))

    @property
    def longest(self) -> int:
        """A longer life is not given as a number."""
        return longest_shown(self.oldest or 0)

    def years(self, value: float, digits: int = 3) -> str:
        return (
            self.say("over {years}", years=self.longest)
            if value > self.longest
            else rounding.rounded(round(value, 1), digits)
        )

    def doubt(self, life: float) -> str:
        if self.oldest is not None and life > min(FAR * self.oldest, self.longest):
            oldest = rounding.rounded(self.oldest, 3 if self.oldest >= 100 else 2)
            return self.say("This is an extrapolation: the oldest age in the records is {n} year[|s].", n=oldest)
        return self.say("This is an extrapolation, far beyond anything in the records.") if life > self.longest else ""
