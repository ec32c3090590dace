"""The numbers of a report, against arithmetic of the test's own."""

import ast
import re
import string
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from report.pages import Report
from scipy.linalg import expm

import hazardcore as hc
from hazardcore.report import grid, rounding, words

pytestmark = pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")

STATES = ["good", "fair", "poor"]
READING = {"id": "road", "time": "date", "state": "grade", "states": STATES}
WORKS = [{"name": "overlay", "state": ["fair", "poor"], "to": "good", "cost": 10}]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("hazardcore.report.page.can_plot", lambda: False)


@pytest.fixture(scope="module")
def roads():
    """Simulated: asphalt wears a third faster than concrete. Half were last seen a year before the others."""
    rng, count = np.random.default_rng(1), 400
    is_asphalt, start = np.arange(count) % 3 > 0, np.arange(count) % 2
    ages = (
        rng.exponential(1 / np.array([0.1, 0.12]), (count, 2)).cumsum(axis=1) / np.where(is_asphalt, 4 / 3, 1)[:, None]
    )
    surveys = [
        {
            "road": [f"R{k}" for k in range(count)],
            "date": [f"{2009 + age + own}-09-{1 + k % 28:02}" for k, own in enumerate(start)],
            "grade": np.array(STATES)[(ages < age).sum(axis=1)],
            "surface": np.where(is_asphalt, "hot mix", "concrete"),
            "km": 1 + np.arange(count) % 5,
        }
        for age in (0, 4, 8, 10)
    ]
    return pd.concat(map(pd.DataFrame, surveys), ignore_index=True)


@pytest.fixture(scope="module")
def fit(roads):
    return hc.MarkovHazard(shared="surface").fit(hc.Ratings.from_inspections(roads, **READING))


def report_of(source, **options):
    hc.write_report(source, "out.html", **options)
    return Report()


def rates(fit, surface):
    coef = fit.coef["estimate"].to_numpy()
    return np.exp(coef[:2] + coef[2] * (surface == "hot mix"))


def poor_chance(fit, road, date):
    a, b = rates(fit, road.surface)
    years = (date - pd.Timestamp(road.date)) / pd.Timedelta(days=365.25)
    return expm(np.array([[-a, a, 0], [0, -b, b], [0, 0, 0]]) * years)[STATES.index(road.grade), 2]


def test_the_first_screen(fit, roads):
    report, last = report_of(fit, amount="km"), roads.tail(400)
    assert report.answers["How long do the assets last?"] == f"About {(1 / rates(fit, 'hot mix')).sum():.0f} years"
    now = pd.Timestamp(last["date"].max())
    first, later = (
        np.average([poor_chance(fit, road, date) for road in last.itertuples()], weights=last["km"])
        for date in (now, now + pd.Timedelta(days=3652.5))
    )
    assert report.answers["How much is “poor”?"] == f"{first:.0%} in 2020, {later:.0%} in 2030 without repairs"
    assert report.answers["What is due, and when?"].startswith(f"{(last['grade'] == 'poor').sum()} assets now")
    assert report.answers["How far can this be trusted?"] == "It held up in both tests"
    tested = hc.backtest(fit.model, hc.Ratings.from_inspections(roads, **READING), cut=2016, horizon=5).shares["poor"]
    said = f"to find {tested.iloc[1]:.0%} of the assets “poor”; they found {tested['found']:.0%}"
    assert f"to 2015, it expected later inspections {said}" in report.remarks


def test_the_repair_list_has_each_asset_s_last_inspection_and_calendar_year(fit, roads):
    report, last = report_of(fit, amount="km", by="surface", probability=0.3), roads.tail(400).set_index("road")
    listed = report.table("The repair list").set_index("road")
    assert listed["Last condition"].to_dict() == last["grade"].to_dict()
    assert listed["Last inspected"].to_dict() == last["date"].to_dict()
    for name, year in listed["Due"][listed["Due"] != "Now"].astype(int).items():
        before, after = (poor_chance(fit, last.loc[name], pd.Timestamp(f"{y}-01-01")) for y in (year, year + 1))
        assert before < 0.3005 and after > 0.2995
    totals = last["km"].groupby([last["surface"], listed["Due"]]).sum()
    by_group = report.table("Due by group").set_index("surface").drop(columns="Total").astype(float).stack()
    assert by_group[by_group > 0].to_dict() == totals.to_dict()
    by_year = report.table("Due by year").set_index("Due")["Assets"].astype(int)
    assert by_year[by_year > 0].to_dict() == listed["Due"].value_counts().to_dict()


def test_many_small_chances_are_not_reported_as_nothing_due():
    pairs = {"before": [1, 1], "after": [1, 2], "n": [980, 20]}
    data = hc.Ratings.from_pairs(pairs, before="before", after="after", interval=1, states=[1, 2], weight="n")
    report = report_of(hc.MarkovHazard().fit(data), assets={"after": [1] * 1000})
    assert (
        report.answers["What is due, and when?"]
        == f"0 assets now, about {round(1000 * (1 - 0.98**10), -1):.0f} more within 10 years"
    )


def test_an_asset_repaired_since_its_inspection_says_so(roads):
    repairs = {"road": ["R7"], "date": ["2020-01-01"]}
    data = hc.Ratings.from_inspections(roads.drop(index=1207), **READING, repaired=repairs)
    listed = report_of(hc.MarkovHazard().fit(data), backtest=False).table("The repair list").set_index("road")
    assert listed.index[listed["Last condition"] == "repaired since"].tolist() == ["R7"]


def test_effects_name_their_reference(fit, roads):
    ratio = rates(fit, "hot mix")[0] / rates(fit, "concrete")[0]
    effect = report_of(fit, backtest=False).table("Effects").iloc[0].tolist()
    assert effect[:3] == ["surface = hot mix", "every stage", f"{ratio - 1:.0%} faster than concrete"]

    model = hc.MarkovHazard(["C(surface, contr.treatment('hot mix')) + log(km)", "1"])
    other = model.fit(hc.Ratings.from_inspections(roads, **READING))
    _, concrete, length = np.exp(other.coef["estimate"][1].to_numpy() * [1, 1, np.log(2)])
    effects = report_of(other, backtest=False).table("Effects")
    assert effects["With"].tolist() == ["surface = concrete", "km = 4"] and set(effects["Stage"]) == {"good → fair"}
    assert effects["Effect"][0] == f"{1 - concrete:.0%} slower than hot mix"
    assert (
        effects["Effect"][1] == f"{rounding.percent(abs(length - 1))} {'faster' if length > 1 else 'slower'} than at 2"
    )


def test_a_life_far_beyond_the_ages_seen_is_an_extrapolation():
    pipes = {"age": [10] * 2000, "grade": [1] * 1999 + [2]}
    fit = hc.MarkovHazard().fit(hc.Ratings.from_ages(pipes, age="age", state="grade", states=[1, 2]))
    report = report_of(fit, assets=pipes)
    assert fit.at().expected_life() > 17_000 and report.answers["How long do the assets last?"] == "Over 100 years"
    assert "extrapolation: the oldest age in the records is 10 years" in report.remarks
    assert not re.search(r"\d\d,?\d{3}", report.text) and set(report.table("The repair list").iloc[:, 1]) == {
        "Now",
        "After 100",
    }


def test_groups_without_variance_are_not_ranked():
    pairs = pd.DataFrame({"before": 1, "after": [1, 2] * 60, "route": np.arange(120) // 20})
    data = hc.Ratings.from_pairs(pairs, before="before", after="after", interval=5, states=[1, 2])
    fit = hc.MarkovHazard(heterogeneity="route").fit(data)
    text = report_of(fit).text
    assert fit.variance == 0 and "so they are not ranked" in text and "fastest" not in text


def test_a_plan_lists_its_works_with_their_last_inspection(fit, roads):
    table = roads.sample(frac=1, random_state=0).assign(km=lambda t: t["km"].mask(t["road"] == "R3"))
    plan = hc.plan(fit, table, WORKS, amount="km", state_costs=[0, 1, 9], budget=900, years=4, discount=0.04)
    table["grade"] = "good"
    report, last = report_of(plan, backtest=False), roads.tail(400).set_index("road")
    works = report.table("The list of works")
    assert works["road"].tolist() == plan.programme["road"].tolist()
    assert works["Year"].astype(int).tolist() == (2020 + plan.programme["year"]).tolist()
    assert (
        works[["Last condition", "Last inspected"]].to_numpy().tolist()
        == last.loc[works["road"], ["grade", "date"]].to_numpy().tolist()
    )
    assert report.answers["What is due, and when?"] == f"{(plan.programme['year'] == 0).sum()} works in 2020"
    assert report.text.count("the plan leaves out these rows") == 1


def test_a_loaded_fit_and_a_plan_of_a_process(fit, roads):
    fit.save("fit")
    loaded, own = report_of(hc.load("fit"), assets=roads), report_of(fit)
    assert loaded.answers == own.answers and loaded.remarks == own.remarks
    assert "for one asset, not the network" in report_of(hc.load("fit")).text
    terms = {"condition": "grade", "state_costs": [0, 1, 9], "budget": 0, "years": 1, "discount": 0.04}
    plan = hc.plan(hc.HazardProcess([0.1, 0.1], states=STATES), roads.tail(9), WORKS, **terms)
    assert "nothing here tests them" in report_of(plan).remarks


def test_rows_that_a_page_cannot_hold_are_counted(fit, monkeypatch):
    monkeypatch.setattr(grid, "MOST_ROWS", 100)
    report = report_of(fit, backtest=False)
    assert len(report.table("The repair list")) == 100 and "only the first 100 of all 400 rows" in report.text


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"language": "fr"}, "language must be"),
        ({"poor": "awful"}, "awful"),
        ({"poor": "good"}, "best state"),
        ({"amount": "miles"}, "miles"),
        ({"probability": 50}, "probability"),
        ({"condition": "grade"}, "without assets="),
        ({"backtest": "yes"}, "backtest must be"),
    ],
)
def test_mistakes_are_named_and_nothing_is_written(fit, options, cause):
    with pytest.raises(hc.DataError, match=cause):
        hc.write_report(fit, "out.html", **options)
    assert not Path("out.html").exists()


@pytest.mark.parametrize(
    ("shown", "values", "texts"),
    [
        (rounding.percent, [0, 0.0002, 0.0387, 0.0996, 0.276, 0.9996, 1], "0% <0.1% 3.9% 10% 28% >99% 100%"),
        (rounding.rounded, [26.71, 0.04567, 17715, 9.96, np.nan], "27 0.046 18,000 10 –"),
        (rounding.cell, [-2.0249, 0.0130, 47567.2, 999.7, 9.996, 1e-12], "-2.02 0.0130 47,567 1,000 10.0 0"),
        (rounding.amount, [301.75000000000006, 16.8, 3.0, 0.004], "302 17 3 0"),
    ],
)
def test_numbers_are_rounded_as_a_person_would(shown, values, texts):
    assert " ".join(map(shown, values)) == texts


def test_each_of_the_report_s_sentences_has_its_japanese():
    package = Path(hc.__file__).parent
    calls = [
        (path.parent.name, ast.unparse(node.func), node)
        for path in [*package.glob("report/*.py"), *package.glob("cli/*.py")]
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Call)
    ]
    used = {
        node.args[0].value for part, name, node in calls if name.endswith(".say") or (part, name) == ("report", "say")
    }
    japanese = words.translations("ja")
    assert set(japanese) == used

    def names(template):
        return {name for _, name, *_ in string.Formatter().parse(template) if name}

    assert [text for text in used if names(text) != names(japanese[text])] == []


def test_yearly_totals_and_what_is_expected_cover_the_same_calendar_years(fit, roads):
    report, last = report_of(fit, backtest=False), roads.tail(400)
    expected = report.table("Due by year").set_index("Due").iloc[:, -1].astype(float)
    ends = [
        sum(poor_chance(fit, road, pd.Timestamp(f"{year}-01-01")) for road in last.itertuples())
        for year in (2025, 2026)
    ]
    assert expected.index[-1] == "2030" and expected["2025"] == pytest.approx(ends[1] - ends[0], abs=0.51)


def test_a_few_assets_that_cannot_be_forecast_leave_the_others_answered(fit, roads):
    never_worn = roads[roads["road"].isin(["R0", "R1"])].assign(
        surface="stone", grade="good", road=lambda t: "S" + t["road"]
    )
    seen_once = roads.tail(1).assign(surface="wood", road="W")
    data = hc.Ratings.from_inspections(pd.concat([roads, never_worn, seen_once]), **READING)
    report, plain = (
        report_of(hc.MarkovHazard(shared="surface").fit(data), backtest=False),
        report_of(fit, backtest=False),
    )
    assert report.answers["How much is “poor”?"] == plain.answers["How much is “poor”?"]
    assert "leaves out 2 assets" in report.remarks and "No date can be given for 3 assets" in report.remarks


def test_nothing_is_said_to_be_due_later_if_nothing_is_known(roads):
    data = hc.Ratings.from_inspections(roads.replace({"grade": {"poor": "fair"}}), **READING)
    report = report_of(hc.MarkovHazard().fit(data), backtest=False)
    assert (
        report.answers["What is due, and when?"] == "The data cannot forecast this" and "Due by year" not in report.text
    )


def test_a_mean_that_a_few_endless_lives_make_gives_way_to_the_median():
    table = hc.datasets.simulate_ratings(400, rates=(0.1, 0.1), variance=1.5, seed=1)
    data = hc.Ratings.from_inspections(table, id="asset", time="year", state="rating", states=[1, 2, 3], built="built")
    fit = hc.MarkovHazard(heterogeneity="asset").fit(data)
    report, rate, v = report_of(fit, poor=2, backtest=False), np.exp(fit.coef["estimate"].iloc[0]), fit.variance
    assert v > 1 and "in which half go" in report.remarks  # The mean is then infinite.
    assert report.answers["How long do the assets last?"] == f"About {(2**v - 1) / v / rate:.2g} years"


def test_weights_count_assets(roads):
    data = hc.Ratings.from_inspections(roads, **READING, sampling_weight="km")
    report, last = report_of(hc.MarkovHazard().fit(data), backtest=False), roads.tail(400)
    assert "1,200 assets" in report.text
    assert report.answers["What is due, and when?"].startswith(
        f"{last['km'][last['grade'] == 'poor'].sum()} assets now"
    )


def test_stale_records_lower_the_verdict(fit, roads):
    report = report_of(fit, assets=pd.concat([roads, roads.tail(1).assign(date="2061-01-01")]))
    assert (
        report.answers["How far can this be trusted?"] == "As a rough guide"
        and "no recent inspection" in report.remarks
    )


def test_a_budget_by_calendar_year_keeps_its_years(fit, roads):
    terms = {"state_costs": [0, 1, 9], "years": 2, "discount": 0.04}
    with pytest.warns(hc.HazardcoreWarning, match="starts in 2023, but the plan starts from the condition in 2020"):
        plan = hc.plan(fit, roads, WORKS, budget={2023: 100, 2024: 200}, **terms)
    report = report_of(plan, backtest=False, currency="euros")
    assert report.table("Spending and condition")[["Year", "Budget"]].to_numpy().tolist() == [
        ["2023", "100"],
        ["2024", "200"],
    ]
    assert "with no wear between them" in report.notices[0] and "Money is in euros." in report.remarks


def test_a_few_futures_give_no_chance_of_a_later_work(fit, roads):
    terms = {"condition": "grade", "state_costs": [0, 1, 9], "budget": 5000, "years": 2, "discount": 0.04}
    few, many = (
        hc.plan(fit, pd.concat([roads.tail(20)] * k).drop(columns="road"), WORKS, **terms).programme for k in (1, 800)
    )
    assert few["chance"].notna().all() and many["chance"].isna().tolist() == (many["year"] > 0).tolist()


def test_the_chart_of_what_is_expected_is_the_table_s_last_column(fit):
    report = report_of(fit, probability=0.95, backtest=False)
    chart = report.source.split("<figcaption>Expected to end up")[1].split("</figure>")[0]
    marks = list(map(float, re.findall("<b>(.*?)</b>", chart)))
    assert marks == pytest.approx(report.table("Due by year").iloc[:, -1].astype(float).tolist(), abs=0.51)


def test_a_list_that_is_far_too_long_says_what_is_expected():
    pairs = {"before": [1, 1], "after": [1, 2], "n": [980, 20]}
    data = hc.Ratings.from_pairs(pairs, before="before", after="after", interval=1, states=[1, 2], weight="n")
    report = report_of(hc.MarkovHazard().fit(data), assets={"after": [1] * 1000}, probability=0.1)
    assert report.answers["What is due, and when?"] == "0 assets now, 1,000 more within 10 years"
    assert f"in those years: about {round(1000 * (1 - 0.98**10), -1):.0f} assets" in report.remarks


def test_with_bare_years_what_is_due_follows_the_condition_of_each_year(roads):
    yearly = roads.assign(date=roads["date"].str[:4].astype(int))
    fit = hc.MarkovHazard().fit(data := hc.Ratings.from_inspections(yearly, **READING))
    report, totals = report_of(fit, backtest=False), fit.forecast(data, years=10).query("state == 'poor'")["estimate"]
    due = report.table("Due by year").set_index("Due").iloc[:, -1].astype(float)
    assert due.index.tolist() == ["Now", *map(str, range(2021, 2031))]
    np.testing.assert_allclose(due, np.diff(totals, prepend=0), atol=0.51)
    assert report.answers["What is due, and when?"].endswith("by 2030")


def test_a_stray_date_that_sets_the_present_is_on_the_first_screen(fit, roads):
    stray = pd.concat([roads, roads.tail(1).assign(date="2021-07-28")])
    assert report_of(fit, backtest=False).notices == []
    (notice,) = report_of(fit, assets=stray, backtest=False).notices
    assert "set by 1 asset, last inspected up to 10 months after all the others" in notice


def test_a_plan_on_inspections_too_old_to_name_works_says_so(fit, roads):
    terms = {"condition": "grade", "state_costs": [0, 1, 9], "budget": 500, "years": 2, "discount": 0.04}
    new = roads.tail(400).assign(grade="good", surface="concrete")
    with pytest.warns(hc.HazardcoreWarning, match="too old or noisy to tell") as caught:
        plan = hc.plan(fit, new, WORKS, since=12, **terms)
    first, second = rates(fit, "concrete")
    likeliest = expm(12 * np.array([[-first, first, 0], [0, -second, second], [0, 0, 0]]))[0].max()
    assert f"a chance of {likeliest:.0%} on average" in str(caught[0].message)
    report = report_of(plan, backtest=False)
    assert "too old or noisy" in report.notices[0] and "as forecast 12 years after each was inspected" in report.text
    assert not hc.plan(fit, new, WORKS, since=1, **terms).warnings


def test_an_age_that_is_held_still_is_on_the_first_screen(roads):
    aged = roads.assign(age=np.repeat([0, 4, 8, 10], 400))
    fit = hc.MarkovHazard(shared="age").fit(hc.Ratings.from_inspections(aged, **READING))
    assert "several times too long" in report_of(fit, backtest=False).notices[0]


def test_a_back_test_that_misses_the_total_says_so(roads):
    is_mended = (roads["date"] > "2019") & (roads["grade"] == "poor") & (roads.index % 2 == 0)
    mended = roads.assign(grade=roads["grade"].mask(is_mended, "fair"))
    headlines = [
        report_of(hc.backtest(hc.MarkovHazard(), table, cut=2018, horizon=3, **READING)).answers["Markov hazard model"]
        for table in (roads, mended)
    ]
    assert ["far off in total" in headline for headline in headlines] == [False, True]
