"""Brings a table from the shape that an agency keeps it in to one with a row for each record.

Each step takes a table and the keywords that describe it, and gives back both as if the table had been tidy.
"""

import contextlib
import functools
import re
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import DataError, collecting_warnings, listed, warn
from ..io.spelling import READ_WITH, YEAR, folded
from .along import UNMATCHED, Matching, Sizes
from .cells import read_amounts, state_columns
from .columns import Columns, merged_states
from .findings import judge
from .frames import has_column
from .grades import band_codes, band_names, checked_limits, grade_labels, mark_codes
from .grouping import as_list, joined_labels
from .joining import first_failures, with_register
from .wide import RATING, dated_columns, lengthened
from .work_kinds import Kinds

SHAPES = ("register", "wide", "along", "cut")
REARRANGED = "Rows are counted after the table was rearranged, with one for each record."
ROWS = re.compile(r"rows? (\d+(?:, \d+)*)(, \.\.\.)? \(counting from 0\)")
_OF_RECORDS = ("asset(s) have", "asset(s) lack", "record(s)", "records of one survey")  # Not of works, say.
_SPANS = ("interval", "age", "entry", "last_sound")
_RATINGS = ("state", "before", "after")

Options = dict[str, Any]


def several(table: Columns, source: Any) -> list[Any]:
    """The columns that an argument lists; none if it is one column's name, which a tuple may be."""
    is_list = isinstance(source, list) or (isinstance(source, tuple) and not has_column(table.frame, source))
    return [table.find(name) for name in source] if is_list else []


def with_column(table: Columns, name: str, values: Any) -> tuple[Columns, str]:
    """The table with a further column, under a name that it lacks. The caller's frame is not changed."""
    while has_column(table.frame, name):
        name += "_"
    frame = table.frame.copy(deep=False)
    frame[name] = values
    return replace(table, frame=frame), name


def with_span(table: Columns, ends: list[Any]) -> tuple[Columns, Hashable]:
    """With a column of the years between two of dates, named as in 'inspected - built'."""
    if len(ends) == 1:
        return table, ends[0]
    return with_column(table, " - ".join(map(str, ends[::-1])), table.between(ends))


def with_key(table: Columns, names: list[Any]) -> tuple[Columns, Hashable]:
    """With one column of labels for several, named as in 'route,km'. It is missing where any of them is."""
    if len(names) == 1:
        return table, names[0]
    name, labels = ",".join(map(str, names)), pd.Series(joined_labels(table, names), table.frame.index, object)
    if name in table.frame.columns and table.frame[name].equals(labels):
        return table, name
    return with_column(table, name, labels)


def with_records_named(message: str, frame: pd.DataFrame, keys: list[Any]) -> str:
    """A message about a rearranged table, with each record's `keys` in place of a row that the user has not seen."""
    table = Columns(frame)
    keys = [table.find(name) for name in keys if name is not None and has_column(frame, name)]
    if not (found := ROWS.search(message)) or REARRANGED in message:
        return message
    rows = list(map(int, found[1].split(", ")))
    is_of_table = any(f"olumn {name!r}" in message for name in frame.columns if name not in keys)
    is_of_table |= any(words in message for words in _OF_RECORDS)
    if not keys or not is_of_table or max(rows) >= len(frame):
        return f"{message} {REARRANGED}"
    records = (", ".join(f"{name} {listed([frame[name].iloc[row]])}" for name in keys) for row in rows)
    named = f"the record{'s' * (len(rows) > 1)} of {'; '.join(records)}{'; ...' * bool(found[2])}"
    return message.replace(found[0], named)


@dataclass(frozen=True, eq=False)
class Shaped:
    """A table on its way to being tidy."""

    columns: Columns
    options: Options
    origins: Array | None = None  # The row of the given table that each came from, if they are not the same.
    reasons: dict[str, Array] = field(default_factory=dict)  # Rows that were left without a condition, by cause.
    sizes: Sizes | None = None  # If sections were matched, and their condition does not tell their size.

    def setting(self, columns: Columns, **options: Any) -> "Shaped":
        return replace(self, columns=columns, options=self.options | options)

    def rearranged(self, frame: pd.DataFrame, rows: Array, **options: Any) -> "Shaped":
        reasons = {reason: np.flatnonzero(np.isin(rows, own)) for reason, own in self.reasons.items()}
        origins = rows if self.origins is None else self.origins[rows]
        return Shaped(replace(self.columns, frame=frame), self.options | options, origins, reasons)

    def explained(self, excluded: pd.DataFrame) -> pd.DataFrame:
        """A list of the rows left out, with the true cause where a step left a row without its condition."""
        for reason, rows in self.reasons.items():
            excluded = excluded.assign(reason=excluded["reason"].mask(excluded.index.isin(rows), reason))
        return excluded

    @contextlib.contextmanager
    def counting_rows(self) -> Iterator[None]:
        """Messages name rows of the tidy table, which the user has not seen."""
        if self.origins is None:
            yield
            return
        frame, keys = self.columns.frame, [*as_list(self.options.get("id")), self.options.get("time")]
        try:
            with collecting_warnings() as messages:
                yield
        except DataError as error:
            raise DataError(with_records_named(str(error), frame, keys)) from None
        finally:
            for message in messages:
                warn(with_records_named(message, frame, keys))

    def labelled(self, role: str, name: str, codes: Array, labels: list[Any], states: Any) -> "Shaped":
        """With a new column of ratings as `role`."""
        columns, name = with_column(self.columns, name, pd.Categorical.from_codes(codes, pd.Index(labels, object)))
        return self.setting(columns, **{role: name, "states": labels if states is None else states})


def _joined(table: Shaped, register: Any) -> Shaped:
    columns, id = table.columns, as_list(table.options.get("id"))
    if table.options.get("renewed") is not None:
        return table.rearranged(*first_failures(columns, register, id, table.options["renewed"]))
    return table.setting(replace(columns, frame=with_register(columns, register, id)))


def wide_names(options: Mapping[str, Any]) -> Options:
    """The columns that `wide` makes, as `time` and `state` name them or else by default."""
    names: Options = {"time": YEAR} | ({} if options.get("counts") is not None else {"state": RATING})
    return names | {role: options[role] for role in names if options.get(role) is not None}


def _long(table: Shaped) -> Shaped:
    names = wide_names(table.options)
    values = as_list(names.get("state", table.options.get("counts")))
    return table.rearranged(*lengthened(table.columns.frame, names["time"], values), **names)


def arranged(columns: Columns, options: Mapping[str, Any]) -> Shaped:
    """With a row for each record and all its columns, after `register` and `wide`. The table's `attrs` say so."""
    table = Shaped(columns, {name: value for name, value in options.items() if name not in ("register", "wide")})
    if not isinstance(wide := options.get("wide") or False, bool | np.bool_):
        raise DataError(f"wide must be True or False, not {wide!r}. state= chooses among columns such as pci_2019.")
    if (register := options.get("register")) is not None:
        table = _joined(table, register)
    table = _long(table) if wide else table
    if done := dict.fromkeys(["register"] * (register is not None) + ["wide"] * bool(wide), True):
        attrs = table.columns.frame.attrs | columns.frame.attrs
        table.columns.frame.attrs = attrs | {READ_WITH: columns.frame.attrs.get(READ_WITH, {}) | done}
    return table


def _marked(table: Shaped, names: list[Any]) -> Shaped:
    if len(names) == 1:
        return table.setting(table.columns, state=names[0])
    states, (codes, reasons) = table.options.get("states"), mark_codes(table.columns, names)
    table = replace(table, reasons=table.reasons | reasons)
    return table.labelled("state", "mark", codes, grade_labels(names, states, "A mark"), states)


def _matched(table: Shaped, along: Any, is_measure: bool) -> Shaped:
    columns, options = table.columns, table.options
    id, along = ([columns.find(name) for name in as_list(names)] for names in (options.get("id"), along))
    if options.get("time") is None:
        raise DataError("along= needs time=, to tell the surveys apart.")

    def matching(is_rated: Array) -> Matching:
        return Matching.of(columns, id, along, options["time"], is_rated)

    values: dict[Hashable, Array] = {}
    are_shares = True
    if options.get("counts") is not None:
        names = state_columns(options["counts"], total := options.get("total"), "counts")
        amounts = np.empty((len(names) + (total is not None), len(columns.frame)))
        read_amounts(noted := columns.noting(), names, total, amounts)
        judge([noted.digest()])
        impossible = noted.findings.impossible() if noted.findings else ()
        table = replace(table, reasons={reason: rows for rows, reason in impossible})
        found = matching(amounts.sum(axis=0) > 0)
        amounts = found.amounts(amounts, are_shares := columns.is_constant(total) or found.are_shares(amounts))
        values = dict(zip(map(columns.find, names), amounts[-len(names) :], strict=True))
        if total is not None and not columns.is_constant(total):
            values[columns.find(total)] = amounts.sum(axis=0)
    elif is_measure:
        measure = columns.measure(state := columns.find(options["state"]))
        values[state] = (found := matching(~np.isnan(measure))).mean(measure)
    else:
        groups = merged_states(options.get("states"))
        codes = columns.states(state := columns.find(options["state"]), groups)
        values[state] = np.array([group[0] for group in groups], object)[(found := matching(codes >= 0)).median(codes)]
    frame, repaired = found.table(columns, values), options.get("repaired")
    kinds, dated = Kinds.of(options.get("renewed_by")), dict[Hashable, Any]()
    if options.get("built") is not None:
        dated |= found.built(columns, options["built"])
    if not isinstance(repaired, Hashable):
        works = Columns.of(repaired, columns.missing, columns.dates)
        table = table.setting(columns, repaired=found.works(works, options["time"], kinds))
    elif repaired is not None:
        dated |= found.repaired(columns, repaired, kinds)
    for name, cells in dated.items():
        frame[name] = cells
    table = table.rearranged(frame, found.origins, id=[*id, *along])
    unmatched = len(found.main) + found.left.searchsorted(found.unmatched)
    return replace(table, reasons=table.reasons | {UNMATCHED: unmatched}, sizes=found.sizes if are_shares else None)


def _banded(table: Shaped, cut: Any) -> Shaped:
    limits, states = checked_limits(cut), table.options.get("states")
    labels = grade_labels(band_names(limits), states, "cut=", is_ordered=len(limits) > 1)
    for role in [role for role in _RATINGS if role in table.options]:
        codes = band_codes(table.columns.measure(name := table.options[role]), limits)
        table = table.labelled(role, f"{name} band", codes, labels, states)
    return table


def _check_time(columns: Columns, time: Any) -> None:
    """Says which shape a table may have, if it lacks the dates."""
    if not isinstance(time, str) or has_column(columns.frame, time):
        return
    try:
        columns.find(time)
    except DataError as error:
        if any(len(own) > 1 for own in dated_columns(columns.frame).values()):
            raise DataError(f"{error} If it has a column for each year, pass wide=True.") from None
        if folded(time) == YEAR:
            raise DataError(f"{error} If the year is in each file's name, read with year_from_name=True.") from None


def warn_if_recut(tidy: Shaped, options: Mapping[str, Any]) -> None:
    """Of an id that seems to be a route and two distances, which seldom recur."""
    id, frame = as_list(options.get("id")), tidy.columns.frame
    if len(id) < 3 or any(options.get(name) is not None for name in ("along", "built")):
        return
    single = int((~frame[tidy.options["id"]].duplicated(keep=False)).sum())
    if 2 * single > len(frame):
        warn(
            f"{single:,} of {len(frame):,} rows are their asset's only one. If each survey cuts the sections "
            f"differently, give {listed(id[:-2])} as id= and the distances {listed(id[-2:])} as along=."
        )


def shaped(columns: Columns, options: Mapping[str, Any]) -> Shaped:
    """With the condition and each span of time in a column of its own. An id may still be several columns."""
    along, cut = options.get("along"), options.get("cut")
    table = arranged(columns, {name: value for name, value in options.items() if name not in ("along", "cut")})
    _check_time(table.columns, table.options.get("time"))
    with table.counting_rows():
        if marks := several(table.columns, table.options.get("state")):
            if cut is not None and len(marks) > 1:
                raise DataError("cut= needs the one column of a measure, not columns of marks.")
            table = _marked(table, marks)
        if along is not None:
            table = _matched(table, along, cut is not None)
        if cut is not None:
            table = _banded(table, cut)
        for role in _SPANS if "installed" not in options else ():
            if ends := several(table.columns, table.options.get(role)):
                columns, name = with_span(table.columns, ends)
                table = table.setting(columns, **{role: name})
    return table


def keyed(table: Shaped) -> Shaped:
    """With an id of several columns as one, in any table of works too."""
    if not (names := several(table.columns, id := table.options.get("id"))):
        return table.setting(table.columns, id=None) if isinstance(id, list | tuple) and not id else table
    (columns, key), repaired = with_key(table.columns, names), table.options.get("repaired")
    if len(names) == 1 or isinstance(repaired, Hashable):
        return table.setting(columns, id=key)
    try:
        works = Columns.of(repaired, columns.missing, columns.dates)
        others = works.frame.drop(columns=[works.find(name) for name in names])
    except DataError as error:
        raise DataError(f"repaired must be a column, or a table with the columns of id= and dates. {error}") from None
    return table.setting(columns, id=key, repaired=others.assign(**{str(key): joined_labels(works, names)}))


def _tidy_part(frame: pd.DataFrame, options: Options) -> pd.DataFrame:
    columns = Columns.of(frame, options.get("missing", ()), options.get("dates"))
    return keyed(shaped(replace(columns, is_reread=True), options)).columns.frame


def shaped_partitions(table: Any, options: Options) -> tuple[Any, Options]:
    """`keyed` and `shaped` for a Dask table, as far as each row can be read by itself."""
    empty = Columns.of(table._meta, options.get("missing", ()), options.get("dates"))
    whole = [name for name in SHAPES[:-1] if options.get(name) is not None and options[name] is not False]
    sources = [several(empty, options.get(role)) for role in (*_SPANS, "state")]
    if options.get("cut") is not None:
        sources.append([options[role] for role in _RATINGS if role in options])
    texts = [name for names in sources for name in names if empty.series(name).dtype.kind not in "biufM"]
    if whole or texts:
        cause = f"{whole[0]}=" if whole else f"Working from the text in column {texts[0]!r}"
        raise DataError(f"{cause} needs the table in memory. Call .compute() on the Dask table first.")
    tidy = keyed(shaped(empty, options))
    if tidy.columns.frame is not empty.frame:
        table = table.map_partitions(functools.partial(_tidy_part, options=options), meta=tidy.columns.frame)
    return table, tidy.options


def with_groups(table: Columns, group: Hashable | None) -> Columns:
    """With a model's column of groups, if that is the key of several which the table has."""
    if not isinstance(group, str) or has_column(table.frame, group):
        return table
    names = group.split(",")
    if not all(has_column(table.frame, name) for name in names):
        return table
    return with_column(table, group, pd.Series(joined_labels(table, names), table.frame.index, object))[0]
