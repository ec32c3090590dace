"""How a table was read, as plain data, so that a forecast can read another in the same way."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import DataError, listed, warn
from ..io.spelling import READ_WITH
from .along import Stretches
from .columns import Columns
from .distinct import match_key
from .frames import has_column
from .grades import checked_limits
from .grouping import as_list, id_labels
from .shapes import Options, wide_names
from .states import Scale
from .wide import dated_columns
from .work_kinds import Kinds

Reading = dict[str, Any]

OF_FILES = ("format", "header", "names", "sheet", "encoding", "separator", "decimal", "year_from_name")
_ONE = ("time", "built", "repaired", "total", "installed", "renewed", "last_sound", "dates", *set(OF_FILES) - {"names"})
_SEVERAL = ("id", "state", "counts", "along", "cut", "missing", "renewed_by", "observed", "names")
_KEYS = ("id", "time", "along")
_FLAGS = ("wide", "register", "works")  # The last two say that there was a further table.


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    is_plain = isinstance(value, str | int) or (isinstance(value, float) and np.isfinite(value))
    return value if is_plain else str(value).removesuffix(" 00:00:00")


def remembered(columns: Columns, options: Mapping[str, Any]) -> Reading:
    """Of a constructor's keywords, and of those that the table's reader has noted."""
    given = wide_names(options) if options.get("wide") else {}
    given |= {name: value for name, value in options.items() if value is not None}
    given |= {"missing": [cell for cell in columns.missing if not pd.isna(cell)], "register": "register" in given}
    if isinstance(given.get("after"), str):  # The later rating of a pair is the latest.
        given["state"] = given["after"]
    if not isinstance(given.get("repaired"), Hashable):
        given |= {"repaired": None, "works": True}
    if "installed" not in given:
        given.pop("last_sound", None)
    if kinds := Kinds.of(given.get("renewed_by")):
        given["renewed_by"] = [kinds.column, *kinds.listed]
    if "cut" in given:
        given["cut"] = checked_limits(given["cut"])
    given |= columns.frame.attrs.get(READ_WITH, {})
    reading: Reading = {name: True for name in _FLAGS if given.get(name)}
    for name in sorted({*_ONE, *_SEVERAL}):
        if (value := given.get(name)) is not None:
            is_one = isinstance(value, str) or not hasattr(value, "__iter__")
            reading[name] = _plain(value) if name in _ONE else list(map(_plain, [value] if is_one else value))
    return {name: value for name, value in reading.items() if value != []}


def is_reading(saved: Mapping[str, Any]) -> bool:
    """Whether a file's fields have the form that `remembered` gives. Those of a later release are never used."""

    def fits(name: str, value: Any) -> bool:
        if name in _SEVERAL:
            length = len(value) if isinstance(value, list) else 0
            is_short = length < 1 + (name == "renewed_by") or (name in ("along", "observed") and length != 2)
            return not is_short and all(isinstance(item, str | int | float) for item in value)
        return isinstance(value, str | int | float) if name in _ONE else name not in _FLAGS or value is True

    try:
        checked_limits(saved.get("cut", 0))
        Columns.of({}, dates=saved.get("dates"))
    except DataError:
        return False
    return all(fits(name, value) for name, value in saved.items())


def has_all(table: Columns, names: Any) -> bool:
    return bool(as_list(names)) and all(has_column(table.frame, name) for name in as_list(names))


def condition_columns(reading: Reading) -> list[Any]:
    return reading.get("counts") or reading.get("state", [])


def is_still_wide(reading: Reading, table: Columns) -> bool:
    """Whether a table has the column a year that the fitted one had."""
    return "wide" in reading and not has_all(table, condition_columns(reading)) and bool(dated_columns(table.frame))


def spellings(reading: Reading, given: Options) -> Options:
    """`missing` and `dates`, unless they are given."""
    missing = given.get("missing")
    is_given = missing is not None and not (isinstance(missing, tuple) and not missing)
    return {
        "missing": missing if is_given else reading.get("missing", ()),
        "dates": given.get("dates") or reading.get("dates"),
    }


def _with_condition(reading: Reading, table: Columns, given: Options, scale: Scale) -> Options:
    """The caller describes the table. Only a measure is still cut, since it could not be read otherwise."""
    condition = as_list(given["condition"])
    if given.get("cut") is not None or "cut" not in reading or len(condition) != 1:
        return given
    if list(map(match_key, condition)) == list(map(match_key, condition_columns(reading))):
        return given | spellings(reading, given) | {"cut": reading["cut"]}
    is_number = has_all(table, condition) and table.frame[table.find(condition[0])].dtype.kind in "iuf"
    has_words = all(isinstance(match_key(label), str) for group in scale.labels or () for label in group)
    return given | {"cut": reading["cut"]} if is_number and has_words else given


def _needs_nothing(reading: Reading, table: Columns, given: Options) -> bool:
    """Columns of counts are found by their names. A row for each asset is then its condition at year 0."""
    further = {"wide", "along", "register", "built", "repaired", "works", *["total"] * (given.get("total") is None)}
    if "counts" not in reading or not further.isdisjoint(reading):
        return False
    id = [table.find(name) for name in reading["id"]] if has_all(table, reading.get("id")) else []
    return not (id and has_all(table, reading.get("time")) and table.frame.duplicated(id).any())


def _check_keys(reading: Reading, table: Columns, given: Options, is_wide: bool) -> None:
    """Names the fit's columns for telling assets and surveys apart that the table lacks, unless it needs none."""
    keys = {role: as_list(reading.get(role) if given.get(role) is None else given[role]) for role in _KEYS}
    if given.get("id") is not None and keys["id"] != reading.get("id") and not has_all(table, keys["along"]):
        keys["along"] = []  # The caller's assets are not routes.
    absent = {role: [name for name in names if not has_column(table.frame, name)] for role, names in keys.items()}
    lacking = {role: names for role, names in absent.items() if names and not (role == "time" and is_wide)}
    if not lacking or any(given.get(role) is not None for role in lacking):  # The caller's own are checked later.
        return
    names = listed(name for own in lacking.values() for name in own)
    problem = f"The fit read the column(s) {names}, which this table lacks"
    remedy = f"Rename the table's own, or pass {' and '.join(f'{role}=' for role in lacking)}."
    is_dated = is_wide or has_all(table, keys["time"])
    was_wide = is_wide or table.frame.attrs.get(READ_WITH, {}).get("wide")
    if (was_wide and "id" in lacking) or (is_dated and "along" in lacking and "id" not in lacking):
        raise DataError(f"{problem}. {remedy} If each row is an asset, name its condition as condition=.")
    if is_dated:
        is_plain = len(table.labels(keys["time"][0])[1]) < 2
    elif list(lacking) == ["time"] and keys["id"]:
        asset = id_labels(table, keys["id"])[0]
        is_plain = Stretches.of(table, asset, keys["along"]).are_apart() if keys["along"] else _is_unique(asset)
    else:
        is_plain = absent == keys  # A bare list of assets.
    if not is_plain and len(table.frame):
        warn(f"{problem}, so every row counts as an asset, even if it is an earlier inspection of another. {remedy}")


def _is_unique(codes: Array) -> bool:
    return pd.Index(codes[codes >= 0]).is_unique


def recalled(reading: Reading, table: Columns, given: Options, scale: Scale) -> Options:
    """A forecast's keywords, with the fit's in place of any that are None. They apply without `condition`."""
    if given.get("condition") is not None:
        return _with_condition(reading, table, given, scale)
    fitted, is_wide = condition_columns(reading), bool(given.get("wide")) or is_still_wide(reading, table)
    if not fitted or not (is_wide or has_all(table, fitted)):
        return given
    _check_keys(reading, table, given, is_wide)
    if not is_wide and _needs_nothing(reading, table, given):
        return given | spellings(reading, given)
    found = {"condition": fitted if "counts" in reading or len(fitted) > 1 else fitted[0], "wide": is_wide}
    found |= {"cut": reading.get("cut"), "total": reading.get("total")}
    id, time, along = (reading.get(name) if given.get(name) is None else given[name] for name in _KEYS)
    if has_all(table, id):
        is_dated = is_wide or has_all(table, time)
        found |= {"id": id, "time": time if is_dated else None}
        if has_all(table, along):
            found |= {"along": along} if is_dated else {"id": [*as_list(id), *as_list(along)]}
        found |= _renewals(reading, table, given) if is_dated else {}
    return (
        given | found | {name: value for name, value in given.items() if value is not None} | spellings(reading, given)
    )


def _renewals(reading: Reading, table: Columns, given: Options) -> Options:
    """Whatever is no longer there is named, since the assets that it renewed would stay worn."""
    found, register = dict[str, Any](), given.get("register")
    tables = [table] if register is None else [table, Columns.of(register)]
    for name in ("built", "repaired"):
        if name in reading and given.get(name) is None:
            if any(has_all(own, reading[name]) for own in tables):
                found[name] = reading[name]
            else:
                advice = "Pass register= again" if "register" in reading else f"Name another as {name}="
                warn(f"The fit read the column {reading[name]!r}, which this table lacks. {advice} if it matters.")
    if "works" in reading and given.get("repaired") is None:
        warn("The fit read a table of repairs, which it does not keep. Pass repaired= again to count them.")
    if "renewed_by" in reading and ("repaired" in found or given.get("repaired") is not None):
        works = given.get("repaired")
        column, *kinds = reading["renewed_by"]
        if "repaired" in found or has_all(table if isinstance(works, Hashable) else Columns.of(works), column):
            found["renewed_by"] = Kinds(column, tuple(kinds), is_judged=True)  # A later table may well lack a kind.
    return found
