"""--map: a repair list or programme with the geometry of the files that it was made from."""

from collections.abc import Callable

import pandas as pd

from ..data.grouping import as_list
from ..errors import DataError
from ..io.files import File, each_file, naming
from ..io.gis import layer_names
from ..io.spelling import READ_WITH
from ..storage.maps import map_driver, write_map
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
        rows = table if id or "row" not in table else table.set_index("row", drop=False)
        write_map(rows, path, geometry=files, id=id, sheet=how.get("sheet"), encoding=how.get("encoding"))
        say(f"Wrote {len(table):,} row(s) to {path}")

    return write
