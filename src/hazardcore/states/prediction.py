"""What each asset's inspection at some date will find."""

import dataclasses
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array
from ..data.columns import Columns
from ..data.design import Covariates, missing_rows
from ..data.grouping import joined_labels
from ..data.inspections import Inspections
from ..data.labels import match_labels
from ..data.observations import counted
from ..data.rereading import ROUNDING, in_years
from ..data.supplied import KEPT_AS, is_among
from ..errors import DataError, listed, warn
from ..estimation.predictors import Predictors
from .forecaster import StateForecaster

_UNSEEN = "no inspection by then"
_MOST_FAILURES = 200  # Of a formula, in the search for the rows on which it fails.


def _failing(predictors: Predictors, covariates: Covariates, rows: Array) -> list[int]:
    """The rows for which a formula has no value, as the logarithm of 0 has none. They are found by halving."""
    parts, failing, errors = [rows] * bool(len(rows)), [], list[DataError]()
    while parts:
        part = parts.pop()
        try:
            own = {name: values[part] for name, values in covariates.items()}
            predictors.columns(predictors.clocks.typical(own) if predictors.clocks else own, len(part), positions=part)
        except DataError as error:
            errors.append(error)
            if len(errors) > _MOST_FAILURES:
                raise errors[0] from None
            failing += [int(part[0])] * (len(part) == 1)
            parts += np.array_split(part, 2) * (len(part) > 1)
    return failing


def _obstacles(predictors: Predictors, data: Inspections) -> Array:
    """Why each row's covariates give no forecast; empty if they do."""
    covariates, reasons = predictors.read(data.columns), np.full(len(data), "", object)
    for design in predictors.designs.values():
        for name, levels in design.levels.items():
            if levels is not None:
                reasons[~covariates[name].isin(levels)] = "unseen category"
    reasons[missing_rows(covariates, len(data))] = "missing covariate"
    if covariates:
        reasons[_failing(predictors, covariates, np.flatnonzero(reasons == ""))] = "formula has no value"
    return reasons


def predicted(forecaster: StateForecaster, data: Inspections, time: Array) -> tuple[Array, Array]:
    """Chances (asset, state) at each asset's `time`, from its inspections until then; and why any are NaN."""
    forecaster.scale.check_same(data.scale)
    chances, reasons = np.full((len(time), data.state_count), np.nan), np.full(len(time), _UNSEEN, object)
    data = data.as_of(time)
    rows = np.flatnonzero(data.time <= time[data.asset] + ROUNDING)
    if len(rows):
        past = data if len(rows) == len(data) else data.subset(rows)
        assets = data.asset[rows[past.lasts]]
        if forecaster.clocks or any(is_among(name, forecaster.predictors.variables) for name in KEPT_AS):
            past = past.restarted(forecaster.clocks)
        obstacles = _obstacles(forecaster.predictors, past)
        reasons[assets] = obstacles[past.lasts]
        is_used = (obstacles == "") & (reasons[assets] == "")[past.asset]
        if len(assets := assets[reasons[assets] == ""]):
            past = past if is_used.all() else past.subset(np.flatnonzero(is_used))
            past = dataclasses.replace(past, columns=dataclasses.replace(past.columns, is_reread=True))
            chances[assets] = forecaster.predicted(past, time[assets])
    is_unknown = np.isnan(chances).any(axis=1)
    chances[is_unknown], reasons[is_unknown & (reasons == "")] = np.nan, "stage not estimable"
    return chances, reasons


def prediction_table(forecaster: StateForecaster, data: Inspections, time: Any) -> pd.DataFrame:
    ids = data.ids()
    if isinstance(time, pd.Series):
        index, dates = time.index, time
        if isinstance(index, pd.MultiIndex):  # An id of several columns.
            levels = list(range(index.nlevels))
            index = pd.Index(joined_labels(Columns(index.to_frame(index=False, name=levels)), levels))
        index, place = index.rename(ids.name), match_labels(ids, index)
        if (place < 0).any():
            raise DataError(f"time must be indexed by the assets' ids, but none is {listed(index[place < 0])}.")
        if (repeated := pd.Index(place).duplicated()).any():
            raise DataError(f"time lists {listed(index[repeated])} twice. Give one date for each asset.")
    elif np.ndim(time) or isinstance(time, dict):
        raise DataError(f"time must be a year, a date, or a pandas Series of them by id, not a {type(time).__name__}.")
    else:
        index, place, dates = ids, np.arange(len(ids)), [time]
    when = np.full(len(ids), np.nan)
    when[place] = in_years("time", dates, data.columns)
    if (is_blank := np.isnan(when[place])).any():
        raise DataError(f"time is missing for {listed(index[is_blank])}. Give a year or a date.")
    chances, reasons = (values[place] for values in predicted(forecaster, data, when))
    if len(place) and (reasons == _UNSEEN).all():
        raise DataError("time lies before every inspection. Give a year or a date, not a number of years ahead.")
    if (lost := reasons != "").any():
        causes = counted(Counter(reasons[lost]))
        warn(f"{lost.sum():,} asset(s) cannot be forecast ({causes}), so their rows are NaN: {listed(index[lost])}.")
    return pd.DataFrame(chances, index, pd.Index(forecaster.scale.names, name="state"))
