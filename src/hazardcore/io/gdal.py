"""Lets GDAL read a copy of a file, alone in a folder and under a name of ours.

pyogrio cannot be told which driver to use, and a path may mean a URL or an archive to it. So the kind is settled
from the content beforehand, and the copy gets the ending and the first bytes that only that kind's driver takes.
"""

import tempfile
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..errors import DataError, warn
from .files import Bytes, optional

_LISTENING = threading.RLock()  # Two threads in `catch_warnings` would leave the filters changed.


@contextmanager
def workshop(failure: str, files: Mapping[str, Bytes]) -> Iterator[tuple[Any, Path]]:
    """pyogrio, and the path 'layer' in a folder that holds `files` by their endings. GDAL's complaints become ours."""
    pyogrio, arrow = (optional(module, "This kind of GIS file", "gis") for module in ("pyogrio", "pyarrow"))
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        path = Path(folder, "layer")
        for ending, data in files.items():
            path.with_suffix(ending).write_bytes(data)
        try:
            with _LISTENING, warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                yield pyogrio, path
        except DataError:
            raise
        except (RuntimeError, ValueError, OSError, arrow.ArrowException) as error:
            raise DataError(failure.format(str(error).replace(folder, "").partition(";")[0].rstrip("."))) from None
    if notes := list(
        dict.fromkeys(str(note.message).replace(folder, "") for note in caught if note.category is RuntimeWarning)
    ):
        warn(f"GDAL says: {'; '.join(notes[:5])}{'; ...' * (len(notes) > 5)}")
