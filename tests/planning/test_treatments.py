import numpy as np
import pandas as pd
import pytest

import hazardcore as hc
from hazardcore.data.states import Scale
from hazardcore.planning.treatments import checked_discount, checked_state_costs, read_treatments

FIVE = Scale([1, 2, 3, 4, 5])
RATED = Scale.of_ratings([[9, 8], [7], [6], [5, 4, 3]])
ROWS = [
    {"name": "seal", "state": 2, "to": 1, "cost": 40, "probability": 0.8, "repeat_after": 5},
    {"name": "seal", "state": 2, "to": 2, "cost": 40, "probability": 0.2},
    {"name": "replace", "state": "4, 5", "to": 1, "cost": 900, "pot": "capital"},
]


def changed(row, **cells):
    return [given | cells if k == row else given for k, given in enumerate(ROWS)]


@pytest.mark.parametrize("form", [list, pd.DataFrame, lambda rows: pd.DataFrame(rows).astype(str)])
def test_rows_become_options(form):
    found = read_treatments(form(ROWS), FIVE)
    assert found.names[found.treatment].tolist() == ["seal", "replace", "replace"]
    np.testing.assert_allclose(found.outcome, [[0.8, 0.2, 0, 0, 0], [1, 0, 0, 0, 0], [1, 0, 0, 0, 0]])
    columns = found.state, found.cost, found.repeat_after, found.pot, found.renews, found.row
    assert np.array(columns).tolist() == [[1, 3, 4], [40, 900, 900], [5, 1, 1], [-1, 0, 0], [0, 1, 1], [0, 2, 2]]


@pytest.mark.parametrize("state", [4, "４", 4.0, "5/4/3", "5; 3", [5, 4], "5、4"])
def test_any_label_of_a_merged_state_finds_it(state):
    found = read_treatments([{"Name": "a", "State": state, "To": "8", "Cost": "1,200.5"}], RATED)
    assert (found.state.tolist(), found.outcome.tolist(), found.cost.tolist()) == ([3], [[1, 0, 0, 0]], [1200.5])


def test_words_match_in_any_case_and_by_number():
    rows = [{"name": "a", "state": state, "to": "GOOD"} | {"cost": 1} for state in ("poor, cracked", 2)]
    assert read_treatments(rows, Scale(["good", "fair", "poor, cracked"])).state.tolist() == [2, 1]


def test_merged_labels_may_have_rows_of_their_own_if_they_agree():
    rows = [{"name": "a", "state": state, "to": 9, "cost": 5} for state in (5, 4)]
    assert len(read_treatments(rows, RATED)) == 1
    with pytest.raises(hc.DataError, match="two ways, in rows 0, 1"):
        read_treatments([rows[0], rows[1] | {"cost": 6}], RATED)


def test_a_class_has_its_own_options_in_place_of_the_general_ones():
    found = read_treatments([*ROWS, ROWS[2] | {"state": 5, "cost": 1200, "class": 7, "renews": "no"}], FIVE)
    own, other = found.classes_of(pd.Index(["7", "steel"]))
    assert found.cost[found.offered(own)].tolist() == [40, 900, 1200] and not found.renews[-1]
    assert found.take(found.offered(other)).cost.tolist() == [40, 900, 900]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (changed(2, state="4, 6"), "no state '6'.*row 2"),
        (changed(2, state=None), "No state is given.*row 2"),
        (changed(1, to=0), "no state 0.*'to', row 1"),
        (changed(2, to="1, 2"), "Only one state.*row 2"),
        (changed(1, probability=0.1), "sum to 0.9, not 1, in rows 0, 1"),
        (changed(0, probability=80), "outside 0 to 1 in row 0"),
        ([*ROWS, ROWS[2]], "sum to 2, not 1, in rows 2, 3"),
        (changed(2, cost=-1), "negative cost in row 2"),
        (changed(1, cost=None), "no cost in row 1"),
        (changed(2, cost=np.inf), "infinite in row 2"),
        (changed(1, cost=41), "differ in 'cost', in rows 0, 1"),
        (changed(1, repeat_after=4), "differ in 'repeat_after'"),
        (changed(0, repeat_after=2.5), "'repeat_after' in row 0"),
        (changed(2, renews="maybe"), "'renews' in row 2"),
        (changed(1, name=" "), "no name in row 1"),
        ([{"name": "a", "state": 2, "cost": 1}], "lack the column 'to'"),
        ([("a", 2, 1, 5)], "list of dicts"),
    ],
)
def test_a_bad_row_is_named(rows, message):
    with pytest.raises(hc.DataError, match=message):
        read_treatments(rows, FIVE)


@pytest.mark.parametrize(
    ("rows", "message"),
    [(changed(2, renew="no"), "'renews', rename"), (changed(2, state=1, to=5), "swapped"), ([], "empty")],
)
def test_a_likely_slip_is_warned_of(rows, message):
    with pytest.warns(hc.HazardcoreWarning, match=message):
        assert read_treatments(rows, FIVE).outcome.shape[1] == 5


def test_costs_of_condition_and_discount():
    for costs in ([0, 1, 2, 3], {4: 3, "7": 1, 9: 0, 6: 2}, pd.Series([3, 2, 1, 0], [5, 6, 7, 8]), pd.Series(range(4))):
        assert checked_state_costs(costs, RATED).tolist() == [0, 1, 2, 3]
    for costs in ([0, 1], 3, None, [0, 1, -2, 3], {9: 0, 8: 1, 7: 2, 6: 3}):
        with pytest.raises(hc.DataError, match="state_costs"):
            checked_state_costs(costs, RATED)
    for discount in (4, -0.1, None, np.nan, [0.1]):
        with pytest.raises(hc.DataError, match="discount"):
            checked_discount(discount)
    with pytest.warns(hc.HazardcoreWarning, match="discount factor"):
        checked_discount(0.96)
