"""The sequential likelihood of areas, their scatter, and their risks."""

import ageing_twins as twins
import naive
import numpy as np
import pandas as pd
import panels
import pytest
from scipy import stats
from tables import count_table, counts, survey_table
from test_clocks import AFTER, simulated
from test_clocks import counts as aged_counts

import hazardcore as hc

LOG_RATES = np.array([-3.0, -1.2, -2.0])

pytestmark = pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")


def random_areas(rng, rows, states):
    before = (
        rng.gamma(1, 30, (rows, states)) * (rng.random((rows, states)) < 0.6)
        + np.eye(states)[rng.integers(states, size=rows)]
    )
    shares = np.triu(rng.random((rows, states, states)) * (rng.random((rows, states, states)) < 0.5)) + 0.1 * np.eye(
        states
    )
    return before, np.einsum("ri,rij->rj", before, shares / shares.sum(axis=2, keepdims=True))


@pytest.mark.parametrize("states", [2, 4, 7])
def test_the_likelihood_matches_its_twin(states):
    rng = np.random.default_rng(states)
    (before, after), years, coef = (
        random_areas(rng, 40, states),
        rng.uniform(0.5, 6, 40),
        rng.normal(-1.5, 1, states - 1),
    )
    loglik = hc.AggregatedHazard().bind(counts(count_table(before, after, years)))
    matrices = hc.transition_matrices(np.tile(np.exp(coef), (40, 1)), years)
    np.testing.assert_allclose(loglik.pointwise(coef), list(map(twins.sequential, before, after, matrices)), atol=1e-8)
    np.testing.assert_allclose(loglik.value_and_gradient(coef)[1], naive.differences(loglik, coef), rtol=1e-6)


def test_the_gradient_with_pairs_that_improved():
    rng = np.random.default_rng(0)
    before, after = random_areas(rng, 200, 4)
    before[::5], after[::5] = after[::5].copy(), before[::5].copy()
    loglik = hc.AggregatedHazard().bind(counts(count_table(before, after, 2.0), keep_improved=True))
    np.testing.assert_allclose(loglik.value_and_gradient(LOG_RATES)[1], naive.differences(loglik, LOG_RATES), rtol=1e-6)


def test_it_is_exact_for_sections_that_start_in_one_state():
    data = counts(survey_table(200, LOG_RATES, ages=0))
    exact, sequential = (hc.AggregatedHazard(likelihood=name).bind(data) for name in ("exact", "sequential"))
    np.testing.assert_allclose(sequential.pointwise(LOG_RATES), exact.pointwise(LOG_RATES), atol=1e-10)


@pytest.fixture(scope="module")
def table():
    return survey_table(20_000, LOG_RATES)


def test_areas_give_the_answer_of_their_cells(table):
    cells, areas = (hc.AggregatedHazard().fit(counts(table, cell_size=size)) for size in (1, 1 / 0.875))
    assert (cells.likelihood, areas.likelihood) == ("exact", "sequential")
    np.testing.assert_allclose(areas.coef.estimate, LOG_RATES, atol=0.015)
    np.testing.assert_allclose(areas.coef.estimate, cells.coef.estimate, atol=0.004)
    np.testing.assert_allclose(areas.coef.se, cells.coef.se, rtol=0.05)
    np.testing.assert_allclose(areas.forecaster.dispersion, 0.875, rtol=0.05)
    assert areas.check().outcome == "no misfit found"


def test_huge_whole_counts_that_are_independent_stay_so():
    fit = hc.AggregatedHazard().fit(counts(survey_table(150, LOG_RATES, cells=5000)))
    assert (fit.likelihood, fit.forecaster.dispersion) == ("sequential", None)


def test_real_cracking_gives_the_answer_of_its_cells(real_data):
    table, keywords = panels.ltpp(real_data)
    del keywords["horizon"]
    areas, cells = (
        hc.AggregatedHazard().fit(hc.Counts.from_inspections(table, **keywords, **options))
        for options in ({}, {"cell_size": 564 / 40, "round_cells": True})
    )
    assert (areas.likelihood, cells.likelihood) == ("sequential", "exact")
    np.testing.assert_allclose(areas.at().rates, cells.at().rates, rtol=0.1)
    assert areas.at().rates[0] == pytest.approx(0.0135, abs=1e-4)
    first = areas.check().table.iloc[0]
    assert first.expected == pytest.approx(first.observed, rel=0.02)
    assert "pass keep_improved=True" in areas.warnings[0]


@pytest.mark.study
def test_the_variance_between_sections_does_not_depend_on_the_unit():
    first = simulated(1500, cells=30, slopes=np.full(3, 1e-9), variance=0.5).assign(route=lambda table: table.id)
    model = hc.AggregatedHazard(shared="x", heterogeneity="route")
    cells, metres, feet = (model.fit(aged_counts(first, cell_size=size)) for size in (1, 0.13, 0.013))
    assert metres.variance == pytest.approx(feet.variance, rel=1e-6)
    assert metres.variance == pytest.approx(cells.variance, rel=0.05)
    listed = (fit.repair_table(first[:5], condition=AFTER, at_least=k) for fit, k in ((metres, 80), (feet, 800)))
    np.testing.assert_allclose(next(listed).risk, next(listed).risk, rtol=1e-4)


@pytest.fixture(scope="module")
def clumped():
    """The share of the sound area that cracks in two years is a beta variable of mean 0.1 and size 5."""
    rng = np.random.default_rng(0)
    cracked = rng.uniform(0, 40, 20_000) * (rng.random(20_000) < 0.2)
    later = cracked + (500 - cracked) * rng.beta(0.5, 4.5, 20_000)
    return pd.DataFrame({"before": cracked, "after": later, "id": range(20_000)})


def read(table, **options):
    return hc.Counts.from_pairs(table, before=["before"], after=["after"], interval=2, total=500, **options)


def test_risks_on_areas_allow_for_their_scatter(clumped):
    fit, assets = hc.AggregatedHazard().fit(read(clumped)), pd.DataFrame({"cracked": [0, 12.5, 80.25, 500]})
    ask = {"condition": ["cracked"], "total": 500, "at_least": 80.25, "probability": 0.4}
    listed, law = fit.repair_table(assets, horizon=2, **ask), stats.beta(0.5, 4.5)
    np.testing.assert_allclose(listed.risk, [law.sf(80.25 / 500), law.sf(67.75 / 487.5), 1, 1], atol=0.01)
    assert listed.years_until_due[2:].tolist() == [0, 0]
    due = listed.years_until_due[1]
    assert fit.at().damage_probability(due, cells=[487.5, 12.5], at_least=80.25) == pytest.approx(0.4)
    assert fit.time_to_damage(cells=[487.5, 12.5], at_least=80.25, probability=0.4, draws=20).estimate[
        0
    ] == pytest.approx(due)
    other = hc.AggregatedHazard().fit(read(clumped, cell_size=0.01))
    np.testing.assert_allclose(
        other.repair_table(assets, horizon=2, **ask | {"at_least": 8025}).risk, listed.risk, rtol=1e-6
    )


def test_a_later_survey_tests_the_scatter(clumped):
    fit, rng = hc.AggregatedHazard().fit(read(clumped[:10_000])), np.random.default_rng(1)
    assert fit.check(read(clumped[10_000:])).outcome == "no misfit found"
    wilder = clumped.assign(after=clumped.before + (500 - clumped.before) * rng.beta(0.1, 0.9, 20_000))
    assert "more clustered than the model allows" in fit.check(read(wilder)).messages[0]


def test_errors_of_measurement_cancel_if_improved_pairs_are_kept():
    rng = np.random.default_rng(0)
    before = rng.uniform(100, 200, 20_000)
    noisy = pd.DataFrame(
        {"before": before, "after": 500 - (500 - before) * np.exp(-0.04) + rng.uniform(-60, 60, 20_000)}
    )
    dropped, kept = (hc.AggregatedHazard().fit(read(noisy, keep_improved=keep)) for keep in (False, True))
    assert dropped.at().rates[0] > 0.04
    assert kept.at().rates[0] == pytest.approx(0.02, rel=0.04)
    with pytest.raises(hc.DataError, match="cannot take pairs that improved"):
        hc.AggregatedHazard(likelihood="multinomial").fit(kept.training)
    with pytest.raises(hc.DataError, match="no more passed stage 1 than came back"):
        hc.AggregatedHazard().fit(read(noisy.assign(after=noisy.after - 30), keep_improved=True))


def test_the_cell_size_advised_gives_a_posterior_the_robust_errors(clumped):
    model, quick = hc.AggregatedHazard(), {"draws": 300, "warmup": 100, "seed": 0}
    size = float(model.sample(read(clumped), **quick).warnings[-1].split("cell_size=")[1].split()[0])
    assert size == pytest.approx(500 / 6, rel=0.05)
    assert model.sample(read(clumped, cell_size=size), **quick).coef.se.iloc[0] == pytest.approx(
        model.fit(read(clumped)).coef.se.iloc[0], rel=0.1
    )


def test_a_saved_fit_warns_that_damage_is_held_still(clumped, tmp_path):
    hc.AggregatedHazard("I(damage > 0)").fit(read(clumped)).save(tmp_path / "fit")
    with pytest.warns(hc.HazardcoreWarning, match="hold 'damage' at its surveyed value"):
        hc.load(tmp_path / "fit").repair_table(clumped[:3], condition=["after"], total=500, at_least=50)
