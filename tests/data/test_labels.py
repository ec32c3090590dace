import datetime as dt

import numpy as np
import pandas as pd
import pytest

from hazardcore.data.columns import Columns
from hazardcore.data.labels import label_hashes, match_labels
from hazardcore.data.states import Scale

LONG = 2**62 + 1


def labels(cells, dtype=None):
    return Columns.of({"x": pd.Series(cells, dtype=dtype)}).labels("x")[1]


SPELLINGS = [
    ([1, 2], None),
    ([1, 2, None], float),
    ([1, 2, 2.5], "float32"),
    ([1, 2, None], "Int64"),
    ([1, 2], "uint8"),
    (["1", "2", "6A"], None),
    (["1.0", "2.0", ""], None),
    (["１", " 2", "不明"], None),
    ([1.0, "2", "6A"], object),
    (["1", "2"], "category"),
    ([1, 2, LONG], None),
]


@pytest.mark.parametrize("known", SPELLINGS)
@pytest.mark.parametrize("given", SPELLINGS)
def test_labels_match_whatever_their_type_and_neighbours(known, given):
    known, given = labels(*known), labels(*given)
    assert match_labels(known[::-1], given)[:2].tolist() == [len(known) - 1, len(known) - 2]
    assert label_hashes(known)[:2].tolist() == label_hashes(given)[:2].tolist()


def test_what_only_looks_alike_stays_apart():
    known = labels(["007", 7, "1.10", "1.1", "a", "A", LONG, str(LONG + 1), 10**25], object)
    assert len(set(label_hashes(known))) == len(known) == 9
    assert match_labels(known, labels([7.0, 1.1, 8])).tolist() == [1, 3, -1]
    assert match_labels(known, labels([LONG + 1, LONG, LONG + 2])).tolist() == [7, 6, -1]
    assert match_labels(known, labels(["007", "1.10", str(10**25)])).tolist() == [0, 2, 8]
    assert labels([LONG, LONG + 1, 0.5], object).tolist() == [LONG, LONG + 1, 0.5]
    assert match_labels(labels([2**53 + 1]), labels([2.0**53])).tolist() == [-1]


def test_one_column_has_one_label_for_each():
    for others in ([], [3]):
        assert len(labels(["1", "1.0", " １", *others], object)) == 1 + len(others)
    assert len(labels([LONG, str(LONG)], object)) == 1
    assert len(Columns.of({"x": [LONG, str(LONG), "a"]}).covariate("x", True).categories) == 2


def test_dates_truths_repeats_and_nothing():
    days = labels(pd.to_datetime(["2019-04-01", "2020-04-01"]))
    assert match_labels(days, labels(["2020-04-01", dt.date(2019, 4, 1)])).tolist() == [1, 0]
    assert match_labels(labels([True, False]), labels(["FALSE", "maybe"])).tolist() == [1, -1]
    assert match_labels(pd.Index(["a", "1", "1.0", "b"]), labels(["b", 1, "c"])).tolist() == [3, 1, -1]
    assert match_labels(labels([None]), labels([1])).tolist() == [-1]
    assert len(match_labels(labels([1]), labels([np.nan]))) == len(label_hashes(labels([None]))) == 0


def test_states_are_the_same_in_any_type():
    Scale.of_ratings([[1], [2, 3]]).check_same(Scale.of_ratings([["1"], [3.0, "2"]]))
    with pytest.raises(ValueError, match="have the states"):
        Scale.of_ratings([[1], [2]]).check_same(Scale.of_ratings([["2"], ["1"]]))
