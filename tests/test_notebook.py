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
from hazardcore.fitting.card import fit_card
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


def card_of(fit):
    with collecting_warnings():
        return Card(fit_card(repr(fit.model), fit.record, fit.coef, fit.report_lines()))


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
    parts = notebook.table(ODD, frame, formats={"x": ".0%"}), notebook.notes([ODD, f"{ODD}\n"])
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
    assert "Covariates" not in Card(counts).facts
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
    card = card_of(fit)
    assert card.tables[0][1][:3] == ["1", "Intercept", f"{fit.coef['estimate'].iloc[0]:.2f}"]
    assert card.tables[0][-1][2:] == [notebook.DASH] * 4 and "stage 5" in card.facts["Not estimable"]
    assert fit.warnings[0] in card.text and "Check" not in card.facts


@pytest.mark.parametrize("path", SAVED, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_every_kind_of_saved_fit_has_a_card(path):
    card = card_of(fit := hc.load(path))
    assert len(card.tables[0]) == len(fit.coef) + 1 and card.facts.get("Check") == fit.verdict
    if fit.record.posterior is not None:
        column = card.tables[0][0].index("R-hat")
        assert card.tables[0][1][column] == f"{fit.diagnostics['rhat'].iloc[0]:.3f}"


def test_a_check_shows_its_verdict_and_hides_no_misfit(data):
    card = Card(check := hc.MarkovHazard().fit(data).check())
    assert check.outcome in card.text and check.messages[0] in card.text
    assert card.tables[0][1][:3] == ["1", "1", f"{check.table['observed'][0]:.0f}"]
    long = pd.DataFrame({"ages": range(40), "observed": 1.0, "expected": np.nan, "misfit": np.arange(40) == 39})
    card = Card(hc.Check.of([ODD], [], [], table=long, log_score=np.nan))
    assert card.tables[0][1] == ["39", "1", notebook.DASH, "yes"]
    card = Card(hc.Check.of([], ["Too few."], [], table=long[:0], log_score=np.nan))
    assert card.tables == [] and "cannot be checked" in card.text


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
    assert card.facts.get("Target") == ("met on average" if "target" in terms else None)
