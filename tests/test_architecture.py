import ast
import functools
import graphlib
from importlib import import_module, resources
from pathlib import Path

import pytest

import hazardcore as hc
from hazardcore.models.catalogue import CATALOGUE

PACKAGE = Path(hc.__file__).parent
LAYERS = [
    *("version", "errors", "arrays", "progress", "notebook"),
    *("kernels", "io", "data", "forecast", "datasets", "inference"),
    *(
        "estimation",
        "storage",
        "fitting",
        "states",
        "models",
        "evaluation",
        "planning",
        "plot",
        "report",
        "__init__",
        "cli",
    ),
    "__main__",
]
# Of named tuples, and of Numba, Dask and `sys`.
FOREIGN = {"_replace", "_make", "_asdict", "_fields", "_cache", "_rebuild", "_reduce", "_meta", "_getframe"}
SOURCES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): path.read_text(encoding="utf-8")
    for path in PACKAGE.rglob("*.py")
}
parsed = functools.cache(ast.parse)  # Each rule reads every file.


def imported(module, source):
    """The dotted name of everything that a module imports, anywhere in it and for whatever purpose."""
    here = ["hazardcore", *module.split(".")[:-1]]
    for node in ast.walk(parsed(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = here[: len(here) - node.level + 1] * bool(node.level) + (node.module or "").split(".")
            yield from ([*filter(None, base), alias.name] for alias in node.names)


def uses(sources):
    """The files that each file imports from."""

    def file_of(name):
        dotted = (".".join(name[:k] + end) for k in range(len(name), -1, -1) for end in ([], ["__init__"]))
        return next(module for module in dotted if module in sources)

    return {
        module: {file_of(name[1:]) for name in imported(module, source) if name[0] == "hazardcore"}
        for module, source in sources.items()
    }


def upward_imports(sources):
    rank = {module: LAYERS.index(module.split(".")[0]) for module in sources}
    return [(module, other) for module, used in uses(sources).items() for other in used if rank[other] > rank[module]]


def circles(sources):
    try:
        graphlib.TopologicalSorter(uses(sources)).prepare()
    except graphlib.CycleError as error:
        return error.args[1]
    return []


def uses_of_a_model(sources):
    """Only a model's pictures, the demo and the lists of models may name one."""
    allowed = ("models.", "plot.", "cli.demo", "__init__")
    return [
        (module, other)
        for module, used in uses(sources).items()
        for other in used
        if other.startswith("models.") and other != "models.catalogue" and not module.startswith(allowed)
    ]


def foreign_underscores(sources):
    found = []
    for module, source in sources.items():
        nodes, own = list(ast.walk(parsed(source))), set(FOREIGN)
        own |= {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        stored = [node for node in nodes if isinstance(getattr(node, "ctx", None), ast.Store)]
        own |= {getattr(node, "attr", None) or getattr(node, "id", None) for node in stored}
        used = {node.attr for node in nodes if isinstance(node, ast.Attribute)} - own
        used |= {part for name in imported(module, source) if name[0] == "hazardcore" for part in name}
        found += [(module, name) for name in used if name.startswith("_") and not name.endswith("__")]
    return found


def untyped_seams(sources):
    """Under `Any`, mypy would accept a misspelt attribute."""
    seams = {"fit", "model", "data", "kept", "forecaster", "problem", "record", "details", "source", "prior"}
    return [
        (module, name)
        for module, source in sources.items()
        if LAYERS.index(module.split(".")[0]) >= LAYERS.index("estimation")
        for node in ast.walk(parsed(source))
        if getattr(node, "annotation", None) and ast.unparse(node.annotation) == "Any"
        if (name := node.arg if isinstance(node, ast.arg) else ast.unparse(node.target)) in seams
    ]


RULES = {
    upward_imports: ("models.early.ridge", "from ...cli.console import say"),
    circles: ("models.early.ridge", "def late():\n    from .fit import EarlyFit"),
    uses_of_a_model: ("report.fit", "from ..models.early.fit import EarlyFit"),
    untyped_seams: ("report.fit", "def late(fit: Any): ..."),
    foreign_underscores: ("report.fit", "def late(fit):\n    return fit._sampled"),
}


@pytest.mark.parametrize("rule", RULES, ids=lambda rule: rule.__name__)
def test_the_source_keeps_the_rule(rule):
    assert rule(SOURCES) == []


@pytest.mark.parametrize("rule", RULES, ids=lambda rule: rule.__name__)
def test_a_breach_is_noticed(rule):
    module, code = RULES[rule]
    assert rule(SOURCES | {module: f"{SOURCES[module]}\n{code}\n"})


def test_kernels_know_no_tables_and_import_each_other_in_the_form_that_the_cache_follows():
    for module in (module for module in SOURCES if module.startswith("kernels.")):
        assert not {name[0] for name in imported(module, SOURCES[module])} & {"pandas", "formulaic"}, module
        tree = parsed(SOURCES[module])
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and node.level == 1:
                assert node in tree.body and node.module, module


def test_every_model_is_in_the_catalogue_and_is_exported():
    assert {entry.folder for entry in CATALOGUE} == {path.parent.name for path in PACKAGE.glob("models/*/model.py")}
    for entry in CATALOGUE:
        assert entry.model() is getattr(hc, entry.kind.model) and entry.model().kind is entry.kind and entry.rehearsal()
        assert list(entry.model()().arguments) == list(vars(entry.model()()))


def test_type_checkers_see_every_public_name():
    names = [name for name in imported("__init__", SOURCES["__init__"]) if name[0] == "hazardcore" and len(name) > 2]
    declared = {name[-1]: ".".join(name[1:-1]) for name in names if name[-1] != "__version__"}
    assert set(declared) == set(hc.__all__)
    for name, home in declared.items():
        assert getattr(hc, name) is getattr(import_module(f"hazardcore.{home}"), name)
    assert resources.files("hazardcore").joinpath("py.typed").is_file()
