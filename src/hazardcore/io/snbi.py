"""Reads the JSON in which US bridges are reported from 2026 (SNBI), a batch of bridges at a time."""

import re
from collections.abc import Iterator
from contextlib import suppress
from decimal import Decimal
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import DataError, listed, warn
from .cells import as_numeral, spread
from .files import File
from .json_stream import json_opening, json_values

STATE, NUMBER, PREVIOUS, COUNTY, BUILT, DATE, REBUILT = "BL01", "BID01", "BID03", "BL02", "BW01", "BIE02", "BW02"
RATINGS = {"deck": "BC01", "superstructure": "BC02", "substructure": "BC03", "channel": "BC09", "culvert": "BC04"}
ELEMENT = {"BE01": "element", "BE02": "parent", "BE03": "total"} | {f"BCS0{k}": f"cs{k}" for k in range(1, 5)}

_NEEDED = (STATE, NUMBER, PREVIOUS, COUNTY, BUILT, DATE, REBUILT)
_TAG = re.compile(r"B[A-Z]{1,3}\d\d")
_MOST_TAGS = 300  # The format has about 150.
_BATCH = 2000
_DAY = re.compile(r"(?:19|20|21)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])")
_WHOLE_BRIDGE = ("1", "2")  # Initial and routine inspections.
# The bridge, deck, superstructure or substructure was replaced, or one of them or a culvert had a major rehabilitation.
_RENEWING = re.compile(r"\b(?:BR1|(?:DK|SP|SB)[12]|CU2)\b")


def _text(value: Any) -> str:
    return value.strip() if isinstance(value, str) else "" if value is None else as_numeral(_float(value))


def _float(value: Any) -> Any:
    return float(value) if isinstance(value, Decimal) else value


def _listed(bridge: dict[str, Any], name: str) -> list[dict[str, Any]]:
    items = bridge.get(name) or []
    if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
        raise DataError(f"{name} of bridge {bridge.get(NUMBER)!r} is not a list of objects, as the format has it.")
    return items


def _summarise(bridge: dict[str, Any]) -> bool:
    """Add the date of the ratings and the last year of rebuilding. Whether that date is of a lesser inspection."""
    dated = []
    for inspection in _listed(bridge, "Inspections"):
        if date := _text(inspection.get(DATE)):
            day = _DAY.fullmatch(date.replace("-", ""))
            # One that cannot be read may be the latest, so no other stands in for it.
            dated.append((_text(inspection.get("BIE01")) in _WHOLE_BRIDGE, not day, day[0] if day else date))
    is_whole, _, bridge[DATE] = max(dated, default=(True, True, None))
    works = (work for work in _listed(bridge, "Works") if _RENEWING.search(_text(work.get("BW03"))))
    bridge[REBUILT] = max((_text(work.get(REBUILT)) for work in works), default=None)
    return not is_whole


def _batches(file: File) -> Iterator[list[dict[str, Any]]]:
    bridges, count, lesser = json_values(file, "item" if json_opening(file) == "[" else "none"), 0, []
    while batch := list(islice(bridges, _BATCH)):
        if not all(isinstance(bridge, dict) for bridge in batch):
            break
        if not count and not all(any(tag in bridge for bridge in batch) for tag in (STATE, NUMBER)):
            break
        count += len(batch)
        lesser += [_text(bridge.get(NUMBER)) for bridge in batch if _summarise(bridge)]
        yield batch
    if batch or not count:
        raise DataError(f"It is JSON, but not a list of bridges with {STATE} and {NUMBER} (SNBI). Try read_table.")
    if lesser:
        warn(
            f"{file.name}: {len(lesser):,} bridge(s), such as {listed(lesser, 3)}, list no initial or routine "
            "inspection. Their date is that of the latest of another type."
        )


def _column(values: list[Any], is_text: bool) -> pd.Series:
    if not is_text and set(map(type, values)) <= {int, Decimal, type(None)}:
        with suppress(OverflowError):
            return pd.Series(np.array(values, np.float64))
    codes, distinct = pd.factorize(np.array(list(map(_text, values)), object))
    return spread(distinct, codes)


def _joined(parts: dict[int, pd.Series], rows: int) -> pd.Series:
    """One tag of all batches, by the row at which each starts. If it is text in one it is text in all."""
    filled = {start: part for start, part in parts.items() if part.notna().any()}
    is_text = any(part.dtype.kind == "O" for part in filled.values())
    pieces = []
    for start, part in filled.items():
        if is_text and part.dtype.kind == "f":
            part = _column([None if np.isnan(value) else value for value in part.tolist()], True)
        pieces.append(part.set_axis(pd.RangeIndex(start, start + len(part))))
    return (pd.concat(pieces) if pieces else pd.Series(dtype=np.float64)).reindex(pd.RangeIndex(rows))


def _quantities(elements: list[dict[str, Any]]) -> tuple[Array, list[tuple[int, str]]]:
    """Also the place of each cell that is no number, and what it holds. One slip must not stop a national file."""
    values, slips = np.full((len(ELEMENT), len(elements)), np.nan), []
    for k, tag in enumerate(ELEMENT):
        cells = [None if (cell := element.get(tag)) == "" else cell for element in elements]
        try:
            values[k] = cells
        except (ValueError, TypeError, OverflowError):
            for place, cell in enumerate(cells):
                try:
                    values[k, place] = np.nan if cell is None else float(cell)
                except (ValueError, TypeError, OverflowError):
                    values[k, place] = np.nan
                    slips.append((place, f"{tag} = {str(cell)[:20]}"))
    return values, slips


def read_snbi(file: File, *, with_elements: bool = False, all_tags: bool = False) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row for each bridge, and one for each element, indexed by the row of its bridge."""
    parts: dict[str, dict[int, pd.Series]] = {tag: {} for tag in _NEEDED}
    rows, owners, quantities = 0, [np.zeros(0, np.int32)], [np.zeros((len(ELEMENT), 0))]
    slips: list[str] = []
    for batch in _batches(file):
        tags = sorted(filter(_TAG.fullmatch, set().union(*batch))) if all_tags else _NEEDED
        if len(parts.keys() | tags) > _MOST_TAGS:
            raise DataError(f"Its bridges have over {_MOST_TAGS} different tags, which is the limit.")
        for tag in tags:
            is_text = tag in (STATE, NUMBER, PREVIOUS, DATE, *RATINGS.values())
            parts.setdefault(tag, {})[rows] = _column([bridge.get(tag) for bridge in batch], is_text)
        if with_elements:
            lists = [_listed(bridge, "Elements") for bridge in batch]
            owners.append(np.repeat(np.arange(rows, rows + len(batch), dtype=np.int32), list(map(len, lists))))
            values, bad = _quantities([element for elements in lists for element in elements])
            quantities.append(values)
            slips += [f"{cell} in bridge {_text(batch[owners[-1][k] - rows].get(NUMBER))}" for k, cell in bad]
        rows += len(batch)
    if slips:
        warn(f"{file.name}: {len(slips):,} value(s) of elements are not numbers, and are missing: {listed(slips, 3)}.")
    bridges = pd.DataFrame({tag: _joined(parts.pop(tag), rows) for tag in list(parts)}, copy=False)
    return bridges, pd.DataFrame(np.hstack(quantities).T, np.concatenate(owners), list(ELEMENT.values()), copy=False)
