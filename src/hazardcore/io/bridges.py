"""Names the bridges of the US national files.

An id comes from the record's own state and structure number. Only where a file shows that a number belongs to two
bridges does it get a suffix, which is again the record's own, and then in every file. A bridge that a later file
says was renumbered keeps the id that it has in the earlier files.
"""

import re
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from ..errors import listed, warn
from .cells import as_numeral, spread
from .spelling import readings, tidy

# What tells two bridges apart, from the item least likely to be revised.
DESCRIPTION = ("COUNTY_CODE_003", "FEATURES_DESC_006A", "FACILITY_CARRIED_007", "LAT_016", "YEAR_BUILT_027")
FORMERLY = "formerly"  # The column of the ids of previous numbers. Empty text is none; missing, an older format.
_ROUNDED = re.compile(r"\d(?:[.,]\d+)?E\+\d\d")  # What a spreadsheet leaves of a long number.


def _state_code(cell: str) -> str:
    """From 6, 06, 6.0, '06 - California', or 069 with the federal region; empty if it is none."""
    text = tidy(cell).partition(" ")[0]
    if not text.isdecimal():
        text = as_numeral(readings(text)[0])
    return text.zfill(2)[:2] if text.isdecimal() else ""


def padded_ids(state: pd.Series, number: pd.Series) -> pd.Series:
    """Such as '24-00000001MD0135'. Numbers are unique only within a state, and their padding changes over the years."""
    codes = {cell: _state_code(cell) for cell in state.dropna().unique()}
    lost = {cell for cell in number.dropna().unique() if _ROUNDED.fullmatch(cell)}
    if invalid := [*(cell for cell, code in codes.items() if not code), *sorted(lost)]:
        warn(f"Found {listed(invalid)} in place of a state's code or a structure number. Those rows have no id.")
    ids = [
        f"{codes[cell]}-{text.rjust(15, '0')}" if known and codes[cell] and text not in lost else ""
        for cell, text, known in zip(state.tolist(), number.tolist(), state.notna() & number.notna(), strict=True)
    ]
    return spread(ids, np.arange(len(ids)))


def renumbered(ids: pd.Series, former: pd.Series, file: pd.Series) -> pd.Series:
    """The padded `ids`, with those of renumbered bridges replaced by their earlier ones. Files count up in time."""
    rows = pd.DataFrame({"id": ids, "former": former, "file": file}).dropna(subset="id")
    if rows["file"].nunique() < 2 or not (rows["former"].fillna("") != "").any():
        return ids
    ids, alias, done, doubtful = ids.copy(), dict[str, str](), set[tuple[str, str]](), set[str]()
    last_seen: dict[str, Any] = {}
    for key, part in rows.groupby("file"):
        own = dict.fromkeys(part["id"].tolist(), key)
        if part["former"].notna().any():
            pairs = set(zip(part["id"].tolist(), part["former"].fillna("").tolist(), strict=True))
            pairs = {(new, old) for new, old in pairs if old in last_seen and old != new} - done
            done |= pairs
            claims, numbers = Counter(old for _, old in pairs), Counter(new for new, _ in pairs)
            # A file after the last that had the old number already had the new one, so the change is old news.
            pairs = {(new, old) for new, old in pairs if last_seen.get(new, -1) <= last_seen[old] or new in claims}
            unsure = {(n, o) for n, o in pairs if claims[o] > 1 or numbers[n] > 1 or (o in own and o not in numbers)}
            doubtful.update(new for new, _ in unsure)
            alias.update({new: alias.get(old, old) for new, old in pairs - unsure})
            taken = {alias[id] for id in own if id in alias}
            alias.update({id: f"{id}~new" for id in own if id in taken and id not in alias})
            ids[part.index] = [alias.get(id, id) for id in part["id"].tolist()]
        last_seen.update(own)
    if doubtful:
        warn(
            f"{len(doubtful):,} bridge(s), such as {listed(sorted(doubtful), 3)}, give a previous number that another "
            "bridge has or gives too. They were not joined to its earlier records."
        )
    return ids


def told_apart(ids: pd.Series, number: pd.Series, file: pd.Series, records: pd.DataFrame) -> pd.Series:
    """The padded `ids` of all files' records, with a suffix where one `file` has two bridges under one."""
    rows = pd.DataFrame({"id": ids, "number": number, "file": file}).dropna()
    rows = rows.join(records[[item for item in DESCRIPTION if item in records]])
    rows = rows[rows["id"].isin(rows["id"][rows.duplicated(["id", "file"])])]
    items = list(rows.columns[3:])

    def mark(item: str, shared: pd.Series) -> None:
        marked = rows["id"].isin(shared.index[shared].unique("id"))
        if item == "number":  # The number without zeros keeps the id that it has when read alone.
            marked &= rows["number"].astype(str).str.startswith("0")
        cells = rows[item][marked]
        rows.loc[marked, "id"] = [
            f"{id}~{'' if pd.isna(cell) else as_numeral(cell)}"
            for id, cell in zip(rows["id"][marked], cells, strict=True)
        ]

    mark("number", rows.groupby(["id", "file"])["number"].nunique() > 1)
    spelt = rows["id"].copy()
    for item in items:
        # A bridge on a border is listed under both counties, so one difference among many items proves nothing.
        listings = rows[rows.duplicated(["id", "file"], keep=False)].groupby(["id", "file"])[items]
        differs = listings.nunique() > 1
        mark(item, differs[item] & (2 * differs.sum(axis=1) >= (listings.count() > 1).sum(axis=1)))
    if len(changed := rows["id"][rows["id"] != spelt]):
        warn(
            f"{spelt[changed.index].nunique():,} structure number(s) belong to several bridges of one file, whose ids "
            f"have a suffix, as in {listed(changed.unique(), 3)}. Read all years in one call, so that each gets it."
        )
    ids = ids.copy()
    ids[rows.index] = rows["id"]
    return ids
