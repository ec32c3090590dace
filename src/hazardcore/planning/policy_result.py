"""The cheapest policy for one kind of asset, beside its rivals."""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .. import notebook
from ..errors import DataError
from ..fitting.summary import Summary, text_table

BEST, ON_FAILURE, NOTHING = "best", "repair on failure", "do nothing"


def money(amount: float) -> str:
    """Four significant digits, but every digit before the point."""
    return f"{amount:,.0f}" if abs(amount) >= 999.5 else f"{amount:.4g}"


def so_many(count: float, noun: str) -> str:
    return f"{count:,.0f} {noun}{'s' * (count != 1)}"


def named_rules(rules: Any) -> dict[Any, Mapping[Any, Any]]:
    """The user's rules by name, from a dict of them or from one alone."""
    if rules is None:
        return {}
    if not isinstance(rules, Mapping | pd.Series):
        raise DataError(f"rules must be a dict of rules by name, such as {{'ours': {{4: 'replace'}}}}, not {rules!r}.")
    if not all(isinstance(rule, Mapping | pd.Series) for _, rule in rules.items()):
        return {"your rule": dict(rules.items())}
    if taken := [name for name in rules.keys() if name in (BEST, ON_FAILURE, NOTHING)]:  # noqa: SIM118
        raise DataError(f"The comparison has a rule {taken[0]!r} of its own. Give yours another name.")
    return {name: dict(rule.items()) for name, rule in rules.items()}


def compared(annual: Mapping[Any, float], discount: float) -> pd.DataFrame:
    """From each rule's equivalent annual cost, the best first."""
    table = pd.DataFrame({"annual_cost": list(annual.values())}, pd.Index(annual, name="rule", tupleize_cols=False))
    costs = table["annual_cost"]
    table.insert(0, "life_cycle_cost", costs * (1 + discount) / discount if discount else np.inf)
    return table.assign(extra=(costs / costs.iloc[0] - 1).fillna(0).clip(lower=0))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Policy:
    """What to do to one kind of asset when money is not limited, and what that costs for ever.

    `comparison` has a row for each rule: its `life_cycle_cost`, its `annual_cost`, and the share `extra` by which it
    is dearer than the best. What does not apply to the kind of asset is None.
    """

    actions: pd.Series  # By state, when every treatment is allowed; missing for nothing.
    values: pd.Series  # By state: the expected discounted cost from now on.
    comparison: pd.DataFrame
    table: pd.DataFrame  # The action in every situation; for a section or a life, the cost of every candidate.
    messages: tuple[str, ...]  # The answer in words, then what it assumes.
    by_age: pd.DataFrame | None = None  # The actions by age and state, if wear changes with age.
    at_least: int | None = None  # The damaged cells at which to renew a section, if that is the best rule.
    age: float | None = None  # At which to renew, if that is the best rule; infinite for never.

    @property
    def life_cycle_cost(self) -> float:
        """The expected discounted cost from the best state on, without that of building the asset."""
        return float(self.comparison["life_cycle_cost"].iloc[0])

    @property
    def annual_cost(self) -> float:
        """The level payment at the start of each year that has the same present value."""
        return float(self.comparison["annual_cost"].iloc[0])

    @property
    def _by_state(self) -> pd.DataFrame | None:
        """None for a section, which has no one state."""
        if self.values.isna().any():
            return None
        states = pd.DataFrame({"action": [_word(action) for action in self.actions], "value": self.values})
        if self.by_age is not None:
            states["by age"] = [_spans(actions) for _, actions in self.by_age.items()]
        return states

    def summary(self) -> Summary:
        (answer, *notes), states = self.messages, self._by_state
        rules = self.comparison.map(money).assign(extra=self.comparison["extra"]).rename_axis(None)
        parts = [
            textwrap.fill(answer, 100),
            "" if states is None else text_table(states.assign(value=self.values.map(money)).rename_axis(None)),
            text_table(rules, {"extra": ".1%"}),
            "\n".join(textwrap.fill(note, 100, initial_indent="- ", subsequent_indent="  ") for note in notes),
        ]
        return Summary("\n\n".join(filter(None, parts)))

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        rules = self.comparison.set_axis(["life-cycle cost", "annual cost", "extra"], axis=1)
        formats: notebook.Formats = {"value": money, "life-cycle cost": money, "annual cost": money, "extra": ",.1%"}
        return notebook.card(
            "Policy",
            notebook.notes(self.messages[:1]),
            notebook.beside(
                notebook.table("By state", self._by_state, "policy.actions", formats),
                notebook.table("Beside other rules", rules, "policy.comparison", formats),
            ),
            notebook.notes(self.messages[1:]),
        )


def _word(action: Any) -> str:
    return "nothing" if pd.isna(action) else str(action)


def _spans(actions: pd.Series) -> str:
    words = actions.map(_word)
    changes = words[words != words.shift()]
    return ", ".join(f"{word} from {age}" for age, word in changes.items()) if len(changes) > 1 else "always"
