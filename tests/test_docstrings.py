"""Holds the docstrings to the reference pages, `docs/api/*.md`, which are the one list of what is public.

On those pages, `:members:` lists a class's methods and properties, and `:exclude-members:` its fields, which its
docstring describes under `Attributes:`. A class written as `Name()` is made only by the library, so has no `Args:`.
"""

import ast
import contextlib
import doctest
import inspect
import pkgutil
import re
import sys
import tempfile
import types
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hazardcore as hc

PACKAGE = Path(hc.__file__).parent
PAGES = "\n".join(page.read_text(encoding="utf-8") for page in sorted(Path(__file__).parents[1].glob("docs/api/*.md")))
ENTRY = re.compile(r"^\.\. auto(?:function|class|exception):: ([\w.]+)(\(\))?\n((?: +\S.*\n)*)", re.MULTILINE)
# The keywords are the user's own column names. `compare` takes any number of fits, under names of the user's choice.
STARRED = {"**covariates", "hazardcore.compare *fits", "hazardcore.compare **named"}
NEED_AN_EXAMPLE = [
    *("read_table", "Ratings.from_inspections", "Histories.from_inspections", "Counts.from_inspections"),
    *("AggregatedHazard", "MarkovHazard", "HiddenMarkovHazard", "DiscreteMarkov", "EarlyDeterioration", "WeibullLife"),
    *("StateFit.forecast", "StateFit.repair_table", "StateFit.time_to_damage", "backtest", "best_policy", "plan"),
    *("HazardProcess", "MarkovChain", "Weibull"),
]


def entries(pages):
    """(name, object, whether users call it, members) of each entry."""
    for name, library_made, options in ENTRY.findall(pages):
        lists = re.findall(r":(?:special-|exclude-)?members:([^:]*)", options)
        yield name, pkgutil.resolve_name(name), not library_made, re.findall(r"\w+", " ".join(lists))


def docstring(thing):
    """Its own, or that of a method that it overrides. What Python makes up for a class or a field does not count."""
    if inspect.isclass(thing):
        text = inspect.cleandoc(vars(thing).get("__doc__") or "")
        return "" if text.startswith(f"{thing.__name__}(") else text
    has_one = inspect.isroutine(thing) and callable(thing) or isinstance(thing, property | cached_property)
    return inspect.getdoc(thing) or "" if has_one else ""


def section(text, title):
    found = re.search(rf"^{title}:\n((?:(?: +.*)?\n)*)", text + "\n", re.MULTILINE)
    return found[1] if found else ""


def described(text, title):
    """The names that a section describes, with any stars."""
    return re.findall(r"^ {4}(\*{0,2}\w+)(?: \(.*?\))?:\s+\S", section(text, title), re.MULTILINE)


def call_faults(name, function, text):
    signature = inspect.signature(function)
    stars = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    taken = [stars.get(p.kind, "") + p.name for p in signature.parameters.values() if p.name != "self"]
    hidden = [word for word in taken if "*" in word and not {word, f"{name} {word}"} & STARRED]
    told = described(text, "Args")
    if hidden:
        yield f"{name} hides its arguments in {', '.join(hidden)}"
    if missing := [word for word in taken if word not in told + hidden]:
        yield f"{name} lacks under Args: {', '.join(missing)}"
    if extra := [word for k, word in enumerate(told) if word not in taken or word in told[:k]]:
        yield f"{name} has too much under Args: {', '.join(extra)}"
    gives_nothing = inspect.isclass(function) or signature.return_annotation in (None, "None")
    if not gives_nothing and not section(text, "Returns").strip():
        yield f"{name} has no Returns"


def has_member(cls, member):
    """A field may be only an annotation, or be set on `self`."""
    own = [base for base in cls.__mro__ if base.__module__ == cls.__module__ or "hazardcore" in base.__module__]
    return hasattr(cls, member) or any(
        member in inspect.get_annotations(base) or re.search(rf"self\.{member}\b", inspect.getsource(base))
        for base in own
    )


def member_faults(name, cls, member):
    thing = getattr(cls, member, None)
    text, is_field = docstring(thing), member in described(docstring(cls), "Attributes")
    if not has_member(cls, member):
        yield f"{name} does not exist"
    elif not text and not is_field:
        yield f"{name} has no docstring, and is not under its class's Attributes"
    elif text and is_field:
        yield f"{name} has a docstring, and is under its class's Attributes too"
    elif text and callable(thing):
        yield from call_faults(name, thing, text)


def faults(pages):
    listed, found = list(entries(pages)), []
    for name, thing, is_called, members in listed:
        if not (text := docstring(thing)):
            found.append(f"{name} has no docstring")
        elif is_called:
            found += call_faults(name, thing, text)
        if not inspect.isclass(thing):
            continue
        found += [
            f"{name}.{field} does not exist" for field in described(text, "Attributes") if not has_member(thing, field)
        ]
        for member in members:
            found += member_faults(f"{name}.{member}", thing, member)
            for heir_name, heir, *_ in listed:
                if inspect.isclass(heir) and issubclass(heir, thing) and overrides(heir, thing, member):
                    found += member_faults(f"{heir_name}.{member}", heir, member)
    return list(dict.fromkeys(found))


def overrides(heir, base, member):
    own, inherited = (inspect.getattr_static(cls, member, None) for cls in (heir, base))
    return own is not inherited and isinstance(own, types.FunctionType | classmethod | property | cached_property)


def unlisted(pages):
    names = {name for name, *_ in entries(pages)}
    exported = [f"{module.__name__}.{name}" for module in (hc, hc.plot, hc.datasets) for name in module.__all__]
    return [name for name in exported if name not in names]


def without_example(names):
    return [name for name in names if ">>>" not in docstring(pkgutil.resolve_name(f"hazardcore.{name}"))]


def failed_examples(source, path):
    """Doctest's account of each example in a file that fails. Each docstring starts in an empty folder."""
    runner, said = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE), []
    for node in ast.walk(ast.parse(source)):
        is_documented = isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef)
        if is_documented and ">>>" in (text := ast.get_docstring(node, clean=False) or ""):
            name, line = getattr(node, "name", "module"), node.body[0].lineno - 1
            examples = doctest.DocTestParser().get_doctest(text, {"hc": hc, "np": np, "pd": pd}, name, path, line)
            with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
                runner.run(examples, out=said.append)
            if pyplot := sys.modules.get("matplotlib.pyplot"):
                pyplot.close("all")
    return said


def refuse(found):
    if found:
        pytest.fail("\n".join(found), pytrace=False)


def test_the_reference_lists_every_exported_name():
    refuse(unlisted(PAGES))


def test_docstrings_explain_every_argument_and_result():
    refuse(faults(PAGES))


def test_the_main_names_have_an_example():
    refuse(without_example(NEED_AN_EXAMPLE))


@pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")
def test_examples_give_the_output_shown(monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "Agg")
    monkeypatch.setenv("COLUMNS", "120")
    sources = {str(path): path.read_text(encoding="utf-8") for path in sorted(PACKAGE.rglob("*.py"))}
    refuse([said for path, source in sources.items() if ">>>" in source for said in failed_examples(source, path)])


SOUND = '''
class Road:
    """A road.

    Args:
        length: In miles.

    Attributes:
        lanes: How many.
    """

    def __init__(self, length):
        self.lanes = 2

    @property
    def age(self):
        """In years."""

    def life(self, traffic, **covariates) -> float:
        """Its life.

        Args:
            traffic: Vehicles a day.
                note: this line only continues.
            **covariates: Any others.

        Returns:
            Years.

        Example:
            >>> float(np.sqrt(4))
            2.0
        """


class Lane(Road):
    """A lane."""

    def life(self, traffic, **covariates) -> float: ...
'''
LISTED = """
.. autoclass:: roads.Road
   :members: age,
      life
   :exclude-members: lanes

.. autoclass:: roads.Lane()
"""


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("", "", None),
        ('"""A lane."""', "", "roads.Lane has no docstring"),
        ('"""In years."""', "pass", "roads.Road.age has no docstring"),
        ("lanes: How many.", "", "roads.Road.lanes has no docstring"),
        (
            "lanes: How many.",
            "lanes: How many.\n        age: In years.",
            "roads.Road.age has a docstring, and is under",
        ),
        ("self.lanes = 2", "pass", "roads.Road.lanes does not exist"),
        ("self, length", "self, length, width", "roads.Road lacks under Args: width"),
        ("self, traffic, ", "self, ", "roads.Road.life has too much under Args: traffic"),
        ("Returns:", "Gives:", "roads.Road.life has no Returns"),
        ("**covariates", "**options", "roads.Road.life hides its arguments in **options"),
        ("self, length", "self, length, *more", "roads.Road hides its arguments in *more"),
        ("**covariates) -> float: ...", "side, **covariates) -> float: ...", "roads.Lane.life lacks under Args: side"),
    ],
)
def test_a_faulty_docstring_is_named(old, new, fault, tmp_path, monkeypatch):
    (path := tmp_path / "roads.py").write_text(SOUND.replace(old, new))
    monkeypatch.setitem(sys.modules, "roads", module := types.ModuleType("roads"))
    module.__file__ = str(path)
    exec(path.read_text(), vars(module))
    found = faults(LISTED)
    assert found[0].startswith(fault) if fault else found == []


def test_an_unlisted_name_and_a_missing_or_wrong_example_are_named():
    assert "hazardcore.plot.trace" in unlisted(PAGES.replace(".. autofunction:: hazardcore.plot.trace\n", ""))
    assert without_example(["Fit.aic"]) == ["Fit.aic"]
    assert failed_examples(SOUND, "roads.py") == []
    (said,) = failed_examples(SOUND.replace("2.0", "3.0"), "roads.py")
    assert '"roads.py", line 31, in life' in said
