"""Compares a fit with its data band by band: along the time that passed, and along each covariate."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Array
from .verdict import against, clearest, misfits

_MOST_BANDS = 8


class Bands(NamedTuple):
    along: str
    codes: Array  # Of each row.
    names: list[str]

    @classmethod
    def of(cls, along: str, values: Any, weight: Array) -> "Bands":
        """A band for each category or value, or else bands of about equal weight."""
        if isinstance(values, pd.Categorical):
            return cls(along, values.codes.astype(np.intp), [str(level) for level in values.categories])
        distinct, place = np.unique(values, return_inverse=True)
        band = np.arange(len(distinct))
        if len(distinct) > _MOST_BANDS:
            totals = np.bincount(place, weight)
            middles = (totals.cumsum() - totals / 2) / totals.sum()
            band = np.unique((middles * _MOST_BANDS + 1e-9).astype(np.intp), return_inverse=True)[1]
        first = np.flatnonzero(np.diff(band, prepend=-1))
        ends = zip(distinct[first], distinct[np.append(first[1:], 0) - 1], strict=True)
        return cls(along, band[place], [" to ".join(dict.fromkeys(f"{end:.5g}" for end in pair)) for pair in ends])

    def totals(self, values: Array, rows: Any = slice(None)) -> Array:
        """Sums (band, quantity) of the values (row, quantity) of some rows."""
        return np.column_stack([np.bincount(self.codes[rows], column, len(self.names)) for column in values.T])


def judge_bands(
    bands: list[Bands], totals: list[Array], quantities: list[str], remedies: list[str]
) -> tuple[pd.DataFrame | None, list[str]]:
    """From each axis's totals (4, band, quantity): observed, expected, variance, and rows.

    A wrong overall pace is another finding, so the expected totals are scaled to the observed one first.
    """
    tables, faults = [], []
    for (along, _, names), (observed, expected, variance, rows), remedy in zip(bands, totals, remedies, strict=True):
        pace = observed.sum(axis=0) / np.maximum(expected.sum(axis=0), 1e-12)
        verdict = misfits(observed, expected * pace, variance * np.maximum(pace, 1), rows)
        verdict *= verdict == misfits(observed, expected, variance, rows)
        band, quantity = np.nonzero((observed + expected > 1e-9) & (len(names) > 1))
        labels = {"along": along, "band": np.array(names)[band], "quantity": np.array(quantities)[quantity]}
        values = {"observed": observed, "expected": expected, "misfit": verdict != 0}
        tables.append(pd.DataFrame(labels | {name: part[band, quantity] for name, part in values.items()}))
        if verdict.any():
            b, q = clearest(verdict, observed, expected, variance)
            faults.append(
                f"The model does not describe how deterioration varies with {along}. At {along} {names[b]}, "
                f"{quantities[q]}: {against(observed[b, q], expected[b, q])}. {remedy}"
            )
    return pd.concat(tables, ignore_index=True) if tables else None, faults


def covariate_remedy(name: str, values: Any) -> str:
    if isinstance(values, pd.Categorical):
        return f"Put {name} in every formula, or fit its categories apart."
    return f"Try a logarithm, a curve or bands of {name} in the formula."
