"""Evaluates a factor so that a row's value never depends on the rows that come with it."""

import hashlib
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import DataError
from .formula_code import Code
from .formula_statistics import Statistic, as_statistic, chosen_statistics, learns_twice, value_of
from .formula_transforms import transformed

Table = dict[str, pd.Series]

_TRIAL_ROWS = 10_000


def _key(code: Code) -> str:
    """Of a factor's record among the transforms' states, one of which may have the factor's own text."""
    return f"{{{code.label}}}"


def _fingerprint(code: Code, table: Table) -> str:
    digest = hashlib.sha256()
    for name in sorted(set(code.columns.values())):
        values = table[name].array
        digest.update(np.ascontiguousarray(values.codes if isinstance(values, pd.Categorical) else values).data)
    return digest.hexdigest()


def _replayed(
    code: Code, table: Table, transforms: dict[str, Any], statistics: dict[str, Statistic], positions: Any = None
) -> Any:
    def transform(name: str, key: str, label: str, /, *given: Any, **named: Any) -> Any:
        if key not in transforms:
            raise DataError(f"The fit does not hold what {label} learnt from its data. Fit the model again.")
        return transformed(name, label, dict(transforms[key]), positions, *given, **named)

    return code.run(table, transform, lambda text, run: value_of(statistics[text]) if text in statistics else run())


def _at(values: Any, rows: Array | slice) -> Array:
    """Some rows of a factor, which is a column, a matrix or a dict of columns."""
    values = getattr(values, "__wrapped__", values)
    if isinstance(values, dict):
        return np.column_stack([_at(column, rows) for column in values.values()])
    return np.asarray(values.iloc[rows]) if isinstance(values, pd.Series | pd.DataFrame) else np.asarray(values)[rows]


def _agree(expected: Array, found: Array) -> bool:
    if expected.shape != found.shape:
        return False
    if expected.dtype.kind == "f" and found.dtype.kind in "biuf":
        rounding = 1e-13 * np.abs(expected[np.isfinite(expected)]).max(initial=0)
        return np.allclose(found, expected, rtol=1e-10, atol=rounding, equal_nan=True)
    return bool(((expected == found) | (pd.isna(expected) & pd.isna(found))).all())


def _trials(table: Table, rows: int) -> list[Array]:
    """Rows to evaluate apart: a shuffled sample with repeats, a part of it, and some rows alone."""
    numbers = [column.to_numpy() for column in table.values() if column.dtype.kind == "f"]
    extremes = [find(values) for values in numbers for find in (np.argmin, np.argmax)]
    sample = np.random.default_rng(0).choice(rows, min(rows, _TRIAL_ROWS), replace=False)
    alone = np.unique([0, rows - 1, *extremes, *sample[:2]])
    return [np.concatenate([alone[::-1], sample]), sample[: len(sample) // 3 + 1], *alone[:, None]]


def _depends_on_others(
    code: Code, table: Table, rows: int, values: Any, transforms: dict[str, Any], statistics: dict[str, Statistic]
) -> bool:
    """Whether any row tried has another value in other company."""
    table = {name: table[name] for name in code.columns.values()}
    for picked in _trials(table, rows):
        part = {name: pd.Series(column.array.take(picked), name=name) for name, column in table.items()}
        try:
            if not _agree(_at(values, picked), _at(_replayed(code, part, transforms, statistics), slice(None))):
                return True
        except Exception:  # It worked on all rows, so it needs the others.
            return True
    return False


def learn_factor(code: Code, table: Table, rows: int, transforms: dict[str, Any]) -> Any:
    """A factor's values on the rows of a fit. What it learns from them is added to `transforms`."""
    found: dict[str, Statistic] = {}

    def transform(name: str, key: str, label: str, /, *given: Any, **named: Any) -> Any:
        return transformed(name, label, transforms.setdefault(key, {}), None, *given, **named)

    def suspect(text: str, run: Callable[[], Any]) -> Any:
        if (statistic := as_statistic(value := run(), rows)) is not None:
            found[text] = statistic
        return value

    if not code.needs_trial:
        return code.run(table, transform, suspect)
    record: dict[str, Any] = {"factor": code.label}
    transforms[_key(code)] = record  # Before its transforms, to be pooled first.
    values = code.run(table, transform, suspect)
    statistics = chosen_statistics(code, found, table)
    is_tied = _depends_on_others(code, table, rows, values, transforms, statistics)
    record |= {
        "statistics": {} if is_tied else statistics,
        "own_rows": _fingerprint(code, table) if is_tied else None,
        "learns_twice": learns_twice(code, statistics),
    }
    return values


def evaluate_factor(code: Code, table: Table, rows: int, transforms: dict[str, Any], positions: Any) -> Any:
    """A factor's values on any rows, from what it learnt.

    `positions` are the rows' places, for messages. Without them, a spline is held level beyond its bounds.
    """
    record = transforms.get(_key(code), {})
    statistics, own_rows = record.get("statistics", {}), record.get("own_rows")
    if own_rows is None or own_rows == _fingerprint(code, table):
        values = _replayed(code, table, transforms, statistics, positions)
        # These rows may show a dependence that those of the fit did not.
        is_in_doubt = code.needs_trial and rows > 1 and not own_rows
        if not (is_in_doubt and _depends_on_others(code, table, rows, values, transforms, statistics)):
            return values
    raise DataError(
        f"A row's value of {code.label} depends on the other rows of its table, so it has no meaning beyond the rows "
        "that were fitted, taken together. Compute it as a column first, and fit with that column in the formula."
    )
