"""Writes a table of results with the geometry of the GIS file that its assets came from."""

import io
import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array
from ..data.columns import Columns
from ..data.frames import as_frame, find_column
from ..data.grouping import as_list, joined_labels
from ..errors import DataError, collecting_warnings, listed, warn
from ..io.files import Sources, each_file, naming, optional
from ..io.gdal import workshop
from ..io.gis import Layer, gis_layers, read_layer
from ..io.layout import Options
from .replacing import Output, replacing

_MARK = "Results written by hazardcore"
MAP = Output("a map from hazardcore", lambda data: _MARK.encode() in data, head=-1)
_DRIVERS = {".gpkg": "GPKG", ".geojson": "GeoJSON", ".json": "GeoJSON", ".zip": "ESRI Shapefile"}
_NAME_BYTES = 10  # Of a shapefile's column.


def write_map(
    table: Any,
    path: str | os.PathLike[str],
    *,
    geometry: Sources,
    id: Any = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
) -> None:
    """Write a repair list, a programme or any table of assets as a layer for a GIS.

    path      Ends in .gpkg, .geojson or .zip (a shapefile). Only a file that this function wrote is replaced.
    geometry  The GIS file, or files, of the assets. Its shapes and coordinate system are kept.
    id        The column, or columns, that name an asset in both. Without it, the table's index, or a programme's
              column `asset`, is the position among the features, as it is after `read_table`.
    sheet, encoding   As in `read_table`. If that layer lacks shapes or the `id`, the first with both is taken.
    """
    driver = map_driver(path)
    frame, names = as_frame(table), as_list(id)
    layers = shaped_layers(geometry, names, sheet, encoding)
    shapes = [shape for layer in layers for shape in layer.shapes or ()]
    rows = _by_id(frame, layers, names, shapes) if names else _by_position(table, len(shapes))
    chosen = [shapes[row] if row >= 0 else None for row in rows.tolist()]
    if lacking := [k for k, shape in enumerate(chosen) if shape is None]:
        which = joined_labels(Columns.of(frame), names)[lacking] if names else rows[lacking]
        if len(lacking) == len(frame):
            raise DataError(f"No asset, such as {listed(which, 3)}, has a shape in the GIS file. Check id= and sheet=.")
        warn(f"{len(lacking):,} row(s), such as {listed(which, 3)}, have no shape in the GIS file, nor in the map.")
    kinds = {layer.shape_type for layer in layers}
    layer = Layer(frame, chosen, layers[0].crs, kinds.pop() if len(kinds) == 1 else "Unknown")
    data = _encoded(layer, driver, Path(path).stem)
    with replacing(path, MAP) as file:
        file.write(data)


def map_driver(path: str | os.PathLike[str]) -> str:
    if (ending := Path(path).suffix.lower()) not in _DRIVERS:
        raise DataError(f"{os.fspath(path)}: A map's name must end in .gpkg, .geojson or .zip (a shapefile).")
    return _DRIVERS[ending]


def shaped_layers(geometry: Sources, id: list[Any], sheet: str | int | None, encoding: str | None) -> list[Layer]:
    """Of each file, the first layer with shapes and the `id` columns. Without those, every file must have shapes."""
    found: list[Layer | None] = []
    for file in each_file(geometry):
        with naming(file.name), collecting_warnings():  # They were given when the table was read.
            layers = gis_layers(file)
            # The inspections may be a table beside the layer of the assets, or in another file.
            sheets: list[Any] = [sheet] * bool(layers and (not found or not id or sheet in layers))
            sheets += list(layers) * bool(id)
            read = (read_layer(file, layers, Options(sheet=s, encoding=encoding), with_shapes=True) for s in sheets)
            found.append(next((layer for layer in read if layer.shapes is not None and _has(layer, id)), None))
    if not (any if id else all)(found):
        raise DataError(
            f"A map needs GeoJSON, a GeoPackage or a zipped shapefile with shapes{f' and {listed(id)}' * bool(id)}. "
            "A .dbf alone has none. Check the files, id= and sheet=."
        )
    shaped = list(filter(None, found))
    if len(systems := {layer.crs for layer in shaped}) > 1:
        shown = listed(sorted(str(crs)[:40] for crs in systems))
        raise DataError(f"The GIS files are in different coordinate systems, {shown}. Convert them to one.")
    return shaped


def _has(layer: Layer, names: list[Any]) -> bool:
    try:
        for name in names:
            find_column(layer.table, name)
    except DataError:
        return False
    return True


def _by_id(frame: pd.DataFrame, layers: list[Layer], names: list[Any], shapes: list[bytes | None]) -> Array:
    ids = np.concatenate([joined_labels(Columns.of(layer.table), names) for layer in layers])
    known = pd.DataFrame({"id": ids, "shape": pd.Series(shapes, dtype=object)}).dropna().drop_duplicates(keep="last")
    wanted = joined_labels(Columns.of(frame), names)
    earlier = known["id"].duplicated(keep="last")
    if len(several := known["id"][earlier & known["id"].isin(wanted)].unique()):
        warn(f"{len(several):,} asset(s), such as {listed(several, 3)}, have several shapes. The map has the last.")
    known = known[~earlier]
    return np.append(known.index, -1)[pd.Index(known["id"]).get_indexer(wanted)]


def _by_position(table: Any, features: int) -> Array:
    if isinstance(table, pd.DataFrame):
        rows = (table["asset"] if {"asset", "treatment"} <= set(table.columns) else table.index).to_numpy()
        # A fresh index, unless it covers every feature, counts the rows of the results and not those of the file.
        is_unnamed = table.index.name is None and "treatment" not in table
        is_fresh = is_unnamed and len(rows) != features and np.array_equal(rows, np.arange(len(rows)))
        if not len(rows) or (rows.dtype.kind in "iu" and 0 <= rows.min() <= rows.max() < features and not is_fresh):
            return rows.astype(np.int64)
    raise DataError(f"The table's rows cannot be matched to the {features:,} features. Name their identifier with id=.")


def _field_names(names: list[str], most: int | None) -> list[str]:
    """Names that differ in more than case, and fit in `most` bytes."""
    made: dict[str, str] = {}
    for name in names:
        endings = ("", *(f"_{k}" for k in range(2, len(names) + 2)))
        tried = (name.encode()[: most and most - len(end)].decode(errors="ignore") + end for end in endings)
        new = next(new for new in tried if new.casefold() not in made)
        made[new.casefold()] = new
    if changed := [f"{old} as {new}" for old, new in zip(names, made.values(), strict=True) if old != new]:
        warn(f"The map has {listed(changed, 12)}.{' A GeoPackage keeps long names.' * bool(most)}")
    return list(made.values())


def _field(column: pd.Series, driver: str) -> pd.Series:
    if column.dtype.kind == "f" and driver != "GPKG" and (never := np.isinf(column)).any():
        warn(
            f"{column.name!r} is infinite in {never.sum():,} row(s), which are empty in the map. A GeoPackage keeps it."
        )
        return column.mask(never)
    is_plain = column.dtype.kind in "biuf" or (column.dtype.kind == "M" and driver != "ESRI Shapefile")
    return column if is_plain else column.astype(str).astype("string").mask(column.isna())


def _encoded(layer: Layer, driver: str, name: str) -> bytes:
    arrow, is_shapefile = optional("pyarrow", "Writing a map", "gis"), driver == "ESRI Shapefile"
    if driver == "GeoJSON" and not str(layer.crs).startswith("EPSG:"):
        raise DataError("GeoJSON cannot name this coordinate system, which has no EPSG code. Write a .gpkg instead.")
    if layer.crs is None:
        warn("The GIS file names no coordinate system that is understood, so the map has none.")
    names = _field_names(list(map(str, layer.table.columns)), _NAME_BYTES if is_shapefile else None)
    # The format's own key and shapes get names that no column has.
    key, shape = "fid", "geom"
    while {key, shape} & set(map(str.casefold, names)):
        key, shape = f"{key}_", f"{shape}_"
    fields = [arrow.array(_field(column, driver)) for _, column in layer.table.items()]
    table = arrow.table([*fields, arrow.array(layer.shapes, arrow.binary())], [*names, shape])
    settings = {
        "GPKG": {"DESCRIPTION": _MARK, "FID": key, "GEOMETRY_NAME": shape},
        "GeoJSON": {"DESCRIPTION": _MARK, "SIGNIFICANT_FIGURES": 17},
    }.get(driver, {"ENCODING": "UTF-8"})
    with workshop("Cannot write the map ({}). Try a .gpkg, which holds any shapes.", {}) as (pyogrio, path):
        path = path.with_suffix({"GPKG": ".gpkg", "GeoJSON": ".geojson"}.get(driver, ".shp"))
        pyogrio.write_arrow(
            table,
            path,
            layer=None if is_shapefile else f"_{name}" if name.lower().startswith(("gpkg", "sqlite_")) else name,
            driver=driver,
            geometry_name=shape,
            geometry_type=layer.shape_type if driver != "GPKG" else _common_type(layer),
            crs=layer.crs,
            layer_options=settings,
        )
        if not is_shapefile:
            return path.read_bytes()
        with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
            archive.comment = _MARK.encode()
            for part in sorted(path.parent.iterdir()):
                archive.write(part, name + part.suffix)
        return packed.getvalue()


def _common_type(layer: Layer) -> str:
    """A shapefile of lines or polygons may hold multiple ones too, which a GeoPackage of that type may not."""
    kinds = {int.from_bytes(shape[1:5], "little") % 2**16 % 1000 for shape in layer.shapes or () if shape}
    is_mixed = len(kinds) > 1 or (bool(kinds & {4, 5, 6}) and "Multi" not in layer.shape_type)
    return "Unknown" if is_mixed else layer.shape_type
