"""Impossible rows, empty results and sampling weights, in every constructor."""

import numpy as np
import pandas as pd
import pytest

import hazardcore as hc
from hazardcore.data.cells import read_amounts
from hazardcore.data.columns import Columns
from hazardcore.data.findings import judge

pytestmark = pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")

STATES, VISITS = {"states": [1, 2]}, {"id": "id", "time": "year"}
FORMS = {
    "rated visits": (hc.Ratings.from_inspections, VISITS | STATES | {"state": "a"}),
    "rated pairs": (hc.Ratings.from_pairs, STATES | {"before": "b", "after": "a", "interval": "age"}),
    "rated ages": (hc.Ratings.from_ages, STATES | {"state": "a", "age": "age"}),
    "counted visits": (hc.Counts.from_inspections, VISITS | {"counts": ["a"], "total": "total"}),
    "counted pairs": (hc.Counts.from_pairs, {"before": ["b"], "after": ["a"], "interval": "age", "total": "total"}),
    "lives": (hc.Lifetimes.from_ages, {"age": "age", "event": "b", "entry": "entry"}),
    "register": (hc.Lifetimes.from_years, {"installed": "year", "renewed": "end", "observed": (1990, 2030)}),
}
FAULTS = [
    *((form, "w", -1, "negative weight") for form in FORMS),
    *((form, "w", np.inf, "infinite value") for form in FORMS),
    *((form, "year", np.inf, "infinite value") for form in ("rated visits", "counted visits", "register")),
    *((form, "age", -np.inf, "infinite value") for form in ("rated pairs", "rated ages", "counted pairs", "lives")),
    *((form, "age", -2, "negative interval") for form in ("rated pairs", "counted pairs")),
    *((form, "age", -2, "negative age") for form in ("rated ages", "lives")),
    *((form, "a", -2, "negative count") for form in ("counted visits", "counted pairs")),
    *((form, "a", 11, "more than the total") for form in ("counted visits", "counted pairs")),
    ("counted visits", "total", -10, "negative total"),
    ("lives", "entry", 9, "entry after age"),
    ("register", "end", 1995, "renewed before it was installed"),
]


def table(rows):
    k = np.arange(rows)
    fixed = {"b": 1, "a": 2, "age": 5, "entry": 1, "total": 10, "end": 2020}
    return pd.DataFrame({"id": k // 4, "year": 2000 + k % 4, "w": 1 + k, **fixed}).astype(float)


def build(form, rows, **more):
    constructor, options = FORMS[form]
    return constructor(rows, **options, **more)


@pytest.mark.parametrize(("form", "column", "value", "reason"), FAULTS)
def test_one_is_left_out_and_many_are_refused(form, column, value, reason):
    rows = table(8)
    rows.loc[1, column] = value
    with pytest.warns(hc.HazardcoreWarning, match=f"1 {reason}"):
        data = build(form, rows, sampling_weight="w")
    assert data.excluded.reason.to_dict() == {1: reason} and data.excluded[column][1] == value
    assert data.fingerprint() == build(form, rows.drop(1), sampling_weight="w").fingerprint()
    rows.loc[[3, 6], column] = value
    with pytest.raises(hc.DataError, match=rf"'{column}'.* rows 1, 3, 6 .*3 of 8"):
        build(form, rows, sampling_weight="w")


@pytest.mark.parametrize(("rows", "most"), [(3, 0), (4, 1), (12, 3), (60, 5), (1000, 50)])
def test_how_many_are_few(rows, most):
    def with_faults(count):
        return build("lives", table(rows).assign(age=np.where(np.arange(rows) < count, -1, 5)))

    assert len(with_faults(most)) == rows - most
    with pytest.raises(hc.DataError, match="Too many"):
        with_faults(most + 1)


def test_an_inventory_can_mark_them():
    columns, out = Columns.of({"bad": [1, 11, -1] + [2] * 9}), np.empty((2, 12))
    with pytest.raises(hc.DataError, match="negative count in row 2"):
        read_amounts(columns, ["bad"], 10, out)
    read_amounts(noting := columns.noting(), ["bad"], 10, out)
    judge([noting.digest()])
    assert np.flatnonzero(np.isnan(out).any(axis=0)).tolist() == [1, 2]


@pytest.mark.parametrize(
    ("form", "change"),
    [
        *((form, {"a": None}) for form in FORMS if "ed " in form),
        *((form, {"w": value}) for form in FORMS for value in (0, None)),
        ("rated visits", {"id": range(8)}),
        ("rated visits", {"year": "不明"}),
        ("rated pairs", {"age": 0}),
        ("counted pairs", {"total": None}),
        ("lives", {"entry": "-"}),
        ("register", {"year": None}),
        ("register", {"end": "?"}),
    ],
)
def test_an_empty_result_names_its_column(form, change):
    with pytest.raises(hc.DataError, match=f"No usable rows.* in column '{next(iter(change))}'.$"):
        build(form, table(8).assign(**change), sampling_weight="w")


def test_a_model_can_name_the_covariate():
    emptied = build("lives", table(40)).without(np.ones(40, bool), "missing value", {"kind": 40, "x": 1, "y": 0})
    with pytest.raises(hc.DataError, match="in column 'kind'.$"):
        emptied.reported()


@pytest.mark.parametrize("form", FORMS)
def test_sampling_weights(form):
    data = build(form, table(8), sampling_weight="w")
    assert data.weight.tolist() == ([1, 2, 3, 5, 6, 7] if "visits" in form else list(range(1, 9)))
    assert data.is_sample and data.subset(np.arange(2)).is_sample and data.merged(100) is None
    assert not build(form, table(8)).is_sample
    if "visits" not in form:
        assert not build(form, table(8), weight="w").is_sample
        with pytest.raises(hc.DataError, match="not both"):
            build(form, table(8), weight="w", sampling_weight="w")
