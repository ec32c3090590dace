"""Forecasts of processes, against the paper, closed forms and simulation cell by cell."""

from fractions import Fraction

import naive
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, linalg, stats

import hazardcore as hc

POROUS = hc.HazardProcess(np.exp([-4.93, -0.89, -1.84]))
DENSE = hc.HazardProcess(np.exp([-2.59, -0.68, -4.33]))
RATES = np.array([0.06, 0.4, 0.15])
NAMES = ["sound", "linear", "alligator", "pothole"]
ROAD = hc.HazardProcess(RATES, states=NAMES)
SECTION = [12, 4, 3, 1]
SIZE = 40_000


def matrix(rates, t):
    return linalg.expm(t * (np.diag([*-np.asarray(rates), 0]) + np.diag(rates, 1)))


def simulated(t, variance=0, seed=0):
    """Counts (section, state) of SECTION after t years."""
    rng = np.random.default_rng(seed)
    pace = rng.gamma(1 / variance, variance, (SIZE, 1, 1)) if variance else 1
    cells = naive.advance(np.tile(np.repeat(range(4), SECTION), (SIZE, 1)), RATES * pace, t, rng)
    return np.column_stack([(cells == k).sum(axis=1) for k in range(4)])


def assert_mean(samples, expected):
    samples = np.asarray(samples, float)
    error = samples.std(axis=0) / np.sqrt(len(samples))
    assert (np.abs(samples.mean(axis=0) - expected) <= 4.5 * error + 3 / len(samples)).all()


def test_the_pavement_papers_forecasts():
    def close(found, expected, digits):
        np.testing.assert_allclose(found, expected, rtol=0, atol=0.5 * 10.0**-digits)

    close([POROUS.transition_matrix(10)[1, 3], DENSE.transition_matrix(10)[1, 3]], [0.6772, 0.1002], 4)
    close(POROUS.damage_probability([15, 20], cells=40), [0.8729, 0.9649], 4)
    close(POROUS.expected_damage(20, cells=40), 3.213, 3)
    close(DENSE.damage_probability([4, 6], cells=40), [0.1180, 0.2875], 4)
    years = POROUS.time_to_damage(cells=40, probability=[0.1, 0.3, 0.5, 0.7, 0.9])
    close(years, [3.824, 6.338, 8.565, 11.232, 15.970], 3)
    close(POROUS.time_to_damage(cells=40, at_least=2, probability=0.1), 7.618, 3)


def test_the_reference_ranks():
    np.testing.assert_allclose(POROUS.rank_distribution(3, cells=40)[:3], [0.631, 0.314, 0.055], atol=5e-4)
    np.testing.assert_allclose(POROUS.rank_distribution(3, cells=40)[3:], [5e-4, 2e-6, 3e-9], rtol=0.25)
    mixed = hc.HazardProcess([0.0027533, *POROUS.rates[1:]], variance=1 / 0.1087)
    expected = [0.8905, 0.0529, 0.0358, 0.0124, 0.0049, 0.0035]
    np.testing.assert_allclose(mixed.rank_distribution(3, cells=40), expected, atol=6e-5)


def test_distribution_from_any_start():
    times, full = [0, 2.5, 40], np.array([matrix(RATES, t) for t in [0, 2.5, 40]])
    np.testing.assert_allclose(ROAD.state_distribution(times), full[:, 0], atol=1e-13)
    np.testing.assert_allclose(ROAD.state_distribution(times, "linear"), full[:, 1], atol=1e-13)
    np.testing.assert_allclose(ROAD.state_distribution(times, SECTION), np.array(SECTION) / 20 @ full, atol=1e-13)
    assert ROAD.state_distribution(2.5).shape == (4,)
    assert ROAD.state_distribution([]).shape == (0, 4)
    assert isinstance(ROAD.damage_probability(1, cells=4), float)


def test_amounts_with_labels_are_matched_by_label():
    amounts = pd.Series(SECTION, NAMES)
    expected = ROAD.state_distribution(3, SECTION)
    np.testing.assert_array_equal(ROAD.state_distribution(3, amounts.sort_index()), expected)
    np.testing.assert_array_equal(ROAD.state_distribution(3, amounts.sort_index().to_dict()), expected)
    assert ROAD.expected_damage(3, cells={"linear": 2, "sound": 5}) == ROAD.expected_damage(3, cells=[5, 2, 0, 0])
    np.testing.assert_array_equal(ROAD.state_distribution(3, pd.Series(SECTION)), expected)
    with pytest.raises(hc.DataError, match="no state 'rut'"):
        ROAD.state_distribution(3, {"rut": 1})


@pytest.mark.parametrize("variance", [0, 0.2])
def test_times_match_simulated_stays(variance):
    rng, road = np.random.default_rng(1), hc.HazardProcess(RATES, variance=variance, states=NAMES)
    pace = rng.gamma(1 / variance, variance, (SIZE, 1)) if variance else 1
    stays = rng.exponential(size=(SIZE, 3)) / RATES / pace
    assert_mean(stays, road.expected_stay())
    assert_mean(stays.cumsum(axis=1), road.expected_path()[1:])
    assert_mean(stays.sum(axis=1), road.expected_life())
    assert_mean(stays[:, 1:].sum(axis=1), road.remaining_life("linear"))
    left = np.arange(3) >= rng.choice(4, (SIZE, 1), p=np.array(SECTION) / 20)
    assert_mean((stays * left).sum(axis=1), road.remaining_life(SECTION))
    arrival, levels = stays[:, :2].sum(axis=1, keepdims=True), [0.05, 0.5, 0.95]
    assert_mean(arrival <= road.time_to_state(levels, state="alligator"), levels)
    assert_mean(arrival <= [3, 30], road.reach_probability([3, 30], state="alligator"))


def test_equal_rates_give_gamma_quantiles():
    levels = [1e-9, 0.1, 0.5, 0.999]
    found = hc.HazardProcess([0.2] * 5).time_to_state(levels)
    np.testing.assert_allclose(found, stats.gamma.ppf(levels, 5, scale=5), rtol=1e-9)


@pytest.mark.parametrize("variance", [0, 2.0])
def test_a_surveyed_section_matches_simulation(variance):
    road, counts = hc.HazardProcess(RATES, variance=variance, states=NAMES), simulated(4, variance)
    for state in range(1, 4):
        damaged, section = counts[:, state:].sum(axis=1), {"cells": SECTION, "state": NAMES[state]}
        assert_mean(damaged, road.expected_damage(4, **section))
        assert_mean(
            damaged[:, None] >= range(21), [road.damage_probability(4, at_least=k, **section) for k in range(21)]
        )
    thirds = counts @ [0, 1, 3, 3]
    crack = hc.CrackRatio(limits=[30, 35, 40, 50])
    assert_mean(100 * thirds / 60, road.crack_ratio(4, cells=SECTION))
    rank = (thirds[:, None] >= [18, 21, 24, 30]).sum(axis=1)
    assert_mean(np.eye(5)[rank], road.rank_distribution(4, cells=SECTION, crack=crack))
    due = road.time_to_damage(cells=SECTION, at_least=5, probability=0.3)
    assert_mean(simulated(due, variance)[:, 3] >= 5, 0.3)


@pytest.mark.parametrize(("cells", "at_least", "t"), [(40, 8, 0.01), (40, 40, 200), (10**6, 80_600, 20)])
def test_a_new_section_is_binomial_far_into_the_tail(cells, at_least, t):
    chance = float(naive.transition_matrix(POROUS.rates, t)[0, 3])
    expected = stats.binom.sf(at_least - 1, cells, chance)
    assert POROUS.damage_probability(t, cells=cells, at_least=at_least) == pytest.approx(expected, rel=1e-8, abs=0)


@pytest.mark.parametrize("variance", [0.01, 1.0, 9.2])
def test_the_multiplier_is_shared_by_a_sections_cells(variance):
    def risk(level):
        return stats.binom.sf(1, 40, matrix(RATES, 3 * stats.gamma.ppf(level, 1 / variance, scale=variance))[0, 3])

    found = hc.HazardProcess(RATES, variance=variance).damage_probability(3, cells=40, at_least=2)
    assert found == pytest.approx(integrate.quad(risk, 0, 1, epsabs=1e-7)[0], abs=1e-6)


def test_rank_distribution_matches_enumeration():
    crack = hc.CrackRatio(weights=[0, 0.25, 0.5, 1], limits=[5, 12.5, 30], cell_size=2, area=16)
    chances, expected = matrix(RATES, 6)[0], np.zeros(4)
    for counts in naive.compositions(6, 4):
        ratio = Fraction(100 * 2, 16) * Fraction(counts[1] + 2 * counts[2] + 4 * counts[3], 4)
        rank = sum(ratio >= limit for limit in crack.limits)
        assert crack.rank(counts) == rank + 1
        expected[rank] += stats.multinomial.pmf(counts, 6, chances)
    np.testing.assert_allclose(ROAD.rank_distribution(6, cells=6, crack=crack), expected, atol=1e-12)


def test_a_ratio_on_a_limit_is_in_the_next_rank():
    counts = [[40, 0, 0, 0], [39, 1, 0, 0], [38, 2, 0, 0], [34, 6, 0, 0], [36, 0, 3, 1], [32, 0, 0, 8]]
    np.testing.assert_allclose(hc.CrackRatio().ratio(counts), [0, 5 / 6, 5 / 3, 5, 10, 20])
    assert hc.CrackRatio().rank(counts).tolist() == [1, 1, 2, 3, 4, 6]
    np.testing.assert_allclose(ROAD.rank_distribution(0, cells=[34, 6, 0, 0]), np.eye(6)[2], atol=1e-12)


@pytest.mark.parametrize("variance", [0, 2.0])
def test_simulated_counts_follow_each_section(variance):
    road = hc.HazardProcess(RATES, variance=variance)
    history = road.simulate_counts([1, 4], cells=SECTION, sections=SIZE, seed=1)
    assert (np.diff(history.cumsum(axis=2), axis=1) <= 0).all()
    assert (history.sum(axis=2) == 20).all()
    for power in (1, 2):
        assert_mean(history[:, 1] ** power - simulated(4, variance) ** power, 0)
    np.testing.assert_array_equal(history, road.simulate_counts([1, 4], cells=SECTION, sections=SIZE, seed=1))


def test_simulated_ratings_follow_each_asset():
    ratings = ROAD.simulate_ratings([2, 7], assets=SIZE, start=SECTION, seed=2)
    first, second = (ratings[:, k, None] == np.array(NAMES) for k in (0, 1))
    joint = (np.array(SECTION) / 20 @ matrix(RATES, 2))[:, None] * matrix(RATES, 5)
    assert_mean(first[:, :, None] & second[:, None, :], joint)


def test_thresholds_already_met_or_never_reached():
    assert ROAD.time_to_damage(cells=SECTION, at_least=1, probability=0.999) == 0
    assert ROAD.time_to_damage(cells=40, at_least=0, probability=0.5) == 0
    assert ROAD.time_to_state(0.5, state="linear", start="alligator") == 0
    assert ROAD.remaining_life("pothole") == 0
    stuck = hc.HazardProcess([0.1, 0, 0.2])
    assert stuck.time_to_damage(cells=40, probability=1e-9) == np.inf
    assert stuck.expected_path().tolist() == [0, 10, np.inf, np.inf]
    assert stuck.remaining_life(3) == 5
    np.testing.assert_allclose(stuck.time_to_state([0.25, 0.6], start=[1, 0, 1, 0]), [5 * np.log(2), np.inf])
    assert stuck.time_to_damage(cells=[5, 0, 2, 0], at_least=3, probability=0.01) == np.inf
    assert hc.HazardProcess(RATES, variance=1).expected_life() == np.inf


def test_a_threshold_that_is_only_approached_is_never_reached():
    assert hc.HazardProcess([0, 0.2]).time_to_state(0.5, start=[1, 1, 0]) == np.inf


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ROAD.time_to_damage(cells=40, probability=0), "strictly between 0 and 1"),
        (lambda: ROAD.time_to_damage(cells=40, probability=[0.5, 1]), "strictly between 0 and 1"),
        (lambda: ROAD.time_to_state(np.nan), "strictly between 0 and 1"),
        (lambda: ROAD.state_distribution([1, -1]), "time must be finite and not negative"),
        (lambda: ROAD.damage_probability(np.inf, cells=40), "time must be finite"),
        (lambda: ROAD.damage_probability("soon", cells=40), "time must be a number"),
        (lambda: ROAD.damage_probability(np.timedelta64(365, "D"), cells=40), "in years"),
        (lambda: ROAD.damage_probability(pd.to_datetime(["2030-01-01"]), cells=40), "in years"),
        (lambda: ROAD.damage_probability(1, cells=40, at_least=41), "more damaged cells than the section's 40"),
        (lambda: ROAD.damage_probability(1, cells=40, at_least=[1, 2]), "one number"),
        (lambda: ROAD.damage_probability(1, cells=40.5), "whole"),
        (lambda: ROAD.damage_probability(1, cells=0), "positive number of cells"),
        (lambda: ROAD.damage_probability(1, cells=[30, 10]), "4 counts by state"),
        (lambda: ROAD.reach_probability(1, state="rut"), "no state 'rut'"),
        (lambda: ROAD.state_distribution(1, [0, 0, 0, 0]), "not all 0"),
        (lambda: ROAD.simulate_counts([2, 1], cells=4), "rising order"),
        (lambda: ROAD.crack_ratio(1, cells=40, crack=[0, 1, 1, 1]), "must be an hc.CrackRatio"),
        (lambda: hc.HazardProcess([0.1]).crack_ratio(1, cells=40), "2 states but 4 crack weights"),
        (lambda: hc.HazardProcess([0.1, 0.2], states=["a", "a", "b"]), "twice"),
        (lambda: hc.CrackRatio(limits=[5, 1]), "must rise"),
        (lambda: hc.CrackRatio(weights=[0, 0, 0, 0]), "not all be 0"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(hc.DataError, match=message):
        call()
