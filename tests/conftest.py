import gc
import os
from pathlib import Path

import pandas as pd
import pytest

SHARED_DATA = Path(__file__).parents[2] / "shared" / "data"

# Workers take files in this order, and then the rest. With an empty cache, one compiles the kernels of every model in
# test_saving.py while the next is busy with files that need few of those, so that little is compiled twice.
FIRST = [
    "storage/test_saving.py",
    "io/",
    "test_architecture.py",
    "forecast/",
    "planning/",
    "data/",
    "kernels/test_embedding.py",  # The longest studies, which must not be left for the end.
    "test_docs.py",
    "kernels/",
    "models/",
    "cli/",
    "report/",
]


def pytest_configure():
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # For workers: idle BLAS threads spin on each other's cores.


def pytest_collection_modifyitems(items):
    def place(item):
        return next((k for k, start in enumerate(FIRST) if item.nodeid.startswith(f"tests/{start}")), len(FIRST))

    items.sort(key=place)


def pytest_collection_finish():
    # Numba's compiler makes millions of objects, and each full collection would also go through all that is imported.
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session")
def real_data():
    """The folder of public data sets, which is kept outside the project."""
    if not SHARED_DATA.is_dir():
        pytest.skip("the public data sets are not in ../shared/data")
    return SHARED_DATA


@pytest.fixture(scope="session")
def new_york(real_data):
    names = ["before", "after", "years", "bridge", "x1", "x2"]
    return pd.read_csv(real_data / "nyc-decks.txt", sep="\t", names=names)
