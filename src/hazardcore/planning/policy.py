"""The cheapest policy for one kind of asset."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..data.labels import label_index
from ..data.states import Scale
from ..errors import DataError, listed, warn
from ..fitting.fit import Fit
from ..forecast.arguments import one, whole
from ..forecast.process import Process
from ..forecast.weibull import Weibull
from ..states.fit import StateFit
from .policy_life import LIFE, life_policy
from .policy_result import Policy, named_rules
from .policy_sections import MOST_CELLS, section_policy
from .policy_states import state_policy
from .policy_wear import Wear, wear_of
from .treatments import ALL_CLASSES, Treatments, checked_discount, checked_state_costs, read_treatments


def _of_class(treatments: Treatments, asset_class: Any) -> Treatments:
    code = ALL_CLASSES if asset_class is None else int(treatments.classes_of(label_index([asset_class]))[0])
    if code == ALL_CLASSES and len(treatments.classes):
        warn(f"Only the treatments for all classes are used. Pass one of {listed(treatments.classes)} as asset_class=.")
    return treatments.take(treatments.offered(code))


def _wear_of_fit(fit: StateFit, at: dict[str, Any]) -> Wear:
    forecaster = fit.forecaster
    columns, point = forecaster.columns_at(at), forecaster.estimate.point[None]
    if not forecaster.clocks:
        return wear_of(forecaster.ensemble(columns, point))
    today, later = (forecaster.renewed(columns, np.full(1, after)) for after in (0.0, 1.0))
    if not np.array_equal(today, later, equal_nan=True):
        warn(
            f"A renewal does not reset all of the clocks {listed(forecaster.clocks)}. The policy takes every renewed "
            "asset to wear as one renewed today; hc.plan follows the calendar."
        )
    return wear_of(forecaster.ensemble(columns, point), forecaster.ensemble(today, point))


def best_policy(
    source: Fit | Process | Weibull,
    treatments: Any,
    *,
    state_costs: Any = None,
    discount: float,
    at: Mapping[str, Any] | None = None,
    rules: Any = None,
    cells: int | None = None,
    asset_class: Any = None,
) -> Policy:
    """The treatment in each state that costs least for ever, when money is not limited.

    Each year the state is seen and perhaps treated, the treatment and a year in the treated state are paid for, and the
    asset wears.

    With `cells`, the answer is the number of damaged cells, or the age, at which to renew a section. For a Weibull
    life, whose states are "working" and "failed", it is the age of replacement.

    Args:
        source: A process, a `Weibull`, or a fit with its covariates in `at`.
        treatments: A table or a list of dicts, with each treatment's `name`, the `state` or states where it applies,
            the state that it leads `to`, and its `cost` per unit of amount. Optional columns are the `probability` of
            that outcome, the years before it may be repeated (`repeat_after`), whether it `renews` the asset's age, and
            the `class` of asset that it is for.
        state_costs: A year's cost of each state: a list, best first, or a dict by state. Only a Weibull life may leave
            it out; there it is the cost of a year in service and the further cost of each failure.
        discount: The yearly discount rate, such as 0.04 for 4%. Only for a Weibull life may it be 0.
        at: For a fit, a value of each covariate in its formulas, such as `{"traffic": 5000}`.
        rules: Your own rules to compare, by name, such as `{"ours": {4: "replace"}}`. For a section a rule is like
            `{"at_least": 2}` or `{"age": 12}`, and for a Weibull life like `{"age": 50}`.
        cells: The number of cells of a section, at most 2,000. Costs are then by the cell, and results for the whole
            section from new. By default the asset is rated whole.
        asset_class: The `class` whose treatments apply, beside those for all classes. By default only the latter do.

    Returns:
        A `Policy`, with the `actions` by state, their cost, and a `comparison` with other rules. Print it for a
        summary.

    Example:
        >>> works = [{"name": "replace", "state": [2, 3], "to": 1, "cost": 100}]
        >>> policy = hc.best_policy(hc.HazardProcess([0.1, 0.2]), works, state_costs=[0, 2, 50], discount=0.04)
        >>> policy.actions.tolist()
        [None, None, 'replace']

    Notes:
        The values solve V(s) = min over options of cost + E[state cost + V(next state) / (1 + discount)].
    """
    rate, own = checked_discount(discount), named_rules(rules)
    if at is not None and not isinstance(at, Mapping):
        raise DataError(f"at must be a dict of covariates, such as {{'traffic': 5000}}, not {type(at).__name__}.")
    if at and not isinstance(source, Fit):
        raise DataError("A process has no covariates. Leave out at=, or pass the fit.")
    covariates = dict(at or {})
    law = source.at(**covariates) if isinstance(source, Fit) and not isinstance(source, StateFit) else source
    if isinstance(law, Weibull):
        if cells is not None:
            raise DataError("A service life has no cells. Leave out cells=.")
        costs = np.zeros(2) if state_costs is None else checked_state_costs(state_costs, LIFE, is_ordered=False)
        return life_policy(law, _of_class(read_treatments(treatments, LIFE), asset_class), costs, rate, own)
    if isinstance(source, StateFit):
        scale, wear = source.forecaster.scale, _wear_of_fit(source, covariates)
    elif isinstance(source, Process):
        scale, wear = Scale(list(source.states)), wear_of(source.ensemble)
    else:
        raise DataError(f"source must be a fit or a process, such as hc.HazardProcess, not {type(source).__name__}.")
    if rate < 1e-6:
        raise DataError(
            "Costs for ever have no sum without a discount. Pass one, such as 0.04, or 1e-6 for nearly none."
        )
    options, costs = _of_class(read_treatments(treatments, scale), asset_class), checked_state_costs(state_costs, scale)
    if cells is None:
        return state_policy(wear, options, scale, costs, rate, own)
    if not 1 <= (size := int(one(whole(cells, "cells"), "cells"))) <= MOST_CELLS:
        raise DataError(f"cells must be a section's number of cells, from 1 to {MOST_CELLS:,}, not {cells!r}.")
    if wear.ages is not None and np.isnan(wear.ages[0]):
        warn("A policy for a section of cells starts from new, so the age in at= is not used.")
    return section_policy(wear, options, scale, costs, rate, own, size)
