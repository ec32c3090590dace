"""What is known of assets' true states and multipliers, from their histories or from one rating."""

from abc import ABC, abstractmethod

import numpy as np

from ...arrays import Array
from ...data.histories import Histories
from ...errors import rows_at, warn
from ...estimation.predictors import Predictors
from ...forecast.hidden import Outlook
from ..hazard.forecaster import HazardForecaster
from .assumptions import Assumptions, Parts
from .smoothing import Smoother
from .wear import NODES, ageing_rates, informed, multiplier_nodes

_BLOCK = 32_768  # Assets at a time, which bounds the memory.
_LEAST_SHARE = 0.05  # So that a state which was rare at first inspections is not ruled out at later ones.


def _blocks(assets: int) -> list[slice]:
    return [slice(first, min(first + _BLOCK, assets)) for first in range(0, assets, _BLOCK)]


def smoothers(data: Histories, predictors: Predictors, assumptions: Assumptions) -> list[tuple[slice, Smoother]]:
    """One for each block of assets."""
    blocks = _blocks(len(data.lasts))
    rows = (np.arange(data.starts[block.start], data.starts[block.stop]) for block in blocks)
    pieces = [data] if len(blocks) == 1 else map(data.subset, rows)
    return [(b, Smoother(piece, predictors, assumptions, 1)) for b, piece in zip(blocks, pieces, strict=True)]


class Beliefs(ABC):
    """Of assets with design `columns`, as they were `since` years before year 0."""

    def __init__(self, wear: HazardForecaster, assumptions: Assumptions, columns: Array, since: Array) -> None:
        self.wear, self.assumptions, self.columns, self.since = wear, assumptions, columns, since
        self.blocks = _blocks(len(since))

    def parts(self, point: Array) -> Parts:
        return Parts.of(self.wear.predictors, self.assumptions.known_matrix(len(self.wear.scale.names)), point[None])

    @abstractmethod
    def chances(self, block: slice, point: Array, values: Array) -> Array:
        """Of the true states (asset, node, state), given the values (asset, node) of the multiplier."""

    def in_year_zero(self, block: slice, point: Array, nodes: int) -> Array:
        """The joint chances (asset, node, state)."""
        return self.outlook(block, point, False, nodes).in_year_zero()

    def outlook(self, block: slice, point: Array, repairs_go_on: bool, nodes: int = NODES) -> Outlook:
        values, weights = multiplier_nodes(self.wear, self.columns[:, block], point, nodes)
        rates, ageing = ageing_rates(self.wear, self.columns[:, block], point[None])
        rates, repairs = rates[:, None] * values[..., None], self.parts(point).repair_rates
        chances = self.chances(block, point, values) * weights[..., None]
        return Outlook(rates, chances, self.since[block], repairs, repairs_go_on, ageing)


class FromRatings(Beliefs):
    def __init__(
        self, wear: HazardForecaster, assumptions: Assumptions, columns: Array, since: Array, shares: Array
    ) -> None:
        """`shares` (recorded state, asset) are those of the last inspection."""
        super().__init__(wear, assumptions, columns, since)
        self._shares = shares

    def chances(self, block: slice, point: Array, values: Array) -> Array:
        """By Bayes's rule, from the shares of the first state; from equal shares if those were not estimated."""
        parts = self.parts(point)
        joint = np.maximum(parts.first_state[0], _LEAST_SHARE)[:, None] * parts.misrating[0]
        joint += 1e-300 * np.eye(len(joint))  # A rating that the fit holds impossible is taken at its word.
        return np.einsum("ra,tr->at", self._shares[:, block], joint / joint.sum(axis=0))[:, None]


class FromHistories(Beliefs):
    def __init__(
        self, wear: HazardForecaster, assumptions: Assumptions, data: Histories, columns: Array, now: Array
    ) -> None:
        """`columns` are those of each asset's last inspection. `now` is its year 0, by which its repairs are made."""
        wear, columns = informed(wear, assumptions, data, columns)
        repaired = data.renewed_after[data.lasts]
        self._is_renewed = ~np.isnan(repaired)
        if wear.clocks and self._is_renewed.any():
            new = wear.renewed(columns, np.nan_to_num(repaired - data.time[data.lasts]))
            columns = np.where(self._is_renewed, new, columns)
        super().__init__(wear, assumptions, columns, np.maximum(now - np.fmax(repaired, data.time[data.lasts]), 0))
        self._smoothers = {block.start: smoother for block, smoother in smoothers(data, wear.predictors, assumptions)}
        wear.predictors.warn_of_extrapolation(wear.predictors.read(data.columns))
        if lost := len(data) - sum(map(len, used := [smoother.data.rows for smoother in self._smoothers.values()])):
            rows = rows_at(np.setdiff1d(data.rows, np.concatenate(used)))
            warn(f"{lost:,} earlier inspection(s) lack a covariate, so their ratings are not used: {rows}.")

    def chances(self, block: slice, point: Array, values: Array) -> Array:
        chances = np.stack([self._smoothers[block.start].latest(point, node) for node in values.T], axis=1)
        chances[self._is_renewed[block]] = np.eye(chances.shape[2])[0]
        return chances
