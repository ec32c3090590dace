"""Pictures of the misratings and true states of a hidden model."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..data.histories import Histories
from ..data.labels import match_labels
from ..errors import DataError, listed
from ..models.hidden.fit import HiddenFit
from ..models.hidden.inspected import Inspected, allowed_states, in_memory
from .style import DISTINCT, axes, finish, whole_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _states(fit: HiddenFit) -> list[str]:
    if not isinstance(fit, HiddenFit):
        raise DataError(f"This plot needs a fit of HiddenMarkovHazard, not {type(fit).__name__}.")
    return [str(state) for state in fit.states]


def misrating(fit: HiddenFit, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the chance that each true state is recorded as each state, as in `fit.misrating`.

    Args:
        fit: A fit of `HiddenMarkovHazard`.
        ax: The Matplotlib axes to draw on. By default those of a new figure.

    Returns:
        The axes. `ax.figure.savefig("name.png")` saves the picture.
    """
    states, matrix, ax = _states(fit), fit.misrating.to_numpy(), axes(ax)
    places, size = np.arange(len(states)), "medium" if len(states) < 8 else "x-small"
    ax.pcolormesh(places, places, np.sqrt(matrix), cmap="Blues", vmin=0, vmax=1.1, edgecolor="white")
    for true, recorded in zip(*np.nonzero(matrix), strict=True):
        chance = matrix[true, recorded]
        colour = "white" if chance > 0.45 else "black"
        ax.text(recorded, true, f"{chance:.1%}", ha="center", va="center", color=colour, size=size)
    ax.set_xticks(places, states, rotation=30 * (sum(map(len, states)) > 60))
    ax.set_yticks(places, states)
    ax.set_ylim(len(states) - 0.5, -0.5)
    finish(ax, "Recorded state", "True state").grid(False)
    return ax


def history(fit: HiddenFit, id: Any, data: Histories | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """Draw one asset's recorded ratings over the chances of its true states.

    Crosses are the ratings, a disc's area is the chance of that true state, and dashed lines mark known dates of
    construction or repair.

    Args:
        fit: A fit of `HiddenMarkovHazard`.
        id: The asset's identifier.
        data: The `Histories` that hold the asset. By default those fitted.
        ax: The Matplotlib axes to draw on. By default those of a new figure.

    Returns:
        The axes. `ax.figure.savefig("name.png")` saves the picture.
    """
    states, histories = _states(fit), in_memory(fit.observed(data))
    if (asset := match_labels(histories.ids(), pd.Index([id]))[0]) < 0:
        raise DataError(f"No asset has the id {id!r}. The first are {listed(histories.ids(), 3)}.")
    own = histories.subset(np.arange(*histories.starts[asset : asset + 2]))
    _, own, chances = Inspected.of(fit.forecaster, own)
    ax, (visit, state) = axes(ax), np.nonzero(chances > 0.005)
    area = min(30.0, 300 / len(own), 150 / len(states)) ** 2
    discs = ax.scatter(own.time[visit], state, area * chances[visit, state], DISTINCT[5], alpha=0.7, linewidth=0)
    discs.set_label("_nolegend_")
    ax.plot([], [], "o", color=DISTINCT[5], markersize=11, label="true state\n(area: its chance)")
    visit, state = np.nonzero(allowed_states(own))
    ax.plot(own.time[visit], state, "x", color="black", label="recorded")
    renewals = np.append(own.renewed, own.renewed_after)
    if len(renewals := renewals[~np.isnan(renewals)]):
        ax.vlines(renewals, -0.6, len(states), DISTINCT[2], "dashed", label="built or repaired")
    ax.set_yticks(range(len(states)), states)
    ax.set(ylim=(len(states) - 0.4, -0.6), title=f"{histories.id} {id}")
    ax.margins(x=0.07)
    whole_ticks(ax.xaxis)
    ax.ticklabel_format(axis="x", useOffset=False)
    return finish(ax, "Year", "State", "")
