"""What the observation constructors forgive, in any table."""

import datetime as dt
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

import hazardcore as hc
from hazardcore.data.columns import Columns

pytestmark = pytest.mark.filterwarnings("error")
NAN = np.nan


def column(cells, missing=()):
    return Columns.of(pd.DataFrame({"x": cells}), missing)


def states(cells, labels, missing=()):
    return column(cells, missing).states("x", [s if isinstance(s, list) else [s] for s in labels]).tolist()


def test_names_differ_in_case_padding_and_width():
    table = Columns.of(pd.DataFrame(columns=[" Deck  Rating ", "ＩＤ", "age", "Age", 2019]))
    assert [table.find(name) for name in ("deck rating", "id", "Age", "2019")] == [
        " Deck  Rating ",
        "ＩＤ",
        "Age",
        2019,
    ]
    for name, message in [("AGE", "'age', 'Age' all match"), ("deck ratng", "Did you mean ' Deck"), (["a"], "one col")]:
        with pytest.raises(hc.DataError, match=message):
            table.find(name)
    with pytest.raises(hc.DataError, match="reset_index"):
        Columns.of(pd.DataFrame({"id": [1], "x": [2]}).set_index("id")).find("id")
    with pytest.raises(hc.DataError, match="2 columns named 'x'"):
        Columns.of(pd.DataFrame(columns=["x", "x"])).find("x")


def test_state_labels():
    assert states(["Ⅱ", "II", "ii", " ⅱ　", "ＩＩ", "i"], ["I", "II"]) == [1, 1, 1, 1, 1, 0]
    assert states(["II", "I"], ["Ⅰ", "Ⅱ"]) == [1, 0]
    for labels in ([8, 7], ["8", "7"], [8.0, "７"]):
        assert states(["７", 7, 7.0, "7", "7.0", " 07", 8], labels) == [1] * 6 + [0]
        assert states([7, 8], labels) == states([7.0, 8.0], labels) == [1, 0]


def test_labels_that_differ_only_in_case_need_exact_spelling():
    assert states(["a", "A"], ["A", "a"]) == [1, 0]
    with pytest.raises(hc.DataError, match="'ａ' in row 0"):
        states(["ａ"], ["A", "a"])


def test_missing_states():
    assert states(["N", "NULL", "-", "不明", " n ", "－", "", None, 2], [1, 2]) == [-1] * 8 + [1]
    assert states(["N", "n", "-", "NULL", 1], ["-", "N", 1]) == [1, 1, 0, -1, 2]
    assert states([1, 99, 2], [1, 2], missing="99") == [0, -1, 1]
    assert states(["1", "Not Seen ", "９９"], [1, 2], missing=["not seen", 99]) == [0, -1, -1]


@pytest.mark.parametrize("stray", [3, -1, 300, 1.5, "x"])
def test_an_unlisted_state_is_named(stray):
    with pytest.raises(hc.DataError, match=rf"{stray}'? in row 2 .*states does not list"):
        states([1, 2, stray], [1, 2])


def test_numbers_as_text():
    cells = [
        " 1.5 ",
        "１２",
        "1,234.5",
        "1 234",
        "1'234",
        "1,200",
        "−2",
        "1e3",
        "007",
        Decimal("0.25"),
        "TRUE",
        "N",
        "不明",
    ]
    assert_array_equal(column(cells).numbers("x"), [1.5, 12, 1234.5, 1234, 1234, 1200, -2, 1000, 7, 0.25, 1, NAN, NAN])
    assert_array_equal(column(["1,5", "1.234,5", "1.200", "1,200"]).numbers("x"), [1.5, 1234.5, 1200, 1.2])
    assert_array_equal(column([1.5, -999], missing=[-999]).numbers("x"), [1.5, NAN])
    assert_array_equal(column(np.float32([1.5, -99.9]), missing=[-99.9]).numbers("x"), [1.5, NAN])


def test_a_comma_in_doubt_is_never_read_silently():
    with pytest.warns(hc.HazardcoreWarning, match="'1,200' in row 0.*thousands"):
        assert column(["1,200", "950"]).numbers("x").tolist() == [1200, 950]
    with pytest.raises(hc.DataError, match="both decimal points and commas"):
        column(["1,200", "1.5", "2,5"]).numbers("x")


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1", "1_000"], "'1_000' in row 1"),
        (["1", "10³"], "'10³' in row 1"),
        (["1", "1e999"], "infinite in row 1"),
        ([1, np.inf], "infinite in row 1"),
        ([[1], [2]], "holds lists"),
        (pd.to_datetime(["2019-04-01"]), "not a number"),
        ([1j], "not a number"),
    ],
)
def test_what_is_not_a_number(cells, message):
    with pytest.raises(hc.DataError, match=message):
        column(cells).numbers("x")


@pytest.mark.parametrize("numbers", [np.arange(1000) / 7, np.ones(1000, int)])
def test_one_stray_word_names_its_cell(numbers):
    cells = [str(number) for number in numbers]
    cells[617] = "see note"
    with pytest.raises(hc.DataError, match=r"'x' holds 'see note' in row 617.*C\(x\)"):
        column(cells).covariate("x", False)


def test_a_number_among_labels_is_a_label():
    assert column(["7"] * 5 + ["steel", "stone"]).covariate("x", False).categories.tolist() == [7, "steel", "stone"]
    with pytest.raises(hc.DataError, match="'yes', 'no' in rows 100, 101"):
        column(["0", "1"] * 50 + ["yes", "no"]).covariate("x", False)


def test_categories():
    found = column(["N", "S", " Ｓ　", "None", "NULL", "-", "不明", "E"]).covariate("x", False)
    assert found.categories.tolist() == ["E", "N", "None", "S"]
    assert found.codes.tolist() == [1, 3, 3, 2, -1, -1, -1, 0]
    declared = column(pd.Categorical(["low ", "high", "low"], ["low", "low ", "high"])).covariate("x", False)
    assert (declared.categories.tolist(), declared.codes.tolist()) == (["low", "high"], [0, 1, 0])
    with pytest.warns(hc.HazardcoreWarning, match="'PVC', 'pvc', which differ only in case"):
        assert len(column(["PVC", "pvc"]).covariate("x", False).categories) == 2


def test_a_level_does_not_depend_on_other_rows():
    cells = ["N", " ＰＣ", "７", 7.0, "007", "1.10", "1.1", "H1"]
    together = column(cells).covariate("x", True).tolist()
    assert together == ["N", "PC", 7, 7, "007", "1.10", 1.1, "H1"]
    assert [column([cell]).covariate("x", True)[0] for cell in cells] == together


def test_a_fit_knows_its_levels_in_any_spelling():
    rng = np.random.default_rng(1)
    table = {"a": np.ones(300), "b": rng.integers(1, 3, 300), "Side": rng.choice(["N", "Ｓ", "S "], 300)}
    table["zone"] = rng.choice(["1", "２", "2.0"], 300)
    data = hc.Ratings.from_pairs(table, before="A", after="B", interval=2, states=[1, 2])
    fit = hc.MarkovHazard("side + C(zone)").fit(data)
    coef = fit.coef.estimate[1]
    assert coef.index.tolist() == ["Intercept", "side[T.S]", "C(zone)[T.2]"]
    np.testing.assert_allclose(fit.at(side="N", zone=1.0).rates, np.exp(coef.iloc[0]))
    np.testing.assert_allclose(fit.at(side=" Ｓ", zone="2").rates, np.exp(coef.sum()))


def test_dates_are_a_numeric_covariate_but_classes_are_not():
    assert column(["平成26年", "2015/1/1", "-"]).covariate("x", False)[:2].round(2).tolist() == [2014, 2015]
    assert column(["H1", "H2", "S3-2"]).covariate("x", False).tolist() == ["H1", "H2", "S3-2"]


def test_identifiers():
    codes, labels = column(["007", "7", " ７", "N", "a", "A", "-", "NULL", "", None]).labels("x")
    assert (codes.tolist(), labels.tolist()) == ([0, 1, 1, 2, 3, 4, -1, -1, -1, -1], ["007", "7", "N", "a", "A"])
    assert column([7, "7", 7.0, "007"]).labels("x")[0].tolist() == [0, 0, 0, 1]
    assert column(["a", "null"]).labels("x")[0].tolist() == [0, -1]
    assert column([2**60, 2**60 + 1, 0], missing=0).labels("x")[0].tolist() == [0, 1, -1]


def test_time_spans():
    spans = [dt.timedelta(days=730.5), None]
    for cells in (spans, pd.Series(spans, dtype=object), pd.Series(spans, dtype=pd.ArrowDtype(pa.duration("us")))):
        assert_array_equal(column(cells).amounts("x", "interval"), [2, NAN])


def test_clean_floats_are_not_copied():
    table = column(np.array([2001.5, 2004.0]))
    for values in (table.numbers("x"), table.years("x"), table.amounts("x", "age"), table.covariate("x", False)):
        assert np.shares_memory(values, table.frame["x"].to_numpy())


def strided(values):
    doubled = np.repeat(values, 2)
    doubled.flags.writeable = False
    return doubled[::2]


@pytest.mark.parametrize("missing", [(), [3]])
@pytest.mark.parametrize(
    "kind",
    ["uint8", "float32", "Int64", "Float32", "category", "int8[pyarrow]", "double[pyarrow]", object, "text", None],
)
def test_every_kind_of_column_reads_alike(kind, missing):
    plain = np.array([2, 1, 3, 2])
    cells = strided(plain) if kind is None else pd.Series(plain).astype("string" if kind == "text" else kind)
    found, expected = Columns.of(pd.DataFrame({"x": cells}, copy=False), missing), column(plain, missing)
    assert_array_equal(found.numbers("x"), np.where(np.isin(plain, missing), NAN, plain))
    assert_array_equal(found.years("x"), expected.years("x"))
    assert_array_equal(found.labels("x")[0], expected.labels("x")[0])
    assert_array_equal(found.states("x", [[3], [2], [1]]), expected.states("x", [[3], [2], [1]]))
    levels = [table.covariate("x", True).remove_unused_categories() for table in (found, expected)]
    assert repr(levels[0].categories.tolist()) == repr(levels[1].categories.tolist())
    assert_array_equal(levels[0].codes, levels[1].codes)


def test_arrow_nan_and_dictionaries():
    assert states(pd.arrays.ArrowExtensionArray(pa.array([1.0, NAN, None])), [1, 2]) == [0, -1, -1]
    encoded = pd.arrays.ArrowExtensionArray(pa.array(["II", None, "I", "?"]).dictionary_encode())
    assert states(encoded, ["I", "II"], missing="?") == [1, -1, 0, -1]


SURVEY = {
    "id": [2**60, 2**60, 2**60 + 1, 2**60 + 1, None],
    "day": [dt.date(2010 + year, 4, 1) for year in (0, 4, 1, 9, 2)],
    "grade": ["I", "II", "II", "III", None],
    "kind": ["steel", "steel", "concrete", "concrete", "steel"],
}


@pytest.mark.parametrize("with_arrow", [True, False])
@pytest.mark.parametrize(
    "table",
    [
        pl.DataFrame(SURVEY),
        pl.LazyFrame(SURVEY).cast({"kind": pl.Categorical, "grade": pl.Enum(["I", "II", "III"])}),
        pa.table(SURVEY | {"kind": pa.array(SURVEY["kind"]).dictionary_encode()}),
        pa.record_batch(SURVEY),
    ],
    ids=["polars", "lazy", "arrow", "batch"],
)
def test_polars_and_arrow(table, with_arrow, monkeypatch):
    if not with_arrow:
        monkeypatch.setattr("hazardcore.io.files.import_module", lambda name: __import__("no_such_module"))
    with pytest.warns(hc.HazardcoreWarning, match="1 missing value"):
        data = hc.Ratings.from_inspections(table, id="id", time="day", state="grade", states=["I", "II", "III"])
    assert (data.before.tolist(), data.after.tolist(), data.interval.round(6).tolist()) == ([0, 1], [1, 2], [4, 8])
    assert Columns.of(table).covariate("kind", False).categories.tolist() == ["concrete", "steel"]


def test_pandas_tables_need_no_optional_package(tmp_path):
    (tmp_path / "t.csv").write_text("id;x\n007;1,5\n a ;2\n")
    code = """
import sys
sys.modules.update(polars=None, pyarrow=None, python_calamine=None)
import hazardcore as hc
from hazardcore.data.columns import Columns
table = Columns.of(hc.read_table("t.csv"))
assert (table.labels("id")[1].tolist(), table.numbers("x").tolist()) == (["007", "a"], [1.5, 2])
"""
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


def test_other_things_are_not_tables():
    with pytest.raises(hc.DataError, match="read_table"):
        Columns.of("survey.csv")
    with pytest.raises(hc.DataError, match="one length"):
        Columns.of({"a": [1], "b": [1, 2]})


def test_the_table_is_left_as_it_was():
    frame = pd.DataFrame({"a": [" Ⅰ", "?", "I"], "b": ["ii", "I", "II"], "t": ["1,5", "2", "-9"]})
    before = frame.copy()
    with pytest.warns(hc.HazardcoreWarning, match="2 missing value"):
        hc.Ratings.from_pairs(frame, before="a", after="b", interval="t", states=["I", "II"], missing=["?", -9])
    pd.testing.assert_frame_equal(frame, before)
