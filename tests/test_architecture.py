import ast
from importlib import import_module, resources
from pathlib import Path

import pytest

import hazardcore as hc

PACKAGE = Path(hc.__file__).parent
LAYERS = [
    *("errors", "arrays", "progress", "kernels", "io", "data", "forecast", "datasets", "inference", "estimation"),
    *("storage", "fitting", "states", "models", "evaluation", "plot", "report", "cli", "__main__"),
]


def imported_by(path):
    """The dotted name of everything that a module imports, anywhere in it."""
    here = path.relative_to(PACKAGE.parent).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = [*here[: len(here) - node.level + 1]] * bool(node.level) + (node.module or "").split(".")
            yield from ([*filter(None, base), alias.name] for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    paths = [*PACKAGE.glob(f"{layer}/*.py"), *PACKAGE.glob(f"{layer}.py")]
    assert paths
    for path in paths:
        for name in imported_by(path):
            if name[0] == "hazardcore":
                used = hc._HOMES.get(name[1], name[1]).split(".")[0]
                assert used.startswith("_") or LAYERS.index(used) <= LAYERS.index(layer), f"{path.name}: {name}"
            assert layer != "kernels" or name[0] not in ("pandas", "formulaic"), f"{path.name}: {name}"


def test_every_part_of_the_package_has_a_layer():
    assert {path.stem for path in PACKAGE.iterdir() if not path.name.startswith(("_", "py."))} <= set(LAYERS)


def test_kernels_import_each_other_in_the_form_that_the_cache_follows():
    for path in PACKAGE.glob("kernels/*.py"):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and node.level == 1:
                assert node in tree.body and node.module, path.name


def test_type_checkers_see_every_public_name():
    declared = {
        name[-1]: ".".join(name[1:-1]) for name in imported_by(PACKAGE / "__init__.py") if name[0] == "hazardcore"
    }
    assert declared == hc._HOMES
    assert all(
        getattr(hc, name) is getattr(import_module(f"hazardcore.{home}"), name) for name, home in declared.items()
    )
    assert resources.files("hazardcore").joinpath("py.typed").is_file()


def test_the_api_page_lists_every_public_name():
    page = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in [*hc.__all__, *hc.plot.__all__, *hc.datasets.__all__] if name not in page] == []
