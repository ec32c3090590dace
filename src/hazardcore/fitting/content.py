"""What a fit hands to a report or to the command line, which decide how to show it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Array
from ..forecast.arguments import forecast_years

TIMES = ("estimate", "lower", "upper")

_STEPS = 10


class Table(NamedTuple):
    name: str  # Its key in JSON.
    title: str
    frame: pd.DataFrame
    digest: pd.DataFrame | None = None  # A form that is easier to read, if `frame` is made for programs.
    years: tuple[str, ...] = ()  # The columns that hold a life or a wait, which may lie far beyond the data.
    holds_chances: bool = False

    @property
    def shown(self) -> pd.DataFrame:
        return self.frame if self.digest is None else self.digest


class Figure(NamedTuple):
    caption: str
    plot: str  # The name of one of `hc.plot`'s functions.
    subject: object
    options: dict[str, Any] = {}
    height: float = 3.8
    spans_the_life: bool = False  # Whether its axis runs to the end of a life, however long.


class Section(NamedTuple):
    title: str
    text: str
    figure: Figure | None
    table: Table | None


class AssetForecast(NamedTuple):
    tables: list[Table]  # The main one first.
    figures: list[Figure]


@dataclass(frozen=True)
class Asset:
    """What is asked about one asset, in the terms of a fit's forecasts."""

    at: dict[str, Any] = field(default_factory=dict)
    years: Any = None  # A horizon or a list; by default a few round steps over its life.
    start: Any = None
    cells: Any = None
    at_least: float = 1
    probability: Any = (0.1, 0.5, 0.9)
    state: Any = None
    repairs_go_on: bool = False
    sampling: dict[str, Any] = field(default_factory=dict)  # `draws` and `seed`.

    @property
    def section(self) -> dict[str, Any]:
        """The keywords of a forecast of its damage."""
        return {"cells": self.cells, "at_least": self.at_least, "state": self.state}

    @property
    def options(self) -> dict[str, Any]:
        return {"at": self.at, **self.sampling}

    @property
    def first_state(self) -> Any:
        return self.cells if np.ndim(self.cells) else self.start

    def times(self, milestones: Callable[[], pd.DataFrame]) -> Array:
        """The years asked for, or else round steps up to the last of some forecast times."""
        if self.years is not None:
            return forecast_years(self.years)
        ends = milestones()["estimate"]
        end = ends[np.isfinite(ends) & (ends > 0)].max()
        # Nothing is inspected for centuries, so a longer axis would only hide the years that matter.
        rough = (50.0 if np.isnan(end) else min(end, 200.0)) / _STEPS
        step = next(step for k in (1, 2, 5, 10) if (step := k * 10.0 ** math.floor(math.log10(rough))) >= rough)
        return step * np.arange(math.ceil(rough * _STEPS / step) + 1)


def by_state(tidy: pd.DataFrame, states: list[Any]) -> pd.DataFrame:
    """The estimates of a table whose last label is the state, with a column for each state."""
    labels = tidy.iloc[:: len(states), : tidy.columns.get_loc("state")].reset_index(drop=True)
    values = pd.DataFrame(tidy["estimate"].to_numpy().reshape(-1, len(states)), columns=[str(s) for s in states])
    return pd.concat([labels, values], axis=1)


def with_index(frame: pd.DataFrame) -> pd.DataFrame:
    name = frame.index.name
    return frame.rename(columns={name: f"{name} (original)"}).reset_index()
