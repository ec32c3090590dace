"""The allow-list for formulas in saved fits. A formula's factors run as Python."""

import ast

from ..errors import DataError
from .formula import backtick_advice, has_response, parse
from .formula_code import Code
from .formula_transforms import CONTRASTS, STATEFUL

MAX_LENGTH = 20_000

_NUMPY = (
    "abs absolute arctan cbrt ceil clip cos digitize exp exp2 expm1 floor fmax fmin hypot isin log log10 log1p log2 "
    "logical_and logical_not logical_or maximum minimum power reciprocal rint round sign sin sqrt square tan tanh "
    "where amax amin average max mean median min percentile ptp quantile size std sum unique var "
    "nanmax nanmean nanmedian nanmin nanpercentile nanquantile nanstd nansum nanvar"
)
_FUNCTIONS = {
    *STATEFUL,
    *CONTRASTS,
    *("C", "I", "abs", "exp", "exp2", "log", "log2", "log10", "float", "int", "len", "max", "min", "round", "sum"),
    "offset",
    *(f"contr.{name}" for name in ("treatment", "SAS", "sum", "helmert", "diff", "poly")),
    *(f"np.{name}" for name in _NUMPY.split()),
}
_VALUES = {"np.pi", "np.e", "np.inf", *(name for name in _FUNCTIONS if name.startswith("contr."))}
_METHODS = {
    *("abs", "astype", "between", "clip", "isin", "round"),
    *("count", "max", "mean", "median", "min", "mode", "nunique", "quantile", "std", "sum", "unique", "var"),
}
_ARITHMETIC = ast.Add | ast.Sub | ast.Mult | ast.Div | ast.FloorDiv | ast.Mod | ast.Pow | ast.BitAnd | ast.BitOr
_LARGEST_POWER = 1000


class _Refused(Exception):
    """Holds the part of a formula that is not allowed."""


def _is_small_number(node: ast.AST) -> bool:
    node = node.operand if isinstance(node, ast.UnaryOp) else node
    return isinstance(node, ast.Constant) and isinstance(node.value, int | float) and abs(node.value) <= _LARGEST_POWER


def _operands(node: ast.AST, code: Code) -> list[ast.expr]:
    """What remains to be checked inside an allowed node."""
    match node:
        case ast.Constant(value=None | int() | float() | str()) | ast.Name():  # A name is a column, type or contrast.
            return []
        case ast.Attribute(value=column, attr="shape" | "size" | "values"):
            return [column]
        case ast.Subscript(value=ast.Attribute() | ast.Call() as statistic, slice=ast.Constant()):
            return [statistic]
        case ast.Subscript(value=column, slice=ast.Compare() | ast.BinOp() as condition):
            return [column, condition]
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
            is_tower = isinstance(operator, ast.Pow) and not code.uses_columns(node)
            if not repeats and (not is_tower or (_is_small_number(left) and _is_small_number(right))):
                return [left, right]
        case ast.Call(func=function, args=given, keywords=named) if all(k.arg and k.arg[0] != "_" for k in named):
            arguments = [*given, *(k.value for k in named)]
            if ast.unparse(function) in _FUNCTIONS:
                return arguments
            if isinstance(function, ast.Attribute) and function.attr in _METHODS:
                return [function.value, *arguments]
            raise _Refused(code.spelt(function))
    raise _Refused(code.spelt(node))


def check_formula(text: str) -> None:
    """Refuse a formula that does more than arithmetic, comparisons, and listed functions and statistics of columns."""
    if not isinstance(text, str) or len(text) > MAX_LENGTH:
        raise DataError(f"A saved formula must be text of at most {MAX_LENGTH:,} characters.")
    try:
        if has_response(text):
            raise _Refused("~")
        for code in parse(text).codes:  # These very trees are what runs.
            waiting = [code.tree]
            while waiting:
                waiting += _operands(waiting.pop(), code)
    except _Refused as refused:
        remedy = backtick_advice(text) or " Compute that term as a column of the table, and name it in the formula."
        raise DataError(
            f"The formula {text!r} uses {str(refused)!r}, which a saved fit may not hold, because formulas run as "
            f"Python.{remedy}"
        ) from None
