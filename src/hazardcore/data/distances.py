"""Reads the distances along a route, as numbers or as chainages such as 1+300."""

import re
from collections.abc import Hashable
from dataclasses import replace

from ..arrays import Array
from ..errors import DataError
from ..io.spelling import folded
from .columns import Columns
from .distinct import Distinct, match_key

_CHAINAGE = re.compile(r"(?:km?)? ?(\d+) ?\+ ?(\d+)(\.\d+)?")


def distances(table: Columns, name: Hashable) -> Array:
    """Every route starts at 0, so that is a distance even if `missing` lists it."""
    table = replace(table, missing=tuple(cell for cell in table.missing if match_key(cell) != 0))
    if (column := table.series(name)).dtype.kind in "biuf":
        return table.numbers(name)
    found = Distinct.of(name, column)
    parts = [_CHAINAGE.fullmatch(folded(str(cell))) for cell in found.cells]
    if widths := {len(part[2]) for part in parts if part}:
        if widths not in ({2}, {3}):
            raise DataError(
                f"{found.holds([bool(part) for part in parts])}. along= reads chainages that all have three digits "
                "after the +, as in 1+050, or all two. Write them so, or as plain distances."
            )
        cells = [float("".join(p.groups(""))) if p else cell for p, cell in zip(parts, found.cells, strict=True)]
        return Distinct(name, found.codes, cells).numbers()
    return table.numbers(name)
