"""Forecasts of a network's true states, from each asset's history or else from its last rating."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Array
from ...data.along import Sizes
from ...data.columns import Columns
from ...data.grouping import as_list
from ...data.histories import Histories
from ...data.latest import Latest, elapsed_years
from ...data.rating_sets import best_allowed
from ...data.renewed import end_of, made_by, with_one_id
from ...data.states import Scale
from ...data.workers import is_dask_frame
from ...errors import DataError, collecting_warnings, rows_at, warn
from ...kernels.network import Criterion
from ...kernels.threads import thread_count
from ...states.inventory import RATING, Condition, Inventory, check_observations, with_rating
from ...states.network import Network, Outset, each_chunk
from .beliefs import Beliefs, FromHistories, FromRatings
from .forecaster import HiddenForecaster

_VALUES_AT_ONCE = 2**18


def _as_histories(scale: Scale, table: Columns, where: Condition) -> Histories:
    if isinstance(where.condition, list | tuple):
        raise DataError("With time=, condition must be the one column of the ratings.")
    table, id, repaired = with_one_id(table, where.id, where.repaired)
    roles = {"id": id, "time": where.time, "state": where.condition, "built": where.built, "repaired": repaired}
    reading = {"renewed_by": where.renewed_by, "missing": table.missing, "dates": table.dates}
    with collecting_warnings() as messages:
        data = Histories.from_inspections(table.frame, states=scale.labels or (), **roles, **reading)
    for message in messages:  # The caller never sees these histories.
        warn(message.removesuffix(" They are listed in data.excluded."))
    return data


@dataclass(frozen=True, eq=False)
class HiddenNetwork(Network):
    """Given histories, its table of assets is their last inspections, in the order of their own table."""

    forecaster: HiddenForecaster
    histories: Histories | None = None

    def reading(self, assets: Any) -> "tuple[Network, Any]":
        """Any dated inspections are read as histories."""
        if isinstance(assets, Histories):
            check_observations(self.forecaster.scale, assets, self.where)
            return self._of_histories(assets, assets.id if assets.recipe is None else assets.recipe.unjoined["id"])
        network, table = super().reading(assets)
        if (
            (where := network.where).time is None
            or not as_list(where.id)
            or where.condition is None
            or is_dask_frame(table)
        ):
            return network, table  # It says what is lacking.
        columns = Columns.of(table, self.missing, self.dates)
        return self._of_histories(_as_histories(self.forecaster.scale, columns, where), where.id)

    def _of_histories(self, data: Histories, id: Any) -> "tuple[HiddenNetwork, pd.DataFrame]":
        lasts = data.lasts[data.rows[data.lasts].argsort()]
        index = pd.Index(data.rows[lasts]) if data.recipe is None else data.recipe.table.index.take(data.rows[lasts])
        frame = data.columns.frame.take(lasts).set_axis(index)
        if sizes := data.recipe and data.recipe.unjoined.get("sizes"):
            own = Sizes(*(shares[data.rows[lasts]] for shares in sizes))
            frame = own.applied(dataclasses.replace(data.columns, frame=frame), self.where.amount).frame
        frame = with_rating(frame, self.forecaster.scale, best_allowed(data.recorded[lasts]))
        where = self.where._replace(id=id, time=None, condition=RATING, built=None, repaired=None, renewed_by=None)
        reading: dict[str, Any] = {"missing": data.columns.missing, "dates": data.columns.dates}
        is_renewed = ~np.isnan(np.delete(data.renewed, data.starts[:-1]))
        if self.forecaster.repairs_go_on and is_renewed.any():
            warn("Only repairs that went unrecorded go on in this forecast. The model has no rate for recorded ones.")
        return dataclasses.replace(self, where=where, histories=data, **reading), frame

    def repair_table(self, assets: Any, criterion: Criterion, round_cells: bool, ranked: bool) -> Any:
        if criterion.at_least != 1:
            raise DataError(f"A rated asset is one cell, so at_least must be 1, not {criterion.at_least:g}.")
        return super().repair_table(assets, criterion, round_cells, ranked)

    def inventory(self, table: Columns) -> Inventory:
        if (data := self.histories) is None:
            return super().inventory(table)
        lasts, waits = data.lasts[data.rows[data.lasts].argsort()], np.diff(data.time)[np.diff(data.asset) == 0]
        latest = Latest.with_waits(data.rows[lasts], data.time[lasts], waits)
        is_given = np.ndim(self.where.since) or self.where.since != 0
        since = elapsed_years(table, self.where.since, "interval", "since") if is_given else latest.since
        is_renewed = data.renewed_after[lasts] <= end_of(latest.when + since)
        inventory, latest = super().inventory(table.as_new(is_renewed)), latest._replace(is_renewed=is_renewed)
        latest.warn_if_stale("Their condition at year 0 is itself a forecast, with repairs going on until then.")
        return inventory._replace(latest=latest, since=since[inventory.usable])

    def _beliefs(self, inventory: Inventory) -> tuple[Beliefs, Array]:
        """Those of the usable assets, and the place of each among them."""
        known, (_, usable, columns, amounts, since, _) = self.forecaster.details.assumptions, inventory
        if (data := self.histories) is None:
            shares = amounts / np.maximum(amounts.sum(axis=0), 1e-300)
            return FromRatings(self.forecaster.wear, known, columns, since, shares), np.arange(len(since))
        assets = data.rows[data.lasts].argsort()[usable]
        if not usable.all():
            data = data.subset(np.flatnonzero(np.isin(data.asset, assets)))
        place = assets.argsort()
        now = data.time[data.lasts] + since[place]
        data = dataclasses.replace(data, renewed_after=made_by(data.renewed_after, now[data.asset], data.rows))
        return FromHistories(self.forecaster.wear, known, data, columns[:, place], now), place

    def outset(self, assets: Any, components: int) -> Outset:
        if not len((plain := super().outset(assets, components)).since):
            return plain
        (beliefs, place), point = self._beliefs(plain.inventory), self.coefficients[0]
        chances = np.vstack([beliefs.in_year_zero(block, point, components) for block in beliefs.blocks])
        back = place.argsort()
        found = beliefs.wear, beliefs.columns[:, back], beliefs.since[back], chances[back]
        return Outset(plain.inventory, plain.where, *found)

    def totals(self, inventory: Inventory, group: Array, groups: int, times: Array) -> Array:
        totals = np.zeros((len(self.coefficients), groups, len(times), len(inventory.amounts)))
        if not len(group):
            return totals
        (beliefs, place), found = self._beliefs(inventory), {}
        group, amount = group[place], inventory.amounts.sum(axis=0)[place]

        def add(block: slice) -> None:
            present, own = np.unique(group[block], return_inverse=True)
            order, sums = own.argsort(kind="stable"), np.zeros((len(totals), len(present), *totals.shape[2:]))
            for point, values in enumerate(self.coefficients):
                outlook = beliefs.outlook(block, values, self.forecaster.repairs_go_on)
                size = max(16, _VALUES_AT_ONCE // (len(times) * outlook.chances[0].size))
                for rows in np.split(order, range(size, len(order), size)):
                    starts = np.flatnonzero(np.diff(own[rows], prepend=-1))
                    amounts = outlook.of(rows, amount[block][rows]).distribution(times)
                    sums[point, own[rows[starts]]] += np.add.reduceat(amounts, starts)
            found[block.start] = present, sums

        each_chunk(add, beliefs.blocks, thread_count(self.threads))
        for present, sums in map(found.pop, sorted(found)):  # In a fixed order, whatever the threads.
            totals[:, present] += sums
        return totals

    def figures(self, inventory: Inventory, criterion: Criterion, round_cells: bool) -> Array:
        if len(bad := inventory.positions(inventory.usable)[~np.isclose(inventory.amounts.sum(axis=0), 1)]):
            raise DataError(f"This model's risks are of one asset a row, unlike {rows_at(bad)}. Give its rating.")
        figures = np.empty((9 if len(self.coefficients) > 1 else 3, len(inventory.since)))
        if not figures.size:
            return figures
        (beliefs, place), (state, _, probability, horizon) = self._beliefs(inventory), criterion

        def fill(block: slice) -> None:
            outlooks = (beliefs.outlook(block, point, self.forecaster.repairs_go_on) for point in self.coefficients)
            found = np.array([outlook.risk_and_due(state, probability, horizon)[[0, 0, 1]] for outlook in outlooks])
            figures[:, place[block]] = np.vstack([found[0], *(self.forecaster.limits(found) if len(found) > 1 else ())])

        each_chunk(fill, beliefs.blocks, thread_count(self.threads))
        return figures
