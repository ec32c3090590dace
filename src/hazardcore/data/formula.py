"""Parses formulas and finds the columns that they use."""

import ast
import functools
import re
from typing import Any, NamedTuple

from formulaic import Formula, SimpleFormula

from ..errors import DataError


class Parsed(NamedTuple):
    formula: Any
    variables: tuple[str, ...]
    wrapped: frozenset[str]  # Variables that appear only as C(variable).
    plain_terms: tuple[str, ...] | None  # The terms, if each is 1 or a bare variable.


def first_line(error: Exception) -> str:
    return str(error).strip().splitlines()[0] if str(error).strip() else type(error).__name__


def syntax_tree(code: str) -> tuple[ast.Expression, dict[str, str]]:
    """A factor's Python code, with stand-ins for its back-quoted names, and the name behind each stand-in."""
    quoted: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        quoted[name := f"quoted_name_{len(quoted)}"] = match[1]
        return name

    return ast.parse(re.sub(r"`([^`]*)`", stand_in, code).strip(), mode="eval"), quoted


def variable_uses(factor: Any) -> list[tuple[str, bool]]:
    """Each use of a column in a factor, and whether it is as C(column).

    formulaic's own `required_variables` misses the arguments of stateful transforms such as center(x).
    """
    if factor.eval_method.value != "python":
        return [(factor.expr, False)] * (factor.eval_method.value == "lookup")
    tree, quoted = syntax_tree(factor.expr)
    calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call)]
    functions = {call.func for call in calls}
    wrapped = {call.args[0] for call in calls if ast.unparse(call.func) == "C" and call.args}
    return [
        (quoted.get(node.id, node.id), node in wrapped)
        for node in ast.walk(tree)
        if isinstance(node, ast.Name)
        and node not in functions
        and node.id not in ("np", "contr", "Treatment", "Sum", "Poly", "Helmert", "Diff", "float", "int")
    ]


def parse(text: str) -> Parsed:
    if not isinstance(text, str):
        raise DataError(f"A formula must be text such as '1' or 'bridge + traffic', not {text!r}.")
    return _parse(text)


@functools.lru_cache(maxsize=1024)
def _parse(text: str) -> Parsed:
    try:
        formula = Formula(text)
        factors = [factor for term in formula for factor in term.factors] if isinstance(formula, SimpleFormula) else []
        uses = [use for factor in factors for use in variable_uses(factor)]
    except Exception as error:  # formulaic lets Python's own syntax errors through.
        raise DataError(f"Cannot read the formula {text!r}: {first_line(error)}") from None
    if not factors:
        raise DataError(f"The formula {text!r} must list covariates only, such as '1' or 'bridge + traffic'.")
    variables = tuple(dict.fromkeys(name for name, _ in uses))
    wrapped = frozenset(name for name in variables if (name, False) not in uses)
    is_plain = len(factors) == len(formula) and all(f.eval_method.value == "lookup" or f.expr == "1" for f in factors)
    return Parsed(formula, variables, wrapped, tuple(f.expr for f in factors) if is_plain else None)
