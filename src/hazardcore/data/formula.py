"""Parses formulas and finds the columns that they use. Nothing in a formula is run."""

import ast
import contextlib
import functools
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

from formulaic import Formula, SimpleFormula
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import ASTNode, Factor, Term

from ..errors import DataError
from .formula_code import Code, function_of
from .formula_names import StandIns, with_guesses_quoted
from .syntax_race import retried

INTERCEPT = "Intercept"

_MOST_PRODUCTS = 2_000_000  # That formulaic may try, to expand (a + b + c)**n.


class Parsed(NamedTuple):
    formula: Any  # formulaic's, which only looks up the value of each factor by its label.
    factors: dict[str, str | Code]  # By label: the name of a column, or code.
    variables: tuple[str, ...]
    wrapped: frozenset[str]  # Variables that appear only as C(variable).
    plain_terms: tuple[str, ...] | None  # The terms, if each is 1 or a bare variable.
    idle_powers: tuple[tuple[str, int], ...]  # Such as x^2, which is x.

    @property
    def codes(self) -> list[Code]:
        return [factor for factor in self.factors.values() if isinstance(factor, Code)]

    @property
    def offsets(self) -> list[str]:
        """The terms whose coefficient is 1."""
        return [code.label for code in self.codes if function_of(code.tree) == "offset"]

    def factors_using(self, names: Collection[str]) -> list[str]:
        def uses(factor: str | Code) -> Collection[str]:
            return [factor] if isinstance(factor, str) else factor.columns.values()

        return [label for label, factor in self.factors.items() if any(name in names for name in uses(factor))]


def first_line(error: Exception) -> str:
    return str(error).strip().splitlines()[0] if str(error).strip() else type(error).__name__


def has_response(text: str) -> bool:
    """Whether something stands left of a "~". formulaic would run it, merely to parse the formula."""
    with contextlib.suppress(Exception):  # What has no tokens is never parsed.
        tokens = list(tokenize(StandIns(text).text))
        tildes = [k for k, token in enumerate(tokens) if token.kind.value == "operator" and "~" in token.token]
        return bool(tildes) and (tildes != [0] or tokens[0].token.rfind("~") > 0)
    return False


def _idle_powers(node: Any, names: StandIns) -> Iterator[tuple[str, int]]:
    """The powers of one term. In a formula a power crosses terms with each other, and so leaves one as it is."""
    if not isinstance(node, ASTNode):
        return
    for argument in node.args:
        yield from _idle_powers(argument, names)
    if node.operator.symbol in ("^", "**") and (power := getattr(node.args[1], "token", "")).isdigit():
        terms = list(node.args[0].to_terms())
        if len(terms) ** min(int(power), 64) * int(power) > _MOST_PRODUCTS:
            raise ValueError(f"the power {power} is too high. It crosses terms; a column's power is I(x**{power}).")
        if len(terms) == 1 and int(power) > 1:
            yield names.label(" * ".join(factor.expr for factor in terms[0].factors)), int(power)


@retried
def _read(text: str) -> Parsed | None:
    """None if it is not a list of covariates."""
    if has_response(text):
        return None
    names = StandIns(text)
    has_powers = "^" in text or "**" in text
    idle_powers = tuple(_idle_powers(DefaultFormulaParser().get_ast(names.text), names)) if has_powers else ()
    formula = Formula(names.text)
    if not isinstance(formula, SimpleFormula) or not len(formula):
        return None
    kinds = {factor.expr: factor.eval_method.value for term in formula for factor in term.factors}
    codes = {expr: Code(expr, names) for expr, kind in kinds.items() if kind == "python"}
    labels = {expr: code.label for expr, code in codes.items()}
    taken = {*labels.values(), *(expr for expr, kind in kinds.items() if kind == "literal")}
    columns = {expr: names.restored(expr) for expr, kind in kinds.items() if kind == "lookup"}
    labels |= {expr: f"`{name}`" if name in taken or name == "1" else name for expr, name in columns.items()}
    factors = {labels[expr]: codes.get(expr) or columns[expr] for expr in kinds if expr in labels}
    terms = dict.fromkeys(
        Term(Factor(labels[f.expr], eval_method="lookup") if f.expr in labels else f for f in term.factors)
        for term in formula
    )
    uses = [use for f in factors.values() for use in (f.uses() if isinstance(f, Code) else [(f, False)])]
    variables = tuple(dict.fromkeys(name for name, _ in uses))
    wrapped = frozenset(name for name in variables if (name, False) not in uses)
    is_plain = all(len(term.factors) == 1 for term in terms) and all(k == v != INTERCEPT for k, v in factors.items())
    plain_terms = tuple(term.factors[0].expr for term in terms) if is_plain else None
    parsed = Parsed(SimpleFormula(list(terms)), factors, variables, wrapped, plain_terms, idle_powers)
    is_crossed = any(len(term.factors) > 1 and f.expr in parsed.offsets for term in terms for f in term.factors)
    is_lost = sum(token.token.startswith("offset(") for token in tokenize(names.text)) > len(parsed.offsets)
    if (
        is_crossed
        or is_lost
        or any(function_of(n) == "offset" for c in parsed.codes for n in list(ast.walk(c.tree))[1:])
    ):
        raise ValueError("offset() must be a term of its own, added once to the others, as in 'x + offset(0.3 * z)'")
    return parsed


def _makes_sense(text: str) -> bool:
    try:
        return (parsed := _read(text)) is not None and all(code.is_meaningful for code in parsed.codes)
    except Exception:
        return False


def backtick_advice(text: str) -> str:
    """A sentence with the corrected formula, if backticks would mend it."""
    guess = with_guesses_quoted(text, _makes_sense)
    is_mended = guess != text and _makes_sense(guess)
    return f" A column's name with spaces or signs needs backticks: {guess!r}." if is_mended else ""


def parse(text: str) -> Parsed:
    if not isinstance(text, str):
        raise DataError(f"A formula must be text such as '1' or 'bridge + traffic', not {text!r}.")
    return _parse(text)


@functools.lru_cache(maxsize=1024)
def _parse(text: str) -> Parsed:
    try:
        parsed = _read(text)
    except Exception as error:  # formulaic lets Python's own syntax errors through.
        cause = StandIns(text).restored(first_line(error)).rstrip(".")
        raise DataError(f"Cannot read the formula {text!r}: {cause}.{backtick_advice(text)}") from None
    if parsed is None:
        raise DataError(
            f"The formula {text!r} must list covariates only, such as '1' or 'bridge + traffic'.{backtick_advice(text)}"
        )
    return parsed
