"""Whole histories of condition ratings."""

import dataclasses
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from .. import notebook
from ..arrays import Array
from .card import span
from .columns import Columns
from .findings import Fault
from .inspections import Inspections, numbered
from .observations import MISSING, ZERO_WEIGHT, Sieve, Weights, joined_exclusions, shared_fields
from .pairing import History, Wear
from .partitioned import constructor
from .rating_sets import best_allowed, read_sets
from .ratings import Ratings, checked_states
from .repairs import Sources, Works
from .states import Scale
from .timeline import Timeline

INEXACT = "rating known only as a set"


def _asset_weights(line: Timeline, sieve: Sieve, asset: Array) -> Array:
    """Each inspection's weight: the first that its asset has. Assets with none are dropped."""
    name, own = line.weights.column, line.weights.values[line.history.rows]
    weight, usable = np.full(len(asset), np.nan), np.flatnonzero(own >= 0)
    for places in (usable, usable[own[usable] > 0]):
        firsts = places[np.diff(asset[places], prepend=-1) > 0]
        weight[asset[firsts]] = own[firsts]
    weight = weight[asset]
    sieve.drop(np.isnan(weight), MISSING, name)
    sieve.drop(weight == 0, ZERO_WEIGHT, name)
    differs = np.zeros(len(line.time), bool)
    differs[line.history.rows] = sieve.keep & (own != weight)
    fault = Fault(f"weight(s) in column {name!r} differ from the asset's first", "A whole history takes that one.")
    line.columns.flag(differs, fault)
    return sieve.kept(weight)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Histories(Inspections):
    """Every usable inspection of each asset, improvements included, by asset and then by time.

    Models of `Ratings` accept it too, and take its `pairs()`.
    """

    recorded: Array  # Bit s is set if the rating allows state s.
    states: list[list[Any]]
    _new_since: Array  # As a `Timeline` has it.
    _sources: Sources

    row_fields: ClassVar[tuple[str, ...]] = ("asset", "time", "recorded", "renewed", "renewed_after", "_new_since")
    handed_on: ClassVar[tuple[str, ...]] = ("renewed", "_new_since")

    @classmethod
    @constructor
    def from_inspections(
        cls,
        table: Any,
        *,
        id: Any,
        time: Hashable,
        state: Any,
        states: Sequence[Any] | None = None,
        built: Hashable | None = None,
        repaired: Any = None,
        renewed_by: Mapping[Hashable, Any] | None = None,
        sampling_weight: Hashable | None = None,
        cut: Any = None,
        wide: bool = False,
        along: Sequence[Hashable] | None = None,
        register: Any = None,
        dates: str | None = None,
        missing: Any = (),
    ) -> "Histories":
        """Read a table with a row for each inspection, in any order, as `Ratings.from_inspections` does.

        A rating may be known only as a set of states: list its label under each of them, as in
        `states=[1, [2, "2-3"], [3, "2-3"]]`, or put a list or set of labels in its cell.
        """
        columns, sources = Columns.of(table, missing, dates), Sources(id, time, [state], built, sampling_weight)
        recorded, groups = read_sets(columns, state, checked_states(states))
        rating = best_allowed(recorded)
        line = Timeline.read(columns, sources, Works(repaired, renewed_by), rating, Wear(rating))
        rows, follows = line.history
        sieve, asset = Sieve(rows, line.sieve), (~follows).cumsum(dtype=np.int32) - 1
        weight = np.ones(len(rows)) if sampling_weight is None else _asset_weights(line, sieve, asset)
        renewed, after = line.renewals()
        own = {"asset": asset, "time": line.time[rows], "recorded": recorded[rows], "renewed": renewed}
        own |= {"renewed_after": after, "_new_since": renewed if line.new_since is None else line.new_since}
        if not sieve.keep.all():
            own = {name: sieve.kept(values) for name, values in own.items()} | {"asset": numbered(sieve.kept(asset))}
        fields = shared_fields(line.columns, sieve, used=[state], rows=rows, id=id) | own
        return cls(weight=weight, is_sample=line.weights.is_sample, states=groups, _sources=sources, **fields)

    @property
    def scale(self) -> Scale:
        return Scale.of_ratings(self.states)

    def amounts(self, rows: Array) -> Array:
        allowed = self.recorded[rows, None] >> np.arange(len(self.states)) & 1
        return allowed / allowed.sum(axis=1, keepdims=True)

    def is_exact(self) -> Array:
        return self.recorded & (self.recorded - 1) == 0

    def card_facts(self) -> dict[str, Any]:
        return {"Assets": len(self.lasts), "Years": span(self.time, lambda time: f"{np.floor(time):.0f}")}

    def card_table(self) -> str:
        exact = self.is_exact()
        rating, names = best_allowed(self.recorded[exact]), self.scale.names
        found = pd.Series(np.bincount(rating, self.weight[exact], len(names)), names)
        if not exact.all():
            found["one of several"] = self.weight[~exact].sum()
        return notebook.table("Ratings", found.rename_axis("state").to_frame("inspections"))

    def pairs(self) -> Ratings:
        """The `Ratings` of the same table. They pass over any rating that is known only as a set."""
        return self.paired().reported(since=self)

    def paired(self) -> Ratings:
        exact = self.without(~self.is_exact(), INEXACT)
        columns = dataclasses.replace(exact.columns, findings=None, is_reread=True)
        history = History(np.arange(len(exact)), np.diff(exact.asset, prepend=-1) == 0)
        rating, state = best_allowed(exact.recorded), self._sources.outcomes[0]
        weights = Weights.of(columns, None, self._sources.sampling_weight)
        new_since = None if self._sources.built is None and np.isnan(exact._new_since).all() else exact._new_since
        line = Timeline(
            columns, Sieve(history.rows), weights, history, exact.asset, exact.time, Wear(rating), new_since
        )
        pairs = Ratings.of_timeline(line, self._sources, self.states, used=[])
        places = pairs.left_out.index.to_numpy()
        lost = pairs.left_out.set_axis(pd.Index(exact.rows[places], name="row"))
        lost.insert(len(lost.columns) - 1, state, pd.Index(self.scale.names).take(rating[places]), True)
        return dataclasses.replace(
            pairs,
            columns=dataclasses.replace(self.columns, frame=pairs.columns.frame),
            rows=exact.rows[pairs.rows],
            left_out=joined_exclusions(exact.left_out, lost),
            recipe=self.recipe,
            reading=self.reading,
            origins=self.origins,
        )

    def outcome_columns(self) -> list[Array]:
        follows = np.diff(self.asset, prepend=-1) == 0
        return [self.time, self.recorded + 0.5 * follows, np.nan_to_num(self.renewed, nan=np.inf)]
