import naive
import numpy as np
import pandas as pd
import pytest

import hazardcore as hc
from hazardcore import datasets

DAMAGE = ["sound", "linear", "alligator", "pothole"]


@pytest.mark.parametrize(
    ("surface", "starts", "ends"),
    [
        ("porous", [146_172, 2_603, 1_163, 470, 227, 383], [130_970, 9_209, 5_051, 2_199, 1_200, 2_389]),
        ("dense", [41_025, 6_428, 3_811, 2_415, 1_707, 5_841], [26_197, 6_640, 5_335, 3_777, 3_055, 16_223]),
    ],
)
def test_ranks_add_up_to_the_printed_margins(surface, starts, ends):
    table = datasets.pavement_ranks(surface)
    assert table.groupby("before")["count"].sum().tolist() == starts
    assert table.groupby("after")["count"].sum().tolist() == ends


@pytest.mark.parametrize(
    ("surface", "log_rates"),
    [
        ("porous", [-3.30684, -0.86212, -0.64827, -0.21891, 0.07008]),
        ("dense", [-1.89046, -0.38719, -0.16389, 0.12340, 0.30798]),
    ],
)
def test_ranks_give_the_reference_rates(surface, log_rates):
    table = datasets.pavement_ranks(surface)
    data = hc.Ratings.from_pairs(table, before="before", after="after", interval=3, weight="count", states=range(1, 7))
    np.testing.assert_allclose(hc.MarkovHazard().fit(data).coef.estimate, log_rates, atol=1e-5)


@pytest.mark.parametrize(
    ("surface", "bridge", "traffic", "log_rates"),
    [
        ("porous", False, 4999, [-4.93, -0.89, -2.27]),
        ("porous", True, 5000, [-5.50, -1.17, -1.84]),
        ("dense", False, 1499, [-3.33, -0.89, -4.90]),
        ("dense", True, 1500, [-3.38, -0.99, -4.90]),
        ("dense", False, 5000, [-2.59, -0.68, -4.33]),
    ],
)
def test_pavement_process(surface, bridge, traffic, log_rates):
    process = datasets.pavement_process(surface, bridge=bridge, traffic=traffic)
    np.testing.assert_allclose(np.log(process.rates), log_rates)


def test_estimates_lie_in_their_intervals():
    table = pd.concat([*map(datasets.pavement_coefficients, ["porous", "dense"]), datasets.sewer_coefficients()])
    assert ((table.lower < table.estimate) & (table.estimate < table.upper)).all()


def test_deck_tables():
    matrix = datasets.deck_matrix().to_numpy()
    assert np.linalg.inv(np.eye(6) - matrix[:6, :6])[0].sum() == pytest.approx(44.324, abs=1e-3)
    assert (datasets.deck_shares() @ np.linalg.matrix_power(matrix, 20))[-1] == pytest.approx(0.5138, abs=1e-4)
    for interval in (1, 2):
        np.testing.assert_allclose(datasets.deck_matrix(interval).sum(axis=1), 1, atol=1.1e-3)


def test_ready_processes_give_the_reference_forecasts():
    assert datasets.deck_chain().state_distribution(20, datasets.deck_shares())[-1] == pytest.approx(0.5138, abs=1e-4)
    early = np.array([0.05526505, 0.45244122, 0.45740155, 0.03489219])
    others = np.array([0.61874380, 0.26075528, 0.11503041, 0.00547051])
    np.testing.assert_allclose(
        datasets.sewer_process().state_distribution(30), 0.382 * early + 0.618 * others, atol=1e-7
    )


def test_sewer_tables():
    assert datasets.sewer_states()["count"].sum() == 4343
    levels = datasets.sewer_coefficients().estimate.xs("Intercept", level="term")
    np.testing.assert_allclose(np.exp(-levels.iloc[1:]), [10.362, 27.691, 179.612], rtol=5e-4)


def test_service_lives_have_their_printed_moments():
    from scipy.stats import weibull_min

    lives = datasets.service_lives()
    assert lives.iloc[1:5][["assets", "renewed"]].sum().tolist() == [1105, 106]
    lives = lives.dropna(subset="shape")
    law = weibull_min(lives["shape"], scale=lives["scale"])
    np.testing.assert_allclose([law.mean(), law.std()], [lives["mean"], lives["std"]], atol=0.5)


def test_stock_rates_give_the_reference_share():
    share = 0
    for deterioration, recovery in datasets.stock_rates().to_numpy()[:100]:
        share += deterioration * (1 - share) - recovery * share
    assert share == pytest.approx(0.4096896, abs=1e-7)


@pytest.mark.parametrize("variance", [0, 1.5])
def test_survey_matches_simulation_cell_by_cell(variance):
    table, rng, size = datasets.simulate_survey(30_000, variance=variance, seed=1), np.random.default_rng(2), 30_000
    bridge, heavy = rng.random(size) < 0.2, rng.random(size) < 0.5
    rates = np.exp(np.column_stack([-4.93 - 0.57 * bridge, -0.89 - 0.28 * bridge, -2.27 + 0.43 * heavy]))
    rates *= rng.gamma(1 / variance, variance, (size, 1)) if variance else 1
    slow = np.hstack(naive.survey_counts(rates, rng.uniform(0, 12, size), 3.0, 40, rng))
    quick = table[DAMAGE].to_numpy().reshape(size, 8)
    for power in (1, 2):
        error = np.sqrt(2 * (slow**power).var(axis=0) / size)
        assert (np.abs((quick**power).mean(axis=0) - (slow**power).mean(axis=0)) < 4 * error).all()


def test_survey_recovers_the_published_coefficients():
    table = datasets.simulate_survey(20_000, surveys=3, interval=2, seed=3)
    data = hc.Counts.from_inspections(table, id="pitch", time="date", counts=DAMAGE)
    assert (len(data), len(data.excluded), table.route.nunique()) == (40_000, 0, 22)
    coef = hc.AggregatedHazard(["bridge", "bridge", "heavy"]).fit(data).coef
    assert (abs(coef.estimate - datasets.pavement_coefficients().estimate) < 4 * coef.se).all()


def test_ratings_recover_their_rates():
    table = datasets.simulate_ratings(4000, rates=[0.2, 0.1], seed=4)
    data = hc.Ratings.from_inspections(table, id="asset", time="year", state="rating", states=[1, 2, 3], built="built")
    coef = hc.MarkovHazard("coastal + traffic").fit(data).coef
    assert (abs(coef.estimate - [np.log(0.2), 0.4, 0.2, np.log(0.1), 0.4, 0.2]) < 4 * coef.se).all()


@pytest.mark.parametrize("simulate", [datasets.simulate_survey, datasets.simulate_ratings])
def test_seeds(simulate):
    assert simulate(50, seed=1).equals(simulate(50, seed=1))
    assert not simulate(50, seed=1).equals(simulate(50, seed=2))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: datasets.pavement_ranks("gravel"), "'porous', 'dense'"),
        (lambda: datasets.pavement_process(traffic=-1), "traffic"),
        (lambda: datasets.pavement_process(bridge="yes"), "bridge"),
        (lambda: datasets.deck_matrix(3), "interval"),
        (lambda: datasets.simulate_survey(0), "sections"),
        (lambda: datasets.simulate_survey(5, interval=0), "interval"),
        (lambda: datasets.simulate_ratings(5, variance=-1), "variance"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(hc.DataError, match=message):
        call()
