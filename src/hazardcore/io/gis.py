"""Reads the layers of GIS files: GeoJSON, GeoPackage, dBASE and zipped shapefiles."""

import io
import os
import re
import zipfile
from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import DataError, collecting_warnings, listed, warn
from . import dbase, geojson
from .arrow import from_arrow
from .cells import EXACT_INTEGERS, TextColumn
from .encoding import as_utf8
from .files import DAMAGED_ZIP, ZIP, Bytes, File, is_shapefile_archive, visible_names
from .gdal import workshop
from .json_stream import json_opening
from .layout import Options, column_names
from .spelling import folded

SQLITE = b"SQLite format 3\x00"
_SHP = b"\x00\x00\x27\x0a"
_INERT = re.compile(
    r'CREATE (?:(?:TABLE|INDEX|UNIQUE INDEX|TRIGGER)\b.*|VIRTUAL TABLE (?:\w+|"[^"]+") USING rtree ?\([\w, ]+\))',
    re.I | re.S,
)
_UNREADABLE = "Cannot read it as %s ({}). Export or fetch it again."


class Layer(NamedTuple):
    table: pd.DataFrame
    shapes: list[bytes | None] | None = None  # As WKB, if they were asked for and it has any.
    crs: str | None = None
    shape_type: str = "Unknown"


Reader = Callable[[str | None, bool], Layer]  # Given an encoding, and whether the shapes are wanted.


def gis_layers(file: File) -> dict[str, Reader]:
    """The layers of a file, by name; none if it is not a GIS file."""
    if file.data[:16] == SQLITE:
        return {name: partial(_geopackage, file, name, is_view) for name, is_view in _contents(file).items()}
    if file.data[:4] == ZIP:
        return _shapefiles(file)
    if file.data[:4] == _SHP:
        raise DataError("It is the part of a shapefile that holds no table. Give the .dbf, or a zip of all the parts.")
    if dbase.is_dbase(file.data):
        return {Path(file.name).stem: partial(_shapefile, file.name, lambda: {".dbf": file.data})}
    return {Path(file.name).stem: partial(_geojson, file)} if json_opening(file) else {}


def layer_names(file: File) -> list[str]:
    with collecting_warnings():  # Reading gives them.
        return list(gis_layers(file))


def read_layer(file: File, layers: dict[str, Reader], options: Options, *, with_shapes: bool = False) -> Layer:
    """The layer that `sheet` names, whose text fields stay text unless `decimal` says how to read them."""
    layer = layers[_chosen(list(layers), options.sheet, file.name)](options.encoding, with_shapes)
    found = [column for _, column in layer.table.items()]
    names = column_names(list(layer.table.columns), [True] * len(found), options, file.name)
    if not names and not with_shapes:
        raise DataError("Its features have no attributes. Export the layer with its table.")
    columns = {name: _plain(found[k]) for k, name in names.items()}
    texts = {name: TextColumn(column) for name, column in columns.items() if column.dtype.kind == "O"}
    marks = set().union(*(column.marks for column in texts.values()))
    for name, column in texts.items():
        is_text = not column.is_typed.any() and not options.decimal  # Section "1.10" is not section "1.1".
        columns[name] = column.as_text() if is_text else column.typed(name, marks, options.decimal, ".,")
    return layer._replace(table=pd.DataFrame(columns))


def _plain(column: pd.Series) -> pd.Series:
    if column.dtype == np.float32:  # By way of text, or 0.1 would become 0.10000000149.
        return column.astype(str).astype(np.float64)
    if column.dtype.kind == "i" and isinstance(column.dtype, np.dtype):
        return column.astype(np.int64)
    if isinstance(column.dtype, pd.Int64Dtype) and not (column.abs() >= EXACT_INTEGERS).any():
        return column.astype(np.float64)
    if column.dtype == object and any(isinstance(cell, int) and abs(cell) >= EXACT_INTEGERS for cell in column):
        return column.map(str, na_action="ignore")
    if column.dtype == object and pd.api.types.infer_dtype(column) in ("floating", "mixed-integer-float", "empty"):
        return column.astype(np.float64)
    return column


def _chosen(names: list[str], sheet: str | int | None, file: str) -> str:
    if sheet is None:
        if names[1:]:
            warn(f"{file}: Read the layer {names[0]!r} and not {listed(names[1:])}. Choose one with sheet=.")
        return names[0]
    matches = [name for name in names if name == str(sheet)] or [n for n in names if folded(n) == folded(str(sheet))]
    if (isinstance(sheet, int) or not matches) and str(sheet).isdecimal() and int(sheet) < len(names):
        return names[int(sheet)]
    if not matches:
        raise DataError(f"It has no layer {sheet!r}. Set sheet= to one of {listed(names, 12)}.")
    return matches[0]


def _through_gdal(kind: str, files: dict[str, Bytes], with_shapes: bool, **settings: Any) -> Layer:
    """The first of `files` is opened."""
    with workshop(_UNREADABLE % kind, files) as (pyogrio, path):
        meta, table = pyogrio.read_arrow(path.with_suffix(next(iter(files))), read_geometry=with_shapes, **settings)
        if not with_shapes or meta["geometry_type"] is None:
            return Layer(from_arrow(table))
        last = table.num_columns - 1
        return Layer(from_arrow(table.remove_column(last)), table[last].to_pylist(), meta["crs"], meta["geometry_type"])


def _geojson(file: File, encoding: str | None, with_shapes: bool) -> Layer:
    file = geojson.decoded(file, encoding)
    if not with_shapes:
        return Layer(geojson.properties(file))
    layer = _through_gdal("GeoJSON", {".geojson": geojson.bare_shapes(file)}, True)
    return layer._replace(table=geojson.properties(file), crs=geojson.coordinate_system(file))


def _contents(file: File) -> dict[str, bool]:
    """A GeoPackage's layers, and whether each is a view. Views and virtual tables are programs, which are not run."""
    import sqlite3

    data = bytearray(file.data)
    data[18:20] = b"\x01\x01"  # A database in memory cannot have a write-ahead log.
    try:
        with closing(sqlite3.connect(":memory:")) as database:
            database.deserialize(data)
            schema = database.execute("SELECT lower(name), sql FROM sqlite_master").fetchall()
            programs = {name: sql for name, sql in schema if sql and not _INERT.fullmatch(str(sql))}
            for name, sql in programs.items():
                if not str(sql).startswith("CREATE VIEW ") or name.startswith(("gpkg", "sqlite", "rtree")):
                    raise DataError(f"Its table {name!r} is virtual, and may name other files. Export the layer alone.")
            if data[68:70] != b"GP" or "gpkg_contents" not in [name for name, *_ in schema]:
                raise DataError("It is an SQLite database but not a GeoPackage. Export the table as one, or as CSV.")
            query = "SELECT table_name FROM gpkg_contents WHERE data_type IN ('features', 'attributes', 'aspatial')"
            names = [str(name) for (name,) in database.execute(f"{query} ORDER BY rowid") if name != "layer_styles"]
    except (sqlite3.Error, UnicodeError) as error:
        raise DataError((_UNREADABLE % "a GeoPackage").format(error)) from None
    if not names:
        raise DataError("It has no layer of features or attributes.")
    return {name: name.lower() in programs for name in names}


def _geopackage(file: File, name: str, is_view: bool, encoding: str | None, with_shapes: bool) -> Layer:
    if is_view:
        raise DataError(f"The layer {name!r} is a view, which is not run. Export it as a layer of its own.")
    with suppress(OSError, ValueError):
        if os.path.getsize(f"{file.name}-wal"):
            warn(f"{file.name}: Its latest edits may be missing. Close it in the program that has it open.")
    layer = _through_gdal("a GeoPackage", {".gpkg": file.data}, with_shapes, layer=name, return_fids=True)
    # A key with a name of the user's own is often the identifier.
    return layer._replace(table=layer.table.iloc[:, int(layer.table.columns[0] in ("fid", "OGC_FID")) :])


def _shapefiles(file: File) -> dict[str, Reader]:
    archive = zipfile.ZipFile(io.BytesIO(file.data))
    if not is_shapefile_archive(names := visible_names(archive)):
        return {}
    parts: dict[str, dict[str, str]] = {}
    for name in names:
        parts.setdefault(os.path.splitext(name)[0].lower(), {})[os.path.splitext(name)[1].lower()] = name
    tables = [found for found in parts.values() if ".dbf" in found]
    if others := [name for name in names if name.lower().endswith((".csv", ".xlsx", ".xls", ".gpkg", ".geojson"))]:
        warn(f"{file.name}: Read its shapefile and not {listed(others)}. Unpack it to read those.")

    def unpacked(found: dict[str, str]) -> dict[str, Bytes]:
        try:
            return {end: archive.read(found[end]) for end in (".shp", ".shx", ".prj", ".dbf", ".cpg") if end in found}
        except DAMAGED_ZIP as error:
            raise DataError(f"Cannot unpack it ({error}). Save or fetch it again.") from None

    paths = [PurePosixPath(_own_name(archive.getinfo(found[".dbf"]))).with_suffix("") for found in tables]
    is_told = len({path.name for path in paths}) == len(paths)
    return {
        path.name if is_told else str(path): partial(_shapefile, file.name, partial(unpacked, found))
        for path, found in zip(paths, tables, strict=True)
    }


def _own_name(member: zipfile.ZipInfo) -> str:
    """Windows names the members in the computer's encoding, which zipfile takes for that of DOS."""
    with suppress(DataError, UnicodeError):
        if not member.flag_bits & 0x800:
            return as_utf8(member.filename.encode("cp437"))[:].decode()
    return member.filename


def _shapefile(name: str, parts: Callable[[], dict[str, Bytes]], encoding: str | None, with_shapes: bool) -> Layer:
    files = parts()
    page = files.pop(".cpg", b"")[:]
    dbase.check_whole(files[".dbf"])
    if not (with_shapes := with_shapes and ".shp" in files):
        files = {".dbf": files[".dbf"]}
    elif ".shx" not in files or files[".shp"][:4] != _SHP:
        raise DataError("Its .shx is missing, or its .shp is damaged. Zip all the parts of the shapefile again.")
    layer = _through_gdal("a shapefile" if with_shapes else "dBASE", files, with_shapes, encoding="ISO-8859-1")
    return layer._replace(table=dbase.recoded(layer.table, files[".dbf"], encoding, page, name))
