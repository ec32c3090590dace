"""What is known of assets' true states and multipliers, from their histories or from one rating."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from ...arrays import Array
from ...data.histories import Histories
from ...errors import collecting_warnings
from ...forecast.hidden import Outlook
from ..hazard.fit import HazardForecaster
from .assumptions import Assumptions, Parts
from .smoothing import Smoother, TrueStates
from .wear import informed, multiplier_nodes

_INSPECTIONS_AT_ONCE = 500_000  # Bounds the memory of the forward and backward passes.
_LEAST_SHARE = 0.05  # So that a state which was rare at first inspections is not ruled out at later ones.


class Beliefs(ABC):
    """Of assets with design `columns`, as they were `since` years before year 0."""

    def __init__(self, wear: HazardForecaster, assumptions: Assumptions, columns: Array, since: Array) -> None:
        self.wear, self.assumptions, self.columns, self.since = wear, assumptions, columns, since

    def parts(self, point: Array) -> Parts:
        return Parts.of(self.wear.predictors, self.assumptions.known_matrix(len(self.wear.scale.names)), point[None])

    @abstractmethod
    def chances(self, point: Array, values: Array) -> Array:
        """Of the true states (asset, node, state), given the values (asset, node) of the multiplier."""

    def outlook(self, point: Array, repairs_go_on: bool) -> Outlook:
        values, weights = multiplier_nodes(self.wear, self.columns, point)
        rates = self.wear.rates(self.columns, point[None])[:, None] * values[..., None]
        chances = self.chances(point, values) * weights[..., None]
        return Outlook(rates, chances, self.since, self.parts(point).repair_rates, repairs_go_on)


class FromRatings(Beliefs):
    def __init__(
        self, wear: HazardForecaster, assumptions: Assumptions, columns: Array, since: Array, amounts: Array
    ) -> None:
        """`amounts` (recorded state, asset) are at the last inspection."""
        super().__init__(wear, assumptions, columns, since)
        self._amounts = amounts

    def chances(self, point: Array, values: Array) -> Array:
        """By Bayes's rule, from the shares of the first state; from equal shares if those were not estimated."""
        parts = self.parts(point)
        joint = np.maximum(parts.first_state[0], _LEAST_SHARE)[:, None] * parts.misrating[0]
        joint += 1e-300 * np.eye(len(joint))  # A rating that the fit holds impossible is taken at its word.
        return np.einsum("ra,tr->at", self._amounts, joint / joint.sum(axis=0))[:, None]


class FromHistories(Beliefs):
    def __init__(
        self, wear: HazardForecaster, assumptions: Assumptions, data: Histories, columns: Array, now: Array
    ) -> None:
        """`columns` are those of each asset's last inspection, and `now` is its year 0."""
        self._is_renewed = data.renewed_after[data.lasts] <= now
        since = np.maximum(now - data.last_known(now)[0], 0)
        edges = np.unique(data.starts.searchsorted([*range(0, len(data), _INSPECTIONS_AT_ONCE), len(data)]))
        self._assets = [slice(first, stop) for first, stop in zip(edges, edges[1:], strict=False)]
        with collecting_warnings():  # Reading the columns has given them.
            wear, columns = informed(wear, assumptions, data, columns)
            rows = [np.arange(data.starts[part.start], data.starts[part.stop]) for part in self._assets]
            pieces = [data] if len(rows) == 1 else map(data.subset, rows)
            self._smoothers = [Smoother(piece, wear.predictors, assumptions) for piece in pieces]
        super().__init__(wear, assumptions, columns, since)

    def passes(self, point: Array, values: Array) -> Iterator[tuple[slice, Iterator[TrueStates]]]:
        """Some assets at a time, and their true states at each value (asset, node) of the multiplier."""
        for part, smoother in zip(self._assets, self._smoothers, strict=True):
            yield part, (smoother.true_states(point, node) for node in values[part].T)  # noqa: B023

    def chances(self, point: Array, values: Array) -> Array:
        chances = np.empty((*values.shape, len(self.wear.scale.names)))
        for part, by_node in self.passes(point, values):
            for node, found in enumerate(by_node):
                chances[part, node] = found.filtered[found.data.lasts]
        chances[self._is_renewed] = np.eye(chances.shape[2])[0]
        return chances

    def smoothed(self) -> Array:
        """The chances (inspection, true state) at the estimate, given all that was seen. No covariate may be missing."""
        point, pieces = self.wear.estimate.point, []
        values, weights = multiplier_nodes(self.wear, self.columns, point)
        for part, by_node in self.passes(point, values):
            weighted = zip(by_node, weights[part].T, strict=True)
            pieces.append(sum(found.smoothed * weight[found.data.asset, None] for found, weight in weighted))
        return np.vstack(pieces)
