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


def so_many(count: int | np.integer, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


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

    `hc.best_policy` gives it. Print it for a summary.

    Attributes:
        actions: A Series by state: the treatment when none has to wait, or a missing value for doing nothing.
        values: A Series by state: the expected discounted cost from now on. A section has only that of the best state.
        comparison: A row for each rule, starting with "best": its `life_cycle_cost`, its `annual_cost`, and the share
            `extra` by which it is dearer than the best.
        table: The `action` and `value` in every situation: a `state`, with any age and waits. For a section or a
            service life, the `annual_cost` of every candidate rule.
        messages: The answer in words, then what it assumes.
        by_age: The actions by age (rows, up to 100) and state, if wear changes with age. Otherwise None.
        at_least: The number of damaged cells at which to renew a section, if that is the best rule. Otherwise None.
        age: The age in years at which to renew a section or replace an asset, if that is the best rule; infinite for
            never. Otherwise None.
    """

    actions: pd.Series
    values: pd.Series
    comparison: pd.DataFrame
    table: pd.DataFrame
    messages: tuple[str, ...]
    by_age: pd.DataFrame | None = None
    at_least: int | None = None
    age: float | None = None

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
        """The policy as text.

        Returns:
            The answer in words, the action and value in each state, the comparison of rules, and what is assumed.
        """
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
