"""Seeded random problems of awkward shapes, through every kernel. They also run with bounds checking on."""

import naive
import numpy as np
import pandas as pd
import pytest
from tables import count_table, counts, ratings

import hazardcore as hc

pytestmark = pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")


def random_problem(seed, cells):
    rng = np.random.default_rng(seed)
    states, rows = (2, 3, 4, 7, 12)[seed % 5], (3, 15, 17, 33, 700)[seed // 5 % 5]
    rates, years = (
        np.exp(rng.normal(-1, 1, states - 1)),
        rng.choice(np.exp(rng.normal(0, 1, rng.choice([1, rows]))), rows),
    )
    before, after = naive.survey_counts(rates, rng.uniform(0, 3 * states, rows), years, cells, rng)
    table = count_table(before, after, years, x=np.arange(rows) % 2, route=np.arange(rows) % rng.choice([2, rows]))
    return rng, states, table.assign(before=before.argmax(axis=1) + 1, after=after.argmax(axis=1) + 1)


def assert_sound(loglik, rng):
    """Finite and at most 0, however wild the coefficients."""
    for spread in (1, 10, 1e4):
        value, gradient = loglik.value_and_gradient(rng.normal(0, spread, len(loglik.index)))
        assert -np.inf < value < 1e-4 and np.isfinite(gradient).all()


def assert_forecasts_conserve(fit, table, cells, **where):
    totals = fit.forecast(table, [0, 1, 50], by="route", **where)
    assert (totals.estimate.dropna() >= 0).all()
    if totals.estimate.notna().all():
        np.testing.assert_allclose(totals.groupby("year").estimate.sum(), cells * len(table), rtol=1e-8)
    repairs = fit.repair_table(table, at_least=cells, **where).dropna()
    assert repairs.risk.between(0, 1).all() and (repairs.years_until_due >= 0).all()


@pytest.mark.parametrize("seed", range(25))
def test_rating_models(seed):
    rng, states, table = random_problem(seed, 1)
    data = ratings(table, range(1, states + 1))
    for model in (hc.MarkovHazard("x"), hc.MarkovHazard(heterogeneity="route")):
        assert_sound(model.bind(data), rng)
        fit = model.fit(data, errors="robust")
        assert fit.converged and model.bind(data)(fit.record.estimate.point) == pytest.approx(fit.loglik, abs=1e-4)
        assert_forecasts_conserve(fit, table[:40], 1, condition="after")
    sampled = hc.MarkovHazard().sample(
        data, sampler=("gibbs", "hmc", "independence")[seed % 3], draws=5, warmup=5, seed=1
    )
    assert np.isfinite(sampled.draws).all() and np.isfinite(sampled.waic)


@pytest.mark.parametrize("seed", range(25))
def test_count_models(seed):
    cells = (6, 150, 40, 5, 2)[seed % 5]
    rng, _, table = random_problem(seed, cells)
    for likelihood in ("exact", "truncated", "multinomial"):
        model = hc.AggregatedHazard("x", likelihood)
        assert_sound(model.bind(counts(table)), rng)
        fit = model.fit(counts(table))
        assert fit.converged
    assert_forecasts_conserve(fit, table[:40], cells)


@pytest.mark.parametrize("seed", range(10))
def test_the_other_models(seed):
    rng, states, table = random_problem(seed + 10, 1)
    chain = hc.DiscreteMarkov(period=0.5).fit(ratings(table, range(1, states + 1))).at()
    assert np.allclose(np.nan_to_num(chain.matrix.sum(axis=1), nan=1), 1)
    pipes = hc.Ratings.from_ages(table, age="years", state="after", states=range(1, states + 1))
    assert_sound(hc.EarlyDeterioration("x").bind(pipes), rng)
    lives = pd.DataFrame({"age": table.years, "entry": table.years * table.x / 2, "renewed": table.x == 0})
    assert np.isfinite(
        hc.WeibullLife().bind(hc.Lifetimes.from_ages(lives, age="age", event="renewed", entry="entry"))([0, 0])
    )
    assert np.sum(hc.Weibull(rng.uniform(0.5, 6), 10).renewals(table.years, 1 + seed)) <= len(table)
