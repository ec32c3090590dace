"""Labels of assets and groups, which are the same whatever their type: 1, 1.0, '1', '１' and ' 1' are one."""

import re
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array
from ..io.spelling import MISSING_LABEL, TRUTHS, tidy
from .distinct import Distinct, level

_WHOLE = re.compile(r"(-?(?:0|[1-9]\d*))\.0+", re.ASCII)
_DIGITS = 18  # Of a whole number that surely fits 64 bits.
_INTEGER = rf"0|-?[1-9][0-9]{{0,{_DIGITS - 1}}}"


def label_key(label: Any) -> str:
    """A label's one spelling, which depends on no other label. '007' is not 7, nor '1.10' 1.1."""
    if isinstance(label, date):
        return str(label).removesuffix(" 00:00:00")
    if not isinstance(label, str):
        return str(level(label))
    text = tidy(label)
    return whole[1] if (whole := _WHOLE.fullmatch(text)) else str(TRUTHS.get(text.lower(), text))


def _are_keys(labels: list[Any]) -> bool:
    """Whether labels are all text that is its own key. Searching them joined spares a call for each."""
    if pd.api.types.infer_dtype(labels, skipna=False) != "string":
        return False
    joined = "|".join(labels) + "|"
    if tidy(joined) != joined or "| " in joined or " |" in joined or re.search(r"\.0+\|", joined):
        return False
    lower = joined.lower()
    return not any(f"{truth}|" in lower for truth in TRUTHS)


def identifiers(found: Distinct) -> Distinct:
    """A column's labels, with those that differ only in type or padding merged and the missing ones blanked."""
    if not _are_keys(found.cells):
        labels = [tidy(cell) if isinstance(cell, str) else level(cell) for cell in found.cells]
        found = found.merged(labels, [label_key(label) for label in labels])
    elif MISSING_LABEL.isdisjoint(map(str.lower, found.cells)):
        return found
    return found.without([isinstance(cell, str) and cell.lower() in MISSING_LABEL for cell in found.cells])


def label_index(labels: list[Any]) -> pd.Index:
    index = pd.Index(labels, tupleize_cols=False)
    is_rounded = index.dtype.kind == "f" and np.abs(index).max() >= 2**53  # Long integers beside a fraction.
    return pd.Index(labels, dtype=object) if is_rounded else index


def _integers(labels: pd.Index) -> Array | None:
    """The labels as integers, if they are all numbers that are whole and not too long."""
    if labels.dtype.kind not in "iuf" or labels.hasnans:
        return None
    values = labels.to_numpy()
    if len(values) and max(-values.min().item(), values.max().item()) >= 10**_DIGITS:
        return None
    integers = values.astype(np.int64, copy=False)
    return integers if values.dtype.kind != "f" or (integers == values).all() else None


def _keys(labels: pd.Index) -> pd.Index:
    if (integers := _integers(labels)) is not None:
        return pd.Index(list(map(str, integers.tolist())), dtype=object)
    is_single = getattr(labels.dtype, "numpy_dtype", labels.dtype) == np.float32
    cells = list(labels.to_numpy(np.float32)) if is_single else labels.tolist()
    return pd.Index(cells if _are_keys(cells) else [label_key(cell) for cell in cells], dtype=object)


def match_labels(known: pd.Index, labels: pd.Index) -> Array:
    """Each label's position in `known`, or -1."""
    numbers = _integers(known), _integers(labels)
    are_numbers = all(values is not None for values in numbers)
    own, other = map(pd.Index, numbers) if are_numbers else map(_keys, (known, labels))
    if own.is_unique:
        return own.get_indexer(other)
    firsts = np.flatnonzero(~own.duplicated())
    return np.append(firsts, -1).take(own[firsts].get_indexer(other))


def label_hashes(labels: pd.Index) -> Array:
    """Equal for labels that match, in whatever table."""
    if (integers := _integers(labels)) is not None:
        return pd.util.hash_array(integers)
    keys = _keys(labels)
    hashes = pd.util.hash_array(keys.to_numpy(), categorize=False)
    whole = np.asarray(keys.astype("string").str.fullmatch(_INTEGER), bool)
    hashes[whole] = pd.util.hash_array(keys.to_numpy()[whole].astype(np.int64))
    return hashes
