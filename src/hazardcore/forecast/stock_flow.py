"""The yearly recursion of a stock of sound and deteriorated assets."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import DataError
from .arguments import not_negative, one
from .stock_inputs import Scenario, whole_number

COUNTS = ("stock", "built", "deteriorated", "deteriorations", "recoveries", "rejuvenations")


class Policy(NamedTuple):
    """From `first_year` on, an asset that reaches `age` goes back to `new_age`, sound."""

    age: int
    new_age: int
    first_year: int
    backlog: bool  # Whether the first year also treats every older asset.

    @classmethod
    def of(cls, age: Any, effect: Any, first_year: int, backlog: bool) -> "Policy":
        years, share = (
            whole_number(age, "The age of rejuvenation"),
            float(one(not_negative(effect, "effect"), "effect")),
        )
        if years < 1:
            raise DataError("The age of rejuvenation must be at least 1.")
        if share > 1:
            raise DataError(f"effect is the share of its age that an asset loses, from 0 to 1, not {effect!r}.")
        # Rounding twice keeps a product such as 45 × (1 - 0.9) from falling on the wrong side of a half.
        return cls(years, round(round(years * (1 - share), 9)), first_year, bool(backlog))


def first_policy_year(scenario: Scenario, rejuvenate_from: Any) -> int:
    earliest = int(scenario.years[0]) + 1
    if rejuvenate_from is None:
        return earliest
    if (year := whole_number(rejuvenate_from, "rejuvenate_from")) > scenario.years[-1] or year < earliest - 1:
        raise DataError(f"rejuvenate_from must be a year from {earliest - 1} to {scenario.years[-1]}, not {year}.")
    return max(year, earliest)


def ages_passed(scenario: Scenario, policy: Policy | None) -> int:
    """How many ages, from 0, the recursion needs rates for."""
    untreated = len(scenario.sound) + len(scenario.years) - 2
    if policy is None or policy.new_age == policy.age:
        return untreated
    until_policy = untreated - (int(scenario.years[-1]) - policy.first_year)
    catches_all = policy.backlog or until_policy <= policy.age
    return min(max(until_policy, policy.age), untreated) if catches_all else untreated


def evolve(scenario: Scenario, deterioration: Array, recovery: Array, policy: Policy | None) -> Array:
    """`COUNTS` as (count, year, age). A year's flows are listed at the age that the assets reach in it."""
    ages = max(len(deterioration) + 1, len(scenario.sound))
    out = np.zeros((len(COUNTS), len(scenario.years), ages))
    sound, built, worn, deteriorations, recoveries, rejuvenations = out
    opening = slice(len(scenario.sound))
    sound[0, opening], worn[0, opening], built[:, 0] = scenario.sound, scenario.deteriorated, scenario.built
    sound[0, 0] += built[0, 0]
    for t, year in enumerate(scenario.years[1:], start=1):
        deteriorations[t, 1:], recoveries[t, 1:] = deterioration * sound[t - 1, :-1], recovery * worn[t - 1, :-1]
        sound[t, 1:] = sound[t - 1, :-1] - deteriorations[t, 1:] + recoveries[t, 1:]
        worn[t, 1:] = worn[t - 1, :-1] - recoveries[t, 1:] + deteriorations[t, 1:]
        sound[t, 0] = built[t, 0]
        if policy is not None and year >= policy.first_year and policy.age < ages:
            due = slice(policy.age, None if policy.backlog and year == policy.first_year else policy.age + 1)
            rejuvenations[t, due] = sound[t, due] + worn[t, due]
            sound[t, due] = worn[t, due] = 0
            sound[t, policy.new_age] += rejuvenations[t].sum()
    sound += worn  # It now holds the whole stock.
    return out


def tidy(years: Array, counts: Array, by_age: bool) -> pd.DataFrame:
    if by_age:
        year, age = np.nonzero(counts.any(axis=0))
        table = pd.DataFrame({"year": years[year], "age": age, **dict(zip(COUNTS, counts[:, year, age], strict=True))})
    else:
        table = pd.DataFrame({"year": years, **dict(zip(COUNTS, counts.sum(axis=2), strict=True))})
    table.insert(table.columns.get_loc("deteriorations"), "deteriorated_share", table["deteriorated"] / table["stock"])
    return table
