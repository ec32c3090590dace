"""The choices that several forms of row share: the condition, the interval, weights and the model."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from ...arrays import Array
from ...errors import listed
from .candidates import Table, years_of
from .families import Amounts
from .fields import Field
from .proposal import Proposal, names, spelt
from .ratings import reviewed
from .scale import Steps, correlation, ordered, settle_states, trend
from .words import parts_of, units_a_year

_LONGEST_INTERVAL = 60  # Years.


def settle_condition(
    proposal: Proposal,
    table: Table,
    steps: Steps | None,
    age: Array | None,
    used: list[Field],
    every: Steps | None = None,
) -> Array | None:
    """Choose the column that is best named and moves most clearly with time. Returns each row's state.

    `every` is as `steps`, with the rows too that seemed to have no rating.
    """
    scores = {}
    for one, score in table.conditions.items():
        if one.name in [other.name for other in used]:
            continue
        values = ordered(one, steps, age)
        changes = steps.changes(values) if steps is not None else values
        if (known := np.sum(~np.isnan(changes))) and (steps is None or np.any(np.abs(changes) > 0)):
            # An order that was found from the data fits them by chance too.
            drift = max(abs(trend(values, steps, age)) - (one.values is None) * len(one.cells) ** 0.5, 0)
            scores[one] = score + min(drift / 3, 1) + min(drift / np.sqrt(known), 0.5)
    if not scores or scores[best := max(scores, key=scores.__getitem__)] < 0.5:
        return None
    if rivals := [one.name for one in scores if one is not best and scores[one] >= scores[best] - 1]:
        proposal.doubts.append(f"The condition may instead be {listed(rivals)}.")
    elif table.conditions[best] < 1.5:
        proposal.doubts.append(f"{best.name} was taken for the condition by its values; its name does not say so.")
    if table.marks and best is table.marks[1]:
        proposal.add("state", names([one for one, rows in zip(table.marks[0], best.counts, strict=True) if rows]))
        proposal.findings["Condition"] = f"a mark in one of {best.name}"
    else:
        best = reviewed(proposal, best, every or steps)
        proposal.use("state", "Condition", best)
    return settle_states(proposal, best, steps, age)


def settle_model(proposal: Proposal, changes: Array, repaired: Array | None = None, *, histories: int = 0) -> None:
    """`histories` counts the assets' third and later inspections."""
    better, worse, known = int(np.sum(changes < 0)), int(np.sum(changes > 0)), int(np.sum(~np.isnan(changes)))
    explained = 0 if repaired is None else int(np.sum(changes[repaired] < 0))
    proposal.findings["Changes"] = (
        f"of {known:,} pairs, {worse:,} worsen and {better:,} improve ({better / max(known, 1):.1%})"
        + " from one band of --cut to another" * proposal.has("cut")
        + " from one group of --states to another"
        * ("/" in (dict(proposal.flags).get("states") or "").replace("\\/", ""))
        + f"; {explained:,} of those span a recorded repair" * bool(explained)
    )
    is_common = better - explained >= max(5, 0.1 * worse)
    if proposal.has("counts") or not proposal.has("states") and not proposal.has("cut"):
        proposal.findings["Model"] = "aggregated hazard, for amounts by state"
        if is_common and proposal.has("total"):
            proposal.add("keep_improved")
            proposal.doubts.append("--keep-improved takes improvements for errors of measurement, and not for repairs.")
        elif is_common:
            proposal.doubts.append(
                "Pairs that improve are left out, as repaired. --keep-improved takes them for errors."
            )
    elif is_common and histories >= 30:
        proposal.add("model", "hidden")
        proposal.findings["Model"] = (
            "hidden Markov hazard, since so many improvements mean misratings or unrecorded repairs"
        )
    else:
        proposal.findings["Model"] = "Markov hazard" + ", since few pairs improve" * (not is_common)
        if is_common:
            proposal.doubts.append("Many pairs improve and will be left out. --model hidden needs longer histories.")
    if worse < 20:
        proposal.doubts.append(f"Only {worse} pair(s) worsen, so the rates will be rough, or not estimable.")


def settle_amounts(proposal: Proposal, table: Table, family: Amounts) -> None:
    if others := [other.states[0].name for other in table.amounts if other is not family]:
        proposal.doubts.append(f"There are other amounts by state too, starting at {listed(others)}.")
    proposal.add("counts", names(family.states))
    proposal.findings["Condition"] = f"amounts by state in {', '.join(one.name for one in family.states)}"
    proposal.findings["Scale"] = "from best to worst, in the order of the columns"
    for one in family.states:
        proposal.prepare(
            replace(one, strays=[cell for cell in one.strays if isinstance(cell, str) or not 0 <= cell < 99])
        )
    if not family.is_whole_section and family.total:
        proposal.use("total", "Size", family.total)
    elif not family.is_whole_section:
        most = np.nanquantile(family.table.sum(axis=0), 0.998, method="higher") or np.nanmax(family.table.sum(axis=0))
        unit = 10.0 ** np.floor(np.log10(most))
        proposal.add("total", spelt(float(np.ceil(most / unit) * unit)))
        proposal.doubts.append(
            "No column gives a section's size, so --total is the most damage seen, rounded. Correct it."
        )


def settle_interval(proposal: Proposal, table: Table, used: list[Field], moved: Array) -> bool:
    spans = [
        (
            3 * one.means("interval", "months", "weeks", "days")
            + correlation(one.numbers, moved)
            + (np.nanmedian(one.numbers) >= 1),
            one,
        )
        for one in table.fields
        if one not in used and one.numbers is not None and not one.means("id", "other measure", "age", "weight")
        if np.mean(one.numbers > 0) > 0.9 and np.nanmedian(one.numbers) <= _LONGEST_INTERVAL * units_a_year(one.name)
    ]
    score, best = max(spans, key=lambda scored: scored[0], default=(0, None))
    dated = [one for one in table.fields if one.years is not None and not one.means("built", "work")]
    ends = [
        (a, b)
        for pair in combinations(dated, 2)
        for a, b in (pair, pair[::-1])
        if np.mean(years_of(b) > years_of(a)) > 0.8
    ]
    if ends and score < 3:
        proposal.use("interval", "Interval", *ends[0], why="from one to the other")
    elif best and (score >= 3 or score >= 1 and best.name.startswith("column")):
        proposal.use_span("interval", "Interval", best)
        if score < 3 or np.nanmedian(np.asarray(best.numbers)) > 11 * units_a_year(best.name):
            proposal.doubts.append(
                f"{best.name} was taken for the years between the two. Check that it is, and in years."
            )
    else:
        return False
    return True


def settle_weight(proposal: Proposal, table: Table) -> None:
    for one in table.fields:
        if one.numbers is not None and one.is_whole and one.means("weight") and len(parts_of(one.name)) == 1:
            proposal.use("weight", "Weight", replace(one, strays=[]))
            proposal.doubts.append(f"{one.name} was taken to count the assets that each row stands for.")
            return
