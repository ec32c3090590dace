"""The US national bridge files."""

import io
import zipfile

import pandas as pd
import pytest

import hazardcore as hc

pytestmark = pytest.mark.filterwarnings("error")

HEADER = (
    "STATE_CODE_001,STRUCTURE_NUMBER_008,RECORD_TYPE_005A,FEATURES_DESC_006A,YEAR_BUILT_027,DECK_COND_058,"
    "DATE_OF_INSPECT_090,ADT_029"
)
STATES = ["cs1", "cs2", "cs3", "cs4"]


def inventory(folder, name, *rows):
    (folder / name).write_bytes("\r\n".join([HEADER, *rows, ""]).encode("latin-1"))
    return folder / name


def elements(folder, name, *records, encoding="utf-8"):
    tags = ["STATE", "STRUCNUM", "EN", "EPN", "TOTALQTY", "CS1", "CS2", "CS3", "CS4"]
    fields = ("".join(f"<{t}>{v}</{t}>" for t, v in zip(tags, r, strict=True) if v is not None) for r in records)
    body = "".join(f"<FHWAED>{record}</FHWAED>\n" for record in fields)
    (folder / name).write_text(
        f'<?xml version="1.0" encoding="{encoding}"?><FHWAELEMENT>{body}</FHWAELEMENT>', encoding
    )
    return folder / name


def test_annual_files_become_inspections(tmp_path):
    first = inventory(
        tmp_path,
        "a.txt",
        "06,     12,1,'A',1980,8,699,  100",
        "24,     12,1,'B',0,7,1000,5",
        "24,     12,2,'B',0,,,5",
        "24,13,1,'C',1950,N,0100,5",
    )
    second = inventory(tmp_path, "b.txt", "6,0000012,1,'A',1980,7,601,200", "24,12,1,'B',0,6,1000,9")
    for files in ([first, second], [second, first]):
        with pytest.warns(hc.HazardcoreWarning, match=r"1 record.* under a bridge and 1 repeat.*1 with other ratings"):
            table = hc.read_nbi(files)
        assert table.id.tolist() == [
            f"{state}-0000000000000{n}" for state, n in [("06", 12), (24, 12), (24, 13), ("06", 12)]
        ]
        assert table.date.dt.strftime("%Y-%m").tolist() == ["1999-06", "2000-10", "2000-01", "2001-06"]
        assert table[["deck", "built", "ADT_029"]].fillna(-1).to_numpy().tolist() == [
            [8, 1980, 100],
            [7, -1, 5],
            [-1, 1950, 5],
            [7, 1980, 200],
        ]
    with pytest.warns(hc.HazardcoreWarning):
        data = hc.Ratings.from_inspections(table, id="id", time="date", state="deck", states=[8, 7])
    assert data.interval.round(2).tolist() == [2]


def test_padding_never_merges_two_bridges_of_a_file(tmp_path):
    table = hc.read_nbi(inventory(tmp_path, "a.txt", "24,012,1,'A',1980,8,699,1", "24,12,1,'B',1980,8,699,1"))
    assert table.id.nunique() == 2


def records(header, *files):
    return [io.StringIO("\n".join([f"STATE_CODE_001,STRUCTURE_NUMBER_008,{header}", *rows])) for rows in files]


@pytest.mark.parametrize("padded", ["045", "45".zfill(15)])
@pytest.mark.parametrize("deck", [3, 9])
def test_an_id_stays_with_its_bridge_when_its_namesake_goes(padded, deck):
    number = {3: "45", 9: padded}
    first, second = [f"10,{number[k]},511,{k}" for k in number], [f"10,{number[deck]},513,{deck}"]
    for files in ([first, second], [second, first[::-1]]):
        table = hc.read_nbi(records("DATE_OF_INSPECT_090,DECK_COND_058", *files))
        assert table.groupby("deck").id.unique().map(list).to_dict() == {
            3: ["10-000000000000045"],
            9: [f"10-000000000000045~{padded}"],
        }


PLACED = "COUNTY_CODE_003,FEATURES_DESC_006A,LAT_016,DATE_OF_INSPECT_090"


@pytest.mark.parametrize(("other", "suffixes"), [("003,ELK RUN,391", ["1", "3"]), ("1,ELK RUN,391", ["OX", "ELK RUN"])])
def test_two_bridges_with_one_number(other, suffixes):
    files = records(PLACED, ["10,5,001,OX,385,511", f"10,5,{other},511"], [f"10,5,{other},513", "10,6,1,OX,385,513"])
    with pytest.warns(hc.HazardcoreWarning, match="1 structure number.* several bridges"):
        table = hc.read_nbi(files)
    assert table.id.str[17:].tolist() == [f"5~{suffixes[0]}", f"5~{suffixes[1]}", f"5~{suffixes[1]}", "6"]


def test_codes_that_a_spreadsheet_has_changed():
    rows = ["6.0,1,1.0,511", "069,2,1,511", "2.4E+01,3,1,511", "n/a,4,1,511", "24,1.00002E+14,1,511"]
    with pytest.warns(hc.HazardcoreWarning, match=r"'n/a', '1.00002E\+14' in place of"):
        table = hc.read_nbi(records("RECORD_TYPE_005A,DATE_OF_INSPECT_090", rows))
    assert table.id.str[:2].fillna("").tolist() == ["06", "06", "24", "", ""]


def test_a_bridge_on_a_border_is_one_bridge():
    with pytest.warns(hc.HazardcoreWarning, match="taken for one bridge"):
        table = hc.read_nbi(records(PLACED, ["10,5,1,OX,385,511", "10,5,3,OX,385,509"], ["10,5,5,OX CR,385,513"]))
    assert table.id.tolist() == ["10-000000000000005"] * 3


def test_elements_join_to_bridges_that_share_a_number(tmp_path):
    inventory(tmp_path, "OR15.txt", "41,07,1,'A',1980,8,614,1", "41,7,1,'B',1990,8,615,1")
    xml = elements(tmp_path, "2015.xml", (41, "07", 12, None, 9, 9, 0, 0, 0))
    table = hc.read_nbe(xml, nbi=tmp_path / "OR15.txt")
    assert table.bridge.tolist() == [hc.read_nbi(tmp_path / "OR15.txt").id[0]]
    assert (table.date.dt.year.tolist(), table.renewed.tolist()) == ([2014], [1980])
    xml = elements(tmp_path, "2015.xml", *((41, n, 12, None, q, q, 0, 0, 0) for n, q in [(7, 9), (7, 5), (8, 5)]))
    with pytest.warns(hc.HazardcoreWarning, match="1 element.* two sets of quantities"):
        assert hc.read_nbe(xml).id.isna().tolist() == [True, True, False]


@pytest.mark.parametrize("place", [0, 250])
@pytest.mark.parametrize("line", ["24,x,1,A, B,1980,8,699,1", "24,x,1,A, B,1980,8,699,", "24,x,1,'A',1980,8,699,1,200"])
@pytest.mark.parametrize("end", ["", ","])
def test_a_stray_comma_costs_only_its_line(tmp_path, place, line, end):
    rows = [f"24,{k},1,{'A' if end else chr(39) + 'A, B' + chr(39)},1980,7,699,1" for k in range(300)]
    rows.insert(place, line)
    with pytest.warns(hc.HazardcoreWarning, match=rf"a.txt: Left out 1 row.* in line {place + 2}\."):
        table = hc.read_nbi(inventory(tmp_path, "a.txt", *(row + end for row in rows)))
    assert (table.deck.tolist(), table.ADT_029.dtype.kind) == ([7] * 300, "i")


def test_renewed_falls_between_the_inspections_that_the_work_separates():
    first = ["10,1,1950,0,310", "10,2,1950,0,310", "10,3,1950,0,310", "10,4,2010,0,310", "10,5,1950,1990,310"]
    second = ["10,1,2012,0,314", "10,2,1950,2013,314", "10,3,2010,0,410", "10,4,2010,0,314", "10,5,1951,1991,314"]
    table = hc.read_nbi(records("YEAR_BUILT_027,YEAR_RECONSTRUCTED_106,DATE_OF_INSPECT_090", first, second))
    assert table.id[:5].tolist() == table.id[5:].tolist()
    assert table.renewed.tolist() == pytest.approx(
        [1950, 1950, 1950, 2010, 1990, 2012, 2013, 2010 + 2.5 / 12, 2010, 1991]
    )


@pytest.mark.parametrize(
    "text", ["RAMP 'A'", "O'NEIL, EAST", "RAMP 'CC\"/3", "RAMP 'A', EAST".ljust(24), '"OLD ROAD', "", "PE\xd1A \x81"]
)
def test_quotes(tmp_path, text):
    table = hc.read_nbi(inventory(tmp_path, "a.txt", f"24,1,1,'{text}',1980,8,699,1", "24,2,1,'B',1980,7,699,1"))
    assert (table.FEATURES_DESC_006A.fillna("")[0], table.deck.tolist()) == (text.strip(), [8, 7])


def test_invalid_codes_are_reported(tmp_path):
    with pytest.warns(hc.HazardcoreWarning) as caught:
        table = hc.read_nbi(inventory(tmp_path, "a.txt", "24,1,1,'A',1980,X,1399,1"))
    assert ["090 holds 1399" in str(caught[0].message), "058 holds 'X'" in str(caught[1].message)] == [True, True]
    assert table[["date", "deck"]].isna().all(axis=None)


def test_archives_are_read_as_published(tmp_path):
    with zipfile.ZipFile(tmp_path / "2017del.zip", "w") as archive:
        for state in (10, 24):
            archive.write(inventory(tmp_path, "a.txt", f"{state},1,1,'A',1980,8,617,1"), f"{state}.txt")
    assert hc.read_nbi(tmp_path / "2017del.zip").STATE_CODE_001.tolist() == ["10", "24"]


@pytest.mark.parametrize(
    ("reader", "text", "message"),
    [
        ("read_nbi", "a,b\n1,2\n", "not a National Bridge Inventory"),
        ("read_nbi", "243" + "1".zfill(15) + "1" + "0" * 420, "delimited"),
        ("read_nbi", HEADER + "\n24,1,1,'A',1980,8,699,1\n24,1,1,'A',1980,8,699,1,2", "more than 8 cells in line 3"),
        ("read_nbe", "a,b\n1,2\n", "not a file of bridge elements"),
        ("read_nbe", "<html/>", "no FHWAED records"),
        ("read_nbe", "<FHWAELEMENT><FHWAED>", "damaged.*line 1"),
        ("read_nbe", '<!DOCTYPE a [<!ENTITY x "y"><!ENTITY z "&x;&x;">]><a>&z;</a>', "entity 'x'"),
        ("read_nbe", '<!DOCTYPE a [<!ENTITY x SYSTEM "other.txt">]><a>&x;</a>', "entity 'x'"),
        ("read_nbe", '<!DOCTYPE a SYSTEM "other.dtd"><a>&x;</a>', "entity 'x'"),
    ],
    ids=range(9),
)
def test_refusals(reader, text, message):
    with pytest.raises(hc.DataError, match=message):
        getattr(hc, reader)(io.StringIO(text))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "shift_jis"])
def test_elements_from_xml_and_an_export(tmp_path, encoding):
    coatings = [(41, "A&amp;1", 515, parent, 10, 10, 0, 0, 0) for parent in (107, 202)]
    xml = elements(tmp_path, "2015OR.xml", (41, "A&amp;1", 12, None, 9, 8, 1, 0, 0), *coatings, encoding=encoding)
    export = io.StringIO(
        "YEAR,STATE_NAME,STRUCTURE_NUMBER,PARENT_ELEMENT_NUMBER,ELEMENT_NUMBER,ELEMENT_NAME,TOTAL_QUANTITY,"
        + ",".join(f"CONDITION_STATE_{k}" for k in range(1, 5))
        + "\n2019,'41 - Oregon',000000000000A&1,,12,'Deck, concrete',9,5,3,1,0"
        + "\n2019,'41 - Oregon',000000000000A&1,202,515,'Coating',10,6,4,0,0"
        + "\n2019,'53 - Washington',000000000000A&1,107,515,'Coating',10,6,4,0,0\n"
    )
    table = hc.read_nbe([export, xml])
    assert table.id[:3].tolist() == [f"41-000000000000A&1/{part}" for part in ("12", "515/107", "515/202")]
    with pytest.warns(hc.HazardcoreWarning, match="2 single inspection"):
        data = hc.Counts.from_inspections(table, id="id", time="year", counts=STATES)
    assert (data.after.tolist(), data.interval.tolist()) == ([[5, 3, 1, 0], [6, 4, 0, 0]], [4, 4])


def test_the_year_of_xml(tmp_path):
    files = [elements(tmp_path, name, (41, 1, 12, None, 9, 9, 0, 0, 0)) for name in ("a.xml", "b.xml")]
    assert hc.read_nbe(files, year=[2019, 2015]).year.tolist() == [2015, 2019]
    with pytest.warns(hc.HazardcoreWarning, match="1 repeat"):
        assert hc.read_nbe(files, year=2015).year.tolist() == [2015]
    with pytest.warns(hc.HazardcoreWarning, match="year="):
        assert hc.read_nbe(files[0]).year.isna().all()
    for year, message in [(None, "a.xml.*year="), ([2015], "1 year.* for 2 file"), ("2015", "year must")]:
        with pytest.raises(hc.DataError, match=message):
            hc.read_nbe(files, year=year)
    with pytest.raises(hc.DataError, match="CS2 holds 'x'.*row 0"):
        hc.read_nbe(elements(tmp_path, "2015.xml", (41, 1, 12, None, 9, 9, "x", 0, 0)))


def test_the_inventory_tells_a_repeat_from_an_unchanged_element(tmp_path):
    for year, dates in [(15, (614, 614)), (16, (614, 615))]:
        elements(tmp_path, f"20{year}.xml", *((41, bridge, 12, None, 9, 9, 0, 0, 0) for bridge in (1, 2)))
        inventory(tmp_path, f"OR{year}.txt", *(f"41,{k},1,'A',1980,8,{date},1" for k, date in enumerate(dates, 1)))
    with pytest.warns(hc.HazardcoreWarning, match="2 row.* equal the year before.*nbi="):
        assert len(hc.read_nbe(tmp_path / "*.xml")) == 4
    with pytest.warns(hc.HazardcoreWarning, match="1 repeat"):
        table = hc.read_nbe(tmp_path / "*.xml", nbi=tmp_path / "*.txt")
    assert list(zip(table.bridge.str[-1], table.date.dt.year, strict=True)) == [("1", 2014), ("2", 2014), ("2", 2015)]
    with pytest.raises(hc.DataError, match="no file of 2016"):
        hc.read_nbe(tmp_path / "*.xml", nbi=tmp_path / "OR15.txt")


def test_maryland(real_data):
    with pytest.warns(hc.HazardcoreWarning, match="1,106 record"):
        old = hc.read_nbi(real_data / "nbi-maryland-2007.txt")
    new = hc.read_nbi(real_data / "nbi-maryland-2017.txt")
    assert (len(old), len(new), old.id.duplicated().sum(), len(set(old.id) & set(new.id))) == (5149, 5335, 3, 5007)
    assert ((new.deck == 7).sum(), new.deck.isna().sum(), (new.DECK_COND_058 == "N").sum()) == (1709, 1364, 1364)
    assert "IS 595 RAMP 'CC\"/3" in set(new.FACILITY_CARRIED_007)
    assert (old.date[0], new.date[1]) == (pd.Timestamp("2005-10-01"), pd.Timestamp("2015-06-01"))


def test_no_maryland_pair_spans_a_renewal(real_data):
    with pytest.warns(hc.HazardcoreWarning):
        table = hc.read_nbi(real_data / "nbi-maryland-*.txt")
        data = hc.Ratings.from_inspections(
            table, id="id", time="date", state="deck", states=list(range(9, -1, -1)), built="renewed"
        )
    last_work = table.groupby("id")[["built", "rebuilt"]].transform("last").max(axis=1)
    earlier = table.iloc[data.rows]
    spans = (earlier.date.dt.year < last_work[earlier.index]) & (
        earlier.date.dt.year + data.interval > last_work[earlier.index] + 1
    )
    assert not spans[data.before > 0].any() and (data.before > 0).sum() > 2500


def test_oregon(real_data):
    table = hc.read_nbe([real_data / "nbe-oregon-2015.xml", real_data / "nbe-oregon-infobridge.txt"])
    old = table[table.year == 2015]
    assert (len(old), old.id.nunique(), old.bridge.nunique(), len(table) - len(old)) == (13419, 13419, 1740, 773)
    pairs = pd.read_csv(real_data / "nbe-oregon-pairs.csv").query("EPN == 0")
    found = old.set_index("id").loc["41-" + pairs.STRUCNUM.str.zfill(15) + "/" + pairs.EN.astype(str), STATES]
    assert found.to_numpy().tolist() == pairs[[f"CS{k}_0" for k in range(1, 5)]].to_numpy().tolist()


def test_no_pair_spans_a_rebuilding_without_being_asked():
    first, second = ["10,1,1950,0,310,7", "10,2,1950,0,310,7"], ["10,1,1950,2012,314,7", "10,2,1950,0,314,6"]
    table = hc.read_nbi(
        records("YEAR_BUILT_027,YEAR_RECONSTRUCTED_106,DATE_OF_INSPECT_090,DECK_COND_058", first, second)
    )
    with pytest.warns(hc.HazardcoreWarning, match="1 rebuilt between inspections"):
        data = hc.Ratings.from_inspections(table[table.deck > 0], id="id", time="date", state="deck", states=[7, 6])
    assert data.after.tolist() == [1]
