"""A report's pictures. Those of the answer are HTML, so they need no Matplotlib and fit any screen."""

import base64
import io
import warnings
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import HazardcoreWarning
from ..fitting.content import Figure
from .grid import escaped
from .tables import printable

# Okabe and Ito's palette, for series that have no order.
DISTINCT = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#999999")

_SOUND, _POOR = ((0xD5, 0xE6, 0xF2), (0x2E, 0x75, 0xA8)), ((0xF2, 0xA2, 0x5C), (0xA8, 0x3A, 0x00))
_WIDTH = 6  # Inches. The text of a wider picture is too small on a phone.
_MOST_LABELS, _MOST_LETTERS = 12, 72  # That fit side by side on a phone.
# The browser sets the text, with whichever font has the letters.
_SVG = {"svg.fonttype": "none", "svg.hashsalt": "hazardcore"}


def state_colours(states: int, poor: int) -> list[str]:
    """Blues for the sound states and oranges for the poor, each darker as it gets worse."""
    shades = [*np.linspace(*_SOUND, poor), *np.linspace(*_POOR[::-1], states - poor)[::-1]]
    return ["#" + bytes(int(value) for value in shade).hex() for shade in shades]


class Bars(NamedTuple):
    """Stacked columns, with the first series on top."""

    caption: str
    labels: Sequence[str]
    values: Array  # (series, label)
    marks: Sequence[str]  # Written above the columns.
    shown: Callable[[float], str]
    series: Sequence[str] = ("",)
    colours: Sequence[str] = DISTINCT

    def html(self) -> str:
        values, step = np.nan_to_num(self.values), -(-len(self.labels) // _MOST_LABELS)
        mark_step = step * -(-len(self.marks[::step]) * (max(map(len, self.marks)) + 1) // _MOST_LETTERS)
        heights, columns = 100 * values / (values.sum(axis=0).max() or 1), []
        for k, (label, mark) in enumerate(zip(self.labels, self.marks, strict=True)):
            parts = "".join(
                f'<i style="height:{heights[j, k]:.2f}%;background:{self.colours[j]}" '
                f'title="{escaped(self.series[j])} {escaped(self.shown(values[j, k]))}"></i>'
                for j in np.flatnonzero(heights[:, k] > 0).tolist()
            )
            top, foot = escaped(mark) * (k % mark_step == 0), escaped(label) * (k % step == 0)
            columns.append(f'<div><div class="stack"><b>{top}</b>{parts}</div><span>{foot}</span></div>')
        keys = zip(self.series, self.colours, strict=False) if any(self.series) else ()
        legend = "".join(f'<span><i style="background:{colour}"></i>{escaped(name)}</span>' for name, colour in keys)
        return (
            f'<figure class="chart"><figcaption>{escaped(self.caption)}</figcaption>'
            f'<div class="bars">{"".join(columns)}</div><div class="legend">{legend}</div></figure>'
        )


def can_plot() -> bool:
    try:
        import_module("matplotlib.figure")
    except ImportError:
        return False
    return True


def picture(wanted: Figure, reworded: Callable[[str], str], first_year: int | None) -> str:
    """One of `hc.plot`'s, as the address of an image. It is drawn without pyplot, so no window is needed."""
    from matplotlib import rc_context, ticker
    from matplotlib.figure import Figure as Canvas
    from matplotlib.text import Text

    from .. import plot as plots

    figure, out = Canvas((_WIDTH, wanted.height), layout="constrained"), io.StringIO()
    with warnings.catch_warnings(), rc_context(_SVG):  # type: ignore[arg-type]
        warnings.simplefilter("ignore", HazardcoreWarning)  # The tables have given the same ones.
        warnings.filterwarnings("ignore", "Glyph|constrained_layout")
        getattr(plots, wanted.plot)(wanted.subject, ax=(ax := figure.subplots()), **wanted.options)
        for axis in (ax.xaxis, ax.yaxis):
            if isinstance(axis.get_major_locator(), ticker.FixedLocator):
                axis.set_ticklabels([reworded(label.get_text().replace("\n", " ")) for label in axis.get_ticklabels()])
        ticks = {*ax.get_xticklabels(), *ax.get_yticklabels()}
        for label in figure.findobj(Text):
            if label not in ticks and label.get_text():
                label.set_text(reworded(label.get_text()))
        if first_year is not None:
            ax.locator_params("x", nbins=5)  # Years have four digits.
            ax.xaxis.set_major_formatter(lambda value, _: f"{first_year + value:.0f}")
        figure.savefig(out, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(printable(out.getvalue()).encode()).decode()
