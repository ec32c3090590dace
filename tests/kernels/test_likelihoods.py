import mpmath as mp
import naive
import numpy as np
import pandas as pd
import pytest
from forecast.test_arrays import awkward_rates
from tables import count_table, counts, rating_table, ratings, survey_table

import hazardcore as hc

LIKELIHOODS = ["exact", "truncated", "multinomial"]
REFERENCE = [  # before, after, rates, interval, then 50-digit log-likelihoods in the order above
    ([40, 0, 0, 0], [37, 1, 1, 1], [0.01, 0.4, 0.15], 3, [-5.045955887539, -5.045955887539, -5.045955887539]),
    ([34, 3, 2, 1], [31, 3, 3, 3], [0.01, 0.4, 0.15], 3, [-5.209691380810, -4.752433313270, -5.132036491890]),
    ([10, 12, 17, 1], [7, 6, 25, 2], [0.08, 0.5, 0.013], 2.5, [-4.437301289480, -4.790908907049, -5.168648780687]),
    ([3, 2, 2, 1, 0], [1, 2, 2, 1, 2], [0.3] * 4, 2, [-5.000854595988, -4.697433453649, -4.894167565121]),
]


def bind_counts(before, after, years, likelihood):
    return hc.AggregatedHazard(likelihood=likelihood).bind(counts(count_table(before, after, years)))


@pytest.mark.parametrize(("before", "after", "rates", "interval", "expected"), REFERENCE)
def test_reference_table(before, after, rates, interval, expected):
    found = [bind_counts([before], [after], interval, name)(np.log(rates)) for name in LIKELIHOODS]
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-11)
    shares = np.array(before) @ hc.transition_matrices([rates], [interval])[0] / sum(before)
    assert hc.log_normaliser([before], [shares])[0] == pytest.approx(expected[2] - expected[1], abs=1e-11)


@pytest.mark.parametrize("likelihood", LIKELIHOODS)
@pytest.mark.parametrize(("states", "cells"), [(2, 9), (3, 7), (4, 6), (6, 4), (12, 2)])
def test_count_likelihoods_match_brute_force_and_differences(likelihood, states, cells):
    rng = np.random.default_rng(states)
    rates, years = rng.uniform(0.2, 1.5, states - 1), rng.choice([0.5, 1.0, 2.5], 20)
    before, after = naive.survey_counts(rates, rng.uniform(0, 1.5 * states, 20), years, cells, rng)
    loglik = bind_counts(before, after, years, likelihood)
    expected = [
        naive.log_count_likelihood(*row, rates, z, likelihood) for *row, z in zip(before, after, years, strict=True)
    ]
    np.testing.assert_allclose(loglik.pointwise(np.log(rates)), expected, rtol=0, atol=1e-11)
    for point in (np.log(rates), rng.uniform(-6, 4, states - 1)):
        value, gradient = loglik.value_and_gradient(point)
        assert value == pytest.approx(loglik.pointwise(point).sum(), rel=1e-13)
        np.testing.assert_allclose(gradient, naive.differences(loglik, point), rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("likelihood", ["truncated", "multinomial"])
def test_gradient_of_large_sections(likelihood):
    rng, rates = np.random.default_rng(1), np.array([0.1, 0.3, 0.2])
    before, after = naive.survey_counts(rates, [1, 5, 20], 0.05, 4000, rng)
    loglik = bind_counts(before, after, 0.05, likelihood)
    gradient = loglik.value_and_gradient(np.log(rates))[1]
    np.testing.assert_allclose(gradient, naive.differences(loglik, np.log(rates), 1e-4), atol=1e-6)


@pytest.mark.parametrize("states", [2, 3, 5, pytest.param(12, marks=pytest.mark.study)])
def test_rating_derivatives_match_high_precision(states):
    rng, step = np.random.default_rng(states), mp.mpf(10) ** -40
    for rates in awkward_rates(rng, states - 1):
        with mp.workdps(1200):
            exact = [mp.mpf(rate) for rate in rates]
            matrix = naive.transition_matrix(exact, 1, 900)
            moved = [
                naive.transition_matrix([*exact[:s], exact[s] * mp.exp(step), *exact[s + 1 :]], 1, 900)
                for s in range(states - 1)
            ]
            for after in {1, states // 2, states - 1}:
                pair = pd.DataFrame({"before": [1], "after": after + 1, "years": 1.0})
                value, gradient = (
                    hc.MarkovHazard().bind(ratings(pair, range(1, states + 1))).value_and_gradient(np.log(rates))
                )
                slopes = np.array([float(mp.log(m[0, after] / matrix[0, after]) / step) for m in moved])
                assert value == pytest.approx(float(mp.log(matrix[0, after])), rel=1e-12, abs=1e-11)
                # A slope into the worst state never crosses 0, so it keeps its relative accuracy too.
                np.testing.assert_allclose(gradient, slopes, rtol=1e-10, atol=1e-280 if after == states - 1 else 1e-11)


def test_log_likelihoods_stay_finite_where_probabilities_underflow():
    pairs = pd.DataFrame({"before": [1, 1, 1], "after": [1, 2, 4], "years": [1e3, 1e3, 1e-120]})
    found = hc.MarkovHazard().bind(ratings(pairs)).pointwise(np.log([2.0, 2.0, 2.0]))
    np.testing.assert_allclose(found, [-2000, np.log(2000) - 2000, 3 * np.log(2e-120) - np.log(6)], rtol=1e-13)
    for likelihood in LIKELIHOODS:
        loglik = bind_counts([[3, 1, 1]], [[2, 2, 1]], 1e3, likelihood)
        expected = naive.log_count_likelihood([3, 1, 1], [2, 2, 1], [2, 3], 1e3, likelihood)
        assert loglik(np.log([2, 3])) == pytest.approx(expected, rel=1e-12)
        assert np.isfinite(np.hstack([np.hstack(loglik.value_and_gradient([x, -x])) for x in (-900, 900)])).all()


def test_gradient_is_in_the_users_units():
    table = rating_table(500, [-1, -1.5, -2], 0.3).assign(built=lambda t: 1980 + 10 * t.x, kind=["a", "b"] * 250)
    loglik = hc.MarkovHazard(["built", "0 + kind", "1"]).bind(ratings(table))
    point = np.array([-21, 0.01, -1.2, -1.7, -2])
    rates = np.exp(
        np.column_stack([-21 + 0.01 * table.built, np.where(table.kind == "a", -1.2, -1.7), np.full(500, -2)])
    )
    chances = hc.transition_matrices(rates, table.years)[np.arange(500), table.before - 1, table.after - 1]
    value, gradient = loglik.value_and_gradient(point)
    assert value == pytest.approx(np.log(chances).sum(), rel=1e-12)
    np.testing.assert_allclose(gradient, naive.differences(loglik, point, 1e-7), rtol=1e-5)


@pytest.mark.parametrize("likelihood", LIKELIHOODS)
def test_merging_weights_and_threads_change_nothing(likelihood):
    table = survey_table(30_000, [-3, -1, -2]).assign(years=lambda t: 2 + np.arange(len(t)) % 300 / 100)
    model, point = hc.AggregatedHazard("x", likelihood), np.array([-3, 0.1, -1, 0, -2, -0.1])
    one, three = (model.bind(counts(table), threads=n).value_and_gradient(point) for n in (1, 3))
    np.testing.assert_array_equal(np.hstack(one), np.hstack(three))
    halves = sum(model.bind(counts(part))(point) for part in (table[:777], table[777:]))
    merged = model.bind(counts(table.value_counts().reset_index(), weight="count"))(point)
    assert [halves, merged] == pytest.approx([one[0]] * 2, rel=1e-12)


def test_work_limits_and_fractions():
    huge = counts(count_table([[3000, 2000, 1000, 500]], [[2000, 1500, 1800, 1200]], 3))
    fractional = counts(count_table([[30.5, 9.5]], [[28.2, 11.8]], 3))
    for data, likelihood in [(huge, "exact"), (huge, "truncated"), (fractional, "exact"), (fractional, "truncated")]:
        with pytest.raises(hc.DataError, match="sequential"):
            hc.AggregatedHazard(likelihood=likelihood).bind(data)
    assert hc.AggregatedHazard().fit(huge).likelihood == "sequential"
    expected = naive.log_count_likelihood([30.5, 9.5], [28.2, 11.8], [0.1], 3, "multinomial")
    loglik = hc.AggregatedHazard(likelihood="multinomial").bind(fractional)
    assert loglik(np.log([0.1])) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("coef", [[0.0], [0.0, np.nan], [[0.0, 0.0]], "ab"])
def test_bad_coefficients_are_refused(coef):
    with pytest.raises(hc.DataError, match="coef"):
        hc.MarkovHazard().bind(ratings(rating_table(50, [-1, -1])))(coef)
