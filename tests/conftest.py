from pathlib import Path

import pandas as pd
import pytest

SHARED_DATA = Path(__file__).parents[2] / "shared" / "data"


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
