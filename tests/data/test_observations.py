import numpy as np
import pandas as pd
import pytest
from tables import count_table, counts, ratings

import hazardcore as hc

pytestmark = pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")


def inspections(rows, **options):
    table = pd.DataFrame(rows, columns=["asset", "year", "grade", "built"][: len(rows[0])])
    return hc.Ratings.from_inspections(table, id="asset", time="year", state="grade", states=[1, 2, 3], **options)


def pairs_of(data):
    return sorted(zip(data.before.tolist(), data.after.tolist(), data.interval.tolist(), strict=True))


def test_inspections_are_paired_and_every_other_row_is_listed():
    rows = [
        ("a", 2016, 3),
        ("b", 2012, 1),  # Repaired.
        ("a", 2010, 1),
        ("b", 2010, 2),
        ("a", 2013, None),
        ("b", 2015, 2),
        ("b", 2015, 1),  # The date of a worse record.
        ("c", 2011, 1),
        (None, 2011, 1),
    ]
    with pytest.warns(hc.HazardcoreWarning, match="Left out 5 row") as caught:
        data = inspections(rows)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert pairs_of(data) == pairs_of(inspections(rows[::-1])) == [(0, 1, 3), (0, 2, 6)]
    assert data.excluded.reason.to_dict() == {
        1: "improvement (repair)",
        4: "missing value",
        6: "repeated date",
        7: "single inspection",
        8: "missing value",
    }
    assert data.covariates.year.tolist() == [2010, 2012]  # Of the earlier inspection.
    assert "2 missing value" in hc.MarkovHazard().fit(data).summary()


@pytest.mark.parametrize("assets", [2, 80])
def test_pairing_matches_a_plain_loop(assets):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "asset": rng.integers(0, assets, 400),
            "year": 2000 + rng.permutation(400) / 16,
            "grade": rng.integers(1, 4, 400),
        }
    )
    expected = []
    for _, part in table.sort_values("year").groupby("asset"):
        for earlier, later in zip(part[:-1].itertuples(), part[1:].itertuples(), strict=True):
            if later.grade >= earlier.grade:
                expected.append((earlier.grade - 1, later.grade - 1, later.year - earlier.year))
    assert pairs_of(inspections(table.to_numpy().tolist())) == sorted(expected)


def test_construction_counts_as_a_first_inspection_and_rebuilding_restarts():
    rows = [
        ("a", 2010, 2, 2000),
        ("a", 2014, 3, 2000),
        ("a", 2020, 1, 2018),
        ("b", 2010, 1, 2011),
        ("c", 2010, 2, None),
    ]
    data = inspections(rows, built="built")
    assert pairs_of(data) == [(0, 0, 2), (0, 1, 10), (1, 2, 4)]
    assert data.excluded.reason.to_dict() == {3: "inspected before it was built", 4: "missing value"}


def test_dates_become_years():
    data = inspections([("a", pd.Timestamp("2010-04-01"), 1), ("a", pd.Timestamp("2014-04-01"), 2)])
    assert data.interval == pytest.approx([4])


def test_rows_are_matched_by_position_and_the_frame_is_left_alone():
    table = pd.DataFrame(
        {
            "before": [1, 2, 1, 1, 1],
            "after": [2, 1, 1, 3, 1],
            "years": [1.0, 2, 3, 4, 0],
            "w": [1, 1, 0, 2.5, 1],
            "reason": "x",
        },
        index=[7, 7, 3, 0, 3],
    )
    original = table.copy()
    data = ratings(table, weight="w")
    pd.testing.assert_frame_equal(table, original)
    assert data.excluded.reason.to_dict() == {1: "improvement (repair)", 2: "zero weight", 4: "zero interval"}
    table.iloc[:, 2] = 99.0
    assert data.interval.tolist() == data.covariates.years.tolist() == [1, 4] and data.weight.tolist() == [1, 2.5]
    with pytest.raises(ValueError, match="read-only"):
        data.interval[0] = 5
    with pytest.raises(AttributeError):
        data.interval = None


def test_merged_labels_and_ages():
    table = pd.DataFrame({"age": [10, 0, 0, 30], "grade": [8, 9, 3, 0]})
    data = hc.Ratings.from_ages(table, age="age", state="grade", states=[9, 8, [4, 3, 2, 1, 0]])
    assert pairs_of(data) == [(0, 0, 0), (0, 1, 10), (0, 2, 30)]
    assert data.excluded.index.tolist() == [2]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"after": [2, 7]}, "'after' holds 7.*row 1"),
        ({"years": [1, -2]}, "negative interval in row 1"),
        ({"years": [1, np.inf]}, "infinite"),
        ({"before": [3, 3]}, "No usable rows.*2 improvement"),
    ],
)
def test_bad_pairs_are_refused(change, message):
    with pytest.raises(hc.DataError, match=message):
        ratings(pd.DataFrame({"before": [1, 1], "after": [2, 1], "years": [1, 2]} | change), [1, 2, 3])


def test_bad_arguments_are_refused():
    table = pd.DataFrame({"before": [1], "after": [2], "years": [1], "b0": [1], "a0": [1]})
    for call, message in [
        (lambda: ratings(table.drop(columns="years")), "no column 'years'"),
        (lambda: ratings(table[:0], [1, 2]), "empty"),
        (lambda: ratings(table, [1, 2, 2]), "twice"),
        (lambda: ratings(table, range(13)), "2 to 12"),
        (lambda: counts(table), "2 to 12"),
        (lambda: counts(table, total=40, cell_size=0), "cell_size"),
        (lambda: counts(table, total=0.5), "more than the total"),
        (lambda: counts(table.assign(a0=-1), total=40), "negative count"),
        (lambda: counts(table[:0], total=40), "empty"),
        (lambda: inspections([("a", 2000, 1)]), "single inspection"),
        (lambda: inspections([("a", 2000, None)]), "missing value"),
    ]:
        with pytest.raises(hc.DataError, match=message):
            call()


def test_counts_leave_out_repairs_and_changed_totals():
    before = [[38, 2, 0], [38, 1, 1], [38, 2, 0], [38, 2, 0], [0, 0, 0], [38, np.nan, 0]]
    after = [[36, 3, 1], [30, 10, 0], [39, 0, 1], [36, 3, 3], [0, 0, 0], [38, 2, 0]]
    data = counts(count_table(before, after, 3))
    assert data.before.tolist() == [[38, 2, 0]] and data.after.tolist() == [[36, 3, 1]]
    assert data.excluded.reason.tolist() == ["improvement (repair)"] * 2 + [
        "changed total",
        "no cells",
        "missing value",
    ]


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_areas_become_whole_cells(dtype):
    table = pd.DataFrame({"pitch": 1, "year": [2013, 2010], "cracked": [0.7, 0.3], "broken": [0.1, 0.0]}).astype(dtype)
    data = hc.Counts.from_inspections(
        table, id="pitch", time="year", counts=["cracked", "broken"], total=4.0, cell_size=0.1
    )
    assert data.before.tolist() == [[37, 3, 0]] and data.after.tolist() == [[32, 7, 1]]


def test_rounding_keeps_totals_potholes_and_every_pair():
    rng = np.random.default_rng(0)
    before = 40 * rng.dirichlet([8, 1, 0.5, 0.05], 500)
    after = before.copy()
    for state in range(3):
        moved = after[:, state] * rng.random(500) ** 4
        after[:, state] -= moved
        after[:, state + 1] += moved
    data = counts(count_table(before, after, 3), round_cells=True)
    assert len(data) == 500
    for rounded, cells in ((data.before, before), (data.after, after)):
        assert (rounded % 1 == 0).all() and (rounded >= 0).all() and (rounded.sum(axis=1) == 40).all()
        assert (rounded[cells[:, 3] > 0, 3] >= 1).all() and np.abs(rounded - cells).max() < 1.5
    assert hc.AggregatedHazard().fit(data).likelihood == "exact"


def test_shares_keep_a_remeasured_total():
    data = counts(count_table([[90, 10], [90, 10]], [[160, 40], [190, 10]], 3), shares=True)
    assert data.after.tolist() == [[80, 20]]
    assert data.excluded.reason.tolist() == ["improvement (repair)"]


@pytest.mark.parametrize(
    ("visits", "pairs", "excluded"),
    [
        # The new date is the year of the earlier inspection.
        ([(2010, 2, 1970), (2014, 3, 2010)], [(0, 1, 40), (0, 2, 4)], {}),
        ([(2010.5, 3, 1970), (2014, 1, 2010)], [(0, 0, 4), (0, 2, 40.5)], {}),
        ([(2010.5, 2, None), (2014, 2, 2010)], [(0, 1, 4)], {0: "missing value"}),
        # Every row has today's date of building.
        ([(2010, 3, 2010), (2014, 3, 2010)], [(0, 2, 4)], {0: "not in the best"}),
        ([(2010.5, 3, 2010), (2014, 2, 2010)], [(0, 1, 4)], {0: "not in the best"}),
        ([(2008, 2, 2010), (2010.5, 2, 2010), (2014, 2, 2010)], [(0, 1, 4)], {0: "inspected", 1: "not in the best"}),
        ([(2010.5, 2, 2010), (2014, 3, 2010)], [(0, 1, 0.5), (1, 2, 3.5)], {}),
        # The record lags behind the rebuilding, or is corrected.
        ([(2008, 2, 1970), (2012, 2, 1970), (2014, 3, 2010)], [(0, 1, 38), (1, 2, 2)], {1: "rebuilt"}),
        ([(2008, 2, 1970), (2012, 2, None), (2014, 3, 2010)], [(0, 1, 38), (1, 2, 2)], {1: "rebuilt"}),
        ([(2010, 2, 1970), (2014, 3, 1972)], [(1, 2, 4)], {0: "rebuilt"}),
    ],
)
def test_no_pair_spans_a_rebuilding(visits, pairs, excluded):
    other = ("b", 2011, 1, 2011)
    data = inspections([*(("a", *visit) for visit in visits), other], built="built")
    assert pairs_of(data) == [(0, 0, 0), *pairs]
    assert data.excluded.index.tolist() == list(excluded)
    assert all(data.excluded.reason[row].startswith(reason) for row, reason in excluded.items())
