"""The published figures of the five source papers, and simulated surveys to try the models on.

- Mizutani, Suzaki, Yasumura, Obama, Kaito and Yamada, 局所的損傷に着目した排水性舗装の劣化評価 (pavements).
- Sugisaki, Kaito and Kobayashi, 目視検査周期の不均一性を考慮した統計的劣化予測手法の構築 (bridge decks).
- Ueno, 早期劣化に着目した下水道管渠の統計的劣化分析 (sewers).
- Fujiu, 硫化水素腐食に係るコンクリートの統計的耐用年数の算出事例 (concrete in treatment works).
- Abe and Sugisaki, 劣化と回復に着目した橋梁ストックの動態分析 (a stock of bridges).
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .arrays import Array
from .data.columns import DAYS_A_YEAR
from .errors import DataError, listed
from .forecast.arguments import not_negative, one, whole
from .forecast.chain import MarkovChain
from .forecast.early import EarlyProcess
from .forecast.hazard import HazardProcess

__all__ = [
    "deck_chain",
    "deck_matrix",
    "deck_shares",
    "pavement_coefficients",
    "pavement_process",
    "pavement_ranks",
    "service_lives",
    "sewer_coefficients",
    "sewer_process",
    "sewer_states",
    "simulate_ratings",
    "simulate_survey",
    "stock_rates",
]

_DAMAGE = ("sound", "linear", "alligator", "pothole")
_ROUTES = 22
_OLDEST_PAVEMENT = 12
_FIRST_SURVEY = np.datetime64("2020-06-01")

# Each row starts on the diagonal.
_RANKS = {
    "porous": [
        [130_970, 8_344, 3_941, 1_369, 639, 909],
        [865, 834, 402, 201, 301],
        [276, 340, 213, 334],
        [88, 104, 278],
        [43, 184],
        [383],
    ],
    "dense": [
        [26_197, 5_541, 3_385, 1_818, 1_199, 2_885],
        [1_099, 1_522, 1_041, 711, 2_055],
        [428, 768, 613, 2_002],
        [150, 425, 1_840],
        [107, 1_600],
        [5_841],
    ],
}
_PAVEMENT = {
    "porous": [
        (1, "Intercept", -4.93, -4.935, -4.922),
        (1, "bridge", -0.57, -0.590, -0.556),
        (2, "Intercept", -0.89, -0.904, -0.885),
        (2, "bridge", -0.28, -0.304, -0.258),
        (3, "Intercept", -2.27, -2.290, -2.239),
        (3, "heavy", 0.43, 0.392, 0.465),
    ],
    "dense": [
        (1, "Intercept", -3.33, -3.339, -3.325),
        (1, "bridge", -0.79, -0.800, -0.783),
        (1, "busy", 0.74, 0.737, 0.751),
        (2, "Intercept", -0.89, -0.899, -0.875),
        (2, "bridge", -0.31, -0.323, -0.304),
        (2, "busy", 0.21, 0.194, 0.219),
        (3, "Intercept", -4.90, -4.925, -4.871),
        (3, "heavy", 0.57, 0.531, 0.641),
    ],
}
# The chances of falling by 0, 1 and 2 ratings, from each rating but the worst.
_DECKS = {
    None: [(713, 281, 6), (793, 189, 18), (852, 142, 6), (893, 101, 6), (917, 63, 20), (919, 81)],
    1: [(514, 457, 30), (667, 305, 28), (770, 218, 12), (767, 117, 117), (890, 74, 36), (924, 76)],
    2: [(572, 369, 59), (653, 297, 50), (767, 213, 21), (839, 155, 6), (901, 95, 4), (948, 52)],
}


def _chosen(tables: Mapping[Any, Any], key: Any, name: str) -> Any:
    if np.ndim(key) or key not in list(tables):
        raise DataError(f"{name} must be one of {listed(tables)}, not {key!r}.")
    return tables[key]


def _coefficients(rows: list[Any]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=["stage", "term", "estimate", "lower", "upper"]).set_index(["stage", "term"])


def pavement_ranks(surface: str = "porous") -> pd.DataFrame:
    """How many 10 m lengths of road moved between ranks of the crack ratio in about 3 years.

    The figures are from Mizutani et al., Table 4.

    Args:
        surface: The kind of asphalt: "porous" or "dense".

    Returns:
        A table of moves, with the rank `before` and `after`, from 1, the best, to 6, and its `count`.

    Example:
        >>> int(hc.datasets.pavement_ranks("porous")["count"].sum())
        151018
    """
    rows = enumerate(_chosen(_RANKS, surface, "surface"), start=1)
    moves = [(before, after, count) for before, counts in rows for after, count in enumerate(counts, start=before)]
    return pd.DataFrame(moves, columns=["before", "after", "count"])


def pavement_coefficients(surface: str = "porous") -> pd.DataFrame:
    """The published log rates at which a cell of pavement deteriorates (Mizutani et al., Table 5).

    Stages 1, 2 and 3 lead to a linear crack, to alligator cracks and to a pothole. A stage's yearly rate is the
    exponential of its `Intercept` plus the terms that apply: `bridge` on a bridge, `busy` under 1,500 or more heavy
    vehicles a day, and `heavy` under 5,000 or more.

    Args:
        surface: The kind of asphalt: "porous" or "dense".

    Returns:
        A table indexed by `stage` and `term`, with the posterior mean `estimate` and its 95% interval, `lower` to
        `upper`.
    """
    return _coefficients(_chosen(_PAVEMENT, surface, "surface"))


def _pavement_rates(surface: str, **covariates: Any) -> Array:
    """Rates (stage, ...) for covariates of one shape."""
    logs = np.zeros((len(_DAMAGE) - 1, *np.shape(covariates["bridge"])))
    for stage, term, estimate, *_ in _chosen(_PAVEMENT, surface, "surface"):
        logs[stage - 1] += estimate * covariates.get(term, 1)
    return np.exp(logs)


def pavement_process(surface: str = "porous", *, bridge: bool = False, traffic: float = 5000) -> HazardProcess:
    """The deterioration of a cell of pavement, with the rates of `pavement_coefficients`.

    The defaults are the case that the paper forecasts: earthwork under the heaviest traffic.

    Args:
        surface: The kind of asphalt: "porous" or "dense".
        bridge: Whether the road is on a bridge, and not on earthwork.
        traffic: Heavy vehicles a day. All that matters is whether it reaches 1,500, and 5,000.

    Returns:
        A `HazardProcess` with the states "sound", "linear", "alligator" and "pothole".

    Example:
        >>> road = hc.datasets.pavement_process("dense")
        >>> round(road.damage_probability(6, cells=40), 2)
        0.29
    """
    vehicles, on_bridge = one(not_negative(traffic, "traffic"), "traffic"), _chosen({0: 0, 1: 1}, bridge, "bridge")
    rates = _pavement_rates(surface, bridge=on_bridge, busy=vehicles >= 1500, heavy=vehicles >= 5000)
    return HazardProcess(rates, states=_DAMAGE)


def deck_matrix(interval: int | None = None) -> pd.DataFrame:
    """The transition matrix of New York's concrete bridge decks (Sugisaki et al., Tables 3 to 5).

    Args:
        interval: By default the estimated yearly matrix (Table 3). 1 or 2 gives the plain proportions among pairs of
            inspections that many years apart (Tables 4 and 5).

    Returns:
        A table of probabilities with a row for each rating `before` and a column for each rating `after`, from 1, the
        best, to 7. The values are as printed, so a row may add up to 1.001.
    """
    matrix, ratings = np.eye(7), range(1, 8)
    for state, thousandths in enumerate(_chosen(_DECKS, interval, "interval")):
        matrix[state, state : state + len(thousandths)] = np.array(thousandths) / 1000
    return pd.DataFrame(matrix, pd.Index(ratings, name="before"), pd.Index(ratings, name="after"))


def deck_chain() -> MarkovChain:
    """The deterioration of New York's concrete bridge decks, by the yearly matrix of `deck_matrix`.

    Returns:
        A `MarkovChain` with a period of one year and the states 1, the best, to 7.

    Example:
        >>> round(hc.datasets.deck_chain().expected_life(), 1)
        44.3
    """
    return MarkovChain(deck_matrix().to_numpy())


def deck_shares() -> pd.Series:
    """The share of New York's decks with each rating in 1995 (Sugisaki et al., eq. 22).

    Returns:
        A Series of shares by `state`, from 1, the best, to 7. It can be the `start` of a forecast of `deck_chain()`.
    """
    shares = [0.001, 0.026, 0.092, 0.317, 0.382, 0.117, 0.065]
    return pd.Series(shares, pd.Index(range(1, 8), name="state"), name="share")


def sewer_states() -> pd.DataFrame:
    """How many of Sendai's concrete sewer pipes were found in each state (Ueno, Table 1).

    Returns:
        A table with the columns `state`, from 1, the best, to 4, and `count`.
    """
    return pd.DataFrame({"state": [1, 2, 3, 4], "count": [1_360, 1_203, 1_508, 272]})


def sewer_coefficients() -> pd.DataFrame:
    """The published model of the early deterioration of Sendai's sewers (Ueno, Table 2).

    The stage "delay" is the wait before wear starts, which outlasts an age with probability
    `exp(-exp(Intercept) * age**shape)`. Stages 1 to 3 have log yearly rates, and `heavy_paving` adds to the second.

    Returns:
        A table indexed by `stage` and `term`, with the posterior mean `estimate` and its 90% interval, `lower` to
        `upper`.
    """
    return _coefficients(
        [
            ("delay", "Intercept", -4.758, -5.115, -4.412),
            ("delay", "shape", 1.344, 1.250, 1.432),
            (1, "Intercept", -2.338, -2.444, -2.240),
            (2, "Intercept", -3.321, -3.380, -3.261),
            (2, "heavy_paving", 0.086, -0.057, 0.229),
            (3, "Intercept", -5.191, -5.368, -5.015),
        ]
    )


def sewer_process(share: float = 0.382) -> EarlyProcess:
    """The deterioration of Sendai's sewers under light paving, by `sewer_coefficients`.

    Args:
        share: The share of pipes that deteriorate early, from 0 to 1. By default as many as Ueno finds.

    Returns:
        An `EarlyProcess` with the states 1, the best, to 4.

    Example:
        >>> round(hc.datasets.sewer_process().mean_wait(), 1)
        31.6
    """
    delay, shape, *logs = sewer_coefficients()["estimate"].drop("heavy_paving", level="term")
    return EarlyProcess(np.exp(logs), delay_rate=np.exp(delay), shape=shape, share=share)


def service_lives() -> pd.DataFrame:
    """Published Weibull service lives, of concrete in treatment works and of steel bridges.

    The concrete of Tokyo's treatment works by class of corrosion is from Fujiu, Table 2. The steel railway bridges are
    from Abe and Sugisaki, section 2, who print the scale to the power of the shape, 900.4.

    Returns:
        A table indexed by `group`, with the number of `assets`, how many were `renewed`, the Weibull `shape`, and in
        years the `scale`, `mean` and `std` (standard deviation). It is NaN where a paper gives no value.
    """
    lives = {
        "concrete, all": (1_105, 106, 2.5, 75, 67, 28),
        "concrete, class I": (140, 36, 3.2, 42, 38, 13),
        "concrete, class II": (377, 63, 1.9, 68, 60, 33),
        "concrete, class III": (112, 3, *[np.nan] * 4),
        "concrete, no class": (476, 4, *[np.nan] * 4),
        "steel bridges": (np.nan, np.nan, 1.6117, 900.4 ** (1 / 1.6117), 61.0, 38.8),
    }
    columns = ["assets", "renewed", "shape", "scale", "mean", "std"]
    return pd.DataFrame(list(lives.values()), pd.Index(list(lives), name="group"), columns)


def stock_rates() -> pd.DataFrame:
    """The yearly chances of deterioration and recovery that Abe and Sugisaki assume for bridges (section 3).

    Returns:
        A table indexed by `age`, from 0 to 100, with the columns `deterioration` and `recovery`.
    """
    age = np.arange(101)
    return pd.DataFrame({"deterioration": age / 2000, "recovery": 1 - age / 100}, pd.Index(age, name="age"))


def _positive(value: Any, name: str) -> int:
    if not (count := int(one(whole(value, name), name))):
        raise DataError(f"{name} must be at least 1.")
    return count


def _multipliers(variance: float, count: int, rng: np.random.Generator) -> Array:
    spread = float(one(not_negative(variance, "variance"), "variance"))
    return np.maximum(rng.gamma(1 / spread, spread, count), 1e-200) if spread else np.ones(count)


def _cell_counts(rates: Array, ages: Array, cells: int, rng: np.random.Generator) -> Array:
    """Counts (state, section, survey) from rates (stage, section) and ages (section, survey).

    Most cells stay sound to the end, so stays are drawn only for the others.
    """
    ever = -np.expm1(-rates[0] * ages[:, -1])
    section = np.repeat(np.arange(len(ages)), rng.binomial(cells, ever))
    reached = -np.log1p(-rng.random(len(section)) * ever[section]) / rates[0, section]
    at_or_worse = np.zeros((len(rates) + 2, *ages.shape), np.int64)
    at_or_worse[0] = cells
    for stage, rate in enumerate(rates):
        if stage:
            reached += rng.standard_exponential(len(section)) / rate[section]
        for survey, age in enumerate(ages.T):
            at_or_worse[stage + 1, :, survey] = np.bincount(section[reached <= age[section]], minlength=len(ages))
    return -np.diff(at_or_worse, axis=0)


def simulate_survey(
    sections: int = 151_018,
    *,
    surveys: int = 2,
    interval: float = 3,
    cells: int = 40,
    variance: float = 0,
    seed: Any = None,
) -> pd.DataFrame:
    """A simulated survey of porous pavement, which counts the damaged cells of each pitch (a short length of road).

    Cells follow `pavement_coefficients()`, and nothing is repaired. Pitches are 0 to 12 years old at the first survey,
    on 1 June 2020.

    Args:
        sections: The number of pitches. By default as many as Mizutani et al. had.
        surveys: How many times each is surveyed.
        interval: The years between surveys.
        cells: The number of cells in a pitch.
        variance: How much pitches differ, so that damage clusters. All the rates of a pitch are multiplied by one gamma
            variable of mean 1 and this variance; with 0 there is none.
        seed: A whole number or a NumPy generator, to make the result repeatable. By default each call differs.

    Returns:
        A table with a row for each survey of each pitch. The columns are `pitch`, `route`, `date`, the cells that are
        `sound`, `linear`, `alligator` and `pothole`, and the covariates `bridge` (1 for about 20% of pitches, otherwise
        0) and `heavy` (1 for about 50%).

    Example:
        >>> survey = hc.datasets.simulate_survey(100, seed=1)
        >>> len(survey), list(survey.columns)
        (200, ['pitch', 'route', 'date', 'sound', 'linear', 'alligator', 'pothole', 'bridge', 'heavy'])
    """
    sections, surveys, cells = _positive(sections, "sections"), _positive(surveys, "surveys"), _positive(cells, "cells")
    step = round(float(one(not_negative(interval, "interval"), "interval")) * DAYS_A_YEAR)
    if not 0 < step * surveys <= 200 * DAYS_A_YEAR:
        raise DataError(f"interval must be at least a day, and the surveys span at most 200 years, not {interval!r}.")
    rng, days = np.random.default_rng(seed), step * np.arange(surveys)
    bridge, heavy = (rng.random((2, sections)) < [[0.2], [0.5]]).astype(np.int64)
    rates = _pavement_rates("porous", bridge=bridge, heavy=heavy) * _multipliers(variance, sections, rng)
    counts = _cell_counts(rates, rng.uniform(0, _OLDEST_PAVEMENT, (sections, 1)) + days / DAYS_A_YEAR, cells, rng)
    pitch = np.repeat(np.arange(sections), surveys)
    routes = [f"R{number + 1:02}" for number in range(min(_ROUTES, sections))]
    return pd.DataFrame(
        {
            "pitch": pitch + 1,
            "route": pd.Categorical.from_codes(pitch * len(routes) // sections, routes),
            "date": np.tile((_FIRST_SURVEY + days).astype("datetime64[ns]"), sections),
            **dict(zip(_DAMAGE, counts.reshape(len(_DAMAGE), -1), strict=True)),
            "bridge": bridge[pitch],
            "heavy": heavy[pitch],
        }
    )


def simulate_ratings(
    assets: int = 5_000,
    *,
    inspections: int = 3,
    rates: Any = (0.3, 0.2, 0.12, 0.08, 0.055),
    variance: float = 0,
    seed: Any = None,
) -> pd.DataFrame:
    """Simulated inspections that give each asset a condition rating.

    Assets are 0 to 30 years old when first inspected, and are inspected again every 1 to 5 years. Nothing is repaired.

    Args:
        assets: The number of assets.
        inspections: How many times each is inspected.
        rates: The yearly rate of leaving each rating but the worst, where both covariates are 0. The default makes six
            ratings.
        variance: How much assets differ. All the rates of an asset are multiplied by one gamma variable of mean 1 and
            this variance; with 0 there is none.
        seed: A whole number or a NumPy generator, to make the result repeatable. By default each call differs.

    Returns:
        A table with a row for each inspection of each asset. The columns are `asset`, `year`, `rating` (1 is the best),
        the year `built`, and the covariates `coastal` (1 for about 30% of assets, otherwise 0) and `traffic` (standard
        normal). These add 0.4 × coastal and 0.2 × traffic to the log of every rate.

    Example:
        >>> table = hc.datasets.simulate_ratings(100, seed=1)
        >>> len(table), list(table.columns)
        (300, ['asset', 'year', 'rating', 'built', 'coastal', 'traffic'])
    """
    assets, inspections = _positive(assets, "assets"), _positive(inspections, "inspections")
    rng, baseline = np.random.default_rng(seed), HazardProcess(rates).rates
    coastal, traffic = (rng.random(assets) < 0.3).astype(np.int64), rng.standard_normal(assets).round(3)
    pace = np.exp(0.4 * coastal + 0.2 * traffic) * _multipliers(variance, assets, rng)
    years = (2010 + rng.uniform(1, 5, (assets, inspections)).cumsum(axis=1)).round(2)
    built = (years[:, 0] - rng.uniform(0, 30, assets)).round(2)
    with np.errstate(divide="ignore"):
        reached = (rng.standard_exponential((assets, len(baseline))) / baseline).cumsum(axis=1) / pace[:, None]
    rating = 1 + (reached[:, None, :] < (years - built[:, None])[:, :, None]).sum(axis=2)
    asset = np.repeat(np.arange(assets), inspections)
    covariates = {"built": built[asset], "coastal": coastal[asset], "traffic": traffic[asset]}
    return pd.DataFrame({"asset": asset + 1, "year": years.ravel(), "rating": rating.ravel(), **covariates})
