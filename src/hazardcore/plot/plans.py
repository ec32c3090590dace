"""What may be expected of a plan."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..errors import DataError
from ..planning.plan_result import PLAN, Plan
from .style import DISTINCT, axes, finish, ordered_colours, whole_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RANGE = "90% of futures"
_DASHES = ("--", "-.", ":")


def _money_ticks(axis: Any) -> None:
    axis.set_major_formatter(lambda value, _: f"{value:,.12g}")


def _by_year(ax: "Axes", years: int, y: str, legend: str = "") -> "Axes":
    ax.set_xlim(-0.5, years - 0.5)
    ax.set_ylim(bottom=0, auto=None)
    whole_ticks(ax.xaxis)
    ax.xaxis.get_major_locator().set_params(min_n_ticks=1)  # type: ignore[call-arg]
    return finish(ax, "Year", y, legend)


def _poor(result: Plan) -> str:
    return f"In state {result.poor[0]}{' or worse' * (len(result.poor) > 1)} (%)"


def _target(result: Plan, ax: "Axes", is_by_year: bool = True) -> None:
    if result.meets_target is None:
        return
    own = result.targets[result.targets["state"] == result.poor[0]]
    style: dict[str, Any] = {"color": "black", "lw": 1, "label": "target"}
    if is_by_year:
        ax.hlines(100 * own["limit"].min(), own["year"].min() - 0.5, own["year"].max() + 0.5, **style)
    else:
        ax.axhline(100 * own["limit"].min(), **style)


def _spending(result: Plan, ax: "Axes") -> "Axes":
    yearly, below = result.yearly, 0.0
    pots = {name.removeprefix("budget_"): name for name in yearly.columns if name.startswith("budget_")}
    parts = {pot: yearly[f"spend_{pot}"] for pot in pots} or {"expected": yearly["spend"]}
    for k, (name, spend) in enumerate(parts.items()):
        ax.bar(yearly.index, spend, 0.7, below, color=DISTINCT[k % (len(DISTINCT) - 1)], alpha=0.75, label=name)
        below = below + spend
    ax.vlines(yearly.index, yearly["spend_lower"], yearly["spend_upper"], color="black", lw=1.5, label=_RANGE)
    if np.isfinite(yearly["budget"]).any():
        edges, budget = np.arange(len(yearly) + 1) - 0.5, yearly["budget"].replace(np.inf, np.nan)
        ax.stairs(budget, edges, baseline=None, color="0.3", ls="--", label="budget")
    _money_ticks(ax.yaxis)
    return _by_year(ax, len(yearly), "Spending")


def _condition(result: Plan, ax: "Axes") -> "Axes":
    yearly, colour = 100 * result.yearly, DISTINCT[0]
    ax.plot(yearly.index, yearly["poor"], "o-", color=colour, markersize=3, label="expected")
    ax.fill_between(
        yearly.index, yearly["poor_lower"], yearly["poor_upper"], color=colour, alpha=0.2, lw=0, label=_RANGE
    )
    _target(result, ax)
    return _by_year(ax, len(yearly), _poor(result))


def _states(result: Plan, ax: "Axes") -> "Axes":
    shares = 100 * result.condition["estimate"].to_numpy().reshape(-1, len(result.states)).T
    colours, years = ordered_colours(len(shares)), np.arange(shares.shape[1])
    for state, share, bottom, colour in zip(result.states, shares, 100 - shares.cumsum(axis=0), colours, strict=True):
        ax.bar(years, share, 0.85, bottom, color=colour, label=str(state))
    ax.set_ylim(0, 100)
    return _by_year(ax, len(years), "Share of the network (%)", "State")


def _strategies(result: Plan, ax: "Axes") -> "Axes":
    poor = 100 * result.comparison_by_year
    ax.plot(poor.index, poor[PLAN], "o-", color=DISTINCT[0], lw=2, markersize=3, zorder=3, label=PLAN)
    for (name, shares), colour, dashes in zip(poor.drop(columns=PLAN).items(), DISTINCT[1:], _DASHES, strict=False):
        ax.plot(poor.index, shares, dashes, color=colour, marker="." * (len(poor) == 1), label=name)
    _target(result, ax)
    return _by_year(ax, len(poor), _poor(result))


def _budget(result: Plan, ax: "Axes", curve: pd.DataFrame | None = None) -> "Axes":
    curve = result.curve() if curve is None else curve
    if not isinstance(curve, pd.DataFrame) or not {"final_poor", "mean_poor"} <= set(curve.columns):
        raise DataError("curve must be a table from plan.curve().")
    ax.plot(curve.index, 100 * curve["final_poor"], "o-", color=DISTINCT[0], label="in the last year")
    ax.plot(curve.index, 100 * curve["mean_poor"], "s--", color=DISTINCT[1], markersize=4, label="on average")
    if np.isfinite(own := result.yearly["budget"].mean()):
        ax.axvline(own, color="0.4", lw=1, ls=":", label="this plan's budget")
    _target(result, ax, False)
    ax.set_ylim(bottom=0, auto=None)
    ax.locator_params("x", nbins=5)
    _money_ticks(ax.xaxis)
    return finish(ax, "Budget a year", _poor(result), "")


_VIEWS = {"condition": _condition, "spending": _spending, "states": _states, "strategies": _strategies}


def plan(
    result: Plan, *, show: str = "condition", curve: pd.DataFrame | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Draw what may be expected of a plan.

    Args:
        result: The result of `hc.plan`.
        show: Which picture. By year, "condition" has the share in poor condition, with its range and any target;
            "spending" has the spending, with its range and the budget; "states" has the share in every state; and
            "strategies" has the poor share under the plan and under simpler rules. "budget" has the poor share against
            the yearly budget.
        curve: Only for "budget": a table from `result.curve(budgets)`. By default `result.curve()` is called, which
            plans anew for each budget.
        ax: The Matplotlib axes to draw on. By default those of a new figure.

    Returns:
        The axes. `ax.figure.savefig("name.png")` saves the picture.
    """
    if not isinstance(result, Plan):
        raise DataError(f"plan needs the result of hc.plan, not {type(result).__name__}.")
    if show == "budget":
        return _budget(result, axes(ax), curve)
    if show not in _VIEWS or curve is not None:
        raise DataError(
            f"show must be 'budget' or, without a curve, one of {', '.join(map(repr, _VIEWS))}, not {show!r}."
        )
    return _VIEWS[show](result, axes(ax))
