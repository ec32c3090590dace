import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import hazardcore as hc
from hazardcore import notebook
from hazardcore.data.workers import Workers
from hazardcore.errors import collecting_warnings
from hazardcore.planning.plan_rated import RatedPortfolio

pytestmark = pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")

ODD = "<i>A&B</i>"  # A label that would be markup if it were not escaped.
KEYS = {"id": "asset", "time": "year", "state": "rating", "states": [1, 2, 3, 4]}
WORKS = [{"name": ODD, "state": [2, 3], "to": 1, "cost": 100}]
SAVED = sorted(Path(__file__).parent.glob("saved/version-[14]/*.hcfit"))


class Card:
    """A card read back strictly, so that unbalanced or unescaped markup fails."""

    def __init__(self, result):
        with collecting_warnings() as warned:
            html = result if isinstance(result, str) else result._repr_html_()
        root = ElementTree.fromstring(f"<div>{html}</div>")[-1]
        self.text = " ".join(root.itertext())
        assert not warned and root.find(".//i") is None and not {"nan", "NaN", "None"} & set(root.itertext())
        pairs = [part.text for block in root.iterfind(".//div[@class='hc-facts']") for part in block]
        self.facts = dict(zip(pairs[::2], pairs[1::2], strict=True))
        self.tables = [[[cell.text or "" for cell in row] for row in table.iter("tr")] for table in root.iter("table")]


@pytest.fixture(scope="module")
def table():
    return hc.datasets.simulate_ratings(300, rates=(0.12, 0.08, 0.06), seed=1)


@pytest.fixture(scope="module")
def data(table):
    return hc.Ratings.from_inspections(table, **KEYS)


@pytest.mark.parametrize(
    ("value", "shown"),
    [
        *[(1234567.89, "1,234,568"), (99.96, "100"), (12.345, "12.3"), (0.5, "0.500"), (-0.012345, "-0.0123")],
        *[(3, "3"), (-0.0, "0"), (1.234e-7, "1.23e-07"), (1e20, "1.00e+20"), (-np.inf, "-∞"), (np.nan, notebook.DASH)],
    ],
)
def test_numbers_are_rounded(value, shown):
    assert notebook.number(value) == shown


def test_all_text_is_escaped_and_gaps_are_dashes():
    frame = pd.DataFrame({ODD: [ODD, None], "x": [np.nan, 0.5]}, pd.Index([ODD, 2019], name=ODD))
    parts = notebook.table(ODD, frame, formats={"x": ".0%"}), notebook.notes([ODD, ODD])
    card = Card(notebook.card(ODD, notebook.facts({ODD: ODD, "absent": None}), notebook.cautions([ODD]), *parts))
    assert card.tables == [[[ODD, ODD, "x"], [ODD, ODD, notebook.DASH], ["2019", notebook.DASH, "50%"]]]
    assert card.facts == {ODD: ODD} and card.text.count(ODD) == 11


def test_a_long_table_is_cut_and_says_so():
    card = Card(notebook.card("", notebook.table("", pd.DataFrame({"x": range(1500)}), "fit.coef")))
    assert len(card.tables[0]) == 31 and "The first 30 of 1,500 rows. All are in fit.coef." in card.text
    assert notebook.table("Empty", pd.DataFrame({"x": []})) == ""


def test_no_text_colour_is_fixed():
    assert set(re.findall(r"color:([^;}]*)", notebook.card("Title"))) == {"inherit"}


def test_ratings_show_their_moves_and_exclusions():
    pairs = {"a": [ODD, ODD, "bad", "bad"], "b": [ODD, "bad", "bad", ODD], "z": [1, 2.5, 2, 2], "n": [4, 2, 1, 1]}
    data = hc.Ratings.from_pairs(pairs, before="a", after="b", interval="z", states=[ODD, "bad"], weight="n")
    card = Card(data)
    assert card.tables == [
        [["", ODD, "bad"], [ODD, "4", "2"], ["bad", "0", "1"]],
        [["reason", "rows"], ["improvement", "1"]],
    ]
    assert [card.facts[name] for name in ("Pairs", "Total weight", "Interval in years")] == ["3", "7", "1 to 2.5"]


def test_other_observations_show_what_was_found_even_with_no_rows():
    counts = hc.Counts.from_pairs({"a": [0, 4], "b": [3, 9]}, before=["a"], after=["b"], interval=3, total=40)
    assert [row[1:] for row in Card(counts).tables[0][1:]] == [["76", "68"], ["4", "12"]]
    areas = hc.Counts.from_pairs({"a": [0], "b": [3]}, before=["a"], after=["b"], interval=3, total=20, cell_size=0.5)
    assert [row[1:] for row in Card(areas).tables[0][1:]] == [["20", "17"], ["0", "3"]]
    assert "Other columns" not in Card(counts).facts
    rated = {"asset": [1, 1, 2], "year": [2001, 2004.9, 2002], "rating": [2, 1, "?"]}
    histories = hc.Histories.from_inspections(rated, **KEYS | {"states": [1, [2, "?"], [3, "?"]]})
    assert Card(histories).tables[0][1:] == [["1", "1"], ["2", "1"], ["3", "0"], ["one of several", "1"]]
    assert (Card(histories).facts["Assets"], Card(histories).facts["Years"]) == ("2", "2001 to 2004")
    lives = hc.Lifetimes.from_ages({"age": [31, 45, 52], "event": [1, 0, 1]}, age="age", event="event")
    assert (Card(lives).facts["Renewed"], Card(lives).facts["Age at renewal"]) == ("2", "31 to 52")
    for data in (counts, histories, lives):
        assert Card(data.subset(np.empty(0, int))).facts[data.noun.capitalize()] == "0"


def test_partitioned_observations_ask_nothing_of_the_workers(table, data, monkeypatch):
    dask, distributed = pytest.importorskip("dask.dataframe"), pytest.importorskip("distributed")
    with distributed.Client(processes=False, n_workers=1, dashboard_address=None):
        parts = dask.from_pandas(table.assign(event=1), npartitions=2)
        ratings = hc.Ratings.from_inspections(parts, **KEYS)
        lives = hc.Lifetimes.from_ages(parts, age=["built", "year"], event="event")
        monkeypatch.delattr(Workers, "submit")
        assert (Card(ratings).facts["Pairs"], Card(ratings).facts["Partitions"]) == (str(len(data)), "2")
        assert Card(lives).facts["Lifetimes"] == str(len(table))


def test_a_fit_shows_what_it_could_not_estimate_without_being_checked(table):
    fit = hc.MarkovHazard().fit(hc.Ratings.from_inspections(table, **KEYS | {"states": [1, 2, 3, 4, 5, 6]}))
    card = Card(fit)
    assert card.tables[-1][1][:3] == ["1: 1 → 2", "Intercept", f"{fit.coef['estimate'].iloc[0]:.2f}"]
    assert card.tables[-1][-1][2:] == [notebook.DASH] * 4 and "stage 5" in card.facts["Not estimable"]
    assert fit.warnings[0] in card.text and "Check" not in card.facts and card.facts["Life"] == "not estimable"


def test_a_fit_leads_with_its_life_and_shows_a_verdict_once_known(data):
    card = Card(fit := hc.MarkovHazard().fit(data))
    life, stay = fit.expected_life().iloc[0], fit.expected_stay()["estimate"]
    assert card.facts["Life"].startswith("{estimate:.1f} years ({lower:.1f} to {upper:.1f})".format(**life))
    assert card.tables[0][2] == ["2", notebook.number(stay[0]), notebook.number(stay[1])]
    assert "logarithms" in card.text and fit.verdict == Card(fit).facts["Check"]
    assert "fit.expected_path(coastal=…)" in Card(hc.MarkovHazard("coastal").fit(data)).facts["Life"]


def test_a_life_far_beyond_the_records_is_not_a_number():
    pairs = {"a": [1, 1], "b": [1, 2], "n": [50_000, 10]}
    data = hc.Ratings.from_pairs(pairs, before="a", after="b", interval=1, states=[1, 2], weight="n")
    card = Card(hc.MarkovHazard().fit(data))
    assert card.facts["Life"].startswith("over 100 years on average") and "extrapolation" in card.facts["Life"]
    assert card.tables[0][2][1] == "over 100" and [row[0] for row in Card(data).tables[0][1:]] == ["1"]


def test_groups_that_differ_widely_have_no_average_life():
    pairs = {"group": np.repeat(range(20), 2), "a": [1] * 40, "b": [1, 2] * 20, "n": [999, 1, 300, 700] * 10}
    data = hc.Ratings.from_pairs(pairs, before="a", after="b", interval=1, states=[1, 2], weight="n")
    fit = hc.MarkovHazard(heterogeneity="group").fit(data)
    assert fit.variance > 1 and "fit.groups" in Card(fit).facts["Life"] and len(Card(fit).tables) == 1


def test_a_service_life_may_pass_a_century_where_the_records_do():
    ages = {"age": 150 * np.random.default_rng(1).weibull(3, 200), "event": np.ones(200)}
    card = Card(fit := hc.WeibullLife().fit(hc.Lifetimes.from_ages(ages, age="age", event="event")))
    mean = f"{fit.mean()['estimate'].iloc[0]:.0f}"
    assert card.facts["Life"].startswith(f"{mean} years") and card.tables[0][3][:2] == ["mean life", mean]


def test_a_hidden_fit_shows_its_matrices_and_says_where_no_repair_was_found(table):
    card = Card(fit := hc.HiddenMarkovHazard().fit(hc.Histories.from_inspections(table, **KEYS)))
    _, misrating, repairs, assumptions, coefficients = card.tables
    assert misrating[1][1] == f"{fit.misrating.iloc[0, 0]:.1%}" and repairs[1] == ["2", "none found", "", ""]
    assert len(assumptions) == len(fit.assumptions) + 1 and "more strictly" in card.text
    assert [row[0] for row in coefficients[1:]] == ["1: 1 → 2", "2: 2 → 3", "3: 3 → 4"]


@pytest.mark.parametrize("path", SAVED, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_every_kind_of_saved_fit_has_a_card(path):
    card = Card(fit := hc.load(path))
    shown = [stage for stage, _ in fit.coef.index if not str(stage).startswith(("repair", "misrating", "first"))]
    assert len(card.tables[-1]) == len(shown) + 1 and card.facts.get("Check") == fit.verdict and card.facts["Life"]
    if fit.record.posterior is not None:
        column = card.tables[-1][0].index("R-hat")
        assert card.tables[-1][1][column] == f"{fit.diagnostics['rhat'].iloc[0]:.3f}"


def test_a_check_shows_its_verdict_and_hides_no_misfit(data):
    card = Card(check := hc.MarkovHazard().fit(data).check())
    assert check.outcome in card.text and check.messages[0] in card.text
    assert card.tables[0][1][:3] == ["1", "1", f"{check.table['observed'][0]:.0f}"]
    long = pd.DataFrame({"ages": range(40), "observed": 1.0, "expected": np.nan, "misfit": np.arange(40) == 39})
    card = Card(hc.Check.of([ODD], [], [], table=long, log_score=np.nan))
    assert card.tables[0][1] == ["39", "1", notebook.DASH, "yes"]
    card = Card(hc.Check.of([], ["Too few."], [], table=long[:0], log_score=np.nan))
    assert card.tables == [] and "cannot be checked" in card.text
    assert Card(hc.Check.of([], [], [], table=long, log_score=-6e-16)).facts["Log score"].startswith("0 a row")


def test_a_back_test_and_a_selection_show_their_scores(data):
    card = Card(result := hc.backtest({ODD: hc.MarkovHazard()}, data, cut=2016, horizon=6))
    assert card.tables[0][1][::3][:2] == [ODD, f"{result.table['rps'][ODD]:.3f}"] and result.messages[1] in card.text
    assert card.tables[1][1][:2] == ["found", f"{result.shares.iloc[0, 0]:.1%}"]
    card = Card(selection := hc.select(hc.MarkovHazard(), data, [["coastal"], [], []], criterion="aic"))
    assert card.facts["Models tried"] == "2" and card.tables[0][1][4] == f"{selection.best.aic:,.1f}"


def test_every_kind_of_policy_shows_its_answer_and_rivals():
    process, terms = hc.HazardProcess([0.1, 0.2]), {"state_costs": [0, 2, 50], "discount": 0.04}
    life = [{"name": ODD, "state": state, "to": "working", "cost": 9} for state in ("working", "failed")]
    policies = [
        hc.best_policy(process, WORKS, **terms),
        hc.best_policy(process, WORKS, cells=10, **terms),
        hc.best_policy(hc.Weibull(3, 60), life, discount=0),
    ]
    for policy in policies:
        card = Card(policy)
        assert policy.messages[0] in card.text
        assert [row[0] for row in card.tables[-1][1:]] == policy.comparison.index.tolist()
    assert [row[1] for row in Card(policies[0]).tables[0][1:]] == ["nothing", "nothing", ODD]


def test_a_plan_of_sections_shows_its_first_year():
    sections, given = {"a": [5, 0], "b": [0, 1], "c": [0, 4]}, {"state_costs": [0, 2, 90], "years": 3, "discount": 0.04}
    plan = hc.plan(hc.HazardProcess([0.1, 0.2]), sections, WORKS, condition=["a", "b", "c"], budget=500, **given)
    assert Card(plan).tables[1][1:] == [[ODD, "1", "500"]]


@pytest.mark.parametrize("terms", [{"budget": 200}, {"budget": 0}, {"budget": np.inf}, {"target": 0.2}])
def test_a_plan_is_shown_without_simulating_again(terms, monkeypatch):
    given = {"condition": "rating", "state_costs": [0, 2, 50], "years": 3, "discount": 0.04}
    plan = hc.plan(hc.HazardProcess([0.1, 0.2]), {"rating": [1, 3, 3, 2]}, WORKS, **given, **terms)
    with monkeypatch.context() as patch:
        patch.setattr(RatedPortfolio, "futures", None)
        card = Card(plan)
    first = plan.programme.query("year == 0")
    assert [row[3] for row in card.tables[0][1:]] == [f"{share:.1%}" for share in plan.yearly["poor"]]
    assert [table[1] for table in card.tables[1:]] == [[ODD, str(len(first)), f"{first['cost'].sum():g}"]][: len(first)]
    target = "at most 20% in state 3, from year 0: met on average"
    assert card.tables[0][0][3] == "in state 3" and card.facts.get("Target") == (target if "target" in terms else None)


def test_a_stock_model_shows_no_address():
    assert repr(hc.StockModel.abe_sugisaki()) == "StockModel.abe_sugisaki()"
    assert repr(hc.StockModel(lambda age: 0.1, 0.2)) == "StockModel(deterioration=<function of age>, recovery=0.2)"
