"""What reading a table turns up, kept until it can be judged on all the rows: those of every partition."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import DataError, rows_at, warn
from .stand_ins import Spread, warn_of_stand_ins
from .work_kinds import WorkCounts, judge_works

_FEW_ROWS, _FEW_SHARE, _MOST_SHARE = 5, 0.05, 0.25
_NAMED_ROWS = 6  # One more than a message shows.

Measure = tuple[Hashable, bool]  # A column, and whether it holds times.


class Fault(NamedTuple):
    """Something wrong with some rows. Without a `reason` to leave them out for, it is only warned of."""

    problem: str
    remedy: str
    reason: str | None = None

    def message(self, rows: Array) -> str:
        return f"{self.problem} in {rows_at(rows)}. {self.remedy}"


class Digest(NamedTuple):
    """Findings in a form that is small enough to travel."""

    rows: int
    impossible: int
    counts: Counter[Fault]
    first_rows: dict[Fault, Array]
    spreads: dict[Measure, Spread]
    works: WorkCounts | None
    is_placed: bool = False  # Whether positions are those of the whole table, not of a partition.

    def placed(self, positions: Array) -> "Digest":
        first_rows = {fault: positions[rows] for fault, rows in self.first_rows.items()}
        return self._replace(first_rows=first_rows, is_placed=True)


@dataclass(eq=False)
class Findings:
    judged: frozenset[Measure] = frozenset()  # These need no second look.
    faults: dict[Fault, Array] = field(default_factory=dict)
    spreads: dict[Measure, Spread] = field(default_factory=dict)
    works: WorkCounts | None = None

    def impossible(self) -> Iterable[tuple[Array, str]]:
        """The positions of the rows that cannot be true, with each reason."""
        return [(rows, fault.reason) for fault, rows in self.faults.items() if fault.reason]

    def digest(self, rows: int) -> Digest:
        impossible = np.unique(np.concatenate([[], *(found for found, _ in self.impossible())]))
        counts = Counter({fault: len(found) for fault, found in self.faults.items()})
        first_rows = {fault: found[:_NAMED_ROWS] for fault, found in self.faults.items()}
        return Digest(rows, len(impossible), counts, first_rows, self.spreads, self.works)


def judge(parts: Sequence[Digest]) -> None:
    """Refuse a table with many impossible rows, and warn of the rest. `parts` are in the table's order."""
    rows, impossible = sum(part.rows for part in parts), sum(part.impossible for part in parts)
    counts, starts = sum((part.counts for part in parts), Counter()), np.cumsum([0, *(part.rows for part in parts)])

    def message(fault: Fault) -> str:
        found = [p.first_rows.get(fault, starts[:0]) + (0 if p.is_placed else starts[k]) for k, p in enumerate(parts)]
        return fault.message(np.sort(np.concatenate(found)))

    if impossible > max(_FEW_SHARE * rows, min(_FEW_ROWS, _MOST_SHARE * rows)):
        commonest = next(fault for fault, _ in counts.most_common() if fault.reason)
        raise DataError(f"{message(commonest)} Too many rows are impossible to leave out: {impossible:,} of {rows:,}.")
    if works := [part.works for part in parts if part.works]:
        judge_works(works)
    for fault, count in counts.items():
        if not fault.reason:
            warn(f"{count:,} {message(fault)}")
    for measure in dict.fromkeys(measure for part in parts for measure in part.spreads):
        spread = Spread.pooled([part.spreads[measure] for part in parts if measure in part.spreads])
        warn_of_stand_ins(measure[0], spread, only_positive=measure[1])
