"""The JSON of US bridges from 2026, on files made up to follow its schema."""

import gzip
import io
import json
import zipfile

import pandas as pd
import pytest

import hazardcore as hc
from hazardcore.io import files, json_stream, snbi

pytestmark = pytest.mark.filterwarnings("error")

HEADER = "STATE_CODE_001,STRUCTURE_NUMBER_008,COUNTY_CODE_003,YEAR_BUILT_027,DECK_COND_058,DATE_OF_INSPECT_090\n"


def bridge(number, deck="7", date="20250617", **more):
    inspections = [{"BIE01": "2", "BIE02": date}]
    return {"BL01": 6, "BID01": number, "BID03": "0", "BC01": deck, "BW01": 1970, "Inspections": inspections, **more}


def element(number, *states, **more):
    return {"BE01": number, "BE03": sum(states), **{f"BCS0{k}": n for k, n in enumerate(states, 1)}, **more}


def written(folder, *bridges, name="2026.json"):
    (folder / name).write_text(json.dumps(bridges))
    return folder / name


def older(folder, *numbers, date="623", name="nbi-2024.txt"):
    (folder / name).write_text(HEADER + "".join(f"06,{number},1,1970,8,{date}\n" for number in numbers))
    return folder / name


def test_a_bridge_has_the_columns_of_the_older_files(tmp_path):
    kinds = [("2", "20230601"), ("3", "20251001"), ("2", "20250617")]
    first = bridge("A1", BC02="6", BC03="5", BC04="N", BC09="4", BG01=12.5, Features=[{"BF01": "H01"}])
    first["Inspections"] = [{"BIE01": kind, "BIE02": date} for kind, date in kinds]
    first["Works"] = [{"BW02": 2001, "BW03": "IP1|DK1"}, {"BW02": 2020, "BW03": "DK5"}, {"BW02": 2024, "BW03": "0"}]
    table = hc.read_nbi(written(tmp_path, first, {"BL01": 41, "BID01": "007", "Inspections": None}))
    assert list(table)[:10] == list(hc.read_nbi(older(tmp_path, 1)))[:10]
    assert table["id"].tolist() == ["06-0000000000000A1", "41-000000000000007"]
    row = table.iloc[0]
    assert row[["deck", "superstructure", "substructure", "channel"]].tolist() == [7, 6, 5, 4]
    assert row[["date", "built", "rebuilt", "renewed"]].tolist() == [pd.Timestamp("2025-06-01"), 1970, 2001, 2001]
    assert (row["BG01"], row["BIE02"], table["BID01"][1]) == (12.5, "20250617", "007")
    assert pd.isna(row["culvert"]) and table.iloc[1, 1:10].isna().all() and "Features" not in table


def test_an_inspection_that_both_formats_report_is_one(tmp_path):
    given = [written(tmp_path, bridge("1"), bridge("2", "8", "20230615")), older(tmp_path, "0001", "2")]
    with pytest.warns(hc.HazardcoreWarning, match="Left out 1 repeat"):
        table = hc.read_nbi(given)
    pairs = hc.Ratings.from_inspections(table.drop(1), id="id", time="date", state="deck", states=[8, 7])
    assert (len(table), pairs.after.tolist(), pairs.interval.round(1).tolist()) == (3, [1], [2.0])


def later_ids(table):
    return [id.replace("06-", "").lstrip("0") for id in table["id"][table["BID01"].notna()]]


@pytest.mark.parametrize(
    ("numbers", "ids"),
    [({"X": "A", "B": "0"}, "AB"), ({"B": "A", "C": "B"}, "AB"), ({"B": "A", "A": "B"}, "AB"), ({"X": "Q"}, "X")],
)
def test_a_renumbered_bridge_keeps_its_id(tmp_path, numbers, ids):
    given = [written(tmp_path, *(bridge(new, BID03=old) for new, old in numbers.items())), older(tmp_path, "A", "B")]
    assert later_ids(hc.read_nbi(given)) == later_ids(hc.read_nbi(given[::-1])) == list(ids)


@pytest.mark.parametrize("numbers", [{"X": "A", "Y": "A"}, {"X": "A", "A": "0"}])
def test_a_previous_number_with_two_heirs_joins_neither(tmp_path, numbers):
    given = [written(tmp_path, *(bridge(new, BID03=old) for new, old in numbers.items())), older(tmp_path, "A")]
    with pytest.warns(hc.HazardcoreWarning, match="previous number that another"):
        assert later_ids(hc.read_nbi(given)) == list(numbers)


def test_renumbering_over_several_years(tmp_path):
    first = written(tmp_path, bridge("X", BID03="A"), bridge("B", BID03="OLD"))
    second = written(tmp_path, *(bridge(n, date="20270101") for n in "XAB"), name="2027.json")
    before = [older(tmp_path, "OLD", date="605", name="2006.txt"), older(tmp_path, "A", "B")]
    assert later_ids(hc.read_nbi([second, first, *before])) == ["A", "B", "A", "A~new", "B"]


def test_elements_join_those_of_the_xml(tmp_path):
    tags = {"STATE": 6, "STRUCNUM": "A", "EN": 12, "TOTALQTY": 10, "CS1": 10, "CS2": 0, "CS3": 0, "CS4": 0}
    xml = tmp_path / "2024.xml"
    xml.write_text(f"<R><FHWAED>{''.join(f'<{t}>{v}</{t}>' for t, v in tags.items())}</FHWAED></R>")
    elements = [element("12", 7, 3, 0, 0), element(510, 5, 0, 0, 0, BE02="12"), element("38", 1, 0, 0, 0, BE02="0")]
    new = written(tmp_path, bridge("none"), bridge("X", BID03="A", Elements=elements))
    table = hc.read_nbe([new, xml], nbi=older(tmp_path, "A"))
    assert table["id"].str[17:].tolist() == ["A/12", "A/12", "A/510/12", "A/38"]
    assert table["year"].tolist() == [2024, 2026, 2026, 2026] and table["cs2"].tolist() == [0, 3, 0, 0]
    assert table["date"].dt.year.tolist() == [2023, 2025, 2025, 2025] and set(table["renewed"]) == {1970}
    with pytest.warns(hc.HazardcoreWarning, match="Only the rows from JSON have a date"):
        assert hc.read_nbe([new, xml])["id"].equals(table["id"])
    assert set(hc.read_nbe(io.BytesIO(new.read_bytes()))["year"]) == {2025}
    with pytest.warns(hc.HazardcoreWarning, match="Left out 3 repeat"):
        assert len(hc.read_nbe([new, new], year=[2026, 2027])) == 3


def test_stray_bytes_in_a_name(monkeypatch):
    monkeypatch.setattr(json_stream, "_BLOCK", 5)
    text = json.dumps([bridge("1", BID02="Peña Peña Peña")], ensure_ascii=False)
    assert {hc.read_nbi(io.BytesIO(text.encode(name)))["BID02"][0] for name in ("utf-8", "cp1252")} == {
        "Peña Peña Peña"
    }


def test_pieces_and_packing_change_nothing(tmp_path, monkeypatch):
    bridges = [bridge(str(k), BID02='\\"[' * 70 + "\\" * k, BG01=[k, None, "x"][k // 3]) for k in range(8)]
    path = written(tmp_path, *bridges)
    whole, data = hc.read_nbi(path), path.read_bytes()
    monkeypatch.setattr(snbi, "_BATCH", 3)
    monkeypatch.setattr(json_stream, "_BLOCK", 7)
    monkeypatch.setattr(files, "_SPILT_FROM", 100)
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("2026.json", data)
    for form in (data, b"\xef\xbb\xbf" + data, data.decode().encode("utf-16"), gzip.compress(data), packed.getvalue()):
        pd.testing.assert_frame_equal(hc.read_nbi(io.BytesIO(form)), whole, check_dtype=False)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"BC01": "X"}, "BC01 holds 'X'"),
        ({"Inspections": [{"BIE01": "2", "BIE02": "20251301"}]}, "BIE02 holds '20251301'"),
        ({"Inspections": [{"BIE01": "3", "BIE02": "20250101"}]}, "no initial or routine"),
    ],
)
def test_one_slip_is_a_warning(tmp_path, change, message):
    with pytest.warns(hc.HazardcoreWarning, match=message):
        assert len(hc.read_nbi(written(tmp_path, bridge("1"), bridge("2", **change)))) == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (json.dumps([bridge("1")])[:-9], "JSON is damaged"),
        ("[]", "not a list of bridges"),
        ('{"type": "FeatureCollection"}', "not a list of bridges"),
        (json.dumps([bridge("1"), 3]), "not a list of bridges"),
        (json.dumps([bridge("1", Elements="none")]), "Elements of bridge '1'"),
        (json.dumps([bridge("1")]), "None of its bridges has Elements"),
        ("[" * 100_000, "nested over 64 deep"),
    ],
    ids=range(7),
)
def test_bad_json_is_explained(text, message):
    with pytest.raises(hc.DataError, match=message):
        hc.read_nbe(io.BytesIO(text.encode()))


@pytest.mark.parametrize("date", ["2025061", "15/06/2025", "15-06-2025", "20251340"])
def test_no_older_date_stands_in_for_a_malformed_one(tmp_path, date):
    seen = [{"BIE01": "2", "BIE02": day} for day in ("20200101", date)]
    with pytest.warns(hc.HazardcoreWarning, match=date):
        assert hc.read_nbi(written(tmp_path, bridge("1", Inspections=seen)))["date"].isna().all()


def test_a_rebuilding_is_not_forgotten(tmp_path):
    old = tmp_path / "nbi-2017.txt"
    old.write_text(f"{HEADER.strip()},YEAR_RECONSTRUCTED_106\n06,1,1,1970,8,616,2014\n06,2,1,1970,8,616,2014\n")
    table = hc.read_nbi([written(tmp_path, bridge("1"), bridge("2", BW01=2022), bridge("3")), old])
    assert table["renewed"].tolist() == [2014, 2014, 2014, 2022, 1970]


def test_a_bad_quantity_is_missing_and_its_bridge_is_named(tmp_path):
    good, bad = element(12, 5, 4, 0, 0), element(12, 5, 4, 0, 0, BCS02="n/a")
    with pytest.warns(hc.HazardcoreWarning, match="BCS02 = n/a in bridge B7"):
        table = hc.read_nbe(written(tmp_path, bridge("A", Elements=[good]), bridge("B7", Elements=[bad])))
    assert table["cs2"].isna().tolist() == [False, True]


def test_a_coating_without_its_parent(tmp_path):
    first = bridge("1", date="20230601", Elements=[element(515, 9, 0, 0, 0, BE02=107)])
    files = [
        written(tmp_path, first, name="2024.json"),
        written(tmp_path, bridge("1", Elements=[element(515, 5, 4, 0, 0)])),
    ]
    assert hc.read_nbe(files)["id"].tolist() == ["06-000000000000001/515/107"] * 2
    with pytest.warns(hc.HazardcoreWarning, match="with no parent"):
        hc.read_nbe(written(tmp_path, bridge("1", Elements=[element(515, 5, 4, 0, 0), element(515, 1, 0, 0, 0)])))
