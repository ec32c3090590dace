"""What may happen besides wear, and the coefficients that it brings."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...arrays import Array
from ...data.distinct import match_key
from ...data.states import Scale
from ...errors import DataError
from ...estimation.predictors import Formulas, Predictor, Predictors, Role
from ...inference.linked import ZERO, Link, Links
from ...kernels.hidden import point_parts

Matrix = tuple[tuple[float, ...], ...]
_LINKS = {Role.REPAIR: Link.LOG, Role.MISRATING: Link.LOGIT, Role.FIRST_STATE: Link.LOG}
EXTRA_ROLES, WEAR_ROLES = tuple(_LINKS), (Role.RATE, Role.SHARED)


def _extras(states: int) -> dict[str, Role]:
    """The parameters that follow the wear in a point, with states counted from 1."""
    numbers = range(1, states + 1)
    return {
        **{f"repair {i} to {j}": Role.REPAIR for i in numbers for j in range(1, i)},
        **{f"misrating {i} as {j}": Role.MISRATING for i in numbers for j in numbers if abs(i - j) == 1},
        **{f"first state {i}": Role.FIRST_STATE for i in numbers},
    }


class _Labelled(tuple[tuple[float, ...], ...]):
    """A matrix that was given as a table, with the labels of its rows and of its columns."""

    labels: list[list[Any]]


def _checked_matrix(given: Any) -> Matrix:
    if isinstance(given, _Labelled):
        return given
    try:
        matrix = np.array(given, float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise DataError(f"misrating must be 'neighbours', None or a square matrix (true × recorded), not {given!r}.")
    if len(bad := np.flatnonzero(~((matrix >= 0).all(axis=1) & (np.abs(matrix.sum(axis=1) - 1) < 0.005)))):
        raise DataError(
            f"Each row of misrating holds the chances of recording one true state, so it must sum to 1 with nothing "
            f"negative, but row {bad[0] + 1} is {matrix[bad[0]].tolist()}."
        )
    rows = tuple(map(tuple, matrix.tolist()))
    if not isinstance(given, pd.DataFrame):
        return rows
    (labelled := _Labelled(rows)).labels = [axis.tolist() for axis in given.axes]
    return labelled


class Assumptions(NamedTuple):
    misrating: str | Matrix | None
    repairs: str | None

    @classmethod
    def checked(cls, misrating: Any, repairs: Any) -> "Assumptions":
        misrating, repairs = (None if isinstance(v, str) and v == "none" else v for v in (misrating, repairs))
        if not (repairs is None or (isinstance(repairs, str) and repairs in ("any", "best"))):
            raise DataError(f"repairs must be 'any', 'best' or None, not {repairs!r}.")
        is_named = misrating is None or (isinstance(misrating, str) and misrating == "neighbours")
        return cls(misrating if is_named else _checked_matrix(misrating), repairs)

    @property
    def words(self) -> tuple[str, str]:
        return "known" if isinstance(self.misrating, tuple) else self.misrating or "none", self.repairs or "none"

    def check_order(self, scale: Scale) -> None:
        """Of a known matrix whose labels name the states."""
        places = {match_key(label): k for k, group in enumerate(scale.labels or ()) for label in group}
        places |= {match_key(name): k for k, name in enumerate(scale.names)}
        for labels in self.misrating.labels if isinstance(self.misrating, _Labelled) else ():
            order = [places.get(match_key(label), -1) for label in labels]
            if sorted(order) == list(range(len(scale.names))) != order:
                raise DataError(
                    f"misrating lists the states as {labels}, but from best to worst they are {scale.names}. "
                    "Reorder its rows and columns with .loc, or pass .to_numpy() if its labels mean nothing."
                )

    def known_matrix(self, states: int) -> Array:
        """The misrating matrix before any estimated odds are added."""
        if not isinstance(self.misrating, tuple):
            return np.eye(states)
        if (size := len(self.misrating)) != states:
            raise DataError(f"misrating has {size} rows, but the data have {states} states. Give a row for each.")
        return np.array(self.misrating)

    def possible_ratings(self, states: int) -> Array:
        """Whether each true state can be recorded as each."""
        near = np.abs(np.subtract.outer(*[np.arange(states)] * 2)) <= 1
        return near if self.misrating == "neighbours" else self.known_matrix(states) > 0

    def formulas(self, states: int, first_state: bool) -> Formulas:
        """Of all that is estimated besides wear and heterogeneity."""

        def is_estimated(name: str, role: Role) -> bool:
            if role is Role.REPAIR:
                return self.repairs == "any" or (self.repairs == "best" and name.endswith(" to 1"))
            return self.misrating == "neighbours" if role is Role.MISRATING else first_state and name != "first state 1"

        return {name: Predictor(role, "1") for name, role in _extras(states).items() if is_estimated(name, role)}

    def places(self, states: int, wear: int) -> Array:
        """In a point that starts with so many coefficients of wear: the repairs and odds that are estimated."""
        names = list(_extras(states))
        return np.array([wear + names.index(str(name)) for name in self.formulas(states, False)], np.int64)

    def rivals(self) -> "list[Assumptions]":
        """Other ways to explain ratings that improve."""
        misrating = self.misrating or "neighbours"
        others = [Assumptions(misrating, "any"), Assumptions(misrating, "best")]
        others += [Assumptions(None, "any")] * (not isinstance(misrating, tuple))
        return [other for other in others if other != self]


def wear_count(predictors: Predictors) -> int:
    """How many coefficients the wear rates have. They come first."""
    return max(predictors.slices[stage].stop for stage, role in predictors.roles.items() if role in WEAR_ROLES)


def links_of(predictors: Predictors) -> Links:
    """From the coefficients to a point as `kernels.hidden` describes it, with any log variance at its end.

    Without coefficients for the first state, all are taken as equally likely.
    """
    states, wear = len(predictors.stages(Role.RATE)) + 1, wear_count(predictors)
    names, (*_, first, end) = list(_extras(states)), point_parts(states, wear)
    others = [(stage, role) for stage, role in predictors.roles.items() if role not in WEAR_ROLES]
    base = np.zeros(end + len(predictors.stages(Role.VARIANCE)))
    base[first:end] = 1
    place = [*range(wear), *(wear + names.index(str(stage)) if role in _LINKS else end for stage, role in others)]
    link = [Link.SAME] * wear + [_LINKS.get(role, Link.SAME) for _, role in others]
    return Links(base, np.array(place), np.array(link))


class Parts(NamedTuple):
    """All of a hidden chain but its wear, for each point."""

    misrating: Array  # (point, true state, recorded state)
    repair_rates: Array  # (point, from, to)
    first_state: Array  # (point, state)

    @classmethod
    def of(cls, predictors: Predictors, known: Array, coefficients: Array, exact: bool = True) -> "Parts":
        """From coefficients (point, coefficient), and `Assumptions.known_matrix`. If `exact`, `ZERO` gives 0."""
        states, points = len(known), links_of(predictors).parameters(coefficients)[0]
        repairs, odds, first, end = point_parts(states, wear_count(predictors))
        points[:, first:end] /= points[:, first:end].max(axis=1, keepdims=True)
        points[points < exact * 1.01 * np.exp(ZERO)] = 0
        misrating, rates = np.tile(known, (len(points), 1, 1)), np.zeros((len(points), states, states))
        gap = np.subtract.outer(*[np.arange(states)] * 2)
        rates[:, gap > 0] = points[:, repairs:odds]
        misrating[:, np.abs(gap) == 1] += points[:, odds:first]
        weights = points[:, first:end]
        return cls(
            misrating / misrating.sum(axis=2, keepdims=True), rates, weights / weights.sum(axis=1, keepdims=True)
        )
