"""The allow-list for formulas in saved fits. formulaic evaluates a formula as Python."""

import ast
import keyword
import re

from formulaic.parser.algos.sanitize_tokens import sanitize_tokens
from formulaic.parser.algos.tokenize import tokenize

from ..errors import DataError
from .formula import first_line, parse, syntax_tree

MAX_LENGTH = 20_000

_STATEFUL = {"center", "scale", "standardize", "poly", "bs", "cr", "cs", "cc"}
_NUMPY = (
    "abs absolute arctan cbrt ceil clip cos digitize exp exp2 expm1 floor fmax fmin hypot isin log log10 log1p log2 "
    "logical_and logical_not logical_or maximum minimum power reciprocal rint round sign sin sqrt square tan tanh where"
)
_FUNCTIONS = {
    *_STATEFUL,
    *("C", "I", "abs", "exp", "exp2", "log", "log2", "log10", "Treatment", "Sum", "Poly", "Helmert", "Diff"),
    *(f"contr.{name}" for name in ("treatment", "SAS", "sum", "helmert", "diff", "poly")),
    *(f"np.{name}" for name in _NUMPY.split()),
}
_VALUES = {"np.pi", "np.e", "np.inf", *(name for name in _FUNCTIONS if name.startswith("contr."))}
_METHODS = {"abs", "astype", "between", "clip", "isin", "round"}
_ARITHMETIC = ast.Add | ast.Sub | ast.Mult | ast.Div | ast.FloorDiv | ast.Mod | ast.Pow | ast.BitAnd | ast.BitOr
_OPERATORS = {"+", "-", "*", "/", ":", "**", "^", "in"}
_LARGEST_POWER = 1000


class _Refused(Exception):
    """Holds the part of a formula that is not allowed."""


def _is_small_number(node: ast.AST) -> bool:
    node = node.operand if isinstance(node, ast.UnaryOp) else node
    return isinstance(node, ast.Constant) and isinstance(node.value, int | float) and abs(node.value) <= _LARGEST_POWER


def _uses_column(node: ast.AST) -> bool:
    functions = {call.func for call in ast.walk(node) if isinstance(call, ast.Call)}
    return any(isinstance(part, ast.Name) and part not in functions for part in ast.walk(node))


def _operands(node: ast.AST, stateful: bool) -> list[ast.expr]:
    """What remains to be checked inside an allowed node."""
    match node:
        case ast.Constant(value=str(text)):
            # formulaic pastes a stateful call's own text into more code, where a quote would end the string.
            if re.fullmatch(r"[\w .-]*" if stateful else r"[^`]*", text):
                return []
        case ast.Constant(value=None | int() | float()):
            return []
        case ast.Name(id=name) if not name.startswith("__"):
            return []
        case ast.Attribute() if ast.unparse(node) in _VALUES:
            return []
        case ast.List(elts=items) | ast.Tuple(elts=items):
            return items
        case ast.UnaryOp(operand=operand):
            return [operand]
        case ast.Compare(left=left, comparators=others):
            return [left, *others]
        case ast.BinOp(left=left, op=operator, right=right) if isinstance(operator, _ARITHMETIC):
            # 9**9**9 and [0] * 10**12 would exhaust the machine.
            repeats = any(isinstance(side, ast.List | ast.Tuple) for side in (left, right))
            is_tower = isinstance(operator, ast.Pow) and not _uses_column(node)
            if not repeats and (not is_tower or (_is_small_number(left) and _is_small_number(right))):
                return [left, right]
        case ast.Call(func=function, args=given, keywords=named) if all(k.arg and k.arg[0] != "_" for k in named):
            arguments = [*given, *(k.value for k in named)]
            if ast.unparse(function) in _FUNCTIONS:
                return arguments
            if isinstance(function, ast.Attribute) and function.attr in _METHODS:
                return [function.value, *arguments]
            raise _Refused(ast.unparse(function))
    raise _Refused(ast.unparse(node))


def _check_code(code: str) -> None:
    tree, quoted = syntax_tree(code)
    for name in quoted.values():
        # Otherwise formulaic could part the names from the code in other places than `syntax_tree` does.
        if re.search(r"""["'\\]""", name) or keyword.iskeyword(name) or name.startswith("__"):
            raise _Refused(f"`{name}`")
    waiting = [(tree.body, False)]
    while waiting:
        node, stateful = waiting.pop()
        stateful = stateful or (isinstance(node, ast.Call) and ast.unparse(node.func) in _STATEFUL)
        waiting += [(operand, stateful) for operand in _operands(node, stateful)]


def check_formula(text: str) -> None:
    """Refuse a formula that does more than arithmetic, comparisons and listed functions of columns."""
    if not isinstance(text, str) or len(text) > MAX_LENGTH:
        raise DataError(f"A saved formula must be text of at most {MAX_LENGTH:,} characters.")
    try:
        # Tokens come first, because merely parsing evaluates whatever stands left of a "~".
        for token in sanitize_tokens(tokenize(text)):
            if token.kind.value == "python":
                _check_code(token.token)
            elif token.kind.value == "operator" and token.token not in _OPERATORS and token.token.strip("+-*/: "):
                raise _Refused(token.token)
        for term in parse(text).formula:
            for factor in term.factors:
                if factor.eval_method.value == "python":
                    _check_code(factor.expr)
    except _Refused as refused:
        raise DataError(
            f"The formula {text!r} uses {str(refused)!r}, which a saved fit may not hold, because formulas run as "
            "Python. Compute that term as a column of the table, and name the column in the formula."
        ) from None
    except DataError:
        raise
    except Exception as error:  # formulaic lets Python's own syntax errors through.
        raise DataError(f"Cannot read the formula {text!r}: {first_line(error)}") from None
