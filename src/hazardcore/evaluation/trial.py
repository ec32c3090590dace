"""One cut of a back-test: fits to what was known then, and their forecasts of what was found later."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Array
from ..data.inspections import Inspections
from ..data.labels import match_labels
from ..data.observations import Recipe, counted, reason_counts
from ..data.rereading import ROUNDING, read_for_fit, read_inspections, until
from ..errors import DataError, collecting_warnings, warn
from ..fitting.model import Model
from ..states.fit import StateFit
from ..states.prediction import predicted
from .baselines import baseline_forecasts
from .scores import Outcomes

Models = Mapping[Hashable, Model[Any, Any]]


class Trial(NamedTuple):
    fits: dict[Hashable, StateFit]
    assets: Array  # Those scored, as the whole table numbers them.
    found: Outcomes
    chances: dict[Hashable, Array]  # (asset, state), of each model and baseline.
    excluded: pd.DataFrame  # The id of each asset that a model could not forecast, that model, and the reason.


def _last_within(data: Inspections, start: float, end: float) -> Array:
    """The row of each asset's last exact inspection in a span."""
    rows = np.flatnonzero((data.time > start + ROUNDING) & (data.time <= end + ROUNDING) & data.is_exact())
    return rows[np.diff(data.asset[rows], append=-1) != 0]


def run_trial(
    models: Models, recipe: Recipe, whole: Inspections, cut: float, horizon: float, label: Any, threads: int | None
) -> Trial:
    """`whole` gives only the outcomes. All else is read afresh from the table as it stood at the cut."""
    span = f"The inspections run from {whole.time.min():.6g} to {whole.time.max():.6g}."
    if whole.time.min() > cut + ROUNDING:
        raise DataError(f"No inspection is as early as the cut {label}. {span}")
    past = read_inspections(recipe := until(recipe, cut))
    rows, ids = _last_within(whole, cut, cut + horizon), whole.ids()
    own = match_labels(past.ids(), ids[whole.asset[rows]])
    rows, own = rows[own >= 0], own[own >= 0]
    if not len(rows):
        raise DataError(f"No asset was inspected by {label} and again within {horizon:g} year(s) of it. {span}")
    time = np.full(len(past.lasts), np.nan)
    time[own] = whole.time[rows]
    fits, chances, lost, is_scored = {}, dict[Hashable, Array](), [], np.ones(len(rows), bool)
    for name, model in models.items():
        try:
            with collecting_warnings() as cautions:
                fits[name] = fit = model.fit(read_for_fit(recipe, past), threads=threads)
                if not isinstance(fit, StateFit):
                    raise DataError("It is not a model over states.")
                chances[name], reasons = (values[own] for values in predicted(fit.forecaster, past, time))
        except DataError as error:
            raise DataError(f"{name}, on the inspections up to {label}: {error}") from None
        for caution in dict.fromkeys(cautions):
            warn(f"{name}, up to {label}: " + caution.replace("fit.excl", f"result.fits[{label!r}, {name!r}].excl"))
        is_scored &= ~(is_lost := reasons != "")
        lost.append(pd.DataFrame({"id": ids[whole.asset[rows[is_lost]]], "model": name, "reason": reasons[is_lost]}))
    excluded = pd.concat(lost, ignore_index=True)
    if not is_scored.any():
        causes = (f"{name}: {counted(reason_counts(part))}" for name, part in excluded.groupby("model", sort=False))
        raise DataError(f"At the cut {label}, no asset can be forecast by every model ({'; '.join(causes)}).")
    rows, own = rows[is_scored], own[is_scored]
    chances = {name: values[is_scored] for name, values in chances.items()}
    chances.update(baseline_forecasts(past, own, time[own]).items())
    found = Outcomes(whole.shares(rows), past.weight[past.lasts[own]], whole.amounts(rows).sum(axis=1))
    return Trial(fits, whole.asset[rows], found, chances, excluded)
