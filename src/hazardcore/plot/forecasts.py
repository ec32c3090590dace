"""Pictures of what a process or a fit forecasts."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import DataError, listed
from ..fitting.forecaster import At
from ..forecast.arguments import amounts, not_negative, one, probabilities, section_counts, state_number
from ..forecast.crack import CrackRatio, crack_index
from ..forecast.process import Process
from ..states.fit import StateFit
from .style import DISTINCT, axes, finish, ordered_colours, percent, stack, whole_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Source = Process | StateFit

_DRAWS = 400  # Enough for a band.
_POINTS = 81
_FALLBACK_YEARS = 50.0
_YEARS = "Time (years)"


def _states(source: Source) -> list[Any]:
    if not isinstance(source, Process | StateFit):
        raise DataError(f"This plot needs a process or a fit over ordered states, not {type(source).__name__}.")
    return list(source.states)


def forecast_options(at: At, seed: Any, covariates: dict[str, Any]) -> dict[str, Any]:
    """The keywords for a fit's forecast. Those left at their defaults are omitted, since a process takes none."""
    options = covariates if at is None else {"at": at, **covariates}
    return options if isinstance(seed, int) and seed == 0 else {**options, "seed": seed}


def _forecast(source: Source, method: Callable[..., Any], options: dict[str, Any], /, **arguments: Any) -> Array:
    """A forecast's flat values in row 0, followed by their lower and upper limits if there are any."""
    if isinstance(source, StateFit):
        table = method(**arguments, **options)
        return table.filter(["estimate", "lower", "upper"]).to_numpy().T
    if unused := [name for name in options if name != "draws"]:
        raise DataError(f"A process has no covariates or intervals, so it cannot take {listed(unused)}.")
    return np.ravel(method(**arguments))[None]


def _times(
    years: Any, source: Source, method: Callable[..., Any], options: dict[str, Any], /, **arguments: Any
) -> Array:
    """A time axis; by default until the event that `method` times is 90% likely."""
    if years is None:
        end = _forecast(source, method, {**options, "draws": 0}, probability=0.9, **arguments)[0, 0]
        years = end if 0 < end < np.inf else _FALLBACK_YEARS
    if not (end := one(not_negative(years, "years"), "years")):
        raise DataError("years must be positive.")
    times = np.linspace(0, end, _POINTS)
    period = source.ensemble.period if isinstance(source, Process) else source.forecaster.period
    # Between a chain's periods nothing changes, which would draw as uneven steps.
    return times if period is None else np.unique(np.ceil(times / period - 1e-9)) * period


def _curve(ax: "Axes", x: Array, values: Array, **style: Any) -> None:
    values = np.where(np.isfinite(values), values, np.nan)
    ax.plot(x, values[0], **style)
    if len(values) > 1:
        ax.fill_between(x, values[1], values[2], color=style["color"], alpha=0.2, linewidth=0)


def _known(values: Array) -> Array:
    if np.isnan(values[0]).any():
        raise DataError("This picture depends on a stage that the data could not estimate. See fit.not_estimable.")
    return values


def _scenario(table: pd.DataFrame) -> str | None:
    if "scenario" not in table.columns[-1:]:
        return table.attrs.get("scenario")
    if len(found := table["scenario"].unique()) > 1:
        raise DataError(f"The table holds several forecasts: {listed(found)}. Select the rows of one.")
    return str(found[0])


def _titled(ax: "Axes", scenario: str | None) -> "Axes":
    if scenario and not ax.get_title():
        ax.set_title(scenario.capitalize())
    return ax


def _target(state: Any, states: list[Any]) -> str:
    position = state_number(state, states)
    name = states[position] if isinstance(states[position], str) else f"state {states[position]}"
    return name if position == len(states) - 1 else f"{name} or worse"


def _counts_to_show(at_least: Any, most: int, source: Source, cells: Any, state: Any) -> Array:
    """By default the next few numbers of cells beyond those already damaged."""
    states = _states(source)
    is_whole = (source.ensemble if isinstance(source, Process) else source.forecaster).dispersion is None
    if at_least is None:
        counts = section_counts(cells, states, is_whole)
        if not is_whole:  # Areas have no next cell, so take shares of what is left.
            damaged = counts[state_number(state, states) :].sum()
            return np.unique(damaged + (counts.sum() - damaged) * np.arange(1, most + 1) / 20)
        first = min(counts[state_number(state, states) :].sum() + 1, counts.sum())
        return np.arange(first, min(first + most, counts.sum() + 1))
    if not len(needed := np.unique(amounts(at_least, "at_least", is_whole))):
        raise DataError("at_least must list at least one number of cells.")
    return needed


def state_shares(
    source: Source,
    *,
    years: float | None = None,
    start: Any = None,
    repairs_go_on: bool = False,
    at: At = None,
    draws: int = 0,
    seed: Any = 0,
    ax: "Axes | None" = None,
    **covariates: Any,
) -> "Axes":
    """Draw the share of assets in each state over time, stacked.

    States that depend on a stage that a fit could not estimate are drawn as one.

    Args:
        source: A process, such as an `hc.HazardProcess`, or a fit of a model over ordered states.
        years: The length of the time axis. By default until 90% of assets have reached the worst state, or 50 years if
            there is no such time.
        start: The present state, or a mix given as amounts by state: a list, best first, or a dict or Series. By
            default the asset is new.
        repairs_go_on: For a fit of `HiddenMarkovHazard`, whether repairs go on as in its records. By default nothing is
            repaired.
        at: A fit's covariates as a dict, for names that are not valid keywords or that clash with an argument.
        draws: Taken as by the other pictures of forecasts, but without effect: this one has no bands.
        seed: Likewise without effect.
        ax: The Matplotlib axes to draw on. By default those of a new figure.
        **covariates: For a fit, one value of each covariate in its formulas, such as `bridge=0`. With `heterogeneity`,
            the column of groups may name one group.

    Returns:
        The axes. `ax.figure.savefig("name.png")` saves the picture.

    Example:
        >>> ax = hc.plot.state_shares(hc.datasets.pavement_process("dense"), years=40)
        >>> ax.figure.savefig("state-shares.png")
    """
    states, of_wear = _states(source), {**forecast_options(at, seed, covariates), "draws": 0}
    options = of_wear if repairs_go_on is False else {**of_wear, "repairs_go_on": repairs_go_on}
    times, title = _times(years, source, source.time_to_state, of_wear, start=start), None
    if isinstance(source, StateFit):
        table = source.state_distribution(times, start, **options)
        shares, title = table["estimate"].to_numpy(), _scenario(table)
    else:
        shares = _forecast(source, source.state_distribution, options, t=times, start=start)
    shares = shares.reshape(len(times), -1).T
    labels = [str(state) for state in states]
    if np.isnan(_known(shares)).any():  # The best state's share, at least, must be known.
        first = int(np.isnan(shares).any(axis=1).argmax())
        shares = np.vstack([shares[:first], 1 - shares[:first].sum(axis=0)])
        labels[first:] = [f"{labels[first]} or worse"]
    return finish(_titled(percent(stack(axes(ax), times, shares, labels)), title), _YEARS, "Share (%)", "State")


def network_forecast(forecast: Any, *, unit: str = "cells or assets", ax: "Axes | None" = None) -> "Axes":
    """Draw a network's expected amount in each state by year, stacked and summed over any groups.

    Args:
        forecast: The table from `fit.forecast(...)` of a model over states, covering at least two years. Select its
            rows first to show one group, or only the damaged states.
        unit: What the amounts are, such as "km", for the label of the axis.
        ax: The Matplotlib axes to draw on. By default those of a new figure.

    Returns:
        The axes. `ax.figure.savefig("name.png")` saves the picture.
    """
    if not isinstance(forecast, pd.DataFrame) or not {"year", "state", "estimate"} <= set(forecast.columns):
        raise DataError("This plot needs the table that fit.forecast(assets) returns.")
    (state, states), (year, years) = pd.factorize(forecast["state"]), pd.factorize(forecast["year"], sort=True)
    if len(years) < 2:
        raise DataError("The forecast must cover at least two years.")
    amounts = np.zeros((len(states), len(years)))
    np.add.at(amounts, (state, year), forecast["estimate"].to_numpy(float))
    _known(amounts[None])
    title = _scenario(forecast)
    ax = _titled(stack(axes(ax), years.to_numpy(float), amounts, [str(name) for name in states]), title)
    ax.yaxis.set_major_formatter("{x:,.10g}")
    whole_ticks(ax.xaxis)
    return finish(ax, "Time from now (years)", f"Expected amount ({unit})", "State")


def crack_ranks(
    source: Source,
    *,
    cells: Any,
    years: float = 30,
    crack: CrackRatio | None = None,
    at: At = None,
    draws: int = 0,
    seed: Any = 0,
    ax: "Axes | None" = None,
    **covariates: Any,
) -> "Axes":
    """Draw the probability of each rank of a section's crack ratio over time, stacked.

    Args:
        source: A process, such as an `hc.HazardProcess`, or a fit of a model over ordered states.
        cells: The number of cells of a new section, or its cells in each state at the last survey: a list, best first,
            or a dict or Series by state.
        years: The length of the time axis.
        crack: An `hc.CrackRatio` with a weight for each state. By default that of Mizutani et al., for four states.
        at: A fit's covariates as a dict, for names that are not valid keywords or that clash with an argument.
        draws: Taken as by the other pictures of forecasts, but without effect: this one has no bands.
        seed: Likewise without effect.
        ax: The Matplotlib axes to draw on. By default those of a new figure.
        **covariates: For a fit, one value of each covariate in its formulas, such as `bridge=0`. With `heterogeneity`,
            the column of groups may name one group.

    Returns:
        The axes. `ax.figure.savefig("name.png")` saves the picture.
    """
    _states(source)
    times, limits = (
        _times(years, source, source.time_to_state, {}),
        [f"{limit:g}" for limit in crack_index(crack).limits],
    )
    options = {**forecast_options(at, seed, covariates), "draws": 0}
    ranks = _known(_forecast(source, source.rank_distribution, options, t=times, cells=cells, crack=crack))
    spans = [f"under {limits[0]}", *map("{}–{}".format, limits, limits[1:]), f"from {limits[-1]}"]
    labels = [f"{rank}: {span}%" for rank, span in enumerate(spans, start=1)]
    ax = stack(axes(ax), times, ranks.reshape(len(times), -1).T, labels)
    return finish(percent(ax), _YEARS, "Probability (%)", "Crack ratio")


def expected_path(
    source: Source,
    *,
    start: Any = None,
    label: str | None = None,
    at: At = None,
    draws: int = _DRAWS,
    seed: Any = 0,
    ax: "Axes | None" = None,
    **covariates: Any,
) -> "Axes":
    """Draw the expected years until each state is reached, with a band for a fit's interval.

    Args:
        source: A process, such as an `hc.HazardProcess`, or a fit of a model over ordered states.
        start: The present state, or a mix given as amounts by state: a list, best first, or a dict or Series. By
            default the asset is new.
        label: The path's name in the legend; by default there is none. Draw again on the same axes to compare paths.
        at: A fit's covariates as a dict, for names that are not valid keywords or that clash with an argument.
        draws: How many sets of a fit's coefficients the bands come from. 0 leaves them out.
        seed: The seed of a fit's draws. A posterior has its own draws, and does not use it.
        ax: The Matplotlib axes to draw on. By default those of a new figure.
        **covariates: For a fit, one value of each covariate in its formulas, such as `bridge=0`. With `heterogeneity`,
            the column of groups may name one group.

    Returns:
        The axes. `ax.figure.savefig("name.png")` saves the picture.

    Example:
        >>> ax = hc.plot.expected_path(hc.datasets.pavement_process("porous"), label="porous")
        >>> ax = hc.plot.expected_path(hc.datasets.pavement_process("dense"), label="dense", ax=ax)
    """
    states, options = _states(source), {**forecast_options(at, seed, covariates), "draws": draws}
    years = _forecast(source, source.expected_path, options, start=start)
    first = max(int(np.sum(years[0] == 0)) - 1, 0)  # The states before the start are not on the path.
    years, levels = np.where(np.isfinite(years), years, np.nan)[:, first:], np.arange(first, len(states))
    if np.isnan(years[0, 1:]).all() and len(levels) > 1:
        raise DataError("No expected time is finite and known, so there is no path. Plot state_shares instead.")
    ax = axes(ax)
    colour = DISTINCT[len(ax.lines) % len(DISTINCT)]
    ax.plot(years[0], levels, marker="o", color=colour, label=label, clip_on=False)
    if len(years) > 1:
        ax.fill_betweenx(levels, years[1], years[2], color=colour, alpha=0.2, linewidth=0)
    ax.set_yticks(range(len(states)), [str(state) for state in states])
    ax.set_ylim(len(states) - 0.8, -0.2)
    ax.set_xlim(0, None, auto=None)
    return finish(ax, "Expected time to reach the state (years)", "State", None if label is None else "")


def damage_risk(
    source: Source,
    *,
    cells: Any,
    at_least: int | Sequence[int] | None = None,
    years: float | None = None,
    state: Any = None,
    at: At = None,
    draws: int = _DRAWS,
    seed: Any = 0,
    ax: "Axes | None" = None,
    **covariates: Any,
) -> "Axes":
    """Draw the probability over time that a section has at least so many damaged cells, with bands for a fit.

    Args:
        source: A process, such as an `hc.HazardProcess`, or a fit of a model over ordered states.
        cells: The number of cells of a new section, or its cells in each state at the last survey: a list, best first,
            or a dict or Series by state.
        at_least: The number, or numbers, of damaged cells to draw a curve for. By default the next four beyond those
            damaged already; for a fit to areas, a further 5, 10, 15 and 20% of what is not yet damaged.
        years: The length of the time axis. By default until the last curve reaches 90%, or 50 years if there is no such
            time.
        state: The state that counts as damaged, together with all worse ones. By default the worst.
        at: A fit's covariates as a dict, for names that are not valid keywords or that clash with an argument.
        draws: How many sets of a fit's coefficients the bands come from. 0 leaves them out.
        seed: The seed of a fit's draws. A posterior has its own draws, and does not use it.
        ax: The Matplotlib axes to draw on. By default those of a new figure.
        **covariates: For a fit, one value of each covariate in its formulas, such as `bridge=0`. With `heterogeneity`,
            the column of groups may name one group.

    Returns:
        The axes. `ax.figure.savefig("name.png")` saves the picture.

    Example:
        >>> ax = hc.plot.damage_risk(hc.datasets.pavement_process(), cells=40, at_least=[1, 2], years=30)
    """
    needed, section = _counts_to_show(at_least, 4, source, cells, state), {"cells": cells, "state": state}
    options = {**forecast_options(at, seed, covariates), "draws": draws}
    times = _times(years, source, source.time_to_damage, options, at_least=needed[-1], **section)
    risks = [
        _known(_forecast(source, source.damage_probability, options, t=times, at_least=k, **section)) for k in needed
    ]
    ax = axes(ax)
    for count, risk, colour in zip(needed, risks, ordered_colours(len(needed), lines=True), strict=True):
        _curve(ax, times, risk, color=colour, linewidth=2, label=f"{count:.6g} or more")
    ax.set_xlim(0, times[-1])
    return finish(percent(ax), _YEARS, "Probability (%)", f"Cells: {_target(state, _states(source))}")


def repair_years(
    source: Source,
    *,
    cells: Any,
    at_least: Sequence[int] | None = None,
    probability: Any = (0.1, 0.3, 0.5, 0.7, 0.9),
    state: Any = None,
    at: At = None,
    draws: int = 0,
    seed: Any = 0,
    ax: "Axes | None" = None,
    **covariates: Any,
) -> "Axes":
    """Draw the years until repair is due against the number of damaged cells, with a line for each probability.

    This is Fig. 6 of Mizutani et al.

    Args:
        source: A process, such as an `hc.HazardProcess`, or a fit of a model over ordered states.
        cells: The number of cells of a new section, or its cells in each state at the last survey: a list, best first,
            or a dict or Series by state.
        at_least: The numbers of damaged cells along the axis. By default the next eight beyond those damaged already;
            for a fit to areas, a further 5, 10 and so on to 40% of what is not yet damaged.
        probability: The risk, or risks, of that much damage at which repair is due, each strictly between 0 and 1.
        state: The state that counts as damaged, together with all worse ones. By default the worst.
        at: A fit's covariates as a dict, for names that are not valid keywords or that clash with an argument.
        draws: How many sets of a fit's coefficients the bands come from, such as 400. By default there are no bands.
        seed: The seed of a fit's draws. A posterior has its own draws, and does not use it.
        ax: The Matplotlib axes to draw on. By default those of a new figure.
        **covariates: For a fit, one value of each covariate in its formulas, such as `bridge=0`. With `heterogeneity`,
            the column of groups may name one group.

    Returns:
        The axes. `ax.figure.savefig("name.png")` saves the picture.

    Example:
        >>> ax = hc.plot.repair_years(hc.datasets.pavement_process(), cells=40, probability=[0.1, 0.5])
    """
    needed, levels = _counts_to_show(at_least, 8, source, cells, state), np.unique(probabilities(probability))
    options = {**forecast_options(at, seed, covariates), "draws": draws}
    section = {"cells": cells, "state": state, "probability": levels}
    years = [_known(_forecast(source, source.time_to_damage, options, at_least=k, **section)) for k in needed]
    ax = axes(ax)
    for level, line, colour in zip(
        levels, np.transpose(years, (2, 1, 0)), ordered_colours(len(levels), lines=True), strict=True
    ):
        _curve(ax, needed, line, color=colour, marker="o", label=f"{100 * level:g}%")
    ax.set_ylim(0, None)
    whole_ticks(ax.xaxis)
    return finish(ax, f"Cells: {_target(state, _states(source))} (at least)", _YEARS, "Probability")
