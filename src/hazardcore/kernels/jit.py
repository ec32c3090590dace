"""The compile options of every kernel, in one place.

Kernels are serial and release the GIL; `threads` runs them side by side. They never allocate, which lets
Numba drop reference counting from the inner loops: the wrapper allocates and the kernel fills.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from .cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
INLINED = {**OPTIONS, "forceinline": True}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk."""
    dispatcher = numba.njit(**OPTIONS)(function)
    dispatcher._cache = KernelCache(function)
    return cast(Function, dispatcher)


def helper(function: Function) -> Function:
    """Compile a function that only kernels call. It is cached as part of them."""
    # As an overload it is compiled once for all literal arguments, and without a Python wrapper.
    numba.extending.overload(function, jit_options=OPTIONS, strict=False)(lambda *_: function)
    return function


def inlined(function: Function) -> Function:
    """A helper that runs once a tile, where passing its many arguments would cost more than its work."""
    numba.extending.overload(function, jit_options=INLINED, strict=False)(lambda *_: function)
    return function
