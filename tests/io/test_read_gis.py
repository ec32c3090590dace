"""GIS attribute tables, and maps written from them."""

import contextlib
import io
import json
import sqlite3
import struct
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

import hazardcore as hc

pyogrio, arrow = pytest.importorskip("pyogrio"), pytest.importorskip("pyarrow")
pytestmark = pytest.mark.filterwarnings("error")

TIDY = "橋名,code,year,grade,width\n甲橋,007,2010,1,4.5\n表参道橋,012,2015,2,\n丙橋,013,2015,3,7.25\n"
TABLE = hc.read_table(io.StringIO(TIDY))
KINDS = ["a.gpkg", "a.geojson", "a.zip"]


def point(k):
    return struct.pack("<BIdd", 1, 1, 1000.125 + k, -2000.5)


def layer(path, table=TABLE, name=None, crs="EPSG:6677", shapes=None, kind="Point", **settings):
    shapes = arrow.array(shapes or [point(k) for k in range(len(table))])
    data = arrow.Table.from_pandas(table, preserve_index=False).append_column("shape", shapes)
    target = path.with_name(f"{name or path.stem}.shp") if path.suffix == ".zip" else path
    pyogrio.write_arrow(data, target, layer=name, geometry_name="shape", geometry_type=kind, crs=crs, **settings)
    if path.suffix == ".zip":
        with zipfile.ZipFile(path, "a") as archive:
            for ending in (".shp", ".shx", ".dbf", ".prj", ".cpg"):
                archive.write(target.with_suffix(ending), f"folder/{target.stem}{ending.upper()}")
    return path


def dbase(names, rows, encoding, language=0, width=12):
    head = struct.pack("<4BIHH17xB2x", 3, 124, 1, 1, len(rows), 33 + 32 * len(names), 1 + width * len(names), language)
    fields = b"".join(struct.pack("<11sc4xB15x", name.encode(encoding)[:10], b"C", width) for name in names)
    body = b"".join(b" " + b"".join(cell.encode(encoding)[:width].ljust(width) for cell in row) for row in rows)
    return head + fields + b"\r" + body + b"\x1a"


def collection(*features, **more):
    return io.BytesIO(json.dumps({"type": "FeatureCollection", **more, "features": features}).encode())


def drawn(path):
    meta, table = pyogrio.read_arrow(path)
    return meta["crs"], table[table.num_columns - 1].to_pylist()


@pytest.mark.parametrize("name", KINDS)
def test_a_layer_reads_as_its_tidy_table_whatever_its_name(tmp_path, name):
    path = layer(tmp_path / name).rename(tmp_path / "x.zip!y.vrt")
    pd.testing.assert_frame_equal(hc.read_table(path), TABLE)


@pytest.mark.parametrize("name", ["a.gpkg", "a.zip"])
def test_sheet_chooses_a_layer(tmp_path, name):
    path = layer(layer(tmp_path / name, name="bridges"), TABLE[:1], "道路")
    with pytest.warns(hc.HazardcoreWarning, match="layer 'bridges' and not '道路'. Choose one with sheet="):
        assert len(hc.read_table(path)) == 3
    assert len(hc.read_table(path, sheet="道路")) == len(hc.read_table(path, sheet=1)) == 1
    with pytest.raises(hc.DataError, match="no layer 'x'. Set sheet= to one of 'bridges', '道路'"):
        hc.read_table(path, sheet="x")


@pytest.mark.parametrize(
    ("word", "encoding", "language"),
    [("表参道橋", "cp932", 0), ("表参道橋", "cp932", 0x57), ("橋", "cp932", 0x13), ("表参道橋", "utf-8", 0x13)]
    + [("Brücke", "cp1252", 0x57), ("Brücke", "cp850", 2), ("Мост", "cp1251", 0xC9)],
)
def test_encodings_of_dbase(word, encoding, language):
    name = word[:3]
    with pytest.warns(match="names no encoding") if encoding == "cp1252" else contextlib.nullcontext():
        table = hc.read_table(io.BytesIO(dbase([name, "GRADE"], [[word, "1"], ["", "2"]], encoding, language)))
    assert (list(table), table[name][0], table["GRADE"].tolist()) == ([name, "GRADE"], word, ["1", "2"])
    assert pd.isna(table[name][1])


def test_an_encoding_that_must_be_named():
    data = dbase(["NAME"], [["Мост дружбы"]], "cp1251")
    with pytest.raises(hc.DataError, match="encoding="):
        hc.read_table(io.BytesIO(data))
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("a.dbf", data)
        archive.writestr("a.cpg", "ANSI 1251\r\n")
    for table in hc.read_table(io.BytesIO(data), encoding="cp1251"), hc.read_table(io.BytesIO(packed.getvalue())):
        assert table["NAME"][0] == "Мост дружбы"


def test_a_letter_cut_in_two():
    with pytest.warns(hc.HazardcoreWarning, match="half a letter"):
        table = hc.read_table(io.BytesIO(dbase(["判定区分"], [["健全"]], "utf-8")))
    assert table.to_dict("list") == {"判定区": ["健全"]}


def test_long_identifiers_dates_and_keys_survive(tmp_path):
    table = pd.DataFrame({"long": pd.array([2**60 + 1, None]), "seen": pd.to_datetime(["2020-03-04"] * 2, utc=True)})
    read = hc.read_table(layer(tmp_path / "a.gpkg", table, layer_options={"FID": "no"}))
    assert read.iloc[0].tolist() == [1, 2**60 + 1, pd.Timestamp("2020-03-04", tz="UTC")]
    features = [{"id": "a", "properties": {"n": 2**60 + 1, "tags": [1.5]}}, {"id": "b", "properties": None}]
    read = hc.read_table(collection(*features))
    assert (str(read["n"][0]), read["tags"][0], read["id"].tolist()) == (str(2**60 + 1), "[1.5]", ["a", "b"])


def test_other_files_are_never_opened(tmp_path):
    (other := tmp_path / "other.csv").write_text("secret\n1\n")
    (tmp_path / "other.prj").write_text(pyogrio.read_info(layer(tmp_path / "b.gpkg"))["crs"])
    virtual = f"<OGRVRTDataSource><OGRVRTLayer name='other'><SrcDataSource>{other}</SrcDataSource></OGRVRTLayer></OGRVRTDataSource>"  # noqa: E501
    (named := tmp_path / "a.gpkg").write_text(virtual)
    assert "secret" not in hc.read_table(named)
    link = {"type": "link", "properties": {"href": str(tmp_path / "other.prj")}}
    feature = {"properties": {"id": 1}, "geometry": {"type": "Point", "coordinates": [1, 2], "crs": link}}
    with pytest.warns(hc.HazardcoreWarning) as caught:
        hc.write_map({"id": [1]}, tmp_path / "m.gpkg", geometry=collection(feature, name=virtual, crs=link), id="id")
    assert len(caught) == 1 and "no coordinate system" in str(caught[0].message)


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("CREATE VIEW v AS SELECT 1; UPDATE gpkg_contents SET table_name = 'v'", "is a view"),
        (
            "PRAGMA writable_schema = 1; INSERT INTO sqlite_master VALUES "
            "('table', 'rtree_v', 'rtree_v', 0, 'CREATE VIRTUAL TABLE rtree_v USING VirtualOGR(''using rtree(a)'')')",
            "is virtual",
        ),
        ("DROP TABLE gpkg_contents", "not a GeoPackage"),
    ],
)
def test_programs_in_a_geopackage_are_not_run(tmp_path, script, message):
    with contextlib.closing(sqlite3.connect(path := layer(tmp_path / "a.gpkg"))) as database:
        database.executescript(script)
    with pytest.raises(hc.DataError, match=message):
        hc.read_table(path)


@pytest.mark.parametrize("name", [*KINDS, "a.dbf"])
def test_a_file_cut_short_is_refused(tmp_path, name):
    layer(tmp_path / name.replace("dbf", "zip"))
    data = (tmp_path / name).read_bytes()
    with pytest.raises(hc.DataError, match="again"):
        hc.read_table(io.BytesIO(data[: len(data) * 2 // 3]))


def test_geojson_as_programs_write_it():
    features = [{"properties": {"名": name, "w": w}} for name, w in [('橋 "NaN"', np.nan), ("表参道", 1.5)]]
    text = json.dumps({"features": features}, ensure_ascii=False)
    for encoding in ("utf-8-sig", "utf-16", "cp932"):
        table = hc.read_table(io.BytesIO(text.encode(encoding)))
        assert table["名"].tolist() == ['橋 "NaN"', "表参道"] and table["w"].fillna(0).tolist() == [0, 1.5]


def test_a_damaged_shape_does_not_shift_the_others(tmp_path):
    shapes = [
        None,
        {"type": "Polygon", "coordinates": [1]},
        {"type": "x"},
        {"type": "Point", "coordinates": [1000.125, -2000.5]},
    ]
    source = collection(*({"properties": {"id": k}, "geometry": shape} for k, shape in enumerate(shapes)))
    with pytest.warns(hc.HazardcoreWarning):
        hc.write_map({"id": [3, 2]}, tmp_path / "m.gpkg", geometry=source, id="id")
    assert drawn(tmp_path / "m.gpkg") == ("EPSG:4326", [point(0), None])


def test_json_that_is_no_table():
    deep = io.BytesIO(b'{"features": [{"properties": {"a": ' + b"[" * 70 + b"]" * 70 + b"}}]}")
    sparse = collection(*({"properties": {str(k): 1}} for k in range(3000)))
    for file, message in (deep, "over 64 deep"), (sparse, "different names"), (io.BytesIO(b'[{"a": 1}]'), "read_nbi"):
        with pytest.raises(hc.DataError, match=message):
            hc.read_table(file)


def test_the_missing_extra_is_named(tmp_path, monkeypatch):
    path = layer(tmp_path / "a.gpkg")
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    with pytest.raises(ImportError, match=r"pyogrio.*\[gis\]"):
        hc.read_table(path)


@pytest.mark.parametrize("source", KINDS)
@pytest.mark.parametrize("target", ["m.gpkg", "m.geojson", "m.zip"])
def test_a_map_keeps_shapes_and_coordinate_system(tmp_path, source, target):
    results = pd.DataFrame({"code": ["013", "007", "013"], "工事": ["補修", "架替", np.nan], "cost": [1.5, np.nan, 3]})
    for _ in range(2):  # Its own file may be replaced.
        hc.write_map(
            results, tmp_path / target, geometry=layer(tmp_path / source) if not _ else tmp_path / source, id="code"
        )
    assert drawn(tmp_path / target) == ("EPSG:6677", [point(2), point(0), point(2)])
    pd.testing.assert_frame_equal(hc.read_table(tmp_path / target), results)


def test_a_map_says_what_it_could_not_keep(tmp_path):
    source = layer(tmp_path / "a.gpkg", pd.DataFrame({"id": [1, 1, 2]}))
    results = pd.DataFrame({"id": ["1", "3"], "years_until_due": [np.inf, 1], "years_until_bad": 2, "fid": 0.5})
    with pytest.warns(hc.HazardcoreWarning) as caught:
        hc.write_map(results, tmp_path / "m.zip", geometry=source, id="id")
    said = " ".join(str(warning.message) for warning in caught)
    assert all(part in said for part in ("several shapes", "'3', have no shape", "years_un_2", "infinite in 1 row"))
    assert drawn(tmp_path / "m.zip")[1] == [point(1), None]
    with pytest.warns(hc.HazardcoreWarning, match="shape"):
        hc.write_map(results, tmp_path / "m.gpkg", geometry=source, id="id")
    assert hc.read_table(tmp_path / "m.gpkg").iloc[0, -3:].tolist() == [np.inf, 2, 0.5]


def test_single_and_multiple_lines_from_a_shapefile(tmp_path):
    line = struct.pack("<BII4d", 1, 2, 2, 0, 0, 1, 1)
    shapes = [line, struct.pack("<BII", 1, 5, 2) + 2 * line, line]
    hc.write_map(
        TABLE[::-1][:2], tmp_path / "m.gpkg", geometry=layer(tmp_path / "a.zip", shapes=shapes, kind="LineString")
    )
    assert drawn(tmp_path / "m.gpkg")[1] == [line, shapes[1]]


def test_maps_that_are_refused(tmp_path):
    source, other = layer(tmp_path / "a.gpkg"), layer(tmp_path / "b.zip", crs="EPSG:4326")
    for path, geometry, id, message in [
        (source, source, "code", "will not be replaced"),
        ("m.kml", source, "code", "must end in .gpkg"),
        ("m.gpkg", tmp_path / "b.dbf", "code", "A .dbf alone has none"),
        ("m.gpkg", [source, other], "code", "different coordinate systems"),
    ]:
        with pytest.raises(hc.DataError, match=message):
            hc.write_map(TABLE[:2], tmp_path / path, geometry=geometry, id=id)


def test_row_numbers_are_not_taken_for_features(tmp_path):
    source, out = layer(tmp_path / "a.gpkg"), tmp_path / "m.gpkg"
    programme = pd.DataFrame({"year": [1, 2], "code": ["013", "007"], "treatment": "patch"})
    for table, features in (TABLE[::-1].reset_index(drop=True), [2, 1, 0]), (programme, [2, 0]):
        with pytest.warns(hc.HazardcoreWarning, match="matched to the features by"):
            hc.write_map(table, out, geometry=source)
        assert drawn(out)[1] == list(map(point, features))
    for table in programme.drop(columns="code").assign(asset=[0, 1]), programme.assign(grade=[1, 2]):
        with pytest.raises(hc.DataError, match="Name their identifier with id="):
            hc.write_map(table, out, geometry=source)


def test_the_layer_of_shapes_is_not_chosen_silently(tmp_path):
    source, out = layer(tmp_path / "a.gpkg", name="culverts"), tmp_path / "m.gpkg"
    layer(source, name="bridges", shapes=[point(k) for k in (7, 8, 9)])
    with pytest.warns(hc.HazardcoreWarning, match="'culverts', and not of 'bridges'"):
        hc.write_map({"code": ["007"]}, out, geometry=source, id="code")
    hc.write_map(hc.read_table(source, sheet="bridges"), out, geometry=source, id="code")
    assert drawn(out)[1][0] == point(7)


def test_an_asset_that_moved_has_its_latest_shape(tmp_path):
    source = layer(tmp_path / "a.gpkg", pd.DataFrame({"id": 1, "built": 1970, "seen": [2015, 2020, 2010]}))
    with pytest.warns(hc.HazardcoreWarning, match="the latest 'seen'"):
        hc.write_map({"id": [1]}, tmp_path / "m.gpkg", geometry=source, id="id")
    assert drawn(tmp_path / "m.gpkg")[1] == [point(1)]


@pytest.mark.parametrize("kind", KINDS)
def test_text_stays_text(tmp_path, kind):
    sections = ["1.1", "1.10", "2"]
    assert hc.read_table(layer(tmp_path / kind, pd.DataFrame({"sec": sections})))["sec"].tolist() == sections


def test_a_guessed_encoding_is_reported():
    data = dbase(["name"], [["Brücke"], ["Mühlweg"]], "cp850")
    with pytest.warns(hc.HazardcoreWarning, match="names no encoding"):
        hc.read_table(io.BytesIO(data))
    assert hc.read_table(io.BytesIO(data), encoding="cp850")["name"][0] == "Brücke"
