"""Design matrices. formulaic builds them, but is never allowed to drop a row or to hide a category."""

import copy
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from formulaic import FactorValues, ModelSpec
from formulaic.parser.types import Factor
from formulaic.transforms import C

from ..arrays import Array
from ..errors import DataError, listed, rows_at
from .columns import Columns
from .formula import first_line, parse, variable_uses
from .limits import check_design_columns

INTERCEPT = "Intercept"

Covariates = dict[str, Any]  # Each variable as floats or as a pandas Categorical.


def read_covariates(columns: Columns, formulas: Iterable[str], designs: Iterable["Design"] = ()) -> Covariates:
    """The variables that formulas use, each of the kind that it has in `designs` if it is in one."""
    parsed = [parse(formula) for formula in formulas]
    names = dict.fromkeys(name for formula in parsed for name in formula.variables)
    known = {name: levels is not None for design in designs for name, levels in design.levels.items()}
    covariates = {}
    for name in names:
        wrapped = all(name in formula.wrapped for formula in parsed if name in formula.variables)
        values = columns.covariate(name, known.get(name, wrapped))
        is_text_now = isinstance(values, pd.Categorical) and known.get(name) is False
        covariates[name] = columns.numbers(name) if is_text_now else values
    return covariates


def missing_rows(covariates: Covariates, rows: int) -> Array:
    mask = np.zeros(rows, bool)
    for values in covariates.values():
        mask |= pd.isna(values)
    return mask


def _refuse_unseen(name: str, found: Iterable[Any], levels: list[Any]) -> None:
    if unseen := [level for level in found if level not in levels]:
        raise DataError(
            f"{name} has the category {listed(unseen)}, which the fit has not seen. It knows {listed(levels, 12)}."
        )


def _strict_categories(data: Any, *arguments: Any, **options: Any) -> Any:
    """formulaic's C(), which would encode an unseen level as the reference level."""
    values = C(data, *arguments, **options)
    encode = values.__formulaic_metadata__.encoder

    def encoder(values: Any, *, encoder_state: dict[str, Any], **rest: Any) -> Any:
        found = pd.unique(pd.Series(data)).tolist()
        check_design_columns("C(...)", len(found) - 1)
        if (levels := options.get("levels", encoder_state.get("categories"))) is not None:
            _refuse_unseen(f"Covariate {getattr(data, 'name', None) or 'C(...)'!r}", found, list(levels))
        return encode(values, encoder_state=encoder_state, **rest)

    return FactorValues(values, encoder=encoder)


def levels_of(values: Any) -> list[Any] | None:
    """The categories that occur, in order; None for numbers."""
    return values.remove_unused_categories().categories.tolist() if isinstance(values, pd.Categorical) else None


@dataclass(frozen=True)
class Design:
    """A formula with all that it learnt from the data, as plain values."""

    formula: str
    terms: tuple[str, ...]
    levels: dict[str, list[Any] | None]  # Of each variable; None for a number.
    transforms: dict[str, Any]  # formulaic's state, such as the mean that center(x) subtracts.
    categories: dict[str, list[Any]]  # Of each categorical factor.

    @classmethod
    def learn(cls, formula: str, covariates: Covariates, rows: int, levels: dict[str, Any] | None = None) -> "Design":
        """Learn from covariates that have no missing values; their levels too, unless given."""
        parsed = parse(formula)
        if levels is None:
            levels = {name: levels_of(covariates[name]) for name in parsed.variables}
        if parsed.plain_terms is not None and not any(levels.values()):
            check_design_columns(formula, len(parsed.plain_terms))
            return cls(formula, tuple(INTERCEPT if t == "1" else t for t in parsed.plain_terms), levels, {}, {})
        for term in parsed.formula:  # Refuse before a huge matrix is built.
            names = {name for factor in term.factors for name, _ in variable_uses(factor)}
            check_design_columns(formula, math.prod(len(levels[name] or "..") - 1 for name in names))
        if constant := [name for name, found in levels.items() if found is not None and len(found) < 2]:
            raise DataError(f"Covariate {constant[0]!r} has one value, so it is collinear with the intercept.")
        spec = cls(formula, (), levels, {}, {})._matrix(covariates, rows).model_spec
        check_design_columns(formula, len(spec.column_names))
        categories = {
            factor: pd.Index(state["categories"]).tolist()
            for factor, (_, state) in spec.encoder_state.items()
            if "categories" in state
        }
        return cls(formula, tuple(spec.column_names), levels, spec.transform_state, categories)

    def with_terms(self, example: Covariates) -> "Design":
        """This design with its terms named afresh, from one row, after a change to its categories."""
        if not self.categories:
            return self
        terms = tuple(self._matrix(example, 1).model_spec.column_names)
        check_design_columns(self.formula, len(terms))
        return replace(self, terms=terms)

    def _matrix(self, covariates: Covariates, rows: int) -> Any:
        """formulaic's model matrix, from what has been learnt so far."""
        frame = pd.DataFrame({name: covariates[name] for name in self.levels}, index=pd.RangeIndex(rows))
        for name, levels in self.levels.items():
            if levels is not None:
                found = covariates[name].remove_unused_categories()
                _refuse_unseen(f"Covariate {name!r}", found.categories.tolist(), levels)
                codes = np.array([levels.index(level) for level in found.categories.tolist()], np.int32)
                frame[name] = pd.Categorical.from_codes(codes.take(found.codes), levels)
        spec = ModelSpec(
            parse(self.formula).formula,
            na_action="ignore",
            output="numpy",
            transform_state=copy.deepcopy(self.transforms),
            encoder_state={f: (Factor.Kind.CATEGORICAL, {"categories": v}) for f, v in self.categories.items()},
        )
        try:
            with np.errstate(all="ignore"):
                return spec.get_model_matrix(frame, context={"C": _strict_categories})
        except Exception as error:  # A formula is arbitrary Python.
            cause = error if isinstance(error, DataError) else error.__cause__
            if isinstance(cause, DataError):
                raise cause from None
            raise DataError(f"Cannot evaluate the formula {self.formula!r}: {first_line(error)}") from None

    def columns(self, covariates: Covariates, rows: int, positions: Array | None = None) -> dict[str, Array]:
        """The values of each term but the intercept. `positions` are the rows' places, for messages."""
        if parse(self.formula).plain_terms is not None and not self.categories:
            return {term: covariates[term] for term in self.terms if term != INTERCEPT}
        matrix = np.asarray(self._matrix(covariates, rows), np.float64)
        for term, values in zip(self.terms, matrix.T, strict=True):
            if len(bad := np.flatnonzero(~np.isfinite(values))):
                where = rows_at(bad if positions is None else positions[bad])
                raise DataError(f"The term {term!r} is not finite in {where}. Change the formula or those rows.")
        return {term: values for term, values in zip(self.terms, matrix.T, strict=True) if term != INTERCEPT}
