"""What all plots share: axes, colours and fonts. Matplotlib's global settings are never changed."""

import functools
from typing import TYPE_CHECKING, Any

import numpy as np

try:
    from matplotlib import colormaps, font_manager, text, ticker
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


def ordered_colours(count: int, lines: bool = False) -> list[Any]:
    """Light to dark along viridis, which keeps its order in grey and for colour-blind readers.

    `lines` start darker, to show on white.
    """
    return list(colormaps["viridis"](np.linspace(0.74 if lines else 0.88, 0.05, count)))


def axes(ax: "Axes | None", height: float = 4.2) -> "Axes":
    """The given axes, or those of a new figure."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(7, height), layout="constrained")[1]
    return ax


def stack(ax: "Axes", x: Any, amounts: Any, labels: list[str]) -> "Axes":
    """Stack amounts (state, x) with the best on top, as in the legend, so that the worst is read off the axis."""
    tops = np.cumsum(amounts[::-1], axis=0)[::-1]
    for top, amount, label, colour in zip(tops, amounts, labels, ordered_colours(len(labels)), strict=True):
        ax.fill_between(x, top - amount, top, facecolor=colour, edgecolor="white", linewidth=0.4, label=label)
    ax.set(xlim=(x[0], x[-1]), ylim=(0, tops.max()))
    return ax


def percent(ax: "Axes") -> "Axes":
    """Show a y axis of 0 to 1 as 0 to 100."""
    ax.set_ylim(0, 1)
    ax.yaxis.set_major_formatter(lambda value, _: f"{100 * value:g}")
    return ax


def whole_ticks(axis: Any) -> None:
    axis.set_major_locator(ticker.MaxNLocator(integer=True, steps=[1, 2, 5, 10]))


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
        # On every label, so that a title or an axis label set later may be Japanese too.
        label.set_fontfamily(list(dict.fromkeys([*label.get_fontfamily(), *_japanese_fonts()])))
    return ax
