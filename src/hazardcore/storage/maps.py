"""Writes a table of results with the geometry of the GIS file that its assets came from."""

import contextlib
import io
import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array
from ..data.columns import Columns
from ..data.frames import as_frame, find_column, has_column
from ..data.grouping import as_list, joined_labels
from ..data.repairs import CALENDAR_YEARS
from ..errors import DataError, collecting_warnings, listed, warn
from ..io.files import File, Sources, each_file, naming, optional
from ..io.gdal import workshop
from ..io.gis import Layer, Reader, gis_layers, read_layer
from ..io.layout import Options
from ..io.spelling import READ_WITH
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

    Each row becomes a feature with its asset's shape. A row whose asset has none is kept without one, with a warning.
    It needs the `gis` extra.

    Args:
        table: The table to write, such as the result of `fit.repair_table` or a plan's `programme`.
        path: The file to write. It ends in `.gpkg`, `.geojson`, `.json` or `.zip` (a shapefile). Only a file that this
            function wrote is replaced.
        geometry: The GIS file, or files, of the assets: GeoJSON, a GeoPackage or a zipped shapefile. Its shapes and
            coordinate system are kept.
        id: The column, or list of columns, that names an asset in both. Without it, the columns that both have must
            show which feature each row is.
        sheet: The layer of `geometry`, by name or counting from 0. By default the one that `table` was read from, if it
            still says so. Failing that, or if the layer lacks shapes or the `id`, the first with both is taken.
        encoding: The encoding of the text in `geometry`, such as "cp932". By default it is found as by `read_table`.

    Example:
        >>> import json
        >>> place = {"type": "Point", "coordinates": [140.9, 38.3]}  # Made up.
        >>> bridge = {"type": "Feature", "properties": {"bridge": "A"}, "geometry": place}
        >>> with open("bridges.geojson", "w") as file:
        ...     json.dump({"type": "FeatureCollection", "features": [bridge]}, file)
        >>> hc.write_map({"bridge": ["A"], "due": [2031]}, "repairs.gpkg", geometry="bridges.geojson", id="bridge")
        >>> hc.read_table("repairs.gpkg").to_dict("list")
        {'bridge': ['A'], 'due': [2031]}
    """
    map_driver(path)
    frame, names = as_frame(table), as_list(id)
    if own := [name for name in frame.index.names if name is not None and not has_column(frame, name)]:
        frame = frame.reset_index(own).set_axis(frame.index.set_names([None] * frame.index.nlevels))
    sheet = frame.attrs.get(READ_WITH, {}).get("sheet") if sheet is None else sheet
    layers = shaped_layers(geometry, names, sheet, encoding)
    rows = rows_by_id(frame, layers, names) if names else _evident_rows(frame, layers)
    write_features(frame, path, layers, rows, names)


def write_features(
    frame: pd.DataFrame, path: str | os.PathLike[str], layers: list[Layer], rows: Array, names: list[Any]
) -> None:
    """`rows` is the place of each row's feature among those of all layers, or -1."""
    driver, shapes = map_driver(path), _shapes(layers)
    chosen = [shapes[row] if row >= 0 else None for row in rows.tolist()]
    if lacking := [k for k, shape in enumerate(chosen) if shape is None]:
        which = joined_labels(Columns.of(frame), names)[lacking] if names else frame.index[lacking]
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
            is_named = sheet is not None and bool(layers) and (not found or not id or sheet in layers)
            named = _usable(file, layers, [sheet] * is_named, id, encoding)
            usable = named or _usable(file, layers, list(layers) * (bool(id) or not is_named), id, encoding)
        if others := list(usable)[1:]:
            warn(
                f"{file.name}: The map has the shapes of the layer {next(iter(usable))!r}, and not of "
                f"{listed(others)}. Choose one with sheet=."
            )
        found.append(next(iter(usable.values()), None))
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


def _usable(
    file: File, layers: dict[str, Reader], sheets: list[Any], id: list[Any], encoding: str | None
) -> dict[Any, Layer]:
    found = {}
    for sheet in sheets:
        with contextlib.suppress(*[DataError] * (len(sheets) > 1)):  # Such as a view beside the assets.
            layer = read_layer(file, layers, Options(sheet=sheet, encoding=encoding), with_shapes=True)
            if layer.shapes is not None and _has(layer, id):
                found[sheet] = layer
    return found


def _has(layer: Layer, names: list[Any]) -> bool:
    try:
        for name in names:
            find_column(layer.table, name)
    except DataError:
        return False
    return True


def _shapes(layers: list[Layer]) -> list[bytes | None]:
    return [shape for layer in layers for shape in layer.shapes or ()]


def _features(layers: list[Layer], names: list[Any]) -> pd.DataFrame:
    """The label and shape of those that have both, indexed by their place."""
    ids = np.concatenate([joined_labels(Columns.of(layer.table), names) for layer in layers])
    return pd.DataFrame({"id": ids, "shape": pd.Series(_shapes(layers), dtype=object)}).dropna()


def _last(known: pd.DataFrame, wanted: Array) -> Array:
    known = known.drop_duplicates("id", keep="last")
    return np.append(known.index, -1)[pd.Index(known["id"]).get_indexer(wanted)]


def _by_date(known: pd.DataFrame, layers: list[Layer], time: Any, dates: str | None) -> tuple[pd.DataFrame, str]:
    """From the earliest record to the latest, by `time`, or else by the dates that tell an asset's shapes apart."""
    is_given = time is not None and all(_has(layer, [time]) for layer in layers)
    orders = {}
    for name in [time] if is_given else layers[0].table.columns:
        with contextlib.suppress(DataError), collecting_warnings():
            years = np.concatenate([Columns.of(layer.table, dates=dates).inspection_years(name) for layer in layers])
            dated = known.assign(year=years[known.index]).sort_values("year", kind="stable", na_position="first")
            is_told = not dated.drop_duplicates().duplicated(["id", "year"]).any()
            if is_given or (is_told and dated["year"].between(*CALENDAR_YEARS).mean() > 0.9):
                orders[name] = dated
    if len({frozenset(dated.drop_duplicates("id", keep="last").index) for dated in orders.values()}) != 1:
        return known, "the last in the file"
    name, dated = next(iter(orders.items()))
    return dated, f"that of the latest {name!r}"


def rows_by_id(
    frame: pd.DataFrame, layers: list[Layer], names: list[Any], time: Any = None, dates: str | None = None
) -> Array:
    known, wanted = _features(layers, names), joined_labels(Columns.of(frame), names)
    ids = known.drop_duplicates()["id"]
    if len(several := ids[ids.duplicated() & ids.isin(wanted)].unique()):
        known, which = _by_date(known, layers, time, dates)
        warn(f"{len(several):,} asset(s), such as {listed(several, 3)}, have several shapes. The map has {which}.")
    return _last(known, wanted)


def _is_in_place(frame: pd.DataFrame, layers: list[Layer], shared: list[Any]) -> bool:
    """Whether the rows are the file's own, with all their cells, and the index still counts its features."""
    rows = frame.index.to_numpy()
    if rows.dtype.kind not in "iu" or not 0 <= rows.min() <= rows.max() < len(_shapes(layers)):
        return False

    def agrees(name: Any) -> bool:
        cells = np.concatenate([joined_labels(Columns.of(layer.table), [name]) for layer in layers])
        return pd.Series(cells[rows], dtype=object).equals(pd.Series(joined_labels(own, [name]), dtype=object))

    own = Columns.of(frame)
    return 0 < len(shared) == layers[0].table.shape[1] and all(map(agrees, shared))


def _evident_rows(frame: pd.DataFrame, layers: list[Layer]) -> Array:
    """An index alone proves nothing: it may count the rows of results, or those of a table that was sorted."""
    shared = [name for name in frame.columns if all(_has(layer, [name]) for layer in layers)]
    if not len(frame) or _is_in_place(frame, layers, shared):
        return frame.index.to_numpy(np.int64)
    # Results without an identifier number their assets under these names.
    shared = [name for name in shared if name not in ("row", "asset") or frame[name].dtype.kind not in "iu"]
    found, shapes = [], pd.factorize(np.array(_shapes(layers), object))[0]
    for names in [[name] for name in shared] + [shared] * (len(shared) > 1):
        known = _features(layers, names).drop_duplicates()
        if known["id"].is_unique and (rows := _last(known, joined_labels(Columns.of(frame), names))).min() >= 0:
            found.append((names, rows))
    if not found or any((shapes[rows] != shapes[found[0][1]]).any() for _, rows in found):
        raise DataError(
            f"No column shows which of the {len(shapes):,} features each row is. Name their identifier with id=, "
            "here and when making the table."
        )
    warn(f"The rows were matched to the features by {listed(found[0][0])}. Name their identifier with id= to be sure.")
    return found[0][1]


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
