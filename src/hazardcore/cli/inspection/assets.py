"""Finds what names an asset from one inspection to the next, and what renews it."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...arrays import Array
from ...data.columns import Columns
from ...data.grouping import joined_labels
from .fields import Field
from .proposal import Proposal, spelt
from .scale import Steps, correlation
from .words import means, parts_of

_TRIED = 12, 7, 5  # Columns, alone, in twos and in threes.
_MOST_CLASHES = 0.05


def joint_codes(*parts: Array) -> Array:
    """One code for each combination of codes; -1 where any is."""
    codes = np.zeros(len(parts[0]), np.int64)
    for part in parts:
        codes = pd.factorize(codes * (part.max() + 2) + part + 1)[0]
    return np.where(np.any([part < 0 for part in parts], axis=0), -1, codes)


class Panel(NamedTuple):
    """The table as histories, if `id` names the assets."""

    id: list[Field]
    steps: Steps
    assets: int
    inspections: int
    clashes: int  # Rows that repeat an asset and a date, with another condition.

    @classmethod
    def of(cls, id: list[Field], times: Array, condition: Array) -> "Panel":
        asset = joint_codes(*(one.codes for one in id))
        rows = np.flatnonzero((asset >= 0) & ~np.isnan(times) & ~np.isnan(condition))
        rows = rows[np.lexsort([times[rows], asset[rows]])]
        same_asset = np.diff(asset[rows]) == 0
        again = same_asset & (np.diff(times[rows]) == 0)
        steps = Steps(rows[:-1][same_asset & ~again], rows[1:][same_asset & ~again])
        clashes = np.sum(again & (np.diff(condition[rows]) != 0))
        return cls(id, steps, len(rows) - int(same_asset.sum()), len(rows) - int(again.sum()), int(clashes))


def naming(one: Field) -> float:
    """How much a column looks like an identifier, or a part of one."""
    if len(one.cells) < 2 or one.filled < 0.5 or one.years is not None:
        return -np.inf
    if not one.is_whole and not one.means("id", "from", "to"):
        return -np.inf
    is_id = one.means("id") or one.name.lower().endswith("id")
    named = 2 * is_id + one.means("asset") + one.means("place") / 2 + (one.numbers is None) / 2
    return named - 3 * (one.means("other measure", "age", "condition", "damage") and not is_id)


def find_panel(fields: list[Field], times: Array, condition: Array, recurring: float) -> Panel | None:
    """The fewest and best-named columns under which assets recur, once a date, in much the same condition."""
    ranked = sorted((one for one in fields if naming(one) > -1), key=lambda one: (-naming(one), -len(one.cells)))
    fixed = [one for one in fields if one.means("built", "fixed") and one.filled > 0.5 and len(one.cells) > 1]
    found: list[tuple[float, Panel]] = []
    most_clashes = _MOST_CLASHES if recurring else 0.3
    for size, tried in enumerate(_TRIED, 1):
        for id in combinations(ranked[:tried], size):
            if any(set(panel.id) < set(id) for _, panel in found):
                continue
            panel = Panel.of(sorted(id, key=fields.index), times, condition)
            pairs = len(panel.steps.later)
            if not pairs or pairs < recurring * panel.inspections or panel.clashes > most_clashes * panel.inspections:
                continue
            if fixed and all(np.mean(panel.steps.changes(one.codes) != 0) > 0.6 for one in fixed):
                continue  # Different assets of one name, such as "Bridge 1".
            alike = correlation(condition[panel.steps.earlier], condition[panel.steps.later])
            named = np.mean([naming(one) for one in id]) + (fields[0] in id) / 2
            # A material or a district recurs too, but with far more dates than any asset has inspections.
            if (
                panel.inspections > 60 * panel.assets
                or (named < 2 and pairs >= 30 and alike < 0.2)
                or named + alike < 0.7
            ):
                continue
            if (share := pairs / panel.inspections) < 0.1 and named < 1:
                continue
            found.append((named / 2 + 3 * alike + 2 * share - size / 2 - 20 * panel.clashes / panel.inspections, panel))
    if not found:
        return None
    panel = max(found, key=lambda scored: scored[0])[1]
    for one in ranked[: _TRIED[0]]:
        if one not in panel.id and one.means("id", "place") and _tells_apart(one, panel, times, condition):
            panel = Panel.of(sorted([*panel.id, one], key=fields.index), times, condition)
    # Of columns that name the same assets, a table puts its key first.
    for id in combinations(sorted(ranked[: _TRIED[1]], key=fields.index), len(panel.id)):
        asset = joint_codes(*(one.codes for one in id))
        own = joint_codes(*(one.codes for one in panel.id))
        if min(map(naming, id)) >= min(map(naming, panel.id)) and np.array_equal(asset, own):
            return panel._replace(id=list(id))
    return panel


def _tells_apart(one: Field, panel: Panel, times: Array, condition: Array) -> bool:
    """Whether the identifier is unique only within this column, as a section's number is within its route."""
    changed, jumps = panel.steps.changes(one.codes) != 0, np.abs(panel.steps.changes(condition))
    if not changed.any() or changed.all() or _counts_up(one, panel.steps):
        return False
    finer = Panel.of([*panel.id, one], times, condition)
    is_kept = len(finer.steps.later) > 0.7 * len(changed)
    return is_kept and finer.clashes < panel.clashes / 2 and jumps[changed].mean() > 1.3 * jumps[~changed].mean()


def _counts_up(one: Field, steps: Steps) -> bool:
    if one.numbers is None or not one.is_whole or np.nanmax(one.numbers) > 50:
        return False
    changes = steps.changes(one.numbers)
    return bool(np.sum(changes < 0) < 0.02 * np.sum(changes > 0))


def _explains(spanned: Array, improved: Array, least: float) -> bool:
    """Whether condition improves far more often in the pairs that span some event."""
    if not spanned.any() or spanned.all():
        return False
    inside, outside = improved[spanned].mean(), improved[~spanned].mean()
    is_clear = (inside - outside) * np.sqrt(spanned.sum() / max(improved.mean(), 1e-9)) > 2
    return bool(inside >= max(least, 1.5 * outside) and is_clear)


def settle_repairs(
    proposal: Proposal, fields: list[Field], panel: Panel, times: Array, wear: Array
) -> tuple[Panel, Array]:
    """Add --repaired, or put a count of works into the identifier. Also returns the pairs that span a repair."""
    steps, asset = panel.steps, joint_codes(*(one.codes for one in panel.id))
    improved = steps.changes(wear) < 0
    best: tuple[int, Field, Array] | None = None
    for one in fields:
        if one.years is None or one.years is times or (one.means("seen") and not one.means("work")):
            continue
        # A repair may be recorded only in a later row, and one that is dated by its year may be late in it.
        done = pd.DataFrame({"asset": asset, "done": one.years}).dropna().sort_values("done")
        ends = pd.DataFrame({"asset": asset[steps.later], "end": times[steps.later]}).sort_values("end")
        last = pd.merge_asof(ends, done, left_on="end", right_on="done", by="asset")["done"].set_axis(ends.index)
        start = times[steps.earlier] if np.any(one.years % 1 > 0) else np.floor(times[steps.earlier]) - 1e-9
        spanned = last.sort_index().to_numpy() > start
        is_own_year = np.mean(np.abs(one.years - times) < 1) > 0.9 or (spanned.mean() > 0.6 and not one.means("work"))
        if not is_own_year and _explains(spanned, improved, 0.2) and (not best or improved[spanned].sum() > best[0]):
            best = int(improved[spanned].sum()), one, spanned
    if best:
        flag = "built" if best[1].means("built") and not best[1].means("work") else "repaired"
        proposal.use(flag, "Repairs", best[1], why="condition often improves across these dates")
        kinds = _settle_kinds(proposal, fields if flag == "repaired" else [], steps, best[2], improved)
        proposal.doubts.append(f"--{flag} takes each such work in {best[1].name} to restore the best state.")
        return panel, best[2] & kinds
    for one in fields:
        is_named = one.means("id", "work", "built") and one not in panel.id
        if is_named and _counts_up(one, steps) and _explains(steps.changes(one.codes) != 0, improved, 0):
            proposal.findings["Repairs"] = f"{one.name} rises when condition improves, so each value is a new asset"
            panel = Panel.of([*panel.id, one], times, wear)
            break
    return panel, np.zeros(len(panel.steps.later), bool)


def spans_work(columns: Columns, works: Columns, dates: Array, panel: Panel, times: Array) -> Array:
    """The pairs between whose inspections a table of works has one."""
    id, (earlier, later) = [one.name for one in panel.id], panel.steps
    done = pd.DataFrame({"asset": joined_labels(works, id), "done": dates}).dropna()
    pairs = pd.DataFrame({"asset": joined_labels(columns, id)[later], "start": times[earlier], "end": times[later]})
    met = pairs.reset_index().merge(done, on="asset")
    return np.isin(pairs.index, met["index"][met["done"].between(met["start"], met["end"])])


def _settle_kinds(proposal: Proposal, fields: list[Field], steps: Steps, spanned: Array, improved: Array) -> Array:
    """Add --renewed-by if a column says which works were renewals. Returns the pairs that end with one."""
    for one in fields:
        if one.values is None and one.years is None and len(one.cells) < 2000:
            words = [[word for word in parts_of(cell) if means(word, "renewal")] for cell in one.cells]
            renews = one.per_row(list(map(bool, words)))[steps.later] == 1
            if _explains(renews[spanned], improved[spanned], 0.3):
                kinds = sorted({word for own in words for word in own})
                proposal.add("renewed_by", f"{one.name}={','.join(map(spelt, kinds))}")
                proposal.findings["Repairs"] += f", where {one.name} says {' or '.join(kinds)}"
                return renews
    return np.ones(len(spanned), bool)


def find_route(fields: list[Field], times: Array) -> tuple[list[Field], Field, Field, Steps] | None:
    """A route and the distances from and to, if sections are cut anew at each survey. Steps follow the midpoints."""
    numeric = [one for one in fields if one.numbers is not None]
    labels = sorted((one for one in fields if naming(one) > -1), key=lambda one: -naming(one) - one.means("place"))[:5]
    for start, end in zip(numeric, numeric[1:], strict=False):
        assert start.numbers is not None and end.numbers is not None
        low, high = start.numbers, end.numbers
        is_named = start.means("from") and end.means("to")
        if np.mean(high > low) < 0.9 or not (is_named or np.mean(high[:-1] == low[1:]) > 0.5):
            continue
        others = [one for one in labels if one not in (start, end)]
        for id in (list(id) for size in (1, 2, 3) for id in combinations(others, size)):
            route = joint_codes(*(one.codes for one in id))
            table = pd.DataFrame({"route": route, "time": times, "low": low, "high": high}).dropna()
            table = table.sort_values(["route", "time", "low"])
            is_next = (table[["route", "time"]].diff() == 0).all(axis=1)
            if not is_next.any() or (table["low"] < table["high"].shift() - 1e-6)[is_next].mean() > _MOST_CLASHES:
                continue
            table["survey"] = table.groupby("route")["time"].rank(method="dense")
            table = table.assign(row=table.index, middle=(table["low"] + table["high"]) / 2)
            later = table.assign(survey=table["survey"] - 1).sort_values("middle")
            met = pd.merge_asof(
                later, table.sort_values("low"), left_on="middle", right_on="low", by=["route", "survey"]
            )
            met = met[met["middle_x"] < met["high_y"]]
            if len(met):
                is_recut = ((met["low_x"] != met["low_y"]) | (met["high_x"] != met["high_y"])).mean() > 0.02
                steps = Steps(met["row_y"].to_numpy(np.int64), met["row_x"].to_numpy(np.int64))
                return (sorted(id, key=fields.index), start, end, steps) if is_recut else None
    return None
