"""Results as text, JSON and CSV."""

import contextlib
import json
import math
import os
import re
import sys
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any

import click
import numpy as np
import pandas as pd

from ..errors import DataError
from ..fitting.content import Table, with_index
from ..io.files import matches
from ..io.sheet_rows import SheetRows
from ..report.origin import Caution, Origin
from ..report.page import REPORT, Page
from ..report.tables import as_text, printable
from ..storage.archive import SAVED_FIT
from ..storage.maps import MAP
from ..storage.replacing import Output, replacing
from .console import cautions, flag, say
from .options import Options, given, refuse

_OUTPUTS = {
    "save": SAVED_FIT,
    "report": REPORT,
    "map": MAP,
    "excluded": Output("a list of excluded rows", re.compile(rb"\A\xef\xbb\xbfrow,reason[,\r]").match),
    "groups": Output(
        "a list of groups", re.compile(rb"\A\xef\xbb\xbf[^\r]*,multiplier,lower,upper,expected_life,").match
    ),
    "works": Output(
        "a plan's list of works", re.compile(rb"\A\xef\xbb\xbf[^\r]*,year,treatment,cost,condition,reason,").match
    ),
    "mistakes": Output(
        "a list of likely mistakes", re.compile(rb"\A\xef\xbb\xbf[^\r]*,recorded,likely,probability\r").match
    ),
}
_MOST_LINES = 120
_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@＝＋－＠]")
_NUMERAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def plain(value: Any) -> Any:
    """For JSON, which has neither NaN nor infinity: null is "no estimate", so "never" needs another spelling."""
    if isinstance(value, pd.DataFrame):
        names = [str(name) for name in value.columns]
        columns = [map(plain, column.tolist()) for _, column in value.items()]
        return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    if value is pd.NA or value is pd.NaT:
        return None
    return value if isinstance(value, str | int | float | None) else str(value)


def _inert(cell: Any) -> Any:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe comes first."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) and not _NUMERAL.fullmatch(cell) else cell


def as_csv(frame: pd.DataFrame) -> str:
    columns = {}
    for k, (_, column) in enumerate(frame.reset_index(drop=True).items()):
        is_plain = column.dtype.kind in "biufMm"
        columns[k] = column if is_plain else pd.Series([_inert(cell) for cell in column.tolist()], dtype=object)
    header = [_inert(str(name)) for name in frame.columns]
    # This line ending, the standard's, also makes a cell with a bare carriage return get its quotes.
    return pd.DataFrame(columns).to_csv(index=False, header=header, lineterminator="\r\n")


def _identity(path: str) -> Hashable:
    """Equal for every name of one file, links included."""
    if not os.path.isfile(path):
        return os.path.realpath(path)
    found = os.stat(path)
    return (found.st_dev, found.st_ino) if found.st_ino else os.path.realpath(path)


def check_outputs(options: Options, inputs: Iterable[str]) -> None:
    """Refuse now to write over an input or a file of another kind, or to write one file twice."""
    if options.get("json"):
        refuse(options, ["csv"], "with --json")
    if not options.get("report"):
        refuse(options, ("language", "title", "no_backtest", "poor", "unit", "currency"), "without --report")
    if not options.get("amount"):
        refuse(options, ["unit"], "without --amount")
    taken = set[Hashable]()
    for name in [*inputs, *filter(os.path.exists, given(options, ["repaired", "register"]).values())]:
        with contextlib.suppress(DataError):  # Its reader will explain.
            taken.update(map(_identity, matches(name)))
    for name, path in given(options, _OUTPUTS).items():
        if _identity(path) in taken:
            raise click.UsageError(f"{flag(name)} would overwrite {path}, which this command also uses.")
        _OUTPUTS[name].check_replaceable(path)
        taken.add(_identity(path))


@contextlib.contextmanager
def writing_afterwards() -> Iterator[Callable[[Callable[[], None]], object]]:
    """Gives a function that defers a write until the results are shown. Each is tried, whatever else fails."""
    writes: list[Callable[[], None]] = []
    try:
        yield writes.append
    finally:
        with contextlib.ExitStack() as stack:
            for write in reversed(writes):
                stack.callback(write)


def write_csv(frame: pd.DataFrame, options: Options, name: str) -> None:
    """To the file of the flag `name`, with a byte-order mark, without which Excel misreads UTF-8."""
    with replacing(options[name], _OUTPUTS[name]) as file:
        file.write(as_csv(frame).encode("utf-8-sig", "replace"))
    say(f"Wrote {len(frame):,} row(s) to {options[name]}")


def new_page(options: Options, facts: dict[str, str]) -> Page:
    """For this command's report, with the warnings so far."""
    say("Making the report")
    meta, files = (
        click.get_current_context().meta,
        [path if "*" in path else os.path.basename(path) for path in options.get("files") or ()],
    )
    warned = [Caution(text, rows or SheetRows()) for text, rows in meta["original cautions"]]
    name = ", ".join(files[:3]) + ", ..." * (len(files) > 3)
    return Page(
        Origin(name, facts, meta["command"], meta.get("sheet rows") or SheetRows(), warned),
        options.get("language") or "en",
        options.get("unit"),
        options.get("currency"),
    )


def write_report(page: Page, options: Options) -> None:
    page.write(options["report"], options.get("title"))
    say(f"Wrote the report to {options['report']}")


def excluded_rows(excluded: pd.DataFrame) -> pd.DataFrame:
    """With the position and the reason first."""
    reason = excluded.get("reason", pd.Series(dtype=object))
    return with_index(pd.concat([reason.rename("reason"), excluded.drop(columns="reason", errors="ignore")], axis=1))


def show(text: Any) -> None:
    """Text for a person, whose terminal may not have every letter."""
    encoding = sys.stdout.encoding or "utf-8"
    click.echo(printable(text).encode(encoding, "backslashreplace").decode(encoding))


def show_table(table: Table) -> None:
    rest = len(table.shown) - _MOST_LINES
    more = f"\n... and {rest:,} more rows; --csv gives all." if rest > 0 else ""
    show(f"\n{table.title}\n{as_text(table.shown.head(_MOST_LINES))}{more}")


def print_for_programs(options: Options, facts: dict[str, Any], tables: list[Table]) -> bool:
    """Print JSON or CSV, always as UTF-8, if either was asked for."""
    if options["json"]:
        document = {**facts, "warnings": cautions(), **{table.name: table.frame for table in tables}}
        text = json.dumps(plain(document), ensure_ascii=False, allow_nan=False) + "\n"
    elif options["csv"]:
        text = as_csv(tables[0].frame)
    else:
        return False
    click.echo(text.encode(errors="replace"), nl=False)
    return True


def print_tables(options: Options, facts: dict[str, Any], lead: str, tables: list[Table]) -> None:
    if not print_for_programs(options, facts, tables):
        show(lead)
        for table in tables:
            show_table(table)
