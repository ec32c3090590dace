"""The simulated workloads."""

import functools
import runpy
from pathlib import Path

import numpy as np
import pandas as pd

import hazardcore as hc

RATING_FORMULA = "coastal + steel + traffic"
RATING_LOG_RATES = np.log([0.3, 0.2, 0.13, 0.085, 0.055])
SURVEY_FORMULAS = ["bridge", "bridge", "heavy"]
SURVEY_TRUTH = np.array([-4.93, -0.57, -0.89, -0.28, -2.27, 0.43])
NATION_FORMULAS = [f"{formula} + traffic" for formula in SURVEY_FORMULAS]
BEFORE, AFTER = ([f"{when}_{k}" for k in range(4)] for when in ("before", "after"))


def rating_table(rows=1_000_000, seed=0, effects=None):
    """Six states, two binary covariates and a normal one, intervals of 1 to 5 years. No two rows are alike.

    With `effects` on the log rates, each row has one of as many regions, named in text.
    """
    rng = np.random.default_rng(seed)
    covariates = np.column_stack([rng.integers(0, 2, (rows, 2)), rng.normal(size=rows)])
    slopes = np.array([[0.3], [-0.2], [0.15]]) + np.linspace(-0.02, 0.02, 5)
    before, years = rng.integers(0, 5, rows), rng.uniform(1, 5, rows)
    stays = rng.exponential(size=(rows, 5)) / np.exp(RATING_LOG_RATES + covariates @ slopes)
    table = pd.DataFrame(covariates, columns=RATING_FORMULA.split(" + "))
    if effects is not None:
        region = rng.integers(0, len(effects), rows)
        table["region"] = np.array([f"R{k:03}" for k in range(len(effects))], object)[region]
        stays /= np.exp(effects[region, None])
    leaving = np.where(np.arange(5) >= before[:, None], stays, 0).cumsum(axis=1)
    return table.assign(before=before + 1, after=(leaving < years[:, None]).sum(axis=1) + 1, years=years)


def rating_data(table):
    return hc.Ratings.from_pairs(table, before="before", after="after", interval="years", states=range(1, 7))


def pitch_table(rows, own_traffic=False, variance=0, ageing=0, seed=0):
    """Porous pitches of 40 cells: the survey workload, or with `own_traffic` the nation's.

    With `ageing`, all log rates rise by that much a year, and the table has each pitch's age.
    """
    columns = {name: np.empty(rows, np.int64) for name in ["bridge", "heavy", *BEFORE, *AFTER]}
    columns |= {name: np.empty(rows) for name in ["years", "traffic", "age"][: 1 + own_traffic + bool(ageing)]}
    rng = np.random.default_rng(seed)
    for start in range(0, rows, 100_000):
        count = min(100_000, rows - start)
        bridge, heavy = rng.random(count) < 0.2, rng.random(count) < 0.5
        rates = np.exp(SURVEY_TRUTH[::2] + SURVEY_TRUTH[1::2] * np.column_stack([bridge, bridge, heavy]))
        years, traffic = np.full(count, 3.0), rng.gamma(4, 1500, count)
        if own_traffic:
            years, rates = rng.uniform(2, 4, count), rates * np.exp(3e-5 * (traffic - 6000))[:, None]
        age = rng.uniform(0, 12, count)
        worn, wear = (
            np.diff([0 * age, *(np.expm1(ageing * t) / ageing for t in (age, age + years))], axis=0)
            if ageing
            else (age, years)
        )
        before = rng.multinomial(40, hc.transition_matrices(rates, worn)[:, 0] * (1 - 1e-12))
        pace = rng.gamma(1 / variance, variance, count) if variance else 1
        after = rng.multinomial(before, hc.transition_matrices(rates, pace * wear) * (1 - 1e-12)).sum(axis=1)
        for column, values in zip(
            columns.values(), [bridge, heavy, *before.T, *after.T, years, traffic, age], strict=False
        ):
            column[start : start + count] = values
    return pd.DataFrame(columns, copy=False)


def survey_table(rows=151_018, **options):
    return pitch_table(rows, **options)


def nation_table(rows=2_500_000, **options):
    return pitch_table(rows, own_traffic=True, **options)


def grouped_table(rows, variance):
    """The nation's pitches, each with a multiplier and a label of its own."""
    return nation_table(rows, variance=variance).assign(pitch=np.arange(rows))


def count_data(table):
    return hc.Counts.from_pairs(table, before=BEFORE, after=AFTER, interval="years")


def pipe_table(rows):
    """Inspected once, at ages that all differ. Three in five wait before they begin to wear."""
    rng = np.random.default_rng(0)
    ages = rng.uniform(1, 80, rows)
    wait = (rng.random(rows) > 0.4) * 34 * rng.weibull(1.34, rows)
    leaving = wait[:, None] + (rng.exponential(size=(rows, 3)) * [10, 28, 180]).cumsum(axis=1)
    return pd.DataFrame({"age": ages, "grade": (leaving < ages[:, None]).sum(axis=1)})


def pipe_data(table):
    return hc.Ratings.from_ages(table, age="age", state="grade", states=range(4))


def history_table(assets=1_000_000, slope=0.3, seed=0):
    """Six inspections 1 to 3 years apart, with misratings, repairs to the best state and a normal covariate."""
    rng, wear, repair = np.random.default_rng(seed), np.array([0.15, 0.1, 0.08, 0]), np.array([0, 0.01, 0.05, 0.2])
    traffic, state = rng.normal(size=assets), rng.choice(4, assets, p=[0.4, 0.3, 0.2, 0.1])
    years, grades = np.full((assets, 6), 2000.0), np.empty((assets, 6), np.int64)
    for visit in range(6):
        left, moving = rng.uniform(1, 3, assets) * (visit > 0), np.arange(assets)
        years[:, visit:] += left[:, None]
        while len(moving):
            wearing = wear[state[moving]] * np.exp(slope * traffic[moving])
            leaving = wearing + repair[state[moving]]
            left[moving] -= rng.exponential(size=len(moving)) / leaving
            is_worn, in_time = rng.random(len(moving)) * leaving < wearing, left[moving] > 0
            moving = moving[in_time]
            state[moving] = np.where(is_worn[in_time], state[moving] + 1, 0)
        grades[:, visit] = 1 + np.clip(state + rng.choice([-1, 0, 1], assets, p=[0.06, 0.88, 0.06]), 0, 3)
    columns = {"id": np.arange(assets).repeat(6), "year": years.ravel(), "grade": grades.ravel()}
    return pd.DataFrame(columns | {"traffic": traffic.repeat(6)}, copy=False)


def history_data(table, kind=hc.Histories):
    return kind.from_inspections(table, id="id", time="year", state="grade", states=[1, 2, 3, 4])


@functools.cache
def twins():
    """The tests' treatments and linear programme."""
    return runpy.run_path(str(Path(__file__).parents[1] / "tests" / "plan_twins.py"))


def portfolio(assets=1_000_000, seed=0):
    """A fit, assets with rates and sizes of their own, and the keywords of a plan whose budget binds."""
    rng, pairs = np.random.default_rng(seed), 20_000
    table = pd.DataFrame(rng.normal(size=(pairs + assets, 2)), columns=["traffic", "climate"])
    table["state"] = 1 + rng.choice(5, len(table), p=[0.3, 0.3, 0.2, 0.14, 0.06])
    survey, table = table[:pairs], table[pairs:].assign(area=rng.lognormal(0, 0.6, assets))
    slopes = np.array([[0.3, 0.3, 0.3, 0.3], [0.2, -0.2, 0.2, -0.2]])
    rates = np.array([0.12, 0.10, 0.09, 0.10]) * np.exp(survey[["traffic", "climate"]].to_numpy() @ slopes)
    rows = hc.transition_matrices(rates, np.full(pairs, 3.0))[range(pairs), survey.state - 1]
    survey = survey.assign(after=1 + (rows.cumsum(axis=1) < rng.random((pairs, 1))).sum(axis=1))
    data = hc.Ratings.from_pairs(survey, before="state", after="after", interval=3, states=range(1, 6))
    options = {"condition": "state", "amount": "area", "budget": 16 * table.area.sum(), "years": 20, "discount": 0.04}
    options |= {"state_costs": twins()["STATE_COSTS"], "treatments": twins()["TREATMENTS"]}
    return hc.MarkovHazard("traffic + climate").fit(data), table, options
