"""The wear of a hidden model's assets, which is that of a hazard model."""

import dataclasses

import numpy as np

from ...arrays import Array
from ...data.clocks import TYPICAL
from ...data.histories import Histories
from ...errors import collecting_warnings
from ...estimation.predictors import Role
from ...estimation.record import Record
from ...forecast.carrying import Ageing
from ...forecast.multiplier import Multiplier
from ...inference.grouped import Multipliers
from ...inference.grouped_histories import GroupedHistories
from ...inference.histories import HistoryLikelihood, tied_wear
from ...kernels.threads import thread_count
from ..hazard.details import HazardDetails
from ..hazard.forecaster import HazardForecaster, MixedForecaster
from .assumptions import Assumptions, links_of
from .details import HiddenDetails
from .pieces import youngest
from .prepared import wear_layout
from .steps import Course, complete

NODES = 10  # Of a multiplier's distribution.
_TERMS_AT_ONCE = 2048


def wear_of(record: Record, details: HiddenDetails) -> HazardForecaster:
    if details.mixed:
        return MixedForecaster(record, details.mixed)
    return HazardForecaster(record, HazardDetails(scale=details.scale, likelihood=None))


def ageing_rates(wear: HazardForecaster, columns: Array, coefficients: Array) -> tuple[Array, Ageing | None]:
    """Rates (point × row, stage), and how any clocks change them."""
    predictors, rows = wear.predictors, columns.shape[1]
    if (clocks := predictors.clocks) is None:
        return wear.rates(columns, coefficients), None
    start, logs = (
        predictors.clock_covariates(columns),
        wear.log_rates(columns, coefficients, np.array([TYPICAL]))[:, 0],
    )
    typical, is_known = clocks.values(start, np.full((1, rows), TYPICAL)), ~np.isnan(logs)
    slopes = np.stack([predictors.clock_slopes(stage, coefficients) for stage in predictors.stages(Role.RATE)], axis=-1)

    def log_change(members: Array, years: Array) -> Array:
        point, row = np.divmod(members, rows)
        values = clocks.values({name: own.take(row) for name, own in start.items()}, years, row) - typical[..., row]
        return np.einsum("ctm,mcs->tms", values, slopes[point] * is_known[members, None])

    age = youngest(clocks, start)
    age = np.full(len(logs), np.inf) if age is None else np.tile(age, len(coefficients))
    return np.exp(logs.clip(-200, 200)), Ageing(log_change, np.arange(len(logs)), age)


def multiplier_nodes(wear: HazardForecaster, columns: Array, point: Array, nodes: int = NODES) -> tuple[Array, Array]:
    """The values and weights (asset, node) of each asset's multiplier."""
    if wear.group is None:
        return np.ones((columns.shape[1], 1)), np.ones((columns.shape[1], 1))
    _, firsts, which = np.unique(columns[-1], return_index=True, return_inverse=True)
    blocks = np.split(firsts, range(_TERMS_AT_ONCE, len(firsts), _TERMS_AT_ONCE))
    parts = [(wear.multiplier(columns[:, b], point[None]) or Multiplier.none(len(b))).condensed(nodes) for b in blocks]
    return np.vstack([part.values for part in parts])[which], np.vstack([part.weights for part in parts])[which]


def _posteriors(wear: MixedForecaster, assumptions: Assumptions, data: Histories, group: Array) -> Multipliers:
    """Those of groups, numbered from 0 for each asset, given these histories alone."""
    predictors, states, point = wear.predictors, data.state_count, wear.estimate.point
    data, covariates = complete(data, predictors.formulas, predictors, None)
    course, links = Course.of(data, assumptions), links_of(predictors)
    steps = course.steps(data, covariates, predictors, course.columns(data, covariates, predictors))[0]
    layout = wear_layout(predictors.layout(), states)
    plain = HistoryLikelihood(steps, np.ones(len(group)), layout, assumptions.known_matrix(states), thread_count(None))
    before, after = np.divmod(course.moves(states), states)
    falls = np.maximum(np.add.reduceat((after - before) * (before < states), data.starts[:-1], dtype=float), 0)
    years = np.add.reduceat(steps.interval, steps.starts[:-1])
    guides = [falls, years * falls.sum() / max(years.sum(), 1e-300)]
    (parameters,), (slopes,) = links.parameters(point[None])
    grouped = tied_wear(GroupedHistories(plain, group, guides, group.max() + 1 == len(group)), layout)
    found = grouped.multipliers(parameters)[0]
    return found._replace(sensitivity=found.sensitivity[:, links.place] * slopes)


def informed(
    wear: HazardForecaster, assumptions: Assumptions, data: Histories, columns: Array
) -> tuple[HazardForecaster, Array]:
    """The wear and the assets' columns, with each group's multiplier given its histories in `data`.

    A group of several assets keeps the fit's multiplier if the fit saw more of it than `data` hold.
    """
    if not isinstance(wear, MixedForecaster) or wear.details.variance[0] == 0:
        return wear, columns
    old, terms = wear.details.multipliers, columns[-1].astype(np.int64)
    labels, group = wear.labelled(data.subset(data.lasts).columns)
    is_kept = (group >= 0) & (wear.group != data.id)
    intervals = np.diff(data.starts) - np.isnan(data.renewed[data.starts[:-1]])
    held = np.bincount(group[is_kept], intervals[is_kept], len(old.term))
    is_kept &= (held < wear.details.groups.table["pairs"].to_numpy() - 1e-9)[group]
    if is_kept.all():
        return wear, columns
    labels = np.where(labels < 0, -1 - np.arange(len(labels)), labels)  # An asset with no label is alone.
    group = np.unique(labels[~is_kept], return_inverse=True)[1]
    with collecting_warnings():  # Those of the covariates are the caller's to give.
        new = _posteriors(wear, assumptions, data.subset(np.flatnonzero(~is_kept[data.asset])), group)
    terms[~is_kept] = len(old.mean) + new.term[group]
    joined = Multipliers(old.term, *(np.concatenate(pair) for pair in zip(old[1:], new[1:], strict=True)))
    details = dataclasses.replace(wear.details, multipliers=joined)
    return MixedForecaster(wear.record, details), np.vstack([columns[:-1], terms])


def multipliers_given(wear: HazardForecaster, assumptions: Assumptions, data: Histories) -> tuple[Array, Array]:
    """As `multiplier_nodes`, at the estimate, for histories whose last inspections need have no covariates."""
    columns = np.zeros((len(wear.predictors.column_keys), len(data.lasts)))
    if isinstance(wear, MixedForecaster):
        columns = np.vstack([columns, wear.terms_of(data.subset(data.lasts).columns)])
    return multiplier_nodes(*informed(wear, assumptions, data, columns), wear.estimate.point)
