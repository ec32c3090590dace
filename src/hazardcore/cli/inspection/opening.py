"""Reads the files as one table, and notes the flags that `fit` will need to read them so."""

import os
import re
from contextlib import suppress
from itertools import islice

import numpy as np
import pandas as pd

from ...data.columns import Columns
from ...data.frames import has_column
from ...data.grouping import joined_labels
from ...errors import DataError, collecting_warnings, warn
from ...io.cells import are_unlike
from ...io.dated_names import dated_name
from ...io.files import each_file, matches
from ...io.gis import layer_names
from ...io.json_stream import json_opening
from ...io.nbe import read_nbe
from ...io.nbi import read_nbi
from ...io.spelling import folded
from ...io.table import read_table
from ..options import Options, given
from .candidates import Table, years_of
from .proposal import Proposal, spelt
from .words import means

OF_TABLES = ("header", "names", "sheet", "encoding", "separator", "decimal")
_FEDERAL = {
    "nbe": re.compile(rb"<(\w+:)?FHWAED\b|(?=.*STRUCTURE_NUMBER\b)(?=.*\bELEMENT_NUMBER).*CONDITION_STATE_1", re.I),
    "nbi": re.compile(rb'\A(?=.*STRUCTURE_NUMBER_008).*DATE_OF_INSPECT_090|\A\W*\[(?s:.*)"BID01"', re.I),
}
_BRIDGE = ["id", "date", "deck", "superstructure", "substructure", "culvert", "renewed"]
_ELEMENT = ["id", "year", "date", "total", "cs1", "cs2", "cs3", "cs4"]
# What to try when `read_table` asks for an option.
_GUESSES = {
    "looks like data": (
        "header",
        "none",
        "The first row looks like data, so the columns were numbered. --names names them.",
    ),
    "decimal=','": ("decimal", ",", "Numbers such as 1,234 can be read in two ways; --decimal , is a guess."),
}


def _format(path: str) -> str:
    head = next(each_file(path)).data[:8192].replace(b"\x00", b"")
    return next(
        (
            name
            for name, pattern in _FEDERAL.items()
            if pattern.match(head) or b"<" in head[:9] and pattern.search(head)
        ),
        "table",
    )


def _federal(proposal: Proposal, kinds: dict[str, str]) -> pd.DataFrame:
    """Only the columns that the reader adds, which say what the published ones do."""
    elements, inventory = ([path for path in kinds if kinds[path] == kind] for kind in ("nbe", "nbi"))
    proposal.add("format", "nbe" if elements else "nbi")
    proposal.findings["Files"] = f"US national bridge {'elements' if elements else 'inventory'}"
    if not elements:
        return read_nbi(inventory).filter(_BRIDGE)
    for path in list(inventory):
        if json_opening(file := next(each_file(path))) and file.data.find(b'"Elements"') >= 0:  # SNBI holds both.
            elements.append(path)
            inventory.remove(path)
    for path in inventory:
        proposal.files = elements
        proposal.add("nbi", path)
    frame = read_nbe(elements, nbi=inventory or None).filter(_ELEMENT)
    has_dates = "date" in frame and frame["date"].notna().mean() > 0.9
    return frame.drop(columns="year" if has_dates else "date", errors="ignore")


def _table(proposal: Proposal, files: list[str], settings: Options) -> pd.DataFrame:
    """With a guess for each option that the reader asks for."""
    while True:
        try:
            headless: Options = {"header": False} if settings.get("header") == "none" else {}
            return read_table(files, **settings | headless)
        except DataError as error:
            guess = next((guess for sign, guess in _GUESSES.items() if sign in str(error)), None)
            if guess is None or guess[0] in settings:
                raise
            settings[guess[0]] = guess[1]
            proposal.add(*guess[:2])
            proposal.doubts.append(guess[2])


def _with_register(proposal: Proposal, tables: dict[str, pd.DataFrame]) -> pd.DataFrame | None:
    """The list of events joined to the one file that has each identifier once, if the files are of those two kinds."""
    for path, register in sorted(tables.items(), key=lambda named: -len(named[1])) if len(tables) > 1 else ():
        lists = {other: table for other, table in tables.items() if other != path}
        if not all(are_unlike(register.columns, table.columns) for table in lists.values()):
            continue
        events = pd.concat(lists.values(), ignore_index=True)
        own = {folded(str(name)): name for name in events}
        if not (id := [name for name in register if folded(str(name)) in own]):
            continue
        known = pd.Index(joined_labels(Columns.of(register), id))
        wanted = joined_labels(Columns.of(events), id)
        if known.dropna().is_unique and pd.Index(wanted).isin(known).mean() > 0.5:
            proposal.files = list(lists)
            proposal.add("register", path)
            proposal.add("id", ",".join(map(spelt, id)))
            proposal.findings["Files"] = f"{path} is a register, joined to the rest on {', '.join(map(str, id))}"
            rest = register.drop(columns=id).set_axis(known)[known.notna()]
            return pd.concat([events, rest.reindex(wanted).reset_index(drop=True)], axis=1)
    return None


def table_of(frame: pd.DataFrame, options: Options) -> Table:
    return Table(Columns.of(frame.rename(columns=str), options["missing"], options["dates"]))


def other_layers(options: Options) -> list[str]:
    """Those after the first of a lone GIS file, unless --sheet chose one."""
    files = list(islice(each_file(list(options["files"])), 2))
    return layer_names(files[0])[1:] if len(files) == 1 and options["sheet"] is None else []


def _is_rated(table: Table) -> bool:
    is_named = bool(table.amounts or table.marks) or any(score >= 1.5 for score in table.conditions.values())
    return is_named and bool(table.times)


def _without_works(proposal: Proposal, tables: dict[str, Table]) -> None:
    """Give --repaired the file of works, if there is one beside the inspections."""
    for path, table in tables.items():
        dated = [one for one in table.fields if one.years is not None and not one.means("built")]
        if not means(os.path.basename(path), "work"):
            dated = [one for one in dated if one.means("work")]
        others = [other for other in tables.values() if other is not table]
        if not dated or _is_rated(table) or not (rated := [other for other in others if _is_rated(other)]):
            continue
        own = table.columns.frame
        is_joinable = any(has_column(own, name) for name in rated[0].columns.frame)
        # A register with a column of the last repair has the year built, or is the only list of the assets.
        if is_joinable and not table.dated("built") and all(are_unlike(own, o.columns.frame) for o in others):
            proposal.files = [other for other in tables if other != path]
            proposal.add("repaired", path)
            proposal.works = table.columns, years_of(dated[0])
            proposal.findings["Repairs"] = f"{path}, dated by {dated[0].name}"
            proposal.doubts.append(
                f"--repaired takes each work in {path} to restore the best state. --renewed-by chooses kinds."
            )
            del tables[path]
            return


def _without_strangers(proposal: Proposal, tables: dict[str, Table]) -> None:
    """Leave out the files that can be neither stacked with the inspections nor joined to them, and say why."""
    main = max(tables.values(), key=lambda table: (_is_rated(table), len(table.columns.frame)))
    for path, table in tables.items():
        if not are_unlike(main.columns.frame, table.columns.frame):
            continue
        proposal.files = [other for other in tables if not are_unlike(main.columns.frame, tables[other].columns.frame)]
        keys = [
            (np.isin(list(map(str, own.cells)), list(map(str, key.cells))).mean(), len(own.cells), own.name, key.name)
            for key in table.fields
            for own in main.fields
            if len(key.cells) == len(key.codes) and own.years is None and 2 * len(own.cells) > len(key.cells)
        ]
        share, _, own, key = max(keys, default=(0, 0, "", ""))
        why = "it has other columns than the rest, and no identifier that joins it to them as a register."
        if share > 0.5 and own != key:
            why = f"its {key} seems to be the others' {own}. Give the two one name, and it can be a --register."
        proposal.doubts.append(f"{path} is left out: {why}")


def opened(options: Options) -> tuple[Proposal, pd.DataFrame, pd.DataFrame | None]:
    """The flags so far, the table, and the table with a year from each file's or sheet's name if they have one."""
    proposal, settings = Proposal(list(options["files"])), given(options, OF_TABLES)
    for name, value in given(options, (*OF_TABLES, "dates")).items():
        proposal.add(name, ",".join(map(spelt, value)) if name == "names" else value)
    for value in options["missing"]:
        proposal.add("missing", value)
    paths = [path for file in proposal.files for path in matches(file)]
    kinds = {path: options["format"] or ("table" if settings else _format(path)) for path in paths}
    if "table" not in kinds.values():
        return proposal, _federal(proposal, kinds), None
    if len(paths) > 1:
        with collecting_warnings():
            tables = {path: _table(proposal, [path], settings) for path in paths}
        if any(are_unlike(tables[paths[0]], table) for table in tables.values()):
            with collecting_warnings():
                seen = {path: table_of(frame, options) for path, frame in tables.items()}
                _without_works(proposal, seen)
                if (joined := _with_register(proposal, {path: tables[path] for path in seen})) is not None:
                    return proposal, joined, None
                _without_strangers(proposal, seen)
        del tables
    with collecting_warnings() as said:
        frame = _table(proposal, proposal.files, settings)
    yearly = None
    has_parts = any("sheet=" in message for message in said) or paths[0].lower().endswith(".zip")
    if len(paths) > 1 or has_parts or dated_name(os.path.basename(paths[0])):
        with suppress(DataError), collecting_warnings():
            yearly = _table(proposal, proposal.files, settings | {"year_from_name": True})
    for message in said:
        if yearly is None or "sheet=" not in message:
            warn(message)
    return proposal, frame, yearly
