"""Design matrices. formulaic builds them, but is never allowed to drop a row or to hide a category."""

import ast
import contextlib
import math
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec, SimpleFormula
from formulaic.parser.types import Factor

from ..arrays import Array
from ..errors import DataError, rows_at, warn
from .columns import Columns
from .formula import INTERCEPT, first_line, parse
from .formula_code import Code, function_of
from .formula_factors import Table, evaluate_factor, learn_factor
from .formula_names import StandIns, normalised, with_columns_quoted
from .formula_transforms import STATEFUL, least_columns, refuse_unseen
from .limits import check_design_columns
from .strata import numbered
from .syntax_race import retried

__all__ = ["INTERCEPT", "Covariates", "Design", "levels_of", "missing_rows", "read_covariates"]

_FEW_ROWS = 2000

Covariates = dict[str, Any]  # Each variable as floats or as a pandas Categorical.


def _check_names(columns: Columns, formula: str, is_new: bool) -> None:
    """Point out a name of the table that the formula holds, but reads as code."""
    if formula == "1" or (quoted := with_columns_quoted(formula, columns.frame.columns)) == formula:
        return
    parsed = parse(formula)
    try:
        meant = set(parse(quoted).variables)
    except DataError:
        return
    advice = f"The formula {formula!r} reads a column's name as code. To use the column, add backticks: {quoted!r}."
    try:
        for name in set(parsed.variables) - meant:
            columns.find(name)
    except DataError:
        raise DataError(advice) from None
    if not all(code.is_meaningful for code in parsed.codes):
        raise DataError(advice)
    if is_new and meant - set(parsed.variables):
        warn(advice)


def read_covariates(columns: Columns, formulas: Iterable[str], designs: Iterable["Design"] = ()) -> Covariates:
    """The variables that formulas use, each of the kind that it has in `designs` if it is in one."""
    formulas, designs = list(formulas), list(designs)
    parsed = [parse(formula) for formula in formulas]
    for text, formula in dict(zip(formulas, parsed, strict=True)).items():
        _check_names(columns, text, is_new=not designs)
        if "pd" in formula.variables and not all(code.is_meaningful for code in formula.codes):
            raise DataError(f"The formula {text!r} cannot use pd. Compute that term as a column first, and name it.")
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


def _is_used(values: pd.Categorical) -> Array:
    """Whether each category occurs. pandas would sort the rows to find out."""
    is_used = np.zeros(len(values.categories) + 1, bool)
    is_used[values.codes] = True
    return is_used[:-1]


def levels_of(values: Any) -> list[Any] | None:
    """The categories that occur, in order; None for numbers."""
    return values.categories[_is_used(values)].tolist() if isinstance(values, pd.Categorical) else None


def _foreseen_width(factor: str | Code, levels: dict[str, Any]) -> int:
    """A lower bound on a factor's columns, from its text alone."""
    if isinstance(factor, str):
        return len(levels[factor] or "..") - 1
    if isinstance(call := factor.tree, ast.Call) and function_of(call) in STATEFUL:
        with contextlib.suppress(ValueError, TypeError):  # Arguments that are not literal are checked when they run.
            named = {option.arg: ast.literal_eval(option.value) for option in call.keywords}
            return least_columns(function_of(call), [ast.literal_eval(given) for given in call.args[1:]], named)
    return 1


def _is_text(values: Any) -> bool:
    return isinstance(values, pd.Series | pd.Categorical) and values.dtype.kind == "O"


def _width(values: Any) -> int:
    """A lower bound on a factor's columns, from its values."""
    about, values = getattr(values, "__formulaic_metadata__", None), getattr(values, "__wrapped__", values)
    if _is_text(values) or (about and about.kind is Factor.Kind.CATEGORICAL):
        return len(pd.unique(pd.Series(values))) - 1
    return len(values) - 1 if isinstance(values, dict) else math.prod(np.shape(values)[1:])


def _rows_of_each_level(factors: dict[str, Any]) -> Array | None:
    """Some rows from which the same columns are learnt as from all, unless code makes categories of its own."""
    rows = [np.zeros(1, np.int64)]
    for factor in factors.values():
        about, values = getattr(factor, "__formulaic_metadata__", None), getattr(factor, "__wrapped__", factor)
        if isinstance(dtype := getattr(values, "dtype", None), pd.CategoricalDtype):
            rows.append(numbered(pd.Categorical(values).codes.astype(np.int32) + 1)[1])
        elif (about and about.kind is Factor.Kind.CATEGORICAL) or not (isinstance(values, dict) or dtype == np.float64):
            return None
    return np.unique(np.concatenate(rows)) if len(rows) > 1 else None


def _check_size(formula: str, widths: dict[str, int]) -> None:
    """Refuse before a huge matrix is built."""
    terms = parse(formula).formula
    check_design_columns(formula, sum(math.prod(widths.get(f.expr, 1) for f in term.factors) for term in terms))


def _term_names(spec: Any) -> tuple[str, ...]:
    names = [(name, part.term.degree) for part in spec.structure for name in part.columns]
    return tuple(f"`{name}`" if name == INTERCEPT and uses_columns else name for name, uses_columns in names)


def _finite(columns: dict[str, Array], positions: Array | None) -> dict[str, Array]:
    """Without the intercept."""
    for term, values in columns.items():
        if len(bad := np.flatnonzero(~np.isfinite(values))):
            where = rows_at(bad if positions is None else positions[bad])
            raise DataError(f"The term {term!r} is not finite in {where}. Change the formula or those rows.")
    return {term: values for term, values in columns.items() if term != INTERCEPT}


@contextlib.contextmanager
def _evaluating(formula: str) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except DataError:
        raise
    except Exception as error:  # A formula is arbitrary Python.
        cause = StandIns(formula).restored(first_line(error)).rstrip(".")
        hint = " A power is written with **, as in I(x**2)." * ("^" in formula and "xor" in cause)
        raise DataError(f"Cannot evaluate the formula {formula!r}: {cause}.{hint}") from None


@dataclass(frozen=True)
class Design:
    """A formula with all that it learnt from the data, as plain values."""

    formula: str
    terms: tuple[str, ...]
    levels: dict[str, list[Any] | None]  # Of each variable; None for a number.
    transforms: dict[str, Any]  # Such as the mean that center(x) subtracts, and the x.max() in a factor.
    categories: dict[str, list[Any]]  # Of each categorical factor.
    clocks: tuple[str, ...] = ()  # The variables that grow by one a year.

    def __post_init__(self) -> None:
        if not self.formula.isascii():  # Earlier saved fits hold a name inside code as Python normalises it.
            variables = parse(self.formula).variables
            keys = {name: name if name in self.levels else normalised(name) for name in variables}
            if set(keys.values()) <= set(self.levels):
                object.__setattr__(self, "levels", {name: self.levels[key] for name, key in keys.items()})

    @classmethod
    def learn(cls, formula: str, covariates: Covariates, rows: int, levels: dict[str, Any] | None = None) -> "Design":
        """Learn from covariates that have no missing values; their levels too, unless given."""
        parsed = parse(formula)
        for term, power in parsed.idle_powers:
            base = f"({term})" if " * " in term else term
            warn(
                f"In the formula {formula!r}, {base} to the power {power} means just {term}, because ^ and ** cross "
                f"terms with each other. For the power itself, write I({base}**{power})."
            )
        if levels is None:
            levels = {name: levels_of(covariates[name]) for name in parsed.variables}
        if parsed.plain_terms is not None and not any(levels.values()):
            check_design_columns(formula, len(parsed.plain_terms))
            return cls(formula, tuple(INTERCEPT if t == "1" else t for t in parsed.plain_terms), levels, {}, {})
        _check_size(formula, {label: _foreseen_width(factor, levels) for label, factor in parsed.factors.items()})
        if constant := [name for name, found in levels.items() if found is not None and len(found) < 2]:
            raise DataError(f"Covariate {constant[0]!r} has one value, so it is collinear with the intercept.")
        design = cls(formula, (), levels, {}, {})
        with _evaluating(formula):
            values = design._factors(covariates, lambda code, table: learn_factor(code, table, rows, design.transforms))
            _check_size(formula, {label: _width(factor) for label, factor in values.items()})
            if rows > _FEW_ROWS and (some := _rows_of_each_level(values)) is not None:
                examples, rows = {name: covariates[name][some] for name in levels}, len(some)
                values = design._known_factors(examples, rows, some)
            spec = design._matrix(values, rows).model_spec
        check_design_columns(formula, len(spec.column_names))
        categories = {
            factor: pd.Index(state["categories"]).tolist()
            for factor, (_, state) in spec.encoder_state.items()
            if "categories" in state
        }
        return replace(design, terms=_term_names(spec), categories=categories)

    def with_terms(self, example: Covariates) -> "Design":
        """This design with its terms named afresh, from one row, after a change to its categories."""
        if not self.categories:
            return self
        with _evaluating(self.formula):
            terms = _term_names(self._matrix(self._known_factors(example, 1, None), 1).model_spec)
        check_design_columns(self.formula, len(terms))
        return replace(self, terms=terms)

    def _factors(
        self, covariates: Covariates, evaluate: Callable[[Code, Table], Any], only: list[str] | None = None
    ) -> dict[str, Any]:
        """The values of each factor, or of `only` some, by its label."""
        table = {}
        for name, levels in self.levels.items():
            if only is not None and not set(only).intersection(parse(self.formula).factors_using([name])):
                continue
            values = covariates[name]
            if levels is not None:
                refuse_unseen(f"Covariate {name!r}", values.categories[_is_used(values)].tolist(), levels)
                place = {level: k for k, level in enumerate(levels)}
                codes = np.array([place.get(level, -1) for level in values.categories.tolist()], np.int32)
                values = pd.Categorical.from_codes(codes.take(values.codes), levels)
            table[name] = pd.Series(values, name=name, copy=True)  # Code could write to it.
        factors = {label: f for label, f in parse(self.formula).factors.items() if only is None or label in only}
        return {label: table[f] if isinstance(f, str) else evaluate(f, table) for label, f in factors.items()}

    def _known_factors(
        self, covariates: Covariates, rows: int, positions: Array | None, only: list[str] | None = None
    ) -> dict[str, Any]:
        def evaluate(code: Code, table: Table) -> Any:
            places = range(rows) if positions is None else positions
            is_moving = any(name in self.clocks for name in code.columns.values())  # It will outrun any spline.
            values = evaluate_factor(code, table, rows, self.transforms, None if is_moving else places)
            if code.label in self.categories and _is_text(values) and not hasattr(values, "__wrapped__"):  # No C().
                refuse_unseen(code.label, pd.unique(values).tolist(), self.categories[code.label])
            return values

        return self._factors(covariates, evaluate, only)

    @retried
    def _matrix(self, factors: dict[str, Any], rows: int, spec: Any = None) -> Any:
        """formulaic's model matrix, with the categories learnt so far."""
        constants = {f: np.full(rows, factors[f]) for f in self.offsets if f in factors and not np.ndim(factors[f])}
        spec = spec or ModelSpec(
            parse(self.formula).formula,
            na_action="ignore",
            output="numpy",
            encoder_state={f: (Factor.Kind.CATEGORICAL, {"categories": v}) for f, v in self.categories.items()},
        )
        return spec.get_model_matrix(pd.DataFrame(index=pd.RangeIndex(rows)), context=factors | constants)

    def columns(self, covariates: Covariates, rows: int, positions: Array | None = None) -> dict[str, Array]:
        """The values of each term but the intercept. `positions` are the rows' places, for messages."""
        if parse(self.formula).plain_terms is not None and not self.categories:
            return {term: covariates[term] for term in self.terms if term != INTERCEPT}
        with _evaluating(self.formula):
            matrix = np.asarray(self._matrix(self._known_factors(covariates, rows, positions), rows), np.float64)
        return _finite(dict(zip(self.terms, matrix.T, strict=True)), positions)

    def columns_beyond(self, names: list[str], covariates: Covariates, rows: int, positions: Array) -> dict[str, Array]:
        """As `columns`, for only the terms that use a variable other than these."""
        others = parse(self.formula).factors_using([name for name in self.levels if name not in names])
        products = [term for term in parse(self.formula).formula if any(f.expr in others for f in term.factors)]
        example = {name: covariates[name][:1] for name in self.levels}
        return _finite(self._columns_of(products, covariates, rows, example, positions), positions)

    @cached_property
    def offsets(self) -> list[str]:
        return parse(self.formula).offsets

    @cached_property
    def moving_terms(self) -> list[str]:
        """The terms that change with a clock."""
        labels = "|".join(map(re.escape, parse(self.formula).factors_using(self.clocks)))
        return [term for term in self.terms if labels and re.search(rf"(^|:)({labels})($|:|\[)", term)]

    @property
    def _moving_products(self) -> list[Any]:
        """formulaic's terms, each of which may make several of ours."""
        parsed = parse(self.formula)
        return [t for t in parsed.formula if any(f.expr in parsed.factors_using(self.clocks) for f in t.factors)]

    @cached_property
    def moving_variables(self) -> list[str]:
        """All that the moving terms use."""
        labels = {factor.expr for term in self._moving_products for factor in term.factors}
        return [name for name in self.levels if labels.intersection(parse(self.formula).factors_using([name]))]

    def moving_columns(self, covariates: Covariates, rows: int, example: Covariates) -> dict[str, Array]:
        """The values of the moving terms alone, finite or not. `example` is one row of every variable."""
        return self._columns_of(self._moving_products, covariates, rows, example)

    def _columns_of(
        self,
        products: list[Any],
        covariates: Covariates,
        rows: int,
        example: Covariates,
        positions: Array | None = None,
    ) -> dict[str, Array]:
        """The values of the terms that some of formulaic's make."""
        labels = [factor.expr for term in products for factor in term.factors]
        with _evaluating(self.formula):
            factors = self._known_factors(covariates, rows, positions, labels)
            if len(labels) == len(products) and all(
                label in self.terms and np.ndim(factors[label]) for label in labels
            ):
                return {label: np.asarray(values, np.float64) for label, values in factors.items()}
            spec = self._matrix(self._known_factors(example, 1, None), 1).model_spec
            matrix = self._matrix(factors, rows, spec.subset(SimpleFormula(products)))
        return dict(zip(_term_names(matrix.model_spec), np.asarray(matrix, np.float64).T, strict=True))
