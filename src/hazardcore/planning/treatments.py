"""Reads a table of treatments into checked arrays, and checks the costs of condition and the discount rate."""

import difflib
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Array
from ..data.columns import Columns
from ..data.distinct import Distinct, match_key
from ..data.labels import label_index, label_key, match_labels
from ..data.states import Scale
from ..errors import DataError, listed, rows_at, warn
from ..forecast.arguments import not_negative, one
from ..io.spelling import MISSING_LABEL, folded, tidy

ALL_CLASSES = NO_POT = -1

_NEEDED, _OPTIONAL = ("name", "state", "to", "cost"), ("probability", "repeat_after", "class", "pot", "renews")
_LONGEST_WAIT = 100
_SEPARATORS = re.compile(r"[,;|、]")
_ANSWERS = {True: 1, "yes": 1, "y": 1, False: 0, "no": 0, "n": 0}


@dataclass(frozen=True, eq=False)
class Treatments:
    """The arrays have an entry for each option: one treatment, in one state, for one class. States count from 0."""

    names: pd.Index  # The distinct treatments, in order of appearance, as are the classes and pots.
    classes: pd.Index
    pots: pd.Index
    treatment: Array  # In `names`.
    state: Array
    asset_class: Array  # In `classes`, or ALL_CLASSES.
    outcome: Array  # (option, state), summing to 1.
    cost: Array  # Per unit of amount.
    repeat_after: Array  # Done in year t, this treatment is next allowed, in any state, in year t + this. At least 1.
    pot: Array  # In `pots`, or NO_POT.
    renews: Array  # Whether the asset's age becomes 0.
    row: Array  # The option's first row in the table.

    def __len__(self) -> int:
        return len(self.state)

    def take(self, options: Array) -> "Treatments":
        arrays = (field.name for field in fields(self) if isinstance(getattr(self, field.name), np.ndarray))
        return replace(self, **{name: getattr(self, name)[options] for name in arrays})

    def classes_of(self, labels: pd.Index) -> Array:
        """Each label's place in `classes`, or ALL_CLASSES if no treatment names it."""
        return match_labels(self.classes, labels) if len(self.classes) else np.full(len(labels), ALL_CLASSES)

    def offered(self, asset_class: int) -> Array:
        """Whether each option is open to a class. Its own takes the place of a general one of that name and state."""
        own, key = self.asset_class == asset_class, self.treatment * self.outcome.shape[1] + self.state
        return own | ((self.asset_class == ALL_CLASSES) & ~np.isin(key, key[own]))


def _is_blank(cell: Any) -> bool:
    return folded(cell) in MISSING_LABEL if isinstance(cell, str) else bool(pd.isna(cell))


class StateNames:
    """Finds states by their names and by the labels that they merge. Where all are text, numbers from 1 do too."""

    def __init__(self, scale: Scale) -> None:
        self.names = scale.names
        merged = scale.labels or [str(name).split("/") for name in scale.names]
        spelt = [*enumerate(scale.names), *((state, label) for state, group in enumerate(merged) for label in group)]
        if not any(tidy(str(label))[:1].isdigit() for _, label in spelt):
            spelt += [(state, state + 1) for state in range(len(merged))]
        self._exact = {label_key(label): state for state, label in reversed(spelt)}
        self._alike: dict[Any, set[int]] = {}
        for state, label in spelt:
            self._alike.setdefault(match_key(label), set()).add(state)

    def _state(self, label: Any) -> int | None:
        alike = self._alike.get(match_key(label), set()) if isinstance(label, Hashable) else set()
        return self._exact.get(label_key(label), min(alike) if len(alike) == 1 else None)

    def of(self, cell: Any, where: str) -> dict[str, int]:
        """The state of each label that a cell lists. `where` says, for a message, which cell it is."""
        if isinstance(cell, list | tuple | set | range | np.ndarray):
            labels = list(cell)
        elif self._state(cell) is None and _is_blank(cell):
            labels = []
        elif self._state(cell) is None and isinstance(cell, str):
            labels = [part.strip() for part in _SEPARATORS.split(tidy(cell)) if part.strip()]
        else:
            labels = [cell]
        if not labels:
            raise DataError(f"No state is given in {where}. The states are {listed(self.names, 12)}.")
        found = {}
        for label in labels:
            if (state := self._state(label)) is None:
                raise DataError(
                    f"There is no state {listed([label])}, as in {where}. The states are {listed(self.names, 12)}; "
                    "list several with a comma and a space."
                )
            found[label_key(label)] = state
        return found

    def one(self, cell: Any, where: str) -> int:
        if len(states := set(self.of(cell, where).values())) > 1:
            raise DataError(f"Only one state may be given in {where}, not {cell!r}. Give each a row of its own.")
        return states.pop()


class _Option(NamedTuple):
    outcome: Array
    cost: float
    repeat_after: int
    pot: int
    renews: bool
    row: int


def as_table(rows: Any) -> Columns:
    """A table, or a list of dicts."""
    if isinstance(rows, list | tuple):
        if not all(isinstance(row, Mapping) for row in rows):
            raise DataError("Expected a table or a list of dicts, one for each row, such as [{'name': 'seal', ...}].")
        rows = pd.DataFrame(list(rows), dtype=object)
    return Columns.of(rows)


def _completed(table: Columns) -> Columns:
    """With an empty column for each optional one that it lacks."""
    given = {folded(str(column)): column for column in table.frame.columns}
    if not len(table.frame):
        warn("The table of treatments is empty, so nothing can be repaired.")
        return Columns(pd.DataFrame(columns=[*_NEEDED, *_OPTIONAL]))
    if lacking := [name for name in _NEEDED if name not in given]:
        raise DataError(
            f"The treatments lack the column {listed(lacking)}. They need {listed(_NEEDED)}, "
            f"and have {listed(given.values(), 12)}."
        )
    absent = [name for name in _OPTIONAL if name not in given]
    for other in (name for name in given if name not in _NEEDED + _OPTIONAL):
        akin = [name for name in absent if len(other) > 3 and (name.startswith(other) or other.endswith(name))]
        if near := akin or difflib.get_close_matches(other, absent, n=1, cutoff=0.75):
            warn(f"The treatments' column {given[other]!r} is ignored. If it means {near[0]!r}, rename it.")
    return replace(table, frame=table.frame.assign(**dict.fromkeys(absent, np.nan)))


def _refuse(bad: Array, problem: str, remedy: str) -> None:
    if bad.any():
        raise DataError(f"The treatments have {problem} in {rows_at(np.flatnonzero(bad))}. {remedy}")


def _renewals(table: Columns) -> Array:
    """1, 0, or NaN where it is not said."""
    found = Distinct.of("renews", table.series("renews"))
    answers = [np.nan if _is_blank(cell) else _ANSWERS.get(match_key(cell), -1) for cell in found.cells]
    renews = found.per_row(answers)
    _refuse(renews < 0, "neither yes nor no under 'renews'", "Write yes or no, or leave it empty.")
    return renews


def _settings(table: Columns, pot: Array) -> dict[str, Array]:
    """What the rows of an option must agree on; NaN where a row does not say."""
    cost, wait = table.numbers("cost"), table.numbers("repeat_after")
    _refuse(np.isnan(cost), "no cost", "Give each row the treatment's cost per unit, or 0.")
    _refuse(cost < 0, "a negative cost", "Give the cost per unit, 0 or more.")
    _refuse(
        (wait < 0) | (wait > _LONGEST_WAIT) | (wait % 1 > 0),
        "an impossible 'repeat_after'",
        f"Give whole years up to {_LONGEST_WAIT}, or leave it empty.",
    )
    pots = np.where(pot < 0, np.nan, pot)
    return {"cost": cost, "repeat_after": np.maximum(wait, 1), "pot": pots, "renews": _renewals(table)}


def _option(rows: list[int], named: str, outcome: Array, settings: dict[str, Array]) -> _Option:
    if abs((total := outcome.sum()) - 1) > 1e-6:
        raise DataError(
            f"The probabilities of {named} sum to {total:.7g}, not 1, in {rows_at(rows)} of the treatments. Rows with "
            "one name and state are the outcomes of one option, and a row without a probability counts as 1."
        )
    agreed = []
    for (column, values), default in zip(settings.items(), (0, 1, NO_POT, not outcome[1:].any()), strict=True):
        said = {value for value in values[rows] if not np.isnan(value)}
        if len(said) > 1:
            raise DataError(
                f"The outcomes of {named} differ in {column!r}, in {rows_at(rows)} of the treatments. "
                "Make them agree, or give the treatments different names."
            )
        agreed.append(said.pop() if said else default)
    return _Option(outcome / total, float(agreed[0]), int(agreed[1]), int(agreed[2]), bool(agreed[3]), rows[0])


def read_treatments(treatments: Any, scale: Scale) -> Treatments:
    """From a table or a list of dicts. For a process, pass `Scale(list(process.states))`.

    Columns: `name`, `state` (one or several), `to`, `cost`, and optionally `probability`, `repeat_after`, `class`,
    `pot` and `renews`. Rows with one name, state and class are the outcomes of one option.
    """
    table, states = _completed(as_table(treatments)), StateNames(scale)
    (name, names), (kind, classes), (pot, pots) = (table.labels(column) for column in ("name", "class", "pot"))
    names, classes, pots = (label_index(labels.tolist()) for labels in (names, classes, pots))
    _refuse(name < 0, "no name", "Name the treatment in each of its rows.")
    chance, settings = np.nan_to_num(table.numbers("probability"), nan=1.0), _settings(table, pot)
    _refuse((chance < 0) | (chance > 1), "a probability outside 0 to 1", "Write 80% as 0.8.")

    groups: dict[tuple[int, int, int, str], list[int]] = {}
    to = np.zeros(len(name), int)
    for row, (start, end) in enumerate(zip(table.series("state"), table.series("to"), strict=True)):
        for label, state in states.of(start, f"column 'state', {rows_at([row])} of the treatments").items():
            groups.setdefault((name[row], state, kind[row], label), []).append(row)
        to[row] = states.one(end, f"column 'to', {rows_at([row])} of the treatments")

    options: dict[tuple[int, ...], _Option] = {}
    for key, rows in groups.items():
        named = f"{listed([names[key[0]]])} in state {listed([scale.names[key[1]]])}"
        option = _option(rows, named, np.bincount(to[rows], chance[rows], len(scale.names)), settings)
        first = options.setdefault(key[:3], option)  # Labels that one state merges may each have their rows.
        if first[1:-1] != option[1:-1] or not np.allclose(first.outcome, option.outcome, 0, 1e-9):
            raise DataError(
                f"The treatments describe {named} in two ways, in {rows_at([first.row, option.row])}. "
                "That state merges their labels, so make them agree."
            )
        if first is option and not option.outcome[: key[1] + 1].any():
            warn(f"The treatment {named} only makes it worse, in {rows_at(rows)}. Are 'state' and 'to' swapped?")
    keys = np.array(list(options), np.int64).reshape(-1, 3).T.copy()
    kinds = zip(_Option._fields, (float, float, np.int64, np.int64, bool, np.int64), strict=True)
    arrays = {field: np.array([getattr(option, field) for option in options.values()], kind) for field, kind in kinds}
    arrays["outcome"] = arrays["outcome"].reshape(-1, len(scale.names))
    return Treatments(names, classes, pots, keys[0], keys[1], keys[2], **arrays)


def checked_state_costs(state_costs: Any, scale: Scale, is_ordered: bool = True) -> Array:
    """A year's cost of each state, from a list, best first, or from a dict or Series by state."""
    names: Sequence[Any] = scale.names
    if isinstance(state_costs, pd.Series) and not state_costs.index.equals(pd.RangeIndex(len(state_costs))):
        state_costs = state_costs.to_dict()
    if isinstance(state_costs, Mapping):
        states = StateNames(scale)
        order = [states.one(label, "state_costs") for label in state_costs]
        if sorted(order) != list(range(len(names))):
            raise DataError(f"state_costs must name each of the states {listed(names, 12)} once.")
        state_costs = [cost for _, cost in sorted(zip(order, state_costs.values(), strict=True))]
    costs = None if state_costs is None else not_negative(state_costs, "state_costs")
    if costs is None or costs.shape != (len(names),):
        raise DataError(
            f"state_costs must list a year's cost of each of the {len(names)} states {listed(names, 12)}, "
            f"best first, not {state_costs!r}."
        )
    if is_ordered and costs[0] > costs[-1]:
        warn("state_costs makes the best state dearer than the worst. List the best state first.")
    return costs


def checked_discount(discount: Any) -> float:
    """A yearly rate, which may be 0."""
    if discount is None or (rate := float(one(not_negative(discount, "discount"), "discount"))) >= 1:
        raise DataError(f"discount must be a yearly rate below 1, such as 0.04 for 4%, not {discount!r}.")
    if rate > 0.5:
        warn(f"discount={rate:g} is a rate of {rate:.0%} a year. If it is a discount factor, pass {1 / rate - 1:.3g}.")
    return rate
