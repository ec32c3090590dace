"""Finds, opens and unpacks the files that a reader is given."""

import glob
import io
import math
import mmap
import os
import re
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import IO, Any, NamedTuple

from ..errors import DataError
from .limits import check_expansion, most_unpacked

Bytes = bytes | mmap.mmap
Source = str | os.PathLike[str] | IO[Any]
Sources = Source | Iterable[Source]

ZIP = b"PK\x03\x04"
DAMAGED_ZIP = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)
_COMPRESSED = {"gzip": rb"\x1f\x8b", "bz2": rb"BZh\d1AY&SY", "lzma": rb"\xfd7zXZ\x00"}
_MAPPED_FROM = 2**22  # Bytes. Copying a large file into memory takes a third as long as parsing it.
_SPILT_FROM = 2**28
_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype"}


class File(NamedTuple):
    name: str
    data: Bytes
    encoding: str | None = None  # Known if the file was opened as text.


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Put a file's name in front of the errors about it."""
    try:
        yield
    except DataError as error:
        raise DataError(f"{name}: {error}") from None


def optional(module: str, purpose: str, extra: str = "io") -> Any:
    """A package of an extra."""
    try:
        return import_module(module)
    except ImportError:
        package = module.partition(".")[0].replace("_", "-")
        raise ImportError(
            f"{purpose} needs {package}. Install hazardcore with its {extra} extra, as in pip install '.[{extra}]'."
        ) from None


def each_file(sources: Sources) -> Iterator[File]:
    """The contents of paths, patterns and open files, one at a time, with archives unpacked."""
    single = isinstance(sources, str | bytes | os.PathLike) or hasattr(sources, "read") or hasattr(sources, "columns")
    given: list[Any] = [sources] if single or not isinstance(sources, Iterable) else list(sources)
    if not given:
        raise DataError("The list of files is empty.")
    for source in [match for item in given for match in matches(item)]:
        file = _opened(source)
        with naming(file.name):
            members = _unpacked(file)
        yield from members


def matches(source: Any) -> list[Any]:
    if not isinstance(source, str | os.PathLike):
        if not callable(getattr(source, "read", None)):
            raise DataError(f"Expected a path, an open file or a list of them, not {type(source).__name__}.")
        return [source]
    path = os.path.expanduser(source)
    if "://" in path:
        raise DataError(f"{path}: Only local files are read. Download it first.")
    # Windows shells leave patterns to the program.
    found = [path] if os.path.exists(path) else sorted(glob.glob(path))
    if not found:
        raise DataError(f"{path}: There is no such file. Check the name and the folder.")
    return found


def _opened(source: Any) -> File:
    if not isinstance(source, str):
        name = str(getattr(source, "name", "the open file"))
        try:
            data = _held(source) if isinstance(source, io.BufferedIOBase) else source.read()
        except UnicodeError:
            raise DataError(f"{name}: It was opened with the wrong encoding. Pass its path instead.") from None
        return File(name, data.encode(errors="replace"), "utf-8") if isinstance(data, str) else File(name, data)
    if os.path.isdir(source):
        raise DataError(f"{source}: It is a folder. Name its files, as in {os.path.join(source, '*.csv')!r}.")
    try:
        with open(source, "rb") as stream:
            if os.fstat(stream.fileno()).st_size >= _MAPPED_FROM:
                with suppress(OSError):  # Not every file system can.
                    return File(source, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ))
            return File(source, stream.read())
    except OSError as error:
        raise DataError(f"{source}: Cannot open it: {error.strerror}.") from None


def _held(stream: Any, most: float = math.inf) -> Bytes:
    """A stream's bytes, or just over `most` of them. Very many are kept in a temporary file, not in memory."""
    with tempfile.SpooledTemporaryFile(_SPILT_FROM) as held:
        while held.tell() <= most and (block := stream.read(2**22)):
            held.write(block)
        size = held.tell()
        held.seek(0)
        return mmap.mmap(held.fileno(), 0, access=mmap.ACCESS_READ) if size > _SPILT_FROM else held.read()


def visible_names(archive: zipfile.ZipFile) -> list[str]:
    return [name for name in sorted(archive.namelist()) if not re.search(r"/$|(^|/)(\.|__MACOSX)", name)]


def is_shapefile_archive(names: list[str]) -> bool:
    """Whether the members belong together, and are not each a table."""
    endings = {name[-4:].lower() for name in names}
    return ".dbf" in endings and not endings.isdisjoint({".shp", ".cpg"})


def _unpacked(file: File) -> list[File]:
    if file.data[:4] == ZIP:
        return _members(file)
    for name, signature in _COMPRESSED.items():
        if re.match(signature, file.data):
            module = import_module(name)
            try:
                with module.open(io.BytesIO(file.data)) as stream:
                    data = _held(stream, most_unpacked(len(file.data)))
            except (OSError, EOFError, zlib.error, getattr(module, "LZMAError", OSError)) as error:
                raise DataError(f"Cannot unpack it ({error}). Fetch it again.") from None
            check_expansion(len(file.data), len(data))
            return [File(file.name, data)]
    return [file]


def _members(file: File) -> list[File]:
    try:
        with zipfile.ZipFile(io.BytesIO(file.data)) as archive:
            check_expansion(len(file.data), sum(member.file_size for member in archive.infolist()))
            names = visible_names(archive)
            if _WORKBOOK_PARTS.intersection(names) or is_shapefile_archive(names):
                return [file]
            if not names:
                raise DataError("The archive holds no files.")
            return [File(f"{file.name}/{name}", _held(archive.open(name))) for name in names]
    except DataError:
        raise
    except DAMAGED_ZIP as error:
        raise DataError(f"Cannot unpack it ({error}). Save or fetch it again.") from None
