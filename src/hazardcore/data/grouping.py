"""Groups the rows of a table by the labels in some columns."""

from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array
from ..kernels.merge import distinct_rows
from .columns import Columns
from .labels import label_key
from .supplied import KEPT_AS


def as_list(names: Any) -> list[Any]:
    return [] if names is None else list(names) if isinstance(names, list | tuple) else [names]


def joined_labels(table: Columns, names: list[Any]) -> Array:
    """One label from several columns, the same in any table. It is missing where any of them is."""
    found = [table.labels(name) for name in names]
    if not len(table.frame):
        return np.empty(0, object)
    label, firsts = distinct_rows(np.array([codes for codes, _ in found], float))
    parts, lacking = [], np.zeros(len(firsts), bool)
    for codes, labels in found:
        keys = [label_key(cell).replace("\\", "\\\\").replace("/", "\\/") for cell in labels.tolist()]
        parts.append(np.array([*keys, ""], object)[codes[firsts]])
        lacking |= codes[firsts] < 0
    joined = np.array(["/".join(row) for row in zip(*parts, strict=True)], object)
    joined[lacking] = np.nan
    return joined[label]


def id_labels(table: Columns, names: list[Any]) -> tuple[Array, pd.Index]:
    """As `Columns.labels`, of one column or of several together."""
    if len(names) == 1:
        return table.labels(names[0])
    codes, labels = pd.factorize(joined_labels(table, names))
    return codes, pd.Index(labels)


def group_rows(table: Columns, by: Any) -> tuple[Array, pd.DataFrame]:
    """Each row's group, and the groups' labels. A missing label is a group too."""
    names = [table.find(name) for name in as_list(by)]
    if not names or not len(table.frame):
        return np.zeros(len(table.frame), np.int32), table.frame[names].iloc[:0].reindex(range(not names))
    codes, firsts = distinct_rows(np.array([table.labels(name)[0] for name in names], float))
    labels = table.frame[names].take(firsts).reset_index(drop=True)
    return codes, labels.rename(columns={kept: name for name, kept in KEPT_AS.items()})
