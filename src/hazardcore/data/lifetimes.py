"""Service lives, which may be unfinished and may have been watched only from some age on."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import DataError, listed, rows_at
from .card import span
from .columns import Columns
from .distinct import match_key
from .findings import Fault
from .frames import has_column, value_for
from .last_sound import LastSound, ranges_of_age
from .life_tables import Lives, hazard_table, survival_table
from .observations import Observations, Sieve, Weights, shared_fields
from .partitioned import constructor

_FIRST_MONTHS = 0.5  # A renewal at age 0 falls before this age: at 0 itself the density is 0 or infinite.
_ANSWERS = dict.fromkeys(["1", "1.0", "true", "yes", "y"], 1) | dict.fromkeys(["0", "0.0", "false", "no", "n"], 0)


def _read_events(columns: Columns, name: Hashable) -> tuple[Hashable, Array]:
    """The column, and 1 for a renewal, 0 for none and -1 where missing. In 'status=failed' one label is a renewal."""
    for column in () if has_column(columns.frame, name) else columns.frame.columns:
        if value := value_for(column, name):
            codes, distinct = columns.labels(column)
            is_event = [match_key(label) == match_key(value) for label in distinct.tolist()]
            if not any(is_event) and len(distinct) > 1:
                raise DataError(f"Column {column!r} never holds {value!r}. It holds {listed(distinct)}.")
            return column, np.array([*is_event, -1], np.int8).take(codes)
    codes, distinct = columns.labels(name)
    answers = [_ANSWERS.get(str(label).strip().lower()) for label in distinct]
    if unknown := [code for code, answer in enumerate(answers) if answer is None]:
        raise DataError(
            f"Column {name!r} holds {listed(distinct[unknown])} in {rows_at(np.flatnonzero(np.isin(codes, unknown)))}. "
            "An event is 1, True or 'yes' for a renewal, and 0, False or 'no' for an asset still in service. "
            f"Or name the label of a renewal, as in '{name}=failed'."
        )
    return name, np.array([*answers, -1], np.int8).take(codes)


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
    is_year = ends[1].whole_years("observed", np.array([last]))[0]
    return first, last + 1 if is_year else np.nextafter(last, np.inf)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Lifetimes(Observations):
    """Service lives: assets watched from some age until their renewal or the end of the records.

    Make them with `from_ages` or `from_years`. They cannot be changed. `len()` is the number of lifetimes kept,
    `excluded` lists the rows left out, and `covariates` has the other columns.

    Attributes:
        entry: The age in years from which each was watched, as an array.
        age: The age at which each was last known to be in service.
        latest: The age by which it was renewed, where it was. It equals `age` if the time is known exactly.
        event: Whether each was renewed, between `age` and `latest`.
    """

    entry: Array
    age: Array
    latest: Array
    event: Array
    has_last_sound: bool = False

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
        age: Any,
        event: Hashable,
        entry: Any = None,
        last_sound: Any = None,
        id: Any = None,
        weight: Hashable | None = None,
        sampling_weight: Hashable | None = None,
        dates: str | None = None,
        missing: Any = (),
    ) -> "Lifetimes":
        """Read each asset's age at its renewal, or when it was last seen in service.

        Ages are taken as exact, except that a renewal at age 0 is one within the first half year.

        Args:
            table: A pandas, Polars or Arrow table, or a dict of columns, with a row for each asset. Its other columns
                become covariates.
            age: The column of ages in years, or a list of two columns of dates, earlier first. For a failure found at
                an inspection, it is the age when found.
            event: The column with 1, True or "yes" for a renewal, and 0, False or "no" for an asset still in service.
                Or name the label of a renewal, as in "status=failed" or "censored=0".
            entry: The age from which a renewal would have been recorded: a column, a number, or a list of two columns
                of dates. By default 0.
            last_sound: For failures found at inspections, the age when last seen sound, given as `entry` is: 0 for "at
                some time before", and empty or equal to `age` for an exact failure.
            id: The column that identifies the asset, or a list of them. It is needed for a fit with `errors="cluster"`.
            weight: The column of how many identical assets each row stands for; by default 1. Give this or
                `sampling_weight`, not both.
            sampling_weight: For a sample, the column of how many assets of the network each row represents.
            dates: How to read dates that could mean two things: "day-first", "month-first", "year-first", "excel",
                "yyyymm" or "years". By default the column must settle it.
            missing: Further spellings of a missing value, such as `[-999, "not seen"]`. One written as "rating=0"
                applies to that column alone.

        Returns:
            The lifetimes. Rows that cannot be used are listed in `excluded`, with a warning.

        Example:
            >>> pipes = {"age": [31, 45, 52], "renewed": ["yes", "no", "yes"]}
            >>> hc.Lifetimes.from_ages(pipes, age="age", event="renewed").event.tolist()
            [True, False, True]
        """
        columns = Columns.of(table, missing, dates)
        event, events = _read_events(columns, event)
        entries = np.zeros(len(events)) if entry is None else columns.amounts(entry, "age")
        if last_sound is None:
            sound = ages = columns.amounts(age, "age")
        else:
            sound, ages = ranges_of_age(columns, age, last_sound, events, entries)
        remedy = "An asset cannot come under observation after it was last seen: correct or remove those rows."
        columns.flag(entries > ages, Fault(f"The entry {entry!r} exceeds the age {age!r}", remedy, "entry after age"))
        weights, sieve = Weights.of(columns, weight, sampling_weight), Sieve.of(columns)
        sieve.drop_missing(ages, events, entries, columns=[age, event, entry])
        weights.sift(sieve)
        lives = {"entry": entries, "age": sound, "latest": ages, "event": events > 0}
        used = [age, event] + [last_sound] * (last_sound is not None and not columns.is_constant(last_sound))
        fields = shared_fields(columns, sieve, used=used, id=id) | weights.fields(sieve)
        return cls._of(sieve, lives, has_last_sound=last_sound is not None, **fields)

    @classmethod
    @constructor
    def from_years(
        cls,
        table: Any,
        *,
        installed: Hashable,
        renewed: Hashable,
        observed: tuple[Any, Any],
        last_sound: Hashable | None = None,
        id: Any = None,
        weight: Hashable | None = None,
        sampling_weight: Hashable | None = None,
        register: Any = None,
        dates: str | None = None,
        missing: Any = (),
    ) -> "Lifetimes":
        """Read an asset register with dates of installation and of renewal.

        A cell that names only a year places an installation in the middle of it, and a renewal anywhere within it.
        Dates and years with a fraction are exact.

        Args:
            table: A pandas, Polars or Arrow table, or a dict of columns, with a row for each asset; with `register`,
                for each failure. Its other columns become covariates.
            installed: The column of dates or years of installation.
            renewed: The column of dates or years of renewal, empty for an asset still in service. A renewal spelt as
                unknown leaves its row out.
            observed: The first and last year in which renewals were recorded, both included, such as `(1988, 2004)`; or
                two dates.
            last_sound: The column with the date of the last inspection that found an asset sound. Where it is given,
                `renewed` is when the failure was found, and an asset in service is known to be so only until then. Such
                inspections count even after `observed`, and one dated by year is placed in the middle of it.
            id: The column that identifies the asset, or a list of them. It is needed for `register`, and for a fit with
                `errors="cluster"`.
            weight: The column of how many identical assets each row stands for; by default 1. Give this or
                `sampling_weight`, not both.
            sampling_weight: For a sample, the column of how many assets of the network each row represents.
            register: A table with a row for each asset, joined on `id`. `table` is then a list of failures, and each
                life ends at its first.
            dates: How to read dates that could mean two things: "day-first", "month-first", "year-first", "excel",
                "yyyymm" or "years". By default the column must settle it.
            missing: Further spellings of a missing value, such as `[-999, "not seen"]`. One written as "rating=0"
                applies to that column alone.

        Returns:
            The lifetimes. Assets renewed before `observed` or installed after it, and rows that cannot be used, are
            listed in `excluded`, with a warning.

        Example:
            >>> mains = {"laid": [1950, 1962], "replaced": [1995, None]}
            >>> lives = hc.Lifetimes.from_years(mains, installed="laid", renewed="replaced", observed=(1988, 2004))
            >>> lives.entry.tolist(), lives.event.tolist()
            ([37.5, 25.5], [True, False])
        """
        columns, (opens, closes) = Columns.of(table, missing, dates), _window(observed, dates)
        laid, ended = columns.years(installed), columns.years(renewed)
        laid_slack, ended_slack = columns.whole_years(installed, laid), columns.whole_years(renewed, ended)

        def ended_before(moment: Any) -> Array:
            return np.where(ended_slack, ended + 1 <= moment, ended < moment)

        problem = f"Column {renewed!r} has a renewal before the installation in {installed!r},"
        remedy = "Correct it, or leave it empty if the asset was never renewed."
        columns.flag(ended_before(laid), Fault(problem, remedy, "renewed before it was installed"))
        sound = None if last_sound is None else LastSound.of(columns, last_sound, laid, ended, ended_slack)
        weights, sieve = Weights.of(columns, weight, sampling_weight), Sieve.of(columns)
        sieve.drop_missing(laid, columns=[installed])
        sieve.drop(columns.unknown(renewed), "unknown renewal date", renewed)
        sieve.drop(laid >= closes, "installed after the recording window", installed)
        sieve.drop(ended_before(opens), "renewed before the recording window", renewed)
        weights.sift(sieve)
        origin, event = laid + laid_slack / 2, ended < closes
        moments: dict[str, Any] = {
            "entry": opens,
            "age": np.where(event, np.maximum(ended, opens), closes),
            "latest": np.where(event, np.minimum(ended + ended_slack, closes), closes),
        }
        if sound is not None:
            sound.sift(columns, sieve, origin, opens)
            for name, moment in zip(("age", "latest"), sound.moments(np.maximum(origin, opens)), strict=True):
                moments[name] = np.where(sound.applies, moment, moments[name])
            event = np.where(sound.applies, ~np.isnan(ended), event)
        remedy = "Those assets count as in service at its end. Extend observed if the later records are complete."
        columns.flag(
            (ended >= closes) & ~event & sieve.keep, Fault("renewal(s) fall after the recording window,", remedy)
        )
        lives = {name: np.maximum(moment - origin, 0) for name, moment in moments.items()}
        lives["event"] = event
        used = [renewed] + [last_sound] * (last_sound is not None)
        fields = shared_fields(columns, sieve, used=used, id=id) | weights.fields(sieve)
        return cls._of(sieve, lives, has_last_sound=last_sound is not None, **fields)

    def survival_table(self) -> pd.DataFrame:
        """The share still in service by age, from the records alone: the product-limit curve.

        An asset is at risk only after its entry, so the curve is conditional on reaching the earliest entry age. A
        renewal known only by its year counts at the end of that year.

        Returns:
            A row for each `age` at which the curve falls, with `at_risk`, `renewals`, their ratio `hazard`, and
            `survival`. With failures found at inspections it is Turnbull's curve, which falls somewhere between a
            further column `from_age` and `age`.

        Example:
            >>> table = {"age": [10, 20, 30, 40], "event": [1, 0, 1, 0]}
            >>> lives = hc.Lifetimes.from_ages(table, age="age", event="event")
            >>> lives.survival_table()["survival"].tolist()
            [0.75, 0.375]
        """
        return survival_table(self.lives, self.is_inspected)

    def hazard_table(self, bands: Any = 10) -> pd.DataFrame:
        """Renewals per asset-year at risk, by band of age, from the records alone.

        Args:
            bands: The bands' width in years, or the ages at which they start, such as `[0, 20, 50]`.

        Returns:
            A row for each band, with `from_age`, `to_age`, the mean `age` at risk, `years_at_risk`, `renewals`, and
            their rate `hazard`. A band in which no asset was watched has NaN as its `age` and `hazard`.
        """
        return hazard_table(self.lives, bands, self.is_inspected)

    def card_facts(self) -> dict[str, Any]:
        ages = self.exit_age
        return {
            "Renewed": self.renewals,
            "Still in service": float(self.weight[~self.event].sum()),
            "Age at renewal": span(ages[self.event]),
            "Age of those in service": span(ages[~self.event]),
            "Watched from the age of": span(self.entry),
        }

    @property
    def is_inspected(self) -> bool:
        """Whether some failures lie between inspections. Unlike a year, such a range has no age to stand for it."""
        return self.has_last_sound and bool((self.latest > self.age).any())

    @property
    def lives(self) -> Lives:
        return Lives(self.entry, self.age, self.latest, self.exit_age, self.event, self.weight)

    @property
    def exit_age(self) -> Array:
        """The best single age for the end of each row's time at risk, or that at which its failure was found."""
        return self.latest if self.is_inspected else (self.age + self.latest) / 2

    @property
    def renewals(self) -> float:
        return float(np.einsum("r,r->", self.weight, self.event))

    @property
    def oldest_renewal(self) -> float:
        return float(self.exit_age[self.event].max()) if self.event.any() else np.nan
