"""Reads when assets were last seen sound, which bounds a failure that was found at a later inspection."""

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .columns import Columns
from .findings import Fault
from .observations import Sieve

_REVERSED = "Correct it, or swap the two columns if they are the wrong way round."


def ranges_of_age(
    columns: Columns, age: Hashable, last_sound: Hashable, events: Array, entries: Array
) -> tuple[Array, Array]:
    """`age` and `latest` of inspected assets. One in service needs only one of the two columns."""
    bounds = columns
    if not columns.is_constant(age):  # Other programs write infinity for "not yet".
        column = columns.series(age)
        bounds = replace(columns, frame=column.mask(column.isin([np.inf]) & (events == 0)).to_frame())
    found, sound = bounds.amounts(age, "age"), columns.amounts(last_sound, "age")
    if not columns.is_constant(last_sound):
        sound = np.where(columns.unknown(last_sound) & (events > 0), 0, sound)
    if (events > 0).any() and np.isnan(sound[events > 0]).all():
        problem = f"failed asset(s), which is all of them, have no {last_sound!r},"
        remedy = "Their ages count as exact. If they were only found failed at those ages, fill in 0."
        columns.flag(events > 0, Fault(problem, remedy))
    problem = f"The age last seen sound, {last_sound!r}, exceeds the age {age!r}"
    columns.flag(sound > found, Fault(problem, _REVERSED, "sound after its last inspection"))
    is_range = (events > 0) & (sound < found)
    problem = f"A failure was already there at the entry, which equals the age {age!r},"
    remedy = "An asset must be sound at its entry. If it would be listed however early it failed, its entry is 0."
    columns.flag(is_range & (found == entries), Fault(problem, remedy, "failed before entry"))
    problem = f"failed asset(s) were last seen sound, by {last_sound!r}, before their entry,"
    remedy = "They count as sound at entry. If an earlier failure would be listed too, lower the entry."
    columns.flag(is_range & (sound > 0) & (sound < entries) & (entries < found), Fault(problem, remedy))
    latest = np.where(np.isnan(found) & (events == 0), sound, found)
    return np.where(is_range, np.maximum(sound, entries), latest), latest


class LastSound(NamedTuple):
    """A register's dates. Each slack is true for a cell that names only a year."""

    name: Hashable
    sound: Array
    sound_slack: Array
    found: Array
    found_slack: Array
    applies: Array  # Elsewhere the date is empty, or that of the failure.

    @classmethod
    def of(cls, columns: Columns, name: Hashable, laid: Array, found: Array, found_slack: Array) -> "LastSound":
        sound = columns.years(name)
        slack = columns.whole_years(name, sound)
        problem = f"Column {name!r} has an asset sound before its installation,"
        remedy = "Correct it. For a failure at any time before it was found, give the date of installation."
        is_early = np.where(slack, sound + 1 <= laid, sound < laid)
        columns.flag(is_early, Fault(problem, remedy, "sound before it was installed"))
        problem = f"Column {name!r} has an asset sound after its failure was found,"
        is_late = np.where(found_slack, sound >= found + 1, sound > found)
        columns.flag(is_late, Fault(problem, _REVERSED, "sound after its failure"))
        sound = np.where(columns.unknown(name), laid, sound)
        return cls(
            name, sound, slack, found, found_slack, ~np.isnan(sound) & ((sound != found) | (slack != found_slack))
        )

    def sift(self, columns: Columns, sieve: Sieve, origin: Array, opens: float) -> None:
        failed = ~np.isnan(self.found)
        sieve.drop(columns.unknown(self.name) & ~failed, "unknown inspection date", self.name)
        sieve.drop(self.applies & (self.found + self.found_slack == opens), "renewed before the recording window")
        problem = f"failed asset(s) were last seen sound, by {self.name!r}, before the recording window,"
        remedy = "They count as sound at its start. If an earlier failure would be listed too, start observed earlier."
        is_early = np.maximum(self.sound + self.sound_slack / 2, origin) < opens
        columns.flag(self.applies & failed & is_early & sieve.keep, Fault(problem, remedy))

    def moments(self, watched_from: Array) -> tuple[Array, Array]:
        """When each was last known to be sound, and when it was last seen at all."""
        since, until = np.maximum(self.sound + self.sound_slack / 2, watched_from), self.found + self.found_slack / 2
        is_close = until <= since  # The middles of the years leave no range, so take their ends.
        since = np.where(is_close, np.maximum(self.sound, watched_from), since)
        return since, np.fmax(np.where(is_close, self.found + self.found_slack, until), since)
