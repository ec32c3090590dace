import numpy as np
import pandas as pd
import pytest
from inspected_lives import mixed, read, seen_once, walked

import hazardcore as hc

pytestmark = pytest.mark.filterwarnings("error::hazardcore.HazardcoreWarning")


def ranges(sound, age, failed, options=None, **columns):
    return read(pd.DataFrame({"sound": sound, "age": age, "failed": failed, **columns}), **options or {})


def register(laid, sound, found, observed=(1950, 2004)):
    table = pd.DataFrame({"laid": laid, "sound": sound, "found": found})
    return hc.Lifetimes.from_years(table, installed="laid", renewed="found", last_sound="sound", observed=observed)


def bounds(data):
    return list(zip(data.age, data.latest, data.event, strict=True))


def test_each_kind_of_row():
    data = ranges([4, 0, None, 9, 0, 3, 6, 7], [9, 9, 9, 9, 0, 9, None, np.inf], [1, 1, 1, 1, 1, 0, 0, 0])
    failed = [(4, 9, 1), (0, 9, 1), (9, 9, 1), (9, 9, 1), (0, 0.5, 1)]
    assert bounds(data) == [*failed, (9, 9, 0), (6, 6, 0), (7, 7, 0)]
    assert data.covariates.columns.empty
    assert bounds(ranges(5, [9, 9], [1, 0], {"last_sound": 0}, entry=2)) == [(2, 9, 1), (9, 9, 0)]


def test_an_unknown_age_in_a_file_is_not_an_exact_failure(tmp_path):
    (path := tmp_path / "lives.csv").write_text("sound,age,failed\n4,9,1\nunknown,9,1\n,9,1\n5,9,1\n")
    assert read(hc.read_table(path), missing="unknown").age.tolist() == [4, 0, 9, 5]


def test_without_a_range_nothing_changes():
    table = mixed(0.5).assign(sound=np.nan)
    with pytest.warns(hc.HazardcoreWarning, match="Their ages count as exact"):
        blank, plain = read(table), read(table, last_sound=None)
    assert blank.fingerprint() == plain.fingerprint() and blank.survival_table().equals(plain.survival_table())


@pytest.mark.parametrize(
    "row, message, reason",
    [
        ((12, 9, 1, 0), "'sound', exceeds the age 'age' in row 0", "sound after its last inspection"),
        ((-1, 9, 1, 0), "negative age in row 0", "negative age"),
        ((0, 9, 1, 9), "already there at the entry.* row 0", "failed before entry"),
        ((2, 9, 1, 10), "entry 'entry' exceeds", "entry after age"),
        ((2, np.inf, 1, 0), "'age' is infinite in row 0", "infinite value"),
    ],
)
def test_impossible_ranges(row, message, reason):
    table = pd.DataFrame([row, *[(3, 8, 1, 0)] * 30], columns=["sound", "age", "failed", "entry"])
    with pytest.warns(hc.HazardcoreWarning, match=reason):
        assert read(table).excluded["reason"].to_dict() == {0: reason}
    with pytest.raises(hc.DataError, match=message):
        read(table[:2])


def test_an_asset_is_sound_at_its_entry():
    with pytest.warns(hc.HazardcoreWarning, match="before their entry, in row 1 "):
        assert ranges([0, 2, 6], 9, 1, entry=5).age.tolist() == [5, 5, 6]
    with pytest.warns(hc.HazardcoreWarning, match="before the recording window, in row 0 "):
        assert bounds(register([1940], [1945], [1960])) == [(9.5, 20, 1)]


@pytest.mark.parametrize(
    "sound, found, expected",
    [
        (1990, 1995, (10, 15, 1)),
        (1980, 1995, (0, 15, 1)),
        ("不明", 1995, (0, 15, 1)),
        (1995, 1995, (14.5, 15.5, 1)),
        (None, 1995, (14.5, 15.5, 1)),
        (1990.25, 1995.75, (9.75, 15.25, 1)),
        (1995.75, 1995, (15.25, 15.5, 1)),
        (1995, 1995.25, (14.5, 14.75, 1)),
        (1995.25, 1995.25, (14.75, 14.75, 1)),
        (2001, None, (21, 21, 0)),
        (None, None, (24.5, 24.5, 0)),
        (2002, 2007, (22, 27, 1)),
        (2007, None, (27, 27, 0)),
    ],
)
def test_dates_of_a_register(sound, found, expected):
    data = register([1980], [sound], [found])
    assert bounds(data) == [expected] and list(data.covariates) == ["laid"]


@pytest.mark.parametrize("sound, message", [(1996, "after its failure.*swap"), (1979, "before its installation")])
def test_impossible_dates(sound, message):
    with pytest.raises(hc.DataError, match=message):
        register([1980], [sound], [1995])


def test_turnbull_by_hand():
    table = ranges([0, 1, 3, 5], [2, 4, 6, 5], [1, 1, 1, 0], {"weight": "n"}, n=[2, 4, 1, 1]).survival_table()
    # The likelihood is p² (p + q)⁴ (q + r) r for the three falls. All its slopes agree at 2/3, 2/15 and 1/5.
    np.testing.assert_allclose(table[["from_age", "age", "survival"]], [[1, 2, 1 / 3], [3, 4, 1 / 5], [5, 6, 0]])
    np.testing.assert_allclose(table["renewals"], [2 + 4 * 5 / 6, 4 / 6 + 2 / 5, 3 / 5])


def test_turnbull_of_one_inspection_each_is_the_isotonic_regression():
    table = seen_once(400).sort_values("age")
    total, size = np.append(0, table["failed"].cumsum()), len(table)
    means = np.array(
        [[(total[j + 1] - total[i]) / (j + 1 - i) if j >= i else 9 for j in range(size)] for i in range(size)]
    )
    isotonic = [means[: k + 1, k:].min(axis=1).max() for k in range(0, size, 10)]
    curve = read(table).survival_table()
    at = curve["age"].searchsorted(table["age"][::10], side="right")
    np.testing.assert_allclose(1 - np.append(1, curve["survival"])[at], isotonic, atol=1e-5)


def test_turnbull_with_late_entry_is_the_limit_of_his_own_iteration():
    table = mixed(0.5)
    table[["entry", "sound", "age"]] = np.ceil(table[["entry", "sound", "age"]] / 4)
    data = read(table[table["age"] > table["entry"]], weight="n")
    points = np.arange(0.5, data.latest.max() + 1, 0.5)
    entry, age, latest, event = (values[:, None] for values in (data.entry, data.age, data.latest, data.event))
    allowed = np.where(event, (points == latest) | ((points > age) & (points <= latest)), points > age)
    visible, mass = points > entry, np.full(len(points), 1 / len(points))
    for _ in range(4000):
        mass *= (data.weight / (allowed @ mass)) @ allowed + (data.weight / (visible @ mass)) @ ~visible
        mass /= mass.sum()
    curve = data.survival_table()
    np.testing.assert_allclose(curve["survival"], 1 - mass.cumsum()[points.searchsorted(curve["age"])], atol=1e-3)
    assert curve["renewals"].sum() == pytest.approx(data.renewals)


def test_turnbull_of_narrow_ranges_is_the_product_limit():
    table = walked(200).assign(age=lambda t: np.minimum(t["life"], t["age"]), sound=lambda t: t["age"] - 1e-9)
    curve, exact = read(table).survival_table(), read(table, last_sound=None).survival_table()
    np.testing.assert_allclose(curve[exact.columns], exact, rtol=1e-4)


def test_turnbull_warns_when_it_empties_early():
    with pytest.warns(hc.HazardcoreWarning, match="curve is 0"):
        assert ranges([1, 6, 12], [2, 9, 12], [1, 1, 0], entry=[0, 5, 5]).survival_table()["renewals"].sum() == 2


def test_tables_of_many_distinct_ages_follow_the_truth():
    data = read(walked(40_000, effect=0, gap=20))
    curve, table = data.survival_table(), data.hazard_table([0, 15, 30, 45, 60])[:4]
    assert len(curve) < 1000 and np.abs(curve["survival"] - np.exp(-((curve["age"] / 40) ** 3))).mean() < 0.01
    exact = read(walked(40_000, effect=0, gap=20).assign(age=lambda t: t[["life", "age"]].min(axis=1)), last_sound=None)
    np.testing.assert_allclose(table[1:], exact.hazard_table([0, 15, 30, 45, 60])[1:4], rtol=0.1)


def test_hazard_table_spreads_a_fall_evenly():
    table = ranges([10, 30, 60], [30, 30, 60], [1, 0, 0], entry=[0, 0, 50]).hazard_table()
    np.testing.assert_allclose(table["years_at_risk"], [20, 17.5, 12.5, 0, 0, 10])
    np.testing.assert_allclose(table["hazard"], [0, 0.5 / 17.5, 0.5 / 12.5, np.nan, np.nan, 0])
