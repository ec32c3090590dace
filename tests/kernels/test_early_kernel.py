"""The mixture likelihood and the process, against adaptive quadrature and the paper's figures."""

import early_twins as twins
import naive
import numpy as np
import pandas as pd
import pytest
from scipy import special

import hazardcore as hc

RATES = np.exp(twins.LOG_RATES)


@pytest.fixture(scope="module")
def paper():
    return hc.EarlyProcess(RATES, delay_rate=np.exp(twins.DELAY), shape=twins.SHAPE, share=twins.SHARE)


def every_state(ages, states=4, **columns):
    table = pd.DataFrame({"age": ages, **columns}).merge(pd.DataFrame({"state": range(1, states + 1)}), how="cross")
    return twins.pipes(table, range(1, states + 1))


def test_the_papers_figures(paper):
    assert paper.mean_wait() == pytest.approx(31.637, abs=5e-4)
    assert paper.early.expected_stay() == pytest.approx([10.36, 27.69, 179.65], abs=5e-3)
    assert paper.early.expected_path()[2] / paper.delayed.expected_path()[2] == pytest.approx(0.546, abs=5e-4)
    early = np.array([0.05526505, 0.45244122, 0.45740155, 0.03489219])
    delayed = np.array([0.61874380, 0.26075528, 0.11503041, 0.00547051])
    assert paper.early.state_distribution(30) == pytest.approx(early, abs=6e-9)
    assert paper.delayed.state_distribution(30) == pytest.approx(delayed, abs=6e-9)
    mixed = 0.382 * early + 0.618 * delayed
    assert paper.state_distribution(30) == pytest.approx(mixed, abs=6e-9)
    assert [paper.early_probability(30, state=s) for s in paper.states] == pytest.approx(0.382 * early / mixed, 1e-6)
    assert paper.expected_life() == pytest.approx(0.618 * 31.637 + 217.70, abs=0.01)


@pytest.mark.parametrize("shape", [0.5, 0.8, 1.344, 3, 6])
@pytest.mark.parametrize(("scale", "rates"), [(34, RATES), (4, [0.3, 0.3, 0.3]), (200, [1.5, 0.02, 0.7])])
def test_the_wait_is_integrated_out(shape, scale, rates):
    ages, delay = [0.05, 12, 150], -shape * np.log(scale)
    expected = np.concatenate([twins.delayed(rates, np.exp(delay), shape, age) for age in ages])
    loglik = hc.EarlyDeterioration(share=0).bind(every_state(ages))
    found = np.exp(loglik.pointwise([delay, np.log(shape), *np.log(rates)]))
    assert found == pytest.approx(expected, rel=1e-9, abs=1e-14)
    process = hc.EarlyProcess(rates, delay_rate=np.exp(delay), shape=shape, share=0)
    assert process.state_distribution(ages).ravel() == pytest.approx(expected, rel=1e-9, abs=1e-14)


@pytest.mark.parametrize("rates", [[40.0, 0.05, 0.01], [0.05, 3e4, 0.01], [0.2], [0.3] * 11, [1e-7, 1e-7, 1e-7]])
@pytest.mark.parametrize("delay_rate", [0.03, 50.0])
def test_a_wait_of_shape_one_is_one_more_stage(rates, delay_rate):
    longer = naive.as_array(naive.transition_matrix([delay_rate, *rates], 60))[0]
    found = hc.EarlyProcess(rates, delay_rate=delay_rate, shape=1, share=0).state_distribution(60)
    assert found == pytest.approx([longer[:2].sum(), *longer[2:]], rel=1e-8, abs=1e-40)


@pytest.mark.parametrize("share", ["x", 0.5])
@pytest.mark.parametrize(
    ("shape", "first"), [(0.5, -2.0), (1.344, -2.0), (6, -1.0), (1.344, 0.5), (0.8, 4.0), (90, -2.0), (1.344, 12.0)]
)
def test_gradient(share, shape, first):
    rng = np.random.default_rng(0)
    data = every_state(rng.uniform(0.5, 150, 20), x=rng.normal(size=20))
    loglik = hc.EarlyDeterioration("x", delay="x", share=share).bind(data)
    coef = [-3.4 * shape, 0.3, np.log(shape), *[-0.4, 0.5] * (share == "x"), first, 0.2, -3.3, -0.1, -5, 0.3]
    assert loglik.value_and_gradient(coef)[1] == pytest.approx(naive.differences(loglik, coef), rel=1e-6, abs=1e-6)


def test_gradient_when_a_later_stage_is_very_fast():
    loglik, coef = hc.EarlyDeterioration().bind(every_state([2, 40, 150])), [-4.5, 0.3, 0.2, -2, 3, -4]
    assert loglik.value_and_gradient(coef)[1] == pytest.approx(naive.differences(loglik, coef), rel=1e-6, abs=1e-6)


def test_covariates_act_on_the_wait_the_share_and_the_stages():
    loglik = hc.EarlyDeterioration(["x", "1", "x"], delay="x", share="x").bind(every_state([20, 45], x=[0, 2]))
    assert list(loglik.index.get_level_values("stage").unique()) == ["delay", "shape", "share", 1, 2, 3]
    expected = []
    for age, x in [(20, 0), (45, 2)]:
        rates, share = np.exp([-2 + 0.2 * x, -3, -4 - 0.1 * x]), special.expit(-0.5 + 0.7 * x)
        delayed = twins.delayed(rates, np.exp(-5 + 0.4 * x), np.exp(0.3), age)
        expected += [*share * twins.early(rates, age) + (1 - share) * delayed]
    assert np.exp(loglik.pointwise([-5, 0.4, 0.3, -0.5, 0.7, -2, 0.2, -3, -4, -0.1])) == pytest.approx(expected, 1e-9)


def test_a_share_of_one_is_the_plain_model():
    data = twins.pipes(twins.pipe_table(500))
    found = hc.EarlyDeterioration(share=1).bind(data)([-4, 0.3, *twins.LOG_RATES])
    assert found == pytest.approx(hc.MarkovHazard().bind(data)(twins.LOG_RATES), rel=1e-11)


@pytest.mark.parametrize("log_shape", [-0.7, 1.8])
def test_age_zero(log_shape, paper):
    with pytest.warns(hc.HazardcoreWarning, match="1 not in the best state at age 0"):
        data = twins.pipes(pd.DataFrame({"age": [0, 0, 9], "state": [1, 2, 2]}))
    assert data.excluded.index.tolist() == [1]
    coef, model = [-4, log_shape, 0, -2, -3, -4], hc.EarlyDeterioration()
    alone = model.bind(twins.pipes(pd.DataFrame({"age": [9], "state": [2]}))).value_and_gradient(coef)
    assert np.append(*model.bind(data).value_and_gradient(coef)) == pytest.approx(np.append(*alone), abs=1e-13)
    assert paper.transition_matrix(0) == pytest.approx(np.eye(4))
    assert paper.early_probability(0, state=1) == pytest.approx(twins.SHARE)


def test_absurd_coefficients_stay_finite():
    loglik = hc.EarlyDeterioration().bind(every_state([0.01, 3, 150]))
    for coef in np.random.default_rng(0).choice([-800, -30, -3, 0, 30, 800], (150, 6)):
        value, gradient = loglik.value_and_gradient(coef)
        assert -np.inf < value < 0 and np.isfinite(gradient).all(), coef


def test_the_wait_is_over_from_any_worse_state(paper):
    assert paper.transition_matrix(12)[1:] == pytest.approx(hc.HazardProcess(RATES).transition_matrix(12)[1:])
    assert paper.reach_probability(paper.time_to_state(0.3, state=3), state=3) == pytest.approx(0.3)


def test_simulation_follows_each_asset_through_its_wait():
    parameters = {"share": 0.3, "delay": -4 * np.log(25), "shape": 4}
    process = hc.EarlyProcess(RATES, delay_rate=25.0**-4, shape=4, share=0.3)
    ours = process.simulate_ratings([15, 35], assets=40_000, seed=1)
    # One seed gives the twin the same waits and stays at both ages.
    theirs = [twins.states_at(np.full(40_000, age), np.random.default_rng(2), **parameters)[0] for age in (15, 35)]
    shares = [np.bincount(4 * (first - 1) + second - 1, minlength=16) / 40_000 for first, second in (ours.T, theirs)]
    assert shares[0] == pytest.approx(shares[1], abs=0.01)


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"delay_rate": -4.758}, "delay_rate must be"),
        ({"delay_rate": 0}, "exp"),
        ({"shape": 0}, "shape must lie"),
        ({"share": 38.2}, "share must lie"),
        ({"share": [0.1, 0.2]}, "one number"),
    ],
)
def test_bad_processes(wrong, message):
    with pytest.raises(hc.DataError, match=message):
        hc.EarlyProcess(RATES, **{"delay_rate": 0.01, "shape": 1.3, **wrong})
