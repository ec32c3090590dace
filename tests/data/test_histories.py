"""Whole histories, recorded repairs, and the pairs that both give."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hazardcore as hc
from hazardcore.io.spelling import RENEWALS

pytestmark = pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")
KEYS = {"id": "id", "time": "time", "state": "state", "states": [1, 2, 3, 4]}
NAN = np.nan


def one_asset(times, states, **columns):
    return pd.DataFrame({"id": "a", "time": times, "state": states, **columns})


def messy(seed, assets=150):
    """Simulated records with every kind of trouble: gaps, ties, rises, rebuilding, lagging dates."""
    random = np.random.default_rng(seed)
    rows = 5 * assets
    asset = random.integers(assets, size=rows)
    time = random.integers(2000, 2016, rows) + random.choice([0, 0.25, 0.5], rows)
    table = pd.DataFrame({"id": asset, "time": time, "state": random.integers(1, 5, rows).astype(float)})
    rebuilt = random.integers(1995, 2030, assets)[asset]
    table["built"] = np.where(time - random.integers(-1, 3, rows) > rebuilt, rebuilt, 1980.0)
    table["overlay"] = np.where(random.random(rows) < 0.3, np.floor(time) - random.integers(0, 4, rows), NAN)
    table["mark"] = np.where(random.random(rows) < 0.1, np.floor(time) - 1, 1980)
    table["w"], table["x"] = random.choice([0, 1, 2, 3.0], rows), random.normal(size=rows)
    for name in ("state", "built", "w"):
        table[name] = table[name].mask(random.random(rows) < 0.04)
    return table


def pair_list(data):
    return [(b, a, round(z, 9)) for b, a, z in zip(data.before, data.after, data.interval.tolist(), strict=True)]


def test_every_usable_inspection_is_kept_in_order():
    table = pd.DataFrame(
        {"id": list("babbcb"), "time": [4, 1, 0, 2, 3, 2], "state": [1, 2, 2, 2, None, 3], "x": range(6)}
    )
    with pytest.warns(hc.HazardcoreWarning, match="1 missing value, 1 repeated date|1 repeated date, 1 missing"):
        data = hc.Histories.from_inspections(table, **KEYS)
    assert repr(data) == "<Histories: 4 inspections, 2 excluded>"
    assert data.asset.tolist() == [0, 0, 0, 1]
    assert data.starts.tolist() == [0, 3, 4]
    assert data.time.tolist() == [0, 2, 4, 1]
    assert (data.recorded.tolist(), data.recorded.dtype) == ([2, 4, 1, 2], np.uint16)
    assert data.covariates["x"].tolist() == [2, 5, 0, 1]
    assert np.isnan(data.renewed).all()


@pytest.mark.parametrize("is_marked", [False, True])
@pytest.mark.parametrize(
    "options",
    [{}, {"built": "built"}, {"repaired": "overlay"}, {"built": "built", "repaired": "overlay"}],
    ids=["plain", "built", "repaired", "both"],
)
@pytest.mark.parametrize("seed", range(3))
def test_pairs_are_those_of_ratings(seed, options, is_marked):
    table = messy(seed)
    table.attrs.update({RENEWALS: "mark"} if is_marked else {})
    data, ratings = (kind.from_inspections(table, **KEYS, **options) for kind in (hc.Histories, hc.Ratings))
    pairs = data.pairs()
    assert pair_list(pairs) == pair_list(ratings)
    assert_array_equal(pairs.rows, ratings.rows)
    pd.testing.assert_frame_equal(pairs.covariates, ratings.covariates)
    pd.testing.assert_frame_equal(pairs.excluded, ratings.excluded, check_dtype=False, check_like=True)
    previous = np.where(np.diff(data.asset, prepend=-1) == 0, np.roll(data.time, 1), -np.inf)
    known = ~np.isnan(data.renewed)
    assert known.any() == bool(options or is_marked)
    assert ((previous < data.renewed) & (data.renewed <= data.time))[known].all()
    assert (data.recorded[data.renewed == data.time] == 1).all()


def test_an_asset_has_one_weight_and_its_pairs_their_own():
    table = messy(0)
    with pytest.warns(hc.HazardcoreWarning, match="differ from the asset's first"):
        data = hc.Histories.from_inspections(table, **KEYS, sampling_weight="w")
    ratings = hc.Ratings.from_inspections(table, **KEYS, sampling_weight="w")
    assert data.is_sample
    assert (data.weight > 0).all()
    assert_array_equal(data.weight, data.weight[data.starts[data.asset]])
    assert pair_list(data.pairs()) == pair_list(ratings)
    assert_array_equal(data.pairs().weight, ratings.weight)


def test_an_asset_starts_anew_at_its_overlay():
    table = one_asset([2004, 2008, 2012, 2015], [2, 3, 3, 4], overlay=[1998, 1998, 2009, 2009])
    repairs = pd.DataFrame({"id": ["a", "a", "a"], "done": [2009, 1998, 1990]})
    for repaired in ("overlay", repairs, repairs.rename(columns={"done": "time"}).assign(cost=1)):
        assert pair_list(hc.Ratings.from_inspections(table, **KEYS, repaired=repaired)) == [
            (0, 1, 6), (1, 2, 4), (0, 2, 3), (2, 3, 3)
        ]  # fmt: skip
        assert_array_equal(hc.Histories.from_inspections(table, **KEYS, repaired=repaired).renewed[::2], [1998, 2009])


def test_a_repair_that_is_recorded_late_or_on_an_unusable_row_still_counts():
    table = one_asset([2000, 2004, 2008, 2010], [3, 1, 2, None], overlay=[None, None, 2002, 2009])
    data = hc.Histories.from_inspections(table, **KEYS, repaired="overlay")
    assert_array_equal(data.renewed, [NAN, 2002, NAN])
    assert_array_equal(data.renewed_after, [NAN, NAN, 2009])


@pytest.mark.parametrize(
    ("time", "state", "repair", "pairs"),
    [
        (2011, 1, 2011, [(0, 0, 0), (0, 1, 2)]),
        (2011, 4, 2011, [(2, 3, 2), (0, 1, 2)]),
        (2011.5, 2, 2011, [(0, 1, 0.5), (1, 1, 1.5)]),
        (2011.5, 3, 2011, [(2, 2, 2.5), (0, 1, 1.5)]),
        (2011.5, 3, 2011.25, [(0, 2, 0.25)]),
        (2011, 1, 2011.5, [(0, 0, 0), (0, 1, 2)]),
        (2011, 3, 2011.5, [(2, 2, 2), (0, 1, 1.5)]),
    ],
)
def test_in_the_year_of_a_repair_the_rating_says_which_came_first(time, state, repair, pairs):
    table = one_asset([2009, time, 2013], [3, state, 2])
    assert pair_list(hc.Ratings.from_inspections(table, **KEYS, repaired={"id": ["a"], "on": [repair]})) == pairs


def test_a_table_of_repairs_is_checked():
    table = one_asset([2000, 2004], [1, 2])
    with pytest.warns(hc.HazardcoreWarning, match="have no inspection.*'b'"):
        hc.Ratings.from_inspections(table, **KEYS, repaired={"id": ["b"], "on": [2001]})
    for repairs, message in [
        ({"id": ["a"], "on": [None]}, "lacks 'id' or 'on'"),
        ({"id": ["a"], "on": [2001], "paid": [2002]}, "Keep only 'id' and the dates"),
        ({"road": ["a"], "on": [2001]}, "table of ids and dates.*no column 'id'"),
        ([2001, 2002], "table of ids and dates"),
    ]:
        with pytest.raises(hc.DataError, match=message):
            hc.Histories.from_inspections(table, **KEYS, repaired=repairs)


def test_dropped_rows_hand_their_renewals_on():
    table = pd.DataFrame({"id": list("aaabcc"), "time": [2, 4, 6, 2, 2, 4], "state": [2, 1, 2, 2, 2, 1]})
    data = hc.Histories.from_inspections(table, **KEYS, repaired={"id": list("abc"), "on": [3, 1, 3]})
    for kept in (data.subset(np.array([4, 0, 2])), data.without(np.array([0, 1, 0, 1, 0, 1], bool), "test")):
        assert (kept.asset.tolist(), kept.starts.tolist()) == ([0, 0, 1], [0, 2, 3])
        assert_array_equal(kept.renewed, [NAN, 3, NAN])
        assert_array_equal(kept.renewed_after, [NAN, NAN, 3])
        assert pair_list(kept.pairs()) == [(0, 1, 3)]
    assert data.subset(np.empty(0, int)).starts.tolist() == [0]


def test_a_rating_may_be_a_set_of_states():
    by_label = one_asset([0, 1, 2], [1, "2-3", 4]), [1, [2, "2-3"], [3, "2-3"], 4]
    for table, states in [by_label, *((one_asset([0, 1, 2], [1, c, [4]]), [1, 2, 3, 4]) for c in ([2, "3"], {2, 3}))]:
        data = hc.Histories.from_inspections(table, **KEYS | {"states": states})
        assert (data.recorded.tolist(), data.scale.names) == ([1, 6, 8], [1, 2, 3, 4])
        assert pair_list(data.pairs()) == [(0, 3, 2)]
        assert data.pairs().exclusions() == {"rating known only as a set": 1}
    with pytest.raises(hc.DataError, match="7.*states does not list"):
        hc.Histories.from_inspections(one_asset([0, 1], [1, [2, 7]]), **KEYS)
    with pytest.raises(hc.DataError, match="a label of its own"):
        hc.Histories.from_inspections(one_asset([0, 1], [1, 2]), **KEYS | {"states": [1, 2, 2]})


def test_models_of_ratings_take_the_pairs():
    table = messy(1, 400)
    data, ratings = (kind.from_inspections(table, **KEYS, repaired="overlay") for kind in (hc.Histories, hc.Ratings))
    model = hc.MarkovHazard("x")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = model.fit(data)
    assert sum("Left out" in str(warning.message) for warning in caught) == 1
    pd.testing.assert_frame_equal(fit.coef, model.fit(ratings).coef)
    assert model.bind(data)(fit.coef["estimate"].to_numpy()) == pytest.approx(fit.loglik)
    assert str(fit.check(data)) == str(fit.check(ratings))
    assert_array_equal(*(model.sample(d, draws=50, warmup=50, seed=1).draws for d in (data, ratings)))
    tables = (hc.select(hc.MarkovHazard(), d, ["x"], criterion="aic").table for d in (data, ratings))
    pd.testing.assert_frame_equal(*tables)
    with pytest.raises(hc.DataError, match="needs hc.Counts, not Histories"):
        hc.AggregatedHazard().fit(data)


@pytest.fixture
def client():
    distributed = pytest.importorskip("distributed")
    local = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.Client(n_workers=1, threads_per_worker=2, **local) as started:
        yield started


def test_dask_gives_the_same(client):
    dd = pytest.importorskip("dask.dataframe")
    table = messy(2, 300).assign(district=lambda t: t["id"] % 7)
    repairs = table[["id", "overlay"]].dropna()
    options = KEYS | {"built": "built", "repaired": repairs}
    whole = hc.Histories.from_inspections(table, **options)
    parts = hc.Histories.from_inspections(dd.from_pandas(table, npartitions=3), **options)
    assert (len(parts), parts.states, parts.exclusions()) == (len(whole), whole.states, whole.exclusions())
    assert parts.fingerprint() >> 32 == whole.fingerprint() >> 32
    assert parts.grouped_by("district").fingerprint() == parts.fingerprint()
    assert parts.pairs().exclusions() == whole.pairs().exclusions()
    assert_allclose(*(hc.MarkovHazard("x").fit(data).coef for data in (parts, whole)), atol=1e-6)


@pytest.mark.parametrize("kind", [hc.Histories, hc.Ratings])
@pytest.mark.parametrize("argument", ["built", "repaired"])
@pytest.mark.parametrize("cells", [[0, 0, 0], [0, 1, 0], [False, True, None], [None, None, 7]])
def test_flags_and_ages_are_not_taken_for_dates(kind, argument, cells):
    table = {"id": [1] * 3, "year": [2004, 2008, 2012], "grade": [1, 2, 2], "when": cells}
    with pytest.raises(hc.DataError, match="Column 'when'"):
        kind.from_inspections(table, id="id", time="year", state="grade", states=[1, 2], **{argument: "when"})
