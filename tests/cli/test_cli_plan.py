"""hazardcore plan, with its report and pictures."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cli.test_cli import as_json
from cli.test_cli_backtest import run
from matplotlib.figure import Figure
from report.pages import Report

import hazardcore as hc
from hazardcore.report.rounding import percent

pytestmark = pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")

TREATMENTS = pd.DataFrame(
    {"name": ["seal", "<i>rebuild"], "state": ["2", "2, 3"], "to": 1, "cost": [20, 100], "pot": ["upkeep", "capital"]}
)
ROADS = pd.DataFrame({"road": [f"=R{k}" for k in range(60)], "rating": [1, 2, 2, 6] * 15, "km": [1, 2, 3] * 20})
PLAN = "plan fit roads.csv --condition rating --amount km --treatments t.csv --years 3 --discount 0.04 --terminal 0"
COSTED = f"{PLAN} --id road --state-costs 0,20,200"
TERMS = {"condition": "rating", "amount": "km", "years": 3, "discount": 0.04, "terminal": 0, "id": "road"}


@pytest.fixture(scope="module")
def fit():
    table = hc.datasets.simulate_ratings(300, seed=1)
    keys = {"id": "asset", "time": "year", "state": "rating", "states": [1, 2, [3, 4, 5, 6]]}
    return hc.MarkovHazard().fit(hc.Ratings.from_inspections(table, **keys))


@pytest.fixture(autouse=True)
def folder(fit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fit.save("fit")
    ROADS.to_csv("roads.csv", index=False)
    TREATMENTS.to_csv("t.csv", index=False)
    Path("level.csv").write_text("Year,Budget,note\n2032,500,a\n2030,700,b\n2031,600,c\n")
    Path("wide.csv").write_text("year,upkeep,capital\n0,90,700\n1,90,600\n2,90,500\n")
    rows = (f"{year},upkeep,90\n{year},capital,{700 - 100 * year}\n" for year in range(3))
    Path("long.csv").write_text("year,pot,budget\n" + "".join(rows))
    Path("gap.csv").write_text("year,budget\n0,5\n1,5\n3,5\n")
    Path("signed.csv").write_text("road,year,treatment\n=R3,1,<i>rebuild\n")


POTS = {"upkeep": 90, "capital": [700, 600, 500]}
SIGNED = [{"road": "=R3", "year": 1, "treatment": "<i>rebuild"}]


@pytest.mark.parametrize(
    ("flags", "terms"),
    [
        ("700,600,500 --seed 4", {"budget": [700, 600, 500], "seed": 4}),
        ("level.csv", {"budget": [700, 600, 500]}),
        ("wide.csv", {"budget": POTS}),
        ("long.csv", {"budget": POTS}),
        ("upkeep=90 --budget capital=700,600,500", {"budget": POTS}),
        ("250 --carry-over --committed signed.csv", {"budget": 250, "carry_over": True, "committed": SIGNED}),
    ],
)
def test_the_command_gives_the_librarys_plan(fit, flags, terms):
    found = as_json(f"{COSTED} --budget {flags}")
    expected = hc.plan(fit, ROADS, TREATMENTS, state_costs=[0, 20, 200], **TERMS, **terms)
    assert (found["cost"], found["bound"]) == pytest.approx((expected.cost, expected.bound))
    assert [row["road"] for row in found["programme"]] == expected.programme["road"].tolist()
    assert [row["budget"] for row in found["yearly"]] == expected.yearly["budget"].tolist()


def test_a_target_alone_gives_the_least_budget(fit):
    found = as_json(f"{PLAN} --id road --target 4=20% --target-from 2")
    expected = hc.plan(fit, ROADS, TREATMENTS, target=0.2, target_from=2, **TERMS)
    assert found["least_budget"] == expected.least_budget > 0 and found["meets_target"]
    assert "at most 20% in state 3/4/5/6, from year 2, is met" in found["messages"][1]


def test_the_report_leads_with_the_answer_and_the_works_are_written():
    line = f"{COSTED} --budget 600 --curve 0,600 --report out.html --works works.csv"
    found, report, works = as_json(line), Report(), pd.read_csv("works.csv")
    assert report.answers["How much is in state 3/4/5/6?"].endswith(
        f"{percent(found['yearly'][-1]['poor'])} in 2 years"
    )
    assert f"{found['yearly'][-1]['poor']:.1%} of the network" in found["messages"][0]
    assert len(report.pictures) == 4 and "Not drawn" not in report.text and "i" not in report.user_tags
    assert all(link.startswith(("data:", "#")) for link in report.links)
    assert works["road"].tolist() == [f"'{row['road']}" for row in found["programme"]]
    assert "Year 0 by treatment" in run(f"{COSTED} --budget 600 --works works.csv").stdout


def test_without_ids_an_asset_is_its_row_in_the_file():
    rows = [row["asset"] for row in as_json(f"{PLAN} --state-costs 0,20,200 --budget 900 --where km=3")["programme"]]
    assert set(ROADS["km"][rows]) == {3}


@pytest.mark.parametrize("name", ["fit", "roads.csv", "t.csv", "level.csv", "signed.csv", "wide.csv"])
@pytest.mark.parametrize("output", ["--works", "--report"])
def test_no_other_file_is_replaced(output, name):
    before, is_input = Path(name).read_bytes(), name != "wide.csv"
    said = run(f"{COSTED} --budget level.csv --committed signed.csv {output} {name}", 1 + is_input).stderr
    assert ("would overwrite" if is_input else "will not be replaced") in said and Path(name).read_bytes() == before


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ("", 2, "or a --target"),
        ("--budget 4,000,000", 2, "thousands"),
        ("--budget 5 --budget 6", 2, "once for each pot"),
        ("--budget 5 --confidence 0.9", 2, "without --target"),
        ("--target poor", 2, "takes a share"),
        ("--target 10", 1, "below 1"),
        ("--budget gap.csv", 1, "without gaps"),
        ("--budget roads.csv", 1, "needs the columns"),
        ("--budget 5 --committed signed.csv", 1, "row 0"),
        ("--budget 5 --age km", 2, "cannot be used"),
    ],
)
def test_mistakes(flags, status, message):
    assert message in run(f"{COSTED} {flags}", status).stderr


def test_the_pictures_show_the_plans_tables(fit):
    result = hc.plan(fit, ROADS, TREATMENTS, state_costs=[0, 20, 200], budget=POTS, target={2: 0.9}, **TERMS)

    def drawn(show, **options):
        return hc.plot.plan(result, show=show, ax=Figure().subplots(), **options)

    tops = [bar.get_y() + bar.get_height() for bar in drawn("spending").containers[-1]]
    np.testing.assert_allclose(tops, result.yearly["spend"])
    np.testing.assert_allclose(drawn("condition").lines[0].get_ydata(), 100 * result.yearly["poor"])
    for line in drawn("strategies").lines:
        np.testing.assert_allclose(line.get_ydata(), 100 * result.comparison_by_year[line.get_label()])
    worse = [bar.get_y() for bar in drawn("states").containers[0]]
    np.testing.assert_allclose(worse, 100 * result.yearly["poor"])
    curve = result.curve([2000])
    assert drawn("budget", curve=curve).lines[0].get_xydata().tolist() == [[2000, 100 * curve["final_poor"][2000]]]
    with pytest.raises(hc.DataError, match="show must be"):
        drawn("cost")
