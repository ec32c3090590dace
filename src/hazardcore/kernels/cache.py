"""The on-disk cache of compiled kernels.

Numba's own cache fails at import without a writable folder, misses a change to a callee in another file,
and shares one index among a function's signatures, which processes can corrupt by racing. This one keeps
one file a signature, named by a hash of everything that the machine code depends on.
"""

import contextlib
import functools
import hashlib
import logging
import os
import pickle
import re
import sys
import uuid
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, compiler, config, serialize
from numba.misc.appdirs import AppDirs

from ..progress import is_watched

_SIBLING_IMPORT = re.compile(r"^from \.(\w+) import", re.MULTILINE)
_logger = logging.getLogger("hazardcore")


def cache_folders() -> list[Path]:
    """Where compiled kernels are looked for. They are written to the first that allows it."""
    if config.CACHE_DIR:
        return [Path(config.CACHE_DIR, "hazardcore")]
    return [Path(__file__).with_name("__pycache__"), Path(AppDirs("hazardcore", False).user_cache_dir)]


@functools.cache
def source_digest(path: Path) -> str:
    """A hash of a kernel file and of every sibling that it imports, directly or not."""
    source = path.read_text(encoding="utf-8")
    callees = [source_digest(path.with_name(f"{name}.py")) for name in _SIBLING_IMPORT.findall(source)]
    return hashlib.sha256("".join([source, *callees]).encode()).hexdigest()


def _argument_files(argument_types: Iterable[Any]) -> list[str]:
    """The files that define named-tuple arguments: generic kernels take their callee from those."""
    classes = [kind.instance_class for kind in argument_types if hasattr(kind, "instance_class")]
    return [str(sys.modules[cls.__module__].__file__) for cls in classes]


@functools.cache
def _announce_compiling() -> None:
    message = "hazardcore is compiling its kernels. This happens once; `hazardcore compile` does it ahead."
    _logger.info(message)
    if is_watched() and not _logger.isEnabledFor(logging.INFO):
        print(message, file=sys.stderr)


class KernelCache(caching.NullCache):
    """Loads and saves the machine code of one function."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _file_name(self, signature: Any, codegen: Any) -> str:
        files = [self._function.__code__.co_filename, *_argument_files(signature)]
        key = (
            [source_digest(Path(file)) for file in files],
            str(signature),
            codegen.magic_tuple(),
            (numba.__version__, sys.implementation.cache_tag, config.BOUNDSCHECK),
        )
        return f"{self._function.__name__}-{hashlib.sha256(repr(key).encode()).hexdigest()[:24]}.nbc"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba would first load all its compiler's registries, which kernels that never allocate do not need.
        for folder in cache_folders():
            with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
                payload = pickle.loads((folder / self._file_name(sig, target_context.codegen())).read_bytes())
                return compiler.CompileResult._rebuild(target_context, *payload)
        _announce_compiling()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:
            return
        payload = serialize.dumps(cres._reduce())
        for folder in cache_folders():
            draft = folder / f"{uuid.uuid4().hex}.tmp"
            try:
                folder.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(payload)
                os.replace(draft, folder / self._file_name(sig, cres.codegen))
                return
            except OSError:
                with contextlib.suppress(OSError):
                    draft.unlink()
