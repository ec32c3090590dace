"""Strata: the combinations of some categories, within which their design columns are constant."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Array

_FEWEST_LEVELS = 8  # With fewer, plain columns are as quick.
_LEAST_WORK = 200_000  # Rows × levels².
_ROWS_A_STRATUM, _MOST_STRATA = 32, 4096


class Strata(NamedTuple):
    names: list[str]  # Of the categories.
    stratum: Array  # (row,), from 0.
    example: Array  # (stratum,): one of its rows.

    @classmethod
    def of(cls, covariates: dict[str, Any]) -> "Strata | None":
        """By the category with most levels, and by further ones while the strata stay large; if that pays."""
        sizes = {name: len(v.categories) for name, v in covariates.items() if isinstance(v, pd.Categorical)}
        found = None
        for name in sorted(sizes, key=lambda name: -sizes[name]):
            codes = covariates[name].codes
            if sizes[name] < _FEWEST_LEVELS or len(codes) * sizes[name] ** 2 < _LEAST_WORK:
                break
            stratum, example = numbered(codes if found is None else found.stratum * np.int64(sizes[name]) + codes)
            if found is None or len(example) <= min(len(codes) // _ROWS_A_STRATUM, _MOST_STRATA):
                found = cls([*(found.names if found else []), name], stratum, example)
        return found


def numbered(codes: Array) -> tuple[Array, Array]:
    """Small whole numbers renumbered without gaps, and a row of each."""
    example = np.full(int(codes.max()) + 1, -1)
    example[codes] = np.arange(len(codes))
    return (np.cumsum(example >= 0, dtype=np.int32) - 1).take(codes), example[example >= 0]


class Constants(NamedTuple):
    """The design columns that depend on the stratum alone."""

    stratum: Array  # (row,)
    values: Array  # (stratum, such column)
    is_constant: Array  # (design column,)
