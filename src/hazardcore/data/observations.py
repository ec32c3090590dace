"""What all checked observations share: covariates, weights, and the rows that were left out."""

import dataclasses
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import DataError, listed, rows_at, warn
from ..kernels.merge import distinct_rows, row_hashes
from .card import first_names, observations_card, size_facts, span
from .columns import Columns
from .reversals import Reversals
from .states import Scale
from .supplied import unpacked, without_supplied

MISSING = "missing value"
ZERO_WEIGHT = "zero weight"
_BLAMED_SHARE = 0.1  # Of the rows that the worst column lost.
_OWN = "hazardcore row "  # Marks the columns of a row table that are not covariates.


def counted(reasons: dict[str, int]) -> str:
    """Programs know an improvement by the reason "improvement (repair)", but it may as well be a misrating."""
    return ", ".join(f"{count:,} {reason.removesuffix(' (repair)')}" for reason, count in reasons.items())


def reason_counts(excluded: pd.DataFrame) -> dict[str, int]:
    if excluded.empty:
        return {}
    return {str(reason): int(count) for reason, count in excluded["reason"].value_counts(sort=False).items()}


def _with_reason(rows: pd.DataFrame, positions: Array, reasons: Any) -> pd.DataFrame:
    rows = without_supplied(rows).rename(columns={"reason": "reason (original)"})
    rows = rows.set_axis(pd.Index(positions, name="row"))
    return rows.assign(reason=pd.array(reasons, dtype=object))


def joined_exclusions(earlier: pd.DataFrame, later: pd.DataFrame) -> pd.DataFrame:
    if len(earlier):
        later = pd.concat([earlier.astype(object), later.astype(object)]).infer_objects()
    return later.sort_index(kind="stable")


def at_origins(rows: pd.DataFrame, origins: Array | None) -> pd.DataFrame:
    """Rows indexed by position in a rearranged table, indexed instead by position in that which was given."""
    if origins is None:
        return rows
    return rows.set_axis(pd.Index(origins[rows.index.to_numpy(np.int64)], name="row")).sort_index(kind="stable")


class Sieve:
    """Sorts candidate rows into kept and excluded. A row gets the first reason that applies to it."""

    def __init__(self, positions: Array, earlier: "Sieve | None" = None) -> None:
        self.positions = positions  # The row of the table that each candidate is reported as.
        self.keep = np.ones(len(positions), bool)
        self._dropped: list[tuple[Array, str]] = [] if earlier is None else earlier._dropped
        self._sources: dict[str, list[Any]] = {} if earlier is None else earlier._sources

    @classmethod
    def of(cls, columns: Columns) -> "Sieve":
        """The rows of a table, but for those found impossible in reading it."""
        sieve = cls(np.arange(len(columns.frame)))
        for rows, reason in columns.findings.impossible() if columns.findings else ():
            mask = np.zeros(len(sieve.keep), bool)
            mask[rows] = True
            sieve.drop(mask, reason)
        return sieve

    def trace(self, reason: str, *columns: Any) -> None:
        """Say which columns a reason comes from, for the message if no row is left."""
        self._sources.setdefault(reason, []).extend(name for name in columns if name is not None)

    def drop(self, mask: Array, reason: str, *columns: Any) -> None:
        self.trace(reason, *columns)
        if mask.any():
            self._dropped.append((self.positions[mask & self.keep], reason))
            self.keep &= ~mask

    def drop_missing(self, *values: Array, columns: Iterable[Any] = ()) -> None:
        """Drop rows that are NaN, or -1 in an array of codes."""
        self.trace(MISSING, *columns)
        for value in values:
            self.drop(np.isnan(value) if value.dtype.kind == "f" else value < 0, MISSING)

    def kept(self, values: Array) -> Array:
        """A copy of the kept values."""
        return values.copy() if self.keep.all() else values[self.keep]

    def blame(self, columns: Columns, outcomes: Iterable[Hashable]) -> Counter[Hashable]:
        """How many rows each column lost. A reason that was not traced comes from the `outcomes`."""
        blame = Counter[Hashable]()
        for reason in dict.fromkeys(reason for rows, reason in self._dropped if len(rows)):
            lost = sum(len(rows) for rows, own in self._dropped if own == reason)
            for name in dict.fromkeys(self._sources.get(reason) or outcomes):
                if not columns.is_constant(name):
                    blame[name] += columns.blank_count(name) if reason == MISSING else lost
        return blame

    def excluded(self, frame: pd.DataFrame) -> pd.DataFrame:
        positions = np.concatenate([np.empty(0, np.int64), *(rows for rows, _ in self._dropped)])
        reasons = np.repeat([reason for _, reason in self._dropped], [len(rows) for rows, _ in self._dropped])
        order = np.argsort(positions, kind="stable")
        return _with_reason(frame.take(positions[order]), positions[order], reasons[order].tolist())


def shared_fields(
    columns: Columns, sieve: Sieve, *, used: Iterable[Hashable], rows: Array | None = None, id: Hashable | None = None
) -> dict[str, Any]:
    """The fields of `Observations` but the weight. `rows` give each candidate's covariates, if not its own."""
    frame = columns.frame
    kept = sieve.kept(sieve.positions if rows is None else rows)
    outcomes = dict.fromkeys(columns.find(name) for name in used)
    others = frame.iloc[:, [k for k, name in enumerate(frame.columns) if name not in outcomes]]
    covariates = others.copy() if rows is None and len(kept) == len(frame) else others.take(kept)
    covariates.index = pd.RangeIndex(len(kept))
    return {
        "columns": dataclasses.replace(columns, frame=covariates, findings=None),
        "left_out": sieve.excluded(frame),
        "id": None if id is None else columns.find(id),
        "rows": kept,
        "blame": Counter() if len(kept) else sieve.blame(columns, outcomes),
    }


class Weights(NamedTuple):
    """A table's weights. Read them before making its `Sieve`, which drops the impossible ones."""

    column: Hashable | None
    values: Array  # Empty without a column.
    is_sample: bool

    @classmethod
    def of(cls, columns: Columns, weight: Hashable | None, sampling_weight: Hashable | None) -> "Weights":
        if weight is not None and sampling_weight is not None:
            raise DataError("Pass weight= for rows that were each seen that often, or sampling_weight=, but not both.")
        name = weight if sampling_weight is None else sampling_weight
        values = np.empty(0) if name is None else columns.amounts(name, "weight")
        return cls(name, values, sampling_weight is not None)

    def sift(self, sieve: Sieve, rows: Array | None = None) -> None:
        """Drop the candidates that have no weight. `rows` give each one's weight, if not its own."""
        if self.column is not None:
            values = self.values if rows is None else self.values[rows]
            sieve.drop_missing(values, columns=[self.column])
            sieve.drop(values == 0, ZERO_WEIGHT, self.column)

    def fields(self, sieve: Sieve, rows: Array | None = None) -> dict[str, Any]:
        if self.column is None:
            return {"weight": np.ones(np.count_nonzero(sieve.keep))}
        return {"weight": sieve.kept(self.values if rows is None else self.values[rows]), "is_sample": self.is_sample}


@dataclass(frozen=True, eq=False, repr=False)
class Recipe:
    """A call of `from_inspections`. Pairs lose the inspections that improved, and this can bring them back."""

    kind: type["Observations"]
    table: pd.DataFrame  # It shares the caller's memory.
    options: dict[str, Any]
    # `id` and `repaired`, before several columns became one; and the `sizes` of matched sections.
    unjoined: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Observations:
    """Checked, immutable observations. `len()` is the number of rows kept."""

    columns: Columns
    left_out: pd.DataFrame
    id: Hashable | None
    rows: Array  # The position in the source table of the row that gave the covariates.
    weight: Array  # How many identical rows each stands for.
    is_sample: bool = False  # Whether the weights are sampling weights: each row was still observed only once.
    unit: float | None = None  # Once sampling weights are `effective`, what they were divided by.
    blame: Counter[Hashable] = field(default_factory=Counter)  # Rows lost to each column, to explain an empty result.
    recipe: Recipe | None = None  # If these are all the rows that `from_inspections` made of a table in memory.
    reading: dict[str, Any] = field(default_factory=dict)  # How the table was read, for a fit to remember.
    origins: Array | None = None  # If the table was rearranged, the user's row behind each position in it.

    row_fields: ClassVar[tuple[str, ...]] = ()  # A subclass's arrays with a value for each row.
    noun: ClassVar[str] = "pairs"

    def __post_init__(self) -> None:
        for name in ("rows", "weight", *self.row_fields):
            getattr(self, name).flags.writeable = False

    def __len__(self) -> int:
        return len(self.rows)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {len(self):,} {self.noun}, {len(self.left_out):,} excluded>"

    def _repr_html_(self) -> str:
        about = size_facts(self.noun, len(self), self.total_weight(), getattr(self, "scale", None)) | self.card_facts()
        others = without_supplied(self.columns.frame.iloc[:0]).columns
        about["Other columns"] = first_names([name for name in others if name != self.id])
        return observations_card(type(self).__name__, about, self.card_table(), self.exclusions(), self.doubts())

    def card_facts(self) -> dict[str, Any]:
        """What a notebook shows of this kind of observations."""
        return {}

    def card_table(self) -> str:
        return ""

    @property
    def excluded(self) -> pd.DataFrame:
        """The rows left out, indexed by their position in the source table from 0, with a `reason` column."""
        return self.as_given(self.left_out).copy()

    def as_given(self, rows: pd.DataFrame) -> pd.DataFrame:
        return at_origins(rows, self.origins)

    @property
    def covariates(self) -> pd.DataFrame:
        """The table's other columns, which a formula may use, with a row for each observation kept."""
        return without_supplied(self.columns.frame).copy()

    @property
    def state_count(self) -> int:
        """An asset that has no rating is either in service or renewed."""
        return 2

    def paired(self) -> "Observations":
        """What a model of pairs takes of these observations."""
        return self

    def total_weight(self) -> float:
        return float(self.weight.sum())

    def squared_weight(self) -> float:
        return float(self.weight @ self.weight)

    def effective(self, unit: float | None = None) -> Self:
        """With sampling weights scaled to add up to the effective number of rows (Kish), as a likelihood needs."""
        if not self.is_sample or self.unit is not None:
            return self
        unit = unit or self.squared_weight() / self.total_weight()
        return dataclasses.replace(self, weight=self.weight / unit, unit=unit)

    def doubts(self) -> list[str]:
        """What is wrong with any fit to these rows alone."""
        return []

    def exclusions(self) -> dict[str, int]:
        return reason_counts(self.left_out)

    def clusters(self, by_asset: bool) -> tuple[Array, int]:
        """Each row's asset or else its own number, and how many there are."""
        codes = self.assets() if by_asset else np.arange(len(self))
        check_cluster_count(count := int(codes.max()) + 1)
        return codes, count

    def assets(self) -> Array:
        """Each row's asset, numbered from 0."""
        if self.id is None:
            raise DataError("errors='cluster' needs to know each row's asset. Pass id= when building the data.")
        codes = self.columns.labels(self.id)[0]
        if len(bad := self.rows[codes < 0]):
            raise DataError(f"errors='cluster' needs column {self.id!r}, which is missing in {rows_at(bad)}.")
        return codes

    def row_values(self) -> dict[str, Array]:
        """Each row's own numbers, in a form that means the same in every partition."""
        return {name: getattr(self, name) for name in ("rows", "weight", *self.row_fields)}

    def fields_from(self, values: dict[str, Array]) -> dict[str, Any]:
        """The inverse of `row_values`."""
        return values

    def row_table(self) -> pd.DataFrame:
        """The rows kept as one table, which can be moved between partitions."""
        own = {_OWN + name: values for name, values in self.row_values().items()}
        return unpacked(self.columns.frame).assign(**own)

    def with_row_table(self, table: pd.DataFrame, in_order: bool = False) -> Self:
        """Observations of this kind from `row_table`s, with no exclusions."""
        table = (table.sort_values(_OWN + "rows") if in_order else table).reset_index(drop=True)
        own = [name for name in table.columns if str(name).startswith(_OWN)]
        return dataclasses.replace(
            self,
            columns=dataclasses.replace(self.columns, frame=table.drop(columns=own)),
            left_out=self.left_out[:0],
            **self.fields_from({name.removeprefix(_OWN): table[name].to_numpy(copy=True) for name in own}),
        )

    def merged(self, most: int) -> Self | None:
        """Identical rows as one, with their total weight; None if more than `most` are distinct."""
        if self.is_sample:  # Standard errors need each row's own weight.
            return None
        covariates = [pd.factorize(column)[0] for _, column in self.columns.frame.items()]
        labels, firsts = distinct_rows(np.array([*covariates, *(getattr(self, f) for f in self.row_fields)], float))
        if len(firsts) > most:
            return None
        distinct = self._taken(firsts, self.left_out[:0])
        columns = dataclasses.replace(distinct.columns, samples=None, is_reread=True)
        return dataclasses.replace(distinct, columns=columns, weight=np.bincount(labels, self.weight))

    def subset(self, rows: Array) -> Self:
        return self._taken(rows, self.left_out)

    def _taken(self, rows: Array, excluded: pd.DataFrame) -> Self:
        return dataclasses.replace(
            self,
            columns=dataclasses.replace(self.columns, frame=self.columns.frame.take(rows).reset_index(drop=True)),
            left_out=excluded,
            recipe=None,
            **{name: getattr(self, name).take(rows) for name in ("rows", "weight", *self.row_fields)},
        )

    def outcome_columns(self) -> list[Array]:
        """Numbers that identify each row's outcome."""
        return [getattr(self, name) for name in self.row_fields]

    def fingerprint(self) -> int:
        """Its upper 32 bits identify the outcomes and weights, and its lower 32 their order."""
        hashes = row_hashes([*self.outcome_columns(), self.weight])
        contents = int(hashes.sum()) % 2**32
        hashes *= np.arange(1, 2 * len(self), 2, dtype=np.uint64)
        return contents << 32 | int(hashes.sum()) >> 32

    def without(self, mask: Array, reason: str, blame: Mapping[Hashable, int] | None = None) -> Self:
        """These observations, with some rows moved to `excluded`. `blame` is how many of them each column lost."""
        if not mask.any():
            return self
        frame, count = self.columns.frame, int(mask.sum())
        dropped = _with_reason(frame[mask], self.rows[mask], [reason] * count)
        kept = self._taken(np.flatnonzero(~mask), joined_exclusions(self.left_out, dropped))
        return dataclasses.replace(kept, blame=self.blame + Counter(blame))

    def reported(self, since: "Observations | None" = None, holder: str = "data") -> Self:
        """Refuse an empty result, and warn once about the rows left out."""
        if self is not since:
            report_exclusions(
                len(self), self.exclusions(), {} if since is None else since.exclusions(), holder, self.blame
            )
        return self


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StatePairs(Observations, ABC):
    """Amounts by ordered state at two times, `interval` years apart. A rating is a section of one cell."""

    interval: Array
    from_new: Array  # Whether each starts at a construction or renewal, and so has the covariates of its end.
    reversals: Reversals = Reversals()
    is_noisy: bool = False  # Whether pairs that improved were kept.

    @property
    @abstractmethod
    def scale(self) -> Scale: ...

    @abstractmethod
    def patterns(self) -> tuple[Array, Array, Array]:
        """Each row's pattern, and the patterns' amounts (pattern, state) before and after."""

    @property
    def state_count(self) -> int:
        return len(self.scale.names)

    def doubts(self) -> list[str]:
        return self.reversals.doubts(self.scale.is_rated)

    def card_facts(self) -> dict[str, Any]:
        return {"Interval in years": span(self.interval)}


def report_exclusions(
    kept: int, reasons: dict[str, int], known: dict[str, int], holder: str, blame: Counter[Hashable] | None = None
) -> None:
    """Refuse an empty result, and warn about exclusions beyond those `known`."""
    if not kept:
        ranked = (+Counter(blame)).most_common()
        names = [name for name, lost in ranked if lost >= _BLAMED_SHARE * ranked[0][1]]
        cause = f" The cause is in column{'s' * (len(names) > 1)} {listed(names, 12)}." if names else ""
        raise DataError(f"No usable rows are left ({counted(reasons) or 'the table is empty'}).{cause}")
    if new := {reason: n - known.get(reason, 0) for reason, n in reasons.items() if n > known.get(reason, 0)}:
        warn(f"Left out {sum(new.values()):,} row(s): {counted(new)}. They are listed in {holder}.excluded.")


def check_cluster_count(assets: int) -> None:
    if assets < 2:
        raise DataError("errors='cluster' needs at least two assets.")
