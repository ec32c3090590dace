"""Covariates that are worked out for a table which has no column of their name.

Each is kept in the frame under a name of its own, so it follows the rows wherever they go. `Columns` finds it by the
plain name, and no table that the user sees has it.
"""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array
from ..io.spelling import folded

AGE, DAMAGE = "age", "damage"
KEPT_AS = {name: f"hazardcore supplied {name}" for name in (AGE, DAMAGE)}
REMEDIES = {
    AGE: "To have it worked out, pass built= or repaired= with the inspections, beside id= and time=.",
    DAMAGE: "It is worked out only for counts, as the share of a section that is past the best state.",
}

_UNCOPIED: dict[str, Any] = {"copy": False} if pd.__version__.startswith("2.") else {}
_FEW_PATTERNS = 2**15


def is_among(name: str, names: Iterable[Hashable]) -> bool:
    return any(folded(str(other)) == name for other in names)


def with_supplied(frame: pd.DataFrame, name: str, values: Any) -> pd.DataFrame:
    """The frame is neither copied nor changed."""
    others = frame.drop(columns=KEPT_AS[name]) if KEPT_AS[name] in frame.columns else frame
    joined = pd.concat([others, pd.Series(values, frame.index, name=KEPT_AS[name], copy=False)], axis=1, **_UNCOPIED)
    joined.attrs = frame.attrs
    return joined


def without_supplied(frame: pd.DataFrame) -> pd.DataFrame:
    if not (names := [name for name in KEPT_AS.values() if name in frame.columns]):
        return frame
    frame = frame.drop(columns=names)
    return frame.set_axis(frame.columns.infer_objects(), axis=1)


def damaged_share(amounts: Array) -> Array:
    """The share of amounts (state, row) that is past the best state; 0 of nothing."""
    damaged = amounts[1:].sum(axis=0)
    return damaged / np.maximum(damaged + amounts[0], np.finfo(float).tiny)


def packed(values: Array, pattern: Array) -> Array | pd.Categorical:
    """`values[pattern]`, in a byte or two a row if patterns are few. Most fits never read it."""
    if len(values) > _FEW_PATTERNS:
        return values.take(pattern)
    distinct = pd.Categorical(values)
    return pd.Categorical.from_codes(distinct.codes.take(pattern), dtype=distinct.dtype, validate=False)


def unpacked(frame: pd.DataFrame) -> pd.DataFrame:
    """In a form that means the same in every partition."""
    name = KEPT_AS[DAMAGE]
    return with_supplied(frame, DAMAGE, frame[name].to_numpy(float)) if name in frame.columns else frame
