"""A table of service lives by group, after Fujiu's Table 2."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Array
from ...data.columns import Columns
from ...data.lifetimes import Lifetimes
from ...errors import DataError
from ...forecast.weibull import Weibull

FEWEST_RENEWALS = 5  # Fujiu gives no estimates for classes with 3 or 4.

_ESTIMATES = ["shape", "scale", "mean", "std"]


def _read_groups(columns: Columns, by: Hashable) -> tuple[Array, list[Any]]:
    """Each row's group, and the groups' labels in order. Rows without a label form a last group, "(missing)"."""
    codes, found = columns.labels(by)
    try:
        order = found.argsort()
    except TypeError:  # Numbers mixed with text.
        order = found.astype(str).argsort()
    labels = found[order].tolist() + ["(missing)"] * bool((codes < 0).any())
    return np.append(np.argsort(order), len(order)).take(codes), labels


def _row(data: Lifetimes, estimator: Callable[[Lifetimes], Weibull], fewest: float) -> dict[str, Any]:
    counts = {
        "assets": data.total_weight(),
        "renewals": data.renewals,
        "oldest": data.exit_age.max(),
        "oldest_renewal": data.oldest_renewal,
        **dict.fromkeys(_ESTIMATES, np.nan),
    }
    if (np.count_nonzero(data.event) if data.is_sample else data.renewals) < fewest:
        return {**counts, "note": "too few renewals"}
    try:
        law = estimator(data)
    except DataError as error:
        return {**counts, "note": f"not estimable: {error}"}
    estimates = dict(zip(_ESTIMATES, [law.shape, law.scale, law.mean(), law.std()], strict=True))
    return {**counts, **estimates, "note": "extrapolates" if law.mode() > data.oldest_renewal else ""}


def group_table(
    data: Lifetimes, by: Hashable, estimator: Callable[[Lifetimes], Weibull], fewest: float
) -> pd.DataFrame:
    codes, labels = _read_groups(data.columns, by)
    members = np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])
    rows = [_row(data, estimator, fewest), *(_row(data.subset(group), estimator, fewest) for group in members)]
    table = pd.DataFrame(rows, pd.Index(["(all)", *labels], name=by))
    return table if (data.weight % 1).any() else table.astype({"assets": int, "renewals": int})
