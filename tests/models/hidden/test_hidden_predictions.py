import numpy as np
import pandas as pd
import pytest
from hidden_twins import chance, histories, simulate, to_best
from scipy import stats

import hazardcore as hc

THREE = {"rates": [0.2, 0.15], "off": 0.1, "repairs": to_best([0.04, 0.2])}


def twin(fit, rows, time, multiplier=1.0, repaired=None):
    """The chance of one asset's history and then of each rating at `time`, by `expm`."""
    terms = np.column_stack([np.ones(len(rows)), rows[fit.record.predictors.variables]])
    wear = multiplier * np.exp(terms @ fit.record.estimate.point[: 2 * terms.shape[1]].reshape(2, -1).T)
    gaps, eye = np.diff(rows.year, prepend=rows.year.iloc[0]), np.eye(3)
    steps = [(None if k else "unknown", gaps[k], wear[max(k - 1, 0)], eye[r - 1]) for k, r in enumerate(rows.rating)]
    last = ("renewed", time - repaired) if repaired else (None, time - rows.year.iloc[-1])
    parts = fit.repair_rates.to_numpy(), fit.misrating.to_numpy(), fit.first_state.to_numpy()
    return np.array([chance([*steps, (*last, wear[-1], seen)], *parts) for seen in eye])


@pytest.fixture(scope="module")
def table():
    traffic = np.random.default_rng(1).normal(size=1000)
    table = simulate(1000, pace=np.exp(0.4 * traffic), visits=5, jitter=0.5, **THREE)
    return table.assign(traffic=traffic[table.id] + 0.01 * (table.year - 2000))


@pytest.fixture(scope="module")
def fit(table):
    return hc.HiddenMarkovHazard("traffic").fit(histories(table, 3))


@pytest.mark.parametrize("time", [2005.0, 2015.0, 2190.0])
def test_a_prediction_is_the_twins(table, fit, time):
    found = fit.predict(histories(table, 3), time=time)
    for asset in (0, 17, 999):
        wanted = twin(fit, table[(table.id == asset) & (table.year <= time)], time)
        np.testing.assert_allclose(found.loc[asset], wanted / wanted.sum(), atol=1e-9)


def test_a_recorded_repair_starts_it_anew(table, fit):
    data = histories(table, 3, repaired=pd.DataFrame({"id": [3], "year": [2014.0]}))
    wanted = twin(fit, table[table.id == 3], 2016, repaired=2014)
    np.testing.assert_allclose(fit.predict(data, time=2016).loc[3], wanted / wanted.sum(), atol=1e-9)


@pytest.mark.parametrize("size", [1, 2])
def test_a_multiplier_is_given_its_groups_history(size):
    pace = np.random.default_rng(2).gamma(2, 0.5, 800 // size).repeat(size)
    table = simulate(800, pace=pace, visits=8, **THREE).assign(route=lambda t: t.id // size)
    fit = hc.HiddenMarkovHazard(repairs="best", heterogeneity="route").fit(histories(table, 3))
    variance = fit.forecaster.details.mixed.variance[0]
    assert variance > 0.2
    values = np.exp(np.linspace(-7, 2.6, 25))
    weights = stats.gamma.pdf(values, 1 / variance, scale=variance) * values
    members = [np.array([twin(fit, table[table.id == k], 2019, value) for value in values]) for k in range(size)]
    wanted = weights * np.prod([other.sum(axis=1) for other in members[1:]], axis=0) @ members[0]
    for given in (table, table[table.id == 0], table.assign(route=table.route + 5000)):
        found = fit.predict(histories(given, 3), time=2019).loc[0]
        np.testing.assert_allclose(found, wanted / wanted.sum(), atol=2e-4)
