"""A file as people really save it gives the same table as a clean one."""

import bz2
import codecs
import csv
import datetime as dt
import gzip
import io
import lzma
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import hazardcore as hc

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "id,grade,length,traffic\n007,II,12.5,12000\n012,I,1130.25,950\n7,III,8.0,3400\n"
TABLE = pd.DataFrame(
    {
        "id": ["007", "012", "7"],
        "grade": ["II", "I", "III"],
        "length": [12.5, 1130.25, 8],
        "traffic": [12000, 950, 3400],
    }
)
ROWS = CLEAN.partition("\n")[2]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "survey.dat"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return hc.read_table(path, **options)

    return read


def cells(column):
    return [None if pd.isna(cell) else cell for cell in column]


def zipped(**members):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return stream.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


SHEET = [list(TABLE), *TABLE.to_numpy().tolist()]
FORMS = {
    "clean": CLEAN,
    "bom": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-le"),
    "utf-16 big-endian": CLEAN.encode("utf-16-be"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.strip(),
    "dos end": CLEAN + "\x1a",
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "   ").replace("\n", " \n  "),
    "spaces and decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "spaces under a title": "Survey of the bridges of the town\n" + CLEAN.replace(",", " "),
    "separator hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "decimal commas": "id;grade;length;traffic\n007;II;12,5;12.000\n012;I;1.130,25;950\n7;III;8,0;3.400\n",
    "quoted decimal commas": 'id,grade,length,traffic\n007,II,"12,5",12000\n012,I,"1130,25",950\n7,III,8,3400\n',
    "thousands": CLEAN.replace("12000", '"12,000"').replace("1130", '"1,130').replace(".25", '.25"'),
    "spaced thousands": CLEAN.replace("12000", "12\u202f000").replace("3400", "3'400"),
    "full-width digits": CLEAN.replace("950", "９５０"),
    "titles": "Bridge survey\nExported 2019-04-01, by the city\n\n" + CLEAN,
    "titles as a sheet saves them": "Bridge survey,,,\nOwner:,City,,\n,,,\n" + CLEAN,
    "grouped header": ",,size,use\n" + CLEAN,
    "comments": "# survey\n# metres\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n   \n"),
    "empty columns": "".join(f",{line.replace(',', ',,', 1)},,\n" for line in CLEAN.splitlines()),
    "separator after each row": CLEAN.replace("0\n", "0,\n"),
    "padded": CLEAN.replace(",", " , ").replace("\n", " \n"),
    "wide padding": CLEAN.replace(",", "\u3000,\xa0"),
    "nul padding": CLEAN.replace("II,", "II\0\0,"),
    "all quoted": "".join('"' + line.replace(",", '", "') + '"\n' for line in CLEAN.splitlines()),
    "single quotes": CLEAN.replace(",I", ",'I").replace("I,", "I',"),
    "formulas that keep zeros": CLEAN.replace("007", '="007"').replace("012", '"=""012"""'),
    "joined files": CLEAN.replace("\n7,", "\n\ufeffid,grade,length,traffic\n7,"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(**{"a.csv": CLEAN, "__MACOSX/._a.csv": "\0"}),
    "excel": workbook(data=SHEET),
    "untidy excel": workbook(
        empty=[], data=[["Survey"], [], *([None, f" {row[0]}", None, *row[1:3], str(row[3])] for row in SHEET), [" "]]
    ),
    "parquet": TABLE.to_parquet(),
    "parquet with an index": TABLE.set_index("id").to_parquet(),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(read, form):
    assert_frame_equal(read(FORMS[form]), TABLE)


@pytest.mark.parametrize(
    ("encoding", "word"),
    [("cp932", word) for word in ["鋼", "Ⅱ", "①号", "不明", "橋梁 髙島", "ｺﾝｸﾘｰﾄ", "１号", "低", "H26年"]]
    + [("cp1252", word) for word in ["Béton", "Brücke", "Straße", "Mary’s", "20 °C", "Größe", "“old” one", "été", "m²"]]
    + [("utf-8", "橋"), ("utf-16", "橋"), ("utf-32", "橋")],
)
def test_one_word_tells_the_encoding(read, encoding, word):
    assert read(f"name,x\n{word},1\n".encode(encoding)).name[0] == word


@pytest.mark.parametrize(
    ("encoding", "word"), [("cp1251", "Бетонный мост"), ("euc_jp", "コンクリート橋"), ("gbk", "混凝土桥")]
)
def test_other_encodings_must_be_named(read, encoding, word):
    content = f"name,x\n{word},1\n".encode(encoding)
    with pytest.raises(hc.DataError, match="survey.dat: .*encoding="):
        read(content)
    assert read(content, encoding=encoding).name[0] == word


@pytest.mark.parametrize(
    ("encoding", "word", "damage"),
    [
        ("cp932", "鋼橋", b"\x85?"),
        ("utf-8", "鋼橋", b"\xe6\x81"),
        ("utf-8", "x", b"\x81"),
        ("cp1252", "Béton", b"\x81"),
    ],
)
@pytest.mark.parametrize("named", [False, True])
def test_a_damaged_name(read, encoding, word, damage, named):
    options, rows = {"encoding": encoding} if named else {}, f"{word},1\n{word},2\n".encode(encoding)
    with pytest.warns(hc.HazardcoreWarning, match="The name 'note\ufffd.* invalid bytes"):
        table = read(b"kind,note" + damage + b"\n" + rows, **options)
    assert (table.kind.tolist(), table.iloc[:, 1].tolist()) == ([word] * 2, [1, 2])
    with pytest.raises(hc.DataError, match="encoding="):
        read(b"kind,note\n" + rows + damage + b",3\n", **options)


def test_a_header_in_another_encoding_is_not_damage(read):
    with pytest.raises(hc.DataError, match="encoding="):
        read("id,Оценка моста\na,1\n".encode("cp1251"))


@pytest.mark.parametrize("error", ["#DIV/0!", "#N/A", "#VALUE!", "#REF!", "#SPILL!", "#WERT!", "Err:502"])
def test_error_cells_are_missing_in_any_format(read, error):
    rows = [["id", "kind", "grade", "load"], ["a", "PC", 1, error], ["b", error, error, 2.5], ["c", "RC", 2, 3.5]]
    table = read("\n".join(",".join(map(str, row)) for row in rows))
    assert_frame_equal(table, read(workbook(s=rows)))
    assert (table.isna().sum().tolist(), table.load.dtype.kind, table.grade.dtype.kind) == ([0, 1, 1, 1], "f", "f")
    with pytest.warns(hc.HazardcoreWarning, match="1 missing"):
        hc.Ratings.from_ages({"age": [1, 2], "grade": [1, error]}, age="age", state="grade", states=[1, 2])


def test_only_cells_with_values_count_towards_the_limit(read):
    book = openpyxl.load_workbook(io.BytesIO(workbook(s=SHEET)))
    book.active["GZ1048576"].number_format = "0.0"
    book.create_sheet("far")["GZ1048576"] = 1
    book.save(stream := io.BytesIO())
    assert_frame_equal(read(stream.getvalue(), sheet="s"), TABLE)
    with pytest.raises(hc.DataError, match="row 1,048,576 and column 208; the limit is 100,000,000"):
        read(stream.getvalue(), sheet="far")


def test_a_stray_separator_before_an_empty_last_cell(read):
    with pytest.warns(hc.HazardcoreWarning, match="Line 3 has an extra, empty cell"):
        read("place,grade,note\nA,1,\nB, east,2,\nC,3,new\n")


def test_no_header(read):
    assert_frame_equal(read(ROWS, names=list(TABLE)), TABLE)
    assert_frame_equal(read(CLEAN.upper(), names=list(TABLE), header=True), TABLE)
    assert_frame_equal(read(workbook(a=SHEET[1:]), names=list(TABLE)), TABLE)
    for header in (False, None):
        assert_frame_equal(read(ROWS, header=header), TABLE.set_axis([f"column{k}" for k in range(1, 5)], axis=1))
    with pytest.warns(hc.HazardcoreWarning, match="looks like data.*header=False"):
        read(ROWS)


def test_header_by_number_and_headers_of_years(read):
    assert_frame_equal(read("a,b,c,d\n\n" + CLEAN, header=2), TABLE)
    assert list(read("2014,2019\n1,2\n", header=0)) == ["2014", "2019"]
    assert list(read("Owner,City,\nid,2014,2019\na,1,2\n")) == ["id", "2014", "2019"]
    assert list(read("Owner,City\nYear,2019\n\nid,grade\na,1\nb,2\n")) == ["id", "grade"]


def test_unnamed_and_repeated_columns(read):
    assert read(",id,grade\n0,a,I\n1,b,I\n").to_dict("list") == {
        "column1": [0, 1],
        "id": ["a", "b"],
        "grade": ["I", "I"],
    }
    assert list(read('"Length\n(m)",notes\n1,\n')) == ["Length (m)", "notes"]
    with pytest.warns(hc.HazardcoreWarning, match="repeats a name.*'x_3'"):
        assert list(read("x,x,x_2\n1,2,3\n")) == ["x", "x_3", "x_2"]


def test_separators_inside_text(read):
    assert read("a,note\n1,x;y;z\n2,p;q;r\n").note.tolist() == ["x;y;z", "p;q;r"]
    assert read("a;who, where\n1,5;Smith, J\n2,5;Doe, K\n").to_numpy().tolist() == [[1.5, "Smith, J"], [2.5, "Doe, K"]]
    assert read("a\tb\tc\n1\t\tmain road\n2\t\tside road\n").c.tolist() == ["main road", "side road"]
    assert read('a b\n"main road" 007\n').to_numpy().tolist() == [["main road", "007"]]
    assert read("a:b\n1:2\n", separator=":").b[0] == 2
    assert read("age\n1\n2\n").age.tolist() == [1, 2]


@pytest.mark.parametrize(("cell", "point", "comma"), [("1.200", 1.2, 1200), ("1,200", 1200, 1.2)])
def test_a_decimal_mark_in_doubt(read, cell, point, comma):
    content = f"id;x\na;950\nb;{cell}\n"
    with pytest.raises(hc.DataError, match=f"'x' holds '{cell}' in row 1.*decimal="):
        read(content)
    assert [read(content, decimal=mark).x[1] for mark in ".,"] == [point, comma]


def test_missing_values_and_labels_survive(read):
    table = read("grade;side;load;flag;note\n7;N;1,5;TRUE;NA\nN;S;-;FALSE;x\n-;None;不明;TRUE;\n6;N;NULL;TRUE;y\n")
    assert cells(table.grade) == ["7", "N", "-", "6"]
    assert cells(table.side) == ["N", "S", "None", "N"]
    assert cells(table.load) == [1.5, None, None, None]
    assert cells(table.note) == ["NA", "x", None, "y"]
    assert table.flag.dtype == bool
    assert cells(read("a,b\n1,NA\n2,3\n").b) == [None, 3]


def test_a_stray_word_leaves_the_numbers_unambiguous(read):
    assert cells(read("a;x\n0,5;1.200\n1;950\n2;ask\n").x) == ["1200", "950", "ask"]


def test_long_identifiers_stay_exact(read):
    ids = ["9007199254740993", None, "123456789012345678901234"]
    assert cells(read(f"id,x\n{ids[0]},1\n,2\n").id) == ids[:2]
    assert cells(read(f"id,x\n{ids[2]},1\n").id) == ids[2:]


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr("hazardcore.io.blocks.BLOCK", 700)
    monkeypatch.setattr("hazardcore.io.scan._STEP", 50)
    monkeypatch.setattr("hazardcore.io.encoding._STEP", 50)
    monkeypatch.setattr("hazardcore.io.files._MAPPED_FROM", 100)


@pytest.mark.parametrize(
    ("late", "first", "last"),
    [
        ("007", "1", "007"),
        ('"007"', "1", "007"),
        ("2.5", 1, 2.5),
        ("", 1, None),
        ("ask", "1", "ask"),
        ('"1,234.5"', 1, 1234.5),
        ("9007199254740993", "1", "9007199254740993"),
        (" 橋 ", "1", "橋"),
    ],
)
@pytest.mark.parametrize("note", ["x", '"a,\nb"', '12" pipe'])
def test_a_cell_far_down_counts(read, small_blocks, late, first, last, note):
    column = read("note,x\n" + f"{note},1\n" * 400 + f"{note},{late}\n").x
    assert cells(column) == [first] * 400 + [last]


def test_late_faults_are_found(read, small_blocks):
    with pytest.raises(hc.DataError, match="decimal="):
        read("a;x\n" + "1;950\n" * 400 + "2;1.200\n")
    for rows in range(348, 354):  # One of them starts a block.
        with pytest.raises(hc.DataError, match=f"more than 2 cells in line {rows + 2}"):
            read("a,b\n" + "1,2\n" * rows + "1,2,3\n1,2\n")
    assert read(("a,b\n" + "x,2\n" * 400 + "不明,2\n").encode("cp932")).a.iloc[-1] == "不明"


@pytest.mark.parametrize("seed", range(8))
def test_what_the_csv_module_writes_comes_back(read, small_blocks, seed):
    rng = np.random.default_rng(seed)
    words = ["a,b", "c;d", 'say "x"', "two\nlines", "O'Neil", "橋", "x 01", "p\tq"]
    table = {"n": rng.integers(-50, 50, 300), "word": rng.choice(words, 300), "x": rng.normal(size=300).round(2)}
    table = pd.DataFrame(table | {"id": [f"{k:03}" for k in rng.integers(95, 999, 299)] + ["001"]})
    quoting = [csv.QUOTE_MINIMAL, csv.QUOTE_ALL][seed % 2]
    assert_frame_equal(read(table.to_csv(index=False, sep=",;\t|"[seed // 2], quoting=quoting)), table)


def test_doubtful_rows_are_kept_with_a_warning(read):
    with pytest.warns(hc.HazardcoreWarning, match="fewer than 4 cells in line 5"):
        assert len(read(CLEAN + "8,I\n")) == 4
    with pytest.warns(hc.HazardcoreWarning, match="last row, '合計'"):
        assert len(read(CLEAN + "合計,,1150.75,16350\n")) == 4


def test_several_files(tmp_path):
    (tmp_path / "a.csv").write_text("id,Grade\n007,1\n")
    (tmp_path / "b.csv").write_bytes(workbook(s=[["grade ", "ID"], [2, 7]]))
    expected = pd.DataFrame({"id": ["007", "7"], "Grade": [1, 2]})
    assert_frame_equal(hc.read_table([tmp_path / "a.csv", str(tmp_path / "b.csv")]), expected)
    assert_frame_equal(hc.read_table(tmp_path / "*.csv"), expected)
    with pytest.warns(hc.HazardcoreWarning, match="has no column 'Grade'"):
        assert cells(hc.read_table([tmp_path / "a.csv", io.StringIO("id\nx\n")]).Grade) == [1, None]
    with pytest.raises(hc.DataError, match="none of the columns"):
        hc.read_table([tmp_path / "a.csv", io.BytesIO(b"p,q\n1,2\n")])


def test_sheets(read):
    content = workbook(Notes=[["Read me"]], Bridges=SHEET, Other=[["a", "b"], [1, 2]])
    with pytest.warns(hc.HazardcoreWarning, match="'Bridges' and not 'Notes', 'Other'.*sheet="):
        assert_frame_equal(read(content), TABLE)
    assert (
        list(read(content, sheet="other"))
        == list(read(content, sheet=2))
        == list(read(content, sheet="2"))
        == ["a", "b"]
    )
    with pytest.raises(hc.DataError, match="no sheet 'x'.*'Bridges'"):
        read(content, sheet="x")


def test_a_sheet_of_mixed_cells(read):
    rows = [[7, dt.date(2014, 4, 1), 1, dt.date(2000, 1, 1)], ["7", "H30.4.1", "２", None]]
    table = read(workbook(s=[["id", "date", "grade", "built"], *rows]))
    data = hc.Ratings.from_inspections(table, id="id", time="date", state="grade", states=[1, 2])
    assert (data.interval.round(9).tolist(), table.built.dtype.kind, table.grade.dtype.kind) == ([4], "M", "i")


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        (" \n,,\n", {}, "empty"),
        ("1,2.5\n3,4\n", {}, "looks like data.*names="),
        ("a,b\n1,2\n3,4,5\n", {}, "more than 2 cells in line 3"),
        ('a,b\n1,2\n3,"x\n4,y\n', {}, "quote near line 3"),
        ("a b c\n1 2 3\n4 5\n6 7 8\n", {}, "fewer than 3 cells in line 3"),
        ("a,b\nBéton,1\n".encode() + b"B\xe9ton,2\n", {}, "Line 3 is not valid utf-8"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\1", {}, "not valid|not text"),
        ("<?xml version='1.0'?><a/>", {}, "read_nbe"),
        (FORMS["excel"][:500], {}, "Cannot unpack"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), {}, "workbook"),
        (FORMS["parquet"][:200], {}, "Parquet"),
        (FORMS["gzip"][:30], {}, "Cannot unpack"),
        (CLEAN, {"names": ["a"]}, "4 columns, but names lists 1"),
        (CLEAN, {"names": "abcd"}, "names must"),
        (CLEAN, {"header": 9}, "header=9"),
        (CLEAN, {"header": -1}, "header must"),
        (CLEAN, {"encoding": "klingon"}, "encoding='klingon'"),
        (CLEAN, {"separator": "::"}, "separator must"),
        (CLEAN, {"decimal": ";"}, "decimal must"),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "",
)
def test_refusals(read, content, options, message):
    with pytest.raises(hc.DataError, match=message):
        read(content, **options)


def test_things_that_are_not_files(tmp_path):
    for source, message in [
        (tmp_path / "no.csv", "no such file"),
        (tmp_path, "folder"),
        ([], "empty"),
        (TABLE, "path"),
    ]:
        with pytest.raises(hc.DataError, match=message):
            hc.read_table(source)


def test_limits(read, monkeypatch):
    with pytest.raises(hc.DataError, match="16,385 columns; the limit is 16,384"):
        read("a," * 16_384 + "a\n")
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = "x"
    book.save(stream := io.BytesIO())
    with pytest.raises(hc.DataError, match="XFD1048576; the limit"):
        read(stream.getvalue())
    monkeypatch.setattr("hazardcore.io.limits.FREE_EXPANSION", 1000)
    for content in (bz2.compress(b"1" * 10**6), zipped(a="1" * 10**6)):
        with pytest.raises(hc.DataError, match="500 times its size"):
            read(content)


@pytest.mark.parametrize(("form", "module"), [("excel", "python_calamine"), ("parquet", "pyarrow.parquet")])
def test_an_absent_package_is_named(read, monkeypatch, form, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match="io extra"):
        read(FORMS[form])


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("ltpp-flexible.csv", {}),
        ("miyagi-bridges.txt", {"sep": "\t"}),
        ("nbe-oregon-infobridge.txt", {"quotechar": "'"}),
        ("nbe-oregon-pairs.csv", {}),
        ("power-transformers.csv", {}),
        ("sewer-germany.csv", {"sep": ";"}),
    ],
)
def test_real_files_agree_with_pandas_told_their_format(real_data, name, options):
    expected = pd.read_csv(real_data / name, **options)
    expected = expected.apply(lambda column: column.str.strip() if column.dtype.kind == "O" else column)
    assert_frame_equal(hc.read_table(real_data / name), expected)


def test_new_york_has_no_header(real_data, new_york):
    with pytest.raises(hc.DataError, match="names="):
        hc.read_table(real_data / "nyc-decks.txt")
    assert_frame_equal(hc.read_table(real_data / "nyc-decks.txt", names=list(new_york)), new_york)
