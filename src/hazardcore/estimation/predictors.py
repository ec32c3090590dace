"""Linear predictors: what each stands for, and its design."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from ..arrays import Array
from ..data.clocks import Clocks, advanced, at_start, spanning
from ..data.columns import Columns
from ..data.design import INTERCEPT, Covariates, Design, missing_rows, read_covariates
from ..data.limits import MAX_COEFFICIENTS, check_dense_coefficients
from ..data.observations import MISSING, Observations, StatePairs
from ..data.strata import Constants, Strata
from ..errors import DataError, rows_at, warn
from ..kernels.tiles import Layout

Stage = int | str  # A stage's number, or the name of another predictor such as "shape".
Data = TypeVar("Data", bound=Observations)

SHARED = "shared"  # The stage under which the effects on all stages are listed.

_MARGIN = 0.05  # The share of its range by which a covariate may pass it without a warning.


class Role(Enum):
    """What a predictor's value is."""

    RATE = "the log rate of leaving a state"
    SHARED = "what is added to the log rate of every state"
    PROBABILITY = "the chance of a move in one period"
    SCALE = "the log scale of a life"
    SHAPE = "the log shape of a life or a wait"
    DELAY = "the log rate of ending a wait"
    SHARE = "the log odds of being in a group"
    VARIANCE = "the log variance of a multiplier"
    REPAIR = "the log rate of an unrecorded repair"
    MISRATING = "the logit of the odds of a wrong rating against the right one"
    FIRST_STATE = "the log odds of a first state against the best"


class Predictor(NamedTuple):
    role: Role
    formula: str
    clocks: tuple[str, ...] = ()  # Its variables that grow by one a year.


Ranges = dict[str, tuple[float, float]]
Formulas = dict[Stage, Predictor]  # In the order of the coefficients.


def ranges_of(covariates: Covariates) -> Ranges:
    numbers = {name: values for name, values in covariates.items() if isinstance(values, np.ndarray) and len(values)}
    return {name: (float(np.fmin.reduce(values)), float(np.fmax.reduce(values))) for name, values in numbers.items()}


def stage_name(stage: Stage) -> str:
    return stage if isinstance(stage, str) else f"stage {stage}"


@dataclass(frozen=True)
class Predictors:
    """The design of each linear predictor, in the order of the coefficients."""

    designs: dict[Stage, Design]
    roles: dict[Stage, Role]
    ranges: Ranges = field(default_factory=dict)  # Of the numeric covariates in the data fitted.

    @classmethod
    def of(cls, formulas: Formulas, design: Callable[[str], Design]) -> "Predictors":
        """With one design for each distinct formula."""
        clocks = {p.formula: p.clocks for p in formulas.values()}
        designs = {text: replace(design(text), clocks=own) for text, own in clocks.items()}
        return cls({s: designs[p.formula] for s, p in formulas.items()}, {s: p.role for s, p in formulas.items()})

    @classmethod
    def learn(cls, formulas: Formulas, covariates: Covariates, rows: int) -> "Predictors":
        predictors = cls.of(formulas, lambda text: Design.learn(text, covariates, rows))
        if len(predictors.index) > MAX_COEFFICIENTS:
            raise DataError(f"The model has {len(predictors.index)} coefficients; the limit is {MAX_COEFFICIENTS}.")
        if not len(predictors.index):
            raise DataError("The offsets fix every rate, so nothing is left to estimate. Use hc.HazardProcess(rates).")
        return predictors

    @property
    def formulas(self) -> Formulas:
        return {s: Predictor(self.roles[s], design.formula, design.clocks) for s, design in self.designs.items()}

    @property
    def _distinct_designs(self) -> list[Design]:
        return list({design.formula: design for design in self.designs.values()}.values())

    @cached_property
    def clocks(self) -> Clocks | None:
        designs = self._distinct_designs
        return Clocks(designs) if any(design.clocks for design in designs) else None

    @property
    def clock_names(self) -> tuple[str, ...]:
        return self.clocks.names if self.clocks else ()

    def widened(self, *ranges: Ranges) -> "Predictors":
        """With the ranges of further data."""
        joined = dict(self.ranges)
        for name, (low, high) in (item for part in ranges for item in part.items()):
            least, most = joined.get(name, (low, high))
            joined[name] = min(low, least), max(high, most)
        return replace(self, ranges=joined)

    def stages(self, role: Role) -> list[Stage]:
        return [stage for stage, own in self.roles.items() if own is role]

    def terms(self, stage: Stage) -> list[str]:
        """Those that have a coefficient. A shared formula has an intercept only to give categories a reference."""
        design = self.designs[stage]
        return [t for t in design.terms if t not in design.offsets and (t, stage) != (INTERCEPT, SHARED)]

    def parts(self, stage: Stage) -> list[Stage]:
        """The formulas that add up to a predictor."""
        return [stage, *self.stages(Role.SHARED)] if self.roles[stage] is Role.RATE else [stage]

    @cached_property
    def index(self) -> pd.MultiIndex:
        terms = [self.terms(stage) for stage in self.designs]
        term_codes, term_levels = pd.factorize(np.array([term for own in terms for term in own], object))
        stage_codes = np.repeat(np.arange(len(self.designs)), list(map(len, terms)))
        return pd.MultiIndex([list(self.designs), term_levels], [stage_codes, term_codes], names=["stage", "term"])

    @cached_property
    def slices(self) -> dict[Stage, slice]:
        """Where each formula's own coefficients are."""
        edges = np.cumsum([0, *(len(self.terms(stage)) for stage in self.designs)]).tolist()
        return dict(zip(self.designs, map(slice, edges, edges[1:]), strict=True))

    def places(self, stage: Stage) -> Array:
        """Where a predictor's coefficients are, the shared ones included."""
        return np.r_[*(self.slices[part] for part in self.parts(stage))]

    def _key(self, stage: Stage, term: str) -> tuple[str, bool]:
        shifted = self.stages(Role.RATE) if stage == SHARED else [stage]
        is_centred = all(INTERCEPT in self.designs[own].terms for own in shifted)
        return term, is_centred and term not in self.designs[stage].offsets

    @cached_property
    def column_keys(self) -> list[tuple[str, bool]]:
        """The distinct columns: a term, and whether an intercept lets it be centred."""
        keys = [self._key(stage, term) for stage, design in self.designs.items() for term in design.terms]
        return [key for key in dict.fromkeys(keys) if key[0] != INTERCEPT]

    @cached_property
    def column_of(self) -> Array:
        """Each coefficient's column, -1 for an intercept."""
        place = {key: k for k, key in enumerate(self.column_keys)}
        return np.array([place.get(self._key(s, term), -1) for s in self.designs for term in self.terms(s)], np.int64)

    def offset_columns(self, stage: Stage) -> list[int]:
        """Those that a predictor adds as they are."""
        return [self.column_keys.index((t, False)) for part in self.parts(stage) for t in self.designs[part].offsets]

    @cached_property
    def moving(self) -> Array:
        """Each column's place among the terms of `clocks`; -1 if it stands still."""
        place = {term: k for k, term in enumerate(self.clocks.terms if self.clocks else [])}
        return np.array([place.get(term, -1) for term, _ in self.column_keys], np.int64)

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(name for design in self.designs.values() for name in design.levels))

    def read(self, columns: Columns) -> Covariates:
        return read_covariates(columns, [d.formula for d in self.designs.values()], self.designs.values())

    def columns(self, covariates: Covariates, rows: int, inputs: Iterable[Array] = (), positions: Any = None) -> Array:
        """The distinct design columns, then `inputs`, as (column, row)."""
        terms: dict[str, Array] = {}
        for design in self._distinct_designs:
            terms.update(design.columns(covariates, rows, positions))
        values = [*(terms[term] for term, _ in self.column_keys), *inputs]
        return np.array(values, np.float64).reshape(len(values), rows)

    def stratified_columns(
        self, covariates: Covariates, strata: Strata, inputs: Iterable[Array], positions: Array
    ) -> tuple[Array, Constants]:
        """The stratum, then as `columns` but for those that depend on it alone; and those."""
        terms: dict[str, Array] = {}
        for design in self._distinct_designs:
            terms.update(design.columns_beyond(strata.names, covariates, len(positions), positions))
        examples = {name: values[strata.example] for name, values in covariates.items()}
        table = self.columns(examples, len(strata.example), positions=positions[strata.example])
        is_constant = np.array([term not in terms for term, _ in self.column_keys], bool)
        values = [strata.stratum, *(terms[term] for term, _ in self.column_keys if term in terms), *inputs]
        return np.array(values, np.float64), Constants(strata.stratum, table[is_constant].T, is_constant)

    def columns_of_table(self, table: Columns) -> Array:
        """As `columns_of_assets`, for a table in which no asset may lack a covariate."""
        covariates = self.read(table)
        for name, values in covariates.items():
            if len(bad := np.flatnonzero(pd.isna(values))):
                raise DataError(f"Covariate {name!r} is missing in {rows_at(bad)}. Fill it in or remove the row.")
        columns = self.columns_of_assets(covariates, len(table.frame))
        self.warn_of_extrapolation(covariates)
        return columns

    def columns_of_assets(self, covariates: Covariates, rows: int) -> Array:
        """The design columns that a forecast starts from. With clocks, the variables themselves come after."""
        if self.clocks is None:
            return self.columns(covariates, rows)
        return np.vstack([self.columns(self.clocks.typical(covariates), rows), self.clocks.packed(covariates)])

    def clock_covariates(self, columns: Array) -> Covariates:
        """Those variables."""
        return self.clocks.unpacked(columns[len(self.column_keys) :]) if self.clocks else {}

    def with_clocks(self, columns: Array, covariates: Covariates) -> Array:
        """Such columns, for other values of those variables."""
        own = self.columns_of_assets(covariates, columns.shape[1])
        return np.vstack([own, columns[len(own) :]])

    def warn_of_extrapolation(self, covariates: Covariates) -> None:
        for name, ends in ranges_of(covariates).items():
            low, high = self.ranges.get(name, ends)
            if beyond := [end for end in ends if max(low - end, end - high) > _MARGIN * (high - low)]:
                warn(
                    f"Covariate {name!r} reaches {beyond[-1]:.6g}, but the fit saw only {low:.6g} to {high:.6g}, "
                    "so the forecast extrapolates."
                )

    def matrix(self, stage: Stage, columns: Array) -> Array:
        """One predictor's design matrix (coefficient of `places`, row), from the distinct columns."""
        own, ones = self.column_of[self.places(stage)], np.ones(columns.shape[1])
        return np.array([columns[k] if k >= 0 else ones for k in own]).reshape(len(own), len(ones))

    def linear(self, stage: Stage, columns: Array, coefficients: Array) -> Array:
        """One predictor (point, row), for coefficients (point, coefficient)."""
        values = np.einsum("pk,kr->pr", coefficients[:, self.places(stage)], self.matrix(stage, columns))
        for column in self.offset_columns(stage):
            values += columns[column]
        return values

    def clock_slopes(self, stage: Stage, coefficients: Array) -> Array:
        """How much a predictor (point, term) has of each term of `clocks`."""
        assert self.clocks is not None
        uses = np.append(self.moving, -1)[:, None] == np.arange(len(self.clocks.terms))
        places = self.places(stage)
        return coefficients[:, places] @ uses[self.column_of[places]] + uses[self.offset_columns(stage)].sum(axis=0)

    def layout(self, centre: Array | None = None, scale: Array | None = None) -> Layout:
        """For kernels; by default of coefficients as reported. Each rate repeats the shared terms."""
        count, stages = len(self.column_keys), [stage for stage in self.designs if stage != SHARED]
        sources = [np.r_[self.places(s), np.full(len(self.offset_columns(s)), -1)] for s in stages]
        column = [np.r_[self.column_of[self.places(s)], np.array(self.offset_columns(s), np.int64)] for s in stages]
        source = np.concatenate(sources)
        return Layout(
            np.cumsum([0, *map(len, sources)]),
            np.concatenate(column),
            np.zeros(count) if centre is None else centre,
            np.ones(count) if scale is None else scale,
            None if np.array_equal(source, np.arange(len(self.index))) else source,
        )


def clocks_of(formulas: Formulas) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for predictor in formulas.values() for name in predictor.clocks))


def seen_by_designs(data: Observations, covariates: Covariates, formulas: Formulas) -> tuple[Covariates, list[Ranges]]:
    """What designs learn from, and the ranges of the numbers. A clock covers the whole of each pair."""
    if not (clocks := clocks_of(formulas)) or not isinstance(data, StatePairs):
        return covariates, [ranges_of(covariates)]
    start = at_start(covariates, clocks, data)
    return spanning(start, clocks, data.interval), [ranges_of(start), ranges_of(advanced(start, clocks, data.interval))]


def grouped_rows(
    data: Data, formulas: Formulas, known: Predictors | None, group: Hashable | None
) -> tuple[Data, Covariates]:
    """The observations without rows that lack a group, and their covariates, of which some may be missing."""
    if group is not None:
        blank = data.columns.labels(group)[0] < 0
        data = data.without(blank, MISSING, {group: int(blank.sum())})
    texts = [predictor.formula for predictor in formulas.values()]
    return data, known.read(data.columns) if known else read_covariates(data.columns, texts)


def complete_rows(
    data: Data, formulas: Formulas, known: Predictors | None, group: Hashable | None = None
) -> tuple[Data, Covariates]:
    """The observations without rows that lack a covariate or a group, and their covariates."""
    data, covariates = grouped_rows(data, formulas, known, group)
    missing = missing_rows(covariates, len(data))
    if not missing.any():
        return data, covariates
    blame: dict[Hashable, int] = {name: int(pd.isna(values).sum()) for name, values in covariates.items()}
    return data.without(missing, MISSING, blame), {name: values[~missing] for name, values in covariates.items()}


def usable_rows(
    data: Data, formulas: Formulas, known: Predictors | None, group: Hashable | None = None, dense: bool = True
) -> tuple[Data, Covariates, Predictors]:
    """As `complete_rows`, reporting the others; and the designs, which are learnt unless `known`.

    Unless `dense`, the caller checks the number of coefficients that its kernels will see.
    """
    kept, covariates = complete_rows(data, formulas, known, group)
    kept.reported(since=data, holder="fit")
    seen, ranges = seen_by_designs(kept, covariates, formulas)
    predictors = (known or Predictors.learn(formulas, seen, len(kept))).widened(*ranges)
    check_dense_coefficients(len(predictors.index) * dense)
    return kept, covariates, predictors
