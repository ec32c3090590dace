"""From files and flags to a table: reading, filtering, and the columns that flags name."""

import contextlib
import operator
import os
import re
from dataclasses import replace
from typing import Any

import click
import numpy as np
import pandas as pd

from ..arrays import Array
from ..data.columns import Columns, merged_states
from ..data.distinct import match_key
from ..data.frames import has_column
from ..data.grouping import as_list, group_rows
from ..data.reading import OF_FILES, Reading, condition_columns, is_still_wide, spellings
from ..data.shapes import arranged, with_column, with_key, with_records_named
from ..errors import DataError, collecting_warnings, listed, warn
from ..io.nbe import read_nbe
from ..io.nbi import read_nbi
from ..io.sheet_rows import SheetRows, noting_sheets
from ..io.spelling import READ_WITH, YEAR
from ..io.table import read_table
from .console import note_for_errors, note_rows, say
from .options import Options, given, refuse, split

_READERS: dict[str, tuple[Any, tuple[str, ...]]] = {
    "table": (read_table, ("header", "names", "sheet", "encoding", "separator", "decimal", "year_from_name")),
    "nbi": (read_nbi, ()),
    "nbe": (read_nbe, ("year", "nbi")),
}
_TEST = re.compile(r"\s*(.+?)\s*(<=|>=|!=|==?|<|>)\s*(.*?)\s*", re.DOTALL)
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def as_number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


def _read(options: Options) -> tuple[pd.DataFrame, SheetRows]:
    reader, own = _READERS[kind := options["format"] or "table"]
    refuse(options, [n for _, names in _READERS.values() for n in names if n not in own], f"with --format {kind}")
    settings = given(options, own)
    if settings.get("header") == "none":
        settings["header"] = False
    if len(settings.get("year", ())) == 1:
        settings["year"] = settings["year"][0]
    with noting_sheets() as sheets:
        table = reader(list(options["files"]), **settings)
    table.attrs.update({} if kind == "table" else {READ_WITH: {"format": kind}})
    return table, SheetRows(sheets if options.get("report") else None)  # They keep the files' text in memory.


def _read_like(options: Options, reading: Reading) -> tuple[pd.DataFrame, SheetRows]:
    """With the options of the fit's file, unless this one gives the fit's columns without them."""
    fitted = {name: reading[name] for name in OF_FILES if name in reading}
    if not fitted or fitted.get("format", "table") not in _READERS or given(options, ["condition", "format"]):
        return _read(options)
    needed = [*reading.get("id", ()), *[reading.get("time"), *condition_columns(reading)] * ("wide" not in reading)]
    attempts = []
    for settings in (options, options | fitted | given(options, OF_FILES)):
        with collecting_warnings() as messages, contextlib.suppress(DataError, click.UsageError):
            table, rows = _read(settings)
            found = sum(has_column(table, name) for name in needed if name is not None)
            attempts.append((found, -len(messages), table, rows, messages))
            if found == sum(name is not None for name in needed) and not messages:
                break
    if not attempts:
        return _read(options)
    *_, table, rows, messages = max(attempts, key=lambda attempt: attempt[:2])
    for message in messages:
        warn(message)
    return table, rows


def _passes(columns: Columns, test: str) -> Array:
    if not (parts := _TEST.fullmatch(test)):
        raise click.UsageError(f"--where {test!r} is not a test such as 'owner=A,B', 'owner!=C' or 'built>=1970'.")
    name, sign, value = parts.groups()
    if sign in _ORDERS:
        values, limit = columns.covariate(name, False), as_number(value)
        if isinstance(values, pd.Categorical) or not value:
            raise DataError(f"--where {test!r} needs a column of numbers or dates, and a limit. For text use = or !=.")
        return _ORDERS[sign](
            values, Columns.of({test: [value]}, dates=columns.dates).years(test)[0] if limit is None else limit
        )
    codes, labels = columns.labels(name)
    wanted = {match_key(text): text for text in split(value)}
    keys = [match_key(cell) for cell in (labels.astype(str) if labels.dtype.kind == "M" else labels).tolist()]
    if absent := [text for key, text in wanted.items() if text and key not in keys]:
        warn(f"Column {name!r} never holds {listed(absent)}. It holds {listed(labels)}.")
    return np.array([*(key in wanted for key in keys), "" in wanted]).take(codes) != (sign == "!=")


class Source:
    """The rows that the files hold and the filters keep."""

    def __init__(self, options: Options, reading: Reading | None = None) -> None:
        """`reading` is that of a fit to be applied to these rows."""
        reading = {} if reading is None else reading
        spelt = spellings({} if options.get("condition") else reading, options)
        table, self._rows = _read_like(options, reading)
        self.columns = Columns.of(table, **spelt)
        self.place(np.arange(len(self.frame)))
        self.facts = {"Files": ", ".join(options["files"]), "Rows read": f"{len(self.frame):,}"}
        say(f"Read {len(self.frame):,} rows")
        used = self.frame.attrs.get(READ_WITH, {})
        self.recalled = {name: used[name] for name in OF_FILES if name in used and not given(options, [name])}
        self._tests, self._keys = list(options["where"] or ()), list[Any]()
        self._arrange(options, reading)
        self._filter(options, self._tests)

    def _filter(self, options: Options, tests: list[str]) -> None:
        if not tests:
            return
        passed = np.logical_and.reduce([_passes(self.columns, test) for test in tests])
        if not passed.any():
            raise DataError(f"No row passes --where {' and '.join(map(repr, tests))}.")
        if options.get("id") and options.get("time"):
            self._warn_of_gaps(passed, options)
        self.keep(np.flatnonzero(passed), f"where {' and '.join(tests)}")

    def _filter_failures(self, options: Options, register: pd.DataFrame) -> None:
        """Once the two are joined, a test of the list's columns would remove every asset that has not failed."""
        own = {}
        for test in self._tests:
            name = parts[1] if (parts := _TEST.fullmatch(test)) else ""
            if self.has(plain := name.removesuffix(" (list)")) and not has_column(register, name):
                own[test] = test.replace(name, plain, 1)
        self._filter(options, list(own.values()))
        self._tests = [test for test in self._tests if test not in own]

    def _arrange(self, options: Options, reading: Reading) -> None:
        """Before --where, which may test a register's column or a year. New columns are named in `options`."""
        is_recalled = not options.get("condition")
        wide = options["wide"] or (is_recalled and is_still_wide(reading, self.columns))
        if self.frame.attrs.get(READ_WITH, {}).get("year_from_name") and not (is_recalled and "time" in reading):
            options["time"] = options["time"] or (YEAR if options["id"] or (is_recalled and "id" in reading) else None)
        if not wide and not options["register"]:
            return
        asked = {name: reading.get(name) for name in ("id", "time", "counts", "renewed")}
        asked |= {"state": reading.get("state", [None])[0], "wide": wide} | given(options, ["time"])
        asked |= {"id": self.names(options["id"])} if options["id"] else {}
        if "condition" not in options:
            asked |= given(options, ("state", "counts", "renewed"))
        elif not is_recalled:
            names = split(options["condition"])
            is_counted = len(names) > 1 or options["total"] is not None
            asked |= {"counts": names if is_counted else None, "state": options["condition"]}
        if options["register"]:
            asked["register"] = register = read_table(options["register"])
            self.facts["Register"] = f"{options['register']}, of {len(register):,} rows"
        if reading and asked["renewed"] is not None:  # The forecast of lives joins the two itself.
            refuse(options, ["where"], "with --register for a service life")
            options["register"] = asked.get("register")
            return
        if options["register"] and asked["renewed"] is not None:
            self._filter_failures(options, asked["register"])
        self.recalled |= {"wide": True} if wide and not options["wide"] else {}
        table = arranged(self.columns, asked)
        self.columns, options["register"] = table.columns, None
        if table.origins is not None:
            self.place(table.origins)
            self.facts["Rows once rearranged"] = f"{len(self.frame):,}"
            self._keys = [*as_list(table.options.get("id")), table.options.get("time")]
            if options.get("along") or "along" in reading:  # It is yet to be rearranged again.
                self._keys = [None]
            note_for_errors(self._with_rows_named)
        if wide and not (reading and is_recalled):
            options["time"] = table.options["time"]
            if table.options.get("counts") is None:
                options["condition" if "condition" in options else "state"] = table.options["state"]

    def _with_rows_named(self, message: str) -> str:
        if self._keys:
            return with_records_named(message, self.frame, self._keys)
        return f"{message} Rows are counted among those kept."

    def _is_rated(self, options: Options) -> Array:
        """False where a row is known to have none of the states, and so is no inspection."""
        if not (options.get("states") and options.get("state") and self.has(options["state"])) or options.get("cut"):
            return np.ones(len(self.frame), bool)
        known = {match_key(label) for group in merged_states(options["states"]) for label in group}
        codes, labels = self.columns.labels(options["state"])
        return np.array([*(match_key(label) in known for label in labels.tolist()), False])[codes]

    def _warn_of_gaps(self, passed: Array, options: Options) -> None:
        """A test of the condition, say, keeps an asset's old inspection and removes the one that followed it."""
        try:
            with collecting_warnings():
                asset = group_rows(self.columns, self.names(options["id"]))[0]
                when, is_rated = self.columns.inspection_years(options["time"]), self._is_rated(options)
        except DataError:  # The rows at fault may be those that are removed.
            return
        first = np.full(asset.max() + 1, np.inf)
        np.fmin.at(first, asset[passed], when[passed])
        is_gap = ~passed & is_rated & (when > first[asset]) & (when <= np.fmax.reduce(when[passed]))
        if count := len(np.unique(asset[is_gap])):
            warn(
                f"--where removed later inspections of {count:,} asset(s) that it kept, so their records are neither "
                "whole nor the latest. To choose assets, test a column that is the same at every inspection."
            )

    @property
    def frame(self) -> pd.DataFrame:
        return self.columns.frame

    def keep(self, rows: Array, which: str) -> None:
        self.facts[f"Rows {which}"] = f"{len(rows):,}"
        say(f"Kept {len(rows):,} of {len(self.frame):,} rows, {which}")
        note_for_errors(self._with_rows_named)
        self.columns = replace(self.columns, frame=self.frame.take(rows).reset_index(drop=True))
        self.place(self.positions[rows])

    def place(self, positions: Array) -> None:
        """Say where the rows kept are, among those read."""
        self.positions = positions
        note_rows(self._rows.through(positions))

    def as_read(self, rows: pd.DataFrame) -> pd.DataFrame:
        """A table indexed by position among the rows kept, indexed instead by position among those read."""
        return rows.set_axis(pd.Index(self.positions[rows.index.to_numpy(np.int64)], name="row"))

    def has(self, name: Any) -> bool:
        return has_column(self.frame, name)

    def names(self, text: str) -> list[Any]:
        """The columns that a flag lists. A name with a comma in it is one column."""
        return [self.columns.find(name) for name in ([text] if self.has(text) else split(text))]

    def one_or_more(self, text: str) -> Any:
        return names if len(names := self.names(text)) > 1 else names[0]

    def key(self, text: str) -> Any:
        """One column of labels, joined from several if need be."""
        self.columns, key = with_key(self.columns, self.names(text))
        return key

    def works(self, text: str) -> Any:
        """A column, or else the table in a file of works."""
        if self.has(text) or not os.path.exists(os.path.expanduser(text)):
            return text
        say(f"Read {len(works := read_table(text)):,} works")
        return works

    def column_or_number(self, text: str) -> Any:
        return text if self.has(text) or as_number(text) is None else as_number(text)

    def years(self, text: str) -> Any:
        """A column or a number of years. 'months/12' is a column in another unit."""
        name, _, per_year = text.rpartition("/")
        if not self.has(text) and self.has(name) and 0 < (units := as_number(per_year) or 0) < np.inf:
            self.columns, made = with_column(self.columns, text, self.columns.numbers(name) / units)
            return made
        return self.column_or_number(text)

    def span(self, text: str) -> Any:
        """As `years`, or two columns of dates."""
        return self.years(text) if self.has(text) or len(split(text)) != 2 else split(text)
