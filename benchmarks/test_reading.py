"""Reading a clean CSV file: what forgiveness costs those who do not need it."""

import numpy as np
import pandas as pd
import pytest

import hazardcore as hc


def pairs(rows, rng):
    before = rng.integers(1, 6, rows)
    table = {"before": before, "after": before + rng.integers(0, 2, rows), "years": rng.uniform(1, 5, rows).round(3)}
    return table | {"bridge": rng.integers(0, 2, rows), "traffic": rng.normal(size=rows).round(5)}


def inspections(rows, rng):
    return {
        "id": np.char.add("BR-", (np.arange(rows) // 4).astype(str)),
        "date": (np.datetime64("2000-01-01") + rng.integers(0, 9000, rows)).astype(str),
        "grade": rng.choice(["I", "II", "III", "IV"], rows),
        "material": rng.choice(["steel", "reinforced concrete", "timber"], rows),
        "traffic": rng.integers(100, 90_000, rows),
        "length": rng.gamma(2, 20, rows).round(1),
    }


@pytest.mark.parametrize(("make", "content"), [(pairs, "numbers"), (inspections, "text, dates and numbers")])
def test_clean_csv(report, size, tmp_path, make, content):
    path, rows = tmp_path / "clean.csv", size(1_000_000)
    pd.DataFrame(make(rows, np.random.default_rng(1))).to_csv(path, index=False)
    pd.testing.assert_frame_equal(hc.read_table(path), pd.read_csv(path))
    work = f"Read a CSV file of {rows:,} rows of {content}"
    report.race(work, "pandas", lambda: hc.read_table(path), lambda: pd.read_csv(path), rounds=9, at_most=1.5)
