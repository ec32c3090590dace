"""Chooses each asset's latest valid inspection from a table of inspections, by the rules that pairing follows."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import DataError, listed, rows_at, warn
from .building import renewal_column
from .columns import Columns
from .grouping import as_list, group_rows
from .observations import Sieve
from .pairing import sort_inspections
from .repairs import CALENDAR_YEARS
from .shapes import several, with_span

_USUAL_WAIT = 5.0  # Years between inspections, where no asset has two.


class Latest(NamedTuple):
    rows: Array  # In the table's order.
    when: Array  # Of each, in years.
    wait: float  # Nine in ten intervals between inspections are at most this long.
    is_renewed: Array | None = None  # Whether each has been renewed since, if renewals are known.

    @classmethod
    def of(cls, table: Columns, id: Any, time: Hashable, damage: Array, dated_by: Sequence[Any] = ()) -> "Latest":
        """`damage` is NaN for a row that is not valid, and decides between an asset's rows of one date.

        A marked rebuilding leaves an asset out, unless its column is among the `dated_by`, from which it starts anew.
        """
        if not as_list(id):
            raise DataError("time= needs id=, to tell which inspections are of one asset.")
        asset, when = asset_codes(table, id), table.inspection_years(time)
        sieve = Sieve(np.arange(len(asset)))
        sieve.drop_missing(asset, when)
        if undated := np.count_nonzero(~sieve.keep):
            warn(f"Left out {undated:,} row(s) that lack {' or '.join(map(repr, [*as_list(id), time]))}.")
        sieve.drop_missing(damage)
        rows, follows = sort_inspections(table, asset, when, damage, sieve)
        if not len(rows):
            raise DataError(f"No row has {listed([*as_list(id), time])} and a condition.")
        last, waits = np.sort(rows[~np.append(follows[1:], False)]), np.diff(when[rows])[follows[1:]]
        if lost := np.count_nonzero(np.bincount(asset[asset >= 0])) - len(last):
            warn(f"{lost:,} asset(s) have no usable inspection, and are left out.")
        if renewal_column(table) not in [table.find(n) for n in dated_by if isinstance(n, Hashable) and n is not None]:
            last = _since_renewal(table, asset, when, last)
        return cls.with_waits(last, when[last], waits)

    @classmethod
    def with_waits(cls, rows: Array, when: Array, waits: Array) -> "Latest":
        """`waits` are all the intervals between inspections."""
        # Surveys far apart do not make a cycle that long, if nearly all assets were seen in the last of them.
        longest = max(_USUAL_WAIT, 2 * float(np.quantile(when.max() - when, 0.75)))
        return cls(rows, when, float(np.clip(np.quantile(waits, 0.9), 1, longest)) if len(waits) else _USUAL_WAIT)

    @property
    def now(self) -> float:
        return float(self.when.max())

    @property
    def since(self) -> Array:
        return self.now - self.when

    @property
    def stale(self) -> Array:
        """Whether each asset has missed an inspection."""
        return self.since >= self.wait - 1e-9

    @property
    def ages(self) -> str:
        return (
            f"Year 0 is the latest inspection of all ({self.now:.1f}). Each asset's own is a median of "
            f"{np.median(self.since):.1f} years before that, and at most {self.since.max():.1f}."
        )

    def warn_if_stale(self, advice: str) -> None:
        if len(ages := self.since[self.stale]):
            ago = " to ".join(dict.fromkeys(f"{years:.0f}" for years in (ages.min(), ages.max())))
            warn(
                f"{len(ages):,} of the {len(self.rows):,} assets were last inspected {ago} year{'s' * (ago != '1')} "
                f"before the latest inspection ({self.now:.1f}), and may have been repaired or be gone. {advice}"
            )


def _since_renewal(table: Columns, asset: Array, when: Array, last: Array) -> Array:
    """Without the ratings of a structure that any record of the asset shows to have been rebuilt since."""
    if (name := renewal_column(table)) is None:
        return last
    renewed = np.full(asset.max() + 2, -np.inf)
    np.fmax.at(renewed, asset, table.years(name))
    if (is_old := renewed[asset[last]] > when[last]).all():
        raise DataError(f"No asset has been rated since it was rebuilt, by the dates in column {name!r}.")
    if is_old.any():
        warn(f"Left out {is_old.sum():,} asset(s) that were rebuilt after their last rating: {rows_at(last[is_old])}.")
    return last[~is_old]


def asset_codes(table: Columns, id: Any) -> Array:
    """-1 where any of the columns is missing."""
    codes = [table.labels(name)[0] for name in as_list(id)]
    return codes[0] if len(codes) == 1 else np.where(np.min(codes, axis=0) < 0, -1, group_rows(table, id)[0])


def warn_of_repeats(table: Columns, id: Any, fitted_id: Hashable | None, advice: str) -> None:
    """Of rows that are of one asset, by `id` or else by the column that identified the assets fitted."""
    if not (names := as_list(id) or [name for name in [fitted_id] if name in table.frame.columns]):
        return
    if len(names) == 1 and pd.Index(table.frame[table.find(names[0])]).is_unique:  # The quick and usual case.
        return
    codes = asset_codes(table, names)
    if repeats := np.count_nonzero(codes >= 0) - np.count_nonzero(np.bincount(codes[codes >= 0])):
        warn(f"{repeats:,} row(s) repeat an asset, and count as further assets. {advice}")


def elapsed_years(table: Columns, source: Any, role: str, argument: str) -> Array:
    """A column or a number of years that have passed, which calendar years are not; or two columns of dates."""
    if ends := several(table, source):
        table, source = with_span(table, ends)
    values = table.amounts(source, role)
    if len(known := values[values > 0]) and CALENDAR_YEARS[0] <= known.min() and known.max() <= CALENDAR_YEARS[1]:
        instead = ", or pass the date as time= with id=" * (argument == "since")
        raise DataError(
            f"{argument}={source!r} holds calendar years, such as {known[0]:g}, but must hold the years that have "
            f"passed. Subtract them from this year{instead}."
        )
    return values
