"""hazardcore inspect, on simulated tables in many layouts and on the public data sets."""

import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import hazardcore as hc
from hazardcore.cli import main

ROMAN = np.array(["Ⅰ", "Ⅱ", "Ⅲ", "Ⅳ"])


def simulated(assets=120, years=(2014, 2019, 2024), noise=0.0):
    """Wear from 0, the best, to 3, with an index that falls and some columns that have no bearing."""
    rng = np.random.default_rng(5)
    built, pace = rng.integers(1960, 2012, assets), rng.gamma(4, 0.009, assets)
    table = pd.DataFrame({"k": np.repeat(np.arange(assets), len(years)), "year": np.tile(years, assets)})
    table["built"], table["length"] = built[table["k"]], rng.integers(5, 200, assets)[table["k"]]
    table["lanes"], table["owner"] = 1 + table["k"] % 3, np.array(["city", "county"])[table["k"] % 2]
    wear = pace[table["k"]] * (table["year"] - table["built"]) + noise * rng.normal(size=len(table))
    table["month"], table["day"] = rng.integers(1, 13, len(table)), rng.integers(1, 13, len(table))
    return table.assign(
        wear=np.clip(wear, 0, 3).astype(int), index=(100 - 15 * wear).round(1), name="B" + table["k"].astype(str)
    )


T = simulated()
ONCE = T[T["year"] == np.array([2014, 2019, 2024])[T["k"] % 3]]
FIRST, LAST = (T[T["year"] == year].reset_index() for year in (2014, 2019))
NOISY = simulated(years=range(2010, 2022, 2), noise=0.3)
ERA = np.where(T["year"] < 2019, "H" + (T["year"] - 1988).astype(str), "R" + (T["year"] - 2018).astype(str))
STRAY = T["wear"].add(1).astype(object).mask(T.index % 50 == 7, 99).mask(T.index == 3, "closed")
WORDS = np.array(["fine", "worn", "cracked", "broken"])
CELLS = {name: 10 * (T["wear"] == k) + [30, 0, 0, 0][k] + T["wear"] * [-6, 3, 2, 1][k] for k, name in enumerate(WORDS)}

LAYOUTS = {
    "japanese histories": (
        {
            "No": T.index + 1,
            "橋梁名": T["name"] + "橋",
            "路線名": "市道" + (T["k"] // 9).astype(str) + "号線",
            "架設年度": T["built"],
            "橋長(m)": T["length"],
            "車線数": T["lanes"],
            "点検年月日": ERA + ("." + T["month"].astype(str) + ".20"),
            "判定区分": ROMAN[T["wear"]],
        },
        "--id 橋梁名 --time 点検年月日 --state 判定区分 --states I,II,III,IV",
    ),
    "japanese list": (
        {
            "施設名": ONCE["name"],
            "架設年度(西暦)": ONCE["built"].astype(object).mask(ONCE["k"] % 9 == 0, "不明"),
            "管理者名": ONCE["owner"],
            "点検実施年度": ERA[ONCE.index],
            "判定区分": np.array(["Ⅰ 健全", "Ⅱ 予防保全", "Ⅲ 早期措置", "Ⅳ 緊急措置"])[ONCE["wear"]],
        },
        "--age '架設年度(西暦),点検実施年度' --state 判定区分 --states 'I 健全,II 予防保全,III 早期措置,IV 緊急措置'",
    ),
    "japanese marks": (
        {
            "管理番号": T["k"],
            "点検年度": T["year"],
            **{name: np.where(T["wear"] == k, "○", "") for k, name in enumerate(ROMAN)},
            "備考": "",
        },
        "--id 管理番号 --time 点検年度 --state Ⅰ,Ⅱ,Ⅲ,Ⅳ --states Ⅰ,Ⅱ,Ⅲ,Ⅳ",
    ),
    "japanese pairs": (
        {
            "橋名": FIRST["name"],
            "今回点検年度": 2019 + FIRST["k"] % 2,
            "今回判定": ROMAN[LAST["wear"]],
            "前回点検年度": 2014,
            "前回判定": ROMAN[FIRST["wear"]],
        },
        "--before 前回判定 --after 今回判定 --interval 前回点検年度,今回点検年度 --states I,II,III,IV",
    ),
    "japanese columns of years": (
        {"橋名": FIRST["name"], "平成26年度判定": ROMAN[FIRST["wear"]], "令和元年度判定": ROMAN[LAST["wear"]]},
        "--wide --id 橋名 --state 判定 --states I,II,III,IV",
    ),
    "sewers whose A is worst": (
        {
            "スパン番号": ONCE["name"],
            "管径": 250 + 50 * ONCE["lanes"],
            "経過年数": ONCE["year"] - ONCE["built"],
            "ランク": np.array(list("DCBA"))[ONCE["wear"]],
        },
        "--age 経過年数 --state ランク --states D,C,B,A",
    ),
    "names that say nothing": (
        {"a": T["lanes"], "b": T["name"], "c": T["year"], "d": T["length"], "e": 5 - T["wear"]},
        "--id b --time c --state e --states 5,4,3,2",
    ),
    "labels of no known scale": (
        {"asset": T["k"], "year": T["year"], "owner": T["owner"], "finding": WORDS[T["wear"]]},
        "--id asset --time year --state finding --states fine,worn,cracked,broken",
    ),
    "words and open dates": (
        {
            "Asset ID": T["k"],
            "State": "OH",
            "Inspected": T["day"].astype(str) + "." + T["month"].astype(str) + "." + T["year"].astype(str),
            "Condition": np.array(["Very Good", "Good", "Fair", "Poor"])[T["wear"]],
        },
        "--id 'Asset ID' --time Inspected --dates day-first --state Condition --states 'Very Good,Good,Fair,Poor'",
    ),
    "numbers within a route, and stand-ins": (
        {"route": "R" + (T["k"] // 10).astype(str), "section": T["k"] % 10, "year": T["year"], "grade": STRAY},
        "--id route,section --time year --state grade --states 1,2,3,4 --missing grade=closed --missing grade=99",
    ),
    "a measure beside traffic": (
        {
            "seg": T["name"],
            "survey year": T["year"],
            "AADT": T["length"] * (T["year"] - 2000),
            "age": T["year"] - T["built"],
            "OCI": T["index"],
        },
        "--id seg --time 'survey year' --state OCI --cut 91,84,74",
    ),
    "namesakes": (
        {
            "施設名": (ONCE["k"] % 100).astype(str) + "号橋",
            "架設年度": ONCE["built"],
            "点検年度": ONCE["year"],
            "判定": ROMAN[ONCE["wear"]],
        },
        "--age 架設年度,点検年度 --state 判定 --states I,II,III,IV",
    ),
    "a grade that nobody marked": (
        {
            "id": T["k"],
            "year": T["year"],
            **{name: np.where(T["wear"].clip(0, 2) == k, "x", "") for k, name in enumerate(ROMAN)},
        },
        "--id id --time year --state Ⅰ,Ⅱ,Ⅲ --states Ⅰ,Ⅱ,Ⅲ",
    ),
    "misratings": (
        {"id": NOISY["k"], "year": NOISY["year"], "grade": NOISY["wear"] + 1},
        "--id id --time year --state grade --states 1,2,3,4 --model hidden",
    ),
    "cells": (
        {"lot": T["k"], "year": T["year"], **CELLS, "heavy": T["k"] % 2},
        "--id lot --time year --counts fine,worn,cracked,broken",
    ),
    "lifetimes": ({"age": ONCE["year"] - ONCE["built"], "failed": ONCE["wear"] // 2}, "--age age --event failed"),
    "a register": (
        {"pipe": ONCE["name"], "laid": ONCE["built"], "replaced": ONCE["year"].where(ONCE["wear"] > 1)},
        "--installed laid --renewed replaced --observed 2014,2024",
    ),
}


def inspected(*files):
    result = CliRunner().invoke(main, ["inspect", *map(str, files)], catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return " ".join(result.stdout.split()), result.stdout.splitlines()[-1]


def runs(command):
    result = CliRunner().invoke(main, [*shlex.split(command)[1:], "--csv"], catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return True


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(columns, name="a.csv", **settings):
    pd.DataFrame(columns).to_csv(name, index=False, encoding="cp932", **settings)
    return name


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_proposed_command_is_right_and_runs(layout):
    columns, flags = LAYOUTS[layout]
    command = inspected(written(columns))[1]
    assert command == f"hazardcore fit a.csv {flags}" and runs(command)


def test_a_file_a_year_with_sections_cut_anew():
    for survey, shift in (FIRST, 0), (LAST, 30):
        start = survey["k"] % 20 * 100 + shift
        columns = {"路線番号": survey["k"] // 20, "起点": start, "終点": start + 100, "MCI": survey["index"] / 10}
        written(columns, f"路面 {survey['year'][0]}.csv")
    command = inspected("路面 *.csv")[1]
    assert "'路面 *.csv' --year-from-name --id 路線番号 --along 起点,終点 --time year --state MCI --cut" in command
    assert runs(command)


def test_a_sheet_a_year():
    with pd.ExcelWriter("a.xlsx") as book:
        for year, survey in T.groupby("year"):
            pd.DataFrame({"橋名": survey["name"], "健全度": 4 - survey["wear"]}).to_excel(
                book, sheet_name=f"{year}年度", index=False
            )
    command = inspected("a.xlsx")[1]
    assert command.endswith("--year-from-name --id 橋名 --time year --state 健全度 --states 4,3,2,1") and runs(command)


@pytest.mark.parametrize(
    ("events", "flags"),
    [
        (T[["name", "year"]].assign(grade=T["wear"]), "--time year --state grade --states 0,1,2,3"),
        (ONCE[["name", "year"]].assign(grade=ONCE["wear"]), "--age built,year --state grade --states 0,1,2,3"),
        (T.loc[T["wear"] > 1, ["name", "year"]], "--installed built --renewed year --observed 2014,2024"),
    ],
)
def test_a_register_is_joined_to_its_list(events, flags):
    command = inspected(written(FIRST[["name", "built", "length"]], "r.csv"), written(events))[1]
    assert command == f"hazardcore fit a.csv --register r.csv --id name {flags}" and runs(command)


def test_recorded_repairs_are_found():
    done = (T["k"] % 3 == 0) & (T["year"] > 2016)
    table = T[["name", "year"]].assign(grade=T["wear"].mask(done, 0), q7=np.where(done, 2016, np.nan))
    text, command = inspected(written(table))
    improved = int((table.groupby("name")["grade"].diff() < 0).sum())
    assert f"{improved} improve" in text and f"{improved} of those span a recorded repair" in text
    assert command.endswith("--repaired q7") and runs(command)


def test_it_says_when_it_is_unsure():
    assert "Unsure" not in inspected(written(LAYOUTS["japanese histories"][0]))[0]
    for layout, doubt in [
        ("words and open dates", "--dates day-first is a guess"),
        ("labels of no known scale", "of no known scale"),
        ("names that say nothing", "its name does not say so"),
    ]:
        assert doubt in inspected(written(LAYOUTS[layout][0]))[0]
    text, _ = inspected(written({"id": T["k"], "year": T["year"], "grade A": T["wear"], "grade B": 1 + T["wear"]}))
    assert "may instead be 'grade" in text
    text, command = inspected(written({"a": FIRST["wear"], "b": LAST["wear"], "c": 5.0}, header=False))
    assert "earlier rating" in text and "--header none --before column1 --after column2 --interval column3" in command


@pytest.mark.parametrize(
    "columns",
    [
        {"name": FIRST["name"], "grade": FIRST["wear"]},
        {"city": ["Oslo", "Lima"], "people": [7e5, 1e7]},
        {"id": [1], "year": [2020], "grade": [np.nan]},
        {"id": [1, 1], "year": [2020, 2021], "grade": [np.inf, -np.inf]},
    ],
)
def test_nothing_is_proposed_without_evidence(columns):
    text, _ = inspected(written(columns))
    assert "no command is proposed" in text and "hazardcore fit a.csv" not in text


def test_a_stand_in_spares_the_other_columns():
    _, command = inspected(written({"id": T["k"], "year": T["year"], "grade": T["wear"].mask(T.index % 25 == 1, 99)}))
    assert command.endswith("--missing grade=99") and runs(command)
    table = {"a": [1, 0, 2], "b": [2, 2, 0]}
    read = {"before": "a", "after": "b", "interval": 1, "states": [0, 1, 2]}
    with pytest.warns(hc.HazardcoreWarning):
        assert hc.Ratings.from_pairs(table, **read, missing="B=0").before.tolist() == [1, 0]


@pytest.mark.parametrize(
    ("name", "labels", "event"),
    [
        ("Censored", (1, 0), "Censored=0"),
        ("in_service", ("yes", "no"), "in_service=no"),
        ("Status", ("In service", "Failed"), "Status=Failed"),
        ("Status", ("not failed", "failed"), "Status=failed"),
        ("failed", (0, 1), "failed"),
    ],
)
def test_lifetimes_have_the_event_the_right_way_round(name, labels, event):
    ended = FIRST["k"] % 4 == 0
    table = {"pipe": FIRST["k"], "age": FIRST["length"], name: np.where(ended, labels[1], labels[0])}
    command = inspected(written(table))[1]
    assert command == f"hazardcore fit a.csv --age age --event {event}" and runs(command)
    assert hc.Lifetimes.from_ages(table, age="age", event=event).event.tolist() == ended.tolist()
    with pytest.raises(hc.DataError, match="never holds 'gone'"):
        hc.Lifetimes.from_ages(table, age="age", event=f"{name}=gone")


LONG = simulated(assets=200, years=range(2000, 2030, 6))


@pytest.mark.parametrize(
    ("grade", "flags"),
    [
        ((LONG["wear"] + 1).mask(LONG.index % 13 == 2, 0), "--states 1,2,3,4 --missing grade=0"),
        ((4 - LONG["wear"]).mask(LONG.index % 13 == 2, 0), "--states 4,3,2,1 --missing grade=0"),
        ((LONG["wear"] + 1).mask(LONG.index % 13 == 2, 5), "--states 1,2,3,4 --missing grade=5"),
        ((LONG["wear"] + 1).replace(4, 9), "--states 1,2,3,9"),
        (
            LONG["wear"].mask((LONG["k"] % 3 == 0) & (LONG["year"] > 2010), (LONG["year"] > 2015) * 1),
            "--states 0,1,2,3",
        ),
    ],
)
def test_not_rated_is_told_from_a_state(grade, flags):
    command = inspected(written({"id": LONG["k"], "year": LONG["year"], "grade": grade}))[1]
    assert command.replace(" --model hidden", "").endswith(flags)


def test_a_file_of_works_and_a_register_that_cannot_be_joined():
    done = T["k"] % 3 == 0
    seen = written(T[["name", "year"]].assign(grade=T["wear"].mask(done & (T["year"] > 2016), 0)))
    works = written({"name": T["name"][done].unique(), "WorkDate": "2016-03-01", "Work": "Rehab"}, "w.csv")
    register = FIRST[["name", "built", "length"]]
    for files, flags in ([], ""), ([written(register, "r.csv")], " --register r.csv"):
        text, command = inspected(*files, seen, works)
        assert command.startswith(f"hazardcore fit a.csv --repaired w.csv{flags} --id name") and runs(command)
        assert "of those span a recorded repair" in text
    text, command = inspected(written(register.rename(columns={"name": "key"}), "r.csv"), seen)
    assert "its key seems to be the others' name" in text and "r.csv" not in command and runs(command)


def test_a_measure_and_an_identifier_that_no_name_gives_away():
    text, command = inspected(written({"q": T["k"], "YR": T["year"], "z": T["index"]}))
    assert "--id q --time YR --state z --cut" in command and "from one band of --cut to another" in text


def test_months_become_years():
    def estimates(columns):
        command = inspected(written(columns))[1]
        return command, CliRunner().invoke(main, [*shlex.split(command)[1:], "--csv"]).stdout

    age, pairs = ONCE["year"] - ONCE["built"], {"before": FIRST["wear"], "after": LAST["wear"]}
    for name, years, rest in ("age", age, {"grade": ONCE["wear"]}), ("interval", 5 + FIRST["k"] % 3, pairs):
        command, fitted = estimates({f"{name}_months": 12 * years} | rest)
        assert f"--{name} {name}_months/12" in command and fitted == estimates({name: years} | rest)[1] != ""


def test_the_layer_of_inspections_is_found():
    pyogrio, arrow = pytest.importorskip("pyogrio"), pytest.importorskip("pyarrow")
    for name, table in ("assets", FIRST[["name", "length"]]), ("seen", T[["name", "year"]].assign(grade=T["wear"])):
        pyogrio.write_arrow(arrow.Table.from_pandas(table), "a.gpkg", layer=name)
    assert inspected("a.gpkg")[1].startswith("hazardcore fit a.gpkg --sheet seen --id name")


def test_elements_in_json_are_not_taken_for_an_inventory():
    cells = "<EN>12</EN><TOTALQTY>9</TOTALQTY><CS1>9</CS1><CS2>0</CS2><CS3>0</CS3><CS4>0</CS4>"
    rows = "".join(f"<FHWAED><STATE>6</STATE><STRUCNUM>{k}</STRUCNUM>{cells}</FHWAED>" for k in range(1, 9))
    Path("2015.xml").write_text(f"<FHWAELEMENT>{rows}</FHWAELEMENT>")
    elements = [{"BE01": 12, "BE03": 9, "BCS01": 5, "BCS02": 2, "BCS03": 1, "BCS04": 1}]
    Path("2026.json").write_text(json.dumps([{"BL01": 6, "BID01": str(k), "Elements": elements} for k in range(1, 9)]))
    assert inspected("2015.xml", "2026.json")[1].startswith("hazardcore fit 2015.xml 2026.json --format nbe --id")


PUBLIC = {
    "ltpp-distress.csv": "--id STATE_CODE,SHRP_ID --time SURVEY_DATE --counts GATOR_CRACK_A_L,GATOR_CRACK_A_M,",
    "ltpp-flexible.csv": "--id STATE_CODE,SHRP_ID,CONSTRUCTION_NO --time VISIT_DATE --state MEAN_IRI --cut 1,1.3,",
    "minnesota-pavement.csv": "--id SECNUM --time YEAR --state RQI --cut 3.7,3.4,3.1,2.7 --model hidden",
    "miyagi-bridges.txt": "--before before --after after --interval interval --states I,II,III,IV",
    "nbe-oregon-pairs.csv": "--before CS1_0,CS2_0,CS3_0,CS4_0 --after CS1_1,CS2_1,CS3_1,CS4_1 --interval YEAR_0,YEAR_1",
    "nbe-oregon-[2i]*": "--format nbe --id id --time year --counts cs1,cs2,cs3,cs4",
    "nbi-maryland-2007.txt": "--format nbi --age renewed,date --state deck --states 9,8,7,",
    "nbi-maryland-*.txt": "--format nbi --id id --time date --state deck --states 9,8,7,",
    "nyc-decks.txt": "--header none --before column1 --after column2 --interval column3 --states 1,2,3,4,5,6,7",
    "ontario-bridges.csv": "--id ID --cut 78,74,72,68 --repaired 'LAST MAJOR REHAB' --model hidden --missing rating=0",
    "power-transformers.csv": "--age time --event event --entry entry",
    "sewer-germany.csv": "--age pipe_age --state substanzklasse --states 6,5,4,3,2,1",
    "simulated-histories.csv": "--id id --time year --state grade --states 1,2,3,4 --model hidden",
    "syracuse/*2010.csv": "--age dateLastOverlay,dateRated --state overall --states 10,9,8,",
    "syracuse/*.csv": "--id streetID --time dateRated --state overall --states 10,9,8,7,6,5,4,3/2/1/0 --repaired date",
}


@pytest.mark.study
@pytest.mark.parametrize("name", PUBLIC)
def test_public_files(real_data, name):
    text, command = inspected(real_data / name)
    assert PUBLIC[name] in command and "refused" not in text
    assert runs(command)
