"""hazardcore backtest, and --repaired."""

import json
import shlex
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

import hazardcore as hc
from hazardcore.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")
KEYS = {"id": "asset", "time": "year", "state": "rating", "states": [1, 2, [3, 4, 5, 6]]}
RATED = "backtest ratings.csv --id asset --time year --state rating --states 1,2,3/4/5/6"


@pytest.fixture(autouse=True)
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = hc.datasets.simulate_ratings(500, seed=1)
    table["year"] = 2000 + 2 * table.groupby("asset").cumcount()
    table.to_csv("ratings.csv", index=False)
    return table


def run(command, status=0):
    result = CliRunner().invoke(main, shlex.split(command), prog_name="hazardcore", catch_exceptions=False)
    assert result.exit_code == status, result.stderr
    return result


def test_each_model_takes_its_own_flags(table):
    flags = "--until 2002,2002-06-30 --horizon 4 --model markov --model discrete --formula coastal --period 2 --json"
    found = json.loads(run(f"{RATED} {flags}").stdout)
    models = [hc.MarkovHazard("coastal"), hc.DiscreteMarkov(2)]
    expected = hc.backtest(models, table, **KEYS, cut=[2002, "2002-06-30"], horizon=4)
    assert {row["model"]: row["rps"] for row in found["scores"]} == pytest.approx(expected.table["rps"].to_dict())
    assert found["messages"] == list(expected.messages)


def test_cut_still_bands_a_measure_and_the_report_has_the_verdict():
    pytest.importorskip("matplotlib")
    flags = "--id asset --time year --state rating --cut 1.5,2.5 --until 2002 --horizon 4 --report page.html"
    text = run(f"backtest ratings.csv {flags}").stdout
    assert "nothing is repaired" in text
    assert "2.5 or more" in text
    page = Path("page.html").read_text("utf-8")
    assert page.count("<img") == 2
    assert "it expected later inspections to find" in page


def test_counts(table):
    table.assign(cracked=table["rating"]).to_csv("counts.csv", index=False)
    flags = "--id asset --time year --counts cracked --total 10 --until 2002 --horizon 4 --csv"
    assert "rmse" in run(f"backtest counts.csv {flags}").stdout.splitlines()[0]


@pytest.mark.parametrize(
    ("command", "status", "message"),
    [
        (f"{RATED} --horizon 4", 2, "--until"),
        (f"{RATED} --until 2002 --horizon 4 --model markov --period 2", 2, "--period cannot be used"),
        (f"{RATED} --until 1900 --horizon 4", 1, "No inspection is as early"),
        ("backtest ratings.csv --state rating --until 2002 --horizon 4", 2, "Give --id and --time"),
    ],
)
def test_mistakes(command, status, message):
    assert message in run(command, status).stderr


def test_a_recorded_repair_starts_an_asset_anew():
    rows = {"lane": list("AABB"), "year": [2010, 2014] * 2, "grade": [2, 1, 1, 2], "overlaid": [None, 2011, None, None]}
    pd.DataFrame(rows).to_csv("lanes.csv", index=False)
    flags = "--id lane --time year --state grade --states 1,2 --repaired overlaid --json"
    found = json.loads(run(f"fit lanes.csv {flags}").stdout)
    assert (found["rows"], found["excluded"]) == (2, {})
