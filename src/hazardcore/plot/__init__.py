"""Pictures of processes and fits. Each function takes a Matplotlib `Axes` as `ax`, and returns it."""

from importlib import import_module
from pkgutil import iter_modules
from typing import Any


def __getattr__(name: str) -> Any:
    for found in iter_modules(__path__):
        module = import_module(f".{found.name}", __name__)
        if name in getattr(module, "__all__", ()):
            return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
