"""The opening stock that hazardcore stock takes from inspections."""

import re

import pandas as pd
from test_cli import as_json


def test_assets_last_seen_long_ago(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [(k, f"{2008 + k % 4 + 4 * n}-06-01", 1 + (k % 3 + n > 1)) for k in range(60) for n in range(3)]
    rows += [(100 + k, f"{1995 + k}-06-01", 2) for k in range(7)]
    pd.DataFrame(rows, columns=["id", "date", "grade"]).assign(built=1970).to_csv("a.csv", index=False)
    command = "stock a.csv --id id --time date --state grade --states 1,2 --built built --until 2020"
    (warning,) = [text for text in as_json(command)["warnings"] if "opening stock" in text]
    assert re.match("7 of the 67 assets .* 18 to 24 years before", warning)
    found = as_json(f"{command} {re.search('--where [^,]+', warning)[0]}")
    assert found["stock"][0]["stock"] == 60 and "opening stock" not in str(found["warnings"])
