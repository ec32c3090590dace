"""Statistics in a formula, such as x.max(): learnt once as plain values, and pooled across partitions."""

import ast
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError
from .formula_code import Code, function_of
from .formula_transforms import SCALINGS

Statistic = dict[str, Any]  # Its "value", a Series' "index", and whatever is needed to "pool" it.

_MOST_VALUES = 1000  # Of one statistic, such as a list of quantiles.
_POOLS = {
    **{name: name for name in ("min", "max", "sum", "mean", "var", "std")},
    **{"amin": "min", "amax": "max", "average": "mean", "len": "sum", "size": "sum", "count": "sum"},
}


def as_statistic(value: Any, rows: int) -> Statistic | None:
    """A value as plain data, unless it has an element for each row or is no number, text or short array."""
    if isinstance(value, str | int | float | np.number | np.bool_):
        return {"value": np.asarray(value).item()}
    if isinstance(value, list | tuple) and len(value) != rows and all(map(np.isscalar, value)):
        value = np.array(value)
    if not isinstance(value, np.ndarray | pd.Series | pd.Index | pd.Categorical):
        return None
    if rows in value.shape or value.size > _MOST_VALUES:
        return None
    return {"value": value.tolist(), **({"index": value.index.tolist()} if isinstance(value, pd.Series) else {})}


def value_of(statistic: Statistic) -> Any:
    value = statistic["value"]
    if "index" in statistic:
        return pd.Series(value, statistic["index"])
    return value if isinstance(value, str) else np.array(value)[()]


def _pooling(code: Code, node: ast.AST, columns: dict[str, pd.Series]) -> Statistic:
    """What a sum, extreme or moment of row-wise values needs in order to be pooled. Nothing for any other."""
    options: list[ast.keyword] = []
    match node:
        case ast.Call(func=ast.Attribute(value=operand, attr=name), args=[], keywords=options):
            is_method = True
        case ast.Call(args=[operand], keywords=options):
            name, is_method = function_of(node).removeprefix("np.").removeprefix("nan"), False
        case ast.Attribute(value=operand, attr="size") | ast.Subscript(value=ast.Attribute(operand, "shape")):
            name, is_method = "size", True
        case _:
            return {}
    ddof = [option.value.value for option in options if option.arg == "ddof" and isinstance(option.value, ast.Constant)]
    if name not in _POOLS or len(options) > len(ddof) or not code.is_row_wise(operand) or code.transforms_in(operand):
        return {}
    if (pool := _POOLS[name]) in ("min", "max", "sum"):
        return {"pool": pool}
    values = code.run(columns, part=operand)
    default = int(is_method and isinstance(values, pd.Series))  # pandas and NumPy differ.
    values = pd.Series(values, dtype=float)
    moments = {"count": int(values.count()), "mean": float(values.mean()), "variance": float(values.var(ddof=0))}
    return {"pool": pool, "ddof": ddof[0] if ddof else default, **moments}


def chosen_statistics(code: Code, found: dict[str, Statistic], columns: dict[str, pd.Series]) -> dict[str, Statistic]:
    """Those to keep of the parts `found` not to vary by row: the outermost that read rows themselves."""

    def reads_rows(node: ast.AST) -> bool:
        inner = [part for part in ast.iter_child_nodes(node) if not is_one_value(part)]
        return node in code.columns or any(map(reads_rows, inner))

    def is_one_value(node: ast.AST) -> bool:
        text = code.suspects.get(node)
        return text in found and not isinstance(found[text]["value"], list)

    chosen, waiting = {}, list[ast.AST]([code.tree])
    while waiting:
        node = waiting.pop()
        if (text := code.suspects.get(node)) in found and reads_rows(node):
            chosen[text] = found[text] | _pooling(code, node, columns)
        else:
            waiting += ast.iter_child_nodes(node)
    return chosen


def learns_twice(code: Code, statistics: dict[str, Statistic]) -> bool:
    """Whether center() or its like learns from values that depend on something else that is learnt."""
    return any(
        len(code.transforms_in(call)) > 1 or any(code.suspects.get(part) in statistics for part in ast.walk(call))
        for call in code.transforms_in(code.tree)
        if function_of(call) in SCALINGS
    )


def _pooled(parts: list[Statistic]) -> Statistic:
    pool = parts[0]["pool"]
    if pool in ("min", "max", "sum"):
        return {"value": np.asarray(pd.Series([part["value"] for part in parts]).agg(pool)).item()}
    counts, means, variances = (np.array([part[key] for part in parts]) for key in ("count", "mean", "variance"))
    with np.errstate(all="ignore"):
        mean = np.nansum(counts * means) / counts.sum()
        variance = np.nansum(counts * (variances + (means - mean) ** 2)) / (counts.sum() - parts[0]["ddof"])
        return {"value": float({"mean": mean, "var": variance, "std": np.sqrt(variance)}[pool])}


def pooled_statistics(records: list[dict[str, Any]]) -> dict[str, Any]:
    """What a factor would have learnt from all partitions at once, given what it learnt from each."""
    first = records[0]
    if len(records) == 1:
        return first
    remedy = "which a partitioned table does not allow. Compute it first, and"
    for record in records:
        if hard := [text for text, statistic in record["statistics"].items() if "pool" not in statistic]:
            raise DataError(f"{hard[0]} needs all rows at once, {remedy} write its value in the formula.")
    if any(record["own_rows"] or record["learns_twice"] for record in records):
        raise DataError(f"{first['factor']} needs all rows at once, {remedy} name its column in the formula.")
    pooled = {text: _pooled([record["statistics"][text] for record in records]) for text in first["statistics"]}
    return first | {"statistics": pooled}
