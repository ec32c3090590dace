"""From a GIS file to a repair list or programme that is a GIS file again."""

import io
import json

import pandas as pd
import pytest
from click.testing import CliRunner

import hazardcore as hc
from hazardcore.cli import main

pytest.importorskip("pyogrio")

ROWS = [
    {"span": f"S{k}", "year": 2010 + 5 * visit, "grade": min(1 + (k % 4) * (visit + 1) // 4 + (k == 3), 3)}
    for k in range(24)
    for visit in range(3)
]
PLAN = "--treatments t.csv --state-costs 0,10,100 --years 3 --discount 0.04 --budget"


def written(name, rows):
    """Each asset lies as far east as its number."""
    features = [
        {
            "type": "Feature",
            "properties": row,
            "geometry": {"type": "Point", "coordinates": [int(row["span"][1:]), 35.5]},
        }
        for row in rows
    ]
    with open(name, "w") as file:
        json.dump({"type": "FeatureCollection", "features": features}, file)


def placed(name):
    with open(name) as file:
        return [(f["properties"], f["geometry"]["coordinates"][0]) for f in json.load(file)["features"]]


def run(command, code=0):
    result = CliRunner().invoke(main, command.split(), catch_exceptions=False)
    assert result.exit_code == code, result.stderr
    return result.stderr if code else result.stdout


@pytest.fixture(autouse=True)
def fitted(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    written("a.geojson", ROWS)
    pd.DataFrame(ROWS).to_csv("a.csv", index=False)
    (tmp_path / "t.csv").write_text("name,state,to,cost\nrebuild,3,1,50\n")
    run("fit a.geojson --id span --time year --state grade --states 1,2,3 --save a.hcfit")


@pytest.mark.parametrize("files", ["a.geojson", "a.csv --register r.geojson --id span"])
def test_a_repair_list_lies_where_its_assets_do(files):
    written("r.geojson", [{"span": f"S{k}", "owner": "city"} for k in range(23, -1, -1)])
    listed = pd.read_csv(io.StringIO(run(f"forecast a.hcfit {files} --repairs --csv --map m.geojson")))
    assert [(row["span"], east) for row, east in placed("m.geojson")] == [(s, int(s[1:])) for s in listed["span"]]
    assert hc.read_table("m.geojson")["risk"].tolist() == pytest.approx(listed["risk"].tolist())


def test_assets_without_an_id_go_by_their_row():
    written("b.geojson", [{"span": f"S{k}", "now": 3 - k % 3, "kept": k % 2} for k in range(9)])
    table = "a.hcfit b.geojson --condition now --where kept=1 --map m.geojson"
    fit = hc.MarkovHazard().fit(
        hc.Ratings.from_pairs(
            {"a": [1, 1, 2, 2], "b": [1, 2, 2, 3]}, before="a", after="b", interval=5, states=[1, 2, 3]
        )
    )
    fit.save("a.hcfit")
    run(f"forecast {table} --repairs")
    assert sorted((row["row"], east) for row, east in placed("m.geojson")) == [(k, k) for k in (1, 3, 5, 7)]
    run(f"plan {table} {PLAN} 100")
    assert {row["asset"] - east for row, east in placed("m.geojson")} == {0}


def test_a_programme_lies_where_its_assets_do():
    run(f"plan a.hcfit a.geojson {PLAN} 100 --works w.csv --map m.geojson")
    assert [f"S{east:.0f}" for _, east in placed("m.geojson")] == pd.read_csv("w.csv")["span"].tolist() != []
    run(f"plan a.hcfit a.geojson {PLAN} 0 --map none.gpkg")
    assert hc.read_table("none.gpkg").shape == (0, 9)


def test_layers_may_be_named_by_their_year():
    import pyogrio

    meta, table = pyogrio.read_arrow("a.geojson")
    for visit in range(3):
        part = table.take(list(range(visit, 72, 3))).drop_columns("year")
        where = {"geometry_name": "wkb_geometry", "geometry_type": "Point", "crs": meta["crs"]}
        pyogrio.write_arrow(part, "y.gpkg", layer=f"survey {2010 + 5 * visit}", **where)
    flags = "--id span --time year --state grade --states 1,2,3 --csv"
    assert run(f"fit y.gpkg --year-from-name {flags}") == run(f"fit a.csv {flags}")


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ("a.csv --repairs --map m.gpkg", 1, "--map needs the assets"),
        ("a.geojson --repairs --map m.kml", 1, "must end in .gpkg"),
        ("a.geojson --repairs --map a.geojson", 2, "would overwrite"),
        ("a.geojson --map m.gpkg", 2, "without --repairs"),
        ("--map m.gpkg", 2, "without a FILE"),
    ],
)
def test_maps_that_are_refused(arguments, code, message):
    assert message in run(f"forecast a.hcfit {arguments}", code)


def test_sections_along_a_route_get_their_own_shapes():
    cuts = {2015: [0, 4, 8, 12], 2020: [0, 3, 9, 12]}
    rows = [
        {"span": f"S{year - 2000 + k * 100}", "route": "R", "a": ends[k], "b": ends[k + 1], "year": year}
        | {"grade": 1 + k // 2 + (year == 2020) * (k > 0)}
        for year, ends in cuts.items()
        for k in range(3)
    ]
    written("r.geojson", rows)
    run("forecast a.hcfit r.geojson --id route --along a,b --time year --condition grade --repairs --map m.geojson")
    assert sorted((row["a"], east) for row, east in placed("m.geojson")) == [(0, 20), (3, 120), (9, 220)]
    run(f"plan a.hcfit r.geojson --id route --along a,b --time year --condition grade {PLAN} 100 --map m.geojson")
    assert (9, 220) in [(row["a"], east) for row, east in placed("m.geojson")]
