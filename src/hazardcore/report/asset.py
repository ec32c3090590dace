"""The forecast for one asset."""

import dataclasses
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..data.counts import Counts
from ..forecast.arguments import state_number
from ..models.early.fit import EarlyFit
from ..models.weibull.fit import WeibullFit
from ..states.network import forecast_years
from .page import Page
from .tables import Table, by_state

_CHANCES = (0.1, 0.5, 0.9)
_STEPS = 10
_MOST_CELLS = 4000  # A larger section is a quantity, for which the first damaged cell means nothing.


@dataclass(frozen=True)
class Asset:
    """What is asked about one asset, in the terms of a fit's forecasts."""

    at: dict[str, Any] = field(default_factory=dict)
    years: Any = None  # A horizon or a list; by default a few round steps over its life.
    start: Any = None
    cells: Any = None
    at_least: int = 1
    probability: Any = _CHANCES
    state: Any = None
    sampling: dict[str, Any] = field(default_factory=dict)  # `draws` and `seed`.

    @property
    def options(self) -> dict[str, Any]:
        return {"at": self.at, **self.sampling}

    @property
    def first_state(self) -> Any:
        return self.cells if np.ndim(self.cells) else self.start


def typical(asset: Asset, fit: Any, data: Any) -> Asset:
    """Fill in what was not asked from the rows fitted: the median of a number, and the commonest category."""
    at, used = {}, ~np.isin(data.rows, fit.excluded.index.difference(data.excluded.index))
    for name, values in fit._predictors.read(data.columns).items():
        weights = pd.Series(data.weight[used]).groupby(values[used], observed=True).sum()
        is_category = isinstance(values, pd.Categorical)
        chosen = weights.idxmax() if is_category else (weights.cumsum() >= weights.sum() / 2).idxmax()
        at[name] = chosen.item() if isinstance(chosen, np.generic) else chosen
    cells = asset.cells
    if cells is None and isinstance(data, Counts) and fit.likelihood != "multinomial":
        size = round(float(np.median(data.before.sum(axis=1))))
        cells = size if size <= _MOST_CELLS else None
    return dataclasses.replace(asset, at=at | asset.at, cells=cells)


def _times(fit: Any, asset: Asset) -> Any:
    if asset.years is not None:
        return forecast_years(asset.years)
    if isinstance(fit, WeibullFit):
        ends = fit.quantile(0.9, at=asset.at, draws=0)["estimate"]
    elif asset.cells is not None:
        section = {"cells": asset.cells, "at_least": asset.at_least, "state": asset.state}
        ends = fit.time_to_damage(probability=0.9, at=asset.at, draws=0, **section)["estimate"]
    else:
        ends = fit.expected_path(asset.start, at=asset.at, draws=0)["estimate"]
    end = ends[np.isfinite(ends) & (ends > 0)].max()
    # Nothing is inspected for centuries, so a longer axis would only hide the years that matter.
    rough = (50.0 if np.isnan(end) else min(end, 200.0)) / _STEPS
    step = next(step for k in (1, 2, 5, 10) if (step := k * 10.0 ** math.floor(math.log10(rough))) >= rough)
    return step * np.arange(math.ceil(rough * _STEPS / step) + 1)


def _target(fit: Any, state: Any) -> str:
    position = state_number(state, fit.states)
    return f"state {fit.states[position]}{' or worse' * (position < len(fit.states) - 1)}"


def describe(fit: Any, asset: Asset) -> str:
    """Which asset a forecast is for."""
    if np.ndim(asset.cells):
        subject = f"a section with {', '.join(f'{count:g}' for count in asset.cells)} cells by state"
    elif asset.cells is not None:
        subject = f"a new section of {asset.cells:g} cells"
    else:
        subject = "a new asset" if asset.start is None else f"an asset now in state {asset.start}"
    given = ", ".join(f"{name} = {f'{v:.6g}' if isinstance(v, float) else v}" for name, v in asset.at.items())
    group = getattr(fit.model, "heterogeneity", None)
    average = f" It averages over the groups of {group}." if group is not None and group not in asset.at else ""
    level = "" if asset.sampling.get("draws") == 0 else f" Limits are {100 * fit._estimate.level:g}% intervals."
    return f"The forecast is for {subject}{f', with {given}' * bool(given)}.{average}{level}"


def asset_tables(fit: Any, asset: Asset) -> list[Table]:
    """The main table comes first."""
    times, options = _times(fit, asset), asset.options
    if isinstance(fit, WeibullFit):
        return [
            Table("survival", "Probability of being in service, by age", fit.survival(times, **options)),
            Table("mean", "Mean service life", fit.mean(**options)),
            Table("quantile", "Age by which it is renewed", fit.quantile(list(asset.probability), **options)),
        ]
    start, target = asset.first_state, _target(fit, asset.state)
    shares, path = fit.state_distribution(times, start, **options), fit.expected_path(start, **options)
    each = "" if "labels" in fit._details and asset.cells is None else ", for one cell"
    tables = [
        Table("state_distribution", f"Probability of each state by year{each}", shares, by_state(shares, fit.states)),
        Table("expected_path", f"Expected years until each state is reached{each}", path),
    ]
    if asset.cells is None:
        due = fit.time_to_state(list(asset.probability), state=asset.state, start=start, **options)
        return [*tables, Table("time_to_state", f"Years until {target} is reached{each}", due)]
    section = {"cells": asset.cells, "at_least": asset.at_least, "state": asset.state, **options}
    event = f"{asset.at_least} or more cells are in {target}"
    risk, due = fit.damage_probability(times, **section), fit.time_to_damage(probability=asset.probability, **section)
    return [
        Table("damage_probability", f"Probability that {event}", risk, risk.drop(columns="at_least")),
        Table("time_to_damage", f"Years until {event}", due, due.drop(columns="at_least")),
        *tables,
    ]


def add_asset(page: Page, fit: Any, asset: Asset, tables: list[Table]) -> None:
    page.paragraph(describe(fit, asset))
    if isinstance(fit, WeibullFit):
        page.figure("The share still in service, by age.", "survival", fit, at=asset.at)
        page.figure("The rate of renewal, by age.", "hazard", fit, at=asset.at)
    else:
        years, start = float(tables[0].frame["year"].max()) or None, asset.first_state
        if asset.cells is not None:
            section = {"cells": asset.cells, "state": asset.state, **asset.options}
            needed = None if asset.at_least == 1 else [asset.at_least]
            page.figure("The risk of damage.", "damage_risk", fit, years=years, at_least=needed, **section)
        page.figure("The probability of each state.", "state_shares", fit, years=years, start=start, at=asset.at)
        (path,) = (table.frame["estimate"] for table in tables if table.name == "expected_path")
        if asset.cells is None and path.between(0, np.inf, "neither").any():
            page.figure("The expected path of deterioration.", "expected_path", fit, start=start, **asset.options)
        if isinstance(fit, EarlyFit):
            page.figure("The expected paths of early and delayed assets.", "group_paths", fit, **asset.options)
    for table in tables:
        page.table(table)
