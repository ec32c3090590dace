"""Some readings depend on a whole column, such as its decimal mark. A sample holds the cells that settle them.

Each partition of a table reads its own cells beside the sample of all partitions, by the rules that hold in memory.
"""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError
from ..io.spelling import folded
from .dates import date_form, telling_numbers
from .distinct import Distinct, Sample

_EACH_FORM = 256  # More than a formula has columns, so a column with more words than this is never categorical.


class Unsettled(DataError):
    """A partition was asked to read a column of which it has no sample."""

    def __str__(self) -> str:
        return (
            f"Column {self.args[0]!r} is text in some partitions, unlike its Dask type. Give it one type with astype."
        )


def _reduced(found: Distinct, rows: Iterable[int]) -> Sample:
    """The first cells of each form, and the extreme numbers. Every row is counted under a cell of its form."""
    numerals = found.numerals()
    point, comma = numerals.point, numerals.comma
    both = [values for values in (point, comma) if not np.isnan(values).all()]
    extreme = {int(find(values)) for values in both for find in (np.nanargmin, np.nanargmax)}
    marks = np.select([np.isnan(point), np.isnan(comma), point > comma, point < comma], [1, 2, 3, 4]).tolist()
    forms: dict[Any, list[Any]] = {}
    sample: Sample = {}
    for k, (cell, count, is_number) in enumerate(zip(found.cells, rows, numerals.valid.tolist(), strict=True)):
        form = date_form(folded(cell), is_number) if isinstance(cell, str) else type(cell)
        alike = forms.setdefault((marks[k], form), [])
        if len(alike) < _EACH_FORM or k in extreme:
            alike.append(cell)
            sample[cell] = count
        else:
            sample[alike[0]] += count
    return sample


def sample_of(name: Hashable, column: pd.Series) -> Sample:
    if column.dtype.kind in "biuf":
        return dict.fromkeys(telling_numbers(column.to_numpy(np.float64, na_value=np.nan)), 1)
    found = Distinct.of(name, column)
    return _reduced(found, found.row_counts().tolist())


def pooled_sample(parts: Iterable[Sample]) -> Sample:
    rows: Sample = {}
    for part in parts:
        for cell, count in part.items():
            rows[cell] = rows.get(cell, 0) + count
    if all(isinstance(cell, float) for cell in rows):
        return rows
    return _reduced(Distinct(None, np.empty(0, np.intp), list(rows)), rows.values())
