"""hazardcore forecast and hazardcore stock."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from saved import examples
from test_cli import RATED, as_json, as_table, mistake, run, write_files

import hazardcore as hc

pytestmark = pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")

AT = "--at coastal=1 --at TRAFFIC=0.5 --at owner=市"
LATEST = "--id asset --time year --condition rating"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_files()
    for path in (Path(__file__).parents[1] / "saved").glob("version-1/*.hcfit"):
        Path(path.stem).write_bytes(path.read_bytes())


def assert_same(found, expected):
    found, expected = pd.DataFrame(found), expected.reset_index(drop=True)
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, check_categorical=False, rtol=1e-9)


def latest_ratings():
    table = examples.rating_table().dropna().groupby("asset").tail(1)
    return table.assign(since=table["year"].max() - table["year"])


def test_one_asset():
    fit, at = hc.load("markov"), {"at": examples.ASSET, "draws": 100}
    found = as_json(f"forecast markov {AT} --start 2 --state 3 --years 5,10 --probability 0.5 --draws 100")
    assert_same(found["state_distribution"], fit.state_distribution([5, 10], 2, **at))
    assert_same(found["expected_path"], fit.expected_path(2, **at))
    assert_same(found["time_to_state"], fit.time_to_state(0.5, state=3, start=2, **at))
    text = run(f"forecast markov {AT} --years 10").stdout
    assert "owner = 市" in text and f"{fit.at(**examples.ASSET).expected_life():.2f}" in text


def test_one_section_of_a_known_or_a_new_group():
    fit, section = hc.load("mixed"), "forecast mixed --cells 7,2,1,0 --at-least 2 --years 3 --draws 20"
    for group in ("R03", "R99"):
        expected = fit.damage_probability(range(4), cells=[7, 2, 1, 0], at_least=2, route=group, draws=20)
        assert_same(as_table(f"{section} --at route={group}"), expected)
    assert "not seen the group 'R99'" in run(f"{section} --at route=R99").stderr
    assert "averages over the groups of route" in run(section).stdout


def test_a_service_life():
    fit, lives = hc.load("weibull"), examples.life_table()
    assert_same(as_table("forecast weibull --at coastal=1 --years 30,60"), fit.survival([30, 60], coastal=1))
    expected = fit.forecast(lives.query("renewed == 0"), 5, by="coastal", repeat=True, amount=2.0, draws=20)
    command = "forecast weibull lives.csv --where renewed=0 --years 5 --by coastal --repeat --amount 2 --draws 20"
    assert_same(as_table(command), expected)


@pytest.mark.parametrize("name", ["markov", "discrete"])
def test_network_totals_start_from_each_asset_s_latest_inspection(name):
    expected = hc.load(name).forecast(latest_ratings(), [0, 7], condition="rating", since="since", by="owner")
    result = as_json(f"forecast {name} ratings.csv {LATEST} --by owner --years 0,7")
    assert_same(result["forecast"], expected)
    assert "Each asset's own is a median of" in result["description"]
    assert "400 row(s) repeat an asset" in run(f"forecast {name} ratings.csv --id asset --condition rating").stderr


def test_a_network_of_pipes_uses_their_ages():
    expected = hc.load("early").forecast(examples.pipes(), 3, condition="grade", age="age")
    assert_same(as_table("forecast early pipes.csv --condition grade --age age --years 3"), expected)
    assert "as --age" in run("forecast early pipes.csv --condition grade").stderr


def test_a_repair_list_is_sorted_by_urgency():
    survey = pd.read_csv("survey.csv").groupby("pitch").tail(1)
    rule = {"at_least": 2, "probability": 0.3, "horizon": 4, "state": "alligator"}
    expected = hc.load("mixed").repair_table(survey, id="pitch", **rule).set_index("pitch")
    flags = "--at-least 2 --probability 0.3 --horizon 4 --state alligator"
    found = as_table(f"forecast mixed survey.csv --id pitch --time date --repairs {flags}").set_index("pitch")
    assert found["years_until_due"].is_monotonic_increasing and found["years_until_due"].nunique() > 10
    assert_same(found.sort_index().reset_index(drop=True).drop(columns=["last_inspected", "stale"]), expected)
    survey.drop(columns="route").to_csv("survey.csv", index=False)
    unnamed = as_json("forecast mixed survey.csv --repairs")
    assert "no column 'route'" in unnamed["warnings"][-1]
    assert sorted(row["row"] for row in unnamed["repair_table"]) == list(range(150))


def test_a_cut_measure_and_a_composite_group_are_read_as_in_the_fit():
    cut = "--cut 1.5,2.5,3.5"
    run(f"fit ratings.csv --id asset --time year --state rating {cut} --heterogeneity owner,coastal --save cut")
    fit, table = hc.load("cut"), latest_ratings().dropna()
    table["owner,coastal"] = table["owner"] + "/" + table["coastal"].astype(str)
    table["band"] = np.array(fit.states)[table["rating"].astype(int) - 1]
    result = as_json(f"forecast cut ratings.csv {LATEST} {cut} --years 2")
    assert_same(result["forecast"], fit.forecast(table, 2, condition="band", since="since"))
    assert not any("new group" in message for message in result["warnings"])
    assert "but the fit has" in mistake(f"forecast cut ratings.csv {LATEST} --cut 1,2,3")


def test_json_tells_never_from_not_estimable():
    run(f"fit {RATED},5 --save lost")
    run(f"fit {RATED},5 --model discrete --save endless")
    lost, endless = (as_json(f"forecast {name} --draws 0") for name in ("lost", "endless"))
    assert lost["expected_path"][-1]["estimate"] is None and "stage 4" in lost["warnings"][0]
    assert endless["expected_path"][-1]["estimate"] == "Infinity"


def test_a_stock_with_given_rates():
    pd.DataFrame({"age": [0, 20], "deterioration": [0.01, 0.05]}).to_csv("rates.csv", index=False)
    expected = hc.StockModel({0: 0.01, 20: 0.05}, 0.3).simulate(100, start=2020, until=2060)
    command = "stock --deterioration rates.csv --recovery 0.3 --construction 100 --start 2020 --until 2060"
    assert_same(as_table(command), expected)
    assert as_table(f"{command} --by-age").groupby("year")["stock"].sum().tolist() == pytest.approx(expected["stock"])


@pytest.mark.parametrize("by_year", [False, True])
def test_policies_are_compared(by_year):
    pd.DataFrame({"year": [1950, 1975], "built": [100, 50]}).to_csv("history.csv", index=False)
    expected = hc.StockModel.abe_sugisaki().compare_policies(
        {1950: 100, 1975: 50},
        until=2060,
        rejuvenate_at=[40, 60],
        effect=[0.5],
        rejuvenate_from=2020,
        backlog=False,
        costs={"recovery": 1, "rejuvenation": 5},
        discount=0.04,
        by_year=by_year,
    )
    policies = "--rejuvenate-at 40,60 --effect 0.5 --rejuvenate-from 2020 --no-backlog"
    costs = f"--costs recovery=1 --costs rejuvenation=5 --discount 0.04 {'--by-year' * by_year}"
    assert_same(as_table(f"stock --abe-sugisaki --construction history.csv --until 2060 {policies} {costs}"), expected)


def test_a_stock_counted_from_inspections():
    table = examples.rating_table()
    table.loc[np.random.default_rng(0).random(600) < 0.15, "rating"] = 1
    table.to_csv("ratings.csv", index=False)
    columns = {"id": "asset", "time": "year", "state": "rating", "built": "built"}
    model = hc.StockModel.from_inspections(table, states=[[1, 2], [3, 4]], bands=20, **columns)
    last = table.dropna().groupby("asset").tail(1)
    start = int(last["year"].max())
    stock = pd.DataFrame({"age": start - last["built"] // 1, "stock": 1, "deteriorated": 1 * (last["rating"] > 2)})
    found = as_json(f"stock {RATED} --states 1/2,3/4 --built built --bands 20 --until 2050 --excluded out.csv")
    assert_same(found["stock"], model.simulate(stock=stock, start=start, until=2050))
    cut = "ratings.csv --id asset --time year --state rating --cut 2.5 --built built --bands 20 --until 2050"
    assert as_json(f"stock {cut}")["stock"] == found["stock"]
    assert len(found["counted"]) == len(model.counted) and len(pd.read_csv("out.csv")) == len(model.excluded)


@pytest.mark.parametrize(
    ("command", "advice"),
    [
        ("forecast nothing", "Cannot open"),
        ("forecast ratings.csv", "not a saved fit"),
        ("forecast markov", "--at traffic=VALUE"),
        (f"forecast markov {AT} --at costal=1", "the model uses"),
        (f"forecast markov {AT} --at coastal=0", "twice"),
        ("forecast markov --at coastal", "NAME=VALUE"),
        ("forecast markov --at coastal=1 --at traffic=0 --at owner=nobody", "has not seen"),
        ("forecast markov --at coastal=x --at traffic=0 --at owner=city", "not a number"),
        ("forecast discrete --start 9", "no state 9"),
        ("forecast discrete --years 2050", "calendar year"),
        ("forecast discrete --seed -1", "--seed"),
        ("forecast discrete --years -3", "years"),
        ("forecast discrete --at-least 2", "without --cells"),
        ("forecast discrete --repairs", "without a FILE"),
        ("forecast discrete ratings.csv", "as --condition"),
        ("forecast discrete ratings.csv --condition rating --time year", "--time needs --id"),
        ("forecast discrete ratings.csv --condition rating --horizon 3", "without --repairs"),
        ("forecast discrete ratings.csv --condition rating --start 2", "with a FILE"),
        ("forecast discrete ratings.csv --condition rating --age 3", "with DiscreteMarkov"),
        ("forecast discrete --report discrete", "would overwrite"),
        ("forecast weibull lives.csv --repairs", "with a service life"),
        ("stock --abe-sugisaki --construction 5", "--until"),
        ("stock --abe-sugisaki --until 50", "--construction or --stock"),
        ("stock --abe-sugisaki --construction 5 --until 2050", "--start"),
        ("stock --deterioration 0.1 --construction 5 --until 50", "--recovery"),
        ("stock --deterioration 2 --recovery 0 --construction 5 --until 50", "[0, 1]"),
        ("stock --deterioration lives.csv --recovery 0 --construction 5 --until 50", "lives.csv: The table has no"),
        ("stock --abe-sugisaki --construction 5 --until 50 --effect 1", "without --rejuvenate-at"),
        (f"stock {RATED} --until 2050", "give --built too"),
        (f"stock {RATED} --built built --until 2050", "two states"),
    ],
)
def test_a_mistake_is_one_paragraph_with_the_remedy(command, advice):
    assert advice in mistake(command)


def test_a_filter_that_removes_later_inspections_is_warned_of():
    examples.rating_table().dropna().to_csv("all.csv", index=False)
    said = {
        test: run(f"forecast markov all.csv {LATEST} --where {test}").stderr
        for test in ("rating=2", "year<2015", "coastal=1")
    }
    assert [test for test in said if "removed later" in said[test]] == ["rating=2"]
