"""Pictures of service life."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..arrays import Array
from ..data.lifetimes import Lifetimes
from ..errors import DataError
from ..forecast.weibull import Weibull
from ..models.weibull.fit import WeibullFit
from .style import DISTINCT, axes, finish, whole_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 200
_OBSERVED = "0.25"


def _observations(life: Weibull | WeibullFit, data: Lifetimes | None) -> Lifetimes | None:
    """By default a fit's own data, unless covariates make the curve that of only some of them."""
    if not isinstance(life, Weibull | WeibullFit):
        raise DataError(f"Expected a hc.Weibull or a fit of hc.WeibullLife, not {type(life).__name__}.")
    if data is None:
        own = life.training if isinstance(life, WeibullFit) and not life.record.predictors.variables else None
        return own if isinstance(own, Lifetimes) else None
    if not isinstance(data, Lifetimes):
        raise DataError(f"data must be hc.Lifetimes, not {type(data).__name__}.")
    return data


def _curve(life: Weibull | WeibullFit, name: str, data: Lifetimes | None, at: dict[str, Any]) -> pd.DataFrame:
    """`survival` or `hazard` over the ages observed, and at least to the median life."""
    if isinstance(life, Weibull) and at:
        raise DataError(f"A hc.Weibull has no covariates, but got {', '.join(at)}.")
    law = life if isinstance(life, Weibull) else life.at(**at)
    oldest = law.quantile(0.99) if data is None else np.maximum(data.latest.max(), law.quantile(0.5))
    if not np.isfinite(oldest):
        raise DataError("The fit has no estimate to draw for these assets. See fit.not_estimable.")
    ages = np.linspace(0, oldest, _POINTS + 1)[int(name == "hazard") :]  # The hazard at 0 may be infinite.
    if isinstance(life, Weibull):
        return pd.DataFrame({"age": ages, "estimate": (life.hazard if name == "hazard" else life.survival)(ages)})
    return (life.hazard if name == "hazard" else life.survival)(ages, at=at)


def _line(ax: "Axes", x: Array, table: pd.DataFrame, label: str) -> None:
    """Each further curve on the axes takes the next colour."""
    colour = DISTINCT[sum(line.get_color() in DISTINCT for line in ax.lines) % len(DISTINCT)]
    ax.plot(x, table["estimate"], color=colour, label=label)
    if "lower" in table:
        ax.fill_between(x, table["lower"], table["upper"], color=colour, alpha=0.18, linewidth=0)


def survival(
    life: Weibull | WeibullFit,
    data: Lifetimes | None = None,
    *,
    label: str = "Weibull",
    at: Any = None,
    ax: "Axes | None" = None,
    **covariates: Any,
) -> "Axes":
    """Draw the share of assets still in service by age, against what the records show.

    The records' curve is the product-limit one, or Turnbull's where failures were found at inspections. If no asset was
    watched from new, it starts on the fitted curve, at the earliest entry age.

    Args:
        life: An `hc.Weibull`, or a fit of `WeibullLife`, which gets a band for its interval.
        data: The `Lifetimes` to compare with. By default a fit's own, if it still has them and has no covariates.
        label: The curve's name in the legend. Draw again on the same axes to compare curves.
        at: A fit's covariates as a dict, for names that are not valid keywords or that clash with an argument.
        ax: The Matplotlib axes to draw on. By default those of a new figure.
        **covariates: For a fit, one value of each covariate in its formula, such as `material="PVC"`.

    Returns:
        The axes. `ax.figure.savefig("name.png")` saves the picture.

    Example:
        >>> ax = hc.plot.survival(hc.Weibull(3.2, 42), label="class I")
        >>> ax = hc.plot.survival(hc.Weibull(1.9, 68), label="class II", ax=ax)
    """
    data = _observations(life, data)
    curve, ax = _curve(life, "survival", data, {**(at or {}), **covariates}), axes(ax)
    _line(ax, curve["age"], curve, label)
    if data is not None:
        steps, first = data.survival_table(), data.entry.min()
        shares = np.interp(first, curve["age"], curve["estimate"]) * np.append(1, steps["survival"])
        if data.is_inspected:  # A slope crosses each range in which the data do not place the fall.
            ages = [first, *steps[["from_age", "age"]].to_numpy().ravel(), data.latest.max()]
            ax.plot(ages, np.repeat(shares, 2), color=_OBSERVED, linewidth=1, label="Turnbull")
        else:
            ages = [first, *steps["age"], data.latest.max()]
            ax.step(ages, [*shares, shares[-1]], where="post", color=_OBSERVED, linewidth=1, label="product-limit")
    ax.set_ylim(0, 1.02)
    return finish(ax, "Age (years)", "Share in service", "")


def hazard(
    life: Weibull | WeibullFit,
    data: Lifetimes | None = None,
    *,
    bands: Any = 10,
    label: str = "Weibull",
    at: Any = None,
    ax: "Axes | None" = None,
    **covariates: Any,
) -> "Axes":
    """Draw the renewals a year per asset in service by age, against the records' ratios in each age band.

    The ratios have bars of one standard error. Failures found at inspections get none: those of a count would be too
    short.

    Args:
        life: An `hc.Weibull`, or a fit of `WeibullLife`, which gets a band for its interval.
        data: The `Lifetimes` to compare with. By default a fit's own, if it still has them and has no covariates.
        bands: The width of the age bands in years, or a list of the ages at which they start.
        label: The curve's name in the legend. Draw again on the same axes to compare curves.
        at: A fit's covariates as a dict, for names that are not valid keywords or that clash with an argument.
        ax: The Matplotlib axes to draw on. By default those of a new figure.
        **covariates: For a fit, one value of each covariate in its formula, such as `material="PVC"`.

    Returns:
        The axes. `ax.figure.savefig("name.png")` saves the picture.
    """
    data = _observations(life, data)
    curve, ax = _curve(life, "hazard", data, {**(at or {}), **covariates}), axes(ax)
    _line(ax, curve["age"], curve, label)
    if data is not None:
        table = data.hazard_table(bands).dropna()
        error = None if data.is_inspected else np.sqrt(table["renewals"]) / table["years_at_risk"]
        ax.errorbar(table["age"], table["hazard"], error, fmt="o", color=_OBSERVED, markersize=4, label="observed")
    ax.set_ylim(bottom=0, auto=None)
    return finish(ax, "Age (years)", "Renewals a year per asset", "")


def renewals(forecast: Any, *, start: int = 0, label: str = "", ax: "Axes | None" = None) -> "Axes":
    """Draw the expected renewals in each coming year, with a line for each group and a band for any interval.

    Args:
        forecast: The result of `fit.forecast` or `fit.renewals` of a `WeibullLife` fit, or of `Weibull.renewals`.
        start: The present calendar year. By default the axis counts years from now.
        label: The line's name in the legend, if the forecast has no groups. By default it has none.
        ax: The Matplotlib axes to draw on. By default those of a new figure.

    Returns:
        The axes. `ax.figure.savefig("name.png")` saves the picture.

    Example:
        >>> forecast = hc.Weibull(2.5, 75).renewals([30, 60], 50, counts=[200, 100])
        >>> ax = hc.plot.renewals(forecast, start=2025)
    """
    if isinstance(forecast, np.ndarray) and forecast.ndim == 1:
        forecast = pd.DataFrame({"year": np.arange(1, len(forecast) + 1), "estimate": forecast})
    if not isinstance(forecast, pd.DataFrame) or not {"year", "estimate"} <= set(forecast.columns):
        raise DataError("forecast must be the result of fit.forecast(), fit.renewals() or Weibull.renewals().")
    by, ax = list(forecast.columns[: forecast.columns.get_loc("year")]), axes(ax)
    for names, part in forecast.groupby(by, sort=False, dropna=False, observed=True) if by else [([label], forecast)]:
        _line(ax, start + part["year"], part, ", ".join(map(str, names)))
    ax.set_ylim(bottom=0, auto=None)
    whole_ticks(ax.xaxis)
    legend = ", ".join(map(str, by)) if by or label else None
    return finish(ax, "Year" if start else "Years from now", "Expected renewals a year", legend)
