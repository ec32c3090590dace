"""One simulated set of inspections, in tidy form and in each shape that agencies keep."""

import numpy as np
import pandas as pd

LIMITS, STATES = [85, 70], ["good", "fair", "poor"]


def tidy_table(assets=60):
    """Three routes of sections 2 km long, each rated every other year."""
    rng, asset = np.random.default_rng(3), np.repeat(np.arange(assets), 4)
    score = 100 - rng.integers(0, 16, (assets, 4)).cumsum(axis=1).ravel()
    table = pd.DataFrame({"asset": asset, "route": np.array(["A", "B", "C"])[asset % 3], "km": asset // 3 * 2})
    table = table.assign(end=table["km"] + 2, year=np.tile([1998, 2000, 2002, 2004], assets), score=score)
    grade = np.select([score >= 85, score >= 70], STATES[:2], STATES[2])
    return table.assign(grade=grade, coast=asset % 2, laid=1990 - asset % 7, cracked=100.0 - score)


TIDY = tidy_table()
KEYS = {"id": "asset", "time": "year"}
RATED = {**KEYS, "state": "grade", "states": STATES}
REGISTER = TIDY[["asset", "coast", "laid"]].drop_duplicates()[::-1]


def wide(value, name="{}"):
    table = TIDY.pivot(index=["asset", "coast", "laid"], columns="year", values=value)
    return table.rename(columns=name.format).reset_index().rename_axis(columns=None)


def marked():
    marks = {state: np.where(TIDY["grade"] == state, "○", None) for state in STATES}
    return TIDY.drop(columns="grade").assign(**marks)


def recut():
    """Before 2004 each section is two, of 0.5 and 1.5 km. Only their mean by length is the tidy value."""
    early, latest = TIDY[TIDY["year"] < 2004], TIDY[TIDY["year"] == 2004]
    step = np.minimum(early["cracked"], 1)
    short = early.assign(end=early["km"] + 0.5, score=early["score"] - 3, grade="poor")
    long = early.assign(km=early["km"] + 0.5, score=early["score"] + 1)
    short, long = short.assign(cracked=early["cracked"] + 3 * step), long.assign(cracked=early["cracked"] - step)
    return pd.concat([short, latest, long], ignore_index=True).drop(columns="asset")


ALONG = {"id": "route", "time": "year", "along": ["km", "end"]}
# The table, and the keywords of `Ratings.from_inspections`.
SHAPES = {
    "cut": (TIDY.drop(columns="grade"), {**KEYS, "state": "score", "cut": LIMITS, "states": STATES}),
    "two ids": (TIDY.drop(columns="asset"), RATED | {"id": ["route", "km"]}),
    "wide": (wide("grade"), {"id": "asset", "wide": True, "states": STATES}),
    "wide measure": (wide("score", "PCI_{}"), {**KEYS, "state": "pci", "wide": True, "cut": LIMITS, "states": STATES}),
    "marks": (marked(), {**KEYS, "state": STATES}),
    "register": (TIDY.drop(columns=["coast", "laid"]), RATED | {"register": REGISTER}),
    "along": (recut(), {**ALONG, "state": "grade", "states": STATES}),
    "along measure": (recut(), {**ALONG, "state": "score", "cut": LIMITS, "states": STATES}),
}
