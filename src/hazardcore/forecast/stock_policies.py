"""Costs and totals of rejuvenation policies."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, listed
from .arguments import not_negative, one

POLICY = ["policy", "rejuvenate_at", "effect"]

_PRICED = {"recovery": "recoveries", "rejuvenation": "rejuvenations", "deteriorated": "deteriorated"}


def _unit_cost(costs: Mapping[str, Any], item: str, effect: float) -> float:
    cost = costs[item]
    if item == "rejuvenation" and isinstance(cost, Mapping):
        if np.isnan(effect):
            return 0.0
        if effect not in cost:
            raise DataError(f"costs['rejuvenation'] has no cost for the effect {effect:g}, only for {listed(cost)}.")
        cost = cost[effect]
    return float(one(not_negative(cost, f"costs[{item!r}]"), f"costs[{item!r}]"))


def yearly_cost(table: pd.DataFrame, effect: float, costs: Any, discount: float, first_year: int) -> pd.Series:
    """Each year's cost, discounted to the year before `first_year`."""
    if not isinstance(costs, Mapping) or not costs or not set(costs) <= set(_PRICED):
        raise DataError(f"costs must be a dict with any of the keys {listed(_PRICED)}, not {costs!r}.")
    rate = float(one(not_negative(discount, "discount"), "discount"))
    if rate >= 1:
        raise DataError(f"discount is a yearly rate below 1, such as 0.04, not {discount!r}.")
    spent = sum(_unit_cost(costs, item, effect) * table[_PRICED[item]] for item in costs)
    return spent * (1 + rate) ** -np.maximum(table["year"] - first_year + 1.0, 0)


def totals(table: pd.DataFrame, first_year: int) -> dict[str, Any]:
    """One policy's work and outcome over the years in which policies differ."""
    span = table[table["year"] >= first_year]
    shares = span["deteriorated_share"]
    return {
        **table[POLICY].iloc[0],
        **span[["recoveries", "rejuvenations"]].sum(),
        "final_share": shares.iloc[-1],
        "mean_share": shares.mean(),
        "peak_share": shares.max(),
        **({"cost": span["cost"].sum()} if "cost" in span else {}),
    }
