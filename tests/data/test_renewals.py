"""Constructions and repairs of counts, kinds of work, and the covariates that are supplied."""

import numpy as np
import pandas as pd
import pytest

import hazardcore as hc
from hazardcore.data.growing import growing_covariates

pytestmark = pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")

STATES = ["sound", "linear", "alligator", "pothole"]
AREAS = {"id": "id", "time": "year", "counts": ["cracked"], "total": 100}
RATED = {"id": "id", "time": "year", "state": "state", "states": [0, 1]}
LOTS = pd.DataFrame(
    {
        "id": ["a", "a", "a", "a", "b", "b"],
        "year": [2002, 2005, 2009, 2011, 2004, 2010],
        "cracked": [2.5, 40, 1.5, 6, 10, 30],
        "built": [2000] * 4 + [1990] * 2,
        "last": [None, None, 2007, 2010, None, 2006],
        "work": [None, None, "Mill and AC OVERLAY, Tack Coat", "Crack sealing", None, "Overlayer removal"],
    }
)
LOG = LOTS[["id", "last", "work"]].dropna().assign(cost=[2000, 15, 7.5])
OVERLAYS = {"renewed_by": {"Work": ["overlay"]}}


def surveys_since_laid(sections, rates, variance, seed):
    """Two surveys of simulated pitches of 40 cells, each of which has worn at its own pace since it was laid."""
    rng = np.random.default_rng(seed)
    pace, age = rng.gamma(1 / variance, variance, (sections, 1, 1)), rng.uniform(0, 12, sections)
    moves = (rng.exponential(size=(sections, 40, 3)) / (pace * rates)).cumsum(axis=2)
    surveys = []
    for ahead in (0, 3):
        state = (moves <= (age + ahead)[:, None, None]).sum(axis=2)
        cells = {name: (state == k).sum(axis=1) for k, name in enumerate(STATES)}
        surveys.append(pd.DataFrame({"pitch": range(sections), "year": 2020 + ahead, "laid": 2020 - age, **cells}))
    return pd.concat(surveys)


def supplied(data, name):
    return data.columns.covariate(name, False).tolist()


def test_dates_of_construction_remove_the_bias_of_worn_sections():
    rates = np.exp([-4.93, -0.89, -1.84])
    table, model = surveys_since_laid(12_000, rates, 1.0, 0), hc.AggregatedHazard(heterogeneity="pitch")
    worn, whole = (
        model.fit(hc.Counts.from_inspections(table, id="pitch", time="year", counts=STATES, built=built))
        for built in (None, "laid")
    )
    assert worn.variance < 0.8
    assert [whole.variance, *whole.at().rates] == pytest.approx([1, *rates], rel=0.05)


@pytest.mark.parametrize("repaired", ["last", LOG], ids=["column", "table"])
def test_sections_start_anew_at_the_kinds_of_work_that_renew(repaired):
    with pytest.warns(hc.HazardcoreWarning, match="1 of 3 work.*'overlay'. The others.*1 'Crack sealing'") as said:
        data = hc.Counts.from_inspections(LOTS, **AREAS, built="built", repaired=repaired, **OVERLAYS)
    assert len(said) == 1
    assert data.before[:, 1].tolist() == [0, 2.5, 0, 1.5, 0, 10] and (data.before.sum(axis=1) == 100).all()
    assert data.after[:, 1].tolist() == LOTS["cracked"].tolist()
    assert data.interval.tolist() == [2, 3, 2, 2, 14, 6]
    assert data.from_new.tolist() == [True, False] * 3
    assert supplied(data, "Age") == [2, 2, 2, 2, 14, 14]
    assert supplied(data.subset(np.array([5, 0, 1])), "damage") == [0.1, 0, 0.025]
    assert data.covariates.columns.tolist() == ["id", "year", "built", "last", "work"]


def test_a_section_of_one_cell_is_paired_as_a_rating_is():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"id": rng.integers(0, 150, 700), "year": rng.integers(2000, 2012, 700)})
    table = table.assign(state=rng.integers(0, 2, 700), built=1995 + table["id"] % 10)
    dated = {"built": "built", "repaired": {"id": range(100), "on": rng.integers(2000, 2012, 100)}}
    ratings = hc.Ratings.from_inspections(table, **RATED, **dated)
    ratings = ratings.subset(np.flatnonzero(ratings.interval > 0))
    counts = hc.Counts.from_inspections(table, id="id", time="year", counts=["state"], total=1, **dated)
    for name in ("rows", "interval", "from_new"):
        assert getattr(counts, name).tolist() == getattr(ratings, name).tolist()
    assert counts.before[:, 1].tolist() == ratings.before.tolist()
    pairs = hc.Histories.from_inspections(table, **RATED, **dated).pairs()
    assert supplied(pairs.subset(np.flatnonzero(pairs.interval > 0)), "age") == supplied(counts, "age")
    assert np.array(supplied(counts, "age"))[counts.from_new].tolist() == counts.interval[counts.from_new].tolist()
    assert not any("hazardcore" in name for data in (counts, pairs) for name in data.excluded)


def test_the_overlays_of_real_pavement(real_data):
    """The figures are those of a pairing by pandas' merge_asof."""
    table = hc.read_table(real_data / "ltpp-distress.csv")
    table["id"] = table["STATE_CODE"].astype(str) + "/" + table["SHRP_ID"]
    table["cracked"] = table.filter(like="GATOR").sum(axis=1, skipna=False).clip(upper=564)
    works = {"repaired": "CN_ASSIGN_DATE", "renewed_by": {"CN_CHANGE_REASON_EXP": ["overlay"]}}
    data = hc.Counts.from_inspections(table, **AREAS | {"time": "SURVEY_DATE", "total": 564}, **works)
    assert (len(data), data.from_new.sum()) == (10_655, 1_154)
    sums = [data.interval.sum(), np.nansum(supplied(data, "age")), sum(supplied(data, "damage"))]
    assert sums == pytest.approx([18_955.677, 28_981.216, 274.328])


@pytest.mark.parametrize(("found", "interval"), [(38.5, 2.5), (0.4, 0.5)])
def test_only_a_large_fall_puts_a_survey_after_a_repair_of_its_year(found, interval):
    table = {"id": 1, "year": [2003.5, 2005.5, 2008.0], "cracked": [40, found, 3], "last": 2005}
    data = hc.Counts.from_inspections(table, **AREAS, repaired="last")
    assert data.interval[data.from_new] == pytest.approx([interval])


@pytest.mark.parametrize(
    ("cells", "kind", "renews"),
    [
        (["Hot-Mix  overlay", "hot mixer", "HOT_MIX"], "hot mix", [1, 0, 1]),
        (["07", "17", "3, 7"], 7, [1, 0, 1]),
        ([7.0, 7.5, np.nan], "7", [1, 0, 0]),
        (["舗装打換え工", "シール", "打換え"], "打換え", [1, 0, 1]),
    ],
)
def test_kinds_match_whole_words_and_codes(cells, kind, renews):
    table = {"id": [1, 2, 3], "year": 2010, "state": 1, "last": 2005, "work": cells}
    data = hc.Histories.from_inspections(table, **RATED, repaired="last", renewed_by={"work": kind})
    assert (data.renewed == 2005).tolist() == renews


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"repaired": "last", "renewed_by": {"work": ["overlay", "seal"]}}, "lists 'seal'.*'Crack sealing'"),
        ({"repaired": "last", "renewed_by": ["overlay"]}, "must name one column"),
        ({"repaired": "last", "renewed_by": {"work": []}}, "must name one column"),
        ({"repaired": LOG, "renewed_by": {"kind": "overlay"}}, "column of the table of repairs"),
        (OVERLAYS, "Pass their dates as repaired="),
        ({}, "no column 'age'.*pass built= or repaired="),
    ],
)
def test_mistakes_are_explained(options, message):
    with pytest.raises(hc.DataError, match=message):
        hc.AggregatedHazard("age").fit(hc.Counts.from_inspections(LOTS, **AREAS, **options))


def test_the_tables_own_columns_come_first_and_supplied_zeros_are_not_missing():
    data = hc.Counts.from_inspections(LOTS.assign(AGE=7), **AREAS, built="built", missing=[0])
    assert set(supplied(data, "age")) == {7} and supplied(data, "damage")[0] == 0
    pairs = hc.Counts.from_pairs({"a": [5, 20], "b": [9, 30]}, before=["a"], after=["b"], total=50, interval=1)
    assert supplied(pairs, "damage") == [0.1, 0.4] and not pairs.from_new.any()


def test_dask_gives_the_same_fit_and_counts_the_works_once():
    dask = pytest.importorskip("dask.dataframe")
    distributed = pytest.importorskip("distributed")
    table = surveys_since_laid(600, np.array([0.05, 0.3, 0.2]), 0.5, 1).reset_index(drop=True)
    works = pd.DataFrame({"pitch": range(40), "on": 2021.5, "work": ["overlay"] + ["seal"] * 39})
    keys = {"id": "pitch", "time": "year", "counts": STATES, "built": "laid", "repaired": works, **OVERLAYS}
    model = hc.AggregatedHazard(["age + damage", "1", "1"])
    expected = model.fit(hc.Counts.from_inspections(table, **keys), errors="cluster").coef
    with distributed.Client(processes=False, n_workers=1, dashboard_address=None):
        with pytest.warns(hc.HazardcoreWarning, match="1 of 40 work") as said:
            data = hc.Counts.from_inspections(dask.from_pandas(table, npartitions=3), **keys)
        assert sum("work(s)" in str(caution.message) for caution in said) == 1
        pd.testing.assert_frame_equal(model.fit(data, errors="cluster").coef, expected, rtol=1e-5)


@pytest.mark.parametrize("kind", [hc.Ratings, hc.Histories])
@pytest.mark.parametrize("wait", [0.4, 2.3])
def test_covariates_that_grow_with_time_are_told_from_those_that_do_not(kind, wait):
    rng, shape = np.random.default_rng(0), (1500, 5)
    year = 2000 + rng.uniform(0.5 * wait, 1.5 * wait, shape).cumsum(axis=1)
    exact = year - rng.uniform(1950, 2000, (1500, 1))
    columns = {"year": year, "id": np.arange(1500)[:, None], "state": 0, "exact": exact, "whole": exact // 1}
    columns |= {"reset": exact % 12, "age": exact[:, :1] // 1, "flag": rng.integers(0, 2, shape)}
    columns |= {"noise": rng.random(shape), "fast": 3 * exact, "text": "a"}
    table = {name: np.broadcast_to(values, shape).ravel() for name, values in columns.items()}
    assert growing_covariates(kind.from_inspections(table, **RATED), list(columns)[3:]) == ["exact", "whole", "reset"]


def test_without_linked_rows_the_interval_or_the_name_shows_an_age():
    table = pd.DataFrame({"years": [3, 8, 20, 11], "state": 1, "DeckAge": 2.0, "average": 3.0, "before": 0})
    names = ["years", "DeckAge", "average"]
    once = hc.Ratings.from_ages(table, age="years", state="state", states=[0, 1])
    pairs = hc.Ratings.from_pairs(table, before="before", after="state", interval="years", states=[0, 1])
    assert (growing_covariates(once, names), growing_covariates(pairs, names)) == (names[:2], ["DeckAge"])
