"""What all plots share: axes, colours and fonts. Matplotlib's global settings are never changed."""

import functools
from typing import TYPE_CHECKING, Any

import numpy as np

try:
    from matplotlib import colormaps, font_manager, text
except ImportError:
    raise ImportError("Plots need Matplotlib: install hazardcore with its plot extra.") from None

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, for series that have no order.
DISTINCT = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_JAPANESE_FONTS = (
    "Noto Sans CJK JP",
    "Noto Sans JP",
    "IPAexGothic",
    "IPAGothic",
    "Hiragino Sans",
    "Yu Gothic",
    "Meiryo",
    "MS Gothic",
)


def ordered_colours(count: int) -> list[Any]:
    """Light to dark along viridis, which keeps its order in grey and for colour-blind readers."""
    return list(colormaps["viridis"](np.linspace(0.88, 0.05, count)))


def axes(ax: "Axes | None") -> "Axes":
    """The given axes, or those of a new figure."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(7, 4.2), layout="constrained")[1]
    return ax


@functools.cache
def _japanese_fonts() -> list[str]:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return [name for name in _JAPANESE_FONTS if name in installed][:1]


def finish(ax: "Axes", x: str, y: str, legend: str | None = None) -> "Axes":
    """Label the axes, and add a legend with this title ("" for none) beside them. Call it last."""
    ax.set(xlabel=x, ylabel=y)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.25)
    ax.set_axisbelow(True)
    if legend is not None:
        ax.legend(title=legend or None, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
    for label in ax.findobj(text.Text):
        if "$" in label.get_text() and "\\mathdefault" not in label.get_text():
            label.set_parse_math(False)  # Users' labels are text.
        if not label.get_text().isascii():
            label.set_fontfamily([*label.get_fontfamily(), *_japanese_fonts()])
    return ax
