"""Forecasts of a network's true states, from each asset's history or else from its last rating."""

import dataclasses
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Array
from ...data.columns import Columns
from ...data.grouping import as_list
from ...data.histories import Histories
from ...data.latest import Latest, asset_codes
from ...data.rating_sets import best_allowed
from ...data.states import Scale
from ...data.workers import is_dask_frame
from ...errors import DataError, collecting_warnings, rows_at, warn
from ...kernels.network import Criterion
from ...kernels.threads import thread_count
from ...states.inventory import Inventory
from ...states.network import Network, Outset, each_chunk
from .beliefs import Beliefs, FromHistories, FromRatings
from .forecaster import HiddenForecaster

_ASSET, _RATING = "hazardcore asset", "hazardcore rating"
_VALUES_AT_ONCE = 2**18


def with_histories(scale: Scale, assets: Any, built: Hashable | None, repaired: Any, options: dict[str, Any]) -> Any:
    """A table of inspections as histories; any other `assets` as they are. `options` are those of a forecast."""
    is_dated, condition = options.get("time") is not None, options.get("condition")
    if isinstance(assets, Histories):
        given = options | {"built": built, "repaired": repaired}
        if extra := [n for n in ("condition", "id", "time", "built", "repaired") if given.get(n) is not None]:
            raise DataError(f"Histories have their ratings, ids and dates already. Leave out {extra[0]}=.")
        scale.check_same(assets.scale)
        return assets
    if not is_dated and (built is not None or repaired is not None):
        raise DataError("built= and repaired= describe histories. Pass id= and time= too.")
    if not is_dated or not (ids := as_list(options.get("id"))) or condition is None or is_dask_frame(assets):
        return assets  # The network says what is lacking.
    if isinstance(condition, list | tuple):
        raise DataError("With time=, condition must be the one column of the ratings.")
    reading = {"missing": options.get("missing", ()), "dates": options.get("dates")}
    table = Columns.of(assets, **reading)
    frame, id = table.frame, ids[0]
    if len(ids) > 1:
        codes = asset_codes(table, ids)
        frame, id = frame.assign(**{_ASSET: np.where(codes < 0, np.nan, codes)}), _ASSET
    roles = {"id": id, "time": options["time"], "state": condition, "built": built, "repaired": repaired}
    with collecting_warnings() as messages:
        data = Histories.from_inspections(frame, states=scale.labels or (), **roles, **reading)
    for message in messages:  # The caller never sees these histories.
        warn(message.removesuffix(" They are listed in data.excluded."))
    return data


def _without_later_repairs(data: Histories, now: Array) -> Histories:
    """`now` is each asset's year 0. A bare year lasts to its end."""
    is_later = data.renewed_after > (now + np.where(now % 1 == 0, 0.99, 1e-9))[data.asset]
    if is_later.any():
        warn(
            f"{is_later.sum():,} asset(s) have a last repair that is dated after year 0, so it is ignored: "
            f"{rows_at(np.sort(data.rows[is_later]))}. If it has been made, move year 0 on with since=."
        )
    return dataclasses.replace(data, renewed_after=np.where(is_later, np.nan, data.renewed_after))


@dataclass(frozen=True, eq=False)
class HiddenNetwork(Network):
    """Given histories, its table of assets is their last inspections, in the order of their own table."""

    forecaster: HiddenForecaster
    histories: Histories | None = None

    def _of_histories(self, data: Histories) -> "tuple[HiddenNetwork, pd.DataFrame]":
        lasts = data.lasts[data.rows[data.lasts].argsort()]
        index = pd.Index(data.rows[lasts]) if data.recipe is None else data.recipe.table.index.take(data.rows[lasts])
        labels = [group[0] for group in self.forecaster.scale.labels or ()]
        rating = pd.Categorical.from_codes(best_allowed(data.recorded[lasts]), labels)
        frame = data.columns.frame.take(lasts).set_axis(index).assign(**{_RATING: rating})
        where = self.where._replace(id=self.where.id or data.id, time=None, condition=_RATING)
        reading: dict[str, Any] = {"missing": data.columns.missing, "dates": data.columns.dates}
        is_renewed = ~np.isnan(np.delete(data.renewed, data.starts[:-1]))
        if self.forecaster.repairs_go_on and is_renewed.any():
            warn("Only repairs that went unrecorded go on in this forecast. The model has no rate for recorded ones.")
        return dataclasses.replace(self, where=where, histories=data, **reading), frame

    def forecast(self, assets: Any, by: Any, times: Array) -> pd.DataFrame:
        network, table = self._of_histories(assets) if isinstance(assets, Histories) else (self, assets)
        return Network.forecast(network, table, by, times)

    def repair_table(self, assets: Any, criterion: Criterion, round_cells: bool, ranked: bool) -> Any:
        if criterion.at_least != 1:
            raise DataError(f"A rated asset is one cell, so at_least must be 1, not {criterion.at_least:g}.")
        network, table = self._of_histories(assets) if isinstance(assets, Histories) else (self, assets)
        return Network.repair_table(network, table, criterion, round_cells, ranked)

    def inventory(self, table: Columns) -> Inventory:
        inventory = super().inventory(table)
        if (data := self.histories) is None:
            return inventory
        order = data.rows[data.lasts].argsort()
        waits = np.diff(data.time)[np.diff(data.asset) == 0]
        latest = Latest.with_waits(data.rows[data.lasts[order]], data.time[data.lasts[order]], waits)
        latest.warn_if_stale("Their condition at year 0 is itself a forecast, with repairs going on until then.")
        is_given = np.ndim(self.where.since) or self.where.since != 0
        return inventory._replace(latest=latest, since=inventory.since if is_given else latest.since[inventory.usable])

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
        data = _without_later_repairs(data, now)
        return FromHistories(self.forecaster.wear, known, data, columns[:, place], now), place

    def outset(self, assets: Any, components: int) -> Outset:
        network, table = self._of_histories(assets) if isinstance(assets, Histories) else (self, assets)
        if not len((plain := Network.outset(network, table, components)).since):
            return plain
        (beliefs, place), point = network._beliefs(plain.inventory), self.coefficients[0]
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
