"""The container of a saved fit: a zip of one JSON manifest and numbered .npy arrays."""

import contextlib
import io
import json
import math
import re
import zipfile
import zlib
from typing import IO, Any

import numpy as np

from ..arrays import Array
from .replacing import Output
from .values import ARRAY_KINDS

MANIFEST = "manifest.json"
FORMAT = "hazardcore-fit"
MAX_BYTES = 8 << 30  # Unpacked.


def _is_saved_fit(head: bytes) -> bool:
    """Other archives have a manifest too, so the start of this one is unpacked."""
    if not (header := re.match(rb"PK\x03\x04.{26}manifest\.json", head, re.DOTALL)):
        return False
    start = head[header.end() :]
    with contextlib.suppress(zlib.error):
        start = zlib.decompressobj(-zlib.MAX_WBITS).decompress(start, 100) if head[8] == zipfile.ZIP_DEFLATED else start
    return FORMAT.encode() in start[:100]


SAVED_FIT = Output("a saved fit", _is_saved_fit)


def _member(name: str) -> zipfile.ZipInfo:
    """Undated, so that one fit always gives the same bytes."""
    info = zipfile.ZipInfo(name)
    info.compress_type, info.external_attr = zipfile.ZIP_DEFLATED, 0o644 << 16
    return info


def write_archive(file: IO[bytes], manifest: dict[str, Any], arrays: list[Array]) -> None:
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(_member(MANIFEST), json.dumps(manifest, allow_nan=False))
        for number, array in enumerate(arrays):
            np.lib.format.write_array(buffer := io.BytesIO(), array, version=(1, 0), allow_pickle=False)
            archive.writestr(_member(f"arrays/{number}.npy"), buffer.getbuffer(), compresslevel=1)


class Archive:
    """Reads members whole, so that their checksums are tested."""

    def __init__(self, file: IO[bytes]) -> None:
        self._zip = zipfile.ZipFile(file)
        self._budget = MAX_BYTES

    def _read(self, name: str) -> bytes:
        if name not in self._zip.namelist():
            raise ValueError(f"it lacks {name}")
        self._budget -= (size := self._zip.getinfo(name).file_size)
        if self._budget < 0:
            raise ValueError(f"it unpacks to more than {MAX_BYTES >> 30} GiB")
        with self._zip.open(name) as member:
            return member.read(size + 1)

    def manifest(self) -> Any:
        """None if there is none."""
        return json.loads(self._read(MANIFEST)) if MANIFEST in self._zip.namelist() else None

    def array(self, number: int) -> Array:
        data = self._read(name := f"arrays/{number}.npy")
        stream = io.BytesIO(data)
        np.lib.format.read_magic(stream)
        shape, fortran, dtype = np.lib.format.read_array_header_1_0(stream)
        if dtype.kind not in ARRAY_KINDS or math.prod(shape) * dtype.itemsize != len(data) - stream.tell():
            raise ValueError(f"{name} is not a whole array of numbers")
        values = np.frombuffer(data, dtype, offset=stream.tell()).reshape(shape, order="F" if fortran else "C")
        return values.astype(dtype.newbyteorder("="))
