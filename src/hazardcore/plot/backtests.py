"""What a back-test found."""

import textwrap
from typing import TYPE_CHECKING

import numpy as np

from ..errors import DataError
from ..evaluation.backtest_result import FOUND, Backtest
from ..evaluation.baselines import BASELINES
from .style import DISTINCT, axes, finish, ordered_colours

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LONGEST = 28  # Letters in a line of a model's name.


def _short(name: object) -> str:
    return textwrap.fill(str(name), _LONGEST)


def _scores(result: Backtest, ax: "Axes") -> "Axes":
    table, places = result.table, np.arange(len(result.table))
    for colour, (kind, rows) in zip(DISTINCT, table.assign(place=places).groupby("assumes"), strict=False):
        ax.errorbar(rows["rps"], rows["place"], xerr=2 * rows["difference_se"], fmt="o", color=colour, label=kind)
    ax.axvline(table["rps"][list(BASELINES)].min(), color="0.4", lw=1, ls="--")
    ax.set_yticks(places, map(_short, table.index))
    ax.set(xlim=(0, None), ylim=(len(table) - 0.5, -0.5))
    return finish(ax, "Ranked probability score (lower is better)", "", "Assumes")


def _shares(result: Backtest, ax: "Axes") -> "Axes":
    shares, places = 100 * result.shares, np.arange(len(result.shares))
    for (state, share), (_, end), colour in zip(
        shares.items(), shares.cumsum(axis=1).items(), ordered_colours(shares.shape[1]), strict=True
    ):
        ax.barh(places, share, 0.7, end - share, color=colour, edgecolor="white", label=str(state))
    ax.set_yticks(places, map(_short, shares.index))
    ax.set(xlim=(0, 100), ylim=(len(shares) - 0.5, -0.5))
    return finish(ax, "Share of the network (%)", "", "State")


def _calibration(result: Backtest, ax: "Axes") -> "Axes":
    ax.plot([0, 1], [0, 1], color="0.4", lw=1, ls="--")
    for k, (name, bins) in enumerate(result.calibration.groupby(level="model", sort=False)):
        colour, area = DISTINCT[k % len(DISTINCT)], 6 + 200 * bins["weight"] / bins["weight"].sum()
        ax.plot(bins["forecast"], bins[FOUND], color=colour, lw=1, label=_short(name))
        ax.scatter(bins["forecast"], bins[FOUND], area, color=colour)
    return finish(ax, "Chance forecast", "Share that came true", "")


_VIEWS = {"scores": _scores, "shares": _shares, "calibration": _calibration}


def backtest(result: Backtest, *, show: str = "scores", ax: "Axes | None" = None) -> "Axes":
    """Draw what a back-test found.

    Args:
        result: The result of `hc.backtest`.
        show: Which picture. "scores" has each model's ranked probability score, with a bar of two standard errors of
            its difference from the best baseline, which the dashed line marks. "shares" has the network's forecast
            shares in each state beside those found. "calibration" has the chances forecast against how often they came
            true.
        ax: The Matplotlib axes to draw on. By default those of a new figure.

    Returns:
        The axes. `ax.figure.savefig("name.png")` saves the picture.
    """
    if not isinstance(result, Backtest):
        raise DataError(f"backtest needs the result of hc.backtest, not {type(result).__name__}.")
    if show not in _VIEWS:
        raise DataError(f"show must be one of {', '.join(map(repr, _VIEWS))}, not {show!r}.")
    return _VIEWS[show](result, axes(ax, 4.2 if show == "calibration" else 1.4 + 0.45 * len(result.table)))
