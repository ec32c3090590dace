"""Pictures of a stock under rejuvenation policies."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from ..errors import DataError
from .style import DISTINCT, axes, finish, ordered_colours, whole_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DASHES = ("-", "--", ":", "-.")
_MARKERS = "os^Dv"
_WORK = {"rejuvenations": "Cumulative rejuvenations", "recoveries": "Cumulative recoveries", "cost": "Present cost"}
_SHARES = {"final_share": "Final", "mean_share": "Mean", "peak_share": "Peak"}


def _has(table: Any, *columns: str) -> bool:
    return isinstance(table, pd.DataFrame) and set(columns) <= set(table.columns)


def deteriorated_share(table: pd.DataFrame, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the deteriorated share of a stock by year, with a line for each policy.

    Args:
        table: The result of `StockModel.simulate`, not by age, or of `StockModel.compare_policies` with `by_year=True`.
        ax: The Matplotlib axes to draw on. By default those of a new figure.

    Returns:
        The axes. `ax.figure.savefig("name.png")` saves the picture.

    Example:
        >>> table = hc.StockModel.abe_sugisaki().simulate({1970: 500, 1990: 300}, until=2060)
        >>> ax = hc.plot.deteriorated_share(table)
    """
    if not _has(table, "year", "deteriorated_share") or "age" in table:
        raise DataError("table must come from simulate(), not by age, or from compare_policies(by_year=True).")
    ax, compared = axes(ax), "policy" in table
    untreated = table[table["effect"].isna()] if compared else table
    if len(untreated):
        colour = "black" if compared else DISTINCT[len(ax.lines) % len(DISTINCT)]
        ax.plot(untreated["year"], 100 * untreated["deteriorated_share"], color=colour, label="none", zorder=3)
    if compared:
        ages, effects = sorted(table["rejuvenate_at"].dropna().unique()), table["effect"].dropna().unique().tolist()
        colours = dict(zip(ages, ordered_colours(len(ages), lines=True), strict=True))
        for (name, age, effect), part in table.groupby(["policy", "rejuvenate_at", "effect"], sort=False):
            dashes = _DASHES[effects.index(effect) % len(_DASHES)]
            ax.plot(part["year"], 100 * part["deteriorated_share"], dashes, color=colours[age], label=name)
    ax.set_ylim(bottom=0, auto=None)
    whole_ticks(ax.xaxis)
    return finish(ax, "Year", "Deteriorated share (%)", "Rejuvenation" if compared else None)


def trade_off(
    comparison: pd.DataFrame, *, work: str = "rejuvenations", share: str = "mean_share", ax: "Axes | None" = None
) -> "Axes":
    """Draw each policy's work against the deteriorated share that it leaves. Points are labelled by age.

    Args:
        comparison: The result of `StockModel.compare_policies`, not by year.
        work: The column along the horizontal axis: "rejuvenations", "recoveries", or "cost" if it has `costs`.
        share: The column up the vertical axis: "mean_share", "final_share" or "peak_share".
        ax: The Matplotlib axes to draw on. By default those of a new figure.

    Returns:
        The axes. `ax.figure.savefig("name.png")` saves the picture.
    """
    if work not in _WORK or share not in _SHARES:
        raise DataError(f"work must be one of {tuple(_WORK)} and share one of {tuple(_SHARES)}.")
    if not _has(comparison, "rejuvenate_at", "effect", work, share):
        raise DataError(f"comparison must come from compare_policies({'costs=...' * (work == 'cost')}), not by year.")
    ax = axes(ax)
    if len(none := comparison[comparison["effect"].isna()]):
        ax.plot(none[work], 100 * none[share], "*", color="black", markersize=10, label="none")
    for k, (effect, part) in enumerate(comparison.sort_values("rejuvenate_at").groupby("effect")):
        colour, marker = DISTINCT[k % len(DISTINCT)], _MARKERS[k % len(_MARKERS)]
        ax.plot(part[work], 100 * part[share], marker=marker, color=colour, linewidth=1, label=f"effect {effect:g}")
        for age, x, y in zip(part["rejuvenate_at"], part[work], 100 * part[share], strict=True):
            offset = (-13, -11) if k % 2 else (4, 4)
            ax.annotate(f"{age:g}", (x, y), offset, textcoords="offset points", color=colour, fontsize=8)
    ax.margins(0.07)
    ax.set_ylim(bottom=0, auto=None)
    return finish(ax, _WORK[work], f"{_SHARES[share]} deteriorated share (%)", "Rejuvenation")
