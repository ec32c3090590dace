"""From files and flags to a table: reading, filtering, and the columns that flags derive."""

import operator
import os
import re
from dataclasses import replace
from typing import Any

import click
import numpy as np
import pandas as pd

from ..arrays import Array
from ..data.columns import Columns
from ..data.distinct import match_key
from ..data.grouping import group_rows, joined_labels
from ..errors import DataError, collecting_warnings, listed, warn
from ..io.nbe import read_nbe
from ..io.nbi import read_nbi
from ..io.table import read_table
from .console import note_for_errors, say
from .options import Options, given, refuse, split

_READERS: dict[str, tuple[Any, tuple[str, ...]]] = {
    "table": (read_table, ("header", "names", "sheet", "encoding", "separator", "decimal")),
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


def _read(options: Options) -> pd.DataFrame:
    reader, own = _READERS[kind := options["format"] or "table"]
    refuse(options, [n for _, names in _READERS.values() for n in names if n not in own], f"with --format {kind}")
    settings = given(options, own)
    if settings.get("header") == "none":
        settings["header"] = False
    if len(settings.get("year", ())) == 1:
        settings["year"] = settings["year"][0]
    return reader(list(options["files"]), **settings)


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

    def __init__(self, options: Options) -> None:
        self.columns = Columns.of(_read(options), options["missing"], options["dates"])
        self.positions = np.arange(len(self.frame))  # Of the rows kept, among those read.
        self._joined: dict[str, list[Any]] = {}  # The columns that each key was made of.
        self.facts = {"Files": ", ".join(options["files"]), "Rows read": f"{len(self.frame):,}"}
        say(f"Read {len(self.frame):,} rows")
        if tests := options["where"]:
            passed = np.logical_and.reduce([_passes(self.columns, test) for test in tests])
            if not passed.any():
                raise DataError(f"No row passes --where {' and '.join(map(repr, tests))}.")
            if options.get("id") and options.get("time"):
                self._warn_of_gaps(passed, options["id"], options["time"])
            self.keep(np.flatnonzero(passed), f"where {' and '.join(tests)}")

    def _warn_of_gaps(self, passed: Array, id: str, time: str) -> None:
        """A test of the condition, say, keeps an asset's old inspection and removes the one that followed it."""
        try:
            with collecting_warnings():
                asset, when = group_rows(self.columns, self.names(id))[0], self.columns.years(time)
        except DataError:  # The rows at fault may be those that are removed.
            return
        first = np.full(asset.max() + 1, np.inf)
        np.fmin.at(first, asset[passed], when[passed])
        is_gap = ~passed & (when > first[asset]) & (when <= np.fmax.reduce(when[passed]))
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
        note_for_errors("Rows are counted among those kept.")
        self.columns = replace(self.columns, frame=self.frame.take(rows).reset_index(drop=True))
        self.positions = self.positions[rows]

    def as_read(self, rows: pd.DataFrame) -> pd.DataFrame:
        """A table indexed by position among the rows kept, indexed instead by position among those read."""
        return rows.set_axis(pd.Index(self.positions[rows.index.to_numpy(np.int64)], name="row"))

    def has(self, name: Any) -> bool:
        try:
            self.columns.find(name)
        except DataError:
            return False
        return True

    def add(self, name: str, values: Any) -> str:
        while self.has(name):
            name += "_"
        frame = pd.concat([self.frame, pd.Series(values, name=name)], axis=1)
        frame.attrs = self.frame.attrs
        self.columns = replace(self.columns, frame=frame)
        return name

    def names(self, text: str) -> list[Any]:
        """The columns that a flag lists. A name with a comma in it is one column."""
        return [self.columns.find(name) for name in ([text] if self.has(text) else split(text))]

    def key(self, text: str) -> Any:
        """One column of labels, joined from several if need be. It is missing where any of them is."""
        if len(names := self.names(text)) == 1:
            return names[0]
        key = self.add(",".join(map(str, names)), pd.Series(joined_labels(self.columns, names), dtype=object))
        self._joined[key] = names
        return key

    def works(self, text: str, id: str | None = None) -> Any:
        """A column, or else the table in a file of works. If `id` is a joined key, the works get it too."""
        if self.has(text) or not os.path.exists(os.path.expanduser(text)):
            return text
        works = Columns.of(read_table(text), self.columns.missing, self.columns.dates)
        say(f"Read {len(works.frame):,} works")
        if id is None or id not in self._joined:
            return works.frame
        try:
            names = [works.find(name) for name in self._joined[id]]
        except DataError as error:
            raise DataError(f"The file of works must have the columns of --id. {error}") from None
        return works.frame.drop(columns=names).assign(**{id: joined_labels(works, names)})

    def column_or_number(self, text: str) -> Any:
        return text if self.has(text) or as_number(text) is None else as_number(text)

    def span(self, text: str) -> Any:
        """A column or a number of years, or the years from one column of dates to another."""
        if self.has(text) or len(ends := split(text)) != 2:
            return self.column_or_number(text)
        return self.add(f"{ends[1]} - {ends[0]}", self.columns.years(ends[1]) - self.columns.years(ends[0]))

    def cut(self, name: str, limits: list[float]) -> tuple[str, list[str]]:
        """A column of the bands in which a measure lies, and their labels from best to worst."""
        rising = sorted(set(limits))
        if limits not in (rising, rising[::-1]):
            raise click.UsageError("--cut must rise, or fall, all the way from the best state to the worst.")
        bands = [f"under {rising[0]}", *map("{} to {}".format, rising, rising[1:]), f"{rising[-1]} or more"]
        values = self.columns.measure(name)
        codes = np.where(np.isnan(values), -1, np.searchsorted(rising, values, side="right"))
        column = self.add(f"{name} band", pd.Categorical.from_codes(codes, bands))
        return column, bands if limits == rising else bands[::-1]
