"""Which column is the condition, which way it runs, and how it divides into states."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...arrays import Array
from ...data.distinct import match_key
from ...io.spelling import MISSING_VALUE
from ...kernels.transition import MAX_STATES
from .fields import Field
from .proposal import Proposal, spelt

_SURE = 2.5  # Standard deviations.
# An end of a long scale joins its neighbour if it has this small a share, and this few, of the rows.
_RARE, _FEW = 0.01, 30


class Steps(NamedTuple):
    """The rows of successive inspections of one asset."""

    earlier: Array
    later: Array

    def changes(self, values: Array) -> Array:
        return values[self.later] - values[self.earlier]


def correlation(one: Array, other: Array) -> float:
    """Of ranks, where both are known; 0 if either does not vary."""
    known = ~np.isnan(one + other)
    ranks = [pd.Series(values[known]).rank().to_numpy() for values in (one, other)]
    return float(np.corrcoef(*ranks)[0, 1]) if known.sum() > 2 and all(map(np.ptp, ranks)) else 0.0


def plausibility(one: Field) -> float:
    """Of being the condition, from the name and the kind of values alone."""
    if one.years is not None or len(one.cells) < 2 or (one.values is None and not one.is_graded):
        return -np.inf
    named = 3 if one.means("condition") else 1.5 if one.means("damage") else 0
    against = 3 * one.means("id", "age", "date", "from", "to") + 2 * one.means("other measure") + one.means("before")
    is_code = all(re.fullmatch(r"[A-Fa-f]|\D*\d+", str(cell)) for cell in one.cells[:20])
    kind = 2 if one.is_worded and not is_code else (one.is_graded and one.values is not None) - (len(one.cells) < 3) / 2
    return named - against + kind + one.filled - 1 - (not named and one.means("asset", "place"))


def ordered(one: Field, steps: Steps | None, age: Array | None) -> Array:
    """Each row's place on the scale. Labels of no known order go by where assets move to, or by their mean age."""
    if one.values is not None:
        return one.values
    is_rating = np.array([cell not in one.strays and match_key(cell) not in MISSING_VALUE for cell in one.cells])
    if steps is not None:
        moves = np.zeros((len(one.cells) + 1,) * 2)
        np.add.at(moves, (one.codes[steps.earlier], one.codes[steps.later]), 1)
        leads = np.sign(moves - moves.T)[:-1, :-1] * np.outer(is_rating, is_rating)
        flow = np.abs(moves - moves.T)[:-1, :-1] * (leads > 0)
        key = _longest_way(flow)
    else:
        key = pd.Series(age).groupby(one.codes).mean().reindex(range(len(one.cells))).to_numpy()
    return one.per_row(np.where(is_rating, np.argsort(np.argsort(key)), np.nan))


def _longest_way(flow: Array) -> Array:
    """Each label's place in the order that has the most flow going forwards."""
    best: dict[int, tuple[float, list[int]]] = {0: (0.0, [])}
    for chosen in range(1, 2 ** len(flow)):
        before = {k: best[chosen ^ 1 << k] for k in range(len(flow)) if chosen >> k & 1}
        best[chosen] = max((total + flow[order, k].sum(), [*order, k]) for k, (total, order) in before.items())
    return np.argsort(best[2 ** len(flow) - 1][1])


def trend(values: Array, steps: Steps | None, age: Array | None) -> float:
    """How clearly values rise with time, in standard deviations. Signs are counted, since repairs are few and large."""
    if steps is not None:
        changes = steps.changes(values)
        up, down = int(np.sum(changes > 0)), int(np.sum(changes < 0))
        return float((up - down) / np.sqrt(max(up + down, 1)))
    return 0.0 if age is None else correlation(values, age) * np.sqrt(np.sum(~np.isnan(values + age)))


def _high_is_bad(proposal: Proposal, one: Field, drift: float, by: str) -> bool:
    usual = True if one.is_worded or one.means("high is bad") else False if one.means("high is good") else None
    if abs(drift) >= _SURE or (usual is None and drift) or (drift and usual == (drift > 0)):
        is_bad, why = drift > 0, f"judged by {by}"
    else:
        is_bad, why = usual is not False, "judged by its name and labels" if usual is not None else "a guess"
    if (abs(drift) < _SURE and (usual is None or not drift or usual != (drift > 0))) or usual not in (None, is_bad):
        proposal.doubts.append(f"The direction of {one.name} is not clear. Check that the best state comes first.")
    if one.values is None:
        proposal.doubts.append(f"The labels of {one.name} are of no known scale, so their order is {why}. Check it.")
    proposal.findings["Scale"] = why
    return is_bad


def _limits(values: Array) -> list[float]:
    """Round numbers that leave about as many rows in each band."""
    known = values[~np.isnan(values)]
    bands = 5 if len(known) >= 500 else 4 if len(known) >= 100 else 3
    width = np.subtract(*np.quantile(known, [0.9, 0.1])) or np.ptp(known) or 1.0
    digits = -int(np.floor(np.log10(width / 4)))
    limits = np.unique(np.round(np.quantile(known, np.arange(1, bands) / bands), digits))
    inside = limits[(limits > known.min()) & (limits <= known.max())].tolist()
    return inside or [float(np.round(known[known > known.min()].mean(), digits + 1))]


def _groups(one: Field, places: Array) -> list[list[float]]:
    """The places of each state, from the best."""
    found, counts = np.unique(places[~np.isnan(places)], return_counts=True)
    groups, sizes = [[place] for place in found.tolist()], counts.tolist()
    for end, neighbour in (-1, -2), (0, 1):
        while len(groups) > 5 and sizes[end] < min(_RARE * len(one.codes), np.inf if end and len(groups) > 7 else _FEW):
            groups[neighbour], sizes[neighbour] = sorted(groups[neighbour] + groups[end]), sizes[neighbour] + sizes[end]
            del groups[end], sizes[end]
    while len(groups) > MAX_STATES:
        groups[-2:] = [groups[-2] + groups[-1]]
    return groups


def settle_states(proposal: Proposal, one: Field, steps: Steps | None, age: Array | None) -> Array:
    """Add --states or --cut. Returns each row's state, counted from the best."""
    values = ordered(one, steps, age)
    by = "how it changes between inspections" if steps is not None else "how it goes with age"
    sign = 1 if _high_is_bad(proposal, one, trend(values, steps, age), by) else -1
    why = proposal.findings["Scale"]
    levels = len(np.unique(values[~np.isnan(values)]))
    if not one.is_graded and not one.is_worded and levels > min(8, len(values) / 10):
        limits = _limits(values)
        proposal.add("cut", ",".join(map(spelt, limits[::sign])))
        proposal.findings["Scale"] = f"a measure; {'low' if sign > 0 else 'high'} is good, {why}"
        proposal.doubts.append("--cut makes bands of about equal size. Put your own limits in their place.")
        bands = np.searchsorted(limits, values, side="right")
        return np.where(np.isnan(values), np.nan, bands if sign > 0 else len(limits) - bands)
    places = sign * values
    codes, firsts = np.unique(one.codes, return_index=True)
    labels: dict[float, dict[object, str]] = {}
    for code, place in zip(codes.tolist(), places[firsts].tolist(), strict=True):
        if place == place:
            labels.setdefault(place, {}).setdefault(match_key(one.cells[code]), spelt(one.cells[code], ",/"))
    groups = _groups(one, places)
    states = ["/".join(label for place in group for label in labels[place].values()) for group in groups]
    proposal.add("states", ",".join(states))
    proposal.findings["Scale"] = f"{states[0]} is best and {states[-1]} worst, {why}"
    return np.where(np.isnan(places), np.nan, np.searchsorted([group[-1] for group in groups], places))
