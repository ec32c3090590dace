"""Observations of a Dask DataFrame, which stay on the workers one partition at a time."""

import copy
import dataclasses
import functools
import inspect
from collections import Counter
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import DataError
from .card import observations_card, size_facts
from .columns import Columns
from .findings import Digest, Findings, Measure, judge
from .labels import label_hashes
from .observations import Observations, Recipe, StatePairs, check_cluster_count, report_exclusions
from .reading import Reading, remembered
from .reversals import Reversals
from .samples import Unsettled
from .settling import Samples, open_columns, partition_columns, pooled_samples, samples_of, settle, surveyed
from .shapes import SHAPES, keyed, shaped, shaped_partitions, warn_if_recut
from .states import Scale
from .workers import Held, Workers, is_dask_frame

Constructor = TypeVar("Constructor", bound=Callable[..., Any])
Step = Callable[[Any], Observations]

_KEY, _POSITION = "hazardcore key", "hazardcore position"
_MOST_EXCLUDED_KEPT = 100_000  # Rows that a fit gathers.
# Arguments that name columns of numbers, and of dates. Any other is settled once a partition asks for it.
_NUMBERS = ("counts", "interval", "age", "entry", "total", "weight", "sampling_weight")
_DATES = ("time", "built", "repaired", "installed", "renewed")


def constructor(build: Constructor) -> Constructor:
    """Make a constructor take Dask tables, refuse an unusable result and warn about the rows it leaves out.

    It is handed `Columns` of a tidy table, whose findings are judged here. So it never sees the keywords in
    `SHAPES`, which it lists for its users, nor a list for an id, a rating or a span of time.
    """
    keywords = inspect.signature(build).parameters

    @functools.wraps(build)
    def checked(cls: type[Observations], table: Any, **options: Any) -> "Observed":
        if is_dask_frame(table):
            if is_dask_frame(options.get("repaired")):
                options["repaired"] = options["repaired"].compute()
            reading = remembered(_columns(table._meta, options), options)
            parts = Partitioned.build(cls, build.__name__, *shaped_partitions(table, options))
            return dataclasses.replace(parts, reading=reading).reported()
        if unknown := [name for name in SHAPES if name in options and name not in keywords]:
            raise TypeError(f"{build.__qualname__}() got an unexpected keyword argument {unknown[0]!r}")
        given = _columns(table, options)
        tidy = keyed(unjoined := shaped(given, options))
        with tidy.counting_rows():
            data: Observations = build(cls, columns := tidy.columns.noting(), **tidy.options)
            judge([columns.digest()])
        fields: dict[str, Any] = {"reading": remembered(given, options), "origins": tidy.origins}
        if build.__name__ == "from_inspections":
            own = {name: unjoined.options.get(name) for name in ("id", "repaired")}
            fields["recipe"] = Recipe(cls, columns.frame.copy(deep=False), tidy.options, own | {"sizes": tidy.sizes})
            warn_if_recut(tidy, options)
        return dataclasses.replace(data, left_out=tidy.explained(data.left_out), **fields).reported()

    return cast(Constructor, checked)


def _columns(table: Any, options: dict[str, Any]) -> Columns:
    return Columns.of(table, options.get("missing", ()), options.get("dates"))


class Tally(NamedTuple):
    """What is known of a partition without fetching it."""

    source_rows: int  # Its rows in the user's table, where positions in it still count from 0.
    rows: int
    weight: float
    exclusions: dict[str, int]
    fingerprint: int
    scale: Scale | None
    is_sample: bool
    blame: Counter[Hashable]
    reversals: Reversals = Reversals()


def tally(part: Observations | None, source_rows: int = 0) -> Tally:
    if part is None:
        return Tally(0, 0, 0.0, {}, 0, None, False, Counter())
    facts = len(part), part.total_weight(), part.exclusions(), part.fingerprint() >> 32
    reversals = part.reversals if isinstance(part, StatePairs) else Reversals()
    return Tally(source_rows, *facts, getattr(part, "scale", None), part.is_sample, part.blame, reversals)


def _moved(part: Observations, position_of: Callable[[Array], Array]) -> Observations:
    """The same observations, with their positions translated into those of the whole table."""
    excluded = part.left_out.set_axis(pd.Index(position_of(part.left_out.index.to_numpy()), name="row"))
    return dataclasses.replace(part, rows=position_of(part.rows), left_out=excluded)


def _build_part(
    frame: pd.DataFrame, number: int, kind: type, name: str, options: dict[str, Any], settled: Columns
) -> Held:
    """A partition's observations, noted with their tally and the digest of what reading them found."""
    if not len(frame):
        return Held(None, (tally(None), Findings().digest(0)))
    shuffled = _POSITION in frame.columns
    if shuffled:
        frame = frame.sort_values(_POSITION)
        positions, frame = frame[_POSITION].to_numpy(), frame.drop(columns=[_KEY, _POSITION])
    columns = partition_columns(frame, settled)
    try:
        part: Observations = getattr(kind, name).__wrapped__(kind, columns, **options)
    except Unsettled:
        raise
    except DataError as error:
        raise DataError(f"In partition {number}{', once regrouped by asset' * shuffled}: {error}") from None
    if shuffled:
        return Held(_moved(part, positions.take), (tally(part), columns.digest().placed(positions)))
    return Held(part, (tally(part, len(frame)), columns.digest()))


def _label_hashes(columns: Columns, name: Hashable) -> Array:
    """Equal for equal labels, in whatever partition and however they are spelt."""
    codes, labels = columns.labels(name)
    return np.append(label_hashes(labels), np.uint64(0)).take(codes)


def _keyed(frame: pd.DataFrame, id: Hashable, missing: Any, offsets: Array, partition_info: Any = None) -> pd.DataFrame:
    start = offsets[max(partition_info["number"], 0)] if partition_info else 0
    keys = _label_hashes(Columns.of(frame, missing), id) if len(frame) else np.empty(0, np.uint64)
    return frame.assign(**{_KEY: keys, _POSITION: start + np.arange(len(frame))})


@dataclasses.dataclass(eq=False)
class _Settled:
    """What has been learnt of the covariates so far. Each is looked at when it is first used."""

    samples: Samples = dataclasses.field(default_factory=dict)
    judged: frozenset[Measure] = frozenset()


def _apply(held: Held, offset: int, steps: tuple[Step, ...], settled: _Settled, function: Any, arguments: Any) -> Any:
    part: Observations = _moved(held.value, lambda rows: rows + offset) if offset else held.value
    columns = dataclasses.replace(part.columns, samples=settled.samples, findings=Findings(settled.judged))
    part = dataclasses.replace(part, columns=columns)
    for step in steps:
        part = step(part)
    return function(part, *arguments)


def _with_digest(part: Observations, function: Callable[..., Any], *arguments: Any) -> tuple[Any, Digest]:
    return function(part, *arguments), part.columns.digest().placed(part.rows)


def _samples(part: Observations, name: Hashable) -> Samples:
    return samples_of(part.columns, [name])


def _excluded_rows(part: Observations, most: int | None) -> pd.DataFrame:
    return part.left_out[:most]


def _paired_tally(part: Observations) -> tuple[type[Observations], Tally]:
    return type(pairs := part.paired()), tally(pairs)


def _keyed_rows(part: Observations, name: Hashable) -> pd.DataFrame:
    return part.row_table().assign(**{_KEY: _label_hashes(part.columns, name)})


def _emptied(part: Observations) -> Observations:
    return part.with_row_table(part.row_table()[:0])


def _regrouped_part(frame: pd.DataFrame, template: Observations) -> Held:
    part = template.with_row_table(frame.drop(columns=_KEY), in_order=True) if len(frame) else None
    return Held(part, tally(part))


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Partitioned:
    """`Ratings`, `Counts` or `Histories` of a Dask DataFrame. `len()` is the number of rows kept."""

    kind: type[Observations]
    workers: Workers
    _parts: list[Any]  # Futures of held observations.
    _tallies: list[Tally]
    id: Hashable | None
    _together: Hashable | None  # A column whose equal labels share a partition.
    _steps: tuple[Step, ...] = ()  # Applied to a partition whenever it is used.
    _settled: _Settled = dataclasses.field(default_factory=_Settled)
    reading: Reading = dataclasses.field(default_factory=dict)

    @classmethod
    def build(cls, kind: type[Observations], name: str, table: Any, options: dict[str, Any]) -> "Partitioned":
        workers, id, empty = Workers.current(), options.get("id"), _columns(table._meta, options)
        # As lists, before and after are columns of counts.
        numbers = [
            v
            for key, v in options.items()
            if key in _NUMBERS or (key in ("before", "after") and not isinstance(v, str))
        ]
        dated, source = [options.get(key) for key in _DATES], table
        if together := name == "from_inspections":
            empty.find(id)
            # Dask may join a file's partitions under map_partitions, so they are measured under it too.
            alike = table.map_partitions(pd.DataFrame.copy, deep=False, meta=table._meta, enforce_metadata=False)
            settled, lengths = surveyed(workers, alike, empty, open_columns(empty, numbers, dated))
            keying = functools.partial(_keyed, id=id, missing=empty.missing, offsets=np.cumsum([0, *lengths]))
            source = table.map_partitions(keying, meta=keying(table._meta)).shuffle(on=_KEY)
        else:
            settled = settle(workers, table, empty, numbers, dated)
        while True:
            build_part = functools.partial(_build_part, kind=kind, name=name, options=options, settled=settled)
            parts = workers.from_partitions(source, build_part, lambda number: (number,))
            try:
                tallies, digests = zip(*workers.notes(parts), strict=True)
                break
            except Unsettled as error:
                settled = surveyed(workers, table, settled, list(error.args))[0]
        judge(digests)
        return cls(kind, workers, parts, list(tallies), id, id if together else None)

    def __len__(self) -> int:
        return sum(tally.rows for tally in self._tallies)

    def __repr__(self) -> str:
        excluded = sum(self.exclusions().values())
        size = f"{len(self):,} {self.noun} in {len(self._parts)} partitions"
        return f"<{self.kind.__name__}: {size}, {excluded:,} excluded>"

    def _repr_html_(self) -> str:
        """From the tallies alone, so the workers are not asked."""
        scale = next((tally.scale for tally in self._tallies if tally.scale is not None), None)
        about = size_facts(self.noun, len(self), self.total_weight(), scale) | {"Partitions": len(self._parts)}
        doubts = [] if scale is None else self.doubts()
        return observations_card(self.kind.__name__, about, "", self.exclusions(), doubts)

    @property
    def noun(self) -> str:
        return self.kind.noun

    @property
    def scale(self) -> Scale:
        return next(tally.scale for tally in self._tallies if tally.scale is not None)

    @property
    def is_sample(self) -> bool:
        return any(tally.is_sample for tally in self._tallies)

    @property
    def states(self) -> list[Any]:
        return self.scale.labels or self.scale.names

    @property
    def state_count(self) -> int:
        return len(self.scale.names)

    @property
    def cell_size(self) -> float | None:
        return self.scale.cell_size

    @property
    def excluded(self) -> pd.DataFrame:
        """The rows left out, gathered from the workers."""
        return self._gather_excluded(None)

    @property
    def left_out(self) -> pd.DataFrame:
        return self._gather_excluded(_MOST_EXCLUDED_KEPT)

    def as_given(self, rows: pd.DataFrame) -> pd.DataFrame:
        return rows

    def _gather_excluded(self, most: int | None) -> pd.DataFrame:
        counts = np.array([sum(tally.exclusions.values()) for tally in self._tallies])
        wanted = (counts > 0) & (counts.cumsum() - counts < (most or np.inf))
        if not wanted.any():
            return pd.DataFrame({"reason": pd.array([], object)}, pd.Index([], np.int64, name="row"))
        return pd.concat(self.workers.gather(self.submit(_excluded_rows, most, where=wanted))).sort_index()[:most]

    def submit(self, function: Callable[..., Any], *arguments: Any, where: Any = None) -> list[Any]:
        """Futures of `function(part, *arguments)` for each partition that has rows, or each `where` says."""
        offsets = np.cumsum([0, *(tally.source_rows for tally in self._tallies)]).tolist()
        where = [tally.rows > 0 for tally in self._tallies] if where is None else where
        task = {"steps": self._steps, "settled": copy.copy(self._settled), "function": function, "arguments": arguments}
        return [
            self.workers.submit(_apply, part, offset=offset, **task)
            for part, offset, wanted in zip(self._parts, offsets, where, strict=False)
            if wanted
        ]

    def map(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        """The results of `submit`. A covariate must first be read through this, which settles and judges it."""
        settled = self._settled
        while True:
            try:
                results = self.workers.gather(self.submit(_with_digest, function, *arguments))
                break
            except Unsettled as error:
                settled.samples = settled.samples | pooled_samples(self.map(_samples, *error.args))
        judge(digests := [digest for _, digest in results])
        settled.judged = settled.judged.union(*(digest.spreads for digest in digests))
        return [result for result, _ in results]

    def after(self, step: Step, tallies: list[Tally]) -> "Partitioned":
        """These observations after a step that leaves out rows, given the tallies of the parts that had any."""
        new = iter(tallies)
        updated = [next(new)._replace(source_rows=old.source_rows) if old.rows else old for old in self._tallies]
        return dataclasses.replace(self, _tallies=updated, _steps=(*self._steps, step))

    def paired(self) -> "Partitioned":
        if self.kind.paired is Observations.paired:
            return self
        kinds, tallies = zip(*self.map(_paired_tally), strict=True)
        return dataclasses.replace(self.after(self.kind.paired, list(tallies)), kind=kinds[0])

    def pairs(self) -> "Partitioned":
        """The `Ratings` of `Histories`."""
        return self.paired().reported(since=self)

    def grouped_by(self, name: Hashable) -> "Partitioned":
        """The rows kept, with all those of each label in one partition."""
        if name == self._together:
            return self
        frames = self.submit(_keyed_rows, name)
        (template,) = self.workers.gather(self.submit(_emptied, where=self.first_with_rows()))
        table = self.workers.as_table(frames).shuffle(on=_KEY)
        parts = self.workers.from_partitions(table, _regrouped_part, lambda _: (template,))
        return dataclasses.replace(self, _parts=parts, _tallies=self.workers.notes(parts), _together=name, _steps=())

    def first_with_rows(self) -> Array:
        return np.arange(len(self._parts)) == np.argmax([tally.rows > 0 for tally in self._tallies])

    def total_weight(self) -> float:
        return sum(tally.weight for tally in self._tallies)

    def exclusions(self) -> dict[str, int]:
        reasons = dict.fromkeys(reason for tally in self._tallies for reason in tally.exclusions)
        return {reason: sum(tally.exclusions.get(reason, 0) for tally in self._tallies) for reason in reasons}

    def fingerprint(self) -> int:
        return sum(tally.fingerprint for tally in self._tallies) % 2**32 << 32

    def clusters(self, by_asset: bool) -> tuple[tuple["Partitioned", bool], int]:
        """The rows, regrouped if the clusters are assets; and how many clusters there are."""
        if not by_asset:
            return (self, False), len(self)
        if self.id is None:
            raise DataError("errors='cluster' needs to know each row's asset. Pass id= when building the data.")
        regrouped = self.grouped_by(self.id)
        check_cluster_count(count := sum(regrouped.map(_asset_count)))
        return (regrouped, True), count

    def effective(self) -> "Partitioned":
        """As `Observations.effective`."""
        if not self.is_sample:
            return self
        unit = sum(self.map(Observations.squared_weight)) / self.total_weight()
        step = functools.partial(Observations.effective, unit=unit)
        return self.after(step, [tally._replace(weight=tally.weight / unit) for tally in self._tallies if tally.rows])

    def doubts(self) -> list[str]:
        return Reversals.pooled([tally.reversals for tally in self._tallies]).doubts(self.scale.is_rated)

    def reported(self, since: "Partitioned | None" = None, holder: str = "data") -> "Partitioned":
        blame = sum((tally.blame for tally in self._tallies), Counter[Hashable]())
        report_exclusions(len(self), self.exclusions(), {} if since is None else since.exclusions(), holder, blame)
        return self


Observed = Observations | Partitioned  # Whatever a constructor returns.


def _asset_count(part: Observations) -> int:
    return int(part.assets().max()) + 1
