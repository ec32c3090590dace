"""Tries each thing that a row can be, and proposes the flags of the first that the table bears out."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from itertools import combinations

import numpy as np
import pandas as pd

from ...arrays import Array
from ...data.columns import Columns
from ...data.stand_ins import extremes
from ...data.wide import RATING, dated_columns, lengthened
from ...errors import DataError, listed
from ..options import split
from .assets import Panel, find_panel, find_route, naming, settle_repairs
from .families import Amounts, find_amounts, find_marks
from .fields import Field, field_of
from .proposal import Proposal, names, spelt
from .scale import Steps, correlation, ordered, plausibility, settle_states, trend
from .words import means, parts_of

_CANDIDATES = 8
_LONGEST_INTERVAL, _OLDEST = 60, 300  # Years.


class Table:
    """The columns, with the likely conditions and dates among them."""

    def __init__(self, columns: Columns, fields: list[Field] | None = None) -> None:
        self.columns = columns
        self.fields = fields or [field_of(columns, name) for name in columns.frame]

    @cached_property
    def marks(self) -> tuple[list[Field], Field] | None:
        return find_marks(self.columns, self.fields)

    @cached_property
    def amounts(self) -> list[Amounts]:
        return find_amounts(self.fields)

    @cached_property
    def conditions(self) -> dict[Field, float]:
        run, place = self.marks or ([], None)
        scores = {one: plausibility(one) for one in self.fields if one not in run}
        scores |= {place: 5 if place.is_worded else 2} if place else {}
        ranked = sorted((one for one in scores if scores[one] > -1.5), key=lambda one: -scores[one])
        return {one: scores[one] for one in ranked[:_CANDIDATES]}

    @cached_property
    def times(self) -> list[Field]:
        """Those that may date an inspection, the likeliest first."""

        def score(one: Field) -> float:
            other = one.means("built", "work", "failure") and not one.means("seen")
            is_planned = one.means("before") or any(word in one.name.lower() for word in ("next", "due", "次回"))
            return (
                2 * one.means("seen")
                + one.means("date")
                + (not _is_yearly(one)) / 2
                + one.filled
                - 9 * other
                - 2 * is_planned
            )

        dated = [one for one in self.fields if one.years is not None and score(one) > 0]
        counted = [
            one for one in self.fields if one.numbers is not None and parts_of(one.name) in (["time"], ["year"], ["t"])
        ]
        return sorted(dated, key=score, reverse=True)[:3] + [replace(one, years=one.values) for one in counted]

    def dated(self, *meanings: str) -> list[Field]:
        return [one for one in self.fields if one.years is not None and one.means(*meanings)]


def _is_yearly(one: Field) -> bool:
    return not np.any(_years(one) % 1 > 0)


def _years(one: Field) -> Array:
    assert one.years is not None
    return one.years


def _rough(one: Field) -> Array:
    return np.where(one.codes < 0, np.nan, one.codes) if one.values is None else one.values


def _settle_condition(
    proposal: Proposal, table: Table, steps: Steps | None, age: Array | None, used: list[Field]
) -> Array | None:
    """Choose the column that is best named and moves most clearly with time. Returns each row's state."""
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
        proposal.use("state", "Condition", best)
    return settle_states(proposal, best, steps, age)


def _settle_model(proposal: Proposal, changes: Array, repaired: Array | None = None, *, histories: int = 0) -> None:
    """`histories` counts the assets' third and later inspections."""
    better, worse, known = int(np.sum(changes < 0)), int(np.sum(changes > 0)), int(np.sum(~np.isnan(changes)))
    explained = 0 if repaired is None else int(np.sum(changes[repaired] < 0))
    proposal.findings["Changes"] = (
        f"of {known:,} pairs, {worse:,} worsen and {better:,} improve ({better / max(known, 1):.1%})"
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


def _settle_amounts(proposal: Proposal, table: Table, family: Amounts) -> None:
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


def _histories(proposal: Proposal, table: Table, *, recurring: float = 0.1) -> bool:
    """A row is an inspection, and at least the share `recurring` of them follow another of the same asset."""
    parts = {one for family in table.amounts for one in family.states}
    single = [one for one in table.conditions if one not in parts]
    family = next(iter(table.amounts), None)
    if family and not family.is_whole_section and single and table.conditions[single[0]] >= 2.5:
        family = None
    if not family and not table.conditions:
        return False
    leading = (single or list(table.conditions))[:1]
    rough = family.wear if family else _rough(leading[0])
    for time in table.times:
        years = _years(time)
        others = [one for one in table.fields if one.name != time.name and one not in (parts if family else leading)]
        if not family and (route := find_route(others, years)):
            id, start, end, steps = route
            proposal.findings["A row is"] = "a section of a route, cut anew at each survey"
            proposal.use("id", "Route", *id)
            proposal.add("along", names([start, end]))
            proposal.use("time", "Date", time)
            if (states := _settle_condition(proposal, table, steps, None, [*id, start, end, time])) is not None:
                _settle_model(proposal, steps.changes(states))
            return states is not None
        key = dict(proposal.flags).get("id")  # That of a register.
        parts_of_id = [one for one in others if key is None or one.name in (key, *split(key))]
        if not (panel := find_panel(parts_of_id, years, rough, recurring)):
            continue
        proposal.findings.setdefault("A row is", "a survey of a section" if family else "an inspection")
        proposal.findings["Identifier"], place = "", len(proposal.flags)
        proposal.use("time", "Date", time)
        if family:
            _settle_amounts(proposal, table, family)
        states = family.wear if family else _settle_condition(proposal, table, panel.steps, None, [*panel.id, time])
        if states is None:
            return False
        works = [] if proposal.has("format") else others  # Those readers mark the renewals themselves.
        panel, repaired = settle_repairs(proposal, works, Panel.of(panel.id, years, states), years, states)
        if key is None:
            proposal.flags.insert(place, ("id", names(panel.id)))
        proposal.findings["Identifier"] = (
            f"{', '.join(one.name for one in panel.id)} ({panel.assets:,} assets, {panel.inspections:,} inspections)"
        )
        if panel.clashes > 0.005 * panel.inspections:
            proposal.doubts.append(
                f"{panel.clashes:,} rows repeat an asset and a date with another condition. Check --id."
            )
        elif max(map(naming, panel.id)) < 1:
            proposal.doubts.append("The identifier was chosen because its values recur; its name does not say so.")
        third = int(np.isin(panel.steps.earlier, panel.steps.later).sum())
        _settle_model(proposal, panel.steps.changes(states), repaired, histories=third)
        return True
    return False


def _wide(proposal: Proposal, table: Table) -> bool:
    """A row is an asset, with a column for each year."""
    stems = {stem: own for stem, own in dated_columns(table.columns.frame).items() if len(own) > 1}
    ranked = sorted(
        stems, key=lambda stem: -(2 * means(stem, "condition") + (not stem) - 2 * means(stem, "other measure"))
    )
    if not ranked or means(ranked[0], "other measure"):
        return False
    own = table.columns.frame.columns.map(str).str.casefold()
    time = next(name for name in ("year", "survey_year", "year_") if name not in own)
    state = ranked[0] or next(name for name in (RATING, "condition", "rating_") if name not in own)
    frame = lengthened(table.columns.frame, time, [state])[0].reset_index(drop=True)
    long = Table(replace(table.columns, frame=frame))
    by_name = {one.name: one for one in long.fields}
    if by_name[time].years is None or plausibility(replace(by_name[state], name="")) == -np.inf:
        return False
    long.conditions, long.times, long.amounts, long.marks = {by_name[state]: 3}, [by_name[time]], [], None
    proposal.add("wide")
    proposal.findings["A row is"] = f"an asset, with a column for each of {len(stems[ranked[0]])} dates"
    if rivals := [stem for stem in ranked[1:] if not means(stem, "other measure")]:
        proposal.doubts.append(f"The condition may instead be {listed(rivals)}.")
    if not _histories(proposal, long):
        return False
    proposal.flags = [pair for pair in proposal.flags if pair not in (("time", "year"), ("state", RATING))]
    proposal.findings |= {"Date": "in the names of those columns", "Condition": ranked[0] or "in those columns"}
    return True


def _settle_interval(proposal: Proposal, table: Table, used: list[Field], moved: Array) -> bool:
    spans = [
        (3 * one.means("interval") + correlation(one.numbers, moved) + (np.nanmedian(one.numbers) >= 1), one)
        for one in table.fields
        if one not in used and one.numbers is not None and not one.means("id", "other measure", "age", "weight")
        if np.mean(one.numbers > 0) > 0.9 and np.nanmedian(one.numbers) <= _LONGEST_INTERVAL
    ]
    score, best = max(spans, key=lambda scored: scored[0], default=(0, None))
    dated = [one for one in table.fields if one.years is not None and not one.means("built", "work")]
    ends = [
        (a, b) for pair in combinations(dated, 2) for a, b in (pair, pair[::-1]) if np.mean(_years(b) > _years(a)) > 0.8
    ]
    if ends and score < 3:
        proposal.use("interval", "Interval", *ends[0], why="from one to the other")
    elif best and (score >= 3 or score >= 1 and best.name.startswith("column")):
        proposal.use("interval", "Interval", best)
        if score < 3 or np.nanmedian(np.asarray(best.numbers)) > 11:
            proposal.doubts.append(
                f"{best.name} was taken for the years between the two. Check that it is, and in years."
            )
    else:
        return False
    return True


def _paired_surveys(proposal: Proposal, table: Table) -> bool:
    """A row holds earlier and later amounts by state."""
    families = sorted(table.amounts[:2], key=lambda family: table.fields.index(family.states[0]))
    if (
        len(families) == 2
        and len(families[0].states) == len(families[1].states)
        and all(f.is_whole_section for f in families)
    ):
        changes = families[1].wear - families[0].wear
        proposal.findings["A row is"] = "a pair of surveys, as amounts from the best state to the worst"
        proposal.add("before", names(families[0].states))
        proposal.add("after", names(families[1].states))
        proposal.findings["Condition"] = f"{names(families[0].states)}, then {names(families[1].states)}"
        if not _settle_interval(proposal, table, [*families[0].states, *families[1].states], changes):
            return False
        _settle_model(proposal, changes)
        return True
    return False


def _pairs(proposal: Proposal, table: Table, *, only_named: bool = False) -> bool:
    """A row holds an earlier and a later rating."""
    rated = [one for one in table.fields if plausibility(one) > -np.inf and not one.means("id", "other measure")]
    rated = sorted(
        rated, key=lambda one: -plausibility(replace(one, name="")) - 9 * one.means("before", "after", "condition")
    )
    found = []
    for first, second in combinations(sorted(rated[:12], key=table.fields.index), 2):
        if first.means("after") or second.means("before"):
            first, second = second, first
        if only_named and not (first.means("before") and second.means("after") and first.is_graded):
            continue
        both = pd.concat([table.columns.frame[one.name] for one in (first, second)], ignore_index=True)
        joined = field_of(replace(table.columns, frame=both.to_frame(second.name)), second.name)
        before, after = np.split(_rough(joined), 2)
        is_named = first.means("before") or second.means("after")
        stems = [[word for word in parts_of(one.name) if not word.isdigit()] for one in (first, second)]
        is_alike = correlation(before, after) > 0.4 and (np.mean(before == after) > 0.2 or not joined.is_graded)
        is_one_scale = (
            abs(np.nanmean(before - after)) < 2 * np.nanstd(_rough(joined))
            if np.any(before + after == before + after)
            else False
        )
        if (
            plausibility(replace(joined, name="")) > -np.inf
            and is_one_scale
            and (is_named or is_alike and stems[0] == stems[1])
        ):
            score = (
                first.means("before") + second.means("after") + is_alike + joined.is_graded + first.means("condition")
            )
            found.append((score, first, second, joined))
    if not found:
        return False
    score, first, second, joined = max(found, key=lambda scored: scored[0])
    steps = Steps(*np.split(np.arange(len(joined.codes)), 2))
    proposal.findings |= {"A row is": "a pair of ratings", "Condition": f"{first.name}, then {second.name}"}
    proposal.add("before", first.name)
    proposal.add("after", second.name)
    proposal.prepare(joined)
    if not first.means("before") and not second.means("after"):
        proposal.doubts.append(
            f"{first.name} was taken to be the earlier rating. If it is the later, the scale is reversed."
        )
    if not _settle_interval(proposal, table, [first, second], np.abs(steps.changes(_rough(joined)))):
        return False
    changes = steps.changes(settle_states(proposal, joined, steps, None))
    rows = len(changes)
    ids = [one for one in table.fields if one.means("id", "asset") and one not in (first, second) and naming(one) >= 2]
    if not proposal.has("id") and (
        ids := [one for one in ids if one.filled == 1 and rows / 60 < len(one.cells) < rows]
    ):
        proposal.use("id", "Identifier", ids[0])
    _settle_weight(proposal, table)
    _settle_model(proposal, changes)
    return True


def _settle_weight(proposal: Proposal, table: Table) -> None:
    for one in table.fields:
        if one.numbers is not None and one.is_whole and one.means("weight") and len(parts_of(one.name)) == 1:
            proposal.use("weight", "Weight", replace(one, strays=[]))
            proposal.doubts.append(f"{one.name} was taken to count the assets that each row stands for.")
            return


def _ages(table: Table) -> list[Field]:
    return [
        one
        for one in table.fields
        if one.numbers is not None and one.means("age") and np.nanmedian(one.numbers) < _OLDEST
    ]


def _seen_once(proposal: Proposal, table: Table) -> bool:
    """A row is the only inspection of an asset of known age."""
    proposal.findings["A row is"] = "an asset seen once"
    built = [one for one in table.dated("built") if one not in table.times]
    built += [one for one in table.dated("work") if one.filled > 0.95]
    if used := _ages(table)[:1]:
        age = np.asarray(used[0].numbers)
        proposal.use("age", "Age", replace(used[0], strays=[cell for cell in used[0].strays if cell != 0]))
    elif built and table.times:
        used = [built[0], table.times[0]]
        age = _years(used[1]) - _years(used[0])
        proposal.use("age", "Age", *used, why="from one to the other")
    else:
        return False
    if (states := _settle_condition(proposal, table, None, age, used)) is None:
        return False
    _settle_weight(proposal, table)
    proposal.findings["Changes"] = "none can be seen, with one inspection of each asset"
    proposal.findings["Model"] = "Markov hazard, from new to the age when inspected"
    proposal.doubts.append("Repairs and removals cannot be seen in one inspection, so lives may come out too long.")
    known = (age > 0) & ~np.isnan(states)
    if known.sum() >= 200 and not proposal.has("cut"):
        age, is_sound = age[known], states[known] == 0
        young, old = age <= np.quantile(age, 0.1), age >= np.median(age)
        if (
            is_sound[old].mean() > 0.05
            and is_sound[young].mean() < is_sound[old].mean() ** (2 * age[young].mean() / age[old].mean()) - 0.05
        ):
            proposal.findings["Model"] += ". Try --model early too: young assets are worse than a steady rate explains"
    return True


def _lifetimes(proposal: Proposal, table: Table) -> bool:
    """A row says how long an asset lasted, or has lasted so far."""
    numeric = [one for one in table.fields if one.numbers is not None and not np.any(one.numbers < 0)]
    flags = [one for one in numeric if set(one.cells) == {0, 1} and one.means("event")]
    spans = [one for one in numeric if one not in flags and one.means("duration") and not one.means("entry")]
    if not flags or not spans or any(score >= 3 and len(one.cells) > 2 for one, score in table.conditions.items()):
        return False
    proposal.findings |= {"A row is": "a lifetime"}
    proposal.use("age", "Age", replace(spans[0], strays=[]))
    proposal.use("event", "Ended", flags[0], why=f"in {np.nanmean(np.asarray(flags[0].numbers)):.0%} of the rows")
    for one in numeric:
        if one.means("entry") and np.mean(np.asarray(one.numbers) > np.asarray(spans[0].numbers)) < 0.01:
            proposal.use("entry", "Observed from", replace(one, strays=[]))
            break
    proposal.findings["Model"] = "Weibull service life"
    return True


def _register(proposal: Proposal, table: Table) -> bool:
    """A row has the date of installation, and perhaps that of a renewal or failure."""
    ends = table.dated("work", "failure") or [one for one in table.times if proposal.has("register")]
    starts = [one for one in table.dated("built") if one not in ends]
    if not starts or not ends or np.mean(_years(ends[0]) < _years(starts[0])) > 0.25:
        return False
    proposal.findings["A row is"] = (
        "an event of an asset in the register" if proposal.has("register") else "an entry in a register"
    )
    proposal.use("installed", "Installed", starts[0])
    proposal.use("renewed", "Ended", ends[0])
    proposal.add("observed", ",".join(str(int(end)) for end in extremes(_years(ends[0]))))
    proposal.findings["Model"] = "Weibull service life"
    proposal.doubts.append(
        f"--observed is the first and last year in {ends[0].name}. Give the years that records were kept."
    )
    return True


_FORMS: tuple[Callable[[Proposal, Table], bool], ...] = (
    *(_paired_surveys, _wide, partial(_pairs, only_named=True), _lifetimes, _histories, _pairs, _seen_once),
    *(partial(_histories, recurring=0), _register),
)


def proposals(start: Proposal, table: Table) -> Iterator[Proposal]:
    """One for each form that the table bears out, the most informative first."""
    for form in _FORMS:
        with suppress(DataError):
            if form(proposal := start.copy(), table):
                yield proposal
