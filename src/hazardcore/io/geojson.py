"""Reads GeoJSON. GDAL is not shown the file, since it would fetch a coordinate system that the file links to."""

import json
import re
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

import pandas as pd

from ..errors import DataError
from .encoding import as_utf8
from .files import File
from .json_stream import json_values
from .limits import check_sparseness

_TEXT_OR_NAN = re.compile(rb'("(?:[^"\\]++|\\.)*+"?)|NaN')
_EPSG = re.compile(r"(?:.*[:/])?EPSG[:/](?:[\d.]*[:/])?(\d{4,6})", re.IGNORECASE)


def decoded(file: File, encoding: str | None) -> File:
    """The standard says UTF-8, but older programs write the computer's own encoding, and Python writes NaN."""
    data = as_utf8(file.data, file.encoding or encoding)
    return File(
        file.name, _TEXT_OR_NAN.sub(lambda found: found[1] or b"null", data) if data.find(b"NaN") >= 0 else data
    )


def _features(file: File) -> Iterator[dict[str, Any]]:
    count = 0
    for count, feature in enumerate(json_values(file, "features.item"), 1):
        if not isinstance(feature, dict) or not isinstance(feature.get("properties") or {}, dict):
            raise DataError(f"Feature {count - 1} (counting from 0) is not an object with properties. Export it again.")
        yield feature
    if not count:
        raise DataError(
            "It is JSON with no GeoJSON features. Save the table as a FeatureCollection, or as CSV. "
            "For US bridges (SNBI), use read_nbi or read_nbe."
        )


def _cell(value: Any) -> Any:
    if isinstance(value, dict | list):
        return json.dumps(value, ensure_ascii=False, default=float)
    return float(value) if isinstance(value, Decimal) else value


def properties(file: File) -> pd.DataFrame:
    """A row for each feature, as objects. Its `id` is a column, unless a property has that name."""
    rows, names, filled = [], dict[str, None](), 0
    for feature in _features(file):
        row = feature.get("properties") or feature.get("attributes") or {}  # The second is ArcGIS's word.
        rows.append({name: _cell(value) for name, value in row.items()} if isinstance(row, dict) else {})
        if "id" in feature and not any(name.lower() == "id" for name in rows[-1]):
            rows[-1]["id"] = _cell(feature["id"])
        names.update(dict.fromkeys(rows[-1]))
        filled += len(rows[-1])
    check_sparseness(len(rows), len(names), filled)
    return pd.DataFrame({name: pd.Series([row.get(name) for row in rows], dtype=object) for name in names})


def _shape(geometry: Any) -> Any:
    if not isinstance(geometry, dict):
        return None
    kind, parts = geometry.get("type"), geometry.get("geometries")
    if kind == "GeometryCollection" and isinstance(parts, list):
        return {"type": kind, "geometries": list(filter(None, map(_shape, parts)))}
    points = geometry.get("coordinates")
    is_plain = re.fullmatch(r"(Multi)?(Point|LineString|Polygon)", str(kind)) and isinstance(points, list)
    return {"type": kind, "coordinates": points} if is_plain and '"' not in _cell(points) else None


def bare_shapes(file: File) -> bytes:
    """GeoJSON of nothing but each feature's type and coordinates."""
    shapes = (json.dumps(_shape(feature.get("geometry")), default=float) for feature in _features(file))
    features = ",".join(f'{{"type":"Feature","properties":{{}},"geometry":{shape}}}' for shape in shapes)
    return f'{{"type":"FeatureCollection","features":[{features}]}}'.encode()


def coordinate_system(file: File) -> str | None:
    """That of the standard, unless the file names another, as it could before 2016. None if that is not understood."""
    if (crs := next(json_values(file, "crs"), None)) is None:
        return "EPSG:4326"
    about = crs.get("properties") if isinstance(crs, dict) else None
    name = str(about.get("name") or f"EPSG:{about.get('code')}") if isinstance(about, dict) else ""
    if name.upper().endswith("CRS84"):
        return "EPSG:4326"
    return f"EPSG:{code[1]}" if (code := _EPSG.fullmatch(name[:200])) else None
