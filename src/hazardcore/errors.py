"""The library's error and warning, and the phrases that its messages share."""

import contextlib
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from itertools import islice
from types import FrameType
from typing import Any

_PACKAGE = os.path.dirname(__file__) + os.sep
_COLLECTED: ContextVar[list[str] | None] = ContextVar("collected warnings", default=None)


class DataError(ValueError):
    """Input that cannot be used. The message names the cause and the remedy.

    It is a `ValueError`, and is raised for files, tables and arguments alike.
    """


class HazardcoreWarning(UserWarning):
    """Something that you should know but need not stop for, such as rows that were left out.

    It is a `UserWarning`. `warnings.simplefilter("error", hc.HazardcoreWarning)` makes each one stop the program, and
    "ignore" in place of "error" hides them.
    """


def warn(message: str) -> None:
    """Warn, pointing at the first caller outside the library."""
    if (collected := _COLLECTED.get()) is not None:
        collected.append(message)
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, HazardcoreWarning, stacklevel=level)


@contextlib.contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Gather this thread's warnings instead of issuing them. `catch_warnings` would take every thread's."""
    token = _COLLECTED.set(messages := list[str]())
    try:
        yield messages
    finally:
        _COLLECTED.reset(token)


def listed(items: Iterable[Any], most: int = 5) -> str:
    """The first few items, as they would be typed."""
    head = [item.item() if hasattr(item, "item") else item for item in islice(items, most + 1)]
    return ", ".join(repr(item) for item in head[:most]) + (", ..." if len(head) > most else "")


def rows_at(positions: Any) -> str:
    """Name rows by position, since a frame's index may repeat."""
    return f"row{'s' if len(positions) > 1 else ''} {listed(positions)} (counting from 0)"
