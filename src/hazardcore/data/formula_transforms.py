"""formulaic's transforms, which may neither hide a category, nor exhaust the memory, nor fail without naming a row."""

from collections.abc import Iterable, Sequence, Sized
from typing import Any

import numpy as np
import pandas as pd
from formulaic import FactorValues
from formulaic.transforms import TRANSFORMS, C, hashed

from ..arrays import Array
from ..errors import DataError, listed, rows_at
from .limits import check_design_columns

SCALINGS = ("center", "scale", "standardize")
CONTRASTS = ("Treatment", "Sum", "Poly", "Helmert", "Diff")

_CUBIC = ("df", "knots", "lower_bound", "upper_bound", "constraints", "cyclic", "extrapolation")
_BASES = {  # The parameters after the first.
    "poly": ("degree", "raw"),
    "bs": ("df", "knots", "degree", "include_intercept", "lower_bound", "upper_bound", "extrapolation"),
    **dict.fromkeys(("cr", "cs", "cc"), _CUBIC),
}
STATEFUL = (*SCALINGS, *_BASES)


def refuse_unseen(name: str, found: Iterable[Any], levels: list[Any]) -> None:
    known = set(levels)
    if unseen := [level for level in found if level not in known]:
        raise DataError(
            f"{name} has the category {listed(unseen)}, which the fit has not seen. It knows {listed(levels, 12)}."
        )


def _strict_categories(data: Any, *arguments: Any, **options: Any) -> Any:
    """formulaic's C(), which would encode an unseen level as the reference level."""
    values = C(data, *arguments, **options)
    encode = values.__formulaic_metadata__.encoder

    def encoder(values: Any, *, encoder_state: dict[str, Any], **rest: Any) -> Any:
        if (levels := options.get("levels", encoder_state.get("categories"))) is not None:
            check_design_columns("C(...)", len(levels) - 1)
            found = pd.unique(pd.Series(data)).tolist()
            refuse_unseen(f"Covariate {getattr(data, 'name', None) or 'C(...)'!r}", found, list(levels))
        return encode(values, encoder_state=encoder_state, **rest)

    return FactorValues(values, encoder=encoder)


def _limited_hashes(data: Any, levels: int, *arguments: Any, **options: Any) -> Any:
    check_design_columns("hashed(...)", levels - 1)
    return hashed(data, levels, *arguments, **options)


def _offset(values: Any) -> Any:
    """Marks a term whose coefficient is 1."""
    if np.ndim(values) > 1 or isinstance(values, dict) or np.asarray(values).dtype.kind not in "biuf":
        raise ValueError("offset() takes one column of numbers, as in offset(0.3 * x) or offset(0.3 * (kind == 'A'))")
    return values * 1.0


LIBRARY = {**TRANSFORMS, "C": _strict_categories, "hashed": _limited_hashes, "offset": _offset}


def _by_name(name: str, given: Sequence[Any], named: dict[Any, Any]) -> dict[str, Any]:
    return dict(zip(_BASES.get(name, ()), given, strict=False)) | named


def least_columns(name: str, given: Sequence[Any], named: dict[Any, Any]) -> int:
    """A lower bound on the columns that a transform makes, from its arguments after the first."""
    options = _by_name(name, given, named)
    sizes = [options.get(option) for option in ("df", "degree", "knots")]
    counts = [
        len(size) if isinstance(size, Sized) else size if isinstance(size, int | np.integer) else 1 for size in sizes
    ]
    return max(1, max(map(int, counts)) - (name != "poly"))


def _refuse_outside(label: str, values: Array, state: dict[str, Any], positions: Sequence[int] | Array) -> None:
    low, high = state["lower_bound"], state["upper_bound"]
    if len(bad := np.flatnonzero((values < low) | (values > high))):
        raise DataError(
            f"{label} covers {low:.10g} to {high:.10g}, but is given {listed(values[bad])} in "
            f"{rows_at([positions[k] for k in bad[:6]])}. Correct or remove those rows, or fit with a wider "
            "lower_bound= and upper_bound= in the spline, or with extrapolation='clip'."
        )


def transformed(
    name: str, label: str, state: dict[str, Any], positions: Any, data: Any, /, *given: Any, **named: Any
) -> Any:
    """A stateful transform, which fills an empty `state`. Without `positions`, no row is out of range."""
    if name not in _BASES or len(given) > len(_BASES[name]):
        return TRANSFORMS[name](data, *given, **named, _state=state)
    check_design_columns(label, least_columns(name, given, named))
    options = _by_name(name, given, named)
    if name != "poly" and options.get("extrapolation", "raise" if name == "bs" else "extend") == "raise":
        options["extrapolation"] = "clip"
        if positions is not None:
            _refuse_outside(label, np.asarray(data), state, positions)
    values = TRANSFORMS[name](data, **options, _state=state)
    if _BASES[name] is _CUBIC and options.get("constraints") is None and options.get("extrapolation") != "zero":
        # Its columns sum to 1, so like a category it gives up the first to an intercept.
        return FactorValues(values, spans_intercept=True, drop_field=1)
    return values
