"""Joins a register of assets to a list of their inspections or failures."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import DataError, listed, rows_at, warn
from ..io.spelling import OF_REGISTER
from .columns import Columns
from .frames import has_column
from .grouping import id_labels
from .labels import match_labels


def _matched(records: Columns, given: Any, id: list[Any]) -> tuple[Columns, Array, Array]:
    """The register, the first row of each of its assets, and that of each record's asset or else -1."""
    if not id:
        raise DataError("register= needs id=, the column or columns that both tables have.")
    try:
        register = Columns.of(given, records.missing, records.dates)
        codes, known = id_labels(register, id)
    except DataError as error:
        raise DataError(f"register= must be a table with the columns of id=. {error}") from None
    is_repeat = pd.Index(codes).duplicated() & (codes >= 0)
    if is_repeat.any():
        places = np.flatnonzero(np.isin(codes, codes[is_repeat]))
        cells = register.frame.take(places).drop(columns=[register.find(name) for name in id]).astype(str)
        is_copy = cells.assign(**{"hazardcore asset": codes[places]}).duplicated().to_numpy()
        if len(bad := places[is_repeat[places] & ~is_copy]):
            raise DataError(
                f"The register lists {listed(known[pd.unique(codes[bad])])} again, differently, in {rows_at(bad)}. "
                "It needs one row an asset: add a column to id=, or give the other table as register=."
            )
        warn(f"The register repeats {is_repeat.sum():,} row(s), which count once: {rows_at(is_repeat.nonzero()[0])}.")
    own, labels = id_labels(records, id)
    found = match_labels(known, labels)
    if len(labels) and (found < 0).all():
        raise DataError(f"No asset is in both tables: the register has {listed(known)}, and the list {listed(labels)}.")
    if len(unknown := labels[found < 0]):
        rows = np.flatnonzero(np.append(found < 0, False)[own])
        warn(f"{len(unknown):,} asset(s) are not in the register: {listed(unknown)}, in {rows_at(rows)} of the list.")
    firsts = np.full(len(known) + 1, -1)
    named = np.flatnonzero(~is_repeat & (codes >= 0))
    firsts[codes[named]] = named
    return register, np.flatnonzero(~is_repeat), firsts[np.append(found, -1)[own]]


def _beside(main: pd.DataFrame, other: Columns, id: list[Any], rows: Array, role: str) -> pd.DataFrame:
    """With the other table's columns at `rows`, which are empty at -1."""
    added = other.frame.drop(columns=[other.find(name) for name in id]).reset_index(drop=True)
    if both := {name: f"{name} ({role})" for name in added.columns if has_column(main, name)}:
        warn(f"Both tables have {listed(both)}, so the {role}'s is called {listed(both.values())}.")
    if (rows < 0).any():  # Floats would round long identifiers.
        added = added.astype({n: "Int64" for n, c in added.items() if c.dtype == np.int64 and c.abs().max() >= 2**53})
    table = pd.concat([main, added.rename(columns=both).reindex(rows).set_axis(main.index)], axis=1)
    table.attrs = other.frame.attrs | main.attrs
    return table


def with_register(records: Columns, given: Any, id: list[Any]) -> pd.DataFrame:
    """Each record, with its asset's columns."""
    register, assets, rows = _matched(records, given, id)
    if len(unseen := assets[np.bincount(rows + 1, minlength=len(register.frame) + 1)[1:][assets] == 0]):
        warn(f"{len(unseen):,} asset(s) of the register are not in the list, and are left out: {rows_at(unseen)}.")
    table = _beside(records.frame, register, id, rows, "register")
    table.attrs[OF_REGISTER] = table.columns[records.frame.shape[1] :].tolist()
    return table


def first_failures(failures: Columns, given: Any, id: list[Any], renewed: Hashable) -> tuple[pd.DataFrame, Array]:
    """Each asset of the register, with its first failure if it had any; and its row there."""
    if not has_column(failures.frame, renewed):
        raise DataError(f"With register=, the main table is the list of failures, but it has no column {renewed!r}.")
    register, assets, rows = _matched(failures, given, id)
    if len(blank := np.flatnonzero(id_labels(failures, id)[0] < 0)):
        warn(f"{len(blank):,} failure(s) name no asset, and are left out: {rows_at(blank)} of the list.")
    dates, known = failures.years(renewed), np.flatnonzero(rows >= 0)
    known = known[np.argsort(np.nan_to_num(dates[known], nan=-np.inf), kind="stable")]  # An undated one may be first.
    is_later = pd.Index(rows[known]).duplicated()
    if is_later.any():
        warn(f"A life ends at its first failure, so {is_later.sum():,} later one(s) are not used.")
    first = np.full(len(register.frame), -1)
    first[rows[known[~is_later]]] = known[~is_later]
    if np.isnan(dates).any():  # An empty cell would mean that it never failed.
        frame, name = failures.frame.copy(deep=False), failures.find(renewed)
        frame[name] = frame[name].astype(object).mask(np.isnan(dates), "unknown")
        failures = replace(failures, frame=frame)
    return _beside(register.frame.take(assets), failures, id, first[assets], "list"), assets
