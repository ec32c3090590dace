"""The forecast for one asset."""

import dataclasses

import numpy as np
import pandas as pd

from ..data.clocks import among, is_age
from ..data.counts import Counts
from ..data.observations import Observations
from ..data.supplied import DAMAGE
from ..fitting.content import Asset, AssetForecast
from ..fitting.fit import Fit
from .page import Page

_MOST_CELLS = 4000  # A larger section is a quantity, for which the first damaged cell means nothing.


def typical(asset: Asset, fit: Fit, data: Observations) -> Asset:
    """Fill in what was not asked from the rows fitted: the median of a number, and the commonest category.

    A new asset has no age and no damage.
    """
    at, used = {}, ~np.isin(data.rows, fit.excluded.index.difference(data.excluded.index))
    for name, values in fit.record.predictors.read(data.columns).items():
        weights = pd.Series(data.weight[used]).groupby(values[used], observed=True).sum()
        is_category = isinstance(values, pd.Categorical)
        chosen = weights.idxmax() if is_category else (weights.cumsum() >= weights.sum() / 2).idxmax()
        at[name] = chosen.item() if isinstance(chosen, np.generic) else chosen
    if asset.start is None and not np.ndim(asset.cells):  # It is new.
        damage = among([DAMAGE] * isinstance(data, Counts), fit.record.predictors.ranges)
        at |= dict.fromkeys([*filter(is_age, fit.record.predictors.clock_names), *damage], 0)
    cells = asset.cells
    if cells is None and isinstance(data, Counts) and not fit.forecaster.details.is_quasi:
        size = round(float(np.median(data.before.sum(axis=1))))
        cells = size if size <= _MOST_CELLS else None
    return dataclasses.replace(asset, at=at | asset.at, cells=cells)


def describe(fit: Fit, asset: Asset) -> str:
    """Which asset a forecast is for."""
    if np.ndim(asset.cells):
        subject = f"a section with {', '.join(f'{count:g}' for count in asset.cells)} cells by state"
    elif asset.cells is not None:
        subject = f"a new section of {asset.cells:g} cells"
    else:
        subject = "a new asset" if asset.start is None else f"an asset now in state {asset.start}"
    given = ", ".join(f"{name} = {f'{v:.6g}' if isinstance(v, float) else v}" for name, v in asset.at.items())
    group = fit.model.group
    average = f" It averages over the groups of {group}." if group is not None and group not in asset.at else ""
    level = "" if asset.sampling.get("draws") == 0 else f" Limits are {100 * fit.record.estimate.level:g}% intervals."
    return f"The forecast is for {subject}{f', with {given}' * bool(given)}.{average}{level}"


def add_asset(page: Page, fit: Fit, asset: Asset, forecast: AssetForecast) -> None:
    page.paragraph(describe(fit, asset))
    for figure in forecast.figures:
        page.figure(figure)
    for table in forecast.tables:
        page.table(table)
