"""Turns a table with a column for each year into one with a row for each inspection."""

import re
from collections.abc import Hashable
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import DataError, listed, warn
from ..io.dated_names import dated_name, without_seasons
from ..io.spelling import folded
from .date_text import Unordered, parse_date, short_month
from .frames import has_column

RATING = "rating"
_ERA_CODE = re.compile(r"[a-z]\.? ?\d+(?:[-/. ]\d+)*")  # H26 is a year, but S1 and M2 are more often not.

Dated = dict[Any, Hashable]  # The column of each year or date.


def _split(name: Hashable, with_codes: bool) -> tuple[str, Any] | None:
    if isinstance(name, date | pd.Period):
        return "", str(name)
    text = folded(str(name)).removesuffix(".0")
    if not text.isdigit() and (with_codes or not _ERA_CODE.fullmatch(text)):
        value = parse_date(text)
        if isinstance(value, Unordered) or short_month(text) or 1800 <= (value or 0) <= 2200:
            return "", text
    return dated_name(str(name).removesuffix(".0"))


def dated_columns(frame: pd.DataFrame, with_codes: bool = False) -> dict[str, Dated]:
    """By what is left of their names without the date: 'pci' of 'pci_2019', and nothing of '2019'."""
    stems: dict[str, Dated] = {}
    spellings: dict[str, str] = {}
    for name in frame.columns:
        if found := _split(name, with_codes):
            if f"{name}.1" in frame.columns:
                raise DataError(
                    f"The columns {listed([name, f'{name}.1'])} are of one date: pandas adds .1 to a repeated name. "
                    "Rename or remove one."
                )
            own = stems.setdefault(spellings.setdefault(folded(found[0]), found[0]), {})
            if found[1] in own:
                raise DataError(f"The columns {listed([own[found[1]], name])} are of one date. Rename or remove one.")
            own[found[1]] = name
    return stems if stems or with_codes else dated_columns(frame, True)


def _chosen(stems: dict[str, Dated], values: list[Any]) -> dict[Hashable, Dated]:
    """The columns behind each of `values`, which are taken out of `stems`."""
    by_name, chosen = {folded(stem): stem for stem in stems}, {}
    for name in values:
        stem = by_name.get(folded(str(name)))
        if stem is None and len(values) == 1:
            series = [stem for stem, own in stems.items() if len(own) > 1] or list(stems)
            stem = "" if "" in stems else series[0] if len(series) == 1 and name == RATING else None
        if stem not in stems:
            raise DataError(
                f"With wide=True, no column is named by {name!r} and a year. The names beside a year are "
                f"{listed(stems, 12)}. Choose among them with state= or counts=."
            )
        chosen[name] = stems.pop(stem)
    return chosen


def lengthened(frame: pd.DataFrame, time: Hashable, values: list[Any]) -> tuple[pd.DataFrame, Array]:
    """The table with the new columns `time` and `values`, and the row that each of its rows came from.

    An empty cell is no inspection. An asset that has none keeps one row, so that it is listed as left out.
    """
    if not (stems := dated_columns(frame)):
        raise DataError(
            f"wide=True needs columns named by a year or date, such as 2019 or pci_2019, not {listed(frame, 12)}. "
            "If the years are in another row of the file, give the number of rows above it as header=."
        )
    chosen = _chosen(stems, values)
    dates = list(dict.fromkeys(when for own in chosen.values() for when in own))
    # Covariates that have a column a year too, such as traffic.
    further = {stem: own for stem, own in stems.items() if stem and len(own) > 1 and not has_column(frame, stem)}
    families: dict[Any, Dated] = chosen | {s: own for s, own in further.items() if not own.keys().isdisjoint(dates)}
    others = frame.drop(columns=[name for own in families.values() for name in own.values()])
    if unused := [n for own in stems.values() for when, n in own.items() if when not in dates and n in others]:
        warn(f"The column(s) {listed(unused)} name a date too, but not as the ratings' do, so they are no inspections.")
    if taken := [name for name in (time, *values) if has_column(others, name)]:
        raise DataError(
            f"With wide=True, time= and state= name the columns to be made, but the table has {listed(taken)} already. "
            "Give another name."
        )
    is_filled = np.zeros((len(frame), len(dates)), bool)
    for k, when in enumerate(dates):
        for own in chosen.values():
            is_filled[:, k] |= when in own and frame[own[when]].notna().to_numpy()
    is_filled[:, 0] |= ~is_filled.any(axis=1)
    rows, places = np.nonzero(is_filled)
    blank, table = pd.Series(np.nan, frame.index), others.take(rows)
    times = without_seasons(dates)
    is_plain = all(isinstance(when, int) for when in times)
    table[time] = np.array(times if is_plain else list(map(str, times)), np.int64 if is_plain else object)[places]
    for name, own in families.items():
        parts = [frame[own[when]] if when in own else blank for when in dates]
        if len({part.dtype for part in parts}) > 1 and any(part.dtype.kind not in "iuf" for part in parts):
            parts = [part.astype(object) for part in parts]
        table[name] = pd.concat(parts, ignore_index=True).array.take(places * len(frame) + rows)
    return table, rows
