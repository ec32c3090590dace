"""The best age at which to replace an asset with a Weibull life. Time is continuous, and a failure is met at once.

With survival S, hazard h and the force of discount d, a cycle that is cut off at age T has the discounted length
L = ∫₀ᵀ exp(-dt) S(t) dt and the discounted chance of failure F = 1 - exp(-dT) S(T) - dL. At the best age,
h(T) L - F = planned cost / (cost of failure - planned cost). The left side rises if the shape is over 1.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import integrate, optimize

from ..arrays import Array
from ..data.states import Scale
from ..errors import DataError, rows_at
from ..forecast.weibull import Weibull, positive
from .policy_result import BEST, ON_FAILURE, Policy, compared, money
from .treatments import Treatments

LIFE = Scale(["working", "failed"], [["working", "in service", "new"], ["failed"]])

_HARDLY_ANY = 20.0  # The cumulative hazard at an age that two in a billion reach.
_AGES_SHOWN = 100


class _Cycle(NamedTuple):
    law: Weibull
    force: float
    planned: float
    failure: float

    def _parts(self, age: float) -> tuple[float, float, float]:
        """Its discounted length, and the discounted chances that it ends in a failure and as planned."""
        shape, scale = self.law.shape, self.law.scale
        top = min(np.log(age / scale), np.log(100 + 3 / shape) / shape)
        top = min(top, np.log(50 / self.force / scale)) if self.force else top

        def of_log_age(x: float) -> float:
            return np.exp(x - np.exp(shape * x) - self.force * scale * np.exp(x))

        bends = [top - 10, top - 1, top - min(0.5, 10 / shape)]
        length = scale * integrate.quad(of_log_age, min(top, 0) - 40, top, points=bends, epsabs=0, epsrel=1e-11)[0]
        spent = np.inf if np.isinf(age) else self.force * age + float(self.law.cumulative_hazard(np.array(age)))
        return length, -np.expm1(-spent) - self.force * length, np.exp(-spent)

    def annual(self, age: float) -> float:
        length, failed, planned = self._parts(age)
        at_the_start = -np.expm1(-self.force) / self.force if self.force else 1.0
        return (self.failure * failed + self.planned * planned) / length * at_the_start

    def _excess(self, log_age: float) -> float:
        length, failed, _ = self._parts(age := np.exp(log_age))
        return self.law.hazard(age) * length - failed - self.planned / (self.failure - self.planned)

    def best_age(self) -> tuple[float, str]:
        """With the reason, if it is infinite."""
        if self.law.shape <= 1:
            return np.inf, f"with a shape of {self.law.shape:.3g}, an old asset is no likelier to fail than a new one"
        if self.failure <= self.planned:
            return np.inf, "a failure costs no more than a planned replacement"
        low, high = np.log(self.law.scale) + np.array([-30, np.log(_HARDLY_ANY) / self.law.shape])
        if self._excess(high) <= 0:
            return np.inf, "replacement would pay only at an age that hardly any asset reaches"
        if not self.planned or self._excess(low) >= 0:
            raise DataError("A planned replacement that costs nothing has no best age. Give its cost.")
        return float(np.exp(optimize.brentq(self._excess, low, high, xtol=1e-12))), ""


def _age_of(name: Any, rule: Mapping[Any, Any]) -> float:
    if set(rule) != {"age"}:
        raise DataError(f"For a service life, the rule {name!r} must be like {{'age': 40}}.")
    return positive(rule["age"], f"The age of the rule {name!r}")


def life_policy(
    law: Weibull, treatments: Treatments, state_costs: Array, discount: float, rules: Mapping[Any, Mapping[Any, Any]]
) -> Policy:
    """`state_costs` are those of a year in service, and of a failure beyond its treatment."""
    if not np.isfinite([law.shape, law.scale]).all():
        raise DataError("The data could not estimate this life, so it has no best age. See fit.not_estimable.")
    if len(partial := np.unique(treatments.row[treatments.outcome[:, 1:].any(axis=1) | ~treatments.renews])):
        raise DataError(f"A service life knows only renewals, unlike {rows_at(partial)} of the treatments.")
    by_cost = np.argsort(treatments.cost, kind="stable")
    if len(offers := np.unique(treatments.state[by_cost], return_index=True)[1]) < len(LIFE.names):
        raise DataError("A service life needs a treatment for the state 'working', and one for the state 'failed'.")
    planned, failed = by_cost[offers]
    cycle = _Cycle(law, np.log1p(discount), treatments.cost[planned], treatments.cost[failed] + state_costs[1])
    (age, reason), earliest = cycle.best_age(), treatments.repeat_after[planned]
    age = max(age, float(earliest)) if earliest > 1 else age
    ages = {BEST: age, ON_FAILURE: np.inf} | {name: _age_of(name, rule) for name, rule in rules.items()}
    if early := [name for name, own in ages.items() if own < earliest and earliest > 1]:
        raise DataError(f"The rule {early[0]!r} replaces sooner than 'repeat_after' allows: at {earliest} years.")
    comparison = compared({name: cycle.annual(own) + state_costs[0] for name, own in ages.items()}, discount)
    names, costs = treatments.names[treatments.treatment[[planned, failed]]].tolist(), comparison["annual_cost"]
    answer = f"Cheapest: run to failure, since {reason}. It costs {money(costs[BEST])} a year."
    if not reason:
        years = "1 year" if f"{age:.3g}" == "1" else f"{age:.3g} years"
        answer = (
            f"Cheapest: {names[0]} at the age of {years}, before which {1 - law.survival(age):.1%} fail. "
            f"It costs {money(costs[BEST])} a year, against {money(costs[ON_FAILURE])} for running to failure."
        )
    states, grid = pd.Index(LIFE.names, name="state"), law.quantile(np.linspace(0.001, 0.999, _AGES_SHOWN))
    return Policy(
        actions=pd.Series([None if reason else names[0], names[1]], states, object, "action"),
        values=pd.Series(comparison["life_cycle_cost"][BEST] + np.array([0, cycle.failure]), states, name="value"),
        comparison=comparison,
        table=pd.DataFrame({"age": grid, "annual_cost": [cycle.annual(own) + state_costs[0] for own in grid]}),
        messages=(answer,),
        age=age,
    )
