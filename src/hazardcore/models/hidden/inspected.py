"""The true state at each inspection, and the ratings that are likely to be mistakes."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...arrays import Array
from ...data.columns import Columns
from ...data.histories import Histories
from ...data.partitioned import Observed
from ...errors import DataError
from .beliefs import smoothers
from .forecaster import HiddenForecaster
from .steps import complete
from .wear import multipliers_given


def in_memory(data: Observed) -> Histories:
    if not isinstance(data, Histories):
        raise DataError("This needs the histories in memory. Pass ones built from a computed table or sample.")
    return data


def allowed_states(data: Histories) -> Array:
    """Whether each rating (inspection, state) allows each state."""
    return data.recorded[:, None] >> np.arange(data.state_count, dtype=np.uint16) & 1 > 0


class Inspected(NamedTuple):
    given: Histories
    data: Histories  # Without the inspections that lack a covariate.
    chances: Array  # (inspection, true state), given all the asset's ratings, earlier and later.

    @classmethod
    def of(cls, forecaster: HiddenForecaster, given: Histories) -> "Inspected":
        forecaster.check_states(given)
        predictors, assumptions = forecaster.predictors, forecaster.details.assumptions
        data = complete(given, predictors.formulas, predictors, None)[0].reported(since=given, holder="fit")
        (values, weights), pieces = multipliers_given(forecaster.wear, assumptions, data), []
        for block, smoother in smoothers(data, predictors, assumptions):
            by_node = (smoother.true_states(forecaster.estimate.point, node).smoothed for node in values[block].T)
            by_row = weights[block].take(smoother.data.asset, axis=0).T[..., None]
            pieces.append(sum(chances * weight for chances, weight in zip(by_node, by_row, strict=True)))
        return cls(given, data, np.vstack(pieces))

    def _described(self, rows: Array) -> pd.DataFrame:
        """The id, date and rating of some inspections as the user's table has them, by position in it."""
        data, index = self.data, pd.Index(self.data.rows[rows], name="row")
        if (recipe := self.given.recipe) is not None:
            names = [Columns(recipe.table).find(recipe.options[role]) for role in ("id", "time", "state")]
            table = recipe.table[names].take(index)
            table = table.set_axis(index if data.origins is None else pd.Index(data.origins[index], name="row"))
            return table.set_axis([*names[:2], "recorded"], axis=1)
        table = pd.DataFrame({data.id: data.ids().take(data.asset[rows]), "time": data.time[rows]}, index)
        states = np.array(data.scale.names, object)
        rated = [states[row].tolist() for row in allowed_states(data)[rows]]
        return table.assign(recorded=[labels[0] if len(labels) == 1 else labels for labels in rated])

    def true_states(self) -> pd.DataFrame:
        table = self._described(np.arange(len(self.data)))
        return pd.concat([table, pd.DataFrame(self.chances, table.index, self.data.scale.names)], axis=1)

    def mistakes(self, least: float) -> pd.DataFrame:
        others = np.where(allowed_states(self.data), 0, self.chances)
        wrong = np.minimum(others.sum(axis=1), 1)
        rows = np.flatnonzero(wrong >= least)
        rows = rows[np.argsort(-wrong[rows].round(12), kind="stable")]
        likely = pd.Index(self.data.scale.names).take(others[rows].argmax(axis=1))
        table = self._described(rows)
        return pd.concat([table, pd.DataFrame({"likely": likely, "probability": wrong[rows]}, table.index)], axis=1)
