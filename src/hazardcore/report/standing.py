"""The assets of a report as they stand: who they are, how they were last found, and when."""

import math
import re
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Array
from ..data.date_text import DAYS_A_YEAR
from ..data.grouping import as_list, group_rows
from ..data.observations import Observations
from ..data.repairs import CALENDAR_YEARS
from ..errors import DataError
from ..forecast.arguments import state_number
from ..io.sheet_rows import SheetRows
from ..states.inventory import report_lacking
from ..states.network import Outset
from . import rounding
from .grid import Column, as_written
from .page import Page
from .words import Words

DECADE = 10

_WORD = re.compile(r"[a-z]{3}|[\u3040-\u9fff]{2}")  # A state that is named by one reads as an adjective.
MOST_OMITTED = 0.25  # Of the assets. Without more, the others would not stand for the network.
MOSTLY = 0.5
_DAYS_OF_MONTHLY_DATES = 3  # Dates that name only a month all fall on about one day of it.


@dataclass(frozen=True)
class Listing:
    """A table of assets or their observations, with the keywords that a forecast reads it by."""

    table: Any
    reading: dict[str, Any] = field(default_factory=dict)
    amount: Any = None
    by: Any = None
    is_asked_for: bool = True  # Otherwise a report can do without it.
    weight: Hashable | None = None  # The column of how many assets each row stands for.
    may_repeat: bool = False  # Whether nothing says that the rows are of different assets.

    def rows(self, rows: SheetRows) -> SheetRows:
        return rows.through(self.table.origins) if isinstance(self.table, Observations) else rows

    def unit(self, page: Page) -> str | None:
        """What assets are measured in, if they are not just counted."""
        return page.unit or self.amount if isinstance(self.amount, str) else None

    def totalled(self, **changes: Any) -> dict[str, Any]:
        """The keywords of a forecast of totals."""
        return self.reading | ({} if self.amount is None else {"amount": self.amount}) | changes


class Calendar(NamedTuple):
    now: float | None = None  # The date of year 0, if it is known.

    @classmethod
    def of(cls, now: float | None) -> "Calendar":
        return cls(now if now is not None and CALENDAR_YEARS[0] <= now <= CALENDAR_YEARS[1] else None)

    @property
    def first(self) -> int | None:
        return None if self.now is None else math.floor(self.now)

    def year(self, ahead: float) -> str:
        return f"{(self.first or 0) + ahead:g}"

    def when(self, say: Words, ahead: int) -> str:
        if self.now is not None:
            return say("in {year}", year=self.year(ahead))
        return say("in {n} year[|s]", n=ahead) if ahead else say("now")

    @property
    def part(self) -> float:
        """How much of this year is gone. Where dates are bare years it is 0, and a wait runs to a year's survey."""
        return (self.now or 0) % 1

    def within(self, say: Words, ahead: int) -> str:
        if self.now is None:
            return say("within {n} year[|s]", n=ahead)
        year = self.year(ahead)
        return say("by the end of {year}", year=year) if self.part else say("by {year}", year=year)

    def column(self, say: Words, years: Any) -> Column:
        return Column(say("Years from now") if self.now is None else say("Year"), years, self.year, True)

    @property
    def decade(self) -> tuple[Array, Array]:
        """The years that the next ten touch, counted from 0, and the wait until each ends."""
        years = np.arange(0 if self.part else 1, DECADE + 1)
        return years, years + -self.part % 1

    def year_of(self, waits: Array) -> Array:
        """The year, counted from 0, in which each wait ends."""
        return np.floor(self.part + waits) if self.part else np.ceil(waits)


def end_of(times: Array) -> float:
    """Where the records end, but for the last hundredth, which may be strays or misprints."""
    return float(np.quantile(times, 0.99, method="higher"))


def dates(title: str, years: Array) -> Column:
    """As precisely as they seem to have been given."""
    if (years % 1 == 0).all() or not CALENDAR_YEARS[0] <= years.min() <= years.max() <= CALENDAR_YEARS[1]:
        return Column(title, years, lambda year: f"{year:.6g}")
    days = np.datetime64("2000-01-01") + np.floor((years - 2000) * DAYS_A_YEAR + 1e-4).astype("timedelta64[D]")
    is_monthly = len(np.unique(days - days.astype("datetime64[M]"))) <= _DAYS_OF_MONTHLY_DATES < len(np.unique(days))
    return Column(title, days.astype("datetime64[M]" if is_monthly else "datetime64[D]").astype(str))


@dataclass(frozen=True, eq=False)
class Standing:
    """Every array has an entry for each asset, in the order of an unranked repair table."""

    outset: Outset
    listing: Listing
    rows: SheetRows

    def __len__(self) -> int:
        return len(self.outset.inventory.usable)

    @property
    def states(self) -> list[Any]:
        return self.outset.forecaster.scale.names

    @property
    def calendar(self) -> Calendar:
        latest, since = self.outset.inventory.latest, self.outset.where.since
        return Calendar.of(None if latest is None or since != 0 else latest.now)

    def _column(self, name: Any) -> Array:
        return self.outset.inventory.table.amounts(1 if name is None else name, "amount")

    @cached_property
    def numbers(self) -> Array:
        """How many assets each row stands for."""
        return np.nan_to_num(self._column(self.listing.weight))

    @cached_property
    def sizes(self) -> Array:
        """NaN where the amount is missing."""
        return self._column(self.listing.amount) * self.numbers

    @property
    def stale_share(self) -> float:
        latest = self.outset.inventory.latest
        return 0.0 if latest is None else float(latest.stale.mean())

    def totals(self, times: Array) -> tuple[Array, int]:
        """Expected amounts (group, time, state), and how many assets they omit since the fit cannot forecast them."""
        (inventory, *_, network), (codes, groups) = self.outset, self.groups()
        assert network is not None
        usable, is_unknown = inventory.usable, network.forecaster.is_unknown(inventory.columns)
        sized = inventory._replace(amounts=inventory.amounts * np.nan_to_num(self.sizes[usable]))
        totals = network.totals(sized, 2 * codes[usable] + is_unknown, 2 * len(groups), np.asarray(times, float))[0]
        if np.isnan(totals[1::2]).any() and is_unknown.mean() < MOST_OMITTED:
            return totals[::2], int(is_unknown.sum())
        return totals[::2] + totals[1::2], 0

    def report_lacking(self) -> None:
        is_lacking = ~self.outset.inventory.usable | np.isnan(self.sizes)
        needs = "a condition or a covariate"
        if np.isnan(self.sizes).any():
            needs = f"a condition, a covariate or {self.listing.amount!r}"
        report_lacking(self.outset.inventory.positions(is_lacking), len(self), "they are left out of the totals", needs)

    @property
    def found(self) -> Array:
        """Amounts (state, asset) at the last inspection; NaN for an asset that cannot be forecast."""
        inventory = self.outset.inventory
        found = np.full((len(self.states), len(self)), np.nan)
        found[:, inventory.usable] = inventory.amounts
        return found

    def places(self, positions: Array) -> Array:
        """Of the assets at these positions in the user's table."""
        places = pd.Index(self.outset.inventory.positions(np.ones(len(self), bool))).get_indexer(positions)
        if (places < 0).any():
            raise DataError("The table of assets has been changed since the plan was made. Plan again.")
        return places

    def groups(self) -> tuple[Array, list[str]]:
        codes, labels = group_rows(self.outset.inventory.table, self.listing.by)
        return codes, group_names(labels)

    def identity(self, say: Words) -> list[Column]:
        table, inventory = self.outset.inventory.table, self.outset.inventory
        if names := [table.find(name) for name in as_list(self.outset.where.id)]:
            return [Column(name, table.frame[name].array, as_written) for name in names]
        return row_columns(say, self.rows, inventory.positions(np.ones(len(self), bool)))

    def last_seen(self, page: Page, poor: int) -> list[Column]:
        say, latest, found = page.say, self.outset.inventory.latest, self.found
        if self.outset.forecaster.scale.is_rated and not isinstance(self.outset.where.condition, list | tuple):
            names = [*map(say.state, self.states), say("repaired since")]
            codes = np.where(np.isnan(found[0]), -1, np.nan_to_num(found).argmax(axis=0))
            if latest is not None and latest.is_renewed is not None:
                codes[latest.is_renewed] = len(found)
            columns = [Column(say("Last condition"), pd.Categorical.from_codes(codes, names), None, True)]
        else:
            with np.errstate(invalid="ignore"):
                shares = {state: found[state:].sum(axis=0) / found.sum(axis=0) for state in (1, poor)}
            columns = [
                Column(say("Last found {poor}", poor=poor_name(say, self.states, state)), share, rounding.percent)
                for state, share in shares.items()
            ]
        return columns + ([] if latest is None else [dates(say("Last inspected"), latest.when)])


def group_names(labels: pd.DataFrame) -> list[str]:
    rows = labels.astype(object).where(labels.notna(), rounding.DASH).to_numpy()
    return [" / ".join(map(as_written, row)) for row in rows]


def row_columns(say: Words, rows: SheetRows, positions: Array) -> list[Column]:
    files, numbers = rows.of(positions)
    return [Column(say("File"), files, None, True)] * (files is not None) + [Column(say("Row"), numbers, str)]


def poor_state(state: Any, states: list[Any]) -> int:
    if not (number := state_number(state, states)):
        raise DataError(f"The best state, {states[0]!r}, cannot count as poor. Name a worse one.")
    return number


def state_name(say: Words, state: Any) -> str:
    return (
        say("“{state}”", state=say.state(state)) if _WORD.search(str(state)) else say("state {state}", state=str(state))
    )


def poor_name(say: Words, states: list[Any], poor: int, *, is_noun: bool = False) -> str:
    """By default, as it follows "is"."""
    name = state_name(say, states[poor])
    name = name if is_noun or _WORD.search(str(states[poor])) else say("in {state}", state=name)
    return name if poor == len(states) - 1 else say("{state} or worse", state=name)
