import naive
import numpy as np
import pandas as pd
import pytest
from tables import counts, rating_table, ratings, survey_table

import hazardcore as hc
from hazardcore.forecast.hazard import HazardEnsemble
from hazardcore.kernels.network import Criterion

CELLS = ["a0", "a1", "a2", "a3"]


@pytest.fixture(scope="module")
def survey():
    rng = np.random.default_rng(3)
    table = survey_table(3000, [-4.0, -0.9, -2.0], 0.3)
    return table.assign(x=table.x + rng.normal(size=3000), route=rng.choice(list("abc"), 3000), waited=rng.random(3000))


@pytest.fixture(scope="module")
def fit(survey):
    return hc.AggregatedHazard("x").fit(counts(survey))


def test_totals_are_the_sum_of_each_assets_forecast(fit, survey):
    assets, years = survey[:101], [0, 1, 2, 3.5, 40]
    found = fit.forecast(assets, years, by="route", since="waited")
    for route, part in assets.groupby("route"):
        expected = sum(
            40 * fit.at(x=row.x).state_distribution(row.waited + np.array(years), row[CELLS].to_numpy(float))
            for _, row in part.iterrows()
        )
        np.testing.assert_allclose(found[found.route == route].estimate, expected.ravel(), rtol=1e-11)


def test_totals_match_simulation_across_chunks_and_threads(fit, survey):
    assets = pd.concat([survey] * 8).assign(x=np.linspace(-1, 1, 24_000))
    one, three = (fit.forecast(assets, 10, by="route", threads=n) for n in (1, 3))
    pd.testing.assert_frame_equal(one, three, check_exact=True)
    beta = fit.coef.estimate.to_numpy().reshape(3, 2)
    cells = np.repeat(np.tile(np.arange(4), len(assets)), assets[CELLS].to_numpy().ravel()).reshape(-1, 40)
    rates = np.exp(beta[:, 0] + assets.x.to_numpy()[:, None, None] * beta[:, 1])
    simulated = np.bincount(naive.advance(cells, rates, 10, np.random.default_rng(0)).ravel())
    expected = one[one.year == 10].groupby("state").estimate.sum()
    assert (np.abs(expected - simulated) < 4 * np.sqrt(expected)).all()
    np.testing.assert_allclose(fit.forecast(assets, [10]).estimate, expected, rtol=1e-12)


@pytest.mark.parametrize(
    "criterion",
    [
        {"at_least": 1, "probability": 0.1},
        {"at_least": 3, "probability": 1e-5},
        {"at_least": 12, "probability": 0.999, "state": "a2"},
        {"at_least": 40, "probability": 0.5},
    ],
)
def test_repair_table_matches_each_assets_process(fit, survey, criterion):
    assets = survey[:40].assign(name=[f"00{k}" for k in range(40)]).set_axis([7] * 40)
    found = fit.repair_table(assets, id="name", horizon=4, since="waited", **criterion)
    assert found.name.tolist() == assets.name.tolist()
    assert found.index.equals(assets.index)
    for (_, row), (_, figures) in zip(assets.iterrows(), found.iterrows(), strict=True):
        process, section = fit.at(x=row.x), {"cells": row[CELLS].to_numpy(int), "state": criterion.get("state")}
        due = process.time_to_damage(**(section | criterion))
        risk = process.damage_probability(4 + row.waited, at_least=criterion["at_least"], **section)
        assert figures.years_until_due == pytest.approx(max(due - row.waited, 0), rel=1e-7, abs=1e-7)
        assert figures.risk == pytest.approx(risk, abs=1e-12)
        assert figures.expected_damage == pytest.approx(process.expected_damage(4 + row.waited, **section))


def test_intervals_are_those_of_the_single_asset_tables(fit):
    asset = pd.DataFrame({"x": [0.5], **dict(zip(CELLS, [40, 0, 0, 0], strict=True))})
    single = fit.time_to_damage(cells=40, probability=0.1, x=0.5, draws=100).iloc[0]
    found = fit.repair_table(asset, horizon=0, draws=100).iloc[0]
    assert (found.years_until_due_lower, found.years_until_due_upper) == pytest.approx((single.lower, single.upper))
    shares = fit.state_distribution([6], x=0.5, draws=100)
    np.testing.assert_allclose(fit.forecast(asset, [6], draws=100)[["lower", "upper"]], 40 * shares[["lower", "upper"]])


def test_rated_assets_with_lengths_and_gaps():
    fit = hc.MarkovHazard().fit(ratings(rating_table(500, [-1, -2])))
    assets = pd.DataFrame({"grade": [1, 3, None, 2], "length": [10.0, 5, 7, 1], "state": ["OR", "OR", "MD", None]})
    with pytest.warns(hc.HazardcoreWarning, match="1 asset.*row 2"):
        totals = fit.forecast(assets, 5, condition="grade", amount="length", by="state")
    assert totals.groupby("year").estimate.sum().to_numpy() == pytest.approx(16)
    assert totals.columns[0] == "state (group)"
    with pytest.warns(hc.HazardcoreWarning, match="NaN"):
        due = fit.repair_table(assets, condition="grade", probability=0.5).years_until_due
    np.testing.assert_allclose(due, [fit.at().time_to_state(0.5), 0, np.nan, np.log(2) / fit.at().rates[1]])


@pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")
def test_what_depends_on_an_unknown_stage_is_nan():
    fit = hc.MarkovHazard().fit(ratings(rating_table(500, [-1, -2]), states=[1, 2, 3, 4]))
    assets = pd.DataFrame({"grade": [1, 4]})
    assert fit.forecast(assets, 1, condition="grade").estimate.isna().tolist() == [False] * 6 + [True] * 2
    assert fit.repair_table(assets, condition="grade").years_until_due.isna().tolist() == [True, False]
    assert fit.repair_table(assets, condition="grade", state=3).notna().all(axis=None)


def test_bad_networks_are_refused(fit, survey):
    for call, message in [
        (lambda: fit.forecast(survey.drop(columns="a1")), "condition="),
        (lambda: fit.forecast(survey.drop(columns="x")), "'x'"),
        (lambda: fit.forecast(survey, condition=CELLS[1:]), "4 states"),
        (lambda: fit.forecast(survey, [-1]), "negative"),
        (lambda: fit.forecast(survey[:0]), "empty"),
        (lambda: fit.repair_table(survey, at_least=41), "more damaged cells"),
        (lambda: fit.repair_table(survey, probability=1), "between 0 and 1"),
        (lambda: fit.repair_table(survey, cell_size=0.7), "round_cells"),
    ]:
        with pytest.raises(hc.DataError, match=message):
            call()


def test_an_ensemble_with_matrices_of_its_own_does_not_inherit_the_constant_rate_kernel():
    class Doubled(HazardEnsemble):
        def matrices(self, times):
            return super().matrices(2 * times)

    rates, counts, since = np.array([[0.2, 0.1]]), np.array([[3.0, 1, 0]]), np.zeros(1)
    own, twin = Doubled(rates), HazardEnsemble(2 * rates)
    totals = [e.expected_totals(counts, since, np.array([0, 1]), np.array([5.0])) for e in (own, twin)]
    figures = [e.repair_figures(counts, since, Criterion(2, 1, 0.5, 5.0)) for e in (own, twin)]
    np.testing.assert_allclose(*totals)
    np.testing.assert_allclose(*figures, rtol=1e-5)
