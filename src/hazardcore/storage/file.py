"""Writes and reads saved fits, in the format that docs/saved-format.md specifies."""

import os
import zipfile
from collections.abc import Callable, Iterable, Mapping
from typing import IO, Any, TypeVar

from ..data.formula import first_line
from ..data.safe_formula import check_formula
from ..errors import DataError
from ..estimation.record import Result
from ..version import __version__
from .archive import FORMAT, SAVED_FIT, Archive, write_archive
from .fields import Fields, require
from .records import record_fields
from .replacing import replacing
from .values import Decoder, Encoder

Restored = TypeVar("Restored")

VERSION = 4


class _Refusal(DataError):
    """About a file that is whole, but that must not or cannot be used."""


def check_formulas(saved: Fields, arguments: Iterable[str]) -> None:
    """Refuse unsafe formulas in the predictors and in some of the model's arguments, before anything parses them."""
    formulas = [predictor.values["formula"] for predictor in saved.parts("predictors")]
    for name in arguments:
        if (given := saved.part("model").values.get(name)) is None:
            continue
        formulas += given if isinstance(given, list | tuple) else [] if isinstance(given, float) else [given]
    for formula in dict.fromkeys(formulas):
        try:
            check_formula(formula)
        except DataError as error:
            raise _Refusal(error) from None


def _checked_path(path: Any) -> str:
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"Expected the path of a file, not {type(path).__name__}.")
    return os.path.expanduser(path)


def write(
    path: str | os.PathLike[str], model: dict[str, Any], result: Result, restore: Callable[[Fields], object]
) -> None:
    """Write a result with its model's kind and arguments, whole or not at all, if `restore` can read it."""
    path, encode, (record, details) = _checked_path(path), Encoder(), result
    try:
        head = {"format": FORMAT, "version": VERSION, "written_by": __version__, "model": model}
        manifest = encode({**head, **record_fields(record), "details": details.saved()})
        manifest["data"]["excluded"] = encode.table(record.basis.excluded, any_cells=True)
        restore(Fields(Decoder(encode.arrays.__getitem__)(manifest), {}))
    except ValueError as error:
        raise DataError(f"This fit cannot be saved. {error}") from None
    with replacing(path, SAVED_FIT) as file:
        write_archive(file, manifest, encode.arrays)


def _read(file: IO[bytes], readers: Mapping[str, Callable[[Fields], Restored]]) -> Restored:
    archive = Archive(file) if file.read(2) == b"PK" else None
    manifest = archive and archive.manifest()
    if archive is None or not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
        raise _Refusal("It is not a saved fit. Write one with fit.save() or hazardcore fit --save.")
    require(type(manifest["version"]) is int and manifest["version"] >= 1, "the version")
    if manifest["version"] > VERSION:
        raise _Refusal(
            f"It is in format version {manifest['version']}, written by hazardcore {manifest.get('written_by')}, "
            f"but this release reads up to version {VERSION}. Upgrade hazardcore."
        )
    if (kind := manifest["model"]["kind"]) not in readers:
        raise _Refusal(f"It holds a model of the unknown kind {kind!r}. Upgrade hazardcore.")
    return readers[kind](Fields(Decoder(archive.array)(manifest), {}))


def read(path: str | os.PathLike[str], readers: Mapping[str, Callable[[Fields], Restored]]) -> Restored:
    """Read a file with the reader of its kind of model."""
    path = _checked_path(path)
    try:
        file = open(path, "rb")  # noqa: SIM115
    except OSError as error:
        raise DataError(f"{path}: Cannot open it: {error.strerror}.") from None
    try:
        with file:
            return _read(file, readers)
    except _Refusal as error:
        raise DataError(f"{path}: {error}") from None
    except zipfile.BadZipFile:
        cause = "it is cut short, or fails a checksum"
    except KeyError as error:
        cause = f"it lacks the field {error}"
    except Exception as error:  # zipfile, zlib, json, NumPy and pandas each have errors of their own.
        cause = first_line(error).rstrip(".")
    raise DataError(f"{path}: The saved fit is damaged: {cause}. Restore it from a copy, or fit the model again.")
