"""Pictures of what a process or a fit forecasts.

`source` is a process or a fit. For a fit, `options` are those of its forecasts: the covariates (as keywords
or in `at`), `draws` and `seed`. `years` is the length of the time axis, by default until little changes.
"""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import DataError, listed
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


def _forecast(source: Source, method: Callable[..., Any], options: dict[str, Any], /, **arguments: Any) -> Array:
    """A forecast's flat values in row 0, followed by their lower and upper limits if there are any."""
    if isinstance(source, StateFit):
        table = method(**arguments, **{"draws": _DRAWS, **options})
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
    source: Source, *, years: float | None = None, start: Any = None, ax: "Axes | None" = None, **options: Any
) -> "Axes":
    """The share in each state over time, stacked. States that depend on an unknown stage are drawn as one."""
    states, options = _states(source), {**options, "draws": 0}
    of_wear = {name: value for name, value in options.items() if name != "repairs_go_on"}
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
    """The amounts in a table from `fit.forecast(...)`, stacked by state and summed over any groups.

    Select rows of the table first to show one group, or only the damaged states.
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
    ax: "Axes | None" = None,
    **options: Any,
) -> "Axes":
    """The probability of each rank of a section's crack ratio over time, stacked."""
    _states(source)
    times, limits = (
        _times(years, source, source.time_to_state, {}),
        [f"{limit:g}" for limit in crack_index(crack).limits],
    )
    ranks = _known(
        _forecast(source, source.rank_distribution, {**options, "draws": 0}, t=times, cells=cells, crack=crack)
    )
    spans = [f"under {limits[0]}", *map("{}–{}".format, limits, limits[1:]), f"from {limits[-1]}"]
    labels = [f"{rank}: {span}%" for rank, span in enumerate(spans, start=1)]
    ax = stack(axes(ax), times, ranks.reshape(len(times), -1).T, labels)
    return finish(percent(ax), _YEARS, "Probability (%)", "Crack ratio")


def expected_path(
    source: Source, *, start: Any = None, label: str | None = None, ax: "Axes | None" = None, **options: Any
) -> "Axes":
    """The expected time to reach each state, with a band for a fit. Draw again on `ax` to compare."""
    states = _states(source)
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
    ax: "Axes | None" = None,
    **options: Any,
) -> "Axes":
    """The probability over time that a section has at least 1, 2, … cells in `state`, with bands for a fit."""
    needed, section = _counts_to_show(at_least, 4, source, cells, state), {"cells": cells, "state": state}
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
    ax: "Axes | None" = None,
    **options: Any,
) -> "Axes":
    """The years until a section has at least so many cells in `state`, with each probability.

    This is Fig. 6 of Mizutani et al. Pass `draws` for a fit's bands.
    """
    needed, levels = _counts_to_show(at_least, 8, source, cells, state), np.unique(probabilities(probability))
    options, section = {"draws": 0, **options}, {"cells": cells, "state": state, "probability": levels}
    years = [_known(_forecast(source, source.time_to_damage, options, at_least=k, **section)) for k in needed]
    ax = axes(ax)
    for level, line, colour in zip(
        levels, np.transpose(years, (2, 1, 0)), ordered_colours(len(levels), lines=True), strict=True
    ):
        _curve(ax, needed, line, color=colour, marker="o", label=f"{100 * level:g}%")
    ax.set_ylim(0, None)
    whole_ticks(ax.xaxis)
    return finish(ax, f"Cells: {_target(state, _states(source))} (at least)", _YEARS, "Probability")
