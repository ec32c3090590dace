import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import hazardcore as hc
from hazardcore.cli import main
from hazardcore.data.columns import Columns

pytestmark = pytest.mark.filterwarnings("error")

MEASURES = {
    "index": lambda rng, n: rng.uniform(55, 100, n).round(),
    "traffic": lambda rng, n: rng.lognormal(7, 1, n).round(),
    "roughness": lambda rng, n: rng.lognormal(0.3, 0.4, n),
    "built": lambda rng, n: rng.integers(1950, 2020, n),
    "age": lambda rng, n: rng.integers(0, 60, n),
    "indicator": lambda rng, n: rng.random(n) < 0.97,
    "signs": lambda rng, n: rng.integers(-1, 2, n),
    "offset": lambda rng, n: rng.integers(-1, 12, n),
    "centred": lambda rng, n: rng.normal(size=n),
    "cracking": lambda rng, n: rng.gamma(2, 10, n) * (rng.random(n) < 0.9),
    "overlay": lambda rng, n: rng.normal(50, 5, n) * (rng.random(n) < 0.4),
    "grade": lambda rng, n: rng.choice(8, n, p=[0.04, 0.01, 0.01, 0.01, 0.01, 0.01, 0.01, 0.9]),
    "percent": lambda rng, n: rng.integers(0, 100, n),
}


@pytest.mark.parametrize("rows", [200, 50_000])
@pytest.mark.parametrize("name", MEASURES)
def test_ordinary_columns_raise_no_alarm(name, rows):
    for seed in range(10):
        values = MEASURES[name](np.random.default_rng(seed), rows)
        np.testing.assert_array_equal(Columns.of({"x": values}).covariate("x", False), values)


@pytest.mark.parametrize("rows", [60, 50_000])
@pytest.mark.parametrize(
    ("name", "code"),
    [("index", 0), ("index", -1), ("index", 999), ("traffic", -1), ("roughness", 99), ("roughness", -999.9)]
    + [("built", 0), ("built", 9999), ("age", 999), ("indicator", -9), ("centred", -999), ("cracking", -1)],
)
def test_a_stand_in_is_named_and_counted(name, code, rows):
    values = MEASURES[name](np.random.default_rng(0), rows).astype(np.float32)
    count = 2 + rows // 100
    values[3 : 3 + count] = code
    with pytest.warns(hc.HazardcoreWarning, match=f"'x' holds {code} in {count} rows, .*add {code} to missing"):
        Columns.of({"x": values}).covariate("x", False)
    assert np.isnan(Columns.of({"x": values}, missing=code).covariate("x", False)).sum() == count


def test_ages_intervals_and_years():
    table = pd.DataFrame({"age": [*range(1, 30), 999], "grade": 2, "built": [999, *range(1970, 1999)], "end": None})
    for build in (
        lambda: hc.Ratings.from_ages(table, age="age", state="grade", states=[1, 2]),
        lambda: hc.Ratings.from_pairs(table, before="grade", after="grade", interval="age", states=[1, 2]),
        lambda: hc.Lifetimes.from_years(table, installed="built", renewed="end", observed=(1990, 2020)),
    ):
        with pytest.warns(hc.HazardcoreWarning, match="holds 999 in 1 row,"):
            build()
    hc.Lifetimes.from_ages(
        {"age": [50] * 21, "e": 1, "entry": [0, *range(30, 50)]}, age="age", event="e", entry="entry"
    )


def test_cut_names_its_stand_ins(tmp_path):
    index = [95, 86, 77, 90, -1, 74, 83, 79, 0, 92, 75, 68, 81, 72, 63]
    pd.DataFrame({"id": 1 + np.arange(15) // 3, "year": 2010 + np.arange(15) % 3, "index": index}).to_csv(
        tmp_path / "t.csv"
    )
    command = ["fit", str(tmp_path / "t.csv"), *["--id", "id", "--time", "year", "--state", "index", "--cut", "80,70"]]
    assert "'index' holds -1 in 1 row and 0 in 1 row" in CliRunner().invoke(main, command).stderr
    result = CliRunner().invoke(main, [*command, "--missing=-1", "--missing=0"])
    assert "2 missing value" in result.stderr and "far outside" not in result.stderr


def test_real_measures(real_data):
    for file, name in (("minnesota-pavement.csv", "RQI"), ("ltpp-flexible.csv", "MEAN_IRI")):
        Columns.of(pd.read_csv(real_data / file)).measure(name)
    ontario = pd.read_csv(real_data / "ontario-bridges.csv", header=1)[[str(y) for y in range(2000, 2014)]].melt()
    for seed in range(10):
        with pytest.warns(hc.HazardcoreWarning, match="holds 0 in 239 rows"):
            Columns.of(ontario.sample(frac=1, random_state=seed)).measure("value")
