import datetime
import decimal
import functools
import io
import json
import os
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from saved import examples

import hazardcore as hc
from hazardcore.data.safe_formula import check_formula
from hazardcore.models.catalogue import CATALOGUE
from hazardcore.storage import archive as saving_archive
from hazardcore.storage import file as saving

pytestmark = pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")

SAVED = Path(__file__).parents[1] / "saved"
FITS = examples.FITS | {"not estimable": lambda: hc.MarkovHazard().fit(pairs(states=[1, 2, 3, 4, 5]))}


@functools.cache
def fitted(name):
    return FITS[name]()


def pairs(states=(1, 2, 3), **columns):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"before": rng.integers(1, 3, 120), "x": rng.uniform(1, 3, 120)})
    table["after"] = table["before"] + (rng.random(120) < 0.4)
    table.loc[:5, ["before", "after"]] = 2, 1
    for name, values in columns.items():
        table[name] = pd.Series(values).take(np.arange(120) % len(values)).reset_index(drop=True)
    return hc.Ratings.from_pairs(table, before="before", after="after", interval=2.0, states=list(states))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.hcfit"


@pytest.fixture
def reloaded(path):
    def save_and_load(fit):
        fit.save(path)
        return hc.load(path)

    return save_and_load


def rewrite(path, change):
    """Call `change(manifest, members)` and write both back, with good checksums."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    change(manifest := json.loads(members.pop("manifest.json")), members)
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in {"manifest.json": json.dumps(manifest), **members}.items():
            archive.writestr(name, data)


def npy(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


@pytest.mark.parametrize("name", FITS)
@pytest.mark.parametrize("way", ["file", "pickle"])
def test_a_copy_answers_exactly_as_the_original(name, way, reloaded):
    fit = fitted(name)
    copy = reloaded(fit) if way == "file" else pickle.loads(pickle.dumps(fit))
    assert type(copy) is type(fit) and copy.model == fit.model == pickle.loads(pickle.dumps(fit.model))
    assert copy.summary() == fit.summary() and copy.not_estimable == fit.not_estimable
    assert_frame_equal(examples.forecast(copy), examples.forecast(fit), check_exact=True)
    for table in ("coef", "covariance", "excluded", "groups", "diagnostics"):
        if hasattr(fit, table):
            assert_frame_equal(getattr(copy, table), getattr(fit, table), check_exact=True)
    assert hc.compare(fit, copy)["difference_se"].tolist() == [0, 0]
    with pytest.raises(hc.DataError, match="without its data"):
        copy.check()


@pytest.mark.parametrize("name", ["markov", "discrete", "discrete-posterior"])
def test_a_loaded_fit_is_the_same_prior_and_makes_the_same_check(name, reloaded):
    fit, later = fitted(name), examples.ratings(120)
    copy = reloaded(fit)
    draws = [fit.model.sample(later, prior=prior, **examples.SHORT).draws for prior in (fit, copy)]
    np.testing.assert_array_equal(*draws)
    assert repr(copy.check(later)) == repr(fit.check(later))


def test_a_fit_to_partitions_has_no_rows_to_save(reloaded):
    from dask.dataframe import from_pandas
    from distributed import Client

    with Client(processes=False, n_workers=1, dashboard_address=None):
        table, columns = from_pandas(examples.rating_table(variance=1), 2), {"time": "year", "state": "rating"}
        data = hc.Ratings.from_inspections(table, id="asset", states=[1, 2, 3, 4], **columns)
        fit = hc.MarkovHazard(heterogeneity="asset").fit(data)
    assert_frame_equal(reloaded(fit).groups, fit.groups, check_exact=True)


@pytest.mark.parametrize("path", sorted(SAVED.glob("version-*/*.hcfit")), ids=lambda p: f"{p.parent.name}-{p.stem}")
def test_files_of_every_format_version_still_load(path):
    fit, expected = hc.load(path), json.loads(path.with_name("expected.json").read_text())[path.stem]
    for name, values in examples.figures(fit).items():
        np.testing.assert_allclose(values, expected[name], rtol=1e-9, atol=1e-14)
    assert (examples.forecast(fit).eval("upper - lower") > 0).all() and fit.summary()


def test_the_current_version_has_a_file_of_every_model():
    models = {type(hc.load(path).model).__name__ for path in SAVED.glob(f"version-{saving.VERSION}/*.hcfit")}
    assert models == {entry.kind.model for entry in CATALOGUE}


@pytest.mark.parametrize("name", examples.FITS)
def test_field_names_change_only_with_the_version(name, path):
    def fields(file):
        with zipfile.ZipFile(file) as archive:
            manifest = json.loads(archive.read("manifest.json"))
        return {part: set(value) if isinstance(value, dict) else None for part, value in manifest.items()}

    fitted(name).save(path)
    assert fields(path) == fields(SAVED / f"version-{saving.VERSION}" / f"{name}.hcfit")


@pytest.mark.parametrize(
    "formula",
    [
        "scale(x) + I(x ** 2)",
        "bs(x, df=4)",
        "cr(x, df=3, constraints='center')",
        "np.log(x):kind + {x > 2}",
        'C(kind, Treatment("King\'s"))',
        "C(kind, contr.sum) + center(`lane width`)",
        "0 + kind + I(x.clip(1.5, 2.5).astype(float))",
    ],
)
def test_transforms_keep_what_they_learnt(formula, reloaded):
    fit = hc.MarkovHazard(formula).fit(pairs(kind=["a", "King's", "c"], **{"lane width": [3.0, 3.5]}))
    at = {"x": 1.7, "kind": "c", "lane width": 3.2}
    rates = reloaded(fit).at(**at).rates
    assert np.isfinite(rates).all() and rates.tolist() == fit.at(**at).rates.tolist()


LABELS = {
    "int": [1, 2**60 + 1, -3],
    "float": [0.1, 2.5, 1e300],
    "bool": [True, False],
    "text": ["007", "橋\n", "$type"],
    "mixed": [1, "one", 2.5],
    "timestamp": pd.to_datetime(["2020-01-01", "2021-06-01"]),
    "zoned": pd.to_datetime(["2020-01-01", "2021-06-01"]).tz_localize("Asia/Tokyo"),
    "date": [datetime.date(2020, 1, 1), datetime.date(2021, 1, 1)],
    "band": pd.cut([1.0, 5.0, 9.0], [0, 3, 6, 10]),
    "nullable": pd.array([4, 5, 6], "Int64"),
}


@pytest.mark.parametrize("labels", LABELS.values(), ids=LABELS)
def test_labels_of_any_type_come_back_as_they_were(labels, reloaded):
    data = pairs(kind=labels if isinstance(labels, pd.DatetimeIndex) else pd.Categorical(labels), group=labels)
    fit = hc.MarkovHazard(["kind", "1"], heterogeneity="group").fit(data)
    copy, at = reloaded(fit), {"kind": labels[1], "group": labels[1]}
    assert repr(copy.record.predictors) == repr(fit.record.predictors)
    assert copy.at(**at).expected_life() == fit.at(**at).expected_life()
    assert_frame_equal(copy.groups, fit.groups)
    assert_frame_equal(copy.excluded, fit.excluded)


def test_excluded_rows_keep_odd_cells(reloaded):
    cells = [np.nan, -np.inf, pd.NaT, decimal.Decimal("1.10"), b"\xff", (1, 2), datetime.time(9), pd.Timedelta(3, "D")]
    data = pairs(a=cells[:4], b=cells[4:], c=[{1}], d=["text", None], e=pd.period_range("2020-01", periods=2, freq="M"))
    kept, original = reloaded(hc.MarkovHazard().fit(data)).excluded, data.excluded
    assert_frame_equal(kept[["a", "b"]], original[["a", "b"]])
    assert kept["c"].tolist() == ["{1}"] * 6 and kept["d"].isna().tolist() == [False, True] * 3
    assert kept["e"].tolist() == original["e"].tolist()


UNSAFE = [
    "I(open('ran', 'w').write('x'))",
    "{__import__('os').mkdir('ran')}",
    "center(open('ran', 'w')) ~ x",
    "np.save('ran', x)",
    "x.to_csv('ran')",
    "I(x.__class__)",
    "I((lambda: x)())",
    "I([v for v in x])",
    "I(x[0])",
    "I(f'{x}')",
    "`open`('ran', 'w')",
    "I('`' + open('ran', 'w').name + '`')",
    "center(x, open('ran', 'w').max())",
    "I(x.values.tofile('ran'))",
    "I(x[open('ran', 'w') > 0].mean())",
    "C(x, **y)",
    "center(x, _state=y)",
    "I(x + 9**9**9)",
    "I([0] * 999999999999)",
]


@pytest.mark.parametrize("formula", UNSAFE)
def test_the_allow_list_refuses(formula, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(hc.DataError, match="formula"):
        check_formula(formula)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("formula", UNSAFE[:3])
@pytest.mark.parametrize("place", ["formula", "delay", "share", "predictor"])
def test_loading_runs_no_code(formula, place, path, monkeypatch):
    def change(manifest, _):
        record, key = (manifest["predictors"][-1], "formula") if place == "predictor" else (manifest["model"], place)
        record[key] = ["1", formula] if place == "formula" else formula

    monkeypatch.chdir(path.parent)
    fitted("early").save(path)
    rewrite(path, change)
    with pytest.raises(hc.DataError, match="may not hold"):
        hc.load(path)
    assert not Path("ran").exists()


def test_what_could_not_be_loaded_is_not_saved(path):
    class Own(hc.MarkovHazard):
        pass

    with pytest.raises(hc.DataError, match="cannot be saved.*x.rank.*column"):
        hc.MarkovHazard("I(x.rank())").fit(pairs()).save(path)
    with pytest.raises(hc.DataError, match="cannot be saved.*Own"):
        Own().fit(pairs()).save(path)
    with pytest.raises(hc.DataError, match="cannot be saved.*frozenset"):
        hc.MarkovHazard(heterogeneity="g").fit(pairs(g=[frozenset("a"), frozenset("b")])).save(path)
    assert not list(path.parent.iterdir())


def test_a_failed_save_leaves_the_old_file(path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    fitted("markov").save(path)
    before = path.read_bytes()
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space.*fit.hcfit"):
        fitted("weibull").save(path)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


def test_saving_a_loaded_fit_gives_the_same_bytes(path, reloaded):
    copy = reloaded(fitted("mixed"))
    first = path.read_bytes()
    copy.save(path)
    assert path.read_bytes() == first


def test_foreign_and_newer_files(path, monkeypatch):
    with pytest.raises(hc.DataError, match="Cannot open"):
        hc.load(path)
    np.savez(buffer := io.BytesIO(), a=[1])
    for content in (b"", b"a,b\n1,2\n", pickle.dumps(fitted("markov")), buffer.getvalue()):
        path.write_bytes(content)
        with pytest.raises(hc.DataError, match="not a saved fit"):
            hc.load(path)
    path.unlink()
    for change in ({"version": saving.VERSION + 1}, {"model": {"kind": "os.system"}}):
        fitted("markov").save(path)
        rewrite(path, lambda manifest, _, change=change: manifest.update(change))
        with pytest.raises(hc.DataError, match="Upgrade hazardcore"):
            hc.load(path)
    fitted("markov").save(path)
    monkeypatch.setattr(saving_archive, "MAX_BYTES", 1000)
    with pytest.raises(hc.DataError, match="unpacks to more than"):
        hc.load(path)


def test_damage_is_refused_or_harmless(path):
    fit, rng = fitted("markov"), np.random.default_rng(0)
    fit.save(path)
    whole, refused = path.read_bytes(), 0
    for length in np.linspace(2, len(whole) - 1, 20).astype(int):
        path.write_bytes(whole[:length])
        with pytest.raises(hc.DataError, match="damaged"):
            hc.load(path)
    for place in rng.integers(0, len(whole), 150):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x10]) + whole[place + 1 :])
        try:
            assert_frame_equal(hc.load(path).coef, fit.coef, check_exact=True)
        except hc.DataError:
            refused += 1
    assert refused > 100


@pytest.mark.parametrize("name", ["mixed-posterior", "discrete", "discrete-posterior", "early"])
def test_any_array_of_the_wrong_shape_is_refused(name, path):
    fitted(name).save(path)
    whole = path.read_bytes()
    with zipfile.ZipFile(path) as archive:
        arrays = {n: np.load(io.BytesIO(archive.read(n))) for n in archive.namelist() if n.endswith(".npy")}
    for member, array in arrays.items():
        path.write_bytes(whole)
        wrong = {member: npy(np.concatenate([array, np.zeros((1, *array.shape[1:]), array.dtype)]))}
        rewrite(path, lambda _, members, wrong=wrong: members.update(wrong))
        with pytest.raises(hc.DataError, match="damaged"):
            hc.load(path)


def shifted(field, by):
    def change(manifest, members):
        name = f"arrays/{manifest['details'][field]['number']}.npy"
        members[name] = npy(np.load(io.BytesIO(members[name])) + by)

    return change


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("mixed", shifted("group_term", 1)),
        ("discrete", shifted("cells", 10**9)),
        ("discrete", lambda manifest, _: manifest["model"].update(max_step=1)),
        ("mixed", lambda manifest, _: manifest["model"].update(heterogeneity=None)),
        ("markov", lambda manifest, _: manifest["details"]["states"].append(5)),
        ("markov", lambda manifest, _: manifest["predictors"][2].update(formula="traffic")),
        ("markov", lambda manifest, _: manifest["estimate"].update(level=95)),
        ("markov", lambda manifest, _: manifest["predictors"][0]["levels"].update(owner=["a", "a", None])),
        ("aggregated", lambda manifest, _: manifest["predictors"][1]["terms"].update(items=["x"])),
        ("markov", lambda manifest, _: manifest.pop("estimate")),
        ("markov", lambda _, members: members.pop("arrays/0.npy")),
        ("markov", lambda _, members: members.update({"arrays/0.npy": npy(np.array([print], object))})),
    ],
)
def test_parts_that_disagree_are_refused(name, change, path):
    fitted(name).save(path)
    rewrite(path, change)
    with pytest.raises(hc.DataError, match="damaged"):
        hc.load(path)
