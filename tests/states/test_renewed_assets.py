"""Forecasts, predictions and back-tests from the files that were fitted, with their dates of building and repair."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from data.test_renewals import STATES, surveys_since_laid

import hazardcore as hc
from hazardcore.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")

KEYS = {"id": "pitch", "time": "year"}
TABLE = surveys_since_laid(500, np.array([0.05, 0.3, 0.2]), 0.5, 2).reset_index(drop=True)
TABLE["grade"] = np.digitize(TABLE["sound"], [25, 35])
WORKS = pd.DataFrame({"pitch": [1, 2, 3], "on": [2021.5, 2022, 2021], "work": ["overlay", "seal", "rebuilt"]})
DATED = {"built": "laid", "repaired": WORKS, "renewed_by": {"work": ["overlay", "rebuilt"]}}
# Pitch 1 has been overlaid since its survey, 2 only sealed, and 4 laid anew; 5 sets year 0.
SEEN = pd.DataFrame({"pitch": [1, 2, 4, 5], "year": [2020, 2020, 2020, 2023], "laid": [2010, 2010, 2022, 2015]})
SEEN = SEEN.assign(sound=30, linear=6, alligator=4, pothole=0, grade=1)
BY_HAND = SEEN.assign(age=[0, 10, 0, 8], damage=[0, 0.25, 0, 0.25], since=[1.5, 3, 1, 0])
BY_HAND.loc[[0, 2], [*STATES, "grade"]] = [40, 0, 0, 0, 2]
FIGURES = ["risk", "expected_damage", "years_until_due"]


def counts(table, **options):
    return hc.Counts.from_inspections(table, **KEYS, counts=STATES, **DATED | options)


@pytest.fixture(scope="module")
def fit():
    return hc.AggregatedHazard(["age + np.sqrt(damage)", "1", "1"]).fit(counts(TABLE))


def test_a_renewed_section_starts_new_however_the_assets_are_given(fit):
    two_ids = {"id": ["road", "pitch"], "repaired": WORKS.assign(road="07")}
    expected = fit.repair_table(BY_HAND, since="since")[FIGURES]
    for assets, options in [
        (SEEN, KEYS | DATED),
        (SEEN.assign(Age=[10, 10, 30, 8]), KEYS | DATED),
        (SEEN.assign(road="07"), KEYS | DATED | two_ids),
        (BY_HAND.drop(columns="damage"), {"since": "since"}),
    ]:
        pd.testing.assert_frame_equal(fit.repair_table(assets, **options)[FIGURES], expected)
    pd.testing.assert_frame_equal(fit.repair_table(counts(SEEN))[FIGURES], expected)
    totals = fit.forecast(counts(SEEN), 5, amount="pitch")["estimate"]
    assert totals.tolist() == pytest.approx(fit.forecast(BY_HAND, 5, amount="pitch", since="since")["estimate"])
    with pytest.raises(hc.DataError, match="Leave out id="):
        fit.forecast(counts(SEEN), id="pitch")
    with pytest.raises(hc.DataError, match="Pass id= and time= too"):
        fit.forecast(SEEN, condition=STATES, built="laid")


def test_a_work_after_year_0_is_ignored_and_hides_no_earlier_one(fit):
    planned = pd.concat([WORKS, WORKS[:1].assign(on=2030)])
    with pytest.warns(hc.HazardcoreWarning, match="1 asset.*after year 0"):
        found = fit.repair_table(counts(SEEN, repaired=planned))
    pd.testing.assert_frame_equal(found, fit.repair_table(counts(SEEN)))


def test_predictions_start_from_a_renewal_once_it_is_made(fit):
    worn, new = fit.at(age=10, damage=0.25), fit.at(age=0, damage=0)
    before, after = (fit.predict(counts(SEEN), time=year).loc[1].tolist() for year in (2021, 2025))
    assert before == pytest.approx(np.array([30, 6, 4, 0]) / 40 @ worn.transition_matrix(1))
    assert after == pytest.approx(new.transition_matrix(3.5)[0])


@pytest.mark.parametrize("model", [hc.MarkovHazard("age"), hc.HiddenMarkovHazard("age", misrating=None, repairs=None)])
def test_ratings_and_histories_stand_for_their_table(model):
    rated = {**KEYS, "state": "grade", "states": [2, 1, 0], **DATED}
    fitted, seen = model.fit(hc.Histories.from_inspections(TABLE, **rated)), SEEN.drop(2)
    expected = fitted.repair_table(BY_HAND.drop(2), condition="grade", since="since")[FIGURES]
    for kind in (hc.Ratings, hc.Histories):
        found = fitted.repair_table(data := kind.from_inspections(seen, **rated))
        pd.testing.assert_frame_equal(found[FIGURES], expected, rtol=1e-4)
    assert fitted.predict(data, time=2025).loc[1].tolist() == pytest.approx(fitted.at(age=0).transition_matrix(3.5)[0])


def test_a_plain_fit_passes_over_a_rating_known_only_as_a_set():
    rated = {**KEYS, "state": "grade", "states": [2, [1, "worn"], [0, "worn"]]}
    fitted = hc.MarkovHazard().fit(hc.Histories.from_inspections(TABLE, **rated))
    seen = hc.Histories.from_inspections({"pitch": 1, "year": [2020, 2022], "grade": [1, "worn"]}, **rated)
    assert fitted.repair_table(seen)["last_inspected"].tolist() == [2020]


def test_a_back_test_sees_no_work_after_the_cut():
    model, test = hc.AggregatedHazard(["age", "1", "1"]), {"cut": 2021.2, "horizon": 3}
    earlier = {"repaired": WORKS[2:], "renewed_by": None}  # No overlay had been made by the cut.
    found, expected, none = (
        hc.backtest(model, counts(TABLE, **options), **test).table
        for options in ({}, earlier, {"repaired": None, "renewed_by": None})
    )
    pd.testing.assert_frame_equal(found, expected)
    assert not found.equals(none)


def test_the_command_line_reads_a_file_of_works(fit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, table in {"surveys": TABLE, "works": WORKS, "seen": SEEN}.items():
        table.assign(road=7).to_csv(f"{name}.csv", index=False)
    dated = "--id road,pitch --time year --built laid --repaired works.csv --renewed-by work=overlay,rebuilt --json"
    data = f"surveys.csv {dated} --counts {','.join(STATES)}"
    model = f"{data} --formula age+np.sqrt(damage) --formula 1 --formula 1"

    def run(command):
        result = CliRunner().invoke(main, command.split())
        return json.loads(result.stdout) if result.exit_code == 0 else result.output

    assert run(f"fit {model} --save a.hcfit")["loglik"] == pytest.approx(fit.loglik)
    listed = pd.DataFrame(run(f"forecast a.hcfit seen.csv {dated} --repairs")["repair_table"]).sort_values("pitch")
    assert listed["risk"].tolist() == pytest.approx(fit.repair_table(BY_HAND, since="since")["risk"].tolist())
    assert "2 of 3 work(s)" in run(f"backtest {data} --until 2021 --horizon 3")["warnings"][0]
    assert "would overwrite works.csv" in run(f"fit {model} --excluded works.csv")
