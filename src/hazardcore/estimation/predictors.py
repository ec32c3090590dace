"""Linear predictors: what each stands for, and its design."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from ..arrays import Array
from ..data.columns import Columns
from ..data.design import INTERCEPT, Covariates, Design, missing_rows, read_covariates
from ..data.limits import MAX_COEFFICIENTS
from ..data.observations import MISSING, Observations
from ..errors import DataError, rows_at, warn
from ..kernels.tiles import Layout

Stage = int | str  # A stage's number, or the name of another predictor such as "shape".
Data = TypeVar("Data", bound=Observations)

_MARGIN = 0.05  # The share of its range by which a covariate may pass it without a warning.


class Role(Enum):
    """What a predictor's value is."""

    RATE = "the log rate of leaving a state"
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
        designs = {text: design(text) for text in dict.fromkeys(text for _, text in formulas.values())}
        return cls({s: designs[p.formula] for s, p in formulas.items()}, {s: p.role for s, p in formulas.items()})

    @classmethod
    def learn(cls, formulas: Formulas, covariates: Covariates, rows: int) -> "Predictors":
        predictors = cls.of(formulas, lambda text: Design.learn(text, covariates, rows))
        if len(predictors.index) > MAX_COEFFICIENTS:
            raise DataError(f"The model has {len(predictors.index)} coefficients; the limit is {MAX_COEFFICIENTS}.")
        return predictors

    @property
    def formulas(self) -> Formulas:
        return {stage: Predictor(self.roles[stage], design.formula) for stage, design in self.designs.items()}

    def widened(self, *ranges: Ranges) -> "Predictors":
        """With the ranges of further data."""
        joined = dict(self.ranges)
        for name, (low, high) in (item for part in ranges for item in part.items()):
            least, most = joined.get(name, (low, high))
            joined[name] = min(low, least), max(high, most)
        return replace(self, ranges=joined)

    def stages(self, role: Role) -> list[Stage]:
        return [stage for stage, own in self.roles.items() if own is role]

    @cached_property
    def index(self) -> pd.MultiIndex:
        terms = [term for design in self.designs.values() for term in design.terms]
        term_codes, term_levels = pd.factorize(np.array(terms, object))
        stage_codes = np.repeat(np.arange(len(self.designs)), [len(d.terms) for d in self.designs.values()])
        return pd.MultiIndex([list(self.designs), term_levels], [stage_codes, term_codes], names=["stage", "term"])

    @cached_property
    def slices(self) -> dict[Stage, slice]:
        """Where each predictor's coefficients are."""
        ends = np.cumsum([len(design.terms) for design in self.designs.values()]).tolist()
        return {s: slice(end - len(d.terms), end) for (s, d), end in zip(self.designs.items(), ends, strict=True)}

    @cached_property
    def column_keys(self) -> list[tuple[str, bool]]:
        """The distinct columns: a term, and whether an intercept lets it be centred."""
        keys = [(term, INTERCEPT in design.terms) for design in self.designs.values() for term in design.terms]
        return [key for key in dict.fromkeys(keys) if key[0] != INTERCEPT]

    @cached_property
    def column_of(self) -> Array:
        """Each coefficient's column, -1 for an intercept."""
        place = {key: k for k, key in enumerate(self.column_keys)}
        return np.array([place.get((t, INTERCEPT in d.terms), -1) for d in self.designs.values() for t in d.terms])

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(name for design in self.designs.values() for name in design.levels))

    def read(self, columns: Columns) -> Covariates:
        return read_covariates(columns, [d.formula for d in self.designs.values()], self.designs.values())

    def columns(self, covariates: Covariates, rows: int, inputs: Iterable[Array] = (), positions: Any = None) -> Array:
        """The distinct design columns, then `inputs`, as (column, row)."""
        terms: dict[str, Array] = {}
        for design in {design.formula: design for design in self.designs.values()}.values():
            terms.update(design.columns(covariates, rows, positions))
        values = [*(terms[term] for term, _ in self.column_keys), *inputs]
        return np.array(values, np.float64).reshape(len(values), rows)

    def columns_of_table(self, table: Columns) -> Array:
        """The design columns of new assets, none of which may lack a covariate."""
        covariates = self.read(table)
        for name, values in covariates.items():
            if len(bad := np.flatnonzero(pd.isna(values))):
                raise DataError(f"Covariate {name!r} is missing in {rows_at(bad)}. Fill it in or remove the row.")
        columns = self.columns(covariates, len(table.frame))
        self.warn_of_extrapolation(covariates)
        return columns

    def warn_of_extrapolation(self, covariates: Covariates) -> None:
        for name, ends in ranges_of(covariates).items():
            low, high = self.ranges.get(name, ends)
            if beyond := [end for end in ends if max(low - end, end - high) > _MARGIN * (high - low)]:
                warn(
                    f"Covariate {name!r} reaches {beyond[-1]:.6g}, but the fit saw only {low:.6g} to {high:.6g}, "
                    "so the forecast extrapolates."
                )

    def matrix(self, stage: Stage, columns: Array) -> Array:
        """One predictor's design matrix (term, row), from the distinct columns."""
        ones = np.ones(columns.shape[1])
        return np.array([columns[k] if k >= 0 else ones for k in self.column_of[self.slices[stage]]])

    def layout(self, centre: Array | None = None, scale: Array | None = None) -> Layout:
        """For kernels; by default of coefficients as reported."""
        count = len(self.column_keys)
        starts = np.array([0, *(part.stop for part in self.slices.values())])
        return Layout(
            starts,
            self.column_of,
            np.zeros(count) if centre is None else centre,
            np.ones(count) if scale is None else scale,
        )


def grouped_rows(
    data: Data, formulas: Formulas, known: Predictors | None, group: Hashable | None
) -> tuple[Data, Covariates]:
    """The observations without rows that lack a group, and their covariates, of which some may be missing."""
    if group is not None:
        blank = data.columns.labels(group)[0] < 0
        data = data.without(blank, MISSING, {group: int(blank.sum())})
    texts = [text for _, text in formulas.values()]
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
    data: Data, formulas: Formulas, known: Predictors | None, group: Hashable | None = None
) -> tuple[Data, Covariates, Predictors]:
    """As `complete_rows`, reporting the others; and the designs, which are learnt unless `known`."""
    kept, covariates = complete_rows(data, formulas, known, group)
    kept.reported(since=data, holder="fit")
    predictors = known or Predictors.learn(formulas, covariates, len(kept))
    return kept, covariates, predictors.widened(ranges_of(covariates))
