"""Writes a file whole or not at all, and never over a file of another kind."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, NamedTuple

from ..errors import DataError

_HEAD = 4096  # Bytes.


class Output(NamedTuple):
    """A kind of file that hazardcore writes."""

    noun: str
    is_start: Callable[[bytes], object]  # Whether a file's first bytes are those of this kind.
    head: int = _HEAD  # How many bytes it is shown; -1 for all.

    def check_replaceable(self, path: str | os.PathLike[str]) -> None:
        if not os.path.isfile(path):
            return
        with open(path, "rb") as file:
            head = file.read(self.head)
        if head and not self.is_start(head):
            raise DataError(
                f"{os.fspath(path)} exists and is not {self.noun}, so it will not be replaced. "
                "Choose another name, or remove the file first."
            )


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str], kind: Output) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is whole."""
    target = Path(path).expanduser()
    kind.check_replaceable(target)
    if target.exists() and not target.is_file():  # A pipe or a device must not be replaced.
        with open(target, "wb") as file:
            yield file
        return
    target = target.resolve()
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(draft, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
