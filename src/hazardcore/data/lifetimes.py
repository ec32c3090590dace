"""Service lives, which may be unfinished and may have been watched only from some age on."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import DataError, listed, rows_at, warn
from .columns import Columns
from .life_tables import Lives, hazard_table, product_limit
from .observations import Observations, Sieve, read_weight, shared_fields
from .partitioned import constructor

_FIRST_MONTHS = 0.5  # A renewal at age 0 falls before this age: at 0 itself the density is 0 or infinite.
_ANSWERS = dict.fromkeys(["1", "1.0", "true", "yes", "y"], 1) | dict.fromkeys(["0", "0.0", "false", "no", "n"], 0)


def _read_events(columns: Columns, name: Hashable) -> Array:
    """1 for a renewal, 0 for none and -1 where missing."""
    codes, distinct = columns.labels(name)
    answers = [_ANSWERS.get(str(label).strip().lower()) for label in distinct]
    if unknown := [code for code, answer in enumerate(answers) if answer is None]:
        raise DataError(
            f"Column {name!r} holds {listed(distinct[unknown])} in {rows_at(np.flatnonzero(np.isin(codes, unknown)))}. "
            "An event is 1, True or 'yes' for a renewal, and 0, False or 'no' for an asset still in service."
        )
    return np.array([*answers, -1], np.int8).take(codes)


def _whole_years(years: Array) -> bool:
    return not (years > np.floor(years)).any()


def _window(observed: Any, dates: str | None) -> tuple[float, float]:
    """The first moment of recording, and the first after it. A whole year is included in full."""
    advice = f"observed must be the first and last year of the renewal records, such as (1988, 2004), not {observed!r}."
    if not isinstance(observed, list | tuple | np.ndarray) or np.shape(observed) != (2,):
        raise DataError(advice)
    try:
        ends = [Columns.of({"observed": [end]}, dates=dates if isinstance(end, str) else None) for end in observed]
        first, last = (end.years("observed")[0] for end in ends)
    except ValueError:
        raise DataError(advice) from None
    if not first <= last:
        raise DataError(advice)
    is_year = last % 1 == 0 and len(str(observed[1])) <= len("2004.0")  # Unlike a date on 1 January.
    return first, last + 1 if is_year else np.nextafter(last, np.inf)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Lifetimes(Observations):
    """Assets watched from the age `entry` until their renewal or the end of the records.

    Each was in service at `age`. Where `event` is true it was renewed between `age` and `latest`, which are
    equal if the time is known exactly. In both constructors `weight` counts identical assets, and `missing`
    names further spellings of a missing value.
    """

    entry: Array
    age: Array
    latest: Array
    event: Array

    row_fields: ClassVar[tuple[str, ...]] = ("entry", "age", "latest", "event")
    noun: ClassVar[str] = "lifetimes"

    @classmethod
    def _of(cls, sieve: Sieve, lives: dict[str, Array], **fields: Any) -> "Lifetimes":
        lives["latest"] = np.where(lives["event"] & (lives["latest"] <= 0), _FIRST_MONTHS, lives["latest"])
        fields.update({name: sieve.kept(values) for name, values in lives.items()})
        return cls(**fields)

    @classmethod
    @constructor
    def from_ages(
        cls,
        table: Any,
        *,
        age: Hashable,
        event: Hashable,
        entry: Any = None,
        id: Hashable | None = None,
        weight: Hashable | None = None,
        dates: str | None = None,
        missing: Any = (),
    ) -> "Lifetimes":
        """Read each asset's age at its renewal (`event` 1) or when last seen in service (`event` 0).

        `entry`, a column or a number, is the age from which a renewal would have been recorded. Ages are taken
        as exact, except that a renewal at age 0 is one within the first half year.
        """
        columns = Columns.of(table, missing, dates)
        ages, events = columns.amounts(age, "age"), _read_events(columns, event)
        entries = np.zeros(len(ages)) if entry is None else columns.amounts(entry, "age")
        if len(bad := np.flatnonzero(entries > ages)):
            raise DataError(
                f"The entry {entry!r} exceeds the age {age!r} in {rows_at(bad)}. An asset cannot come under "
                "observation after it was last seen: correct or remove those rows."
            )
        sieve = Sieve(np.arange(len(ages)))
        sieve.drop_missing(ages, events, entries)
        lives = {"entry": entries, "age": ages, "latest": ages, "event": events > 0}
        lives["weight"] = read_weight(columns, weight, sieve)
        return cls._of(sieve, lives, **shared_fields(columns, sieve, used=[age, event], id=id))

    @classmethod
    @constructor
    def from_years(
        cls,
        table: Any,
        *,
        installed: Hashable,
        renewed: Hashable,
        observed: tuple[Any, Any],
        id: Hashable | None = None,
        weight: Hashable | None = None,
        dates: str | None = None,
        missing: Any = (),
    ) -> "Lifetimes":
        """Read an asset register, in which `renewed` is empty for an asset still in service.

        `observed` is the first and last year in which renewals were recorded, both included, or two dates.
        A column of whole years places an installation in the middle of its year, and a renewal anywhere
        within its year. Dates and years with a fraction are exact.
        """
        columns, (opens, closes) = Columns.of(table, missing, dates), _window(observed, dates)
        laid, ended = columns.years(installed), columns.years(renewed)
        laid_slack, ended_slack = float(_whole_years(laid)), float(_whole_years(ended))
        if len(bad := np.flatnonzero(ended < (np.floor(laid) if ended_slack else laid))):
            raise DataError(
                f"Column {renewed!r} has a renewal before the installation in {installed!r}, in {rows_at(bad)}. "
                "Correct it, or leave it empty if the asset was never renewed."
            )
        sieve = Sieve(np.arange(len(laid)))
        sieve.drop_missing(laid)
        sieve.drop(laid >= closes, "installed after the recording window")
        sieve.drop(ended < (np.floor(opens) if ended_slack else opens), "renewed before the recording window")
        weights = read_weight(columns, weight, sieve)
        if len(late := np.flatnonzero((ended >= closes) & sieve.keep)):
            warn(
                f"{len(late):,} renewal(s) fall after the recording window, in {rows_at(late)}. Those assets count "
                "as in service at its end. Extend observed if the later records are complete."
            )
        origin, event = laid + laid_slack / 2, ended < closes
        moments: dict[str, Any] = {
            "entry": opens,
            "age": np.where(event, np.maximum(ended, opens), closes),
            "latest": np.where(event, np.minimum(ended + ended_slack, closes), closes),
        }
        lives = {name: np.maximum(moment - origin, 0) for name, moment in moments.items()}
        lives.update(event=event, weight=weights)
        return cls._of(sieve, lives, **shared_fields(columns, sieve, used=[renewed], id=id))

    def survival_table(self) -> pd.DataFrame:
        """The product-limit curve: `at_risk`, `renewals`, their ratio `hazard`, and `survival`, by `age`.

        An asset is at risk only after its entry, so the curve is conditional on reaching the earliest entry
        age. A renewal known only by its year counts at the end of that year.
        """
        return product_limit(self.lives)

    def hazard_table(self, bands: Any = 10) -> pd.DataFrame:
        """Renewals per asset-year at risk, by age band. `bands` is a width, or the ages at which bands start."""
        return hazard_table(self.lives, bands)

    @property
    def lives(self) -> Lives:
        return Lives(self.entry, self.age, self.latest, self.exit_age, self.event, self.weight)

    @property
    def exit_age(self) -> Array:
        """The best single age for the end of each row's time at risk."""
        return (self.age + self.latest) / 2

    @property
    def renewals(self) -> float:
        return float(np.einsum("r,r->", self.weight, self.event))

    @property
    def oldest_renewal(self) -> float:
        return float(self.exit_age[self.event].max()) if self.event.any() else np.nan
