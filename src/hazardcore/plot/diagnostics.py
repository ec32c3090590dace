"""Pictures of a fit itself: its coefficients, its chains, and how it matches the data."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..data.design import INTERCEPT
from ..errors import DataError, listed
from ..estimation.predictors import stage_name
from ..fitting.fit import Fit
from ..fitting.verdict import Check
from .style import DISTINCT, axes, finish

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELS = 8


def _coef(fit: Fit) -> pd.DataFrame:
    if not isinstance(fit, Fit):
        raise DataError(f"This plot needs a fit, not {type(fit).__name__}.")
    return fit.coef


def _name(stage: Any, term: str) -> str:
    return f"{stage_name(stage)}: {term}"


def coefficients(fit: Fit, *, intercepts: bool | None = None, ax: "Axes | None" = None) -> "Axes":
    """Draw each coefficient of a fit with its interval.

    Args:
        fit: A fit of any model.
        intercepts: Whether to show the intercepts, which dwarf the effects. By default only if there is nothing else.
        ax: The Matplotlib axes to draw on. By default those of a new figure.

    Returns:
        The axes. `ax.figure.savefig("name.png")` saves the picture.
    """
    coef = _coef(fit)
    is_effect = coef.index.get_level_values("term") != INTERCEPT
    if intercepts is None:
        intercepts = not is_effect.any()
    coef = coef if intercepts else coef[is_effect]
    if coef.empty:
        raise DataError("The fit has only intercepts. Pass intercepts=True.")
    ax, rows = axes(ax, height=max(2.4, 1 + 0.3 * len(coef))), np.arange(len(coef))
    if is_effect.any():
        ax.axvline(0, color="0.4", linewidth=0.8)
    ax.hlines(rows, coef["lower"], coef["upper"], color=DISTINCT[0], linewidth=2)
    ax.plot(coef["estimate"], rows, "o", color=DISTINCT[0], markersize=4)
    for row in rows[coef["estimate"].isna()]:
        ax.text(0.5, row, "not estimable", transform=ax.get_yaxis_transform(), ha="center", va="center", color="0.4")
    ax.set_yticks(rows, [_name(*key) for key in coef.index])
    ax.set_ylim(len(coef) - 0.5, -0.5)
    return finish(ax, f"Estimate and {100 * fit.record.estimate.level:g}% interval", "Coefficient")


def trace(fit: Fit, coefficient: tuple[Any, str] | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the posterior draws of one coefficient in each chain. Chains that have settled overlap, and do not drift.

    Args:
        fit: A fit from `model.sample`.
        coefficient: A stage and a term from the index of `fit.coef`, such as `(1, "Intercept")`. By default the one
            with the highest R-hat, on which the chains agree least.
        ax: The Matplotlib axes to draw on. By default those of a new figure.

    Returns:
        The axes. `ax.figure.savefig("name.png")` saves the picture.
    """
    keys = list(_coef(fit).index)
    if fit.record.posterior is None:
        raise DataError("A trace needs a posterior. Use model.sample(data) in place of model.fit(data).")
    if coefficient is None:
        coefficient = keys[int(np.nan_to_num(fit.diagnostics["rhat"].to_numpy()).argmax())]
    if coefficient not in keys:
        raise DataError(f"There is no coefficient {coefficient!r}. The fit has {listed(keys, 12)}.")
    ax = axes(ax)
    for chain, draws in enumerate(fit.draws[:, :, keys.index(coefficient)]):
        ax.plot(draws, color=DISTINCT[chain % len(DISTINCT)], linewidth=0.6, alpha=0.7, label=str(chain + 1))
    ax.margins(x=0)
    return finish(ax, "Draw", _name(*coefficient), "Chain")


def observed_expected(check: Check | Fit, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the totals that were observed against those that a fit expects, with the misfits marked and named.

    For counts of cells it draws observed ÷ expected, of the totals and of their spread between sections.

    Args:
        check: The result of `fit.check(...)`, or a fit, which is then checked on its own data.
        ax: The Matplotlib axes to draw on. By default those of a new figure.

    Returns:
        The axes. `ax.figure.savefig("name.png")` saves the picture.
    """
    if isinstance(check, Fit):
        check = check.check()
    if not isinstance(check, Check):
        raise DataError(f"This plot needs a fit or the result of fit.check(), not {type(check).__name__}.")
    table = check.table.dropna(subset=["expected"])
    names = [" → ".join(map(str, row)) for row in table.loc[:, :"observed"].iloc[:, :-1].to_numpy(object)]
    if check.spread is not None and "measure" in check.spread:
        # Totals of cells match almost by construction; it is their spread that tells.
        names = [f"{name}, cells" for name in names]
        spread = check.spread.dropna(subset=["expected"])
        names += [f"{name}, {measure}" for name, measure in zip(spread["reached"], spread["measure"], strict=True)]
        return _ratios(axes(ax, height=max(2.4, 1 + 0.3 * len(names))), names, [table, spread])
    return _scatter(axes(ax), names, table, check.unit)


def _marks(ax: "Axes", x: Any, y: Any, misfit: Any) -> None:
    for flag, label, colour, marker in ((False, "agrees", DISTINCT[0], "o"), (True, "misfit", DISTINCT[1], "X")):
        if (chosen := misfit == flag).any():
            ax.plot(x[chosen], y[chosen], marker, color=colour, label=label, clip_on=False)


def _ratios(ax: "Axes", names: list[str], tables: list[Any]) -> "Axes":
    observed, expected, misfit = (np.concatenate([t[c] for t in tables]) for c in ("observed", "expected", "misfit"))
    shown = expected > 1e-6
    ratios, rows = observed[shown] / expected[shown], np.arange(shown.sum())
    ax.axvline(1, color="0.4", linewidth=0.8)
    _marks(ax, ratios, rows, misfit[shown])
    if (highest := ratios.max(initial=0)) > 10:
        ax.set_xscale("symlog", linthresh=1)
    ax.set(xlim=(0, max(2, 1.1 * highest)), ylim=(len(rows) - 0.5, -0.5))
    ax.set_yticks(rows, np.array(names)[shown])
    return finish(ax, "Observed ÷ expected", "State reached, measure", "")


def _scatter(ax: "Axes", names: list[str], table: Any, unit: str) -> "Axes":
    observed, expected = table["observed"].to_numpy(float), table["expected"].to_numpy(float)
    misfit = table["misfit"].to_numpy(bool) if "misfit" in table else np.zeros(len(table), bool)
    top = 1.5 * max(observed.max(initial=1), expected.max(initial=1))
    least = min(observed.min(initial=top), expected.min(initial=top))
    limits = (least / 3 if least > 1 else 0, top)
    ax.plot(limits, limits, color="0.4", linewidth=0.8)
    _marks(ax, expected, observed, misfit)
    ax.set_xscale("symlog", linthresh=1, linscale=0.4)
    ax.set_yscale("symlog", linthresh=1, linscale=0.4)
    ax.set(xlim=limits, ylim=limits)
    places = np.log1p([expected, observed]).T / np.log(top / max(limits[0], 1))
    named: list[tuple[int, Any]] = []
    for k in sorted(np.flatnonzero(misfit), key=lambda k: -abs(places[k, 0] - places[k, 1])):
        side = 1 if observed[k] > expected[k] else -1
        crowded = any(s == side and (abs(places[k] - other) < [0.09, 0.045]).all() for s, other in named)
        if not crowded and len(named) < _MOST_LABELS:
            named.append((side, places[k]))
            ha, va = ("right", "bottom") if side > 0 else ("left", "top")
            place, offset = (expected[k], observed[k]), (-4 * side, 2 * side)
            ax.annotate(names[k], place, offset, textcoords="offset points", fontsize="small", ha=ha, va=va)
    return finish(ax, f"Expected ({unit})", f"Observed ({unit})", "")
