"""Describes everything that a program can call: signatures, attributes and command-line flags.

Running this file prints the description. A release's is kept beside it, named by its commit, and never changed.
"""

import dataclasses
import inspect
import json
import warnings

import click
from saved import examples

import hazardcore as hc
from hazardcore.cli import main


def parameters(function):
    """[name, kind, default] of each; the default is its repr, or None if there is none."""
    found = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in found if p.name != "self"]


def members(cls):
    """The parameters of each method, and None for each attribute."""
    fields = [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    inherited = {name for base in (str, tuple, BaseException) if issubclass(cls, base) for name in dir(base)}
    names = [name for name in {*dir(cls), *fields} - inherited if not name.startswith("_")]
    found = {name: getattr(cls, name, None) for name in sorted(names)}
    return {name: parameters(member) if callable(member) else None for name, member in found.items()}


def results():
    """One of each kind of object that the library returns and that had no exported name."""
    fits = {name: examples.FITS[name]() for name in ("markov", "mixed", "discrete", "early", "weibull")}
    model, data = hc.MarkovHazard(), examples.ratings()
    return fits | {
        "bound": model.bind(data),
        "check": fits["markov"].check(),
        "selection": hc.select(model, data, [["coastal"], [], []], criterion="aic"),
        "consistency": hc.DiscreteMarkov().fit(data).consistency(repeats=0),
        "study": fits["discrete"].sample_size_study([100], repeats=2),
        "factors": fits["early"].explain(["age"]),
    }


def flags(command):
    described = {}
    for parameter in command.params:
        kind, choices = parameter.type.name, getattr(parameter.type, "choices", None)
        for spelling in [*parameter.opts, *parameter.secondary_opts]:
            described[spelling] = {
                "kind": "argument" if isinstance(parameter, click.Argument) else kind,
                "choices": choices and list(choices),
                "repeatable": parameter.multiple or parameter.nargs == -1,
                "required": parameter.required,
            }
    return described


def describe():
    named = {name: getattr(hc, name) for name in hc.__all__}
    for module in ("plot", "datasets"):
        named |= {f"{module}.{name}": getattr(getattr(hc, module), name) for name in getattr(hc, module).__all__}
    classes = {name: value for name, value in named.items() if inspect.isclass(value)}
    # Observations are made only by their `from_…` methods, and errors by the library.
    made = [name for name, cls in classes.items() if not issubclass(cls, Exception) and not hasattr(cls, "covariates")]
    with warnings.catch_warnings(action="ignore", category=hc.HazardcoreWarning):
        classes |= {f"<{name}>": type(value) for name, value in results().items()}
    return {
        "calls": {name: parameters(value) for name, value in named.items() if name in made or name not in classes},
        "classes": {name: members(cls) for name, cls in classes.items()},
        "commands": {name: flags(command) for name, command in {"": main, **main.commands}.items()},
    }


if __name__ == "__main__":
    entries = [(part, name, value) for part, named in describe().items() for name, value in named.items()]
    print("[\n" + ",\n".join(json.dumps(entry) for entry in entries) + "\n]")
