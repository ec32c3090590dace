import json
import shlex

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hidden_twins import chance, histories, simulate, to_best
from scipy.linalg import expm

import hazardcore as hc
from hazardcore.cli import main
from hazardcore.forecast.hidden import Outlook
from hazardcore.models.hidden import beliefs

THREE = {"rates": [0.2, 0.15], "off": 0.1, "repairs": to_best([0.04, 0.2])}
DATED = {"id": "id", "time": "year", "condition": "rating"}
KINDS = {False: "true states if nothing is repaired", True: "true states if repairs go on as before"}
quiet = pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")


@pytest.fixture(scope="module")
def table():
    table = simulate(1500, pace=np.exp(0.5 * (np.arange(1500) % 2)), visits=6, jitter=0.2, **THREE)
    return table.assign(heavy=table.id % 2).sample(frac=1, random_state=0)


@pytest.fixture(scope="module")
def fit(table):
    return hc.HiddenMarkovHazard("heavy", repairs="best").fit(histories(table, 3))


def moved(fit, heavy, years, repairs=True):
    generator = repairs * fit.repair_rates.to_numpy() + np.diag(fit.at(heavy=heavy).rates, 1)
    return expm((generator - np.diag(generator.sum(axis=1))) * years)


def amounts(forecast):
    return forecast.estimate.to_numpy().reshape(-1, 3)


def test_true_states_are_those_of_msm(real_data):
    table = pd.read_csv(real_data / "simulated-histories.csv").rename(columns={"grade": "rating"})
    found = hc.HiddenMarkovHazard(repairs="best").fit(histories(table, 4)).true_states()
    np.testing.assert_allclose(found[found.id == 1].iloc[3, 3:].astype(float), [0, 0.0911, 0.8961, 0.0128], atol=1e-4)


def test_true_states_are_the_twins(table, fit):
    rows, eye = table[table.id == 7].sort_values("year"), np.eye(3)
    gaps, wear, misrating = np.diff(rows.year, prepend=rows.year.iloc[0]), fit.at(heavy=1).rates, fit.misrating.values
    seen, wanted = misrating.T[rows.rating - 1], []
    for state in eye:
        steps = [(None if k else "unknown", gaps[k], wear, seen[k] * (state if k == 2 else 1)) for k in range(6)]
        wanted.append(chance(steps, fit.repair_rates.to_numpy(), eye, fit.first_state.to_numpy()))
    row = fit.true_states().query("id == 7").iloc[2]
    assert table.iloc[row.name][["year", "rating"]].tolist() == row[["year", "recorded"]].tolist()
    np.testing.assert_allclose(row[[1, 2, 3]], np.divide(wanted, sum(wanted)), atol=1e-9)


def test_mistakes_are_as_often_wrong_as_they_say_and_keep_the_users_labels(table, fit):
    dates = pd.Timestamp("2000-01-01") + pd.to_timedelta(((table.year - 2000) * 365.25).round(), "D")
    named = table.assign(id="B" + table.id.astype(str), year=dates, rating=table.rating.map({1: "A", 2: "B", 3: "D"}))
    data = hc.Histories.from_inspections(named, id="id", time="year", state="rating", states=["A", "B", ["C", "D"]])
    found = fit.model.fit(data).mistakes()
    assert list(found) == ["id", "year", "recorded", "likely", "probability"] and len(found) > 100
    assert found.iloc[:, :3].values.tolist() == named.iloc[found.index][["id", "year", "rating"]].values.tolist()
    assert found.probability.round(9).is_monotonic_decreasing and set(found.likely) == {"A", "B", "C/D"}
    assert (table.rating != table.true).iloc[found.index].mean() == pytest.approx(found.probability.mean(), abs=0.07)


@quiet
@pytest.mark.parametrize("go_on", [False, True])
def test_forecasts_start_from_the_true_states(table, fit, go_on, monkeypatch):
    monkeypatch.setattr(beliefs, "_BLOCK", 16)
    few = table[table.id < 40]
    last = fit.true_states(histories(few, 3)).groupby("id").last()
    now = [row[[1, 2, 3]].values @ moved(fit, k % 2, few.year.max() - row.year) for k, row in last.iterrows()]

    def at(asset, years):
        return now[asset] @ moved(fit, asset % 2, years, go_on)

    found = fit.forecast(few, [0, 7], **DATED, by="heavy", amount=2, repairs_go_on=go_on).sort_values(
        "heavy", kind="stable"
    )
    wanted = [2 * sum(at(k, years) for k in range(heavy, 40, 2)) for heavy in (0, 1) for years in (0, 7)]
    np.testing.assert_allclose(amounts(found), wanted, atol=1e-7)
    assert set(found.scenario) == {KINDS[go_on]}
    due = fit.repair_table(histories(few, 3), probability=0.3, repairs_go_on=go_on)
    assert set(due.scenario) == {KINDS[go_on]} and (few.year[due.index] == due.last_inspected).all()
    assert (due.years_until_due == 0).any() and np.isinf(due.years_until_due).any() == go_on
    for row in due.itertuples():
        assert row.risk == pytest.approx(at(row.id, 5)[2], abs=1e-8)
        if 0 < row.years_until_due < np.inf:
            assert at(row.id, row.years_until_due)[2] == pytest.approx(0.3, abs=1e-7)
        else:
            assert (at(row.id, min(row.years_until_due, 200))[2] >= 0.3) == (row.years_until_due == 0)


def test_one_rating_is_read_by_bayes_rule(fit):
    start = fit.first_state.values * fit.misrating[2].values
    found = fit.forecast(pd.DataFrame({"rating": [2], "heavy": 1}), [4], condition="rating", since=1)
    np.testing.assert_allclose(found.estimate, start / start.sum() @ moved(fit, 1, 1) @ moved(fit, 1, 4, False))


@quiet
def test_recorded_repairs_building_dates_and_joint_ids_count(fit):
    rows = pd.DataFrame({"a": 1, "b": [1, 1, 2], "year": [2001, 2003, 2006], "rating": 3, "heavy": 0, "built": 2000})
    rows["fixed"] = [np.nan, 2005, np.nan]
    found = fit.forecast(
        rows, [0], id=["a", "b"], time="year", condition="rating", by="b", built="built", repaired="fixed"
    )
    second = moved(fit, 0, 6)[0] * fit.misrating[3].values
    np.testing.assert_allclose(amounts(found), [moved(fit, 0, 1)[0], second / second.sum()], atol=1e-9)


def test_an_asset_without_its_last_covariate_has_no_figures(table, fit):
    few = table[table.id < 4].sort_values(["id", "year"]).astype({"heavy": float})
    whole = fit.repair_table(few, **DATED, since=1)
    few.loc[few.index[11], "heavy"] = np.nan
    with pytest.warns(hc.HazardcoreWarning, match="1 asset.*row 11"):
        found = fit.repair_table(few, **DATED, since=1)
    np.testing.assert_allclose(found.risk, whole.risk.mask(whole.id == 1))


@pytest.mark.parametrize("go_on", [False, True])
def test_one_asset_has_both_forecasts(fit, go_on):
    found = fit.state_distribution(9, 2, heavy=1, repairs_go_on=go_on, draws=200)
    np.testing.assert_allclose(found.estimate, moved(fit, 1, 9, go_on)[1], atol=1e-9)
    assert (found.lower <= found.estimate).all() and (found.upper - found.lower).between(0, 0.15).all()
    assert hc.plot.state_shares(fit, heavy=1, repairs_go_on=go_on).get_title().lower() == KINDS[go_on]


@quiet
def test_intervals_respect_parameters_at_zero():
    data = histories(simulate(600, rates=[0.2, 0.15], visits=5), 3)
    clean = hc.HiddenMarkovHazard().fit(data)
    assert not clean.repair_rates.values.any()
    found = clean.forecast(data, [0, 10], repairs_go_on=True, draws=40)
    plain = hc.MarkovHazard().fit(data).forecast(data.recipe.table, [0, 10], **DATED, draws=40)
    np.testing.assert_allclose(found[["estimate", "lower", "upper"]], plain.iloc[:, 2:], rtol=0.15)
    due = clean.repair_table(data, draws=20)
    assert (due.risk_lower <= due.risk + 1e-9).all() and (due.risk <= due.risk_upper + 1e-9).all()


@quiet
def test_only_what_depends_on_an_unknown_stage_is_lost():
    table = simulate(500, rates=[0.2, 0.15], visits=4)
    data = histories(table.assign(rating=table.rating + 1), 4)
    found = hc.HiddenMarkovHazard(misrating=None, repairs=None).fit(data)
    assert 1 in found.not_estimable and found.forecast(data, 3).estimate.notna().all()
    new = found.forecast(pd.DataFrame({"rating": [1]}), [3], condition="rating")
    assert new.estimate.isna().all()


@pytest.mark.parametrize(
    ("options", "words"),
    [({"built": "built"}, "id= and time="), ({"repairs_go_on": "no"}, "True or False"), ({"at_least": 2}, "one cell")],
)
def test_bad_arguments_are_refused(table, fit, options, words):
    with pytest.raises(hc.DataError, match=words):
        fit.repair_table(table.head(1), condition="rating", **options)


def test_the_check_passes_on_the_model_and_is_saved(fit, tmp_path):
    check = fit.check()
    assert check.ok and check.table.observed.sum() == pytest.approx(7500) and len(check.table) == 9
    assert {"interval", "previous change", "heavy"} <= set(check.bands.along)
    fit.save(tmp_path / "a.hcfit")
    assert hc.load(tmp_path / "a.hcfit").verdict == "no misfit found"
    later = simulate(3000, visits=6, seed=5, **THREE).assign(heavy=0)
    assert fit.check(histories(later, 3)).ok
    assert not fit.check(histories(later.assign(heavy=1), 3)).ok


@quiet
@pytest.mark.parametrize("off", [{"repairs": None}, {"misrating": None}, {"repairs": None, "misrating": None}])
def test_the_check_fails_without_what_the_data_have(off):
    assert hc.HiddenMarkovHazard(**off).fit(histories(simulate(6000, visits=6, **THREE), 3)).verdict == "MISFIT"


@quiet
def test_the_check_fails_on_a_rate_that_ages():
    table = simulate(4000, new=True, visits=8, **THREE)
    table["year"] = 2000 + 4 * np.sqrt(table.year - 2000)
    check = hc.HiddenMarkovHazard().fit(histories(table, 3, built="built")).check()
    assert check.outcome == "MISFIT" and check.bands.query("along == 'years of history'").misfit.any()


@quiet
def test_pairs_at_one_interval_cannot_be_checked():
    assert hc.HiddenMarkovHazard().fit(histories(simulate(2000, visits=2, **THREE), 3)).verdict == "cannot be checked"


@quiet
def test_heterogeneity_is_checked_and_forecast():
    pace = np.random.default_rng(2).gamma(1.5, 1 / 1.5, 700)
    data = histories(simulate(700, pace=pace, visits=8, **THREE), 3)
    mixed = hc.HiddenMarkovHazard(repairs="best", heterogeneity="id").fit(data)
    assert mixed.check().ok and mixed.variance > 0.3 and len(hc.plot.group_ranking(mixed).get_yticks()) == 30
    true = amounts(mixed.forecast(data, [3], repairs_go_on=True))[0]
    np.testing.assert_allclose(true @ mixed.misrating, mixed.predict(data, time=2017).sum())
    last = mixed.true_states().groupby("id").last()[[1, 2, 3]].sum()
    np.testing.assert_allclose(amounts(mixed.forecast(data, [0]))[0], last)


def test_the_plots_show_the_fit(table, fit):
    assert f"{fit.misrating.loc[1, 2]:.1%}" in [text.get_text() for text in hc.plot.misrating(fit).texts]
    crosses = hc.plot.history(fit, 7).lines[-1]
    np.testing.assert_allclose(
        crosses.get_xydata(), table[table.id == 7].sort_values("year")[["year", "rating"]] - [0, 1]
    )
    with pytest.raises(hc.DataError, match="No asset has the id"):
        hc.plot.history(fit, -1)
    last = table.head(1)
    both = pd.concat([fit.forecast(last, condition="rating", repairs_go_on=go_on) for go_on in KINDS])
    with pytest.raises(hc.DataError, match="several forecasts"):
        hc.plot.network_forecast(both)


@quiet
def test_the_command_line(table, fit, tmp_path, monkeypatch):
    def run(command, status=0):
        result = CliRunner().invoke(main, shlex.split(command), prog_name="hazardcore", catch_exceptions=False)
        assert result.exit_code == status, result.stderr
        return result.stdout

    monkeypatch.chdir(tmp_path)
    table.to_csv("a.csv", index=False)
    read = "fit a.csv --id id --time year --state rating --states 1,2,3 --formula heavy"
    found = json.loads(
        run(f"{read} --model hidden --repairs best --save a.hcfit --report a.html --mistakes m.csv --json")
    )
    assert found["loglik"] == pytest.approx(fit.loglik) and found["check"]["ok"]
    assert len(found["mistakes"]) == len(pd.read_csv("m.csv")) == len(fit.mistakes())
    page = (tmp_path / "a.html").read_text()
    assert (
        all(words in page for words in ["Misratings", "Likely mistakes", *KINDS.values()]) and "Not drawn" not in page
    )
    network = json.loads(run("forecast a.hcfit a.csv --condition rating --id id --time year --repairs-go-on --json"))
    wanted = fit.forecast(table, **DATED, repairs_go_on=True).estimate
    np.testing.assert_allclose([row["estimate"] for row in network["forecast"]], wanted, rtol=1e-5)
    assert KINDS[True] in network["description"]
    assert KINDS[False] in run("forecast a.hcfit a.csv --condition rating --id id --time year --repairs")
    assert KINDS[True] in run("forecast a.hcfit --at heavy=1 --repairs-go-on --draws 0 --csv")
    run(f"{read} --mistakes n.csv", 2)
    run(f"{read} --save plain.hcfit")
    run("forecast plain.hcfit --at heavy=1 --repairs-go-on", 2)


WORN = pd.DataFrame({"id": "a", "year": range(2010, 2015), "rating": 3, "heavy": 0.0})


def test_a_repair_after_year_0_has_not_been_made(fit):
    unrepaired = fit.repair_table(WORN, **DATED)
    with pytest.warns(hc.HazardcoreWarning, match="dated after year 0"):
        pd.testing.assert_frame_equal(fit.repair_table(WORN.assign(fixed=2020), repaired="fixed", **DATED), unrepaired)
    for year, since in ((2014, 0), (2020, 6)):
        renewed = fit.repair_table(WORN.assign(fixed=year), repaired="fixed", since=since, **DATED)
        assert renewed.risk.item() == pytest.approx(moved(fit, 0, 5, repairs=False)[0, 2])


def test_earlier_inspections_that_cannot_be_used_are_named(fit):
    with pytest.warns(hc.HazardcoreWarning, match="2 earlier inspection.s. lack a covariate.*rows 0, 2"):
        fit.forecast(WORN.assign(heavy=[None, 0, None, 0, 0]), **DATED)
    with pytest.warns(hc.HazardcoreWarning, match="'heavy' reaches 9"):
        fit.forecast(WORN.assign(heavy=[0, 9, 0, 0, 0]), **DATED)


@pytest.mark.parametrize("margin", [1e-2, 1e-4, 1e-6])
def test_a_chance_that_only_just_reaches_its_mark_is_found(margin):
    wear, repairs = np.array([0.05, 0.5]), np.array([[0, 0, 0], [0, 0, 0], [0.3, 0, 0]])
    generator = repairs + np.diag(wear, 1) - np.diag([*wear, 0.3])
    times = np.linspace(0, 6, 6001)
    curve = expm(generator * times[:, None, None])[:, 1, 2]
    outlook = Outlook(wear[None, None], np.eye(3)[None, 1:2], np.zeros(1), repairs[None], True)
    due = outlook.risk_and_due(2, mark := curve.max() - margin, 5)[1, 0]
    assert due == pytest.approx(times[np.argmax(curve >= mark)], abs=2e-3)
