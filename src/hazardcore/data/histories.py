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

    Make them with `from_inspections`. They cannot be changed. `HiddenMarkovHazard` needs them; models of `Ratings`
    accept them too, and take their `pairs()`. `len()` is the number of inspections kept, `excluded` lists the rows left
    out, and `covariates` has the other columns.

    Attributes:
        states: For each state, best first, the list of its labels.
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
        """Read each asset's whole history of ratings.

        A rating may be known only as a set of states: list its label under each of them, as in
        `states=[1, [2, "2-3"], [3, "2-3"]]`, or put a list or set of labels in its cell. The other columns become
        covariates. With `built` or `repaired`, a formula may use `age` though the table has no such column.

        Args:
            table: A pandas, Polars, Arrow or Dask table, or a dict of columns, with a row for each inspection, in any
                order. `wide`, `along` and `register` need it in memory.
            id: The column that identifies the asset, or a list of columns that do so together.
            time: The column of inspection dates or years. With `wide` it names the column to be made, and may be left
                out for "year".
            state: The column of ratings, or of a measure to `cut`; or a list of columns, best first, one of which holds
                a mark. With `wide` it chooses among columns such as `pci_2019`, and may be left out.
            states: The labels from best to worst. An inner list merges labels, as in `[9, 8, 7, [6, 5, 4]]`. With marks
                or `cut` it may be left out.
            built: The column of construction dates. An asset is in the best state then.
            repaired: When assets were restored to the best state: a column with the date of the last repair, or a table
                of ids and dates. A worn rating in the year of a repair counts as before it, unless it has risen.
            renewed_by: The column of the kinds of work, and the only kinds that renew an asset, as in
                `{"work": ["overlay"]}`. By default every repair does.
            sampling_weight: For a sample, the column of how many assets of the network each row represents. A history
                takes the first that its asset has.
            cut: The limits, from best to worst, that cut a measure into states, such as `[85, 70]`. A value at a limit
                goes to the band above it.
            wide: Whether the table has a row for each asset, with its ratings in columns named by years or dates.
            along: The two columns of distances, from and to, along the route `id`. They match sections that each survey
                cuts differently.
            register: A table with a row for each asset, whose columns are joined on `id`.
            dates: How to read dates that could mean two things: "day-first", "month-first", "year-first", "excel",
                "yyyymm" or "years". By default the column must settle it.
            missing: Further spellings of a missing value, such as `[-999, "not seen"]`. One written as "rating=0"
                applies to that column alone.

        Returns:
            The histories, with improvements and single inspections kept. Rows that cannot be used are listed in
            `excluded`, with a warning.

        Example:
            >>> table = {"road": ["A", "A", "A"], "year": [2014, 2017, 2020], "grade": [2, 3, 1]}
            >>> hc.Histories.from_inspections(table, id="road", time="year", state="grade", states=[1, 2, 3])
            <Histories: 3 inspections, 0 excluded>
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
        """Each asset's consecutive inspections as pairs.

        Returns:
            The `Ratings` of the same table. They leave out pairs that improve and pass over any rating that is known
            only as a set, with a warning.
        """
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
