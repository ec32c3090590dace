"""The on-disk cache of compiled kernels.

Numba's own cache fails at import without a writable folder, misses a change to a callee in another file,
and shares one index among a function's signatures, which processes can corrupt by racing. This one keeps
one file a signature, named by a hash of everything that the machine code depends on. Damaged machine code
would crash the process, so each file starts with a checksum, and one that fails it is compiled again.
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
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numba

from ..errors import warn
from ..progress import is_watched
from .internals import relying_on_numba, unsupported

_SIBLING_IMPORT = re.compile(r"^from \.(\w+) import", re.MULTILINE)
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_logger = logging.getLogger("hazardcore")
_warn_once = functools.cache(warn)


def cache_folders() -> list[Path]:
    """Where compiled kernels are looked for. They are written to the first that allows it."""
    if numba.config.CACHE_DIR:
        return [Path(numba.config.CACHE_DIR, "hazardcore")]
    return [Path(__file__).with_name("__pycache__"), _user_folder()]


@relying_on_numba()
def _user_folder() -> Path:
    from numba.misc.appdirs import AppDirs

    return Path(AppDirs("hazardcore", False).user_cache_dir)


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


def _checksum(name: str, payload: bytes) -> bytes:
    """It covers the name, so that another kernel's file does not pass."""
    return hashlib.sha256(name.encode() + payload).digest()


def _read(path: Path) -> Any:
    """What the file holds, or None if it is missing or damaged."""
    with contextlib.suppress(Exception):  # Unpickling can raise anything.
        content = path.read_bytes()
        if content[:_CHECKSUM_BYTES] == _checksum(path.name, payload := content[_CHECKSUM_BYTES:]):
            return pickle.loads(payload)
    return None


def _write(path: Path, payload: bytes) -> bool:
    draft = path.with_name(f"{uuid.uuid4().hex}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(_checksum(path.name, payload) + payload)
        os.replace(draft, path)
    except OSError:
        with contextlib.suppress(OSError):
            draft.unlink()
        return False
    return True


class KernelCache:
    """Loads and saves the machine code of one function, in place of a dispatcher's own cache."""

    cache_path = None

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _paths(self, signature: Any, codegen: Any) -> Iterator[Path]:
        """The places for a kernel's file, in the order in which they are tried."""
        try:
            files = [self._function.__code__.co_filename, *_argument_files(signature)]
            sources = [source_digest(Path(file)) for file in files]
        except OSError:  # A frozen or zipped program has no source files.
            return
        versions = (numba.__version__, sys.implementation.cache_tag, numba.config.BOUNDSCHECK)
        key = repr((sources, str(signature), codegen.magic_tuple(), versions))
        name = f"{self._function.__name__}-{hashlib.sha256(key.encode()).hexdigest()[:24]}.nbc"
        paths = [folder / name for folder in cache_folders()]
        yield from paths
        if numba.config.CACHE_DIR and os.path.lexists(paths[0]):  # It is damaged, and may be read-only.
            yield _user_folder() / name

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        from numba.core.compiler import CompileResult

        # Numba would first load all its compiler's registries, which kernels that never allocate do not need.
        for path in self._paths(sig, target_context.codegen()):
            if parts := _read(path):
                return CompileResult._rebuild(target_context, *parts)
        _announce_compiling()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        from numba.core.serialize import dumps

        if cres.library.has_dynamic_globals:
            return
        payload, damaged = dumps(cres._reduce()), []
        for path in self._paths(sig, cres.codegen):
            if _write(path, payload):
                return
            damaged += [path] * os.path.lexists(path)
        if damaged:
            _warn_once(
                f"A compiled kernel in {damaged[0].parent} is damaged and cannot be replaced, so every run compiles "
                "it again. Set NUMBA_CACHE_DIR to a writable folder."
            )

    def flush(self) -> None:
        """Nothing to forget: a changed kernel has another name."""


def with_cache(dispatcher: Any, function: Callable[..., Any]) -> Callable[..., Any]:
    """The dispatcher's `compile`, which uses the cache for as long as Numba's internals allow it."""
    compile_signature, own_cache = dispatcher.compile, getattr(dispatcher, "_cache", None)
    dispatcher._cache = KernelCache(function)

    def compile_cached(*arguments: Any, **options: Any) -> Any:
        try:
            if own_cache is None:
                raise AttributeError("a dispatcher has no _cache")
            return compile_signature(*arguments, **options)
        except (MemoryError, Warning):
            raise
        except Exception as error:
            problem = unsupported("has no kernel cache, and compiles in every run,", error)
        dispatcher._cache = own_cache
        compiled = compile_signature(*arguments, **options)  # If this fails too, the cache was not the cause.
        _warn_once(problem)
        return compiled

    return compile_cached
