"""Works round a race in CPython's parser (python/cpython#106905).

Some releases of 3.11 keep one recursion counter for all threads, so `ast.parse` fails at random while another thread
parses. A lock would not do, since Dask and pandas parse too.
"""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

Given = ParamSpec("Given")
Returned = TypeVar("Returned")

_ATTEMPTS = 50


def retried(function: Callable[Given, Returned]) -> Callable[Given, Returned]:
    """Call again after that failure, which formulaic wraps in errors of its own."""

    @functools.wraps(function)
    def call(*given: Given.args, **named: Given.kwargs) -> Returned:
        for _ in range(_ATTEMPTS):
            try:
                return function(*given, **named)
            except Exception as error:
                if "AST constructor recursion depth mismatch" not in str(error):
                    raise
        return function(*given, **named)

    return call
