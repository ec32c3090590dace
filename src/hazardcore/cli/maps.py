"""--map: a repair list or programme with the geometry of the files that it was made from."""

from collections.abc import Callable

import pandas as pd

from ..data.grouping import as_list
from ..errors import DataError
from ..io.files import File, each_file, naming
from ..io.gis import layer_names
from ..io.spelling import READ_WITH
from ..storage.maps import map_driver, rows_by_id, shaped_layers, write_features
from .console import say
from .options import Options
from .reading import Source


def _is_gis(file: File) -> bool:
    with naming(file.name):
        return bool(layer_names(file))


def geometry_files(options: Options) -> list[str]:
    """Checked before the work, so that a long plan is not lost."""
    if not options["map"]:
        return []
    map_driver(options["map"])
    files = [*options["files"], *filter(None, [options["register"]])]
    if not any(map(_is_gis, each_file(files))):
        raise DataError("--map needs the assets, or their --register, as GeoJSON, a GeoPackage or a zipped shapefile.")
    return files


def map_writer(
    table: pd.DataFrame, path: str, files: list[str], source: Source, reading: Options
) -> Callable[[], None]:
    """`reading` has the keywords with which the assets were read."""

    def write() -> None:
        id, how = [*as_list(reading["id"]), *as_list(reading.get("along"))], source.frame.attrs.get(READ_WITH, {})
        layers = shaped_layers(files, id, how.get("sheet"), how.get("encoding"))
        if id:
            rows = rows_by_id(table, layers, id, reading.get("time"), source.columns.dates)
        else:  # These positions are known to be those of the rows read.
            rows = next((table[name] for name in ("row", "asset") if name in table), table.index).to_numpy(int)
        write_features(table, path, layers, rows, id)
        say(f"Wrote {len(table):,} row(s) to {path}")

    return write
