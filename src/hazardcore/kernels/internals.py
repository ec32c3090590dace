"""What the kernels take from Numba and llvmlite to extend them, and the error for a release in which it has moved."""

import contextlib
from collections.abc import Iterator

import numba

OLDEST, NEWEST = "0.61", "0.68"  # The releases of Numba at the two ends of those tested.


def unsupported(problem: str, error: BaseException) -> str:
    while error.__cause__:
        error = error.__cause__
    cause = f"{type(error).__name__}: {error}".splitlines()[0]
    return (
        f"hazardcore {problem} with the installed Numba {numba.__version__} ({cause}). It supports Numba {OLDEST} to "
        f'{NEWEST}. Upgrade hazardcore, or run: pip install --force-reinstall "numba=={NEWEST}.*"'
    )


@contextlib.contextmanager
def relying_on_numba() -> Iterator[None]:
    """Turn a failure inside Numba into advice."""
    try:
        yield
    except (MemoryError, Warning):
        raise
    except Exception as error:
        raise ImportError(unsupported("cannot build its kernels", error)) from error


with relying_on_numba():
    from llvmlite import ir as ir
    from numba.core import cgutils as cgutils
    from numba.core import types as types
    from numba.extending import intrinsic as intrinsic
    from numba.extending import lower_builtin as lower_builtin
    from numba.extending import models as models
    from numba.extending import overload as overload
    from numba.extending import register_model as register_model
    from numba.extending import type_callable as type_callable
