"""How many inspections are enough."""

from typing import TYPE_CHECKING

import numpy as np

from ..errors import DataError
from ..models.discrete.study import SampleSizeStudy
from .style import DISTINCT, axes, finish

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def sample_size(study: SampleSizeStudy, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the range of the expected life against the number of pairs of inspections.

    An arrow marks a range that has no upper end.

    Args:
        study: The result of `fit.sample_size_study(sizes)`, of a `DiscreteMarkov` fit.
        ax: The Matplotlib axes to draw on. By default those of a new figure.

    Returns:
        The axes. `ax.figure.savefig("name.png")` saves the picture.
    """
    if not isinstance(study, SampleSizeStudy):
        raise DataError(f"sample_size needs the result of fit.sample_size_study(sizes), not {type(study).__name__}.")
    values = study.table[["lower", "median", "upper"]].to_numpy()
    finite = np.append(values, study.expected_life)
    if not len(finite := finite[np.isfinite(finite)]):
        raise DataError("No refit gave a finite expected life, so there is nothing to draw. See study.table.")
    ax, sizes, top = axes(ax), study.table.index.to_numpy(), 1.15 * finite.max()
    lower, median, upper = values.T
    label = f"{100 * study.level:g}% of refits"
    ax.vlines(sizes, np.minimum(lower, top), np.minimum(upper, top), DISTINCT[0], lw=4, alpha=0.45, label=label)
    ax.plot(sizes, np.where(np.isinf(median), np.nan, median), "o", color=DISTINCT[0], label="Median")
    if (endless := np.isinf(upper)).any():
        ax.plot(sizes[endless], np.full(endless.sum(), top), "^", color=DISTINCT[0], label="No upper end")
    if np.isfinite(study.expected_life):
        ax.axhline(study.expected_life, color=DISTINCT[1], lw=1, label="All pairs")
    ax.set_xlim(left=0)
    ax.xaxis.set_major_formatter("{x:,.0f}")
    return finish(ax, "Pairs of inspections", "Expected life (years)", "")
