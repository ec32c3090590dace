"""Every command reads each shape as it reads the tidy file, and a saved fit needs no flag again."""

import pandas as pd
import pytest
from cli.test_cli import as_json, mistake, run
from shaped_tables import REGISTER, SHAPES, TIDY

pytestmark = pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")

GRADES = "--states good,fair,poor"
PLAIN = f"tidy.csv --id asset --time year --state grade {GRADES}"
FLAGS = {
    "wide": f"wide.csv --wide --id asset {GRADES}",
    "wide measure": f"'wide measure.csv' --wide --id asset --state pci --cut 85,70 {GRADES}",
    "marks": "marks.csv --id asset --time year --state good,fair,poor",
    "along": f"along.csv --id route --time year --along km,end --state score --cut 85,70 {GRADES}",
    "yearly": f"'in-*.csv' --year-from-name --id route,km --state grade {GRADES}",
    "register": f"register.csv --id asset --time year --state grade {GRADES} --register assets.csv",
    "headless": f"bare.csv --names asset,year,grade,coast --id asset --time year --state grade {GRADES}",
}
PLAN = "--treatments works.csv --state-costs 0,1,9 --budget 50 --years 2 --discount 0.04"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tables = {name: table for name, (table, _) in SHAPES.items()} | {"tidy": TIDY, "assets": REGISTER}
    tables |= {f"in-{year}": survey.drop(columns="year") for year, survey in TIDY.groupby("year")}
    tables["works"] = pd.DataFrame([{"name": "renew", "state": "poor", "to": "good", "cost": 10}])
    for name, table in tables.items():
        table.to_csv(f"{name}.csv", index=False)
    TIDY[["asset", "year", "grade", "coast"]].to_csv("bare.csv", index=False, header=False)


def same(command, table, *flags):
    found, expected = (pd.DataFrame(as_json(f"{command} {own}")[table]) for own in flags)
    pd.testing.assert_frame_equal(found, expected)


@pytest.mark.parametrize("shape", FLAGS)
def test_fit_forecast_plan_and_backtest(shape):
    flags = FLAGS[shape]
    same("fit --formula coast", "coef", f"{flags} --save shaped", f"{PLAIN} --save tidy")
    same("backtest --until 2002 --horizon 2 --model markov", "scores", flags, PLAIN)
    files = flags.split(" --")[0] + " --register assets.csv" * (shape == "register")
    both = f"shaped {files}", "tidy tidy.csv --condition grade --id asset --time year"
    same("forecast --years 2", "forecast", *both)
    found, expected = (as_json(f"plan {own} {PLAN}")["bound"] for own in both)
    assert found == pytest.approx(expected, rel=1e-3)


def test_flags_describe_a_shape_that_the_fit_did_not_have():
    run(f"fit {PLAIN} --save tidy")
    for flags in (
        "wide.csv --wide",
        "'wide measure.csv' --wide --condition pci --cut 85,70 --id asset",
        "along.csv --condition grade --id route --time year --along km,end",
        "'in-*.csv' --year-from-name --condition grade --id asset",
    ):
        same("forecast tidy --years 2", "forecast", flags, "tidy.csv")


def test_stock_reads_a_shape():
    common = "stock --id asset --built laid --states good,fair/poor --until 2010 --min-pairs 1"
    same(common, "stock", "wide.csv --wide", "tidy.csv --time year --state grade")


def test_where_tests_a_registers_column_and_a_wide_files_year():
    same("fit --where coast=1", "coef", FLAGS["register"], PLAIN)
    same("fit --where year>1998", "coef", FLAGS["wide"], PLAIN)


def test_excluded_rows_are_those_of_the_file():
    table = SHAPES["along"][0].copy()
    table.loc[7, "end"] = table.loc[7, "km"]
    table.to_csv("along.csv", index=False)
    run(f"fit {FLAGS['along']} --where route!=B --excluded out.csv")
    assert pd.read_csv("out.csv")[["row", "reason"]].to_numpy().tolist() == [[7, "no matching section"]]


def test_a_list_of_failures():
    TIDY.query("grade == 'poor'")[["asset", "year"]].to_csv("breaks.csv", index=False)
    REGISTER.join(TIDY.query("grade == 'poor'").groupby("asset")["year"].min(), "asset").to_csv("joined.csv")
    dated, joining = "--installed laid --renewed year --observed 1995,2005", "breaks.csv --register assets.csv"
    same(f"fit {dated}", "coef", f"{joining} --id asset --save lives", "joined.csv")
    same("forecast lives --years 2", "forecast", joining, "joined.csv")
    assert "as --register" in mistake(f"fit assets.csv breaks.csv {dated}")
    assert "would overwrite" in mistake(f"fit {joining} --id asset {dated} --excluded assets.csv")


@pytest.mark.parametrize("test", ["year>=2002", "'year (list)>=2002'"])
def test_where_filters_a_list_of_failures_and_keeps_the_register(test):
    breaks = TIDY.query("grade == 'poor'")[["asset", "year"]]
    breaks.assign(year=breaks["year"] - breaks["asset"] % 4).to_csv("breaks.csv", index=False)
    pd.read_csv("breaks.csv").query("year >= 2002").to_csv("late.csv", index=False)
    command = (
        "fit --installed laid --renewed year --observed 1995,2005 --register assets.csv --id asset --where coast=1"
    )
    same(command, "coef", f"breaks.csv --where {test}", "late.csv")


def test_a_forecast_says_which_shape_it_recalled():
    for shape, said in [("wide", "wide: True"), ("yearly", "year from name: True")]:
        run(f"fit {FLAGS[shape]} --save {shape}")
        assert said in run(f"forecast {shape} {FLAGS[shape].split(' --')[0]} --since 2").stderr


def test_messages_name_the_flag_or_the_cell():
    assert "--wide" in mistake("fit wide.csv --id asset --cut 85,70")
    assert "--year-from-name" in mistake(f"fit 'in-*.csv' --id asset --time year --state grade {GRADES}")
    table = SHAPES["wide"][0].copy()
    table.loc[9, "2000"] = "shut"
    table.to_csv("wide.csv", index=False)
    assert "asset 9, year 2000" in mistake(f"fit {FLAGS['wide']} --where year>1998")


def test_where_may_remove_rows_that_have_no_rating():
    TIDY.assign(grade=TIDY["grade"].mask(TIDY.index == 2, "shut")).to_csv("tidy.csv", index=False)
    assert "removed later" not in run(f"fit {PLAIN} --where grade!=shut").stderr
    assert "removed later" in run(f"fit {PLAIN} --where grade!=shut --where score>60").stderr


def test_a_forecast_names_the_asset_of_a_wide_file():
    table = SHAPES["wide"][0]
    table.assign(done=table["laid"].mask(table["asset"] == 9, 2030)).to_csv("wide.csv", index=False)
    run(f"fit {FLAGS['wide']} --repaired done --save wide")
    assert "ignored: the record of asset 9, year 2004" in run("forecast wide wide.csv").stderr
