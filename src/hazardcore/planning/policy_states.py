"""The cheapest treatment in each state."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array
from ..data.labels import label_index, match_labels
from ..data.states import Scale
from ..errors import DataError, listed
from .policy_decisions import Decisions
from .policy_result import BEST, NOTHING, ON_FAILURE, Policy, compared, money
from .policy_wear import Wear
from .treatments import StateNames, Treatments

_QUANTILES = (0.1, 0.3, 0.5, 0.7, 0.9)  # The components whose own best choices start the search for a shared one.
_AGES_SHOWN = 100


def _options_of(name: Any, rule: Mapping[Any, Any], treatments: Treatments, scale: Scale) -> Array:
    """Whether a rule, of treatments by state, uses each option."""
    used, states, said = np.zeros(len(treatments), bool), StateNames(scale), dict[int, Any]()
    for cell, action in rule.items():
        if np.ndim(action):
            raise DataError(f"The rule {name!r} must name one treatment for state {cell!r}, not {action!r}.")
        treatment = -1 if pd.isna(action) else match_labels(treatments.names, label_index([action]))[0]
        for state in states.of(cell, f"the rule {name!r}").values():
            own = (treatments.state == state) & (treatments.treatment == treatment)
            if not own.any() and not pd.isna(action) and action not in ("nothing", NOTHING):
                offered = listed(treatments.names[treatments.treatment[treatments.state == state]], 12) or "none"
                raise DataError(
                    f"The rule {name!r} asks for {action!r} in state {scale.names[state]!r}, "
                    f"where the treatments offer {offered}."
                )
            if said.setdefault(state, treatment) != treatment:
                raise DataError(f"The rule {name!r} gives state {scale.names[state]!r} two treatments. Keep one.")
            used |= own
    return used


def _obliged(decisions: Decisions, used: Array) -> Array:
    """What is allowed (memory, option) if one of some treatments must be done wherever it may be."""
    allowed, states = decisions.allowed & np.append(np.zeros(decisions.states, bool), used), decisions.states
    allowed[:, :states] = ~(allowed @ (decisions.state[:, None] == np.arange(states)))
    return allowed


def _solved(decisions: Decisions, allowed: Array, rivals: list[Array]) -> tuple[Array, float]:
    """The best choice found, and a cost from the best state that no policy can beat."""
    choices, values = decisions.informed(allowed)
    bound = float(decisions.weights @ values[:, 0, 0])
    if (choices == choices[0]).all():
        return choices[0], bound
    return decisions.shared(allowed, [*choices[decisions.weights.cumsum().searchsorted(_QUANTILES)], *rivals]), bound


def _situations(decisions: Decisions, wear: Wear, treatments: Treatments, states: pd.Index) -> pd.DataFrame:
    memories, table = decisions.memories.repeat(len(states), axis=0), {}
    if wear.ages is not None:
        table["age"] = wear.ages[memories[:, 0]]
        if np.isnan(wear.ages).any():
            table["year"] = np.where(np.isnan(table["age"]), memories[:, 0], np.nan)
    elif len(wear.following) > 1:
        table["year"] = memories[:, 0]
    table |= {f"wait for {name}": memories[:, k] for k, name in enumerate(treatments.names[decisions.waiting], 1)}
    return pd.DataFrame(table | {"state": np.tile(states, len(decisions.memories))})


def _answer(actions: pd.Series, comparison: pd.DataFrame, ages: bool) -> str:
    done = actions.dropna()
    groups = [f"{name} in state {' or '.join(map(str, own.index))}" for name, own in done.groupby(done, sort=False)]
    lead = f"Cheapest{' at this age' * ages}: {', '.join(groups) or 'do nothing'}."
    text = f"{lead} It costs {money(comparison['annual_cost'][BEST])} a year"
    if ON_FAILURE in comparison.index:
        text += f", against {money(comparison['annual_cost'][ON_FAILURE])} for repair on failure"
    return f"{text}."


def state_policy(
    wear: Wear,
    treatments: Treatments,
    scale: Scale,
    state_costs: Array,
    discount: float,
    rules: Mapping[Any, Mapping[Any, Any]],
) -> Policy:
    decisions, states = Decisions(wear, treatments, state_costs, discount), label_index(scale.names).rename("state")
    in_worst = treatments.state == len(states) - 1
    uses = {ON_FAILURE: in_worst} if in_worst.any() else {}
    uses |= {name: _options_of(name, rule, treatments, scale) for name, rule in rules.items()}
    uses[NOTHING] = np.zeros(len(treatments), bool)
    rivals = {name: _solved(decisions, _obliged(decisions, used), [])[0] for name, used in uses.items()}
    choice, bound = _solved(decisions, decisions.allowed, list(rivals.values()))
    values = {
        name: np.tensordot(decisions.weights, decisions.values(own), 1)
        for name, own in ({BEST: choice} | rivals).items()
    }
    comparison = compared({name: own[0, 0] * discount / (1 + discount) for name, own in values.items()}, discount)
    named = np.array([*[None] * len(states), *treatments.names[treatments.treatment]], object)[choice]
    actions, by_age = pd.Series(named[0], states, object, "action"), None
    if wear.ages is not None:
        shown = np.flatnonzero(wear.ages <= _AGES_SHOWN)
        by_age = pd.DataFrame(named[shown], pd.RangeIndex(len(shown), name="age"), states, object)

    notes = list(wear.notes)
    if len(decisions.waiting):
        notes.append("The actions are for when no treatment has to wait; policy.table has the other cases.")
    if not in_worst.any():
        notes.append("No treatment applies to the worst state, so repair on failure is doing nothing.")
    if len(wear.weights) > 1:
        merged = f", with its speed in {len(decisions.weights)} bands" * decisions.is_merged
        notes.append(
            f"Assets differ in speed. The costs are expectations for an asset that keeps its own{merged}. The rule is "
            "the best found among those that do not learn that speed. Knowing it, the life-cycle cost would be "
            f"{money(bound)}, and no policy costs less."
        )
    table = _situations(decisions, wear, treatments, states)
    return Policy(
        actions=actions,
        values=pd.Series(values[BEST][0], states, name="value"),
        comparison=comparison,
        table=table.assign(action=pd.Series(named.ravel(), dtype=object), value=values[BEST].ravel()),
        messages=(_answer(actions, comparison, by_age is not None), *notes),
        by_age=by_age,
    )
