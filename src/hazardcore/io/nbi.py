"""Reads the US National Bridge Inventory."""

import re

import numpy as np
import pandas as pd

from ..errors import DataError, listed, warn
from . import snbi
from .bridges import DESCRIPTION, FORMERLY, padded_ids, renumbered, told_apart
from .cells import stacked
from .federal import full_year, read_federal, taken
from .files import File, Sources, each_file, naming
from .json_stream import json_opening
from .spelling import RENEWALS

_STATE, STRUCTURE, _RECORD, _DATE = "STATE_CODE_001", "STRUCTURE_NUMBER_008", "RECORD_TYPE_005A", "DATE_OF_INSPECT_090"
_RATINGS = {
    "deck": "DECK_COND_058",
    "superstructure": "SUPERSTRUCTURE_COND_059",
    "substructure": "SUBSTRUCTURE_COND_060",
    "channel": "CHANNEL_COND_061",
    "culvert": "CULVERT_COND_062",
}
_YEARS = {"built": "YEAR_BUILT_027", "rebuilt": "YEAR_RECONSTRUCTED_106"}
_TEXT = re.compile(r"_(001|005A|005D|006A|007|008|009|013A|099)$|_COND_|^PROJ_")


def read_nbi(files: Sources) -> pd.DataFrame:
    """Read the annual files of the US National Bridge Inventory, delimited or SNBI JSON.

    Records of routes under a bridge are left out. An inspection that several files repeat is taken from the earliest. A
    warning counts both. Read all years in one call, so that each bridge has the same `id` in all.

    Args:
        files: A path, a pattern such as `"nbi-*.txt"`, an open file, or a list of them, of any states and years. Zip
            archives are read as they are. The fixed-width files are not read.

    Returns:
        A pandas table with a row for each inspection. These columns come before the published ones.

        - `id`: the state's code and the structure number, with a suffix if a file gives two bridges that number. A
          bridge that was renumbered keeps the id that it has in the earlier files.
        - `date`: the first day of the month of the inspection.
        - `deck`, `superstructure`, `substructure`, `channel`, `culvert`: ratings from 9, the best, to 0; missing where
          the file has N.
        - `built`, `rebuilt`: years; missing where the file has none.
        - `renewed`: when the bridge was last built or rebuilt, in years. Wear cannot be counted across it.

    Example:
        >>> row = {"STATE_CODE_001": 24, "STRUCTURE_NUMBER_008": "B12", "DATE_OF_INSPECT_090": 517, "DECK_COND_058": 7}
        >>> pd.DataFrame([row]).to_csv("nbi-2017.txt", index=False)  # Made up.
        >>> bridge = hc.read_nbi("nbi-2017.txt").iloc[0]
        >>> bridge["id"], str(bridge["date"].date()), int(bridge["deck"])
        ('24-000000000000B12', '2017-05-01', 7)
    """
    tables, under = [], 0
    for file in each_file(files):
        with naming(file.name):
            table, left_out = read_inventory(file)
        tables.append((file.name, table))
        under += left_out
        del table
    # The order of the arguments must not decide which copy of an inspection is kept.
    tables.sort(key=lambda named: named[1]["date"].mean() if named[1]["date"].notna().any() else pd.Timestamp.max)
    table = stacked(tables, check_columns=False)
    file_of = pd.Series(np.repeat(np.arange(len(tables)), [len(part) for _, part in tables]))
    del tables
    table["id"] = identified(listing(table).assign(file=file_of))
    table["rebuilt"] = last_rebuilt(table, file_of)
    table = table.drop(columns=FORMERLY, errors="ignore")
    listings = table[["id", "date"]].assign(file=file_of).dropna().drop_duplicates()
    twice = listings["id"][listings.duplicated(["id", "file"])].unique()
    repeated = table.duplicated(["id", "date"]) & table["id"].notna() & table["date"].notna()
    revised = repeated & ~table.duplicated(["id", "date", *_RATINGS])
    counts = [f"{under:,} record(s) of routes under a bridge"] if under else []
    if repeated.any():
        changed = f" ({revised.sum():,} with other ratings, as for {listed(table['id'][revised], 3)})"
        counts.append(f"{repeated.sum():,} repeat(s) of an inspection{changed if revised.any() else ''}")
    notes = [f"Left out {' and '.join(counts)}."] if counts else []
    if len(twice):
        notes.append(
            f"{len(twice):,} structure number(s), such as {listed(twice, 3)}, have several inspections in one file. "
            "Each was taken for one bridge; if it is two, give one another number."
        )
    if notes:
        warn(" ".join(notes))
    table = taken(table, np.flatnonzero(~repeated)) if repeated.any() else table
    table = pd.concat([table.loc[:, :"rebuilt"], renewals(table), table.loc[:, "rebuilt":].iloc[:, 1:]], axis=1)
    table.attrs[RENEWALS] = "renewed"
    return table


def listing(bridges: pd.DataFrame) -> pd.DataFrame:
    """What identifies and dates each bridge, under the older format's names."""
    found = bridges.filter(["id", FORMERLY, "date", *_YEARS, STRUCTURE, *DESCRIPTION])
    for item, tag in {STRUCTURE: snbi.NUMBER, DESCRIPTION[0]: snbi.COUNTY, _YEARS["built"]: snbi.BUILT}.items():
        if tag in bridges:
            values = bridges[tag] if item == STRUCTURE else pd.to_numeric(bridges[tag], errors="coerce")
            found = found.assign(
                **{item: found[item].astype(object).where(found[item].notna(), values) if item in found else values}
            )
    return found


def identified(listings: pd.DataFrame) -> pd.Series:
    """The ids of the `listing`s of all files, whose column `file` counts up in time."""
    ids = listings["id"]
    if FORMERLY in listings:
        ids = renumbered(ids, listings[FORMERLY], listings["file"])
    return told_apart(ids, listings[STRUCTURE], listings["file"], listings)


def last_rebuilt(bridges: pd.DataFrame, file: pd.Series) -> pd.Series:
    """SNBI may list only recent works, so its bridges keep the rebuilding that an earlier file gave them."""
    if FORMERLY not in bridges:
        return bridges["rebuilt"]
    rows = bridges[["id", "rebuilt"]].fillna({"rebuilt": 0}).take(np.argsort(file.to_numpy(), kind="stable"))
    known = rows.groupby("id")["rebuilt"].cummax().reindex(bridges.index)
    return bridges["rebuilt"].mask(bridges[FORMERLY].notna() & (known > bridges["built"].fillna(0)), known)


def renewals(inspections: pd.DataFrame) -> pd.Series:
    """The later of the years built and rebuilt, as its start unless an inspection of that year came before the work."""
    date, year = inspections["date"].dt, inspections[list(_YEARS)].max(axis=1)
    rows = pd.DataFrame({"id": inspections["id"], "seen": date.year, "when": date.year + (date.month - 1) / 12})
    # An inspection of the same year that shows only an older one.
    before = rows[year < rows["seen"]].groupby(["id", "seen"])["when"].max()
    last = before.reindex(pd.MultiIndex.from_arrays([rows["id"], year])).to_numpy()
    # Dates are the first of a month, so the work falls between that inspection and any later one.
    return year.mask(last < rows["when"], last + 1 / 24).rename("renewed")


def read_inventory(file: File, *, all_items: bool = True) -> tuple[pd.DataFrame, int]:
    """One file's bridges, not yet `identified`, and how many records of other routes it has."""
    if json_opening(file):
        return from_snbi(snbi.read_snbi(file, all_tags=all_items)[0], file.name), 0
    if re.match(rb"\d{3}[^,\n]{15}[12A-Z][^\n]{400}", file.data) and file.data[:400].count(b",") < 20:
        raise DataError("It is in the fixed-width layout. Download the delimited file of the same year.")
    records = read_federal(file, lambda name: bool(_TEXT.search(name)))
    if absent := [name for name in (_STATE, STRUCTURE, _DATE) if name not in records]:
        raise DataError(f"It has no column {listed(absent)}, so it is not a National Bridge Inventory. Try read_table.")
    is_under = (
        records[_RECORD].notna() & (pd.to_numeric(records[_RECORD], errors="coerce") != 1)
        if _RECORD in records
        else np.zeros(len(records), bool)
    )
    records = records[~is_under].reset_index(drop=True)
    added = {"id": padded_ids(records[_STATE], records[STRUCTURE]), "date": _dates(records[_DATE], file.name)}
    return _with_items(added, _RATINGS | _YEARS, records, file.name), int(is_under.sum())


def from_snbi(records: pd.DataFrame, file: str) -> pd.DataFrame:
    """Dates are cut to the month, as in the older files, so that an inspection that both report is one."""
    days = pd.to_datetime(records[snbi.DATE], format="%Y%m%d", errors="coerce")
    valid = days.dt.year.between(1900, 2200) & (records[snbi.DATE].astype(str).str.len() == 8)
    _report_invalid(records[snbi.DATE][~valid], file)
    months = days.where(valid).to_numpy().astype("datetime64[M]").astype("datetime64[s]")
    state, previous = records[snbi.STATE], records[snbi.PREVIOUS]
    added = {"id": padded_ids(state, records[snbi.NUMBER]), "date": pd.Series(months)}
    table = _with_items(added, snbi.RATINGS | {"built": snbi.BUILT, "rebuilt": snbi.REBUILT}, records, file)
    has_former = added["id"].notna() & previous.notna() & (previous.astype(str).str.strip("0") != "")
    former = padded_ids(state.where(has_former), previous.where(has_former)).astype(object).where(has_former, "")
    return pd.concat([table, former.rename(FORMERLY)], axis=1)


def _with_items(added: dict[str, pd.Series], items: dict[str, str], records: pd.DataFrame, file: str) -> pd.DataFrame:
    for name, item in items.items():
        column = records[item] if item in records else pd.Series(np.nan, records.index, name=item)
        values = pd.to_numeric(column, errors="coerce").astype(np.float64)
        valid = values.isin(range(10)) if name in _RATINGS else values.between(1000, 2200)
        _report_invalid(column[~valid & (values != 0) & ~column.isin(["N", "n"])], file)
        added[name] = values.where(valid)
    return pd.concat([pd.DataFrame(added), records], axis=1)


def _dates(column: pd.Series, file: str) -> pd.Series:
    """From MMYY, which has often lost its leading zero."""
    values = pd.to_numeric(column, errors="coerce").astype(np.float64)
    valid = values.isin(range(100, 1300))
    _report_invalid(column[~valid & (values != 0)], file)
    months = (full_year(values % 100) - 1970) * 12 + values // 100 - 1
    dates = months.where(valid, 0).to_numpy(np.int64).astype("datetime64[M]").astype("datetime64[s]")
    return pd.Series(dates).where(valid)


def _report_invalid(cells: pd.Series, file: str) -> None:
    """One state's slip must not stop the reading of a national file."""
    if len(cells := cells.dropna()):
        warn(f"{file}: {cells.name} holds {listed(cells.unique())} in {len(cells):,} row(s), taken as missing.")
