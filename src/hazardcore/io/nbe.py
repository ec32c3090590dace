"""Reads the US national bridge element files."""

import re
from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any
from xml.parsers import expat

import numpy as np
import pandas as pd

from ..errors import DataError, listed, warn
from .bridges import DESCRIPTION, padded_ids, told_apart
from .cells import spread, stacked
from .encoding import as_utf8
from .federal import numbers, read_federal, year_in_name
from .files import File, Sources, each_file, naming
from .nbi import STRUCTURE, read_inventory, renewals
from .spelling import RENEWALS

_RECORD = "FHWAED"
_QUANTITIES = ["total", "cs1", "cs2", "cs3", "cs4"]
_TAGS = {"STATE": "state", "STRUCNUM": "structure", "EN": "element", "EPN": "parent", "TOTALQTY": "total"}
_TAGS |= {f"CS{k}": f"cs{k}" for k in range(1, 5)}
_EXPORTED = {"YEAR": "year", "STATE_NAME": "state", "STRUCTURE_NUMBER": "structure", "TOTAL_QUANTITY": "total"}
_EXPORTED |= {"ELEMENT_NUMBER": "element", "PARENT_ELEMENT_NUMBER": "parent"}
_EXPORTED |= {f"CONDITION_STATE_{k}": f"cs{k}" for k in range(1, 5)}
_COLUMNS = _TAGS | _EXPORTED
_XML = re.compile(rb"[\s\x00\xef\xbb\xbf\xff\xfe]*<")
_DECLARED = re.compile(rb"""<\?xml[^>]{0,100}encoding=["'](?!utf)([\w-]+)""", re.IGNORECASE)


def read_nbe(files: Sources, *, year: int | Sequence[int] | None = None, nbi: Sources | None = None) -> pd.DataFrame:
    """Read bridge element quantities, from the federal XML or InfoBridge exports, a row for each element and year.

    files   A path, a pattern, an open file or a list of them; zip archives are read as they are.
    year    The year of each XML file, which holds none. By default it is the one in the file's name.
    nbi     The National Bridge Inventory files of the same years. They give each row the `date` of its
            inspection, so that an inspection repeated in two annual files is kept once, and `renewed`.

    The columns are `id` (one element of one bridge), `bridge` (the `id` of `read_nbi`), `element`, `parent`,
    `year`, `total`, and `cs1` to `cs4` from best to worst, followed by any others that an export has.
    """
    years = None if year is None else list(year) if isinstance(year, Iterable) else [year]
    if years is not None and not all(isinstance(one, Integral) and 1900 < int(one) < 2200 for one in years):
        raise DataError(f"year must be a year such as 2015, or a list with one for each file, not {year!r}.")
    tables = []
    for file in each_file(files):
        with naming(file.name):
            tables.append((file.name, _elements(file)))
    if years is not None and not isinstance(year, Iterable):
        years *= len(tables)
    if years is not None and len(years) != len(tables):
        raise DataError(f"year lists {len(years)} year(s) for {len(tables)} file(s).")
    for k, (name, table) in enumerate(tables):
        if "year" not in table:
            found = year_in_name(name) if years is None else years[k]
            problem = f"{name}: Neither the file nor its name gives one year. Pass year=."
            if found is None and (len(tables) > 1 or nbi is not None):
                raise DataError(problem)
            if found is None:
                warn(problem)
            table.insert(3, "year", np.nan if found is None else found)
    table = stacked([(name, part.assign(file=k)) for k, (name, part) in enumerate(tables)], check_columns=False)
    inventory = None if nbi is None else _inventory(nbi)
    table = _identified(table.sort_values("year", kind="stable", ignore_index=True), inventory)
    table = _without_repeats(table if inventory is None else _dated(table, inventory))
    table.attrs.update({} if inventory is None else {RENEWALS: "renewed"})
    return table


def _identified(table: pd.DataFrame, inventory: pd.DataFrame | None) -> pd.DataFrame:
    """With the ids of bridges and elements. Those of `inventory` are settled together with them, in place."""
    file = table.pop("file").astype(str) + "/" + table["year"].fillna(0).astype(str)  # An export holds many years.
    listings = pd.DataFrame({"id": table["bridge"], STRUCTURE: table.pop(STRUCTURE), "file": file})
    bridges = pd.concat([listings, inventory], ignore_index=True)
    named = told_apart(bridges["id"], bridges[STRUCTURE], bridges["file"], bridges)
    table["bridge"] = named[: len(table)]
    if inventory is not None:
        inventory["id"] = named[len(table) :].to_numpy()
    # A coating or wearing surface is listed once for each element that it protects.
    ids = [
        f"{bridge}/{element:.0f}" + (f"/{parent:.0f}" if parent > 0 else "") if element > 0 and bridge == bridge else ""
        for bridge, element, parent in zip(*(table[n].tolist() for n in ("bridge", "element", "parent")), strict=True)
    ]
    table.insert(0, "id", spread(ids, np.arange(len(ids))))
    distinct = table[["id", *_QUANTITIES]].assign(file=file).drop_duplicates()
    if len(shared := distinct["id"][distinct.duplicated(["id", "file"])].dropna().unique()):
        warn(
            f"{len(shared):,} element(s), such as {listed(shared, 3)}, have two sets of quantities in one file and "
            "year, as if two bridges shared a number. Their id is missing. Correct the numbers to use them."
        )
        table["id"] = table["id"].mask(table["id"].isin(shared))
    return table


def _elements(file: File) -> pd.DataFrame:
    if _XML.match(file.data):
        records = _read_xml(file)
    else:
        records = read_federal(file, lambda name: _COLUMNS.get(name) in ("state", "structure"))
    spelling = {_COLUMNS[name]: name for name in records if name in _COLUMNS}
    needed = {tag: name for tag, name in _TAGS.items() if name != "parent"}
    if absent := [tag for tag, name in needed.items() if name not in spelling]:
        raise DataError(f"It has no {listed(absent)}, so it is not a file of bridge elements. Try read_table.")
    state, structure = records[spelling["state"]], records[spelling["structure"]]
    if len(bad := [code for code in state.dropna().unique() if not code[0].isdigit()]):
        raise DataError(f"{spelling['state']} holds {listed(bad)}. It must start with the state's code, such as 41.")
    table = pd.DataFrame({"bridge": padded_ids(state, structure)})
    for name in ("element", "parent", "year", *_QUANTITIES):
        if name in spelling:
            table[name] = numbers(records[spelling[name]], spelling[name])
        elif name == "parent":
            table[name] = np.nan
    table["parent"] = table["parent"].where(table["parent"] != 0)
    table[STRUCTURE] = structure
    whole = [name for name in ("element", "year") if name in table and (table[name] % 1 == 0).all()]
    return pd.concat([table.astype(dict.fromkeys(whole, np.int64)), records.drop(columns=spelling.values())], axis=1)


class _Records:
    """Collects the fields of each record as the parser meets them, with no tree in memory."""

    def __init__(self) -> None:
        self.columns: dict[str, list[str]] = {tag: [] for tag in _TAGS}
        self.fields: dict[str, str] = {}
        self.text: list[str] = []

    def start(self, tag: str, attributes: Any) -> None:
        self.text.clear()

    def end(self, tag: str) -> None:
        tag = tag.rpartition(":")[2].upper()
        if tag in _TAGS:
            self.fields[tag] = "".join(self.text).strip()
        elif tag == _RECORD:
            for name, column in self.columns.items():
                column.append(self.fields.get(name, ""))
            self.fields.clear()


def _refuse_entity(name: str, *_: Any) -> None:
    """Entities can expand without bound or name other files, and the format has no use for them."""
    raise DataError(f"It uses the XML entity {name!r}; none is allowed. Remove it and the DOCTYPE.")


def _read_xml(file: File) -> pd.DataFrame:
    declared = _DECLARED.match(file.data)
    data = as_utf8(file.data, file.encoding or (declared[1].decode() if declared else None))
    records, parser = _Records(), expat.ParserCreate("utf-8")
    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = records.start, records.end
    parser.CharacterDataHandler = records.text.append
    parser.EntityDeclHandler = parser.SkippedEntityHandler = _refuse_entity
    try:
        parser.Parse(data[:].lstrip(), True)
    except expat.ExpatError as error:
        raise DataError(f"Its XML is damaged ({error}). Fetch it again.") from None
    if not (rows := len(records.columns["EN"])):
        raise DataError(f"It has no {_RECORD} records, so it is not a file of bridge elements.")
    return pd.DataFrame({tag: spread(cells, np.arange(rows)) for tag, cells in records.columns.items() if any(cells)})


def _inventory(nbi: Sources) -> pd.DataFrame:
    parts = []
    for k, file in enumerate(each_file(nbi)):
        with naming(file.name):
            if (year := year_in_name(file.name)) is None:
                raise DataError("Its name gives no year. Rename it, as in nbi-2017.txt.")
            bridges = read_inventory(file)[0].filter(["id", "date", "built", "rebuilt", STRUCTURE, *DESCRIPTION])
            parts.append((file.name, bridges.assign(year=year, file=f"nbi {k}")))
    return stacked(parts, check_columns=False)


def _dated(table: pd.DataFrame, inventory: pd.DataFrame) -> pd.DataFrame:
    if absent := sorted(set(table["year"].dropna().tolist()) - set(inventory["year"].tolist())):
        raise DataError(f"nbi has no file of {listed(absent)}. Give one for each year of the elements.")
    latest = inventory.assign(renewed=renewals(inventory)).groupby(["id", "year"])[["date", "renewed"]].max()
    found = latest.reindex(pd.MultiIndex.from_frame(table[["bridge", "year"]]))
    table.insert(5, "date", found["date"].to_numpy())
    table.insert(table.columns.get_loc("cs4") + 1, "renewed", found["renewed"].to_numpy())
    if undated := table["bridge"][table["date"].isna()].unique().tolist():
        warn(f"nbi has no inspection date for {len(undated):,} bridge(s), such as {listed(undated, 3)}.")
    return table


def _without_repeats(table: pd.DataFrame) -> pd.DataFrame:
    repeated = table.duplicated(["id", "year", *_QUANTITIES])
    if "date" in table:
        repeated |= table["year"] > table.groupby(["id", "date"])["year"].transform("min")
    repeated &= table["id"].notna()
    if repeated.any():
        warn(f"Left out {repeated.sum():,} repeat(s) of an element's inspection.")
    table = table[~repeated].reset_index(drop=True)
    if "date" not in table:
        # Dropping these would drop every element that really stayed as it was, and inflate the rates.
        steps = table.groupby("id")[["year", *_QUANTITIES]].diff()
        if unchanged := int(((steps["year"] == 1) & (steps[_QUANTITIES] == 0).all(axis=1)).sum()):
            warn(
                f"{unchanged:,} row(s) equal the year before, and may repeat its inspection. They were kept: "
                "element files hold no dates. Pass the inventory files of the same years as nbi= to tell."
            )
    return table
