"""The Python code of a factor: which of its names are columns, and which of its parts may look at other rows."""

import ast
import builtins
from collections.abc import Callable, Iterator
from functools import cached_property
from types import CodeType
from typing import Any

import numpy as np
import pandas as pd

from .formula_names import StandIns
from .formula_transforms import CONTRASTS, LIBRARY, SCALINGS, STATEFUL

_MODULES = ("np", "contr")
_TYPES = ("float", "int", "str", "bool")
_ROW_FUNCTIONS = {"I", "offset", "abs", "np.clip", "np.round"}
_ROW_METHODS = {"abs", "astype", "between", "clip", "round"}
_TAKE_A_TYPE = {"apply", "array", "asarray", "astype", "map", "to_numpy", "transform", "vectorize"}
_TAKE_A_LENGTH = {"np.full", "np.ones", "np.zeros"}
_SCOPES = ast.Lambda | ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp


def function_of(node: ast.AST) -> str:
    """The name of what a node calls, such as "np.log"; empty unless it is a call."""
    return ast.unparse(node.func) if isinstance(node, ast.Call) else ""


def _library_names(tree: ast.AST) -> Iterator[ast.AST]:
    """The names that are not columns. Their place decides, so that a column may be called anything."""
    bare = {node.func for node in ast.walk(tree) if isinstance(node, ast.Call) and not node.args}
    for node in ast.walk(tree):
        match node:
            case ast.Attribute(value=ast.Name(id=module) as name, attr=member) if module in _MODULES:
                is_own = hasattr(LIBRARY[module], member) and not (module == "np" and node in bare)  # Not np.max().
                if is_own or not hasattr(pd.Series, member):
                    yield name
            case ast.Call(func=function, args=given, keywords=named):
                yield function
                options = {option.arg: option.value for option in named}
                types = [*given * (getattr(function, "attr", "") in _TAKE_A_TYPE), options.get("dtype")]
                contrasts = [*given[1:2], options.get("contrasts")] * (function_of(node) == "C")
                for places, known in ((types, _TYPES), (contrasts, CONTRASTS)):
                    yield from (name for name in places if isinstance(name, ast.Name) and name.id in known)


class Code:
    """One factor, such as `np.log(x / x.max())`."""

    def __init__(self, text: str, names: StandIns) -> None:
        self.tree, self._names = ast.parse(text.strip(), mode="eval").body, names
        library = set(_library_names(self.tree))
        found = [node for node in ast.walk(self.tree) if isinstance(node, ast.Name) and node not in library]
        self.columns: dict[ast.AST, str] = {node: names.restored(node.id) for node in found}
        self._aliases = {node.id: f"_column_{node.id}" for node in found}
        self.label = self.spelt(self.tree)

    def spelt(self, node: ast.AST) -> str:
        return self._names.label(ast.unparse(node))

    def uses_columns(self, node: ast.AST) -> bool:
        return any(part in self.columns for part in ast.walk(node))

    def uses(self) -> list[tuple[str, bool]]:
        """Each use of a column, and whether it is as C(column)."""
        calls = [node for node in ast.walk(self.tree) if isinstance(node, ast.Call) and function_of(node) == "C"]
        return [(name, any(node in call.args[:1] for call in calls)) for node, name in self.columns.items()]

    @cached_property
    def is_meaningful(self) -> bool:
        """False of `width(m)`, `width[m]` and `I(road.width)`, where a column's name was read as code."""
        for node in ast.walk(self.tree):
            match node:
                case ast.Call(func=ast.Name(id=name)) if name not in LIBRARY and not hasattr(builtins, name):
                    return False
                case ast.Attribute(value=value, attr=name) if value in self.columns and not hasattr(pd.Series, name):
                    return False
                case ast.Subscript(value=ast.Name(), slice=ast.Name()):
                    return False
        return True

    def _is_row_wise_call(self, call: ast.Call) -> bool:
        name, arguments = function_of(call), [*call.args, *(option.value for option in call.keywords)]
        if not all(map(self.is_row_wise, arguments)):
            return False
        if isinstance(call.func, ast.Attribute) and self.uses_columns(call.func):
            return call.func.attr in _ROW_METHODS and self.is_row_wise(call.func.value)
        if name in SCALINGS and any(map(self.transforms_in, arguments)):
            return False  # One transform learns from another, which matters when partitions are pooled.
        if name in (*STATEFUL, *CONTRASTS, "C") or name.startswith("contr."):
            return not any(map(self.uses_columns, arguments[1:]))
        function = vars(np).get(name[3:]) if name.startswith("np.") else LIBRARY.get(name)
        is_elementwise = isinstance(function, np.ufunc) and function.signature is None
        return is_elementwise or name in _ROW_FUNCTIONS or (name == "np.where" and len(arguments) == 3)

    def is_row_wise(self, node: ast.AST) -> bool:
        """Whether it is known to take each row alone. This only spares common formulas a trial."""
        match node:
            case ast.Name() | ast.Constant():
                return True
            case ast.Attribute() | ast.List() | ast.Tuple():
                return not self.uses_columns(node)
            case ast.UnaryOp(operand=operand):
                return self.is_row_wise(operand)
            case ast.BinOp(left=left, op=operator, right=right) if not isinstance(operator, ast.MatMult):
                return self.is_row_wise(left) and self.is_row_wise(right)
            case ast.Compare(left=left, ops=[operator], comparators=[right]):
                return not isinstance(operator, ast.In | ast.NotIn) and all(map(self.is_row_wise, (left, right)))
            case ast.Call():
                return self._is_row_wise_call(node)
        return False

    @cached_property
    def needs_trial(self) -> bool:
        return not self.is_row_wise(self.tree)

    @staticmethod
    def transforms_in(node: ast.AST) -> list[ast.Call]:
        return [part for part in ast.walk(node) if isinstance(part, ast.Call) and function_of(part) in STATEFUL]

    @cached_property
    def suspects(self) -> dict[ast.AST, str]:
        """The parts that may prove to be statistics, each with its text."""
        found, waiting = dict[ast.AST, str](), list[ast.AST]([self.tree])
        while waiting:
            node = waiting.pop()
            if isinstance(node, _SCOPES) or not self.uses_columns(node) or self.is_row_wise(node):
                continue
            if isinstance(node, ast.Call | ast.Attribute | ast.Subscript):
                found[node] = self.spelt(node)
            if not isinstance(node, ast.Call):
                waiting += ast.iter_child_nodes(node)
            else:  # The length in np.zeros(len(x)) is that of the table at hand.
                given = node.args[function_of(node) in _TAKE_A_LENGTH :]
                waiting += [*ast.iter_child_nodes(node.func), *given, *node.keywords]
        return found

    def _with_hooks(self, node: Any) -> Any:
        """A copy that calls `_transform` for each transform, and `_suspect` in place of each suspect."""
        if not isinstance(node, ast.AST):
            return [self._with_hooks(item) for item in node] if isinstance(node, list) else node
        copy: Any = type(node)(**{field: self._with_hooks(value) for field, value in ast.iter_fields(node)})
        if node in self.columns:
            copy.id = self._aliases[copy.id]
        elif isinstance(node, ast.arg):
            copy.arg = self._aliases.get(node.arg, node.arg)
        elif function_of(node) in STATEFUL:
            about = function_of(node), self._names.key(ast.unparse(node)), self.spelt(node)
            copy = ast.Call(ast.Name("_transform", ast.Load()), [*map(ast.Constant, about), *copy.args], copy.keywords)
        if node in self.suspects:
            later = ast.Lambda(ast.arguments([], [], None, [], [], None, []), copy)
            copy = ast.Call(ast.Name("_suspect", ast.Load()), [ast.Constant(self.suspects[node]), later], [])
        return copy

    def _compile(self, node: ast.AST) -> CodeType:
        return compile(ast.fix_missing_locations(ast.Expression(self._with_hooks(node))), "<formula>", "eval")

    @cached_property
    def _compiled(self) -> CodeType:
        return self._compile(self.tree)

    def run(
        self,
        columns: dict[str, pd.Series],
        transform: Callable[..., Any] | None = None,
        suspect: Callable[[str, Callable[[], Any]], Any] | None = None,
        part: ast.AST | None = None,
    ) -> Any:
        """The value of the factor, or of a `part` of it."""
        scope = {alias: columns[self._names.restored(name)] for name, alias in self._aliases.items()}
        code = self._compiled if part is None else self._compile(part)
        return eval(code, {**LIBRARY, **scope, "_transform": transform, "_suspect": suspect})
