"""Pictures of early deterioration: the two groups' paths, where the early assets are, and how sure the share is."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..data.ratings import Ratings
from ..errors import DataError, listed, warn
from ..fitting.forecaster import DRAWS, At
from ..forecast.early import EarlyProcess
from ..models.early.fit import EarlyFit
from ..models.early.forecaster import from_new
from ..models.early.ridge import critical_root
from .forecasts import forecast_options
from .style import DISTINCT, axes, finish

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS = {"early": DISTINCT[1], "delayed": DISTINCT[0]}
_MARKERS = {"early": "s", "delayed": "o"}
_MOST_VECTOR_POINTS = 10_000


def _checked(fit: object) -> EarlyFit:
    if not isinstance(fit, EarlyFit):
        raise DataError(f"This plot needs a fit of EarlyDeterioration, not {type(fit).__name__}.")
    return fit


def group_paths(
    source: EarlyProcess | EarlyFit,
    *,
    at: At = None,
    draws: int = DRAWS,
    seed: Any = 0,
    ax: "Axes | None" = None,
    **covariates: Any,
) -> "Axes":
    """Draw the expected age at which early and delayed assets reach each state (Ueno, Fig. 2).

    Args:
        source: An `hc.EarlyProcess`, or a fit of `EarlyDeterioration`, which gets bands for its intervals.
        at: A fit's covariates as a dict, for names that are not valid keywords or that clash with an argument.
        draws: How many sets of a fit's coefficients the bands come from. 0 leaves them out.
        seed: The seed of a fit's draws. A posterior has its own draws, and does not use it.
        ax: The Matplotlib axes to draw on. By default those of a new figure.
        **covariates: For a fit, one value of each covariate in its formulas, such as `bridge=0`. With `heterogeneity`,
            the column of groups may name one group.

    Returns:
        The axes. `ax.figure.savefig("name.png")` saves the picture.

    Example:
        >>> ax = hc.plot.group_paths(hc.datasets.sewer_process())
    """
    options: dict[str, Any] = forecast_options(at, seed, covariates) | ({} if draws == DRAWS else {"draws": draws})
    if not isinstance(source, EarlyProcess):
        paths = _checked(source).group_paths(**options).filter(["estimate", "lower", "upper"]).to_numpy().T
    elif options:
        raise DataError(f"A process has no covariates or intervals, so it cannot take {listed(options)}.")
    else:
        paths = np.append(source.early.expected_path(), source.delayed.expected_path())[None]
    paths = np.where(np.isfinite(paths), paths, np.nan).reshape(len(paths), 2, -1)
    if np.isnan(paths[0, :, 1]).all():
        raise DataError("This picture depends on a stage that the data could not estimate. See fit.not_estimable.")
    ax, levels = axes(ax), np.arange(len(source.states))
    for k, (group, colour) in enumerate(_COLOURS.items()):
        known = "" if np.isfinite(paths[0, k, 1]) else " (not estimable)"
        ax.plot(paths[0, k], levels, color=colour, marker=_MARKERS[group], label=group + known)
        if len(paths) > 1:
            ax.fill_betweenx(levels, paths[1, k], paths[2, k], color=colour, alpha=0.2, linewidth=0)
    ax.set_yticks(levels, [str(state) for state in source.states])
    ax.set(xlim=(0, min(ax.get_xlim()[1], 2 * np.nanmax(paths[0]))), ylim=(levels[-1] + 0.15, -0.15))
    return finish(ax, "Expected age (years)", "State", "Group")


def early_map(
    fit: EarlyFit,
    *,
    x: Hashable,
    y: Hashable,
    data: Ratings | None = None,
    threshold: float = 0.5,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw each asset at its coordinates, marked early or delayed as by `fit.classify` (Ueno, Fig. 3).

    Assets that lack a coordinate or cannot be classified are left out, with a warning.

    Args:
        fit: A fit of `EarlyDeterioration`.
        x: The column of the data that holds the coordinate across, such as the easting.
        y: The column of the coordinate upwards, in the same unit.
        data: The `Ratings` of the assets to draw. By default those fitted.
        threshold: The probability of being early from which an asset is marked so.
        ax: The Matplotlib axes to draw on. By default those of a new figure.

    Returns:
        The axes. `ax.figure.savefig("name.png")` saves the picture.
    """
    table, rows = _checked(fit).classify(data, threshold=threshold), from_new(fit.observed(data))
    kept = rows.subset(np.flatnonzero(np.isin(rows.rows, table.index)))
    place = np.array([kept.columns.numbers(x), kept.columns.numbers(y)])
    if table["early"].isna().all():
        raise DataError("The fit cannot say which assets are early. See fit.warnings.")
    shown = ~np.isnan(place).any(axis=0) & table["early"].notna().to_numpy()
    if not shown.all():
        warn(f"The map leaves out {(~shown).sum():,} asset(s) that lack a coordinate or cannot be classified.")
    ax, early = axes(ax), table["early"].fillna(False).to_numpy(bool)
    style: dict[str, Any] = {"s": float(np.clip(4e4 / len(early), 1, 30)), "linewidths": 0, "alpha": 0.8}
    style["rasterized"] = len(early) > _MOST_VECTOR_POINTS
    for group, members in (("delayed", shown & ~early), ("early", shown & early)):
        label = f"{group} ({kept.weight[members].sum():,.0f})"
        ax.scatter(*place[:, members], color=_COLOURS[group], marker=_MARKERS[group], label=label, **style)
    ax.set_aspect("equal", adjustable="datalim")
    return finish(ax, str(x), str(y), "Classified as")


def share_profile(fit: EarlyFit, *, ax: "Axes | None" = None) -> "Axes":
    """Draw how much worse each share of early assets fits than the best one, as in `fit.share_profile`.

    The curve is the profile deviance. Shares at which it is below the dashed line are within the fit's interval.

    Args:
        fit: A fit of `EarlyDeterioration` from `model.fit`. It has no profile if the share was fixed, or is so precise
            that its standard error describes it.
        ax: The Matplotlib axes to draw on. By default those of a new figure.

    Returns:
        The axes. `ax.figure.savefig("name.png")` saves the picture.
    """
    profile, level = _checked(fit).share_profile(), fit.record.estimate.level
    ax, critical = axes(ax), critical_root(level) ** 2
    ax.plot(profile["share"], profile["deviance"], color=_COLOURS["early"], marker=".", label="profile")
    ax.axhline(critical, color="0.3", linestyle="--", linewidth=1, label=f"{100 * level:g}% limit")
    ax.set(xlim=(0, 1), ylim=(0, 2.3 * critical))
    return finish(ax, "Early share", "Deviance from the best fit", "")
