"""What all plots share: axes, colours and fonts. Matplotlib's global settings are never changed."""

import contextlib
import functools
import os
import re
import weakref
from typing import TYPE_CHECKING, Any

import numpy as np

try:
    from matplotlib import colormaps, font_manager, ft2font, text, ticker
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
_OTHER_JAPANESE_FONT = re.compile(r"CJK|Source Han S|^IPA|^Takao|^VL P?Gothic|^BIZ UD| JP$")
_UNLABELLED = re.compile(r"_child\d+|_nolegend_")  # Matplotlib's own labels.
_ESCAPE = "\N{ZERO WIDTH SPACE}"  # Legends skip a label that starts with an underscore.
_drawn_before: "weakref.WeakSet[Any]" = weakref.WeakSet()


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
    _drawn_before.update(ax.get_children())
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


def _is_japanese(family: str) -> bool:
    return family in _JAPANESE_FONTS or bool(_OTHER_JAPANESE_FONT.search(family))


def _listed_japanese_fonts() -> list[str]:
    """Best first."""
    listed = font_manager.fontManager.ttflist
    names = {font.name for font in listed if _is_japanese(font.name) and os.path.exists(font.fname)}
    return [name for name in _JAPANESE_FONTS if name in names] or sorted(names)


@functools.cache
def _japanese_fonts() -> list[str]:
    if not _listed_japanese_fonts():  # Matplotlib lists the fonts once, and never sees one that is installed later.
        listed = {font.fname for font in font_manager.fontManager.ttflist}
        for path in sorted(set(font_manager.findSystemFonts()) - listed):
            with contextlib.suppress(OSError, RuntimeError, ValueError):  # Not every font can be read.
                if _is_japanese(ft2font.FT2Font(path).family_name):
                    font_manager.fontManager.addfont(path)
    return _listed_japanese_fonts()[:1]


def _families(label: text.Text) -> list[str]:
    return list(dict.fromkeys([*label.get_fontfamily(), *_japanese_fonts()]))


def _add_legend(ax: "Axes", title: str) -> None:
    """It lists a state or group named `_bad`, but not what the caller drew and hid by such a label."""
    for artist in [*ax.lines, *ax.collections, *ax.patches]:
        label = str(artist.get_label())
        if label.startswith("_") and not _UNLABELLED.fullmatch(label) and artist not in _drawn_before:
            artist.set_label(_ESCAPE + label)
    legend = ax.legend(title=title or None, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
    for entry in legend.get_texts():
        entry.set_text(entry.get_text().removeprefix(_ESCAPE))


def finish(ax: "Axes", x: str, y: str, legend: str | None = None) -> "Axes":
    """Label the axes, and add a legend with this title ("" for none) beside them. Call it last."""
    ax.set(xlabel=x, ylabel=y)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.25)
    ax.set_axisbelow(True)
    if legend is not None:
        _add_legend(ax, legend)
    for axis in (ax.xaxis, ax.yaxis):  # For the ticks that are only made when the figure is drawn.
        axis.set_tick_params(which="both", labelfontfamily=_families(axis.majorTicks[0].label1))
    for label in ax.findobj(text.Text):
        if "$" in label.get_text() and "\\mathdefault" not in label.get_text():
            label.set_parse_math(False)  # Users' labels are text.
        # On every label, so that a title or an axis label set later may be Japanese too.
        label.set_fontfamily(_families(label))
    return ax
