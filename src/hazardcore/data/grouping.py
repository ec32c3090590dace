"""Groups the rows of a table by the labels in some columns."""

from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array
from ..kernels.merge import distinct_rows
from .columns import Columns


def as_list(names: Any) -> list[Any]:
    return [] if names is None else list(names) if isinstance(names, list | tuple) else [names]


def group_rows(table: Columns, by: Any) -> tuple[Array, pd.DataFrame]:
    """Each row's group, and the groups' labels. A missing label is a group too."""
    names = [table.find(name) for name in as_list(by)]
    if not names or not len(table.frame):
        return np.zeros(len(table.frame), np.int32), table.frame[names].iloc[:0].reindex(range(not names))
    codes, firsts = distinct_rows(np.array([table.labels(name)[0] for name in names], float))
    return codes, table.frame[names].take(firsts).reset_index(drop=True)
