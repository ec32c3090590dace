"""Reads the US national bridge element files."""

import re
from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any, NamedTuple
from xml.parsers import expat

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import DataError, listed, warn
from .bridges import FORMERLY, padded_ids
from .cells import spread, stacked
from .encoding import as_utf8
from .federal import numbers, read_federal, taken, year_in_name
from .files import File, Sources, each_file, naming
from .json_stream import json_opening
from .nbi import STRUCTURE, from_snbi, identified, last_rebuilt, listing, read_inventory, renewals
from .snbi import read_snbi
from .spelling import RENEWALS

_RECORD = "FHWAED"
_QUANTITIES = ["total", "cs1", "cs2", "cs3", "cs4"]
_TAGS = {"STATE": "state", "STRUCNUM": "structure", "EN": "element", "EPN": "parent", "TOTALQTY": "total"}
_TAGS |= {f"CS{k}": f"cs{k}" for k in range(1, 5)}
_EXPORTED = {"YEAR": "year", "STATE_NAME": "state", "STRUCTURE_NUMBER": "structure", "TOTAL_QUANTITY": "total"}
_EXPORTED |= {"ELEMENT_NUMBER": "element", "PARENT_ELEMENT_NUMBER": "parent"}
_EXPORTED |= {f"CONDITION_STATE_{k}": f"cs{k}" for k in range(1, 5)}
_COLUMNS = _TAGS | _EXPORTED
_PROTECTIVE = (510, 521)  # Wearing surfaces and coatings.
_SPELT_AT_ONCE = 2**16
_XML = re.compile(rb"[\s\x00\xef\xbb\xbf\xff\xfe]*<")
_DECLARED = re.compile(rb"""<\?xml[^>]{0,100}encoding=["'](?!utf)([\w-]+)""", re.IGNORECASE)


def read_nbe(files: Sources, *, year: int | Sequence[int] | None = None, nbi: Sources | None = None) -> pd.DataFrame:
    """Read US bridge element quantities, from federal XML or JSON or from an InfoBridge export.

    Args:
        files: A path, a pattern such as `"nbe-*.xml"`, an open file, or a list of them. Zip archives are read as they
            are.
        year: The year of XML or JSON files, which hold none: one for all, or a list with one for each file. By default
            it is the one in the file's name, or failing that for JSON, that of its latest inspection.
        nbi: The National Bridge Inventory files of the same years, each with its year in its name. They date the
            inspections, so that one which two annual files repeat is kept once. JSON has the dates itself.

    Returns:
        A pandas table with a row for each element and year. It has these columns, and then any others of an export.

        - `id`: one element of one bridge.
        - `bridge`: the `id` of `read_nbi`.
        - `element`, `parent`: the element's number, and for a coating or wearing surface that of what it protects.
        - `year`: the year of the file or record.
        - `total`, `cs1`, `cs2`, `cs3`, `cs4`: the quantity, in the element's own unit, in all and in each condition
          state from best to worst.
        - `date`, `renewed`: with `nbi` or from JSON, the month of the inspection, and when the bridge was last built or
          rebuilt, in years.

    Example:
        >>> row = {"STATE": 41, "STRUCNUM": "B12", "EN": 12, "TOTALQTY": 90, "CS1": 70, "CS2": 20, "CS3": 0, "CS4": 0}
        >>> pd.DataFrame([row]).to_csv("elements-2015.csv", index=False)  # Made up.
        >>> element = hc.read_nbe("elements-2015.csv").iloc[0]
        >>> element["id"], int(element["year"]), int(element["cs2"])
        ('41-000000000000B12/12', 2015, 20)
    """
    years = None if year is None else list(year) if isinstance(year, Iterable) else [year]
    if years is not None and not all(isinstance(one, Integral) and 1900 < int(one) < 2200 for one in years):
        raise DataError(f"year must be a year such as 2015, or a list with one for each file, not {year!r}.")
    parts = []
    for file in each_file(files):
        with naming(file.name):
            parts.append(_from_json(file) if json_opening(file) else _Part(file.name, _elements(file), None))
    if years is not None and not isinstance(year, Iterable):
        years *= len(parts)
    if years is not None and len(years) != len(parts):
        raise DataError(f"year lists {len(years)} year(s) for {len(parts)} file(s).")
    for k, part in enumerate(parts):
        _set_year(part, None if years is None else years[k], len(parts) > 1 or nbi is not None)
    del part
    table, bridges = _apart(parts)
    bridges = _identified(bridges, None if nbi is None else _inventory(nbi))
    if not table["year"].is_monotonic_increasing:
        table = taken(table, np.argsort(table["year"].to_numpy(), kind="stable"))
    table = _without_repeats(_with_bridges(table, bridges))
    table.attrs.update({RENEWALS: "renewed"} if "renewed" in table else {})
    return table


class _Part(NamedTuple):
    name: str
    elements: pd.DataFrame
    bridges: pd.DataFrame | None  # If the file lists them. The elements' `bridge` is then a row of these.


def _from_json(file: File) -> _Part:
    records, elements = read_snbi(file, with_elements=True)
    if not len(elements):
        raise DataError("None of its bridges has Elements. Try read_nbi.")
    elements.insert(0, "bridge", elements.index)
    elements.index = pd.RangeIndex(len(elements))
    elements["parent"] = elements["parent"].where(elements["parent"] != 0)
    if (elements["element"] % 1 == 0).all():
        elements["element"] = elements["element"].astype(np.int64)
    return _Part(file.name, elements, listing(from_snbi(records, file.name)))


def _set_year(part: _Part, year: int | None, is_needed: bool) -> None:
    if "year" in part.elements:
        return
    year = year or year_in_name(part.name)
    if year is None and part.bridges is not None and part.bridges["date"].notna().any():
        year = part.bridges["date"].max().year
    if year is None:
        problem = f"{part.name}: Neither the file nor its name gives one year. Pass year=."
        if is_needed:
            raise DataError(problem)
        warn(problem)
    part.elements.insert(3, "year", np.nan if year is None else year)


def _apart(parts: list[_Part]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """All elements, whose `bridge` is a row of the second table: each file's bridges in each year. Empties `parts`."""
    tables, listings, start = [], list[pd.DataFrame](), 0
    while parts:
        name, table, bridges = parts.pop(0)
        if bridges is None:
            keys = pd.DataFrame({"id": table["bridge"], STRUCTURE: table.pop(STRUCTURE), "year": table["year"]})
            table["bridge"] = keys.groupby(list(keys), sort=False, dropna=False).ngroup()
            bridges = keys[~table["bridge"].duplicated()]
        else:
            bridges = bridges.assign(year=table["year"].iloc[0])
        table["bridge"] += start
        start += len(bridges)
        tables.append((name, table))
        listings.append(bridges.assign(file=len(listings)).reset_index(drop=True))
    return stacked(tables, check_columns=False), stacked([("", part) for part in listings], check_columns=False)


def _identified(bridges: pd.DataFrame, inventory: pd.DataFrame | None) -> pd.DataFrame:
    """With their ids, which are settled together with those of `inventory`, and any dates."""
    count = len(bridges)
    if inventory is not None:
        bridges = stacked([("", bridges), ("", inventory.assign(file=-1 - inventory["file"]))], check_columns=False)
    bridges["file"] = bridges.groupby([bridges["year"].fillna(0), "file"]).ngroup()  # An export holds many years.
    bridges["id"] = identified(bridges)
    if "date" in bridges:
        bridges["date"] = pd.to_datetime(bridges["date"])  # Stacking loses the type of a column that is empty.
        bridges["rebuilt"] = last_rebuilt(bridges, bridges["file"])
        bridges["renewed"] = renewals(bridges)
    own = bridges.iloc[:count]
    if inventory is None and "date" in own and own[FORMERLY].isna().any():
        warn("Only the rows from JSON have a date. Use year as the time, or date the others with nbi=.")
    return own if inventory is None else _dated(own, bridges.iloc[count:])


def _with_parents(table: pd.DataFrame, owner: Array, bridges: pd.DataFrame) -> pd.Series:
    """JSON may leave out what a coating protects. A bridge's only one is the only one that its other files list."""
    parent, keys = table["parent"], ["owner", "element"]
    if FORMERLY not in bridges or bridges["file"].nunique() < 2:
        return parent
    rows = table.loc[table["element"].isin(table["element"][parent.notna()].unique()) & (owner >= 0)]
    own = bridges[["file", FORMERLY]].take(rows["bridge"]).set_axis(rows.index)
    rows = rows[["element", "parent"]].assign(owner=owner[rows.index], file=own["file"])
    is_open = rows["parent"].isna() & own[FORMERLY].notna()
    known = rows[~is_open].fillna({"parent": 0}).groupby(keys)["parent"].agg(["min", "max"])
    is_alone = ~rows.duplicated([*keys, "file"], keep=False)
    found = rows[is_open & is_alone].join(known, on=keys)
    if len(unsure := found.index[found["min"] < found["max"]]):
        named = bridges["id"].take(table["bridge"][unsure]).unique()
        warn(
            f"{len(unsure):,} element(s), as of {listed(named, 3)}, have no parent (BE02), and several in other "
            "years. They were not joined to those. Fill in BE02 to join them."
        )
    return parent.fillna(found["max"][(found["min"] == found["max"]) & (found["max"] > 0)])


def _with_bridges(table: pd.DataFrame, bridges: pd.DataFrame) -> pd.DataFrame:
    """With the ids and dates. The `id` is a code, which `_spelt` turns into text once the repeats are gone."""
    rows = table["bridge"].to_numpy()
    owner = pd.factorize(bridges["id"])[0][rows]
    table["parent"] = _with_parents(table, owner, bridges)
    # A coating or wearing surface is listed once for each element that it protects.
    kinds = [pd.factorize(table[name].where(table[name] > 0))[0] + 1 for name in ("element", "parent")]
    kind = pd.factorize(kinds[0] * (kinds[1].max(initial=0) + 1) + kinds[1])[0]
    codes = np.where((owner >= 0) & (kinds[0] > 0), pd.factorize(owner * len(kind) + kind)[0], -1)
    del owner, kinds, kind
    table["bridge"] = bridges["id"].array.take(rows)
    if "date" in bridges:
        table.insert(4, "date", bridges["date"].to_numpy()[rows])
        table.insert(table.columns.get_loc("cs4") + 1, "renewed", bridges["renewed"].to_numpy()[rows])
    file = bridges["file"].to_numpy()[rows]
    twice = np.flatnonzero(pd.Series(codes * len(bridges) + file).duplicated(keep=False) & (codes >= 0))
    distinct = table[_QUANTITIES].take(twice).assign(id=codes[twice], file=file[twice]).drop_duplicates()
    if len(shared := distinct[distinct.duplicated(["id", "file"])].drop_duplicates("id")):
        own = table.take(shared.index)
        is_orphan = own["element"].between(*_PROTECTIVE) & own["parent"].isna()
        for part, cause, remedy in (
            (own[~is_orphan], "as if two bridges shared a number", "Correct the numbers"),
            (own[is_orphan], "with no parent (BE02 or EPN) to say what each protects", "Fill in the parents"),
        ):
            if len(part):
                warn(
                    f"{len(part):,} element(s), such as {listed(_spelt(part[:4]), 3)}, have two sets of quantities "
                    f"in one file and year, {cause}. Their id is missing. {remedy} to use them."
                )
        codes[np.isin(codes, shared["id"])] = -1
    table.insert(0, "id", codes)
    return table


def _spelt(table: pd.DataFrame) -> list[str]:
    return [
        f"{bridge}/{element:.0f}" + (f"/{parent:.0f}" if parent > 0 else "")
        for bridge, element, parent in zip(*(table[n].tolist() for n in ("bridge", "element", "parent")), strict=True)
    ]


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
            bridges = listing(read_inventory(file, all_items=False)[0])
            parts.append((file.name, bridges.assign(year=year, file=k)))
    return stacked(parts, check_columns=False)


def _dated(bridges: pd.DataFrame, inventory: pd.DataFrame) -> pd.DataFrame:
    """With the inventory's dates, for the bridges whose own file has none."""
    needy = bridges[bridges[FORMERLY].isna()] if FORMERLY in bridges else bridges
    if absent := sorted(set(needy["year"].dropna().tolist()) - set(inventory["year"].tolist())):
        raise DataError(f"nbi has no file of {listed(absent)}. Give one for each year of the elements.")
    latest = inventory.groupby(["id", "year"])[["date", "renewed"]].max()
    found = latest.reindex(pd.MultiIndex.from_frame(needy[["id", "year"]])).set_axis(needy.index)
    if undated := needy["id"][found["date"].isna()].unique().tolist():
        warn(f"nbi has no inspection date for {len(undated):,} bridge(s), such as {listed(undated, 3)}.")
    return bridges.assign(**{name: bridges[name].fillna(found[name]) for name in found})


def _without_repeats(table: pd.DataFrame) -> pd.DataFrame:
    """With each inspection of an element once, and the ids as text."""
    again = table.filter(["id", "year", "date", *_QUANTITIES])[table["id"].duplicated(keep=False) & (table["id"] >= 0)]
    repeated = again.duplicated(["id", "year", *_QUANTITIES])
    if "date" in table:
        repeated |= again["year"] > again.groupby(["id", "date"])["year"].transform("min")
    if repeated.any():
        warn(f"Left out {repeated.sum():,} repeat(s) of an element's inspection.")
        table = taken(table, np.delete(np.arange(len(table)), again.index[repeated]))
    if "date" not in table:
        # Dropping these would drop every element that really stayed as it was, and inflate the rates.
        steps = again[~repeated].groupby("id")[["year", *_QUANTITIES]].diff()
        if unchanged := int(((steps["year"] == 1) & (steps[_QUANTITIES] == 0).all(axis=1)).sum()):
            warn(
                f"{unchanged:,} row(s) equal the year before, and may repeat its inspection. They were kept: "
                "element files hold no dates. Pass the inventory files of the same years as nbi= to tell."
            )
    del again
    starts = range(0, max(len(table), 1), _SPELT_AT_ONCE)
    ids = pd.concat([pd.Series(_spelt(table.iloc[k : k + _SPELT_AT_ONCE])) for k in starts], ignore_index=True)
    table["id"] = ids.where(table["id"] >= 0)
    return table
