"""A picture of how the groups of a fit with heterogeneity differ."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import DataError
from ..inference.sampling import check_count
from ..models.hazard.mixed_fit import MixedFit
from ..models.hidden.fit import HiddenFit
from .style import DISTINCT, axes, finish

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LONGEST_LABEL = 30


def _label(group: Any) -> str:
    text = str(group)
    return text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL - 1]}…"


def group_ranking(fit: MixedFit | HiddenFit, *, most: int = 30, ax: "Axes | None" = None) -> "Axes":
    """Draw each group's multiplier of the rates with its interval, fastest first, as in `fit.groups`.

    A colour marks an interval that excludes 1, the average.

    Args:
        fit: A fit of a model with `heterogeneity`.
        most: The most groups to show. If there are more, the fastest are shown.
        ax: The Matplotlib axes to draw on. By default those of a new figure.

    Returns:
        The axes. `ax.figure.savefig("name.png")` saves the picture.
    """
    fit = (fit.mixed_fit or fit) if isinstance(fit, HiddenFit) else fit
    if not isinstance(fit, MixedFit):
        raise DataError('This plot needs a fit of a model with heterogeneity="<column>".')
    check_count("most", most, 1)
    everyone = fit.groups
    groups = everyone.head(most)
    if np.isnan(fit.variance) or groups["multiplier"].isna().all():
        raise DataError("The data could not estimate the groups' multipliers. See fit.not_estimable.")
    ax, rows = axes(ax, height=max(2.4, 1 + 0.22 * len(groups))), np.arange(len(groups))
    ax.axvline(1, color="0.4", linewidth=0.8)
    faster, slower = (groups["lower"] > 1).to_numpy(), (groups["upper"] < 1).to_numpy()
    for chosen, name, colour, marker in (
        (faster, "faster", DISTINCT[1], ">"),
        (~faster & ~slower, "may be average", "0.45", "o"),
        (slower, "slower", DISTINCT[0], "<"),
    ):
        if chosen.any():
            ax.hlines(rows[chosen], groups["lower"][chosen], groups["upper"][chosen], color=colour, linewidth=1.6)
            ax.plot(groups["multiplier"][chosen], rows[chosen], marker, color=colour, markersize=5, label=name)
    ax.set_yticks(rows, [_label(group) for group in groups.index])
    ax.set(xlim=(0, None), ylim=(len(groups) - 0.4, -0.6))
    which = f" (fastest {len(groups):,} of {len(everyone):,})" if len(groups) < len(everyone) else ""
    level = f"{100 * fit.record.estimate.level:g}%"
    return finish(ax, f"Multiplier of the rates and {level} interval", f"{_label(groups.index.name)}{which}", "")
