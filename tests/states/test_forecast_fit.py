"""Forecasts of fits: their tables, their intervals, and stages that the data cannot estimate."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize, stats
from tables import counts, rating_table, ratings, survey_table

import hazardcore as hc

LOG_RATES = np.array([-3.0, -0.9, -1.8])
CALLS = {
    "state_distribution": {"t": [1, 9], "start": [3, 1, 0, 0]},
    "expected_stay": {},
    "expected_path": {"start": 2},
    "expected_life": {},
    "remaining_life": {"start": 2},
    "reach_probability": {"t": [1, 9], "state": 3},
    "time_to_state": {"probability": [0.1, 0.9]},
    "damage_probability": {"t": [1, 9], "cells": [30, 5, 4, 1], "at_least": 3},
    "expected_damage": {"t": [1, 9], "cells": 40},
    "time_to_damage": {"cells": 40, "at_least": 2, "probability": [0.1, 0.9]},
    "crack_ratio": {"t": [1, 9], "cells": 40},
    "rank_distribution": {"t": [3, 9], "cells": 40},
}


@pytest.fixture(scope="module")
def data():
    return ratings(rating_table(3000, LOG_RATES, 0.3))


@pytest.fixture(scope="module")
def fit(data):
    return hc.MarkovHazard("x").fit(data)


@pytest.mark.parametrize("method", CALLS)
def test_tables_hold_the_process_values_inside_intervals(fit, method):
    table = getattr(fit, method)(**CALLS[method], x=0.5, draws=200)
    coef = fit.coef.estimate.unstack()
    process = hc.HazardProcess(np.exp(coef.Intercept + 0.5 * coef.x))
    np.testing.assert_allclose(table.estimate, np.ravel(getattr(process, method)(**CALLS[method])), atol=1e-12)
    assert (table.lower <= table.estimate + 1e-12).all() and (table.estimate <= table.upper + 1e-12).all()
    assert (table.lower < table.upper).any()


def test_rows_carry_their_labels(fit):
    table = fit.damage_probability([5, 10], cells=40, at_least=[1, 3], at={"x": 0}, draws=0)
    assert list(table) == ["at_least", "year", "estimate"]
    for at_least, year, estimate in table.itertuples(index=False):
        assert estimate == fit.at(x=0).damage_probability(year, cells=40, at_least=at_least)
    lives = fit.remaining_life(x=0).set_index("state").estimate
    np.testing.assert_allclose(lives[[1, 2, 3]], np.cumsum(1 / fit.at(x=0).rates[::-1])[::-1])


def test_a_stay_has_the_interval_of_its_coefficient(data):
    fit = hc.MarkovHazard().fit(data, level=0.8)
    stays = fit.expected_stay(draws=20_000)
    np.testing.assert_allclose(stays[["lower", "upper"]], np.exp(-fit.coef[["upper", "lower"]]), rtol=3e-3)
    pd.testing.assert_frame_equal(fit.expected_life(), fit.expected_life())
    assert not fit.expected_life().equals(fit.expected_life(seed=1))


def test_a_posterior_interval_comes_from_its_draws(data):
    fit = hc.MarkovHazard().sample(data, draws=400, seed=1)
    lives = np.exp(-fit.draws).sum(axis=2)
    limits = fit.expected_life().loc[0, ["lower", "upper"]]
    np.testing.assert_allclose(limits, np.quantile(lives, [0.025, 0.975]), rtol=1e-3)


@pytest.mark.study
def test_intervals_cover_95_percent():
    rates, repeats = np.exp(LOG_RATES), 200

    def risk(t):
        return stats.binom.sf(1, 10, linalg.expm(t * (np.diag([*-rates, 0]) + np.diag(rates, 1)))[0, 3])

    truth, covered = [(1 / rates).sum(), risk(8), optimize.brentq(lambda t: risk(t) - 0.1, 0.1, 50)], np.zeros(3)
    for seed in range(repeats):
        fit = hc.AggregatedHazard().fit(counts(survey_table(100, LOG_RATES, cells=10, seed=seed)))
        options = {"draws": 128, "seed": seed}
        tables = [
            fit.expected_life(**options),
            fit.damage_probability(8, cells=10, at_least=2, **options),
            fit.time_to_damage(cells=10, at_least=2, probability=0.1, **options),
        ]
        covered += [table.lower[0] <= value <= table.upper[0] for table, value in zip(tables, truth, strict=True)]
    assert (np.abs(covered / repeats - 0.95) <= 0.04).all(), covered / repeats


def test_a_threshold_already_met_has_no_uncertainty(fit):
    table = fit.time_to_damage(cells=[38, 0, 0, 2], at_least=2, probability=0.5, x=0, draws=50)
    assert table.loc[0, ["estimate", "lower", "upper"]].tolist() == [0, 0, 0]


@pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")
def test_only_what_depends_on_an_unknown_stage_is_nan():
    fit = hc.MarkovHazard().fit(ratings(rating_table(2000, [-2, -2, -50]), states=[1, 2, 3, 4]))

    def unknown(table):
        missing = table[["estimate", "lower", "upper"]].isna()
        assert (missing.nunique(axis=1) == 1).all()
        return missing.estimate.tolist()

    with pytest.warns(hc.HazardcoreWarning, match="could not estimate stage 3"):
        assert unknown(fit.expected_stay(draws=20)) == [False, False, True]
    few = {"draws": 20}
    assert unknown(fit.expected_path(**few)) == [False, False, False, True]
    assert unknown(fit.expected_life(**few)) == [True]
    assert unknown(fit.state_distribution([0, 5], **few)) == [False] * 6 + [True] * 2
    assert unknown(fit.damage_probability([0, 5], cells=40, **few)) == [False, True]
    assert unknown(fit.time_to_damage(cells=[39, 0, 0, 1], at_least=[1, 2], probability=0.5, **few)) == [False, True]
    assert unknown(fit.time_to_state(0.5, **few)) == [True]
    assert unknown(fit.rank_distribution(5, cells=40, **few)) == [True] * 6
    known = hc.HazardProcess(fit.at().rates[:2])
    assert fit.time_to_state(0.5, state=3, **few).estimate[0] == pytest.approx(known.time_to_state(0.5))
    assert fit.at().damage_probability(2, cells=9, state=3) == pytest.approx(known.damage_probability(2, cells=9))
    with pytest.raises(hc.DataError, match="cannot be simulated"):
        fit.at().simulate_ratings(1)


@pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")
def test_an_unknown_first_stage_leaves_later_ones_known():
    table = rating_table(2000, [-2, -2, -2])
    fit = hc.MarkovHazard().fit(ratings(table[table.before > 1], states=[1, 2, 3, 4]))
    known = hc.HazardProcess(fit.at().rates[1:])
    assert fit.remaining_life(draws=20).estimate.isna().tolist() == [True, False, False]
    found = fit.at().time_to_damage(cells=[0, 5, 2, 0], at_least=3, probability=0.5)
    assert found == pytest.approx(known.time_to_damage(cells=[5, 2, 0], at_least=3, probability=0.5))


def test_bad_arguments(fit):
    with pytest.raises(hc.DataError, match="covariate 'x'"):
        fit.expected_life()
    with pytest.raises(hc.DataError, match="draws"):
        fit.expected_life(x=0, draws=-1)
    with pytest.raises(hc.DataError, match="more damaged cells"):
        fit.time_to_damage(cells=4, at_least=[1, 5], probability=0.5, x=0)
    with pytest.raises(hc.DataError, match="strictly between"):
        fit.time_to_state(1.5, x=0)
    with pytest.raises(hc.DataError, match="not negative"):
        fit.state_distribution(-1, x=0)
