"""Tries each thing that a row can be, and proposes the flags of the first that the table bears out."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import combinations, product

import numpy as np
import pandas as pd

from ...data.distinct import match_key
from ...data.stand_ins import extremes
from ...data.wide import RATING, dated_columns, lengthened
from ...errors import DataError, listed
from ..options import split
from .assets import Panel, find_panel, find_route, naming, settle_repairs, spans_work
from .candidates import Table, rough_scale, years_of
from .choices import settle_amounts, settle_condition, settle_interval, settle_model, settle_weight
from .fields import Field, field_of
from .proposal import Proposal, names, spelt
from .ratings import reviewed
from .scale import Steps, correlation, plausibility, settle_states
from .words import means, parts_of, units_a_year

_OLDEST = 300  # Years.
_ANSWERS = {1: 1, "yes": 1, "y": 1, 0: 0, "no": 0, "n": 0}


def _histories(proposal: Proposal, table: Table, *, recurring: float = 0.1) -> bool:
    """A row is an inspection, and at least the share `recurring` of them follow another of the same asset."""
    parts = {one for family in table.amounts for one in family.states}
    single = [one for one in table.conditions if one not in parts]
    family = next(iter(table.amounts), None)
    if family and not family.is_whole_section and single and table.conditions[single[0]] >= 2.5:
        family = None
    if not family and not table.conditions:
        return False
    ranked = single or list(table.conditions)
    # Where names say nothing, an identifier looks as much like a measure as the condition does.
    tied = [[one] for one in ranked[:3] if table.conditions[one] >= table.conditions[ranked[0]] - 0.25]
    for leading, time in product([[]] if family else tied, table.times):
        rough, years = family.wear if family else rough_scale(leading[0]), years_of(time)
        others = [one for one in table.fields if one.name != time.name and one not in (parts if family else leading)]
        if not family and (route := find_route(others, years)):
            id, start, end, steps = route
            proposal.findings["A row is"] = "a section of a route, cut anew at each survey"
            proposal.use("id", "Route", *id)
            proposal.add("along", names([start, end]))
            proposal.use("time", "Date", time)
            if (states := settle_condition(proposal, table, steps, None, [*id, start, end, time])) is not None:
                settle_model(proposal, steps.changes(states))
            return states is not None
        key = dict(proposal.flags).get("id")  # That of a register.
        parts_of_id = [one for one in others if key is None or one.name in (key, *split(key))]
        if not (panel := find_panel(parts_of_id, years, rough, recurring)):
            continue
        proposal.findings.setdefault("A row is", "a survey of a section" if family else "an inspection")
        proposal.findings["Identifier"], place = "", len(proposal.flags)
        proposal.use("time", "Date", time)
        if family:
            settle_amounts(proposal, table, family)
        every, used = Panel.of(panel.id, years, np.zeros(len(years))).steps, [*panel.id, time]
        states = family.wear if family else settle_condition(proposal, table, panel.steps, None, used, every)
        if states is None:
            return False
        works = [] if proposal.has("format") or proposal.works else others  # Those readers mark renewals themselves.
        panel, repaired = settle_repairs(proposal, works, Panel.of(panel.id, years, states), years, states)
        if proposal.works:
            repaired = spans_work(table.columns, *proposal.works, panel, years)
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
        settle_model(proposal, panel.steps.changes(states), repaired, histories=third)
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
        if not settle_interval(proposal, table, [*families[0].states, *families[1].states], changes):
            return False
        settle_model(proposal, changes)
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
        before, after = np.split(rough_scale(joined), 2)
        is_named = first.means("before") or second.means("after")
        stems = [[word for word in parts_of(one.name) if not word.isdigit()] for one in (first, second)]
        is_alike = correlation(before, after) > 0.4 and (np.mean(before == after) > 0.2 or not joined.is_graded)
        is_one_scale = (
            abs(np.nanmean(before - after)) < 2 * np.nanstd(rough_scale(joined))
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
    proposal.prepare(joined := reviewed(proposal, joined, steps), first)
    if not first.means("before") and not second.means("after"):
        proposal.doubts.append(
            f"{first.name} was taken to be the earlier rating. If it is the later, the scale is reversed."
        )
    if not settle_interval(proposal, table, [first, second], np.abs(steps.changes(rough_scale(joined)))):
        return False
    changes = steps.changes(settle_states(proposal, joined, steps, None))
    rows = len(changes)
    ids = [one for one in table.fields if one.means("id", "asset") and one not in (first, second) and naming(one) >= 2]
    if not proposal.has("id") and (
        ids := [one for one in ids if one.filled == 1 and rows / 60 < len(one.cells) < rows]
    ):
        proposal.use("id", "Identifier", ids[0])
    settle_weight(proposal, table)
    settle_model(proposal, changes)
    return True


def _ages(table: Table) -> list[Field]:
    return [
        one
        for one in table.fields
        if one.numbers is not None and one.means("age") and np.nanmedian(one.numbers) < _OLDEST * units_a_year(one.name)
    ]


def _seen_once(proposal: Proposal, table: Table) -> bool:
    """A row is the only inspection of an asset of known age."""
    proposal.findings["A row is"] = "an asset seen once"
    built = [one for one in table.dated("built") if one not in table.times]
    built += [one for one in table.dated("work") if one.filled > 0.25]
    if used := _ages(table)[:1]:
        age = np.asarray(used[0].numbers)
        proposal.use_span("age", "Age", replace(used[0], strays=[cell for cell in used[0].strays if cell != 0]))
    elif built and table.times:
        used = [built[0], table.times[0]]
        age = years_of(used[1]) - years_of(used[0])
        proposal.use("age", "Age", *used, why="from one to the other")
    else:
        return False
    if (states := settle_condition(proposal, table, None, age, used)) is None:
        return False
    settle_weight(proposal, table)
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


def _ending(one: Field) -> int | None:
    """Which of a column's two labels says that a life has ended, if its name or its labels tell."""
    if len(one.cells) != 2 or one.years is not None:
        return None

    def ended(text: object) -> int:
        sign = means(text, "failure", "renewal", "ended") or -means(text, "survival")
        return -sign if means(text, "not") else sign

    answers = [_ANSWERS.get(match_key(cell)) for cell in one.cells]
    if set(answers) == {0, 1}:
        sign = ended(one.name) or one.means("event")
        return answers.index(int(sign > 0)) if sign else None
    first, second = map(ended, one.cells)
    is_told = max(first, second) > 0 or one.means("event")
    return int(second > first) if first != second and is_told else None


def _lifetimes(proposal: Proposal, table: Table) -> bool:
    """A row says how long an asset lasted, or has lasted so far."""
    numeric = [one for one in table.fields if one.numbers is not None and not np.any(one.numbers < 0)]
    flags = {one: code for one in table.fields if (code := _ending(one)) is not None}
    spans = [one for one in numeric if one not in flags and one.means("duration") and not one.means("entry")]
    if not flags or not spans or any(score >= 3 and len(one.cells) > 2 for one, score in table.conditions.items()):
        return False
    flag = max(flags, key=lambda one: one.means("event"))
    label = flag.cells[flags[flag]]
    proposal.findings |= {"A row is": "a lifetime"}
    proposal.use_span("age", "Age", replace(spans[0], strays=[]))
    is_plain = _ANSWERS.get(match_key(label)) == 1
    proposal.add("event", flag.name if is_plain else f"{flag.name}={spelt(label, '')}")
    share = flag.counts[flags[flag]] / flag.counts.sum()
    proposal.findings["Ended"] = f"where {flag.name} is {spelt(label, '')} (in {share:.0%} of the rows)"
    for one in numeric:
        if one.means("entry") and np.mean(np.asarray(one.numbers) > np.asarray(spans[0].numbers)) < 0.01:
            proposal.use_span("entry", "Observed from", replace(one, strays=[]))
            break
    proposal.findings["Model"] = "Weibull service life"
    return True


def _register(proposal: Proposal, table: Table) -> bool:
    """A row has the date of installation, and perhaps that of a renewal or failure."""
    ends = table.dated("work", "failure") or [one for one in table.times if proposal.has("register")]
    starts = [one for one in table.dated("built") if one not in ends]
    if not starts or not ends or np.mean(years_of(ends[0]) < years_of(starts[0])) > 0.25:
        return False
    proposal.findings["A row is"] = (
        "an event of an asset in the register" if proposal.has("register") else "an entry in a register"
    )
    proposal.use("installed", "Installed", starts[0])
    proposal.use("renewed", "Ended", ends[0])
    proposal.add("observed", ",".join(str(int(end)) for end in extremes(years_of(ends[0]))))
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
