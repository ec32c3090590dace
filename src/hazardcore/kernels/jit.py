"""The compile options of every kernel, in one place.

Kernels are serial and release the GIL; `threads` runs them side by side. They never allocate, which lets
Numba drop reference counting from the inner loops: the wrapper allocates and the kernel fills.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from .cache import with_cache
from .internals import overload, relying_on_numba

Function = TypeVar("Function", bound=Callable[..., Any])

OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
INLINED = {**OPTIONS, "forceinline": True}


@relying_on_numba()
def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk."""
    if numba.config.DISABLE_JIT:  # Refused only when called, so that what needs no kernel still works.
        return cast(Function, functools.wraps(function)(lambda *_, **__: _refuse_to_interpret()))
    dispatcher = numba.njit(**OPTIONS)(function)
    dispatcher.compile = relying_on_numba()(with_cache(dispatcher, function))
    return cast(Function, dispatcher)


def _refuse_to_interpret() -> None:
    raise ImportError(
        "NUMBA_DISABLE_JIT is set, but hazardcore's kernels use vector instructions and only run compiled. "
        "Unset it or set it to 0 (as DISABLE_JIT in .numba_config.yaml, if it is there), and start again."
    )


@relying_on_numba()
def helper(function: Function) -> Function:
    """Compile a function that only kernels call. It is cached as part of them."""
    # As an overload it is compiled once for all literal arguments, and without a Python wrapper.
    overload(function, jit_options=OPTIONS, strict=False)(lambda *_: function)
    return function


@relying_on_numba()
def inlined(function: Function) -> Function:
    """A helper that runs once a tile, where passing its many arguments would cost more than its work."""
    overload(function, jit_options=INLINED, strict=False)(lambda *_: function)
    return function
